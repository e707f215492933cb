//! Calls to compiler builtins.

use iotsv_iots::term::{Bits, float};

use super::{Binding, Parsed, Parser, fail};
use crate::arithmetic::Binary;
use crate::library::{self, Builtin, Entry, Pure, Slot};
use crate::tree::{ExprId, ExprKind, Span, Visibility};
use crate::types::{Kind, Prototype, Rank, Scalar, Type, VOLATILE};

impl Parser<'_> {
    pub(super) fn prototype_of(&mut self, entry: &Entry) -> Prototype {
        self.prototype_from(entry.result, &entry.parameters)
    }

    fn prototype_from(&mut self, result: Slot, parameters: &[Slot]) -> Prototype {
        let pointer = self.tree.types.pointer_to(Type::VOID);
        let ty = |slot: &Slot| if let Slot::Value(ty) = *slot { ty } else { pointer };
        Prototype { result: ty(&result), parameters: Some(parameters.iter().map(ty).collect()), variadic: false }
    }

    /// Something that is not modelled, and whose very type is not known.
    pub(super) fn unknown_value(&mut self, what: &str, operands: &[ExprId], span: Span) -> Parsed<ExprId> {
        let ty = self.tree.types.intern(Kind::Opaque("unknown", 16, 16));
        self.unsupported(what, operands, ty, span)
    }

    /// Reads the arguments of the builtin `full`, whose name was just taken.
    pub(super) fn builtin(&mut self, full: &str, start: Span) -> Parsed<ExprId> {
        let name = full.strip_prefix("__builtin_").unwrap_or(full);
        if matches!(name, "offsetof" | "types_compatible_p" | "choose_expr" | "va_arg" | "convertvector") {
            return self.argument(|parser| parser.special_form(name, start));
        }
        let mut arguments = if matches!(name, "va_start" | "va_copy" | "va_end") {
            let operands = self.argument(Self::operands_as_written)?;
            if let Some(done) = self.list_builtin(name, &operands, self.since(start))? {
                return Ok(done);
            }
            operands.into_iter().map(|operand| self.rvalue(operand)).collect::<Parsed<_>>()?
        } else {
            self.arguments()?
        };
        let span = self.since(start);
        let size_type = self.tree.types.word(false);
        let constant = |id: ExprId| self.folder().integer(id);
        match (name, &arguments[..]) {
            ("constant_p", &[value]) => return self.constancy_test(value, span),
            // These answers are always right, and promise least.
            ("object_size" | "dynamic_object_size", &[_, kind]) => {
                return self.constant(
                    if constant(kind).is_some_and(|kind| kind >= 2) { 0 } else { -1 },
                    size_type,
                    span,
                );
            }
            ("expect", &[value, hint]) if constant(hint).is_some() => {
                return self.convert(value, Type::integer(Rank::Long, true));
            }
            ("assume_aligned", &[_, _] | &[_, _, _]) => {
                arguments.extend(if arguments.len() == 2 { Some(self.constant(0, size_type, span)?) } else { None });
                let pointer = self.tree.types.pointer_to(Type::VOID);
                let arguments = self.pass(arguments, &[pointer, size_type, size_type], false, span)?;
                return self.push(ExprKind::Builtin(Builtin::AssumeAligned, arguments), pointer, span);
            }
            ("complex", &[real, imaginary]) if self.ty(real).is(self.ty(imaginary)) => {
                return self.complex([real, imaginary], span);
            }
            ("unpredictable", &[value]) => return self.convert(value, Type::integer(Rank::Long, true)),
            // Neither evaluates anything. The second only makes gcc check a constant.
            ("assume", &[_]) | ("sat_imm_check", &[_, _, _]) => {
                return self.assumption(name == "assume", arguments[0], span);
            }
            ("iotsv_target", &[pointer]) => return self.target_of(self.ty(pointer), span),
            ("iotsv_target", &[function, position]) => {
                let types = &self.tree.types;
                let prototype = types.prototype(types.pointee(self.ty(function)).unwrap_or(self.ty(function)));
                let parameter = prototype.zip(constant(position)).and_then(|(prototype, position)| {
                    prototype.parameters.as_ref()?.get(usize::try_from(position).ok()?).copied()
                });
                let Some(ty) = parameter else { return fail(span, "the function needs a prototype") };
                return self.target_of(ty, span);
            }
            ("prefetch", &[pointer, ..]) => return self.convert(pointer, Type::VOID),
            ("arm_nop", []) => {
                self.function.hidden_effects += 1;
                let zero = self.constant(0, Type::INT, span)?;
                return self.convert(zero, Type::VOID);
            }
            ("__memcpy_chk" | "__memmove_chk" | "__memset_chk", &[_, _, _, room]) => {
                let unlimited = (1 << self.tree.types.model.pointer_width) - 1;
                if let Some(entry) = library::standard(&self.tree.types, &name[2..name.len() - 4])
                    && constant(room) == Some(unlimited)
                {
                    arguments.pop();
                    return self.prototyped_builtin(&entry, arguments, span);
                }
            }
            _ => {}
        }
        if let Some(expr) = self.special_float(name, &arguments, span)? {
            return Ok(expr);
        }
        if let Some(entry) = library::prefixed(&self.tree.types, name) {
            return self.prototyped_builtin(&entry, arguments, span);
        }
        if let Some((op, ty)) = library::overflow(name) {
            return self.overflow_builtin(op, ty, arguments, span);
        }
        if let Some((function, count)) = library::classification(name) {
            return self.classify(function, count, arguments, span);
        }
        if let Some(expr) = self.complex_function(name, &arguments, span)? {
            return Ok(expr);
        }
        if let Some(expr) = self.atomic_builtin(full, &arguments, span)? {
            return Ok(expr);
        }
        if let Some(expr) = self.intrinsic(name, &arguments, span)? {
            return Ok(expr);
        }
        let declared = self.lexed.words.iter().position(|word| *word.name == *name);
        match declared.and_then(|word| self.names.get(word as u32)) {
            Some(Binding::Symbol(symbol)) if name != full && name != "alloca" && *self.function.name != *name => {
                self.mention_symbol(symbol);
                let callee = self.push(ExprKind::Symbol(symbol), self.tree[symbol].ty, start)?;
                self.call(callee, arguments, span)
            }
            _ => match library::undeclared(&self.tree.types, name).filter(|_| *self.function.name != *name) {
                Some((result, parameters, variadic)) => {
                    let prototype = Prototype { variadic, ..self.prototype_from(result, &parameters) };
                    let ty = self.tree.types.intern(Kind::Function(prototype.into()));
                    let symbol = self.add_symbol(name.into(), ty, start, Visibility::External);
                    self.symbol(symbol).noreturn = matches!(name, "abort" | "exit" | "_Exit");
                    let callee = self.push(ExprKind::Symbol(symbol), ty, start)?;
                    self.call(callee, arguments, span)
                }
                None => self.unknown_value(&format!("the builtin `{full}`"), &arguments, span),
            },
        }
    }

    /// A null pointer to what `ty` points to, or else to `ty`, without `const`. With it, the code that `iotsv prove`
    /// adds can declare an object for a parameter, whose type C has no way to name.
    fn target_of(&mut self, ty: Type, span: Span) -> Parsed<ExprId> {
        let types = &mut self.tree.types;
        let (mut target, mut lengths) = (types.pointee(ty).unwrap_or(ty), Vec::new());
        while let Some((element, length)) = types.array(target) {
            lengths.push(length);
            target = element;
        }
        let element = types.qualified(target.unqualified(), if target.has(VOLATILE) { VOLATILE } else { 0 });
        let target = lengths.into_iter().rfold(element, |element, length| types.intern(Kind::Array(element, length)));
        let pointer = types.pointer_to(target);
        self.constant(0, pointer, span)
    }

    /// clang's `__builtin_assume`, if `is_promise`. A condition that does more than compute with locals is left out.
    fn assumption(&mut self, is_promise: bool, condition: ExprId, span: Span) -> Parsed<ExprId> {
        let zero = self.constant(0, Type::INT, span)?;
        let nothing = self.convert(zero, Type::VOID)?;
        if !is_promise || self.locals_behind(condition).is_none() {
            return Ok(nothing);
        }
        let broken = self.push(ExprKind::Builtin(Builtin::Unreachable, [].into()), Type::VOID, span)?;
        self.choose(condition, Some(nothing), broken, span)
    }

    /// The builtins whose operands are not all values.
    fn special_form(&mut self, name: &str, span: Span) -> Parsed<ExprId> {
        match name {
            "offsetof" => self.offset_of(span),
            "types_compatible_p" => {
                let a = self.type_name()?;
                self.expect(",")?;
                let b = self.type_name()?;
                let same = self.tree.types.compatible(a.unqualified(), b.unqualified());
                self.constant(same.into(), Type::INT, span)
            }
            "choose_expr" => {
                let (condition, _) = self.integer_constant()?;
                self.expect(",")?;
                let then = self.assignment()?;
                self.expect(",")?;
                let otherwise = self.assignment()?;
                Ok(if condition != 0 { then } else { otherwise })
            }
            _ => {
                let operand = self.assignment()?;
                self.expect(",")?;
                let ty = self.type_name()?;
                if name == "va_arg"
                    && let Some(value) = self.next_argument(operand, ty.unqualified(), span)?
                {
                    return Ok(value);
                }
                self.unsupported(&format!("`{name}`"), &[operand], ty.unqualified(), span)
            }
        }
    }

    fn offset_of(&mut self, span: Span) -> Parsed<ExprId> {
        let size_type = self.tree.types.word(false);
        let mut ty = self.type_name()?;
        self.expect(",")?;
        let mut total = self.constant(0, size_type, span)?;
        let mut at_name = true;
        loop {
            let distance = if at_name {
                let (name, mut offset) = (self.identifier()?, 0);
                for position in self.member_path(ty, name)? {
                    let Some(field) = self.tree.types.record(ty).map(|record| &record.fields[position]) else { break };
                    (ty, offset) = (field.ty, offset + field.offset);
                }
                self.constant(offset.into(), size_type, span)?
            } else {
                let Some((element, _)) = self.tree.types.array(ty) else {
                    return fail(span, "this member is no array");
                };
                let index = self.expression()?;
                let index = self.integer_operand(index)?;
                self.expect("]")?;
                ty = element;
                let stride = self.constant(self.tree.types.size(element).unwrap_or(0).into(), size_type, span)?;
                let index = self.convert(index, size_type)?;
                self.push(ExprKind::Binary(Binary::Multiply, index, stride), size_type, span)?
            };
            total = self.push(ExprKind::Binary(Binary::Add, total, distance), size_type, span)?;
            at_name = self.eat(".");
            if !at_name && !self.eat("[") {
                return Ok(total);
            }
        }
    }

    /// An infinity or a NaN.
    fn special_float(&mut self, name: &str, arguments: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        let stems = ["huge_val", "inf", "nan"];
        let Some((stem, suffix)) = stems.into_iter().find_map(|stem| Some((stem, name.strip_prefix(stem)?))) else {
            return Ok(None);
        };
        let (ty, width) = match suffix {
            "f" => (Type::FLOAT, 32),
            "" => (Type::DOUBLE, 64),
            "l" if self.long_double_width() == 64 => (Type::LONG_DOUBLE, 64),
            _ => return Ok(None),
        };
        let bits = match (stem, arguments) {
            ("nan", &[payload]) => match self.tree[payload].kind {
                ExprKind::Address(text) if self.tree.types.size(self.ty(text)) == Some(1) => float::nan(width),
                _ => return Ok(None),
            },
            ("huge_val" | "inf", []) => float::infinity(width),
            _ => return Ok(None),
        };
        self.push(ExprKind::Constant(Bits::new(bits)), ty, span).map(Some)
    }

    fn prototyped_builtin(&mut self, entry: &Entry, arguments: Vec<ExprId>, span: Span) -> Parsed<ExprId> {
        let Prototype { result, parameters, .. } = self.prototype_of(entry);
        let arguments = self.pass(arguments, &parameters.unwrap_or_default(), false, span)?;
        self.push(ExprKind::Builtin(entry.builtin, arguments), result, span)
    }

    fn overflow_builtin(&mut self, op: Binary, ty: Option<Type>, arguments: Vec<ExprId>, span: Span) -> Parsed<ExprId> {
        let parameters: Vec<Type> = match ty {
            Some(ty) => vec![ty, ty, self.tree.types.pointer_to(ty)],
            None => (0..3).map(|position| arguments.get(position).map_or(Type::INT, |&id| self.ty(id))).collect(),
        };
        let arguments = self.pass(arguments, &parameters, false, span)?;
        let types = &self.tree.types;
        let narrow = |ty: Type| matches!(types.scalar(ty), Some(Scalar::Bool | Scalar::Integer { width: ..=64, .. }));
        let result = types.pointee(parameters[2]).filter(|ty| !ty.is(Type::BOOL) && ty.qualifiers == 0);
        if !(narrow(parameters[0]) && narrow(parameters[1]) && result.is_some_and(narrow)) {
            return self.unsupported("an overflow builtin on these types", &arguments, Type::BOOL, span);
        }
        self.push(ExprKind::Builtin(Builtin::Overflows(op), arguments), Type::BOOL, span)
    }

    fn classify(&mut self, function: Pure, count: usize, arguments: Vec<ExprId>, span: Span) -> Parsed<ExprId> {
        let ty = match arguments[..] {
            [a, b] => self.common_type(a, b)?,
            [.., last] => self.ty(last),
            [] => Type::DOUBLE,
        };
        let ty = if self.tree.types.is_integer(ty) || self.tree.types.is_pointer(ty) { Type::DOUBLE } else { ty };
        if !self.tree.types.is_float(ty) {
            return self.unsupported("classifying a value of this type", &arguments, Type::INT, span);
        }
        let mut parameters = vec![if count > 2 { Type::INT } else { ty }; count - 1];
        parameters.push(ty);
        let arguments = self.pass(arguments, &parameters, false, span)?;
        self.push(ExprKind::Builtin(Builtin::Pure(function), arguments), Type::INT, span)
    }
}
