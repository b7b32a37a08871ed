//! Plain implementations that share no code with the library.

use slalom::Metric;

pub fn log_sum_exp(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = terms.clone().fold(f64::MIN, f64::max);
    top + terms.map(|term| (term - top).exp()).sum::<f64>().ln()
}

/// `p·ln(p/q) − p + q`, from `ln q`.
pub fn kl(p: f64, log_q: f64) -> f64 {
    if p == 0.0 { log_q.exp() } else { p * (p.ln() - log_q) - p + log_q.exp() }
}

pub fn metric(metric: Metric, x: &[f64], y: &[f64]) -> f64 {
    let gaps = x.iter().zip(y).map(|(x, y)| (x - y).abs());
    match metric {
        Metric::SqEuclidean => gaps.map(|gap| gap * gap).sum(),
        Metric::Euclidean => gaps.map(|gap| gap * gap).sum::<f64>().sqrt(),
        Metric::Cityblock => gaps.sum(),
        _ => {
            // Lagrange's identity gives sin², which keeps its digits at small angles.
            let lengths = super::dot(x, x) * super::dot(y, y);
            let pairs = (0..x.len()).flat_map(|i| (0..i).map(move |j| x[i] * y[j] - x[j] * y[i]));
            let cosine = super::dot(x, y) / lengths.sqrt();
            let sine_squared = pairs.map(|area| area * area).sum::<f64>() / lengths;
            if cosine > 0.9 { sine_squared / (1.0 + cosine) } else { 1.0 - cosine }
        }
    }
}

/// The costs between two clouds, row by row.
pub fn distances(by: Metric, x: &[f64], y: &[f64], dimension: usize) -> Vec<f64> {
    x.chunks(dimension).flat_map(|x| y.chunks(dimension).map(move |y| metric(by, x, y))).collect()
}

/// The positions of a grid's cells, one after another.
pub fn cells(shape: &[usize]) -> Vec<f64> {
    let step = 1.0 / (shape.iter().max().unwrap() - 1).max(1) as f64;
    indices(shape).concat().into_iter().map(|index| index as f64 * step).collect()
}

/// Every entry's index in a tensor, with the last axis fastest.
pub fn indices(shape: &[usize]) -> Vec<Vec<usize>> {
    shape.iter().fold(vec![Vec::new()], |heads, &side| {
        heads.iter().flat_map(|head| (0..side).map(move |at| [head, &[at][..]].concat())).collect()
    })
}

/// A tensor's sums over all axes but each one.
pub fn marginals(tensor: &[f64], shape: &[usize]) -> Vec<Vec<f64>> {
    let mut sums: Vec<Vec<f64>> = shape.iter().map(|&side| vec![0.0; side]).collect();
    for (mut place, mass) in tensor.iter().enumerate() {
        for (sums, side) in sums.iter_mut().zip(shape).rev() {
            sums[place % side] += mass;
            place /= side;
        }
    }
    sums
}

/// Sinkhorn's iteration in the log domain, run to a fixed point. Returns the plan.
pub fn sinkhorn(a: &[f64], b: &[f64], cost: &[f64], reg: f64, penalties: [f64; 2]) -> Vec<f64> {
    let (mut f, mut g, width) = (vec![0.0; a.len()], vec![0.0; b.len()], b.len());
    let factors = penalties.map(|penalty| -1.0 / (1.0 + reg / penalty));
    for _ in 0..200_000 {
        let before = g.clone();
        for (i, f) in f.iter_mut().enumerate() {
            let terms = (0..width).map(|j| b[j].ln() + g[j] - cost[i * width + j] / reg);
            *f = factors[0] * log_sum_exp(terms);
        }
        for (j, g) in g.iter_mut().enumerate() {
            let terms = (0..a.len()).map(|i| a[i].ln() + f[i] - cost[i * width + j] / reg);
            *g = factors[1] * log_sum_exp(terms);
        }
        if super::distance(&before, &g) < 1e-13 * width as f64 {
            let entry = |(at, cost): (usize, &f64)| {
                let (i, j) = (at / width, at % width);
                a[i] * b[j] * (f[i] + g[j] - cost / reg).exp()
            };
            return cost.iter().enumerate().map(entry).collect();
        }
    }
    panic!("the reference did not converge");
}

/// The regularised objective of a plan, from its definition.
pub fn objective(plan: &[f64], sides: &[&[f64]], cost: &[f64], reg: f64, penalties: &[f64]) -> f64 {
    let shape: Vec<usize> = sides.iter().map(|side| side.len()).collect();
    let priors = sides.iter().fold(vec![0.0], |logs, side| {
        logs.iter().flat_map(|log| side.iter().map(move |weight| log + weight.ln())).collect()
    });
    let entropy: f64 = plan.iter().zip(priors).map(|(&mass, prior)| kl(mass, prior)).sum();
    let mut total = super::dot(plan, cost) + reg * entropy;
    for ((sums, side), penalty) in marginals(plan, &shape).iter().zip(sides).zip(penalties) {
        if penalty.is_finite() {
            total += penalty * sums.iter().zip(*side).map(|(&p, q)| kl(p, q.ln())).sum::<f64>();
        }
    }
    total
}

/// The least cost of moving whole units of mass, by successive shortest paths over the pairs that
/// cost less than 1e29. `None` if they cannot all be moved.
pub fn least_cost(supply: &[u32], demand: &[u32], cost: &[f64]) -> Option<f64> {
    let (mut supply, mut demand, width) = (supply.to_vec(), demand.to_vec(), demand.len());
    let allowed: Vec<usize> = (0..cost.len()).filter(|&at| cost[at] < 1e29).collect();
    let noise = 1e-14 * allowed.iter().map(|&at| cost[at].abs()).fold(0.0, f64::max);
    let mut flow = vec![0u32; cost.len()];
    while supply.iter().any(|&left| left > 0) {
        // Each row's and column's distance, and the pair by which it was reached.
        let start = |&left: &u32| (if left > 0 { 0.0 } else { f64::INFINITY }, None);
        let mut rows: Vec<(f64, Option<usize>)> = supply.iter().map(start).collect();
        let mut columns = vec![(f64::INFINITY, 0); width];
        for &at in allowed.iter().cycle().take(allowed.len() * (supply.len() + width)) {
            let (row, column) = (&mut rows[at / width], &mut columns[at % width]);
            if row.0 + cost[at] < column.0 - noise {
                *column = (row.0 + cost[at], at);
            } else if flow[at] > 0 && column.0 - cost[at] < row.0 - noise {
                *row = (column.0 - cost[at], Some(at));
            }
        }
        let open = (0..width).filter(|&j| demand[j] > 0 && columns[j].0.is_finite());
        let mut column = open.min_by(|&j, &k| columns[j].0.total_cmp(&columns[k].0))?;
        demand[column] -= 1;
        loop {
            let at = columns[column].1;
            flow[at] += 1;
            let Some(back) = rows[at / width].1 else {
                supply[at / width] -= 1;
                break;
            };
            flow[back] -= 1;
            column = back % width;
        }
    }
    Some(allowed.iter().map(|&at| f64::from(flow[at]) * cost[at]).sum())
}
