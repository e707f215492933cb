//! Intervals of integers that may wrap round.
//!
//! Soundness: a word lies in a span if some integer of the span is congruent to it. So sums and products of spans need
//! no care for overflow, and each other operator first reads its operands as signed or unsigned. Whatever would leave
//! the host's integers, and any word wider than [`WIDEST`], is anything.

use iotsv_iots::{Op, Width};

pub(super) const WIDEST: Width = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Span {
    pub low: i128,
    pub high: i128,
}

fn modulus(width: Width) -> i128 {
    1 << width.min(WIDEST)
}

impl Span {
    /// Lies beyond any object on both sides.
    pub const EVERYWHERE: Span = Span { low: -1 << 80, high: 1 << 80 };

    pub fn point(value: i128) -> Span {
        Span { low: value, high: value }
    }

    pub fn any(width: Width) -> Span {
        Span { low: 0, high: modulus(width) - 1 }
    }

    pub fn not_zero(width: Width) -> Span {
        Span::new(1, modulus(width) - 1, width)
    }

    pub fn whole(width: Width, signed: bool) -> Span {
        Span::any(width).moved(if signed { -modulus(width) / 2 } else { 0 })
    }

    /// In the form that starts at a word's unsigned value.
    pub fn new(low: i128, high: i128, width: Width) -> Span {
        match high.checked_sub(low) {
            Some(size) if width <= WIDEST && (0..modulus(width) - 1).contains(&size) => {
                Span { low: 0, high: size }.moved(low & (modulus(width) - 1))
            }
            _ => Span::any(width),
        }
    }

    pub fn value(self) -> Option<i128> {
        (self.low == self.high).then_some(self.low)
    }

    fn size(self) -> i128 {
        self.high - self.low
    }

    pub fn moved(self, by: i128) -> Span {
        Span { low: self.low + by, high: self.high + by }
    }

    /// Like the next three, this takes spans as sets of plain integers.
    pub fn plus(self, other: Span) -> Span {
        Span { low: self.low + other.low, high: self.high + other.high }
    }

    pub fn hull(self, other: Span) -> Span {
        Span { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn common(self, other: Span) -> Option<Span> {
        Some(Span { low: self.low.max(other.low), high: self.high.min(other.high) }).filter(|it| it.low <= it.high)
    }

    pub fn encloses(self, other: Span) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    fn turns(self, width: Width) -> impl Iterator<Item = Span> {
        [0, -1, 1].into_iter().map(move |turn| self.moved(turn * modulus(width)))
    }

    /// The plain integers that the words are, as signed or unsigned ones.
    pub fn read(self, width: Width, signed: bool) -> Span {
        let whole = Span::whole(width, signed);
        self.turns(width).find(|&it| whole.encloses(it)).unwrap_or(whole)
    }

    pub fn holds(self, other: Span, width: Width) -> bool {
        self == Span::any(width) || other.turns(width).any(|it| self.encloses(it))
    }

    pub fn join(self, other: Span, width: Width) -> Span {
        let hull = other.turns(width).map(|it| self.hull(it)).min_by_key(|it| it.size()).unwrap_or(self);
        Span::new(hull.low, hull.high, width)
    }

    /// `None` if no word lies in both.
    pub fn meet(self, other: Span, width: Width) -> Option<Span> {
        let (small, large) = if self.size() <= other.size() { (self, other) } else { (other, self) };
        let hull = large.turns(width).filter_map(|it| small.common(it)).reduce(Span::hull)?;
        Some(Span::new(hull.low, hull.high, width))
    }

    /// A span that holds both, and can grow only a few more times.
    pub fn widened(self, next: Span, width: Width) -> Span {
        let grown = |signed| {
            let (old, new, whole) = (self.read(width, signed), next.read(width, signed), Span::whole(width, signed));
            let lowest = if new.low >= 0 { 0 } else { whole.low };
            let low = if new.low < old.low { lowest } else { old.low };
            Span::new(low, if new.high > old.high { whole.high } else { old.high }, width)
        };
        if self.holds(next, width) { self } else { std::cmp::min_by_key(grown(true), grown(false), |it| it.size()) }
    }

    /// The least span of all results at the corners, for an operation that is monotonic in each operand.
    pub fn corners(self, other: Span, apply: impl Fn(i128, i128) -> Option<i128>) -> Option<Span> {
        let pairs = [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        let mut results = pairs.into_iter().map(|(a, b)| apply(a, b).map(Span::point));
        let first = results.next()??;
        results.try_fold(first, |all, next| Some(all.hull(next?)))
    }

    /// The results of an operator on integers, whose first operand has `first` bits.
    pub fn of(op: Op, width: Width, first: Width, a: Span, b: Span) -> Span {
        let plain = (width.max(first) <= WIDEST).then(|| Span::plain(op, width, first, a, b)).flatten();
        plain.map_or(Span::any(width), |it| Span::new(it.low, it.high, width))
    }

    fn plain(op: Op, width: Width, first: Width, a: Span, b: Span) -> Option<Span> {
        let signed = matches!(op, Op::SDiv | Op::SRem | Op::AShr | Op::Slt | Op::SExt);
        let (x, y) = (a.read(first, signed), b.read(first, signed));
        let least = |it: Span| std::cmp::min_by_key(it.read(first, true), it.read(first, false), |it| it.size());
        let truth = |can: bool, must: bool| Span { low: must.into(), high: can.into() };
        let count = Some(b.read(first, false)).filter(|count| count.high < width.into());
        let ones = |high: i128| (1 << (128 - high.leading_zeros())) - 1;
        Some(match op {
            Op::Not => Span { low: -1 - a.high, high: -1 - a.low },
            Op::Add | Op::Advance => a.plus(b),
            Op::Mul => least(a).corners(least(b), i128::checked_mul)?,
            Op::And => Span { low: if width == 1 { x.low & y.low } else { 0 }, high: x.high.min(y.high) },
            Op::Or => Span { low: x.low.max(y.low), high: ones(x.high | y.high) },
            Op::Xor if x.value().is_some() && y.value().is_some() => Span::point(x.low ^ y.low),
            Op::Xor => Span { low: 0, high: ones(x.high | y.high) },
            Op::UDiv | Op::SDiv if y.low > 0 || y.high < 0 => x.corners(y, i128::checked_div)?,
            Op::UDiv => Span { low: 0, high: x.high },
            Op::SDiv => x.hull(Span { low: -x.high, high: -x.low }),
            Op::URem | Op::SRem => {
                let (most, near) = (y.high.max(-y.low) - 1, x.hull(Span::point(0)));
                if y.low > 0 || y.high < 0 { near.common(Span { low: -most, high: most })? } else { near }
            }
            Op::Shl => least(a).corners(count?, |a, b| a.checked_mul(1 << b))?,
            Op::LShr | Op::AShr => {
                count.map_or(Some(x.hull(Span::point(0))), |it| x.corners(it, |a, b| Some(a >> b)))?
            }
            Op::Eq => truth(a.meet(b, first).is_some(), a == b && a.value().is_some()),
            Op::Ult | Op::Slt => truth(x.low < y.high, x.high < y.low),
            Op::Extract(low) => Span { low: a.low >> low, high: a.high >> low },
            Op::Concat => {
                let bits = width - first;
                Span { low: least(a).low << bits, high: least(a).high << bits }.plus(b.read(bits, false))
            }
            Op::SExt => x,
            _ => return None,
        })
    }
}
