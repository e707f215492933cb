//! Guesses what loops keep and change, and keeps the largest part of that which is inductive.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::contract::{
    AnnotatedBody, Cells, Field, Label, LocalHome, Mark, Operator, Spec, Statement, Target, Word,
};
use iotsv_iots::{Orders, ShapeKind};
use iotsv_kernel::contract::{Duty, LoopId, LoopPlan, Manner, Plan};

use super::Search;
use crate::formulas::Decision;

/// The most rounds of a loop without clauses that are unrolled.
const UNROLLED_ROUNDS: u32 = 64;
/// The most variables of one loop that are guessed about, the work for one guess, and the most passes over all.
const MAX_VARIABLES: usize = 5;
const GUESS_WORK: u64 = 120_000;
const MAX_PASSES: u32 = 24;
/// The most that a round is guessed to add to a sum: what the narrow types hold.
const STEPS: [u128; 6] = [1, 255, 1 << 15, 65535, 1 << 31, (1 << 32) - 1];

type Loops = BTreeMap<LoopId, Vec<u32>>;

/// One loop, with its function.
struct Site<'a> {
    body: &'a AnnotatedBody,
    mark: &'a Mark,
    entry: Label,
    /// The scalars that it assigns and that outlive it.
    changed: Vec<u32>,
    contract: Vec<&'a Statement>,
}

fn at_most(a: Spec, b: Spec) -> Spec {
    Spec::binary(Operator::AtMost, a, b)
}

fn equal(a: Spec, b: Spec) -> Spec {
    Spec::binary(Operator::Equal, a, b)
}

fn times(factor: u128, value: Spec) -> Spec {
    Spec::binary(Operator::Multiply, Spec::Number(factor), value)
}

fn minus(a: Spec, b: Spec) -> Spec {
    Spec::binary(Operator::Subtract, a, b)
}

fn replaced(spec: &Spec, old: &Spec, new: &Spec) -> Spec {
    let mut spec = spec.clone();
    spec.walk(&mut |part| {
        if part == old {
            *part = new.clone()
        }
    });
    spec
}

/// A claim's conjuncts, and the quantifiers at the top of those.
fn pieces(claim: &Spec, is_conjunct: bool, found: &mut Vec<Spec>) {
    let is_conjunction = matches!(claim, Spec::Binary(Operator::And, _));
    if is_conjunct && !is_conjunction || matches!(claim, Spec::Forall(..) | Spec::Apply(..)) {
        found.push(claim.clone());
    }
    match claim {
        Spec::Binary(Operator::And | Operator::Or | Operator::Implies | Operator::Iff, sides) => {
            sides.iter().for_each(|side| pieces(side, is_conjunct && is_conjunction, found));
        }
        Spec::Not(inner) => pieces(inner, false, found),
        _ => {}
    }
}

