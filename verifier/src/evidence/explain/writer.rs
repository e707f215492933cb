//! Puts the course of a proof into words.

use std::sync::Arc;

use iotsv_iots::term::Step;
use iotsv_iots::{Exit, Listing, Loc, Node, Op, Place, Term, Var, Variable};
use iotsv_kernel::{
    Act, Action, Cause, Event, Flow, Inconclusive, Obligation, Position, Side, StackCase, VerificationConditions,
};
use iotsv_search::solve::export::{Row, listing};
use rustc_hash::{FxHashMap, FxHashSet};

use super::course::{Application, Course, Rule};
use super::spelling::Speller;
use super::{Explanation, Item, Lemma, Part, ProofStep};
use crate::evidence::names::Names;

/// How many characters a list of instructions or changes may take, and how many of a lemma's premises are shown.
const ROOM: usize = 150;
const MOST_PREMISES: usize = 3;
const NO_CHANGE: &str = "no change that matters";
/// The steps that only respell a value.
const SMALL: [Step; 5] = [Step::ArrangeBits, Step::ChooseNegated, Step::NotNot, Step::OrAsAnd, Step::OtherHalf];

pub struct Writer<'a> {
    conditions: &'a VerificationConditions<'a>,
    course: &'a Course,
    speller: Speller<'a>,
    most_steps: usize,
    out: &'a mut Explanation,
}

/// As many of the items as there is room for, and the last.
fn abridged(mut items: Vec<String>) -> String {
    let starts = items.iter().scan(0, |sum, item| Some(std::mem::replace(sum, *sum + item.len())));
    let fitting = starts.take_while(|&start| start < ROOM).count();
    if fitting + 2 < items.len() {
        let left_out = items.len() - 1 - fitting;
        items.splice(fitting..items.len() - 1, [format!("… {left_out} more")]);
    }
    if items.is_empty() { "nothing".into() } else { items.join("; ") }
}

/// Its value shows where it is used.
fn is_temporary(variable: &Variable) -> bool {
    variable.scratch || variable.name.starts_with("t.")
}

fn once(rule: impl ToString) -> Vec<(String, usize)> {
    vec![(rule.to_string(), 1)]
}

impl<'a> Writer<'a> {
    pub fn new(
        (conditions, course): (&'a VerificationConditions<'a>, &'a Course),
        most_steps: usize,
        out: &'a mut Explanation,
    ) -> Writer<'a> {
        let (product, long) = (conditions.product(), std::mem::take(&mut out.terms));
        let speller = Speller::new(product.executor(), Names::new(product), long);
        Writer { conditions, course, speller, most_steps, out }
    }

    fn is_full(&mut self) -> bool {
        self.out.abridged |= self.out.steps.len() >= self.most_steps;
        self.out.abridged
    }

    fn push(
        &mut self,
        (part, item): (Part, Item),
        rules: Vec<(String, usize)>,
        place: String,
        [before, after]: [String; 2],
    ) {
        let is_small = after == NO_CHANGE || part == Part::Terms && before == after;
        self.out.steps.push(ProofStep { part, item, rules, place, before, after, is_small, lemmas: Vec::new() });
    }

    pub fn write(mut self, case: &StackCase) -> Result<(), Inconclusive> {
        let (course, nodes) = (self.course, 0..self.conditions.product().nodes().len());
        let (bits, value) = case.witness.hints.stack_case;
        self.out.cases.extend(
            (bits > 0)
                .then(|| (self.out.steps.len(), format!("the next {bits} bits of the stack pointer are {value}"))),
        );
        let mut choices = FxHashMap::<usize, Vec<Term>>::default();
        for definition in &course.definitions {
            definition.owner.into_iter().for_each(|owner| choices.entry(owner).or_default().push(definition.result));
        }
        for side in [Side::Source, Side::Machine] {
            for (number, application) in course.applications.iter().enumerate().filter(|it| it.1.side == side) {
                if !self.is_full() {
                    self.application(number, application, choices.get(&number).map_or(&[], Vec::as_slice))?;
                }
            }
        }
        let expressions = course.expressions();
        for side in [Side::Machine, Side::Source] {
            let own = expressions.iter().filter(|members| course.definitions[members[0]].side == side);
            own.for_each(|members| self.expression(members));
        }
        nodes.for_each(|node| self.segment(node));
        self.common_form();
        self.goals(case)?;
        self.out.terms = self.speller.long;
        Ok(())
    }

