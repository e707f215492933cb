//! The sequents that a finished product leaves to prove.
//!
//! Soundness: the binary owes nothing after the source's first undefined behaviour, but it owes
//! every event before it. So a goal after `n` events may assume that the source is defined only as far
//! as it has performed at most `n`. Where bounds on the counts do not settle that, a symbol stands for `n`.

use std::collections::BTreeSet;

use iotsv_iots::term::Memo;
use iotsv_iots::{Term, Terms};
use rustc_hash::FxHashSet;

use super::{Product, ProductEdge, Relation, Segment};
use crate::logic::SequentLine;
use crate::program::Outcome;
use crate::{AccessedRange, Cause, Count, Goal, HazardCondition, Inconclusive, Obligation, Part};

/// Lines for the logic's checker, each goal with what it stands for.
#[derive(Clone, Debug, Default)]
pub struct Sequent {
    /// The node whose segment it is about.
    pub node: usize,
    pub lines: Vec<SequentLine>,
    /// By the position of their lines.
    pub goals: Vec<(usize, Goal)>,
    stated: FxHashSet<Term>,
}

impl Sequent {
    pub fn goal(&self, line: usize) -> Option<&Goal> {
        self.goals.iter().find(|(position, _)| *position == line).map(|(_, goal)| goal)
    }
}

/// Writes a sequent under the definitions of its node.
struct Writer<'t> {
    terms: &'t Terms,
    definitions: &'t mut Memo,
    sequent: Sequent,
    /// How many goals were true as soon as they were stated.
    trivial: u64,
}

impl Writer<'_> {
    fn defined(&mut self, term: Term) -> Term {
        if self.definitions.is_empty() { term } else { self.terms.substitute(term, self.definitions, |_, _| None) }
    }

    fn assume(&mut self, fact: Term) {
        let fact = self.defined(fact);
        if fact != Term::TRUE && self.sequent.stated.insert(fact) {
            self.sequent.lines.push(SequentLine::Assume(fact));
        }
    }

    fn prove(&mut self, under: Term, goal: &Goal) {
        let claim = self.defined(self.terms.implies(self.terms.and(under, goal.guard), goal.claim));
        if claim == Term::TRUE || !self.sequent.stated.insert(claim) {
            self.trivial += 1;
            return;
        }
        let sides = goal.sides.map(|(source, machine)| (self.defined(source), self.defined(machine)));
        self.sequent.goals.push((self.sequent.lines.len(), Goal { sides, ..goal.clone() }));
        self.sequent.lines.push(SequentLine::Prove(claim));
    }

    /// The goals on the way, in the order of their counts, each after the hazards that it may rule out.
    fn on_the_way(&mut self, hazards: &[HazardCondition], mut goals: Vec<Goal>, go: Term, horizon: Term) {
        let (terms, mut hazards) = (self.terms, hazards.to_vec());
        hazards.sort_by_key(|hazard| hazard.count.high);
        goals.sort_by_key(|goal| goal.count.low);
        let mut earliest = vec![u32::MAX; hazards.len() + 1];
        (0..hazards.len()).rev().for_each(|at| earliest[at] = earliest[at + 1].min(hazards[at].count.low));
        let (mut next, mut hedged) = (0, false);
        for goal in &goals {
            while let Some(hazard) = hazards.get(next).filter(|hazard| hazard.count.high <= goal.count.low) {
                self.assume(hazard.avoided(terms));
                next += 1;
            }
            if earliest[next] > goal.count.high {
                self.prove(go, goal);
                continue;
            }
            for hazard in hazards[next..].iter().filter(|_| !hedged) {
                self.assume(terms.implies(terms.ule(hazard.count.term, horizon), hazard.avoided(terms)));
            }
            hedged = true;
            self.prove(terms.and(go, terms.eq(horizon, goal.count.term)), goal);
        }
    }
}

impl HazardCondition {
    pub fn avoided(&self, terms: &Terms) -> Term {
        terms.not(terms.and(self.guard, self.when))
    }
}

impl Segment {
    /// Whether a hazard comes before the end of an edge's events, whenever both are met.
    fn precedes(&self, hazard: &HazardCondition, edge: &ProductEdge) -> bool {
        let [source, machine] = [0, 1].map(|side| &self.path_ends[side][edge.path_ends[side]]);
        let passed = edge.path_ends[0] != 0 && hazard.cuts_passed <= source.cuts_passed;
        passed || hazard.count.high <= source.count.low.max(machine.count.low) || hazard.count.term == source.count.term
    }

