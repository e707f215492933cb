//! I/O-safe transition systems.
//!
//! A location's transitions share its effects, and its [`Exit`] guards them. Guards exclude each
//! other and cover every case by construction. Input reaches a system only through a load or a
//! call's result, into a processing variable, and output leaves it only through a store or a call.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Dag, OrderSite, Padding, Pointer, Shape, Signature, Term, Width};

/// A variable's position in [`System::variables`]; [`Op::Var`](crate::Op::Var) holds the same number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Var(pub u32);

/// A location's position in [`System::locations`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Loc(pub u32);

impl Var {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Loc {
    /// Where every system starts.
    pub const ENTRY: Loc = Loc(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where something stands in the user's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Place {
    /// `file` indexes [`Source::files`](crate::Source::files). Lines and columns count from one.
    Text { file: u32, line: u32, column: u32, length: u32 },
    /// An instruction, by its code address.
    Code(u64),
}

/// The part that a variable or a location plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Input,
    Output,
    Processing,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub width: Width,
    pub role: Role,
    /// Whether no value passes through it from one machine function to another: flags and a
    /// lifter's temporaries. Only a hint, which spares proofs dead assignments.
    pub scratch: bool,
}

/// An object in the frame of a source function.
#[derive(Clone, Debug)]
pub struct LocalObject {
    pub name: String,
    pub size: u64,
    pub align: u64,
    /// Whether any part of it is `const`, so that the outside may not change it.
    pub constant: bool,
    /// Its type, for messages.
    pub shape: Option<Arc<Shape>>,
    /// For an array of variable length, the variable that holds its bytes when it begins. `size` is then their limit.
    pub length: Option<Var>,
}

/// One source function, or the machine code that can run from one address until it returns.
#[derive(Clone, Debug, Default)]
pub struct System {
    pub name: String,
    pub terms: Dag,
    /// All systems of one machine share one list, and so one state. A source call gets its own.
    pub variables: Arc<[Variable]>,
    pub locations: Vec<Location>,
    /// Source only. An aggregate arrives as the address of a copy that the callee owns. A function that reads
    /// variable arguments has one more than its signature: their address, which its callers pass as a named argument.
    pub parameters: Vec<Var>,
    /// Source only. Holds a scalar result at [`Exit::Return`]. For an aggregate, it holds from the
    /// start the address of the buffer to fill.
    pub result: Option<Var>,
    /// Source only.
    pub locals: Vec<LocalObject>,
    /// Source only: where another order of evaluation than the lifted one might be observable.
    pub order_sites: Vec<OrderSite>,
    /// Source only: the heads of loops that C lets a compiler assume to end if they have no events.
    pub finite_loops: Vec<Loc>,
    /// Source only: whether it has a `restrict` pointer, whose object the outside must leave alone.
    pub restricted: bool,
    /// Source only: address zero may hold an object, so that no access is undefined for being near it.
    pub null_is_valid: bool,
    /// Source only: the positions of the parameters that are declared `restrict`.
    pub restrict_parameters: Vec<u32>,
}

#[derive(Clone, Debug)]
pub struct Location {
    pub place: Place,
    /// Performed in order. Each reads the variables as the one before left them, and so does `exit`.
    pub effects: Vec<Effect>,
    pub exit: Exit,
}

/// What a load or store of the source moves.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Datum {
    #[default]
    Integer,
    Float,
    Pointer(Pointer),
}

/// A memory access, little-endian, as wide as the variable or value it moves: whole bytes.
/// Machine code fills in only the address and `restartable`.
#[derive(Clone, Debug)]
pub struct Access {
    pub address: Term,
    /// Through a volatile lvalue; never wider than a pointer.
    pub volatile: bool,
    pub datum: Datum,
    /// Whether the lvalue's type is signed. Only a hint.
    pub signed: bool,
    /// For a bit-field, the only bits that a load needs initialised and that a store changes.
    pub bits: Option<u128>,
    /// The start and size of the outermost declared array that a variable index selects from on
    /// the way to this access. Leaving it is undefined.
    pub array: Option<(Term, u64)>,
    /// The lvalue's type for C's effective-type rule: lvalues of different non-zero classes must
    /// not meet. Zero for character types and for access through a union.
    pub alias_class: u32,
    /// Machine only: an interrupt may make the processor repeat it, so it must not reach a device.
    pub restartable: bool,
    /// For a store to a bit-field: the offsets from `address` of the run of bit-fields that it lies in.
    pub location: Option<std::ops::Range<i64>>,
}

impl Access {
    pub fn at(address: Term) -> Access {
        Access {
            address,
            volatile: false,
            datum: Datum::Integer,
            signed: false,
            bits: None,
            array: None,
            alias_class: 0,
            restartable: false,
            location: None,
        }
    }
}

