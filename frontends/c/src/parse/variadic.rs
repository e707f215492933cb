//! The builtins behind `stdarg.h`, where `va_list` is a pointer into one run of words.

use super::{Parsed, Parser};
use crate::library::Builtin;
use crate::tree::{ExprId, ExprKind, Span};
use crate::types::Type;

impl Parser<'_> {
    /// Whether an expression is a `va_list` that is modelled, and that can be found twice with no other effect.
    fn is_list(&self, list: ExprId) -> bool {
        let (tree, types) = (&*self.tree, &self.tree.types);
        let is_plain = |&id: &ExprId| match tree[id].kind {
            ExprKind::Load(lvalue) => !types.has_volatile(tree[lvalue].ty),
            ref kind => {
                matches!(kind, ExprKind::Local(_) | ExprKind::Symbol(_) | ExprKind::Deref(_) | ExprKind::Member(..))
            }
        };
        types.model.va_list.0 == types.pointer_size()
            && self.designates(list)
            && types.pointee(self.ty(list)).is_some_and(|pointee| pointee.is(Type::CHAR))
            && tree.evaluated(vec![list]).iter().all(is_plain)
    }

    pub(super) fn operands_as_written(&mut self) -> Parsed<Vec<ExprId>> {
        let mut operands = vec![self.assignment()?];
        while self.eat(",") {
            operands.push(self.assignment()?);
        }
        Ok(operands)
    }

    /// `va_start`, `va_copy` and `va_end`, whose operands are as they were written.
    pub(super) fn list_builtin(&mut self, name: &str, operands: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        let own = self.function.symbol.and_then(|symbol| self.tree.types.prototype(self.tree[symbol].ty));
        let is_variadic = own.is_some_and(|prototype| prototype.variadic);
        let done = match (name, operands) {
            ("va_start", &[list, ..]) if is_variadic && self.is_list(list) => {
                let (known, ty) = (self.function.body.variable_arguments, self.ty(list).unqualified());
                let first = known.unwrap_or_else(|| self.add_local("...".into(), ty, None));
                self.function.body.variable_arguments = Some(first);
                let first = self.push(ExprKind::Local(first), ty, span)?;
                self.assign(list, first, span)?
            }
            ("va_copy", &[list, other]) if self.is_list(list) && self.is_list(other) => {
                self.assign(list, other, span)?
            }
            ("va_end", &[list]) if self.is_list(list) => self.constant(0, Type::INT, span)?,
            _ => return Ok(None),
        };
        self.convert(done, Type::VOID).map(Some)
    }

    /// `va_arg`, for a type that the default promotions leave as it is.
    pub(super) fn next_argument(&mut self, list: ExprId, ty: Type, span: Span) -> Parsed<Option<ExprId>> {
        let (types, word) = (&self.tree.types, self.tree.types.pointer_size());
        let is_promoted = |&size: &u64| size == 8 || (size == word && !types.is_float(ty));
        let size = types.size(ty).filter(is_promoted).filter(|_| types.scalar(ty).is_some() && self.is_list(list));
        let Some(size) = size else { return Ok(None) };
        let (align, size_type) = (if size > word { types.model.wide_align } else { word }, types.word(false));
        let last = self.rvalue(list)?;
        let [align, size] =
            [self.constant(align.into(), size_type, span)?, self.constant(size.into(), size_type, span)?];
        let end =
            self.push(ExprKind::Builtin(Builtin::PassArgument, [last, align, size].into()), self.ty(last), span)?;
        let end = self.assign(list, end, span)?;
        self.push(ExprKind::Builtin(Builtin::PassedArgument, [end].into()), ty, span).map(Some)
    }
}
