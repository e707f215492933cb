//! Confirms a run that breaks a condition, and tells it in the user's names.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::cyclic::{Run, Stimulus};
use iotsv_iots::{Hazard, Source, Term};

use super::chart_trace::Ending;
use super::model::{Cell, Phase};
use super::problem::Problem;
use super::replay::{Fault, Replay};
use super::report::{Moment, Report, Verdict};
use super::task::Subject;
use crate::Error;
use crate::shapes::{leaves_at, little_endian, show, show_bits};

/// The report on a trace that the search says is bad in its last cycle. The error is that of a chart in which two
/// arrows hold. If the trace is meant to show that, then nothing else ends it.
pub fn confirm(problem: &Problem, trace: &[Stimulus], shows_two_arrows: bool) -> Result<Report, Error> {
    let (task, (moments, shown, cells, blamed)) = (problem.task, Default::default());
    let mut story = Story { problem, moments, shown, cells, blamed };
    story.choose_cells(trace);
    let ending = match &task.subject {
        Subject::Chart { chart, .. } => story.follow(chart, trace, shows_two_arrows),
        _ => story.replay(trace).map(|broken| Ending::Departs(format!("cycle {} violates {broken}", trace.len() - 1))),
    };
    let (cycle, pointers) = (story.moments.len().saturating_sub(1), !task.source.objects().is_empty());
    let reason = match ending {
        Ok(Ending::Departs(reason)) => reason,
        Ok(Ending::TwoArrows(error)) => return Err(error),
        Err(Fault::Undefined(hazard @ (Hazard::Object | Hazard::Wrap), place)) if pointers => {
            return Ok(Report::unknown(format!(
                "cycle {cycle} has {}{}, unless a pointer that the step gets is to an array; declare it as `p[N]`",
                wording(hazard),
                task.at(Some(place))
            )));
        }
        Err(Fault::Undefined(hazard, place)) => {
            format!("cycle {cycle} has undefined behaviour{}: {}", task.at(Some(place)), wording(hazard))
        }
        Err(Fault::Diverged) => return Ok(Report::unknown(doubt(problem, trace))),
    };
    if problem.watch.is_some() {
        story.blamed.extend(story.moments.last().and_then(|moment| moment.marks.last().cloned()));
    }
    Ok(Report { trace: story.moments, blamed: story.blamed, ..Report::new(Verdict::Unsafe, reason) })
}

pub fn wording(hazard: Hazard) -> &'static str {
    match hazard {
        Hazard::Overflow => "signed overflow",
        Hazard::Shift => "a shift out of range",
        Hazard::Division => "a division by zero or with overflow",
        Hazard::Index | Hazard::Overrun => "an index out of range",
        Hazard::Null => "a null pointer",
        Hazard::Alignment => "a misaligned pointer",
        Hazard::Uninitialised => "a read of an uninitialised value",
        Hazard::InvalidBool => "a _Bool that is neither 0 nor 1",
        Hazard::FloatToInt => "a float out of its integer's range",
        Hazard::Restrict => "restrict pointers that overlap",
        Hazard::EffectiveType => "an access through the wrong type",
        Hazard::Overlap => "a copy between overlapping ranges",
        Hazard::Object => "an access outside its object",
        Hazard::Wrap => "pointer arithmetic that leaves its object",
        Hazard::Unreachable => "a failed assertion, or other code that must not be reached",
        Hazard::Unspecified => "a result that C leaves to the compiler",
    }
}

/// Why the interpreter does not confirm a trace.
fn doubt(problem: &Problem, trace: &[Stimulus]) -> String {
    let broken = problem.model.system.run(&problem.check_terms()).ok().and_then(|mut run| {
        trace.iter().enumerate().find_map(|(cycle, stimulus)| {
            run.apply(stimulus);
            let broken = problem.model.checks.iter().find(|check| !run.holds(check.holds));
            run.advance();
            Some((cycle, broken?))
        })
    });
    match broken {
        Some((cycle, check)) => {
            let what = check
                .otherwise
                .as_ref()
                .map_or_else(ToString::to_string, |&hazard| format!("there may be {}", wording(hazard)));
            format!("{what}{}, in cycle {cycle}", problem.task.at(check.place))
        }
        None => "the interpreter does not confirm the run that the search found; the search takes the \
            results of fma, sin and their like, and indeterminate bits, to be arbitrary"
            .into(),
    }
}

