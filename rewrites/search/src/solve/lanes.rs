//! Evaluates the cone of a sequent under several models at once.

use fastrand::Rng;
use iotsv_iots::term::{MAX_WIDTH, float, mask};
use iotsv_iots::{Dag, Node, Op, Term};
use rustc_hash::FxHashMap;

use super::model::{Leaf, Leaves, Memory, Model, Valued};

pub(super) const LANES: usize = 16;
/// How many terms a comparison's constant is carried through, toward the leaves.
const THRESHOLD_REACH: usize = 12;
pub(super) type Column = [u64; LANES];

/// How a term is used, which decides what values are worth trying for a leaf.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Number,
    Pointer,
    Float,
}

/// The cone's terms are numbered anew from zero, in their old order.
pub(super) struct Lanes {
    pub originals: Vec<Term>,
    pub numbers: FxHashMap<Term, Term>,
    pub nodes: Vec<Node>,
    pub low: Vec<Column>,
    /// The upper halves of the terms that are wider than 64 bits.
    pub high: FxHashMap<Term, Column>,
    pub models: Vec<Model>,
    /// For leaves that assumptions constrain: values that satisfied them.
    pub pools: FxHashMap<Term, Vec<u128>>,
    pub rng: Rng,
    roles: Vec<Role>,
    constants: Vec<u128>,
    /// The constants that each term is compared with, or nearly.
    thresholds: FxHashMap<Term, Vec<u128>>,
}

pub(super) struct Lane<'a>(pub &'a Lanes, pub usize);

impl Valued for Lane<'_> {
    fn node(&self, term: Term) -> &Node {
        &self.0.nodes[term.index()]
    }

    fn value(&self, term: Term) -> u128 {
        self.0.value(term, self.1)
    }
}

/// Fixes the leaves that one term reads, where the lane's model has not yet.
struct Drawing<'a> {
    lanes: &'a Lanes,
    lane: usize,
    model: &'a mut Model,
    rng: &'a mut Rng,
}

impl Leaves for Drawing<'_> {
    fn scalar(&mut self, reader: Term, leaf: Leaf) -> u128 {
        self.model.scalar_or(leaf, || self.lanes.draw(reader, self.lane, self.rng))
    }

    fn cells(&mut self, reader: Term, memory: Memory, address: u64, bytes: u32) -> u128 {
        self.model.cells_or(memory, address, bytes, || self.lanes.draw(reader, self.lane, self.rng))
    }
}

impl Lanes {
    pub fn new(dag: &Dag, roots: impl IntoIterator<Item = Term>) -> Lanes {
        let (mut pending, mut numbers): (Vec<Term>, _) = (roots.into_iter().collect(), FxHashMap::default());
        let mut originals = Vec::new();
        while let Some(term) = pending.pop() {
            if numbers.insert(term, term).is_none() {
                originals.push(term);
                pending.extend(dag[term].args());
            }
        }
        originals.sort_unstable();
        let mut nodes = Vec::with_capacity(originals.len());
        for (number, &term) in (0..).zip(&originals) {
            numbers.insert(term, Term(number));
            let (node, mut operands) = (dag[term], [Term::FALSE; 4]);
            operands.iter_mut().zip(node.args()).for_each(|(operand, arg)| *operand = numbers[arg]);
            nodes.push(Node::new(node.op, node.width, &operands[..node.op.arity()]));
        }
        Lanes {
            originals,
            numbers,
            low: vec![[0; LANES]; nodes.len()],
            high: FxHashMap::default(),
            models: vec![Model::default(); LANES],
            pools: FxHashMap::default(),
            rng: Rng::with_seed(0x1075),
            roles: roles(&nodes),
            thresholds: thresholds(&nodes),
            constants: nodes.iter().filter_map(Node::value).chain([0]).collect(),
            nodes,
        }
    }

    pub fn value(&self, term: Term, lane: usize) -> u128 {
        let width = self.nodes[term.index()].width;
        let high = if (65..=MAX_WIDTH).contains(&width) { self.high[&term][lane] } else { 0 };
        u128::from(high) << 64 | u128::from(self.low[term.index()][lane])
    }