    fn flow(&self, side: Side, system: u64) -> Result<Arc<Flow>, Inconclusive> {
        self.speller.executor.flow_under(side, &[iotsv_kernel::Call { at: Loc::ENTRY, callee: system }])
    }

    /// What is lifted from a run of locations.
    fn lifted(&self, flow: &Flow, locations: &[Loc]) -> Vec<String> {
        let map = self.speller.executor.map();
        let (listing, mut texts) =
            (Listing { system: &flow.system, source: Some(map.source), machine: None }, Vec::new());
        let mut locations: Vec<_> = locations.iter().map(|at| &flow.system.locations[at.index()]).collect();
        locations.dedup_by(|a, b| a.place == b.place && matches!(a.place, Place::Code(_)));
        for location in locations {
            match (location.place, map.machine()) {
                (Place::Code(address), Ok(machine)) => texts.extend(machine.disassemble(address).map(|it| it.0)),
                _ => texts.extend(listing.computation(location)),
            }
        }
        texts
    }

    /// The last value that each variable and address gets, as far as it matters, and the condition at the end.
    fn changes(&mut self, application: &Application, flow: Option<&Flow>) -> Vec<String> {
        let (executor, is_source) = (self.speller.executor, application.side == Side::Source);
        let matters = |value: &Term| self.course.defined[application.side as usize].contains_key(value);
        let (mut assigned, mut stored, mut kept) = (FxHashSet::default(), FxHashSet::default(), Vec::new());
        let variable = |var: Var| flow.and_then(|flow| flow.system.variables.get(var.index()));
        for act in application.acts.iter().rev() {
            match *act {
                Act::Assign(var, Some(value)) | Act::Load(var, value)
                    if assigned.insert(var) && (is_source || matters(&value)) =>
                {
                    kept.extend(variable(var).filter(|it| !is_temporary(it)).map(|it| (Some(it.name.clone()), value)));
                }
                Act::Store { address, value } if stored.insert(address) => {
                    let is_shown = executor.stack_offset(address).is_none() || matters(&value);
                    kept.extend(is_shown.then(|| (Some(self.speller.names.target(address)), value)));
                }
                Act::Branch(condition) if executor.terms().value(condition).is_none() => kept.push((None, condition)),
                _ => {}
            }
        }
        let change = |(name, value): (Option<String>, Term)| match (name, self.speller.value(value)) {
            (Some(name), value) => format!("{name} := {value}"),
            (None, condition) => format!("[{condition}]"),
        };
        kept.into_iter().rev().map(change).collect()
    }