pub(super) struct Story<'a> {
    pub problem: &'a Problem<'a>,
    pub moments: Vec<Moment>,
    /// The value that the story last gave each name.
    shown: BTreeMap<String, u128>,
    /// The cells on which the conditions or a failing check depend.
    cells: BTreeSet<Cell>,
    blamed: Vec<String>,
}

impl Story<'_> {
    /// Returns the names of the conditions that the last cycle violates.
    fn replay(&mut self, trace: &[Stimulus]) -> Result<String, Fault> {
        let (problem, step) = (self.problem, Phase::Step);
        let mut watched =
            [problem.obligations(), problem.arguments.clone(), problem.property_arguments.concat()].concat();
        watched.extend(problem.track.iter().flat_map(|track| &track.observations).map(|observation| observation.term));
        watched.extend(problem.track.iter().flat_map(|track| &track.trams).flatten());
        let mut replay = Replay::new(&problem.model, &watched)?;
        for (cycle, stimulus) in trace.iter().enumerate() {
            replay.begin(stimulus)?;
            let events = self.events(&replay.run);
            self.moments.push(Moment { marks: self.track_marks(&replay.run), ..Moment::new(cycle, events) });
            let result = replay.step(step, &problem.arguments)?;
            if cycle + 1 < trace.len() {
                replay.run.advance();
                continue;
            }
            let Subject::Property { takes_result, .. } = problem.task.subject else {
                let broken = || problem.conditions.iter().filter(|it| !replay.run.holds(it.holds));
                self.blamed = broken().flat_map(|it| &it.links).map(|link| format!("l{link}")).collect();
                let broken: Vec<&str> = broken().map(|it| &it.name[..]).collect();
                return if broken.is_empty() { Err(Fault::Diverged) } else { Ok(broken.join("; ")) };
            };
            let [later, now] = &problem.property_arguments;
            if takes_result && now.last().is_some_and(|&term| replay.run.value(term) as u64 != result as u64) {
                return Err(Fault::Diverged);
            }
            let records = replay.record(later)?;
            self.conclude(&mut replay.run);
            // The property reads the state before the last step, so a second run stops there.
            let mut again = Replay::new(&problem.model, &watched)?;
            for stimulus in &trace[..cycle] {
                again.begin(stimulus)?;
                again.step(step, &problem.arguments)?;
                again.run.advance();
            }
            again.begin(stimulus)?;
            if !again.evaluate(now, &records)? {
                return Ok(problem.conditions[0].name.clone());
            }
        }
        Err(Fault::Diverged)
    }

    fn choose_cells(&mut self, trace: &[Stimulus]) {
        let (model, mut roots) = (&self.problem.model, self.problem.obligations());
        let Ok(mut run) = model.system.run(&roots) else { return };
        for (cycle, stimulus) in trace.iter().enumerate() {
            if cycle > 0 {
                run.advance();
            }
            run.apply(stimulus);
        }
        roots.retain(|&root| !run.holds(root));
        let cone = model.system.cone(&roots);
        let matters = |&(cell, term): &(&Cell, &Term)| {
            let parts = model.system.terms.dag().cone([*model.latches.get(cell).unwrap_or(term)]);
            !matches!(*cell, Cell::Global(global, _) if model.is_record(global))
                && parts
                    .into_iter()
                    .any(|part| model.system.number(part).is_some() && cone.binary_search(&part).is_ok())
        };
        self.cells = model.cells.iter().filter(matters).map(|(&cell, _)| cell).collect();
    }

    /// From here on, the story does not tell how the state changes.
    pub(super) fn keep_only_inputs(&mut self) {
        self.cells.retain(|&cell| self.problem.model.is_input(cell));
    }

    /// The pieces of track that have a tram, and the signals that show go.
    fn track_marks(&self, run: &Run) -> Vec<String> {
        let Some(track) = &self.problem.track else { return Vec::new() };
        let links = track.trams.iter().enumerate().filter(|(_, trams)| trams.is_some_and(|it| run.holds(it)));
        let signals = track.signals.iter().enumerate().filter(|&(_, &go)| run.holds(go));
        links.map(|(link, _)| format!("l{link}")).chain(signals.map(|(signal, _)| format!("s{signal}"))).collect()
    }

    /// Whether `name` has another value than the story last gave it, or at first than `initial`.
    fn changes(&mut self, name: &str, value: u128, initial: u128) -> bool {
        self.shown.insert(name.into(), value).unwrap_or(initial) != value
    }

    /// What is new at the start of a cycle.
    pub(super) fn events(&mut self, run: &Run) -> Vec<String> {
        let (problem, mut events) = (self.problem, Vec::new());
        if let (Some(track), Subject::Network(network)) = (&problem.track, &problem.task.subject) {
            for observation in &track.observations {
                let value = run.value(observation.term);
                if self.changes(&observation.rises, value, 0) {
                    events.extend(if value == 1 { Some(observation.rises.clone()) } else { observation.falls.clone() });
                }
            }
            let requested = network.route_names().zip(&track.requests).filter(|&(_, &request)| run.holds(request));
            events.extend(requested.map(|(name, _)| format!("{name} is requested")));
        } else {
            events = self.variables(run, &problem.model.cells, true);
            let step = &problem.task.source.functions()[problem.task.function(Phase::Step).index()];
            for ((name, shape), &term) in
                step.parameter_names.iter().zip(problem.task.parameter_shapes()).zip(&problem.arguments)
            {
                events.push(format!("{name} = {}", show(run.value(term), shape.width(), &shape.kind)));
            }
        }
        let answers =
            problem.model.answers.iter().filter(|answer| answer.phase == Phase::Step || self.moments.is_empty());
        for answer in answers.filter(|answer| run.holds(answer.guard)) {
            events.extend(
                answer
                    .label
                    .as_ref()
                    .zip(answer.value)
                    .map(|(label, value)| format!("{label} {}", show_bits(run.value(value)))),
            );
        }
        events
    }

    /// `name = value` for the scalars that have changed, inputs among them or not.
    fn variables(&mut self, run: &Run, cells: &BTreeMap<Cell, Term>, inputs: bool) -> Vec<String> {
        let (model, mut events) = (&self.problem.model, Vec::new());
        for cell in self
            .cells
            .clone()
            .into_iter()
            .filter(|&cell| cells.contains_key(&cell) && (inputs || !model.is_input(cell)))
        {
            let initial = |cell: Cell| if model.is_input(cell) { 0 } else { model.initial(cell) };
            let byte = |cell: Cell| cells.get(&cell).map_or(initial(cell), |&term| run.value(term) as u8);
            let Cell::Global(id, offset) = cell else {
                let name = model.describe(cell).0;
                events
                    .extend(self.changes(&name, byte(cell).into(), 0).then(|| format!("{name} = {:#04x}", byte(cell))));
                continue;
            };
            let global = &model.source.globals()[id.index()];
            for leaf in leaves_at(&global.shape, offset) {
                let cells = || (leaf.offset..leaf.offset + leaf.size()).map(|at| Cell::Global(id, at));
                let [value, initial] = [little_endian(cells().map(byte)), little_endian(cells().map(initial))]
                    .map(|bytes| leaf.value(bytes));
                let name = model.source.name(id, &leaf.path);
                events.extend(self.changes(&name, value, initial).then(|| format!("{name} = {}", leaf.show(value))));
            }
        }
        events
    }

    /// Adds what the last step leaves, for a property that looks at it.
    fn conclude(&mut self, run: &mut Run) {
        let (model, Subject::Property { looks_ahead: true, .. }) = (&self.problem.model, &self.problem.task.subject)
        else {
            return;
        };
        let mut events = self.variables(run, &model.later_inputs, true);
        let untold = model.later_state.iter().filter(|(cell, _)| !self.cells.contains(cell));
        let untold = untold.map(|(&cell, _)| cell).collect();
        let told = std::mem::replace(&mut self.cells, untold);
        events.extend(self.variables(run, &model.later_state, false));
        self.cells = told;
        run.advance();
        events.extend(self.variables(run, &model.cells, false));
        self.moments.push(Moment::new(self.moments.len(), events));
    }
}
