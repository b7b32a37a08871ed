//! Sums on the lattice's nodes. Only the tiles that a window touches exist, and each node has an
//! exponent of its own, because the sums span more than floating point does.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::RangeInclusive;

use super::window::Window;
use crate::control::Communicator;
use crate::simd::{self, Line, WIDTH};

/// A window's exponents are a sum of one term for each axis: these, for each node along it.
pub(super) type Profiles = [Vec<f64>; 3];

/// Each node's value is `sum·exp(top)`.
struct Tile {
    tops: Vec<f64>,
    sums: Vec<f64>,
}

/// Nodes that are being added to.
pub(super) struct Sums {
    /// A tile's nodes along each axis.
    shape: [i32; 3],
    tiles: BTreeMap<[i32; 3], Tile>,
}

/// The logarithms of the finished sums.
pub(super) struct Field {
    shape: [i32; 3],
    tiles: BTreeMap<[i32; 3], Vec<f64>>,
}

impl Sums {
    pub fn new(dimension: usize) -> Self {
        let shape = [0, 1, 2].map(|axis| if axis + dimension < 3 { 1 } else { WIDTH as i32 });
        Self { shape, tiles: BTreeMap::new() }
    }

    /// Adds `values`, each times the exponential of its node's profiles.
    pub fn add(&mut self, window: Window, profiles: &Profiles, values: &[f64]) {
        by_tiles(self.shape, window, profiles, |key, lines, along| {
            let Tile { tops, sums } = self.tile(key);
            simd::deposit(tops, sums, lines, along, values);
        });
    }

    /// Makes the tiles that a window touches, so that all members of a team have the same ones.
    pub fn reserve(&mut self, window: Window) {
        let [slabs, rows, columns] = [0, 1, 2].map(|axis| keys(self.shape, window, axis));
        for (slab, row) in slabs.flat_map(|slab| rows.clone().map(move |row| (slab, row))) {
            for column in columns.clone() {
                self.tile([slab, row, column]);
            }
        }
    }

    fn tile(&mut self, key: [i32; 3]) -> &mut Tile {
        let nodes = self.shape.iter().product::<i32>() as usize;
        let empty = || Tile { tops: vec![f64::MIN; nodes], sums: vec![0.0; nodes] };
        self.tiles.entry(key).or_insert_with(empty)
    }

    pub fn join(mut self, other: Self) -> Self {
        for (key, tile) in other.tiles {
            match self.tiles.entry(key) {
                Entry::Vacant(place) => drop(place.insert(tile)),
                Entry::Occupied(place) => {
                    let Tile { tops, sums } = place.into_mut();
                    simd::accumulate(tops, sums, &tile.tops, &tile.sums);
                }
            }
        }
        self
    }

    /// Adds up a team's sums.
    pub fn finish(self, comm: Communicator<'_>) -> Field {
        let logs = |(key, Tile { tops, mut sums })| {
            simd::ln(&mut sums);
            simd::axpy(1.0, &tops, &mut sums);
            (key, sums)
        };
        let mut tiles: BTreeMap<_, _> = self.tiles.into_iter().map(logs).collect();
        if !comm.is_serial() {
            let mut all: Vec<f64> = tiles.values().flatten().copied().collect();
            comm.log_sum(&mut all);
            tiles.values_mut().flatten().zip(all).for_each(|(log, sum)| *log = sum);
        }
        Field { shape: self.shape, tiles }
    }
}

impl Field {
    /// Writes each node's logarithm plus its profiles. Nodes that got nothing are left as they are.
    pub fn read(&self, window: Window, profiles: &Profiles, out: &mut [f64]) {
        let out = out.as_chunks_mut::<WIDTH>().0;
        by_tiles(self.shape, window, profiles, |key, lines, along| {
            let Some(logs) = self.tiles.get(&key).map(|logs| logs.as_chunks::<WIDTH>().0) else {
                return;
            };
            for &Line { in_tile, in_window, exponent } in lines {
                let logs = &logs[in_tile];
                out[in_window] = std::array::from_fn(|at| logs[at] + (along[at] + exponent));
            }
        });
    }
}

/// The numbers of the tiles that a window touches, along an axis.
fn keys(tile: [i32; 3], window: Window, axis: usize) -> RangeInclusive<i32> {
    window.first[axis].div_euclid(tile[axis])..=(window.end[axis] - 1).div_euclid(tile[axis])
}

/// Shows each tile that a window touches, the vectors that they share, and the last axis's profile.
fn by_tiles(
    tile: [i32; 3],
    window: Window,
    profiles: &Profiles,
    mut visit: impl FnMut([i32; 3], &[Line], &[f64; WIDTH]),
) {
    let (Window { first, end }, [_, height, length]) = (window.aligned(), window.shape());
    let keys = |axis: usize| keys(tile, window, axis);
    // The shared nodes along an axis: their places in the tile and in the window.
    let shared = |axis: usize, key: i32| {
        let start = key * tile[axis];
        (start.max(first[axis])..end[axis].min(start + tile[axis]))
            .map(move |node| ((node - start) as usize, (node - first[axis]) as usize))
    };
    let mut lines = Vec::with_capacity(WIDTH * WIDTH);
    for (slab, row) in keys(0).flat_map(|slab| keys(1).map(move |row| (slab, row))) {
        lines.clear();
        for (tile_plane, plane) in shared(0, slab) {
            lines.extend(shared(1, row).map(|(tile_line, line)| Line {
                in_tile: tile_plane * tile[1] as usize + tile_line,
                in_window: (plane * height + line) * length / WIDTH,
                exponent: profiles[0][plane] + profiles[1][line],
            }));
        }
        for (column, along) in keys(2).zip(profiles[2].as_chunks().0) {
            visit([slab, row, column], &lines, along);
            lines.iter_mut().for_each(|line| line.in_window += 1);
        }
    }
}
