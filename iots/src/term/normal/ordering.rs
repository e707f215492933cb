//! Logic on the comparisons of two floats, as a machine's flags give it, becomes one comparison.
//!
//! Two floats are less, equal or greater, or one or both are NaN. A condition that only asks about
//! that is fixed by its value in each of these six cases, which are the bits of a [`Cases`].

use crate::term::{Node, Op, Term, Terms};

type Cases = u8;

const LESS: Cases = 0b00_0001;
const EQUAL: Cases = 0b00_0010;
const GREATER: Cases = 0b00_0100;
const FIRST_NAN: Cases = 0b10_1000;
const SECOND_NAN: Cases = 0b11_0000;
const ALL: Cases = 0b11_1111;

/// The most terms that one condition is followed through.
const REACH: u32 = 24;

impl Terms {
    /// The cases in which a condition holds. `pair` gets the floats in the order in which they are met.
    fn cases(&self, node: Node, pair: &mut [Option<Term>; 2], fuel: &mut u32) -> Option<Cases> {
        *fuel = fuel.checked_sub(1)?;
        let mut operand = |position| self.cases(self.node(node.arg(position)), pair, fuel);
        match node.op {
            Op::Not => Some(ALL ^ operand(0)?),
            Op::And => Some(operand(0)? & operand(1)?),
            Op::Xor => Some(operand(0)? ^ operand(1)?),
            Op::FEq | Op::FLt if self.width(node.arg(0)) != 80 => {
                let mut place = |float: Term| pair.iter_mut().position(|known| *known.get_or_insert(float) == float);
                Some(match (node.op, place(node.arg(0))?, place(node.arg(1))?) {
                    (Op::FEq, 0, 0) => ALL ^ FIRST_NAN,
                    (Op::FEq, 1, 1) => ALL ^ SECOND_NAN,
                    (Op::FEq, ..) => EQUAL,
                    (_, 0, 1) => LESS,
                    (_, 1, 0) => GREATER,
                    _ => 0,
                })
            }
            _ => None,
        }
    }

    pub(super) fn simplify_ordering(&self, node: Node) -> Option<Term> {
        let mut pair = [None; 2];
        let holds = self.cases(node, &mut pair, &mut { REACH })?;
        let (a, b) = (pair[0]?, pair[1]?);
        let never = |float, cases| if self.feq(float, float) == Term::TRUE { cases } else { 0 };
        let possible = ALL ^ (never(a, FIRST_NAN) | never(b, SECOND_NAN));
        let at_most = |low, high| {
            let [less, equal] = [self.flt(low, high), self.feq(low, high)].map(|test| self.not(test));
            self.not(self.intern(Node::new(Op::And, 1, &[less.min(equal), less.max(equal)])))
        };
        [false, true].into_iter().find_map(|negated| {
            let plain = match (if negated { !holds } else { holds }) & possible {
                0 => Term::FALSE,
                LESS => self.flt(a, b),
                EQUAL => self.feq(a, b),
                GREATER => self.flt(b, a),
                cases if cases == LESS | EQUAL => at_most(a, b),
                cases if cases == GREATER | EQUAL => at_most(b, a),
                _ => return None,
            };
            Some(self.not_if(negated, plain))
        })
    }
}
