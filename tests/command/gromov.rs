//! `slalom gromov`.

use super::{Desk, assert_near, number};

const FILES: &[(&str, &str)] = &[
    ("line.csv", "x\n0\n1\n3\n"),
    ("plane.csv", "name,u,v\np,5,3\nq,5,1\nr,5,0\n"),
    ("near.csv", ",b,a,c\na,1,0,3\nb,0,1,2\nc,2,3,0\n"),
    ("far.csv", "0,2,3\n2,0,1\n3,1,0\n"),
    ("same.csv", "0.0,1,1\n1,0,1\n1,1,0\n"),
];

#[test]
fn points_and_distances_are_matched_in_reverse() {
    let (desk, third) = (Desk::with(FILES), 1.0 / 3.0);
    for inputs in [
        "line.csv plane.csv",
        "line.csv plane.csv --metric euclidean",
        "near.csv far.csv --distances",
    ] {
        let report = desk.report(&format!("gromov {inputs} --reg 0.01 --plan p.npy"), 0);
        assert!(number(&report, "loss") < 1e-5 && number(&report, "stationarity") <= 1e-6);
        assert_near(
            &desk.values("p.npy"),
            &[0.0, 0.0, third, 0.0, third, 0.0, third, 0.0, 0.0],
            1e-5,
        );
        desk.report(&format!("gromov {inputs} --reg 0.01 --warm-start p.npy --plan p.npy"), 0);
    }
    // Features that outweigh the distances keep each point in its place: (2·1² + 2·1²)/9.
    let fused = desk
        .report("gromov near.csv far.csv --distances --cost same.csv --alpha 0.01 --reg 0.01", 0);
    assert_near(
        &[number(&fused, "gromov_loss"), number(&fused, "loss")],
        &[4.0 / 9.0, 0.04 / 9.0],
        1e-5,
    );
}

#[test]
fn bad_input_names_the_file_or_flag() {
    let desk = Desk::with(FILES);
    desk.refuses("gromov far.csv line.csv", &["far.csv", "--distances"]);
    desk.refuses("gromov far.csv plane.csv --distances", &["plane.csv", "3 x 2"]);
    desk.refuses("gromov line.csv plane.csv --cost same.csv --alpha 2", &["--alpha"]);
    desk.refuses("gromov line.csv plane.csv --metric cosine", &["line.csv", "zero"]);
    assert_eq!(desk.report("gromov line.csv plane.csv --time-limit 0", 3)["status"], "time_limit");
}
