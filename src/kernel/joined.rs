//! The lattice in a team. Every member has all the points, and so plans the same product. Each then
//! spreads and gathers its share of the leaves, and the nodes' sums are reduced in between.

use std::ops::Range;

use super::form::{Form, time_by_entries, time_on_the_fly};
use super::lattice::{Product, suits};
use super::{Cost, Kernel, Marginals, RowMasses};
use crate::control::{MODEST, Seat};

/// With fewer pairs in all, the members work alone, and send fewer messages.
const JOIN_FROM: f64 = 3e7;

/// A team's cost, with all of its rows.
pub(super) struct Joined {
    cost: Cost<'static>,
    /// This member's rows there.
    rows: Range<usize>,
    seat: Seat,
}

impl Kernel<'_> {
    /// The whole team's cost, if it is large and has a lattice. All members call this together.
    fn joined(&self) -> Option<&Joined> {
        let comm = Some(self.cost.comm()).filter(|comm| !comm.is_serial())?;
        let join = || {
            let points =
                suits(&self.cost).filter(|_| self.cost.kind().factored(self.reg).is_none());
            let [pairs, unsuited] = comm.sum([self.cost.entries(), f64::from(points.is_none())]);
            let points = points.filter(|_| pairs >= JOIN_FROM && unsuited == 0.0)?;
            let (cost, rows, seat) = points.with_all_rows(comm);
            Some(Joined { cost, rows, seat })
        };
        self.joined.get_or_init(join).as_ref()
    }

    /// The rows' log sums, and their mean costs if there is room for those, if a team's lattice
    /// beats the `rival`. All members get the same answer to that.
    pub(super) fn joined_rows(
        &self,
        accuracy: f64,
        v: &[f64],
        rival: &dyn Fn(f64) -> f64,
        out: &mut [f64],
        mean_costs: Option<&mut [f64]>,
    ) -> bool {
        let Some(Joined { cost, rows, seat }) = self.joined() else { return false };
        let product = Product::plan(cost, self.reg, accuracy, v, rival);
        // The plans are the same, but one member may lack the memory.
        let Some(product) = self.cost.if_all_have(product) else { return false };
        let count = cost.shape().0;
        let mut all = vec![0.0; count * if mean_costs.is_some() { 2 } else { 1 }];
        let (logs, costs) = all.split_at_mut(count);
        product.run_shared(self.cost.comm(), *seat, logs, costs);
        self.cost.comm().sum_all(&mut all);
        out.copy_from_slice(&all[rows.clone()]);
        mean_costs.into_iter().for_each(|costs| costs.copy_from_slice(&all[count..][rows.clone()]));
        true
    }

    /// The log-domain product over all of a team's rows, with nothing checked or counted.
    pub(super) fn team_product(&self, accuracy: f64, transposed: bool, v: &[f64], out: &mut [f64]) {
        let done = match transposed {
            true => self.joined_columns(accuracy, v, out),
            false => self.joined_rows(accuracy, v, &time_on_the_fly, out, None),
        };
        if !done {
            self.log_product(accuracy, transposed, v, out);
            if transposed {
                self.cost.comm().log_sum(out);
            }
        }
    }

    fn joined_columns(&self, accuracy: f64, u: &[f64], out: &mut [f64]) -> bool {
        let Some(Joined { cost, rows, seat }) = self.joined() else { return false };
        let (comm, transposed) = (self.cost.comm(), cost.transposed());
        let u = comm.widen(u, rows.start, cost.shape().0);
        let product = Product::plan(&transposed, self.reg, accuracy, &u, &time_on_the_fly);
        let Some(product) = self.cost.if_all_have(product) else { return false };
        out.fill(0.0);
        product.run_shared(comm, *seat, out, &mut []);
        comm.sum_all(out);
        true
    }

    /// A whole team's pass on its lattice, unless that has lost to the entries at this `γ`.
    pub(super) fn joined_pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        out: &mut Marginals,
    ) -> bool {
        let (stage, accuracy) = (Some((self.reg, self.accuracy)), self.pass_accuracy());
        let Some(Joined { cost, seat, .. }) = self.joined().filter(|_| self.declined != stage)
        else {
            return false;
        };
        // The members' budgets may differ, so the choice rests on what each is sure to have.
        let (all, sure) = (cost.entries(), MODEST * seat.size as f64);
        let rival = |pairs| time_by_entries(all, pairs, accuracy, &|bytes| bytes <= sure) / 2.0;
        out.log_rows.resize(self.cost.shape().0, 0.0);
        if !self.joined_rows(accuracy, v, &rival, &mut out.log_rows, None) {
            self.declined = stage;
            return false;
        }
        self.form = Form::Lattice;
        let mut u = std::mem::take(&mut self.row_work);
        u.resize(out.log_rows.len(), 0.0);
        out.log_columns.resize(v.len(), 0.0);
        out.sum_columns(v, masses, &mut u, |u, out| self.team_product(accuracy, true, u, out));
        self.row_work = u;
        self.cost.comm().vote(self.cost.control());
        true
    }
}
