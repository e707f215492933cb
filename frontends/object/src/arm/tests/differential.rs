//! Every form of the pattern tables, with each operation that it selects, against qemu-user.

use fastrand::Rng;
use iotsv_iots::{Exit, JumpTargets, Place, Var};

use super::super::cpu::{PC, SP, float_word};
use super::super::decode::{Encoding, Set};
use super::super::features::{Attributes, Tag};
use super::super::form::{Fields, Form};
use super::super::{Arm, a32, neon, system, thumb1, thumb2, vfp};
use crate::differential::{self, Case, DATA, Oracle, PAGE, START, Subject, data_address};
use crate::lift::Program;
use crate::lift::isa::{Header, InstructionSet};

/// How many random encodings must all be refused before an operation counts as not supported.
const PROBES: usize = 400;

/// An ARMv8 core, which has every feature.
pub(super) fn complete_core() -> Box<dyn InstructionSet> {
    let attributes = [(Tag::Architecture, 14), (Tag::Profile, b'A'), (Tag::FloatArchitecture, 7), (Tag::Simd, 3)];
    Box::new(Arm::new(Attributes::of(&attributes), &Header::default()).unwrap())
}

/// A form with one value of its field `o`.
#[derive(Clone, Copy)]
struct Variant {
    form: &'static Form,
    set: Set,
    operation: u32,
}

fn name(set: Set, form: &Form, operation: u32) -> String {
    format!("{set:?} {} #{operation}", form.name)
}

/// `bits` with a field set to `value`.
pub(super) fn with_field(form: &Form, bits: u32, letter: char, value: u32) -> u32 {
    let positions = (0..32).filter(|position| form.field(letter) >> position & 1 == 1);
    positions.enumerate().fold(bits & !form.field(letter), |bits, (at, position)| bits | (value >> at & 1) << position)
}

impl Variant {
    /// A random encoding, often with fields at their bounds. `None` if an earlier form claims it.
    fn encode(self, rng: &mut Rng) -> Option<(Fields, Vec<u8>)> {
        let form = self.form;
        let mut bits = rng.u32(..) & !form.fixed | form.value;
        for letter in "iwlyrBDMNT".chars() {
            let edge = [0, 1, SP, u32::MAX].get(rng.usize(..20));
            bits = edge.map_or(bits, |&value| with_field(form, bits, letter, value));
        }
        let read = |bits, letter| Fields { form, bits }.get(letter);
        if rng.u8(..8) == 0 {
            bits = with_field(form, bits, 'n', read(bits, 'm'));
        }
        if read(bits, 'Q') == 1 {
            bits = "xyz".chars().fold(bits, |bits, letter| with_field(form, bits, letter, read(bits, letter) & !1));
        }
        let condition = if self.set == Set::A32 && rng.bool() { rng.u32(..14) } else { 14 };
        bits = with_field(form, with_field(form, bits, 'c', condition), 'o', self.operation);

        let is_neon = neon::FORMS.iter().any(|other| std::ptr::eq(other, form));
        let thumb_top = if bits >> 24 == 0xf4 { 0xf9 } else { 0xef | (bits >> 24 & 1) << 4 };
        let bytes = match self.set {
            Set::A32 => bits.to_le_bytes().to_vec(),
            Set::Thumb1 => (bits as u16).to_le_bytes().to_vec(),
            Set::Thumb2 if is_neon => (thumb_top << 24 | bits & 0xff_ffff).rotate_left(16).to_le_bytes().to_vec(),
            Set::Thumb2 => bits.rotate_left(16).to_le_bytes().to_vec(),
        };
        let fields = Encoding::fetch(&bytes, self.set != Set::A32)?.decode()?;
        std::ptr::eq(fields.form, form).then_some((fields, bytes))
    }

    fn is_lifted(self, program: &mut Program, rng: &mut Rng) -> bool {
        let entry = START + u64::from(self.set != Set::A32);
        let mut lifts = |bytes: Vec<u8>| {
            program.image.regions[0].bytes = bytes.into();
            let system = program.lift(entry, &JumpTargets::new());
            let refused = |at: &iotsv_iots::Location| matches!(at.exit, Exit::Unsupported(_)) && at.effects.is_empty();
            !system.locations.iter().any(|location| location.place == Place::Code(entry) && refused(location))
        };
        // Exclusive accesses lie in the gaps of other forms.
        let is_own = |fields: Fields| system::decode(Encoding { set: self.set, bits: fields.bits }).is_none();
        (0..PROBES).any(|_| self.encode(rng).is_some_and(|(fields, bytes)| is_own(fields) && lifts(bytes)))
    }
}

struct Mode {
    thumb: bool,
    variants: Vec<Variant>,
}

