//! Guesses the hints of a proof, and answers the kernel's questions.

pub(crate) mod amend;
pub(crate) mod callees;
pub(crate) mod census;
mod guide;
mod interval;
mod locate;
mod policy;
mod request;
mod sample;

use iotsv_kernel::{Cause, Obstacle, Plan};

pub(crate) use guide::{Guide, Loops};
pub(crate) use policy::Policy;
pub use request::Request;
pub(crate) use sample::{Advice, Counsel, Sample, conjuncts};

/// Why a run is given up.
pub(crate) enum Halt {
    /// The plan has to become this one.
    Amend(Box<Plan>),
    Stop(Obstacle),
}

impl From<Obstacle> for Halt {
    fn from(obstacle: Obstacle) -> Halt {
        Halt::Stop(obstacle)
    }
}

impl From<Cause> for Halt {
    fn from(cause: Cause) -> Halt {
        Halt::Stop(cause.into())
    }
}

pub(crate) type Step<T> = Result<T, Halt>;
