//! Confirms a run in which the controller leaves its chart, or two arrows hold, and tells it cycle by cycle.

use iotsv_flowchart::{Chart, Record, Stage};
use iotsv_iots::Source;
use iotsv_iots::cyclic::Stimulus;

use super::chart::{located, record_global};
use super::model::Phase;
use super::replay::{Fault, Replay};
use super::report::{ChartStep, Moment, OutputValue};
use super::trace::Story;
use crate::Error;
use crate::shapes::show;

/// How a run ends.
pub enum Ending {
    /// The reason for `unsafe`.
    Departs(String),
    TwoArrows(Error),
}

struct Records<'a, 'b> {
    source: &'a dyn Source,
    replay: &'a mut Replay<'b>,
}

impl Records<'_, '_> {
    fn number(&mut self, record: Record) -> Result<usize, Fault> {
        Ok(self.replay.global(record_global(self.source, record).ok_or(Fault::Diverged)?)? as usize)
    }

    /// The arrow or the box that a record names.
    fn part(&mut self, record: Record) -> Result<Option<usize>, Fault> {
        Ok(self.number(record)?.checked_sub(1))
    }

    fn shown(&mut self, record: Record) -> Result<String, Fault> {
        let id = record_global(self.source, record).ok_or(Fault::Diverged)?;
        let shape = &self.source.globals()[id.index()].shape;
        Ok(show(self.replay.global(id)?, shape.width(), &shape.kind))
    }
}

impl Story<'_> {
    /// Runs the chart and the controller in the interpreter. If `to_the_end`, outputs that differ do not stop that.
    pub(super) fn follow(&mut self, chart: &Chart, trace: &[Stimulus], to_the_end: bool) -> Result<Ending, Fault> {
        let (problem, task, names) = (self.problem, self.problem.task, chart.outputs());
        let mut replay = Replay::new(&problem.model, &[problem.obligations(), problem.arguments.clone()].concat())?;
        let mut from = chart.states[0];
        for (cycle, stimulus) in trace.iter().enumerate() {
            replay.begin(stimulus)?;
            let events = self.events(&replay.run);
            self.keep_only_inputs();
            self.moments.push(Moment { marks: vec![format!("n{from}")], ..Moment::new(cycle, events) });
            replay.observe(Phase::Chart(Stage::Expect), &problem.arguments)?;
            let mut records = Records { source: &task.source, replay: &mut replay };
            if let (Some(first), Some(second)) = (records.part(Record::Rival(0))?, records.part(Record::Rival(1))?) {
                return Ok(Ending::TwoArrows(self.two_arrows(chart, [first, second])));
            }
            records.replay.step(Phase::Step, &problem.arguments)?;
            records.replay.observe(Phase::Chart(Stage::Compare), &problem.arguments)?;
            records.replay.set_inputs()?;
            records.replay.observe(Phase::Chart(Stage::Remember), &problem.arguments)?;

            let to = chart.states[records.number(Record::State)?];
            let (mut way, mut marks) = (vec![from], Vec::new());
            for depth in 0..chart.longest_step() {
                let arrow = records.part(Record::Taken(depth))?;
                way.extend(arrow.map(|arrow| chart.arrows[arrow].to));
                marks.extend(arrow.map(|arrow| format!("a{arrow}")));
            }
            let remark = match (records.number(Record::Disabled)?, records.part(Record::DeadEnd)?) {
                (1, _) => Some("`while` is false"),
                (_, dead_end) => dead_end.map(|_| "no arrow holds"),
            };
            way.extend((way.last() != Some(&to)).then_some(to));
            marks.extend(way.iter().skip(1).chain([&to]).map(|node| format!("n{node}")));
            let mut outputs = Vec::new();
            for (number, name) in names.iter().enumerate() {
                if records.number(Record::Rank(number))? != 0 {
                    let (code, chart) =
                        (records.shown(Record::Actual(number))?, records.shown(Record::Expected(number))?);
                    let agrees = records.number(Record::Agrees(number))? != 0;
                    outputs.push(OutputValue { name: name.clone(), code, chart, agrees });
                }
            }
            let differences = outputs.iter().filter(|it| !it.agrees);
            let differences: Vec<String> = differences
                .map(|it| format!("the code gives {} = {} and the chart {}", it.name, it.code, it.chart))
                .collect();
            let way = way.into_iter().map(|node| chart.nodes[node].name.clone()).collect();
            let moment = &mut self.moments[cycle];
            (moment.marks, moment.chart) =
                (marks, Some(ChartStep { state: chart.nodes[to].id.clone(), way, remark, outputs }));
            if !differences.is_empty() && !to_the_end {
                let (state, file) = (&chart.nodes[to], task.chart_file());
                let (title, at, differences) = (state.title(), state.at, differences.join("; "));
                return Ok(Ending::Departs(format!(
                    "cycle {cycle} ends in {title} at {file}:{at}, where {differences}"
                )));
            }
            replay.run.advance();
            from = to;
        }
        Err(Fault::Diverged)
    }

    fn two_arrows(&self, chart: &Chart, arrows: [usize; 2]) -> Error {
        let [first, second] = arrows.map(|arrow| &chart.arrows[arrow]);
        let [one, other] = [first, second]
            .map(|it| if it.label.is_empty() { "the one without a label".into() } else { format!("`{}`", it.label) });
        let (title, line) = (chart.nodes[first.from].title(), first.at.line);
        let finding = second
            .at
            .finding(format_args!("two arrows out of {title} can hold at once: {other}, and {one} at line {line}"));
        let cycles = self.moments.iter().filter(|moment| !moment.events.is_empty());
        let cycles: Vec<String> =
            cycles.map(|it| format!("\n    cycle {}: {}", it.cycle, it.events.join(", "))).collect();
        let (last, shown) = (self.moments.len() - 1, cycles[cycles.len().saturating_sub(8)..].concat());
        let inputs =
            if shown.is_empty() { "with all inputs at zero" } else { "after these changes, from inputs of zero:" };
        Error::new(located(self.problem.task.chart_file(), &finding))
            .with_help(format_args!("both hold in cycle {last}, {inputs}{shown}"))
    }
}
