//! How far each round of debiasing may trust `G` to stay as it is: `θ`, for each cell.
//!
//! Over the whole barycenter `θ` falls with the error, and rises when that does. A light cell whose
//! mass the measures fix would still swing about its answer, and gets a `θ` of its own.

/// The least `θ`, over the error. More takes more rounds, and empties fewer cells by mistake.
const LEAST_FACTOR: f64 = 0.1;
/// A cell has overshot if `ln d` moved this far and is now pulled back.
const JUMP: f64 = 1.0;
/// The share of a cell's own `θ` that is left after a round.
const MEMORY: f64 = 0.9;

#[derive(Clone, Copy, Default)]
struct Cell {
    /// `ln d`, `ln G` and `½ ln(G/Kd)` in the last round.
    log_d: f64,
    log_g: f64,
    step: f64,
    own: f64,
}

pub(super) struct Damping {
    pub shares: Vec<f64>,
    cells: Vec<Cell>,
    factor: f64,
    last_error: f64,
    least_error: f64,
}

impl Damping {
    pub fn new(cells: usize) -> Self {
        let (shares, cells) = (vec![0.0; cells], vec![Cell::default(); cells]);
        let [last_error, least_error] = [f64::INFINITY; 2];
        Self { shares, cells, factor: LEAST_FACTOR, last_error, least_error }
    }

    /// Takes in a round's `error`, and the logarithms of `d`, `√(G·Kd)` and `Kd`.
    pub fn update(&mut self, error: f64, [log_d, log_goal, log_blurred]: [&[f64]; 3]) {
        let least = self.least_error.min(error);
        let change = if error < self.last_error { 1.0 / 1.3 } else { 2.0 };
        self.factor = (change * self.factor).max(LEAST_FACTOR).min(0.5 / least);
        (self.last_error, self.least_error) = (error, least);
        for (at, (cell, share)) in self.cells.iter_mut().zip(&mut self.shares).enumerate() {
            let (step, moved) = (log_goal[at] - log_blurred[at], log_d[at] - cell.log_d);
            let (log_g, mut own) = (log_goal[at] + step, MEMORY * cell.own);
            if step * cell.step < 0.0 && moved.abs() > JUMP {
                // The share of the move that G undid.
                own = own.max(((cell.log_g - log_g) / moved).min(1.0));
            }
            *cell = Cell { log_d: log_d[at], log_g, step, own };
            *share = own.max(self.factor * least);
        }
    }
}
