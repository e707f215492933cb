//! What a unit's ACSL comments say, in its own numbers.

use iotsv_iots::contract::{Clause, ClauseId, Definition, Mark};

/// A `Spec::Global` here holds a symbol's number, and a clause's place the unit's number for its file.
#[derive(Debug, Default)]
pub struct Annotations {
    pub definitions: Vec<Definition>,
    pub clauses: Vec<Clause>,
    pub theory: Vec<ClauseId>,
    /// By the function's symbol, like `bodies`.
    pub contracts: Vec<(u32, Vec<ClauseId>)>,
    pub bodies: Vec<(u32, ClauseId)>,
    pub marks: Vec<Mark>,
    /// The symbols that must have numbers even if no code uses them.
    pub needed: Vec<u32>,
    pub ghosts: Vec<u32>,
}
