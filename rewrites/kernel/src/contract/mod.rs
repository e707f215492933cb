//! The conditions under which a function meets its contract.
//!
//! The function is run on symbols from any state that meets its precondition, with one flat memory, so pointers meet
//! unless a fact says otherwise. Paths merge at joins, loops are cut at their invariants, and a call of a function with
//! a contract is replaced by that contract. The same code runs a function on concrete inputs.
//!
//! Soundness: take a real run, up to its first undefined behaviour or broken clause. The fresh symbols can be given
//! values such that its path's guard and every fact so far hold, and each state is the run's. A fact is either true of
//! all runs, or listed as an assumption, or names the duty that it rests on. So if a goal and all that it rests on
//! are proved, the run does not break it first.

mod calls;
mod clauses;
mod effects;
mod loops;
mod objects;
mod program;
mod reads;
mod spec;
mod state;
mod walk;
mod words;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use iotsv_iots::contract::{ClauseId, Contracts, Spec, Target};
use iotsv_iots::{FunctionId, GlobalId, Hazard, Place};
use num_bigint::BigInt;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::logic::formula::{Argument, Expr, Formulas, Interval, Node, Region, Sequent};
use crate::program::Assumption;
use objects::Objects;
pub use program::{Specified, Topic};
use state::{Routine, Write};

/// The most locations that one function's conditions may take, and the most terms.
const MAX_STEPS: u64 = 60_000;
const MAX_TERMS: usize = 3_000_000;

/// One thing that must be shown of a function.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    Clause(ClauseId),
    /// A callee's precondition holds at a call.
    Call(ClauseId, Place),
    /// The behaviour is defined here.
    Defined(Place, Hazard),
    /// No run gets to something that is not modelled.
    Modelled(Place, String),
    /// A guess of the plan holds, by its loop and its position.
    Guess(LoopId, u32),
    /// All runs are as the conditions take them to be. It has no goal of its own.
    Runs,
}

/// A loop, by its function and the number of its mark.
pub type LoopId = (FunctionId, u32);
/// A duty that a fact rests on.
pub type Support = (Topic, Duty);

/// The search's guesses about loops. Each becomes a goal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub loops: BTreeMap<LoopId, LoopPlan>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoopPlan {
    /// If not zero, a loop without clauses is unrolled, and must end within so many rounds.
    pub rounds: u32,
    pub invariants: Vec<Spec>,
    /// The memory that a loop without `loop assigns` changes.
    pub changes: Option<Vec<Target>>,
}

/// The start of a concrete run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inputs {
    /// For a record, its address.
    pub arguments: Vec<Option<BigInt>>,
    pub addresses: BTreeMap<GlobalId, BigInt>,
    /// Memory at the start, and then after each outside call. All other bytes are zero.
    pub memories: Vec<BTreeMap<BigInt, u8>>,
    /// What devices and outside functions supply, in turn.
    pub numbers: Vec<BigInt>,
}

