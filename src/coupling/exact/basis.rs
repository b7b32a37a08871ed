//! A vertex of the transport polytope as a spanning tree, and the pivot to a neighbouring one.
//!
//! The nodes are the rows, the columns and a root, from which each connected part of the plan hangs
//! by an arc with no flow. A row's potential is `fᵢ` and a column's is `−gⱼ`.
//!
//! The tree is strongly feasible (Cunningham, 1976): every arc with no flow points to the root. The
//! choice of the leaving arc keeps it so, and then no sequence of degenerate pivots can cycle.
//!
//! Most of a pivot's time goes into climbing the tree. So nodes are kept in slots, which are dealt out
//! afresh now and then in depth-first order, the largest subtree first. A climb then mostly steps from
//! one slot to the one before.

use super::Shipment;
use super::tour::{Crossings, Tour};

/// A reduced cost counts as negative beyond this share of its potentials.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;
const UNPLACED: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Node {
    /// A slot.
    parent: u32,
    /// Nodes in the subtree.
    size: u32,
    /// On the arc to the parent.
    flow: f64,
}

/// The way from the root down to a node.
#[derive(Clone, Copy, Default)]
struct Descent {
    /// The node's potential, in two parts.
    high: f64,
    low: f64,
    /// The largest potential on the way, in magnitude.
    largest: f64,
    depth: u32,
}

impl Descent {
    fn step(self, step: f64) -> Self {
        let (sum, lost) = two_sum(self.high, step);
        let (high, low) = two_sum(sum, lost + self.low);
        Self { high, low, largest: self.largest.max(high.abs()), depth: self.depth + 1 }
    }
}

pub(super) struct Basis {
    rows: usize,
    /// Each node's slot, and the node in each slot. The root is in the first.
    slots: Vec<u32>,
    numbers: Vec<u32>,
    /// These three go by slot.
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
        let numbers: Vec<u32> = (0..=root as u32).collect();
        let (slots, age, noise) = (numbers.clone(), 0, 0.0);
        let mut basis =
            Self { rows, slots, numbers, nodes, steps, crossings, tour, paths, age, noise };
        basis.refresh();
        basis
    }

    /// Deals out the slots and lays out the tour afresh, and sums each potential from the root with
    /// twice the digits.
    pub fn refresh(&mut self) {
        let (moves, count) = (self.depth_first(), self.nodes.len());
        let (mut nodes, mut steps, mut numbers) =
            (self.nodes.clone(), vec![0.0; count], vec![0; count]);
        for (old, &new) in moves.iter().enumerate() {
            let (node, number) = (self.nodes[old], self.numbers[old]);
            nodes[new as usize] = Node { parent: moves[node.parent as usize], ..node };
            (steps[new as usize], numbers[new as usize]) = (self.steps[old], number);
            self.slots[number as usize] = new;
        }

        self.tour.reset(count);
        self.crossings.clear();
        let (mut descents, mut noise) = (Vec::<Descent>::with_capacity(count), 0.0f64);
        for (((node, &step), &number), slot) in nodes.iter().zip(&steps).zip(&numbers).zip(0..) {
            let above = descents.get(node.parent as usize);
            let descent = above.map_or_else(Descent::default, |above| above.step(step));
            descents.push(descent);
            let Descent { high, largest, depth, .. } = descent;
            noise = noise.max(1e-29 * largest - f64::EPSILON * high.abs());
            let (down, mark) = (2 * slot - depth, count as u32 + slot);
            self.tour.place([number, mark], [down, down + 2 * node.size - 1], high);
            self.crossings.push([number, mark]);
        }
        (self.nodes, self.steps, self.numbers) = (nodes, steps, numbers);
        (self.age, self.noise) = (0, noise);
    }

    /// The slot that each slot's node is to move to.
    fn depth_first(&mut self) -> Vec<u32> {
        let (count, stack) = (self.nodes.len(), &mut self.paths[0]);
        // A subtree's slots are dealt from its end, but a child with most of them comes first.
        let (mut moves, mut ends) = (vec![UNPLACED; count], vec![count as u32; count]);
        moves[self.slots[count - 1] as usize] = 0;
        stack.clear();
        for mut slot in 0..count {
            while moves[slot] == UNPLACED {
                stack.push(slot as u32);
                slot = self.nodes[slot].parent as usize;
            }
            while let Some(child) = stack.pop() {
                let (child, size) = (child as usize, self.nodes[child as usize].size);
                let heavy = 2 * size > self.nodes[slot].size;
                ends[slot] -= if heavy { 0 } else { size };
                moves[child] = if heavy { moves[slot] + 1 } else { ends[slot] };
                (ends[child], slot) = (moves[child] + size, child);
            }
        }
        moves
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
        let arcs = self.nodes.iter().zip(&self.steps).zip(&self.numbers);
        let rows = self.rows as u32;
        let plan = arcs.filter(|((node, _), _)| node.flow > 0.0).map(|((node, &step), &child)| {
            let (parent, mass) = (self.numbers[node.parent as usize], node.flow);
            match child < rows {
                true => Shipment { row: child, column: parent - rows, mass, cost: step },
                false => Shipment { row: parent, column: child - rows, mass, cost: -step },
            }
        });
        plan.collect()
    }

    /// Brings in an arc of negative reduced cost, and sends as much as can go round its cycle.
    pub fn pivot(&mut self, row: usize, column: usize, cost: f64) {
        let reduced = cost - self.row_potential(row) - self.column_potential(column);
        let ends = [row as u32, (self.rows + column) as u32];
        let slots = ends.map(|node| self.slots[node as usize]);
        let apex = self.find_cycle(slots);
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
            (Node { parent: slots[1 - side], size: moved, flow: mass }, sign * cost);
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
        if apex == 0 {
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
