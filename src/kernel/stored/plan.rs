//! The plan of a stored kernel's last pass, kept to be read row by row.

use super::{Layout, Stored};
use crate::kernel::Kernel;
use crate::kernel::form::Form;

pub(crate) struct StoredPlan {
    stored: Box<Stored>,
    /// Each row's part, its place there, and its place among the dense rows.
    places: Vec<[usize; 3]>,
}

impl Kernel<'_> {
    /// The plan of the last pass, if that had all of its entries in memory.
    pub(crate) fn into_plan(self) -> Option<StoredPlan> {
        let Form::Stored(stored) = self.form else { return None };
        let (mut places, mut start) = (vec![[0; 3]; self.cost.shape().0], 0);
        for (number, part) in stored.parts.iter().enumerate() {
            for (at, &row) in part.rows.iter().enumerate() {
                places[row as usize] = [number, at, start + at];
            }
            start += part.height();
        }
        stored.is_whole(&self.cost).then_some(StoredPlan { stored, places })
    }
}

impl StoredPlan {
    /// Writes a row, scaled to this `mass`.
    pub fn write_row(&self, row: usize, mass: f64, out: &mut [f64]) {
        let ([part, at, dense], stored) = (self.places[row], &*self.stored);
        let factor = mass / stored.parts[part].products[at].max(f64::MIN_POSITIVE);
        if stored.layout != Layout::Sparse {
            return stored.dense_row(dense, factor, out);
        }
        let (columns, entries) = stored.parts[part].sparse.row(at);
        out.fill(0.0);
        for (&j, k) in columns.iter().zip(entries) {
            out[j as usize] = k * stored.scales[j as usize] * factor;
        }
    }
}

debug_fields!(StoredPlan);
