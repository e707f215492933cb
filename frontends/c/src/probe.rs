//! Probes: the places at which a run can watch, or change, what the source computes. No proof of equivalence uses them.
//!
//! A probed system calls one address for each probe, with the value that the source computes there and then the
//! probe's operands. It goes on with what the call returns.

use iotsv_iots::Place;

pub use crate::arithmetic::{Binary, Comparison};
pub use crate::types::Scalar;

#[derive(Clone, Debug)]
pub struct Probe {
    pub place: Place,
    pub kind: ProbeKind,
}

#[derive(Clone, Debug)]
pub enum ProbeKind {
    /// One bit that is set. If it is cleared, an expression statement or a jump is passed over.
    Statement,
    /// A whole Boolean expression. It comes after the probes of those of its conditions that are evaluated.
    Decision { conditions: Vec<u32> },
    /// A part of a decision with no `&&`, `||` or `!` at its top. Without a comparison, its operands are a value and zero.
    Condition { decision: u32, position: u32, comparison: Option<Comparison>, operands: Scalar },
    /// The value that selects among cases, each with its lowest and highest value.
    Switch { scalar: Scalar, cases: Vec<(u128, u128, Place)> },
    /// The result of an operator on two operands. `assigns` tells `+=` from `+`.
    Operation { op: Binary, scalar: Scalar, assigns: bool },
    /// The result of `-` or `~` on one operand.
    Unary(Scalar),
    /// A constant expression. Those that are assigned to the same variable or member have the same `target`.
    Constant { scalar: Scalar, value: u128, target: Option<Target> },
    /// A number read from memory, whose address is the operand.
    Load(Scalar),
    /// The result of a function of the maths library, whose last bits differ between libraries.
    Inexact(Scalar),
    /// The result of pointer arithmetic, whose operand is the pointer that it started from.
    Pointer,
}

/// Names a global, or a member of a struct, within one program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target(pub(crate) usize, pub(crate) Option<u32>, pub(crate) u64);

/// The probes of the functions lifted so far. Number `n` is called at `address + n`.
#[derive(Clone, Debug, Default)]
pub struct Probes {
    pub address: u64,
    pub list: Vec<Probe>,
}
