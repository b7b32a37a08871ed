//! Text tables.

use slalom::io::{Decimal, Reader, Role};

use super::{array, assert_refused, read};

pub const NUMBERS: [f64; 6] = [1234.5, -2.0, 0.25, 7.0, 3.0, 0.5];

/// The same three rows of two numbers.
pub const SAVED: &[&str] = &[
    "1234.5,-2\n0.25,7\n3,0.5\n",
    "\u{feff}1234.5,-2\r\n0.25,7\r\n3,0.5",
    "1234.5,-2\r0.25,7\r3,0.5\r\u{1a}",
    "1234.5, -2\n\n0.25,\t7\n   \n3, 0.5\n,\n",
    "1234,5;-2\n0,25;7\n3;0,5\n",
    "1.234,5;-2;\n0,25;7;\n3;0,5;\n",
    "1\u{a0}234,5\t\u{2212}2\n0,25\t7\n3\t0,5\n",
    "sep=:\n1234.5:-2\n0.25:7\n3:0.5\n",
    "\"1,234.5\",\"-2\"\n\"0.25\",\"7\"\n\"3\",\"0.5\"\n",
    "\"1234,5\",-2\n\"0,25\",7\n3,\"0,5\"\n",
    "# x y\n  1.2345D+03  -2\n 2.5e-1 \t 7\n% a remark\n 3 .5\n",
    "# id\n1234.5 -2\n0.25 7\n3 0.5\n",
    "# index too\n1234.5 -2\n0.25 7\n3 0.5\n",
    "#,x,y\n1,1234.5,-2\n2,0.25,7\n3,3,0.5\n",
    "1234,5 -2\n0,25 7\n3 0,5\n",
    "| x | y |\n|---|---|\n| 1234.5 | -2 |\n| 0.25 | 7 |\n| 3 | 0.5 |\n",
    "Costs for 2024,\n,\nx,y\n1234.5,-2\n0.25,7\n3,0.5\nTotal,5.5\nSource: a survey\n",
    "Rows,3\nBy,someone\n\nx,y\nkm,km\n1234.5,-2\n0.25,7\n3,0.5\n",
    "x,y\n-,-\n1234.5,-2\n0.25,7\n3,0.5\n",
    ",0,1\n0,1234.5,-2\n1,0.25,7\n2,3,0.5\n",
    ",x,y\n17,1234.5,-2\n4,0.25,7\n9,3,0.5\n",
    "id,x,y\n101,1234.5,-2\n102,0.25,7\n107,3,0.5\n",
    "\"x\" \"y\"\n\"1\" 1234.5 -2\n\"2\" 0.25 7\n\"3\" 3 0.5\n",
    ",2019,2020\ndepot 1,1234.5,-2\n\"two,\nlines\",0.25,7\n#ff0000,3,0.5\n",
    "depot 1\t1234.5\t-2\ndepot 2\t0.25\t7\ndepot 3\t3\t0.5\n",
    ",,\n,x,y,remark\n,1234.5,-2,\n,0.25,7,checked\n,3,0.5,\n",
    ",Unnamed: 0,id,x,y\n0,0,7,1234.5,-2\n1,1,8,0.25,7\n2,2,4,3,0.5\n",
    ",,x,y\nA,0,1234.5,-2\nA,1,0.25,7\nB,0,3,0.5\n",
    ",town,x,y\n0,A,1234.5,-2\n1,B,0.25,7\n2,C,3,0.5\n",
    "0,A,1234.5,-2\n1,B,0.25,7\n2,C,3,0.5\n",
    "row,col\n1234.5,-2\n0.25,7\n3,0.5\n",
    "day,x,y,Total\n2024-01-01,1234.5,-2,1232.5\n2024-01-02,0.25,7,7.25\n2024-01-03,3,0.5,3.5\n",
    "a;b\n1 234,5;-2\n0,25;7\n3;0,5\n",
    "size\tx\ty\n0,5\t1234.5\t-2\nsmall\t0.25\t7\nlarge\t3\t0.5\n",
    "\"x\" \"y\"\n\"3\" 1234.5 -2\n\"7\" 0.25 7\n\"12\" 3 0.5\n",
    "\"3\" 1234.5 -2\n\"7\" 0.25 7\n\"12\" 3 0.5\n",
    "store_id,x,y\n101,1234.5,-2\n205,0.25,7\n307,3,0.5\n",
    "id,x,y\n101.0,1234.5,-2\n205.0,0.25,7\n307.0,3,0.5\n",
    "01234,1234.5,-2\n90210,0.25,7\n10001,3,0.5\n",
    "name,x,y\n#1,1234.5,-2\n#2,0.25,7\nDepot,3,0.5\n",
    "name;x;y\n#1;1234,5;-2\n#2;0,25;7\n#3;3;0,5\n",
    "#9,9\n1234.5,-2\n0.25,7\n#8,8\n3,0.5\n",
    "x,y,depot\n1234.5,-2,York\n0.25,7,Hull\n3,0.5,Bath\n",
    ",x,y\nname,,\nYork,1234.5,-2\nHull,0.25,7\nBath,3,0.5\n",
];

