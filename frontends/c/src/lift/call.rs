//! Calls to functions.

use std::sync::Arc;

use iotsv_iots::{
    CallResult, Effect, Exit, Hazard, Heap, Linkage, Op, OrderKind, Referent, Shape, ShapeKind, Signature, Source, Term,
};

use super::Lifter;
use super::order::Choice;
use crate::extras::Promises;
use crate::library::StringFunction;
use crate::tree::{ExprId, ExprKind, SymbolId};
use crate::types::Type;

/// Library functions that leave a call in ways that a transition system cannot follow.
const IRREGULAR: [&str; 13] = [
    "setjmp",
    "_setjmp",
    "sigsetjmp",
    "__sigsetjmp",
    "longjmp",
    "_longjmp",
    "siglongjmp",
    "__longjmp_chk",
    "getcontext",
    "setcontext",
    "swapcontext",
    "vfork",
    "alloca",
];

/// A call whose operands are evaluated.
pub(super) struct Outgoing {
    pub target: Term,
    pub signature: Arc<Signature>,
    pub values: Vec<Term>,
}

/// Whether a value passed as one shape arrives intact as the other.
fn passes_alike(a: &Shape, b: &Shape) -> bool {
    let alike = match (&a.kind, &b.kind) {
        (ShapeKind::Integer { signed: left, .. }, ShapeKind::Integer { signed: right, .. }) => {
            left == right || a.size >= 4
        }
        (left, right) => std::mem::discriminant(left) == std::mem::discriminant(right),
    };
    alike && a.size == b.size
}

fn agree(call: &Signature, own: &Signature) -> bool {
    let named = &call.parameters[..call.named.unwrap_or(call.parameters.len())];
    (named.len(), call.named, call.result.is_some()) == (own.parameters.len(), own.named, own.result.is_some())
        && named
            .iter()
            .chain(&call.result)
            .zip(own.parameters.iter().chain(&own.result))
            .all(|(a, b)| passes_alike(a, b))
}

