//! The check that a proof is about some run.
//!
//! Soundness: no equivalence rests on this. But a source that is always undefined, or premises that contradict each
//! other, would make every goal true. So a proof comes with an example: a way from the entry to a return, to a call
//! that does not return, or round a loop that need not end, with values for each segment under which all that its goals
//! may assume is true. The kernel only evaluates them.

use std::collections::BTreeMap;

use iotsv_iots::term::{Evaluator, Valuation};
use iotsv_iots::{Hazard, Op, Term, Width};
use serde::{Deserialize, Serialize};

use crate::logic::{self, Derivation, SequentLine};
use crate::program::Outcome;
use crate::{HazardCondition, Inconclusive, Position, VerificationConditions};

/// A way through one segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Passage {
    Edge(usize),
    Return,
    /// To the hazard with this position, which is that a function returns that must not.
    Halt(usize),
}

/// Values of symbols, and of the bytes of arrays by their number, epoch and address. All others are zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    pub symbols: BTreeMap<u32, u128>,
    pub bytes: BTreeMap<(ArrayName, u128, u64), u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum ArrayName {
    Symbol(u32),
    Space(u32),
}

impl ArrayName {
    pub fn of(array: Op) -> Option<ArrayName> {
        match array {
            Op::Var(id) => Some(ArrayName::Symbol(id)),
            Op::Space(id) => Some(ArrayName::Space(id)),
            _ => None,
        }
    }
}

impl Valuation for &Assignment {
    fn var(&mut self, leaf: Op, width: Width) -> u128 {
        let value = if let Op::Var(id) = leaf { self.symbols.get(&id).copied() } else { None };
        value.unwrap_or(0) & iotsv_iots::term::mask(width.min(128))
    }

    fn input(&mut self, _: Op, _: Width, event: u128) -> u128 {
        event
    }

    fn byte(&mut self, array: Op, event: u128, address: u64) -> u8 {
        ArrayName::of(array).and_then(|name| self.bytes.get(&(name, event, address))).copied().unwrap_or(0)
    }
}

/// A defined run, segment by segment from the entry.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Example {
    pub passages: Vec<(Passage, Assignment)>,
    /// If it ends in a loop that has a condition and no events: for each node, why there is [no way out].
    ///
    /// [no way out]: VerificationConditions::no_way_out
    pub never_ends: Vec<Derivation>,
}

impl HazardCondition {
    /// Whether it is met by coming back from a call that does not return.
    pub fn is_halt(&self) -> bool {
        self.kind == Hazard::Unreachable && self.when == Term::TRUE && self.count.low > 0
    }
}

impl VerificationConditions<'_> {
    /// What holds at a node and then the terms given, under its definitions, and how many the former are.
    fn at_node(&self, node: usize, more: impl Iterator<Item = Term>) -> (Vec<Term>, usize) {
        let (relation, terms) = (&self.relations[node], self.product.terms());
        let facts = self.product.nodes()[node].segment.iter().flat_map(|segment| &segment.record.facts);
        let mut all = self.product.executor().axioms();
        all.extend(relation.facts.iter().chain(facts));
        let (known, mut definitions) = (all.len(), relation.substitution());
        all.extend(more);
        if !definitions.is_empty() {
            all.iter_mut().for_each(|fact| *fact = terms.substitute(*fact, &mut definitions, |_, _| None));
        }
        (all, known)
    }

    /// What must be true for a defined run to take a passage, if the segment has it.
    pub fn passage(&self, node: usize, passage: Passage) -> Option<Vec<Term>> {
        let segment = self.product.nodes().get(node)?.segment.as_ref()?;
        let (hazards, ends) = (&segment.record.hazards, &segment.path_ends[0]);
        let (guard, cuts_passed) = match passage {
            Passage::Return => (ends.iter().find(|end| end.position == Position::Exit)?.guard, u32::MAX),
            Passage::Halt(at) => (hazards.get(at).filter(|hazard| hazard.is_halt())?.guard, u32::MAX),
            Passage::Edge(at) => {
                segment.edges.get(at).map(|edge| (edge.condition, ends[edge.path_ends[0]].cuts_passed))?
            }
        };
        let is_met = |hazard: &&HazardCondition| {
            hazard.cuts_passed <= cuts_passed && !(hazard.is_halt() && matches!(passage, Passage::Halt(_)))
        };
        let avoided = hazards.iter().filter(is_met).map(|hazard| hazard.avoided(self.product.terms()));
        Some(self.at_node(node, avoided.chain([guard])).0)
    }

    /// Whether an edge goes round a loop, and if so, whether C lets that loop go on for ever.
    pub fn cycle(&self, node: usize, edge: usize) -> Option<bool> {
        let segment = self.product.nodes().get(node)?.segment.as_ref()?;
        let edge = segment.edges.get(edge).filter(|edge| edge.target.is_some_and(|target| target <= node))?;
        let end = &segment.path_ends[0][edge.path_ends[0]];
        let is_endless = self.product.is_endless(end) || end.count.high > 0;
        (is_endless || edge.path_ends[1] != 0).then_some(is_endless)
    }

    /// The sequent that says that from a node the source neither returns nor is undefined for certain.
    pub fn no_way_out(&self, node: usize) -> Vec<SequentLine> {
        let (terms, segments) = (self.product.terms(), self.product.nodes()[node].segment.iter());
        let exits = segments.clone().flat_map(|it| &it.path_ends[0]).filter(|end| end.position == Position::Exit);
        let certain = segments.flat_map(|it| &it.record.hazards).filter(|hazard| hazard.when == Term::TRUE);
        let ways = exits.map(|end| end.guard).chain(certain.map(|hazard| hazard.guard));
        let (lines, known) = self.at_node(node, ways.map(|guard| terms.not(guard)));
        lines
            .into_iter()
            .enumerate()
            .map(|(at, it)| if at < known { SequentLine::Assume(it) } else { SequentLine::Prove(it) })
            .collect()
    }

    pub(super) fn check_example(&self, example: &Example) -> Outcome<()> {
        let (invalid, terms) = (|| Inconclusive::invalid("its example is no defined run"), self.product.terms());
        let (mut at, mut complete) = (Some(0), false);
        for (passage, assignment) in &example.passages {
            let (node, facts) = at.and_then(|node| Some((node, self.passage(node, *passage)?))).ok_or_else(invalid)?;
            let holds = {
                let dag = terms.dag();
                let mut evaluator = Evaluator::new(&dag, assignment);
                facts.iter().all(|&fact| evaluator.value(fact) == 1)
            };
            holds.then_some(()).ok_or_else(invalid)?;
            (at, complete) = match *passage {
                Passage::Edge(edge) => {
                    let cycle = self.cycle(node, edge);
                    (
                        self.product.edges(node)[edge].target,
                        cycle.is_some_and(|endless| endless || !example.never_ends.is_empty()),
                    )
                }
                _ => (None, true),
            };
        }
        let nodes = if example.never_ends.is_empty() { 0 } else { self.product.nodes().len() };
        let shown = |node: usize| {
            example.never_ends.get(node).is_some_and(|it| logic::check(terms, &self.no_way_out(node), it).is_ok())
        };
        (complete && (0..nodes).all(shown)).then_some(()).ok_or_else(invalid)
    }
}
