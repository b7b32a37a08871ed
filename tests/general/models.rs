//! MPS and QPS files, against what the format says that they mean.

use slalom::Settings;
use slalom::problem::constrained::Model;

use crate::seeds::for_seeds;

const INF: f64 = f64::INFINITY;

const FREE: &str = "* Every kind of row, range and bound.
NAME a long name
OBJSENSE
    MAX
ROWS
 N gain
 N spare
 L at_most
 G at_least
 E up
 E down
 E exactly
COLUMNS
 a gain 1 at_most 1
 a spare 9
 b at_least 2.5D0 up 1
 c down 1 exactly -1
 d gain -2
 e gain 0
f exactly 1
RHS
 first gain 7 at_most 4
 first at_least 1 up 2
 second up 99
 down 3
RANGES
 r at_most -1 at_least 2
 r up 5 down -5
BOUNDS
 UP set a 5
 UP set b -1
 MI set c
 UP set c 1e30
 FX set d 2
 FR set e
 LO set f -3
 PL set f
QUADOBJ
 a a -2
 b a 1
 b b -4
ENDATA
";

#[test]
fn every_section_means_what_the_format_says() {
    let model = Model::parse(FREE).unwrap();
    assert!(model.maximize && model.constant == -7.0);
    assert_eq!(model.row_names, ["at_most", "at_least", "up", "down", "exactly"]);
    assert_eq!(
        (model.row_lower, model.row_upper),
        (vec![3.0, 1.0, 2.0, -2.0, 0.0], vec![4.0, 3.0, 7.0, 3.0, 0.0])
    );
    assert_eq!(model.lower, [0.0, -INF, -INF, 2.0, -INF, -3.0]);
    assert_eq!(model.upper, [5.0, -1.0, INF, 2.0, INF, INF]);
    assert_eq!(
        (&model.linear[..4], model.matrix.get(1, 1), model.matrix.nnz()),
        (&[1.0, 0.0, 0.0, -2.0][..], Some(&2.5), 6)
    );
    assert_eq!(model.hessian.data(), [-2.0, 1.0, 1.0, -4.0]);
    let whole = FREE.replace("QUADOBJ\n", "QMATRIX\n a b 1\n").replace('\n', "\r\n");
    assert_eq!(Model::parse(&whole).unwrap().hessian, model.hessian);
    let late = Model::parse(&FREE.replace("QUADOBJ\n", " UP set g 3\nQUADOBJ\n g g -1\n")).unwrap();
    assert_eq!((late.upper[6], late.hessian.get(6, 6)), (3.0, Some(&-1.0)));
}

/// The greatest `4x − x² + 10` with `x ≤ 1` is 13.
#[test]
fn the_fixed_format_has_names_with_spaces() {
    let text = "NAME          FIXED
OBJSENSE MAX
ROWS
 N  NET GAIN
 L  MY LIMIT
COLUMNS
    ITEM 1    NET GAIN  4.0            MY LIMIT  1.0
RHS
              NET GAIN  -10.0          MY LIMIT  1.0
QSECTION
    ITEM 1    ITEM 1    -2.0
ENDATA";
    let model = Model::parse(text).unwrap();
    let solution = model.problem().unwrap().solve(&Settings::default()).unwrap();
    assert!(
        model.column_names == ["ITEM 1"]
            && (model.sign() * solution.objective() - 13.0).abs() < 1e-5
    );
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (sound, faulty, words) in [
        (" d gain -2", " m 'MARKER' 'INTORG'", "line 18: integer"),
        (" FR set e", " BV set e", "line 35: integer"),
        (" d gain -2", " d gian -2", "line 18: there is no row \"gian\""),
        (" d gain -2", " d gain nan", "line 18: \"nan\" is not a number"),
        (" d gain -2", " a gain -2", "line 18: column \"a\" has two entries"),
        (" PL set f", " UP set f -4", "line 37: column \"f\" must be at least -3"),
        (" FR set e", " FR set g", "line 35: there is no column \"g\""),
        ("QUADOBJ", "QCMATRIX up", "line 38: QCMATRIX is not supported"),
        ("ENDATA", "", "cut short"),
    ] {
        let message = Model::parse(&FREE.replace(sound, faulty)).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_damaged_file_is_refused_or_solved_without_a_panic() {
    let scraps = [
        " ", "\n", "é", "-", "1e308", "1e-320", "inf", "$", "RHS\n", "BOUNDS\n", "\t", "a", "0",
        "e99",
    ];
    for_seeds(|random| {
        for _ in 0..8 {
            let mut text = FREE.replace("UP set b -1", "UP set b 9");
            for _ in 0..random.usize(1..4) {
                let from = random.usize(..text.len());
                let span = from..text.len().min(from + random.usize(..4));
                if text.get(span.clone()).is_some() {
                    text.replace_range(span, scraps[random.usize(..scraps.len())]);
                }
            }
            match Model::parse(&text) {
                Err(error) => assert!(error.to_string().starts_with("model: line ")),
                Ok(model) => {
                    let solution =
                        model.problem().and_then(|problem| problem.solve(&Settings::default()));
                    assert!(
                        solution.iter().all(|solution| solution.x().iter().all(|x| !x.is_nan())),
                        "{text}"
                    );
                }
            }
        }
    });
}
