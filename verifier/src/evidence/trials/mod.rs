//! Finds inputs on which hazards fail, by running an entry point in the interpreter.
//!
//! An input is given only for a hazard at which its run has stopped. Runs start from plain inputs or from a solver's,
//! and vary those that were read shortly before an open hazard or a branch that has gone only one way.

mod run;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use iotsv_iots::interpret::{Halt, Layout, SourceRun};
use iotsv_iots::term::{float, signed};
use iotsv_iots::{Effect, FunctionId, GlobalId, Hazard, Node, Op, Place, Scenario, Source, Width};
use iotsv_kernel::hazard_orders;

use super::edited::Edited;
use crate::project::InputRange;
use crate::refute::Step;
use crate::support::supervise::Stop;
use run::{Spot, Visit, Watch};
use world::{Draw, Filling, Trial, World, extreme, is_shared, number};

pub type Site = (Place, Hazard);
/// A solver's values, by the names of inputs.
pub type Suggestion = BTreeMap<String, u128>;

/// The interpreter's fuel for one run, at first and at most; and for a search: at least, for each hazard, and at most.
const RUN_FUEL: (u64, u64) = (10_000, 2_000_000);
const SEARCH_FUEL: (u64, u64, u64) = (3_000_000, 300_000, 40_000_000);
/// How many runs in a row may find nothing: at least, and for each location that matters.
const PATIENCE: (usize, usize) = (400, 150);
/// The most trials that are kept for one location.
const MOST_LEADS: usize = 24;
/// The most runs that go into making one input plain.
const SHRINKING_RUNS: usize = 60;
/// Of more inputs than this, the zeros are left out.
const MOST_INPUTS: usize = 16;

/// A trial that gets to a location that matters.
#[derive(Clone)]
struct Lead {
    trial: Rc<Trial>,
    draws: Rc<[Draw]>,
    visit: Visit,
}

pub struct Trials<'a> {
    interpreter: SourceRun<'a>,
    watch: Watch<'a>,
    function: FunctionId,
    wanted: BTreeSet<Site>,
    pub found: BTreeMap<Site, Step>,
    /// By the outcomes of the comparisons before.
    leads: BTreeMap<Spot, BTreeMap<u32, Lead>>,
    random: fastrand::Rng,
    spent: u64,
    /// For one run. It grows while runs that use it up find something.
    fuel: u64,
}

/// The interpreter stops where indeterminate bits are used, and a hazard lies where they are loaded. So this source uses
/// at once what the wanted loads yield.
pub fn watchful<'a>(source: &'a dyn Source, wanted: &'a BTreeSet<Site>) -> Edited<'a> {
    Edited::new(source, |_, original| {
        let is_wanted = |place| wanted.contains(&(place, Hazard::Uninitialised));
        let mut system = original.locations.iter().any(|it| is_wanted(it.place)).then(|| original.clone())?;
        for location in system.locations.iter_mut().filter(|it| is_wanted(it.place)) {
            for effect in std::mem::take(&mut location.effects) {
                let loaded = if let Effect::Load { into, .. } = effect { Some(into) } else { None };
                location.effects.push(effect);
                let Some((var, width)) = loaded.map(|var| (var, system.variables[var.index()].width)) else { continue };
                let value = system.terms.append(Node::new(Op::Var(var.0), width, &[]));
                location.effects.push(Effect::Expose(system.terms.append(Node::new(Op::Extract(0), width, &[value]))));
            }
        }
        Some(system)
    })
}

