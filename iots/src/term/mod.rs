//! Bit-precise, hash-consed terms.
//!
//! A term is a bit-vector of 1 to 128 bits; a condition is a term of one bit. Every operator is
//! total, so undefined behaviour and traps are stated beside a term and never inside it.

mod build;
mod eval;
pub mod float;
mod normal;
mod op;
mod print;
mod valuation;
mod walk;

use std::cell::{Cell, Ref, RefCell};
use std::hash::BuildHasher;
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};

pub use eval::{evaluate, mask, signed};
pub use normal::Step;
pub use op::{Bits, MathFunction, Op, Rounding};
pub use valuation::{Evaluator, Valuation};
pub use walk::Memo;

/// A number of bits, or one of the two sorts that are not bit-vectors.
pub type Width = u32;
/// The widest bit-vector.
pub const MAX_WIDTH: Width = 128;
/// The sort of maps from addresses to bytes.
pub const ARRAY: Width = 1000;
/// The sort of the moments at which the outside may have changed memory.
pub const EPOCH: Width = 1001;

/// A term's number in its [`Dag`]. Operands have smaller numbers than the terms that use them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Term(pub u32);

impl Term {
    /// The condition that never holds, in every [`Dag`].
    pub const FALSE: Term = Term(0);
    /// The condition that always holds, in every [`Dag`].
    pub const TRUE: Term = Term(1);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An operator with its result width and operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub op: Op,
    pub width: Width,
    operands: [Term; 4],
}

impl Node {
    pub fn new(op: Op, width: Width, args: &[Term]) -> Node {
        debug_assert_eq!(args.len(), op.arity(), "{op:?}");
        let mut operands = [Term::FALSE; 4];
        operands[..args.len()].copy_from_slice(args);
        Node { op, width, operands }
    }

    #[inline]
    pub fn args(&self) -> &[Term] {
        &self.operands[..self.op.arity()]
    }

    #[inline]
    pub fn arg(&self, position: usize) -> Term {
        self.operands[position]
    }

    #[inline]
    pub fn value(&self) -> Option<u128> {
        match self.op {
            Op::Const(bits) => Some(bits.get()),
            _ => None,
        }
    }
}

/// Terms to read.
#[derive(Clone, Debug, Default)]
pub struct Dag {
    nodes: Vec<Node>,
    tables: Vec<Arc<[u8]>>,
}

impl Dag {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Adds a node as it is, although it may be in no normal form or be there already.
    pub fn append(&mut self, node: Node) -> Term {
        self.nodes.push(node);
        Term(self.nodes.len() as u32 - 1)
    }

    /// How many tables there are.
    pub fn tables(&self) -> usize {
        self.tables.len()
    }

    /// The bytes of [`Op::Table`] number `id`.
    pub fn table(&self, id: u32) -> &[u8] {
        &self.tables[id as usize]
    }
}

impl Index<Term> for Dag {
    type Output = Node;

    #[inline]
    fn index(&self, term: Term) -> &Node {
        &self.nodes[term.index()]
    }
}

/// Builds terms, each in a normal form and each only once. Building takes `&self`, so that
/// formulas nest as they do on paper.
#[derive(Clone, Debug)]
pub struct Terms {
    dag: RefCell<Dag>,
    known: RefCell<HashTable<Term>>,
    tables: RefCell<FxHashMap<Arc<[u8]>, Term>>,
    /// The normal forms of nodes whose simplification descends into their operands.
    simplified: RefCell<FxHashMap<Node, (Step, Term)>>,
    /// How deeply calls of [`Terms::make`] are nested, and how many the outermost has caused.
    effort: Cell<(u32, u32)>,
    mode: Mode,
}

#[derive(Clone, Debug)]
enum Mode {
    Normal,
    Traced(RefCell<Vec<Made>>),
    Plain,
}

/// One call of [`Terms::make`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Made {
    pub node: Node,
    /// The step that replaced the node, unless the result is the node itself.
    pub step: Option<Step>,
    pub result: Term,
    /// Whether a step made the call, for a part of its own result.
    pub is_nested: bool,
}

/// Beyond these, a node stays as it is: every constructor takes bounded time and stack.
const MAX_NESTING: u32 = 96;
const MAX_CALLS: u32 = 20_000;

impl Default for Terms {
    fn default() -> Terms {
        Terms::new()
    }
}

impl Terms {
    pub fn new() -> Terms {
        let terms = Terms {
            dag: RefCell::default(),
            known: RefCell::default(),
            tables: RefCell::default(),
            simplified: RefCell::default(),
            effort: Cell::default(),
            mode: Mode::Normal,
        };
        terms.constant(0, 1);
        terms.constant(1, 1);
        terms
    }

    /// Terms that have no normal forms, so that what is proved of them rests on none.
    pub fn without_normal_forms() -> Terms {
        Terms { mode: Mode::Plain, ..Terms::new() }
    }

