//! A task as one synchronous system, with the conditions that must always hold of it.

use iotsv_flowchart::Chart;
use iotsv_iots::{GlobalId, ShapeKind, Source, Term};
use iotsv_kernel::{AddressMap, Cause, Hints, Inconclusive};
use iotsv_railway::{Commands, Condition, Network, Port, Track};

use super::chart::{STAGES, Watch};
use super::model::{Cell, Model, Phase};
use super::task::{Subject, Task};
use crate::Error;
use crate::certificate::Assumed;

/// Why there is no system.
pub enum Failure {
    /// The user must change something.
    Input(Error),
    /// Something is not modelled.
    Unknown(Inconclusive),
}

impl From<Inconclusive> for Failure {
    fn from(reason: Inconclusive) -> Failure {
        Failure::Unknown(reason)
    }
}

pub struct Problem<'a> {
    pub task: &'a Task,
    pub model: Model<'a>,
    pub conditions: Vec<Condition>,
    /// The step's arguments.
    pub arguments: Vec<Term>,
    /// Those of the property's function, when it records and when it evaluates.
    pub property_arguments: [Vec<Term>; 2],
    pub track: Option<Track>,
    pub watch: Option<Watch>,
}

impl Problem<'_> {
    /// Builds a task's problem, which lives as long as `work` runs.
    pub fn with<T>(task: &Task, work: impl FnOnce(&Problem) -> T) -> Result<T, Failure> {
        let (map, hints) = (AddressMap::of_source(&task.source, task.pointer_width), Hints::default());
        let model = Model::new(task, &map, &hints)?;
        let (conditions, arguments, property_arguments) = Default::default();
        let mut problem = Problem { task, model, conditions, arguments, property_arguments, track: None, watch: None };
        match &task.subject {
            Subject::Network(network) => problem.connect(network)?,
            Subject::Property { expression, takes_result, .. } => problem.observe(expression, *takes_result)?,
            Subject::Chart { chart, file } => problem.follow(chart, file)?,
        }
        problem.model.finish()?;
        problem.list_node_assumptions();
        Ok(work(&problem))
    }

    pub fn condition_terms(&self) -> Vec<Term> {
        self.conditions.iter().map(|condition| condition.holds).collect()
    }

    pub fn check_terms(&self) -> Vec<Term> {
        self.model.checks.iter().map(|check| check.holds).collect()
    }

    /// All that a verdict of `safe` needs in every cycle.
    pub fn obligations(&self) -> Vec<Term> {
        [self.condition_terms(), self.check_terms()].concat()
    }

    fn observe(&mut self, expression: &str, takes_result: bool) -> Result<(), Failure> {
        let model = &mut self.model;
        if model.effect().is_some() {
            let error = Error::new("--always: the expression must only read, but it assigns or calls out");
            return Err(Failure::Input(error.with_help("comparison is `==`")));
        }
        self.arguments = model.start();
        let result = Vec::from_iter(model.result(Phase::Step)?.filter(|_| takes_result));
        let later = model.free_arguments(Phase::Step, "next");
        let flag = |value| vec![model.system.terms.constant(value, 32)];
        self.property_arguments =
            [[flag(1), later, result.clone()].concat(), [flag(0), self.arguments.clone(), result].concat()];
        let mut value = Term::FALSE;
        for (phase, arguments) in [Phase::Later, Phase::Now].into_iter().zip(&self.property_arguments) {
            model.bind(phase, arguments);
            model.add_checks(phase)?;
            value = model.result(phase)?.ok_or(Inconclusive::from(Cause::AlwaysUndefined))?;
        }
        let holds = model.system.terms.bit(value, 0);
        self.conditions.push(Condition { name: expression.into(), holds, links: Vec::new() });
        Ok(())
    }

    fn follow(&mut self, chart: &Chart, file: &str) -> Result<(), Failure> {
        let model = &mut self.model;
        if let Some(place) = model.effect() {
            let at = self.task.position(place).unwrap_or(file.into());
            let cause = "a label calls a function that changes something, or that the sources do not define";
            return Err(Failure::Input(Error::new(format_args!("{at}: {cause}"))));
        }
        self.arguments = model.start();
        STAGES.into_iter().for_each(|stage| model.bind(Phase::Chart(stage), &self.arguments));
        STAGES.into_iter().try_for_each(|stage| model.add_checks(Phase::Chart(stage)))?;
        let (watch, conditions) = Watch::new(model, chart)?;
        (self.watch, self.conditions) = (Some(watch), conditions);
        model
            .assumptions
            .extend(chart.names("pre").then(|| Assumed::new("first-pre-zero", "in the first cycle, pre(e) is zero")));
        Ok(())
    }

    fn list_node_assumptions(&mut self) {
        let (task, mut texts) = (self.task, Vec::new());
        let objects = task.source.objects().iter().filter(|(_, it)| !it.by_value);
        let pointers: Vec<&str> = objects.map(|(_, it)| it.name.strip_prefix('*').unwrap_or(&it.name)).collect();
        if !pointers.is_empty() {
            texts.push((
                "own-objects",
                format!("each of these points to an object of its own: {}", pointers.join(", ")),
            ));
        }
        if let Some(init) = task.always().and_then(|always| always.init.as_ref()) {
            texts.push(("init-once", format!("{init} runs once, before the first cycle")));
        }
        for name in self.idle_contexts() {
            texts.push((
                "idle-context",
                format!("*{name}, which nothing writes, keeps the contents that it starts with"),
            ));
        }
        self.model.assumptions.extend(texts.into_iter().map(|(id, text)| Assumed::new(id, text)));
    }

    /// The pointer parameters that are no inputs, and through which the controller writes nothing.
    pub fn idle_contexts(&self) -> Vec<String> {
        let (source, written) =
            (&self.task.source, Vec::from_iter(self.model.cycles.iter().flat_map(|it| it.written())));
        let is_idle = |id: &GlobalId| {
            let cells = self.model.latches.range(Cell::Global(*id, 0)..Cell::Global(*id, u64::MAX));
            !source.has_inputs(*id)
                && !written.contains(id)
                && cells.into_iter().any(|(&cell, _)| !self.model.is_device(cell))
        };
        source
            .objects()
            .iter()
            .filter(|(id, _)| is_idle(id))
            .filter_map(|(_, object)| object.parameter.clone())
            .collect()
    }

    /// Joins the controller to the physical model through its ports.
    fn connect(&mut self, network: &Network) -> Result<(), Failure> {
        if !self.task.parameter_shapes().is_empty() {
            return Err(Failure::Input(Error::new(format_args!("{} must have no parameters", iotsv_railway::STEP))));
        }
        let commands = Commands {
            signals: self.output(Port::RequestedSignal, network.signal_count())?,
            points: self.output(Port::RequestedPoint, network.point_count())?,
        };
        let mut track = Track::new(network, &mut self.model.system, &commands);
        for (port, bits) in [
            (Port::Request, &track.requests),
            (Port::Sensor, &track.sensors),
            (Port::ActualSignal, &track.signals),
            (Port::ActualPoint, &track.points),
        ] {
            for (cells, &bit) in self.port(port, bits.len())?.into_iter().zip(bits) {
                let t = &self.model.system.terms;
                let bytes = [t.zext(bit, 8)].into_iter().chain(std::iter::repeat(t.constant(0, 8)));
                self.model.cells.extend(cells.into_iter().zip(bytes));
            }
        }
        self.model.assumptions.extend(Track::assumptions(network).iter().map(|text| Assumed::new("track-model", text)));
        self.conditions = std::mem::take(&mut track.conditions);
        self.track = Some(track);
        Ok(())
    }

    /// Whether each element of an output is not zero.
    fn output(&mut self, port: Port, count: usize) -> Result<Vec<Term>, Failure> {
        let mut set = Vec::new();
        for cells in self.port(port, count)? {
            let bytes: Vec<Term> = cells.into_iter().map(|cell| self.model.now(cell)).collect::<Result<_, _>>()?;
            let t = &self.model.system.terms;
            set.push(t.not(t.is_zero(t.join(&bytes))));
        }
        Ok(set)
    }

    /// The cells of each element of a port.
    fn port(&mut self, port: Port, count: usize) -> Result<Vec<Vec<Cell>>, Failure> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let mut named =
            (0..).map(GlobalId).zip(self.task.source.globals()).filter(|(_, global)| global.name == port.name());
        let found = named.next().filter(|_| named.next().is_none()).and_then(|(id, global)| {
            let ShapeKind::Array { element, count: length } = &global.shape.kind else { return None };
            let integers = matches!(element.kind, ShapeKind::Bool | ShapeKind::Integer { .. });
            let volatile = (0..global.size).all(|at| self.model.is_volatile(Cell::Global(id, at)));
            (integers && volatile && *length == count as u64).then_some((id, element.size))
        });
        let Some((id, size)) = found else {
            let error = Error::new(format_args!(
                "the controller needs one volatile array `{}` of {count} integers",
                port.name()
            ));
            return Err(Failure::Input(error.with_help("start from what `iotsv generate` writes for this network")));
        };
        self.model.steady.insert(id);
        Ok((0..count as u64).map(|index| (0..size).map(|at| Cell::Global(id, index * size + at)).collect()).collect())
    }
}
