//! Runs one trial on both programs, and decides whether its difference is the binary's fault.

use std::time::Instant;

use iotsv_iots::interpret::{ObjectId, SourceRun, Value};
use iotsv_iots::{Effect, FunctionId, OrderKind, OrderSite, Orders, System};

use super::budget::{Budget, Request};
use super::bus::{Difference, Ending, Mismatch, Replayer};
use super::lasso::Lasso;
use super::map::MemoryMap;
use super::memory::Memory;
use super::palette::Palette;
use super::probe::{History, Probe};
use super::record::record;
use super::replay::Processor;
use super::trace::{Action, Trace};
use super::typing;
use super::world::{Draw, Inputs, Key, Trial, World};

/// What setting up a trial costs, in locations.
const TRIAL_COST: u64 = 150;
/// What it costs to fill a page of the machine's memory.
const FILL_COST: u64 = 8;
/// How many bytes of the source's room allow the machine one page.
const ROOM_PER_FILL: u64 = 400;
/// The most sites, and the most combinations of their orders, that are tried one by one.
const MOST_SITES: usize = 128;
const MOST_ORDERS: u32 = 1024;

pub struct Outcome {
    pub ending: Ending,
    pub trace: Trace,
    pub inputs: Inputs,
    /// The source's history, if the probe kept one.
    pub history: Option<History>,
}

impl Outcome {
    pub fn difference(&self) -> Option<&Difference> {
        if let Ending::Differs(difference) = &self.ending { Some(difference) } else { None }
    }

    /// The inputs that the source used before the event at which the difference shows.
    pub fn inputs_before(&self, difference: &Difference) -> impl Iterator<Item = &Draw> {
        let (call, event) = (difference.call, difference.event as u64);
        self.inputs.draws.iter().take_while(move |draw| match draw.key {
            _ if draw.call != call => draw.call < call,
            Key::Argument(_) => true,
            Key::Memory { epoch, .. } => epoch <= event,
            Key::Event(number) => number < event,
        })
    }
}

/// The choices in a run that are not its inputs.
#[derive(Clone, Copy)]
struct Variant {
    /// Decides the values that the source leaves arbitrary.
    noise: u64,
    sets_errno: bool,
}

impl Variant {
    const USUAL: Variant = Variant { noise: 0, sets_errno: true };
}

pub struct Harness<'a> {
    pub map: &'a MemoryMap<'a>,
    pub source: SourceRun<'a>,
    orders: Orders,
    processor: Processor<'a>,
    pub probe: Probe,
    pub palette: Palette,
    /// The work so far, on both sides, in locations.
    pub work: u64,
    pub budget: Budget,
    deadline: Option<Instant>,
    /// Whether a store may give allocated memory a new type.
    retyping: bool,
}

