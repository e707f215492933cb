//! Variable arguments, where `va_list` is a pointer into one run of words.

use std::sync::Arc;

use iotsv_iots::{Access, Datum, Effect, LocalObject, Referent, Shape, Signature, Term};

use super::Lifter;
use super::call::Outgoing;
use crate::tree::SymbolId;
use crate::types::Type;

impl Lifter<'_> {
    /// The address past an argument that follows `last`.
    pub(super) fn pass_argument(&self, last: Term, align: Term, size: Term) -> Term {
        let t = self.t;
        if t.value(align) == Some(self.types.pointer_size().into()) {
            return t.advance(last, size);
        }
        let start = t.and(t.add(last, t.offset(align, -1)), t.neg(align));
        t.advance(last, t.sub(t.add(start, size), last))
    }

    /// The scalar that ends at an address, word by word.
    pub(super) fn passed_argument(&mut self, end: Term, ty: Type) -> Term {
        let (word, size) = (self.types.pointer_size(), self.size(ty));
        let datum =
            if self.types.is_pointer(ty) { Datum::Pointer(self.shapes.pointer(ty, &[])) } else { Datum::Integer };
        let mut words = Vec::new();
        for offset in (0..size).step_by(word as usize) {
            let address = self.advanced(end, offset.wrapping_sub(size));
            words.push(self.fetch(Access { datum: datum.clone(), ..Access::at(address) }, self.pointer_width()));
        }
        self.t.join(&words)
    }

    /// For a callee in the sources that reads its variable arguments, lays those out in a new object and passes its address.
    pub(super) fn pack_variable_arguments(
        &mut self,
        callee: SymbolId,
        call: &mut Outgoing,
    ) -> Result<Option<u32>, &'static str> {
        let Some(Referent::Function(function)) = self.module.referent(callee) else { return Ok(None) };
        let reads = self.program.linked.body(function).is_some_and(|(_, body)| body.variable_arguments.is_some());
        let Some(named) = call.signature.named.filter(|_| reads) else { return Ok(None) };
        let (word, wide) = (self.types.pointer_size(), self.types.model.wide_align);
        let (fixed, others) = call.signature.parameters.split_at(named);
        if others.iter().any(|shape| shape.is_aggregate() || shape.size % word != 0) {
            return Err("a struct or a union among variable arguments");
        }
        let start = |end: u64, shape: &Shape| end.next_multiple_of(if shape.size > word { wide } else { word });
        // They lie as far from a wide boundary as in the binary, so that the outside can be handed a `va_list`.
        let first = fixed.iter().fold(0, |end, shape| start(end, shape) + shape.size).next_multiple_of(word) % wide;
        let (mut end, mut offsets) = (first, Vec::new());
        for shape in others {
            offsets.push(start(end, shape));
            end = start(end, shape) + shape.size;
        }
        let name = "the variable arguments".into();
        self.objects.push(LocalObject {
            name,
            size: end.max(word),
            align: wide,
            constant: false,
            shape: None,
            length: None,
        });
        let block = self.objects.len() as u32 - 1;
        self.emit(Effect::Begin(block));
        let address = self.object_address(block);
        for (value, offset) in call.values.split_off(named).into_iter().zip(offsets) {
            self.emit(Effect::Store { value, access: Access::at(self.advanced(address, offset)) });
        }
        call.values.push(self.advanced(address, first));
        let pointer = self.shapes.shape(self.types.word(false), &[]);
        let parameters = fixed.iter().cloned().chain([pointer]).collect();
        call.signature = Arc::new(Signature { parameters, named: Some(named + 1), ..(*call.signature).clone() });
        Ok(Some(block))
    }
}
