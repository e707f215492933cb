//! Judges what summaries demand of pointers, along every chain of calls from an entry point.
//!
//! Soundness: each parameter is bound to the object and the offsets that its caller passes, so nothing is assumed at a
//! call inside the sources. Only a pointer from outside is taken to be aligned and valid, which is a listed assumption.
//! One that was found in memory is such a pointer only if nothing on the chain may have stored it.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{FunctionId, GlobalId, Hazard, ShapeKind};
use rustc_hash::FxHashSet;

use super::Survey;
use super::span::Span;
use super::summary::{Demand, Extent, Key, rate};
use super::values::Base;
use crate::memory::may_hold;
use crate::program::Outcome;
use crate::{Assumption, Cause, Rating};

/// The most bindings of summaries that one entry point may lead to.
const MOST_VISITS: usize = 400_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Target {
    Global(GlobalId),
    /// In the frame at some depth of the chain, which runs a summary.
    Local {
        depth: u32,
        summary: usize,
        index: u32,
    },
    /// An aggregate that the entry point takes or returns, with its size.
    Buffer {
        index: u32,
        size: u64,
        bits: u32,
    },
    /// Behind one of the entry point's parameters, or else behind a stored pointer.
    Outside {
        parameter: Option<u32>,
        is_restricted: bool,
        bits: u32,
    },
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pointer {
    target: Target,
    offsets: Span,
    zeros: u32,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Visit {
    summary: usize,
    depth: u32,
    arguments: Vec<Pointer>,
    has_stored: bool,
}

impl Visit {
    fn bind(&self, at: Extent) -> Pointer {
        let target = match at.base {
            Base::Parameter(index) => {
                let passed = self.arguments[index as usize];
                return Pointer {
                    offsets: passed.offsets.plus(at.offsets),
                    zeros: passed.zeros.min(at.zeros),
                    ..passed
                };
            }
            Base::Global(id) => Target::Global(id),
            Base::Local(index) => Target::Local { depth: self.depth, summary: self.summary, index },
            Base::Stored(bits) if !self.has_stored => Target::Outside { parameter: None, is_restricted: false, bits },
            Base::Stored(_) | Base::Unknown => Target::Unknown,
        };
        Pointer { target, offsets: at.offsets, zeros: at.zeros }
    }
}

/// What the survey says about the runs of one entry point. No run gets to a hazard that it does not rate.
pub struct Surveyed {
    pub(crate) function: FunctionId,
    pub(crate) ratings: BTreeMap<Key, Rating>,
    /// The hazards that only the survey sees in full.
    pub(crate) own: BTreeSet<Key>,
    pub assumptions: BTreeSet<Assumption>,
}

impl Survey<'_> {
    /// An object's size and alignment in bits, if it is the program's own.
    fn layout(&self, target: Target) -> Option<(u64, u32)> {
        let (size, align) = match target {
            Target::Global(id) => self.map.source.globals().get(id.index()).map(|it| (it.size, it.align))?,
            Target::Local { summary, index, .. } => self.summaries[summary].1.locals[index as usize],
            Target::Buffer { size, bits, .. } => return Some((size, bits)),
            Target::Outside { .. } | Target::Unknown => return None,
        };
        Some((size, align.max(1).ilog2()))
    }

    fn is_met(&self, visit: &Visit, demand: Demand) -> bool {
        let source = self.map.source;
        let local =
            |summary: usize, index: u32| self.flows[&self.summaries[summary].0].system.locals[index as usize].clone();
        match demand {
            Demand::Inside { bytes, write, volatile } => {
                let Pointer { target, offsets, .. } = visit.bind(bytes);
                let allows = match target {
                    Target::Outside { .. } => return true,
                    Target::Global(id) => {
                        let global = &source.globals()[id.index()];
                        let meets = |part: &std::ops::Range<u64>| {
                            offsets.low < part.end.into() && offsets.high >= part.start.into()
                        };
                        !(write && global.constant) && (volatile || !global.volatile.iter().any(meets))
                    }
                    _ => true,
                };
                allows && self.layout(target).is_some_and(|(size, _)| offsets.low >= 0 && offsets.high < size.into())
            }
            Demand::Aligned(at, wanted) => match visit.bind(at) {
                Pointer { target: Target::Outside { bits, .. }, offsets, zeros } => {
                    offsets == Span::point(0) || bits.min(zeros) >= wanted
                }
                Pointer { target, zeros, .. } => self.layout(target).is_some_and(|(_, bits)| bits.min(zeros) >= wanted),
            },
            Demand::Typed(base, id) => {
                let declared = match visit.bind(Extent { base, offsets: Span::point(0), zeros: 0 }).target {
                    Target::Global(id) => Some(source.globals()[id.index()].shape.clone()),
                    Target::Local { summary, index, .. } => local(summary, index).shape,
                    _ => None,
                };
                declared.is_none_or(|declared| source.shape_of(id).is_none_or(|seen| may_hold(&declared, &seen)))
            }
            Demand::Apart(one, other) => {
                let (a, b) = (visit.bind(one), visit.bind(other));
                match (a.target, b.target) {
                    (Target::Unknown, _) | (_, Target::Unknown) => false,
                    (Target::Outside { parameter: None, .. }, Target::Outside { parameter: None, .. }) => false,
                    (ours, theirs) if ours == theirs => a.offsets.common(b.offsets).is_none(),
                    (Target::Outside { is_restricted: true, .. }, _)
                    | (_, Target::Outside { is_restricted: true, .. }) => true,
                    (Target::Outside { .. }, Target::Outside { .. }) => false,
                    (Target::Global(id), Target::Outside { .. }) | (Target::Outside { .. }, Target::Global(id)) => {
                        // The outside passes no constant to be written, and one of the two is.
                        let global = &source.globals()[id.index()];
                        global.constant || !global.escapes
                    }
                    _ => true,
                }
            }
        }
    }

    /// Follows all calls from the summary of an entry point.
    pub(super) fn judge(&self, entry: FunctionId, summary: usize) -> Outcome<Surveyed> {
        let source = self.map.source;
        let mut found =
            Surveyed { function: entry, ratings: BTreeMap::new(), own: BTreeSet::new(), assumptions: BTreeSet::new() };
        let restricted = &self.flows[&entry].system.restrict_parameters;
        let arguments = (0..).zip(super::passed(&source.functions()[entry.index()])?).map(|(index, shape)| {
            let target = match &shape.kind {
                ShapeKind::Pointer(it) => Target::Outside {
                    parameter: Some(index),
                    is_restricted: restricted.contains(&index),
                    bits: super::aligned_bits(source, it),
                },
                _ if shape.is_aggregate() => {
                    Target::Buffer { index, size: shape.size, bits: shape.align.max(1).ilog2() }
                }
                _ => Target::Unknown,
            };
            Pointer { target, offsets: Span::point(0), zeros: u32::MAX }
        });
        let mut work = vec![Visit { summary, depth: 0, arguments: arguments.collect(), has_stored: false }];
        let (mut seen, mut filed) = (FxHashSet::default(), FxHashSet::default());
        while let Some(visit) = work.pop() {
            let (_, summary) = &self.summaries[visit.summary];
            if filed.insert(visit.summary) {
                summary.ratings.iter().for_each(|(&key, &rating)| rate(&mut found.ratings, key, rating));
                let restricts = summary.demands.iter().filter(|((_, kind), _)| *kind == Hazard::Restrict);
                for &(key, _) in restricts {
                    rate(&mut found.ratings, key, Rating::Safe);
                    found.own.insert(key);
                }

                found.assumptions.extend(summary.assumptions.iter().cloned());
                let is_outside = |&(_, base): &(bool, Base)| matches!(base, Base::Parameter(_) | Base::Stored(_));
                found.assumptions.extend(
                    (visit.depth == 0 && summary.touched.keys().any(is_outside)).then_some(Assumption::OutsidePointers),
                );
            }
            for &(key, _) in summary.demands.iter().filter(|(_, demand)| !self.is_met(&visit, *demand)) {
                found.ratings.insert(key, Rating::MayFail);
                found.own.extend((key.1 == Hazard::EffectiveType).then_some(key));
            }
            // The segments see a null pointer only if no arithmetic has moved it.
            let is_moved = |it: Pointer| {
                it.offsets != Span::point(0) && matches!(it.target, Target::Outside { .. } | Target::Unknown)
            };
            let moved = summary
                .nulls
                .iter()
                .filter(|(key, at)| summary.ratings[key] > Rating::Safe && is_moved(visit.bind(*at)));
            found.own.extend(moved.map(|(key, _)| key));
            for call in &summary.calls {
                let arguments = call.arguments.iter().map(|&at| visit.bind(at)).collect();
                let has_stored = visit.has_stored || call.has_stored;
                let next = Visit { summary: call.summary, depth: visit.depth + 1, arguments, has_stored };
                work.extend(seen.insert(next.clone()).then_some(next));
            }
            if seen.len() > MOST_VISITS {
                return Err(Cause::Budget.into());
            }
        }
        Ok(found)
    }
}
