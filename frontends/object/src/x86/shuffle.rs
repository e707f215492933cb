//! Vector instructions that rearrange or select lanes.

use iotsv_iots::{Term, Width};

use super::Cpu;
use super::vector::Lanes;

impl Cpu<'_> {
    pub fn shuffle(&self, name: &str) -> Option<()> {
        let field = |position: usize| self.control_bits() >> (2 * position) & 3;
        let bit = |position: usize| self.control_bits() >> (position % 8) & 1;
        let by_register = || self.is_vector(2) || self.is_memory(2);
        let zero_byte = self.constant(0, 8);
        match name {
            "punpcklbw" => self.interleave(8, false),
            "punpckhbw" => self.interleave(8, true),
            "punpcklwd" => self.interleave(16, false),
            "punpckhwd" => self.interleave(16, true),
            "punpckldq" | "unpcklps" => self.interleave(32, false),
            "punpckhdq" | "unpckhps" => self.interleave(32, true),
            "punpcklqdq" | "unpcklpd" => self.interleave(64, false),
            "punpckhqdq" | "unpckhpd" => self.interleave(64, true),

            "permilps" if by_register() => {
                self.halfwise(32, |_, a, b| b.iter().map(|&index| self.pick(a, index)).collect())
            }
            "permilpd" if by_register() => {
                self.halfwise(64, |_, a, b| b.iter().map(|&index| self.pick(a, self.bit(index, 1))).collect());
            }
            "pshufd" | "permilps" => self.permute(32, |at| at & 4 | field(at % 4)),
            "permilpd" => self.permute(64, |at| at & 2 | bit(at)),
            "pshuflw" => self.permute(16, |at| if at & 4 == 0 { at & 8 | field(at % 4) } else { at }),
            "pshufhw" => self.permute(16, |at| if at & 4 == 0 { at } else { at & 12 | field(at % 4) }),
            "permq" | "permpd" => self.permute(64, field),
            "movddup" => self.permute(64, |at| at & !1),
            "movsldup" => self.permute(32, |at| at & !1),
            "movshdup" => self.permute(32, |at| at | 1),
            "shufps" => self.halfwise(32, |_, a, b| vec![a[field(0)], a[field(1)], b[field(2)], b[field(3)]]),
            "shufpd" => self.halfwise(64, |half, a, b| vec![a[bit(2 * half)], b[bit(2 * half + 1)]]),
            "pshufb" => self.halfwise(8, |_, a, b| {
                b.iter().map(|&index| self.ite(self.sign(index), zero_byte, self.pick(a, index))).collect()
            }),
            "permd" | "permps" => {
                let (indices, table) = self.sources(32);
                self.write_lanes(&indices.into_iter().map(|index| self.pick(&table, index)).collect::<Lanes>());
            }
            "perm2f128" | "perm2i128" => {
                let (a, b) = self.sources(64);
                let words = [a, b].concat();
                let word = |at: usize| {
                    if bit(at / 2 * 4 + 3) == 1 { self.constant(0, 64) } else { words[field(at / 2 * 2) * 2 + at % 2] }
                };
                self.write_lanes(&[0, 1, 2, 3].map(word));
            }
            "palignr" => self.halfwise(8, |_, a, b| {
                b.iter()
                    .chain(a)
                    .copied()
                    .skip(self.control_bits())
                    .chain(std::iter::repeat(zero_byte))
                    .take(16)
                    .collect()
            }),
            "pslldq" | "psrldq" => {
                let (bytes, count) = (self.lanes(self.first(), 8), self.control_bits());
                let from = |at: usize| if name == "psrldq" { Some(at + count) } else { at.checked_sub(count) };
                let byte =
                    |at: usize| from(at).filter(|from| from / 16 == at / 16).map_or(zero_byte, |from| bytes[from]);
                self.write_lanes(&(0..bytes.len()).map(byte).collect::<Lanes>());
            }

            "pblendw" => self.blend(16, |at| self.constant(bit(at) as u128, 1)),
            "blendps" | "pblendd" => self.blend(32, |at| self.constant(bit(at) as u128, 1)),
            "blendpd" => self.blend(64, |at| self.constant(bit(at) as u128, 1)),
            "pblendvb" => self.blend_by_signs(8),
            "blendvps" => self.blend_by_signs(32),
            "blendvpd" => self.blend_by_signs(64),
            _ => return None,
        }
        Some(())
    }

    fn interleave(&self, width: Width, upper: bool) {
        self.halfwise(width, |_, a, b| {
            let count = a.len() / 2;
            (0..count).map(|at| at + if upper { count } else { 0 }).flat_map(|at| [a[at], b[at]]).collect()
        });
    }

    /// Fills each lane from the source's lane that `from` names.
    fn permute(&self, width: Width, from: impl Fn(usize) -> usize) {
        let source = self.lanes(1, width);
        self.write_lanes(&(0..(self.size(0) / width) as usize).map(|at| source[from(at)]).collect::<Lanes>());
    }

    /// The lane that the low bits of `index` select.
    fn pick(&self, lanes: &[Term], index: Term) -> Term {
        let [_, _, ..] = lanes else { return lanes[0] };
        let (low, high) = lanes.split_at(lanes.len() / 2);
        self.ite(self.bit(index, low.len().trailing_zeros()), self.pick(high, index), self.pick(low, index))
    }

    fn blend(&self, width: Width, takes_second: impl Fn(usize) -> Term) {
        let (a, b) = self.sources(width);
        self.write_lanes(&(0..a.len()).map(|at| self.ite(takes_second(at), b[at], a[at])).collect::<Lanes>());
    }

    fn blend_by_signs(&self, width: Width) {
        let selector = if self.is_avx() { self.lanes(3, width) } else { self.vector_register(0, 128, width) };
        self.blend(width, |at| self.sign(selector[at]));
    }
}
