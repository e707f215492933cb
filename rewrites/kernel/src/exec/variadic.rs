//! The variable arguments of an entry point, where the convention lays them out as one run of words.
//!
//! Soundness: the words that no named parameter takes from the registers are arbitrary, and the source finds them in an
//! object that ends where the caller's stack arguments go on. The machine has them only in its registers. The rest is an
//! outside object, so the machine may read of it only what the source reads, and may write none of it. Nothing else
//! points into a function's arguments.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{FunctionId, Linkage, Shape, ShapeKind, Signature, Slot, Transfer};

use super::{Executor, Path};
use crate::memory::Value;
use crate::program::Outcome;
use crate::{ObjectId, Root, Side};

/// No convention has more registers for arguments.
const MAX_REGISTERS: usize = 16;

#[derive(Clone, Debug)]
pub struct VariableArguments {
    /// The offsets of the stack at which the source has those that arrive in registers.
    pub saved: Range<i64>,
    /// The objects that hold those, and all that follow.
    pub objects: [ObjectId; 2],
    registers: Vec<Slot>,
}

impl Executor<'_> {
    /// Whether a function's system takes the address of its variable arguments.
    pub(super) fn reads_variable_arguments(&self, function: FunctionId) -> Outcome<bool> {
        let declared = self.context.function(function)?;
        match declared.signature.as_ref().ok().and_then(|signature| signature.named) {
            Some(named) if declared.linkage != Linkage::Outside => {
                Ok(self.context.flow(Side::Source, function.0.into())?.system.parameters.len() > named)
            }
            _ => Ok(false),
        }
    }

    /// The registers that further words of arguments take, and the offset in the stack of the first that gets none.
    fn further_words(&self, signature: &Signature, word: &Arc<Shape>) -> Outcome<(Vec<Slot>, i64)> {
        let mut longer = signature.clone();
        longer.parameters.extend(std::iter::repeat_n(word.clone(), MAX_REGISTERS + 1));
        let passing = self.context.machine()?.passing(&longer).map_err(|why| self.unsupported(why))?;
        let mut registers = Vec::new();
        for transfer in &passing.parameters[signature.parameters.len()..] {
            let Transfer::Direct(pieces) = transfer else { break };
            let [piece] = pieces[..] else { break };
            match piece.slot {
                Slot::Stack(offset) if offset == self.entry.passing.stack_end => return Ok((registers, offset as i64)),
                Slot::Register(..) => registers.push(piece.slot),
                _ => break,
            }
        }
        Err(self.unsupported("variable arguments under this calling convention"))
    }

    /// Makes the objects, and gives the address of the first word.
    pub(super) fn start_variable_arguments(&mut self, signature: &Signature) -> Outcome<Value> {
        let (size, index) = (u64::from(self.values.pointer_width / 8), signature.parameters.len() as u32);
        let element =
            Arc::new(Shape { size, align: size, kind: ShapeKind::Integer { signed: false, names: Vec::new() } });
        let (registers, end) = self.further_words(signature, &element)?;
        let count = registers.len() as u64;
        let saved = end - (size * count) as i64..end;
        self.machine_frame()?.occupy(saved.clone());
        let shape = Arc::new(Shape { size: size * count, align: size, kind: ShapeKind::Array { element, count } });
        let first = self.in_stack(saved.start);
        self.entry.aggregates.insert(0, (Root::Argument(index), shape, Some(first)));
        self.entry.parameters.push(self.in_stack(end));
        let objects = [self.object(&Root::Argument(index).into())?, self.object(&Root::Parameter(index).into())?];
        self.aliasing.note_pointer(objects[1], 0, true, false);
        self.entry.variable_arguments = Some(VariableArguments { saved, objects, registers });
        Ok(Value::new(first, self.values.provenances.of(objects.into_iter().skip(usize::from(count == 0)))))
    }

    /// Puts in the machine's registers the words that arrive there.
    pub(super) fn hand_in_variable_arguments(&mut self, path: &mut Path) -> Outcome<()> {
        let Some(VariableArguments { objects: [saved, _], registers, .. }) = self.entry.variable_arguments.clone()
        else {
            return Ok(());
        };
        let (size, epoch) = (i64::from(self.values.pointer_width / 8), self.first_epoch());
        let block = self.memory.untouched(&mut self.values, Side::Source, saved, epoch);
        for (number, slot) in (0..).zip(registers) {
            let spans = block.slice(self.terms(), &(number * size..(number + 1) * size));
            let word = self.values.join(Side::Source, &spans).value.term;
            self.set_slot(path, 0, slot, word)?;
        }
        Ok(())
    }
}
