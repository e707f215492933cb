//! Works on one goal with ever dearer means.

use std::collections::VecDeque;

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Case, Fact, SequentLine, Step};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Source;
use super::lemma::Ambition;
use super::paths::Rest;
use super::prover::{Decision, Prover};
use super::window::{Kind, Sides, Window, denies_equality, kind, operands};

const SHORT_WORK: u64 = 25_000;
const GLANCE_WORK: u64 = 1_500;
const PATHS_WORK: u64 = 60_000;
const WINDOW_SIZE: usize = 400;
/// How many terms below the obstacles are searched for a choice to split on.
const SPLIT_REACH: usize = 40;
const LAST_FACTS: usize = 8;
const MAX_DEPTH: usize = 7;
/// How many cases a merge may be inside of and still be split, and the work for that.
const MAX_MERGE_DEPTH: usize = 3;
const CASES_WORK: u64 = 200_000;
/// Conjunctions with more parts than this are proved part by part.
const SMALL_CONJUNCTION: usize = 2;

#[derive(Clone, Copy)]
enum Means {
    /// The e-graph, for a tiny goal.
    Rewriting,
    QuickPaths,
    /// A lemma on a window that grows, with so much work.
    Circuit(u64),
    /// The same, unless a product, a division or a float operation has mattered.
    PlainCircuit(u64),
    /// `again` is only for a window that has met its first obstacle since.
    Rules {
        again: bool,
    },
    Paths(Rest),
    /// Gives up if more simulation refutes any goal.
    Suspicion,
    Cases,
}

/// In the order in which they are tried. A hasty prover has only the first few.
const MEANS: [Means; 12] = [
    Means::Rewriting,
    Means::QuickPaths,
    Means::Circuit(300),
    Means::Rules { again: false },
    Means::Circuit(SHORT_WORK),
    Means::Rules { again: true },
    Means::Paths(Rest::Together(96_000)),
    Means::Suspicion,
    Means::PlainCircuit(300_000),
    Means::Paths(Rest::ByCubes(240_000)),
    Means::Cases,
    Means::Circuit(u64::MAX),
];
const GLANCES: usize = 3;

