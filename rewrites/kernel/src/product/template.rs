//! The states at a pair: the first that got there, with a symbol for each cell that varies.
//!
//! Soundness: every state that gets to the pair is shown to be its template with some values for
//! those symbols. All else must be the same term, or a demand voids the run. The templates mention
//! only symbols that are older than the pair, so its own segment never changes what they denote.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Term, Var, Width};

use super::{Pair, Position};
use crate::exec::{Kind, Outcome, State};
use crate::memory::{EVERYWHERE, ObjectId, Origin, Piece, Scalar, Span, Value, overlap};
use crate::{Cell, Count, Cut, Demand, Object, Obstacle, Point, Run, Side, Variation};

/// Longer ranges become arrays.
const MAX_SCALAR: i64 = 8;

/// A symbol for a cell that varies. That of the epoch is the source's, and stands for both sides.
#[derive(Clone, Debug)]
pub struct Phi {
    pub side: Side,
    pub cell: Cell,
    pub symbol: Term,
    /// Whether it stands for the cell's indeterminate bits and not for its value.
    pub mask: bool,
    origin: Origin,
}

/// What a [`Phi`] becomes along a link.
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub value: Term,
    /// The bits of it that do not matter.
    pub undefined: Option<Term>,
    /// For an array, a fresh index.
    pub(super) index: Option<Term>,
}

type Ranges = BTreeMap<Object, Vec<(Range<i64>, Variation)>>;

/// Adds a range, and merges it with those that it overlaps. They are kept in order.
fn coalesce(ranges: &mut Vec<(Range<i64>, Variation)>, mut range: Range<i64>, mut variation: Variation) {
    let first = ranges.partition_point(|(known, _)| known.end <= range.start);
    let count = ranges[first..].iter().take_while(|(known, _)| overlap(known, &range)).count();
    for (known, other) in ranges.drain(first..first + count) {
        range = known.start.min(range.start)..known.end.max(range.end);
        variation.origins.extend(other.origins);
        variation.undefined |= other.undefined;
    }
    ranges.insert(first, (range, variation));
}

impl<'a> Run<'a> {
    /// Which variables of the innermost frame may be read after a point.
    pub(crate) fn liveness(&self, point: &Point) -> Outcome<impl Fn(Var) -> bool + use<>> {
        let (flow, side, at) = (self.flow_under(point.side, &point.calls)?, point.side, point.at.index());
        Ok(move |var: Var| {
            let limited = flow.joins[at] && (side == Side::Source || flow.system.variables[var.index()].scratch);
            !limited || flow.live[at].binary_search(&var).is_ok()
        })
    }

