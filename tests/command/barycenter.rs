//! `slalom barycenter`.

use slalom::io::{Output, Reader, Role, read_picture, write_array};

use super::{Desk, assert_brackets, assert_near, number};

const ENDS: &[(&str, &str)] = &[("left.csv", "3\n0\n0\n0\n0\n"), ("right.csv", "0,0,0,0,7\n")];

#[test]
fn two_points_meet_at_their_weighted_mean() {
    let desk = Desk::with(ENDS);
    let line = "barycenter left.csv right.csv --grid --weights 1,3 --out mean.npy";
    assert_brackets(&desk.report(&format!("{line} --eps 1e-4"), 0), 3.0 / 16.0, 1e-4);
    let mean = Reader::new().read(desk.path("mean.npy"), Role::Grid).unwrap().into_array().unwrap();
    assert_eq!(mean.shape, [5]);
    assert_near(&mean.values, &[0.0, 0.0, 0.0, 1.0, 0.0], 0.01);

    // Without --reg it is a Gaussian one cell wide.
    assert_eq!(number(&desk.report(line, 0), "reg"), 2.0 / 16.0);
    let bell = [3.0f64, 2.0, 1.0, 0.0, 1.0].map(|cells| (-0.5 * cells * cells).exp());
    assert_near(&desk.values("mean.npy"), &bell.map(|mass| mass / bell.iter().sum::<f64>()), 1e-5);
}

#[test]
fn a_debiased_picture_of_one_shape_is_that_shape() {
    let desk = Desk::with(&[]);
    let shape = [1.0, 2.0, 4.0, 2.0, 2.0, 3.0, 5.0, 2.0, 1.0, 2.0, 3.0, 1.0];
    Output::new(desk.path("a.png"), &[3, 4]).unwrap().invert(true).write(&shape).unwrap();
    desk.report("barycenter a.png a.png --invert --debias --reg 0.05 --out mean.png", 0);
    let mean = read_picture(desk.path("mean.png"), true).unwrap();
    assert_eq!(mean.shape, [3, 4]);
    assert_near(&mean.values, &shape.map(|mass| mass / 28.0), 2e-3);
}

#[test]
fn inputs_of_different_sizes_meet_on_the_largest_grid() {
    let desk = Desk::with(&[ENDS[0], ("short.csv", "0\n1\n")]);
    assert_brackets(
        &desk.report("barycenter short.csv left.csv --grid --eps 1e-4 --out m.csv", 0),
        0.25,
        1e-4,
    );
    assert_near(&desk.values("m.csv"), &[0.0, 0.0, 1.0, 0.0, 0.0], 0.01);
}

#[test]
fn costs_are_shared_or_one_for_each_input() {
    let desk = Desk::with(&[
        ("one.csv", "1"),
        ("first.csv", "1,0"),
        ("second.csv", "0,1"),
        ("row.csv", "9,1,0"),
        ("both.csv", "9,1,0\n0,2,9\n"),
    ]);
    for line in [
        "first.csv second.csv --cost both.csv",
        "one.csv second.csv --cost row.csv --cost both.csv",
    ] {
        assert_brackets(&desk.report(&format!("barycenter {line} --out m.csv"), 0), 1.5, 0.016);
        assert_near(&desk.values("m.csv"), &[0.0, 1.0, 0.0], 0.01);
    }
    desk.refuses(
        "barycenter first.csv one.csv --cost both.csv",
        &["one.csv", "2 rows in both.csv"],
    );
    desk.refuses(
        "barycenter one.csv one.csv --cost row.csv --cost first.csv",
        &["first.csv: has 2 columns"],
    );
}

#[test]
fn the_columns_of_several_costs_are_matched_by_name() {
    let desk = Desk::with(&[("one.csv", "1"), ("C.csv", "A,B\n0,4\n"), ("D.csv", "B,A\n5,1\n")]);
    let report = desk.report("barycenter one.csv one.csv --cost C.csv --cost D.csv", 0);
    assert_brackets(&report, 0.5, 0.01);
}

#[test]
fn unbalanced_weights_keep_their_totals() {
    let desk = Desk::with(&[("p.csv", "4\n0\n"), ("q.csv", "0\n8\n"), ("cost.csv", "0,9\n9,0\n")]);
    let line = "barycenter p.csv q.csv --cost cost.csv --unbalanced 0.1";
    // Too far apart to meet, so each keeps a quarter of its mass.
    let report = desk.report(&format!("{line} --reg 1e-6 --out mean.csv"), 0);
    assert_near(&desk.values("mean.csv"), &[1.0, 2.0], 1e-3);
    assert_near(&[number(&report, "mass")], &[3.0], 1e-3);
    desk.refuses(line, &["--unbalanced", "reg"]);
}

#[test]
fn tables_of_points_are_averaged_by_the_names_of_their_columns() {
    let desk = Desk::with(&[
        ("a.csv", "x,y,kg\n0,0,1\n0,2,1\n9,9,0\n"),
        ("b.csv", "y,kg,x\n6,5,4\n0,5,4\n"),
        ("start.csv", "x,y\n0,1\n0,0\n"),
        ("wide.csv", "1,2,3,4\n5,6,7,8\n"),
    ]);
    let line = "barycenter a.csv b.csv --weight-column kg --weights 3,1 --out y.csv";
    for flags in ["", "--reg 0.01"] {
        let report = desk.report(&format!("{line} --init start.csv {flags}"), 0);
        assert_near(&desk.values("y.csv"), &[1.0, 3.0, 1.0, 0.0], 1e-5);
        assert_near(&[number(&report, "cost")], &[3.0 + 1.5], 1e-4);
    }
    desk.report(&format!("{line} --size 1"), 0);
    assert_near(&desk.values("y.csv"), &[1.0, 1.5], 1e-12);
    desk.report(&format!("{line} --size 1 --time-limit 0"), 3);
    desk.refuses(&format!("{line} --size 0"), &["--size"]);
    desk.refuses("barycenter a.csv wide.csv", &["a.csv", "wide.csv", "dimensions"]);
    desk.refuses("barycenter a.csv b.csv --debias", &["--debias", "--grid"]);
}

#[test]
fn bad_input_names_the_file_or_flag() {
    let desk = Desk::with(ENDS);
    write_array(desk.path("square.png"), &[2, 2], &[1.0; 4]).unwrap();
    for (flags, words) in [
        ("", &["left.csv", "--grid"][..]),
        ("--grid --weights 1", &["--weights", "2 inputs"]),
        ("--grid --weights -1,2", &["--weights", "negative"]),
        ("square.png --grid", &["square.png", "axes"]),
        ("--grid --out mean.png", &["mean.png", ".npy"]),
        ("--grid --debias --eps 1", &["--debias", "--eps"]),
    ] {
        desk.refuses(&format!("barycenter left.csv right.csv {flags}"), words);
    }
}