    /// What may be assumed along an edge, besides its condition and the relation at its start.
    pub fn premises(&self, terms: &Terms, edge: &ProductEdge) -> Vec<Term> {
        let count = self.path_ends[0][edge.path_ends[0]].count.term;
        let bounded = |hazard: &HazardCondition| {
            if self.precedes(hazard, edge) { Term::TRUE } else { terms.ule(hazard.count.term, count) }
        };
        let hazards = self.record.hazards.iter().map(|hazard| terms.implies(bounded(hazard), hazard.avoided(terms)));
        self.record.facts.iter().copied().chain(hazards).filter(|&premise| premise != Term::TRUE).collect()
    }

    /// The condition under which the machine moves.
    pub fn go(&self, terms: &Terms) -> Term {
        terms.not(terms.any(self.edges.iter().filter(|edge| edge.path_ends[1] == 0).map(|edge| edge.condition)))
    }

    /// Goals that some edge applies, and that both sides take it after as many events.
    fn progress(&self, product: &Product) -> (Vec<Goal>, Vec<Goal>) {
        let terms = product.terms();
        let goal = |guard, claim, end: &super::PathEnd| {
            Goal::new(guard, claim, end.count, Obligation::Progress, product.place_of(&end.position))
        };
        let (mut moving, mut waiting) = (Vec::new(), Vec::new());
        for (arrival, machine) in self.path_ends[1].iter().enumerate() {
            let edges = self.edges.iter().filter(|edge| edge.path_ends[1] == arrival);
            if arrival > 0 {
                moving.push(goal(
                    machine.guard,
                    terms.any(edges.clone().map(|edge| self.path_ends[0][edge.path_ends[0]].guard)),
                    machine,
                ));
            }
            for edge in edges {
                let same = terms.eq(self.path_ends[0][edge.path_ends[0]].count.term, machine.count.term);
                if arrival == 0 { &mut waiting } else { &mut moving }.push(goal(edge.condition, same, machine));
            }
        }
        (moving, waiting)
    }
}

/// A product with a relation at each node: the function is equivalent if its sequents hold.
pub struct VerificationConditions<'a> {
    pub(crate) product: Product<'a>,
    pub(crate) relations: Vec<Relation>,
    pub(crate) sequents: Vec<Sequent>,
    /// How many goals the normal forms alone have closed.
    pub(crate) trivial: u64,
}

impl<'a> VerificationConditions<'a> {
    pub fn product(&self) -> &Product<'a> {
        &self.product
    }

    pub fn relations(&self) -> &[Relation] {
        &self.relations
    }

    /// How many goals normal forms alone have closed, so that no sequent has them.
    pub fn trivial(&self) -> u64 {
        self.trivial + self.product.executor.trivial()
    }

    pub fn sequents(&self) -> &[Sequent] {
        &self.sequents
    }
}

