//! Plain linear algebra to check answers with, and one matrix in every form.

use fastrand::Rng;
use nalgebra::{DMatrix, DVector};
use slalom::Result;
use slalom::operator::{LinearOperator, MatrixFree, Stack};
use slalom::problem::constrained::Objective;
use sprs::{CsMat, TriMat};

pub type Dense = DMatrix<f64>;

pub fn uniform(random: &mut Rng) -> f64 {
    2.0 * random.f64() - 1.0
}

pub fn random_matrix(random: &mut Rng, rows: usize, columns: usize) -> Dense {
    Dense::from_fn(rows, columns, |_, _| uniform(random))
}

pub fn random_vector(random: &mut Rng, length: usize) -> Vec<f64> {
    (0..length).map(|_| uniform(random)).collect()
}

pub fn column(values: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(values)
}

pub fn times(matrix: &Dense, x: &[f64]) -> Vec<f64> {
    (matrix * column(x)).data.into()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let (distance, size) = ((column(found) - column(expected)).norm(), column(expected).norm());
    assert!(distance <= tolerance * size, "off by {distance:e} in {size:e}");
}

/// What the miss of row `i` is measured against, if it asks for `b`.
pub fn row_size(a: &Dense, i: usize, x: &[f64], b: f64) -> f64 {
    let reach = a.row(i).amax() * column(x).amax();
    let size = b.abs().max(a.row(i).abs().tr_dot(&column(x).abs()));
    if b.abs() <= 1e-12 * reach { size.max(1e-3 * reach) } else { size }
}

/// The least `⟨Aᵀy, x⟩` within the bounds, where terms that cancel to eleven digits count as zero.
pub fn least_tilt(a: &Dense, y: &[f64], bounds: impl Fn(usize) -> (f64, f64)) -> f64 {
    let terms = a.column_iter().enumerate().map(|(j, entries)| {
        let (tilt, (lower, upper)) = (entries.dot(&column(y)), bounds(j));
        let cancels = tilt.abs() <= 1.01e-11 * entries.abs().dot(&column(y).abs());
        if cancels { 0.0 } else { (tilt * lower).min(tilt * upper) }
    });
    terms.sum()
}

pub fn sparse(matrix: &Dense) -> CsMat<f64> {
    let mut entries = TriMat::new(matrix.shape());
    for (at, &value) in matrix.iter().enumerate().filter(|(_, value)| **value != 0.0) {
        entries.add_triplet(at % matrix.nrows(), at / matrix.nrows(), value);
    }
    entries.to_csr()
}

pub fn hidden(operator: impl LinearOperator + Clone) -> impl LinearOperator {
    let copy = operator.clone();
    MatrixFree::new(
        operator.shape(),
        move |x, out| operator.apply(x, out),
        move |y, out| copy.apply_transpose(y, out),
    )
}

pub const STORAGES: usize = 7;

/// `matrix` as each kind of operator. The last two do not reveal their entries.
pub fn stored(matrix: &Dense, storage: usize) -> Box<dyn LinearOperator> {
    let (rows, columns) = matrix.shape();
    let (top, bottom) =
        (matrix.rows(0, rows / 2).into_owned(), matrix.rows_range(rows / 2..).into_owned());
    match storage {
        0 => Box::new(sparse(matrix)),
        1 => Box::new(sparse(matrix).to_csc()),
        2 => Box::new(matrix.clone()),
        3 => Box::new(faer::Mat::from_fn(rows, columns, |i, j| matrix[(i, j)])),
        4 => Box::new(Stack::new(top).push(sparse(&bottom)).unwrap()),
        5 => Box::new(Stack::new(sparse(&top)).push(hidden(bottom)).unwrap()),
        _ => Box::new(hidden(sparse(matrix))),
    }
}

/// Another objective, as a user would bring it: without its closed forms.
pub struct Foreign<F> {
    pub inner: F,
    pub tells_curvature: bool,
}

impl<F: Objective> Objective for Foreign<F> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        self.inner.value(x)
    }
    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        self.inner.minimize(slopes, x)
    }
    fn curvature(&self, slopes: &[f64], x: &[f64], out: &mut [f64]) -> Result<bool> {
        Ok(self.tells_curvature && self.inner.curvature(slopes, x, out)?)
    }
    fn bounds(&self, variable: usize) -> (f64, f64) {
        self.inner.bounds(variable)
    }
}

/// Asserts that `work` gives the same bits on 1, 2 and 7 threads.
pub fn assert_reproducible(work: impl Fn() -> Vec<f64> + Sync) {
    let [one, two, seven] = [1, 2, 7].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(&work).into_iter().map(f64::to_bits).collect::<Vec<_>>()
    });
    assert!(one == two && one == seven);
}
