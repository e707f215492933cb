//! Guesses the hints of a proof, and answers the kernel's questions.

pub(crate) mod amend;
mod barriers;
pub(crate) mod callees;
pub(crate) mod census;
mod confine;
mod events;
mod guide;
mod interval;
mod locate;
mod policy;
mod request;
mod sample;

use iotsv_kernel::{Cause, Hints, Inconclusive};

pub(crate) use guide::{Guide, Loops, Parting};
pub(crate) use policy::Policy;
pub use request::{Allowance, Request};
pub(crate) use sample::{Queries, Reply, Sample, conjuncts};

/// Why a run is given up.
pub(crate) enum Halt {
    /// The hints have to become these.
    Amend(Box<Hints>),
    GiveUp(Inconclusive),
}

impl From<Inconclusive> for Halt {
    fn from(reason: Inconclusive) -> Halt {
        Halt::GiveUp(reason)
    }
}

impl From<Cause> for Halt {
    fn from(cause: Cause) -> Halt {
        Halt::GiveUp(cause.into())
    }
}

pub(crate) type Steered<T> = Result<T, Halt>;
