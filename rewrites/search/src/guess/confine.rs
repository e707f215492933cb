//! Guesses the array in which a source access stays, from the type that a parameter points to.
//!
//! Without a window, a function has no footprint, and a store makes all that its pointer reaches one array.

use std::ops::Range;

use iotsv_iots::term::signed;
use iotsv_iots::{Op, Shape, ShapeKind, Term};
use iotsv_kernel::{Answer, Executor, ObjectId, Root};

use super::{Guide, Reply};

const WORK: u64 = 20_000;

/// The offsets of the outermost array around an offset of a type.
fn array_around(shape: &Shape, offset: u64) -> Option<Range<u64>> {
    match &shape.kind {
        ShapeKind::Array { .. } if offset < shape.size => Some(0..shape.size),
        ShapeKind::Record { members, .. } => members.iter().find_map(|member| {
            let inner = array_around(&member.shape, offset.checked_sub(member.offset)?)?;
            Some(member.offset + inner.start..member.offset + inner.end)
        }),
        _ => None,
    }
}

fn declared_array(executor: &Executor, object: ObjectId, offset: Term) -> Option<Range<i64>> {
    let (key, source) = (&executor.objects()[object.index()].key, executor.map().source);
    let (Root::Parameter(index), []) = (&key.root, &key.path[..]) else { return None };
    let signature = source.functions()[executor.function().index()].signature.as_ref().ok()?;
    let ShapeKind::Pointer(pointer) = &signature.parameters.get(*index as usize)?.kind else { return None };
    let constant = signed(executor.terms().split_offset(offset).1, executor.terms().width(offset));
    let array = array_around(&*source.shape_of(pointer.pointee_type)?, u64::try_from(constant).unwrap_or(0))?;
    (!executor.is_shared(object) && !array.is_empty()).then_some(array.start as i64..array.end as i64)
}

/// Whether an offset moves by whole arrays, as that of a row in a matrix does.
fn steps_over(executor: &Executor, offset: Term, array: &Range<i64>) -> bool {
    let terms = executor.terms();
    let factors = executor.summands(offset).into_iter().map(|summand| terms.node(summand));
    let mut strides = factors.filter(|node| node.op == Op::Mul).filter_map(|node| executor.offset_value(node.arg(1)));
    strides.any(|stride| stride.abs() >= array.end - array.start) || array.end - array.start <= 8
}

impl Guide<'_> {
    pub(super) fn confine(
        &self,
        executor: &Executor,
        guard: Term,
        object: ObjectId,
        (offset, length): (Term, Term),
    ) -> Answer {
        let Some(window) = declared_array(executor, object, offset) else { return Answer::Proceed };
        let terms = executor.terms();
        // The members of one element stay within the array together.
        let key = (terms.split_offset(offset).0, window.clone());
        let known = self.confined.borrow().get(&key).copied().filter(|_| !self.policy.careful);
        let stays = known.unwrap_or_else(|| {
            let claim = super::locate::within(terms, offset, length, &window);
            let holds = |claim| {
                matches!(self.queries.decide_within(terms, &self.facts(executor, guard), claim, WORK), Reply::Holds)
            };
            // What bounds a loop's counter is not known yet.
            let first = self.at_first(terms, claim);
            let is_counted = first != claim && !self.policy.careful && !steps_over(executor, offset, &window);
            self.guessed.set(self.guessed.get() || is_counted);
            is_counted || holds(claim)
        });
        self.guessed.set(self.guessed.get() || known == Some(true));
        self.confined.borrow_mut().insert(key, stays);
        if stays { Answer::Window(window) } else { Answer::Proceed }
    }
}
