//! A second opinion on a decoder: capstone must read each instruction as it does.

use capstone::Capstone;
use iotsv_iots::Var;
use rustc_hash::FxHashMap;

/// Some of a machine's first 128 variables, a bit each.
pub type Registers = u128;

pub fn registers(variables: impl IntoIterator<Item = Var>) -> Registers {
    variables.into_iter().fold(0, |all, var| all | 1u128.checked_shl(var.0).unwrap_or(0))
}

/// An instruction as capstone reads it.
pub struct Spelling {
    pub mnemonic: String,
    pub operands: String,
    pub length: u64,
}

impl Spelling {
    pub fn of(capstone: &Capstone, bytes: &[u8], address: u64) -> Option<Spelling> {
        let decoded = capstone.disasm_count(&bytes[..bytes.len().min(4)], address, 1).ok()?;
        let instruction = decoded.first()?;
        let (mnemonic, operands) = (instruction.mnemonic()?.into(), instruction.op_str()?.into());
        Some(Spelling { mnemonic, operands, length: instruction.len() as u64 })
    }

    pub fn with_length(self) -> (String, u64) {
        (format!("{} {}", self.mnemonic, self.operands).trim_end().into(), self.length)
    }

    /// Without its width, its data types and the condition of an AArch64 branch.
    pub fn stem(&self) -> &str {
        self.mnemonic.split('.').next().unwrap_or_default()
    }
}

/// The mnemonics of each form, from lines of `form: mnemonics`. Where a field of the form selects the operation, `|` may
/// part those of each of its values.
pub struct Mnemonics(FxHashMap<&'static str, &'static str>);

impl Mnemonics {
    pub fn read(text: &'static str) -> Mnemonics {
        Mnemonics(text.lines().filter(|line| !line.starts_with("//")).filter_map(|line| line.split_once(':')).collect())
    }

    pub fn of(&self, form: &str, operation: u32) -> impl Iterator<Item = &'static str> + use<> {
        let all = self.0.get(form).copied().unwrap_or_default();
        let own = if all.contains('|') { all.split('|').nth(operation as usize).unwrap_or_default() } else { all };
        own.split_whitespace()
    }
}

/// An instruction as our decoder has read it.
pub struct Reading<'a> {
    pub length: u64,
    /// Whether the other's mnemonic is one of its form's.
    pub is_named: bool,
    /// The registers that it has read or written.
    pub used: Registers,
    /// The general and floating-point registers that its meaning sets or depends on.
    pub needed: &'a dyn Fn() -> Registers,
    /// Those that its mnemonic implies.
    pub implied: Registers,
}

impl Reading<'_> {
    /// `register` gives the variables of a word of the operands that names a register.
    pub fn confirm(&self, other: &Spelling, register: impl Fn(&str) -> Option<Registers>) -> Result<(), String> {
        let words = other.operands.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        let (mut named, mut is_each_used) = (self.implied, true);
        for own in words.filter_map(register) {
            named |= own;
            is_each_used &= own & self.used != 0;
        }
        let is_prefetch = ["pld", "prfm", "prfum"].contains(&other.stem());
        let doubts = [
            (other.length != self.length, "length"),
            (!self.is_named, "mnemonic"),
            (!is_each_used && !is_prefetch || (self.needed)() & !named != 0, "registers"),
        ];
        doubts
            .iter()
            .find(|doubt| doubt.0)
            .map_or(Ok(()), |doubt| Err(format!("two decoders disagree on its {}", doubt.1)))
    }
}

pub const UNREAD: &str = "a second decoder does not know it";

/// What is said against the instruction that `bytes` start with at `entry`. `None` if our own decoder refuses it.
#[cfg(test)]
pub fn dissent(program: &mut super::Program, entry: u64, bytes: &[u8]) -> Option<Result<(), String>> {
    program.replace_code(entry & !1, bytes);
    let mut lifts = |confirms| {
        program.confirms = confirms;
        program.instruction(&iotsv_iots::Terms::new(), entry, 0).map(drop)
    };
    lifts(false).ok().map(|()| lifts(true))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_length_mnemonic_or_register_is_refused() {
        let other = Spelling { mnemonic: "add".into(), operands: "r1, r2, #3".into(), length: 4 };
        let register = |word: &str| Some(1 << word.strip_prefix('r')?.parse::<u32>().ok()?);
        let ours = || Reading { length: 4, is_named: true, used: 0b110, needed: &|| 0b110, implied: 0 };
        assert_eq!(ours().confirm(&other, register), Ok(()));
        for (reading, doubt) in [
            (Reading { length: 2, ..ours() }, "length"),
            (Reading { is_named: false, ..ours() }, "mnemonic"),
            (Reading { needed: &|| 0b1110, ..ours() }, "registers"),
            (Reading { used: 0b010, ..ours() }, "registers"),
        ] {
            assert!(reading.confirm(&other, register).unwrap_err().ends_with(doubt));
        }
        let mnemonics = Mnemonics::read("add, sub: add cmn | sub");
        assert_eq!([0, 1, 2].map(|operation| mnemonics.of("add, sub", operation).count()), [2, 1, 0]);
    }
}