impl<'a> Harness<'a> {
    pub fn new(map: &'a MemoryMap<'a>, budget: Budget, Request { deadline, retyping, .. }: Request) -> Harness<'a> {
        Harness {
            map,
            source: SourceRun::new(map.subject.source, map.layout.clone(), Orders::default()),
            orders: Orders::default(),
            processor: Processor::new(map),
            probe: Probe::new(),
            palette: Palette::default(),
            work: 0,
            budget,
            deadline,
            retyping,
        }
    }

    /// Whether all work must stop, even on a difference that is yet to be confirmed.
    pub fn is_spent(&self) -> bool {
        self.work > self.budget.ceiling || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Adds the constants of all code that has run to the palette. This changes what seeds mean.
    pub fn mine_constants(&mut self) {
        self.source.lifted().for_each(|(_, system)| self.palette.mine(system));
        self.processor.run.lifted().for_each(|system| self.palette.mine(system));
    }

    /// Runs a trial. A difference stands only in a run that C allows.
    pub fn run(&mut self, trial: &Trial) -> Outcome {
        let mut outcome = self.run_once(trial, Variant::USUAL);
        let Some(difference) = outcome.difference() else { return outcome };
        let calls = &outcome.trace.calls;
        let mut before = calls[..difference.call]
            .iter()
            .flat_map(|call| &call.events)
            .chain(&calls[difference.call].events[..difference.event]);
        // A compiler may do without an allocation and take it to succeed. So after one that fails,
        // only a difference that comes from `errno` counts.
        let allocates = before.any(|event| matches!(event.action, Action::Allocate { .. }));
        if !self.allows_meetings(&outcome)
            || allocates
                && !matches!(
                    self.run_once(trial, Variant { sets_errno: false, ..Variant::USUAL }).ending,
                    Ending::Agrees
                )
        {
            outcome.ending = Ending::Doubtful;
        }
        outcome
    }

    /// Runs a trial whose difference is confirmed, and keeps both sides' histories.
    pub fn run_for_history(&mut self, trial: &Trial) -> Outcome {
        self.probe.history = Some(History::default());
        self.run_once(trial, Variant::USUAL)
    }

    /// Whether `restrict` and the effective types let the pointers of the latest run meet as they do.
    fn allows_meetings(&mut self, outcome: &Outcome) -> bool {
        let object_of = |draw: &Draw| {
            let loan = outcome.inputs.loan_at(draw.epoch, draw.value as u64);
            loan.map(|loan| loan.object).or_else(|| self.source.objects.object_of(Value(draw.value)))
        };
        let met: Vec<ObjectId> = outcome.inputs.draws.iter().filter(|draw| draw.meets).filter_map(object_of).collect();
        if met.is_empty() {
            return true;
        }
        let Some(views) = outcome.trace.views.as_ref().filter(|_| !outcome.trace.restricted) else { return false };
        self.work += views.len() as u64 * (2 + views.len() as u64 / 64);
        views.chunk_by(|a, b| a.0 == b.0).all(|call| {
            let views = call.iter().map(|&(_, view)| view).filter(|view| met.contains(&view.object));
            typing::allows(self.map, &self.source, views, self.retyping)
        })
    }

    fn run_once(&mut self, trial: &Trial, Variant { noise, sets_errno }: Variant) -> Outcome {
        let mut world = World::new(self.map, &self.palette, trial);
        (world.retyping, world.sets_errno, self.source.objects.retyping) = (self.retyping, sets_errno, self.retyping);
        self.probe.begin_run(noise);
        self.source.objects.room = self.budget.room;
        let trace = record(&mut self.source, &mut world, &mut self.probe);
        let history = self.probe.history.as_mut().map(std::mem::take);

        let seed = trial.calls.last().map_or(0, |call| call.scenario.seed);
        self.probe.begin_replay(seed);
        // Division and floating point may be done in software.
        let fuel = 20_000 + (30 * trace.work).min(4 * trace.work + self.budget.search / 2);
        self.processor.run.fuel = fuel;
        let mut replayer = Replayer {
            world: &mut world,
            probe: &mut self.probe,
            objects: &self.source.objects,
            trace: &trace,
            memory: Memory::new(seed),
            most_fills: self.budget.room / ROOM_PER_FILL,
            call: 0,
            matched: 0,
            frame: Vec::new(),
            lasso: Lasso::new(1000 + 3 * trace.work),
            fallback: None,
            ending: None,
        };
        let ending = self.processor.replay(&mut replayer);
        self.work += FILL_COST * replayer.memory.fills + replayer.memory.compared / 4;
        self.work += TRIAL_COST * trace.calls.len().max(1) as u64 + trace.work + (fuel - self.processor.run.fuel);
        self.work += trial.weight() / 2 + self.map.work.take();
        Outcome { ending, trace, inputs: world.inputs, history }
    }

    pub fn orders(&self) -> &Orders {
        &self.orders
    }

    pub fn adopt(&mut self, orders: Orders) {
        self.work += self.source.lifted().map(|(_, system)| 20 * system.locations.len() as u64).sum::<u64>();
        self.work += (self.map.layout.globals.len() + self.map.layout.functions.len()) as u64;
        self.source = SourceRun::new(self.map.subject.source, self.map.layout.clone(), orders.clone());
        self.orders = orders;
    }

    /// Whether the trial shows a difference whatever the source's arbitrary values and its order of
    /// evaluation. Leaves the harness with the order that the binary follows furthest.
    pub fn confirm(&mut self, trial: &Trial) -> bool {
        // A fresh interpreter lists exactly the functions of this trial.
        self.adopt(self.orders.clone());
        let first = self.run(trial);
        let functions = self.map.subject.source.functions();
        let Some(difference) = first.difference() else { return false };
        if self
            .source
            .lifted()
            .any(|(function, system)| functions[function.index()].weak || is_magnitude(system, difference))
            || (1..4)
                .any(|noise| self.run_once(trial, Variant { noise, ..Variant::USUAL }).trace.calls != first.trace.calls)
        {
            return false;
        }
        let mut survey = Survey {
            trial,
            usual: &first.trace,
            best: ((difference.call, difference.event), self.orders.clone()),
            sites: Vec::new(),
        };
        survey.note_sites(self);
        if survey.sites.is_empty() {
            return true;
        }
        let confirmed = survey.differs_in_every_order(self).is_some();
        self.adopt(survey.best.1);
        confirmed
    }
}

