//! Scalar and vector floating-point instructions, rounding to nearest.

use iotsv_iots::term::Rounding;
use iotsv_iots::{Op, Term, Width};

use super::Cpu;
use super::vector::Lanes;

/// What a mnemonic's last two letters say.
#[derive(Clone, Copy)]
struct Format {
    width: Width,
    /// Only the lowest lane is computed; the others come from the first source.
    scalar: bool,
}

impl Format {
    fn named(letters: &str) -> Option<Format> {
        let (width, scalar) = match letters {
            "ss" => (32, true),
            "sd" => (64, true),
            "ps" => (32, false),
            "pd" => (64, false),
            _ => return None,
        };
        Some(Format { width, scalar })
    }
}

impl Cpu<'_> {
    pub fn floating(&self, name: &str) -> Option<()> {
        self.assume("MXCSR has its default: round to nearest, no flush to zero, and every exception masked");
        if let Some(conversion) = name.strip_prefix("cvt") {
            return self.convert(conversion);
        }
        let (stem, letters) = name.split_at(name.len().checked_sub(2)?);
        let format = Format::named(letters)?;
        let width = format.width;
        match stem {
            "add" => self.binary(format, |a, b| self.fadd(a, b)),
            "sub" => self.binary(format, |a, b| self.fsub(a, b)),
            "mul" => self.binary(format, |a, b| self.fmul(a, b)),
            "div" => self.binary(format, |a, b| self.fdiv(a, b)),
            "min" => self.binary(format, |a, b| self.ite(self.flt(a, b), a, b)),
            "max" => self.binary(format, |a, b| self.ite(self.flt(b, a), a, b)),
            "cmp" if self.control_bits() < if self.is_avx() { 32 } else { 8 } => {
                self.binary(format, |a, b| self.lane_mask(self.predicate(a, b), width));
            }
            "comi" | "ucomi" => self.compare_floats(self.lanes(0, width)[0], self.lanes(1, width)[0]),
            "test" => self.test_lanes(width, |lane| self.sign(lane)),
            "sqrt" => self.unary(format, |a| self.make(Op::FSqrt, width, &[a])),
            "round" => {
                let modes = [Rounding::NearestEven, Rounding::Down, Rounding::Up, Rounding::TowardZero];
                let rounding = modes[if self.control_bits() & 4 == 0 { self.control_bits() & 3 } else { 0 }];
                self.unary(format, |a| self.make(Op::FRound(rounding), width, &[a]));
            }
            "hadd" => self.pairwise(width, |a, b| self.fadd(a, b)),
            "hsub" => self.pairwise(width, |a, b| self.fsub(a, b)),
            "addsub" => self.halfwise(width, |_, a, b| {
                (0..a.len())
                    .map(|at| if at % 2 == 0 { self.fsub(a[at], b[at]) } else { self.fadd(a[at], b[at]) })
                    .collect()
            }),
            _ => return self.fused(stem, format),
        }
        Some(())
    }

    fn binary(&self, format: Format, operation: impl Fn(Term, Term) -> Term) {
        if format.scalar {
            let (a, b) = self.sources(format.width);
            self.write_one_lane(0, operation(a[0], b[0]));
        } else {
            self.lanewise(format.width, operation);
        }
    }

    /// `format` is the source's. The result may be of another width.
    fn unary(&self, format: Format, operation: impl Fn(Term) -> Term) {
        if format.scalar {
            self.write_one_lane(0, operation(self.lanes(self.first() + 1, format.width)[0]));
        } else {
            self.write_lanes(&self.lanes(1, format.width).into_iter().map(operation).collect::<Lanes>());
        }
    }

    /// The comparison that the immediate names. Its bit 3 turns the answer for a NaN round.
    fn predicate(&self, a: Term, b: Term) -> Term {
        let control = self.control_bits();
        let plain = match control & 0b1011 {
            0 => self.feq(a, b),
            1 => self.flt(a, b),
            2 => self.fle(a, b),
            3 => self.unordered(a, b),
            8 => self.or(self.feq(a, b), self.unordered(a, b)),
            9 => self.not(self.fle(b, a)),
            10 => self.not(self.flt(b, a)),
            _ => Term::FALSE,
        };
        if control & 4 == 0 { plain } else { self.not(plain) }
    }

    /// `fmadd132` and its like. The digits say which operands are the factors and which the addend.
    fn fused(&self, stem: &str, format: Format) -> Option<()> {
        let (operation, digits) = stem.split_at(stem.len().checked_sub(3)?);
        let order =
            [("132", [0, 2, 1]), ("213", [1, 0, 2]), ("231", [1, 2, 0])].iter().find(|entry| entry.0 == digits)?.1;
        let variant = ["fmadd", "fmsub", "fnmadd", "fnmsub"].iter().position(|known| *known == operation)?;
        let negated = |bit: usize, value| if variant & bit == 0 { value } else { self.fneg(value) };
        let [a, b, c] = order.map(|operand| self.lanes(operand, format.width));
        let mut result = self.lanes(0, format.width);
        for at in 0..if format.scalar { 1 } else { result.len() } {
            result[at] = self.make(Op::FFma, format.width, &[negated(2, a[at]), b[at], negated(1, c[at])]);
        }
        self.write_lanes(&result);
        Some(())
    }

    fn convert(&self, name: &str) -> Option<()> {
        let (from, to) = name.strip_prefix('t').unwrap_or(name).split_once('2')?;
        let whole = |value, width| {
            let nearest = || self.make(Op::FRound(Rounding::NearestEven), self.width(value), &[value]);
            self.truncated(if name.starts_with('t') { value } else { nearest() }, width)
        };
        match (from, to, Format::named(from), Format::named(to)) {
            (_, _, Some(from), Some(to)) => self.unary(from, |a| self.fconvert(a, to.width)),
            (_, "si", Some(from), _) => self.write(0, whole(self.lanes(1, from.width)[0], self.size(0))),
            (_, "dq", Some(from), _) => self.unary(from, |a| whole(a, 32)),
            ("si", _, _, Some(to)) => {
                self.write_one_lane(0, self.float_from_int(self.read(self.first() + 1), true, to.width))
            }
            ("dq", _, _, Some(to)) => {
                self.unary(Format { width: 32, scalar: false }, |a| self.float_from_int(a, true, to.width))
            }
            _ => return None,
        }
        Some(())
    }
}
