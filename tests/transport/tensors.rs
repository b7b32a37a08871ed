//! What must hold for every multimarginal problem.

use fastrand::Rng;
use slalom::problem::multimarginal::{Multimarginal, Solution};
use slalom::{Method, Status};

use super::case::hard_weights;
use super::multimarginal::{link_costs, slices, summed};
use super::properties::strange;
use super::reference::{indices, marginals, objective};
use super::*;

/// Checks every number of an answer on its dense plan, and that the plan has the optimal form.
fn verify(solution: &Solution<'_>, sides: &[&[f64]], tensor: &[f64], reg: f64, tol: f64) {
    let shape: Vec<usize> = sides.iter().map(|side| side.len()).collect();
    let (plan, potentials, mass) =
        (solution.to_dense().unwrap(), solution.potentials(), sides[0].iter().sum::<f64>());
    let numbers = tensor.iter().chain(potentials.iter().flatten());
    let size = numbers.map(|x| x.abs()).filter(|&x| x < 1e20).fold(reg, f64::max);
    let noise = 1e-12 + 1e-14 * size / reg;
    let error = distance(&marginals(&plan, &shape).concat(), &sides.concat()) / mass;
    assert_near(solution.marginal_error(), error, noise);
    assert!(!solution.report().converged() || error <= tol + noise);
    let entry = |(at, cost): (&Vec<usize>, &f64)| {
        let logs = at.iter().enumerate().map(|(k, &i)| sides[k][i].ln() + potentials[k][i] / reg);
        if *cost < 1e29 { (logs.sum::<f64>() - cost / reg).exp() } else { 0.0 }
    };
    let drift = if solution.links().is_empty() { 0.0 } else { error };
    if drift < 1e-2 {
        let expected: Vec<f64> = indices(&shape).iter().zip(tensor).map(entry).collect();
        assert_all_near(&plan, &expected, (noise + 1e3 * drift) * mass);
    }
    assert_near(solution.cost(), dot(&plan, tensor), noise * size * mass);
    let expected = objective(&plan, sides, tensor, reg, &[]);
    assert_near(solution.objective(), expected, noise * (size * mass + expected.abs()));
}

fn random_sides(rng: &mut Rng) -> (Vec<usize>, Vec<Vec<f64>>) {
    let (count, total) = (rng.usize(2..=5), pick(rng, &[1.0, 0.01, 7.0]));
    let shape: Vec<usize> = (0..count).map(|_| rng.usize(1..=24 / count)).collect();
    let side =
        |&size: &usize| hard_weights(rng, size).into_iter().map(|share| total * share).collect();
    let sides = shape.iter().map(side).collect();
    (shape, sides)
}

/// The default with time to converge, or any method cut short.
fn random_settings(rng: &mut Rng) -> (slalom::Settings<'static>, bool) {
    if rng.usize(..4) > 0 {
        return (tol(1e-6).max_iter(20_000), true);
    }
    (tol(1e-6).method(pick(rng, Method::ALL)).max_iter(pick(rng, &[0, 3, 500])), false)
}

#[test]
fn tensors_converge_and_survive_a_check() {
    for_seeds(|rng| {
        let (shape, sides) = random_sides(rng);
        let (unit, shift, levels) =
            (pick(rng, &[1e-12, 1.0, 1e12]), pick(rng, &[0.0, -0.5, 20.0]), pick(rng, &[3.0, 1e9]));
        let entry = |x: f64| unit * (shift + (x * levels).floor() / levels);
        let mut tensor: Vec<f64> =
            uniform(rng, shape.iter().product()).into_iter().map(entry).collect();
        // Entries are barred at random, and then the marginals are those of a plan without them.
        let mut sides = sides;
        if rng.usize(..4) == 0 && unit <= 1.0 {
            let bar = pick(rng, &[1e30, f64::INFINITY]);
            tensor[1..].iter_mut().filter(|_| rng.bool()).for_each(|entry| *entry = bar);
            let masses = hard_weights(rng, tensor.len());
            let mut plan: Vec<f64> =
                masses.iter().zip(&tensor).map(|(p, &c)| if c < bar { *p } else { 0.0 }).collect();
            plan[0] += 0.1;
            sides = marginals(&plan, &shape);
        }
        let (reg, (settings, finishes)) = (unit * 1e-6f64.powf(rng.f64()), random_settings(rng));
        let solution =
            Multimarginal::dense(&slices(&sides), &tensor).unwrap().solve(reg, &settings).unwrap();
        assert!(
            solution.report().converged() || !finishes,
            "{shape:?} {:e}: {:?}",
            reg / unit,
            solution.report()
        );
        assert_ne!(solution.report().status, Status::Infeasible);
        verify(&solution, &slices(&sides), &tensor, reg, 1e-6);
    });
}

