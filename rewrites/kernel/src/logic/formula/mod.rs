//! Formulas over the unbounded integers, with quantifiers and a memory of bytes: the logic of contracts.
//!
//! A formula holds if it does for every value of its variables within their ranges, every content of its memories,
//! every placing of its objects in which no two overlap, and every choice of what [`Function`] leaves open.
//!
//! Soundness: a node's range holds its value whenever its operands' ranges hold theirs, and each constructor gives a
//! node with the value that its name says. Nodes need not be in any normal form for that. Operands are ordered by a
//! hash of their structure, so the search and the checker build the same formulas whatever else they have built.

mod argument;
mod arithmetic;
mod condition;
mod encode;
mod interval;
mod lemma;
mod memory;
mod quantify;

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

use iotsv_iots::contract::Word;
use iotsv_iots::{Op, Width};
use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};

pub use argument::{Argument, Sequent};
pub use encode::{Bits, Encoder};
pub use interval::{Interval, logarithm, power};
pub use lemma::Lemma;
pub use memory::Region;

/// The highest power of two that is ever written out.
const MAX_EXPONENT: u32 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Expr(pub u32);

impl Expr {
    pub const TRUE: Expr = Expr(0);
    pub const FALSE: Expr = Expr(1);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Sort {
    Integer,
    Condition,
    Memory,
}

/// A constant plus multiples of other nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sum {
    pub constant: BigInt,
    pub parts: Vec<(Expr, BigInt)>,
}

/// For a divisor of zero or a negative count, the result is any within the range that it otherwise has.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    Product,
    /// Toward zero, like `Remainder`.
    Quotient,
    Remainder,
    And,
    Or,
    Xor,
    /// Of two.
    Power,
    ShiftRight,
    /// Of a value, at a position.
    Bit,
    /// An operation on floats of the second width, as their bits.
    Float(Op, Width, Width),
    /// What may be done with the byte at an address: nothing, read, or write too.
    Access,
    /// One that only axioms define.
    Logic(u32, Interval),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    Sum(Sum),
    Variable(u32, Interval),
    /// The address of an object of this size.
    Object(u32, u64, Interval),
    /// The variable of a quantifier with so many around it.
    Bound(u32, Sort, Interval),
    /// A value for which a closed `Forall` fails, if there is one.
    Witness(Expr),
    /// By a positive constant, like `Modulo`.
    Floor(Expr, BigInt),
    Modulo(Expr, BigInt),
    /// Between integers, or between memories.
    Choice(Expr, Expr, Expr),
    Apply(Function, Vec<Expr>),
    /// Little-endian.
    Read {
        memory: Expr,
        address: Expr,
        bytes: u32,
        signed: bool,
    },

    True,
    Not(Expr),
    All(Vec<Expr>),
    AtMost(Expr, BigInt),
    Equals(Expr, BigInt),
    /// A `Bound`, and what holds for each value in its range.
    Forall(Expr, Expr),

    Memory(u32),
    /// One byte at every address.
    Splat(Expr),
    Store {
        memory: Expr,
        address: Expr,
        bytes: u32,
        value: Expr,
    },
    /// Within the region it holds what `inner` does `shift` bytes further on.
    Patch {
        outer: Expr,
        inner: Expr,
        region: Region,
        shift: Expr,
    },
}

impl Node {
    /// The same node on other operands.
    pub fn map(&self, mut new: impl FnMut(Expr) -> Expr) -> Node {
        let mut node = self.clone();
        let operands: Vec<&mut Expr> = match &mut node {
            Node::Variable(..) | Node::Object(..) | Node::Bound(..) | Node::True | Node::Memory(_) => Vec::new(),
            Node::Sum(sum) => sum.parts.iter_mut().map(|part| &mut part.0).collect(),
            Node::Witness(one) | Node::Floor(one, _) | Node::Modulo(one, _) | Node::Not(one) => vec![one],
            Node::AtMost(one, _) | Node::Equals(one, _) | Node::Splat(one) => vec![one],
            Node::Choice(condition, then, otherwise) => vec![condition, then, otherwise],
            Node::Apply(_, all) | Node::All(all) => all.iter_mut().collect(),
            Node::Read { memory, address, .. } => vec![memory, address],
            Node::Forall(bound, body) => vec![bound, body],
            Node::Store { memory, address, value, .. } => vec![memory, address, value],
            Node::Patch { outer, inner, region, shift } => {
                vec![outer, inner, &mut region.start, &mut region.end, shift]
            }
        };
        operands.into_iter().for_each(|operand| *operand = new(*operand));
        node
    }
}

/// A node, with what follows from its structure.
#[derive(Debug)]
pub struct Entry {
    pub node: Node,
    pub operands: Vec<Expr>,
    pub sort: Sort,
    pub range: Interval,
    /// The `Bound`s in it that no `Forall` in it binds.
    pub free: Vec<Expr>,
    hash: u64,
}

