//! The functions of which a verdict speaks.
//!
//! Soundness: code outside a proof can call a function only by its name or by its address. So all are listed that
//! have external linkage, and all whose address the sources take. One of the latter may have no code of its own in the
//! binary: its address is then unknown to every proof, and none succeeds in which the binary hands out any address
//! for it. Only the user's words shorten the list, and the verdict repeats them.

use iotsv_iots::{Function, FunctionId, Linkage, Renaming, Source};

/// What the user says about entry points.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// If there are any, only these.
    pub named: Vec<FunctionId>,
    pub left_out: Vec<FunctionId>,
    /// Whether an external function or variable that the binary lacks is taken to be one that nobody uses.
    pub allow_absent: bool,
}

#[derive(Clone, Debug)]
pub struct EntryPoints {
    functions: Vec<FunctionId>,
    absent: Vec<FunctionId>,
    allow_absent: bool,
}

/// Whether the outside can call this static function through a pointer.
pub(crate) fn is_called_back(function: &Function, has_code: bool) -> bool {
    matches!(function.linkage, Linkage::Static { .. }) && function.escapes && has_code
}

impl EntryPoints {
    /// `renaming` is missing where there is no binary.
    pub fn choose(source: &dyn Source, renaming: Option<&Renaming>, selection: &Selection) -> EntryPoints {
        let has_code = |id: FunctionId| renaming.is_none_or(|renaming| renaming.code_address(id).is_some());
        let is_chosen = |&(id, function): &(FunctionId, &Function)| match selection.named.is_empty() {
            true => {
                (function.linkage == Linkage::External || is_called_back(function, has_code(id)))
                    && !selection.left_out.contains(&id)
            }
            false => selection.named.contains(&id),
        };
        let chosen = (0..).map(FunctionId).zip(source.functions()).filter(is_chosen).map(|(id, _)| id);
        let (absent, functions) = chosen.partition(|&id| selection.allow_absent && !has_code(id));
        EntryPoints { functions, absent, allow_absent: selection.allow_absent }
    }

    /// In order.
    pub fn functions(&self) -> &[FunctionId] {
        &self.functions
    }

    /// Those that are passed over because the binary lacks them.
    pub fn absent(&self) -> &[FunctionId] {
        &self.absent
    }

    pub fn allow_absent(&self) -> bool {
        self.allow_absent
    }

    pub fn contains(&self, function: FunctionId) -> bool {
        self.functions.binary_search(&function).is_ok()
    }

    /// One shard's share. An audit asks for the proofs of all shares.
    pub fn share(&self, share: &[FunctionId]) -> EntryPoints {
        let functions = self.functions.iter().copied().filter(|id| share.contains(id)).collect();
        EntryPoints { functions, ..self.clone() }
    }
}