#[derive(Clone, Copy)]
pub enum Manner<'a> {
    Prove(&'a Plan),
    /// Only the runs with so many rounds of each loop, and with all calls followed: for finding inputs.
    Bounded(u32),
    Concrete(&'a Inputs),
}

/// Answers the small questions that keep the conditions simple. Each answer is checked.
pub trait Arguer {
    fn argue(&mut self, formulas: &Formulas, sequent: &Sequent) -> Option<Argument>;
}

#[derive(Clone, Debug)]
pub struct Goal {
    pub duty: Duty,
    /// Why it cannot be stated, if that is so.
    pub obstacle: Option<String>,
    guard: Expr,
    claim: Expr,
    /// How many facts come before it.
    facts: usize,
}

/// A value or a memory that the outside supplies.
#[derive(Clone, Debug)]
pub struct Supplied {
    pub guard: Expr,
    pub value: Expr,
    pub what: String,
    pub place: Place,
}

/// What a function's run has left.
pub struct Conditions {
    pub formulas: Formulas,
    pub goals: Vec<Goal>,
    /// For a record, its address.
    pub arguments: Vec<Expr>,
    pub result: Option<Expr>,
    pub globals: BTreeMap<GlobalId, Expr>,
    /// The first is the memory at the start.
    pub supplied: Vec<Supplied>,
    /// The memory that the precondition calls valid.
    pub granted: Vec<(Region, bool)>,
    /// The loops that were cut, each with the locals that it assigns.
    pub loops: BTreeMap<LoopId, Vec<u32>>,
    /// How many facts the precondition gives, and the condition of returning.
    entered: usize,
    returns: Expr,
    theory: Vec<(Expr, Option<Support>)>,
    facts: Vec<(Expr, Option<Support>)>,
    /// The topic, if these conditions cover all its runs.
    pub(crate) covered: Option<Topic>,
    /// Every duty, with what it rests on besides its goals' premises.
    pub(crate) duties: BTreeMap<Duty, BTreeSet<Support>>,
    pub(crate) assumptions: BTreeSet<Assumption>,
}

/// Why a run goes no further.
enum Halt {
    /// This path has met something that is not modelled.
    Unsupported(String),
    /// The whole run is over.
    Stop(String),
}

type Flowing<T> = Result<T, Halt>;

fn unsupported<T>(what: impl Into<String>) -> Flowing<T> {
    Err(Halt::Unsupported(what.into()))
}

struct Generator<'a> {
    program: Specified<'a>,
    contracts: &'a Contracts,
    topic: Topic,
    manner: Manner<'a>,
    arguer: &'a mut dyn Arguer,
    x: &'a Formulas,
    out: Conditions,
    /// The condition of the path, and the place on it.
    guard: Expr,
    place: Place,
    objects: Objects,
    writes: Vec<Write>,
    routines: FxHashMap<FunctionId, Rc<Routine>>,
    calls: calls::Calls,
    /// What is known to hold, each under some conjuncts of a guard.
    known: FxHashMap<Expr, Vec<Vec<Expr>>>,
    /// The questions without an answer, by claim, guard and number of facts.
    open: BTreeSet<(Expr, Expr, usize)>,
    /// The goals so far, each under its guard.
    stated: FxHashMap<(Expr, Option<ClauseId>), Vec<Expr>>,
    defining: spec::Defining,
    cut_loops: u32,
    symbols: u32,
    steps: u64,
}

impl Conditions {
    /// In a concrete run, the goals are the duties that it has broken.
    pub fn generate(program: Specified, topic: Topic, manner: Manner, arguer: &mut dyn Arguer) -> Conditions {
        let formulas = Formulas::new(matches!(manner, Manner::Concrete(_)));
        let out = Conditions {
            formulas: Formulas::default(),
            goals: Vec::new(),
            arguments: Vec::new(),
            result: None,
            globals: BTreeMap::new(),
            supplied: Vec::new(),
            granted: Vec::new(),
            loops: BTreeMap::new(),
            entered: 0,
            returns: Expr::FALSE,
            theory: Vec::new(),
            facts: Vec::new(),
            covered: matches!(manner, Manner::Prove(_)).then_some(topic),
            duties: BTreeMap::from([(Duty::Runs, BTreeSet::new())]),
            assumptions: BTreeSet::new(),
        };
        let mut generator = Generator {
            program,
            contracts: program.annotated.contracts(),
            topic,
            manner,
            arguer,
            x: &formulas,
            out,
            guard: Expr::TRUE,
            place: program.place(topic),
            objects: Objects::default(),
            writes: Vec::new(),
            routines: FxHashMap::default(),
            calls: Default::default(),
            known: FxHashMap::default(),
            open: BTreeSet::new(),
            stated: FxHashMap::default(),
            defining: Default::default(),
            cut_loops: 0,
            symbols: 0,
            steps: 0,
        };
        if let Err(Halt::Stop(why) | Halt::Unsupported(why)) = generator.run() {
            (generator.guard, generator.place) = (Expr::TRUE, program.place(topic));
            generator.refuse(Duty::Modelled(generator.place, why.clone()), why);
        }
        if generator.is_concrete() && !generator.is_layout_possible() {
            generator.out.goals.clear();
        }
        let out = generator.out;
        Conditions { formulas, ..out }
    }

    fn sequent_of(&self, x: &Formulas, facts: usize, guard: Expr, goal: Expr) -> Sequent {
        let known = self.theory.iter().chain(&self.facts[..facts]).map(|fact| fact.0);
        Sequent { premises: known.chain(x.conjuncts(guard)).collect(), theory: self.theory.len(), goal }
    }

