//! Confirms a run that breaks a condition, and tells it in the user's names.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::cyclic::{Run, Stimulus};
use iotsv_iots::{Hazard, Source, Term};

use super::model::Cell;
use super::problem::Problem;
use super::replay::{Fault, Replay};
use super::report::{Moment, Report, Verdict};
use super::task::Subject;
use crate::shapes::{leaves_at, little_endian, show, show_bits};

/// The report on a trace that the search says is bad in its last cycle.
pub fn confirm(problem: &Problem, trace: &[Stimulus]) -> Report {
    let (task, mut story) =
        (problem.task, Story { problem, moments: Vec::new(), shown: BTreeMap::new(), cells: BTreeSet::new() });
    let (verdict, reason) = match story.replay(trace) {
        Ok(violated) => (Verdict::Unsafe, format!("cycle {} violates {violated}", trace.len() - 1)),
        Err(Fault::Undefined(hazard, place)) => {
            let cycle = story.moments.len().saturating_sub(1);
            (
                Verdict::Unsafe,
                format!("cycle {cycle} has undefined behaviour{}: {}", task.at(Some(place)), wording(hazard)),
            )
        }
        Err(Fault::Diverged) => return Report::unknown(doubt(problem, trace)),
    };
    Report { trace: story.moments, ..Report::new(verdict, reason) }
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
            results of floating-point arithmetic and indeterminate bits to be arbitrary"
            .into(),
    }
}

struct Story<'a> {
    problem: &'a Problem<'a>,
    moments: Vec<Moment>,
    /// The value that the story last gave each name.
    shown: BTreeMap<String, u128>,
    /// The cells on which the conditions or a failing check depend.
    cells: BTreeSet<Cell>,
}

impl Story<'_> {
    /// Returns the names of the conditions that the last cycle violates.
    fn replay(&mut self, trace: &[Stimulus]) -> Result<String, Fault> {
        let (problem, step) = (self.problem, self.problem.task.step);
        let mut watched =
            [problem.obligations(), problem.arguments.clone(), problem.property_arguments.concat()].concat();
        watched.extend(problem.track.iter().flat_map(|track| &track.observations).map(|observation| observation.term));
        self.choose_cells(trace);
        let mut replay = Replay::new(&problem.model, &watched)?;
        for (cycle, stimulus) in trace.iter().enumerate() {
            replay.begin(stimulus)?;
            let events = self.events(&replay.run);
            self.moments.push(Moment { cycle, events });
            let result = replay.step(step, &problem.arguments)?;
            let broken: Vec<&str> =
                problem.conditions.iter().filter(|it| !replay.run.holds(it.holds)).map(|it| &it.name[..]).collect();
            if cycle + 1 < trace.len() {
                replay.run.advance();
                continue;
            }
            let Subject::Property { function, takes_result, .. } = problem.task.subject else {
                return if broken.is_empty() { Err(Fault::Diverged) } else { Ok(broken.join("; ")) };
            };
            let [later, now] = &problem.property_arguments;
            if takes_result && now.last().is_some_and(|&term| replay.run.value(term) as u64 != result as u64) {
                return Err(Fault::Diverged);
            }
            let records = replay.record(function, later)?;
            self.conclude(&mut replay.run);
            // The property reads the state before the last step, so a second run stops there.
            let mut again = Replay::new(&problem.model, &watched)?;
            for stimulus in &trace[..cycle] {
                again.begin(stimulus)?;
                again.step(step, &problem.arguments)?;
                again.run.advance();
            }
            again.begin(stimulus)?;
            if !again.evaluate(function, now, &records)? {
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
        let wire = |term: Term| {
            model.system.terms.dag().cone([term]).into_iter().find(|&part| model.system.number(part).is_some())
        };
        let matters = |term: Term| wire(term).is_some_and(|wire| cone.binary_search(&wire).is_ok());
        self.cells = model.cells.iter().filter(|&(_, &term)| matters(term)).map(|(&cell, _)| cell).collect();
    }

    /// Whether `name` has another value than the story last gave it, or at first than `initial`.
    fn changes(&mut self, name: &str, value: u128, initial: u128) -> bool {
        self.shown.insert(name.into(), value).unwrap_or(initial) != value
    }

    /// What is new at the start of a cycle.
    fn events(&mut self, run: &Run) -> Vec<String> {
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
            let step = &problem.task.source.functions()[problem.task.step.index()];
            for ((name, shape), &term) in
                step.parameter_names.iter().zip(problem.task.parameter_shapes()).zip(&problem.arguments)
            {
                events.push(format!("{name} = {}", show(run.value(term), shape.width(), &shape.kind)));
            }
        }
        for answer in problem.model.answers.iter().filter(|answer| run.holds(answer.guard)) {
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
                let name = format!("{}{}", global.name, leaf.path);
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
        run.advance();
        events.extend(self.variables(run, &model.cells, false));
        self.moments.push(Moment { cycle: self.moments.len(), events });
    }
}
