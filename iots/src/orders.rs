//! The choices that C leaves to a compiler, such as the order of evaluation.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::FunctionId;

/// The kinds of construct whose order of evaluation, or whose outcome, C leaves open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum OrderKind {
    /// Alternative 0 runs left to right, and 1 right to left; further ones are the other permutations.
    Arguments,
    /// The same, for an operator's operands.
    Operands,
    /// Alternative 0 evaluates the right side first, and 1 the left.
    Assignment,
    /// The words of a volatile access wider than a register: alternative 0 takes the lowest first.
    Words,
    /// The items of an initialiser: alternative 0 takes them in the order of the members.
    Items,
    /// A call to a string function: it is made, or the compiler does its work in line.
    Library,
    /// The size of what `memcmp` and its like return.
    Magnitude,
    /// The instructions that stand for an atomic operation.
    Mapping,
    /// Whether the compiler knows a value to be constant.
    Constancy,
    /// Whether a product is fused with a sum.
    Contraction,
}

/// One construct with more than one order of evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrderSite {
    /// Its number within its function, the same under any [`Orders`].
    pub id: u32,
    pub kind: OrderKind,
    pub alternatives: u32,
    /// Whether the alternatives show every behaviour that C allows here.
    pub exhaustive: bool,
}

/// A choice among the orders of evaluation. C allows every choice.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Orders {
    /// The kinds whose sites take alternative 1 unless `sites` says otherwise.
    pub reversed: Vec<OrderKind>,
    /// Alternatives by function and site, modulo the number that the site has.
    pub sites: BTreeMap<(FunctionId, u32), u32>,
}

impl Orders {
    pub fn alternative(&self, function: FunctionId, site: &OrderSite) -> u32 {
        let usual = u32::from(self.reversed.contains(&site.kind));
        self.sites.get(&(function, site.id)).copied().unwrap_or(usual) % site.alternatives
    }
}
