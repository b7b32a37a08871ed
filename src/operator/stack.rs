//! Operators one above another.

use std::sync::Mutex;

use super::LinearOperator;
use crate::{Error, Result, check, simd};

/// Row blocks of any kinds, one above another.
///
/// ```
/// use slalom::operator::{LinearOperator, Matrix, Stack};
///
/// let total = Matrix::row_major(&[1.0; 3], 1, 3)?;
/// let stack = Stack::new(total).push(sprs::CsMat::<f64>::eye(3))?;
/// let mut out = [0.0; 4];
/// stack.apply(&[1.0, 2.0, 3.0], &mut out)?;
/// assert_eq!(out, [6.0, 1.0, 2.0, 3.0]);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct Stack<'a> {
    parts: Vec<Box<dyn LinearOperator + 'a>>,
    shape: (usize, usize),
    /// Room for one part's share of `Aᵀ y`, kept between products.
    spare: Mutex<Vec<f64>>,
}

impl<'a> Stack<'a> {
    /// A stack of one operator.
    pub fn new(first: impl LinearOperator + 'a) -> Self {
        Self { shape: first.shape(), parts: vec![Box::new(first)], spare: Mutex::default() }
    }

    /// Adds the rows of `part` at the bottom. It must have as many columns as the others.
    pub fn push(mut self, part: impl LinearOperator + 'a) -> Result<Self> {
        let ((rows, columns), expected) = (part.shape(), self.shape.1);
        if columns != expected {
            let index = self.parts.len();
            let reason = format!("part {index} has {columns} columns and the others {expected}");
            return Err(Error::invalid("stack", reason));
        }
        self.shape.0 = self.shape.0.saturating_add(rows);
        self.parts.push(Box::new(part));
        Ok(self)
    }

    /// Each part, with its first row and the row after its last.
    fn placed(&self) -> impl Iterator<Item = (&dyn LinearOperator, usize, usize)> {
        self.parts.iter().scan(0, |end, part| {
            let start = std::mem::replace(end, *end + part.shape().0);
            Some((&**part as &dyn LinearOperator, start, *end))
        })
    }
}

impl LinearOperator for Stack<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands(self.shape, x, out)?;
        self.placed().try_for_each(|(part, start, end)| part.apply(x, &mut out[start..end]))
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands((self.shape.1, self.shape.0), y, out)?;
        // The lock is not held during the products, whose threads may be sent back here.
        let swap = |with| self.spare.lock().map(|mut kept| std::mem::replace(&mut *kept, with));
        let mut share = swap(Vec::new()).unwrap_or_default();
        share.resize(out.len(), 0.0);
        out.fill(0.0);
        for (part, start, end) in self.placed() {
            part.apply_transpose(&y[start..end], &mut share)?;
            simd::axpy(1.0, &share, out);
        }
        drop(swap(share));
        Ok(())
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        self.parts.iter().all(|part| part.visit_entries(&mut |_, _, _| ()))
            && self.placed().all(|(part, start, _)| {
                part.visit_entries(&mut |i, j, value| visit(start + i, j, value))
            })
    }

    fn parts(&self) -> Vec<&dyn LinearOperator> {
        self.placed().map(|(part, ..)| part).collect()
    }
}
