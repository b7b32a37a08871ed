//! The textbook simplex method on a dense tableau, with Bland's rule.

const ZERO: f64 = 1e-9;

/// The least cost of moving `mass` within the limits `a` and `b`, over the pairs of finite cost.
/// `None` if they cannot carry it.
pub fn least_cost(a: &[f64], b: &[f64], mass: f64, cost: &[f64]) -> Option<f64> {
    let pairs: Vec<usize> = (0..cost.len()).filter(|&at| cost[at].is_finite()).collect();
    let limits: Vec<f64> = a.iter().chain(b).copied().chain([mass]).collect();
    // After the pairs come a slack for each limit, the last of which is artificial, and the right side.
    let (height, artificial) = (limits.len(), pairs.len() + limits.len() - 1);
    let mut table = vec![vec![0.0; artificial + 2]; height];
    for (column, at) in pairs.iter().enumerate() {
        for row in [at / b.len(), a.len() + at % b.len(), height - 1] {
            table[row][column] = 1.0;
        }
    }
    for (row, limit) in limits.into_iter().enumerate() {
        (table[row][pairs.len() + row], table[row][artificial + 1]) = (1.0, limit);
    }
    let mut prices: Vec<f64> = pairs.iter().map(|&at| cost[at]).collect();
    let penalty = 1.0 + 2.0 * prices.iter().map(|price| price.abs()).sum::<f64>();
    prices.resize(artificial, 0.0);
    prices.push(penalty);

    let mut basis: Vec<usize> = (pairs.len()..=artificial).collect();
    loop {
        let basic = |column: usize| {
            (0..height).map(|row| prices[basis[row]] * table[row][column]).sum::<f64>()
        };
        let Some(entering) =
            (0..=artificial).find(|&column| prices[column] - basic(column) < -ZERO)
        else {
            let stuck = (0..height)
                .any(|row| basis[row] == artificial && table[row][artificial + 1] > ZERO);
            return (!stuck).then(|| basic(artificial + 1));
        };
        let ratio = |row: usize| (table[row][artificial + 1] / table[row][entering], basis[row]);
        let blocking = (0..height).filter(|&row| table[row][entering] > ZERO);
        let leaving =
            blocking.min_by(|&one, &other| ratio(one).partial_cmp(&ratio(other)).unwrap()).unwrap();
        let pivot: Vec<f64> = table[leaving].iter().map(|x| x / table[leaving][entering]).collect();
        for row in &mut table {
            let factor = row[entering];
            row.iter_mut().zip(&pivot).for_each(|(x, pivot)| *x -= factor * pivot);
        }
        (table[leaving], basis[leaving]) = (pivot, entering);
    }
}
