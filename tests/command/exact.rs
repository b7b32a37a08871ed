//! `slalom ot --exact` and `--mass`.

use super::{Desk, assert_brackets, assert_near, number};

/// North serves the mill and the quay, and South the quay.
const TOWNS: &[(&str, &str)] = &[
    ("depots.csv", "name,x,y,tonnes\nNorth,0,4,3\n\"South, old\",3,0,2\n"),
    ("shops.csv", "name,x,y,tonnes\n=Mill,0,5,2\nQuay,3,1,3\n"),
];
const RUN: &str = "ot depots.csv shops.csv --columns x,y --weight-column tonnes";

#[test]
fn an_exact_plan_is_sparse_in_every_format() {
    let desk = Desk::with(TOWNS);
    for format in ["npz", "mtx", "npy"] {
        let report = desk.report(&format!("{RUN} --exact --plan p.{format}"), 0);
        assert_brackets(&report, 22.0, 1e-12);
        assert_eq!(report["support"], 3);
        assert_eq!(desk.values(&format!("p.{format}")), [2.0, 1.0, 0.0, 2.0]);
    }
    desk.report(&format!("{RUN} --exact --plan p.csv"), 0);
    let table = "source,target,mass\nNorth,'=Mill,2\nNorth,Quay,1\n\"South, old\",Quay,2\n";
    assert_eq!(desk.text("p.csv"), table);
}

#[test]
fn points_with_no_labels_count_from_one_and_a_blocked_pattern_is_infeasible() {
    let costs = [("open.csv", "inf,1\n2,inf\n"), ("blocked.csv", "inf,1\ninf,2\n")];
    let desk = Desk::with(&[("ones.csv", "1\n1\n"), costs[0], costs[1]]);
    let run = |cost: &str| format!("ot ones.csv ones.csv --cost {cost}.csv --exact --plan p.tsv");
    desk.report(&run("open"), 0);
    assert_eq!(desk.report(&run("blocked"), 4)["status"], "infeasible");
    assert_eq!(desk.text("p.tsv"), "source\ttarget\tmass\n1\t2\t1\n2\t1\t1\n");
}

#[test]
fn only_the_cheapest_mass_moves() {
    let desk = Desk::with(TOWNS);
    for accuracy in ["--exact", "--eps 1e-6", "--reg 0.1", ""] {
        let report = desk.report(&format!("{RUN} --mass 4.5 {accuracy} --plan p.npz"), 0);
        assert_near(&[number(&report, "cost"), number(&report, "mass")], &[13.0, 4.5], 1e-3);
        assert_near(&desk.values("p.npz"), &[2.0, 0.5, 0.0, 2.0], 1e-4);
    }
    desk.refuses(&format!("{RUN} --mass 6"), &["mass", "6", "5"]);
    desk.refuses(&format!("{RUN} --mass 1 --reg 1 --unbalanced 1"), &["--mass", "--unbalanced"]);
    desk.refuses(&format!("{RUN} --exact --reg 1"), &["--exact", "--reg"]);
}
