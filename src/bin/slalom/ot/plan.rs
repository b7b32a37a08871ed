//! `--plan`: whether it can be held, and writing it.

use std::path::PathBuf;

use slalom::io::{Listing, Output};
use slalom::problem::transport::{Gap, Plan};
use slalom::sprs::CsMat;
use slalom::{Cost, Error, Method, Settings, Transport};

use crate::arguments::Ot;
use crate::failure::{Failure, Result};
use crate::files::Files;

/// The most of the plan's mass that a sparse file leaves out, unless `--tol` is less.
const DROPPED_MASS: f64 = 1e-7;
/// Points on each side of the problem whose plan foretells the whole one's density.
const SAMPLE: usize = 500;
const SPARSER: &str = "a smaller --reg makes it sparser, and --potentials define it in full";

/// The file of `--plan`.
pub enum PlanFile {
    Listing(Listing),
    Array(Output),
}

impl PlanFile {
    /// Checks the file now. `.npz` lists the entries, as does a text table of an `exact` plan.
    pub fn new(
        path: Option<&PathBuf>,
        shape: [usize; 2],
        exact: bool,
        files: &mut Files,
    ) -> Result<Option<Self>> {
        let Some(path) = path else { return Ok(None) };
        files.claim(path)?;
        Ok(Some(match Listing::suits(path, exact) {
            true => Self::Listing(Listing::new(path)?),
            false => Self::Array(Output::new(path, &shape)?),
        }))
    }

    pub fn write(&self, plan: &Plan<'_>, labels: [&[String]; 2], tol: Option<f64>) -> Result<()> {
        let header = ["source", "target", "mass"];
        Ok(match self {
            Self::Listing(file) => file.write(entries(plan, tol)?.view(), header, labels),
            Self::Array(file) if file.is_sparse() => file.write_sparse(entries(plan, tol)?.view()),
            Self::Array(file) => file.write_rows(&|i, row| plan.write_rows(i, row)),
        }?)
    }
}

/// The share of its row below which a sparse file drops an entry.
fn share(columns: usize, tol: Option<f64>) -> f64 {
    DROPPED_MASS.min(tol.unwrap_or(1.0)) / columns as f64
}

/// Refuses a sparse plan that will clearly not fit in memory.
pub fn check(
    output: &Output,
    weights: &[Vec<f64>; 2],
    cost: &Cost<'_>,
    arguments: &Ot,
) -> Result<()> {
    let pairs = |sides: [usize; 2]| sides[0] as f64 * sides[1] as f64;
    let heavy = weights
        .each_ref()
        .map(|weights| (0..weights.len()).filter(|&at| weights[at] > 0.0).collect::<Vec<_>>());
    let most = pairs(heavy.each_ref().map(Vec::len));
    // Unregularised, the default method may well end at a vertex.
    let by_default =
        arguments.accuracy.reg.is_none() && arguments.common.method == Method::default();
    let may_be_vertex = arguments.exact || by_default;
    if may_be_vertex || !output.is_sparse() || output.check_sparse(most, SPARSER).is_ok() {
        return Ok(());
    }
    let picked = heavy.map(|heavy| {
        let count = heavy.len().min(SAMPLE);
        // Steps of the golden ratio fall in with no row length of a grid.
        let place =
            |at: usize| ((at as f64 * 0.618_033_988_749_895).fract() * heavy.len() as f64) as usize;
        (0..count).map(|at| heavy[place(at)]).collect::<Vec<_>>()
    });
    let [rows, columns] = picked.each_ref().map(Vec::len);
    let entry = |i: usize, j: usize| cost.get(picked[0][i], picked[1][j]).unwrap_or(f64::INFINITY);
    let [source, target] =
        [0, 1].map(|side| picked[side].iter().map(|&at| weights[side][at]).collect::<Vec<_>>());
    let sample = || {
        let problem =
            Transport::new(&source, &target, Cost::from_fn(rows, columns, entry))?.normalize();
        let settings = Settings::default().tol(1e-2).max_iter(200);
        let solution = match arguments.accuracy.reg {
            Some(reg) => problem.solve(reg, &settings)?,
            None => problem.certify_by_cooling(Gap::default(), &settings)?,
        };
        solution.plan().to_sparse(share(columns, arguments.common.tol)).map(|plan| plan.nnz())
    };
    // Any plan has a few entries for each point, however many points there are.
    let spread = sample().unwrap_or(0).saturating_sub(2 * (rows + columns));
    let alternative = match arguments.accuracy.reg {
        Some(_) => SPARSER,
        None => "rounding spreads it over most pairs, so use a small --reg, or --potentials",
    };
    // Half, since a wrong refusal is worse than a late one.
    Ok(output.check_sparse(0.5 * most * spread as f64 / pairs([rows, columns]), alternative)?)
}

/// All of a vertex's entries, and otherwise those that matter.
fn entries(plan: &Plan<'_>, tol: Option<f64>) -> Result<CsMat<f64>> {
    let (rows, columns) = plan.shape();
    let is_vertex = plan.entries().is_some_and(|entries| entries.nnz() < rows + columns);
    plan.to_sparse(if is_vertex { 0.0 } else { share(columns, tol) }).map_err(|mut error| {
        if let Error::TooLarge { alternative, .. } = &mut error {
            *alternative = SPARSER;
        }
        Failure::new(format_args!("--plan: {error}"))
    })
}
