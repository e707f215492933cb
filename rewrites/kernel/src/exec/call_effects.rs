//! Memory at events: what the outside, or a proved callee, sees and may change.
//!
//! Soundness: all that the callee can read is first shown to correspond, so it does the same on both
//! sides, and all that it can write is replaced on both sides by the same unknown bytes. A proved
//! callee's assumptions about its pointers are goals at the call.

use std::sync::Arc;

use iotsv_iots::Term;
use iotsv_iots::term::ARRAY;

use super::contents::{Content, Spot, Spots};
use super::{Exchange, Kind, Loan, Operand, Outcome, Path, Run, State};
use crate::memory::{Block, EVERYWHERE, ObjectId, Origin, Piece, Span, Spans, Value};
use crate::{Contract, Extent, Obligation, Obstacle, Root, Side};

impl Run<'_> {
    fn origin_of_spans<'s>(&mut self, spans: impl IntoIterator<Item = &'s Span>) -> Origin {
        spans.into_iter().fold(Origin::NONE, |all, span| self.values.origins.union(all, span.piece.origin()))
    }

    /// Exposes the pointers that the source has stored in an object.
    pub(super) fn expose_contents(&mut self, object: ObjectId, state: &mut State) {
        let Some(block) = state.memory.get(object.index()) else { return };
        let origin = self.origin_of_spans(block.overlapping(&EVERYWHERE));
        self.objects[object.index()].held = self.values.origins.union(self.objects[object.index()].held, origin);
        // A static that the binary has dropped shows its pointers to nobody.
        let dropped = matches!(self.objects[object.index()].key.root, Root::Global(id) if self.objects[object.index()].invented && self.parts(id).is_empty());
        if !dropped {
            self.expose_origin(origin, state);
        }
    }

    pub(super) fn expose_operand(&mut self, operand: &Operand, state: &mut State) {
        let origin = match operand {
            Operand::Scalar(value) => value.origin,
            Operand::Aggregate(spans) => self.origin_of_spans(spans),
        };
        self.expose_origin(origin, state);
    }

    pub(crate) fn reachable_dirty(&self, state: &State) -> Vec<ObjectId> {
        state
            .memory
            .occupied()
            .into_iter()
            .map(|index| ObjectId(index as u32))
            .filter(|&object| self.is_reachable(object))
            .collect()
    }

    fn exchange(&mut self, state: &State, arguments: Vec<Operand>) -> Exchange {
        let (before, epoch) = (state.clone(), self.values.fresh(32));
        Exchange { before, epoch, open: false, globals: Vec::new(), loans: Vec::new(), arguments, result: None }
    }

    /// Lets the outside see and change all that it can reach in the source.
    pub(super) fn open_exchange(&mut self, path: &mut Path, arguments: Vec<Operand>) -> Exchange {
        let mut exchange = self.exchange(&path.state, arguments);
        if self.sealed {
            return exchange;
        }
        let state = &mut path.state;
        (exchange.open, self.open) = (true, true);
        exchange.arguments.iter().for_each(|argument| self.expose_operand(argument, state));
        self.reachable_dirty(state).into_iter().for_each(|object| self.expose_contents(object, state));
        let mut known = Origin::NONE;
        while std::mem::replace(&mut known, state.escaped) != state.escaped {
            self.members(known).into_iter().for_each(|object| self.expose_contents(object, state));
        }
        for object in self.members(known) {
            let (info, block) = (self.objects[object.index()].clone(), self.block(Side::Source, state, object));
            let after = Span::new(info.span.clone(), self.foreign(object, exchange.epoch));
            let (name, before) = (self.name(&info.key).into(), block.slice(self.terms(), &info.span));
            self.put(Side::Source, state, object, &[after]);
            exchange.loans.push(Loan { name, address: info.base, before, after: Some(after), passed_on: false });
        }
        self.renew_all(state, exchange.epoch);
        exchange
    }

    fn renew_all(&mut self, state: &mut State, epoch: Term) {
        self.reachable_dirty(state).into_iter().for_each(|object| state.memory.set(object.index(), None));
        (state.epoch, state.recent) = (epoch, [None; 2]);
    }

    fn renew_globals(&mut self, side: Side, state: &mut State, exchange: &Exchange) {
        for &(object, _) in exchange.globals.iter().filter(|&&(_, written)| written && !exchange.open) {
            let spans = self.untouched(side, object, exchange.epoch).slice(self.terms(), &EVERYWHERE);
            let unknown = |span: &Span| Span { piece: span.piece.with_origin(Origin::LOST), ..*span };
            let spans: Spans = if side == Side::Source { spans.iter().map(unknown).collect() } else { spans };
            let mut block = Block::uniform(Piece::Junk);
            block.write(self.terms(), &spans);
            state.memory.set(object.index(), Some(block));
        }
    }

    /// Lets a proved callee see and change its footprint in the source.
    pub(super) fn proved_exchange(
        &mut self,
        path: &mut Path,
        contract: &Contract,
        callee: &Arc<str>,
        arguments: Vec<Operand>,
    ) -> Outcome<Exchange> {
        let mut globals = Vec::new();
        for &(global, written) in &contract.globals {
            let flags = self
                .parts(global)
                .iter()
                .filter(|part| part.flag_for.is_some())
                .map(|part| Root::Flag(global, part.offset));
            for root in flags.chain([Root::Global(global)]) {
                let object = self.object(&root.into())?;
                let info = &mut self.objects[object.index()];
                (info.named, info.touched, info.plain) = (true, true, info.span.clone());
                info.written[Side::Source as usize] =
                    if written { info.span.clone() } else { info.written[Side::Source as usize].clone() };
                globals.push((object, written));
            }
        }
        let (mut lent, mut loans): (Vec<(&Extent, Spots)>, _) = (Vec::new(), Vec::new());
        for extent in &contract.extents {
            let Some(&Operand::Scalar(pointer)) = arguments.get(extent.parameter as usize) else {
                return Err(Obstacle::invalid("a contract for another signature"));
            };
            if self.terms().value(pointer.term) != Some(0) {
                let (spots, loan) = self.lend(path, pointer, extent, callee)?;
                self.keep_apart(path, (extent, &spots), &lent, &globals, callee);
                lent.push((extent, spots));
                loans.push(loan);
            }
        }
        let mut exchange =
            if contract.open { self.open_exchange(path, arguments) } else { self.exchange(&path.state, arguments) };
        if !contract.open {
            exchange.arguments.iter().for_each(|argument| self.expose_operand(argument, &mut path.state));
            globals.iter().for_each(|&(object, _)| self.expose_contents(object, &mut path.state));
            for ((_, spots), loan) in lent.iter().zip(&loans) {
                self.expose_operand(&Operand::Aggregate(loan.before.clone()), &mut path.state);
                let Some(after) = loan.after else { continue };
                let spots: Spots = spots
                    .iter()
                    .map(|spot| Spot { offset: self.terms().offset(spot.offset, after.start.into()), ..spot.clone() })
                    .collect();
                let length = self.values.word(after.end - after.start);
                let touches = self.record.touches.len();
                spots.iter().for_each(|spot| self.touch(Side::Source, path, spot, length, true));
                self.record.touches.truncate(touches);
                self.deliver(
                    Side::Source,
                    &mut path.state,
                    &spots,
                    &Content::Spans([after.moved(-after.start)].into_iter().collect()),
                    length,
                );
            }
            (exchange.globals, exchange.loans) = (globals, loans);
            self.renew_globals(Side::Source, &mut path.state, &exchange);
        }
        self.check_placement(&self.members(path.state.escaped))?;
        Ok(exchange)
    }

    /// Shows that a pointer is as valid as a callee's proof assumed.
    fn lend(&mut self, path: &Path, pointer: Value, extent: &Extent, callee: &Arc<str>) -> Outcome<(Spots, Loan)> {
        let (risks, touches, length) =
            (self.record.risks.len(), self.record.touches.len(), self.values.word(extent.size as i64));
        let passed_on = self.roots.get(&pointer.term).is_some_and(|&declared| extent.size <= declared);
        self.dereference(path, pointer, extent.size, extent.align, false);
        let spots = self.range_spots(path, pointer, length, !extent.written.is_empty())?;
        // What would be undefined in an access is here a condition of the callee's proof.
        for risk in self.record.risks.split_off(risks) {
            self.record.fatal.remove(&(risk.guard, risk.count.term));
            if risk.kind != iotsv_iots::Hazard::Null || !passed_on {
                self.owe(path, self.terms().not(risk.when), Obligation::Contract(callee.clone()));
            }
        }
        let unproved = self.record.touches.split_off(touches).into_iter().filter(|_| !passed_on);
        self.record.touches.extend(unproved.map(|touch| super::Touch { side: Side::Machine, ..touch }));
        let devices = spots.iter().any(|spot| !self.objects[spot.object.index()].devices.is_empty());
        let content = self.fetch(Side::Source, &path.state, &spots, length).filter(|_| !devices);
        let content =
            content.ok_or_else(|| self.obstacle(crate::Cause::Unproved(Obligation::Contract(callee.clone()))))?;
        let before = self.as_spans(Side::Source, content, extent.size as i64);
        let after = (!extent.written.is_empty())
            .then(|| Span::new(extent.written.clone(), Piece::array(self.values.fresh(ARRAY), Origin::LOST)));
        let name = format!("the target of argument {} of {callee}", extent.parameter + 1).into();
        Ok((spots, Loan { name, address: pointer.term, before, after, passed_on }))
    }

    /// Shows that a range meets no other part of a callee's footprint, unless both are only read.
    fn keep_apart(
        &mut self,
        path: &Path,
        (extent, spots): (&Extent, &Spots),
        lent: &[(&Extent, Spots)],
        globals: &[(ObjectId, bool)],
        callee: &Arc<str>,
    ) {
        let (terms, writes) = (self.terms(), !extent.written.is_empty());
        let mut clashes = Vec::new();
        for spot in spots {
            let shared = globals.iter().any(|&(object, written)| object == spot.object && (written || writes));
            clashes.extend(shared.then_some(spot.when));
            for (other, others) in lent.iter().filter(|(other, _)| writes || !other.written.is_empty()) {
                for twin in others.iter().filter(|twin| twin.object == spot.object) {
                    let ahead = |a: &Spot, b: &Spot, size: u64| {
                        terms.ult(terms.sub(a.offset, b.offset), self.values.word(size as i64))
                    };
                    clashes.push(terms.all([
                        spot.when,
                        twin.when,
                        terms.or(ahead(spot, twin, other.size), ahead(twin, spot, extent.size)),
                    ]));
                }
            }
        }
        self.owe(path, terms.not(terms.any(clashes)), Obligation::Contract(callee.clone()));
    }

    /// Shows that the machine's memory is what the source hands over.
    pub(super) fn show(&mut self, path: &Path, exchange: &Exchange) -> Outcome<()> {
        let site = (self.guard(path), path.state.count);
        if exchange.open {
            self.check_placement(&self.members(exchange.before.escaped))?;
            self.compare_reachable(site, &exchange.before, &path.state)?;
        }
        for &(object, _) in &exchange.globals {
            self.compare_object(site, object, &exchange.before, &path.state)?;
        }
        for loan in exchange.loans.iter().filter(|loan| !loan.before.is_empty()) {
            let (size, touches) = (loan.before[loan.before.len() - 1].end, self.record.touches.len());
            if let Some((content, _)) = self.machine_fetch(path, loan.address, self.values.word(size))? {
                let machine = self.as_spans(Side::Machine, content, size);
                self.compare_spans(site, &loan.before, &machine, &Obligation::Memory(loan.name.clone()));
            }
            self.record.touches.truncate(if loan.passed_on { touches } else { usize::MAX });
        }
        Ok(())
    }

    /// Changes the machine's memory as the event has changed the source's.
    pub(super) fn receive(&mut self, path: &mut Path, exchange: &Exchange) -> Outcome<()> {
        if exchange.open {
            self.renew_all(&mut path.state, exchange.epoch);
        }
        self.renew_globals(Side::Machine, &mut path.state, exchange);
        for (loan, after) in exchange.loans.iter().filter_map(|loan| Some((loan, loan.after?))) {
            let (address, touches) = (self.terms().offset(loan.address, after.start.into()), self.record.touches.len());
            let content = Content::Spans([after.moved(-after.start)].into_iter().collect());
            self.machine_deliver(path, address, content, self.values.word(after.end - after.start))?;
            self.record.touches.truncate(if loan.passed_on { touches } else { usize::MAX });
        }
        Ok(())
    }

    /// Lets the outside change memory in a call that the source does not make.
    pub(super) fn receive_anything(&mut self, state: &mut State) {
        let epoch = self.values.fresh(32);
        self.renew_all(state, epoch);
    }

    /// The footprint of a finished run, if that can stand for it.
    pub(crate) fn contract(&self) -> Option<Contract> {
        let clobbers = self
            .assigned
            .iter()
            .enumerate()
            .filter(|&(_, &assigned)| assigned)
            .map(|(var, _)| iotsv_iots::Var(var as u32));
        let mut contract = Contract {
            open: self.open,
            clobbers: clobbers.collect(),
            any_stack: self.plan.any_stack,
            ..Contract::default()
        };
        for (index, info) in self.objects.iter().enumerate().filter(|(_, info)| info.touched) {
            let written = crate::memory::hull(&info.written[0], &info.written[1]);
            match (info.kind, &info.key.root, &info.extents[..]) {
                _ if !info.devices.is_empty() => return None,
                (Kind::Variable, Root::Global(global) | Root::Flag(global, _), _) => {
                    contract.globals.push((*global, !written.is_empty()))
                }
                (Kind::Outside, Root::Parameter(parameter), extents)
                    if info.key.path.is_empty() && info.targets.is_empty() =>
                {
                    let (size, align) =
                        extents.iter().fold((0, 1), |(size, align), extent| (extent.1.max(size), extent.2.max(align)));
                    let alone = self
                        .objects
                        .iter()
                        .enumerate()
                        .all(|(other, info)| other == index || info.home.index() != index);
                    let inside = |range: &std::ops::Range<i64>| {
                        range.is_empty() || crate::memory::encloses(&(0..size as i64), range)
                    };
                    if !alone || size == 0 || ![&info.plain, &info.reach, &written].into_iter().all(inside) {
                        return None;
                    }
                    contract.extents.push(Extent { parameter: *parameter, size, align, written });
                }
                (Kind::Outside, ..) => return None,
                _ => {}
            }
        }
        // An outside pointer that is only compared, or only passed on, was still assumed to be something.
        let assumed =
            |info: &super::ObjectInfo| info.kind == Kind::Outside && !info.touched && !info.extents.is_empty();
        contract.globals.sort_unstable_by_key(|&(global, written)| (global, !written));
        contract.globals.dedup_by_key(|&mut (global, _)| global);
        let stated = |&(parameter, align): &(u32, u64)| {
            align == 1 || contract.extents.iter().any(|extent| extent.parameter == parameter && extent.align >= align)
        };
        (!self.objects.iter().any(assumed) && self.entry.aligned.iter().all(stated)).then_some(contract)
    }
}
