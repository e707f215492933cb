//! Concrete runs of source and machine systems.
//!
//! [`SourceRun`] calls a source function and stops at its first undefined behaviour. [`MachineRun`]
//! follows machine code through a [`Bus`], and [`run_machine_system`] runs a single system. All
//! compute with [`evaluate`](crate::term::evaluate), the definition that proofs use too.

mod access;
mod code;
mod machine;
mod objects;
mod outside;
mod source;
mod unset;

use std::fmt;
use std::sync::Arc;

pub use machine::{Bus, FlatMemory, MachineRun, run_machine_system};
pub use objects::{Cell, Layout, Object, ObjectId, ObjectKind, Objects, Origin, PAGE, Value};
pub use outside::{Outside, OutsideCall, View, Wanted};
pub use source::SourceRun;

use crate::{Hazard, Loc, Op, Place, System, Width};

/// Why a run did not go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    /// The source's behaviour is undefined.
    Undefined(Hazard),
    /// What the source does next depends on something that C leaves to the compiler.
    Unspecified(&'static str),
    /// The source does something that C may define, and that compilers may yet take to be undefined.
    Questionable(&'static str),
    /// The processor faults.
    Trap(&'static str),
    Unsupported(Arc<str>),
    OutOfFuel,
    /// The [`Outside`] or the [`Bus`] ended the run, and knows why.
    Stopped,
}

/// A [`Halt`] and where it happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stop {
    pub halt: Halt,
    pub place: Place,
}

impl fmt::Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Halt::Undefined(hazard) => write!(f, "undefined behaviour ({hazard:?})"),
            Halt::Unspecified(what) | Halt::Questionable(what) => write!(f, "the run depends on {what}"),
            Halt::Trap(reason) => write!(f, "a trap ({reason})"),
            Halt::Unsupported(what) => write!(f, "not supported: {what}"),
            Halt::OutOfFuel => f.write_str("the run is too long"),
            Halt::Stopped => f.write_str("the run was stopped from outside"),
        }
    }
}

/// Watches a run, and chooses what the system leaves arbitrary.
pub trait Observer {
    /// A location is about to run.
    fn visit(&mut self, _system: &System, _at: Loc) {}

    /// `op` compares two values of `width` bits. `site` tells one comparison of a system from another.
    fn compare(&mut self, _site: u32, _op: Op, _width: Width, _operands: [u128; 2]) {}

    /// The value for an [`Effect::Havoc`](crate::Effect::Havoc), before it is cut to its variable's width.
    fn arbitrary(&mut self) -> u128 {
        0
    }
}

/// No observer, and an outside that answers nothing.
impl Observer for () {}
