//! Turns one function's expressions into points-to constraints, and lists its accesses and calls.

use std::ops::Range;

use iotsv_iots::{AtomicKind, Effect, FunctionId, MemoryOrder, Terms};

use super::Objects;
use super::solve::{ESCAPED, Node, OUTSIDE, Solver, UNKNOWN, Use};
use crate::constant::Folder;
use crate::library::{AtomicCall, Builtin, Yield};
use crate::link::Module;
use crate::tree::{Assembly, Body, ExprId, ExprKind, Initializer, Stmt, StmtKind, Tree, each_statement};
use crate::types::{Length, MAY_ALIAS, Type};

/// Where an lvalue lies.
#[derive(Clone, Debug)]
pub enum Spot {
    /// Within these bytes of an object; exactly there if the flag is set.
    In(Node, Range<u64>, bool),
    /// In any object that a pointer may point to.
    Via(Node),
    /// In the value of an expression.
    Value(Option<Node>),
}

pub enum Deed {
    Read(Spot),
    /// With the value, if it is a constant.
    Write(Spot, Option<u128>),
    Event,
    /// Memory that others can reach may be read and changed.
    Clobber,
    Call(Node),
}

/// What a function does, by the expression that does it.
#[derive(Default)]
pub struct Deeds {
    pub all: Vec<(ExprId, Deed)>,
    /// The lvalues from which pointers are loaded, with the nodes of their values.
    pub pointers: Vec<(ExprId, Node)>,
    pub stored: Vec<StoredPointer>,
    /// The atomic operations, with the nodes of their objects' addresses.
    pub atomics: Vec<(ExprId, Node)>,
}

/// A pointer that a function puts in memory that is not its own.
pub struct StoredPointer {
    pub value: Node,
    /// The size of what it is declared to point to; `None` among the bytes of a copy.
    pub pointee_size: Option<u64>,
    /// The parameter that it is, if the function does nothing else with that.
    pub parameter: Option<Node>,
}

struct Flow<'a> {
    solver: &'a mut Solver,
    objects: &'a Objects,
    module: &'a Module,
    tree: &'a Tree,
    body: &'a Body,
    function: FunctionId,
    terms: &'a Terms,
    /// By expression: where it lies, or its value if that can hold a pointer.
    spots: Vec<Spot>,
    deeds: Deeds,
}

const WHOLE: Range<u64> = 0..u64::MAX;

pub fn constrain(
    solver: &mut Solver,
    objects: &Objects,
    function: FunctionId,
    (module, body): (&Module, &Body),
    terms: &Terms,
) -> Deeds {
    let spots = vec![Spot::Value(None); body.range.len()];
    let mut flow =
        Flow { solver, objects, module, tree: &module.tree, body, function, terms, spots, deeds: Deeds::default() };
    for &id in &body.exprs {
        flow.spots[(id.0 - body.range.start) as usize] = flow.expression(id);
    }
    flow.statements(&body.statements);
    flow.deeds
}

