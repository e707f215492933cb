//! The notation of rules: bracketed prefix expressions over words, their parts, conditions and arrays.
//!
//! A pattern is only ever instantiated, and the same reading of it is what `iotsv rules --prove` proves.

use super::Shape;
use crate::term::{ARRAY, Rounding, mask};
use crate::{Op, Term, Terms, Width};

/// What a variable of a rule stands for. Its name tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VariableKind {
    /// `a` to `d`.
    Word,
    /// `j`, `k` and `m`. They are bound to constants only; the rule holds for any word.
    Constant,
    /// `x` to `z`.
    Part,
    /// `p` to `r`.
    Condition,
    /// `A` and `B`.
    Array,
}

impl VariableKind {
    pub(super) fn of(name: &str) -> Option<VariableKind> {
        Some(match name {
            "a" | "b" | "c" | "d" => VariableKind::Word,
            "j" | "k" | "m" => VariableKind::Constant,
            "x" | "y" | "z" => VariableKind::Part,
            "p" | "q" | "r" => VariableKind::Condition,
            "A" | "B" => VariableKind::Array,
            _ => return None,
        })
    }

    pub(super) fn sort(self) -> Sort {
        match self {
            VariableKind::Word | VariableKind::Constant => Sort::Word,
            VariableKind::Part => Sort::Part,
            VariableKind::Condition => Sort::Condition,
            VariableKind::Array => Sort::Array,
        }
    }

