//! Comparisons that ask about one thing, as ranges of its places on a scale.
//!
//! Soundness: the values of its terms give each [`Scale`] one place. [`Scale::below`] holds just if that place is below
//! a number, and a condition holds just if the place is in its [`Stretch`]. A float's place is its rank among the
//! numbers, both zeros having one, and every NaN comes last.

use iotsv_iots::term::{float, mask};
use iotsv_iots::{Op, Term, Terms, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Scale {
    /// The unsigned value of a word.
    Word(Term),
    Float(Term),
    /// The first float is less, equal or greater, or they have no order: the places from zero to three.
    Floats(Term, Term),
    /// Any other condition, which holds at place zero and not at place one.
    Plain(Term),
}

/// The places from `from` up to just before `to`. If `to` is the lower, all places but those from `to` up to `from`.
pub(super) struct Stretch {
    pub scale: Scale,
    pub from: u128,
    pub to: u128,
}

/// The magnitude of infinity, which is the place of zero.
fn infinity(width: Width) -> u128 {
    float::from_f64(f64::INFINITY, width)
}

/// The place of a constant that is no NaN.
fn place_of(terms: &Terms, constant: Term) -> Option<u128> {
    let (bits, width) = (terms.value(constant)?, terms.width(constant));
    let (magnitude, zero) = (bits & mask(width - 1), infinity(width));
    (magnitude <= zero).then(|| if bits == magnitude { zero + magnitude } else { zero - magnitude })
}

impl Scale {
    /// For a place that is above the first, and that the scale has.
    pub fn below(self, terms: &Terms, place: u128) -> Term {
        match self {
            Scale::Word(word) => terms.ult(word, terms.constant(place, terms.width(word))),
            Scale::Float(number) => {
                let (width, zero) = (terms.width(number), infinity(terms.width(number)));
                let bits = place.checked_sub(zero).unwrap_or_else(|| 1 << (width - 1) | (zero - place));
                if place > 2 * zero {
                    terms.feq(number, number)
                } else {
                    terms.flt(number, terms.constant(bits, width))
                }
            }
            Scale::Floats(a, b) => {
                terms.any([terms.flt(a, b), terms.feq(a, b), terms.flt(b, a)].into_iter().take(place as usize))
            }
            Scale::Plain(condition) => condition,
        }
    }
}

impl Stretch {
    pub fn of(terms: &Terms, condition: Term) -> Stretch {
        let compared = Stretch::of_word(terms, condition).or_else(|| Stretch::of_floats(terms, condition));
        compared.unwrap_or(Stretch { scale: Scale::Plain(condition), from: 0, to: 1 })
    }

    fn of_word(terms: &Terms, condition: Term) -> Option<Stretch> {
        let node = terms.node(condition);
        let width = Some(terms.width(node.arg(0))).filter(|width| (2..=64).contains(width))?;
        let lowest = 1 << (width - 1);
        let (from, to) = match node.op {
            Op::Eq => terms.value(node.arg(1)).map(|value| (value, value + 1))?,
            Op::Ult => (0, terms.value(node.arg(1))?),
            Op::Slt => (lowest, terms.value(node.arg(1))?),
            Op::Extract(low) if low == width - 1 => (lowest, 0),
            _ => return None,
        };
        let (word, offset) = terms.split_offset(node.arg(0));
        let [from, to] = [from, to].map(|place| place.wrapping_sub(offset) & mask(width));
        Some(Stretch { scale: Scale::Word(word?), from, to })
    }

    fn of_floats(terms: &Terms, condition: Term) -> Option<Stretch> {
        let node = terms.node(condition);
        let (a, b, is_less) = (node.arg(0), node.arg(1), node.op == Op::FLt);
        (matches!(node.op, Op::FLt | Op::FEq) && matches!(terms.width(a), 32 | 64)).then_some(())?;
        let nan = 2 * infinity(terms.width(a)) + 1;
        let (scale, from, to) = match (place_of(terms, a), place_of(terms, b)) {
            _ if a == b => (Scale::Float(a), 0, if is_less { 0 } else { nan }),
            (_, Some(place)) if is_less => (Scale::Float(a), 0, place),
            (_, Some(place)) => (Scale::Float(a), place, place + 1),
            (Some(place), _) if is_less => (Scale::Float(b), place + 1, nan),
            _ => {
                let place = if is_less { 2 * u128::from(a > b) } else { 1 };
                (Scale::Floats(a.min(b), a.max(b)), place, place + 1)
            }
        };
        Some(Stretch { scale, from, to })
    }
}
