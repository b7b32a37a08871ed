//! Two spectra of one peak, the second with a stray peak far away. The balanced barycenter drags mass
//! half-way towards it. The unbalanced one lets that mass fade where it is.

use slalom::{Barycenter, Grid, Result, Settings};

fn main() -> Result<()> {
    let peak = |cell: i32, at: f64| (-(f64::from(cell) - at).powi(2) / 18.0).exp();
    let first: Vec<f64> = (0..100).map(|cell| peak(cell, 15.0)).collect();
    let second: Vec<f64> = (0..100).map(|cell| peak(cell, 25.0) + 0.5 * peak(cell, 90.0)).collect();
    let problem = Barycenter::new(&[first, second], Grid::new(&[100])?)?;

    for rho in [f64::INFINITY, 1.0, 0.1, 0.02] {
        let solution = problem.clone().unbalanced(rho, rho)?.solve(5e-4, &Settings::default())?;
        let masses = solution.barycenter();
        let between = masses[40..70].iter().sum::<f64>() / masses.iter().sum::<f64>();
        let status = solution.report().status;
        println!("ρ = {rho:>4}: {status}, {:.1}% of the mass between the peaks", 100.0 * between);
    }
    Ok(())
}
