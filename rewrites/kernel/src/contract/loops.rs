//! Loops: cut at their invariants, or unrolled.
//!
//! Soundness: by induction over its rounds, the state at a loop's head meets its invariants, and differs from the state
//! on entry only in what the loop may change. Both are goals on entry and at the end of a round that starts in any such
//! state. No round makes a byte indeterminate that was not, so the head keeps the entry's `unset`, less what an
//! invariant shows to be set. An unrolled loop must be shown to end within its rounds.

use std::rc::Rc;

use iotsv_iots::contract::{ClauseId, Label, LocalHome, Mark, MarkKind, Spec, Statement, Target, Word};
use iotsv_iots::{CallResult, Effect, Exit, Location, Place, Var};

use super::clauses::Changes;
use super::effects::only_raises;
use super::state::{Path, Routine, Scope, State};
use super::walk::Walk;
use super::{Duty, Flowing, Generator, Halt, LoopPlan, Manner, unsupported};
use crate::logic::formula::{Expr, Interval};

/// The most rounds that a plan may ask for.
const MAX_ROUNDS: u32 = 1024;
/// The most rounds of a concrete run in which a quantified invariant is evaluated.
const DEAR_ROUNDS: u32 = 128;
/// After so many rounds, a concrete run checks only the last round's writes against `loop assigns`.
const THOROUGH_ROUNDS: u32 = 32;