#[test]
fn every_way_of_saving_gives_the_same_numbers() {
    for text in SAVED {
        for role in [Role::Matrix, Role::Points, Role::Grid] {
            let data = read(&Reader::new(), "table.CSV", text, role);
            let found =
                data.unwrap_or_else(|error| panic!("{text:?}: {error}")).into_array().unwrap();
            assert_eq!(
                (&found.shape[..], &found.values[..]),
                (&[3, 2][..], &NUMBERS[..]),
                "{text:?}"
            );
        }
    }
}

#[test]
fn encodings_and_compression_change_nothing() {
    let text = "é\tß\n1234.5\t-2\n0.25\t7\n3\t0.5\n";
    let marked = format!("\u{feff}{text}");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packed, text.as_bytes()).unwrap();
    for bytes in [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|c| c as u8).collect(),
        packed.finish().unwrap(),
    ] {
        let data = read(&Reader::new(), "table.txt", bytes, Role::Matrix).unwrap();
        assert_eq!(data.column_names(), ["é", "ß"]);
        assert_eq!(data.into_array().unwrap().values, NUMBERS);
    }
}

#[test]
fn a_vector_is_a_row_or_a_column() {
    for text in [
        "0.25\n0.5\n2\n",
        "0.25,0.5,2",
        "0,25\n0,5\n2\n",
        "weight\n0,25\n0,5\n2,0\n",
        "Weights for 2024\n0.25\n0.5\n2\n",
        ",0\n0,0.25\n1,0.5\n2,2.0\n",
        "0,0.25\n1,0.5\n2,2.0\n",
        "a;b;c\n0,25;0,5;2\n",
        ",town,weight\n0,A,0.25\n1,B,0.5\n2,C,2\n",
        "land,town,weight\nnorth,A,0.25\n,B,0.5\n,C,2\n",
        "north,0.25\nsouth,0.5\nwest,2\n",
    ] {
        let data = read(&Reader::new(), "weights.csv", text, Role::Vector).unwrap();
        assert_eq!(data.into_array().unwrap().values, [0.25, 0.5, 2.0], "{text:?}");
    }
    let counts = read(&Reader::new(), "series.csv", ",0\n0,12\n1,30\n", Role::Vector).unwrap();
    assert_eq!(counts.into_array().unwrap().values, [12.0, 30.0]);
}

#[test]
fn what_is_skipped_is_said_and_a_clean_file_gets_no_note() {
    let notes =
        |text| read(&Reader::new(), "t.csv", text, Role::Points).unwrap().notes().join("\n");
    assert_eq!(notes("0.5,1\n2,3\n\n"), "");
    assert!(notes("0,1,2\n5,5,5\n").contains("--header yes"));
    assert!(notes("0,5.5\n1,6.5\n2,5.5\n3,6.5\n").contains("--row-labels yes"));
    let said = notes("Title\nname,x,y\na,1,2\n\nb,3,4\nTotal,4,6\n");
    for words in ["2 lines above", "column 1 (\"name\")", "1 line without", "\"Total, 4, 6\""] {
        assert!(said.contains(words), "{said:?} lacks {words:?}");
    }
}

