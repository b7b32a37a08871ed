//! One side of a team's problem against itself. The members gather that side's points as the
//! columns, and each takes some of them as its rows.

use std::ops::Range;
use std::sync::Arc;

use crate::control::Communicator;
use crate::cost::Cost;
use crate::cost::cloud::Cloud;
use crate::cost::geometry::{Geometry, Power, Rule};
use crate::entropic::Pair;
use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Mirror {
    /// This member's points, and all of the side's.
    clouds: [Arc<Cloud>; 2],
    power: Power,
    pub weights: Vec<f64>,
    /// Where this member's points lie among all.
    pub rows: Range<usize>,
}

impl Mirror {
    /// For the source and for the target. All members call this together.
    pub fn of(pair: &Pair<'_>) -> Result<[Self; 2]> {
        let needs = "among processes, it needs points or a grid with a built-in metric";
        let found = match pair.given.geometry() {
            Some(Geometry { clouds, rule: Rule::Power(power) }) => Ok((clouds, power)),
            _ => Err(Error::invalid("divergence", needs)),
        };
        let ([x, y], power) = pair.comm.all_ok(found)?;
        let (sources, rows, seat) = x.joined(pair.comm);
        let weights = pair.comm.widen(pair.source, rows.start, sources.len());
        let source = Self { clouds: [x, Arc::new(sources)], power, weights, rows };
        let rows = seat.part(y.len());
        let own = Arc::new(Cloud::new(y.span(rows.clone()).to_vec(), y.dimension()));
        Ok([source, Self { clouds: [own, y], power, weights: pair.target.to_vec(), rows }])
    }

    pub fn cost(&self) -> Result<Cost<'static>> {
        self.power.between(self.clouds.clone())
    }

    pub fn geometry(&self) -> Geometry<'static> {
        Geometry { clouds: self.clouds.clone(), rule: Rule::Power(self.power) }
    }

    /// Puts values on this member's rows and on all columns on the points that the member has on
    /// this `side` of the problem: its own source points, or the whole target.
    pub fn align(
        &self,
        side: usize,
        comm: Communicator<'_>,
        values: [Vec<f64>; 2],
    ) -> [Vec<f64>; 2] {
        let [rows, columns] = values;
        let width = columns.len() / self.weights.len();
        let own = width * self.rows.start..width * self.rows.end;
        match side {
            0 => [rows, columns[own].to_vec()],
            _ => [comm.widen(&rows, own.start, columns.len()), columns],
        }
    }
}

debug_fields!(Mirror, |it| rows: it.rows);