    fn cut(&self, position: &Position) -> Option<&'a Cut> {
        self.plan.cuts.get(position.point()?)
    }

    fn origin_of(&mut self, objects: &BTreeSet<Object>) -> Outcome<Origin> {
        let objects = objects.iter().map(|key| self.object(key)).collect::<Outcome<Vec<_>>>()?;
        Ok(self.values.origins.of(objects))
    }

    fn keys_of(&self, origin: Origin) -> BTreeSet<Object> {
        self.values.origins.members(origin).iter().map(|object| self.objects[object.index()].key.clone()).collect()
    }

    /// Whether only one side has an object.
    fn is_private(&self, object: ObjectId) -> bool {
        let info = &self.objects[object.index()];
        info.kind == Kind::Stack
            || (info.kind == Kind::Local && (info.invented || self.stack_offset(info.base).is_some()))
    }

    /// The ranges that vary on one side. Those of an object that both have are the same for both.
    fn varying_ranges(&mut self, side: Side, positions: &[Position; 2]) -> Outcome<Ranges> {
        let mut ranges = Ranges::new();
        for (owner, cut) in positions
            .iter()
            .enumerate()
            .filter_map(|(owner, position)| Some((owner, self.cut(position)?)))
            .collect::<Vec<_>>()
        {
            for (cell, variation) in &cut.cells {
                let Cell::Bytes(key, start, end) = cell else { continue };
                let object = self.object(key)?;
                let bounded = -(1 << 31) <= *start && start < end && *end <= 1 << 31;
                if owner == side as usize || !self.is_private(object) {
                    let range = if bounded { *start..*end } else { EVERYWHERE };
                    coalesce(ranges.entry(key.clone()).or_default(), range, variation.clone());
                }
            }
        }
        Ok(ranges)
    }

    fn variable_width(&self, point: &Point, depth: u32, var: Var) -> Outcome<Width> {
        let calls = if point.side == Side::Source {
            point.calls.get(..depth as usize)
        } else {
            (depth == 0).then_some(&[][..])
        };
        let flow = calls.map(|calls| self.flow_under(point.side, calls)).transpose()?;
        flow.and_then(|flow| Some(flow.system.variables.get(var.index())?.width))
            .ok_or_else(|| Obstacle::invalid("no such variable"))
    }

    /// The templates of a new pair, from the first states that get there.
    pub(super) fn generalise(
        &mut self,
        positions: &[Position; 2],
        arrivals: &[State; 2],
    ) -> Outcome<([State; 2], Vec<Phi>)> {
        let (mut states, mut phis) = (arrivals.clone(), Vec::new());
        let epoch_varies =
            positions.iter().any(|position| self.cut(position).is_some_and(|cut| cut.cells.contains_key(&Cell::Epoch)));
        let epoch = if epoch_varies { self.values.fresh(32) } else { arrivals[0].epoch };
        phis.extend(epoch_varies.then_some(Phi {
            side: Side::Source,
            cell: Cell::Epoch,
            symbol: epoch,
            mask: false,
            origin: Origin::NONE,
        }));
        for side in [Side::Source, Side::Machine] {
            let (state, position) = (&mut states[side as usize], &positions[side as usize]);
            (state.count, state.endless, state.recent, state.epoch) =
                (Count::zero(self.terms()), false, [None; 2], epoch);
            if epoch_varies {
                self.reachable_dirty(state).into_iter().for_each(|object| state.memory.set(object.index(), None));
            }
            if let (Some(point), Some(cut)) = (position.point(), self.cut(position)) {
                let escaped = self.origin_of(&cut.escaped)?;
                state.escaped = self.values.origins.union(state.escaped, escaped);
                self.generalise_variables(point, cut, state, &mut phis)?;
            }
            for (key, ranges) in self.varying_ranges(side, positions)? {
                let object = self.object(&key)?;
                for (range, variation) in ranges {
                    let first = self.block(side, &arrivals[side as usize], object).slice(self.terms(), &range);
                    let planned = self.origin_of(&variation.origins)?;
                    let origin =
                        first.iter().fold(planned, |all, span| self.values.origins.union(all, span.piece.origin()));
                    let undefined = side == Side::Source
                        && (variation.undefined || first.iter().any(|span| span.piece.may_be_undefined()));
                    let width = if range.end - range.start <= MAX_SCALAR {
                        (range.end - range.start) as Width * 8
                    } else {
                        ARRAY
                    };
                    let (bytes, undefined) =
                        (Value { term: self.values.fresh(width), origin }, undefined.then(|| self.values.fresh(width)));
                    let phi = |symbol, mask| Phi {
                        side,
                        cell: Cell::Bytes(key.clone(), range.start, range.end),
                        symbol,
                        mask,
                        origin,
                    };
                    phis.push(phi(bytes.term, false));
                    phis.extend(undefined.map(|mask| phi(mask, true)));
                    let piece = if width == ARRAY {
                        Piece::Array { bytes, undefined, shift: 0 }
                    } else {
                        Piece::Scalar(Scalar { undefined, ..bytes.into() })
                    };
                    self.put(side, state, object, &[Span::new(range, piece)]);
                }
            }
        }
        Ok((states, phis))
    }

    fn generalise_variables(
        &mut self,
        point: &Point,
        cut: &Cut,
        state: &mut State,
        phis: &mut Vec<Phi>,
    ) -> Outcome<()> {
        let (live, top) = (self.liveness(point)?, state.frames.len() - 1);
        for (cell, variation) in &cut.cells {
            let &Cell::Variable(depth, var) = cell else { continue };
            let symbol = self.values.fresh(self.variable_width(point, depth, var)?);
            let first = state.frames[depth as usize].get(var.index()).map_or(Origin::NONE, |value| value.origin);
            let planned = self.origin_of(&variation.origins)?;
            let origin = self.values.origins.union(planned, first);
            state.frames[depth as usize].set(var.index(), Some(Value { term: symbol, origin }));
            phis.push(Phi { side: point.side, cell: cell.clone(), symbol, mask: false, origin });
        }
        for index in state.frames[top].occupied() {
            let is_phi = cut.cells.contains_key(&Cell::Variable(top as u32, Var(index as u32)));
            if !live(Var(index as u32)) && !is_phi {
                state.frames[top].set(index, None);
            }
        }
        Ok(())
    }

    fn widen(&mut self, side: Side, pair: &Pair, cell: Cell, origin: Origin, undefined: bool) -> Outcome<()> {
        // A side that waits at the entry varies only in the shared cells of the other's cut point.
        let point = pair.positions[side as usize].point().or_else(|| pair.positions.iter().find_map(Position::point));
        let point = point.ok_or_else(|| Obstacle::invalid("a state that varies at the entry"))?;
        let origins = if side == Side::Source { self.keys_of(origin) } else { BTreeSet::new() };
        self.demands.insert(Demand::Widen(point.clone(), cell, origins, undefined && side == Side::Source));
        Ok(())
    }

    fn covers(&self, side: Side, template: Origin, arrival: Origin) -> bool {
        let members = |origin| self.values.origins.members(origin);
        side == Side::Machine
            || template == arrival
            || members(arrival).iter().all(|object| members(template).contains(object))
    }

    /// What a pair's symbols become when two states get there. Demands that whatever else differs vary too.
    pub(super) fn instantiate(&mut self, pair: &Pair, arrivals: &[State; 2]) -> Outcome<Vec<Binding>> {
        let mut bindings = Vec::new();
        for (index, phi) in pair.phis.iter().enumerate() {
            let (side, width) = (phi.side, self.terms().width(phi.symbol));
            let (arrival, has_mask) =
                (&arrivals[side as usize], pair.phis.get(index + 1).is_some_and(|next| next.mask));
            let (value, undefined) = match &phi.cell {
                Cell::Epoch => (Value::machine(arrival.epoch), None),
                Cell::Variable(depth, var) => (
                    arrival.frames[*depth as usize]
                        .get(var.index())
                        .unwrap_or_else(|| Value::machine(self.values.fresh(width))),
                    None,
                ),
                Cell::Bytes(key, start, end) => {
                    let object = self.object(key)?;
                    let spans = self.block(side, arrival, object).slice(self.terms(), &(*start..*end));
                    let scalar = (width != ARRAY).then(|| self.values.join(side, &spans));
                    scalar.map_or_else(|| self.values.gather(side, &spans), |scalar| (scalar.value, scalar.undefined))
                }
            };
            if !phi.mask && (!self.covers(side, phi.origin, value.origin) || (undefined.is_some() && !has_mask)) {
                self.widen(side, pair, phi.cell.clone(), value.origin, undefined.is_some())?;
            }
            let index = (width == ARRAY).then(|| self.values.fresh(self.values.pointer_width));
            let cleared = || if width == ARRAY { self.values.splat(0) } else { self.terms().constant(0, width) };
            bindings.push(if phi.mask {
                Binding { value: undefined.unwrap_or_else(cleared), undefined: None, index }
            } else {
                Binding { value: value.term, undefined, index }
            });
        }
        for side in [Side::Source, Side::Machine] {
            self.check_variables(pair, side, &arrivals[side as usize])?;
            self.check_memory(pair, side, &arrivals[side as usize])?;
        }
        Ok(bindings)
    }

    fn check_variables(&mut self, pair: &Pair, side: Side, arrival: &State) -> Outcome<()> {
        let (template, position) = (&pair.states[side as usize], &pair.positions[side as usize]);
        let live = position.point().map(|point| self.liveness(point)).transpose()?;
        for (depth, (expected, actual)) in template.frames.iter().zip(&arrival.frames).enumerate() {
            for index in expected.differences(actual) {
                let (cell, var) = (Cell::Variable(depth as u32, Var(index as u32)), Var(index as u32));
                let fits = match (expected.get(index), actual.get(index)) {
                    (None, _) => depth + 1 == template.frames.len() && live.as_ref().is_some_and(|live| !live(var)),
                    (Some(a), Some(b)) => a.term == b.term && self.covers(side, a.origin, b.origin),
                    (Some(_), None) => side == Side::Source,
                };
                if !fits && !self.cut(position).is_some_and(|cut| cut.cells.contains_key(&cell)) {
                    self.widen(side, pair, cell, actual.get(index).map_or(Origin::NONE, |value| value.origin), false)?;
                }
            }
        }
        if let Some(point) = position.point() {
            let known = self.keys_of(template.escaped);
            let more = self.keys_of(arrival.escaped).into_iter().filter(|key| !known.contains(key));
            self.demands.extend(more.map(|key| Demand::Escape(point.clone(), key)));
        }
        Ok(())
    }

    fn check_memory(&mut self, pair: &Pair, side: Side, arrival: &State) -> Outcome<()> {
        let template = &pair.states[side as usize];
        let epoch_varies = pair.phis.first().is_some_and(|phi| phi.cell == Cell::Epoch);
        // The machine's epoch is the source's by a goal of the link.
        if !epoch_varies && arrival.epoch != template.epoch && (side == Side::Source || self.partial_epochs(pair)) {
            return self.widen(side, pair, Cell::Epoch, Origin::NONE, false);
        }
        let mut varying: BTreeMap<&Object, Vec<Range<i64>>> = BTreeMap::new();
        for phi in pair.phis.iter().filter(|phi| phi.side == side && !phi.mask) {
            if let Cell::Bytes(key, start, end) = &phi.cell {
                varying.entry(key).or_default().push(*start..*end);
            }
        }
        for object in template.memory.differences(&arrival.memory).into_iter().map(|index| ObjectId(index as u32)) {
            let info = self.objects[object.index()].clone();
            let renewed = epoch_varies && self.is_reachable(object);
            let expected =
                if renewed { self.untouched(side, object, arrival.epoch) } else { self.block(side, template, object) };
            let (actual, varying) =
                (self.block(side, arrival, object), varying.get(&info.key).map_or(&[][..], Vec::as_slice));
            let arrived = &actual;
            for (expected, actual) in expected.differences(self.terms(), arrived) {
                let range = expected.start.max(info.span.start)..expected.end.min(info.span.end);
                let mut covered = range.start;
                let first = varying.partition_point(|known| known.end <= range.start);
                for known in varying[first..].iter().take_while(|known| known.start < expected.end) {
                    covered = if known.start <= covered { known.end } else { covered };
                }
                if covered < range.end && !self.fits(side, &expected.piece, &actual.piece) {
                    // A store at a variable index makes all of its array vary as one.
                    let whole = arrived
                        .overlapping(&range)
                        .next()
                        .filter(|span| matches!(span.piece, Piece::Array { .. }) && !expected.piece.is_scalar());
                    let range =
                        whole.map_or(range, |span| span.start.max(info.span.start)..span.end.min(info.span.end));
                    let cell = Cell::Bytes(info.key.clone(), range.start, range.end);
                    self.widen(side, pair, cell, actual.piece.origin(), actual.piece.may_be_undefined())?;
                }
            }
        }
        Ok(())
    }

    /// Whether the source stands still at a pair, so that only the machine can tell that the epoch varies.
    fn partial_epochs(&self, pair: &Pair) -> bool {
        pair.positions[Side::Source as usize] == Position::Entry
    }

    /// Whether a template's piece says nothing that is not true of an arriving one.
    fn fits(&self, side: Side, template: &Piece, arrival: &Piece) -> bool {
        let same = match (template, arrival) {
            (Piece::Scalar(a), Piece::Scalar(b)) => {
                a.value.term == b.value.term
                    && a.undefined == b.undefined
                    && (a.float == b.float || a.float == Term::FALSE)
            }
            _ => template.with_origin(arrival.origin()) == *arrival,
        };
        same && self.covers(side, template.origin(), arrival.origin())
    }
}
