//! Moving arguments and results between their values and the slots of the calling convention.
//!
//! Soundness: the machine gets only the bits that the convention gives it, and all others are arbitrary. It owes every
//! bit that the convention demands and the source determines.

use iotsv_iots::{Piece as Portion, Shape, ShapeKind, Slot, Term, Transfer, Width};

use crate::exec::Intent;
use crate::exec::{Executor, Operand, Outcome, Path};
use crate::memory::Content;
use crate::memory::{Block, ObjectId, Piece, Scalar, Span, Spans, Value};
use crate::{Obligation, Side};

impl Executor<'_> {
    fn register(&mut self, path: &mut Path, var: iotsv_iots::Var) -> Outcome<Term> {
        let width = self.context.machine()?.variables()[var.index()].width;
        Ok(self.variable(Side::Machine, &mut path.state, var, width).term)
    }

    /// `size` bytes from a slot, from offset zero. `base` is the callee's first stack pointer.
    fn read_slot(&mut self, path: &mut Path, base: i64, slot: Slot, size: i64) -> Outcome<Spans> {
        let term = match slot {
            Slot::Stack(offset) => {
                let start = base + offset as i64;
                let spans = self
                    .memory
                    .block(&mut self.values, Side::Machine, &path.state.memory, ObjectId::STACK)
                    .slice(self.terms(), &(start..start + size));
                return Ok(spans.iter().map(|span| span.moved(-start)).collect());
            }
            Slot::Register(var, low) => {
                let register = self.register(path, var)?;
                self.terms().extract(register, low, size as Width * 8)
            }
            Slot::Converted(var) => {
                let register = self.register(path, var)?;
                self.terms().fconvert(register, size as Width * 8)
            }
        };
        Ok([Span::new(0..size, Piece::Scalar(Value::machine(term).into()))].into_iter().collect())
    }

    pub(in crate::exec) fn slot_value(
        &mut self,
        path: &mut Path,
        base: i64,
        slot: Slot,
        width: Width,
    ) -> Outcome<Term> {
        let spans = self.read_slot(path, base, slot, i64::from(width / 8))?;
        Ok(self.values.join(Side::Machine, &spans).value.term)
    }

    /// Writes spans from offset zero to a slot.
    fn write_slot(&mut self, path: &mut Path, base: i64, slot: Slot, spans: &[Span]) -> Outcome<()> {
        let (var, register) = match slot {
            Slot::Stack(offset) => {
                let spans: Spans = spans.iter().map(|span| span.moved(base + offset as i64)).collect();
                self.memory.put(&mut self.values, Side::Machine, &mut path.state.memory, ObjectId::STACK, &spans);
                return Ok(());
            }
            Slot::Register(var, low) => {
                let (register, value) = (self.register(path, var)?, self.values.join(Side::Machine, spans).value.term);
                (var, self.terms().insert(register, low, value))
            }
            Slot::Converted(var) => {
                let value = self.values.join(Side::Machine, spans).value.term;
                (var, self.terms().fconvert(value, self.context.machine()?.variables()[var.index()].width))
            }
        };
        path.state.set(var, Some(Value::machine(register)));
        Ok(())
    }

    pub(in crate::exec) fn set_slot(&mut self, path: &mut Path, base: i64, slot: Slot, value: Term) -> Outcome<()> {
        let span = Span::new(0..i64::from(self.terms().width(value) / 8), Piece::Scalar(Value::machine(value).into()));
        self.write_slot(path, base, slot, &[span])
    }

    /// An operand's bytes, a narrow integer's with the extension that its portions carry.
    fn spread(&mut self, operand: &Operand, shape: &Shape, portions: &[Portion]) -> Block {
        let mut block = Block::uniform(Piece::Junk);
        match operand {
            Operand::Aggregate(spans) => block.write(self.terms(), spans),
            Operand::Scalar(value) => {
                let size = portions.iter().map(|portion| portion.offset + portion.size).fold(shape.size, u64::max);
                let signed = matches!(shape.kind, ShapeKind::Integer { signed: true, .. });
                let term = self.terms().extend(value.term, size as Width * 8, signed);
                let float = if shape.kind == ShapeKind::Float && size == shape.size { Term::TRUE } else { Term::FALSE };
                let indeterminate =
                    value.indeterminate.map(|mask| self.terms().extend(mask, size as Width * 8, signed));
                let scalar = Scalar { float, ..Value { term, indeterminate, ..*value }.into() };
                block.write(self.terms(), &[Span::new(0..size as i64, Piece::Scalar(scalar))]);
            }
        }
        block
    }

    /// Puts an operand where the machine finds it. One that travels in memory goes to the address in its slot.
    pub(in crate::exec) fn hand_in(
        &mut self,
        path: &mut Path,
        base: i64,
        portions: &[Portion],
        operand: &Operand,
        shape: &Shape,
    ) -> Outcome<()> {
        let block = self.spread(operand, shape, portions);
        for portion in portions {
            let range = portion.offset as i64..(portion.offset + portion.size) as i64;
            let spans: Spans = block.slice(self.terms(), &range).iter().map(|span| span.moved(-range.start)).collect();
            self.write_slot(path, base, portion.slot, &spans)?;
        }
        Ok(())
    }

    /// States that the machine has put an operand where the convention says.
    pub(in crate::exec) fn hand_out(
        &mut self,
        path: &mut Path,
        base: i64,
        transfer: &Transfer,
        (operand, shape): (&Operand, &Shape),
        obligation: &Obligation,
    ) -> Outcome<()> {
        let (site, mut actual) = ((self.guard(path), path.state.count), Block::uniform(Piece::Junk));
        let portions = match transfer {
            Transfer::Direct(portions) => &portions[..],
            Transfer::Indirect(slot) => {
                let address = self.slot_value(path, base, *slot, self.values.pointer_width)?;
                if let Some((content, _)) =
                    self.machine_fetch(path, address, self.values.word(shape.size as i64), Intent::READ)?
                {
                    let spans = self.memory.as_spans(&mut self.values, Side::Machine, content, shape.size as i64);
                    actual.write(self.terms(), &spans);
                }
                &[]
            }
        };
        for portion in portions {
            let spans = self.read_slot(path, base, portion.slot, portion.size as i64)?;
            actual.write(self.terms(), &spans.iter().map(|span| span.moved(portion.offset as i64)).collect::<Spans>());
            if let Slot::Converted(var) = portion.slot {
                let (wide, narrow) = (self.register(path, var)?, self.values.join(Side::Machine, &spans).value.term);
                let terms = self.terms();
                let exact = terms.or(terms.eq(terms.fconvert(narrow, terms.width(wide)), wide), terms.is_nan(wide));
                self.require(path, exact, obligation.clone());
            }
        }
        let expected = self.spread(operand, shape, portions);
        let end = portions.iter().map(|portion| portion.offset + portion.size).fold(shape.size, u64::max) as i64;
        let [mut expected, actual] = [expected, actual].map(|block| block.slice(self.terms(), &(0..end)));
        if let ShapeKind::Record { padding, .. } = &shape.kind {
            let mut block = Block::uniform(Piece::Junk);
            block.write(self.terms(), &expected);
            for &(offset, _) in padding.iter().filter(|&&(_, bits)| bits == u8::MAX) {
                block.write(self.terms(), &[Span::new(offset as i64..offset as i64 + 1, Piece::Junk)]);
            }
            expected = block.slice(self.terms(), &(0..end));
        }
        self.compare_spans(site, &expected, &actual, obligation);
        Ok(())
    }

    /// Lets a callee write memory whose address travels in a slot. Nothing else may see that memory.
    pub(in crate::exec) fn overwrite(
        &mut self,
        path: &mut Path,
        address: Term,
        spans: Spans,
        visible: &[(Term, i64)],
    ) -> Outcome<()> {
        let size = spans.last().map_or(0, |span| span.end);
        let private = |executor: &Self, resolved: &crate::memory::ResolvedAddress| {
            resolved.object == ObjectId::STACK || executor.memory[resolved.object].kind == crate::ObjectKind::Local
        };
        let alternatives =
            self.machine_deliver(path, address, Content::Spans(spans), self.values.word(size), Intent::WRITE)?;
        let (terms, mut clash) = (self.terms(), Term::FALSE);
        for &(other, length) in visible {
            let distance = self.offset_value(terms.sub(other, address));
            let in_frame = |address: Term| self.stack_offset(address).is_some();
            let known_apart = distance
                .map_or(in_frame(other) != in_frame(address), |distance| distance >= size || -distance >= length);
            clash = if known_apart { clash } else { Term::TRUE };
        }
        let alone = clash == Term::FALSE && alternatives.iter().all(|resolved| private(self, resolved));
        self.require(
            path,
            if alone { Term::TRUE } else { Term::FALSE },
            Obligation::Convention("a buffer for an argument or a result".into()),
        );
        Ok(())
    }

    /// States that control state has the values that the convention fixes.
    pub(in crate::exec) fn require_fixed(
        &mut self,
        path: &mut Path,
        overrides: &[(iotsv_iots::Var, u128)],
    ) -> Outcome<()> {
        let machine = self.context.machine()?;
        for (var, value) in Self::fixed_values(&machine.abi().fixed, overrides) {
            let actual = self.register(path, var)?;
            let claim = self.terms().eq(actual, self.terms().constant(value, self.terms().width(actual)));
            self.require(path, claim, Obligation::Convention(machine.variables()[var.index()].name.as_str().into()));
        }
        Ok(())
    }

    pub(in crate::exec) fn set_fixed(&mut self, path: &mut Path, overrides: &[(iotsv_iots::Var, u128)]) -> Outcome<()> {
        let machine = self.context.machine()?;
        for (var, value) in Self::fixed_values(&machine.abi().fixed, overrides) {
            path.state
                .set(var, Some(Value::machine(self.terms().constant(value, machine.variables()[var.index()].width))));
        }
        Ok(())
    }

    fn fixed_values(
        usual: &[(iotsv_iots::Var, u128)],
        overrides: &[(iotsv_iots::Var, u128)],
    ) -> Vec<(iotsv_iots::Var, u128)> {
        let kept = usual.iter().filter(|(var, _)| overrides.iter().all(|(other, _)| other != var));
        kept.chain(overrides).copied().collect()
    }
}