/// Builds formulas, each only once.
#[derive(Default)]
pub struct Formulas {
    entries: RefCell<Vec<Rc<Entry>>>,
    known: RefCell<FxHashMap<Node, Expr>>,
    reads: RefCell<FxHashMap<Node, Expr>>,
    /// For a concrete run: what memories hold, which is zero at any address that is not listed.
    contents: RefCell<FxHashMap<Expr, FxHashMap<BigInt, u8>>>,
    /// Whether closed quantifiers over few values are written out.
    expands: bool,
}

impl Formulas {
    pub fn new(expands: bool) -> Formulas {
        let formulas = Formulas { expands, ..Formulas::default() };
        formulas.intern(Node::True);
        formulas.intern(Node::Not(Expr::TRUE));
        formulas
    }

    pub fn size(&self) -> usize {
        self.entries.borrow().len()
    }

    pub fn get(&self, expr: Expr) -> Rc<Entry> {
        self.entries.borrow()[expr.0 as usize].clone()
    }

    pub fn is_closed(&self, expr: Expr) -> bool {
        self.get(expr).free.is_empty()
    }

    /// The only value that an integer can have.
    pub fn value(&self, expr: Expr) -> Option<BigInt> {
        self.get(expr).range.value().cloned()
    }

    /// The roots and all below them, operands first.
    pub fn cone(&self, roots: impl IntoIterator<Item = Expr>) -> Vec<Expr> {
        let (mut pending, mut seen): (Vec<Expr>, _) = (roots.into_iter().collect(), rustc_hash::FxHashSet::default());
        while let Some(expr) = pending.pop() {
            if seen.insert(expr) {
                pending.extend(&self.get(expr).operands);
            }
        }
        let mut cone: Vec<Expr> = seen.into_iter().collect();
        cone.sort_unstable();
        cone
    }

    fn rank(&self, expr: Expr) -> (u64, Expr) {
        (self.entries.borrow()[expr.0 as usize].hash, expr)
    }

    pub(crate) fn intern(&self, node: Node) -> Expr {
        if let Some(&known) = self.known.borrow().get(&node) {
            return known;
        }
        let mut operands = Vec::new();
        let shape = node.map(|operand| {
            operands.push(operand);
            Expr::TRUE
        });
        let mix = |hash: u64, next: u64| (hash.rotate_left(23) ^ next).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = operands.iter().fold(FxBuildHasher.hash_one(&shape), |hash, &it| mix(hash, self.rank(it).0));
        let (expr, mut free) = (Expr(self.size() as u32), Vec::new());
        operands.iter().for_each(|&operand| free.extend(&self.get(operand).free));
        free.sort_unstable();
        free.dedup();
        match node {
            Node::Bound(..) => free.push(expr),
            Node::Forall(bound, _) => free.retain(|&other| other != bound),
            _ => {}
        }
        let (sort, range) = (self.sort_of(&node), self.range_of(&node));
        self.known.borrow_mut().insert(node.clone(), expr);
        self.entries.borrow_mut().push(Rc::new(Entry { node, operands, sort, range, free, hash }));
        expr
    }

    /// A constant in place of a node that can have only one value.
    fn folded(&self, node: Node) -> Expr {
        let expr = self.intern(node);
        self.value(expr).map_or(expr, |value| self.number(value))
    }

    fn sort_of(&self, node: &Node) -> Sort {
        match *node {
            Node::Bound(_, sort, _) => sort,
            Node::Witness(all) => self.get(self.get(all).operands[0]).sort,
            Node::Choice(_, then, _) => self.get(then).sort,
            Node::True | Node::Not(_) | Node::All(_) | Node::AtMost(..) | Node::Equals(..) => Sort::Condition,
            Node::Forall(..) => Sort::Condition,
            Node::Memory(_) | Node::Splat(_) | Node::Store { .. } | Node::Patch { .. } => Sort::Memory,
            _ => Sort::Integer,
        }
    }

    fn range_of(&self, node: &Node) -> Interval {
        let range = |expr: Expr| self.get(expr).range.clone();
        match node {
            Node::Sum(sum) => self.range_of_sum(sum),
            Node::Variable(_, own) | Node::Object(_, _, own) | Node::Bound(_, _, own) => own.clone(),
            Node::Witness(all) => range(self.get(*all).operands[0]),
            Node::Floor(value, divisor) => range(*value).floor(divisor),
            Node::Modulo(value, modulus) if range(*value).is_natural() => {
                Interval::new(0, modulus - 1).meet(&range(*value).toward_zero())
            }
            Node::Modulo(_, modulus) => Interval::new(0, modulus - 1),
            Node::Choice(_, then, otherwise) => range(*then).hull(&range(*otherwise)),
            Node::Apply(function, arguments) => {
                function.range(&arguments.iter().copied().map(range).collect::<Vec<_>>())
            }
            &Node::Read { bytes, signed, .. } => Interval::of(Word { width: 8 * bytes, signed }),
            _ => Interval::default(),
        }
    }

