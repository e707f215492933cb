//! Initialises locals.

use iotsv_iots::{Access, Effect, OrderKind, Padding, Term};

use super::Lifter;
use super::graph::Step;
use super::lvalue::{Lvalue, Spot};
use super::order::Note;
use crate::shape::MOST_PADDING;
use crate::tree::{ExprKind, Initializer, Item, ItemValue, LocalId};

impl Lifter<'_> {
    pub(super) fn initialize_scalar(&mut self, local: LocalId, value: Term) {
        match self.local(local) {
            Lvalue::Variable(var, watched) => {
                self.set(var, value);
                watched.into_iter().for_each(|watched| self.graph.push(Step::Set(watched)));
            }
            Lvalue::Memory(spot) => {
                let access = self.access(&spot, self.body[local].ty, None);
                self.emit(Effect::Store { value, access });
            }
        }
    }

    pub(super) fn initialize(&mut self, local: LocalId, initializer: &Initializer) {
        let ty = self.body[local].ty;
        let (Lvalue::Memory(spot), true) = (self.local(local), self.types.is_aggregate(ty)) else {
            if initializer.items.is_empty() {
                self.initialize_scalar(local, self.nothing(ty));
            }
            for value in initializer.exprs() {
                let value = self.value(value);
                self.initialize_scalar(local, value);
            }
            return;
        };
        if let [Item { ty: whole, value: ItemValue::Expr(value), .. }] = initializer.items[..]
            && whole.is(ty)
        {
            if matches!(self.tree[value].kind, ExprKind::Call(..)) && self.obstacle(value).is_none() {
                self.call(value, Some(spot.address));
            } else {
                let from = self.value(value);
                self.copy(spot.address, from, ty);
            }
            return;
        }
        if !initializer.complete {
            self.zero(spot.address, self.size(ty));
        }
        let mut order: Vec<usize> = (0..initializer.items.len()).collect();
        if let Some(first) = initializer.exprs().next().filter(|_| initializer.disjoint) {
            let note =
                |item: &Item| if let ItemValue::Expr(value) = item.value { self.note(value) } else { Note::default() };
            order = self.order(first, OrderKind::Items, &initializer.items.iter().map(note).collect::<Vec<_>>());
        }
        for item in order.into_iter().map(|position| &initializer.items[position]) {
            let variables = self.busy.len();
            self.item(spot.address, item, self.size(ty), self.types.has_union(ty));
            self.release(variables);
        }
        self.forget_padding(spot.address, ty);
        // Any more are taken to be zero, which only asks more of the binary.
        let open = initializer.unspecified.iter().cloned().flatten().take(MOST_PADDING as usize);
        let padding: Padding = open.map(|offset| (offset, u8::MAX)).collect();
        if !padding.is_empty() {
            self.emit(Effect::Forget { address: spot.address, padding });
        }
    }

    fn zero(&mut self, to: Term, length: u64) {
        if length > 0 {
            self.emit(Effect::Fill { to, byte: self.t.constant(0, 8), length: self.word(length) });
        }
    }

    fn item(&mut self, object: Term, item: &Item, room: u64, in_union: bool) {
        if item.offset + item.size(self.types) > room {
            return self.refuse("initialising a flexible array member of a local", self.body.end);
        }
        let spot = Spot { in_union, ..Spot::at(self.advanced(object, item.offset)) };
        match (&item.value, item.bits) {
            (ItemValue::Zero, _) => self.zero(spot.address, item.size(self.types)),
            (ItemValue::Bytes(bytes), _) => {
                for (chunk, offset) in bytes.chunks(8).zip((0..).step_by(8)) {
                    let bits = chunk.iter().rev().fold(0, |high, &byte| high << 8 | u128::from(byte));
                    let value = self.t.constant(bits, 8 * chunk.len() as u32);
                    self.emit(Effect::Store { value, access: Access::at(self.advanced(spot.address, offset)) });
                }
            }
            (&ItemValue::Expr(value), bits) => match (self.value(value), bits) {
                (value, Some(field)) => self.store_bits(&spot, field, value, None),
                (from, None) if self.types.is_aggregate(item.ty) => self.copy(spot.address, from, item.ty),
                (value, None) => self.emit(Effect::Store { value, access: self.access(&spot, item.ty, None) }),
            },
        }
    }
}
