//! What the user says about inputs.

use iotsv_iots::{Term, Terms};

use super::names::Supplied;
use crate::project::InputRange;

impl InputRange {
    /// The condition that an input is in range, unless no value of its type is.
    pub(super) fn condition(self, terms: &Terms, input: &Supplied) -> Option<Term> {
        Some(self.bounds(terms, input.term, &input.kind)?.0)
    }
}

/// The keys under which a range may name an input of an entry point: as it is, and with `[]` for each index.
pub fn keys(function: &str, name: &str, is_local: bool) -> [String; 2] {
    let exact = if is_local { format!("{function}:{name}") } else { name.to_owned() };
    let any = InputRange::any_index(&exact);
    [exact, any]
}
