//! Moves one input at a time until the two sides of a comparison meet: by secants, and then by halving.
//!
//! This needs no model of the arithmetic, so it serves floats, tables and loops as well as it does sums.

use std::rc::Rc;

use iotsv_c::probe::{ProbeKind, Scalar};

use super::Search;
use crate::model::case::{Case, Domain, Read};
use crate::model::number;
use crate::model::subject::Subject;
use crate::run::faults::Fault;
use crate::run::goals::{Aim, Class, Goal, Site};
use crate::run::machine::Run;
use crate::run::watch::Compared;

/// How many inputs are tried for one comparison.
const MOST_LEVERS: usize = 8;
const SECANTS: u32 = 10;
const HALVINGS: u32 = 80;

/// A comparison, and how far its left side is to lie above its right one.
#[derive(Clone, Copy)]
struct Target {
    probe: u32,
    /// Which of its evaluations. Without one, the nearest.
    occasion: Option<usize>,
    offset: i128,
}

#[derive(Clone, Copy)]
struct Gap {
    /// In steps from one value of the type to the next.
    steps: i128,
    real: f64,
    at: Compared,
}

/// What is moved.
enum Lever {
    Input(Read, Domain),
    /// How often a step is done, with the work of one call.
    Times(usize, u64),
}

impl Target {
    fn of(subject: &Subject, goal: &Goal) -> Option<Target> {
        let Site::Probe(probe) = goal.site else { return None };
        let offset = match (&subject.probes[probe as usize].kind, goal.aim) {
            (ProbeKind::Switch { scalar, cases }, Aim::Case(Some(position))) => {
                number::point(*scalar, cases[position].0)
            }
            (ProbeKind::Switch { scalar, .. }, Aim::Fault(Fault::Confused(from, _))) => number::point(*scalar, from),
            (ProbeKind::Condition { .. }, Aim::Class(Class::Below)) => -2,
            (ProbeKind::Condition { .. }, Aim::Class(Class::JustBelow)) => -1,
            (ProbeKind::Condition { .. }, Aim::Class(Class::JustAbove)) => 1,
            (ProbeKind::Condition { .. }, Aim::Class(Class::Above)) => 2,
            (ProbeKind::Condition { .. }, _) => 0,
            _ => return None,
        };
        Some(Target { probe, occasion: None, offset })
    }

    fn gap(&self, run: &Run) -> Option<Gap> {
        let gap = |&at: &Compared| {
            let steps = number::distance(at.scalar, at.points[0], at.points[1])?.saturating_sub(self.offset);
            let real = number::real(at.scalar, at.points[0]) - number::real(at.scalar, at.points[1]);
            Some(Gap { steps, real: if matches!(at.scalar, Scalar::Float(_)) { real } else { steps as f64 }, at })
        };
        let mut own =
            run.seen.compared.iter().filter(|it| it.probe == self.probe && !matches!(it.scalar, Scalar::Pointer(_)));
        match self.occasion {
            Some(occasion) => gap(own.nth(occasion)?),
            None => own.filter_map(gap).min_by_key(|gap| gap.steps.unsigned_abs()),
        }
    }
}

/// How near a run comes to the boundary that a goal needs. It is never zero, which stands for a fault that acts.
pub fn nearest(subject: &Subject, goal: &Goal, run: &Run) -> Option<u128> {
    Some(Target::of(subject, goal)?.gap(run)?.steps.unsigned_abs().saturating_add(1))
}

impl Lever {
    fn domain(&self) -> (Scalar, i128, i128) {
        match self {
            Lever::Input(_, domain) => (domain.scalar, domain.low, domain.high),
            Lever::Times(..) => (Scalar::Integer { width: 32, signed: false }, 1, 1 << 17),
        }
    }

    /// The point at some distance from another, or else the next one in that direction.
    fn moved(&self, from: i128, by: f64) -> i128 {
        let (scalar, low, high) = self.domain();
        let to = match scalar {
            _ if by.is_nan() => from,
            Scalar::Float(_) => number::nearest(scalar, number::real(scalar, from) + by),
            _ => from.saturating_add(by.round() as i128),
        };
        (if to == from { from + if by < 0.0 { -1 } else { 1 } } else { to }).clamp(low, high)
    }
}

