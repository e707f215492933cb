mod division;
mod rewriting;
mod wide;

use iotsv_iots::{Term, Terms};
use iotsv_kernel::logic::Means;
use iotsv_kernel::logic::rules::check;

/// How the search proves an equation that the kernel then accepts, if it does.
fn method(t: &Terms, facts: &[Term], left: Term, right: Term) -> Option<Means> {
    let proof = super::prove(t, facts, left, right, 200_000)?;
    assert_eq!(check(&t.clone(), facts, left, right, &proof), Ok(()));
    Some(proof.means())
}

#[track_caller]
fn proved(t: &Terms, facts: &[Term], left: Term, right: Term) {
    let show = |term| t.dag().display(term, &|_| None);
    assert!(method(t, facts, left, right).is_some(), "not proved: {} = {}", show(left), show(right));
}

#[track_caller]
fn refused(t: &Terms, facts: &[Term], left: Term, right: Term) {
    assert_eq!(method(t, facts, left, right), None);
}

fn vars<const N: usize>(t: &Terms, width: u32) -> [Term; N] {
    std::array::from_fn(|id| t.var(100 * width + id as u32, width))
}

fn high_product(t: &Terms, a: Term, b: Term, signed: bool) -> Term {
    let width = t.width(a);
    t.extract(t.mul(t.extend(a, 2 * width, signed), t.extend(b, 2 * width, signed)), width, width)
}
