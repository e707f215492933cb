//! The renaming map: where the binary keeps the source's globals and functions.

use crate::{FunctionId, GlobalId};

/// The homes of a source's globals and functions in a binary, by their ids.
///
/// External names are tied by the symbol table. The homes of statics and literals are guesses:
/// a proof shows that they hold at start-up and that every function keeps them.
#[derive(Clone, Debug, Default)]
pub struct Renaming {
    pub globals: Vec<Home>,
    /// Each function's code address, if the binary has it.
    pub functions: Vec<Option<u64>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Home {
    /// Laid out as in the source. `size` is the symbol's, where there is one.
    At { address: u64, size: Option<u64> },
    /// A static that the compiler took apart; it dropped or folded the bytes that no part covers.
    /// With no parts, any global that the binary lacks.
    Parts(Vec<Part>),
}

/// `size` bytes of a static, from `offset`, that the binary keeps at `address`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    pub offset: u64,
    pub size: u64,
    pub address: u64,
    /// If set, the binary keeps one byte: 0 for the initial value, and 1 for this one.
    pub flag_for: Option<u128>,
}

impl Renaming {
    pub fn address(&self, global: GlobalId) -> Option<u64> {
        match self.globals[global.index()] {
            Home::At { address, .. } => Some(address),
            Home::Parts(_) => None,
        }
    }

    pub fn code_address(&self, function: FunctionId) -> Option<u64> {
        self.functions[function.index()]
    }
}

/// A source, a binary and the map between them: what proofs and concrete runs are about.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub source: &'a dyn crate::Source,
    pub machine: &'a dyn crate::Machine,
    pub renaming: &'a Renaming,
}