impl<'a> Product<'a> {
    /// `relations` has one for each node; that of the entry must be empty.
    pub fn close(mut self, relations: Vec<Relation>) -> Outcome<VerificationConditions<'a>> {
        if self.partial || !self.executor.missing_hints().is_empty() {
            return Err(Inconclusive::invalid("hints that leave something open"));
        }
        if relations.len() != self.nodes.len() || relations[0] != Relation::default() {
            return Err(Inconclusive::invalid("relations that do not fit the nodes"));
        }
        self.executor.check_objects()?;
        (0..relations.len()).try_for_each(|node| self.check_relation(node, &relations[node]))?;
        let (mut sequents, mut trivial, endless) = (Vec::new(), 0, self.endless_loops());
        for node in 0..self.nodes.len() {
            trivial += self.state_segment(node, &relations, &endless, &mut sequents)?;
        }
        sequents.retain(|sequent| !sequent.goals.is_empty());
        Ok(VerificationConditions { product: self, relations, sequents, trivial })
    }

    /// For each range, the condition that the source has accessed it by the end of an edge.
    /// `earlier` is what it had accessed at the start, and `carried` comes from [`Product::carry`].
    pub fn accessed_after(
        &self,
        (node, edge): (usize, usize),
        (earlier, ranges): (&[AccessedRange], &[AccessedRange]),
        carried: &mut Memo,
        start: &mut Memo,
    ) -> Vec<Term> {
        let Some(segment) = self.nodes[node].segment.as_ref().filter(|_| !ranges.is_empty()) else { return Vec::new() };
        let (terms, taken) = (self.terms(), segment.edges[edge].path_ends[0]);
        let end = &segment.path_ends[0][taken];
        let permissions = self.permissions(node, earlier, (taken != 0).then_some(end.cuts_passed), start);
        let arrived = ranges.iter().map(|range| range.substituted(terms, carried).substituted(terms, start));
        arrived.map(|range| permissions.have_accessed(&range, end.path.state.memory.epoch)).collect()
    }

    /// The goals that the relation at an edge's target holds. They have had the definitions applied.
    fn relation_goals(
        &mut self,
        (node, edge): (usize, usize),
        relations: &[Relation],
        earlier: &[AccessedRange],
        start: &mut Memo,
    ) -> Vec<Goal> {
        let Some(segment) = &self.nodes[node].segment else { return Vec::new() };
        let Some(target) = segment.edges[edge].target else { return Vec::new() };
        let count = segment.path_ends[1][segment.edges[edge].path_ends[1]].count;
        let (relation, place) = (&relations[target], self.place_of(&self.nodes[target].positions[0]));
        let mut carried = self.carry(node, edge, &relation.definitions);
        let equations = self.equations_after(node, edge, &relation.definitions, &mut carried, start).concat();
        let accessed = self.accessed_after((node, edge), (earlier, &relation.accessed), &mut carried, start);
        let facts = relation.facts.iter().map(|&fact| self.terms().substitute(fact, &mut carried, |_, _| None));
        let parts = facts.zip((0..).map(Part::Fact)).chain(accessed.into_iter().zip((0..).map(Part::Accessed)));
        let claims = equations
            .into_iter()
            .map(|claim| (claim, None))
            .chain(parts.map(|(claim, part)| (claim, Some((target, part)))));
        claims
            .map(|(claim, part)| Goal { part, ..Goal::new(Term::TRUE, claim, count, Obligation::LoopRelation, place) })
            .collect()
    }

    fn state_segment(
        &mut self,
        node: usize,
        relations: &[Relation],
        endless: &[Option<BTreeSet<usize>>],
        sequents: &mut Vec<Sequent>,
    ) -> Outcome<u64> {
        let edges =
            self.nodes[node].segment.as_ref().ok_or(Cause::Invalid("a node that is not explored".into()))?.edges.len();
        let (mut definitions, stepped) = (relations[node].substitution(), self.accessed_ranges(node));
        let earlier = [&relations[node].accessed[..], &stepped.ranges].concat();
        let permission_goals = self.permission_goals(node, &earlier, &mut definitions);
        let mut ends = Vec::new();
        for edge in 0..edges {
            let mut goals = self.edges(node)[edge].goals.clone();
            goals.extend(self.relation_goals((node, edge), relations, &earlier, &mut definitions));
            let entered = self.edges(node)[edge].target.and_then(|target| endless[target].as_ref());
            if let Some(members) = entered.filter(|members| !members.contains(&node)) {
                goals.extend(self.settled_goals(node, edge, members)?);
            }
            ends.push(goals);
        }
        stepped.goals.into_iter().for_each(|(edge, goal)| ends[edge].push(goal));
        let (horizon, terms) = (self.executor.values().fresh(Count::WIDTH), self.executor.terms());
        let Some(segment) = &self.nodes[node].segment else { return Ok(0) };
        let (moving, waiting) = segment.progress(self);
        let goals = [&segment.record.goals[..], &permission_goals, &moving].concat();
        let mut writer = Writer {
            terms,
            definitions: &mut definitions,
            sequent: Sequent { node, ..Sequent::default() },
            trivial: 0,
        };
        let known = self.executor.axioms().into_iter().chain(relations[node].facts.iter().copied());
        known.chain(segment.record.facts.iter().copied()).for_each(|fact| writer.assume(fact));
        let (common, go) = (writer.sequent.clone(), segment.go(terms));
        writer.on_the_way(&segment.record.hazards, waiting, Term::TRUE, horizon);
        writer.on_the_way(&segment.record.hazards, goals.clone(), go, horizon);
        // An edge that every hazard precedes can go on in the same sequent, and share its lemmas.
        let last = |edge: &ProductEdge| {
            edge.target.is_none() || segment.record.hazards.iter().all(|hazard| segment.precedes(hazard, edge))
        };
        segment.record.hazards.iter().for_each(|hazard| writer.assume(hazard.avoided(terms)));
        for (edge, goals) in segment.edges.iter().zip(&ends).filter(|(edge, _)| last(edge)) {
            goals.iter().for_each(|goal| writer.prove(edge.condition, goal));
        }
        for (edge, ends) in segment.edges.iter().zip(&ends).filter(|(edge, _)| !last(edge)) {
            sequents.push(std::mem::replace(&mut writer.sequent, common.clone()));
            segment.premises(terms, edge).into_iter().for_each(|premise| writer.assume(premise));
            // The goals on the way hold on this path, all of whose events the machine has matched.
            for goal in goals.iter().filter(|goal| edge.path_ends[1] != 0 && goal.obligation == Obligation::Event) {
                writer.assume(terms.implies(terms.and(edge.condition, goal.guard), goal.claim));
            }
            ends.iter().for_each(|goal| writer.prove(edge.condition, goal));
        }
        sequents.push(writer.sequent);
        Ok(writer.trivial)
    }
}
