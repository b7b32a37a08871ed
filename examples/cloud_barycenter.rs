//! The barycenter of a ring and a square of points, from all ring to all square. Each solve starts
//! from the points of the last.

use slalom::{FreeSupport, Matrix, Result, Settings};

const POINTS: usize = 1000;

fn main() -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let angles = (0..POINTS).map(|_| std::f64::consts::TAU * random.f64());
    let ring: Vec<f64> = angles.flat_map(|angle| [angle.cos(), angle.sin()]).collect();
    let square: Vec<f64> = (0..2 * POINTS).map(|_| 3.0 + random.f64()).collect();
    let clouds = [Matrix::row_major(&ring, POINTS, 2)?, Matrix::row_major(&square, POINTS, 2)?];
    let problem = FreeSupport::new(clouds)?.size(200)?;

    let mut points = ring[..400].to_vec();
    for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
        let weighted = problem.clone().weights(&[1.0 - share, share])?;
        let solution = weighted.exact(&Settings::default().warm_start(&points))?;
        points = solution.points().to_vec();
        let (status, cost, first) = (solution.report().status, solution.cost(), &points[..2]);
        println!("{share:.2} square: {status}, cost {cost:.4}, first point at {first:.3?}");
    }
    Ok(())
}
