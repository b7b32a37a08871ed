//! Sparse Cholesky factors of positive semidefinite and of quasi-definite matrices.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LdltRef, SymbolicCholesky, SymbolicCholeskyRaw,
    factorize_symbolic_cholesky, simplicial,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, MatRef, Par, Side};

use super::ordered::Ordered;
use crate::control::Control;
use crate::{Error, Result, check};

/// A pivot below this share of its diagonal entry is rounding: its row depends on earlier ones.
const ZERO_PIVOT: f64 = 1e-15;
/// What replaces such a pivot. It is so large that the row drops out of the system.
const DROPPED_PIVOT: f64 = 1e100;
/// A triangle this full leaves little for an ordering to save, and dense kernels are much faster.
const DENSE_SHARE: f64 = 0.4;
/// Dense blocks pay from this share of the flops an entry at which faer would turn to them.
const SUPERNODAL_FROM: f64 = 0.5;

/// A factorisation of more flops than this may outlast a limit, so it gets a thread that can be left.
const BRIEF_FLOPS: f64 = 3e9;

/// A pattern with its fill-reducing order. It outlives a solve, for the next with the same pattern.
#[derive(Debug)]
pub(crate) struct Analysis {
    pattern: SymbolicSparseColMat<usize>,
    /// The order and the factor's pattern, or `None` if the factor is a dense square.
    symbolic: Option<SymbolicCholesky<usize>>,
}

/// `L D Lᵀ` of a sparse symmetric matrix in a fill-reducing order, computed on one thread.
///
/// Analyse the pattern once, then factor any number of matrices that have it.
pub(crate) struct Cholesky {
    analysis: Arc<Analysis>,
    /// `1 / √diagonal`. The matrix is factored with a unit diagonal, so one threshold fits all pivots.
    scale: Vec<f64>,
    scaled: Vec<f64>,
    factor: Vec<f64>,
    /// The sign that each pivot should have.
    signs: Vec<i8>,
    workspace: Option<MemBuffer>,
    ordered: Option<Ordered>,
}

impl Cholesky {
    /// Orders an upper triangle in compressed columns: column `j` has the rows
    /// `rows[starts[j]..starts[j + 1]]`, each once, in any order, `j` among them.
    /// The factor is not yet allocated.
    pub(crate) fn analyze(starts: Vec<usize>, rows: Vec<usize>) -> Result<Self> {
        Self::analyze_like(starts, rows, None)
    }

