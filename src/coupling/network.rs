//! Maximum flow over the allowed pairs, by Dinic's method. It proves infeasibility, and routes
//! what rounding leaves over when a rank-one remainder would use forbidden pairs.

use crate::cost::{Cost, Scan};

const UNREACHED: u32 = u32::MAX;

pub(crate) struct Network {
    /// Each row's allowed columns.
    allowed: Vec<Vec<u32>>,
    /// Each column's inflow as `(row, mass)`. A row may appear more than once.
    pub inflow: Vec<Vec<(u32, f64)>>,
    /// What each row has yet to send, and each column to receive.
    pub supply: Vec<f64>,
    pub demand: Vec<f64>,
}

/// Calls `work` with each row's columns whose cost is at most `ceiling`.
fn map_allowed<T: Default + Send>(
    cost: &Cost<'_>,
    ceiling: f64,
    work: impl Fn(Vec<u32>) -> T + Sync,
) -> Vec<T> {
    let v = vec![0.0; cost.shape().1];
    Scan::whole(&v).map(cost, &mut [], |row| {
        let places = (0..row.costs.len() as u32).filter(|&at| row.costs[at as usize] <= ceiling);
        work(places.map(|at| row.column(at as usize) as u32).collect())
    })
}

/// The mass that no plan over pairs up to `ceiling` can move, or `None` if `stop` came first.
pub(crate) fn shortfall(
    cost: &Cost<'_>,
    source: &[f64],
    target: &[f64],
    ceiling: f64,
    stop: &dyn Fn() -> bool,
) -> Option<f64> {
    // By Hall's theorem, mass is stuck only if a wholly forbidden block's rows and columns weigh
    // more than 1 together. That cannot be if every row and every column can reach enough.
    let least_reach = |cost: &Cost<'_>, weights: &[f64]| {
        let reach = map_allowed(cost, ceiling, |columns| {
            columns.iter().map(|&at| weights[at as usize]).sum::<f64>()
        });
        reach.into_iter().fold(1.0, f64::min)
    };
    let reach = [least_reach(cost, target), least_reach(&cost.transposed(), source)];
    if reach.contains(&0.0) {
        return Some(f64::INFINITY);
    }
    if reach[0] + reach[1] >= 1.0 {
        return Some(0.0);
    }
    let mut network = Network::new(cost, ceiling, source.to_vec(), target.to_vec());
    network.route(stop).then(|| network.supply.iter().sum())
}

impl Network {
    pub fn new(cost: &Cost<'_>, ceiling: f64, supply: Vec<f64>, demand: Vec<f64>) -> Self {
        let allowed = map_allowed(cost, ceiling, |columns| columns);
        Self { allowed, inflow: vec![Vec::new(); demand.len()], supply, demand }
    }

    /// Moves as much of the supply as can be moved. Returns false if `stop` came first.
    pub fn route(&mut self, stop: &dyn Fn() -> bool) -> bool {
        while let Some(mut depths) = self.depths() {
            let mut next = [vec![0; self.supply.len()], vec![0; self.demand.len()]];
            for row in 0..self.supply.len() {
                while self.supply[row] > 0.0 && self.augment(row, &mut depths, &mut next) {}
                if row.is_multiple_of(64) && stop() {
                    return false;
                }
            }
        }
        true
    }

    /// The rows' and the columns' distances from a row with supply, if any demand can be reached.
    fn depths(&self) -> Option<[Vec<u32>; 2]> {
        let mut rows: Vec<u32> =
            self.supply.iter().map(|&left| if left > 0.0 { 0 } else { UNREACHED }).collect();
        let mut columns = vec![UNREACHED; self.demand.len()];
        let mut queue: std::collections::VecDeque<usize> =
            (0..rows.len()).filter(|&row| rows[row] == 0).collect();
        let mut reached = false;
        while let Some(row) = queue.pop_front() {
            for column in self.allowed[row].iter().map(|&column| column as usize) {
                if columns[column] != UNREACHED {
                    continue;
                }
                columns[column] = rows[row];
                reached |= self.demand[column] > 0.0;
                for &(sender, mass) in &self.inflow[column] {
                    if mass > 0.0 && rows[sender as usize] == UNREACHED {
                        rows[sender as usize] = rows[row] + 1;
                        queue.push_back(sender as usize);
                    }
                }
            }
        }
        reached.then_some([rows, columns])
    }

    /// Sends mass from `start` along one path that keeps going deeper. `next` holds the first edge
    /// of each row and column that may still lead somewhere.
    fn augment(
        &mut self,
        start: usize,
        [rows, columns]: &mut [Vec<u32>; 2],
        [next_column, next_sender]: &mut [Vec<usize>; 2],
    ) -> bool {
        let mut path = vec![start];
        let end = loop {
            let Some(&row) = path.last() else { return false };
            let Some(&column) = self.allowed[row].get(next_column[row]) else {
                rows[row] = UNREACHED;
                path.pop();
                continue;
            };
            let column = column as usize;
            let is_deeper = columns[column] == rows[row];
            if is_deeper && self.demand[column] > 0.0 {
                break column;
            }
            match self.inflow[column].get(next_sender[column]).filter(|_| is_deeper) {
                Some(&(sender, mass)) if mass > 0.0 && rows[sender as usize] == rows[row] + 1 => {
                    path.push(sender as usize)
                }
                Some(_) => next_sender[column] += 1,
                None => next_column[row] += 1,
            }
        };
        // Each row on the path sends more to its column, whose next sender then sends it less.
        let column_of = |row: usize| self.allowed[row][next_column[row]] as usize;
        let inner = &path[..path.len() - 1];
        let reversible =
            inner.iter().map(|&row| self.inflow[column_of(row)][next_sender[column_of(row)]].1);
        let mass = reversible.fold(self.supply[start].min(self.demand[end]), f64::min);
        for &row in inner {
            self.inflow[column_of(row)][next_sender[column_of(row)]].1 -= mass;
        }
        for &row in &path {
            match self.inflow[column_of(row)].last_mut() {
                Some(last) if last.0 as usize == row => last.1 += mass,
                _ => self.inflow[column_of(row)].push((row as u32, mass)),
            }
        }
        self.supply[start] -= mass;
        self.demand[end] -= mass;
        true
    }
}
