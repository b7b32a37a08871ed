//! How `x` follows the slopes `s = c + Aᵀλ` during a proximal step.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::super::instance::Instance;
use super::super::objective::{Convex, Objective, Parameters, Proximal, Term};
use super::super::primal::{Curvature, Primal};
use super::super::softening::Softening;
use super::super::solve::opened;
use super::piece::Piece;
use crate::Result;
use crate::operator::compressed::{Compressed, line};

pub(super) enum Variables<'a> {
    /// A built-in objective, as one piece for each variable. An absolute value has two, the parts
    /// above and below its prior, so that piece `k` belongs to variable `k mod n`.
    Pieces(Vec<Piece>),
    /// An objective with a minimiser of its own, which may be a user's proximal map.
    Minimiser(Box<Primal<'a>>, Softening, Option<&'a Centred<'a>>),
}

impl Variables<'_> {
    pub fn pieces(&mut self) -> &mut [Piece] {
        match self {
            Self::Pieces(pieces) => pieces,
            Self::Minimiser(..) => &mut [],
        }
    }

    /// Whether Newton steps have the true curvature.
    pub fn know_curvature(&self) -> bool {
        !matches!(self, Self::Minimiser(primal, ..) if primal.curvature == Curvature::Unknown)
    }
}

/// Writes each variable's total of the `part` of its pieces.
pub(super) fn add_up(pieces: &[Piece], x: &mut [f64], part: impl Fn(&Piece) -> f64) {
    x.fill(0.0);
    pieces.iter().zip((0..x.len()).cycle()).for_each(|(piece, j)| x[j] += part(piece));
}

pub(super) fn squared_distance(x: &[f64], centre: &[f64]) -> f64 {
    x.iter().zip(centre).map(|(x, centre)| (x - centre).powi(2)).sum()
}

/// The pieces of `convex`, and the part of its Hessian that couples variables, if any does.
pub(super) fn split(
    convex: &Convex<'_>,
    instance: Instance<'_>,
) -> (Vec<Piece>, Option<Compressed>) {
    let Parameters { prior, weights, .. } = &convex.parameters;
    let count = instance.operator.inner().shape().1;
    let alone = |hessian: &Compressed, j: usize| line(hessian, j).0 == [j as u32];
    let mut pieces = Vec::with_capacity(count);
    for j in 0..count {
        let ((lower, upper), prior) = (opened(convex.bounds(j)), prior.at(j));
        let kinked = convex.term == Term::Absolute && weights.at(j) > 0.0;
        let mut piece =
            Piece::new(if kinked { (lower.max(prior), upper.max(prior)) } else { (lower, upper) });
        piece.prior = prior;
        match (&convex.hessian, convex.term) {
            (Some(hessian), _) if alone(hessian, j) => piece.weight = line(hessian, j).1[0],
            (Some(hessian), _) => piece.coupling = hessian.get(j, j).map_or(0.0, |entry| *entry),
            (_, Term::Square) => piece.weight = weights.at(j),
            (_, Term::Absolute) => piece.offset = weights.at(j),
            _ => {}
        }
        pieces.push(piece);
    }
    for j in 0..if convex.term == Term::Absolute { count } else { 0 } {
        let ((lower, upper), prior) = (opened(convex.bounds(j)), prior.at(j));
        let below = (lower.min(prior) - prior, upper.min(prior) - prior);
        let mut piece = Piece::new(if weights.at(j) > 0.0 { below } else { (0.0, 0.0) });
        piece.offset = -weights.at(j);
        pieces.push(piece);
    }
    let coupling = convex.hessian.as_ref().map(|hessian| {
        let mut coupling = Compressed::empty(sprs::CSR, count);
        for (j, row) in hessian.outer_iterator().enumerate() {
            coupling = coupling
                .append_outer_iter(row.iter().filter(|_| !alone(hessian, j)).map(|(k, &h)| (k, h)));
        }
        coupling
    });
    (pieces, coupling.filter(|coupling| coupling.nnz() > 0))
}

/// `F(x) + ‖x − centre‖²/(2·step)` for a user's `F`, which makes it strongly convex.
pub(super) struct Centred<'a> {
    function: &'a Proximal<'a>,
    /// The centre and the step.
    state: Mutex<(Vec<f64>, f64)>,
}

impl<'a> Centred<'a> {
    pub fn new(function: &'a Proximal<'a>, variables: usize) -> Self {
        Self { function, state: Mutex::new((vec![0.0; variables], 1.0)) }
    }

    pub fn state(&self) -> MutexGuard<'_, (Vec<f64>, f64)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Objective for Centred<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        let (centre, step) = &*self.state();
        Ok(self.function.value(x)? + squared_distance(x, centre) / (2.0 * step))
    }

    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        let (centre, step) = &*self.state();
        let point: Vec<f64> =
            centre.iter().zip(slopes).map(|(centre, s)| centre - step * s).collect();
        (self.function.map)(&point, *step, x)
    }
}