    fn range_of_sum(&self, sum: &Sum) -> Interval {
        let start = Interval::new(sum.constant.clone(), sum.constant.clone());
        sum.parts.iter().fold(start, |range, (part, factor)| range.plus(&self.get(*part).range.scaled(factor)))
    }

    /// A node that a proof names, as it stands. It may bring in no variable, object or memory of its own.
    fn adopt(&self, node: Node, operands: &[Expr]) -> Option<Expr> {
        let sorts: Vec<Sort> = operands.iter().map(|&operand| self.get(operand).sort).collect();
        let all = |sort| sorts.iter().all(|&own| own == sort);
        let starts =
            |first: &[Sort]| sorts.starts_with(first) && sorts[first.len()..].iter().all(|&it| it == Sort::Integer);
        let is_fine = match &node {
            Node::Variable(..) | Node::Object(..) | Node::Memory(_) => self.known.borrow().contains_key(&node),
            Node::Bound(_, sort, range) => {
                *sort == Sort::Integer && !range.is_empty() || *sort == Sort::Memory && *range == Interval::default()
            }
            Node::Witness(of) => matches!(self.get(*of).node, Node::Forall(..)) && self.is_closed(*of),
            Node::Sum(_) | Node::AtMost(..) | Node::Equals(..) | Node::Splat(_) => all(Sort::Integer),
            Node::Floor(_, by) | Node::Modulo(_, by) => all(Sort::Integer) && by.is_positive(),
            Node::Choice(..) => sorts[0] == Sort::Condition && sorts[1] == sorts[2] && sorts[1] != Sort::Condition,
            Node::Apply(Function::Logic(_, range), _) => !range.is_empty() && !sorts.contains(&Sort::Condition),
            Node::Apply(function, _) => all(Sort::Integer) && function.takes(sorts.len()),
            Node::Read { bytes, .. } | Node::Store { bytes, .. } => starts(&[Sort::Memory]) && (1..=17).contains(bytes),
            Node::True | Node::Not(_) | Node::All(_) => all(Sort::Condition),
            Node::Forall(bound, _) => matches!(self.get(*bound).node, Node::Bound(..)) && sorts[1] == Sort::Condition,
            Node::Patch { region, .. } => starts(&[Sort::Memory; 2]) && region.is_sound(),
        };
        is_fine.then(|| self.intern(node))
    }
}

impl Function {
    fn takes(&self, count: usize) -> bool {
        match *self {
            Function::Product => count >= 2,
            Function::Power | Function::Access => count == 1,
            Function::Float(op, width, from) => count <= 3 && op.folds() && op.admits(width, &[from; 3][..count]),
            _ => count == 2,
        }
    }

    pub(super) fn range(&self, of: &[Interval]) -> Interval {
        let exponent = |end: &Option<BigInt>| end.as_ref()?.to_u32().filter(|&it| it <= MAX_EXPONENT).map(power);
        match self {
            Function::Product => of[1..].iter().fold(of[0].clone(), |range, factor| range.times(factor)),
            Function::Quotient if of[0].is_natural() && of[1].is_natural() => of[0].toward_zero(),
            Function::Quotient => of[0].mirrored(),
            Function::Remainder | Function::ShiftRight => of[0].toward_zero(),
            Function::And => of[0].bitwise(&of[1], true),
            Function::Or | Function::Xor => of[0].bitwise(&of[1], false),
            Function::Power => {
                let high = exponent(&of[0].high).filter(|_| of[0].is_natural());
                Interval { low: exponent(&of[0].low).or(Some(1.into())), high }
            }
            Function::Bit => Interval::new(0, 1),
            &Function::Float(_, width, _) => Interval::of(Word { width, signed: false }),
            Function::Access => Interval::new(0, 2),
            Function::Logic(_, range) => range.clone(),
        }
    }

    /// Its value, if it has a fixed one for these arguments.
    pub fn compute(&self, of: &[BigInt]) -> Option<BigInt> {
        let count = |at: usize| (!of[at].is_negative()).then(|| of[at].to_u64().unwrap_or(u64::MAX));
        let divisor = || Some(&of[1]).filter(|divisor| **divisor != BigInt::ZERO);
        Some(match *self {
            Function::Product => of.iter().product(),
            Function::Quotient => &of[0] / divisor()?,
            Function::Remainder => &of[0] % divisor()?,
            Function::And => &of[0] & &of[1],
            Function::Or => &of[0] | &of[1],
            Function::Xor => &of[0] ^ &of[1],
            Function::Power => power(of[0].to_u32().filter(|&exponent| exponent <= MAX_EXPONENT)?),
            Function::ShiftRight => &of[0] >> count(1)?.min(of[0].bits() + 1),
            Function::Bit => u8::from(of[0].bit(count(1)?)).into(),
            Function::Float(op, width, from) => {
                let fits = |value: &BigInt| value.to_u128().filter(|_| value.bits() <= from.into());
                let values: Vec<u128> = of.iter().map(fits).collect::<Option<_>>()?;
                iotsv_iots::term::evaluate(op, width, from, &values).into()
            }
            Function::Access | Function::Logic(..) => return None,
        })
    }
}
