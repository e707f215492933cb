//! Asks the solver for inputs that keep a run's path up to a probe, and meet a goal there.

use std::rc::Rc;

use iotsv_c::probe::{ProbeKind, Scalar};
use iotsv_iots::{Op, Term, Terms};
use iotsv_search::solve::{Advice, Adviser, Budget, Leaf};
use rustc_hash::FxHashSet;

use super::Search;
use super::symbolic::{self, Path};
use crate::model::case::Case;
use crate::model::number;
use crate::run::faults::Fault;
use crate::run::goals::{Aim, Class, Site};
use crate::run::machine::Run;

/// The solver's work for one question, and how many of our units one of its own is.
const SOLVER_WORK: u64 = 30_000;
const RATE: u64 = 25;
/// How many branches in a row are turned where a goal depends on the path alone, as the result of `strcmp` does.
const MOST_TURNS: usize = 24;
const MOST_CONDITIONS: usize = 600;

/// What must hold of a probe's values for a goal to be met.
fn wish(t: &Terms, kind: &ProbeKind, aim: Aim, values: &[Term]) -> Option<Term> {
    let is = |value: u128| t.eq(values[0], t.constant(value, t.width(values[0])));
    Some(match (kind, aim) {
        (ProbeKind::Condition { .. }, Aim::Outcome(outcome)) => is(outcome.into()),
        (&ProbeKind::Condition { operands: scalar @ Scalar::Integer { .. }, .. }, Aim::Class(class)) => {
            let less = |a, b| if scalar.signed() { t.slt(a, b) } else { t.ult(a, b) };
            let (low, high) = if matches!(class, Class::Below | Class::JustBelow) {
                (values[1], values[2])
            } else {
                (values[2], values[1])
            };
            let is_next = t.eq(t.offset(low, 1), high);
            match class {
                Class::Equal => t.eq(low, high),
                Class::JustBelow | Class::JustAbove => t.and(less(low, high), is_next),
                _ => t.and(less(low, high), t.not(is_next)),
            }
        }
        (ProbeKind::Switch { cases, .. }, Aim::Case(Some(position))) => is(cases[position].0),
        (ProbeKind::Switch { cases, .. }, Aim::Case(None)) => t.all(cases.iter().map(|case| t.not(is(case.0)))),
        (_, Aim::Fault(Fault::Confused(from, _))) => is(from),
        _ => return None,
    })
}

impl Search<'_, '_> {
    pub(super) fn solve(&mut self, goal: usize, base: &Rc<Case>, run: &Run) {
        let (Site::Probe(probe), aim) = (self.goals[goal].site, self.goals[goal].aim) else { return };
        let kind = &self.subject.probes[probe as usize].kind;
        let is_wished = matches!(aim, Aim::Outcome(_) | Aim::Class(_) | Aim::Case(_) | Aim::Fault(Fault::Confused(..)));
        let mut later: Option<(Rc<Case>, Run)> = None;
        let mut longest = 0;
        for _ in 0..if is_wished && !matches!(kind, ProbeKind::Decision { .. }) { MOST_TURNS } else { 0 } {
            let (case, run) = later.as_ref().map_or((base, run), |(case, run)| (case, run));
            let path = symbolic::follow(self.subject, &mut self.bench.main.roots, case, run, probe);
            self.solver_work += RATE * path.work as u64;
            let Some(last) = path.passings.len().checked_sub(1) else { return };
            let passing = &path.passings[if later.is_some() || self.one_in(2) { last } else { self.below(last + 1) }];
            let Some(wanted) = wish(&path.terms, kind, aim, &passing.values) else { return };
            let direct =
                (wanted != Term::FALSE).then(|| self.satisfy(case, run, &path, passing.after, wanted)).flatten();
            let is_direct = direct.is_some();
            let solved = if is_direct || matches!(aim, Aim::Class(_)) || later.is_some() && passing.after <= longest {
                direct
            } else {
                longest = passing.after;
                let branches: Vec<usize> = (0..passing.after).filter(|&at| path.conditions[at].1).collect();
                let back = if later.is_some() { 0 } else { self.below(self.found.leads[goal].solved as usize) };
                let mut turns = branches.into_iter().rev().skip(back).take(3);
                turns.find_map(|at| self.satisfy(case, run, &path, at, path.terms.not(path.conditions[at].0)))
            };
            let Some(solved) = solved else { return };
            later = Some(self.consider(solved));
            if is_direct || !self.agenda.is_open(self.goals, goal) || self.is_late() {
                return;
            }
        }
    }

    /// A case in which the path's first conditions and `wanted` hold. Inputs that have no part in that stay.
    fn satisfy(&mut self, case: &Case, run: &Run, path: &Path, count: usize, wanted: Term) -> Option<Case> {
        let t = &path.terms;
        let unknowns_of = |term: Term| -> Vec<u32> {
            let dag = t.dag();
            dag.cone([term])
                .into_iter()
                .filter_map(|it| if let Op::Var(id) = dag[it].op { Some(id) } else { None })
                .collect()
        };
        let mut unknowns: FxHashSet<u32> = unknowns_of(wanted).into_iter().collect();
        let conditions = path.conditions[count.saturating_sub(MOST_CONDITIONS)..count].iter();
        let mut others: Vec<(Term, Vec<u32>)> = conditions.map(|&(it, _)| (it, unknowns_of(it))).collect();
        self.solver_work += others.iter().map(|(_, own)| RATE * own.len() as u64).sum::<u64>();
        let mut facts = Vec::new();
        while let Some(at) = others.iter().position(|(_, own)| own.iter().any(|id| unknowns.contains(id))) {
            let (fact, own) = others.swap_remove(at);
            facts.push(fact);
            unknowns.extend(own);
        }
        let mut unknowns: Vec<u32> = unknowns.into_iter().collect();
        unknowns.sort_unstable();
        let roots = &self.bench.main.roots;
        for &id in &unknowns {
            let domain = &roots.leaves[run.reads[id as usize].leaf].domain;
            if let Scalar::Integer { width, .. } = domain.scalar {
                let above = t.offset(t.var(id, width), -domain.low);
                facts.push(t.ule(above, t.like(above, domain.high - domain.low)));
            }
        }
        facts.retain(|&fact| fact != Term::TRUE);
        let (claim, mut adviser) = (t.not(wanted), Adviser::new());
        let advice = adviser.decide(&t.dag(), &facts, claim, Budget { work: SOLVER_WORK, deadline: self.deadline });
        self.solver_work += RATE * adviser.take_spent();
        let Advice::Fails(model) = advice else { return None };
        let mut solved = case.clone();
        for id in unknowns {
            let read = &run.reads[id as usize];
            let bits = model.get(Leaf::Var { id, width: symbolic::width_of(roots, read) }).unwrap_or(0);
            solved.set(read, number::point(roots.leaves[read.leaf].domain.scalar, bits));
        }
        Some(solved)
    }
}
