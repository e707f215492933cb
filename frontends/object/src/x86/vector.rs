//! Vector operands as lists of lanes, and the instructions that only move them.
//!
//! An SSE instruction and its AVX form share one meaning, under the name without the `v`. The AVX
//! form has a separate first source, and clears the rest of its destination.

use iced_x86::EncodingKind;
use iotsv_iots::{Term, Width};

use super::Cpu;
use crate::lift::Target;

/// The parts of a vector, lowest first, all of one width.
pub type Lanes = Vec<Term>;

/// The width that a mnemonic's letter stands for.
pub fn integer_width(letter: &str) -> Option<Width> {
    [("b", 8), ("w", 16), ("d", 32), ("q", 64)].iter().find(|entry| entry.0 == letter).map(|entry| entry.1)
}

impl Cpu<'_> {
    /// States the instruction's meaning if it is an SSE or AVX instruction that is modelled.
    pub fn vector(&self) -> bool {
        let name = self.name();
        let name = if self.is_avx() { name.strip_prefix('v').unwrap_or_default() } else { &name };
        if name == "zeroupper" {
            self.registers
                .vector
                .iter()
                .flat_map(|words| &words[2..])
                .for_each(|&word| self.set(word, self.constant(0, 64)));
            return true;
        }
        if !(0..self.instruction.op_count()).any(|operand| self.is_vector(operand)) && !name.starts_with("cvt") {
            return false;
        }
        if (0..self.instruction.op_count()).any(|operand| self.is_memory(operand)) {
            let bytes = self.instruction.memory_size().size() as u64;
            let aligned = matches!(name, "movaps" | "movapd" | "movdqa");
            if aligned || bytes == 16 && !self.is_avx() && !matches!(name, "movups" | "movupd" | "movdqu" | "lddqu") {
                self.require_aligned(self.memory_address(), bytes);
            }
        }
        self.vector_move(name)
            .or_else(|| self.shuffle(name))
            .or_else(|| self.packed(name))
            .or_else(|| self.floating(name))
            .is_some()
    }

    pub fn is_avx(&self) -> bool {
        self.instruction.encoding() == EncodingKind::VEX
    }

    pub fn is_vector(&self, operand: u32) -> bool {
        self.is_register(operand) && self.instruction.op_register(operand).is_vector_register()
    }

    /// The operand that is a two-source instruction's first source; the next is its second.
    pub fn first(&self) -> u32 {
        u32::from(self.is_avx())
    }

    /// The immediate that ends the instruction.
    pub fn control_bits(&self) -> usize {
        usize::from(self.immediate(self.instruction.op_count() - 1) as u8)
    }

    /// The same bits in lanes of another width.
    pub fn regroup(&self, lanes: &[Term], width: Width) -> Lanes {
        let held = self.width(lanes[0]);
        if held <= width {
            lanes.chunks((width / held) as usize).map(|parts| self.join(parts)).collect()
        } else {
            lanes
                .iter()
                .flat_map(|&lane| (0..held / width).map(move |at| self.extract(lane, at * width, width)))
                .collect()
        }
    }

    pub fn vector_register(&self, number: usize, size: Width, width: Width) -> Lanes {
        let words: Lanes =
            self.registers.vector[number][..size as usize / 64].iter().map(|&word| self.get(word)).collect();
        self.regroup(&words, width)
    }

    /// An operand of any kind in lanes of `width` bits.
    pub fn lanes(&self, operand: u32, width: Width) -> Lanes {
        let size = self.size(operand);
        if self.is_vector(operand) {
            self.vector_register(self.instruction.op_register(operand).number(), size, width)
        } else if size <= 64 {
            self.regroup(&[self.read(operand)], width)
        } else {
            self.regroup(&(0..size / 64).map(|word| self.load_operand(word * 8, 64)).collect::<Lanes>(), width)
        }
    }

    pub fn sources(&self, width: Width) -> (Lanes, Lanes) {
        (self.lanes(self.first(), width), self.lanes(self.first() + 1, width))
    }

    /// Writes the lanes to the first operand: as many as fit, and zeros after the last.
    pub fn write_lanes(&self, lanes: &[Term]) {
        let (size, width) = (self.size(0), self.width(lanes[0]));
        let total = if self.is_vector(0) && self.is_avx() { 256 } else { size };
        let mut lanes = lanes[..lanes.len().min((size / width) as usize)].to_vec();
        lanes.resize((total / width) as usize, self.constant(0, width));
        for (position, word) in self.regroup(&lanes, size.min(64)).into_iter().enumerate() {
            if self.is_vector(0) {
                self.set(self.registers.vector[self.instruction.op0_register().number()][position], word);
            } else if self.is_memory(0) {
                self.store(self.offset(self.memory_address(), position as i128 * 8), word);
            } else {
                self.write(0, word);
            }
        }
    }

    /// Writes the first source with one of its lanes replaced.
    pub fn write_one_lane(&self, position: usize, value: Term) {
        let (mut words, width) = (self.lanes(self.first(), 64), self.width(value));
        let low = position as u32 * width % 128;
        words[low as usize / 64] = self.insert(words[low as usize / 64], low % 64, value);
        self.write_lanes(&words);
    }

    /// Combines the sources lane by lane.
    pub fn lanewise(&self, width: Width, combine: impl Fn(Term, Term) -> Term) {
        let (a, b) = self.sources(width);
        self.write_lanes(&a.into_iter().zip(b).map(|(a, b)| combine(a, b)).collect::<Lanes>());
    }

    /// Combines each 128-bit half of the sources, given with its number.
    pub fn halfwise(&self, width: Width, combine: impl Fn(usize, &[Term], &[Term]) -> Lanes) {
        let ((a, b), count) = (self.sources(width), 128 / width as usize);
        let halves = a.chunks(count).zip(b.chunks(count)).enumerate();
        self.write_lanes(&halves.flat_map(|(half, (a, b))| combine(half, a, b)).collect::<Lanes>());
    }

    /// All ones where the condition holds.
    pub fn lane_mask(&self, condition: Term, width: Width) -> Term {
        self.sext(condition, width)
    }

    /// Memory is not touched where the mask is clear, so each lane takes a step to test it and one to act.
    fn masked_move(&self, width: Width) {
        let (lane, mask) = (self.state() / 3, self.lanes(1, width));
        let address = self.offset(self.memory_address(), (lane * width / 8).into());
        let selected = match self.state() % 3 {
            0 => {
                return self.choose(
                    self.sign(mask[lane as usize]),
                    Target::Step(3 * lane + 1),
                    Target::Step(3 * lane + 2),
                );
            }
            step => step == 1,
        };
        if !self.is_memory(0) {
            let mut lanes = self.lanes(0, width);
            lanes[lane as usize] = if selected { self.load(address, width) } else { self.constant(0, width) };
            self.write_lanes(&lanes);
        } else if selected {
            self.store(address, self.lanes(2, width)[lane as usize]);
        }
        if lane as usize + 1 < mask.len() {
            self.go(Target::Step(3 * lane + 3));
        }
    }

    fn vector_move(&self, name: &str) -> Option<()> {
        let last = self.instruction.op_count() - 1;
        let signs =
            |width| self.write_lanes(&self.lanes(1, width).into_iter().map(|lane| self.sign(lane)).collect::<Lanes>());
        let broadcast = |width: Width| self.write_lanes(&vec![self.lanes(1, width)[0]; (256 / width) as usize]);
        let extract =
            |width: Width| self.write_lanes(&[self.lanes(1, width)[self.control_bits() % (128 / width) as usize]]);
        match name {
            "movaps" | "movapd" | "movdqa" | "movups" | "movupd" | "movdqu" | "lddqu" => {
                self.write_lanes(&self.lanes(1, 64))
            }
            "movss" | "movsd" if !self.is_memory(0) && !self.is_memory(last) => {
                self.write_one_lane(0, self.lanes(last, if name == "movss" { 32 } else { 64 })[0]);
            }
            "movd" | "movss" => self.write_lanes(&self.lanes(1, 32)[..1]),
            "movq" | "movsd" => self.write_lanes(&self.lanes(1, 64)[..1]),
            "movlps" | "movlpd" if self.is_memory(0) => self.write_lanes(&self.lanes(1, 64)[..1]),
            "movhps" | "movhpd" if self.is_memory(0) => self.write_lanes(&self.lanes(1, 64)[1..]),
            "movlps" | "movlpd" => self.write_one_lane(0, self.lanes(last, 64)[0]),
            "movhps" | "movhpd" | "movlhps" => self.write_one_lane(1, self.lanes(last, 64)[0]),
            "movhlps" => self.write_one_lane(0, self.lanes(last, 64)[1]),
            "maskmovps" | "pmaskmovd" => self.masked_move(32),
            "maskmovpd" | "pmaskmovq" => self.masked_move(64),
            "pmovmskb" => signs(8),
            "movmskps" => signs(32),
            "movmskpd" => signs(64),
            "extractps" => extract(32),
            "insertps" => {
                let (control, (mut lanes, source)) = (self.control_bits(), self.sources(32));
                lanes[control >> 4 & 3] = source[(control >> 6) % source.len()];
                (0..4).filter(|at| control >> at & 1 == 1).for_each(|at| lanes[at] = self.constant(0, 32));
                self.write_lanes(&lanes);
            }
            "extractf128" | "extracti128" => self.write_lanes(&self.lanes(1, 64)[self.control_bits() % 2 * 2..]),
            "insertf128" | "inserti128" => {
                let (mut words, half) = self.sources(64);
                words[self.control_bits() % 2 * 2..][..2].copy_from_slice(&half);
                self.write_lanes(&words);
            }
            "broadcastss" => broadcast(32),
            "broadcastsd" => broadcast(64),
            "broadcastf128" | "broadcasti128" => self.write_lanes(&self.lanes(1, 64).repeat(2)),
            _ => match name.split_at(name.len().checked_sub(1)?) {
                ("pbroadcast", letter) => broadcast(integer_width(letter)?),
                ("pextr", letter) => extract(integer_width(letter)?),
                ("pinsr", letter) => {
                    self.write_one_lane(self.control_bits(), self.lanes(last - 1, integer_width(letter)?)[0])
                }
                (stem, to) => {
                    let signed = stem.starts_with("pmovsx");
                    let from = integer_width(stem.strip_prefix("pmovsx").or(stem.strip_prefix("pmovzx"))?)?;
                    let to = integer_width(to)?;
                    self.write_lanes(
                        &self.lanes(1, from).into_iter().map(|lane| self.extend(lane, to, signed)).collect::<Lanes>(),
                    );
                }
            },
        }
        Some(())
    }
}