impl Prover<'_> {
    /// Tries to make `goal` known. `swept` says whether its terms have been merged as far as they can.
    pub(super) fn establish(&mut self, goal: Term, swept: bool) -> Decision {
        let goal = self.proof_state.current(goal);
        let parts = conjuncts(&self.proof_state.terms().dag(), goal);
        if parts.len() <= SMALL_CONJUNCTION {
            return self.establish_part(goal, swept);
        }
        let first = self.proof_state.facts().len();
        for part in parts {
            let part = self.proof_state.current(part);
            match self.establish_part(part, swept) {
                Decision::Proved => {}
                failure => return failure,
            }
        }
        self.assemble(goal, first)
    }

    fn establish_part(&mut self, goal: Term, swept: bool) -> Decision {
        if goal == Term::TRUE {
            return Decision::Proved;
        }
        let (claim, mut window) =
            (Fact::holds(goal), Window::of_goal(&self.proof_state.terms().dag(), goal, WINDOW_SIZE));
        if goal == Term::FALSE {
            // The assumptions must contradict each other, and the last ones are the likeliest to be involved.
            let (dag, facts) = (self.proof_state.terms().dag(), self.proof_state.facts());
            for (number, fact) in facts.iter().enumerate().rev().take(LAST_FACTS) {
                window.premises.push(number as u32);
                window.deepen(&dag, [fact.left, fact.right], 4, |_, _| false);
            }
        }
        let means = if self.is_hasty { &MEANS[..GLANCES] } else { &MEANS[..] };
        let mut had_obstacles = false;
        for &means in
            means.iter().filter(|means| goal != Term::FALSE || matches!(means, Means::Circuit(_) | Means::Cases))
        {
            let outcome = match means {
                Means::Rewriting => self.rewrite(claim, &window).then_some(Decision::Proved),
                Means::QuickPaths if !window.chooses(&self.proof_state.terms().dag()) => None,
                Means::QuickPaths => {
                    let outer = self.session.meter.narrow(GLANCE_WORK);
                    let work = (GLANCE_WORK / 2, Rest::Together(GLANCE_WORK));
                    let outcome = self.by_paths(claim, &window, work, Source::Goal);
                    self.session.meter.limit = outer;
                    outcome
                }
                Means::Circuit(work) => {
                    let work = if self.is_hasty { GLANCE_WORK } else { work };
                    Some(self.attempt_within(work, claim, &mut window, Ambition::Goal))
                }
                Means::PlainCircuit(work) => {
                    (!window.meets_hard).then(|| self.attempt_within(work, claim, &mut window, Ambition::Goal))
                }
                Means::Rules { again } => {
                    let is_due = !again || (!had_obstacles && !window.obstacles.is_empty());
                    had_obstacles = !window.obstacles.is_empty();
                    (is_due && self.calculate(claim, &window, SHORT_WORK, !again, Source::Goal))
                        .then_some(Decision::Proved)
                }
                Means::Paths(rest) => self.by_paths(claim, &window, (PATHS_WORK, rest), Source::Goal),
                Means::Suspicion if self.is_any_refuted() => break,
                Means::Suspicion => None,
                Means::Cases if self.depth >= MAX_DEPTH => None,
                Means::Cases => {
                    let outer = self.session.meter.narrow(self.session.meter.left() / 4 * 3);
                    let outcome = self.by_cases(goal, swept, &window.obstacles);
                    self.session.meter.limit = outer;
                    Some(outcome)
                }
            };
            if let Some(decided @ (Decision::Proved | Decision::Refuted(_))) = outcome {
                return decided;
            }
        }
        Decision::Open
    }

    fn by_cases(&mut self, goal: Term, swept: bool, obstacles: &[Term]) -> Decision {
        let first = self.proof_state.facts().len();
        let guarded = implication(&self.proof_state.terms().dag(), goal);
        let cases = if let Some((guard, denied)) = guarded {
            vec![(guard, self.build(Op::Not, 1, &[denied]))]
        } else if !swept {
            vec![(Term::TRUE, goal)]
        } else {
            let Some(condition) = splitter(&self.proof_state.terms().dag(), goal, obstacles) else {
                return Decision::Open;
            };
            vec![(condition, goal), (self.build(Op::Not, 1, &[condition]), goal)]
        };
        for (hypothesis, goal) in cases {
            match self.suppose(hypothesis, vec![goal]) {
                Decision::Proved => {}
                failure => return failure,
            }
        }
        self.assemble(goal, first)
    }

    /// Proves two terms equal on both sides of a condition. Compilers duplicate and fold what follows a special case.
    pub(super) fn merge_by_case(&mut self, claim: Fact, window: &Window) -> bool {
        let dag = self.proof_state.terms().dag();
        let tops = [claim.left, claim.right].map(|side| top_choice(&dag, side));
        let outermost = tops[0].or(tops[1]).filter(|_| tops[0] != tops[1]);
        let condition = choice_below(&dag, &window.obstacles, &window.sides).or(outermost);
        drop(dag);
        condition.is_some_and(|condition| self.merge_on(condition, claim))
    }

    /// The same for two choices on one condition. What an arm computes need be right only where it is chosen.
    pub(super) fn merge_by_arms(&mut self, claim: Fact) -> bool {
        let [ours, theirs] = [claim.left, claim.right].map(|side| self.proof_state.terms().node(side));
        (ours.op, theirs.op, ours.arg(0)) == (Op::Ite, Op::Ite, theirs.arg(0)) && self.merge_on(ours.arg(0), claim)
    }

    fn merge_on(&mut self, condition: Term, claim: Fact) -> bool {
        if self.depth >= MAX_MERGE_DEPTH {
            return false;
        }
        let (goal, first) = (self.build(Op::Eq, 1, &[claim.left, claim.right]), self.proof_state.facts().len());
        let outer = self.session.meter.narrow(CASES_WORK);
        let proved = [condition, self.build(Op::Not, 1, &[condition])].into_iter().all(|hypothesis| {
            match self.suppose(hypothesis, vec![goal]) {
                Decision::Refuted(model) => {
                    self.sweep.hints.push(model);
                    false
                }
                outcome => matches!(outcome, Decision::Proved),
            }
        }) && matches!(self.assemble(goal, first), Decision::Proved);
        let merged = proved && {
            let mut window = self.window_on_new_facts(goal, first);
            self.proof_state.current(claim.left) == self.proof_state.current(claim.right)
                || matches!(self.attempt(claim, &mut window, Ambition::Merge, Source::Merge), Decision::Proved)
        };
        self.session.meter.limit = outer;
        merged
    }

    /// Proves a goal from the facts since `first`, which were proved for its sake.
    fn assemble(&mut self, goal: Term, first: usize) -> Decision {
        if self.proof_state.knows(goal) {
            return Decision::Proved;
        }
        let mut window = self.window_on_new_facts(goal, first);
        self.attempt(Fact::holds(goal), &mut window, Ambition::Goal, Source::Goal)
    }

    /// The Boolean outline of `goal` and of the goals that have been proved since the fact `first`.
    fn window_on_new_facts(&self, goal: Term, first: usize) -> Window {
        let (mut window, dag) = (Window::default(), self.proof_state.terms().dag());
        let mut roots = vec![goal];
        for number in
            (first..self.proof_state.facts().len()).filter(|&number| self.facts.source(number) == Source::Goal)
        {
            window.premises.push(number as u32);
            roots.push(self.proof_state.facts()[number].left);
        }
        let size = 4 * roots.len();
        window.deepen(&dag, roots, size, |_, term| dag[term].width > 1);
        window
    }

    /// Proves goals on a proof state of their own, where the hypothesis simplifies them and allows more merges.
    pub(super) fn suppose(&mut self, hypothesis: Term, goals: Vec<Term>) -> Decision {
        let dag = self.proof_state.terms().dag();
        let mut cone = dag.cone(goals.iter().copied().chain([hypothesis]));
        cone.retain(|&term| dag[term].value().is_none());
        let premises = self.facts.near(&dag, self.proof_state.facts(), &cone);
        drop(dag);
        let mut lines = vec![SequentLine::Assume(hypothesis)];
        for &number in &premises {
            let Fact { left, right } = self.proof_state.facts()[number as usize];
            lines.push(SequentLine::Assume(if right == Term::TRUE {
                left
            } else {
                self.build(Op::Eq, 1, &[left, right])
            }));
        }
        lines.extend(goals.iter().copied().map(SequentLine::Prove));
        let seeds = self.samples.valid.iter().take(4).cloned().collect();
        let dag = self.proof_state.terms().dag();
        let steps =
            match Prover::new(&dag, &lines, self.session, self.depth + 1, seeds).with_doubt(self.doubt).prove_all() {
                Ok(steps) => steps,
                Err(stuck) => {
                    let sides: Vec<Term> =
                        self.proof_state.facts().iter().flat_map(|fact| [fact.left, fact.right]).collect();
                    let model =
                        stuck.model.filter(|model| model.values(&dag, &sides).chunks(2).all(|pair| pair[0] == pair[1]));
                    return model.map_or(Decision::Open, Decision::Refuted);
                }
            };
        drop(dag);
        let case = Case { hypothesis, premises, goals };
        // The kernel states the case once more, and the proof state must do all that the kernel's does.
        self.proof_state.lines_of(&case);
        self.proof_state.conclude(&case);
        self.facts.attribute(&self.proof_state, Source::Goal);
        self.record(Step::Case(Box::new(case)));
        steps.into_iter().for_each(|step| self.record(step));
        Decision::Proved
    }
}