#[test]
fn chains_converge_and_survive_a_check() {
    for_seeds(|rng| {
        let (shape, sides) = random_sides(rng);
        let links: Vec<Vec<f64>> =
            shape.windows(2).map(|ends| uniform(rng, ends[0] * ends[1])).collect();
        let (reg, (settings, finishes)) = (1e-6f64.powf(rng.f64()), random_settings(rng));
        let problem = Multimarginal::chain(&slices(&sides), &link_costs(&links, &shape)).unwrap();
        let solution = problem.solve(reg, &settings).unwrap();
        assert!(
            solution.report().converged() || !finishes,
            "{shape:?} {reg:e}: {:?}",
            solution.report()
        );
        verify(&solution, &slices(&sides), &summed(&links, &shape), reg, 1e-6);
    });
}

#[test]
fn plans_do_not_depend_on_the_order_of_the_marginals() {
    for_seeds(|rng| {
        let (shape, sides) = random_sides(rng);
        let (tensor, reg) = (uniform(rng, shape.iter().product()), 1e-3f64.powf(rng.f64()));
        // The first axis becomes the last.
        let rest = tensor.len() / shape[0];
        let turn = |tensor: &[f64]| {
            (0..tensor.len())
                .map(|at| tensor[at % shape[0] * rest + at / shape[0]])
                .collect::<Vec<_>>()
        };
        let solve = |sides: &[&[f64]], tensor: &[f64]| {
            let solution =
                Multimarginal::dense(sides, tensor).unwrap().solve(reg, &tol(1e-10)).unwrap();
            solution.to_dense().unwrap()
        };
        let mut turned = slices(&sides);
        turned.rotate_left(1);
        assert_all_near(
            &solve(&turned, &turn(&tensor)),
            &turn(&solve(&slices(&sides), &tensor)),
            1e-6,
        );
    });
}

#[test]
fn any_input_gets_an_error_or_an_answer_without_nan() {
    for_seeds(|rng| {
        let (shape, rate) = ([(); 3].map(|()| rng.usize(1..4)), pick(rng, &[0.03, 0.2]));
        let sides = shape.map(|size| strange(rng, size, rate));
        let [tensor, reg, start] =
            [shape.iter().product(), 1, shape.iter().sum()].map(|count| strange(rng, count, rate));
        let links = [0, 1].map(|at| strange(rng, shape[at] * shape[at + 1], rate));
        let settings = tol(1e-6).method(pick(rng, Method::ALL)).max_iter(300);
        let settings = if rng.usize(..4) == 0 { settings.warm_start(&start) } else { settings };
        for problem in [
            Multimarginal::dense(&slices(&sides), &tensor),
            Multimarginal::chain(&slices(&sides), &link_costs(&links, &shape)),
        ] {
            if let Ok(solution) =
                problem.and_then(|problem| problem.normalize().solve(reg[0], &settings))
            {
                let scalars =
                    vec![solution.cost(), solution.objective(), solution.marginal_error()];
                let all = [scalars, solution.potentials().concat(), solution.to_dense().unwrap()]
                    .concat();
                assert!(
                    !all.iter().any(|number| number.is_nan()),
                    "{all:?} from {sides:?} {tensor:?} {reg:?}"
                );
            }
        }
    });
}
