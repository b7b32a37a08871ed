//! Workbooks, whose cells have types.

use std::time::Duration;

use slalom::io::{Decimal, Reader, Role};

use super::arrays::zip;
use super::tables::NUMBERS;
use super::{array, assert_refused, read};

/// A workbook whose sheets have these names and cells, starting at B2. It asks to be calculated.
/// `=` comes before a formula's saved result, `@` before a date, `~` before a duration, and `'`
/// before digits that are text.
pub fn workbook(sheets: &[(&str, &[&[&str]])]) -> Vec<u8> {
    let schemas = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut listed, mut links, mut files) = (String::new(), String::new(), Vec::new());
    for (n, (name, rows)) in sheets.iter().enumerate() {
        listed += &format!(r#"<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>"#);
        links += &format!(
            r#"<Relationship Id="s{n}" Type="{schemas}/worksheet" Target="worksheets/{n}.xml"/>"#
        );
        let mut cells = String::new();
        for (i, row) in (2..).zip(*rows) {
            cells += &format!(r#"<row r="{i}">"#);
            for (j, cell) in ('B'..).zip(*row) {
                let rest = cell.trim_start_matches(['=', '@', '~', '\'']);
                cells += &match cell.parse::<f64>() {
                    Ok(_) => format!(r#"<c r="{j}{i}"><v>{cell}</v></c>"#),
                    Err(_) if cell.starts_with('=') => {
                        format!(r#"<c r="{j}{i}"><f>1</f><v>{rest}</v></c>"#)
                    }
                    Err(_) if cell.starts_with('@') => {
                        format!(r#"<c r="{j}{i}" s="1"><v>{rest}</v></c>"#)
                    }
                    Err(_) if cell.starts_with('~') => {
                        format!(r#"<c r="{j}{i}" s="2"><v>{rest}</v></c>"#)
                    }
                    Err(_) => format!(r#"<c r="{j}{i}" t="inlineStr"><is><t>{rest}</t></is></c>"#),
                };
            }
            cells += "</row>";
        }
        let sheet = format!("<worksheet><sheetData>{cells}</sheetData></worksheet>");
        files.push((format!("xl/worksheets/{n}.xml"), sheet));
    }
    let root = format!(
        r#"<Relationship Id="w" Type="{schemas}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    let stale = r#"<calcPr fullCalcOnLoad="1"/>"#;
    let styles = [0, 14, 46].map(|format| format!(r#"<xf numFmtId="{format}"/>"#)).concat();
    files.extend([
        ("xl/styles.xml".into(), format!("<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")),
        ("[Content_Types].xml".into(), "<Types/>".into()),
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml".into(),
            format!(r#"<workbook xmlns:r="{schemas}"><sheets>{listed}</sheets>{stale}</workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
    ]);
    zip(files.into_iter().map(|(name, text)| (name, text.into_bytes())))
}

pub const SHEET: &[&[&str]] =
    &[&["Costs"], &["", "x", "y"], &["a", "1234.5", "-2"], &["b", "0.25", "7"], &["c", "3", "0.5"]];

#[test]
fn a_workbook_gives_its_one_sheet_of_numbers_or_the_one_named() {
    assert_eq!(
        array("b.xlsx", workbook(&[("About", &[&["Hello"]]), ("Costs", SHEET)])).values,
        NUMBERS
    );
    let two = workbook(&[("Supply", &[&["1", "2"], &["3", "?"], &["5", "6"]]), ("Costs", SHEET)]);
    assert_refused("b.xlsx", &two, Role::Matrix, &["#NAME", "\"Supply\", \"Costs\""]);
    assert_eq!(array("b.xlsx#costs", &two).values, NUMBERS);
    assert_refused("b.xlsx#Supply", &two, Role::Matrix, &["cell C3"]);
}

#[test]
fn a_formula_with_no_saved_result_is_named_unless_it_is_a_total() {
    let sheet = |last| workbook(&[("A", &[&["x", "y", last], &["1", "2", "="], &["3", "4", "="]])]);
    assert_refused("b.xlsx", sheet("z"), Role::Matrix, &["cell D3", "formula"]);
    assert_eq!(array("b.xlsx", sheet("Total")).values, [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_workbook_may_hold_labels_alone() {
    let bytes = workbook(&[("A", &[&["rows"], &["columns"], &["rows"]])]);
    let labels = read(&Reader::new(), "b.xlsx", bytes, Role::Labels).unwrap();
    assert_eq!(labels.into_array().unwrap().values, [0.0, 1.0, 0.0]);
}

#[test]
fn text_has_no_say_in_how_numeric_cells_are_read() {
    let labelled = workbook(&[(
        "A",
        &[&["size", "x"], &["0,5", "1.125"], &["small", "3.125"], &["large", "5"]],
    )]);
    assert_eq!(array("b.xlsx", &labelled).values, [1.125, 3.125, 5.0]);
    let mixed = workbook(&[("A", &[&["1.125", "2"], &["0,5", "4.375"]])]);
    assert_eq!(array("b.xlsx", &mixed).values, [1.125, 2.0, 0.5, 4.375]);
    let told = read(&Reader::new().decimal(Decimal::Comma), "b.xlsx", mixed, Role::Matrix);
    assert_eq!(told.unwrap().into_array().unwrap().values, [1.125, 2.0, 0.5, 4.375]);
    let years = workbook(&[("A", &[&["'2019", "'2020"], &["1", "2"], &["3", "4"]])]);
    assert_eq!(array("b.xlsx", years).values, [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_formula_that_a_script_saved_as_zero_is_refused() {
    let sheet = |last| workbook(&[("A", &[&["x", "y"], &["1", "=0"], &["3", last]])]);
    assert_refused("b.xlsx", sheet("=0"), Role::Points, &["cell C3", "formula"]);
    assert_eq!(array("b.xlsx", sheet("=6")).values, [1.0, 0.0, 3.0, 6.0]);
}

#[test]
fn dates_are_labels_and_durations_need_a_unit() {
    let rows: &[&[&str]] = &[&["day", "drive"], &["@45292", "~0.0625"], &["@45293.5", "~1.25"]];
    let bytes = workbook(&[("A", rows)]);
    assert_refused("b.xlsx", &bytes, Role::Vector, &["cell C3", "--duration-unit"]);
    let reader = Reader::new().duration_unit(Duration::from_secs(60));
    let data = read(&reader, "b.xlsx", bytes, Role::Vector).unwrap();
    assert_eq!(data.row_names(), ["2024-01-01", "2024-01-02 12:00:00"]);
    assert_eq!(data.into_array().unwrap().values, [90.0, 1800.0]);
}
