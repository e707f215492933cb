//! Runs CaDiCaL on a lemma's clauses, and keeps the steps of its proof that the empty clause needs.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use cadical_sys::{CaDiCal, ProofTracer, Status, Terminator};
use iotsv_kernel::logic::{Clauses, Refutation};
use rustc_hash::FxHashMap;

use super::budget::Meter;

/// The work of starting a solver.
const START_COST: u64 = 120;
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

pub(super) fn solve(clauses: Clauses, with_proof: bool, meter: &mut Meter) -> Answer {
    let conflict_cost = 12 + u64::from(clauses.variables()) / 150;
    let conflicts = 1 << (meter.left() / conflict_cost).clamp(16, 1 << 30).ilog2();
    let question = (clauses, conflicts, with_proof);
    let (answer, work) = ANSWERS.with_borrow_mut(|answers| {
        if let Some(known) = answers.known.get(&question) {
            return known.clone();
        }
        let (answer, conflicts) = run(&question, meter.deadline);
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
fn run((clauses, conflicts, with_proof): &Question, deadline: Option<Instant>) -> (Answer, u64) {
    let mut solver = CaDiCal::new();
    // Without new variables, every step follows by unit propagation.
    solver.set("factor", 0);
    let trace = Rc::new(RefCell::new(Trace::default()));
    if *with_proof {
        solver.connect_proof_tracer1(Tracer(trace.clone()), true, false);
    }
    if let Some(deadline) = deadline {
        solver.connect_terminator(Deadline(deadline));
    }
    solver.resize(clauses.variables() as i32);
    let mut literals = Vec::new();
    for clause in clauses.iter() {
        literals.clear();
        literals.extend(clause.iter().map(|&literal| signed(literal)));
        solver.clause6(&literals);
    }
    solver.limit("conflicts", *conflicts);
    let answer = match solver.solve() {
        Status::SATISFIABLE => {
            Answer::Solution((1..=clauses.variables() as i32).map(|variable| solver.val(variable) > 0).collect())
        }
        Status::UNSATISFIABLE if !with_proof => Answer::Refuted(Rc::default()),
        Status::UNSATISFIABLE => {
            let refutation = trace.borrow().trimmed(clauses.iter().len());
            refutation.map_or(Answer::Unknown, |refutation| Answer::Refuted(Rc::new(refutation)))
        }
        Status::UNKNOWN => Answer::Unknown,
    };
    (answer, solver.get_statistic_value("conflicts").max(0) as u64)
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
struct Trace {
    originals: Vec<u32>,
    /// Each derived clause's number, and where its literals and its hints start in `words`.
    derived: Vec<(u32, usize, usize)>,
    words: Vec<u32>,
}

impl Trace {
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

struct Tracer(Rc<RefCell<Trace>>);

impl ProofTracer for Tracer {
    fn add_original_clause(&mut self, id: i64, _: bool, _: &[i32], restored: bool) {
        if !restored {
            self.0.borrow_mut().originals.push(id as u32);
        }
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
    fn add_assumption_clause(&mut self, _: i64, _: &[i32], _: &[i64]) {}
    fn conclude_sat(&mut self, _: i32, _: &[i32]) {}
    fn conclude_unsat(&mut self, _: i32, _: &[i64]) {}
    fn conclude_unknown(&mut self, _: &[i32]) {}
}
