//! Nodes in the order of their part in recent conflicts.

const ABSENT: u32 = u32::MAX;

pub struct Heap {
    activity: Vec<f32>,
    increment: f32,
    /// A binary heap, the most active first.
    nodes: Vec<u32>,
    positions: Vec<u32>,
}

impl Heap {
    pub fn new(count: usize) -> Heap {
        Heap { activity: vec![0.0; count], increment: 1.0, nodes: Vec::new(), positions: vec![ABSENT; count] }
    }

    /// Empties the heap and keeps the activities.
    pub fn clear(&mut self) {
        self.nodes.drain(..).for_each(|node| self.positions[node as usize] = ABSENT);
    }

    pub fn insert(&mut self, node: usize) {
        if self.positions[node] == ABSENT {
            self.nodes.push(node as u32);
            self.raise(self.nodes.len() - 1, node as u32);
        }
    }

    pub fn pop(&mut self) -> Option<usize> {
        let (top, last) = (*self.nodes.first()?, self.nodes.pop()?);
        self.positions[top as usize] = ABSENT;
        if top != last {
            let mut at = 0;
            loop {
                let children = 2 * at + 1..self.nodes.len().min(2 * at + 3);
                let best = children.reduce(|a, b| if self.before(self.nodes[b], self.nodes[a]) { b } else { a });
                let Some(child) = best.filter(|&child| self.before(self.nodes[child], last)) else { break };
                self.put(at, self.nodes[child]);
                at = child;
            }
            self.put(at, last);
        }
        Some(top as usize)
    }

    pub fn bump(&mut self, node: usize) {
        self.activity[node] += self.increment;
        if self.positions[node] != ABSENT {
            self.raise(self.positions[node] as usize, node as u32);
        }
    }

    /// Makes later bumps count for more.
    pub fn decay(&mut self) {
        self.increment *= 1.05;
        if self.increment > 1e30 {
            self.activity
                .iter_mut()
                .for_each(|activity| *activity = if *activity < 1.0 { 0.0 } else { *activity * 1e-30 });
            self.increment *= 1e-30;
        }
    }

    fn before(&self, a: u32, b: u32) -> bool {
        self.activity[a as usize] > self.activity[b as usize]
    }

    fn put(&mut self, at: usize, node: u32) {
        self.nodes[at] = node;
        self.positions[node as usize] = at as u32;
    }

    fn raise(&mut self, mut at: usize, node: u32) {
        while at > 0 && self.before(node, self.nodes[(at - 1) / 2]) {
            self.put(at, self.nodes[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        self.put(at, node);
    }
}
