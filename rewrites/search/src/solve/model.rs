//! Values for the unknowns of terms, and what terms then evaluate to.

use iotsv_iots::term::{MAX_WIDTH, evaluate, mask};
use iotsv_iots::{Dag, Node, Op, Term, Width};
use rustc_hash::FxHashMap;

/// A moment at which the outside may have changed memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Epoch {
    Var(u32),
    /// `After(stream)` of this event number.
    After {
        stream: u32,
        event: u128,
    },
}

/// An array whose contents are unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Memory {
    Var(u32),
    Space { space: u32, epoch: Epoch },
}

/// Something that a model gives a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Leaf {
    Var {
        id: u32,
        width: Width,
    },
    /// `Input(stream)` of this event number.
    Input {
        stream: u32,
        event: u128,
        width: Width,
    },
    /// One byte.
    Cell {
        memory: Memory,
        address: u64,
    },
    /// A `Global`, `Local` or `Function`.
    Address {
        of: Op,
        width: Width,
    },
}

impl Leaf {
    /// The leaf that a node is, given its first operand's value. Reads are not leaves: their cells are.
    pub(super) fn of(node: &Node, operand: impl FnOnce() -> u128) -> Option<Leaf> {
        match node.op {
            Op::Var(id) => Some(Leaf::Var { id, width: node.width }),
            Op::Input(stream) => Some(Leaf::Input { stream, event: operand(), width: node.width }),
            Op::Global(_) | Op::Local(_) | Op::Function(_) => Some(Leaf::Address { of: node.op, width: node.width }),
            _ => None,
        }
    }
}

/// Some bytes of a memory, in aligned words: each with its value, and a mask of the bits that are fixed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Cells(FxHashMap<u64, (u64, u64)>);

impl Cells {
    fn get(&self, address: u64) -> Option<u128> {
        let (&(word, fixed), shift) = (self.0.get(&(address / 8))?, 8 * (address % 8));
        (fixed >> shift & 1 == 1).then_some(u128::from(word >> shift & 0xff))
    }

    /// The value of a range, after `fill` has supplied the bytes that are not fixed, or with `anew` all of them.
    fn fix(&mut self, address: u64, bytes: u32, anew: bool, mut fill: impl FnMut() -> u128) -> u128 {
        let (mut value, mut done, mut filling) = (0, 0, None);
        while done < bytes {
            let at = address + u64::from(done);
            let (count, shift) = ((8 - (at % 8) as u32).min(bytes - done), 8 * (at % 8));
            let ((word, fixed), wanted) = (self.0.entry(at / 8).or_default(), (mask(8 * count) as u64) << shift);
            let missing = if anew { wanted } else { wanted & !*fixed };
            if missing != 0 {
                let supplied = ((*filling.get_or_insert_with(&mut fill) >> (8 * done)) as u64) << shift;
                (*word, *fixed) = (*word & !missing | supplied & missing, *fixed | missing);
            }
            value |= u128::from((*word & wanted) >> shift) << (8 * done);
            done += count;
        }
        value
    }
}

/// Values for some leaves. All others are zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model {
    scalars: FxHashMap<Leaf, u128>,
    memories: FxHashMap<Memory, Cells>,
}

impl Model {
    /// The value of a bit-vector term.
    pub fn value(&self, dag: &Dag, term: Term) -> u128 {
        self.values(dag, &[term])[0]
    }

    /// The values of several terms, at the cost of their common cone.
    pub fn values(&self, dag: &Dag, terms: &[Term]) -> Vec<u128> {
        let mut evaluation = Evaluation::default();
        terms.iter().map(|&term| evaluation.value(dag, term, &mut &*self)).collect()
    }

    /// The leaves that it fixes, in order.
    pub fn leaves(&self) -> Vec<(Leaf, u128)> {
        let mut leaves: Vec<(Leaf, u128)> = self.scalars.iter().map(|(&leaf, &value)| (leaf, value)).collect();
        for (&memory, cells) in &self.memories {
            let addresses = cells.0.keys().flat_map(|&word| 8 * word..=8 * word + 7);
            leaves.extend(addresses.filter_map(|address| Some((Leaf::Cell { memory, address }, cells.get(address)?))));
        }
        leaves.sort_unstable();
        leaves
    }