    pub fn width(self, shape: Shape) -> Width {
        self.sort().width(shape)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sort {
    Word,
    Part,
    Condition,
    Array,
}

impl Sort {
    fn width(self, shape: Shape) -> Width {
        match self {
            Sort::Word => shape.width,
            Sort::Part => shape.part,
            Sort::Condition => 1,
            Sort::Array => ARRAY,
        }
    }
}

/// Takes the width of the result.
type Build = fn(&Terms, (Shape, Width), &[Term]) -> Term;

/// A name, sorts and a meaning. In the sorts, which end with the result's, `w` is a word, `p` a part, `c` a condition
/// and `A` an array. `x` is the same one of the first three throughout, and `*` of all four.
pub(super) type Operator = (&'static str, &'static str, Build);

#[derive(Clone, Debug)]
pub(super) enum Head {
    Variable(usize),
    Integer(i128),
    Float(f64),
    Apply(&'static Operator),
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub head: Head,
    pub operands: Vec<Pattern>,
    /// `None` while only numbers have been read, which take the sort that their place asks for.
    pub sort: Option<Sort>,
}

pub(super) const OPERATORS: &[Operator] = &[
    ("true", "c", |_, _, _| Term::TRUE),
    ("false", "c", |_, _, _| Term::FALSE),
    ("max", "x", |t, (_, w), _| t.constant(mask(w - 1), w)),
    ("min", "x", |t, (_, w), _| t.constant(1 << (w - 1), w)),
    ("not", "xx", |t, _, a| t.not(a[0])),
    ("and", "xxx", |t, _, a| t.and(a[0], a[1])),
    ("or", "xxx", |t, _, a| t.or(a[0], a[1])),
    ("xor", "xxx", |t, _, a| t.xor(a[0], a[1])),
    ("ite", "c***", |t, _, a| t.ite(a[0], a[1], a[2])),
    ("neg", "xx", |t, _, a| t.neg(a[0])),
    ("add", "xxx", |t, _, a| t.add(a[0], a[1])),
    ("sub", "xxx", |t, _, a| t.sub(a[0], a[1])),
    ("mul", "xxx", |t, _, a| t.mul(a[0], a[1])),
    ("high", "www", |t, (_, w), a| t.extract(t.mul(t.zext(a[0], 2 * w), t.zext(a[1], 2 * w)), w, w)),
    ("udiv", "xxx", |t, _, a| t.udiv(a[0], a[1])),
    ("urem", "xxx", |t, _, a| t.urem(a[0], a[1])),
    ("sdiv", "xxx", |t, _, a| t.sdiv(a[0], a[1])),
    ("srem", "xxx", |t, _, a| t.srem(a[0], a[1])),
    ("shl", "xxx", |t, _, a| t.shl(a[0], a[1])),
    ("lshr", "xxx", |t, _, a| t.lshr(a[0], a[1])),
    ("ashr", "xxx", |t, _, a| t.ashr(a[0], a[1])),
    ("rotr", "xxx", |t, (_, w), a| t.or(t.lshr(a[0], a[1]), t.shl(a[0], t.sub(t.constant(w.into(), w), a[1])))),
    ("ctz", "xx", |t, _, a| t.trailing_zeros(a[0])),
    // An odd number is its own inverse in three bits, and each step of Newton's doubles that.
    ("inverse", "xx", |t, (_, w), a| {
        (0..w.ilog2()).fold(a[0], |x, _| t.mul(x, t.sub(t.constant(2, w), t.mul(a[0], x))))
    }),
    ("eq", "xxc", |t, _, a| t.eq(a[0], a[1])),
    ("ult", "xxc", |t, _, a| t.ult(a[0], a[1])),
    ("ule", "xxc", |t, _, a| t.ule(a[0], a[1])),
    ("slt", "xxc", |t, _, a| t.slt(a[0], a[1])),
    ("sign", "xc", |t, _, a| t.sign(a[0])),
    ("power", "xc", |t, _, a| t.and(t.not(t.is_zero(a[0])), t.is_zero(t.and(a[0], t.offset(a[0], -1))))),
    ("bit", "cw", |t, (_, w), a| t.zext(a[0], w)),
    ("mask", "cw", |t, (_, w), a| t.sext(a[0], w)),
    ("zext", "pw", |t, (_, w), a| t.zext(a[0], w)),
    ("sext", "pw", |t, (_, w), a| t.sext(a[0], w)),
    ("low", "wp", |t, (_, w), a| t.extract(a[0], 0, w)),
    ("slice", "wp", |t, (shape, w), a| t.extract(a[0], shape.low, w)),
    ("top", "wp", |t, (_, w), a| t.extract(a[0], w, w)),
    ("join", "ppw", |t, _, a| t.concat(a[0], a[1])),
    ("fits", "wc", |t, (shape, _), a| t.eq(a[0], t.zext(t.extract(a[0], 0, shape.part), shape.width))),
    ("sfits", "wc", |t, (shape, _), a| t.eq(a[0], t.sext(t.extract(a[0], 0, shape.part), shape.width))),
    ("read", "Awp", |t, (_, w), a| t.make(Op::Select, w, a)),
    ("read-word", "Aww", |t, (_, w), a| t.make(Op::Select, w, a)),
    ("store", "AwpA", |t, _, a| t.make(Op::Store, ARRAY, a)),
    ("store-word", "AwwA", |t, _, a| t.make(Op::Store, ARRAY, a)),
    ("splat", "pA", |t, _, a| t.make(Op::Splat, ARRAY, &[t.zext(a[0], 8)])),
    ("shift", "AwA", |t, _, a| t.make(Op::Shift, ARRAY, a)),
    ("patch", "AAwwA", |t, _, a| t.make(Op::Patch, ARRAY, a)),
    ("bytes", "w", |t, (shape, w), _| t.constant((shape.part / 8).into(), w)),
    ("fneg", "xx", |t, _, a| t.fneg(a[0])),
    ("fadd", "xxx", |t, _, a| t.fadd(a[0], a[1])),
    ("fmul", "xxx", |t, _, a| t.fmul(a[0], a[1])),
    ("fdiv", "xxx", |t, _, a| t.fdiv(a[0], a[1])),
    ("ffma", "xxxx", |t, (_, w), a| t.make(Op::FFma, w, a)),
    ("fsqrt", "xx", |t, (_, w), a| t.make(Op::FSqrt, w, a)),
    ("ffloor", "xx", |t, (_, w), a| t.make(Op::FRound(Rounding::Down), w, a)),
    ("feq", "xxc", |t, _, a| t.feq(a[0], a[1])),
    ("flt", "xxc", |t, _, a| t.flt(a[0], a[1])),
    ("fquiet", "xx", |t, (_, w), a| t.ite(t.feq(a[0], a[0]), a[0], t.float(f64::NAN, w))),
    ("float", "pw", |t, (_, w), a| t.make(Op::FFromInt, w, a)),
    ("fwhole", "xw", |t, (_, w), a| t.make(Op::FToInt, w, a)),
    ("widen", "pw", |t, (_, w), a| t.fconvert(a[0], w)),
    ("shorten", "wp", |t, (_, w), a| t.fconvert(a[0], w)),
];

impl Pattern {
    pub fn build(&self, terms: &Terms, shape: Shape, bindings: &[Term]) -> Term {
        let width = self.sort.unwrap_or(Sort::Word).width(shape);
        match self.head {
            Head::Variable(position) => bindings[position],
            Head::Integer(value) => terms.constant(value as u128, width),
            Head::Float(value) => terms.float(value, width),
            Head::Apply((_, _, build)) => {
                let operands = self.operands.iter().map(|operand| operand.build(terms, shape, bindings));
                build(terms, (shape, width), &operands.collect::<smallvec::SmallVec<[Term; 4]>>())
            }
        }
    }
}
