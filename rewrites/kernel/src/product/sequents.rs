//! The sequents that a finished product leaves to prove.
//!
//! Soundness: the binary owes nothing after the source's first undefined behaviour, but it owes
//! every event before it. So a goal after `n` events may assume that the source is defined only as far
//! as it has performed at most `n`. Where bounds on the counts do not settle that, a symbol stands for `n`.

use iotsv_iots::term::Memo;
use iotsv_iots::{Term, Terms};
use rustc_hash::FxHashSet;

use super::{Link, Position, Product, Relation, Segment};
use crate::exec::Outcome;
use crate::logic::Stage;
use crate::{Cause, Count, Goal, Obligation, Obstacle, Risk, Run};

/// Stages for the logic's checker, each goal with what it stands for.
#[derive(Clone, Debug, Default)]
pub struct Sequent {
    /// The pair whose segment it is about.
    pub pair: usize,
    pub stages: Vec<Stage>,
    /// By the position of their stages.
    pub goals: Vec<(usize, Goal)>,
    stated: FxHashSet<Term>,
}

impl Sequent {
    pub fn goal(&self, stage: usize) -> Option<&Goal> {
        self.goals.iter().find(|(position, _)| *position == stage).map(|(_, goal)| goal)
    }
}

/// Writes a sequent under the definitions of its pair.
struct Writer<'t> {
    terms: &'t Terms,
    definitions: &'t mut Memo,
    sequent: Sequent,
    /// How many goals were true as soon as they were stated.
    evident: u64,
}

impl Writer<'_> {
    fn defined(&mut self, term: Term) -> Term {
        if self.definitions.is_empty() { term } else { self.terms.substitute(term, self.definitions, |_, _| None) }
    }

    fn assume(&mut self, fact: Term) {
        let fact = self.defined(fact);
        if fact != Term::TRUE && self.sequent.stated.insert(fact) {
            self.sequent.stages.push(Stage::Assume(fact));
        }
    }

    fn prove(&mut self, under: Term, goal: &Goal) {
        let claim = self.defined(self.terms.implies(self.terms.and(under, goal.guard), goal.claim));
        if claim == Term::TRUE || !self.sequent.stated.insert(claim) {
            self.evident += 1;
            return;
        }
        let sides = goal.sides.map(|(source, machine)| (self.defined(source), self.defined(machine)));
        self.sequent.goals.push((self.sequent.stages.len(), Goal { sides, ..goal.clone() }));
        self.sequent.stages.push(Stage::Prove(claim));
    }

    /// The goals on the way, in the order of their counts, each after the risks that it may rule out.
    fn on_the_way(&mut self, risks: &[Risk], mut goals: Vec<Goal>, go: Term, horizon: Term) {
        let (terms, mut risks) = (self.terms, risks.to_vec());
        risks.sort_by_key(|risk| risk.count.high);
        goals.sort_by_key(|goal| goal.count.low);
        let mut earliest = vec![u32::MAX; risks.len() + 1];
        (0..risks.len()).rev().for_each(|at| earliest[at] = earliest[at + 1].min(risks[at].count.low));
        let (mut next, mut hedged) = (0, false);
        for goal in &goals {
            while let Some(risk) = risks.get(next).filter(|risk| risk.count.high <= goal.count.low) {
                self.assume(risk.avoided(terms));
                next += 1;
            }
            if earliest[next] > goal.count.high {
                self.prove(go, goal);
                continue;
            }
            for risk in risks[next..].iter().filter(|_| !hedged) {
                self.assume(terms.implies(terms.ule(risk.count.term, horizon), risk.avoided(terms)));
            }
            hedged = true;
            self.prove(terms.and(go, terms.eq(horizon, goal.count.term)), goal);
        }
    }
}

impl Risk {
    pub fn avoided(&self, terms: &Terms) -> Term {
        terms.not(terms.and(self.guard, self.when))
    }
}

impl Segment {
    /// Whether a risk comes before the end of a link's events, whenever both are met.
    fn precedes(&self, risk: &Risk, link: &Link) -> bool {
        let [source, machine] = [0, 1].map(|side| &self.stops[side][link.stops[side]]);
        let passed = link.stops[0] != 0 && risk.wave <= source.wave;
        passed || risk.count.high <= source.count.low.max(machine.count.low) || risk.count.term == source.count.term
    }