impl Lifter<'_> {
    fn call_signature(&self, id: ExprId, callee: ExprId, arguments: &[ExprId]) -> Result<Arc<Signature>, Arc<str>> {
        let prototype = self.types.pointee(self.ty(callee)).and_then(|function| self.types.prototype(function));
        let named = prototype.filter(|it| it.variadic).and_then(|it| it.parameters.as_ref()).map(Vec::len);
        let types: Vec<Type> = arguments.iter().map(|&argument| self.ty(argument)).collect();
        let unprototyped = prototype.is_some_and(|it| it.parameters.is_none());
        let mut signature = Signature { unprototyped, ..self.shapes.signature(&types, self.ty(id), named)? };
        let Some(symbol) = self.tree.named_function(callee) else { return Ok(Arc::new(signature)) };
        let Some(Referent::Function(function)) = self.module.referent(symbol) else { return Ok(Arc::new(signature)) };
        let function = &self.program.functions()[function.index()];
        let outside = function.linkage == Linkage::Outside;
        // Compilers know the prototypes of the standard functions.
        signature.unprototyped &= outside && !function.foldable && !self.never_returns(symbol);
        match (&self.tree[symbol].unsupported, &function.signature) {
            (Some(reason), _) | (_, Err(reason)) => Err(reason.clone()),
            _ if outside && IRREGULAR.contains(&&*function.name) => {
                Err(format!("a call to `{}`", function.name).into())
            }
            (_, Ok(own)) if agree(&signature, own) && named.is_none() && !signature.unprototyped => Ok(own.clone()),
            (_, Ok(own)) if agree(&signature, own) || outside => Ok(Arc::new(signature)),
            _ => Err(format!("calling `{}` with other types than it is defined with", function.name).into()),
        }
    }

    /// An aggregate result goes to `destination`, if there is one.
    pub(super) fn call(&mut self, id: ExprId, destination: Option<Term>) -> Term {
        let (ty, span) = (self.ty(id), self.tree[id].span);
        let ExprKind::Call(callee, ref arguments) = self.tree[id].kind else { return self.nothing(ty) };
        let signature = match self.call_signature(id, callee, arguments) {
            Ok(signature) => signature,
            Err(what) => {
                self.refuse(what, span);
                return self.nothing(ty);
            }
        };
        let named = self.tree.named_function(callee);
        if let Some(function) = named.and_then(|symbol| self.as_string_function(symbol, callee))
            && self.is_in_line(id, function)
        {
            let values = self.operands(id, OrderKind::Arguments, arguments, |lifter, _, operand| lifter.value(operand));
            let typed: Vec<(Term, Type)> = values.iter().zip(arguments).map(|(&it, &id)| (it, self.ty(id))).collect();
            self.promise_arguments(&Promises { all_nonnull: true, ..Promises::default() }, &typed);
            return self.string_function(id, function, &values);
        }
        let (variables, objects) = (self.busy.len(), self.buffers.len());
        let operands: Vec<ExprId> = [callee].iter().chain(arguments).copied().collect();
        let mut values = self.operands(id, OrderKind::Arguments, &operands, |lifter, position, operand| {
            match lifter.tree[operand].kind {
                // Calling a weak function needs no address of it to be known.
                ExprKind::Address(function) if position == 0 => lifter.address(operand, function),
                _ => lifter.argument(operand),
            }
        });
        // The arguments' copies end with the call, but what they were copied from may be pointed to still.
        let is_copy = |object: &u32| {
            arguments.iter().zip(&values[1..]).any(|(&argument, &value)| {
                self.types.is_aggregate(self.ty(argument)) && value == self.object_address(*object)
            })
        };
        let (mut copies, others): (Vec<u32>, Vec<u32>) = self.buffers[objects..].iter().copied().partition(is_copy);
        self.buffers.truncate(objects);
        self.buffers.extend(others);
        let target = values.remove(0);
        if named.is_none() && self.dialect.null_is_invalid {
            self.hazard(self.t.is_zero(target), Hazard::Null);
        }
        let (tree, none) = (self.tree, Promises::default());
        let promises = named.map_or(&none, |symbol| &tree[symbol].extras().promises);
        let typed: Vec<(Term, Type)> = values.iter().zip(arguments).map(|(&value, &id)| (value, self.ty(id))).collect();
        self.promise_arguments(promises, &typed[..signature.named.unwrap_or(typed.len())]);
        let asked = self.asked_alignment(promises, &typed);
        let mut call = Outgoing { target, signature, values };
        if let Some(symbol) = named {
            self.allocate_cleared(id, symbol, &mut call);
            match self.pack_variable_arguments(symbol, &mut call) {
                Ok(block) => copies.extend(block),
                Err(what) => self.refuse(what, span),
            }
        }
        let Outgoing { target, signature, values } = call;
        if asked.is_none() {
            self.release(variables);
        }
        let (result, value) = match self.types.scalar(ty) {
            Some(scalar) => {
                let var = self.temporary(scalar.width());
                (CallResult::Scalar(var), self.read(var))
            }
            None if ty.is(Type::VOID) => (CallResult::None, self.nothing(ty)),
            None => {
                let buffer = destination.unwrap_or_else(|| self.buffer("result", ty));
                (CallResult::Buffer(buffer), buffer)
            }
        };
        let next = self.graph.fresh();
        self.graph.go_on(Exit::Call { callee: target, signature, arguments: values, result, next }, next);
        match named {
            Some(symbol) if self.never_returns(symbol) => self.unreachable(),
            Some(_) => self.promise_result(promises, (value, ty), asked),
            None => self.hazard(if tree.has_noreturn_pointers { Term::TRUE } else { Term::FALSE }, Hazard::Unspecified),
        }
        copies.into_iter().for_each(|copy| self.emit(Effect::End(copy)));
        value
    }

    /// Lets `calloc` do the work of `malloc`, whose block may hold anything.
    fn allocate_cleared(&mut self, id: ExprId, symbol: SymbolId, call: &mut Outgoing) {
        let is_malloc = &*self.tree[symbol].name == "malloc" && self.is_builtin(symbol);
        let calloc = is_malloc.then(|| self.module.referent(self.module.declared("calloc")?)).flatten();
        let (Some(Referent::Function(calloc)), &[size]) = (calloc, &call.values[..]) else { return };
        let declared = &self.program.functions()[calloc.index()];
        let (Some(Heap::Clears), Ok(signature)) = (declared.heap, &declared.signature) else { return };
        let fits = |own: &Shape| passes_alike(own, &call.signature.parameters[0]);
        let is_linked = !self.program.unlinked.contains(&"calloc");
        if !is_linked || !fits(&signature.parameters[0]) || !self.types.is_pointer(self.ty(id)) {
            return;
        }
        if self.program.unlinked.contains(&"malloc")
            || self.choose(id, Choice::Library, OrderKind::Library, 2, false) == 1
        {
            self.emit(Effect::Assume("`malloc` has its standard meaning".into()));
            let is_clang = self.types.model.compiler.is_some_and(|compiler| compiler.is_clang());
            let values = if is_clang { vec![self.word(1), size] } else { vec![size, self.word(1)] };
            let target = self.t.make(Op::Function(calloc.0), self.pointer_width(), &[]);
            *call = Outgoing { target, signature: signature.clone(), values };
        }
    }

    /// Whether a function is the standard library's, and known to the compiler as that.
    fn is_builtin(&self, symbol: SymbolId) -> bool {
        let linked = &self.program.linked;
        self.module.referent(symbol).is_some_and(|it| !linked.is_defined(linked.home(it)))
            && self.dialect.is_builtin(&self.tree[symbol].name)
    }

    fn as_string_function(&self, symbol: SymbolId, callee: ExprId) -> Option<StringFunction> {
        let ty = self.types.pointee(self.ty(callee))?;
        StringFunction::declared(self.types, &self.tree[symbol].name, ty).filter(|_| self.is_builtin(symbol))
    }

    fn never_returns(&self, symbol: SymbolId) -> bool {
        let declared = &self.tree[symbol];
        declared.noreturn || ["abort", "exit", "_Exit"].contains(&&*declared.name) && self.is_builtin(symbol)
    }

    pub(super) fn unreachable(&mut self) {
        self.hazard(Term::TRUE, Hazard::Unreachable);
        self.graph.leave(Exit::Return);
    }

    fn argument(&mut self, argument: ExprId) -> Term {
        let (ty, value) = (self.ty(argument), self.value(argument));
        if !self.types.is_aggregate(ty) || matches!(self.tree[argument].kind, ExprKind::Call(..)) {
            return value;
        }
        let copy = self.buffer("argument", ty);
        self.copy(copy, value, ty);
        copy
    }
}
