//! What the ELF attributes decide.

use super::super::features::*;
use super::super::{NAMES, for_header, named};
use crate::lift::isa::Header;

const EABI_5: u32 = 5 << 24;

/// A section with another vendor's block, and then these tags for the whole file.
fn section(pairs: &[u8]) -> Vec<u8> {
    let block =
        |prefix: &[u8], body: &[u8]| [prefix, &((prefix.len() + 4 + body.len()) as u32).to_le_bytes(), body].concat();
    let own = [b"aeabi\0".as_slice(), &block(&[1], pairs)].concat();
    [b"A".to_vec(), block(&[], b"gnu\0\x06\x63"), block(&[], &own)].concat()
}

fn complaint(flags: u32, attributes: &[u8]) -> String {
    for_header(&Header { flags, attributes, ..Header::default() }).err().expect("an error")
}

#[test]
fn texts_are_skipped_and_numbers_decide_the_data_model() {
    let model = |enum_size| {
        let pairs = [b"\x43\x32.09\0\x057E-M\0\x20\x01gnu\0\x06\x0d\x12\x02\x1a".as_slice(), &[enum_size]].concat();
        let isa = for_header(&Header { flags: EABI_5, attributes: &section(&pairs), ..Header::default() }).unwrap();
        assert_eq!((isa.name(), isa.abi().code_address_bits), ("cortex-m4", (1, 1)));
        isa.data_model(None)
    };
    assert!(model(1).short_enums && !model(2).short_enums);
    assert_eq!((model(1).char_signed, model(1).wchar_size), (false, 2));
}

#[test]
fn each_core_has_its_own_features() {
    let features = |pairs: &[u8]| Attributes::parse(&section(pairs)).unwrap().features().unwrap();
    let [m0, m3, m4, a9] =
        [&[6, 12][..], &[6, 10, 7, b'M'], &[6, 13, 10, 6, 27, 1], &[6, 10, 7, b'A', 10, 3, 12, 1]].map(features);
    assert!(m0.has(V6 | BARRIERS) && ![T2, UNALIGNED, THUMB_DIVIDE, A32].into_iter().any(|one| m0.has(one)));
    assert!(m3.has(T2 | UNALIGNED | THUMB_DIVIDE) && !m3.has(DSP) && !m3.has(VFP));
    assert!(m4.has(MEDIA | FUSED) && !m4.has(DOUBLE) && !m4.has(D32));
    assert!(a9.has(A32 | NEON | DOUBLE) && !a9.has(THUMB_DIVIDE) && !a9.has(FUSED));
}

#[test]
fn every_target_has_the_name_that_selects_it() {
    NAMES.iter().for_each(|&name| assert_eq!(named(name).unwrap().name(), name));
}

#[test]
fn unusable_attributes_are_named() {
    let whole = section(&[6, 13]);
    assert!(complaint(0, &whole).contains("EABI"));
    assert!(complaint(EABI_5, &[]).contains("no section .ARM.attributes"));
    assert!(complaint(EABI_5, &whole[..whole.len() - 1]).contains("malformed"));
    assert!(complaint(EABI_5, b"A\0\0\0\0").contains("malformed"));
    assert!(complaint(EABI_5, &section(&[5, b'x'])).contains("malformed"));
    assert!(complaint(EABI_5, &section(&[6, 99])).contains("number 99"));
    assert!(complaint(EABI_5, &section(&[6, 13, 28, 1])).contains("no floating-point unit"));
}