    /// The lanes in which a condition holds, as bits.
    pub fn holds(&self, condition: Term) -> u32 {
        self.low[condition.index()].iter().rev().fold(0, |lanes, &value| lanes << 1 | value as u32)
    }

    /// A value to try for `term`. The lower lanes keep to small numbers, which seldom overflow.
    pub fn draw(&self, term: Term, lane: usize, rng: &mut Rng) -> u128 {
        let width = self.nodes[term.index()].width;
        if let Some(pool) = self.pools.get(&term).filter(|pool| pool.len() == 2 || rng.bool()) {
            return pool[rng.usize(..pool.len())];
        }
        if let Some(thresholds) =
            self.thresholds.get(&term).filter(|_| self.roles[term.index()] != Role::Pointer && rng.bool())
        {
            let beside = [0, 0, 0, 0, 1, -1][rng.usize(..6)];
            return thresholds[rng.usize(..thresholds.len())].wrapping_add_signed(beside) & mask(width);
        }
        let kinds = [2, 4, 8, 12][lane * 4 / LANES];
        let value = match (self.roles[term.index()], rng.u32(..kinds)) {
            _ if width == 1 => rng.u128(..2),
            (Role::Pointer, _) => rng.u128(..) >> (129 - width) & !0xfff,
            (Role::Float, kind @ (..4 | 7..10)) if matches!(width, 32 | 64 | 80) => {
                let special = [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1.0, -1.0, 0.5];
                let ordinary = (rng.f64() - 0.4) * 10f64.powi(rng.i32(0..=kind as i32));
                float::from_f64(if kind == 7 { special[rng.usize(..8)] } else { ordinary }, width)
            }
            (_, 0) => rng.u128(..2),
            (_, 1) => rng.u128(..8),
            (_, 2) => rng.i128(-200..300) as u128,
            (_, 3 | 4) => self.constants[rng.usize(..self.constants.len())].wrapping_add_signed(rng.i128(-1..=1)),
            (_, 5) => (rng.i128(..) >> (128 - rng.u32(1..=width))) as u128,
            (_, 6) => (1u128 << (width - 1)).wrapping_mul(rng.u128(..2)).wrapping_add_signed(rng.i128(-2..2)),
            _ => rng.u128(..),
        };
        value & mask(width)
    }

    /// Evaluates every term. A model is extended by the leaves that it lacks.
    pub fn run(&mut self, dag: &Dag) {
        let (mut models, mut rng) = (std::mem::take(&mut self.models), self.rng.fork());
        for number in 0..self.nodes.len() {
            let (term, node) = (Term(number as u32), self.nodes[number]);
            if node.width > MAX_WIDTH {
                continue;
            }
            if let Some(column) = self.narrow(&node) {
                self.low[number] = column;
                continue;
            }
            let values: [u128; LANES] = std::array::from_fn(|lane| {
                let mut leaves = Drawing { lanes: self, lane, model: &mut models[lane], rng: &mut rng };
                Lane(self, lane).compute(dag, term, &mut leaves)
            });
            self.low[number] = values.map(|value| value as u64);
            if node.width > 64 {
                self.high.insert(term, values.map(|value| (value >> 64) as u64));
            }
        }
        self.models = models;
    }

