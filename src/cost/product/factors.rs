//! The two factors of the product, in either precision, and its bands and tiles.

use std::ops::Range;
use std::sync::OnceLock;

use faer::linalg::matmul::matmul;
use faer::traits::ComplexField;
use faer::traits::math_utils::from_f64;
use faer::{Accum, MatMut, MatRef, Par};

use super::Product;
use crate::cost::Scan;
use crate::cost::cloud::Cloud;
use crate::simd::{self, Aligned, Real, WIDTH};

/// Columns in a tile. A band's tile stays in the second cache while it is exponentiated.
pub(super) const TILE: usize = 512;
/// The most and the fewest rows in a band, and between those the entries that it aims at.
const BANDS: (usize, usize) = (96, 12);
const BAND_ENTRIES: usize = 1 << 22;

/// Both clouds, moved so that the columns' mean is the origin, and scaled into the unit ball.
pub(in crate::cost) struct Factors<T> {
    /// Point by point.
    rows: Vec<T>,
    /// Tile by tile, and axis by axis within a tile. The last is padded to whole vectors.
    columns: Vec<T>,
}

pub(in crate::cost) struct Centred {
    mean: Vec<f64>,
    /// The squared lengths on each side. The columns' are padded to whole vectors.
    pub(super) squares: [Vec<f64>; 2],
    /// Each side's greatest length, and a power of two above both.
    pub(super) lengths: [f64; 2],
    pub(super) radius: f64,
    single: OnceLock<Factors<f32>>,
    double: OnceLock<Factors<f64>>,
}

impl Centred {
    pub fn new(clouds: [&Cloud; 2]) -> Self {
        let count = clouds[1].len();
        let mean = clouds[1].moments(0..count, &vec![1.0; count]).1;
        let square = |point| simd::squared_distance(point, &mean);
        let mut squares = clouds.map(|cloud| cloud.points().map(square).collect::<Vec<_>>());
        let lengths = squares.each_ref().map(|all| simd::extremes(all).1.max(0.0).sqrt());
        let radius = lengths[0].max(lengths[1]).max(1e-150).log2().ceil().exp2();
        squares[1].resize(count.next_multiple_of(WIDTH), 0.0);
        Self { mean, squares, lengths, radius, single: OnceLock::new(), double: OnceLock::new() }
    }
}

pub(in crate::cost) trait Precision: Real + ComplexField + Default {
    fn factors(centred: &Centred) -> &OnceLock<Factors<Self>>;
}

impl Precision for f32 {
    fn factors(centred: &Centred) -> &OnceLock<Factors<Self>> {
        &centred.single
    }
}

impl Precision for f64 {
    fn factors(centred: &Centred) -> &OnceLock<Factors<Self>> {
        &centred.double
    }
}

impl Product<'_> {
    /// Hands `work` each row's products with all columns.
    pub(super) fn each_row<T: Precision>(
        &self,
        rows: Range<usize>,
        scan: &Scan<'_>,
        work: &mut dyn FnMut(usize, &[T]),
    ) {
        let (mut products, width) = (Aligned::<T>::default(), self.centred.squares[1].len());
        for band in self.bands(rows).take_while(|_| !scan.is_halted()) {
            let products = products.resize(band.len() * width);
            let mut all = MatMut::from_column_major_slice_mut(products, width, band.len());
            for tile in self.tiles() {
                let out = all.as_mut().subrows_mut(tile.start, tile.len());
                self.multiply_into(band.clone(), tile.start, out);
            }
            band.zip(products.chunks_exact(width)).for_each(|(row, products)| work(row, products));
        }
    }

    pub(super) fn band(&self) -> usize {
        (BAND_ENTRIES / self.clouds[1].len().max(1) / BANDS.1 * BANDS.1).clamp(BANDS.1, BANDS.0)
    }

    pub(super) fn bands(&self, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let band = self.band();
        rows.clone().step_by(band).map(move |first| first..rows.end.min(first + band))
    }

    pub(super) fn tiles(&self) -> impl Iterator<Item = Range<usize>> {
        let width = self.centred.squares[1].len();
        (0..width).step_by(TILE).map(move |first| first..width.min(first + TILE))
    }

    /// Writes the products of a band's rows with a tile's columns, row by row.
    pub(super) fn multiply<T: Precision>(
        &self,
        band: Range<usize>,
        tile: Range<usize>,
        out: &mut [T],
    ) {
        let out = MatMut::from_column_major_slice_mut(out, tile.len(), band.len());
        self.multiply_into(band, tile.start, out);
    }

    fn multiply_into<T: Precision>(&self, band: Range<usize>, first: usize, out: MatMut<'_, T>) {
        let Factors { rows, columns } = T::factors(self.centred).get_or_init(|| self.factors());
        let (dimension, width) = (self.clouds[0].dimension(), out.nrows());
        let tile = &columns[first * dimension..][..width * dimension];
        let rows = &rows[band.start * dimension..band.end * dimension];
        let tile = MatRef::from_column_major_slice(tile, width, dimension);
        let rows = MatRef::from_column_major_slice(rows, dimension, band.len());
        matmul(out, Accum::Replace, tile, rows, T::one(), Par::Seq);
    }

    fn factors<T: Precision>(&self) -> Factors<T> {
        let (Centred { mean, radius, squares, .. }, [x, y]) = (self.centred, self.clouds);
        let moved = |(x, mean): (&f64, &f64)| from_f64::<T>((x - mean) / radius);
        let rows = x.points().flat_map(|point| point.iter().zip(mean).map(moved)).collect();
        let mut columns = vec![T::zero(); squares[1].len() * mean.len()];
        for (tile, out) in self.tiles().zip(columns.chunks_mut(TILE * mean.len())) {
            for (place, at) in (tile.start..tile.end.min(y.len())).enumerate() {
                let out = out[place..].iter_mut().step_by(tile.len());
                out.zip(y.point(at).iter().zip(mean)).for_each(|(out, pair)| *out = moved(pair));
            }
        }
        Factors { rows, columns }
    }
}
