//! What the tests are to achieve, and which of that is still open.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_c::probe::{ProbeKind, Scalar};
use iotsv_iots::{GlobalId, Linkage, Place, ShapeKind, Source};
use rustc_hash::FxHashMap;

use super::faults::{self, Fault};
use crate::model::anatomy::Anatomy;
use crate::model::subject::Subject;

/// The most initial values of one static that get faults.
const MOST_ENTRIES: u32 = 256;

/// How the left side of a comparison lies to the right one. The middle three are its boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Below,
    JustBelow,
    Equal,
    JustAbove,
    Above,
    Unordered,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aim {
    /// Of a decision or a condition.
    Outcome(bool),
    /// A `switch` takes the case at this position, or none.
    Case(Option<usize>),
    Class(Class),
    /// Two runs show that a condition alone changes its decision.
    Independence,
    /// A state is assigned in a run in which the test sets no state.
    Arrival,
    Fault(Fault),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Site {
    Probe(u32),
    /// A scalar of a static, as long as it has its initial value.
    Initial {
        global: GlobalId,
        leaf: u32,
        address: u64,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub site: Site,
    pub aim: Aim,
    pub place: Place,
}

/// How a decision was evaluated: a bit for each condition that was, one for each that held, and the outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vector {
    pub decision: u32,
    pub evaluated: u128,
    pub held: u128,
    pub outcome: bool,
}

impl Goal {
    /// Whether the kernel is asked about it if no test meets it.
    pub fn is_outcome(&self) -> bool {
        matches!(self.aim, Aim::Outcome(_) | Aim::Case(_))
    }
}

impl Class {
    pub fn of(distance: Option<i128>) -> Class {
        match distance {
            None => Class::Unordered,
            Some(..-1) => Class::Below,
            Some(-1) => Class::JustBelow,
            Some(0) => Class::Equal,
            Some(1) => Class::JustAbove,
            Some(_) => Class::Above,
        }
    }
}

impl Vector {
    /// The position of the only condition that both evaluate differently, if their outcomes differ too.
    pub fn sole_cause(&self, other: &Vector) -> Option<u32> {
        let differing = (self.held ^ other.held) & self.evaluated & other.evaluated;
        (self.outcome != other.outcome && differing.is_power_of_two()).then(|| differing.trailing_zeros())
    }
}

pub fn all(subject: &Subject) -> Vec<Goal> {
    let mut states: BTreeMap<_, BTreeSet<u128>> = BTreeMap::new();
    for probe in &subject.probes {
        if let ProbeKind::Constant { scalar: Scalar::Integer { .. }, value, target: Some(target) } = probe.kind {
            states.entry(target).or_default().insert(value);
        }
    }
    let mut goals = Vec::new();
    for (probe, number) in subject.probes.iter().zip(0..) {
        let (mut aims, mut others) = (Vec::new(), Vec::new());
        match probe.kind {
            ProbeKind::Decision { .. } => aims.extend([true, false].map(Aim::Outcome)),
            ProbeKind::Condition { comparison, operands, .. } => {
                use Class::*;
                if comparison.is_some() && !matches!(operands, Scalar::Pointer(_)) {
                    aims.extend([Equal, JustBelow, JustAbove, Below, Above].map(Aim::Class));
                    aims.extend(matches!(operands, Scalar::Float(_)).then_some(Aim::Class(Unordered)));
                }
                aims.extend([Aim::Outcome(true), Aim::Outcome(false), Aim::Independence]);
            }
            ProbeKind::Switch { ref cases, .. } => aims.extend((0..cases.len()).map(Some).chain([None]).map(Aim::Case)),
            ProbeKind::Constant { target: Some(target), .. } => {
                others.extend(states.get(&target).into_iter().flatten().copied());
                aims.extend((others.len() > 1).then_some(Aim::Arrival));
            }
            _ => {}
        }
        aims.extend(faults::of(&probe.kind, &others).into_iter().map(Aim::Fault));
        let place = |aim: Aim| match (&probe.kind, aim) {
            (ProbeKind::Switch { cases, .. }, Aim::Case(Some(position))) => cases[position].2,
            _ => probe.place,
        };
        goals.extend(aims.into_iter().map(|aim| Goal { site: Site::Probe(number), aim, place: place(aim) }));
    }
    goals.extend(initial_values(subject));
    goals
}

/// The first test reads the external variables, so only the others need faults.
fn initial_values(subject: &Subject) -> Vec<Goal> {
    let named = subject
        .owners
        .iter()
        .collect::<BTreeSet<_>>()
        .into_iter()
        .flat_map(|id| &subject.functions()[id.index()].globals);
    let mut goals = Vec::new();
    for &id in named.collect::<BTreeSet<_>>() {
        let global = &subject.globals()[id.index()];
        if !matches!(global.linkage, Linkage::Static { .. } | Linkage::Local { .. }) {
            continue;
        }
        let anatomy = Anatomy::of(&global.shape);
        let is_stated = |offset: u64| global.initial.as_ref().is_ok_and(|it| offset < it.bytes.len() as u64);
        for leaf in 0..anatomy.leaves.min(MOST_ENTRIES) {
            let offset = anatomy.offset_of(leaf);
            let is_number = matches!(&anatomy.at(offset)[..], [it] if !matches!(it.shape.kind, ShapeKind::Pointer(_)));
            let site = Site::Initial { global: id, leaf, address: subject.layout.globals[id.index()] + offset };
            let aims = [1, -1].map(|by| Aim::Fault(Fault::Offset(by)));
            let aims = aims.into_iter().filter(|_| is_number && (leaf == 0 || is_stated(offset)));
            goals.extend(aims.map(|aim| Goal { site, aim, place: global.place }));
        }
    }
    goals
}

/// The open goals, by where a run meets them.
#[derive(Clone, Default)]
pub struct Agenda {
    by_probe: Vec<Vec<usize>>,
    by_address: FxHashMap<u64, Vec<usize>>,
}

impl Agenda {
    pub fn new(subject: &Subject, goals: &[Goal]) -> Agenda {
        let mut agenda = Agenda { by_probe: vec![Vec::new(); subject.probes.len()], ..Agenda::default() };
        goals.iter().enumerate().for_each(|(number, goal)| agenda.list(goal.site).push(number));
        agenda
    }

    fn list(&mut self, site: Site) -> &mut Vec<usize> {
        match site {
            Site::Probe(probe) => &mut self.by_probe[probe as usize],
            Site::Initial { address, .. } => self.by_address.entry(address).or_default(),
        }
    }

    pub fn close(&mut self, goals: &[Goal], number: usize) {
        self.list(goals[number].site).retain(|&other| other != number);
    }

    pub fn is_open(&self, goals: &[Goal], number: usize) -> bool {
        match goals[number].site {
            Site::Probe(probe) => self.at_probe(probe).contains(&number),
            Site::Initial { address, .. } => self.at_address(address).contains(&number),
        }
    }

    pub fn at_probe(&self, probe: u32) -> &[usize] {
        &self.by_probe[probe as usize]
    }

    pub fn at_address(&self, address: u64) -> &[usize] {
        self.by_address.get(&address).map_or(&[], Vec::as_slice)
    }
}