    /// The same, with the order of an `earlier` analysis if that was of this very pattern.
    pub(crate) fn analyze_like(
        starts: Vec<usize>,
        rows: Vec<usize>,
        earlier: Option<&Arc<Analysis>>,
    ) -> Result<Self> {
        let fits =
            |it: &&Arc<Analysis>| it.pattern.col_ptr() == starts && it.pattern.row_idx() == rows;
        if let Some(earlier) = earlier.filter(fits) {
            return Ok(Self::with(earlier.clone()));
        }
        let (size, entries) = (starts.len() - 1, rows.len() as f64);
        let pattern = SymbolicSparseColMat::new_unsorted_checked(size, size, starts, None, rows);
        let (order, mut tuning): (_, CholeskySymbolicParams<'_>) = Default::default();
        tuning.supernodal_flop_ratio_threshold.0 *= SUPERNODAL_FROM;
        let symbolic = (entries < DENSE_SHARE * (size as f64).powi(2) / 2.0)
            .then(|| factorize_symbolic_cholesky(pattern.as_ref(), Side::Upper, order, tuning))
            .transpose()
            .map_err(|_| too_large(8.0 * entries))?;
        Ok(Self::with(Arc::new(Analysis { pattern, symbolic })))
    }

    fn with(analysis: Arc<Analysis>) -> Self {
        let ((scale, scaled, factor), signs) =
            (Default::default(), vec![1; analysis.pattern.ncols()]);
        Self { analysis, scale, scaled, factor, signs, workspace: None, ordered: None }
    }

    /// Makes it a factor of quasi-definite matrices, whose pivots are negative from row `first` on.
    pub(crate) fn negative_from(mut self, first: usize) -> Self {
        self.signs[first..].fill(-1);
        self
    }

    pub(crate) fn analysis(&self) -> &Arc<Analysis> {
        &self.analysis
    }

    /// Whether the last factorisation met a pivot that was not positive.
    pub(crate) fn dropped_a_row(&self) -> bool {
        self.factor.contains(&DROPPED_PIVOT)
    }

    /// As [`Self::factor`], but a long one is left to finish unheeded once `control` says to stop.
    pub(crate) fn factor_within(&mut self, values: &[f64], control: &Control<'_>) -> Result<()> {
        if self.flops() <= BRIEF_FLOPS {
            return self.factor(values);
        }
        control.check()?;
        let empty = Self { signs: self.signs.clone(), ..Self::with(self.analysis.clone()) };
        let (mut own, copy) = (std::mem::replace(self, empty), values.to_vec());
        let (sender, receiver) = mpsc::channel();
        let work = move || drop(sender.send(own.factor(&copy).map(|()| own)));
        std::thread::Builder::new().spawn(work).ok();
        loop {
            match receiver.recv_timeout(Duration::from_millis(20)) {
                Ok(outcome) => return outcome.map(|factored| *self = factored),
                Err(mpsc::RecvTimeoutError::Timeout) => control.check()?,
                // There was no thread to be had.
                Err(mpsc::RecvTimeoutError::Disconnected) => return self.factor(values),
            }
        }
    }

    /// The pattern that was analysed, as `(starts, rows)`.
    pub(crate) fn pattern(&self) -> (&[usize], &[usize]) {
        (self.analysis.pattern.col_ptr(), self.analysis.pattern.row_idx())
    }

    /// The numbers that the factor stores. A solve takes at most four flops for each.
    pub(crate) fn entries(&self) -> usize {
        self.analysis.symbolic.as_ref().map_or(self.signs.len().pow(2), SymbolicCholesky::len_val)
    }

    /// The flops of one factorisation: the sum of the squared lengths of the factor's columns.
    pub(crate) fn flops(&self) -> f64 {
        let triangle = |size: usize| (size as f64).powi(3) / 3.0;
        match self.analysis.symbolic.as_ref().map(SymbolicCholesky::raw) {
            None => triangle(self.signs.len()),
            Some(SymbolicCholeskyRaw::Simplicial(factor)) => {
                factor.col_ptr().windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2)).sum()
            }
            Some(SymbolicCholeskyRaw::Supernodal(factor)) => (0..factor.n_supernodes())
                .map(|node| {
                    let width = factor.supernode_end()[node] - factor.supernode_begin()[node];
                    let below = factor.supernode(node).pattern().len();
                    triangle(below + width) - triangle(below)
                })
                .sum(),
        }
    }

    /// Factors the matrix with these `values`, in the order of the pattern. A row that is zero or
    /// depends on others is dropped: [`Self::solve`] gives it 0 and solves for the rest.
    pub(crate) fn factor(&mut self, values: &[f64]) -> Result<()> {
        self.allocate()?;
        let (starts, rows) = (self.analysis.pattern.col_ptr(), self.analysis.pattern.row_idx());
        let column = |j: usize| starts[j]..starts[j + 1];
        let size = self.signs.len();
        self.scale.clear();
        self.scale.extend((0..size).map(|j| {
            let diagonal = column(j).rfind(|&at| rows[at] == j).map_or(0.0, |at| values[at].abs());
            if diagonal >= f64::MIN_POSITIVE { diagonal.sqrt().recip() } else { 0.0 }
        }));
        self.scaled.resize(rows.len(), 0.0);
        let (scales, scaled) = (&self.scale[..], &mut self.scaled[..]);
        for (j, &scale) in scales.iter().enumerate() {
            let entries = values[column(j)].iter().zip(&rows[column(j)]);
            let entries = entries.map(|(value, &i)| value * scale * scales[i]);
            match &self.ordered {
                Some(Ordered { places, .. }) => {
                    places[column(j)].iter().zip(entries).for_each(|(&at, x)| scaled[at] = x)
                }
                None => scaled[column(j)].iter_mut().zip(entries).for_each(|(out, x)| *out = x),
            }
        }
        let not_finite = Error::NotFinite { what: "a matrix to be factored" };
        let finite = check::finite("", &self.scaled).is_ok();
        let Some(workspace) = self.workspace.as_mut().filter(|_| finite) else {
            return Err(not_finite);
        };
        let guard = ldlt::factor::LdltRegularization {
            dynamic_regularization_signs: Some(
                self.ordered.as_ref().map_or(&self.signs, |it| &it.signs),
            ),
            dynamic_regularization_delta: DROPPED_PIVOT,
            dynamic_regularization_epsilon: ZERO_PIVOT,
        };
        let (factor, stack, tuning) =
            (&mut self.factor, MemStack::new(workspace), Default::default());
        let raw = self.analysis.symbolic.as_ref().map(SymbolicCholesky::raw);
        let outcome = if let (Some(SymbolicCholeskyRaw::Simplicial(raw)), Some(ordered)) =
            (raw, &self.ordered)
        {
            let matrix = SparseColMatRef::new(ordered.pattern.as_ref(), &self.scaled);
            simplicial::factorize_simplicial_numeric_ldlt(factor, matrix, guard, raw, stack)
                .map(drop)
        } else if let Some(symbolic) = &self.analysis.symbolic {
            let matrix = SparseColMatRef::new(self.analysis.pattern.as_ref(), &self.scaled);
            symbolic
                .factorize_numeric_ldlt(factor, matrix, Side::Upper, guard, Par::Seq, stack, tuning)
                .map(drop)
        } else {
            factor.fill(0.0);
            for j in 0..size {
                column(j).for_each(|at| factor[rows[at] * size + j] = self.scaled[at]);
            }
            let lower = MatMut::from_column_major_slice_mut(factor, size, size);
            ldlt::factor::cholesky_in_place(lower, guard, Par::Seq, stack, tuning).map(drop)
        };
        outcome.map_err(|_| not_finite)
    }

    /// Replaces `vector` with the solution for the matrix that was factored last.
    pub(crate) fn solve(&mut self, vector: &mut [f64]) {
        let Some(workspace) = &mut self.workspace else { return };
        let (size, stack) = (self.signs.len(), MemStack::new(workspace));
        let rescale = |v: &mut [f64]| v.iter_mut().zip(&self.scale).for_each(|(v, s)| *v *= s);
        rescale(vector);
        let column = MatMut::from_column_major_slice_mut(vector, size, 1);
        if let Some(symbolic) = &self.analysis.symbolic {
            let factor = LdltRef::new(symbolic, &self.factor);
            factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
        } else {
            let lower = MatRef::from_column_major_slice(&self.factor, size, size);
            ldlt::solve::solve_in_place(lower, lower.diagonal(), column, Par::Seq, stack);
        }
        rescale(vector);
    }

    /// Makes room for the factor, the first time.
    fn allocate(&mut self) -> Result<()> {
        if self.workspace.is_some() {
            return Ok(());
        }
        check::room(WHAT, self.entries() as f64, ALTERNATIVE)?;
        self.factor.resize(self.entries(), 0.0);
        let (size, tuning) = (self.signs.len(), Default::default());
        let need = match &self.analysis.symbolic {
            Some(symbolic) => symbolic
                .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, tuning)
                .or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)),
            None => ldlt::factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, tuning),
        };
        if let Some(symbolic) = &self.analysis.symbolic
            && let SymbolicCholeskyRaw::Simplicial(_) = symbolic.raw()
        {
            let ordered = |order| Ordered::new(&self.analysis.pattern, order, &self.signs);
            self.ordered = symbolic.perm().map(ordered);
        }
        self.workspace =
            Some(MemBuffer::try_new(need).map_err(|_| too_large(need.size_bytes() as f64))?);
        Ok(())
    }
}