    /// `values` are those that matter, of all that it has built.
    fn application(&mut self, number: usize, application: &Application, values: &[Term]) -> Result<(), Inconclusive> {
        let (side, mut place) = (application.side, application.place);
        let place_of = |flow: &Flow, at: Loc| Some(flow.system.locations[at.index()].place);
        let (rule, texts) = match application.rule {
            Rule::Start { at: None, .. } => return Ok(()),
            Rule::Join { at: None, .. } if values.is_empty() => return Ok(()),
            Rule::Start { system, at: Some(at), goes_on } => {
                place = place_of(&*self.flow(side, system)?, at);
                let texts = match goes_on {
                    true => ["a path at the loop's head", "one that goes on to the next"],
                    false => ["any round of the loop", "one that starts from symbols"],
                };
                (once("cut-loop"), texts.map(Into::into))
            }
            Rule::Fuse { system, ref locations } => {
                let flow = self.flow(side, system)?;
                let count = |is: fn(&Act) -> bool| application.acts.iter().filter(|act| is(act)).count();
                let exits = locations.iter().map(|at| &flow.system.locations[at.index()].exit);
                let jumps = exits.filter(|exit| matches!(exit, Exit::Jump { known, .. } if !known.is_empty())).count();
                let rules = [
                    ("fuse-sequence", locations.len()),
                    ("resolve-access", count(|act| matches!(act, Act::Load(..) | Act::Store { .. }))),
                    ("resolve-jump", jumps),
                    ("drop-dead-assignment", count(|act| matches!(act, Act::Assign(_, None)))),
                ];
                let texts = [abridged(self.lifted(&flow, locations)), listed(&self.changes(application, Some(&flow)))];
                (rules.into_iter().filter(|it| it.1 > 0).map(|(name, count)| (name.into(), count)).collect(), texts)
            }
            Rule::Join { at, paths } => {
                let flow = at.map(|(system, ..)| self.flow(side, system)).transpose()?;
                place = flow.as_deref().zip(at).map_or(place, |(flow, (_, at, _))| place_of(flow, at));
                let mut changes = self.changes(application, flow.as_deref());
                let is_named = |value| {
                    flow.is_some()
                        && application.acts.iter().any(|it| matches!(*it, Act::Assign(_, Some(own)) if own == value))
                };
                let choices =
                    values.iter().filter(|&&it| self.speller.executor.terms().node(it).op == Op::Ite && !is_named(it));
                changes
                    .extend(choices.copied().collect::<Vec<_>>().into_iter().map(|choice| self.speller.value(choice)));
                (once("join-branches"), [format!("{paths} paths"), listed(&changes)])
            }
            Rule::Inline { system } => {
                (once("inline-call"), [format!("call {}", self.flow(side, system)?.system.name), "its system".into()])
            }
            Rule::Unroll { round, goes_on, .. } => {
                let after = if goes_on { "a copy of the body" } else { "a goal that no run gets here" };
                (once("unroll-loop"), [format!("round {}", round + 1), after.into()])
            }
        };
        let part = if side == Side::Source { Part::Source } else { Part::Binary };
        self.push((part, Item::Application(number)), rule, self.speller.place(place), texts);
        Ok(())
    }

    fn expression(&mut self, members: &[usize]) {
        let (course, terms) = (self.course, self.speller.executor.terms());
        let (Some(&top), false) = (members.last(), self.is_full()) else { return };
        let (mut written, mut steps) = (FxHashMap::default(), Vec::new());
        for &member in members {
            let definition = &course.definitions[member];
            let operand =
                |(&term, own): (&Term, &Option<usize>)| own.and_then(|it| written.get(&it).copied()).unwrap_or(term);
            let operands: Vec<Term> = definition.node.args().iter().zip(&definition.operands).map(operand).collect();
            written.insert(member, terms.verbatim(Node::new(definition.node.op, definition.node.width, &operands)));
            steps.extend(definition.steps.iter().filter(|&&step| step != Step::Evaluate));
        }
        let (rule, definition) =
            (steps.iter().flat_map(|step: &Step| once(step.name())).collect(), &course.definitions[top]);
        if written[&top] == definition.result {
            // Its steps undo each other.
            return;
        }
        let place = self.speller.place(definition.owner.and_then(|owner| course.applications[owner].place));
        let (before, after) = (self.speller.term(written[&top]), self.speller.value(definition.result));
        let is_small = self.speller.long.last() == Some(&before) || steps.iter().all(|step| SMALL.contains(step));
        self.push((Part::Terms, Item::Rewrites(members.to_vec())), rule, place, [before, after]);
        self.out.steps.last_mut().into_iter().for_each(|step| step.is_small |= is_small);
    }