    /// The common operators on up to 64 bits, a column at a time.
    fn narrow(&self, node: &Node) -> Option<Column> {
        fn each(a: &Column, b: &Column, ones: u64, operator: impl Fn(u64, u64) -> u64) -> Option<Column> {
            let mut result = [0; LANES];
            for lane in 0..LANES {
                result[lane] = operator(a[lane], b[lane]) & ones;
            }
            Some(result)
        }
        let first = node.args().first().map_or(node.width, |first| self.nodes[first.index()].width);
        if node.width > 64 || first > 64 {
            return None;
        }
        let [a, b, c] = [0, 1, 2].map(|at| &self.low[node.arg(at).index()]);
        let (ones, signed) = (mask(node.width) as u64, |value: u64| (value << (64 - first)) as i64 >> (64 - first));
        let real = |bits: u64| if first == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) };
        // Rounding a sum, product or quotient to binary64 first does not change its binary32 value.
        let rounded = |value: f64| match first {
            _ if value.is_nan() => float::nan(first) as u64,
            32 => (value as f32).to_bits().into(),
            _ => value.to_bits(),
        };
        match node.op {
            Op::Const(value) => Some([value.get() as u64; LANES]),
            Op::Not => each(a, a, ones, |a, _| !a),
            Op::And => each(a, b, ones, |a, b| a & b),
            Op::Or => each(a, b, ones, |a, b| a | b),
            Op::Xor => each(a, b, ones, |a, b| a ^ b),
            Op::Add | Op::Advance => each(a, b, ones, u64::wrapping_add),
            Op::Mul => each(a, b, ones, u64::wrapping_mul),
            Op::Eq => each(a, b, ones, |a, b| (a == b).into()),
            Op::Ult => each(a, b, ones, |a, b| (a < b).into()),
            Op::Slt => each(a, b, ones, |a, b| (signed(a) < signed(b)).into()),
            Op::Ite => Some(std::array::from_fn(|lane| if a[lane] == 1 { b[lane] } else { c[lane] })),
            Op::Extract(low) => each(a, a, ones, |a, _| a >> low),
            Op::Concat => each(a, b, ones, |a, b| a << (node.width - first) | b),
            Op::SExt => each(a, a, ones, |a, _| signed(a) as u64),
            Op::Tag(_) => Some(*a),
            Op::FAdd => each(a, b, ones, |a, b| rounded(real(a) + real(b))),
            Op::FMul => each(a, b, ones, |a, b| rounded(real(a) * real(b))),
            Op::FDiv => each(a, b, ones, |a, b| rounded(real(a) / real(b))),
            Op::FEq => each(a, b, ones, |a, b| (real(a) == real(b)).into()),
            Op::FLt => each(a, b, ones, |a, b| (real(a) < real(b)).into()),
            _ => None,
        }
    }
}

fn roles(nodes: &[Node]) -> Vec<Role> {
    use Op::*;
    let mut roles = vec![Role::Number; nodes.len()];
    for (number, node) in nodes.iter().enumerate().rev() {
        let (operands, role) = match (node.op, roles[number]) {
            (Select | Store, _) => (&node.args()[1..2], Role::Pointer),
            (FAdd | FMul | FDiv | FSqrt | FFma | FEq | FLt | FConvert | FToInt | FRound(_) | Math(_), _) => {
                (node.args(), Role::Float)
            }
            (Ite, role) => (&node.args()[1..], role),
            (Add | Advance | Tag(_), Role::Pointer) => (node.args(), Role::Pointer),
            (Extract(_) | Concat, Role::Float) => (node.args(), Role::Float),
            _ => continue,
        };
        for operand in operands.iter().filter(|_| role != Role::Number) {
            roles[operand.index()] = role;
        }
    }
    roles
}

fn thresholds(nodes: &[Node]) -> FxHashMap<Term, Vec<u128>> {
    let mut thresholds: FxHashMap<Term, Vec<u128>> = FxHashMap::default();
    for node in nodes.iter().filter(|node| matches!(node.op, Op::Eq | Op::Ult | Op::Slt | Op::FEq | Op::FLt)) {
        let constant = |at: usize| nodes[node.arg(at).index()].value().map(|value| (node.arg(1 - at), value));
        let mut pending: Vec<(Term, u128)> = constant(1).or(constant(0)).into_iter().collect();
        for _ in 0..THRESHOLD_REACH {
            let Some((term, value)) = pending.pop() else { break };
            let node = &nodes[term.index()];
            match (node.op, nodes[node.arg(1).index()].value()) {
                (Op::Add, Some(offset)) => pending.push((node.arg(0), value.wrapping_sub(offset))),
                (Op::Extract(low), _) => pending.push((node.arg(0), value << low)),
                (Op::SExt, _) => pending.push((node.arg(0), value)),
                (Op::Concat, None) => pending.push((node.arg(1), value)),
                (Op::Ite, _) => pending.extend([(node.arg(1), value), (node.arg(2), value)]),
                (Op::Var(_) | Op::Input(_) | Op::Select, _) => thresholds.entry(term).or_default().push(value),
                _ => {}
            }
        }
    }
    thresholds
}
