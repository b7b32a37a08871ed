//! Which rows make up each block.

use std::collections::BTreeMap;

use crate::operator::LinearOperator;
use crate::operator::compressed::{Compressed, line};
use crate::{Error, Result, check};

/// How the rows of `A`, and so the multipliers, are split into blocks.
///
/// The answer does not depend on it. The default method also joins all blocks into one when it
/// expects Newton steps to finish sooner, unless [`Settings::refine`](crate::Settings::refine)
/// is off, and when sweeps stall.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Blocks {
    /// One block if that is cheap to factor; otherwise groups of rows that share no variable.
    #[default]
    Auto,
    /// This many runs of consecutive rows, of nearly equal length.
    Count(usize),
    /// A label for each row. Rows with the same label form a block.
    Labels(Vec<usize>),
    /// One block for each part of a [`Stack`](crate::operator::Stack).
    Parts,
}

impl Blocks {
    /// The rows of each block, or `None` if the choice is left open.
    pub(super) fn groups(&self, operator: &dyn LinearOperator) -> Result<Option<Vec<Vec<usize>>>> {
        let rows = operator.shape().0;
        Ok(Some(match self {
            Self::Auto => return Ok(None),
            &Self::Count(count) if (1..=rows.max(1)).contains(&count) => {
                (0..count).map(|k| (k * rows / count..(k + 1) * rows / count).collect()).collect()
            }
            Self::Count(count) => {
                let reason = format!("{count} blocks cannot be made of {rows} rows");
                return Err(Error::invalid("blocks", reason));
            }
            Self::Labels(labels) => {
                check::length("blocks", rows, labels.len())?;
                let mut groups = BTreeMap::<usize, Vec<usize>>::new();
                (0..).zip(labels).for_each(|(i, &label)| groups.entry(label).or_default().push(i));
                groups.into_values().collect()
            }
            Self::Parts => {
                let mut all = 0..rows;
                let parts = operator.parts();
                if !parts.is_empty() {
                    check::length("blocks", rows, parts.iter().map(|part| part.shape().0).sum())?;
                }
                parts.iter().map(|part| all.by_ref().take(part.shape().0).collect()).collect()
            }
        }))
    }
}

/// Groups of rows that share no variable, each row in the first group that has room for it. `None`
/// if that takes over 128 groups: so tangled a matrix is better solved whole.
pub(super) fn colour(matrix: &Compressed) -> Option<Vec<Vec<usize>>> {
    let mut used_by = vec![0_u128; matrix.cols()];
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for i in 0..matrix.rows() {
        let columns = line(matrix, i).0;
        let taken = columns.iter().fold(0, |taken, &j| taken | used_by[j as usize]);
        // Neighbouring rows often belong together, as the rays of one angle do.
        let previous =
            groups.iter().position(|group| group.last().is_some_and(|last| last + 1 == i));
        let group = previous
            .filter(|group| taken >> group & 1 == 0)
            .unwrap_or(taken.trailing_ones() as usize);
        let bit = 1_u128.checked_shl(group as u32)?;
        columns.iter().for_each(|&j| used_by[j as usize] |= bit);
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(i);
    }
    Some(groups)
}

/// Whether no two rows share a variable.
pub(super) fn is_disjoint(matrix: &Compressed, marks: &mut [bool]) -> bool {
    let columns = || matrix.indices().iter().map(|&j| j as usize);
    let disjoint = columns().all(|j| !std::mem::replace(&mut marks[j], true));
    columns().for_each(|j| marks[j] = false);
    disjoint
}
