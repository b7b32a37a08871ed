//! `slalom solve`.

use super::{Desk, assert_near, number};

/// The row and column sums of a 2 × 2 table.
const MARGINS: &[(&str, &str)] = &[
    ("A.csv", "1,1,0,0\n0,0,1,1\n1,0,1,0\n0,1,0,1\n"),
    ("b.csv", "4\n6\n3\n7\n"),
    ("words.csv", "margin\nrows\nrows\ncolumns\ncolumns\n"),
    ("numbers.csv", "-1\n-1\n2.5\n2.5\n"),
];

#[test]
fn raking_a_flat_table_gives_the_product_of_its_margins() {
    let desk = Desk::with(MARGINS);
    for blocks in ["", "--blocks 2", "--blocks words.csv", "--blocks numbers.csv"] {
        let line =
            format!("solve A.csv b.csv --objective entropy --tol 1e-10 --out x.npy {blocks}");
        assert!(number(&desk.report(&line, 0), "residual") <= 1e-10);
        assert_near(&desk.values("x.npy"), &[1.2, 2.8, 1.8, 4.2], 1e-8);
    }
}

#[test]
fn a_prior_and_bounds_are_numbers_or_files() {
    let sum = "%%MatrixMarket matrix coordinate pattern general\n1 3 3\n1 1\n1 2\n1 3\n";
    let desk = Desk::with(&[
        ("A.mtx", sum),
        ("b.csv", "1"),
        ("prior.csv", "5,1,-9"),
        ("top.csv", "2,inf,inf"),
    ]);
    let line = "solve A.mtx b.csv --objective quadratic --prior prior.csv --lower -1 --upper top.csv --tol 1e-10";
    let report = desk.report(&format!("{line} --out x.csv --multipliers y.csv"), 0);
    assert_near(&desk.values("x.csv"), &[2.0, 0.0, -1.0], 1e-8);
    assert_near(&[number(&report, "objective")], &[37.0], 1e-7);
    assert_eq!(desk.report(&format!("{line} --warm-start y.csv"), 0)["iterations"], 0);
}

#[test]
fn impossible_constraints_are_reported_and_write_no_answer() {
    let desk = Desk::with(MARGINS);
    let report = desk.report("solve A.csv b.csv --objective quadratic --upper 1 --out x.csv", 4);
    assert_eq!(report["status"], "infeasible");
    assert!(!desk.path("x.csv").exists());
}

#[test]
fn bad_input_names_the_file_or_flag() {
    let huge = "%%MatrixMarket matrix coordinate real general\n2000000000 4 1\n1 1 1\n";
    let desk = Desk::with(&[MARGINS, &[("short.csv", "1,2"), ("huge.mtx", huge)]].concat());
    for (line, words) in [
        ("A.csv short.csv", &["short.csv: has 2 entries", "4 rows in A.csv"][..]),
        ("huge.mtx b.csv", &["2000000000 rows in huge.mtx"]),
        ("A.csv b.csv --prior numbers.csv", &["numbers.csv: line 1, column 1", "negative"]),
        ("A.csv b.csv --lower short.csv", &["short.csv", "4 columns in A.csv"]),
        ("A.csv b.csv --lower 2 --upper 1", &["--"]),
        ("A.csv b.csv --blocks 0", &["--blocks"]),
        ("A.csv b.csv --blocks short.csv", &["short.csv"]),
    ] {
        desk.refuses(&format!("solve {line} --objective entropy"), words);
    }
}
