//! Changes a lane's leaves so that a term is likely to take a wanted value, by inverting operators on the
//! way down. This satisfies assumptions, and reaches conditions that chance would not.

use iotsv_iots::term::{float, mask};
use iotsv_iots::{Node, Op, Term};

use super::lanes::{Lane, Lanes};
use super::model::{Leaf, Origin, Valued};

/// The most terms that one wish visits.
const REACH: usize = 96;

impl Lanes {
    /// Adds the leaves that it changes to `changed`.
    pub(super) fn steer(&mut self, term: Term, lane: usize, wanted: u128, changed: &mut Vec<Term>) {
        let mut wishes = vec![(term, wanted)];
        for _ in 0..REACH {
            let Some((term, wanted)) = wishes.pop() else { break };
            let node = self.nodes[term.index()];
            let wanted = wanted & mask(node.width);
            if wanted == self.value(term, lane) || node.value().is_some() {
                continue;
            }
            if let Some(leaf) = Leaf::of(&node, || self.value(node.arg(0), lane)) {
                self.models[lane].set(leaf, wanted);
                changed.push(term);
            } else if node.op == Op::Select {
                match Lane(self, lane).origin(&node, 0, node.width / 8) {
                    Some(Origin::Cells(memory, address)) => {
                        self.models[lane].write(memory, address, node.width / 8, wanted);
                        changed.push(term);
                    }
                    Some(Origin::Stored(value, from)) => {
                        let kept = self.value(value, lane) & !(mask(node.width) << (8 * from));
                        wishes.push((value, kept | wanted << (8 * from)));
                    }
                    _ => wishes.push((
                        node.arg(1),
                        self.value(node.arg(1), lane) ^ (self.rng.u128(..8) * u128::from(node.width / 8)),
                    )),
                }
            } else {
                self.pass_down(&node, lane, self.value(term, lane), wanted, &mut wishes);
            }
        }
    }

    fn pass_down(&mut self, node: &Node, lane: usize, now: u128, wanted: u128, wishes: &mut Vec<(Term, u128)>) {
        let (first, second) = (node.arg(0), node.arg(1));
        let width = self.nodes[first.index()].width;
        let is_first = node.op.arity() == 1 || self.prefers(node);
        let (chosen, other) = if is_first { (first, second) } else { (second, first) };
        let (ours, theirs) = (self.value(chosen, lane), self.value(other, lane));
        let wrong = now ^ wanted;
        let wish = match node.op {
            Op::Not => !wanted,
            Op::Tag(_) | Op::SExt => wanted,
            Op::And | Op::Or => {
                let both = wrong & if node.op == Op::And { wanted } else { !wanted };
                wishes.push((other, theirs & !both | wanted & both));
                ours & !wrong | wanted & wrong
            }
            Op::Xor => ours ^ wrong,
            Op::Add | Op::Advance => wanted.wrapping_sub(theirs),
            Op::Mul if theirs == mask(width) => wanted.wrapping_neg(),
            Op::Mul if theirs != 0 && self.rng.bool() => wanted / theirs,
            Op::UDiv | Op::SDiv if is_first => wanted.wrapping_mul(theirs),
            Op::URem | Op::SRem if is_first => ours.wrapping_sub(now).wrapping_add(wanted),
            Op::Eq | Op::FEq if wanted == 1 => theirs,
            Op::Ult | Op::Slt => {
                let bias = u128::from(node.op == Op::Slt) << (width - 1);
                let (bound, top) = (theirs ^ bias, mask(width));
                let (low, high) = match is_first == (wanted == 1) {
                    true => (0, bound.saturating_sub(wanted)),
                    false => (bound.saturating_add(wanted).min(top), top),
                };
                let near = self.rng.u128(..4);
                bias ^ match self.rng.u32(..4) {
                    0 => {
                        if low == 0 {
                            high.saturating_sub(near)
                        } else {
                            low.saturating_add(near).min(high)
                        }
                    }
                    1 => (self.rng.u128(..64) ^ bias).clamp(low, high),
                    _ => self.rng.u128(low..=high),
                }
            }
            // The nearest number that will do tells two bounds apart, however close they are.
            Op::FLt if width != 80 && self.rng.u8(..3) == 0 => {
                let is_inwards = is_first != (theirs >> (width - 1) == 1);
                theirs.wrapping_add_signed(if is_inwards { -1 } else { 1 } * wanted as i128)
            }
            Op::FLt => {
                let bound = float::to_f64(theirs, width);
                let step = (bound.abs() + 1.0) * (-10.0 * self.rng.f64()).exp2();
                float::from_f64(if is_first == (wanted == 1) { bound - step } else { bound + step }, width)
            }
            Op::FAdd => float::from_f64(float::to_f64(wanted, width) - float::to_f64(theirs, width), width),
            Op::FMul => float::from_f64(float::to_f64(wanted, width) / float::to_f64(theirs, width), width),
            Op::FConvert => float::from_f64(float::to_f64(wanted, node.width), width),
            Op::FFromInt => float::to_f64(wanted, node.width) as i128 as u128,
            Op::Extract(low) => ours ^ wrong << low,
            Op::Concat => return wishes.extend([(first, wanted >> (node.width - width)), (second, wanted)]),
            Op::Ite => {
                let condition = self.value(first, lane);
                let (taken, untaken) = if condition == 1 { (second, node.arg(2)) } else { (node.arg(2), second) };
                let stuck = self.nodes[taken.index()].value().is_some() || self.rng.u32(..4) == 0;
                let turn = stuck || self.value(untaken, lane) == wanted;
                return wishes.extend(if turn {
                    vec![(untaken, wanted), (first, condition ^ 1)]
                } else {
                    vec![(taken, wanted)]
                });
            }
            _ => {
                let mut rng = self.rng.fork();
                self.draw(chosen, lane / 2, &mut rng)
            }
        };
        wishes.push((chosen, wish));
    }

    /// Whether to change the first operand rather than the second.
    fn prefers(&mut self, node: &Node) -> bool {
        let [first, second] = [0, 1].map(|at| self.nodes[node.arg(at).index()]);
        if first.value().is_some() || second.value().is_some() {
            return second.value().is_some();
        }
        // In `guard -> claim` the claim is the newer term, and mending it keeps the guard in play.
        let age = |operand: &Node, at| if operand.op == Op::Not { operand.arg(0) } else { node.arg(at) };
        let odds = if node.width == 1 && matches!(node.op, Op::And | Op::Or) { 8 } else { 3 };
        (age(&first, 0) > age(&second, 1)) != (self.rng.u32(..odds) == 0)
    }
}
