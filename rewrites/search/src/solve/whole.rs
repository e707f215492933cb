//! Proves a claim by refuting its whole circuit, where word-level reasoning has nothing to add.
//!
//! A refutation of thousands of goals at once grows with the square of their number. So those are first proved in
//! groups, each from the premises near it, which leaves little but propagation for the whole.

use std::rc::Rc;

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Blaster, Clauses, Derivation, Evidence, Fact, Lemma, ProofState, Step};
use iotsv_kernel::safety::Induction;
use rustc_hash::FxHashSet;

use super::budget::{Budget, Meter};
use super::sat::{self, Answer};

/// How many goals make a group.
const GROUP: usize = 512;

struct Deriver {
    state: ProofState,
    derivation: Derivation,
    meter: Meter,
    is_grouped: bool,
}

/// A derivation of the sequent whose only line is the claim.
pub(crate) fn prove_whole(step: &Induction, budget: Budget) -> Option<Derivation> {
    let (originals, mut state) = (step.terms.dag(), ProofState::default());
    state.load(&originals, step.claim);
    let copied = std::iter::from_fn(|| state.copy_next(&originals)).count() as u32;
    let claim = state.copy_of(step.claim)?;
    if claim == Term::TRUE {
        let steps = (step.claim != Term::TRUE).then_some(Step::Enter(0)).into_iter().collect();
        return Some(Derivation { steps, refutations: Vec::new() });
    }
    let [premises, goals] = [&step.premises, &step.goals]
        .map(|parts| Vec::from_iter(parts.iter().filter_map(|&it| state.copy_of(it)).filter(|&it| it != Term::TRUE)));
    let derivation = Derivation { steps: vec![Step::Load(0), Step::Copy(copied)], refutations: Vec::new() };
    let mut deriver = Deriver { state, derivation, meter: Meter::new(budget), is_grouped: goals.len() > 2 * GROUP };
    if deriver.is_grouped {
        let premises: Vec<_> =
            premises.into_iter().map(|it| (it, variables(&deriver.state.terms().dag(), &[it]))).collect();
        goals.chunks(GROUP).try_for_each(|group| deriver.group(group, &premises))?;
    }
    deriver.lemma(claim, (0..deriver.state.facts().len() as u32).collect())?;
    deriver.derivation.steps.push(Step::Enter(0));
    Some(deriver.derivation)
}

fn variables(dag: &Dag, roots: &[Term]) -> Vec<Term> {
    dag.cone(roots.iter().copied()).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_))).collect()
}

impl Deriver {
    /// Takes in ever more premises until the goals follow: those within some variables, then those that touch them.
    fn group(&mut self, goals: &[Term], premises: &[(Term, Vec<Term>)]) -> Option<()> {
        let mut near = FxHashSet::from_iter(variables(&self.state.terms().dag(), goals));
        let goal = self.all(goals);
        loop {
            let within = premises.iter().filter(|(_, own)| own.iter().all(|it| near.contains(it)));
            let premise = self.all(&within.map(|it| it.0).collect::<Vec<_>>());
            let otherwise = self.build(Op::Not, &[premise]);
            let claim = self.build(Op::Or, &[otherwise, goal]);
            if claim == Term::TRUE || self.lemma(claim, Vec::new()).is_some() {
                return Some(());
            }
            let touching = premises.iter().filter(|(_, own)| own.iter().any(|it| near.contains(it)));
            let more: Vec<Term> = touching.flat_map(|it| &it.1).copied().filter(|it| !near.contains(it)).collect();
            if self.meter.is_exhausted() {
                return None;
            } else if more.is_empty() {
                return Some(());
            }
            near.extend(more);
        }
    }

    fn build(&mut self, op: Op, operands: &[Term]) -> Term {
        self.derivation.steps.push(Step::Build(op, 1, operands.into()));
        self.state.build(op, 1, operands)
    }

    /// A balanced conjunction, through which a reason is short.
    fn all(&mut self, parts: &[Term]) -> Term {
        match parts {
            [] => Term::TRUE,
            &[only] => only,
            _ => {
                let (first, second) = parts.split_at(parts.len() / 2);
                let halves = [self.all(first), self.all(second)];
                self.build(Op::And, &halves)
            }
        }
    }

    fn lemma(&mut self, left: Term, premises: Vec<u32>) -> Option<()> {
        let (mut blaster, facts) = (Blaster::default(), premises.iter().map(|&it| self.state.facts()[it as usize]));
        let violation = blaster.violation(&self.state.terms().dag(), facts, Fact::holds(left))?;
        let (clauses, gates) = Clauses::of(&blaster.circuit, violation);
        let answer = if self.is_grouped {
            sat::refute_plainly(&clauses, self.meter.deadline)
        } else {
            sat::solve(&blaster.circuit, &gates, clauses, true, &mut self.meter)
        };
        let Answer::Refuted(refutation) = answer else { return None };
        let evidence = Evidence::Refutation(self.derivation.refutations.len() as u32);
        self.derivation.refutations.push(Rc::unwrap_or_clone(refutation));
        let lemma = Lemma { left, right: Term::TRUE, premises, cut: Vec::new(), evidence };
        self.derivation.steps.push(Step::Lemma(Box::new(lemma)));
        self.state.learn(Fact::holds(left));
        Some(())
    }
}
