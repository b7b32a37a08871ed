//! A vertex of the transport polytope as a spanning tree, and the pivot to a neighbouring one.
//!
//! The nodes are the rows, the columns and a root, from which each connected part of the plan hangs
//! by an arc with no flow. A row's potential is `fᵢ` and a column's is `−gⱼ`.
//!
//! The tree is strongly feasible (Cunningham, 1976): every arc with no flow points to the root. The
//! choice of the leaving arc keeps it so, and then no sequence of degenerate pivots can cycle.

use super::Shipment;
use super::tour::{Crossings, Tour};

/// A reduced cost counts as negative beyond this share of its potentials.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;
const UNPLACED: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Node {
    parent: u32,
    /// Nodes in the subtree.
    size: u32,
    /// On the arc to the parent.
    flow: f64,
}

pub(super) struct Basis {
    rows: usize,
    nodes: Vec<Node>,
    /// Each node's potential less its parent's: the arc's cost, negated below a row.
    steps: Vec<f64>,
    crossings: Vec<Crossings>,
    tour: Tour,
    /// From the entering arc's row and from its column, up to but without the node where they meet.
    paths: [Vec<u32>; 2],
    /// Pivots since the potentials were last computed from the costs.
    age: usize,
    /// A bound on the error that a potential has beyond its own last digit.
    noise: f64,
}

impl Basis {
    /// The tree of a `plan` that has no cycle. Each part's central node gets its potential from
    /// `guess`, which takes the node's number.
    pub fn new(shape: (usize, usize), plan: &[Shipment], guess: impl Fn(usize) -> f64) -> Self {
        let (rows, root) = (shape.0, shape.0 + shape.1);
        let ends = |arc: &Shipment| [arc.row as usize, rows + arc.column as usize];
        // A leaf's one arc is the exclusive or of all that it still has.
        let (mut degrees, mut arcs) = (vec![0u32; root], vec![0; root]);
        for (at, arc) in plan.iter().enumerate().filter(|(_, arc)| arc.mass > 0.0) {
            for node in ends(arc) {
                degrees[node] += 1;
                arcs[node] ^= at;
            }
        }
        let mut nodes = vec![Node { parent: root as u32, size: 1, flow: 0.0 }; root + 1];
        let mut steps: Vec<f64> = (0..root).map(guess).chain([0.0]).collect();
        // Columns go first, so that of a lone pair it is the row that hangs from the root.
        let mut leaves: Vec<usize> = (0..root).rev().filter(|&node| degrees[node] == 1).collect();
        let mut done = 0;
        while let Some(&leaf) = leaves.get(done) {
            done += 1;
            if degrees[leaf] == 0 {
                continue;
            }
            let arc = &plan[arcs[leaf]];
            let parent = ends(arc)[usize::from(leaf < rows)];
            nodes[leaf] = Node { parent: parent as u32, flow: arc.mass, ..nodes[leaf] };
            steps[leaf] = if leaf < rows { arc.cost } else { -arc.cost };
            nodes[parent].size += nodes[leaf].size;
            arcs[parent] ^= arcs[leaf];
            (degrees[leaf], degrees[parent]) = (0, degrees[parent] - 1);
            if degrees[parent] == 1 {
                leaves.push(parent);
            }
        }
        debug_assert!(degrees.iter().all(|&degree| degree == 0), "the plan has a cycle");
        nodes[root].size += root as u32;
        let (tour, paths, crossings) = Default::default();
        let mut basis = Self { rows, nodes, steps, crossings, tour, paths, age: 0, noise: 0.0 };
        basis.refresh();
        basis
    }

    /// Lays the tour out afresh, and sums each potential from the root with twice the digits.
    pub fn refresh(&mut self) {
        let count = self.nodes.len();
        let (mut position, mut free) = (vec![UNPLACED; 2 * count], vec![1; count]);
        (position[count - 1], position[2 * count - 1]) = (0, 2 * count as u32 - 1);
        let (high, mut low, mut largest) = (&mut self.tour.base, vec![0.0; count], 0.0f64);
        high.resize(count, 0.0);
        let stack = &mut self.paths[0];
        stack.clear();
        for mut node in 0..count {
            while position[node] == UNPLACED {
                stack.push(node as u32);
                node = self.nodes[node].parent as usize;
            }
            while let Some(child) = stack.pop() {
                let (parent, child) = (node, child as usize);
                position[child] = free[parent];
                free[child] = free[parent] + 1;
                free[parent] += 2 * self.nodes[child].size;
                position[count + child] = free[parent] - 1;
                let (sum, lost) = two_sum(high[parent], self.steps[child]);
                (high[child], low[child]) = two_sum(sum, lost + low[parent]);
                largest = largest.max(sum.abs());
                node = child;
            }
        }
        self.crossings.clear();
        self.crossings.extend((0..count as u32).map(|node| [node, count as u32 + node]));
        self.tour.lay_out(&position, count.ilog2() / 2);
        (self.age, self.noise) = (0, 1e-29 * largest);
    }

