//! The states at a node: the first that got there, with a symbol for each cell that varies.
//!
//! Soundness: every state that gets to the node is shown to be its template with some values for
//! those symbols. All else must be the same term, or a missing hint voids the run. The templates mention
//! only symbols that are older than the node, so its own segment never changes what they denote.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Term, Var, Width};

use super::{Position, ProductNode};
use crate::ObjectKind;
use crate::exec::{Outcome, State};
use crate::memory::{Block, Contents, EVERYWHERE, ObjectId, Piece, Provenance, Scalar, Span, Value, overlap};
use crate::{Cell, Count, Cut, Executor, Inconclusive, MissingHint, Object, Point, Side, Variation};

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
    provenance: Provenance,
}

/// What a [`Phi`] becomes along an edge.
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
        variation.provenances.extend(other.provenances);
        variation.undefined |= other.undefined;
    }
    ranges.insert(first, (range, variation));
}

/// Makes and fills in templates.
pub(super) struct Templates<'e, 'a> {
    executor: &'e mut Executor<'a>,
    /// What the hints lack for the states so far to fit.
    missing: Vec<MissingHint>,
}

impl<'e, 'a> Templates<'e, 'a> {
    pub fn new(executor: &'e mut Executor<'a>) -> Self {
        Templates { executor, missing: Vec::new() }
    }

    /// What a node's symbols become when two states get there. Whatever else differs voids the run.
    pub fn bind(mut self, node: &ProductNode, arrivals: &[State; 2]) -> Outcome<Vec<Binding>> {
        let bindings = self.instantiate(node, arrivals)?;
        self.missing.into_iter().for_each(|hint| self.executor.obligations().miss(hint));
        Ok(bindings)
    }

    /// The same for states that need not fit.
    pub fn try_bind(mut self, node: &ProductNode, arrivals: &[State; 2]) -> Outcome<Option<Vec<Binding>>> {
        let bindings = self.instantiate(node, arrivals)?;
        Ok(self.missing.is_empty().then_some(bindings))
    }

    fn block(&mut self, side: Side, contents: &Contents, object: ObjectId) -> Block {
        let (memory, values) = self.executor.memory();
        memory.block(values, side, contents, object)
    }

