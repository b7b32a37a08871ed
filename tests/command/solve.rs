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

/// Two foods for two needs. The cheapest diet has 2 of each.
const DIET: &str = "ROWS\n N cost\n G protein\n G iron\nCOLUMNS\n beans cost 2 protein 2\n beans iron 1\n \
    kale cost 3 protein 1\n kale iron 2\nRHS\n r protein 6 iron 6\n r cost -1\nENDATA\n";

#[test]
fn a_model_is_solved_with_its_names_plain_or_gzipped() {
    use std::io::Write;
    let desk = Desk::with(&[("diet.mps", DIET)]);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(DIET.as_bytes()).unwrap();
    std::fs::write(desk.path("diet.QPS.gz"), packed.finish().unwrap()).unwrap();
    for file in ["diet.mps", "diet.QPS.gz"] {
        let report = desk.report(&format!("solve {file} --out x.csv --multipliers y.csv"), 0);
        assert_near(&[number(&report, "objective")], &[11.0], 1e-5);
        assert_near(&desk.values("y.csv"), &[-1.0 / 3.0, -4.0 / 3.0], 1e-5);
        assert!(desk.text("x.csv").starts_with("variable,value\nbeans,"));
    }
    let resumed = desk.report("solve diet.mps --warm-start y.csv --start x.csv", 0);
    assert_eq!(resumed["iterations"], 0);
    desk.refuses("solve diet.mps --lower 0", &["diet.mps", "whole problem"]);
}

#[test]
fn a_model_without_an_answer_says_why() {
    let desk = Desk::with(&[
        ("short.mps", &DIET.replace("ENDATA", "BOUNDS\n UP b beans 3\n UP b kale 1\nENDATA")),
        ("endless.mps", &format!("OBJSENSE MAX\n{DIET}")),
        ("whole.mps", &DIET.replace("ENDATA", "BOUNDS\n UI b beans 3\nENDATA")),
    ]);
    assert_eq!(desk.report("solve short.mps --out x.csv", 4)["conflict"][0], "iron");
    assert_eq!(desk.report("solve endless.mps --out x.csv", 4)["status"], "unbounded");
    assert!(!desk.path("x.csv").exists());
    desk.refuses("solve whole.mps", &["whole.mps", "line 14", "integer"]);
}

#[test]
fn rows_may_have_bounds_or_be_soft() {
    let desk = Desk::with(&[
        ("A.csv", "1,1\n1,-1\n"),
        ("b.csv", "3\n0\n"),
        ("H.csv", "1,2\n2,1\n"),
        ("c.csv", "1\n2\n"),
    ]);
    for (flags, x) in [
        ("b.csv --objective quadratic --soft 1", [1.0, 1.0]),
        ("--objective linear --linear c.csv --row-lower b.csv --lower 0", [3.0, 0.0]),
        ("--objective l1 --weights c.csv --prior 2 --row-upper b.csv", [1.0, 2.0]),
    ] {
        assert!(
            number(&desk.report(&format!("solve A.csv {flags} --out x.npy"), 0), "row_error")
                <= 1e-6
        );
        assert_near(&desk.values("x.npy"), &x, 1e-5);
    }
    let short = desk.command("solve A.csv b.csv --objective entropy --upper 1").output().unwrap();
    assert!(String::from_utf8_lossy(&short.stderr).contains("row 1 cannot be met"));
    desk.refuses("solve A.csv b.csv --objective quadratic --hessian H.csv", &["H.csv", "convex"]);
    desk.refuses("solve A.csv --objective entropy", &["RHS", "--row-lower"]);
    desk.refuses("solve A.csv b.csv", &["--objective"]);
}
