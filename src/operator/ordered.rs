//! An upper triangle in the order of its factor. faer would permute it anew for each factorisation,
//! which is a good part of the time of a very sparse one.

use faer::perm::PermRef;
use faer::sparse::SymbolicSparseColMat;

pub(super) struct Ordered {
    pub pattern: SymbolicSparseColMat<usize>,
    /// Where each entry of the given pattern lies in this one.
    pub places: Vec<usize>,
    pub signs: Vec<i8>,
}

impl Ordered {
    pub fn new(
        given: &SymbolicSparseColMat<usize>,
        order: PermRef<'_, usize>,
        signs: &[i8],
    ) -> Self {
        let ((forward, inverse), size) = (order.arrays(), signs.len());
        let moved = |j: usize| given.row_idx_of_col(j).map(move |i| (inverse[i], inverse[j]));
        let mut starts = vec![0; size + 1];
        (0..size).flat_map(moved).for_each(|(i, j)| starts[i.max(j) + 1] += 1);
        (0..size).for_each(|j| starts[j + 1] += starts[j]);
        let (mut next, mut rows) = (starts.clone(), vec![0; starts[size]]);
        let mut places = Vec::with_capacity(rows.len());
        (0..size).flat_map(moved).for_each(|(i, j)| {
            let place = &mut next[i.max(j)];
            rows[*place] = i.min(j);
            places.push(std::mem::replace(place, *place + 1));
        });
        let pattern = SymbolicSparseColMat::new_unsorted_checked(size, size, starts, None, rows);
        Self { pattern, places, signs: forward.iter().map(|&j| signs[j]).collect() }
    }
}