#[test]
fn broken_tables_are_refused_at_their_place() {
    for (text, words) in [
        ("", ["empty", ""]),
        ("x,y\n", ["no numbers", ""]),
        ("1,2,3\n4,,6\n7,8,9\n", ["line 2, column 2", "empty"]),
        (",2,3\n4,5,6\n7,8,9\n", ["line 1, column 1", "empty"]),
        ("1,2\n4,5,6\n7,8,9\n", ["line 1", "2 cells"]),
        ("1,2\r\n\r\n3,4\r\n5,6,7\r\n", ["line 4", "3 cells"]),
        ("a,1\nb,5,6\nc,8,9\n", ["line 1", "2 cells"]),
        ("x,2,3\n4,5,6\n8,8,9\n", ["line 1, column 1", "--header"]),
        ("1,n/a\n3,4\n", ["line 1", ""]),
        ("n/a\n3\n4\n", ["line 1, column 1", "\"n/a\""]),
        ("#DIV/0!,2\n3,4\n5,6\n", ["line 1, column 1", "#DIV/0!"]),
        ("1,2\nabc,def\n3,4\n", ["line 2, column 1", "\"abc\""]),
        ("x,y\n1,2\n3,nan\n", ["line 3, column 2", "NaN"]),
        ("x,y\n1,5%\n3,6%\n", ["line 2, column 2", "5%"]),
        ("1,2\n3,1e999\n", ["line 2, column 2", "64 bits"]),
        ("1,5;2\n3;4.5\n", ["line 2, column 2", "--decimal"]),
        ("1,2,a\n3,4,\"b\n5,6,c\n", ["line 2", "quote"]),
        ("1,2\n3,\u{1b}[31m\n5,6\n", ["\" [31m\"", ""]),
    ] {
        assert_refused("broken.csv", text, Role::Matrix, &words);
    }
}

#[test]
fn an_ambiguous_table_names_the_flag_that_settles_it() {
    let values = |reader: Reader, text: &str, role| {
        read(&reader, "t.csv", text, role).unwrap().into_array().unwrap().values
    };
    let thousands = "1.234;2\n3;4\n";
    assert_refused("t.csv", thousands, Role::Matrix, &["line 1, column 1", "--decimal comma"]);
    assert_eq!(values(Reader::new().decimal(Decimal::Point), thousands, Role::Matrix)[0], 1.234);
    assert_eq!(values(Reader::new().decimal(Decimal::Comma), thousands, Role::Matrix)[0], 1234.0);

    let indexed = "0,5\n1,3\n2,7\n";
    assert_refused("t.csv", indexed, Role::Vector, &["\"0,5\"", "--decimal"]);
    assert_eq!(
        values(Reader::new().decimal(Decimal::Point), indexed, Role::Vector),
        [5.0, 3.0, 7.0]
    );
    assert_eq!(
        values(Reader::new().decimal(Decimal::Comma), indexed, Role::Vector),
        [0.5, 1.3, 2.7]
    );

    assert_eq!(
        values(Reader::new().expect_rows(6), indexed.replace('0', "4").as_str(), Role::Vector)
            .len(),
        6
    );

    let numbered = format!("0,1\n{}", "0.5,1.5\n".repeat(8));
    assert_refused("t.csv", &numbered, Role::Points, &["line 1", "--header yes"]);
    assert_eq!(values(Reader::new().header(true), &numbered, Role::Points).len(), 16);
    assert_eq!(values(Reader::new().header(false), &numbered, Role::Points).len(), 18);
    assert_eq!(values(Reader::new().expect_rows(8), &numbered, Role::Matrix).len(), 16);
    assert_eq!(values(Reader::new().expect_rows(9), &numbered, Role::Matrix).len(), 18);

    assert_eq!(values(Reader::new().row_labels(true), "7,1.5\n9,2.5\n", Role::Points), [1.5, 2.5]);
}

