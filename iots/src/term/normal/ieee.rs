//! Identities that IEEE 754 makes exact when rounding to nearest.
//!
//! An operator does not tell one NaN operand from another, and gives one NaN. So signs move freely
//! among operands, but a sign that moves to the result must leave a NaN alone: see [`Terms::quiet`].

use super::step::{Found, Step};
use crate::term::{Node, Op, Term, Terms, Width, evaluate, float, mask};

/// The significant bits of a float.
fn precision(width: Width) -> u32 {
    float::layout(width).0 + 1
}

impl Terms {
    /// `term`, perhaps negated, as an operator would give it: with every NaN as the one NaN.
    fn quiet(&self, term: Term, negate: bool) -> Term {
        let width = self.width(term);
        let computed = matches!(self.op(term), Op::FAdd | Op::FMul | Op::FDiv | Op::FFma | Op::FSqrt | Op::FConvert);
        if computed && !negate {
            return term;
        }
        self.ite(self.feq(term, term), self.negate_if(negate, term), self.constant(float::nan(width), width))
    }

    fn negate_if(&self, negate: bool, term: Term) -> Term {
        if negate { self.fneg(term) } else { term }
    }

    /// The number of a choice that only picks the bits of a NaN.
    fn unquiet(&self, term: Term) -> Option<Term> {
        let ([test, number, nan, _], width) = (self.operands(term, Op::Ite)?, self.width(term));
        let [tested, again, ..] = self.operands(test, Op::FEq)?;
        let is_nan = self.value(nan)? & mask(width - 1) == float::nan(width);
        (is_nan && tested == again && self.width(tested) == width && (number == tested || number == self.fneg(tested)))
            .then_some(number)
    }

    /// An operand as a term and a sign, up to the choice of NaN.
    fn unsigned(&self, term: Term) -> (Term, bool) {
        let term = self.unquiet(term).unwrap_or(term);
        let negative = matches!(self.op(term), Op::Const(_) | Op::Concat | Op::Mul) && {
            let sign = self.sign(term);
            sign == Term::TRUE || self.op(sign) == Op::Not
        };
        let magnitude = self.negate_if(negative, term);
        let Some(number) = self.unquiet(magnitude).filter(|&number| number < term) else {
            return (magnitude, negative);
        };
        let (magnitude, again) = self.unsigned(number);
        (magnitude, negative != again)
    }

    /// An operand in its plainest form, up to the choice of NaN.
    fn plain(&self, term: Term) -> Term {
        let (magnitude, negative) = self.unsigned(term);
        self.negate_if(negative, magnitude)
    }

    /// The float of `width` bits that is exactly the wider operand `term`, if one is visible.
    fn exactly(&self, term: Term, width: Width) -> Option<Term> {
        let (magnitude, negative) = self.unsigned(term);
        let node = self.node(magnitude);
        let narrow = match node.op {
            Op::FConvert if self.width(node.arg(0)) <= width => self.fconvert(node.arg(0), width),
            Op::FFromInt if self.signed_bits(node.arg(0)) <= precision(width) + 1 => {
                self.make(Op::FFromInt, width, node.args())
            }
            Op::Const(_) => Some(self.fconvert(magnitude, width))
                .filter(|&narrow| self.fconvert(narrow, node.width) == magnitude)?,
            _ => return None,
        };
        Some(self.negate_if(negative, narrow))
    }

    fn float_node(&self, op: Op, width: Width, mut args: [Term; 2]) -> Term {
        if op.commutes() {
            args.sort_unstable_by_key(|&arg| (self.is_constant(arg), arg));
        }
        self.intern(Node::new(op, width, &args))
    }

    /// A choice between two whole numbers as one between floats.
    pub(super) fn convert_arms(&self, number: Term, width: Width) -> Option<Term> {
        let choice = self.operands(number, Op::SExt).map_or(number, |[narrow, ..]| narrow);
        let [condition, then, otherwise, _] = self.operands(choice, Op::Ite)?;
        let arm = |arm| self.make(Op::FFromInt, width, &[arm]);
        (self.is_constant(then) && self.is_constant(otherwise)).then(|| self.ite(condition, arm(then), arm(otherwise)))
    }

    /// A product with one or minus one, as a choice of sign.
    fn choose_sign(&self, factor: Term, signs: Term) -> Option<Term> {
        let ([condition, then, otherwise, _], width) = (self.operands(signs, Op::Ite)?, self.width(signs));
        let is_unit = |arm| self.value(arm).is_some_and(|bits| bits & mask(width - 1) == float::from_f64(1.0, width));
        (is_unit(then) && is_unit(otherwise))
            .then(|| self.ite(condition, self.fmul(factor, then), self.fmul(factor, otherwise)))
    }

