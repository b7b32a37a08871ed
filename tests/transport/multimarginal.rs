//! Multimarginal transport on cases whose answer is known.

use fastrand::Rng;
use slalom::problem::multimarginal::Multimarginal;
use slalom::{Cost, Grid, Method, Status};

use super::case::Case;
use super::reference::{indices, marginals};
use super::*;

fn sides(rng: &mut Rng, shape: &[usize]) -> Vec<Vec<f64>> {
    shape.iter().map(|&side| weights(rng, side)).collect()
}

pub fn slices(sides: &[Vec<f64>]) -> Vec<&[f64]> {
    sides.iter().map(Vec::as_slice).collect()
}

/// The tensor of a chain's costs.
pub fn summed(links: &[Vec<f64>], shape: &[usize]) -> Vec<f64> {
    let entry =
        |at: Vec<usize>| (0..links.len()).map(|k| links[k][at[k] * shape[k + 1] + at[k + 1]]).sum();
    indices(shape).into_iter().map(entry).collect()
}

pub fn link_costs<'a>(links: &'a [Vec<f64>], shape: &[usize]) -> Vec<Cost<'a>> {
    links.iter().zip(&shape[1..]).map(|(link, &width)| rows(link, width).into()).collect()
}

#[test]
fn zero_cost_gives_the_product_plan() {
    let shape = [3, 2, 4, 5];
    let sides = sides(&mut Rng::with_seed(1), &shape);
    let product: Vec<f64> =
        indices(&shape).iter().map(|at| (0..4).map(|k| sides[k][at[k]]).product()).collect();
    let links: Vec<Vec<f64>> = shape.windows(2).map(|ends| vec![0.0; ends[0] * ends[1]]).collect();
    for problem in [
        Multimarginal::dense(&slices(&sides), &[0.0f32; 120]),
        Multimarginal::chain(&slices(&sides), &link_costs(&links, &shape)),
    ] {
        let solution = problem.unwrap().solve(0.1, &tol(1e-12)).unwrap();
        assert_all_near(&solution.to_dense().unwrap(), &product, 1e-13);
        assert_near(solution.objective(), 0.0, 1e-14);
    }
}

#[test]
fn two_marginals_give_ordinary_transport_with_every_method() {
    let rng = &mut Rng::with_seed(2);
    let case = Case::dense(&weights(rng, 7), &weights(rng, 5), &uniform(rng, 35), 0.05);
    let (expected, a, b, point) = (case.reference(), &case.a[..], &case.b[..], &[1.0][..]);
    // A marginal of one point changes nothing, but makes the cost a tensor.
    for sides in [&[a, b][..], &[point, a, b], &[a, point, b], &[a, b, point]] {
        for &method in Method::ALL {
            let problem = Multimarginal::dense(sides, &case.entries).unwrap();
            let solution = problem.solve(case.reg, &tol(1e-8).method(method)).unwrap();
            assert!(solution.report().converged(), "{method}: {:?}", solution.report());
            assert_all_near(&solution.to_dense().unwrap(), &expected, 1e-6);
            assert_near(solution.objective(), case.objective(&expected), 1e-7);
        }
    }
}

#[test]
fn a_chain_equals_its_tensor_in_every_pair() {
    let (rng, shape) = (&mut Rng::with_seed(3), [4, 6, 3, 5]);
    let sides = sides(rng, &shape);
    let links: Vec<Vec<f64>> =
        shape.windows(2).map(|ends| uniform(rng, ends[0] * ends[1])).collect();
    let tensor = summed(&links, &shape);
    let [chain, dense] = [
        Multimarginal::chain(&slices(&sides), &link_costs(&links, &shape)),
        Multimarginal::dense(&slices(&sides), &tensor),
    ]
    .map(|problem| problem.unwrap().solve(0.02, &tol(1e-11)).unwrap());
    let plan = dense.to_dense().unwrap();
    assert_all_near(&chain.to_dense().unwrap(), &plan, 1e-8);
    assert_near(chain.objective(), dense.objective(), 1e-9);
    for (first, second) in [(0, 1), (0, 2), (0, 3), (1, 3), (2, 3)] {
        let mut expected = vec![0.0; shape[first] * shape[second]];
        for (at, mass) in indices(&shape).iter().zip(&plan) {
            expected[at[first] * shape[second] + at[second]] += mass;
        }
        assert_all_near(&dense.pair(first, second).unwrap(), &expected, 1e-13);
        assert_all_near(&chain.pair(first, second).unwrap(), &expected, 1e-8);
    }
    assert!(chain.pair(2, 2).is_err() && dense.pair(1, 4).is_err() && dense.links().is_empty());
}

