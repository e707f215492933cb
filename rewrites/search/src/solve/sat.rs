//! Runs CaDiCaL on a lemma's clauses, and keeps the steps of its proof that the empty clause needs.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use cadical_sys::{CaDiCal, ProofTracer, Status, Terminator};
use iotsv_kernel::logic::{Circuit, Clauses, Refutation};
use rustc_hash::FxHashMap;

use super::budget::Meter;
use super::equivalences::candidates;

/// The work of starting a solver.
const START_COST: u64 = 120;
/// The conflicts of the first try, and of each try at an equivalence.
const QUICK_CONFLICTS: i32 = 128;
/// What one more call of a solver costs, in conflicts.
const CALL_COST: u64 = 1;
/// Only small problems recur.
const MAX_REMEMBERED_VARIABLES: u32 = 4000;
const MAX_REMEMBERED_WORDS: usize = 1 << 23;

#[derive(Clone)]
pub(super) enum Answer {
    /// The value of each variable in turn.
    Solution(Rc<[bool]>),
    /// With an empty refutation unless one was asked for.
    Refuted(Rc<Refutation>),
    Unknown,
}

/// Clauses, the most conflicts, and whether a proof is wanted: all that an answer depends on.
type Question = (Clauses, i32, bool);

#[derive(Default)]
struct Answers {
    known: FxHashMap<Question, (Answer, u64)>,
    words: usize,
}

thread_local! {
    /// Programs repeat their patterns. A remembered answer costs the same work, so no outcome depends on this.
    static ANSWERS: RefCell<Answers> = RefCell::default();
}

/// Solves the clauses of `circuit`, whose variables stand for `gates`.
pub(super) fn solve(
    circuit: &Circuit,
    gates: &[usize],
    clauses: Clauses,
    with_proof: bool,
    meter: &mut Meter,
) -> Answer {
    let conflict_cost = 12 + u64::from(clauses.variables()) / 150;
    let conflicts = 1 << (meter.left() / conflict_cost).clamp(16, 1 << 30).ilog2();
    let question = (clauses, conflicts, with_proof);
    let (answer, work) = ANSWERS.with_borrow_mut(|answers| {
        if let Some(known) = answers.known.get(&question) {
            return known.clone();
        }
        let (answer, conflicts) = run(&question, || candidates(circuit, gates), meter.deadline);
        let size = question.0.iter().len();
        let outcome = (answer, START_COST + size as u64 / 2 + conflicts * conflict_cost);
        if question.0.variables() <= MAX_REMEMBERED_VARIABLES && !meter.is_exhausted() {
            answers.words += 4 * size + if let Answer::Refuted(proof) = &outcome.0 { proof.0.len() } else { 0 };
            if answers.words > MAX_REMEMBERED_WORDS {
                *answers = Answers::default();
            }
            answers.known.insert(question, outcome.clone());
        }
        outcome
    });
    meter.spend(work);
    answer
}

/// The answer, and how many conflicts it took.
fn run(question: &Question, pairs: impl FnOnce() -> Vec<(u32, u32)>, deadline: Option<Instant>) -> (Answer, u64) {
    let (clauses, limit, with_proof) = (&question.0, question.1, question.2);
    let mut solver = Solver::new(clauses, with_proof, deadline);
    let goal = clauses.iter().last().map_or(0, |unit| signed(unit[0]));
    let mut status = solver.solve(&[goal], limit.min(QUICK_CONFLICTS));
    if status == Status::UNKNOWN && limit > QUICK_CONFLICTS {
        solver.learn_equivalences(&pairs(), limit as u64);
    }
    if status != Status::SATISFIABLE {
        solver.inner.clause1(goal);
        (1..=clauses.variables() as i32).for_each(|variable| solver.inner.melt(variable));
        status = solver.solve(&[], (limit as u64).saturating_sub(solver.conflicts()).max(8) as i32);
    }
    (solver.answer(status, clauses), solver.conflicts())
}