    pub(super) fn simplify_float(&self, node: Node) -> Found {
        let (op, width) = (node.op, self.width(node.arg(0)));
        if op == Op::FMul
            && let Some(signed) = [0, 1].into_iter().find_map(|at| self.choose_sign(node.arg(at), node.arg(1 - at)))
        {
            return Step::ChooseSign.gives(signed);
        }
        let ((a, minus_a), (b, minus_b)) = (self.unsigned(node.arg(0)), self.unsigned(node.arg(1)));
        let signed = || [self.negate_if(minus_a, a), self.negate_if(minus_b, b)];
        let is = |term, value| self.value(term) == Some(float::from_f64(value, width));
        // An extended float has several encodings, so no operator leaves it just as it was.
        let neutral = |term, value| width != 80 && is(term, value);
        let (exact, moved) = (Step::ExactOperation, Step::MoveSigns);
        match op {
            Op::FAdd if neutral(b, 0.0) && minus_b => exact.gives(self.quiet(a, minus_a)),
            Op::FAdd if a == b && minus_a && minus_b => moved.gives(self.quiet(self.fadd(a, a), true)),
            Op::FAdd => moved.gives(self.float_node(op, width, signed())),
            Op::FMul | Op::FDiv => {
                let (step, magnitude) = match (op, self.exact_reciprocal(b)) {
                    _ if neutral(b, 1.0) => (exact, a),
                    (Op::FMul, _) if is(b, 2.0) => (exact, self.fadd(a, a)),
                    (Op::FDiv, Some(reciprocal)) => (exact, self.fmul(a, reciprocal)),
                    _ => (moved, self.float_node(op, width, [a, b])),
                };
                step.gives(self.quiet(magnitude, minus_a != minus_b))
            }
            Op::FFma => {
                let (a, b) = if (self.is_constant(a), a) < (self.is_constant(b), b) { (a, b) } else { (b, a) };
                let operands = [a, self.negate_if(minus_a != minus_b, b), self.plain(node.arg(2))];
                moved.gives(self.intern(Node::new(op, width, &operands)))
            }
            _ => {
                let [x, y] = signed();
                let narrow = |to| Some([self.exactly(x, to)?, self.exactly(y, to)?]);
                match [32, 64].into_iter().filter(|&to| to < width).find_map(narrow) {
                    _ if x == y && op == Op::FLt => exact.gives(Term::FALSE),
                    _ if x == y && self.op(a) == Op::FFromInt => exact.gives(Term::TRUE),
                    Some(args) => Step::ExactConversion.gives(self.make(op, 1, &args)),
                    None if minus_a && (minus_b || self.is_constant(b)) || minus_b && self.is_constant(a) => {
                        moved.gives(self.float_node(op, 1, [self.negate_if(!minus_b, b), self.negate_if(!minus_a, a)]))
                    }
                    None => moved.gives(self.float_node(op, 1, [x, y])),
                }
            }
        }
    }

    /// The reciprocal of a positive power of two, if both are normal numbers.
    fn exact_reciprocal(&self, term: Term) -> Option<Term> {
        let (value, width) = (self.value(term)?, self.width(term));
        let (fraction, exponent) = float::layout(width);
        let is_power =
            |bits: u128| bits & mask(fraction) == 0 && (1..mask(width - 1 - exponent)).contains(&(bits >> exponent));
        let reciprocal = evaluate(Op::FDiv, width, width, &[float::from_f64(1.0, width), value]);
        (is_power(value) && is_power(reciprocal)).then(|| self.constant(reciprocal, width))
    }

    pub(super) fn simplify_conversion(&self, node: Node) -> Found {
        let (op, width, from) = (node.op, node.width, self.width(node.arg(0)));
        if op == Op::FConvert {
            let (magnitude, negative) = self.unsigned(node.arg(0));
            let converted = self.convert_exactly(magnitude, width);
            let step = if converted.is_some() { Step::ExactConversion } else { Step::MoveSigns };
            let converted = converted.unwrap_or_else(|| self.intern(Node::new(op, width, &[magnitude])));
            return step.gives(self.quiet(converted, negative));
        }
        let operand = self.plain(node.arg(0));
        let widened = self.operands(operand, Op::FConvert).map(|[narrow, ..]| narrow).filter(|&x| self.width(x) < from);
        let (exact, moved) = (Step::ExactConversion, Step::MoveSigns);
        match (op, widened) {
            (Op::FToInt, Some(narrow)) => exact.gives(self.make(op, width, &[narrow])),
            (Op::FRound(_), Some(narrow)) => {
                exact.gives(self.fconvert(self.make(op, self.width(narrow), &[narrow]), width))
            }
            _ if op.arity() == 2 => moved.gives(self.intern(Node::new(op, width, &[operand, self.plain(node.arg(1))]))),
            _ => moved.gives(self.intern(Node::new(op, width, &[operand]))),
        }
    }

    /// `term` converted to `width` with one rounding less, up to the choice of NaN.
    fn convert_exactly(&self, term: Term, width: Width) -> Option<Term> {
        let node = self.node(term);
        let first = node.arg(0);
        match node.op {
            Op::FConvert if self.width(first) < node.width => Some(self.fconvert(first, width)),
            Op::FFromInt if self.signed_bits(first) <= precision(node.width) + 1 => {
                Some(self.make(Op::FFromInt, width, &[first]))
            }
            // Rounding twice is harmless when the wide format has over twice the precision.
            Op::FAdd | Op::FMul | Op::FDiv if width == 32 => {
                Some(self.make(node.op, 32, &[self.exactly(first, 32)?, self.exactly(node.arg(1), 32)?]))
            }
            Op::FSqrt if width == 32 => Some(self.make(Op::FSqrt, 32, &[self.exactly(first, 32)?])),
            _ => None,
        }
    }
}
