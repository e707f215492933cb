//! The calls, returns and computed jumps of machine code.
//!
//! Soundness: a jump is followed only to the address that its target is shown to have. It leaves the
//! function only if that is the first return address, and leaves the binary only as an event.

use std::collections::BTreeMap;

use iotsv_iots::term::Memo;
use iotsv_iots::{Loc, Node, Op, Passing, Place, Signature, Term, Transfer, Var};

use crate::exec::walk::Frame;
use crate::exec::{Action, CallEffects, Event, Executor, Operand, Outcome, Path};
use crate::memory::{ObjectId, Piece, Span, Value};
use crate::{Answer, Call, Flow, MissingHint, Obligation, Question, Side};

/// The bytes of the largest jump table that is taken apart by its index.
const MAX_TABLE: usize = 4096;

impl Executor<'_> {
    fn is_event(&self, address: u64) -> bool {
        self.map().is_outside(address) || self.entry.proved.binary_search(&address).is_ok()
    }

    /// Whether a direct jump has led into another function, and one that is not inlined.
    pub(in crate::exec) fn is_proved_tail_call(&self, flow: &Flow, place: Place) -> bool {
        matches!(place, Place::Code(address) if self.entry.proved.binary_search(&address).is_ok())
            && place != flow.system.locations[Loc::ENTRY.index()].place
    }

    pub(in crate::exec) fn tail_call(&mut self, frame: &mut Frame, place: Place, path: Path) -> Outcome<()> {
        let Place::Code(address) = place else { return Ok(()) };
        self.jump(frame, None, self.values.word(address as i64), path)
    }

    /// For a target that a small table gives, a condition on the index that implies each address.
    fn table_indices(&self, target: Term, addresses: &[u64]) -> BTreeMap<u64, Term> {
        let (terms, mut found) = (self.terms(), BTreeMap::new());
        let cone = terms.dag().cone([target]);
        let mut reads = cone.iter().rev().map(|&term| terms.node(term)).filter(|node| node.op == Op::Select);
        let Some(read) = reads.next() else { return found };
        let Op::Table(table) = terms.node(read.arg(0)).op else { return found };
        let (length, stride) = (terms.dag().table(table).len(), read.width as usize / 8);
        if length >= MAX_TABLE {
            return found;
        }
        for at in (0..length + stride).step_by(stride) {
            let offset = self.values.word(at as i64);
            // A table holds zeros beyond its last byte.
            let zeros = || self.values.within(read.arg(1), self.values.word(1), &(at as i64..2 * MAX_TABLE as i64));
            let entry = terms.make(Op::Select, read.width, &[read.arg(0), offset]);
            let beyond = |term: Term, node: &Node| {
                if *node == read { Some(entry) } else { (term <= read.arg(1)).then_some(term) }
            };
            let Some(address) =
                terms.value(terms.substitute(target, &mut Memo::default(), beyond)).map(|address| address as u64)
            else {
                // The index alone does not decide the target.
                return BTreeMap::new();
            };
            if addresses.contains(&address) {
                let condition = found.entry(address).or_insert(Term::FALSE);
                *condition = terms.or(*condition, if at < length { terms.eq(read.arg(1), offset) } else { zeros() });
            }
        }
        found
    }

    /// Divides a path by the value of a target. The part without one calls a pointer from outside.
    fn by_target(&mut self, target: Term, path: Path) -> Outcome<Vec<(Option<u64>, Path)>> {
        if let Some(address) = self.terms().value(target) {
            return Ok(vec![(Some(address as u64), path)]);
        }
        let addresses = match self.ask(self.guard(&path), Question::Targets { target })? {
            Answer::Targets(addresses) => addresses,
            _ => {
                self.require(&path, Term::FALSE, Obligation::JumpTarget);
                return Ok(Vec::new());
            }
        };
        self.spend(addresses.len() as u64)?;
        let indices = self.table_indices(target, &addresses);
        let is = |executor: &Self, address: u64| {
            indices
                .get(&address)
                .copied()
                .unwrap_or_else(|| executor.terms().eq(target, executor.values.word(address as i64)))
        };
        let through_pointer =
            |event: &Event| matches!(event.action, Action::Call { callee, .. } if self.terms().value(callee).is_none());
        let closed = !addresses.is_empty() && !self.record().events.iter().any(through_pointer);
        if closed {
            self.require(
                &path,
                self.terms().any(addresses.iter().map(|&address| is(self, address))),
                Obligation::JumpTarget,
            );
        }
        let (mut parts, mut rest) = (Vec::new(), Some(path));
        for (index, &address) in addresses.iter().enumerate() {
            let Some(path) = rest.take() else { break };
            let taken;
            (taken, rest) =
                self.fork(path, if closed && index + 1 == addresses.len() { Term::TRUE } else { is(self, address) });
            parts.extend(taken.map(|path| {
                (self.terms().value(self.values.word(address as i64)).map(|address| address as u64), path)
            }));
        }
        parts.extend(rest.map(|path| (None, path)));
        Ok(parts)
    }

    /// `site` is the jump's location with the targets that its system has code for.
    pub(in crate::exec) fn jump(
        &mut self,
        frame: &mut Frame,
        site: Option<(Loc, &[(u64, Loc)])>,
        target: Term,
        path: Path,
    ) -> Outcome<()> {
        if Some(target) == self.entry.return_address {
            if frame.calls.is_empty() {
                frame.returned.push(path)
            } else {
                self.path_ends.push((None, path))
            }
            return Ok(());
        }
        let place = self.place;
        for (address, path) in self.by_target(target, path)? {
            self.place = place;
            let known =
                site.and_then(|(at, known)| Some((at, known.iter().find(|&&(known, _)| Some(known) == address)?.1)));
            match (address, known, place) {
                (Some(_), ..) if address == frame.returns_to => frame.returned.push(path),
                (Some(address), Some((at, next)), _) if !self.is_event(address) => self.go(frame, Some(at), next, path),
                (Some(address), None, Some(Place::Code(from))) if !self.is_event(address) && site.is_some() => {
                    self.obligations.miss(MissingHint::Jump(from, address));
                }
                (Some(address), ..) if !self.is_event(address) => {
                    self.require(&path, Term::FALSE, Obligation::JumpTarget)
                }
                _ => {
                    let callee = address.map_or(target, |address| self.values.word(address as i64));
                    for (path, back) in self.call_event(path, callee)? {
                        if Some(back) == self.entry.return_address
                            || self.terms().value(back).is_some_and(|back| Some(back as u64) == frame.returns_to)
                        {
                            self.jump(frame, None, back, path)?;
                        } else {
                            self.require(&path, Term::FALSE, Obligation::Convention("the return address".into()));
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Makes a call, and gives the paths that come back.
    pub(in crate::exec) fn machine_call(
        &mut self,
        frame: &mut Frame,
        at: Loc,
        target: Term,
        returns_to: u64,
        path: Path,
    ) -> Outcome<Vec<Path>> {
        let (place, mut returned) = (self.place, Vec::new());
        for (address, path) in self.by_target(target, path)? {
            self.place = place;
            if let Some(callee) = address.filter(|&address| !self.is_event(address)) {
                returned.extend(self.inline(frame, Call { at, callee }, Some(returns_to), path)?);
                continue;
            }
            for (path, back) in
                self.call_event(path, address.map_or(target, |address| self.values.word(address as i64)))?
            {
                let claim = self.terms().eq(back, self.values.word(returns_to as i64));
                self.require(&path, claim, Obligation::Convention("the return address".into()));
                returned.push(path);
            }
        }
        Ok(returned)
    }

    /// A call that the source must make too. Gives the paths that come back, and where to.
    fn call_event(&mut self, mut path: Path, callee: Term) -> Outcome<Vec<(Path, Term)>> {
        let machine = self.context.machine()?;
        let (abi, word) = (machine.abi(), self.values.pointer_width);
        let Some(base) = self.stack_pointer(&path.state)? else {
            return Err(self.unsupported("a call with an unknown stack pointer"));
        };
        let back = self.slot_value(&mut path, base, abi.return_address, word)?;
        self.require_fixed(&mut path, &[])?;
        self.pass_barriers(&mut path, super::Occasion::Event)?;
        let parts = self.divide(&path, Some(callee), |action| matches!(action, Action::Call { .. }))?;
        if parts.is_empty() {
            // A goal says that this is unreachable. Going on lets a search see the loops behind it.
            let known = self.terms().value(callee).and_then(|address| self.map().functions_at(address as u64).first());
            let signature = known.and_then(|id| self.map().source.functions()[id.index()].signature.clone().ok());
            let passing = machine.passing(&signature.unwrap_or_default()).map_err(|why| self.unsupported(why))?;
            self.clobber(&mut path, base, &passing, None)?;
            if known.and_then(|id| self.hints().summaries.get(id)).is_none_or(|summary| summary.open) {
                self.receive_anything(&mut path.state);
            }
            return Ok(vec![(path, back)]);
        }
        let mut returned = Vec::new();
        for (mut path, event, after) in parts {
            let (Action::Call { name, signature, proved, .. }, Some(call_effects)) =
                (&event.action, &event.call_effects)
            else {
                continue;
            };
            let passing = machine.passing(signature).map_err(|why| self.unsupported(why))?;
            let bits =
                super::fixed_stack_bits(abi, proved.is_some_and(|callee| self.hints().summaries[&callee].any_stack));
            let low_bits = self.terms().extract(self.in_stack(base), 0, bits);
            let aligned = self.terms().eq(low_bits, self.terms().like(low_bits, abi.stack_residue.into()));
            self.require(&path, aligned, Obligation::Convention("the alignment of the stack at a call".into()));
            for (index, transfer) in passing.parameters.iter().enumerate() {
                let operand = (&call_effects.arguments[index], &*signature.parameters[index]);
                self.hand_out(&mut path, base, transfer, operand, &Obligation::Argument(index + 1, name.clone()))?;
            }
            if let Some((slot, least, most)) = passing.announced {
                let (count, terms) = (self.slot_value(&mut path, base, slot, 8)?, self.terms());
                let within = terms.and(
                    terms.ule(terms.like(count, least.into()), count),
                    terms.ule(count, terms.like(count, most.into())),
                );
                self.require(&path, within, Obligation::Convention("the count of vector arguments".into()));
            }
            self.machine_frame()?.take_reach();
            self.show(&mut path, call_effects)?;
            let clobbers = proved.map(|callee| &self.hints().summaries[&callee].clobbers[..]);
            self.come_back(&mut path, base, (&passing, signature), call_effects, clobbers)?;
            // The callee owns all up to the end of its stack arguments.
            let end = base + passing.stack_end as i64;
            if self.machine_frame()?.take_reach().is_some_and(|reach| reach < end) || !self.holds_arguments(end) {
                self.require(&path, Term::FALSE, Obligation::Access);
            }
            path.state.count = after;
            if self.record().fatal.contains(&(event.guard, after.term)) {
                self.require(&path, Term::FALSE, Obligation::Progress);
            } else {
                returned.push((path, back));
            }
        }
        Ok(returned)
    }

    /// The effects of a call on the machine.
    fn come_back(
        &mut self,
        path: &mut Path,
        base: i64,
        (passing, signature): (&Passing, &Signature),
        call_effects: &CallEffects,
        clobbers: Option<&[Var]>,
    ) -> Outcome<()> {
        let word = self.values.pointer_width;
        let mut buffers = Vec::new();
        for (transfer, shape) in
            passing.parameters.iter().zip(&signature.parameters).chain(passing.result.iter().zip(&signature.result))
        {
            if let Transfer::Indirect(slot) = transfer {
                let address = self.slot_value(path, base, *slot, word)?;
                if shape.align > 1 {
                    let aligned = self.terms().is_zero(self.terms().extract(address, 0, shape.align.ilog2()));
                    self.require(path, aligned, Obligation::Convention("the alignment of a buffer".into()));
                }
                buffers.push((address, shape.size as i64));
            }
        }
        self.receive(path, call_effects)?;
        self.clobber(path, base, passing, clobbers)?;
        let mut visible: Vec<_> = call_effects
            .passed_ranges
            .iter()
            .map(|passed_range| (passed_range.address, passed_range.before.last().map_or(0, |span| span.end)))
            .collect();
        let result_in_memory = matches!(passing.result, Some(Transfer::Indirect(_)));
        for (index, &(address, size)) in buffers.iter().enumerate() {
            let spans = match &call_effects.result {
                Some(Operand::Aggregate(spans)) if result_in_memory && index + 1 == buffers.len() => spans.clone(),
                _ => [Span::new(0..size, Piece::Junk)].into_iter().collect(),
            };
            self.overwrite(path, address, spans, &visible)?;
            visible.push((address, size));
        }
        match (&passing.result, &signature.result, &call_effects.result, passing.result_address.zip(buffers.last())) {
            (Some(Transfer::Direct(portions)), Some(shape), Some(result), _) => {
                self.hand_in(path, base, portions, result, shape)
            }
            (Some(Transfer::Indirect(_)), .., Some((slot, &(address, _)))) => self.set_slot(path, base, slot, address),
            _ => Ok(()),
        }
    }

    /// Forgets what a callee may change, of all its variables unless they are listed, and returns from it.
    fn clobber(&mut self, path: &mut Path, base: i64, passing: &Passing, clobbers: Option<&[Var]>) -> Outcome<()> {
        let machine = self.context.machine()?;
        let abi = machine.abi();
        for var in (0..machine.variables().len() as u32).map(Var).filter(|var| !abi.preserved.contains(var)) {
            if clobbers.is_none_or(|clobbers| clobbers.contains(&var)) {
                path.state.set(var, None);
                self.machine_frame()?.note_assigned(var);
            }
        }
        self.set_fixed(path, &passing.fixed_at_return)?;
        let below = self.machine_frame()?.lowest().min(base) - abi.red_zone as i64;
        self.memory.put(
            &mut self.values,
            Side::Machine,
            &mut path.state.memory,
            ObjectId::STACK,
            &[Span::new(below..base + passing.stack_end as i64, Piece::Junk)],
        );
        let popped = self.in_stack(base + passing.popped as i64);
        path.state.set(abi.stack_pointer, Some(Value::machine(popped)));
        Ok(())
    }
}
