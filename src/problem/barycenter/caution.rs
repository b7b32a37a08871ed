//! How far each turn of debiasing may trust `G` to stay as it is: `θ`, for each cell.
//!
//! Over the whole barycenter `θ` falls with the error, and rises when that does. A light cell whose
//! mass the measures fix would still swing about its answer, and gets a `θ` of its own.

/// The least `θ`, over the error. More takes more rounds, and empties fewer cells by mistake.
const WARINESS: f64 = 0.1;
/// A cell has overshot if `ln d` moved this far and is now pulled back.
const JUMP: f64 = 1.0;
/// The share of a cell's own `θ` that is left after a round.
const MEMORY: f64 = 0.9;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// `ln d`, `ln G` and `½ ln(G/Kd)` in the last round.
    log_d: f64,
    log_g: f64,
    pull: f64,
    own: f64,
}

pub(super) struct Caution {
    pub shares: Vec<f64>,
    cells: Vec<Cell>,
    wariness: f64,
    last_error: f64,
}

impl Caution {
    pub fn new(cells: usize) -> Self {
        let (shares, cells) = (vec![0.0; cells], vec![Cell::default(); cells]);
        Self { shares, cells, wariness: WARINESS, last_error: f64::INFINITY }
    }

    /// Takes in a round's `error`, the `least` so far, and the logarithms of `d`, `√(G·Kd)` and `Kd`.
    pub fn learn(&mut self, error: f64, least: f64, [log_d, log_goal, log_blurred]: [&[f64]; 3]) {
        let factor = if error < self.last_error { 1.0 / 1.3 } else { 2.0 };
        self.wariness = (factor * self.wariness).max(WARINESS).min(0.5 / least);
        self.last_error = error;
        for (at, (cell, share)) in self.cells.iter_mut().zip(&mut self.shares).enumerate() {
            let (pull, moved) = (log_goal[at] - log_blurred[at], log_d[at] - cell.log_d);
            let (log_g, mut own) = (log_goal[at] + pull, MEMORY * cell.own);
            if pull * cell.pull < 0.0 && moved.abs() > JUMP {
                // The share of the move that G undid.
                own = own.max(((cell.log_g - log_g) / moved).min(1.0));
            }
            *cell = Cell { log_d: log_d[at], log_g, pull, own };
            *share = own.max(self.wariness * least);
        }
    }
}
