//! What there is to prove of a program with contracts.
//!
//! Soundness: every clause of a defined function belongs to a topic, and so does every call that owes a precondition:
//! a function without a contract is run wherever a topic calls it, and is a topic itself if anything else can.

use std::collections::BTreeSet;

use iotsv_iots::contract::{Annotated, ClauseId, Statement};
use iotsv_iots::{FunctionId, Linkage, Place, Source};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy)]
pub struct Specified<'a> {
    pub source: &'a dyn Source,
    pub annotated: &'a dyn Annotated,
}

/// What gets a proof of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Topic {
    /// A clause of no function, unless it is an axiom.
    Lemma(ClauseId),
    Function(FunctionId),
}

impl<'a> Specified<'a> {
    pub fn place(self, topic: Topic) -> Place {
        match topic {
            Topic::Lemma(clause) => self.annotated.contracts()[clause].place,
            Topic::Function(function) => self.source.functions()[function.index()].place,
        }
    }

    pub fn is_defined(self, function: FunctionId) -> bool {
        self.source.functions()[function.index()].linkage != Linkage::Outside
    }

    pub fn contract(self, function: FunctionId) -> Option<&'a [ClauseId]> {
        self.annotated.contracts().functions.get(&function).map(Vec::as_slice)
    }

    /// A function without any annotation claims nothing, and only owes its callees' preconditions.
    pub fn is_annotated(self, topic: Topic) -> bool {
        let Topic::Function(function) = topic else { return true };
        self.contract(function).is_some() || self.annotated.contracts().bodies.contains_key(&function)
    }

    /// The functions that a function may call, directly or through those that pass the test.
    pub fn reach(self, function: FunctionId, passes: impl Fn(FunctionId) -> bool) -> BTreeSet<FunctionId> {
        let (mut found, mut pending) = (BTreeSet::new(), vec![function]);
        while let Some(next) = pending.pop() {
            let own = &self.source.functions()[next.index()];
            let callees = own.callees.iter().copied().chain(own.alias_of);
            pending.extend(callees.filter(|&callee| found.insert(callee) && passes(callee)));
        }
        found
    }

    /// All topics, or those that the proofs of some functions can rest on.
    pub fn topics(self, only: &[FunctionId]) -> Vec<Topic> {
        let (contracts, functions) = (self.annotated.contracts(), self.source.functions());
        let called: BTreeSet<FunctionId> = functions.iter().flat_map(|it| it.callees.iter().copied()).collect();
        let has_duties = |function: FunctionId| {
            let is_precondition = |&clause: &ClauseId| matches!(contracts[clause].statement, Statement::Requires(_));
            self.contract(function)
                .map_or(contracts.bodies.contains_key(&function), |it| it.iter().any(is_precondition))
        };
        let is_topic = |&id: &FunctionId| {
            let own = &functions[id.index()];
            let is_entry =
                own.linkage == Linkage::External || own.escapes || !called.contains(&id) || only.contains(&id);
            let owes = || self.reach(id, |it| self.contract(it).is_none()).into_iter().chain([id]).any(has_duties);
            self.is_defined(id) && (self.contract(id).is_some() || is_entry && owes())
        };
        let mut wanted: BTreeSet<FunctionId> = only.iter().flat_map(|&id| self.reach(id, |_| true)).collect();
        wanted.retain(|&id| self.contract(id).is_some());
        let is_wanted = |id: &FunctionId| only.is_empty() || only.contains(id) || wanted.contains(id);
        let lemmas = contracts.theory.iter().filter(|&&id| !matches!(contracts[id].statement, Statement::Axiom(..)));
        let functions = (0..functions.len() as u32).map(FunctionId).filter(is_wanted).filter(is_topic);
        lemmas.copied().map(Topic::Lemma).chain(functions.map(Topic::Function)).collect()
    }
}
