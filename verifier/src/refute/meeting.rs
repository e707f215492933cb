//! Makes two pointers from outside meet, or one and a global, or one and a lent local.
//!
//! One pointer, the guest, moves so that something which the run accessed through it falls on something
//! that the run accessed in the host. Types only guide the choice here: `typing` judges the run.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use iotsv_iots::{GlobalId, Shape, ShapeKind};

use super::harness::Harness;
use super::map::MemoryMap;
use super::typing::{declared_shape, holds};
use super::world::{Draw, Key, Kind, Loan, Trial};

/// The longest chain of stored pointers that is followed.
const LONGEST_PATH: usize = 16;
/// How many pairs, and how many placings of each, are considered for one meeting.
const PAIRS: usize = 4;
const PLACINGS: usize = 12;

/// Where a [`Path`] starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Root {
    /// What the parameter with this number, from 0, points to. For a struct passed by value, that struct.
    Parameter(usize),
    /// The global itself.
    Global(GlobalId),
    /// What any outside call's result, or any pointer read from a device, points to.
    Result,
    /// Any local that is lent to the outside.
    Local,
}

/// Names an object: a root, and then the offset of each stored pointer that is followed from there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub root: Root,
    pub offsets: Vec<i64>,
}

impl From<Root> for Path {
    fn from(root: Root) -> Path {
        Path { root, offsets: Vec::new() }
    }
}