/// A setting of a lever, and what comes of it.
#[derive(Clone, Copy)]
struct Sample(i128, Gap);

impl Search<'_, '_> {
    /// Steers to the goal's own boundary, or to one at which a fault that acts may show.
    pub(super) fn steer_for(&mut self, goal: usize, base: Rc<Case>, run: Run) {
        let own = &self.goals[goal];
        let acts = matches!(own.aim, Aim::Fault(_)) && run.stop.is_none() && run.seen.met.contains(&goal);
        let is_own = !acts && own.aim != Aim::Independence && !self.one_in(4);
        let mut places: Vec<usize> = Vec::new();
        if acts && !self.one_in(3) {
            // The fault has changed a side of these, but not enough.
            let (_, faulty) = self.bench.expose(&base, &self.start.main, &run, own);
            let pairs = run.seen.compared.iter().zip(&faulty.seen.compared).enumerate();
            places.extend(
                pairs
                    .take_while(|(_, (a, b))| a.probe == b.probe)
                    .filter(|(_, (a, b))| a.points != b.points)
                    .map(|it| it.0),
            );
        }
        if places.is_empty() {
            let first = self.focus.filter(|_| !self.one_in(3)).unwrap_or(0);
            places.extend((0..run.seen.compared.len()).filter(|&place| run.seen.compared[place].step >= first));
        }
        let any = Search::pick(&mut self.rng, &places).map(|place| {
            let probe = run.seen.compared[place].probe;
            let occasion = run.seen.compared[..place].iter().filter(|it| it.probe == probe).count();
            let offset = match &self.subject.probes[probe as usize].kind {
                ProbeKind::Switch { scalar, cases } => {
                    Search::pick(&mut self.rng, cases).map_or(0, |it| number::point(*scalar, it.0))
                }
                _ => 0,
            };
            Target { probe, occasion: Some(occasion), offset }
        });
        if let Some(target) = Target::of(self.subject, own).filter(|_| is_own).or(any) {
            self.steer(target, base, &run, own.aim == Aim::Arrival);
        }
    }

    fn steer(&mut self, target: Target, base: Rc<Case>, run: &Run, is_natural: bool) {
        let Some(mut gap) = target.gap(run) else { return };
        let mut reads = run.reads[..gap.at.reads].to_vec();
        reads.retain(|read| !is_natural || !self.is_state(read));
        // The last reads and those that a side equals come first, most of the time.
        if base.steps.len() > 3 && !self.one_in(3) {
            reads.retain(|read| read.step + 1 >= gap.at.step);
        }
        let (count, rng) = (reads.len() as u32, &mut self.rng);
        let mut ranked: Vec<(u32, Read)> = (reads.into_iter().rev().zip(0..))
            .map(|(read, age)| {
                (
                    if gap.at.points.contains(&read.value) { rng.u32(..2) } else { rng.u32(..=age.min(count / 2) + 3) },
                    read,
                )
            })
            .collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        let domain = |read: &Read| self.bench.main.roots.leaves[read.leaf].domain.clone();
        let inputs = ranked.into_iter().map(|(_, read)| (read.value, Lever::Input(read, domain(&read))));
        let mut levers: Vec<(i128, Lever)> =
            inputs.filter(|(_, lever)| !matches!(lever.domain().0, Scalar::Pointer(_))).take(MOST_LEVERS).collect();
        if run.is_stateful || is_natural {
            let step = if self.one_in(3) { self.below(base.steps.len()) } else { gap.at.step };
            let each = run.work / base.steps.iter().map(|step| u64::from(step.times)).sum::<u64>();
            let place = self.below(levers.len() + 1);
            levers.insert(place, (base.steps[step].times.into(), Lever::Times(step, each)));
        }
        let mut case = Case::clone(&base);
        for (from, lever) in levers {
            let Some(Sample(to, nearer)) = self.move_lever(&case, &lever, target, Sample(from, gap)) else { continue };
            if nearer.steps == 0 || (nearer.steps < 0) != (gap.steps < 0) {
                for step in [-1, 1] {
                    self.sample(&case, &lever, target, (to + step).clamp(lever.domain().1, lever.domain().2));
                }
            }
            (case, gap) = (with(&case, &lever, to), nearer);
            if gap.steps == 0 || self.is_late() {
                return;
            }
        }
    }

