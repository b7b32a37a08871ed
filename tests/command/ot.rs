//! `slalom ot` on each kind of input.

use std::io::Write;
use std::process::Stdio;

use slalom::io::write_array;

use super::{Desk, assert_brackets, assert_near, number, report};

pub const TWO_BY_TWO: &[(&str, &str)] = &[("half.csv", "0.5\n0.5\n"), ("cost.csv", "0,2\n2,0\n")];

#[test]
fn every_method_gives_the_closed_form_plan_in_every_format() {
    let desk = Desk::with(TWO_BY_TWO);
    let moved = 0.5 / (1.0 + 2f64.exp());
    let methods = ["aam", "aam-ls", "aam-adaptive", "am", "agd"];
    for (method, format) in methods.into_iter().zip(["npy", "csv", "mtx", "tsv", "txt"]) {
        let line = format!(
            "ot half.csv half.csv --cost cost.csv --reg 1 --method {method} --plan p.{format}"
        );
        let report = desk.report(&line, 0);
        assert_eq!((&report["status"], &report["method"]), (&"converged".into(), &method.into()));
        assert_near(&[number(&report, "cost")], &[4.0 * moved], 1e-5);
        assert_near(
            &desk.values(&format!("p.{format}")),
            &[0.5 - moved, moved, moved, 0.5 - moved],
            1e-6,
        );
    }
}

#[test]
fn the_sample_pictures_give_a_short_summary_whose_bounds_hold() {
    let run = |flags: &str| {
        let mut command =
            Desk::with(&[]).command(&format!("ot samples/source.png samples/target.png {flags}"));
        command.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap()
    };
    let (exact, text) = (report(&run("--json"), 0), String::from_utf8(run("").stdout).unwrap());
    let shown = |name: &str| -> f64 {
        text.lines()
            .find_map(|line| line.trim().strip_prefix(name))
            .unwrap()
            .trim()
            .parse()
            .unwrap()
    };
    assert!(text.lines().count() < 10 && text.contains("converged"), "{text}");
    assert!(shown("lower") <= number(&exact, "lower") && number(&exact, "upper") <= shown("upper"));
    assert!(shown("upper") - shown("lower") <= 0.0101 * shown("upper"));
    assert!(run("--quiet").stdout.is_empty());
}

#[test]
fn pictures_of_different_sizes_meet_under_each_metric() {
    let desk = Desk::with(&[]);
    // From (0, 0) to (1/2, 1).
    write_array(desk.path("a.png"), &[2, 2], &[1.0, 0.0, 0.0, 0.0]).unwrap();
    write_array(desk.path("b.png"), &[2, 3], &[0.0, 0.0, 0.0, 0.0, 0.0, 1.0]).unwrap();
    for (metric, cost) in [("sqeuclidean", 1.25), ("euclidean", 1.25f64.sqrt()), ("cityblock", 1.5)]
    {
        assert_brackets(&desk.report(&format!("ot a.png b.png --metric {metric}"), 0), cost, 0.02);
    }
    desk.refuses("ot a.png b.png --metric cosine", &["--metric"]);
}

#[test]
fn a_histogram_or_a_sample_on_a_line_is_a_row_or_a_column() {
    let desk = Desk::with(&[("row.csv", "4,0,0\n"), ("column.csv", "0\n0\n9\n")]);
    assert_brackets(&desk.report("ot row.csv column.csv --grid", 0), 1.0, 0.011);
    assert_brackets(&desk.report("ot row.csv column.csv", 0), 25.0 / 3.0, 0.09);
}

#[test]
fn points_take_weights_from_a_column_or_a_file_and_match_by_name() {
    let desk = Desk::with(&[
        ("from.csv", "town,x,y,tonnes\nA,0,0,30\nB,10,0,10\n"),
        ("to.csv", "y;tonnes;x\n1;30;0\n2;10;10\n"),
        ("plain.csv", "name,x,y\nC,0,1\nD,10,2\n"),
        ("demand.csv", "D,10\nC,30\n"),
    ]);
    for flags in ["to.csv", "to.csv --columns x,y", "plain.csv --target-weights demand.csv"] {
        let line = format!("ot from.csv {flags} --weight-column tonnes --eps 1e-3");
        assert_brackets(&desk.report(&line, 0), 70.0, 1e-3);
    }
    let unequal = "ot from.csv plain.csv --columns x,y --source-weights demand.csv";
    desk.refuses(unequal, &["demand.csv total 40", "plain.csv total 1", "--normalize"]);
    assert_near(
        &[number(&desk.report(&format!("{unequal} --normalize"), 0), "mass")],
        &[1.0],
        1e-12,
    );
    desk.refuses("ot from.csv plain.csv", &["from.csv has 3", "plain.csv has 2", "--columns"]);
}