    /// What may be assumed along a link, besides its condition and the relation at its start.
    pub fn premises(&self, terms: &Terms, link: &Link) -> Vec<Term> {
        let count = self.stops[0][link.stops[0]].count.term;
        let bounded =
            |risk: &Risk| if self.precedes(risk, link) { Term::TRUE } else { terms.ule(risk.count.term, count) };
        let risks = self.record.risks.iter().map(|risk| terms.implies(bounded(risk), risk.avoided(terms)));
        self.record.facts.iter().copied().chain(risks).filter(|&premise| premise != Term::TRUE).collect()
    }

    /// The condition under which the machine moves.
    pub fn go(&self, terms: &Terms) -> Term {
        terms.not(terms.any(self.links.iter().filter(|link| link.stops[1] == 0).map(|link| link.condition)))
    }

    /// Goals that some link applies, and that both sides take it after as many events.
    fn progress(&self, run: &Run) -> (Vec<Goal>, Vec<Goal>) {
        let terms = run.terms();
        let goal = |guard, claim, stop: &super::Stop| {
            let place = run.place_of(&stop.position);
            Goal { guard, claim, count: stop.count, obligation: Obligation::Progress, place, sides: None, fact: None }
        };
        let (mut moving, mut waiting) = (Vec::new(), Vec::new());
        for (arrival, machine) in self.stops[1].iter().enumerate() {
            let links = self.links.iter().filter(|link| link.stops[1] == arrival);
            if arrival > 0 {
                moving.push(goal(
                    machine.guard,
                    terms.any(links.clone().map(|link| self.stops[0][link.stops[0]].guard)),
                    machine,
                ));
            }
            for link in links {
                let same = terms.eq(self.stops[0][link.stops[0]].count.term, machine.count.term);
                if arrival == 0 { &mut waiting } else { &mut moving }.push(goal(link.condition, same, machine));
            }
        }
        (moving, waiting)
    }
}

impl Run<'_> {
    /// Where a position is in the user's files.
    pub fn place_of(&self, position: &Position) -> Option<iotsv_iots::Place> {
        match position.point() {
            Some(point) => {
                Some(self.flow_under(point.side, &point.calls).ok()?.system.locations.get(point.at.index())?.place)
            }
            None => Some(self.layout.source.functions()[self.entry.function as usize].place),
        }
    }
}

/// A product with a relation at each pair: the function is equivalent if its sequents hold.
pub struct Claim<'a> {
    pub(crate) product: Product<'a>,
    pub(crate) relations: Vec<Relation>,
    pub(crate) sequents: Vec<Sequent>,
    /// How many goals the normal forms alone have closed.
    pub(crate) evident: u64,
}

impl<'a> Claim<'a> {
    pub fn product(&self) -> &Product<'a> {
        &self.product
    }

    pub fn relations(&self) -> &[Relation] {
        &self.relations
    }

    /// How many goals normal forms alone have closed, so that no sequent has them.
    pub fn evident(&self) -> u64 {
        self.evident + self.product.run.evident
    }

    pub fn sequents(&self) -> &[Sequent] {
        &self.sequents
    }
}