/// Whether the difference may be only in the magnitude of what `memcmp` gives, which C leaves open.
fn is_magnitude(system: &System, difference: &Difference) -> bool {
    let Mismatch::Value(contrast) = &difference.mismatch else { return false };
    let at = (contrast.offset - contrast.start) as usize;
    let mut effects = system.locations.iter().flat_map(|location| &location.effects);
    matches!(contrast.expected[at], 1 | 0xFF)
        && contrast.found[at] != 0
        && effects.any(|effect| matches!(effect, Effect::Assume(sentence) if sentence.contains("memcmp")))
}

/// Tries a trial under other orders of evaluation. Its steps give `None` when one clears the binary.
struct Survey<'s> {
    trial: &'s Trial,
    usual: &'s Trace,
    /// The order under which the binary went furthest, and how far.
    best: ((usize, usize), Orders),
    sites: Vec<(FunctionId, OrderSite)>,
}

impl Survey<'_> {
    fn note_sites(&mut self, harness: &Harness) {
        for (function, system) in harness.source.lifted() {
            if self.sites.iter().all(|&(known, _)| known != function) {
                self.sites.extend(system.order_sites.iter().map(|&site| (function, site)));
            }
        }
    }

    /// Whether the source behaves otherwise under `orders`.
    fn matters(&mut self, harness: &mut Harness, orders: Orders) -> Option<bool> {
        harness.adopt(orders.clone());
        let outcome = harness.run(self.trial);
        self.note_sites(harness);
        let reach = match &outcome.ending {
            Ending::Differs(difference) => (difference.call, difference.event),
            Ending::Agrees => (usize::MAX, 0),
            Ending::Doubtful => return None,
        };
        if reach > self.best.0 {
            self.best = (reach, orders);
        }
        (outcome.difference().is_some() && !harness.is_spent()).then(|| outcome.trace.calls != self.usual.calls)
    }

    fn differs_in_every_order(&mut self, harness: &mut Harness) -> Option<()> {
        let usual = harness.orders.clone();
        let mut kinds: Vec<OrderKind> = self.sites.iter().map(|(_, site)| site.kind).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let mut any_matters = false;
        for chosen in 0..1u32 << kinds.len() {
            let reversed =
                kinds.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1).map(|(_, &kind)| kind).collect();
            any_matters |= self.matters(harness, Orders { reversed, ..Orders::default() })?;
        }
        // Reversal swaps every pair of operands. If that changes nothing, they commute.
        if !any_matters {
            return Some(());
        }

        let (mut relevant, mut combinations, mut next) = (Vec::new(), 1u32, 0);
        while let Some(&(function, site)) = self.sites.get(next) {
            next = Some(next + 1).filter(|&count| count <= MOST_SITES)?;
            let mut matters = false;
            for alternative in (0..site.alternatives).filter(|&other| other != usual.alternative(function, &site)) {
                let mut orders = usual.clone();
                orders.sites.insert((function, site.id), alternative);
                matters |= self.matters(harness, orders)?;
            }
            if matters {
                combinations =
                    combinations.checked_mul(site.alternatives).filter(|&all| all <= MOST_ORDERS && site.exhaustive)?;
                relevant.push((function, site));
            }
        }
        for mut combination in 0..if relevant.len() > 1 { combinations } else { 0 } {
            let mut orders = usual.clone();
            for (function, site) in &relevant {
                orders.sites.insert((*function, site.id), combination % site.alternatives);
                combination /= site.alternatives;
            }
            self.matters(harness, orders)?;
        }
        Some(())
    }
}
