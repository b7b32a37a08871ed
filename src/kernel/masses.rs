//! The row masses of the plan that a pass sums.

use crate::simd::{self, bulk};
use crate::{Result, check};

/// The mass that a pass gives each row of the plan, which spreads it in proportion to `Kᵢⱼ·exp(vⱼ)`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum RowMasses<'m> {
    /// These masses, which may be zero and total about 1.
    Fixed(&'m [f64]),
    /// `exp(offsetsᵢ + power·Lᵢ − shift)`, where `Lᵢ` is the row's log sum. A power of 1 gives the
    /// plan `exp(uᵢ + vⱼ − Cᵢⱼ/γ)`, and a smaller one the rows of an unbalanced plan.
    Tilted {
        /// One for each row. `−∞` leaves it empty.
        offsets: &'m [f64],
        /// From 0 to 1.
        power: f64,
        /// Taken off every logarithm.
        shift: f64,
    },
    /// `capsᵢ·min(1, exp(Lᵢ − shift))`: the rows of a partial plan, which total about 1. Many of its
    /// columns are all but empty, so their sums are only right to the kernel's accuracy times their
    /// `log_target`'s exponential.
    Capped {
        /// One for each row.
        caps: &'m [f64],
        /// The log sum from which a row is full.
        shift: f64,
    },
}

impl RowMasses<'_> {
    /// A row's mass over `sum`, when its log sum is `top + ln(sum)`.
    #[inline]
    pub(super) fn weight(self, row: usize, top: f64, sum: f64) -> f64 {
        match self {
            _ if sum <= 0.0 => 0.0,
            Self::Fixed(masses) => masses[row] / sum,
            Self::Capped { caps, shift } => caps[row] * (top - shift).exp().min(1.0 / sum),
            Self::Tilted { offsets, power, shift } => {
                (offsets[row] + power * (top + sum.ln()) - shift).exp() / sum
            }
        }
    }

    /// Writes the logarithms of the masses, for rows with these log sums. All three have one length.
    pub(crate) fn logs(self, log_rows: &[f64], out: &mut [f64]) {
        match self {
            Self::Fixed(masses) => bulk::for_chunks(out, |span, out| {
                out.copy_from_slice(&masses[span]);
                simd::ln(out);
            }),
            Self::Capped { caps, shift } => {
                bulk::combine(out, caps, log_rows, |cap, log| cap.ln() + (log - shift).min(0.0))
            }
            Self::Tilted { offsets, power, shift } => {
                bulk::combine(out, offsets, log_rows, |offset, log| offset + power * log - shift)
            }
        }
    }

    /// Refuses a potential or masses that do not fit a kernel of this shape.
    pub(super) fn check(self, v: &[f64], (rows, columns): (usize, usize)) -> Result<()> {
        let (Self::Fixed(values)
        | Self::Tilted { offsets: values, .. }
        | Self::Capped { caps: values, .. }) = self;
        check::logarithms("masses", rows, values)?;
        let none_negative = || values.is_empty() || simd::extremes(values).0 >= 0.0;
        let sound = match self {
            Self::Fixed(_) => none_negative(),
            Self::Tilted { power, shift, .. } => (0.0..=1.0).contains(&power) && shift.is_finite(),
            Self::Capped { shift, .. } => none_negative() && !shift.is_nan(),
        };
        if !sound {
            let reason = "must not be negative, and need a power from 0 to 1 and a finite shift";
            return Err(crate::Error::invalid("masses", reason));
        }
        check::logarithms("v", columns, v)
    }

    pub(super) fn lowered(self, by: f64) -> Self {
        match self {
            Self::Tilted { offsets, power, shift } => {
                Self::Tilted { offsets, power, shift: shift + by }
            }
            fixed => fixed,
        }
    }

    /// The same masses, for log sums that are all `by` too large.
    pub(super) fn rebased(self, by: f64) -> Self {
        match self {
            Self::Tilted { power, .. } => self.lowered(power * by),
            Self::Capped { caps, shift } => Self::Capped { caps, shift: shift + by },
            fixed => fixed,
        }
    }
}

/// The fixed masses of the last pass, and their logarithms. Beside a pass over a grid's factors, those
/// are worth keeping.
#[derive(Default)]
pub(super) struct LogMasses {
    masses: Vec<f64>,
    logs: Vec<f64>,
}

impl LogMasses {
    /// The same masses, given by their logarithms.
    pub fn of<'m>(&'m mut self, masses: RowMasses<'m>) -> RowMasses<'m> {
        let RowMasses::Fixed(fixed) = masses else { return masses };
        // Without an early exit, the comparison is one vector loop.
        let same = self.masses.iter().zip(fixed).fold(true, |all, (kept, new)| all & (kept == new));
        if !same || self.masses.len() != fixed.len() {
            (self.masses, self.logs) = (fixed.to_vec(), fixed.to_vec());
            simd::ln(&mut self.logs);
        }
        RowMasses::Tilted { offsets: &self.logs, power: 0.0, shift: 0.0 }
    }
}

/// `uᵢ = ln(massᵢ) − Lᵢ`, and `−∞` for a row that has nowhere to go.
pub(super) fn row_potential(masses: RowMasses<'_>, log_rows: &[f64], out: &mut [f64]) {
    masses.logs(log_rows, out);
    bulk::for_chunks(out, |span, out| {
        for (u, &log) in out.iter_mut().zip(&log_rows[span]) {
            *u = if log > f64::NEG_INFINITY { *u - log } else { log };
        }
    });
}
