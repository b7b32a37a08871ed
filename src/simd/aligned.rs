//! A reusable buffer that starts on a cache line, because a vector load across two costs double.

use super::Real;

const LINE_BYTES: usize = 64;

/// A vector of zeros, [on huge pages](on_huge_pages).
pub(crate) fn zeros<T: Real>(length: usize) -> Vec<T> {
    on_huge_pages(vec![T::zero(); length])
}

/// On Linux, asks for huge pages for a large vector's capacity, because faulting in small ones takes
/// longer than computing a kernel's entries.
pub(crate) fn on_huge_pages<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let bytes = vector.as_ptr()..vector.as_ptr().wrapping_add(vector.capacity());
        let start = bytes.start.addr().next_multiple_of(HUGE_PAGE);
        let length = bytes.end.addr().saturating_sub(start) / HUGE_PAGE * HUGE_PAGE;
        if length > 0 {
            let first = bytes.start.with_addr(start).cast_mut().cast();
            // SAFETY: the range lies within the allocation, and this advice changes no contents.
            unsafe { libc::madvise(first, length, libc::MADV_HUGEPAGE) };
        }
    }
    vector
}

#[derive(Debug, Default)]
pub(crate) struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
    length: usize,
}

impl<T: Real> Aligned<T> {
    /// Sets the length. What the entries then hold is left over from earlier use, or zero.
    pub fn resize(&mut self, length: usize) -> &mut [T] {
        if self.start + length > self.storage.len() {
            let spare = LINE_BYTES / size_of::<T>();
            // Freed first, so that the old and the new are never both held.
            self.storage = Vec::new();
            self.storage = zeros(length + spare);
            self.start = self.storage.as_ptr().align_offset(LINE_BYTES).min(spare);
        }
        self.length = length;
        self
    }

    /// Sets the length, and every entry to `value`.
    pub fn reset(&mut self, length: usize, value: T) -> &mut [T] {
        self.resize(length).fill(value);
        self
    }
}

impl<T> std::ops::Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.length]
    }
}

impl<T> std::ops::DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.length]
    }
}
