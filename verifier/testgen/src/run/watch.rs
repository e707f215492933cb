//! What the probes see of a run, and what they change in it.

use iotsv_c::probe::{ProbeKind, Scalar};
use iotsv_iots::GlobalId;
use iotsv_iots::term::float;
use rustc_hash::{FxHashMap, FxHashSet};

use super::faults;
use super::goals::{Agenda, Aim, Class, Goal, Site, Vector};
use crate::model::number;
use crate::model::subject::Subject;

/// A run keeps its first so many comparisons, and as many of its last.
const KEPT_COMPARISONS: usize = 2048;
/// By how many floats the results of two maths libraries may differ.
const LIBRARY_ERROR: i128 = 2;

/// One evaluation of a condition or a `switch`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Compared {
    pub probe: u32,
    pub scalar: Scalar,
    pub points: [i128; 2],
    /// How many inputs had been read.
    pub reads: usize,
    pub step: usize,
}

#[derive(Default)]
pub struct Sightings {
    /// The open goals that were met. For a fault, that means only that it would have changed a value.
    pub met: Vec<usize>,
    /// The probes with open goals that were passed, in order, each with the step in which it first was.
    pub passed: Vec<(u32, usize)>,
    pub vectors: Vec<Vector>,
    pub compared: Vec<Compared>,
    /// Whether the run had a result of the C library that another library may give otherwise.
    pub is_inexact: bool,
}

/// What a run is for.
#[derive(Clone, Copy, Default)]
pub struct Purpose<'a> {
    pub agenda: Option<(&'a [Goal], &'a Agenda)>,
    pub fault: Option<&'a Goal>,
    /// Moves each inexact result: up, down, or by turns.
    pub shake: Option<[i8; 2]>,
}

pub struct Watch<'a> {
    pub step: usize,
    subject: &'a Subject<'a>,
    purpose: Purpose<'a>,
    seen: Sightings,
    /// For each probe that was passed: its open goals that are not met yet.
    waiting: FxHashMap<u32, Vec<usize>>,
    known: FxHashSet<Vector>,
    /// The decisions that are being evaluated, innermost last.
    deciding: Vec<Vector>,
    comparisons: usize,
    shaken: usize,
}

impl<'a> Watch<'a> {
    pub fn new(subject: &'a Subject<'a>, purpose: Purpose<'a>) -> Watch<'a> {
        let (seen, waiting, known, deciding) = Default::default();
        Watch { step: 0, subject, purpose, seen, waiting, known, deciding, comparisons: 0, shaken: 0 }
    }

    pub fn finish(mut self) -> Sightings {
        self.seen.met.sort_unstable();
        self.seen.met.dedup();
        self.seen
    }

    /// By how much to move the next result of the C library.
    pub fn shake(&mut self) -> i128 {
        self.seen.is_inexact = true;
        self.shaken += 1;
        self.purpose.shake.map_or(0, |signs| signs[self.shaken % 2].into())
    }

    /// Gives the value with which the run goes on.
    pub fn probe(
        &mut self,
        probe: u32,
        mut values: [u128; 3],
        reads: usize,
        is_written: impl Fn(GlobalId) -> bool,
    ) -> u128 {
        let kind = &self.subject.probes[probe as usize].kind;
        let mut distance = None;
        match *kind {
            ProbeKind::Condition { operands: scalar, .. } | ProbeKind::Switch { scalar, .. } => {
                let is_switch = matches!(kind, ProbeKind::Switch { .. });
                let points =
                    if is_switch { [values[0], 0] } else { [values[1], values[2]] }.map(|it| number::point(scalar, it));
                distance = number::distance(scalar, points[0], points[1]);
                self.note(Compared { probe, scalar, points, reads, step: self.step });
            }
            // Processors differ on the sign of a NaN that they make.
            ProbeKind::Operation { scalar: Scalar::Float(width), .. } if float::is_nan(values[0], width) => {
                values[0] ^= u128::from(self.shake() < 0) << (width - 1);
            }
            ProbeKind::Inexact(scalar) => {
                let (point, (low, high)) = (number::point(scalar, values[0]), number::limits(scalar));
                let moved = point + LIBRARY_ERROR * self.shake();
                return if low < point.min(moved) && point.max(moved) < high - 1 {
                    number::bits(scalar, moved)
                } else {
                    values[0]
                };
            }
            _ => {}
        }
        let is_at = |site: Site| match site {
            Site::Probe(own) => own == probe,
            Site::Initial { global, address, .. } => {
                matches!(kind, ProbeKind::Load(_)) && address == values[1] as u64 && !is_written(global)
            }
        };
        if let Some((goals, agenda)) = self.purpose.agenda {
            self.follow_decision(probe, kind, values[0] == 1);
            let is_met = |number: usize| match goals[number].aim {
                Aim::Outcome(outcome) => outcome == (values[0] == 1),
                Aim::Case(position) => position == faults::case_of(kind, values[0]),
                Aim::Class(class) => class == Class::of(distance),
                Aim::Independence => false,
                Aim::Arrival => true,
                Aim::Fault(fault) => fault.apply(kind, values) != values[0],
            };
            if !agenda.at_probe(probe).is_empty() {
                let waiting = self.waiting.entry(probe).or_insert_with(|| {
                    self.seen.passed.push((probe, self.step));
                    agenda.at_probe(probe).to_vec()
                });
                self.seen.met.extend(waiting.extract_if(.., |number| is_met(*number)));
            }
            if let ProbeKind::Load(_) = kind {
                let initial = agenda.at_address(values[1] as u64).iter().copied();
                self.seen.met.extend(initial.filter(|&number| is_at(goals[number].site) && is_met(number)));
            }
        }
        match self.purpose.fault {
            Some(&Goal { site, aim: Aim::Fault(fault), .. }) if is_at(site) => fault.apply(kind, values),
            _ => values[0],
        }
    }

    fn note(&mut self, compared: Compared) {
        match self.seen.compared.len() < 2 * KEPT_COMPARISONS {
            true => self.seen.compared.push(compared),
            false => self.seen.compared[KEPT_COMPARISONS + self.comparisons % KEPT_COMPARISONS] = compared,
        }
        self.comparisons += 1;
    }

    fn follow_decision(&mut self, probe: u32, kind: &ProbeKind, holds: bool) {
        match *kind {
            ProbeKind::Condition { decision, position, .. } => {
                // Only a call within a later condition can start the same decision anew, and it does so from the left.
                if self
                    .deciding
                    .last()
                    .is_none_or(|it| it.decision != decision || it.evaluated.checked_shr(position) > Some(0))
                {
                    self.deciding.push(Vector { decision, evaluated: 0, held: 0, outcome: false });
                }
                let bit = 1u128.checked_shl(position);
                if let Some(vector) = self.deciding.last_mut() {
                    // With too many conditions to tell apart, it shows nothing.
                    vector.evaluated = bit.map_or(0, |bit| vector.evaluated | bit);
                    vector.held |= bit.filter(|_| holds).unwrap_or(0);
                }
            }
            ProbeKind::Decision { .. } => {
                if let Some(vector) = self.deciding.pop_if(|vector| vector.decision == probe) {
                    let vector = Vector { outcome: holds, ..vector };
                    self.seen.vectors.extend(self.known.insert(vector).then_some(vector));
                }
            }
            _ => {}
        }
    }

    /// Forgets the decisions that a function was left in the middle of.
    pub fn abandon(&mut self) {
        self.deciding.clear();
    }
}