    fn segment(&mut self, number: usize) {
        let product = self.conditions.product();
        let (node, relation) = (&product.nodes()[number], &self.conditions.relations()[number]);
        if number > 0 && !self.is_full() {
            let place = |position: &Position| self.speller.place(product.place_of(position));
            let ([source, machine], names) = (node.positions.each_ref().map(place), &self.speller.names);
            let equations = relation.definitions.iter().map(|&(a, b)| format!("{} = {}", names.show(a), names.show(b)));
            let facts: Vec<String> = equations.chain(relation.facts.iter().map(|&fact| names.show(fact))).collect();
            let heads = format!("the source at {source} and the binary at {machine}");
            let texts = [heads.clone(), format!("cut point {number}, where {}", abridged(facts.clone()))];
            self.push((Part::Common, Item::Relation(number)), once("cut-loop"), source, texts);
            self.out.relations.push((format!("cut point {number}: {heads}"), facts));
        }
        for (position, event) in node.segment.iter().flat_map(|segment| &segment.record.events).enumerate() {
            if !self.is_full() {
                self.event(Item::Event(number, position), event);
            }
        }
    }

    fn event(&mut self, item: Item, event: &Event) {
        let speller = &mut self.speller;
        let action = match &event.action {
            Action::Read { address, .. } => format!("read {}", speller.names.target(*address)),
            Action::Write { address, value, .. } => {
                format!("{} := {}", speller.names.target(*address), speller.term(*value))
            }
            Action::Barrier(text) => text.to_string(),
            Action::Call { name, .. } => format!("call {name}"),
        };
        let guard = if event.guard == Term::TRUE { String::new() } else { format!("[{}] ", speller.term(event.guard)) };
        let rule =
            if matches!(event.action, Action::Call { proved: Some(_), .. }) { "use-contract" } else { "match-event" };
        let texts = [guard + &action, format!("the binary's event after {} others", speller.term(event.count.term))];
        self.push((Part::Common, item), once(rule), self.speller.place(event.place), texts);
    }

    /// The results and the memory on which the sides agree as they stand.
    fn common_form(&mut self) {
        let mut seen = FxHashSet::default();
        for (number, (_, goal)) in self.course.comparisons.iter().enumerate() {
            let name = match &goal.obligation {
                Obligation::Result => "the result".into(),
                Obligation::Memory(name) => name.to_string(),
                Obligation::Argument(position, callee) => format!("argument {position} of {callee}"),
                _ => continue,
            };
            if let Some((value, _)) = goal.sides.filter(|(ours, theirs)| ours == theirs)
                && seen.insert((name.clone(), value))
                && !self.is_full()
            {
                let texts = [name, format!("{} on both sides", self.speller.term(value))];
                self.push(
                    (Part::Common, Item::Common(number)),
                    once("same term"),
                    self.speller.place(goal.place),
                    texts,
                );
            }
        }
    }

    fn lemma(&mut self, row: &Row) -> Lemma {
        let given = row.given.iter().take(MOST_PREMISES).map(|&given| self.speller.term(given));
        let given: Vec<String> = given.chain(row.given.get(MOST_PREMISES).map(|_| "…".into())).collect();
        let given = if given.is_empty() { String::new() } else { format!("; given {}", given.join(" and ")) };
        let [before, after] = [row.before, row.after].map(|term| self.speller.value(term));
        Lemma { method: row.rule.clone(), depth: row.depth, is_rule: row.is_rule, before, after: after + &given }
    }

    fn goals(&mut self, case: &StackCase) -> Result<(), Inconclusive> {
        let terms = self.conditions.product().terms();
        for (number, (sequent, derivation)) in self.conditions.sequents().iter().zip(&case.derivations).enumerate() {
            if self.is_full() {
                break;
            }
            let proved = listing(terms, &sequent.lines, derivation).map_err(|it| Cause::Invalid(it.to_string()))?;
            for (line, rows) in proved {
                let (Some(goal), false) = (sequent.goal(line), self.is_full()) else { continue };
                let texts = [self.speller.term(sequent.lines[line].term()), "true".into()];
                let rule = once(format!("goal: {}", goal.obligation));
                self.push((Part::Goals, Item::Goal(number, line)), rule, self.speller.place(goal.place), texts);
                let lemmas = rows.iter().map(|row| self.lemma(row)).collect();
                if let Some(step) = self.out.steps.last_mut() {
                    (step.lemmas, step.is_small) = (lemmas, false);
                }
            }
        }
        Ok(())
    }
}

fn listed(changes: &[String]) -> String {
    if changes.is_empty() { NO_CHANGE.into() } else { changes.join("; ") }
}
