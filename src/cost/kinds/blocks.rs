//! Two clouds, and the caller's function of a block of points from each.

use std::ops::Range;
use std::sync::Arc;

use crate::cost::cloud::Cloud;
use crate::cost::geometry::{Geometry, Rule};
use crate::cost::kind::CostKind;
use crate::cost::{Cost, Points};

pub(crate) type BlockFunction<'a> = Arc<dyn Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'a>;

/// The most entries that the function is asked for at once, unless one row has more. It is likely
/// to need several times as much room.
const BLOCK_ENTRIES: usize = 1 << 18;

impl Points {
    /// Measures by your own function of a source point and a target point.
    pub fn with_cost<'a>(
        self,
        cost: impl Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'a,
    ) -> Cost<'a> {
        let dimension = self.given()[0].dimension();
        self.with_block_cost(move |sources, targets, out| {
            let rows = out.chunks_exact_mut(targets.len() / dimension);
            for (x, row) in sources.chunks_exact(dimension).zip(rows) {
                let targets = targets.chunks_exact(dimension);
                row.iter_mut().zip(targets).for_each(|(entry, y)| *entry = cost(x, y));
            }
        })
    }

    /// Measures by your own function of many points at once. It gets some source points and some
    /// target points, each one after another, and writes a row of costs for each of the former.
    pub fn with_block_cost<'a>(
        self,
        costs: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'a,
    ) -> Cost<'a> {
        Blocks::between(self.given().clone(), Arc::new(costs))
    }
}

pub(crate) struct Blocks<'a> {
    /// The sources and the targets, as the function takes them.
    clouds: [Arc<Cloud>; 2],
    function: BlockFunction<'a>,
    /// Whether the rows are the targets.
    flipped: bool,
}

impl<'a> Blocks<'a> {
    pub fn between(clouds: [Arc<Cloud>; 2], function: BlockFunction<'a>) -> Cost<'a> {
        Cost::new(Self { clouds, function, flipped: false })
    }

    fn write(&self, rows: Range<usize>, columns: Range<usize>, out: &mut [f64]) {
        let [sources, targets] = &self.clouds;
        if !self.flipped {
            return (self.function)(sources.span(rows), targets.span(columns), out);
        }
        let (height, width, mut block) = (rows.len(), columns.len(), vec![0.0; out.len()]);
        (self.function)(sources.span(columns), targets.span(rows), &mut block);
        for (at, entry) in out.iter_mut().enumerate() {
            *entry = block[at % width * height + at / width];
        }
    }
}

impl CostKind for Blocks<'_> {
    fn shape(&self) -> (usize, usize) {
        let rows = usize::from(self.flipped);
        (self.clouds[rows].len(), self.clouds[1 - rows].len())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let mut entry = [0.0];
        self.write(row..row + 1, column..column + 1, &mut entry);
        entry[0]
    }

    fn transposed(&self) -> Cost<'_> {
        let (clouds, function) = (self.clouds.clone(), self.function.clone());
        Cost::new(Blocks { clouds, function, flipped: !self.flipped })
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        let columns = self.shape().1.max(1);
        let height = (BLOCK_ENTRIES / columns).max(1);
        for (first, out) in rows.step_by(height).zip(out.chunks_mut(height * columns)) {
            self.write(first..first + out.len() / columns, 0..columns, out);
        }
    }

    fn is_slow(&self) -> bool {
        true
    }

    fn geometry(&self) -> Option<Geometry<'_>> {
        let (clouds, rule) = (self.clouds.clone(), Rule::Function(self.function.clone()));
        (!self.flipped).then_some(Geometry { clouds, rule })
    }

    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        let own = |side: usize| {
            let cloud = &self.clouds[side ^ usize::from(self.flipped)];
            Blocks::between([cloud.clone(), cloud.clone()], self.function.clone())
        };
        Some([own(0), own(1)])
    }
}