    pub fn get(&self, leaf: Leaf) -> Option<u128> {
        match leaf {
            Leaf::Cell { memory, address } => self.memories.get(&memory)?.get(address),
            _ => self.scalars.get(&leaf).copied(),
        }
    }

    pub fn set(&mut self, leaf: Leaf, value: u128) {
        match leaf {
            Leaf::Cell { memory, address } => self.write(memory, address, 1, value),
            _ => _ = self.scalars.insert(leaf, value),
        }
    }

    pub(super) fn write(&mut self, memory: Memory, address: u64, bytes: u32, value: u128) {
        self.memories.entry(memory).or_default().fix(address, bytes, true, || value);
    }

    /// The value of a leaf that is no cell, which `fill` supplies if it is not fixed yet.
    pub(super) fn scalar_or(&mut self, leaf: Leaf, fill: impl FnOnce() -> u128) -> u128 {
        *self.scalars.entry(leaf).or_insert_with(fill)
    }

    /// The value of some cells, of which `fill` supplies those that are not fixed yet.
    pub(super) fn cells_or(&mut self, memory: Memory, address: u64, bytes: u32, fill: impl FnMut() -> u128) -> u128 {
        self.memories.entry(memory).or_default().fix(address, bytes, false, fill)
    }
}

/// Where an evaluation gets its leaves.
pub(super) trait Leaves {
    fn scalar(&mut self, reader: Term, leaf: Leaf) -> u128;
    fn cells(&mut self, reader: Term, memory: Memory, address: u64, bytes: u32) -> u128;
}

impl Leaves for &Model {
    fn scalar(&mut self, _: Term, leaf: Leaf) -> u128 {
        self.get(leaf).unwrap_or(0)
    }

    fn cells(&mut self, _: Term, memory: Memory, address: u64, bytes: u32) -> u128 {
        let Some(cells) = self.memories.get(&memory) else { return 0 };
        let byte = |at: u32| cells.get(address + u64::from(at)).unwrap_or(0);
        (0..bytes).fold(0, |value, at| value | byte(at) << (8 * at))
    }
}

/// Where a read finds its bytes.
pub(super) enum Origin {
    /// In a stored value, from this byte on.
    Stored(Term, u32),
    Splat(Term),
    Table(u32, u64),
    Cells(Memory, u64),
}

/// Terms with values, in which reads can be followed.
pub(super) trait Valued {
    fn node(&self, term: Term) -> &Node;
    fn value(&self, term: Term) -> u128;

    /// Where `bytes` bytes of a read are, from its byte `first` on. `None` if they are in several places.
    fn origin(&self, read: &Node, first: u32, bytes: u32) -> Option<Origin> {
        let (wrap, bytes) = (mask(self.node(read.arg(1)).width), u128::from(bytes));
        let (mut array, mut address) = (read.arg(0), (self.value(read.arg(1)) + u128::from(first)) & wrap);
        loop {
            let node = self.node(array);
            let operand = |position| self.value(node.arg(position));
            let within = |start: u128, length: u128| {
                let distance = address.wrapping_sub(start) & wrap;
                let outside = length == 0 || (distance >= length && distance + bytes - 1 <= wrap);
                if distance + bytes <= length { Some(Some(distance)) } else { outside.then_some(None) }
            };
            let unwrapped = (address + bytes - 1 <= wrap).then_some(address as u64);
            array = match node.op {
                Op::Ite => node.arg(if operand(0) == 1 { 1 } else { 2 }),
                Op::Store => match within(operand(1), (self.node(node.arg(2)).width / 8).into())? {
                    Some(distance) => return Some(Origin::Stored(node.arg(2), distance as u32)),
                    None => node.arg(0),
                },
                Op::Patch => node.arg(within(operand(2), operand(3))?.is_some().into()),
                Op::Shift => {
                    address = (address + operand(1)) & wrap;
                    node.arg(0)
                }
                Op::Splat => return Some(Origin::Splat(node.arg(0))),
                Op::Table(id) => return Some(Origin::Table(id, unwrapped?)),
                Op::Var(id) => return Some(Origin::Cells(Memory::Var(id), unwrapped?)),
                Op::Space(space) => {
                    return Some(Origin::Cells(Memory::Space { space, epoch: self.epoch(node.arg(0)) }, unwrapped?));
                }
                op => unreachable!("{op:?} is no array"),
            };
        }
    }