#[derive(Clone, Copy)]
enum Host<'h> {
    Pointer(&'h Draw),
    Global(GlobalId),
    Local(&'h Loan),
}

/// What one run read, touched and lent.
pub struct Meeter<'m, 'a> {
    pub harness: &'m Harness<'a>,
    pub draws: &'m [Draw],
    pub touched: &'m [u64],
    pub loans: &'m [Loan],
}

impl<'m> Meeter<'m, '_> {
    /// Changes `trial` so that the objects of `pair` meet, or else those of some plausible pair.
    pub fn meet(&self, trial: &mut Trial, pair: Option<&[Path; 2]>, rng: &mut Rng) -> Option<()> {
        let (guest, address) = (0..PAIRS).find_map(|_| {
            let side = rng.usize(..2);
            let is_named =
                |host, side: usize| pair.is_none_or(|pair| self.path(host, LONGEST_PATH).as_ref() == Some(&pair[side]));
            let guests: Vec<&Draw> = self.pointers().filter(|&draw| is_named(Host::Pointer(draw), side)).collect();
            let guest = rng.choice(guests)?;
            let mut hosts = self.hosts(guest);
            hosts.retain(|&host| is_named(host, 1 - side));
            if let Some(Path { root: Root::Global(id), offsets }) = pair.map(|pair| &pair[1 - side]) {
                hosts.extend((offsets.is_empty() && self.harness.map.is_open(*id)).then_some(Host::Global(*id)));
            }
            let host = rng.choice(hosts)?;
            Some((guest, self.place(guest, host, pair.is_some() || rng.u8(..4) == 0, rng)?))
        })?;
        if rng.bool() {
            carry(self.harness.map, self.draws, guest, address, trial);
        }
        guest.pin(trial, address.into());
        Some(())
    }

    fn pointers(&self) -> impl Iterator<Item = &'m Draw> + use<'m> {
        self.draws.iter().filter(|draw| matches!(draw.kind, Kind::Pointer(_)))
    }

    fn hosts(&self, guest: &Draw) -> Vec<Host<'m>> {
        let map = self.harness.map;
        let own = map.space.outside_object(guest.value as u64);
        let is_other =
            |draw: &&Draw| map.space.outside_object(draw.value as u64).is_some_and(|object| Some(object) != own);
        let pointers = self.pointers().filter(|draw| draw.call == guest.call).filter(is_other).map(Host::Pointer);
        let mut globals: Vec<GlobalId> = self.touched.iter().filter_map(|&at| Some(map.global_at(at)?.0)).collect();
        globals.dedup();
        let globals = globals.into_iter().filter(|&id| map.is_open(id)).map(Host::Global);
        let locals = self.loans.iter().filter(|loan| Some(loan.epoch) == guest.epoch).map(Host::Local);
        pointers.chain(globals).chain(locals).collect()
    }

    fn path(&self, host: Host, depth: usize) -> Option<Path> {
        let map = self.harness.map;
        let (draw, address) = match host {
            Host::Global(id) => return Some(Root::Global(id).into()),
            Host::Local(_) => return Some(Root::Local.into()),
            Host::Pointer(draw) => match draw.key {
                Key::Argument(position) => return Some(Root::Parameter(position).into()),
                Key::Event(_) => return Some(Root::Result.into()),
                Key::Memory { address, .. } => (draw, address),
            },
        };
        let (mut path, offset): (Path, u64) = if let Some((id, offset)) = map.global_at(address) {
            (Root::Global(id).into(), offset)
        } else if let Some((position, offset)) = map.space.passed_at(address) {
            (Root::Parameter(position).into(), offset)
        } else if map.space.returned().contains(&address) {
            return Some(Root::Result.into());
        } else if let Some(loan) =
            self.loans.iter().find(|loan| Some(loan.epoch) == draw.epoch && loan.range.contains(&address))
        {
            (Root::Local.into(), address - loan.range.start)
        } else {
            let object = map.space.outside_object(address)?;
            let holder = self.pointers().find(|other| {
                other.call == draw.call && map.space.outside_object(other.value as u64) == Some(object)
            })?;
            (self.path(Host::Pointer(holder), depth.checked_sub(1)?)?, address.wrapping_sub(holder.value as u64))
        };
        path.offsets.push(offset as i64);
        Some(path)
    }

    fn pointee(&self, draw: &Draw) -> Option<Arc<Shape>> {
        let Kind::Pointer(pointer) = &draw.kind else { return None };
        let shape = self.harness.map.subject.source.shape_of(pointer.pointee_type);
        shape.filter(|shape| shape.size > 1 || shape.size == 1 && !matches!(shape.kind, ShapeKind::Integer { .. }))
    }

    fn touched_in(&self, range: Range<u64>) -> &[u64] {
        let position = |bound: u64| self.touched.partition_point(|&at| at < bound);
        &self.touched[position(range.start)..position(range.end)]
    }

    /// A value for `guest` in or beside `host`. With `any_scalar`, a scalar's type need not fit.
    fn place(&self, guest: &Draw, host: Host, any_scalar: bool, rng: &mut Rng) -> Option<u64> {
        let map = self.harness.map;
        let (start, extent, whole) = match host {
            Host::Pointer(draw) => (draw.value as u64, surroundings(map, draw.value as u64), self.pointee(draw)),
            Host::Global(id) => {
                let (start, global) = (map.layout.globals[id.index()], &map.subject.source.globals()[id.index()]);
                (start, start..start + global.size, Some(global.shape.clone()))
            }
            Host::Local(loan) => {
                (loan.range.start, loan.range.clone(), declared_shape(map, &self.harness.source, loan.kind))
            }
        };
        let (part, own) = (self.pointee(guest), guest.value as u64);
        let (targets, sources) = (self.touched_in(extent.clone()), self.touched_in(surroundings(map, own)));
        let mut placings: Vec<u64> = (0..PLACINGS)
            .filter_map(|_| {
                Some(rng.choice(targets)?.wrapping_sub(rng.choice(sources).map_or(0, |at| at.wrapping_sub(own))))
            })
            .collect();
        placings.insert(if rng.u8(..3) == 0 { 0 } else { placings.len() }, start);
        placings
            .retain(|at| extent.contains(at) && part.as_ref().is_none_or(|part| at.is_multiple_of(part.align.max(1))));

        let (Some(whole), Some(part)) = (whole, part) else { return placings.first().copied() };
        // A pointer from outside may point into an array of its type.
        let is_in = |outer: &Arc<Shape>, offset: u64, inner| {
            outer.size > 0
                && holds(outer, (offset as i64).rem_euclid(outer.size as i64) as u64, inner, map.pointer_size)
        };
        let fits = |&&at: &&u64| {
            is_in(&whole, at.wrapping_sub(start), &part)
                || matches!(host, Host::Pointer(_)) && is_in(&part, start.wrapping_sub(at), &whole)
        };
        placings.iter().find(fits).or(placings.first().filter(|_| any_scalar && !part.is_aggregate())).copied()
    }
}

/// The addresses that are taken to belong with what `pointer` points to.
fn surroundings(map: &MemoryMap, pointer: u64) -> Range<u64> {
    let distance = if map.space.outside_object(pointer).is_some() { 1 << 22 } else { 1 << 8 };
    pointer.saturating_sub(distance)..pointer.saturating_add(distance)
}

/// Makes `trial` find at `address` what it read through `pointer`, so that it may still take the same path.
pub fn carry(map: &MemoryMap, draws: &[Draw], pointer: &Draw, address: u64, trial: &mut Trial) {
    let near = surroundings(map, pointer.value as u64);
    for draw in draws.iter().filter(|draw| draw.call == pointer.call) {
        if let Key::Memory { epoch, address: old } = draw.key
            && near.contains(&old)
        {
            let key = Key::Memory { epoch, address: old.wrapping_sub(pointer.value as u64).wrapping_add(address) };
            Draw { key, ..draw.clone() }.pin(trial, draw.value);
        }
    }
}