impl Site<'_> {
    fn growth(&self, local: u32) -> Spec {
        minus(Spec::Local(local), Spec::Local(local).at(self.entry))
    }

    /// What the loop's condition compares a counter with, as a contract would write it.
    fn ends(&self) -> Vec<Spec> {
        let is_changed = |part: &Spec| matches!(part, Spec::Local(local) if self.changed.contains(local));
        let in_contract = |limit: &Spec| {
            let mut limit = limit.clone();
            limit.walk(&mut |part| match *part {
                Spec::Local(local) if let Some(position) = self.body.locals[local as usize].parameter => {
                    *part = Spec::Parameter(position)
                }
                Spec::Wrap(ref inner, _) if matches!(**inner, Spec::Number(_)) => *part = (**inner).clone(),
                _ => {}
            });
            limit
        };
        self.mark
            .limits
            .iter()
            .filter(|limit| !limit.has(is_changed))
            .map(in_contract)
            .filter(|end| *end != Spec::Number(0))
            .collect()
    }

    fn counters(&self) -> impl Iterator<Item = u32> + Clone {
        self.changed.iter().copied().filter(|&local| self.mark.limits.contains(&Spec::Local(local)))
    }

    fn scalar_invariants(&self) -> Vec<Spec> {
        let mut all = Vec::new();
        for &local in &self.changed {
            let (own, growth, zero) = (Spec::Local(local), self.growth(local), Spec::Number(0));
            let is_pointer = self.body.locals[local as usize].is_pointer;
            all.extend([
                at_most(zero.clone(), growth.clone()),
                at_most(growth.clone(), zero.clone()),
                at_most(zero.clone(), own.clone()),
            ]);
            all.extend([2, 4, 8].into_iter().filter(|_| is_pointer).map(|size| {
                equal(Spec::binary(Operator::Remainder, growth.clone(), Spec::Number(size)), zero.clone())
            }));
            for limit in self.mark.limits.iter().filter(|&limit| *limit != own) {
                let (over, one) = (minus(own.clone(), limit.clone()), Spec::Number(1));
                let is_before = Spec::binary(Operator::Less, own.clone(), limit.clone());
                let bounds = [
                    at_most(over.clone(), zero.clone()),
                    at_most(zero.clone(), over.clone()),
                    is_before,
                    at_most(over.clone(), one.clone()),
                    at_most(minus(zero.clone(), one), over),
                ];
                all.extend(
                    bounds
                        .into_iter()
                        .map(|bound| Spec::binary(Operator::Or, bound, equal(growth.clone(), zero.clone()))),
                );
                all.extend([
                    at_most(own.clone(), limit.clone()),
                    Spec::binary(Operator::Less, own.clone(), limit.clone()),
                ]);
            }
            for counter in self.counters().filter(|&counter| counter != local) {
                for rounds in [self.growth(counter), minus(zero.clone(), self.growth(counter))] {
                    all.extend([1, 2, 4, 8].map(|step| equal(growth.clone(), times(step, rounds.clone()))));
                    let within = |step| {
                        Spec::binary(
                            Operator::And,
                            at_most(growth.clone(), times(step, rounds.clone())),
                            at_most(minus(zero.clone(), growth.clone()), times(step, rounds.clone())),
                        )
                    };
                    all.extend(STEPS.into_iter().filter(|_| !is_pointer).map(within));
                }
            }
        }
        let in_memory = self.mark.limits.iter().filter(|limit| matches!(limit, Spec::Load(..)));
        all.extend(in_memory.map(|limit| equal(limit.clone(), limit.clone().at(self.entry))));
        all
    }

    fn objects(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..self.mark.outer_locals).zip(&self.body.locals).filter_map(|(id, local)| {
            if let Some(LocalHome::Object(object)) = local.home { Some((id, object)) } else { None }
        })
    }

    fn assigned_by_function(&self) -> Vec<Cells> {
        let targets = self
            .contract
            .iter()
            .filter_map(|it| if let Statement::Assigns(_, targets) = it { Some(targets) } else { None });
        targets
            .flatten()
            .filter_map(|target| if let Target::Cells(cells) = target { Some(cells.clone()) } else { None })
            .collect()
    }

    /// The postconditions with a counter for the loop's end, and a variable for the result. Also what stays or is set.
    fn other_invariants(&self) -> Vec<Spec> {
        let (mut claims, mut all) = (Vec::new(), Vec::new());
        self.contract.iter().for_each(|it| {
            if let Statement::Ensures(claim) = it {
                pieces(claim, true, &mut claims)
            }
        });
        for claim in claims {
            let so_far = self
                .ends()
                .into_iter()
                .flat_map(|end| self.counters().map(move |counter| (end.clone(), Spec::Local(counter))));
            for claim in so_far.map(|(end, counter)| replaced(&claim, &end, &counter)).chain([claim.clone()]) {
                all.extend(self.changed.iter().map(|&local| replaced(&claim, &Spec::Result, &Spec::Local(local))));
            }
        }
        for cells in self.assigned_by_function().into_iter().filter(|it| it.count == Spec::Number(1) && it.size <= 8) {
            let field = Field { word: Word { width: 8 * cells.size as u32, signed: false }, low: None, is_bool: false };
            let value = Spec::Load(Box::new(cells.start.at(Label::Pre)), field);
            all.push(equal(value.clone(), value.at(self.entry)));
        }
        for (local, object) in self.objects() {
            let Some(ShapeKind::Array { element, .. }) =
                self.body.system.locals[object as usize].shape.as_ref().map(|it| &it.kind)
            else {
                continue;
            };
            let prefix = |counter| Cells {
                start: Spec::LocalAddress(local),
                count: Spec::Local(counter),
                stride: element.size,
                size: element.size,
            };
            all.extend(self.changed.iter().map(|&counter| Spec::Initialized(Box::new(prefix(counter)))));
        }
        all
    }

    /// What it may change in memory, the likeliest last.
    fn frames(&self) -> Vec<Vec<Target>> {
        let on_entry =
            |spec: &Spec| if let Spec::Number(_) = spec { spec.clone() } else { spec.clone().at(Label::Pre) };
        let (assigned, locals) =
            (self.assigned_by_function(), self.objects().map(|(local, _)| Target::Local(local)).collect::<Vec<_>>());
        let frame = |count: &dyn Fn(&Spec) -> Spec| {
            let cells = assigned
                .iter()
                .map(|it| Target::Cells(Cells { start: on_entry(&it.start), count: count(&it.count), ..it.clone() }));
            cells.chain(locals.iter().cloned()).collect::<Vec<_>>()
        };
        let mut frames = vec![frame(&on_entry)];
        for (end, counter) in self.ends().into_iter().zip(self.counters()).take(1) {
            frames.push(frame(&|count| {
                if count.has(|part| *part == end) {
                    replaced(count, &end, &Spec::Local(counter))
                } else {
                    on_entry(count)
                }
            }));
        }
        frames.dedup();
        frames
    }
}

