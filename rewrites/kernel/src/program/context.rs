//! What stays the same while one function is run.
//!
//! Invariant: nothing here changes, so that a replay under the same context builds the same terms.
//!
//! Soundness: hints may name anything, so each look-up here fails on what does not exist.

use std::sync::Arc;

use iotsv_iots::{Function, FunctionId, Global, GlobalId, Home, Linkage, Machine, Part};

use super::{AddressMap, Flow, Hints, Inconclusive, Outcome, Side};

/// What a run is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Both systems run.
    Equivalence,
    /// The source runs alone, and notes even the hazards that plainly cannot happen.
    Hazards,
    /// The source runs alone, once. If `sealed`, an outside call changes no memory.
    Step { sealed: bool },
}

#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    map: &'a AddressMap<'a>,
    hints: &'a Hints,
    mode: Mode,
}

impl<'a> Context<'a> {
    pub fn new(map: &'a AddressMap<'a>, hints: &'a Hints, mode: Mode) -> Context<'a> {
        Context { map, hints, mode }
    }

    pub fn map(self) -> &'a AddressMap<'a> {
        self.map
    }

    pub fn hints(self) -> &'a Hints {
        self.hints
    }

    pub fn mode(self) -> Mode {
        self.mode
    }

    pub fn machine(self) -> Outcome<&'a dyn Machine> {
        self.map.machine()
    }

    pub fn global(self, id: GlobalId) -> Outcome<&'a Global> {
        self.map.source.globals().get(id.index()).ok_or_else(|| Inconclusive::invalid("no such global"))
    }

    pub fn function(self, id: FunctionId) -> Outcome<&'a Function> {
        self.map.source.functions().get(id.index()).ok_or_else(|| Inconclusive::invalid("no such function"))
    }

    /// The parts into which the binary has taken a static.
    pub fn parts(self, global: GlobalId) -> &'a [Part] {
        match self.map.renaming.globals.get(global.index()) {
            Some(Home::Parts(parts)) => parts,
            _ => &[],
        }
    }

    /// The system of a source function by its id, or of machine code by its address.
    pub fn flow(self, side: Side, callee: u64) -> Outcome<Arc<Flow>> {
        match (side, u32::try_from(callee).map(FunctionId)) {
            (Side::Machine, _) => self.map.machine_flow(callee, &self.hints.jumps),
            (Side::Source, Ok(id)) if self.function(id)?.linkage != Linkage::Outside => {
                self.map.source_flow(id, &self.hints.orders)
            }
            _ => Err(Inconclusive::invalid("no such function")),
        }
    }
}
