//! A flowchart beside the controller: both take a step in each cycle, and their outputs must agree.

use std::sync::Arc;

use iotsv_c::Program;
use iotsv_flowchart::{Chart, Excerpt, Finding, Kind, Record, STAGE, Stage};
use iotsv_iots::{GlobalId, Source, Term};
use iotsv_kernel::Inconclusive;
use iotsv_railway::Condition;

use super::model::{Cell, Model, unsupported};
use super::node::Node;
use crate::certificate::Flowchart;
use crate::project::Manifest;
use crate::{Error, files};

pub const STAGES: [Stage; 3] = [Stage::Expect, Stage::Compare, Stage::Remember];

/// The function that runs one stage of the chart's cycle.
pub fn function(stage: Stage) -> String {
    format!("__iotsv_stage_{}", stage as u8)
}

pub fn located(file: &str, Finding { at, message }: &Finding) -> String {
    format!("{file}:{at}: {message}")
}

/// Reads the chart of a claim, which messages call `file`.
pub fn read(
    claimed: &Flowchart,
    file: &str,
    step: &str,
    plain: &Program,
    manifest: &Manifest,
) -> Result<Arc<Chart>, Error> {
    let is_name = |name: &str| {
        let has_word =
            |text: String| text.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| word == name);
        manifest.sources.iter().any(|source| source.macros.contains_key(name))
            || plain.files().iter().any(|path| files::read_text(path).is_ok_and(has_word))
    };
    let excerpt = Excerpt { line: claimed.line, text: claimed.text.join("\n") };
    let (known, is_name) = (std::cell::RefCell::new(std::collections::BTreeMap::new()), &is_name);
    let remembered = |name: &str| *known.borrow_mut().entry(name.to_owned()).or_insert_with(|| is_name(name));
    Chart::read(&excerpt, step, &remembered).map(Arc::new).map_err(|finding| Error::new(located(file, &finding)))
}

/// The definitions of the stages' functions, which take the step's numbers.
pub fn code(chart: &Chart, node: &Node, has_own_result: bool) -> String {
    let result = node.result_binding().filter(|_| !has_own_result && chart.names("result")).unwrap_or_default();
    let [parameters, arguments] =
        [&node.numbers, &node.number_names].map(|list| list.iter().map(|it| format!(", {it}")).collect::<String>());
    let (bindings, statements) = (&node.bindings, chart.statements());
    let mut code =
        format!("static void __iotsv_stages(int {STAGE}{parameters}) {{ {bindings}{result}{statements} }}\n");
    for stage in STAGES {
        let (name, parameters) = (function(stage), parameters.strip_prefix(", ").unwrap_or("void"));
        code += &format!("void {name}({parameters}) {{ __iotsv_stages({}{arguments}); }}\n", stage as u8);
    }
    code
}

pub fn record_global(source: &dyn Source, record: Record) -> Option<GlobalId> {
    let name = record.name();
    source.globals().iter().rposition(|global| global.name == name).map(|id| GlobalId(id as u32))
}

/// The terms that tell what the chart does in a cycle.
pub struct Watch {
    /// No two arrows hold at once.
    pub is_decided: Term,
    /// The latches that hold its state.
    pub control: Vec<Term>,
    /// The boxes that may draw a warning, each with the condition that the cycle ends in that state, or gets no further
    /// than that decision.
    pub arrivals: Vec<(usize, Term)>,
}

impl Watch {
    /// Also gives the conditions under which the controller follows the chart.
    pub fn new(model: &mut Model, chart: &Chart) -> Result<(Watch, Vec<Condition>), Inconclusive> {
        let source = model.source;
        let cells = |record: Record| {
            let id = record_global(source, record).ok_or_else(|| unsupported("a chart without its records"))?;
            Ok::<_, Inconclusive>((0..source.globals()[id.index()].size).map(move |at| Cell::Global(id, at)))
        };
        let mut value = |record: Record| {
            let bytes: Vec<Term> = cells(record)?.map(|cell| model.next(cell)).collect::<Result<_, _>>()?;
            Ok::<_, Inconclusive>(model.system.terms.join(&bytes))
        };
        let [state, dead_end, rival] = [value(Record::State)?, value(Record::DeadEnd)?, value(Record::Rival(0))?];
        let outputs = chart.outputs();
        let agreements: Vec<Term> = (0..outputs.len()).map(|it| value(Record::Agrees(it))).collect::<Result<_, _>>()?;
        // The first cycle is a case of its own, since generated code has a flag for it.
        let mut control = vec![model.started()];
        for cell in cells(Record::State)? {
            control.push(model.now(cell)?);
        }
        let t = &model.system.terms;
        let is = |term, number: usize| t.eq(term, t.like(term, number as i128));
        let states = chart.states.iter().enumerate().skip(1).map(|(number, &node)| (node, is(state, number)));
        let decisions = (0..chart.nodes.len()).filter(|&node| chart.nodes[node].kind == Kind::Decision);
        let arrivals = states.chain(decisions.map(|node| (node, is(dead_end, node + 1)))).collect();
        let condition = |name: String, holds| Condition { name, holds, links: Vec::new() };
        let mut conditions = vec![condition("no two arrows hold at once".into(), t.is_zero(rival))];
        let follows =
            |(output, agrees)| condition(format!("{output} is what the chart gives"), t.not(t.is_zero(agrees)));
        conditions.extend(outputs.iter().zip(agreements).map(follows));
        Ok((Watch { is_decided: conditions[0].holds, control, arrivals }, conditions))
    }

    /// The warnings, given whether each of the arrivals can happen.
    pub fn warnings(&self, chart: &Chart, happens: &[Option<bool>]) -> Vec<Finding> {
        let warning = |(&(node, _), &happens): (&(usize, Term), &Option<bool>)| {
            let (node, title) = (&chart.nodes[node], chart.nodes[node].title());
            Some(node.at.finding(match (node.kind, happens) {
                (Kind::Decision, Some(true)) => {
                    format!("{title} can have a value that no arrow lists, and then the state stays; add an `else`")
                }
                (Kind::Decision, _) | (_, Some(true)) => return None,
                (_, Some(false)) => format!("{title} is unreachable: no run reaches this state"),
                (_, None) => format!("{title} may be unreachable: no run was found that reaches this state"),
            }))
        };
        self.arrivals.iter().zip(happens).filter_map(warning).collect()
    }
}