    pub fn age(&self) -> usize {
        self.age
    }

    /// Whether the reduced cost of a pair with these potentials is negative beyond rounding.
    #[inline(always)]
    pub fn improves(&self, reduced: f64, f: f64, g: f64) -> bool {
        reduced < -ROUNDING * (f.abs() + g.abs()) - self.noise
    }

    /// `fᵢ`
    #[inline(always)]
    pub fn row_potential(&self, row: usize) -> f64 {
        self.tour.potential(row)
    }

    /// `gⱼ`
    #[inline(always)]
    pub fn column_potential(&self, column: usize) -> f64 {
        -self.tour.potential(self.rows + column)
    }

    /// The arcs that carry mass.
    pub fn plan(&self) -> Vec<Shipment> {
        let used = self.nodes.iter().zip(&self.steps).zip(0..).filter(|arc| arc.0.0.flow > 0.0);
        let rows = self.rows as u32;
        used.map(|((&Node { parent, flow: mass, .. }, &step), node)| match node < rows {
            true => Shipment { row: node, column: parent - rows, mass, cost: step },
            false => Shipment { row: parent, column: node - rows, mass, cost: -step },
        })
        .collect()
    }

    /// Brings in an arc of negative reduced cost, and sends as much as can go round its cycle.
    pub fn pivot(&mut self, row: usize, column: usize, cost: f64) {
        let reduced = cost - self.row_potential(row) - self.column_potential(column);
        let ends = [row as u32, (self.rows + column) as u32];
        let apex = self.find_cycle(ends);
        let (side, place, mass) = self.leaving_arc(apex);
        let Self { nodes, steps, crossings, paths, .. } = self;
        let leaving = paths[side][place] as usize;
        let moved = nodes[leaving].size;
        for (path, growth) in [(side, moved.wrapping_neg()), (1 - side, moved)] {
            // Along each path the arcs lose and gain in turn.
            let mut change = -mass;
            for &node in &paths[path] {
                let node = &mut nodes[node as usize];
                (node.flow, node.size) = (node.flow + change, node.size.wrapping_add(growth));
                change = -change;
            }
        }

        let sign = if side == 0 { 1.0 } else { -1.0 };
        let (joint, small) = ([ends[side], ends[1 - side]], 2 * (moved as usize) < nodes.len());
        let mut crossing = self.tour.rehang(crossings[leaving], joint, sign * reduced, small);
        // The arcs from the entering one up to the leaving one turn round.
        let (mut node, mut step) =
            (Node { parent: joint[1], size: moved, flow: mass }, sign * cost);
        for &at in &paths[side][..=place] {
            let old = std::mem::replace(&mut nodes[at as usize], node);
            node = Node { parent: at, size: old.size.wrapping_neg(), flow: old.flow };
            step = -std::mem::replace(&mut steps[at as usize], step);
            let [down, up] = std::mem::replace(&mut crossings[at as usize], crossing);
            crossing = [up, down];
        }
        self.age += 1;
        self.noise -= 4.0 * f64::EPSILON * reduced;
    }

    /// Climbs from both ends until they meet, and returns where.
    fn find_cycle(&mut self, [mut left, mut right]: [u32; 2]) -> usize {
        let Self { nodes, paths: [left_path, right_path], .. } = self;
        left_path.clear();
        right_path.clear();
        while left != right {
            // A node with the smaller subtree cannot be above the other.
            if nodes[left as usize].size < nodes[right as usize].size {
                left_path.push(left);
                left = nodes[left as usize].parent;
            } else {
                right_path.push(right);
                right = nodes[right as usize].parent;
            }
        }
        left as usize
    }

    /// The path and the place of the arc that empties first, and its flow. Among equals it is the
    /// last one met on going round from the apex in the direction of the entering arc.
    fn leaving_arc(&self, apex: usize) -> (usize, usize, f64) {
        let losing = |side: usize| {
            let flows = self.paths[side].iter().map(|&node| self.nodes[node as usize].flow);
            flows.enumerate().step_by(2)
        };
        let mut leaving = (0, 0, f64::INFINITY);
        for (place, flow) in losing(0) {
            if flow < leaving.2 {
                leaving = (0, place, flow);
            }
        }
        if apex + 1 == self.nodes.len() {
            // No mass can pass through the root.
            return if leaving.2 == 0.0 { leaving } else { (0, self.paths[0].len() - 1, 0.0) };
        }
        for (place, flow) in losing(1) {
            if flow <= leaving.2 {
                leaving = (1, place, flow);
            }
        }
        leaving
    }
}

/// The rounded sum, and what the rounding lost.
pub(super) fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}
