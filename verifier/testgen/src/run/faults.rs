//! The small faults that the tests are to expose. A test that exposes one shows that a result reaches an output.

use iotsv_c::probe::{Binary, Comparison, ProbeKind, Scalar};
use iotsv_iots::Op;
use iotsv_iots::term::{evaluate, mask};

use crate::model::number;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The probe gives this value, whatever the source computes.
    Fixed(u128),
    Comparison(Comparison),
    Operator(Binary),
    /// An operator gives the operand at this position.
    Operand(usize),
    /// The value is off by so much.
    Offset(i8),
    /// An integer loses its highest bit.
    Narrowed,
    /// A `switch` takes the first value for the second.
    Confused(u128, u128),
}

const COMPARISONS: [Comparison; 6] = {
    use Comparison::*;
    [Equal, Unequal, Less, Greater, AtMost, AtLeast]
};

/// The most other states that an assignment of a state is taken for.
const MOST_STATES: usize = 8;

/// The faults of a probe. `states` are the constants that are assigned to the same place as its own.
pub fn of(kind: &ProbeKind, states: &[u128]) -> Vec<Fault> {
    match *kind {
        ProbeKind::Statement => vec![Fault::Fixed(0)],
        ProbeKind::Condition { comparison, operands, .. } => {
            let own = comparison.filter(|_| !matches!(operands, Scalar::Pointer(_)));
            let others = COMPARISONS.into_iter().filter(|&other| own.is_some_and(|own| own != other));
            [Fault::Fixed(0), Fault::Fixed(1)].into_iter().chain(others.map(Fault::Comparison)).collect()
        }
        ProbeKind::Operation { op, scalar, .. } => {
            use Binary::*;
            let others: &[Binary] = match op {
                Add | Subtract | Multiply => &[Add, Subtract, Multiply],
                Divide if matches!(scalar, Scalar::Float(_)) => &[Multiply],
                Divide | Remainder => &[Multiply, Divide, Remainder],
                And | Or | Xor => &[And, Or, Xor],
                ShiftLeft | ShiftRight => &[ShiftLeft, ShiftRight],
            };
            let others = others.iter().filter(|&&other| other != op).map(|&other| Fault::Operator(other));
            others.chain([Fault::Operand(0), Fault::Operand(1)]).collect()
        }
        ProbeKind::Unary(_) => vec![Fault::Operand(0)],
        ProbeKind::Constant { scalar: Scalar::Bool, .. } => vec![Fault::Offset(1)],
        ProbeKind::Constant { value, .. } => {
            let mut others: Vec<u128> = states.iter().copied().filter(|it| it.abs_diff(value) > 1).collect();
            others.sort_by_key(|it| it.abs_diff(value));
            let others = others.into_iter().take(MOST_STATES).map(Fault::Fixed);
            [Fault::Offset(1), Fault::Offset(-1)].into_iter().chain(others).collect()
        }
        ProbeKind::Load(Scalar::Integer { .. }) => vec![Fault::Offset(1), Fault::Narrowed],
        ProbeKind::Load(_) => vec![Fault::Offset(1)],
        ProbeKind::Switch { scalar, ref cases } => {
            let is_free = |value: &u128| case_of(kind, *value).is_none();
            let step = |value: u128, by: i128| value.wrapping_add_signed(by) & mask(scalar.width());
            let unlisted = cases.iter().map(|case| step(case.1, 1)).find(is_free);
            let faults = cases.iter().flat_map(|&(low, high, _)| {
                let neighbours = [step(low, -1), step(high, 1)].into_iter().filter(is_free);
                let missed = unlisted.into_iter().flat_map(move |to| [low, high].map(|from| Fault::Confused(from, to)));
                missed.take(if low == high { 1 } else { 2 }).chain(neighbours.map(move |it| Fault::Confused(it, low)))
            });
            faults.collect()
        }
        ProbeKind::Decision { .. } | ProbeKind::Inexact(_) | ProbeKind::Pointer => Vec::new(),
    }
}

/// The position of the case that a `switch` takes for a value.
pub fn case_of(kind: &ProbeKind, value: u128) -> Option<usize> {
    let ProbeKind::Switch { scalar, cases } = kind else { return None };
    let point = |bits| number::point(*scalar, bits);
    cases.iter().position(|&(low, high, _)| (point(low)..=point(high)).contains(&point(value)))
}

fn scalar_of(kind: &ProbeKind) -> Scalar {
    match *kind {
        ProbeKind::Condition { operands: scalar, .. }
        | ProbeKind::Switch { scalar, .. }
        | ProbeKind::Operation { scalar, .. }
        | ProbeKind::Constant { scalar, .. }
        | ProbeKind::Unary(scalar)
        | ProbeKind::Load(scalar)
        | ProbeKind::Inexact(scalar) => scalar,
        ProbeKind::Statement | ProbeKind::Decision { .. } | ProbeKind::Pointer => Scalar::Bool,
    }
}

impl Fault {
    /// What a probe gives under the fault. `values` are the source's own, and the operands.
    pub fn apply(self, kind: &ProbeKind, values: [u128; 3]) -> u128 {
        let (scalar, [value, a, b]) = (scalar_of(kind), values);
        let (width, real) = (scalar.width(), |bits| number::real_of_bits(bits, scalar.width()));
        match (self, scalar) {
            (Fault::Fixed(value), _) => value,
            (Fault::Comparison(comparison), _) => {
                let sign = number::distance(scalar, number::point(scalar, a), number::point(scalar, b));
                u128::from(match comparison {
                    Comparison::Equal => sign == Some(0),
                    Comparison::Unequal => sign != Some(0),
                    Comparison::Less => sign.is_some_and(|it| it < 0),
                    Comparison::Greater => sign.is_some_and(|it| it > 0),
                    Comparison::AtMost => sign.is_some_and(|it| it <= 0),
                    Comparison::AtLeast => sign.is_some_and(|it| it >= 0),
                })
            }
            (Fault::Operand(position), _) => values[1 + position] & mask(width),
            (Fault::Offset(_), Scalar::Bool) => value ^ 1,
            (Fault::Offset(by), Scalar::Float(_)) => number::bits_of_real(real(value) + f64::from(by), width),
            (Fault::Offset(by), _) => value.wrapping_add_signed(by.into()) & mask(width),
            (Fault::Narrowed, _) => value & mask(width - 1),
            (Fault::Confused(from, to), _) => [value, to][usize::from(value == from)],
            (Fault::Operator(op), Scalar::Float(_)) => {
                let result = match op {
                    Binary::Add => real(a) + real(b),
                    Binary::Subtract => real(a) - real(b),
                    _ => real(a) * real(b),
                };
                number::bits_of_real(result, width)
            }
            (Fault::Operator(op), _) => {
                let by_sign = |signed, unsigned| if scalar.signed() { signed } else { unsigned };
                let (op, b) = match op {
                    Binary::Add => (Op::Add, b),
                    Binary::Subtract => (Op::Add, b.wrapping_neg()),
                    Binary::Multiply => (Op::Mul, b),
                    Binary::Divide => (by_sign(Op::SDiv, Op::UDiv), b),
                    Binary::Remainder => (by_sign(Op::SRem, Op::URem), b),
                    Binary::And => (Op::And, b),
                    Binary::Or => (Op::Or, b),
                    Binary::Xor => (Op::Xor, b),
                    Binary::ShiftLeft => (Op::Shl, b),
                    Binary::ShiftRight => (by_sign(Op::AShr, Op::LShr), b),
                };
                evaluate(op, width, width, &[a, b])
            }
        }
    }
}
