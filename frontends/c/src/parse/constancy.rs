//! `__builtin_constant_p`, which may become true once a function is inlined.

use super::{Parsed, Parser};
use crate::tree::{Definition, ExprId, ExprKind, LocalId, Span, SymbolId, Visibility};
use crate::types::{Type, VOLATILE};

impl Parser<'_> {
    pub(super) fn constancy_test(&mut self, value: ExprId, span: Span) -> Parsed<ExprId> {
        let is_known = self.folder().value(value).is_ok_and(|value| value.base.is_none());
        if is_known || self.function.symbol.is_none() || self.in_static_initializer {
            return self.constant(is_known.into(), Type::INT, span);
        }
        self.pending.asking_constancy.extend(self.function.symbol);
        self.push(ExprKind::IsConstant(self.locals_behind(value)), Type::INT, span)
    }

    /// The locals that an expression reads, if it only computes with those and with constants.
    pub(super) fn locals_behind(&self, value: ExprId) -> Option<Box<[LocalId]>> {
        use ExprKind::*;
        let mut locals = Vec::new();
        for id in self.tree.evaluated(vec![value]) {
            match self.tree[id].kind {
                Local(local) if !self.ty(id).has(VOLATILE) => locals.push(local),
                Constant(_) | Load(_) | Convert(_) | Unary(..) | Binary(..) | Compare(..) => {}
                Not(_) | And(..) | Or(..) | Conditional(..) => {}
                _ => return None,
            }
        }
        Some(locals.into())
    }

    /// What a call goes to. If its function asks which values are constant, that is another name of the function,
    /// which knows the constant arguments of this call.
    pub(super) fn specialised(&mut self, callee: ExprId, arguments: &[ExprId], span: Span) -> Parsed<ExprId> {
        let Some(original) = self.tree.named_function(callee).filter(|&it| self.asks_constancy(it)) else {
            return Ok(callee);
        };
        let is_constant = |at: &usize| self.folder().value(arguments[*at]).is_ok_and(|value| value.base.is_none());
        let constant_parameters: Vec<usize> = (0..arguments.len()).filter(is_constant).collect();
        if constant_parameters.is_empty() {
            return Ok(callee);
        }
        let (name, ty, declared) = (self.tree[original].name.clone(), self.tree[original].ty, self.tree[original].span);
        let (promises, noreturn) = (self.tree[original].extras().promises.clone(), self.tree[original].noreturn);
        let id = self.add_symbol(format!("{name} (with constants)").into(), ty, declared, Visibility::Static);
        let symbol = self.symbol(id);
        (symbol.definition, symbol.noreturn) = (Definition::Alias(name), noreturn);
        let extras = symbol.extras_mut();
        (extras.promises, extras.constant_parameters) = (promises, constant_parameters);
        let function = self.push(ExprKind::Symbol(id), ty, span)?;
        self.rvalue(function)
    }

    fn asks_constancy(&self, function: SymbolId) -> bool {
        let symbol = &self.tree[function];
        self.pending.asking_constancy.contains(&function)
            && symbol.visibility == Visibility::Static
            && matches!(symbol.definition, Definition::Body(_))
    }
}
