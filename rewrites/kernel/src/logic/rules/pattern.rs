//! The notation of rules: bracketed prefix expressions over words of one width, and conditions.
//!
//! Soundness: a pattern is only ever instantiated, and the same reading of it is what `iotsv rules --prove` proves.

use iotsv_iots::term::mask;
use iotsv_iots::{Op, Term, Terms, Width};

/// What a variable of a rule stands for. Its name tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VariableKind {
    /// `a` to `d`.
    Word,
    /// `k` and `m`. The search binds them to constants only; the rule holds for any word.
    Constant,
    /// `p` to `r`.
    Condition,
}

impl VariableKind {
    fn of(name: &str) -> Option<VariableKind> {
        match name {
            "a" | "b" | "c" | "d" => Some(VariableKind::Word),
            "k" | "m" => Some(VariableKind::Constant),
            "p" | "q" | "r" => Some(VariableKind::Condition),
            _ => None,
        }
    }

    /// The variable's width in an instance on words of `width` bits.
    pub fn width(self, width: Width) -> Width {
        if self == VariableKind::Condition { 1 } else { width }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sort {
    Word,
    Condition,
}

type Build = fn(&Terms, Width, &[Term]) -> Term;

#[derive(Clone, Debug)]
pub(super) enum Pattern {
    Variable(usize),
    Number(i128),
    Apply(Build, Vec<Pattern>),
}

/// Each operator's name, sorts and meaning. In the sorts, which end with the result's, `w` is a
/// word, `c` a condition, and `x` the same one of the two throughout.
const OPERATORS: &[(&str, &str, Build)] = &[
    ("not", "xx", |t, _, a| t.not(a[0])),
    ("and", "xxx", |t, _, a| t.and(a[0], a[1])),
    ("or", "xxx", |t, _, a| t.or(a[0], a[1])),
    ("xor", "xxx", |t, _, a| t.xor(a[0], a[1])),
    ("ite", "cxxx", |t, _, a| t.ite(a[0], a[1], a[2])),
    ("neg", "ww", |t, _, a| t.neg(a[0])),
    ("add", "www", |t, _, a| t.add(a[0], a[1])),
    ("sub", "www", |t, _, a| t.sub(a[0], a[1])),
    ("mul", "www", |t, _, a| t.mul(a[0], a[1])),
    ("high", "www", |t, w, a| t.extract(t.mul(t.zext(a[0], 2 * w), t.zext(a[1], 2 * w)), w, w)),
    ("udiv", "www", |t, w, a| t.make(Op::UDiv, w, a)),
    ("urem", "www", |t, w, a| t.make(Op::URem, w, a)),
    ("sdiv", "www", |t, w, a| t.make(Op::SDiv, w, a)),
    ("srem", "www", |t, w, a| t.make(Op::SRem, w, a)),
    ("shl", "www", |t, w, a| t.make(Op::Shl, w, a)),
    ("lshr", "www", |t, w, a| t.make(Op::LShr, w, a)),
    ("ashr", "www", |t, w, a| t.make(Op::AShr, w, a)),
    ("rotr", "www", |t, w, a| t.or(t.lshr(a[0], a[1]), t.shl(a[0], t.sub(t.constant(w.into(), w), a[1])))),
    ("eq", "wwc", |t, _, a| t.eq(a[0], a[1])),
    ("ult", "wwc", |t, _, a| t.ult(a[0], a[1])),
    ("ule", "wwc", |t, _, a| t.ule(a[0], a[1])),
    ("slt", "wwc", |t, _, a| t.slt(a[0], a[1])),
    ("sign", "wc", |t, _, a| t.sign(a[0])),
    ("bit", "cw", |t, w, a| t.zext(a[0], w)),
    ("mask", "cw", |t, w, a| t.sext(a[0], w)),
    ("max", "w", |t, w, _| t.constant(mask(w - 1), w)),
    ("ctz", "ww", |t, _, a| t.trailing_zeros(a[0])),
    // An odd number is its own inverse in three bits, and each step of Newton's doubles that.
    ("inverse", "ww", |t, w, a| (0..w.ilog2()).fold(a[0], |x, _| t.mul(x, t.sub(t.constant(2, w), t.mul(a[0], x))))),
];

impl Pattern {
    pub fn build(&self, terms: &Terms, width: Width, bindings: &[Term]) -> Term {
        match self {
            Pattern::Variable(position) => bindings[*position],
            Pattern::Number(value) => terms.constant(*value as u128, width),
            Pattern::Apply(build, operands) => {
                let operands: Vec<Term> =
                    operands.iter().map(|operand| operand.build(terms, width, bindings)).collect();
                build(terms, width, &operands)
            }
        }
    }
}

/// Reads the patterns of one rule.
pub(super) struct Parser<'a> {
    pub words: std::iter::Peekable<std::str::SplitWhitespace<'a>>,
    pub variables: Vec<(&'a str, VariableKind)>,
}

impl Parser<'_> {
    pub fn pattern(&mut self) -> Result<(Pattern, Sort), String> {
        let word = self.words.next().ok_or("an expression is missing")?;
        if let Ok(value) = word.parse() {
            return Ok((Pattern::Number(value), Sort::Word));
        }
        if let Some(kind) = VariableKind::of(word) {
            if !self.variables.contains(&(word, kind)) {
                self.variables.push((word, kind));
            }
            let position = self.variables.iter().take_while(|variable| variable.0 != word).count();
            let sort = if kind == VariableKind::Condition { Sort::Condition } else { Sort::Word };
            return Ok((Pattern::Variable(position), sort));
        }
        let name = if word == "(" { self.words.next().unwrap_or_default() } else { word };
        let &(_, sorts, build) =
            OPERATORS.iter().find(|operator| operator.0 == name).ok_or_else(|| format!("`{name}` means nothing"))?;
        if word != "(" && sorts.len() > 1 {
            return Err(format!("`{name}` needs brackets"));
        }
        let (mut operands, mut either) = (Vec::new(), None);
        let mut sort_of = |letter, found| match letter {
            b'w' => Sort::Word,
            b'c' => Sort::Condition,
            _ => *either.get_or_insert(found),
        };
        let (&result, wanted) = sorts.as_bytes().split_last().expect("an operator has a result");
        for &letter in wanted {
            let (operand, sort) = self.pattern()?;
            if sort != sort_of(letter, sort) {
                return Err(format!("an operand of `{name}` has the wrong sort"));
            }
            operands.push(operand);
        }
        if word == "(" && self.words.next() != Some(")") {
            return Err(format!("`{name}` takes {} operands", wanted.len()));
        }
        Ok((Pattern::Apply(build, operands), sort_of(result, Sort::Word)))
    }
}