#[test]
fn labels_that_are_numbers_are_matched_and_a_misspelt_one_is_refused() {
    let desk = Desk::with(&[
        ("by-id.csv", "id,cost\n17,1\n4,2\n9,3\n"),
        ("by-name.csv", "town,cost\nA,1\nB,2\nC,3\n"),
        ("ids.csv", "id,weight\n9,1\n17,0\n4,0\n"),
        ("slip.csv", "C,1\nA,0\nBe,0\n"),
        ("one.csv", "1"),
    ]);
    assert_brackets(&desk.report("ot ids.csv one.csv --cost by-id.csv", 0), 3.0, 1e-9);
    desk.refuses("ot slip.csv one.csv --cost by-name.csv", &["slip.csv", "\"Be\""]);
}

#[test]
fn a_pair_missing_from_a_sparse_cost_is_forbidden() {
    let cost = "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 0\n2 1 2\n2 2 0\n";
    let desk = Desk::with(&[("a.csv", "0.3 0.7"), ("b.csv", "0.6 0.4"), ("cost.mtx", cost)]);
    desk.report("ot a.csv b.csv --cost cost.mtx --reg 0.5 --plan plan.csv", 0);
    assert_near(&desk.values("plan.csv"), &[0.3, 0.0, 0.3, 0.4], 1e-5);

    let before = desk.text("plan.csv");
    assert_eq!(
        desk.report("ot b.csv a.csv --cost cost.mtx --plan plan.csv", 4)["status"],
        "infeasible"
    );
    assert_eq!(desk.text("plan.csv"), before);
}

#[test]
fn unbalanced_mass_and_the_divergence_have_their_closed_forms() {
    let desk = Desk::with(&[("two.csv", "2"), ("three.csv", "3"), ("zero.csv", "0")]);
    let report =
        desk.report("ot two.csv three.csv --cost zero.csv --reg 1 --unbalanced 1 --tol 1e-10", 0);
    assert_near(&[number(&report, "mass")], &[36f64.cbrt()], 1e-8);
    let report = desk.report("ot zero.csv three.csv --reg 0.1 --divergence", 0);
    assert_near(&[number(&report, "divergence")], &[9.0], 1e-6);
}

#[test]
fn standard_input_is_a_file_and_notes_go_to_standard_error() {
    let desk = Desk::with(&[("origin.csv", "0.0,0.0\n")]);
    let mut command = desk.command("ot origin.csv - --json");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"x,y\n3,4\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_brackets(&report(&output, 0), 25.0, 0.26);
    assert!(String::from_utf8_lossy(&output.stderr).starts_with("note: standard input: skipped"));
}

#[test]
fn bad_input_names_the_file_or_flag_the_place_and_the_cause() {
    let desk = Desk::with(&[
        TWO_BY_TWO[0],
        TWO_BY_TWO[1],
        ("negative.csv", "weight\n1.5\n-0.5\n"),
        ("three.csv", "0.2,0.3,0.5"),
        ("wide.csv", "1,2,3\n4,5,6\n"),
        ("far.csv", "1,2\n3,inf\n"),
    ]);
    write_array(desk.path("black.png"), &[1, 2], &[0.0; 2]).unwrap();
    for (line, words) in [
        (
            "negative.csv half.csv --cost cost.csv",
            &["negative.csv: line 3, column 1", "negative"][..],
        ),
        (
            "three.csv half.csv --cost wide.csv",
            &["wide.csv: has 2 rows", "three.csv has 3", "transposed"],
        ),
        ("far.csv cost.csv", &["far.csv: line 2, column 2", "finite"]),
        ("absent.csv half.csv", &["absent.csv"]),
        ("black.png black.png", &["black.png", "--invert"]),
        ("black.png half.csv", &["half.csv", "--grid"]),
        ("half.csv half.csv --source-weights three.csv", &["three.csv", "2 points in half.csv"]),
        ("half.csv half.csv --warm-start three.csv", &["three.csv", "4"]),
        ("half.csv half.csv --tol -1", &["--tol"]),
        ("half.csv half.csv --reg -1", &["--reg", "positive"]),
        ("half.csv half.csv --reg 1 --eps 1", &["--reg", "--eps"]),
        ("half.csv half.csv --unbalanced 1", &["--reg"]),
        ("half.csv half.csv --cost cost.csv --metric cosine", &["--cost", "--metric"]),
    ] {
        desk.refuses(&format!("ot {line}"), words);
    }
}

#[test]
fn the_great_circle_and_its_powers_cross_the_date_line() {
    let desk =
        Desk::with(&[("a.csv", "lat,lon\n0,179\n60,0\n"), ("b.csv", "lat,lon\n0,-179\n61,0\n")]);
    let degree = 6371.0088f64.to_radians();
    for (power, expected) in [(1, 1.5 * degree), (2, 2.5 * degree * degree)] {
        let line = format!("ot a.csv b.csv --metric greatcircle --power {power} --exact");
        assert_near(&[number(&desk.report(&line, 0), "cost") / expected], &[1.0], 1e-12);
    }
    desk.refuses("ot a.csv b.csv --power 0", &["--power"]);
}
