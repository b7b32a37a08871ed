//! Matches two scans of one outline exactly. Each scan has stray points, which partial transport
//! leaves out.

use slalom::{Matrix, Points, Settings, Transport};

const OUTLINE: usize = 900;
const STRAYS: usize = 100;

/// Points on a circle, and then strays around `far` on the horizontal axis.
fn scan(seed: u64, far: f64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let point = |at: usize| {
        let (y, x) = (std::f64::consts::TAU * rng.f64()).sin_cos();
        [if at < OUTLINE { x } else { far + x }, y]
    };
    (0..OUTLINE + STRAYS).flat_map(point).collect()
}

fn main() -> slalom::Result<()> {
    let (x, y, ones) = (scan(0, -20.0), scan(1, 20.0), vec![1.0; OUTLINE + STRAYS]);
    let cloud = |points| Matrix::row_major(points, ones.len(), 2);
    let problem = Transport::new(&ones, &ones, Points::new(cloud(&x)?, cloud(&y)?)?)?;

    let whole = problem.exact(&Settings::default())?;
    let partners = whole.plan().permutation().expect("equal weights give a permutation");
    println!("all points: cost {:.2}; point 0 goes to point {}", whole.cost(), partners[0]);

    let part = problem.partial(OUTLINE as f64)?.exact(&Settings::default())?;
    let pairs = part.plan().entries().into_iter().flatten();
    let strays = pairs.filter(|&(_, (i, j))| i.max(j) >= OUTLINE).count();
    println!("the cheapest {OUTLINE}: cost {:.2}; {strays} strays are matched", part.cost());
    assert_eq!(strays, 0);
    Ok(())
}
