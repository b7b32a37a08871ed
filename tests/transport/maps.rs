//! Maps of new points, and the costs that are a function of a distance or of blocks.

use fastrand::Rng;
use slalom::{Cost, Grid, Metric, Points, Transport};

use super::*;

#[test]
fn a_source_point_maps_to_the_mean_of_its_row() {
    for_seeds(|rng| {
        let (n, m, width) = (rng.usize(1..20), rng.usize(1..20), pick(rng, &[1, 3, 30]));
        let (a, b) = (weights(rng, n), weights(rng, m));
        let (x, y) = (uniform(rng, n * width), uniform(rng, m * width));
        let points = Points::new(rows(&x, width), rows(&y, width)).unwrap();
        let cost = match rng.usize(..3) {
            0 => points.into(),
            1 => Cost::from(points).power(0.7).unwrap(),
            _ => points.with_cost(|x, y| (x[0] - y[0]).max(0.0)),
        };
        let problem = Transport::new(&a, &b, cost).unwrap();
        let solution = match rng.usize(..3) {
            0 => problem.solve(0.1, &tol(1e-9)),
            1 => problem.certify(0.05, &tol(1e-9)),
            _ => problem.exact(&tol(1e-9)),
        };
        let solution = solution.unwrap();
        let mut expected = vec![0.0; n * width];
        for (at, mass) in solution.plan().to_dense().unwrap().into_iter().enumerate() {
            let (i, j) = (at / m, at % m);
            (0..width).for_each(|k| expected[i * width + k] += mass / a[i] * y[j * width + k]);
        }
        assert_all_near(&solution.plan().map(rows(&x, width)).unwrap(), &expected, 1e-7);
    });
}

/// Large enough that maps and gradients skip the far pairs.
#[test]
fn a_large_shifted_cloud_has_its_shift_as_map_and_gradient() {
    const COUNT: usize = 5600;
    let (x, a) = (uniform(&mut Rng::with_seed(1), COUNT), vec![1.0 / COUNT as f64; COUNT]);
    let y: Vec<f64> = x.iter().map(|x| x + 3.0).collect();
    let problem = Transport::new(&a, &a, Points::new(rows(&x, 1), rows(&y, 1)).unwrap()).unwrap();
    let moved = problem.exact(&tol(1e-9)).unwrap().plan().map(rows(&[-1.0, 0.25], 1)).unwrap();
    assert_all_near(&moved, &[2.0, 3.25], 1e-12);

    let divergence = problem.divergence(1e-3, &tol(1e-8)).unwrap();
    let (source, target) = divergence.point_gradients().unwrap();
    assert_all_near(&source, &vec![-6.0 / COUNT as f64; COUNT], 1e-6);
    assert_all_near(&target, &vec![6.0 / COUNT as f64; COUNT], 1e-6);
    let moved = divergence.solution().plan().map(rows(&x, 1)).unwrap();
    assert_near(dot(&a, &moved), dot(&a, &y), 1e-7);
}

#[test]
fn the_great_circle_is_the_haversine_formula() {
    let rng = &mut Rng::with_seed(2);
    let place = |_| [180.0 * rng.f64() - 90.0, 360.0 * rng.f64() - 180.0];
    let places: Vec<f64> = (0..20).flat_map(place).collect();
    let points = Points::new(rows(&places, 2), rows(&places, 2)).unwrap();
    let cost = Cost::from(points.metric(Metric::GreatCircle).unwrap());
    let cubes = cost.power(3.0).unwrap();
    for (i, j) in (0..400).map(|at| (at / 20, at % 20)) {
        let [x, y] = [i, j].map(|at| [0, 1].map(|axis| places[2 * at + axis].to_radians()));
        let [north, east] = [0, 1].map(|axis| ((x[axis] - y[axis]) / 2.0).sin().powi(2));
        let expected = 2.0 * 6371.0088 * (north + x[0].cos() * y[0].cos() * east).sqrt().asin();
        assert_near(cost.get(i, j).unwrap(), expected, 1e-8);
        assert_near(cubes.get(i, j).unwrap(), expected.powi(3), 1e-11 * expected.powi(3));
    }
}

#[test]
fn what_has_no_such_cost_is_refused() {
    let cloud = |values, width| Points::new(rows(values, width), rows(values, width)).unwrap();
    let refusals = [
        (cloud(&[91.0, 0.0], 2).metric(Metric::GreatCircle).err(), "source_points"),
        (cloud(&[1.0, 2.0, 3.0], 3).metric(Metric::GreatCircle).err(), "source_points"),
        (Grid::new(&[2, 2]).unwrap().metric(Metric::GreatCircle).err(), "metric"),
        (Cost::from(cloud(&[0.0, 1.0], 1)).power(0.0).err(), "power"),
        (Cost::from(cloud(&[0.0, 1e10], 1)).power(100.0).err(), "power"),
        (Cost::from(rows(&[1.0], 1)).power(2.0).err(), "power"),
    ];
    for (refusal, argument) in refusals {
        assert_eq!(refusal.unwrap().argument(), Some(argument));
    }
}