/// Asserts the goal from the start, for large problems in which it implies nearly everything. As an assumption, it
/// would be propagated again after each conflict.
pub(super) fn refute_plainly(clauses: &Clauses, deadline: Option<Instant>) -> Answer {
    let mut solver = Solver::new(clauses, true, deadline);
    solver.inner.clause1(clauses.iter().last().map_or(0, |unit| signed(unit[0])));
    let status = solver.solve(&[], i32::MAX);
    solver.answer(status, clauses)
}

struct Solver {
    inner: CaDiCal,
    trace: Rc<RefCell<ProofTrace>>,
    with_proof: bool,
    calls: u64,
}

impl Solver {
    /// Has all clauses but the last, which asserts the goal, and keeps every variable until that is added.
    fn new(clauses: &Clauses, with_proof: bool, deadline: Option<Instant>) -> Solver {
        let (mut inner, trace) = (CaDiCal::new(), Rc::new(RefCell::new(ProofTrace::default())));
        // Without new variables, every step follows by unit propagation. The rest costs more than it saves here.
        for option in ["factor", "lucky", "preprocesslight"] {
            inner.set(option, 0);
        }
        if with_proof {
            inner.connect_proof_tracer1(Tracer(trace.clone()), true, false);
        }
        if let Some(deadline) = deadline {
            inner.connect_terminator(Deadline(deadline));
        }
        inner.resize(clauses.variables() as i32);
        (1..=clauses.variables() as i32).for_each(|variable| inner.freeze(variable));
        let mut literals = Vec::new();
        for clause in clauses.iter().take(clauses.iter().len() - 1) {
            literals.clear();
            literals.extend(clause.iter().map(|&literal| signed(literal)));
            inner.clause6(&literals);
        }
        Solver { inner, trace, with_proof, calls: 0 }
    }

    fn solve(&mut self, assumptions: &[i32], conflicts: i32) -> Status {
        assumptions.iter().for_each(|&assumption| self.inner.assume(assumption));
        self.inner.limit("conflicts", conflicts);
        self.calls += 1;
        self.inner.solve()
    }

    fn answer(&mut self, status: Status, clauses: &Clauses) -> Answer {
        match status {
            Status::SATISFIABLE => Answer::Solution(
                (1..=clauses.variables() as i32).map(|variable| self.inner.val(variable) > 0).collect(),
            ),
            Status::UNSATISFIABLE if !self.with_proof => Answer::Refuted(Rc::default()),
            Status::UNSATISFIABLE => {
                let refutation = self.trace.borrow().trimmed(clauses.iter().len());
                refutation.map_or(Answer::Unknown, |refutation| Answer::Refuted(Rc::new(refutation)))
            }
            Status::UNKNOWN => Answer::Unknown,
        }
    }

    fn conflicts(&self) -> u64 {
        self.inner.get_statistic_value("conflicts").max(0) as u64 + self.calls * CALL_COST
    }

    /// Proves pairs equal for as long as that goes well.
    fn learn_equivalences(&mut self, pairs: &[(u32, u32)], limit: u64) {
        let mut patience = 8;
        for &(newer, older) in pairs {
            let (newer, older) = (signed(newer), signed(older));
            let proved = match older {
                0 => self.exclude(&[newer]),
                _ => self.exclude(&[newer, -older]) && self.exclude(&[-newer, older]),
            };
            patience += if proved { 1 } else { -2 };
            if patience < 0 || self.conflicts() > limit {
                break;
            }
        }
    }

    /// Adds the clause that denies `literals`, if it follows.
    fn exclude(&mut self, literals: &[i32]) -> bool {
        if self.solve(literals, QUICK_CONFLICTS) != Status::UNSATISFIABLE {
            return false;
        }
        let clause: Vec<i32> =
            literals.iter().filter(|&&literal| self.inner.failed(literal)).map(|literal| -literal).collect();
        if self.with_proof {
            self.inner.conclude();
            let trace = &mut *self.trace.borrow_mut();
            let Some(derived) = trace.concluded.take() else { return false };
            trace.repeats = Some(derived);
        }
        self.inner.clause6(&clause);
        true
    }
}

