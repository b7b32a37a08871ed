//! Gromov-Wasserstein matches a spiral with a copy that was turned into space and shuffled.

use slalom::problem::gromov::{Gromov, Space};
use slalom::{Matrix, Settings};

const COUNT: usize = 500;

fn main() -> slalom::Result<()> {
    let spiral = |at: usize| {
        let turn = 9.0 * at as f64 / COUNT as f64;
        [turn * turn.cos(), turn * turn.sin()]
    };
    // The copy's point `at` is the spiral's point `original(at)`.
    let original = |at: usize| at * 137 % COUNT;
    let flat: Vec<f64> = (0..COUNT).flat_map(spiral).collect();
    let turned = (0..COUNT).map(original).map(spiral);
    let turned: Vec<f64> = turned.flat_map(|[x, y]| [0.6 * y, 4.0 - x, 0.8 * y]).collect();

    let source = Space::points(Matrix::row_major(&turned, COUNT, 3)?);
    let target = Space::points(Matrix::row_major(&flat, COUNT, 2)?);
    let weights = [1.0; COUNT];
    let problem = Gromov::new(&weights, &weights, source, target)?;
    let solution = problem.solve(0.1, &Settings::default())?;

    let plan = solution.plan().to_dense()?;
    let finds_twin =
        |(at, row): &(usize, &[f64])| row.iter().all(|&mass| mass <= row[original(*at)]);
    let found = plan.chunks(COUNT).enumerate().filter(finds_twin).count();
    println!("{}: {found} of {COUNT} points found their twin", solution.report().status);
    assert_eq!(found, COUNT);
    Ok(())
}
