//! Reads pass through the writes whose addresses differ from theirs by constants.

use super::step::{Found, Step};
use crate::term::{ARRAY, Node, Op, Term, Terms, Width, mask};

/// How many writes one read looks through.
const MAX_WRITES: usize = 4096;

/// Where a read lies with respect to a range.
enum Overlap {
    Outside,
    /// So many bytes from the range's start.
    Inside(u128),
    /// It enters or leaves the range after so many bytes.
    Crosses(u32),
}

impl Terms {
    fn overlap(&self, address: Term, bytes: u32, start: Term, length: u128) -> Option<Overlap> {
        let offset = self.distance(start, address)?;
        let before = offset.wrapping_neg() & mask(self.width(address));
        Some(match length.checked_sub(offset) {
            Some(left) if left >= bytes.into() => Overlap::Inside(offset),
            Some(left @ 1..) => Overlap::Crosses(left as u32),
            _ if (1..bytes.into()).contains(&before) => Overlap::Crosses(before as u32),
            _ => Overlap::Outside,
        })
    }

    pub(super) fn simplify_select(&self, mut array: Term, mut address: Term, width: Width) -> Term {
        let bytes = width / 8;
        for _ in 0..MAX_WRITES {
            let node = self.node(array);
            let [first, second, third, fourth] = node.operands;
            let overlap = match node.op {
                Op::Splat => return self.join(&[first; 16][..bytes as usize]),
                Op::Table(id) => {
                    let Some(start) = self.value(address) else { break };
                    let last = mask(self.width(address));
                    let byte = |at: u32| self.dag().table_byte(id, ((start + u128::from(at)) & last) as u64);
                    return self.constant((0..bytes).rev().fold(0, |all, at| all << 8 | u128::from(byte(at))), width);
                }
                Op::Shift if self.width(second) == self.width(address) => {
                    (array, address) = (first, self.add(address, second));
                    continue;
                }
                Op::Store => self.overlap(address, bytes, second, (self.width(third) / 8).into()),
                Op::Patch => self.value(fourth).and_then(|length| self.overlap(address, bytes, third, length)),
                _ => None,
            };
            match overlap {
                None => break,
                Some(Overlap::Outside) => array = first,
                Some(Overlap::Inside(_)) if node.op == Op::Patch => array = second,
                Some(Overlap::Inside(offset)) => return self.extract(third, 8 * offset as u32, width),
                Some(Overlap::Crosses(after)) => {
                    let low = self.make(Op::Select, 8 * after, &[array, address]);
                    let high = self.make(Op::Select, width - 8 * after, &[array, self.offset(address, after.into())]);
                    return self.concat(high, low);
                }
            }
        }
        self.intern(Node::new(Op::Select, width, &[array, address]))
    }

    /// A choice between two stores to one place, as one store of a choice.
    pub(super) fn choose_stored(&self, condition: Term, then: Term, otherwise: Term) -> Option<Term> {
        let ([array, at, a, _], [other, there, b, _]) =
            (self.operands(then, Op::Store)?, self.operands(otherwise, Op::Store)?);
        ((array, at, self.width(a)) == (other, there, self.width(b)))
            .then(|| self.make(Op::Store, ARRAY, &[array, at, self.ite(condition, a, b)]))
    }

    pub(super) fn simplify_array(&self, node: Node) -> Found {
        let [array, second, third, fourth] = node.operands;
        let inner = self.node(array);
        match node.op {
            Op::Store if self.operands(third, Op::Select).is_some_and(|read| read[..2] == [array, second]) => {
                Step::StoreSame.gives(array)
            }
            Op::Store
                if inner.op == Op::Store && inner.arg(1) == second && self.width(inner.arg(2)) <= self.width(third) =>
            {
                Step::StoreOverStore.gives(self.make(Op::Store, ARRAY, &[inner.arg(0), second, third]))
            }
            Op::Shift if self.value(second) == Some(0) || inner.op == Op::Splat => Step::ShiftArray.gives(array),
            Op::Shift if inner.op == Op::Shift && self.width(inner.arg(1)) == self.width(second) => {
                Step::ShiftArray.gives(self.make(Op::Shift, ARRAY, &[inner.arg(0), self.add(inner.arg(1), second)]))
            }
            Op::Patch if array == second || self.value(fourth) == Some(0) => Step::PatchNothing.gives(array),
            _ => None,
        }
    }
}
