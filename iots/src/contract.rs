//! What a source says that it should do: contracts, with names and types resolved away.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{FunctionId, GlobalId, Loc, Orders, Place, System, Var, Width};

/// A source with annotations.
pub trait Annotated: Sync {
    fn contracts(&self) -> &Contracts;
    /// The body of a defined function, with its ghost code.
    fn lift_annotated(&self, function: FunctionId, orders: &Orders) -> AnnotatedBody;
}

/// A position in [`Contracts::clauses`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ClauseId(pub u32);

#[derive(Clone, Debug, Default)]
pub struct Contracts {
    pub pointer_width: Width,
    pub definitions: Vec<Definition>,
    pub clauses: Vec<Clause>,
    /// The clauses that belong to no function, in their order.
    pub theory: Vec<ClauseId>,
    /// The contracts, each with the clauses of all declarations of its function.
    pub functions: BTreeMap<FunctionId, Vec<ClauseId>>,
    /// The clauses within each body that has any.
    pub bodies: BTreeMap<FunctionId, Vec<ClauseId>>,
    /// The globals to which no pointer is ever formed.
    pub hidden: BTreeSet<GlobalId>,
}

impl std::ops::Index<ClauseId> for Contracts {
    type Output = Clause;

    fn index(&self, id: ClauseId) -> &Clause {
        &self.clauses[id.0 as usize]
    }
}

/// A predicate or a logic function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    pub name: Arc<str>,
    /// How many states it is about. It is evaluated in the first.
    pub labels: u32,
    pub parameters: Vec<Sort>,
    pub result: Sort,
    pub meaning: Meaning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Meaning {
    Body(Spec),
    /// A body that applies the definition itself.
    Recursive(Spec),
    /// Only axioms tell. It depends on its arguments and on these values, or on all memory if they are not listed.
    Abstract(Option<Vec<Spec>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sort {
    Truth,
    Integer,
    /// A machine integer or a pointer.
    Word(Word),
    Record,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Word {
    pub width: Width,
    pub signed: bool,
}

/// A scalar in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Field {
    pub word: Word,
    /// For a bit-field, its lowest bit in the byte at its address.
    pub low: Option<u32>,
    pub is_bool: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Label {
    /// The state in which the term around it is evaluated.
    Current,
    Here,
    Pre,
    Old,
    /// A label parameter, by position.
    Formal(u32),
    /// The state at a mark. For a loop, that is its entry, and the next number is the start of its round.
    Mark(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Toward zero, like `Remainder`.
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    Less,
    AtMost,
    And,
    Or,
    Implies,
    Iff,
}

/// A term over the unbounded integers. A pointer is its address, and a record an address with the memory around it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Spec {
    Number(u128),
    Truth(bool),
    /// A logic variable, counted from the outermost binder. A definition's parameters come first.
    Bound(u32),
    /// What the function was called with.
    Parameter(u32),
    Result,
    /// The value of a scalar local, by its position in [`AnnotatedBody::locals`].
    Local(u32),
    LocalAddress(u32),
    Global(GlobalId),
    Load(Box<Spec>, Field),
    /// The record at an address.
    Record(Box<Spec>),
    /// What a record holds at an offset: a scalar, or else a record.
    Part(Box<[Spec; 2]>, Option<Field>),
    Wrap(Box<Spec>, Word),
    Not(Box<Spec>),
    Binary(Operator, Box<[Spec; 2]>),
    If(Box<[Spec; 3]>),
    Let(Box<[Spec; 2]>),
    Forall(Sort, Box<Spec>),
    At(Label, Box<Spec>),
    Apply(u32, Vec<Label>, Vec<Spec>),
    Valid {
        cells: Box<Cells>,
        align: u64,
        write: bool,
    },
    Separated(Vec<Cells>),
    /// Only as a whole invariant that the search has guessed.
    Initialized(Box<Cells>),
    Unsupported(String),
}

/// `count` pieces of `size` bytes from `start` on, `stride` bytes apart.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cells {
    pub start: Spec,
    pub count: Spec,
    pub stride: u64,
    pub size: u64,
}

/// What an `assigns` clause names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Target {
    Local(u32),
    Cells(Cells),
}

#[derive(Clone, Debug)]
pub struct Clause {
    /// As the source spells it: `ensures`, `loop invariant`.
    pub keyword: Arc<str>,
    pub name: Option<Arc<str>>,
    pub behaviour: Option<Arc<str>>,
    pub place: Place,
    pub statement: Statement,
}

/// A behaviour's assumptions are part of each of its statements.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Statement {
    Requires(Spec),
    /// It follows from the precondition: that behaviours are complete, or disjoint.
    Follows(Spec),
    Ensures(Spec),
    /// If the condition holds before, nothing else has changed after.
    Assigns(Spec, Vec<Target>),
    /// An assertion, or a loop's invariant.
    Holds(Spec),
    /// Of a loop or of a recursion.
    Variant(Spec),
    /// If this holds at the call, the function ends.
    Terminates(Spec),
    /// The function does not end the program.
    NeverExits,
    /// For any states at so many labels.
    Lemma(u32, Spec),
    Axiom(u32, Spec),
    Unsupported(String),
}

