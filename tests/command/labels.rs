//! Weights meet their rows of the cost by name.

use super::{Desk, assert_brackets};

#[test]
fn labels_are_matched_wherever_they_stand() {
    let cost = "depot,a,b\n2024-01-01,1,5\n2024-01-02,5,1\n";
    for weights in [
        "w,depot\n0.9,2024-01-02\n0.1,2024-01-01\n",
        "depot,w\n2024-01-02 00:00:00,0.9\n2024-01-01 00:00:00,0.1\n",
        ",county,w,depot\n0,Kent,0.9,2024-01-02\n1,Fife,0.1,2024-01-01\n",
    ] {
        let desk = Desk::with(&[("a.csv", weights), ("b.csv", "a,0.1\nb,0.9\n"), ("c.csv", cost)]);
        assert_brackets(&desk.report("ot a.csv b.csv --cost c.csv", 0), 1.0, 0.02);
    }
}
