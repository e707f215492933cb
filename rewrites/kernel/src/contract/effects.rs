//! The effects of a location.
//!
//! Soundness: each access is a goal that its bytes are valid, which also puts its address in range, so the residue
//! serves as the address. `unset` has at least the bits that are indeterminate, and only locals ever have any. A device
//! gives any value, and a write to one at a fixed address changes no memory.

use iotsv_iots::contract::Word;
use iotsv_iots::{Access, Effect, Hazard, Op, TRAP, Width};
use num_bigint::BigInt;

use super::objects::Owner;
use super::state::{Frame, State, Write};
use super::words::Reading;
use super::{Duty, Flowing, Generator, unsupported};
use crate::logic::formula::{Expr, Function, Interval, Node, Region, Sort, power};
use crate::program::Assumption;

/// An address that varies by less than two to this power, and is in no object, is a fixed one with an index.
const DEVICE_BITS: u32 = 24;

impl Generator<'_> {
    /// Performs the first of a location's remaining effects. Says whether the path goes on.
    pub(super) fn perform(&mut self, frame: &Frame, effects: &[Effect], state: &mut State) -> Flowing<bool> {
        let (x, system) = (self.x, &frame.routine.body.system);
        let reading = &mut Reading::new(frame, state);
        match effects[0] {
            Effect::Assign(ref assignments) => {
                let values =
                    assignments.iter().map(|&(_, value)| self.held(reading, value)).collect::<Flowing<Vec<_>>>()?;
                assignments.iter().zip(values).for_each(|((var, _), value)| state.variables[var.index()] = Some(value));
            }
            Effect::Havoc(var) => {
                let width = system.variables[var.index()].width;
                let value = self.supply(Interval::of(Word { width, signed: false }), "an instruction gives");
                state.variables[var.index()] = Some(if width == 1 { x.is_zero(value) } else { value });
            }
            Effect::Load { into, ref access } => {
                let address = self.address(reading, access.address)?;
                let value = self.load(state, address, system.variables[into.index()].width, access)?;
                if let Some(Effect::Hazard { kind: Hazard::InvalidBool, .. }) = effects.get(1) {
                    self.trust_bool(value);
                }
                state.variables[into.index()] = Some(value);
            }
            Effect::Store { value, ref access } => {
                let (address, width) = (self.address(reading, access.address)?, system.terms[value].width);
                let value = self.residue(reading, value)?;
                self.store(state, address, value, width, access)?;
            }
            Effect::Copy { to, from, length } => {
                let (to, from, length) = (
                    self.address(reading, to)?,
                    self.address(reading, from)?,
                    self.exact_term(reading, length, false)?,
                );
                let padding =
                    if let Some(Effect::Forget { padding, .. }) = effects.get(1) { &padding[..] } else { &[] };
                self.copy(state, Region::new(to, x.add(to, length)), from, padding)?;
            }
            Effect::Fill { to, byte, length } => {
                let (to, byte, length) = (
                    self.address(reading, to)?,
                    self.residue(reading, byte)?,
                    self.exact_term(reading, length, false)?,
                );
                let region = Region::new(to, x.add(to, length));
                self.require_valid(state, region, true)?;
                self.overwrite(state, region, x.splat(byte), x.number(0));
                self.mark_set(state, region);
            }
            Effect::Forget { address, ref padding } => {
                let (address, arbitrary) = (self.address(reading, address)?, self.indeterminate());
                self.forget(state, address, padding, arbitrary);
            }
            Effect::Hazard { when, kind } => {
                let questions = self.open.len();
                let claim = x.not(self.condition(reading, when)?);
                if kind == Hazard::Unspecified {
                    self.supposing(x.not(claim), |own| {
                        let why = "a step whose outcome the compiler chooses".to_owned();
                        own.refuse(Duty::Modelled(own.place, why.clone()), why)
                    });
                    return Ok(true);
                }
                self.require_defined(kind, claim)?;
                if self.is_proof() && (kind != Hazard::Overflow || self.open.len() > questions) {
                    self.assume(claim, None)?;
                }
                return Ok(claim != Expr::FALSE);
            }
            Effect::Dereference { pointer, align, .. } => {
                let pointer = self.address(reading, pointer)?;
                if !system.null_is_valid {
                    self.require_defined(Hazard::Null, x.not(x.is_zero(pointer)))?;
                }
                self.require_defined(Hazard::Alignment, x.is_zero(x.modulo(pointer, &align.max(1).into())))?;
            }
            Effect::Begin(local) => {
                let object = frame.objects[local as usize];
                self.place_object(object, &system.locals[local as usize].align.max(1).into());
                // What an earlier lifetime left there is gone.
                let arbitrary = self.indeterminate();
                self.overwrite(state, self.extent(object), arbitrary, x.number(0));
                state.unset = x.patch(state.unset, x.splat(x.number(255)), self.extent(object), x.number(0));
                if !state.live.contains(&object) {
                    state.live.push(object);
                } else if self.cut_loops > 0 {
                    return unsupported("an object that begins anew in each round of a loop that it outlives");
                }
            }
            Effect::End(local) => state.live.retain(|&object| object != frame.objects[local as usize]),
            Effect::Barrier { ref instruction, .. } if &**instruction == TRAP => {
                self.require_defined(Hazard::Unreachable, Expr::FALSE)?;
                return Ok(false);
            }
            Effect::Assume(ref sentence) => self.take_for_granted(sentence),
            Effect::Barrier { .. } | Effect::Relate(..) | Effect::Expose(_) => {}
            Effect::Trap { .. } => return unsupported("an instruction that may trap"),
        }
        Ok(true)
    }

    fn address(&mut self, reading: &mut Reading, term: iotsv_iots::Term) -> Flowing<Expr> {
        let residue = self.residue(reading, term)?;
        let is_fixed = self.x.get(residue).range.high.as_ref().is_some_and(|high| *high < BigInt::ZERO);
        Ok(if is_fixed { self.x.offset(residue, power(self.contracts.pointer_width)) } else { residue })
    }

    fn indeterminate(&mut self) -> Expr {
        if self.is_concrete() { self.x.splat(self.x.number(0)) } else { self.fresh_memory() }
    }

    fn require_valid(&mut self, state: &State, region: Region, write: bool) -> Flowing<()> {
        let claim = self.valid(state, region, write, 1, 0);
        self.require_defined(Hazard::Object, claim)
    }

    fn is_volatile(&self, address: Expr, access: &Access) -> bool {
        let owner = self.x.root(address).map(|(object, _)| self.objects.owners[&object]);
        // The settings may have made a whole variable an input or an output.
        let is_port =
            |global: &iotsv_iots::Global| global.volatile.first().is_some_and(|bytes| *bytes == (0..global.size));
        access.volatile
            || matches!(owner, Some(Owner::Global(id)) if is_port(&self.program.source.globals()[id.index()]))
    }

    fn is_device(&mut self, address: Expr, access: &Access) -> bool {
        let is_fixed = self.x.get(address).range.ends().is_some_and(|(low, high)| high - low < power(DEVICE_BITS));
        let is_device = access.volatile && is_fixed && self.x.root(address).is_none();
        self.out.assumptions.extend(is_device.then_some(Assumption::DeviceIsNoData));
        is_device
    }

    /// Accesses that plainly meet must agree on the type.
    fn check_type(&mut self, address: Expr, bytes: u32, access: &Access) -> Flowing<()> {
        let (x, class) = (self.x, access.alias_class);
        if class == 0 || !self.is_proof() {
            return Ok(());
        }
        let (sum, own) = (x.as_sum(address), x.bytes_at(address, bytes.into()));
        let seen = self.objects.typed.entry(x.offset(address, -sum.constant)).or_default();
        if seen.iter().any(|&(region, other)| other != class && x.are_apart(region, own) == Expr::FALSE) {
            return unsupported("one object that is accessed through two types");
        }
        if !seen.contains(&(own, class)) {
            seen.push((own, class));
        }
        Ok(())
    }

    fn has_unset(&self, state: &State) -> bool {
        !matches!(self.x.get(state.unset).node, Node::Splat(_))
    }

    fn load(&mut self, state: &State, address: Expr, width: Width, access: &Access) -> Flowing<Expr> {
        let (x, bytes) = (self.x, width / 8);
        if !self.is_device(address, access) {
            self.require_valid(state, x.bytes_at(address, bytes.into()), false)?;
        }
        if self.is_volatile(address, access) {
            return Ok(self.supply(Interval::of(Word { width, signed: access.signed }), "a volatile read gives"));
        }
        self.check_type(address, bytes, access)?;
        if self.has_unset(state)
            && x.root(address).is_none_or(|root| matches!(self.objects.owners[&root.0], Owner::Local(_)))
        {
            let unset = self.read(state.unset, address, bytes, false);
            let needed = access.bits.map_or(unset, |bits| x.apply(Function::And, vec![unset, x.number(bits)]));
            self.require_defined(Hazard::Uninitialised, x.is_zero(needed))?;
        }
        Ok(self.read(state.memory, address, bytes, access.signed))
    }

    fn store(&mut self, state: &mut State, address: Expr, value: Expr, width: Width, access: &Access) -> Flowing<()> {
        let (x, bytes) = (self.x, width / 8);
        let (region, is_device) = (x.bytes_at(address, bytes.into()), self.is_device(address, access));
        self.writes.push(Write {
            guard: self.guard,
            region: Some(region),
            is_event: self.is_volatile(address, access),
        });
        if is_device {
            return Ok(());
        }
        self.require_valid(state, region, true)?;
        self.check_type(address, bytes, access)?;
        let (value, unset) = match access.bits {
            None => (self.exact(value, Word { width, signed: access.signed }), x.number(0)),
            Some(bits) => {
                let part = |of: Expr, mask: BigInt| x.apply(Function::And, vec![of, x.number(mask)]);
                let others = power(width) - 1 - bits;
                let [old, unset] = [state.memory, state.unset]
                    .map(|memory| part(self.read(memory, address, bytes, false), BigInt::clone(&others)));
                (x.add(old, part(value, bits.into())), unset)
            }
        };
        state.memory = x.store(state.memory, address, bytes, value);
        if self.has_unset(state)
            && x.root(address).is_none_or(|root| matches!(self.objects.owners[&root.0], Owner::Local(_)))
        {
            state.unset = x.store(state.unset, address, bytes, unset);
        }
        Ok(())
    }

    /// Gives a region what another memory holds `shift` bytes further on.
    pub(super) fn overwrite(&mut self, state: &mut State, region: Region, inner: Expr, shift: Expr) {
        state.memory = self.x.patch(state.memory, inner, region, shift);
        self.writes.push(Write { guard: self.guard, region: Some(region), is_event: false });
    }

    pub(super) fn mark_set(&mut self, state: &mut State, region: Region) {
        if self.has_unset(state) {
            state.unset = self.x.patch(state.unset, self.x.splat(self.x.number(0)), region, self.x.number(0));
        }
    }

    pub(super) fn is_set(&self, state: &State, region: Region) -> Expr {
        let (x, byte) = (self.x, self.x.bound(0, Sort::Integer, Interval::default()));
        x.forall(byte, x.implies(x.covers(region, x.bytes_at(byte, 1)), x.is_zero(x.read(state.unset, byte, 1, false))))
    }

    fn copy(&mut self, state: &mut State, to: Region, from: Expr, padding: &[(u64, u8)]) -> Flowing<()> {
        let (x, shift) = (self.x, self.x.sub(from, to.start));
        let source = Region::new(from, x.add(to.end, shift));
        self.require_valid(state, source, false)?;
        self.require_valid(state, to, true)?;
        let is_local = x.root(to.start).is_some_and(|root| matches!(self.objects.owners[&root.0], Owner::Local(_)));
        if self.has_unset(state) && (is_local && self.cut_loops == 0 || !self.is_proof()) {
            state.unset = x.patch(state.unset, state.unset, to, shift);
        } else if self.has_unset(state) {
            // So no loop makes a byte indeterminate that was not, and none is handed to the outside.
            let gaps = padding.iter().map(|&(offset, _)| x.offset(from, offset));
            let starts = [from].into_iter().chain(gaps.clone().map(|gap| x.offset(gap, 1)));
            let claim = x.all(
                starts.zip(gaps.chain([source.end])).map(|(start, end)| self.is_set(state, Region::new(start, end))),
            );
            self.require(Duty::Modelled(self.place, "a copy of bytes that may be indeterminate".into()), claim);
            self.mark_set(state, to);
        }
        let inner = self.with_constant(state.memory, source);
        self.overwrite(state, to, inner, shift);
        Ok(())
    }

    /// The same memory, with the bytes of a small part of a constant written out.
    fn with_constant(&mut self, memory: Expr, region: Region) -> Expr {
        let (x, length) = (self.x, self.x.value(self.x.sub(region.end, region.start)));
        let is_constant = x.root(region.start).is_some_and(|root| self.is_constant(root.0));
        let length =
            length.and_then(|it| u32::try_from(it).ok()).filter(|&it| is_constant && (it <= 256 || self.is_concrete()));
        (0..length.unwrap_or(0)).fold(memory, |known, at| {
            let address = x.offset(region.start, at);
            x.store(known, address, 1, self.read(memory, address, 1, false))
        })
    }

    fn forget(&mut self, state: &mut State, address: Expr, padding: &[(u64, u8)], arbitrary: Expr) {
        let x = self.x;
        for run in padding.chunk_by(|a, b| (a.0 + 1, a.1, b.1) == (b.0, 0xff, 0xff)) {
            let region = x.bytes_at(x.offset(address, run[0].0), run.len() as u64);
            if run[0].1 == 0xff {
                self.overwrite(state, region, arbitrary, x.number(0));
                continue;
            }
            let mut part = |memory, mask: u8| {
                x.apply(Function::And, vec![self.read(memory, region.start, 1, false), x.number(mask)])
            };
            let mixed = x.add(part(state.memory, !run[0].1), part(arbitrary, run[0].1));
            self.overwrite(state, region, x.splat(mixed), x.number(0));
        }
    }
}

/// Whether an effect sets a flag, and so can never clear it.
pub(super) fn only_raises(effect: &Effect, terms: &iotsv_iots::Dag, flag: iotsv_iots::Var) -> bool {
    let raises = |&(var, value): &(iotsv_iots::Var, iotsv_iots::Term)| {
        var != flag || matches!(terms[value].op, Op::Const(bits) if bits.get() == 1)
    };
    matches!(effect, Effect::Assign(all) if all.iter().all(raises)) || !effect.assigned().contains(&flag)
}
