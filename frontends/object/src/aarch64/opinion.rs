//! Capstone's opinion on an AArch64 instruction.

use std::sync::LazyLock;

use capstone::Capstone;
use capstone::arch::BuildsCapstone;
use capstone::arch::arm64::ArchMode;

use super::form::Form;
use super::registers::{LINK, STACK_POINTER, general, vector_half};
use crate::lift::Code;
use crate::lift::isa::Lifted;
use crate::lift::opinion::{Mnemonics, Reading, Registers, Spelling, UNREAD, registers};

static MNEMONICS: LazyLock<Mnemonics> = LazyLock::new(|| Mnemonics::read(include_str!("mnemonics.txt")));

pub(super) fn spell(bytes: &[u8], address: u64) -> Option<Spelling> {
    thread_local!(static DECODER: Option<Capstone> = Capstone::new().arm64().mode(ArchMode::Arm).build().ok());
    DECODER.with(|decoder| Spelling::of(decoder.as_ref()?, bytes, address))
}

fn register(name: &str) -> Option<Registers> {
    let (kind, number) = name.split_at_checked(1)?;
    match (kind, number.parse()) {
        _ if matches!(name, "sp" | "wsp") => Some(registers([STACK_POINTER])),
        ("x" | "w", Ok(number)) => Some(registers([general(number)])),
        ("v" | "b" | "h" | "s" | "d" | "q", Ok(number)) => Some(registers([0, 1].map(|it| vector_half(number, it)))),
        _ => None,
    }
}

pub(super) fn confirm(form: &Form, word: u32, code: &Code) -> Lifted {
    let other = spell(&word.to_le_bytes(), code.address()).ok_or(UNREAD)?;
    let is_named = MNEMONICS.of(form.name, form.field(word, 'O').0).any(|mnemonic| mnemonic == other.stem());
    let implied = match other.stem() {
        "bl" | "blr" | "ret" | "xpaclri" => registers([LINK]),
        "paciasp" | "pacibsp" | "autiasp" | "autibsp" | "retaa" | "retab" => registers([LINK, STACK_POINTER]),
        _ => 0,
    };
    let all = registers((0..32).flat_map(|number| [general(number), vector_half(number, 0), vector_half(number, 1)]));
    Reading { length: 4, is_named, used: code.used(), needed: &|| code.needed() & all, implied }
        .confirm(&other, register)
}
