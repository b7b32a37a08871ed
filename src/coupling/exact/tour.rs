//! The potentials of a spanning tree, kept so that a whole subtree's can be shifted quickly.
//!
//! A pivot adds one number to the potential of every node in a subtree, which is a stretch of the
//! tree's Euler tour. The tour is a ring of about `√N` segments, each with an offset of its own. So a
//! pivot cuts and joins a few segments and visits at most half of them, and not `N/2` nodes.

/// The two elements of the tour that an arc is crossed just before: downwards, then upwards.
pub(super) type Crossings = [u32; 2];

/// The elements at `order[start..end]`.
#[derive(Clone, Copy)]
struct Segment {
    start: u32,
    end: u32,
    previous: u32,
}

/// Element `v` below the number of nodes is the node `v`. The others only mark crossings.
#[derive(Default)]
pub(super) struct Tour {
    order: Vec<u32>,
    position: Vec<u32>,
    segment_of: Vec<u32>,
    segments: Vec<Segment>,
    next: Vec<u32>,
    offsets: Vec<f64>,
    /// The nodes' potentials when the tour was laid out.
    base: Vec<f64>,
    /// The segments were then `2^shift` long.
    shift: u32,
}

impl Tour {
    /// Makes room for a tree with this many nodes, in equal segments with no offsets. Every node is
    /// then to be [placed](Self::place).
    pub fn reset(&mut self, nodes: usize) {
        let (length, shift) = (2 * nodes as u32, nodes.ilog2() / 2);
        for list in [&mut self.order, &mut self.position, &mut self.segment_of] {
            list.resize(2 * nodes, 0);
        }
        self.base.resize(nodes, 0.0);
        self.shift = shift;
        let count = length.div_ceil(1 << shift);
        self.segments.clear();
        self.segments.extend((0..count).map(|at| Segment {
            start: at << shift,
            end: length.min((at + 1) << shift),
            previous: (at + count - 1) % count,
        }));
        self.next.clear();
        self.next.extend((1..count).chain([0]));
        self.offsets.clear();
        self.offsets.resize(count as usize, 0.0);
    }

    /// Puts a node, and the mark that follows its subtree, at these positions.
    #[inline(always)]
    pub fn place(&mut self, elements: [u32; 2], positions: [u32; 2], potential: f64) {
        for (element, at) in elements.into_iter().zip(positions) {
            self.order[at as usize] = element;
            self.position[element as usize] = at;
            self.segment_of[element as usize] = at >> self.shift;
        }
        self.base[elements[0] as usize] = potential;
    }

    #[inline(always)]
    pub fn potential(&self, node: usize) -> f64 {
        self.base[node] + self.offsets[self.segment_of[node] as usize]
    }

    /// Cuts off the subtree below the arc with these `crossings`, and hangs its node `inner` from
    /// `outer`. Its potentials rise by `shift` against the others, which are the ones to move unless it
    /// is `small`. Returns the crossings of the new arc.
    pub fn rehang(
        &mut self,
        crossings: Crossings,
        [inner, outer]: [u32; 2],
        shift: f64,
        small: bool,
    ) -> Crossings {
        let [down, up] = crossings.map(|element| self.position[element as usize]);
        let [inner_end, outer_end] = [inner, outer].map(|node| self.position[node as usize] + 1);
        [down, up, inner_end, outer_end].into_iter().for_each(|at| self.cut_before(at));
        let [first, after, inner, outer] =
            [crossings[0], crossings[1], inner, outer].map(|at| self.segment_of[at as usize]);

        let (mut at, end, shift) =
            if small { (first, after, shift) } else { (after, first, -shift) };
        while at != end {
            self.offsets[at as usize] += shift;
            at = self.next[at as usize];
        }

        let [before, last] = [first, after].map(|at| self.segments[at as usize].previous);
        self.link(before, after);
        self.link(last, first);
        let [inner_next, outer_next] = [inner, outer].map(|at| self.next[at as usize]);
        [self.mark_between(outer, inner_next), self.mark_between(inner, outer_next)]
    }

    fn link(&mut self, from: u32, to: u32) {
        self.next[from as usize] = to;
        self.segments[to as usize].previous = from;
    }

    /// Puts a new segment between two others, and returns its number.
    fn insert(&mut self, [previous, next]: [u32; 2], start: u32, end: u32, offset: f64) -> u32 {
        let new = self.segments.len() as u32;
        self.segments.push(Segment { start, end, previous });
        self.next.push(next);
        self.offsets.push(offset);
        self.next[previous as usize] = new;
        self.segments[next as usize].previous = new;
        new
    }

    /// Joins two segments through a new element, and returns it.
    fn mark_between(&mut self, previous: u32, next: u32) -> u32 {
        let element = self.order.len() as u32;
        let segment = self.insert([previous, next], element, element + 1, 0.0);
        self.order.push(element);
        self.position.push(element);
        self.segment_of.push(segment);
        element
    }

    /// Makes a segment begin at this position. The shorter part gets the new number.
    fn cut_before(&mut self, at: u32) {
        let Some(&element) = self.order.get(at as usize) else { return };
        let old = self.segment_of[element as usize];
        let (Segment { start, end, previous }, next) =
            (self.segments[old as usize], self.next[old as usize]);
        if at == start {
            return;
        }
        let (neighbours, start, end) = if at - start < end - at {
            self.segments[old as usize].start = at;
            ([previous, old], start, at)
        } else {
            self.segments[old as usize].end = at;
            ([old, next], at, end)
        };
        let new = self.insert(neighbours, start, end, self.offsets[old as usize]);
        for &element in &self.order[start as usize..end as usize] {
            self.segment_of[element as usize] = new;
        }
    }
}
