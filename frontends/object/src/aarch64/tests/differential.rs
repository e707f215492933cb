//! Every variant of every form, against qemu-user.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use fastrand::Rng;

use super::{isa, lift};
use crate::aarch64::form::Form;
use crate::aarch64::registers::{STACK_POINTER, condition, general, vector_half};
use crate::aarch64::{FORMS, decode};
use crate::differential::{self, CODE, Case, Oracle, START, Subject, data_address, float_operand, operand};
use crate::lift::isa::InstructionSet;

/// User code cannot mask interrupts, and the model of a signature is not the processor's cipher.
/// `semantics.rs` tests these.
const BEYOND_THE_ORACLE: [&str; 4] = ["msr daifset daifclr", "paciasp pacibsp", "autiasp autibsp", "retaa retab"];

/// A form with one value for each of its capital fields.
struct Variant {
    form: &'static Form,
    fixed: u32,
}

fn bits_under(form: &Form, wanted: impl Fn(char) -> bool) -> u32 {
    form.pattern.chars().fold(0, |bits, symbol| bits << 1 | u32::from(wanted(symbol)))
}

fn with_field(form: &Form, word: u32, letter: char, value: u32) -> u32 {
    let field = bits_under(form, |symbol| symbol == letter);
    word & !field | value.checked_shl(field.trailing_zeros()).unwrap_or(0) & field
}

fn variant_name(form: &Form, word: u32) -> String {
    let capitals = form.pattern.chars().filter(char::is_ascii_uppercase);
    let fields: BTreeMap<char, u32> = capitals.map(|letter| (letter, form.field(word, letter).0)).collect();
    fields.iter().fold(form.name.to_owned(), |name, (letter, value)| format!("{name} {letter}{value}"))
}

impl Variant {
    /// Registers often coincide, and other fields are often at a boundary.
    fn encode(&self, rng: &mut Rng) -> u32 {
        let mut word = self.fixed | rng.u32(..) & bits_under(self.form, |symbol| symbol.is_ascii_lowercase());
        let shared = rng.u32(..32);
        for letter in ('a'..='z').filter(|&letter| self.form.pattern.contains(letter)) {
            if let Some(&value) = [0, u32::MAX, shared, shared].get(rng.usize(..12)) {
                word = with_field(self.form, word, letter, value);
            }
        }
        word
    }

    fn owns(&self, word: u32) -> bool {
        decode(word).is_some_and(|form| form.name == self.form.name)
    }
}

/// The variants of which the lifter accepts some encoding.
static VARIANTS: LazyLock<Vec<Variant>> = LazyLock::new(|| {
    let (mut rng, mut lift) = (Rng::with_seed(0), lift());
    let mut variants = Vec::new();
    for form in FORMS.into_iter().flatten().filter(|form| !BEYOND_THE_ORACLE.contains(&form.name)) {
        let (ones, capitals) = (bits_under(form, |s| s == '1'), bits_under(form, |s| s.is_ascii_uppercase()));
        let choices = std::iter::successors(Some(capitals), |choice| Some(choice.checked_sub(1)? & capitals));
        let before = variants.len();
        variants.extend(choices.map(|choice| Variant { form, fixed: ones | choice }).filter(|variant| {
            (0..100).map(|_| variant.encode(&mut rng)).any(|word| variant.owns(word) && lift(&[word]).is_ok())
        }));
        assert!(variants.len() > before, "no encoding of {} is accepted", form.name);
    }
    variants
});

/// Makes the address of a load or store fall near the data page.
fn aim_access(form: &Form, mut word: u32, case: &mut Case, rng: &mut Rng) -> u32 {
    if form.name.contains("(scaled offset)") {
        let offset = u64::from(form.field(word, 'i').0) << form.field(word, 'Z').0;
        word = if rng.bool() { with_field(form, word, 'i', rng.u32(..64)) } else { word };
        case.set(general(form.field(word, 'n').0), data_address(rng) - if rng.bool() { offset } else { 0 });
        return word;
    }
    if form.pattern.contains('m') {
        let index = rng.i64(-60..60) as u64;
        let index = if rng.bool() { index } else { rng.u64(..) << 32 | index & u64::from(u32::MAX) };
        case.set(general(form.field(word, 'm').0), index);
    }
    case.set(general(form.field(word, 'n').0), data_address(rng));
    word
}

struct Qemu;

impl Subject for Qemu {
    fn name(&self) -> &str {
        "aarch64"
    }

    fn isa(&self) -> Box<dyn InstructionSet> {
        isa()
    }

    fn oracle(&self) -> Oracle {
        Oracle {
            compiler: &["aarch64-linux-gnu-gcc"],
            runner: &["qemu-aarch64", "-cpu", "cortex-a72"],
            context: include_str!("context.c"),
        }
    }

    fn filler(&self) -> &[u8] {
        &[0; 4]
    }

    fn forms(&self) -> Vec<String> {
        VARIANTS.iter().map(|variant| variant_name(variant.form, variant.fixed)).collect()
    }

    fn draw(&self, number: usize, case: &mut Case, rng: &mut Rng) {
        let (variant, form) = (&VARIANTS[number], VARIANTS[number].form);
        let mut word = std::iter::repeat_with(|| variant.encode(rng)).find(|&word| variant.owns(word)).unwrap();
        let register = |letter| form.field(word, letter).0;
        let width = if form.pattern.contains('T') { 32 << register('T') } else { 32 << rng.u32(..2) };
        if (form.name.starts_with('f') || form.name.contains("cvt")) && rng.u8(..4) > 0 {
            for (letter, half) in "nmad".chars().flat_map(|letter| [(letter, 0), (letter, 1)]) {
                let lanes = (0..64 / width).map(|at| float_operand(width, rng) << (at * width));
                case.set(vector_half(register(letter), half), lanes.sum::<u128>());
            }
        }
        if rng.u8(..6) == 0 {
            let near = case.get(general(register('n'))) as u64;
            case.set(general(register('m')), near.wrapping_add_signed(rng.i64(-1..=1)));
            let one_lane_apart = case.get(vector_half(register('n'), 0)) ^ operand(8, rng) << (8 * rng.u32(..8));
            case.set(vector_half(register('m'), 0), one_lane_apart);
        }
        if matches!(form.name, "br" | "blr" | "ret") {
            case.set(general(register('n')), CODE + 4 * rng.u64(..(START - CODE) / 4));
        } else if form.name.contains("literal") {
            word = with_field(form, word, 'i', rng.i32(-200..1000) as u32);
        } else if form.name.starts_with("ld") {
            word = aim_access(form, word, case, rng);
        }
        // qemu does not check the stack pointer's alignment.
        case.set(STACK_POINTER, case.get(STACK_POINTER) & !15);
        let [n, z, c, v] = [(); 4].map(|()| rng.bool());
        for (number, holds) in (0..).zip([z, c, n, v, c && !z, n == v, n == v && !z]) {
            case.set(condition(number), holds);
        }
        case.code = word.to_le_bytes().into();
    }

    fn form_of(&self, case: &Case) -> Option<String> {
        let word = u32::from_le_bytes(*case.code.first_chunk()?);
        let form = decode(word).filter(|form| !BEYOND_THE_ORACLE.contains(&form.name))?;
        Some(variant_name(form, word))
    }
}

#[test]
fn every_variant_gives_its_recorded_outcomes() {
    differential::recorded(&Qemu);
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and qemu-aarch64"]
fn every_variant_agrees_with_qemu() {
    differential::live(&Qemu);
}
