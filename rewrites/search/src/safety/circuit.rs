//! A sequential and-inverter graph in which every latch starts at zero.

use std::ops::Not;

use rustc_hash::FxHashMap;

/// A node, perhaps negated, numbered as in AIGER.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lit(pub u32);

impl Lit {
    pub const FALSE: Lit = Lit(0);
    pub const TRUE: Lit = Lit(1);

    pub fn new(node: usize, value: bool) -> Lit {
        Lit((node as u32) << 1 | u32::from(!value))
    }

    pub fn node(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn is_positive(self) -> bool {
        self.0 & 1 == 0
    }

    /// This literal with its node replaced by that node's entry in `map`.
    pub fn through(self, map: &[Lit]) -> Lit {
        Lit(map[self.node()].0 ^ (self.0 & 1))
    }

    /// Its values in 64 runs, given those of the nodes.
    pub fn lanes(self, values: &[u64]) -> u64 {
        values[self.node()] ^ u64::from(self.0 & 1).wrapping_neg()
    }
}

impl Not for Lit {
    type Output = Lit;

    fn not(self) -> Lit {
        Lit(self.0 ^ 1)
    }
}

/// The bit of a wire that an input or a latch stands for. A latch that starts at one is stored `inverted`.
#[derive(Clone, Copy, Debug)]
pub struct BitSource {
    pub wire: u32,
    pub bit: u32,
    pub inverted: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Node {
    False,
    /// Without an origin, a bit of the result of an operator that has no circuit.
    Input(Option<BitSource>),
    /// With its next value.
    Latch(BitSource, Lit),
    /// Of two earlier nodes.
    And(Lit, Lit),
}

/// The inputs that are one in each cycle, by node.
pub type Trace = Vec<Vec<usize>>;

#[derive(Clone, Debug)]
pub struct Circuit {
    pub nodes: Vec<Node>,
    /// What must never be one.
    pub bad: Vec<Lit>,
    /// The latches whose values tell the states of a state machine apart, if any are known.
    pub control: Vec<Lit>,
}

/// Makes each gate once, and none that is plainly constant or one of its operands.
pub struct Builder {
    pub nodes: Vec<Node>,
    known: FxHashMap<(Lit, Lit), Lit>,
}

impl Default for Builder {
    fn default() -> Builder {
        Builder { nodes: vec![Node::False], known: FxHashMap::default() }
    }
}

impl Builder {
    pub fn add(&mut self, node: Node) -> Lit {
        self.nodes.push(node);
        Lit::new(self.nodes.len() - 1, true)
    }

    pub fn and(&mut self, a: Lit, b: Lit) -> Lit {
        match (a.min(b), a.max(b)) {
            (a, b) if a == Lit::FALSE || a == !b => Lit::FALSE,
            (a, b) if a == Lit::TRUE || a == b => b,
            (a, b) => *self.known.entry((a, b)).or_insert_with(|| {
                self.nodes.push(Node::And(a, b));
                Lit::new(self.nodes.len() - 1, true)
            }),
        }
    }
}

impl Circuit {
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| matches!(self.nodes[node], Node::Input(_)))
    }

    /// Each latch with its next value.
    pub fn latches(&self) -> impl Iterator<Item = (usize, Lit)> {
        self.nodes.iter().enumerate().filter_map(|(number, node)| match *node {
            Node::Latch(_, next) => Some((number, next)),
            _ => None,
        })
    }

    pub fn gates(&self) -> impl Iterator<Item = (usize, Lit, Lit)> {
        self.nodes.iter().enumerate().filter_map(|(number, node)| match *node {
            Node::And(a, b) => Some((number, a, b)),
            _ => None,
        })
    }

    pub fn origin(&self, node: usize) -> Option<BitSource> {
        match self.nodes[node] {
            Node::Input(origin) => origin,
            Node::Latch(origin, _) => Some(origin),
            Node::False | Node::And(..) => None,
        }
    }

    /// What a latch's literal will be one cycle on.
    pub fn next(&self, latch: Lit) -> Lit {
        match self.nodes[latch.node()] {
            Node::Latch(_, next) => Lit(next.0 ^ (latch.0 & 1)),
            Node::False => latch,
            other => unreachable!("{other:?} is no latch"),
        }
    }

    /// For each node, whether `roots` depend on it in this cycle or through earlier ones.
    pub fn cone(&self, roots: &[Lit]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        let mut pending = [roots, &[Lit::FALSE]].concat();
        while let Some(lit) = pending.pop() {
            if !std::mem::replace(&mut needed[lit.node()], true) {
                match self.nodes[lit.node()] {
                    Node::And(a, b) => pending.extend([a, b]),
                    Node::Latch(_, next) => pending.push(next),
                    Node::False | Node::Input(_) => {}
                }
            }
        }
        needed
    }

    /// The part that matters to `bad`, once each latch in `merges` is replaced by an earlier node.
    pub fn reduced(&self, merges: &[(usize, usize)]) -> Circuit {
        let merged = self.rebuilt(&merges.iter().copied().collect());
        if merges.is_empty() { merged } else { merged.rebuilt(&FxHashMap::default()) }
    }

    fn rebuilt(&self, merges: &FxHashMap<usize, usize>) -> Circuit {
        let mut roots = [&self.bad[..], &self.control].concat();
        roots.extend(merges.values().map(|&kept| Lit::new(kept, true)));
        let needed = self.cone(&roots);
        let (mut new, mut map) = (Builder::default(), vec![Lit::FALSE; self.nodes.len()]);
        for (number, &node) in self.nodes.iter().enumerate().skip(1).filter(|&(number, _)| needed[number]) {
            map[number] = match node {
                Node::And(a, b) => new.and(a.through(&map), b.through(&map)),
                _ => merges.get(&number).map_or_else(|| new.add(node), |&kept| map[kept]),
            };
        }
        for node in &mut new.nodes {
            if let Node::Latch(_, next) = node {
                *next = next.through(&map);
            }
        }
        let [bad, control] = [&self.bad, &self.control].map(|lits| lits.iter().map(|lit| lit.through(&map)).collect());
        Circuit { nodes: new.nodes, bad, control }
    }
}
