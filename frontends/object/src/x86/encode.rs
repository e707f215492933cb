//! From a line of assembly to its encoding, for the instructions on general registers.

use iotsv_iots::Width;

use super::{CX, SP};
use crate::lift::assembly::Argument::{self, Immediate, Label, Memory, Register};
use crate::lift::assembly::position;

const CONDITIONS: [&str; 2] = ["o no b ae e ne be a s ns p np l ge le g", "_ _ c nc z nz"];

#[rustfmt::skip]
const WITHOUT_OPERANDS: [(&str, &[u8]); 10] = [
    ("nop", &[0x90]), ("pause", &[0xf3, 0x90]), ("hlt", &[0xf4]), ("cli", &[0xfa]), ("sti", &[0xfb]), 
    ("lock", &[0xf0]), ("rep", &[0xf3]),
    ("lfence", &[0x0f, 0xae, 0xe8]), ("mfence", &[0x0f, 0xae, 0xf0]), ("sfence", &[0x0f, 0xae, 0xf8]),
];

fn condition(name: &str) -> Option<u8> {
    CONDITIONS.into_iter().find_map(|list| position(list, name)).map(|at| at as u8)
}

pub fn instruction(bits: Width, name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
    let jump =
        |opcode: &[u8], distance: i128| [opcode, &(distance as i32 - opcode.len() as i32 - 4).to_le_bytes()].concat();
    match (name, arguments) {
        (_, []) => WITHOUT_OPERANDS.iter().find(|it| it.0 == name).map(|it| it.1.into()),
        ("jmp", &[Label(distance)]) => Some(jump(&[0xe9], distance)),
        (_, &[Label(distance)]) => Some(jump(&[0x0f, 0x80 | condition(name.strip_prefix('j')?)?], distance)),
        _ => {
            // A shift's count in `cl` says nothing of the size, so the last register decides.
            let last = arguments.iter().rev().find_map(|it| if let Register(it) = it { Some(it.width) } else { None });
            let suffixed = || {
                let (stem, suffix) = name.split_at_checked(name.len().checked_sub(1)?)?;
                Encoder { bits, width: 8 << position("b w l q", suffix)? }.sized(stem, arguments)
            };
            last.and_then(|width| Encoder { bits, width }.sized(name, arguments)).or_else(suffixed)
        }
    }
}

/// The processor's mode, and the size of the operands.
#[derive(Clone, Copy)]
struct Encoder {
    bits: Width,
    width: Width,
}

impl Encoder {
    fn sized(self, name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
        let listed = |list: &str| position(list, name).map(|at| at as u8);
        // Most opcodes come in pairs, of which the first is for bytes.
        let pair = |opcode: u8| opcode | u8::from(self.width > 8);
        let (sums, shifts) = (listed("add or adc sbb and sub xor cmp"), listed("rol ror _ _ shl shr _ sar"));
        let single = |opcode: &[u8], register: u32, other| self.with(opcode, register, other, &[]);
        match *arguments {
            [Register(it)] if name == "bswap" && self.width >= 32 => {
                Some([self.prefixes(0, it.number)?, vec![0x0f, 0xc8 | it.number as u8 & 7]].concat())
            }
            [only] if name.starts_with("set") && self.width == 8 => {
                single(&[0x0f, 0x90 | condition(&name[3..])?], 0, only)
            }
            [only] => match listed("inc dec") {
                Some(operation) => single(&[pair(0xfe)], operation.into(), only),
                None => single(&[pair(0xf6)], listed("_ _ not neg mul imul div idiv")?.into(), only),
            },
            [Immediate(count), other] if shifts.is_some() => {
                self.with(&[pair(0xc0)], shifts?.into(), other, &[u8::try_from(count).ok()?])
            }
            [Register(count), other] if shifts.is_some() && (count.number, count.width) == (CX as u32, 8) => {
                single(&[pair(0xd2)], shifts?.into(), other)
            }
            [Immediate(value), other] => {
                // 32 bits are extended with their sign.
                let width = self.width.min(32);
                let limit = 1 << if self.width == 64 { 31 } else { width };
                let bytes = &value.to_le_bytes()[..width as usize / 8];
                let (opcode, operation) = match name {
                    "mov" => (0xc6, 0),
                    "test" => (0xf6, 0),
                    _ => (0x80, sums?),
                };
                self.with(&[pair(opcode)], operation.into(), other, bytes)
                    .filter(|_| (-(1 << (width - 1))..limit).contains(&value))
            }
            [other, Register(target)] if listed("bsf bsr popcnt tzcnt lzcnt imul").is_some() && self.width > 8 => {
                let at = listed("bsf bsr popcnt tzcnt lzcnt imul")?;
                let code =
                    single(&[0x0f, [0xbc, 0xbd, 0xb8, 0xbc, 0xbd, 0xaf][usize::from(at)]], target.number, other)?;
                Some((2..5).contains(&at).then_some(0xf3).into_iter().chain(code).collect())
            }
            [other @ Memory(..), Register(target)] => {
                let opcode = listed("test xchg _ mov").map(|at| 0x84 + 2 * at).or(sums.map(|at| 8 * at + 2))?;
                single(&[pair(opcode)], target.number, other)
            }
            [Register(source), other] if source.width == self.width => {
                let opcode = match name {
                    "xadd" => vec![0x0f, pair(0xc0)],
                    "cmpxchg" => vec![0x0f, pair(0xb0)],
                    _ => vec![pair(listed("test xchg mov").map(|at| 0x84 + 2 * at).or(sums.map(|at| 8 * at))?)],
                };
                single(&opcode, source.number, other)
            }
            _ => None,
        }
    }

    fn prefixes(self, register: u32, other: u32) -> Option<Vec<u8>> {
        let rex = 0x40 | u8::from(self.width == 64) << 3 | (register as u8 >> 3) << 2 | other as u8 >> 3;
        let prefixes = [(self.width == 16).then_some(0x66), (self.bits == 64).then_some(rex)];
        (self.width <= self.bits).then(|| prefixes.into_iter().flatten().collect())
    }

    /// An opcode with a register or a further opcode, a register or memory, and an immediate.
    fn with(self, opcode: &[u8], register: u32, other: Argument, immediate: &[u8]) -> Option<Vec<u8>> {
        let (mode, number, rest) = match other {
            Register(it) if it.width == self.width => (0xc0, it.number, Vec::new()),
            Memory(base, offset) if base.width == self.bits => {
                let no_index = (base.number & 7 == SP as u32).then_some(0x24);
                (0x80, base.number, no_index.into_iter().chain(i32::try_from(offset).ok()?.to_le_bytes()).collect())
            }
            _ => return None,
        };
        let operands = mode | (register as u8 & 7) << 3 | number as u8 & 7;
        Some([&self.prefixes(register, number)?, opcode, &[operands], &rest, immediate].concat())
    }
}