const WHAT: &str = "a Cholesky factor";
const ALTERNATIVE: &str = "use more blocks";

fn too_large(bytes: f64) -> Error {
    Error::TooLarge { what: WHAT.to_owned(), bytes, alternative: ALTERNATIVE }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::adjoint::probe;

    /// Rows of different groups are orthogonal. One group takes the dense path; four take faer's
    /// simplicial path when small and its supernodal path when large.
    #[test]
    fn solves_consistent_systems_with_repeated_empty_and_badly_scaled_rows() {
        for (size, groups) in [(1, 1), (7, 1), (150, 1), (16, 4), (400, 4)] {
            let row = |i: usize| {
                let scale = if i == 3 { 0.0 } else { 10_f64.powi(i as i32 % 9 * 5 - 20) };
                probe(i.min(size - size / 3) as u64).take(2 * size).map(|a| a * scale).collect()
            };
            let a: Vec<Vec<f64>> = (0..size).map(row).collect();
            let gram = |i: usize, j: usize| {
                f64::from(i % groups == j % groups) * crate::simd::dot(&a[i], &a[j])
            };
            let column = |j: usize| (j % groups..=j).step_by(groups).map(move |i| (i, j));
            let upper = || (0..size).flat_map(column);
            let starts = (0..=size).map(|j| (0..j).flat_map(column).count()).collect();
            let mut factor = Cholesky::analyze(starts, upper().map(|(i, _)| i).collect()).unwrap();
            assert!(factor.flops() >= (size as f64).powi(3) / 3.1 / (groups * groups) as f64);
            factor.factor(&upper().map(|(i, j)| gram(i, j)).collect::<Vec<_>>()).unwrap();
            let b: Vec<f64> = a.iter().map(|row| row.iter().sum()).collect();
            let mut x = b.clone();
            factor.solve(&mut x);
            for (i, b) in b.iter().enumerate() {
                let product: f64 = x.iter().enumerate().map(|(j, x)| gram(i, j) * x).sum();
                assert!((product - b).abs() <= 1e-10 * gram(i, i).sqrt(), "row {i} of {size}");
            }
        }
    }
}