#[test]
fn columns_are_chosen_by_name_or_number() {
    let text = "town,People,x,y,area\nA,10,1,2,n/a\nB,30,3,4,5\n";
    let reader = Reader::new().columns(["y", "3"]).weight_column("people".to_owned());
    let data = read(&reader, "t.csv", text, Role::Points).unwrap();
    assert_eq!(data.into_array().unwrap().values, [2.0, 1.0, 10.0, 4.0, 3.0, 30.0]);
    let error = read(&Reader::new().columns(["z"]), "t.csv", text, Role::Points).unwrap_err();
    assert!(error.to_string().contains("\"town\", \"People\""), "{error}");
}

#[test]
fn a_large_table_is_read_in_pieces_in_order() {
    let rows = 300_000;
    let mut text: String = (0..rows).map(|i| format!("{i}.5,{}\n", 2 * i)).collect();
    let expected: Vec<_> = (0..rows).flat_map(|i| [f64::from(i) + 0.5, f64::from(2 * i)]).collect();
    assert!(array("large.csv", &text).values == expected);
    text += "\n1,oops\n";
    assert_refused("large.csv", text, Role::Matrix, &["line 300002, column 2"]);
}

#[test]
fn a_first_row_with_missing_values_is_no_header() {
    for row in ["York,Yorks,NA,NA", "York,Yorks,NA,3", "York,Yorks,2,null", "York,Yorks,,"] {
        let text = format!("name,county,x,y\n{row}\nLeeds,Yorks,1.5,2\nHull,Yorks,2.5,3\n");
        assert_refused("t.csv", text, Role::Points, &["line 2"]);
    }
}

#[test]
fn identifiers_are_no_coordinates_and_the_coordinates_are_named() {
    let points = |reader: Reader, text: &str| read(&reader, "t.csv", text, Role::Points).unwrap();
    for name in ["store_id", "StoreID", "ZipCode", "Order No", "id_shop"] {
        let text = format!("x_index,{name},y\n1,101,2\n3,205,4.5\n");
        let data = points(Reader::new(), &text);
        assert!(data.notes().last().unwrap().ends_with("columns \"x_index\", \"y\""));
        assert_eq!((data.shape(), &data.row_names()[1][..]), (&[2, 2][..], "205"));
        assert_eq!(points(Reader::new().row_labels(false), &text).shape(), [2, 3]);
    }
    assert_eq!(points(Reader::new(), "grid,acid,y\n1,101,2\n3,205,4\n").shape(), [2, 3]);
    assert_eq!(array("states.csv", "from,IA,ID\nOH,1,2\nUT,3,4\n").shape, [2, 2]);

    let short = "x y\n3 1 2\n7 3 4\n";
    assert_refused("t.txt", short, Role::Points, &["line 1", "--row-labels"]);
    assert_eq!(points(Reader::new().row_labels(true), short).column_names(), ["x", "y"]);
    assert_eq!(points(Reader::new().row_labels(false), short).shape(), [2, 3]);
}

#[test]
fn a_space_groups_thousands_in_a_column_that_can_mean_nothing_else() {
    for text in ["1 234,5\n7\n", "1 234,5\n7,0\n", "w\n1 234.5\n7\n", "a;1 234,5\nb;7\n"] {
        let data = read(&Reader::new(), "w.csv", text, Role::Vector).unwrap();
        assert_eq!(data.into_array().unwrap().values, [1234.5, 7.0], "{text:?}");
    }
    assert_refused("t.csv", "1 234,5\n3 456,5\n", Role::Points, &["line 1", "--delimiter"]);
    assert_eq!(array("t.txt", "1 234\n3 456\n").shape, [2, 2]);
}