pub(super) fn conjuncts(dag: &Dag, goal: Term) -> Vec<Term> {
    let (mut pending, mut seen, mut parts) = (vec![goal], FxHashSet::default(), Vec::new());
    while let Some(term) = pending.pop() {
        match dag[term].op {
            _ if !seen.insert(term) => {}
            Op::And => pending.extend(dag[term].args().iter().rev()),
            _ => parts.push(term),
        }
    }
    parts
}

/// The guard of a goal that is an implication, and the negation of what it implies.
fn implication(dag: &Dag, goal: Term) -> Option<(Term, Term)> {
    let both = Some(&dag[dag[goal].arg(0)]).filter(|both| dag[goal].op == Op::Not && both.op == Op::And)?;

    let (older, newer) = (both.arg(0), both.arg(1));
    Some(if denies_equality(dag, older) && !denies_equality(dag, newer) { (newer, older) } else { (older, newer) })
}

/// The condition of the choice that a term is, apart from its wiring.
fn top_choice(dag: &Dag, mut term: Term) -> Option<Term> {
    while kind(dag, term) == Kind::Wiring {
        term = operands(dag, term).find(|&operand| dag[operand].value().is_none())?;
    }
    (dag[term].op == Op::Ite || (dag[term].op, dag[term].width) == (Op::And, 1)).then(|| dag[term].arg(0))
}

/// The condition of the nearest choice in the operands of `obstacles`, short of what both sides share.
fn choice_below(dag: &Dag, obstacles: &[Term], sides: &FxHashMap<Term, Sides>) -> Option<Term> {
    let (mut queue, mut seen): (VecDeque<Term>, FxHashSet<Term>) = Default::default();
    queue.extend(obstacles.iter().flat_map(|&obstacle| operands(dag, obstacle)));
    while let Some(term) = queue.pop_front().filter(|_| seen.len() < SPLIT_REACH) {
        if sides.get(&term) == Some(&3) || !seen.insert(term) {
            continue;
        }
        if dag[term].op == Op::Ite {
            return Some(dag[term].arg(0));
        }
        queue.extend(operands(dag, term));
    }
    None
}

/// The condition of a choice that both sides end with, or else of one that keeps `obstacles` from meeting: one in their
/// operands, or one between them.
fn splitter(dag: &Dag, goal: Term, obstacles: &[Term]) -> Option<Term> {
    let window = Window::of_goal(dag, goal, WINDOW_SIZE);
    // What only one arm of the last choice uses need be right only there, and a compiler knows that.
    if let [(source, _), (machine, _)] = window.roots[..]
        && let (Some(condition), Some(_)) = (top_choice(dag, source), top_choice(dag, machine))
    {
        return Some(condition);
    }
    if let Some(condition) = choice_below(dag, obstacles, &window.sides) {
        return Some(condition);
    }
    let mut above: FxHashSet<Term> = obstacles.iter().copied().collect();
    for term in dag.cone([goal]) {
        if dag[term].op == Op::Ite && dag[term].args()[1..].iter().any(|arm| above.contains(arm)) {
            return Some(dag[term].arg(0));
        }
        if operands(dag, term).any(|operand| above.contains(&operand)) {
            above.insert(term);
        }
    }
    None
}