/// What is claimed of one loop.
struct Claims<'c> {
    index: usize,
    place: Place,
    number: Option<u32>,
    invariants: Vec<(Duty, &'c Spec)>,
    variants: Vec<(Duty, &'c Spec)>,
    /// With how many locals it speaks of.
    frame: Option<(Duty, &'c [Target], u32)>,
}

fn locations(routine: &Routine, index: usize) -> impl Iterator<Item = &Location> + Clone {
    routine.flow.loops[index]
        .positions
        .clone()
        .map(|at| &routine.body.system.locations[routine.order[at as usize].index()])
}

impl<'a> Generator<'a> {
    pub(super) fn run_loop(&mut self, walk: &mut Walk, index: usize) -> Flowing<()> {
        let routine = walk.frame.routine.clone();
        let (own, contracts) = (&routine.flow.loops[index], self.contracts);
        let place = routine.body.system.locations[own.head.index()].place;
        for position in own.positions.start + 1..own.positions.end {
            if let Some(path) = walk.waiting[routine.order[position as usize].index()].take() {
                (self.guard, self.place) = (path.guard, place);
                self.contained(unsupported("a jump into a loop"))?;
            }
        }
        let Some(path) = walk.waiting[own.head.index()].take() else { return Ok(()) };
        (self.guard, self.place) = (path.guard, place);
        let marked: Option<&(u32, Mark)> =
            routine.body.marks.get(&own.head).filter(|(_, mark)| mark.kind == MarkKind::Loop);
        let mut claims = Claims {
            index,
            place,
            number: marked.map(|it| it.0),
            invariants: Vec::new(),
            variants: Vec::new(),
            frame: None,
        };
        let (clauses, outer_locals): (&[ClauseId], u32) =
            marked.map_or((&[], 0), |(_, mark)| (&mark.clauses, mark.outer_locals));
        for &id in clauses {
            match &contracts[id].statement {
                Statement::Holds(claim) => claims.invariants.push((Duty::Clause(id), claim)),
                Statement::Variant(measure) => claims.variants.push((Duty::Clause(id), measure)),
                Statement::Assigns(Spec::Truth(true), targets) if claims.frame.is_none() => {
                    claims.frame = Some((Duty::Clause(id), targets, outer_locals))
                }
                Statement::Unsupported(what) => self.refuse(Duty::Clause(id), what.clone()),
                _ => self.refuse(Duty::Clause(id), "this clause on a loop".into()),
            }
        }
        let id = claims.number.map(|number| (routine.function, number));
        let outcome = match self.manner {
            Manner::Concrete(_) => {
                let is_dear = |claim: &Spec| claim.has(|part| matches!(part, Spec::Forall(..) | Spec::Apply(..)));
                let is_dear = claims.invariants.iter().any(|invariant| is_dear(invariant.1));
                self.unroll(walk, &claims, path, if is_dear { DEAR_ROUNDS } else { u32::MAX })
            }
            Manner::Bounded(rounds) => self.unroll(walk, &claims, path, rounds),
            Manner::Prove(plan) => match id.and_then(|id| Some((id, plan.loops.get(&id)?))) {
                Some((_, &LoopPlan { rounds: rounds @ 1.., .. })) if clauses.is_empty() => {
                    self.unroll(walk, &claims, path, rounds.min(MAX_ROUNDS))
                }
                guessed => {
                    if let Some((id, guessed)) = guessed {
                        let invariants = (0..).zip(&guessed.invariants).map(|(at, claim)| (Duty::Guess(id, at), claim));
                        claims.invariants.splice(..0, invariants);
                        let frame =
                            guessed.changes.as_ref().map(|targets| (Duty::Guess(id, u32::MAX), &targets[..], 0));
                        claims.frame = claims.frame.or(frame);
                    }
                    self.cut_loops += 1;
                    let outcome = self.cut(walk, &claims, path);
                    self.cut_loops -= 1;
                    outcome
                }
            },
        };
        self.contained(outcome)
    }

    /// Runs the body once, and gives the path that comes back to the head.
    fn round(&mut self, walk: &mut Walk, claims: &Claims, mut path: Path) -> Flowing<(Scope, Option<Path>)> {
        let routine = walk.frame.routine.clone();
        let own = &routine.flow.loops[claims.index];
        self.label_round(claims, &mut path, 1);
        let start = Scope::of_path(&walk.frame, &path);
        self.run_location(walk, own.head, path, true)?;
        self.run_positions(walk, own.positions.start + 1..own.positions.end)?;
        let mut back = walk.waiting[own.head.index()].take();
        if let Some(back) = &mut back {
            (self.guard, self.place) = (back.guard, claims.place);
            self.label_round(claims, back, 1);
            let end = Scope::of_path(&walk.frame, back);
            for (duty, measure) in &claims.variants {
                self.checking(duty.clone(), |own| {
                    let (x, before, after) = (own.x, own.term(&start, measure)?, own.term(&end, measure)?);
                    own.require(duty.clone(), x.and(x.is_natural(before), x.lt(after, before)));
                    Ok(())
                })?;
            }
        }
        Ok((start, back))
    }

    /// Makes this the state at the loop's entry, or at the start of its round.
    fn label_round(&self, claims: &Claims, path: &mut Path, which: u32) {
        let state = Rc::new(State { writes: self.writes.len(), ..path.state.clone() });
        claims.number.into_iter().for_each(|number| path.set_label(Label::Mark(number + which), state.clone()));
    }

    fn check_invariants(&mut self, walk: &Walk, claims: &Claims, path: &Path) -> Flowing<()> {
        let scope = Scope::of_path(&walk.frame, path);
        for (duty, claim) in &claims.invariants {
            self.checking(duty.clone(), |own| {
                let claim = match claim {
                    Spec::Initialized(cells) => {
                        own.region(&scope, cells).map(|region| own.is_set(&path.state, region))?
                    }
                    claim => own.truth(&scope, claim)?,
                };
                own.require(duty.clone(), claim);
                Ok(())
            })?;
        }
        Ok(())
    }

    fn enter_loop(&mut self, walk: &Walk, claims: &Claims, path: &mut Path) -> Flowing<Scope> {
        self.label_round(claims, path, 0);
        self.label_round(claims, path, 1);
        self.check_invariants(walk, claims, path)?;
        path.state.writes = self.writes.len();
        Ok(Scope::of_path(&walk.frame, path))
    }

    fn unroll(&mut self, walk: &mut Walk, claims: &Claims, mut path: Path, rounds: u32) -> Flowing<()> {
        let entry = self.enter_loop(walk, claims, &mut path)?;
        let (mut round, mut free) = (0, 0);
        loop {
            let (guard, writes) = (path.guard, self.writes.len());
            let Some(back) = self.round(walk, claims, path)?.1 else { return Ok(()) };
            self.check_invariants(walk, claims, &back)?;
            self.check_frame(
                walk,
                claims,
                &entry,
                &back,
                if round < THOROUGH_ROUNDS { entry.current.writes } else { writes },
            )?;
            // A round that every run takes costs a search for inputs nothing.
            if back.guard == guard && free < MAX_ROUNDS && matches!(self.manner, Manner::Bounded(_)) {
                free += 1;
            } else if back.guard != guard
                && self.is_proof()
                && self.supposing(Expr::TRUE, |own| own.is_dead(back.guard))
            {
                return Ok(());
            } else if round == rounds {
                return unsupported("a loop that may take more rounds than were unrolled");
            } else {
                round += 1;
            }
            path = back;
        }
    }

    fn is_dead(&mut self, guard: Expr) -> bool {
        self.guard = Expr::TRUE;
        self.ask(self.x.not(guard))
    }

    /// What the loop may have changed on the way to a state. Addresses are read as on entry, but for listed scalars.
    fn frame_at(&mut self, walk: &Walk, targets: &[Target], entry: &Scope, path: &Path) -> Flowing<Changes> {
        let is_scalar = |target: &&Target| !matches!(target, Target::Cells(cells) if cells.count != Spec::Number(1));
        let (scalars, ranges): (Vec<&Target>, Vec<&Target>) = targets.iter().partition(is_scalar);
        let (mut changes, mut between) = (Changes::default(), path.clone());
        between.state.memory = entry.current.memory;
        for part in [scalars, ranges] {
            let own =
                self.changes(&Scope::of_path(&walk.frame, &between), &part.into_iter().cloned().collect::<Vec<_>>())?;
            for &region in &own.regions {
                between.state.memory = self.x.patch(between.state.memory, path.state.memory, region, self.x.number(0));
            }
            changes.regions.extend(own.regions);
            changes.locals.extend(own.locals);
        }
        Ok(changes)
    }

    fn check_frame(&mut self, walk: &Walk, claims: &Claims, entry: &Scope, back: &Path, first: usize) -> Flowing<()> {
        let Some((duty, targets, count)) = &claims.frame else { return Ok(()) };
        self.checking(duty.clone(), |own| {
            let changes = own.frame_at(walk, targets, entry, back)?;
            own.check_memory(duty, &entry.current, &back.state, &changes.regions, first);
            own.check_locals(duty, entry, &Scope::of_path(&walk.frame, back), &changes.locals, *count)
        })
    }

    fn cut(&mut self, walk: &mut Walk, claims: &Claims, mut path: Path) -> Flowing<()> {
        let (x, routine) = (self.x, walk.frame.routine.clone());
        let entry = self.enter_loop(walk, claims, &mut path)?;
        let inner = routine
            .body
            .marks
            .iter()
            .filter(|(at, mark)| routine.flow.contains(claims.index, **at) && Some(mark.0) != claims.number);
        for (_, (number, mark)) in inner {
            let last = number + u32::from(mark.kind == MarkKind::Loop);
            path.labels.retain(|label| !matches!(label.0, Label::Mark(own) if (*number..=last).contains(&own)));
        }
        self.havoc_variables(&routine, claims, &mut path.state);
        self.label_round(claims, &mut path, 1);
        // An invariant about variables alone may say where the changes lie, so it comes first.
        let is_plain = |claim: &Spec| {
            !claim.has(|part| {
                matches!(part, Spec::Load(..) | Spec::Record(_) | Spec::Apply(..) | Spec::Initialized(_))
                    || is_in_memory(&routine, part)
            })
        };
        let (plain, others): (Vec<_>, Vec<_>) = claims.invariants.iter().partition(|invariant| is_plain(invariant.1));
        self.assume_invariants(walk, &plain, &mut path)?;
        let writes = |location: &Location| {
            matches!(location.exit, Exit::Call { .. })
                || location
                    .effects
                    .iter()
                    .any(|it| matches!(it, Effect::Store { .. } | Effect::Copy { .. } | Effect::Fill { .. }))
        };
        if locations(&routine, claims.index).any(writes) {
            let arbitrary = self.fresh_memory();
            let any = Path { state: State { memory: arbitrary, ..path.state.clone() }, ..path.clone() };
            match claims.frame.as_ref().map(|(_, targets, _)| self.frame_at(walk, targets, &entry, &any)) {
                Some(Ok(changes)) => changes
                    .regions
                    .into_iter()
                    .for_each(|region| self.overwrite(&mut path.state, region, arbitrary, x.number(0))),
                Some(Err(Halt::Stop(why))) => return Err(Halt::Stop(why)),
                Some(Err(Halt::Unsupported(_))) | None => self.overwrite_all(&mut path.state, arbitrary, false),
            }
        }
        if let Some((duty, ..)) = &claims.frame {
            self.declare(duty.clone());
            self.rest_on(Duty::Runs, (self.topic, duty.clone()));
        }
        self.label_round(claims, &mut path, 1);
        self.assume_invariants(walk, &others, &mut path)?;
        self.note_loop(claims.place, claims.variants.first().map(|variant| &variant.0));
        let Some(back) = self.round(walk, claims, path)?.1 else { return Ok(()) };
        self.check_invariants(walk, claims, &back)?;
        self.check_frame(walk, claims, &entry, &back, entry.current.writes)
    }

    fn assume_invariants(&mut self, walk: &Walk, invariants: &[&(Duty, &Spec)], path: &mut Path) -> Flowing<()> {
        let scope = Scope::of_path(&walk.frame, path);
        for (duty, claim) in invariants {
            let support = (self.topic, duty.clone());
            let outcome = match claim {
                Spec::Initialized(cells) => self.region(&scope, cells).map(|region| {
                    self.mark_set(&mut path.state, region);
                    self.rest_on(Duty::Runs, support);
                }),
                claim => self.truth(&scope, claim).and_then(|claim| self.assume(claim, Some(support))),
            };
            if let Err(Halt::Stop(why)) = outcome {
                return Err(Halt::Stop(why));
            }
        }
        Ok(())
    }

    /// Gives any value to each variable that the loop assigns, unless its frame says that it keeps its own.
    fn havoc_variables(&mut self, routine: &Routine, claims: &Claims, state: &mut State) {
        let (x, system, all) = (self.x, &routine.body.system, locations(routine, claims.index));
        let effects = all.clone().flat_map(|location| &location.effects);
        let results = all.filter_map(|it| {
            if let Exit::Call { result: CallResult::Scalar(var), .. } = it.exit { Some(var) } else { None }
        });
        let mut assigned: Vec<Var> = effects.clone().flat_map(|effect| effect.assigned()).chain(results).collect();
        assigned.sort_unstable();
        assigned.dedup();
        let locals = (0..)
            .zip(&routine.body.locals)
            .filter(|(_, it)| matches!(it.home, Some(LocalHome::Variable(var)) if assigned.contains(&var)));
        self.out
            .loops
            .extend(claims.number.map(|number| ((routine.function, number), locals.map(|it| it.0).collect())));
        for var in assigned {
            let named = (0..).zip(&routine.body.locals).find(|(_, local)| local.home == Some(LocalHome::Variable(var)));
            let is_kept = |(id, (_, targets, count)): (u32, &(Duty, &[Target], u32))| {
                id < *count && !targets.contains(&Target::Local(id))
            };
            if named.map(|it| it.0).zip(claims.frame.as_ref()).is_some_and(is_kept) {
                continue;
            }
            let (width, word) = (system.variables[var.index()].width, named.and_then(|(_, local)| local.word));
            let value = self.fresh(Interval::of(word.unwrap_or(Word { width, signed: false })));
            let old =
                state.variables[var.index()].filter(|_| effects.clone().all(|it| only_raises(it, &system.terms, var)));
            state.variables[var.index()] =
                Some(if width == 1 { x.or(old.unwrap_or(Expr::FALSE), x.is_zero(value)) } else { value });
        }
    }
}

fn is_in_memory(routine: &Routine, part: &Spec) -> bool {
    let Spec::Local(id) = part else { return false };
    routine.body.locals.get(*id as usize).is_none_or(|local| !matches!(local.home, Some(LocalHome::Variable(_))))
}