impl Mode {
    fn new(thumb: bool) -> Mode {
        let tables: &[(Set, &'static [Form])] = match thumb {
            true => &[
                (Set::Thumb1, thumb1::FORMS),
                (Set::Thumb2, thumb2::FORMS),
                (Set::Thumb2, vfp::FORMS),
                (Set::Thumb2, neon::FORMS),
            ],
            false => &[(Set::A32, a32::FORMS), (Set::A32, vfp::FORMS), (Set::A32, neon::FORMS)],
        };
        let mut program = Program::of_code(complete_core(), START, &[0; 4]);
        let mut variants = Vec::new();
        for (set, form) in tables.iter().flat_map(|&(set, forms)| forms.iter().map(move |form| (set, form))) {
            let (before, mut rng) = (variants.len(), Rng::with_seed(0));
            let all = (0..1 << form.field('o').count_ones()).map(|operation| Variant { form, set, operation });
            variants.extend(all.filter(|variant| variant.is_lifted(&mut program, &mut rng)));
            assert!(variants.len() > before, "no encoding of {set:?} {} is lifted", form.name);
        }
        Mode { thumb, variants }
    }

    /// Appends an instruction, and points its address registers into the data page.
    fn append(&self, variant: Variant, case: &mut Case, rng: &mut Rng) -> Option<Fields> {
        let (f, bytes) = variant.encode(rng)?;
        case.code.extend(bytes);
        let general = |number: &u32| ![SP, PC].contains(number);
        let fields =
            |letters: &'static str| letters.chars().filter(move |&letter| f.has(letter)).map(move |l| f.get(l));
        let jumps = f.get('D') == PC || variant.form.name == "bx, blx";
        let accesses = f.has('b') || f.has('B');
        if accesses || jumps {
            let offset = |rng: &mut Rng| (rng.i32(-16..48) << rng.u32(..3)) as u32;
            fields("mMN").filter(general).for_each(|number| case.set(Var(number), offset(rng)));
            let pointer = if accesses { "bB" } else { ["M", "N"][rng.usize(..2)] };
            fields(pointer).filter(general).for_each(|number| case.set(Var(number), data_address(rng)));
        }
        let loads_pc = f.get('T') == PC || f.is('R') || f.has('L') && f.bits >> PC & 1 == 1;
        if loads_pc {
            let words: Vec<u8> =
                (0..PAGE / 4).flat_map(|_| (data_address(rng) as u32 | rng.u32(..2)).to_le_bytes()).collect();
            case.poke(DATA, &words);
        }
        Some(f)
    }

    fn fill(&self, variant: Variant, case: &mut Case, rng: &mut Rng) -> Option<()> {
        if self.thumb && rng.u8(..3) == 0 {
            // A `nop` moves the instruction off a word boundary, and an `it` makes it conditional.
            case.code.extend([if rng.bool() { 0 } else { rng.u8(..15) << 4 | 8 }, 0xbf]);
        }
        let f = self.append(variant, case, rng)?;
        for _ in 0..block_length(f) {
            let short = self.variants.partition_point(|variant| variant.set == Set::Thumb1);
            let choices = if rng.bool() { short } else { self.variants.len() };
            self.append(self.variants[rng.usize(..choices)], case, rng)?;
        }
        self.form_of(case).map(drop)
    }
}

/// How many instructions an `it` governs; zero for any other instruction.
fn block_length(f: Fields) -> u32 {
    if f.form.name == "it" { 4 - f.get('l').trailing_zeros() } else { 0 }
}

impl Subject for Mode {
    fn name(&self) -> &str {
        if self.thumb { "thumb" } else { "a32" }
    }

    fn isa(&self) -> Box<dyn InstructionSet> {
        complete_core()
    }

    fn oracle(&self) -> Oracle {
        Oracle {
            compiler: &["arm-linux-gnueabihf-gcc"],
            runner: &["qemu-arm", "-cpu", "max"],
            context: include_str!("context.c"),
        }
    }

    /// Undefined in both instruction sets, at any halfword.
    fn filler(&self) -> &[u8] {
        &[0xff]
    }

    fn forms(&self) -> Vec<String> {
        self.variants.iter().map(|variant| name(variant.set, variant.form, variant.operation)).collect()
    }

    fn draw(&self, form: usize, case: &mut Case, rng: &mut Rng) {
        case.entry = START + u64::from(self.thumb);
        case.set(Var(SP), data_address(rng) & !3);
        // Registers are drawn as words, which seldom pair up to a special double.
        for double in (0..32).filter(|_| rng.bool()).collect::<Vec<u32>>() {
            let value = differential::operand(64, rng);
            case.set(float_word(2 * double), value as u32);
            case.set(float_word(2 * double + 1), value >> 32);
        }
        if self.fill(self.variants[form], case, rng).is_none() {
            case.code = self.filler().repeat(4);
        }
    }

    fn form_of(&self, case: &Case) -> Option<String> {
        let (mut rest, mut governed, mut names) = (&case.code[..], 0u32, Vec::new());
        while !rest.is_empty() {
            let encoding = Encoding::fetch(rest, self.thumb)?;
            // The forms of `system.rs` are events, which the oracle cannot show.
            let f = encoding.decode().filter(|_| system::decode(encoding).is_none())?;
            governed = governed.saturating_sub(1).max(block_length(f));
            names.push(name(encoding.set, f.form, f.get('o')));
            rest = &rest[encoding.length() as usize..];
        }
        // An unfinished IT block could skip the filler.
        (governed == 0).then_some(())?;
        let prefixed = self.thumb && case.code[1] == 0xbf && names.len() > 1;
        Some(names.swap_remove(prefixed.into()))
    }
}

#[test]
fn a32_gives_the_recorded_outcomes() {
    differential::recorded(&Mode::new(false));
}

#[test]
fn thumb_gives_the_recorded_outcomes() {
    differential::recorded(&Mode::new(true));
}

#[test]
#[ignore = "needs arm-linux-gnueabihf-gcc and qemu-arm"]
fn a32_agrees_with_the_live_oracle() {
    differential::live(&Mode::new(false));
}

#[test]
#[ignore = "needs arm-linux-gnueabihf-gcc and qemu-arm"]
fn thumb_agrees_with_the_live_oracle() {
    differential::live(&Mode::new(true));
}
