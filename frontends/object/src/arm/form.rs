//! Instruction forms: bit patterns, each with the function that gives its meaning.
//!
//! A pattern lists an encoding's bits from the highest down, as the architecture manual draws it.
//! `0` and `1` must match, and the bits that share a letter make up one field. Some letters refuse
//! values for which the manual calls the result unpredictable:
//!
//! - `d`, `n`, `m`, `a`, `t` and `u` are registers other than `pc` and, in Thumb, other than `sp`;
//! - `b` is a base register other than `pc`;
//! - `c` is an A32 condition other than `1111`.
//!
//! `o` selects among operations; the differential test tries each of its values.

use super::cpu::{Cpu, PC, SP};
use super::features::Features;

/// Why an instruction is not lifted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    Unknown,
    Unpredictable,
    Absent,
}

impl Refusal {
    /// What a message adds to the instruction's text.
    pub fn reason(self) -> &'static str {
        match self {
            Refusal::Unknown => "",
            Refusal::Unpredictable => "the architecture leaves its result unpredictable",
            Refusal::Absent => "the core that the ELF attributes name lacks it",
        }
    }
}

pub(super) type Lifted<T = ()> = Result<T, Refusal>;

/// Refuses an encoding that belongs to an instruction that is not modelled.
pub(super) fn known(holds: bool) -> Lifted {
    if holds { Ok(()) } else { Err(Refusal::Unknown) }
}

/// Refuses operands that make the result unpredictable.
pub(super) fn predictable(holds: bool) -> Lifted {
    if holds { Ok(()) } else { Err(Refusal::Unpredictable) }
}

pub(super) type Meaning = fn(&Cpu, Fields) -> Lifted;

pub(super) struct Form {
    pub name: &'static str,
    pub needs: Features,
    pub meaning: Meaning,
    /// The bits that the pattern fixes, and their values.
    pub fixed: u32,
    pub value: u32,
    pattern: &'static str,
}

pub(super) const fn form(name: &'static str, pattern: &'static str, needs: Features, meaning: Meaning) -> Form {
    let fixed = positions(pattern, b'0') | positions(pattern, b'1');
    let length = pattern.len() - spaces(pattern);
    assert!(!name.is_empty() && (length == 16 || length == 32), "a form has a name, and 16 or 32 bits");
    Form { name, needs, meaning, fixed, value: positions(pattern, b'1'), pattern }
}

const fn spaces(pattern: &str) -> usize {
    let (mut count, mut at) = (0, 0);
    while at < pattern.len() {
        count += (pattern.as_bytes()[at] == b' ') as usize;
        at += 1;
    }
    count
}

/// The mask of the bits that `pattern` marks with `letter`.
const fn positions(pattern: &str, letter: u8) -> u32 {
    let (mut mask, mut at) = (0, 0);
    while at < pattern.len() {
        if pattern.as_bytes()[at] != b' ' {
            mask = mask << 1 | (pattern.as_bytes()[at] == letter) as u32;
        }
        at += 1;
    }
    mask
}

impl Form {
    /// The mask of a field's bits.
    pub fn field(&self, letter: char) -> u32 {
        positions(self.pattern, letter as u8)
    }

    pub fn matches(&self, bits: u32) -> bool {
        bits & self.fixed == self.value && (bits >> 28 != 15 || self.field('c') == 0)
    }
}

/// An encoding, read through the pattern that it matches.
#[derive(Clone, Copy)]
pub(super) struct Fields {
    pub form: &'static Form,
    pub bits: u32,
}

impl Fields {
    /// The value of a field; zero if the pattern lacks it.
    pub fn get(self, letter: char) -> u32 {
        let (mut rest, mut value) = (self.form.field(letter), 0);
        while rest != 0 {
            let position = rest.ilog2();
            value = value << 1 | self.bits >> position & 1;
            rest ^= 1 << position;
        }
        value
    }

    pub fn has(self, letter: char) -> bool {
        self.form.field(letter) != 0
    }

    /// Whether a field is there and not zero.
    pub fn is(self, letter: char) -> bool {
        self.bits & self.form.field(letter) != 0
    }

    /// A field read as a two's complement number.
    pub fn signed(self, letter: char) -> u32 {
        sign_extend(self.get(letter), self.form.field(letter).count_ones())
    }

    pub fn check_registers(self, thumb: bool) -> Lifted {
        let general = |letter| self.get(letter) != PC && !(thumb && self.get(letter) == SP);
        predictable("dnmatu".chars().all(general) && self.get('b') != PC)
    }
}

pub(super) fn sign_extend(value: u32, width: u32) -> u32 {
    ((value << (32 - width)) as i32 >> (32 - width)) as u32
}
