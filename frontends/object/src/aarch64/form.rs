//! Instruction forms: a bit pattern and its meaning.

use super::cpu::Cpu;

/// `None` refuses an encoding that fits a pattern but is reserved, unpredictable or not modelled.
pub type Meaning = Option<()>;

/// A family of encodings with one meaning.
pub struct Form {
    pub name: &'static str,
    /// The 32 bits, highest first. A digit is a fixed bit, and the bits under one letter make a
    /// field. Capital letters choose a variant, and each variant needs a differential test of its own.
    pub pattern: &'static str,
    pub meaning: fn(&Cpu) -> Meaning,
    zeros: u32,
    ones: u32,
}

pub const fn form(name: &'static str, pattern: &'static str, meaning: fn(&Cpu) -> Meaning) -> Form {
    assert!(pattern.len() == 32, "a pattern has 32 bits");
    Form { name, pattern, meaning, zeros: positions(pattern, b'0'), ones: positions(pattern, b'1') }
}

/// Refuses the encoding unless `condition` holds.
pub fn require(condition: bool) -> Meaning {
    condition.then_some(())
}

/// The bits under which `pattern` has `symbol`.
const fn positions(pattern: &str, symbol: u8) -> u32 {
    let (mut bits, mut at) = (0, 0);
    while at < pattern.len() {
        bits = bits << 1 | (pattern.as_bytes()[at] == symbol) as u32;
        at += 1;
    }
    bits
}

impl Form {
    /// The mask of the bits under a digit or a letter.
    pub fn bits(&self, symbol: char) -> u32 {
        positions(self.pattern, symbol as u8)
    }

    pub fn fits(&self, word: u32) -> bool {
        word & (self.zeros | self.ones) == self.ones
    }

    /// The value and width of the field under `letter`: both zero if the pattern has no such field.
    pub fn field(&self, word: u32, letter: char) -> (u32, u32) {
        let places = self.pattern.bytes().zip((0..32).rev()).filter(|&(symbol, _)| char::from(symbol) == letter);
        places.fold((0, 0), |(value, width), (_, at)| (value << 1 | word >> at & 1, width + 1))
    }
}