    fn epoch(&self, mut term: Term) -> Epoch {
        loop {
            let node = self.node(term);
            match node.op {
                Op::Ite => term = node.arg(if self.value(node.arg(0)) == 1 { 1 } else { 2 }),
                Op::After(stream) => return Epoch::After { stream, event: self.value(node.arg(0)) },
                Op::Var(id) => return Epoch::Var(id),
                op => unreachable!("{op:?} is no epoch"),
            }
        }
    }

    /// The value of a bit-vector node whose operands have theirs. `dag` holds its tables.
    fn compute(&self, dag: &Dag, term: Term, leaves: &mut impl Leaves) -> u128 {
        let node = self.node(term);
        if let Some(leaf) = Leaf::of(node, || self.value(node.arg(0))) {
            return leaves.scalar(term, leaf);
        }
        if node.op != Op::Select {
            let values = [0, 1, 2].map(|at| node.args().get(at).map_or(0, |&operand| self.value(operand)));
            let first_width = node.args().first().map_or(node.width, |&first| self.node(first).width);
            return evaluate(node.op, node.width, first_width, &values);
        }
        let mut fetch = |first: u32, bytes: u32| {
            let joined = |byte: &dyn Fn(u32) -> u128| (0..bytes).fold(0, |value, at| value | byte(at) << (8 * at));
            Some(match self.origin(node, first, bytes)? {
                Origin::Stored(value, from) => self.value(value) >> (8 * from) & mask(8 * bytes),
                Origin::Splat(byte) => joined(&|_| self.value(byte)),
                Origin::Table(id, address) => {
                    let rest = usize::try_from(address).ok().and_then(|start| dag.table(id).get(start..));
                    joined(&|at| rest.and_then(|rest| rest.get(at as usize)).map_or(0, |&byte| byte.into()))
                }
                Origin::Cells(memory, address) => leaves.cells(term, memory, address, bytes),
            })
        };
        fetch(0, node.width / 8)
            .unwrap_or_else(|| (0..node.width / 8).fold(0, |value, at| value | fetch(at, 1).unwrap_or(0) << (8 * at)))
    }
}

/// The values found so far.
#[derive(Default)]
pub(super) struct Evaluation {
    pub values: FxHashMap<Term, u128>,
}

pub(super) struct View<'a>(pub &'a Dag, pub &'a Evaluation);

impl Valued for View<'_> {
    fn node(&self, term: Term) -> &Node {
        &self.0[term]
    }

    fn value(&self, term: Term) -> u128 {
        self.1.values[&term]
    }
}

impl Evaluation {
    pub fn value(&mut self, dag: &Dag, root: Term, leaves: &mut impl Leaves) -> u128 {
        if let Some(&known) = self.values.get(&root) {
            return known;
        }
        let mut pending = vec![root];
        while let Some(&term) = pending.last() {
            if self.values.contains_key(&term) {
                pending.pop();
            } else if let Some(&missing) = dag[term].args().iter().find(|arg| !self.values.contains_key(arg)) {
                pending.push(missing);
            } else {
                let is_bits = dag[term].width <= MAX_WIDTH;
                let value = if is_bits { View(dag, self).compute(dag, term, leaves) } else { 0 };
                self.values.insert(term, value);
            }
        }
        self.values[&root]
    }
}
