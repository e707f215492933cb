//! Finds the variable or the memory that an lvalue designates.

use iotsv_iots::term::mask;
use iotsv_iots::{Hazard, Op, OrderKind, Referent, Term, Var};

use super::{Lifter, Storage};
use crate::deep;
use crate::tree::{ExprId, ExprKind, LocalId};
use crate::types::{Length, Type};

/// How far an array that ends a struct is taken to run on, at most.
const MAX_TRAILING_BYTES: u64 = 1 << 28;

pub enum Lvalue {
    /// With its number, if it is watched for being read before it is set.
    Variable(Var, Option<u32>),
    Memory(Spot),
}

#[derive(Clone, Copy)]
pub struct Spot {
    pub address: Term,
    /// The pointer that was dereferenced on the way here.
    pub through: Option<Pointee>,
    /// The start and size of the outermost array that a variable index selected from.
    pub array: Option<(Term, u64)>,
    pub in_union: bool,
}

#[derive(Clone, Copy)]
pub struct Pointee {
    pub pointer: Term,
    pub ty: Type,
}

impl Spot {
    pub fn at(address: Term) -> Spot {
        Spot { address, through: None, array: None, in_union: false }
    }
}

impl Lifter<'_> {
    pub(super) fn local(&mut self, local: LocalId) -> Lvalue {
        match self.storage(local) {
            Storage::Variable(var, watched) => Lvalue::Variable(var, watched),
            Storage::Object(object) => Lvalue::Memory(Spot::at(self.object_address(object))),
            Storage::Passed(var) => Lvalue::Memory(Spot::at(self.read(var))),
        }
    }

    /// With `unaccessed`, only its address is wanted, which may be just past an array.
    pub(super) fn lvalue(&mut self, id: ExprId, unaccessed: bool) -> Lvalue {
        let pointer_width = self.pointer_width();
        if self.refuses(id) {
            return Lvalue::Memory(Spot::at(self.word(0)));
        }
        Lvalue::Memory(match self.tree[id].kind {
            ExprKind::Local(local) => return self.local(local),
            ExprKind::Literal(local, ref initializer) => {
                self.begin_local(local);
                deep(|| self.initialize(local, initializer));
                return self.local(local);
            }
            ExprKind::Symbol(symbol) => Spot::at(match self.module.referent(symbol) {
                Some(Referent::Global(global)) => self.t.make(Op::Global(global.0), pointer_width, &[]),
                Some(Referent::Function(function)) => self.t.make(Op::Function(function.0), pointer_width, &[]),
                None => {
                    self.refuse("this use of a library function", self.tree[id].span);
                    self.word(0)
                }
            }),
            ExprKind::Deref(pointer) => {
                self.followed = Some(pointer).filter(|_| !unaccessed);
                let pointer = self.value(pointer);
                Spot { through: Some(Pointee { pointer, ty: self.ty(id) }), ..Spot::at(pointer) }
            }
            ExprKind::Member(outer, member) => {
                let spot = self.spot(outer, unaccessed);
                Spot {
                    address: self.advanced(spot.address, member.offset),
                    in_union: spot.in_union || member.in_union,
                    ..spot
                }
            }
            ExprKind::Index(array, index) => self.element(id, array, index, unaccessed),
            _ => Spot::at(self.value(id)),
        })
    }

    fn spot(&mut self, id: ExprId, unaccessed: bool) -> Spot {
        match deep(|| self.lvalue(id, unaccessed)) {
            Lvalue::Memory(spot) => spot,
            Lvalue::Variable(..) => {
                self.refuse("the address of this variable", self.tree[id].span);
                Spot::at(self.word(0))
            }
        }
    }

    /// Finds an lvalue that must stay the same while `later` is evaluated.
    pub(super) fn lvalue_before(&mut self, id: ExprId, later: ExprId) -> Lvalue {
        match self.lvalue(id, false) {
            Lvalue::Memory(spot) => Lvalue::Memory(self.steady(spot, later)),
            variable => variable,
        }
    }

    fn steady(&mut self, spot: Spot, later: ExprId) -> Spot {
        if self.note(later).has_statements { self.held(spot) } else { spot }
    }

    /// Finds an lvalue that must stay the same whatever is assigned.
    pub(super) fn held_lvalue(&mut self, id: ExprId) -> Lvalue {
        match self.lvalue(id, false) {
            Lvalue::Memory(spot) => Lvalue::Memory(self.held(spot)),
            variable => variable,
        }
    }

    fn held(&mut self, spot: Spot) -> Spot {
        let through = spot.through.map(|pointee| Pointee { pointer: self.kept(pointee.pointer), ..pointee });
        let array = spot.array.map(|(start, size)| (self.kept(start), size));
        Spot { address: self.kept(spot.address), through, array, ..spot }
    }

    pub(super) fn address(&mut self, id: ExprId, lvalue: ExprId) -> Term {
        let spot = self.spot(lvalue, true);
        if let Some(pointee) = spot.through.filter(|pointee| self.types.record(pointee.ty).is_some()) {
            self.within.insert(id, pointee);
        }
        spot.address
    }

    fn element(&mut self, id: ExprId, array: ExprId, index: ExprId, unaccessed: bool) -> Spot {
        let t = self.t;
        let notes = [self.note(array), self.note(index)];
        let conflicts = notes[0].footprint.conflicts_with(notes[1].footprint);
        let (spot, position) = if conflicts && self.order(id, OrderKind::Operands, &notes)[0] == 1 {
            let position = self.value(index);
            let position = if notes[0].has_statements { self.kept(position) } else { position };
            (self.spot(array, unaccessed), position)
        } else {
            let spot = self.spot(array, unaccessed);
            (self.steady(spot, index), self.value(index))
        };
        let (scalar, stride) = (self.scalar(self.ty(index)), self.size(self.ty(id)));
        let mut bounds = spot.array;
        match self.types.array(self.ty(array)) {
            Some((_, Length::Known(length))) if !self.tree.is_flexible(array) => {
                let beyond = |length: u64| {
                    let limit = u128::from(length) + u128::from(unaccessed);
                    let negative = if scalar.signed() { t.sign(position) } else { Term::FALSE };
                    let fits = limit <= mask(scalar.width() - u32::from(scalar.signed()));
                    if fits { t.not(t.ult(position, t.constant(limit, scalar.width()))) } else { negative }
                };
                let mut room = length;
                if self.tree.is_trailing(array) {
                    room = length.max(MAX_TRAILING_BYTES / stride.max(1));
                    self.hazard(beyond(length), Hazard::Overrun);
                }
                self.hazard(beyond(room), Hazard::Index);
                if t.value(position).is_none() {
                    bounds = bounds.or(Some((spot.address, room * stride)));
                }
            }
            // A flexible array may reach beyond any array around it.
            _ => {
                bounds = None;
                if scalar.signed()
                    && matches!(self.tree[array].kind, ExprKind::Member(..))
                    && self.size(self.ty(array)) > 0
                {
                    self.hazard(t.sign(position), Hazard::Index);
                }
            }
        }
        Spot { address: self.stepped(spot.address, position, self.ty(index), stride), array: bounds, ..spot }
    }
}