impl<'a> Product<'a> {
    /// `relations` has one for each pair; that of the entry must be empty.
    pub fn close(mut self, relations: Vec<Relation>) -> Outcome<Claim<'a>> {
        if self.partial || !self.run.demands.is_empty() {
            return Err(Obstacle::invalid("a plan that leaves something open"));
        }
        if relations.len() != self.pairs.len() || relations[0] != Relation::default() {
            return Err(Obstacle::invalid("relations that do not fit the pairs"));
        }
        self.run.check_objects()?;
        (0..relations.len()).try_for_each(|pair| self.check_relation(pair, &relations[pair]))?;
        let (mut sequents, mut evident) = (Vec::new(), 0);
        for pair in 0..self.pairs.len() {
            evident += self.state_segment(pair, &relations, &mut sequents)?;
        }
        sequents.retain(|sequent| !sequent.goals.is_empty());
        Ok(Claim { product: self, relations, sequents, evident })
    }

    /// The goals at the end of a link. Those about the relation have had the definitions applied.
    fn link_goals(
        &mut self,
        pair: usize,
        index: usize,
        link: &Link,
        count: Count,
        relations: &[Relation],
        start: &mut Memo,
    ) -> Vec<Goal> {
        let Some(target) = link.target else { return link.goals.clone() };
        let (relation, positions) = (&relations[target], self.pairs[target].positions.clone());
        let mut carried = self.carry(pair, index, &relation.definitions);
        let equations = self.equations_after(pair, index, &relation.definitions, &mut carried, start).concat();
        let facts = relation.facts.iter().map(|&fact| self.terms().substitute(fact, &mut carried, |_, _| None));
        let claims =
            equations.into_iter().map(|claim| (claim, None)).chain(facts.zip((0..).map(|at| Some((target, at)))));
        let (place, obligation) = (self.run.place_of(&positions[0]), Obligation::LoopRelation);
        let goal = |(claim, fact)| Goal {
            guard: Term::TRUE,
            claim,
            count,
            obligation: obligation.clone(),
            place,
            sides: None,
            fact,
        };
        link.goals.iter().cloned().chain(claims.map(goal)).collect()
    }

    fn state_segment(&mut self, pair: usize, relations: &[Relation], sequents: &mut Vec<Sequent>) -> Outcome<u64> {
        let segment = self.pairs[pair].segment.clone().ok_or(Cause::Invalid("a pair that is not explored".into()))?;
        let mut definitions = relations[pair].substitution();
        let mut goals = segment.record.goals.clone();
        let trails = self.trails(pair);
        goals.extend(self.run.validity_goals(&segment.record, &trails.touches, &mut definitions));
        let (moving, waiting) = segment.progress(&self.run);
        goals.extend(moving);
        let mut ends = Vec::new();
        for (index, link) in segment.links.iter().enumerate() {
            ends.push(self.link_goals(
                pair,
                index,
                link,
                segment.stops[1][link.stops[1]].count,
                relations,
                &mut definitions,
            ));
        }
        trails.goals.into_iter().for_each(|(link, goal)| ends[link].push(goal));
        let (horizon, terms) = (self.run.values.fresh(Count::WIDTH), self.run.terms());
        let mut writer = Writer {
            terms,
            definitions: &mut definitions,
            sequent: Sequent { pair, ..Sequent::default() },
            evident: 0,
        };
        let known = self.run.axioms().into_iter().chain(relations[pair].facts.iter().copied());
        known.chain(segment.record.facts.iter().copied()).for_each(|fact| writer.assume(fact));
        let (common, go) = (writer.sequent.clone(), segment.go(terms));
        writer.on_the_way(&segment.record.risks, waiting, Term::TRUE, horizon);
        writer.on_the_way(&segment.record.risks, goals.clone(), go, horizon);
        // A link that every risk precedes can go on in the same sequent, and share its lemmas.
        let last =
            |link: &Link| link.target.is_none() || segment.record.risks.iter().all(|risk| segment.precedes(risk, link));
        segment.record.risks.iter().for_each(|risk| writer.assume(risk.avoided(terms)));
        for (link, goals) in segment.links.iter().zip(&ends).filter(|(link, _)| last(link)) {
            goals.iter().for_each(|goal| writer.prove(link.condition, goal));
        }
        for (link, ends) in segment.links.iter().zip(&ends).filter(|(link, _)| !last(link)) {
            sequents.push(std::mem::replace(&mut writer.sequent, common.clone()));
            segment.premises(terms, link).into_iter().for_each(|premise| writer.assume(premise));
            // The goals on the way hold on this path, all of whose events the machine has matched.
            for goal in goals.iter().filter(|goal| link.stops[1] != 0 && goal.obligation == Obligation::Event) {
                writer.assume(terms.implies(terms.and(link.condition, goal.guard), goal.claim));
            }
            ends.iter().for_each(|goal| writer.prove(link.condition, goal));
        }
        sequents.push(writer.sequent);
        Ok(writer.evident)
    }
}
