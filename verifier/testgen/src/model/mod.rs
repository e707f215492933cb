//! What a test is made of: the program with its probes, the places that another file can name, and their values.

pub mod anatomy;
pub mod case;
mod domains;
pub mod number;
pub mod roots;
pub mod script;
pub mod subject;

/// Mixes two numbers, alike on every host.
pub fn mix(a: u64, b: u64) -> u64 {
    let mut x = a.rotate_left(23).wrapping_add(b).wrapping_add(0x9E37_79B9_7F4A_7C15);
    x = (x ^ x >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ x >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ x >> 31
}

pub fn mix_text(seed: u64, text: &str) -> u64 {
    text.bytes().fold(seed, |hash, byte| mix(hash, byte.into()))
}