    fn cut(&self, position: &Position) -> Option<&'a Cut> {
        self.executor.hints().cuts.get(position.point()?)
    }

    fn provenance_of(&mut self, objects: &BTreeSet<Object>) -> Outcome<Provenance> {
        let objects = objects.iter().map(|key| self.executor.object(key)).collect::<Outcome<Vec<_>>>()?;
        Ok(self.executor.values().provenances.of(objects))
    }

    fn keys_of(&self, provenance: Provenance) -> BTreeSet<Object> {
        self.executor
            .members(provenance)
            .iter()
            .map(|&object| self.executor.objects()[object.index()].key.clone())
            .collect()
    }

    /// Whether only one side has an object.
    fn is_private(&self, object: ObjectId) -> bool {
        let info = &self.executor.objects()[object.index()];
        info.kind == ObjectKind::Stack
            || (info.kind == ObjectKind::Local && (info.invented || self.executor.stack_offset(info.base).is_some()))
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
                let object = self.executor.object(key)?;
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
        let flow = calls.map(|calls| self.executor.flow_under(point.side, calls)).transpose()?;
        flow.and_then(|flow| Some(flow.system.variables.get(var.index())?.width))
            .ok_or_else(|| Inconclusive::invalid("no such variable"))
    }

    /// The templates of a new node, from the first states that get there.
    pub(super) fn generalise(
        &mut self,
        positions: &[Position; 2],
        arrivals: &[State; 2],
    ) -> Outcome<([State; 2], Vec<Phi>)> {
        let (mut states, mut phis) = (arrivals.clone(), Vec::new());
        let epoch_varies =
            positions.iter().any(|position| self.cut(position).is_some_and(|cut| cut.cells.contains_key(&Cell::Epoch)));
        let epoch = if epoch_varies { self.executor.values().fresh(32) } else { arrivals[0].memory.epoch };
        phis.extend(epoch_varies.then_some(Phi {
            side: Side::Source,
            cell: Cell::Epoch,
            symbol: epoch,
            mask: false,
            provenance: Provenance::NONE,
        }));
        for side in [Side::Source, Side::Machine] {
            let (state, position) = (&mut states[side as usize], &positions[side as usize]);
            state.restart(Count::zero(self.executor.terms()));
            state.memory.epoch = epoch;
            if epoch_varies {
                self.executor.memory().0.renew(&mut state.memory, epoch);
            }
            if let (Some(point), Some(cut)) = (position.point(), self.cut(position)) {
                let escaped = self.provenance_of(&cut.escaped)?;
                state.escaped = self.executor.values().provenances.union(state.escaped, escaped);
                self.generalise_variables(point, cut, state, &mut phis)?;
            }
            for (key, ranges) in self.varying_ranges(side, positions)? {
                let object = self.executor.object(&key)?;
                for (range, variation) in ranges {
                    let first =
                        self.block(side, &arrivals[side as usize].memory, object).slice(self.executor.terms(), &range);
                    let planned = self.provenance_of(&variation.provenances)?;
                    let provenance = first.iter().fold(planned, |all, span| {
                        self.executor.values().provenances.union(all, span.piece.provenance())
                    });
                    let undefined = side == Side::Source
                        && (variation.undefined || first.iter().any(|span| span.piece.may_be_undefined()));
                    let width = if range.end - range.start <= MAX_SCALAR {
                        (range.end - range.start) as Width * 8
                    } else {
                        ARRAY
                    };
                    let (bytes, undefined) = (
                        Value::new(self.executor.values().fresh(width), provenance),
                        undefined.then(|| self.executor.values().fresh(width)),
                    );
                    let phi = |symbol, mask| Phi {
                        side,
                        cell: Cell::Bytes(key.clone(), range.start, range.end),
                        symbol,
                        mask,
                        provenance,
                    };
                    phis.push(phi(bytes.term, false));
                    phis.extend(undefined.map(|mask| phi(mask, true)));
                    let piece = if width == ARRAY {
                        Piece::Array { bytes, undefined, shift: 0 }
                    } else {
                        Piece::Scalar(Scalar { undefined, ..bytes.into() })
                    };
                    let (memory, values) = self.executor.memory();
                    memory.put(values, side, &mut state.memory, object, &[Span::new(range, piece)]);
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
        let (live, top) = (self.executor.liveness(point)?, state.frames.len() - 1);
        for (cell, variation) in &cut.cells {
            let &Cell::Variable(depth, var) = cell else { continue };
            let width = self.variable_width(point, depth, var)?;
            let symbol = self.executor.values().fresh(width);
            let first = state.frames[depth as usize].get(var.index()).unwrap_or(Value::machine(symbol));
            let planned = self.provenance_of(&variation.provenances)?;
            let provenance = self.executor.values().provenances.union(planned, first.provenance);
            let masked = point.side == Side::Source && (variation.undefined || first.indeterminate.is_some());
            let indeterminate = masked.then(|| self.executor.values().fresh(width));
            state.frames[depth as usize].set(var.index(), Some(Value { term: symbol, provenance, indeterminate }));
            let phi = |symbol, mask| Phi { side: point.side, cell: cell.clone(), symbol, mask, provenance };
            phis.push(phi(symbol, false));
            phis.extend(indeterminate.map(|mask| phi(mask, true)));
        }
        for index in state.frames[top].occupied() {
            let is_phi = cut.cells.contains_key(&Cell::Variable(top as u32, Var(index as u32)));
            if !live(Var(index as u32)) && !is_phi {
                state.frames[top].set(index, None);
            }
        }
        Ok(())
    }

    fn widen(
        &mut self,
        side: Side,
        node: &ProductNode,
        cell: Cell,
        provenance: Provenance,
        undefined: bool,
    ) -> Outcome<()> {
        // A side that waits at the entry varies only in the shared cells of the other's cut point.
        let point = node.positions[side as usize].point().or_else(|| node.positions.iter().find_map(Position::point));
        let point = point.ok_or_else(|| Inconclusive::invalid("a state that varies at the entry"))?;
        let provenances = if side == Side::Source { self.keys_of(provenance) } else { BTreeSet::new() };
        self.missing.push(MissingHint::Widen(point.clone(), cell, provenances, undefined && side == Side::Source));
        Ok(())
    }

    fn covers(&self, side: Side, template: Provenance, arrival: Provenance) -> bool {
        let members = |provenance| self.executor.members(provenance);
        side == Side::Machine
            || template == arrival
            || members(arrival).iter().all(|object| members(template).contains(object))
    }

    fn instantiate(&mut self, node: &ProductNode, arrivals: &[State; 2]) -> Outcome<Vec<Binding>> {
        let (mut bindings, pointer_width) = (Vec::new(), self.executor.map().pointer_width);
        for (index, phi) in node.phis.iter().enumerate() {
            let (side, width) = (phi.side, self.executor.terms().width(phi.symbol));
            let (arrival, has_mask) =
                (&arrivals[side as usize], node.phis.get(index + 1).is_some_and(|next| next.mask));
            let (value, undefined) = match &phi.cell {
                Cell::Epoch => (Value::machine(arrival.memory.epoch), None),
                Cell::Variable(depth, var) => {
                    let value = arrival.frames[*depth as usize].get(var.index());
                    let value = value.unwrap_or_else(|| Value::machine(self.executor.values().fresh(width)));
                    (value, value.indeterminate)
                }
                Cell::Bytes(key, start, end) => {
                    let object = self.executor.object(key)?;
                    let spans = self.block(side, &arrival.memory, object).slice(self.executor.terms(), &(*start..*end));
                    let scalar = (width != ARRAY).then(|| self.executor.values().join(side, &spans));
                    scalar.map_or_else(
                        || self.executor.values().gather(side, &spans),
                        |scalar| (scalar.value, scalar.undefined),
                    )
                }
            };
            if !phi.mask && (!self.covers(side, phi.provenance, value.provenance) || (undefined.is_some() && !has_mask))
            {
                self.widen(side, node, phi.cell.clone(), value.provenance, undefined.is_some())?;
            }
            let index = (width == ARRAY).then(|| self.executor.values().fresh(pointer_width));
            let values = &*self.executor.values();
            let cleared = || if width == ARRAY { values.splat(0) } else { values.terms.constant(0, width) };
            bindings.push(if phi.mask {
                Binding { value: undefined.unwrap_or_else(cleared), undefined: None, index }
            } else {
                Binding { value: value.term, undefined, index }
            });
        }
        for side in [Side::Source, Side::Machine] {
            self.check_variables(node, side, &arrivals[side as usize])?;
            self.check_memory(node, side, &arrivals[side as usize])?;
        }
        Ok(bindings)
    }

    fn check_variables(&mut self, node: &ProductNode, side: Side, arrival: &State) -> Outcome<()> {
        let (template, position) = (&node.states[side as usize], &node.positions[side as usize]);
        let live = position.point().map(|point| self.executor.liveness(point)).transpose()?;
        for (depth, (expected, actual)) in template.frames.iter().zip(&arrival.frames).enumerate() {
            for index in expected.differences(actual) {
                let (cell, var) = (Cell::Variable(depth as u32, Var(index as u32)), Var(index as u32));
                let fits = match (expected.get(index), actual.get(index)) {
                    (None, _) => depth + 1 == template.frames.len() && live.as_ref().is_some_and(|live| !live(var)),
                    (Some(a), Some(b)) => {
                        (a.term, a.indeterminate) == (b.term, b.indeterminate)
                            && self.covers(side, a.provenance, b.provenance)
                    }
                    (Some(_), None) => side == Side::Source,
                };
                if !fits && !self.cut(position).is_some_and(|cut| cut.cells.contains_key(&cell)) {
                    let arrived = actual.get(index).unwrap_or(Value::machine(Term::FALSE));
                    self.widen(side, node, cell, arrived.provenance, arrived.indeterminate.is_some())?;
                }
            }
        }
        if let Some(point) = position.point() {
            let known = self.keys_of(template.escaped);
            let more = self.keys_of(arrival.escaped).into_iter().filter(|key| !known.contains(key));
            self.missing.extend(more.map(|key| MissingHint::Escape(point.clone(), key)));
        }
        Ok(())
    }

    fn check_memory(&mut self, node: &ProductNode, side: Side, arrival: &State) -> Outcome<()> {
        let template = &node.states[side as usize];
        let epoch_varies = node.phis.first().is_some_and(|phi| phi.cell == Cell::Epoch);
        // The machine's epoch is the source's by a goal of the edge.
        if !epoch_varies
            && arrival.memory.epoch != template.memory.epoch
            && (side == Side::Source || self.partial_epochs(node))
        {
            return self.widen(side, node, Cell::Epoch, Provenance::NONE, false);
        }
        let mut varying: BTreeMap<&Object, Vec<Range<i64>>> = BTreeMap::new();
        for phi in node.phis.iter().filter(|phi| phi.side == side && !phi.mask) {
            if let Cell::Bytes(key, start, end) = &phi.cell {
                varying.entry(key).or_default().push(*start..*end);
            }
        }
        for object in
            template.memory.blocks.differences(&arrival.memory.blocks).into_iter().map(|index| ObjectId(index as u32))
        {
            let info = self.executor.objects()[object.index()].clone();
            let renewed = epoch_varies && self.executor.memory().0.is_reachable(object);
            let expected = if renewed {
                self.block(side, &Contents { blocks: Default::default(), ..arrival.memory }, object)
            } else {
                self.block(side, &template.memory, object)
            };
            let (actual, varying) =
                (self.block(side, &arrival.memory, object), varying.get(&info.key).map_or(&[][..], Vec::as_slice));
            let arrived = &actual;
            for (expected, actual) in expected.differences(self.executor.terms(), arrived) {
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
                    self.widen(side, node, cell, actual.piece.provenance(), actual.piece.may_be_undefined())?;
                }
            }
        }
        Ok(())
    }

    /// Whether the source stands still at a node, so that only the machine can tell that the epoch varies.
    fn partial_epochs(&self, node: &ProductNode) -> bool {
        node.positions[Side::Source as usize] == Position::Entry
    }

    /// Whether a template's piece says nothing that is not true of an arriving one.
    fn fits(&self, side: Side, template: &Piece, arrival: &Piece) -> bool {
        let same = match (template, arrival) {
            (Piece::Scalar(a), Piece::Scalar(b)) => {
                a.value.term == b.value.term
                    && a.undefined == b.undefined
                    && (a.float == b.float || a.float == Term::FALSE)
            }
            _ => template.with_provenance(arrival.provenance()) == *arrival,
        };
        same && self.covers(side, template.provenance(), arrival.provenance())
    }
}
