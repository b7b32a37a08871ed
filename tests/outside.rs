//! The relatives of transport use only the public interface. Here their sources are compiled as part
//! of another crate, where `crate::` reaches nothing that is private to the library.
#![allow(dead_code, unused_imports)]

use slalom::{
    Cost, Error, Matrix, Metric, Points, Report, Result, Settings, Status, coupling, engine,
    entropic, kernel, memory, operator,
};

#[path = "../src/control/check.rs"]
mod check;
#[path = "../src/problem/free_support/mod.rs"]
mod free_support;
#[path = "../src/problem/gromov/mod.rs"]
mod gromov;
/// The rest of this folder adds its options to `Transport`.
#[path = "../src/problem/transport/partial"]
mod partial {
    mod dual;
    mod fill;
}

/// All that they take from the library's private helpers.
mod simd {
    pub use std::convert::identity as on_huge_pages;

    pub fn dot(x: &[f64], y: &[f64]) -> f64 {
        x.iter().zip(y).map(|(x, y)| x * y).sum()
    }

    pub fn absolute_sum(x: &[f64]) -> f64 {
        x.iter().map(|x| x.abs()).sum()
    }

    pub fn axpy(factor: f64, x: &[f64], y: &mut [f64]) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
    }
}

#[test]
fn a_free_support_built_outside_finds_the_mean_translate() -> Result<()> {
    let clouds = [Matrix::row_major(&[0.0, 1.0], 2, 1)?, Matrix::row_major(&[7.0, 6.0], 2, 1)?];
    let solution = free_support::FreeSupport::new(clouds)?.exact(&Settings::default())?;
    assert_eq!(solution.points(), [3.0, 4.0]);
    Ok(())
}