impl<'a> Trials<'a> {
    pub fn new(
        (source, word): (&'a dyn Source, Width),
        function: FunctionId,
        ranges: &'a BTreeMap<String, InputRange>,
        wanted: BTreeSet<Site>,
    ) -> Self {
        let shared = source.globals().iter().map(is_shared).collect();
        let layout = Layout { shared, ..Layout::apart(source, word) };
        let interpreter = SourceRun::new(source, layout.clone(), hazard_orders());
        let mut watch = Watch::new(World::new(source, layout, &source.functions()[function.index()].name, ranges));
        watch.world.globals =
            (0..source.globals().len() as u32).map(|id| interpreter.objects.global(GlobalId(id))).collect();
        watch.places = wanted.iter().map(|&(place, _)| place).collect();
        let (found, leads, random) = (BTreeMap::new(), BTreeMap::new(), fastrand::Rng::with_seed(0));
        Trials { interpreter, watch, function, wanted, found, leads, random, spent: 0, fuel: RUN_FUEL.0 }
    }

    /// The hazard at which a trial stops.
    fn run(&mut self, trial: &Trial) -> Option<Site> {
        self.fuel = self.fuel.max(self.spent / 64).min(RUN_FUEL.1);
        (self.watch.world.trial, self.interpreter.fuel) = (trial.clone(), self.fuel);
        let outcome = self.watch.run(&mut self.interpreter, self.function);
        self.spent += 50 + self.fuel - self.interpreter.fuel
            + self.interpreter.objects.cells_made() / 16
            + 4 * self.watch.world.draws.len() as u64;
        match outcome.err()? {
            iotsv_iots::interpret::Stop { halt: Halt::Undefined(kind), place } => Some((place, kind)),
            iotsv_iots::interpret::Stop { halt: Halt::Questionable(_), place } => Some((place, Hazard::Uninitialised)),
            iotsv_iots::interpret::Stop { halt: Halt::OutOfFuel, .. } if self.watch.is_new => {
                self.fuel *= 3;
                None
            }
            _ => None,
        }
    }

    /// Takes the inputs of the last run, which has stopped at a hazard, and makes as many of them zero as it can.
    fn keep(&mut self, site: Site) {
        let unusual = self.watch.world.draws.iter().filter(|draw| !draw.is_usual());
        let mut kept: Vec<_> = unusual.map(|draw| (draw.about.key, draw.value)).collect();
        let named = self.watch.world.trial.named.iter().filter(|_| site.1 == Hazard::InvalidBool);
        let named: Rc<Suggestion> = Rc::new(named.map(|(name, &value)| (name.clone(), value)).collect());
        let (mut inputs, mut length, mut end) = (self.watch.world.inputs(), kept.len().div_ceil(2), kept.len());
        for _ in 0..SHRINKING_RUNS {
            if end == 0 {
                (length, end) = (length / 2, kept.len());
            }
            if length == 0 || kept.is_empty() {
                break;
            }
            let start = end.saturating_sub(length);
            let rest = [&kept[..start], &kept[end..]].concat();
            if self.run(&Trial { chosen: rest.iter().copied().collect(), named: named.clone(), ..Trial::default() })
                == Some(site)
            {
                (kept, inputs) = (rest, self.watch.world.inputs());
            }
            end = start;
        }
        if inputs.len() > MOST_INPUTS {
            let mut left = inputs.len();
            inputs.retain(|input| {
                left -= 1;
                input.notable || left == 0
            });
        }
        let function = self.watch.world.source.functions()[self.function.index()].name.clone();
        self.found.insert(site, Step { function, inputs, events: Vec::new() });
        self.wanted.remove(&site);
        if !self.wanted.iter().any(|&(place, _)| place == site.0) {
            self.watch.places.remove(&site.0);
        }
    }

    /// Runs a trial, learns from it, and says whether it has shown anything new.
    fn attempt(&mut self, trial: Trial) -> bool {
        let stopped = self.run(&trial).filter(|site| self.wanted.contains(site));
        let (is_new, visits) = (self.watch.is_new, std::mem::take(&mut self.watch.visits));
        let copy = |draw: &Draw| Draw { about: draw.about.clone(), value: draw.value };
        let (trial, draws): (_, Rc<[Draw]>) = (Rc::new(trial), self.watch.world.draws.iter().map(copy).collect());
        stopped.into_iter().for_each(|site| self.keep(site));
        for visit in visits {
            let leads = self.leads.entry(visit.spot).or_default();
            if !leads.contains_key(&visit.outcomes()) || self.random.u8(..4) == 0 {
                leads.insert(visit.outcomes(), Lead { trial: trial.clone(), draws: draws.clone(), visit });
            }
            if leads.len() > MOST_LEADS {
                self.random.choice(leads.keys().copied()).and_then(|outcomes| leads.remove(&outcomes));
            }
        }
        if is_new && self.wanted.iter().any(|&(_, kind)| kind == Hazard::Null) {
            draws
                .iter()
                .filter(|draw| draw.about.pointer.is_some())
                .for_each(|pointer| _ = self.make_null(&trial, pointer));
        }
        is_new || stopped.is_some()
    }

    fn make_null(&mut self, trial: &Trial, pointer: &Draw) -> bool {
        let mut trial = trial.clone();
        trial.chosen.insert(pointer.about.key, 0);
        let stopped = self.run(&trial).filter(|site| self.wanted.contains(site));
        stopped.map(|site| self.keep(site)).is_some()
    }

    /// Replays what a solver has found.
    pub fn replay(&mut self, suggestion: Suggestion) {
        self.attempt(Trial { named: Rc::new(suggestion), ..Trial::default() });
    }

    pub fn search(&mut self, stop: &Stop) {
        let fuel = SEARCH_FUEL.2.min(SEARCH_FUEL.0 + SEARCH_FUEL.1 * self.wanted.len() as u64);
        let (mut idle, mut fillings) = (0, vec![Filling::Ones, Filling::Zeros]);
        while !self.wanted.is_empty()
            && self.spent < fuel
            && idle < PATIENCE.0 + PATIENCE.1 * self.leads.len()
            && stop.reason().is_none()
        {
            self.leads.retain(|&spot, _| self.watch.matters(spot));
            let (seed, position) = (self.random.u64(..), self.random.usize(..self.leads.len().max(1)));
            let leads = self.leads.values().nth(position);
            let lead = leads
                .and_then(|leads| self.random.choice(leads.values()))
                .cloned()
                .filter(|_| fillings.is_empty() && seed % 8 != 0);
            let is_new = match lead {
                Some(lead) => self.follow(&lead),
                None => {
                    let random = [
                        Filling::Small(seed, 2),
                        Filling::Small(seed, 5),
                        Filling::Small(seed, 40),
                        Filling::Mixed(seed),
                    ];
                    let filling = fillings.pop().unwrap_or(random[self.random.usize(..4)]);
                    self.attempt(Trial { filling, ..Trial::default() })
                }
            };
            idle = if is_new { 0 } else { idle + 1 };
        }
    }

    fn follow(&mut self, lead: &Lead) -> bool {
        let ((system, at), draws) = (lead.visit.spot, &lead.draws[..lead.visit.drawn]);
        let place = self.watch.systems[system][at.index()].place;
        let (pointers, numbers): (Vec<&Draw>, Vec<&Draw>) = draws.iter().partition(|draw| draw.about.pointer.is_some());
        let mut trial = Trial::clone(&lead.trial);
        let kinds: Vec<Hazard> =
            self.wanted.range((place, Hazard::Overflow)..=(place, Hazard::Unspecified)).map(|it| it.1).collect();
        let kind = self.random.choice(kinds).filter(|_| self.random.bool());
        match (kind, self.random.choice(&pointers).copied()) {
            (Some(Hazard::Overlap), _) => {
                return self.make_meet(trial, (place, Hazard::Overlap), &pointers, &lead.visit);
            }
            (Some(Hazard::Null), Some(pointer)) => return self.make_null(&trial, pointer),
            (_, Some(pointer)) if numbers.is_empty() || self.random.u8(..8) == 0 => {
                trial.chosen.insert(pointer.about.key, self.other_target(pointer).into());
            }
            _ => {}
        }
        for _ in 0..[1, 1, 2, 3][self.random.usize(..4)] * usize::from(!numbers.is_empty()) {
            let back = self.random.usize(..=lead.visit.comparisons.len().saturating_sub(1));
            let comparison = lead.visit.comparisons.iter().rev().nth(self.random.usize(..=back)).copied();
            let side = self.random.usize(..2);
            let compared = |draw: &&&Draw| {
                comparison.is_some_and(|it| it.operands[side] & iotsv_iots::term::mask(draw.about.width) == draw.value)
            };
            let alike: Vec<&Draw> = numbers.iter().filter(compared).copied().collect();
            let among = if alike.is_empty() || self.random.bool() { &numbers } else { &alike };
            // The latest inputs are the likeliest to matter.
            let reach = among.len().min(1 << self.random.u32(..=among.len().ilog2() + 1));
            let draw = among[among.len() - 1 - self.random.usize(..reach)];
            let (width, is_float, step) = (draw.about.width, draw.about.is_float, self.random.i128(-1..=1));
            let value = match (self.random.u8(..8), comparison) {
                (0..3, Some(it)) if matches!(it.op, Op::FEq | Op::FLt) => {
                    let other = float::to_f64(it.operands[1 - side], it.width) + step as f64;
                    if is_float { float::from_f64(other, width) } else { other as i128 as u128 }
                }
                (0 | 1, Some(it)) => {
                    number(signed(it.operands[1 - side], it.width).wrapping_add(step), width, is_float)
                }
                (2, Some(it)) => {
                    let gap = signed(it.operands[1 - side].wrapping_sub(it.operands[side]), it.width);
                    draw.value.wrapping_add_signed(gap.wrapping_add(step))
                }
                (0 | 3, _) => number(self.random.i128(-1..4), width, is_float),
                (1 | 4, _) => self.random.u128(..) >> self.random.u32(128 - width.min(128)..128),
                _ => extreme(self.random.u64(..), width, is_float),
            };
            trial.chosen.insert(draw.about.key, value);
        }
        self.attempt(trial)
    }

    /// Null, a pointer's own object, or a place in a global to which the sources can make it point.
    fn other_target(&mut self, pointer: &Draw) -> u64 {
        let Some((declared, own)) = &pointer.about.pointer else { return 0 };
        let Some(target) = self.random.choice(&declared.targets) else {
            return if pointer.value == 0 { *own } else { 0 };
        };
        let (start, size) =
            (self.watch.world.layout.globals[target.index()], self.watch.world.source.globals()[target.index()].size);
        let ends = if size > declared.pointee_size {
            [start + size - declared.pointee_size, start + size]
        } else {
            [start; 2]
        };
        [0, start, ends[0], ends[1]][self.random.usize(..4)]
    }

    /// Moves a pointer from outside so that a copy's two blocks meet. Such a run counts for no other hazard, since
    /// their ratings may assume the two apart.
    fn make_meet(&mut self, mut trial: Trial, site: Site, pointers: &[&Draw], visit: &Visit) -> bool {
        let [Some(read), Some(written)] = visit.accessed else { return false };
        let (ours, theirs) = if self.random.bool() { (read, written) } else { (written, read) };
        let owner = |address: u64| {
            pointers
                .iter()
                .find(|draw| draw.is_usual() && address.abs_diff(draw.value as u64) < Scenario::OUTSIDE_SPAN / 2)
        };
        let (world, source) = (&self.watch.world, self.watch.world.source);
        let is_public = world
            .global_at(theirs)
            .is_some_and(|(id, _)| source.globals()[id.index()].escapes && !source.globals()[id.index()].constant);
        let Some(pointer) = owner(ours).filter(|_| is_public || owner(theirs).is_some()) else { return false };
        let align = pointer
            .about
            .pointer
            .as_ref()
            .and_then(|(it, _)| source.shape_of(it.pointee_type))
            .map_or(1, |it| it.align);
        let moved =
            (pointer.value as u64).wrapping_add(theirs.wrapping_sub(ours)).wrapping_add(align * self.random.u64(..2));
        trial.chosen.insert(pointer.about.key, moved.into());
        (self.run(&trial) == Some(site)).then(|| self.keep(site)).is_some()
    }
}