pub struct AnnotatedBody {
    pub system: Arc<System>,
    /// What holds on arrival at a location, with the mark's number, which is the same under any orders.
    pub marks: BTreeMap<Loc, (u32, Mark)>,
    pub locals: Vec<NamedLocal>,
}

#[derive(Clone, Debug)]
pub struct NamedLocal {
    pub name: Arc<str>,
    /// `None` if the code never mentions it.
    pub home: Option<LocalHome>,
    /// For an integer or a pointer.
    pub word: Option<Word>,
    pub size: u64,
    pub is_pointer: bool,
    /// Whether a pointer to it is formed.
    pub is_addressed: bool,
    pub parameter: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalHome {
    Variable(Var),
    Object(u32),
    /// At the address that a variable holds.
    Passed(Var),
}

#[derive(Clone, Debug, Default)]
pub struct Mark {
    pub kind: MarkKind,
    pub clauses: Vec<ClauseId>,
    /// How many locals are declared before it.
    pub outer_locals: u32,
    /// For a loop, what its condition compares. Only a hint.
    pub limits: Vec<Spec>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MarkKind {
    #[default]
    Assertion,
    Label,
    Loop,
    /// Before a statement with a contract.
    Before,
    /// After the statement whose first mark has this number.
    After(u32),
}

impl Spec {
    pub fn binary(operator: Operator, left: Spec, right: Spec) -> Spec {
        Spec::Binary(operator, Box::new([left, right]))
    }

    pub fn negated(self) -> Spec {
        Spec::Not(Box::new(self))
    }

    pub fn at(self, label: Label) -> Spec {
        Spec::At(label, Box::new(self))
    }

    /// Visits it and then all that is in it, which the visit may have changed.
    pub fn walk(&mut self, visit: &mut dyn FnMut(&mut Spec)) {
        visit(self);
        self.parts().into_iter().for_each(|part| part.walk(visit));
    }

    pub fn parts(&mut self) -> Vec<&mut Spec> {
        use Spec::*;
        match self {
            Number(_) | Truth(_) | Bound(_) | Parameter(_) | Result | Local(_) | LocalAddress(_) => Vec::new(),
            Global(_) | Unsupported(_) => Vec::new(),
            Load(one, _) | Record(one) | Wrap(one, _) | Not(one) | Forall(_, one) | At(_, one) => vec![one],
            Part(two, _) | Binary(_, two) | Let(two) => two.iter_mut().collect(),
            If(three) => three.iter_mut().collect(),
            Apply(_, _, arguments) => arguments.iter_mut().collect(),
            Valid { cells, .. } | Initialized(cells) => vec![&mut cells.start, &mut cells.count],
            Separated(all) => all.iter_mut().flat_map(|cells| [&mut cells.start, &mut cells.count]).collect(),
        }
    }

    /// Whether it, or anything in it, passes a test.
    pub fn has(&self, test: impl Fn(&Spec) -> bool) -> bool {
        let mut found = false;
        self.clone().walk(&mut |part| found |= test(part));
        found
    }
}

impl Cells {
    pub fn one(start: Spec, size: u64) -> Cells {
        Cells { start, count: Spec::Number(1), stride: size, size }
    }
}

impl Statement {
    pub fn specs(&mut self) -> Vec<&mut Spec> {
        use Statement::*;
        match self {
            Requires(spec) | Follows(spec) | Ensures(spec) | Holds(spec) | Variant(spec) | Terminates(spec) => {
                vec![spec]
            }
            Lemma(_, spec) | Axiom(_, spec) => vec![spec],
            Assigns(condition, targets) => {
                let mut all = vec![condition];
                for target in targets {
                    if let Target::Cells(cells) = target {
                        all.extend([&mut cells.start, &mut cells.count]);
                    }
                }
                all
            }
            NeverExits | Unsupported(_) => Vec::new(),
        }
    }
}