/// A literal as solvers write it.
pub(super) fn signed(literal: u32) -> i32 {
    (literal >> 1) as i32 * (1 - 2 * (literal & 1) as i32)
}

struct Deadline(Instant);

impl Terminator for Deadline {
    fn terminated(&mut self) -> bool {
        Instant::now() >= self.0
    }
}

/// The solver's clauses by its own numbers.
#[derive(Default)]
struct ProofTrace {
    originals: Vec<u32>,
    /// The clause that ended the last call, and the derived clause that the next given one only repeats.
    concluded: Option<u32>,
    repeats: Option<u32>,
    /// Each derived clause's number, and where its literals and its hints start in `words`.
    derived: Vec<(u32, usize, usize)>,
    words: Vec<u32>,
}

impl ProofTrace {
    fn trimmed(&self, given: usize) -> Option<Refutation> {
        let last = self.derived.iter().position(|&(_, literals, hints)| literals == hints)?;
        let hints = |step: usize| {
            let end = self.derived.get(step + 1).map_or(self.words.len(), |next| next.1);
            &self.words[self.derived[step].2..end]
        };
        let highest = self.derived.iter().map(|step| step.0).chain(self.originals.iter().copied()).max()?;
        let mut used = vec![false; highest as usize + 1];
        used[self.derived[last].0 as usize] = true;
        for step in (0..=last).rev() {
            if used[self.derived[step].0 as usize] {
                hints(step).iter().for_each(|&hint| used[hint as usize] = true);
            }
        }
        let mut positions = vec![0; used.len()];
        (0..).zip(&self.originals).for_each(|(position, &id)| positions[id as usize] = position);
        let mut words = Vec::new();
        for (next, step) in (given as u32..).zip((0..=last).filter(|&step| used[self.derived[step].0 as usize])) {
            let (id, start, end) = self.derived[step];
            words.push((end - start) as u32);
            words.extend(&self.words[start..end]);
            words.push(hints(step).len() as u32);
            words.extend(hints(step).iter().map(|&hint| next - positions[hint as usize]));
            positions[id as usize] = next;
        }
        Some(Refutation(words))
    }
}

struct Tracer(Rc<RefCell<ProofTrace>>);

impl ProofTracer for Tracer {
    fn add_original_clause(&mut self, id: i64, _: bool, clause: &[i32], restored: bool) {
        let repeats = self.0.borrow_mut().repeats.take();
        match repeats {
            Some(derived) => self.add_derived_clause(id, false, 0, clause, &[derived.into()]),
            None if restored => {}
            None => self.0.borrow_mut().originals.push(id as u32),
        }
    }

    fn add_assumption_clause(&mut self, id: i64, clause: &[i32], antecedents: &[i64]) {
        self.add_derived_clause(id, false, 0, clause, antecedents);
    }

    fn conclude_unsat(&mut self, _: i32, ids: &[i64]) {
        self.0.borrow_mut().concluded = ids.first().map(|&id| id as u32);
    }

    fn add_derived_clause(&mut self, id: i64, _: bool, _: i32, clause: &[i32], antecedents: &[i64]) {
        let trace = &mut *self.0.borrow_mut();
        trace.derived.push((id as u32, trace.words.len(), trace.words.len() + clause.len()));
        trace.words.extend(clause.iter().map(|&literal| 2 * literal.unsigned_abs() + u32::from(literal < 0)));
        trace.words.extend(antecedents.iter().map(|&id| id as u32));
    }

    fn delete_clause(&mut self, _: i64, _: bool, _: &[i32]) {}
    fn weaken_minus(&mut self, _: i64, _: &[i32]) {}
    fn strengthen(&mut self, _: i64) {}
    fn finalize_clause(&mut self, _: i64, _: &[i32]) {}
    fn add_assumption(&mut self, _: i32) {}
    fn add_constraint(&mut self, _: &[i32]) {}
    fn reset_assumptions(&mut self) {}

    fn conclude_sat(&mut self, _: i32, _: &[i32]) {}

    fn conclude_unknown(&mut self, _: &[i32]) {}
}