    fn sample(&mut self, case: &Case, lever: &Lever, target: Target, point: i128) -> Option<Sample> {
        let is_over = self.is_late() || self.aimed.is_some_and(|goal| !self.agenda.is_open(self.goals, goal));
        // A search that has begun may go somewhat beyond the goal's share.
        if is_over || self.work() > self.limit + 8 * super::USUAL_FUEL + case.fuel {
            return None;
        }
        target.gap(&self.consider(with(case, lever, point)).1).map(|gap| Sample(point, gap))
    }

    /// The setting that comes nearest, if the lever has any effect.
    fn move_lever(&mut self, case: &Case, lever: &Lever, target: Target, start: Sample) -> Option<Sample> {
        let (scalar, low, high) = lever.domain();
        let Sample(from, gap) = start;
        let far = 2f64.powi(self.rng.i32(1..20)) * if self.rng.bool() { 1.0 } else { -1.0 };
        let mut tries = match lever {
            Lever::Times(..) => vec![from + 1, from + 4],
            _ => [-gap.real, gap.real, 1.0, far].map(|by| lever.moved(from, by)).to_vec(),
        };
        if let (Lever::Input(_, domain), Scalar::Integer { width, .. }) = (lever, scalar) {
            // The left side may be some of the input's bits.
            let flipped = gap.at.points[0] ^ gap.at.points[1].wrapping_add(target.offset);
            tries.insert(self.below(5), domain.fold(from ^ flipped));
            tries.push(domain.fold(from ^ 1 << self.rng.u32(..width)));
        }
        let mut seen = vec![from];
        tries.retain(|&point| {
            (low..=high).contains(&point) && !seen.contains(&point) && {
                seen.push(point);
                true
            }
        });
        let mut samples = tries.into_iter().filter_map(|point| self.sample(case, lever, target, point));
        let (mut old, mut new) = (start, samples.find(|it| it.1.steps != gap.steps)?);
        let nearer = |a: Sample, b: Sample| if a.1.steps.unsigned_abs() <= b.1.steps.unsigned_abs() { a } else { b };
        let brackets = |a: Sample, b: Sample| (a.1.steps < 0) != (b.1.steps < 0);
        let secant = |a: Sample, b: Sample| {
            let run = if let Scalar::Float(_) = scalar {
                number::real(scalar, b.0) - number::real(scalar, a.0)
            } else {
                (b.0 - a.0) as f64
            };
            lever.moved(b.0, -b.1.real * run / (b.1.real - a.1.real))
        };
        let mut best = nearer(old, new);
        for _ in 0..SECANTS {
            if best.1.steps == 0 || brackets(old, new) {
                break;
            }
            // Where the comparison is no longer reached, or nothing changes, try a shorter or a longer way.
            let (mut point, mut found) = (secant(if best.0 == new.0 { old } else { new }, best), None);
            for _ in 0..6 {
                if point == best.0 {
                    break;
                }
                point = match self.sample(case, lever, target, point) {
                    None => best.0 + (point - best.0) / 2,
                    Some(it) if it.1.steps == best.1.steps => (best.0 + 4 * (point - best.0)).clamp(low, high),
                    Some(it) => {
                        found = Some(it);
                        break;
                    }
                };
            }
            let Some(found) = found else { break };
            (old, new, best) = (best, found, nearer(best, found));
        }
        for round in 0..HALVINGS {
            if best.1.steps == 0 || !brackets(old, new) || old.0.abs_diff(new.0) < 2 {
                break;
            }
            let (least, most) = (old.0.min(new.0) + 1, old.0.max(new.0) - 1);
            let point = if round % 2 == 0 && round < 12 {
                secant(old, new).clamp(least, most)
            } else {
                least + (most - least) / 2
            };
            let Some(middle) = self.sample(case, lever, target, point) else { break };
            (old, new, best) = if brackets(old, middle) {
                (old, middle, nearer(best, middle))
            } else {
                (new, middle, nearer(best, middle))
            };
        }
        Some(best)
    }
}

fn with(case: &Case, lever: &Lever, point: i128) -> Case {
    let mut case = case.clone();
    match *lever {
        Lever::Input(ref read, _) => case.set(read, point),
        Lever::Times(step, each) => Search::repeat(&mut case, step, point, each),
    }
    case
}