/// A kind of undefined behaviour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Hazard {
    Overflow,
    Shift,
    Division,
    Index,
    Null,
    Alignment,
    Uninitialised,
    InvalidBool,
    FloatToInt,
    Restrict,
    EffectiveType,
    Overlap,
    /// An access outside its object or its object's lifetime, or a write to a constant.
    Object,
    /// Pointer arithmetic that wraps round the address space, or spans more than half of it. Whether it does
    /// depends on where objects lie and how long they are, so it is listed as an assumption, and not rated.
    Wrap,
    /// `__builtin_unreachable`, a return from a `_Noreturn` function, or a builtin outside its domain.
    Unreachable,
    /// An index beyond an array that ends a struct behind a pointer. C leaves it undefined, but gcc and clang do not.
    Overrun,
    /// Not undefined: the compiler has a choice here, of which the system shows only one outcome.
    Unspecified,
}

impl Hazard {
    /// Whether the binary may do anything from here on. If not, a proof goes on as if there were no hazard; but
    /// either way, a run that meets it is no counterexample.
    pub fn excuses(self) -> bool {
        !matches!(self, Hazard::Overrun | Hazard::Unspecified)
    }
}

#[derive(Clone, Debug)]
pub enum Effect {
    /// A parallel assignment.
    Assign(Vec<(Var, Term)>),
    /// The variable takes an arbitrary value.
    Havoc(Var),
    /// In the source, loading indeterminate bits or leaving the object is undefined.
    Load {
        into: Var,
        access: Access,
    },
    Store {
        value: Term,
        access: Access,
    },
    /// Copies `length` bytes as if through a buffer; indeterminate bits stay so. Overlap, where it
    /// matters, is a separate hazard or trap.
    Copy {
        to: Term,
        from: Term,
        length: Term,
    },
    Fill {
        to: Term,
        byte: Term,
        length: Term,
    },
    /// A barrier or interrupt-mask instruction, by its lower-case text with single spaces and with
    /// default operands spelt out: `dmb sy`, `cpsid i`, `wfi`. Machine code never sets `clobbers`.
    /// It also marks the accesses of an instruction that is more than a plain one, such as `ldrex`.
    Barrier {
        instruction: Arc<str>,
        clobbers: bool,
    },
    /// The proof relies on this sentence if it passes here: a library function's meaning, say.
    Assume(Arc<str>),

    /// Machine only: the processor faults when the condition holds.
    Trap {
        when: Term,
        reason: &'static str,
    },

    /// Source only, like all below: the behaviour is undefined when the condition holds.
    Hazard {
        when: Term,
        kind: Hazard,
    },
    /// `*pointer` is about to be accessed, in whole or in part, as a type of this size and
    /// alignment. A null or misaligned pointer is undefined.
    Dereference {
        pointer: Term,
        size: u64,
        align: u64,
        write: bool,
        /// Names the type as [`Pointer::pointee_type`] does.
        pointee_type: u32,
        /// Whether C's rule of effective types holds for the access, so that not every object may be seen through it.
        is_typed: bool,
        /// Whether that type is volatile, or has a part that is.
        has_volatile: bool,
    },
    /// Two pointers are compared or subtracted, so they may share an object.
    Relate(Term, Term),
    /// A pointer is converted to an integer.
    Expose(Term),
    /// Padding becomes indeterminate: the listed bits of the bytes at these offsets from `address`.
    Forget {
        address: Term,
        padding: Padding,
    },
    /// The numbered local object starts a lifetime, with indeterminate contents.
    Begin(u32),
    /// Its lifetime ends. A return ends all.
    End(u32),
}

#[derive(Clone, Debug)]
pub enum Exit {
    Goto(Loc),
    Branch {
        condition: Term,
        then: Loc,
        otherwise: Loc,
    },
    /// Something that is not modelled. A proof must show that it is never reached.
    Unsupported(Arc<str>),

    /// Source only. An aggregate argument is the address of a fresh copy.
    Call {
        callee: Term,
        signature: Arc<Signature>,
        arguments: Vec<Term>,
        result: CallResult,
        next: Loc,
    },
    /// Source only.
    Return,

    /// Machine only: a call, after the effects that save `returns_to`. It goes on at `next` once
    /// the callee jumps to `returns_to`.
    Enter {
        target: Term,
        returns_to: u64,
        next: Loc,
    },
    /// Machine only: a return, a computed jump, or a jump to an outside function. `known` lists the
    /// targets that this system holds code for; nothing promises that there are no others.
    Jump {
        target: Term,
        known: Vec<(u64, Loc)>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum CallResult {
    /// The function returns `void`.
    None,
    Scalar(Var),
    /// The address of a local object that receives an aggregate.
    Buffer(Term),
}

impl Exit {
    pub fn successors(&self) -> Vec<Loc> {
        match self {
            Exit::Goto(next) | Exit::Call { next, .. } | Exit::Enter { next, .. } => vec![*next],
            Exit::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Exit::Jump { known, .. } => known.iter().map(|&(_, loc)| loc).collect(),
            Exit::Unsupported(_) | Exit::Return => Vec::new(),
        }
    }
}