impl Flow<'_> {
    fn spot(&self, id: ExprId) -> Spot {
        self.spots[(id.0 - self.body.range.start) as usize].clone()
    }

    fn value(&self, id: ExprId) -> Option<Node> {
        if let Spot::Value(node) = self.spot(id) { node } else { None }
    }

    fn pointer(&self, id: ExprId) -> Node {
        self.value(id).unwrap_or(UNKNOWN)
    }

    fn flow(&mut self, from: Option<Node>, to: Node) {
        from.into_iter().for_each(|from| self.solver.flow(from, to));
    }

    fn node_for(&mut self, ty: Type) -> Option<Node> {
        self.tree.types.has_pointer(ty).then(|| self.solver.node())
    }

    fn did(&mut self, id: ExprId, deed: Deed) {
        self.deeds.all.push((id, deed));
    }

    fn folder(&self) -> Folder<'_> {
        Folder { tree: self.tree, terms: self.terms, reads_constants: false }
    }

    fn statements(&mut self, statements: &[Stmt]) {
        each_statement(statements, &mut |statement| match &statement.kind {
            StmtKind::Declare(local, Some(initializer)) => {
                self.initialize(self.objects.local(self.function, *local), initializer)
            }
            StmtKind::Return(Some(value)) => self.flow(self.value(*value), self.objects.function(self.function)),
            _ => {}
        });
    }

    fn initialize(&mut self, object: Node, initializer: &Initializer) {
        initializer.exprs().for_each(|value| self.flow(self.value(value), object));
    }

    fn expression(&mut self, id: ExprId) -> Spot {
        let (tree, types) = (self.tree, &self.tree.types);
        let ty = tree[id].ty;
        let whole = |object| Spot::In(object, 0..types.size(ty).unwrap_or(u64::MAX), types.size(ty).is_some());
        if let Some((builtin, operands)) = self.module.builtin(id) {
            return Spot::Value(self.builtin(id, builtin, operands));
        }
        Spot::Value(match tree[id].kind {
            ExprKind::Symbol(symbol) => {
                return self.module.referent(symbol).map_or(Spot::Value(None), |it| whole(self.objects.referent(it)));
            }
            ExprKind::Local(local) => return whole(self.objects.local(self.function, local)),
            ExprKind::Literal(local, ref initializer) => {
                self.initialize(self.objects.local(self.function, local), initializer);
                return whole(self.objects.local(self.function, local));
            }
            ExprKind::Deref(pointer) => return Spot::Via(self.pointer(pointer)),
            ExprKind::Member(outer, member) => {
                let size = member.bits.map(|bits| bits.bytes()).or(types.size(ty));
                return match (self.spot(outer), size) {
                    (Spot::In(object, range, true), Some(size)) => {
                        let start = range.start + member.offset;
                        Spot::In(object, start..start + size, member.bits.is_none())
                    }
                    (Spot::In(object, _, _), None) => Spot::In(object, WHOLE, false),
                    (spot, _) => spot,
                };
            }
            ExprKind::Index(array, index) => return self.element(array, index, ty),
            ExprKind::Load(lvalue) => self.load(id, lvalue),
            ExprKind::Address(lvalue) => Some(self.address(self.spot(lvalue))),
            ExprKind::Convert(operand) if types.is_pointer(ty) => match self.value(operand) {
                None if self.folder().integer(operand) == Some(0) => Some(self.solver.node()),
                node => Some(node.unwrap_or(UNKNOWN)),
            },
            ExprKind::Convert(operand) => {
                if !ty.is(Type::VOID) && !ty.is(Type::BOOL) {
                    self.flow(self.value(operand), ESCAPED);
                }
                None
            }
            ExprKind::Binary(_, pointer, _) => self.value(pointer),
            ExprKind::Comma(_, last) => self.value(last),
            ExprKind::Conditional(_, a, b) => {
                self.node_for(ty).inspect(|&node| [a, b].into_iter().for_each(|arm| self.flow(self.value(arm), node)))
            }
            ExprKind::Assign(target, value) => {
                let constant = self.constant_for(target, value);
                self.store(id, target, self.value(value), constant);
                self.note_stored(target, value);
                self.value(value)
            }
            ExprKind::Update { target, .. } => {
                let value = self.load(id, target);
                self.store(id, target, None, None);
                value
            }
            ExprKind::Call(callee, ref arguments) => {
                let (arguments, result) =
                    (arguments.iter().map(|&argument| self.value(argument)).collect(), self.node_for(ty));
                self.solver.add_use(self.pointer(callee), Use::Call { arguments, result });
                self.did(id, Deed::Call(self.pointer(callee)));
                result
            }
            ExprKind::Block(ref block, last) => {
                self.statements(&block.statements);
                last.and_then(|last| self.value(last))
            }
            ExprKind::Assembly(ref assembly) => {
                self.assembly(id, assembly);
                None
            }
            ExprKind::Unsupported(_, ref operands) => {
                for &operand in operands {
                    let reached = match self.spot(operand) {
                        Spot::Value(node) => node,
                        spot => Some(self.address(spot)),
                    };
                    self.flow(reached, ESCAPED);
                }
                self.did(id, Deed::Write(Spot::Via(UNKNOWN), None));
                return Spot::Value(Some(UNKNOWN));
            }
            _ => None,
        })
    }

    fn element(&mut self, array: ExprId, index: ExprId, element: Type) -> Spot {
        let types = &self.tree.types;
        let (Spot::In(object, range, exact), Some(size)) = (self.spot(array), types.size(element)) else {
            return self.spot(array);
        };
        let Some((_, Length::Known(length))) =
            types.array(self.tree[array].ty).filter(|_| !self.tree.is_flexible(array))
        else {
            return Spot::In(object, WHOLE, false);
        };
        match self.folder().integer(index).and_then(|index| u64::try_from(index).ok()) {
            Some(index) if exact && index < length => {
                Spot::In(object, range.start + index * size..range.start + (index + 1) * size, true)
            }
            _ => Spot::In(object, range, false),
        }
    }

    fn constant_for(&self, target: ExprId, value: ExprId) -> Option<u128> {
        let is_global =
            matches!(self.spot(target), Spot::In(object, _, true) if self.objects.as_global(object).is_some());
        let constant = is_global.then(|| self.folder().value(value).ok()).flatten()?;
        constant.base.is_none().then_some(constant.bits)
    }

    fn address(&mut self, spot: Spot) -> Node {
        match spot {
            Spot::Via(pointer) => pointer,
            Spot::In(object, ..) => {
                let node = self.solver.node();
                self.solver.insert(node, object);
                node
            }
            Spot::Value(value) => {
                self.flow(value, ESCAPED);
                UNKNOWN
            }
        }
    }

    /// Whether the bytes of an lvalue may have been written, or may be read, as another type.
    fn is_punned(&self, mut lvalue: ExprId) -> bool {
        let types = &self.tree.types;
        let (ty, mut in_struct) = (self.tree[lvalue].ty, false);
        if ty.has(MAY_ALIAS) {
            return true;
        }
        loop {
            match self.tree[lvalue].kind {
                ExprKind::Member(_, member) if member.in_union => return true,
                ExprKind::Member(outer, _) => (lvalue, in_struct) = (outer, true),
                ExprKind::Index(outer, _) => lvalue = outer,
                ExprKind::Deref(_) => {
                    return !(self.tree.dialect.strict_aliasing && (in_struct || types.has_pointer(ty)));
                }
                _ => return false,
            }
        }
    }

    fn read(&mut self, spot: &Spot, into: Node) {
        match *spot {
            Spot::In(object, ..) => self.solver.flow(object, into),
            Spot::Via(pointer) => self.solver.add_use(pointer, Use::LoadInto(into)),
            Spot::Value(value) => self.flow(value, into),
        }
    }

    fn write(&mut self, spot: &Spot, from: Node) {
        match *spot {
            Spot::In(object, ..) => self.solver.flow(from, object),
            Spot::Via(pointer) => self.solver.add_use(pointer, Use::StoreFrom(from)),
            Spot::Value(_) => self.solver.flow(from, ESCAPED),
        }
    }

    /// Notes an event if this lvalue's accesses are events.
    fn is_event(&mut self, id: ExprId, lvalue: ExprId) -> bool {
        let event = self.tree.types.has_volatile(self.tree[lvalue].ty) && !self.tree.is_private(self.body, lvalue);
        if event {
            self.did(id, Deed::Event);
        }
        event
    }

    fn load(&mut self, id: ExprId, lvalue: ExprId) -> Option<Node> {
        let (spot, value) = (self.spot(lvalue), self.node_for(self.tree[lvalue].ty));
        let (punned, event) = (self.is_punned(lvalue), self.is_event(id, lvalue));
        if let Some(value) = value {
            self.read(&spot, value);
            self.deeds.pointers.push((lvalue, value));
            if punned || event {
                self.solver.insert(value, OUTSIDE);
            }
        }
        if punned && !self.tree.types.is_pointer(self.tree[lvalue].ty) {
            self.read(&spot, ESCAPED);
        }
        if !self.tree.is_private(self.body, lvalue) {
            self.did(id, Deed::Read(spot));
        }
        value
    }

    fn store(&mut self, id: ExprId, lvalue: ExprId, value: Option<Node>, constant: Option<u128>) {
        let spot = self.spot(lvalue);
        let (punned, event) = (self.is_punned(lvalue), self.is_event(id, lvalue));
        value.into_iter().chain(punned.then_some(UNKNOWN)).for_each(|value| self.write(&spot, value));
        // Stored through a cast, a pointer may be read back as a number through the object's own name.
        if event || punned && matches!(spot, Spot::Via(_)) {
            self.flow(value, ESCAPED);
        }
        if !self.tree.is_private(self.body, lvalue) {
            self.did(id, Deed::Write(spot, constant));
        }
    }

    fn note_stored(&mut self, target: ExprId, stored: ExprId) {
        let is_own = matches!(self.spot(target), Spot::In(object, ..) if self.objects.as_global(object).is_none());
        let Some(value) = self.value(stored).filter(|_| !is_own) else { return };
        let (tree, types) = (self.tree, &self.tree.types);
        let local_of = |id: ExprId| if let ExprKind::Local(local) = tree[id].kind { Some(local) } else { None };
        let local =
            if let ExprKind::Load(lvalue) = tree[tree.before_casts(stored)].kind { local_of(lvalue) } else { None };
        let parameter = local.filter(|&local| {
            self.body.parameters.iter().any(|&(parameter, _)| parameter == local)
                && self.body.exprs.iter().filter(|&&id| local_of(id) == Some(local)).count() == 1
        });
        self.deeds.stored.push(StoredPointer {
            value,
            pointee_size: types.pointee(tree[target].ty).map(|pointee| types.size(pointee).unwrap_or(0)),
            parameter: parameter.map(|local| self.objects.local(self.function, local)),
        });
    }

    /// Whatever goes into a register may become a number, and whatever comes out may have been one.
    fn assembly(&mut self, id: ExprId, assembly: &Assembly) {
        let stores = assembly.has(|effect| matches!(effect, Effect::Store { .. }));
        for (expr, operand) in &assembly.operands {
            let given = match operand.is_result() {
                true => operand.is_given().then(|| self.load(id, *expr)).flatten(),
                false => self.value(*expr),
            };
            self.flow(given, ESCAPED);
            let is_pointer = self.tree.types.is_pointer(self.tree[*expr].ty) && !operand.is_memory();
            if operand.is_result() {
                self.store(id, *expr, is_pointer.then_some(UNKNOWN), None);
            }
            let is_kept = operand.is_result() && !self.tree.is_private(self.body, *expr);
            if is_pointer && (is_kept || stores) {
                self.deeds.stored.push(StoredPointer { value: UNKNOWN, pointee_size: None, parameter: None });
            }
        }
        if assembly.accesses_memory() {
            self.did(id, Deed::Write(Spot::Via(UNKNOWN), None));
        }
        if assembly.clobbers_memory || assembly.has_events() {
            self.did(id, if assembly.clobbers_memory { Deed::Clobber } else { Deed::Event });
        }
    }

    /// Like a volatile object, an atomic one is there for others to see and to change.
    fn atomic(&mut self, id: ExprId, AtomicCall { atomic, yields }: AtomicCall, operands: &[ExprId]) -> Option<Node> {
        let is_ordered = atomic.order != MemoryOrder::Relaxed || atomic.acquires();
        self.did(id, if is_ordered { Deed::Clobber } else { Deed::Event });
        let pointer = self.pointer(*operands.first()?);
        self.deeds.atomics.push((id, pointer));
        let found = (yields == Yield::SuccessOrFound).then(|| Spot::Via(self.pointer(operands[2])));
        for spot in [Spot::Via(pointer)].into_iter().chain(found) {
            self.read(&spot, ESCAPED);
            self.did(id, Deed::Read(spot.clone()));
            if atomic.kind != AtomicKind::Load {
                self.write(&spot, UNKNOWN);
                self.did(id, Deed::Write(spot, None));
            }
        }
        let by_value = if yields == Yield::SuccessOrFound { &operands[1..2] } else { &operands[1..] };
        for &operand in by_value.iter().filter(|&&operand| self.tree.types.is_pointer(self.tree[operand].ty)) {
            let types = &self.tree.types;
            let pointee_size = types.pointee(self.tree[operand].ty).map(|pointee| types.size(pointee).unwrap_or(0));
            self.flow(self.value(operand), ESCAPED);
            self.deeds.stored.push(StoredPointer { value: UNKNOWN, pointee_size, parameter: None });
        }
        self.tree.types.is_pointer(self.tree[id].ty).then_some(UNKNOWN)
    }

    fn builtin(&mut self, id: ExprId, builtin: Builtin, operands: &[ExprId]) -> Option<Node> {
        let via = |flow: &Self, position: usize| Spot::Via(flow.pointer(operands[position]));
        let written = match builtin {
            Builtin::Pure(_) | Builtin::Unreachable => return None,
            Builtin::Trap => {
                self.did(id, Deed::Event);
                return None;
            }
            Builtin::Atomic(call) => return self.atomic(id, call, operands),
            Builtin::AssumeAligned | Builtin::PassArgument => return self.value(operands[0]),
            Builtin::PassedArgument => {
                self.read(&via(self, 0), ESCAPED);
                self.did(id, Deed::Read(via(self, 0)));
                return self.tree.types.is_pointer(self.tree[id].ty).then_some(UNKNOWN);
            }
            Builtin::Scan(_) => {
                self.read(&via(self, 0), ESCAPED);
                self.did(id, Deed::Read(via(self, 0)));
                return self.value(operands[0]);
            }
            Builtin::Memcmp => {
                for spot in [via(self, 0), via(self, 1)] {
                    self.read(&spot, ESCAPED);
                    self.did(id, Deed::Read(spot));
                }
                return None;
            }
            Builtin::Memcpy | Builtin::Memmove => {
                let types = &self.tree.types;
                let pointee = |operand| {
                    types.pointee(self.tree[self.tree.before_casts(operand)].ty).map(|ty| types.innermost(ty))
                };
                let alike = pointee(operands[0])
                    .zip(pointee(operands[1]))
                    .is_some_and(|(a, b)| a.is(b) && types.has_pointer(a));
                if pointee(operands[1]).is_some_and(|copied| types.has_pointer(copied)) {
                    self.deeds.stored.push(StoredPointer { value: UNKNOWN, pointee_size: None, parameter: None });
                }
                let moved = if alike { self.solver.node() } else { ESCAPED };
                self.read(&via(self, 1), moved);
                if alike {
                    self.write(&via(self, 0), moved);
                }
                self.did(id, Deed::Read(via(self, 1)));
                via(self, 0)
            }
            Builtin::Memset => via(self, 0),
            Builtin::Overflows(_) => via(self, 2),
        };
        self.write(&written, UNKNOWN);
        self.did(id, Deed::Write(written, None));
        self.value(operands[0])
    }
}