    pub fn sequent(&self, goal: &Goal) -> Sequent {
        self.sequent_of(&self.formulas, goal.facts, goal.guard, goal.claim)
    }

    /// That nothing meets the precondition.
    pub fn vacuity(&self) -> Sequent {
        self.sequent_of(&self.formulas, self.entered, Expr::TRUE, Expr::FALSE)
    }

    /// That no run returns, unless the code plainly does not.
    pub fn divergence(&self) -> Option<Sequent> {
        (self.returns != Expr::FALSE)
            .then(|| self.sequent_of(&self.formulas, self.facts.len(), self.returns, Expr::FALSE))
    }

    /// What the premises of an argument rest on, if so many facts were among them.
    pub(crate) fn supports<'s>(&'s self, argument: &'s Argument, facts: usize) -> impl Iterator<Item = Support> + 's {
        let origin = move |&at: &u32| match (at as usize).checked_sub(self.theory.len()) {
            None => self.theory[at as usize].1.clone(),
            Some(at) => self.facts[..facts].get(at)?.1.clone(),
        };
        argument.premises.iter().filter_map(origin)
    }
}

impl Goal {
    pub(crate) fn facts(&self) -> usize {
        self.facts
    }
}

impl Generator<'_> {
    fn is_concrete(&self) -> bool {
        matches!(self.manner, Manner::Concrete(_))
    }

    fn is_proof(&self) -> bool {
        matches!(self.manner, Manner::Prove(_))
    }

    fn step(&mut self) -> Flowing<()> {
        self.steps += 1;
        let is_spent = self.steps > MAX_STEPS || self.x.size() > MAX_TERMS;
        if is_spent {
            Err(Halt::Stop("a function this large, with all that it calls without a contract".into()))
        } else {
            Ok(())
        }
    }

    fn symbol(&mut self) -> u32 {
        self.symbols += 1;
        self.symbols
    }

    fn fresh(&mut self, range: Interval) -> Expr {
        let id = self.symbol();
        self.x.intern(Node::Variable(id, range))
    }

    fn fresh_memory(&mut self) -> Expr {
        let id = self.symbol();
        self.x.intern(Node::Memory(id))
    }

    fn take_for_granted(&mut self, sentence: impl AsRef<str>) {
        self.out.assumptions.insert(Assumption::Lifted(sentence.as_ref().into()));
    }

    /// Adds what holds on every path.
    fn state_fact(&mut self, fact: Expr, origin: Option<Support>) {
        let facts = self.x.conjuncts(fact).into_iter().map(|part| (part, origin.clone()));
        self.out.facts.extend(facts);
    }

    /// Adds what holds on this path. A concrete run ends if it does not.
    fn assume(&mut self, fact: Expr, origin: Option<Support>) -> Flowing<()> {
        if self.is_concrete() {
            return if self.ask(fact) { Ok(()) } else { Err(Halt::Stop("inputs that break what is assumed".into())) };
        }
        for part in self.x.conjuncts(fact) {
            self.state_fact(self.x.implies(self.guard, part), origin.clone());
        }
        Ok(())
    }

    /// Runs `work` on the part of the path where the closed conjuncts of a condition hold.
    fn supposing<T>(&mut self, condition: Expr, work: impl FnOnce(&mut Self) -> T) -> T {
        let (x, outer) = (self.x, self.guard);
        self.guard = x.all(x.conjuncts(condition).into_iter().filter(|&part| x.is_closed(part)).chain([outer]));
        let result = work(self);
        self.guard = outer;
        result
    }

    /// Whether a condition is shown to hold on this path.
    fn ask(&mut self, claim: Expr) -> bool {
        let (x, facts) = (self.x, self.out.facts.len());
        if claim == Expr::TRUE || claim == Expr::FALSE || !x.is_closed(claim) {
            return claim == Expr::TRUE;
        }
        let guard = x.conjuncts(self.guard);
        let applies = |needed: &Vec<Expr>| needed.iter().all(|part| guard.contains(part));
        if self.known.get(&claim).is_some_and(|ways| ways.iter().any(applies)) {
            return true;
        } else if self.open.contains(&(claim, self.guard, facts)) {
            return false;
        }
        let sequent = self.out.sequent_of(x, facts, self.guard, claim);
        let Some(argument) = self.arguer.argue(x, &sequent).filter(|argument| argument.proves(x, &sequent)) else {
            self.open.insert((claim, self.guard, facts));
            return false;
        };
        let first = sequent.premises.len() - guard.len();
        let needed = argument.premises.iter().filter_map(|&at| Some(guard[(at as usize).checked_sub(first)?]));
        self.known.entry(claim).or_default().push(needed.collect());
        let supports: Vec<Support> = self.out.supports(&argument, facts).collect();
        self.out.duties.entry(Duty::Runs).or_default().extend(supports);
        true
    }

    fn declare(&mut self, duty: Duty) {
        if matches!(duty, Duty::Call(..) | Duty::Defined(..) | Duty::Modelled(..)) {
            self.rest_on(Duty::Runs, (self.topic, duty.clone()));
        }
        self.out.duties.entry(duty).or_default();
    }

    fn rest_on(&mut self, duty: Duty, support: Support) {
        self.out.duties.entry(duty).or_default().insert(support);
    }

    /// States that a duty needs a claim to hold on this path.
    fn require(&mut self, duty: Duty, claim: Expr) {
        if self.calls.is_muted() {
            return;
        }
        self.declare(duty.clone());
        if !self.is_concrete() {
            self.split(&duty, self.guard, claim);
        } else if self.guard == Expr::TRUE && self.ask(self.x.not(claim)) {
            self.out.goals.push(Goal { duty, obstacle: None, guard: Expr::TRUE, claim: Expr::FALSE, facts: 0 });
        }
    }

    /// Makes a goal of each conjunct that has a quantifier, and one of the rest.
    fn split(&mut self, duty: &Duty, guard: Expr, claim: Expr) {
        let x = self.x;
        let is_quantified =
            |part: Expr| x.cone([part]).into_iter().any(|it| matches!(x.get(it).node, Node::Forall(..)));
        let (hard, plain): (Vec<Expr>, Vec<Expr>) =
            x.conjuncts(claim).into_iter().partition(|&part| is_quantified(part));
        for claim in [x.all(plain)].into_iter().chain(hard).filter(|&claim| claim != Expr::TRUE && guard != Expr::FALSE)
        {
            let denied = x.conjuncts(x.not(claim));
            let is_compound = |&&part: &&Expr| x.conjuncts(x.not(part)).len() > 1 && is_quantified(part);
            if let Some(&last) = denied.iter().find(is_compound).filter(|_| denied.len() > 1) {
                let guard = x.all(denied.iter().copied().filter(|&part| part != last).chain([guard]));
                self.split(duty, guard, x.not(last));
                continue;
            }
            // Every other duty rests on those of `Runs`, so one of them may stand for all that say the same.
            if let Duty::Defined(..) | Duty::Call(..) = duty {
                let key = (claim, if let Duty::Call(clause, _) = duty { Some(*clause) } else { None });
                let (earlier, own) = (self.stated.entry(key).or_default(), x.conjuncts(guard));
                if earlier.iter().any(|&old| x.conjuncts(old).iter().all(|part| own.contains(part))) {
                    self.rest_on(duty.clone(), (self.topic, Duty::Runs));
                    continue;
                }
                earlier.push(guard);
            }
            self.out.goals.push(Goal { duty: duty.clone(), obstacle: None, guard, claim, facts: self.out.facts.len() });
        }
    }

    /// A duty holds only if no run takes this path.
    fn refuse(&mut self, duty: Duty, why: String) {
        if self.is_proof() && self.guard != Expr::FALSE {
            self.declare(duty.clone());
            let (guard, facts) = (self.guard, self.out.facts.len());
            self.out.goals.push(Goal { duty, obstacle: Some(why), guard, claim: Expr::FALSE, facts });
        }
    }

    /// The behaviour is undefined unless the claim holds.
    fn require_defined(&mut self, kind: Hazard, claim: Expr) -> Flowing<()> {
        if !self.program.is_annotated(self.topic) || self.calls.is_muted() {
            return self.assume(claim, None);
        }
        self.require(Duty::Defined(self.place, kind), claim);
        // A proof may leave the fact out, since all else rests on this duty anyway.
        if self.is_proof() { Ok(()) } else { self.assume(claim, None) }
    }
}
