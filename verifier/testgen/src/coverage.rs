//! What the tests cover, and what they do not.

use std::collections::BTreeMap;

use iotsv_c::probe::ProbeKind;
use iotsv_iots::interpret::Halt;
use iotsv_iots::{FunctionId, Hazard, Place};

use crate::emit::purposes::Describer;
use crate::run::goals::{Aim, Goal, Site};
use crate::search::select::Selection;
use crate::search::{Findings, Obstacle};

/// What is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// An outcome of a decision, or a way through a `switch`.
    Decision,
    /// A condition that alone changes its decision.
    Independence,
    /// A class of a comparison. Many have no member.
    Class,
    /// A small fault that a test exposes. Many change nothing.
    Fault,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    Met,
    /// The kernel accepted a proof that no run meets it.
    Unreachable,
    /// With what stood in the way, if that is known.
    Missed(Option<String>),
}

#[derive(Clone, Debug)]
pub struct Item {
    pub measure: Measure,
    pub function: Option<FunctionId>,
    pub place: Place,
    /// Empty if it is met.
    pub text: String,
    pub status: Status,
    /// For each copy of its function: the goals of which any one, if it is unreachable, makes this so.
    pub(crate) needs: Vec<Vec<usize>>,
}

pub fn obstacle(describer: &Describer, obstacle: &Obstacle) -> String {
    let stop = match obstacle {
        Obstacle::Depends(what) => return format!("the outcome depends on {what}"),
        Obstacle::Stop(stop) => stop,
    };
    let what = match &stop.halt {
        Halt::Undefined(hazard) => {
            let kind = match hazard {
                Hazard::Overflow => "a signed overflow",
                Hazard::Shift => "a shift out of range",
                Hazard::Division => "a division by zero",
                Hazard::Null => "a null pointer",
                Hazard::Alignment => "a misaligned pointer",
                Hazard::Uninitialised => "an uninitialised read",
                Hazard::Index | Hazard::Overrun | Hazard::Object | Hazard::Wrap => "a step outside an object",
                Hazard::Unspecified => "a result that C leaves to the compiler",
                _ => "undefined behaviour",
            };
            format!("the runs found have {kind}")
        }
        Halt::Unspecified(what) | Halt::Questionable(what) => format!("the outcome depends on {what}"),
        Halt::Unsupported(what) => format!("no test can have {what}"),
        Halt::OutOfFuel => return "the runs found do not end, or are too long".into(),
        halt => halt.to_string(),
    };
    format!("{what} ({})", describer.wording.line(stop.place))
}

pub fn items(describer: &Describer, found: &Findings, chosen: &Selection) -> Vec<Item> {
    let (subject, goals) = (describer.subject, describer.goals);
    let item = |(number, goal): (usize, &Goal)| {
        let probe = if let Site::Probe(probe) = goal.site { Some(probe as usize) } else { None };
        let (measure, needs) = match (goal.aim, probe.map(|probe| &subject.probes[probe].kind)) {
            (Aim::Outcome(_), Some(ProbeKind::Decision { .. })) | (Aim::Case(_), _) => {
                (Measure::Decision, vec![number])
            }
            (Aim::Independence, Some(&ProbeKind::Condition { decision, .. })) => {
                // The goals are in the order of their probes.
                let outcomes = |probe: u32| {
                    let first = goals.partition_point(|it| matches!(it.site, Site::Probe(own) if own < probe));
                    (first..goals.len())
                        .take_while(move |&it| goals[it].site == Site::Probe(probe))
                        .filter(|&it| goals[it].is_outcome())
                };
                (Measure::Independence, outcomes(probe? as u32).chain(outcomes(decision)).collect())
            }
            (Aim::Class(_), _) => (Measure::Class, Vec::new()),
            (Aim::Fault(_), _) => (Measure::Fault, Vec::new()),
            _ => return None,
        };
        let is_met = chosen.is_met[number] || chosen.likely[number] > 0;
        let why = needs.iter().filter(|&&it| !chosen.is_met[it]).find_map(|&it| found.leads[it].obstacle.as_ref());
        let status = if is_met { Status::Met } else { Status::Missed(why.map(|why| obstacle(describer, why))) };
        let text = if is_met { String::new() } else { describer.goal(goal) };
        let (function, needs) = (probe.map(|probe| subject.owners[probe]), vec![needs]);
        Some((Item { measure, function, place: goal.place, text, status, needs }, format!("{:?}", goal.aim)))
    };
    // A function of a header is there once for each unit, and counts as one.
    let (mut items, mut known, mut counts) = (Vec::<Item>::new(), BTreeMap::new(), BTreeMap::new());
    for (item, aim) in goals.iter().enumerate().filter_map(item) {
        let count = counts.entry((item.function, item.place, item.measure as u8, aim.clone())).or_insert(0);
        *count += 1;
        let position = *known.entry((item.place, item.measure as u8, aim, *count)).or_insert(items.len());
        match items.get_mut(position) {
            None => items.push(item),
            Some(same) if item.status == Status::Met => *same = item,
            Some(same) => same.needs.extend(item.needs),
        }
    }
    items
}
