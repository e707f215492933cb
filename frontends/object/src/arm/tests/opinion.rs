//! Capstone agrees on random encodings of every form that our decoder accepts.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::super::decode::{Encoding, Set};
use super::super::form::Form;
use super::super::{a32, named, neon, opinion, system, thumb1, thumb2, vfp};
use super::differential::{complete_core, with_field};
use crate::lift::Program;
use crate::lift::opinion::dissent;

const DRAWS: usize = 1500;

fn encode(set: Set, form: &Form, rng: &mut Rng) -> Vec<u8> {
    // Aliases have fields at their bounds, or name the stack pointer or `pc`.
    let field = |bits, letter| match [0, 1, 4, 13, u32::MAX].get(rng.usize(..10)) {
        Some(&value) => with_field(form, bits, letter, value),
        None => with_field(form, bits, letter, rng.u32(..)),
    };
    let bits = ('A'..='z').filter(|&letter| form.field(letter) != 0).fold(form.value, field);
    let top = match bits >> 24 {
        0xf4 if neon::FORMS.as_ptr_range().contains(&(form as _)) => 0xf9,
        0xf2 | 0xf3 if neon::FORMS.as_ptr_range().contains(&(form as _)) => 0xef | (bits >> 24 & 1) << 4,
        _ if form.field('c') != 0 => 0xe0 | bits >> 24 & 15,
        top => top,
    };
    match set {
        Set::A32 => bits.to_le_bytes().into(),
        Set::Thumb1 => (bits as u16).to_le_bytes().into(),
        Set::Thumb2 => (top << 24 | bits & 0xff_ffff).rotate_left(16).to_le_bytes().into(),
    }
}

#[test]
fn capstone_agrees_on_every_form() {
    let tables: [(Set, &[&[Form]]); 3] = [
        (Set::Thumb1, &[thumb1::FORMS, system::THUMB1]),
        (Set::Thumb2, &[thumb2::FORMS, system::THUMB2, vfp::FORMS, neon::FORMS]),
        (Set::A32, &[a32::FORMS, system::A32_FORMS, vfp::FORMS, neon::FORMS]),
    ];
    let (mut rng, mut doubts, mut confirmed) = (Rng::with_seed(0), BTreeMap::new(), 0);
    let mut cores = [complete_core(), named("cortex-m7").unwrap()].map(Program::new);
    for (set, form) in
        tables.iter().flat_map(|&(set, tables)| tables.iter().copied().flatten().map(move |it| (set, it)))
    {
        for draw in 0..DRAWS {
            let (bytes, is_thumb) = (encode(set, form, &mut rng), set != Set::A32);
            // Capstone lacks this one of the permanently undefined instructions.
            if bytes == [0xf9, 0xde] {
                continue;
            }
            let outcome = dissent(&mut cores[draw % 2 * usize::from(is_thumb)], 0x1000 + u64::from(is_thumb), &bytes);
            confirmed += usize::from(outcome == Some(Ok(())));
            let Some((Err(doubt), encoding)) = outcome.zip(Encoding::fetch(&bytes, is_thumb)) else { continue };
            let fields = system::decode(encoding).or_else(|| encoding.decode()).unwrap();
            doubts.entry((opinion::key(encoding, fields), fields.get('o'))).or_insert(doubt);
        }
    }
    assert!(doubts.is_empty() && confirmed > 100_000, "{confirmed} confirmed, but {doubts:#?}");
}