impl Search<'_> {
    fn has_clauses(&self, (function, number): LoopId) -> bool {
        let body = self.program.annotated.lift_annotated(function, &Orders::default());
        body.marks.values().any(|(own, mark)| *own == number && !mark.clauses.is_empty())
    }

    pub(super) fn unrolled(&self, loops: &Loops) -> Option<Plan> {
        let plain = loops.keys().copied().filter(|&id| !self.has_clauses(id));
        let loops: BTreeMap<_, _> =
            plain.map(|id| (id, LoopPlan { rounds: UNROLLED_ROUNDS, ..LoopPlan::default() })).collect();
        (!loops.is_empty()).then_some(Plan { loops })
    }

    /// The guesses for one loop, and the frames to fall back on.
    fn guesses(&self, (function, number): LoopId, changed: &[u32]) -> Option<(LoopPlan, Vec<Vec<Target>>)> {
        let (body, contracts) =
            (self.program.annotated.lift_annotated(function, &Orders::default()), self.program.annotated.contracts());
        let mark = &body.marks.values().find(|mark| mark.0 == number)?.1;
        let is_outer = |&local: &u32| local < mark.outer_locals && body.locals[local as usize].word.is_some();
        let changed = changed.iter().copied().filter(is_outer).take(MAX_VARIABLES).collect();
        let contract =
            self.program.contract(function).into_iter().flatten().map(|&id| &contracts[id].statement).collect();
        let site = Site { body: &body, mark, entry: Label::Mark(number), changed, contract };
        let (mut invariants, mut frames) = (Vec::new(), site.frames());
        for guess in site.scalar_invariants().into_iter().chain(site.other_invariants()) {
            if !invariants.contains(&guess) {
                invariants.push(guess);
            }
        }
        Some((LoopPlan { rounds: 0, invariants, changes: frames.pop() }, frames))
    }

    pub(super) fn with_invariants(&self, loops: &Loops) -> Option<Plan> {
        let mut guesses: BTreeMap<_, _> =
            loops.iter().filter_map(|(&id, changed)| Some((id, self.guesses(id, changed)?))).collect();
        let mut plan = Plan { loops: guesses.iter().map(|(&id, guesses)| (id, guesses.0.clone())).collect() };
        for _ in (0..MAX_PASSES).filter(|_| !loops.is_empty()) {
            let broken = self.broken_guesses(&plan);
            trace!(1, "{} guesses are dropped", broken.len());
            if broken.is_empty() {
                return Some(plan);
            }
            for (id, own) in &mut plan.loops {
                let mut positions = 0..;
                own.invariants.retain(|_| positions.next().is_some_and(|at| !broken.contains(&(*id, at))));
                if broken.contains(&(*id, u32::MAX)) {
                    own.changes = guesses.get_mut(id).and_then(|guesses| guesses.1.pop());
                }
            }
        }
        None
    }

    fn broken_guesses(&self, plan: &Plan) -> BTreeSet<(LoopId, u32)> {
        let ((conditions, _), mut broken) = (self.generate(Manner::Prove(plan)), BTreeSet::new());
        let guess = |goal: &iotsv_kernel::contract::Goal| {
            if let Duty::Guess(id, at) = goal.duty { Some((id, at)) } else { None }
        };
        let goals: Vec<_> = conditions
            .goals
            .iter()
            .filter_map(|goal| Some((guess(goal)?, conditions.sequent(goal), goal.obstacle.is_some())))
            .collect();
        let mut first_lost = None;
        for (guess, sequent, is_refused) in &goals {
            // Later goals assume the guesses, and contradictory ones would only waste work.
            if broken.contains(guess) || first_lost.is_some_and(|premises| premises != &sequent.premises) {
                continue;
            }
            match if *is_refused { Decision::Open } else { self.decide(&conditions, sequent, GUESS_WORK) } {
                Decision::Proved(_) => continue,
                Decision::Open => {}
                Decision::Doubted(mut valuation) => {
                    let alike = goals.iter().filter(|other| other.1.premises == sequent.premises);
                    broken.extend(
                        alike
                            .filter(|other| valuation.holds(&conditions.formulas, other.1.goal) == Some(false))
                            .map(|other| other.0),
                    );
                }
            }
            broken.insert(*guess);
            first_lost.get_or_insert(&sequent.premises);
        }
        broken
    }
}