    /// From now on, keeps a trace. That changes no term.
    pub fn start_trace(&mut self) {
        self.mode = Mode::Traced(RefCell::default());
    }

    /// The calls of [`Terms::make`] since the trace was started, in the order in which they ended. Drop the view before
    /// building more.
    pub fn trace(&self) -> Option<Ref<'_, Vec<Made>>> {
        if let Mode::Traced(trace) = &self.mode { Some(trace.borrow()) } else { None }
    }

    /// The terms built so far. Drop the view before building more.
    #[inline]
    pub fn dag(&self) -> Ref<'_, Dag> {
        self.dag.borrow()
    }

    pub fn into_dag(self) -> Dag {
        self.dag.into_inner()
    }

    #[inline]
    pub fn node(&self, term: Term) -> Node {
        self.dag.borrow()[term]
    }

    #[inline]
    pub fn width(&self, term: Term) -> Width {
        self.dag.borrow()[term].width
    }

    /// The value of a constant.
    #[inline]
    pub fn value(&self, term: Term) -> Option<u128> {
        self.dag.borrow()[term].value()
    }

    /// The term for `op` on `args`, whose widths must fit it (see [`Op::admits`]).
    pub fn make(&self, op: Op, width: Width, args: &[Term]) -> Term {
        let node = Node::new(op, width, args);
        debug_assert!(op.admits(width, &Vec::from_iter(args.iter().map(|&arg| self.width(arg)))), "{node:?}");
        match &self.mode {
            Mode::Normal => self.normalise(node).1,
            Mode::Plain => self.intern(node),
            Mode::Traced(trace) => {
                let (step, result) = self.normalise(node);
                let made = self.node(result);
                let is_swapped = op.commutes() && (made.op, made.args()) == (op, &[args[1], args[0]]);
                let step = (made != node).then_some(if is_swapped { Step::Commute } else { step });
                trace.borrow_mut().push(Made { node, step, result, is_nested: self.effort.get().0 > 0 });
                result
            }
        }
    }

    fn normalise(&self, asked: Node) -> (Step, Term) {
        let (mut node, Node { op, width, .. }, args) = (asked, asked, asked.args());
        let (mut widths, mut values, mut constants) = ([0; 4], [0; 4], 0);
        for (position, &arg) in args.iter().enumerate() {
            let operand = self.node(arg);
            widths[position] = operand.width;
            if let Some(value) = operand.value() {
                values[position] = value;
                constants += 1;
            }
        }
        if constants == args.len() && op.folds() {
            return (Step::Evaluate, self.constant(evaluate(op, width, widths[0], &values), width));
        }
        let rank = |term| (self.value(term).is_some(), term);
        if op.commutes() && rank(args[0]) > rank(args[1]) {
            node.operands.swap(0, 1);
        }
        let (nesting, calls) = self.effort.get();
        let calls = if nesting == 0 { 0 } else { calls + 1 };
        if nesting >= MAX_NESTING || calls >= MAX_CALLS {
            return self.kept(node);
        }
        self.effort.set((nesting + 1, calls));
        let found = self.simplify(node).unwrap_or_else(|| self.kept(node));
        self.effort.set((nesting, self.effort.get().1));
        debug_assert_eq!(self.width(found.1), width, "{node:?}");
        found
    }

    /// The array that holds `bytes` from address zero, and zeros beyond them.
    pub fn table(&self, bytes: &[u8]) -> Term {
        if let Some(&term) = self.tables.borrow().get(bytes) {
            return term;
        }
        let bytes: Arc<[u8]> = bytes.into();
        let id = self.dag.borrow().tables.len() as u32;
        self.dag.borrow_mut().tables.push(bytes.clone());
        let term = self.intern(Node::new(Op::Table(id), ARRAY, &[]));
        self.tables.borrow_mut().insert(bytes, term);
        term
    }

    /// `term` as a base plus a constant. A constant has no base.
    pub fn split_offset(&self, term: Term) -> (Option<Term>, u128) {
        let node = self.node(term);
        match node.op {
            Op::Const(bits) => (None, bits.get()),
            Op::Add => self.value(node.arg(1)).map_or((Some(term), 0), |offset| (Some(node.arg(0)), offset)),
            _ => (Some(term), 0),
        }
    }

    /// The term for a well-sorted node as it stands, without its normal form.
    pub fn verbatim(&self, node: Node) -> Term {
        self.intern(node)
    }

    fn intern(&self, node: Node) -> Term {
        let mut dag = self.dag.borrow_mut();
        let mut known = self.known.borrow_mut();
        let hash = FxBuildHasher.hash_one(node);
        if let Some(&term) = known.find(hash, |&term| dag[term] == node) {
            return term;
        }
        let term = Term(dag.nodes.len() as u32);
        dag.nodes.push(node);
        known.insert_unique(hash, term, |&term| FxBuildHasher.hash_one(dag[term]));
        term
    }
}
