//! Capstone's opinion on an ARM or Thumb instruction.

use std::cell::OnceCell;
use std::sync::LazyLock;

use capstone::Capstone;
use capstone::arch::arm::{ArchExtraMode, ArchMode};
use capstone::arch::{BuildsCapstone, BuildsCapstoneExtraMode};
use iotsv_iots::Var;

use super::control::is_switch_helper;
use super::cpu::{LR, SP, float_word};
use super::decode::Encoding;
use super::features::{A32, Features, VFP, VFP5};
use super::form::Fields;
use super::{neon, system, vfp};
use crate::lift::Code;
use crate::lift::isa::Lifted;
use crate::lift::opinion::{Mnemonics, Reading, Registers, Spelling, UNREAD, registers};

static MNEMONICS: LazyLock<Mnemonics> = LazyLock::new(|| Mnemonics::read(include_str!("mnemonics.txt")));

const CONDITIONS: [&str; 15] = ["eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le", ""];

pub(super) fn spell(features: Features, is_v8: bool, bytes: &[u8], address: u64) -> Option<Spelling> {
    thread_local!(static DECODERS: [OnceCell<Option<Capstone>>; 8] = Default::default());
    let (is_thumb, is_m_class) = (address & 1 == 1, !features.has(A32));
    let build = || {
        let extras = [(is_m_class, ArchExtraMode::MClass), (is_v8, ArchExtraMode::V8)];
        let extras = extras.into_iter().filter_map(|(wanted, extra)| wanted.then_some(extra));
        Capstone::new()
            .arm()
            .mode(if is_thumb { ArchMode::Thumb } else { ArchMode::Arm })
            .extra_mode(extras)
            .build()
            .ok()
    };
    let kind = usize::from(is_thumb) + 2 * usize::from(is_m_class) + 4 * usize::from(is_v8);
    DECODERS.with(|decoders| Spelling::of(decoders[kind].get_or_init(build).as_ref()?, bytes, address & !1))
}

/// The form's line in the table of mnemonics.
pub(super) fn key(encoding: Encoding, fields: Fields) -> String {
    let is_shared = [vfp::FORMS, neon::FORMS].iter().any(|forms| forms.as_ptr_range().contains(&(fields.form as _)));
    if is_shared { format!("Any {}", fields.form.name) } else { format!("{:?} {}", encoding.set, fields.form.name) }
}

fn register(name: &str) -> Option<Registers> {
    let named = ["sb", "sl", "fp", "ip", "sp", "lr"].iter().position(|&other| other == name);
    if let Some(position) = named {
        return Some(registers([Var(9 + position as u32)]));
    }
    let (kind, number) = name.split_at_checked(1)?;
    let number: u32 = number.parse().ok()?;
    let words = |count: u32| registers((0..count).map(|word| float_word(number * count + word)));
    match kind {
        "r" => Some(registers([Var(number)])),
        "s" => Some(words(1)),
        "d" => Some(words(2)),
        "q" => Some(words(4)),
        _ => None,
    }
}

fn target(branch: &Spelling) -> Option<u64> {
    u64::from_str_radix(branch.operands.strip_prefix("#0x")?, 16).ok()
}

pub(super) fn confirm(features: Features, bytes: &[u8], code: &Code) -> Lifted {
    let encoding = Encoding::fetch(bytes, code.address() & 1 == 1).ok_or(UNREAD)?;
    let fields = system::decode(encoding).or_else(|| encoding.decode()).ok_or(UNREAD)?;
    // The ordered accesses of ARMv8 need no floating-point unit.
    let read = |is_v8| spell(features, is_v8, bytes, code.address());
    let other = read(features.has(VFP5)).or_else(|| read(!features.has(VFP5))).ok_or(UNREAD)?;
    // Capstone sees no IT block, so it spells only the condition of an A32 instruction.
    let condition = if fields.has('c') { CONDITIONS[fields.get('c') as usize] } else { "" };
    let is_spelt = |mnemonic: &str| {
        let rest = other.stem().strip_prefix(mnemonic);
        rest.is_some_and(|rest| [rest, rest.strip_prefix('s').unwrap_or(rest)].contains(&condition))
    };
    let mnemonic = MNEMONICS.of(&key(encoding, fields), fields.get('o')).find(|it| is_spelt(it));
    let implied = match mnemonic.unwrap_or_default() {
        "push" | "pop" | "vpush" | "vpop" => registers([Var(SP)]),
        // The helper is lifted with its call, and each of its instructions is confirmed by itself.
        "bl" if target(&other).is_some_and(|it| is_switch_helper(code, it | 1)) => Registers::MAX,
        "bl" | "blx" => registers([Var(LR)]),
        _ => 0,
    };
    let floats = (0..if features.has(VFP) { 64 } else { 0 }).map(float_word);
    let all = registers((0..=LR).map(Var).chain(floats).take_while(|var| var.index() < code.variables().registers));
    let (length, used, needed) = (encoding.length(), code.used(), &|| code.needed() & all);
    Reading { length, is_named: mnemonic.is_some(), used, needed, implied }.confirm(&other, register)
}
