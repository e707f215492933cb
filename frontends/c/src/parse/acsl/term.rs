//! The operators of terms and predicates, with ACSL's precedence.

use iotsv_iots::contract::{Operator, Spec};

use super::typed::{Form, Term, Ty, choice, constant, joined, number, plus};
use super::{MAX_DEPTH, Read, unsupported, wrong};
use crate::parse::Parser;
use crate::types::{Length, Type};

/// The infix operators, weakest first.
const LEVELS: [&[&str]; 14] = [
    &["<==>"],
    &["==>"],
    &["||"],
    &["^^"],
    &["&&"],
    &["<-->"],
    &["-->"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!=", "<", "<=", ">", ">=", "\\in"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];
const COMPARISONS: usize = 10;

fn complement(spec: Spec) -> Spec {
    Spec::binary(Operator::Subtract, number(-1), spec)
}

impl Parser<'_> {
    pub(super) fn predicate(&mut self) -> Read<Spec> {
        let term = self.logic_term()?;
        self.truth_of(term)
    }

    pub(super) fn integer_term(&mut self) -> Read<Spec> {
        let term = self.logic_term()?;
        self.integer_of(term)
    }

    /// Every cycle of the grammar, and every chain of operators, passes through here.
    pub(super) fn counted<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        self.acsl.operators += 1;
        if self.acsl.operators > MAX_DEPTH {
            return wrong(self.span(), format!("this clause has more than the limit of {MAX_DEPTH} operators"));
        }
        crate::deep(|| read(self))
    }

    pub(super) fn logic_term(&mut self) -> Read<Term> {
        let condition = self.infix_term(0)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let (span, condition) = (condition.span, self.truth_of(condition)?);
        let then = self.counted(Self::logic_term)?;
        self.want(":")?;
        let otherwise = self.counted(Self::logic_term)?;
        let (then, otherwise) = (self.decayed_term(then), self.decayed_term(otherwise));
        let ty = match (then.ty, otherwise.ty) {
            (Ty::Truth, other) | (other, Ty::Truth) if self.is_number(other) => Ty::Truth,
            (Ty::C(a), Ty::C(b)) if a.is(b) => then.ty,
            (a, b) if self.is_number(a) && self.is_number(b) => Ty::Integer,
            (a, b) => {
                if self.is_number(a) || self.pointee_of(a).is_some_and(|it| it.is(Type::VOID)) {
                    b
                } else {
                    a
                }
            }
        };
        let spec = choice(condition, self.converted_to(then, ty)?, self.converted_to(otherwise, ty)?);
        Ok(self.valued(spec, ty, span))
    }

    fn level(&self) -> Option<usize> {
        let word = self.word(0);
        LEVELS.iter().position(|level| level.contains(&word.as_str()))
    }

    fn infix_term(&mut self, weakest: usize) -> Read<Term> {
        let mut left = self.prefix_term()?;
        while let Some(level) = self.level().filter(|&level| level >= weakest) {
            if level == COMPARISONS {
                left = self.comparisons(left)?;
                continue;
            }
            let word = self.word(0);
            self.take();
            let right = self.counted(|parser| {
                parser.infix_term(level + usize::from(!word.ends_with("=>") && word != "-->" || word == "<==>"))
            })?;
            left = self.combined(&word, left, right)?;
        }
        Ok(left)
    }

    fn combined(&mut self, word: &str, left: Term, right: Term) -> Read<Term> {
        use Operator::*;
        let span = left.span;
        let logical = [("<==>", Iff), ("==>", Implies), ("||", Or), ("&&", And), ("^^", Iff)];
        if let Some(&(_, operator)) = logical.iter().find(|known| known.0 == word) {
            let spec = Spec::binary(operator, self.truth_of(left)?, self.truth_of(right)?);
            return Ok(Term::new(Form::Value(if word == "^^" { spec.negated() } else { spec }), Ty::Truth, span));
        }
        let (left, right) = (self.decayed_term(left), self.decayed_term(right));
        match (word, self.pointee_of(left.ty), self.pointee_of(right.ty)) {
            ("+", Some(_), None) => return self.advanced_term(left, right),
            ("+", None, Some(_)) => return self.advanced_term(right, left),
            ("-", Some(_), None) => {
                let back = Spec::binary(Subtract, Spec::Number(0), self.integer_of(right)?);
                return self.advanced_term(left, Term::new(Form::Value(back), Ty::Integer, span));
            }
            ("-", Some(pointee), Some(_)) => {
                let bytes = Spec::binary(Subtract, self.value_of(left)?, self.value_of(right)?);
                let stride = Spec::Number(self.stride_of(pointee)?.into());
                return Ok(Term::new(Form::Value(Spec::binary(Divide, bytes, stride)), Ty::Integer, span));
            }
            _ => {}
        }
        let (a, b) = (self.integer_of(left)?, self.integer_of(right)?);
        let spec = match word {
            "+" => Spec::binary(Add, a, b),
            "-" => Spec::binary(Subtract, a, b),
            "*" => Spec::binary(Multiply, a, b),
            "/" => Spec::binary(Divide, a, b),
            "%" => Spec::binary(Remainder, a, b),
            "<<" => Spec::binary(ShiftLeft, a, b),
            ">>" => Spec::binary(ShiftRight, a, b),
            "&" => Spec::binary(BitAnd, a, b),
            "|" => Spec::binary(BitOr, a, b),
            "^" => Spec::binary(BitXor, a, b),
            "-->" => Spec::binary(BitOr, complement(a), b),
            _ => complement(Spec::binary(BitXor, a, b)),
        };
        Ok(Term::new(Form::Value(spec), Ty::Integer, span))
    }

    fn stride_of(&self, pointee: Type) -> Read<u64> {
        self.tree
            .types
            .stride(pointee)
            .filter(|&stride| stride > 0)
            .map_or_else(|| unsupported("a pointer to a type without a size"), Ok)
    }

    /// A pointer or a set of them, so many elements further on.
    pub(super) fn advanced_term(&mut self, mut pointer: Term, by: Term) -> Read<Term> {
        let Some(pointee) = self.pointee_of(pointer.ty).filter(|_| pointer.run == 1) else {
            return if pointer.run == 1 {
                wrong(pointer.span, "expected a pointer or an array")
            } else {
                unsupported("this set of locations")
            };
        };
        let (stride, mut spread, mut run) = (self.stride_of(pointee)?, pointer.spread.take(), 1);
        let (ty, span, through) = (pointer.ty, pointer.span, pointer.through.take());
        if spread.is_some() && !matches!(pointer.form, Form::Value(_)) {
            return unsupported("a set of pointers that are read from memory");
        }
        let first = match by.form {
            Form::Range(first, count) if spread.is_none() => {
                spread = Some((count, stride));
                first
            }
            Form::Range(first, count) => {
                let count = constant(&count).and_then(|count| u64::try_from(count).ok()).filter(|&count| count > 0);
                run = count.map_or_else(|| unsupported("two ranges, of which the inner is not constant"), Ok)?;
                first
            }
            _ => self.integer_of(by)?,
        };
        Ok(Term { form: Form::Value(plus(self.value_of(pointer)?, first, stride)), ty, span, spread, run, through })
    }

    pub(super) fn dereferenced(&mut self, pointer: Term) -> Read<Term> {
        let mut pointer = self.decayed_term(pointer);
        let Some(pointee) = self.pointee_of(pointer.ty) else { return wrong(pointer.span, "expected a pointer") };
        if pointer.spread.is_some() && !matches!(pointer.form, Form::Value(_)) {
            return unsupported("a set of pointers that are read from memory");
        }
        let (spread, run, span, through) = (pointer.spread.take(), pointer.run, pointer.span, pointer.through.take());
        Ok(Term { form: Form::Place(self.value_of(pointer)?, None), ty: Ty::C(pointee), span, spread, run, through })
    }

    fn comparisons(&mut self, mut left: Term) -> Read<Term> {
        let (span, mut links, mut words) = (left.span, Vec::new(), Vec::new());
        while self.level() == Some(COMPARISONS) {
            words.push(self.word(0));
            self.take();
            if words.last().is_some_and(|word| word == "\\in") {
                links.push(self.membership(left.clone())?);
                continue;
            }
            let right = self.counted(|parser| parser.infix_term(COMPARISONS + 1))?;
            links.push(self.compared(&words[words.len() - 1], left, right.clone())?);
            left = right;
        }
        let has = |start: char| words.iter().any(|word| word.starts_with(start));
        if words.len() > 1 && (has('!') || has('\\') || has('<') && has('>')) {
            return wrong(span, "the comparisons of a chain must all go one way");
        }
        Ok(Term::new(Form::Value(joined(Operator::And, links)), Ty::Truth, span))
    }

    fn membership(&mut self, element: Term) -> Read<Spec> {
        let element = self.scalar_of(element)?.0;
        if self.eat("{") {
            let members = self.comma_list(|parser| parser.counted(Self::integer_term))?;
            if !self.eat("}") {
                return unsupported("a set that is not a plain list");
            }
            return Ok(joined(
                Operator::Or,
                members.into_iter().map(|it| Spec::binary(Operator::Equal, element.clone(), it)).collect(),
            ));
        }
        let Form::Range(first, count) = self.counted(Self::prefix_term)?.form else {
            return unsupported("membership in this set");
        };
        let below = Spec::binary(Operator::Less, element.clone(), Spec::binary(Operator::Add, first.clone(), count));
        Ok(Spec::binary(Operator::And, Spec::binary(Operator::AtMost, first, element), below))
    }

    fn compared(&mut self, word: &str, left: Term, right: Term) -> Read<Spec> {
        let aggregates = [left.ty, right.ty].map(|ty| self.c_type(ty, |types, ty| types.is_aggregate(ty)));
        let equal = match aggregates {
            _ if word != "==" && word != "!=" => {
                let (a, b) = (self.scalar_of(left)?.0, self.scalar_of(right)?.0);
                let operator = if word.len() == 1 { Operator::Less } else { Operator::AtMost };
                return Ok(if word.starts_with('<') {
                    Spec::binary(operator, a, b)
                } else {
                    Spec::binary(operator, b, a)
                });
            }
            [Some(a), Some(b)]
                if self.tree.types.size(a) == self.tree.types.size(b)
                    && self.tree.types.innermost(a).is(self.tree.types.innermost(b)) =>
            {
                self.same_members(&[self.value_of(left)?, self.value_of(right)?], a)?
            }
            _ if left.ty == Ty::Truth || right.ty == Ty::Truth => {
                Spec::binary(Operator::Iff, self.truth_of(left)?, self.truth_of(right)?)
            }
            _ => Spec::binary(Operator::Equal, self.scalar_of(left)?.0, self.scalar_of(right)?.0),
        };
        Ok(if word == "==" { equal } else { equal.negated() })
    }

    pub(super) fn prefix_term(&mut self) -> Read<Term> {
        let (word, span) = (self.peek(), self.span());
        if word == "(" && self.at_logic_type(1) {
            self.take();
            let ty = self.logic_type()?;
            self.want(")")?;
            let operand = self.counted(Self::prefix_term)?;
            let spec = self.converted_to(operand, ty)?;
            return Ok(self.valued(spec, ty, span));
        } else if !["!", "-", "+", "~", "*", "&"].contains(&word) {
            return self.postfix_term();
        }
        self.take();
        let operand = self.counted(Self::prefix_term)?;
        let (spec, ty) = match word {
            "!" => (self.truth_of(operand)?.negated(), Ty::Truth),
            "-" => (Spec::binary(Operator::Subtract, Spec::Number(0), self.integer_of(operand)?), Ty::Integer),
            "+" => (self.integer_of(operand)?, Ty::Integer),
            "~" => (complement(self.integer_of(operand)?), Ty::Integer),
            "*" => return self.dereferenced(operand),
            _ => return self.address_term(operand),
        };
        Ok(Term::new(Form::Value(spec), ty, span))
    }

    fn address_term(&mut self, operand: Term) -> Read<Term> {
        let (address, ty) = match (&operand.form, operand.ty) {
            (Form::Place(address, None), Ty::C(ty)) => (address.clone(), ty),
            (&Form::Local(local), Ty::C(ty)) => {
                self.function.body.locals[local as usize].addressed = true;
                (Spec::LocalAddress(local), ty)
            }
            (Form::Value(Spec::Parameter(_)) | Form::Part(..), _) => {
                return unsupported("the address of a parameter, in a contract");
            }
            _ => return wrong(operand.span, "this has no address"),
        };
        Ok(Term { form: Form::Value(address), ty: Ty::C(self.tree.types.pointer_to(ty)), ..operand })
    }

    fn postfix_term(&mut self) -> Read<Term> {
        let mut term = self.primary_term()?;
        loop {
            term = if self.eat("[") {
                let length =
                    self.c_type(term.ty, |_, _| true).and_then(|ty| self.tree.types.array(ty)).map(|array| array.1);
                let index = self.counted(|parser| parser.range_or_term(length))?;
                self.want("]")?;
                self.element_term(term, index)?
            } else if self.eat(".") {
                self.counted(|parser| parser.member_term(term))?
            } else if self.eat("->") {
                let mut record = self.dereferenced(term)?;
                if let (Form::Place(address, _), Ty::C(ty), None) = (&record.form, record.ty, &record.spread) {
                    record.through = Some((address.clone(), self.tree.types.align(ty)));
                }
                self.counted(|parser| parser.member_term(record))?
            } else {
                return Ok(term);
            };
        }
    }

    /// `length` is that of the array that it selects from.
    pub(super) fn range_or_term(&mut self, length: Option<Length>) -> Read<Term> {
        let span = self.span();
        let first = match self.word(0) == ".." {
            true if length.is_some() => Spec::Number(0),
            true => return unsupported("a range without a start"),
            false => match self.logic_term()? {
                term if self.word(0) == ".." => self.integer_of(term)?,
                term => return Ok(term),
            },
        };
        self.take();
        let end = match (self.peek(), length) {
            ("]", Some(Length::Known(length))) => Spec::Number(length.into()),
            ("]" | ")", _) => return unsupported("a range without an end"),
            _ => Spec::binary(Operator::Add, self.integer_term()?, Spec::Number(1)),
        };
        Ok(Term::new(Form::Range(first.clone(), Spec::binary(Operator::Subtract, end, first)), Ty::Integer, span))
    }

    fn element_term(&mut self, base: Term, index: Term) -> Read<Term> {
        if let (Form::Part(record, offset, _), Ty::C(ty)) = (&base.form, base.ty)
            && let Some((element, _)) = self.tree.types.array(ty)
        {
            let offset = plus(offset.clone(), self.integer_of(index)?, self.stride_of(element)?);
            return Ok(Term::new(Form::Part(record.clone(), offset, None), Ty::C(element), base.span));
        }
        let base = self.decayed_term(base);
        let pointer = self.advanced_term(base, index)?;
        self.dereferenced(pointer)
    }

    fn member_term(&mut self, mut term: Term) -> Read<Term> {
        let Ty::C(mut ty) = term.ty else { return wrong(term.span, "expected a struct or a union") };
        let (name, mut offset, mut bits) = (self.token(0), 0, None);
        self.logic_name()?;
        for position in self.member_path(ty, name)? {
            let Some(field) = self.tree.types.record(ty).map(|record| record.fields[position].clone()) else { break };
            (ty, offset, bits) =
                (self.tree.types.qualified(field.ty, ty.qualifiers), offset + field.offset, field.bits);
        }
        let further = |base: Spec| plus(base, Spec::Number(offset.into()), 1);
        term.form = match term.form {
            _ if term.run > 1 => return unsupported("a member of a set with two ranges"),
            Form::Place(address, _) => Form::Place(further(address), bits),
            Form::Part(record, start, _) => Form::Part(record, further(start), bits),
            _ => return wrong(term.span, "expected a struct or a union"),
        };
        Ok(Term { ty: Ty::C(ty), ..term })
    }
}
