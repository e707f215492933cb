//! Vector instructions on integers.

use iotsv_iots::term::mask;
use iotsv_iots::{Term, Terms, Width};

use super::Cpu;
use super::vector::{Lanes, integer_width};

impl Cpu<'_> {
    pub fn packed(&self, name: &str) -> Option<()> {
        let product = |a, b, width, signed| self.mul(self.extend(a, width, signed), self.extend(b, width, signed));
        let low_product = |signed| self.lanewise(64, |a, b| product(self.zext(a, 32), self.zext(b, 32), 64, signed));
        let high_product = |signed| self.lanewise(16, |a, b| self.extract(product(a, b, 32, signed), 16, 16));
        match name {
            "pand" | "andps" | "andpd" => self.bitwise(name, |a, b| self.and(a, b)),
            "pandn" | "andnps" | "andnpd" => self.bitwise(name, |a, b| self.and(self.not(a), b)),
            "por" | "orps" | "orpd" => self.bitwise(name, |a, b| self.or(a, b)),
            "pxor" | "xorps" | "xorpd" => {
                self.bitwise(name, |a, b| if a == b { self.like(a, 0) } else { self.xor(a, b) })
            }
            "ptest" => self.test_lanes(64, |lane| lane),
            "pmuludq" => low_product(false),
            "pmuldq" => low_product(true),
            "pmulhuw" => high_product(false),
            "pmulhw" => high_product(true),
            "pmaddwd" => self.lanewise(32, |a, b| {
                let part = |low| product(self.extract(a, low, 16), self.extract(b, low, 16), 32, true);
                self.add(part(0), part(16))
            }),
            "pmaddubsw" => self.lanewise(16, |a, b| {
                let part =
                    |low| self.mul(self.zext(self.extract(a, low, 8), 32), self.sext(self.extract(b, low, 8), 32));
                self.saturate(self.add(part(0), part(8)), 16, true)
            }),
            "psadbw" => self.lanewise(64, |a, b| {
                let distance = |at: u32| {
                    let (a, b) = (self.extract(a, at * 8, 8), self.extract(b, at * 8, 8));
                    self.zext(self.ite(self.ult(a, b), self.sub(b, a), self.sub(a, b)), 16)
                };
                self.zext((1..8).fold(distance(0), |sum, at| self.add(sum, distance(at))), 64)
            }),
            "phminposuw" => {
                let numbered = self.lanes(1, 16).into_iter().zip(0..).map(|(lane, at)| [lane, self.constant(at, 16)]);
                let lower = |best: [Term; 2], next: [Term; 2]| {
                    [0, 1].map(|part| self.ite(self.ult(next[0], best[0]), next[part], best[part]))
                };
                self.write_lanes(&numbered.reduce(lower)?);
            }
            "pmulhrsw" => self.lanewise(16, |a, b| self.extract(self.offset(product(a, b, 32, true), 1 << 14), 15, 16)),
            "packsswb" => self.pack(8, true),
            "packuswb" => self.pack(8, false),
            "packssdw" => self.pack(16, true),
            "packusdw" => self.pack(16, false),
            _ => {
                let (stem, letter) = name.split_at(name.len().checked_sub(1)?);
                return self.packed_at(stem, integer_width(letter)?);
            }
        }
        Some(())
    }

    /// The families whose last letter gives the lanes' width.
    fn packed_at(&self, stem: &str, width: Width) -> Option<()> {
        let wide = |operation: fn(&Terms, Term, Term) -> Term, a, b, signed| {
            operation(self, self.extend(a, 2 * width, signed), self.extend(b, 2 * width, signed))
        };
        let saturating = |operation, signed| {
            self.lanewise(width, |a, b| self.saturate(wide(operation, a, b, signed), width, signed))
        };
        match stem {
            "padd" => self.lanewise(width, |a, b| self.add(a, b)),
            "psub" => self.lanewise(width, |a, b| self.sub(a, b)),
            "pmull" => self.lanewise(width, |a, b| self.mul(a, b)),
            "padds" => saturating(Terms::add, true),
            "psubs" => saturating(Terms::sub, true),
            "paddus" => saturating(Terms::add, false),
            "psubus" => self.lanewise(width, |a, b| self.ite(self.ult(a, b), self.like(a, 0), self.sub(a, b))),
            "pavg" => {
                self.lanewise(width, |a, b| self.extract(self.offset(wide(Terms::add, a, b, false), 1), 1, width))
            }
            "pmins" => self.lanewise(width, |a, b| self.ite(self.slt(a, b), a, b)),
            "pminu" => self.lanewise(width, |a, b| self.ite(self.ult(a, b), a, b)),
            "pmaxs" => self.lanewise(width, |a, b| self.ite(self.slt(a, b), b, a)),
            "pmaxu" => self.lanewise(width, |a, b| self.ite(self.ult(a, b), b, a)),
            "pcmpeq" => self.lanewise(width, |a, b| self.lane_mask(self.eq(a, b), width)),
            "pcmpgt" => self.lanewise(width, |a, b| self.lane_mask(self.slt(b, a), width)),
            "psign" => {
                self.lanewise(width, |a, b| self.ite(self.sign(b), self.neg(a), self.ite(self.is_zero(b), b, a)))
            }
            "pabs" => {
                let absolute = |lane| self.ite(self.sign(lane), self.neg(lane), lane);
                self.write_lanes(&self.lanes(1, width).into_iter().map(absolute).collect::<Lanes>());
            }
            "phadd" => self.pairwise(width, |a, b| self.add(a, b)),
            "phsub" => self.pairwise(width, |a, b| self.sub(a, b)),
            "psllv" => self.lanewise(width, |a, b| self.shl(a, b)),
            "psrlv" => self.lanewise(width, |a, b| self.lshr(a, b)),
            "psrav" => self.lanewise(width, |a, b| self.ashr(a, b)),
            "psll" => self.shift_lanes(width, Terms::shl),
            "psrl" => self.shift_lanes(width, Terms::lshr),
            "psra" => self.shift_lanes(width, Terms::ashr),
            _ => return None,
        }
        Some(())
    }

    /// Sets the flags by whether any `tested` bit of the second operand lies inside, or outside, the first.
    pub fn test_lanes(&self, width: Width, tested: impl Fn(Term) -> Term) {
        let (a, b) = (self.lanes(0, width), self.lanes(1, width));
        let none = |keep: &dyn Fn(Term) -> Term| {
            self.all(a.iter().zip(&b).map(|(&a, &b)| self.is_zero(tested(self.and(keep(a), b)))))
        };
        self.set(self.registers.zero, none(&|a| a));
        self.set(self.registers.sign, Term::FALSE);
        self.set(self.registers.parity, Term::FALSE);
        self.set_carry_and_overflow(none(&|a| self.not(a)), Term::FALSE);
    }

    /// Any lanes give the same bits. These are the ones that the compiler most likely had in mind.
    fn bitwise(&self, name: &str, combine: impl Fn(Term, Term) -> Term) {
        self.lanewise(if name.ends_with("pd") { 64 } else { 32 }, combine);
    }

    /// Combines neighbouring lanes: those of the first source, then those of the second.
    pub fn pairwise(&self, width: Width, combine: impl Fn(Term, Term) -> Term) {
        self.halfwise(width, |_, a, b| a.chunks(2).chain(b.chunks(2)).map(|pair| combine(pair[0], pair[1])).collect());
    }

    /// The integer of `width` bits nearest to a wider, signed one.
    fn saturate(&self, value: Term, width: Width, signed: bool) -> Term {
        let highest = mask(width - u32::from(signed)) as i128;
        let lowest = if signed { -highest - 1 } else { 0 };
        let below_top = self.ite(
            self.slt(self.like(value, highest), value),
            self.constant(highest as u128, width),
            self.zext(value, width),
        );
        self.ite(self.slt(value, self.like(value, lowest)), self.constant(lowest as u128, width), below_top)
    }

    fn pack(&self, width: Width, signed: bool) {
        self.halfwise(2 * width, |_, a, b| a.iter().chain(b).map(|&lane| self.saturate(lane, width, signed)).collect());
    }

    /// Shifts every lane by one count, which is not masked.
    fn shift_lanes(&self, width: Width, shift: fn(&Terms, Term, Term) -> Term) {
        let last = self.first() + 1;
        let count = if self.is_vector(last) || self.is_memory(last) {
            self.lanes(last, 64)[0]
        } else {
            self.constant(self.control_bits() as u128, 64)
        };
        let count = self.ite(
            self.ult(count, self.like(count, width.into())),
            self.zext(count, width),
            self.constant(width.into(), width),
        );
        self.write_lanes(
            &self.lanes(self.first(), width).into_iter().map(|lane| shift(self, lane, count)).collect::<Lanes>(),
        );
    }
}