#[test]
fn at_small_reg_points_on_a_line_are_matched_in_order() {
    // For the sum of squared differences, the least cost pairs equal ranks (Gangbo and Święch, 1998).
    let (rng, count) = (&mut Rng::with_seed(4), 12);
    let mut places = [(); 3].map(|()| uniform(rng, count));
    let spread = |[x, y, z]: [f64; 3]| (x - y).powi(2) + (y - z).powi(2) + (x - z).powi(2);
    let entry = |at: Vec<usize>| spread([0, 1, 2].map(|k| places[k][at[k]]));
    let tensor: Vec<f64> = indices(&[count; 3]).into_iter().map(entry).collect();
    places.iter_mut().for_each(|side| side.sort_by(f64::total_cmp));
    let least = (0..count).map(|at| spread([0, 1, 2].map(|k| places[k][at]))).sum::<f64>() / 12.0;

    let ones = vec![1.0; count];
    let problem = Multimarginal::dense(&[&ones[..]; 3], &tensor).unwrap().normalize();
    let solution = problem.solve(1e-6, &tol(1e-8)).unwrap();
    assert!(solution.report().converged(), "{:?}", solution.report());
    assert_near(solution.cost(), least, 1e-6 * 2.0 * 12f64.ln());
}

#[test]
fn a_long_chain_never_forms_its_tensor() {
    // A bump that moves by one cell a step. The tensor would have 200⁴⁰ entries.
    let frame = |step: usize| {
        normalized(
            (0..200usize).map(|at| 20usize.saturating_sub(at.abs_diff(50 + step)) as f64).collect(),
        )
    };
    let frames: Vec<Vec<f64>> = (0..40).map(frame).collect();
    let links = vec![Cost::from(Grid::new(&[200]).unwrap()); 39];
    let solution =
        Multimarginal::chain(&slices(&frames), &links).unwrap().solve(1e-6, &tol(1e-6)).unwrap();
    assert!(solution.report().converged(), "{:?}", solution.report());
    assert_near(solution.cost(), 39.0 / 199f64.powi(2), 1e-7);
    assert_all_near(&marginals(&solution.pair(0, 39).unwrap(), &[200; 2])[1], &frames[39], 1e-6);
    assert!(matches!(solution.to_dense(), Err(slalom::Error::TooLarge { .. })));
}

#[test]
fn forbidden_entries_can_leave_no_plan() {
    let (coin, biased, no) = (&[0.5, 0.5][..], &[0.4, 0.6][..], f64::INFINITY);
    let equal = [0.0, no, no, 0.0];
    for problem in [
        Multimarginal::dense(&[coin, coin, biased], &[0.0, no, no, no, no, no, no, 1.0]),
        Multimarginal::dense(&[coin, coin, coin], &[0.0, 1.0, 1.0, 0.0, no, no, no, no]),
        Multimarginal::chain(&[coin, coin, biased], &vec![Cost::from(rows(&equal, 2)); 2]),
    ] {
        let solution = problem.unwrap().solve(0.1, &tol(1e-6)).unwrap();
        assert_eq!((solution.report().status, solution.mass()), (Status::Infeasible, 0.0));
    }
}

#[test]
fn a_warm_start_resumes() {
    let (rng, shape) = (&mut Rng::with_seed(5), [6, 7, 8]);
    let (sides, tensor) = (sides(rng, &shape), uniform(rng, 336));
    let links = [uniform(rng, 42), uniform(rng, 56)];
    for problem in [
        Multimarginal::dense(&slices(&sides), &tensor).unwrap(),
        Multimarginal::chain(&slices(&sides), &link_costs(&links, &shape)).unwrap(),
    ] {
        let start = problem.solve(0.003, &tol(1e-11)).unwrap().potentials().concat();
        let report = *problem.solve(0.003, &tol(1e-6).warm_start(&start)).unwrap().report();
        assert!(report.converged() && report.iterations == 0, "{report:?}");
        assert!(problem.solve(0.003, &tol(1e-6).warm_start(&start[1..])).is_err());
    }
}

#[test]
fn bad_input_is_named() {
    let coin = &[0.5, 0.5][..];
    let message = |problem: slalom::Result<Multimarginal<'_>>| {
        problem
            .and_then(|problem| problem.solve(1.0, &tol(1e-6)).map(drop))
            .unwrap_err()
            .to_string()
    };
    assert!(message(Multimarginal::dense(&[coin], &[0.0; 2])).contains("at least 2"));
    assert!(message(Multimarginal::dense(&[coin; 3], &[0.0; 7])).contains("8 are needed"));
    assert!(message(Multimarginal::dense(&[coin, &[1.0, -1.0]], &[0.0; 4])).contains("marginal 1"));
    assert!(message(Multimarginal::dense(&[coin, &[2.0]], &[0.0; 2])).contains("totals 2"));
    assert!(
        message(Multimarginal::dense(&[coin, &[1.0]], &[0.0, f64::NAN])).contains("entry 1 is NaN")
    );
    assert!(
        message(Multimarginal::chain(&[coin; 2], &[rows(&[0.0; 2], 1).into()])).contains("link 0")
    );
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let rng = &mut Rng::with_seed(6);
    let (sides, tensor) = (sides(rng, &[60, 70, 80]), uniform(rng, 336_000));
    let problem = Multimarginal::dense(&slices(&sides), &tensor).unwrap();
    assert_same_bits(|| problem.solve(1e-4, &tol(1e-7)).unwrap().potentials().concat());
}
