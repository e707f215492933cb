//! Certificates as damaged input.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sha2::{Digest, Sha256};

use super::*;

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/stored").join(name)).unwrap()
}

#[test]
fn no_flipped_bit_and_no_cut_leaves_a_certificate() {
    for name in ["output.proof", "revision-1/point.proof"] {
        let sample = sample(name);
        assert!(Stored::decode(&sample).is_ok() && Stored::decode(&[&sample[..], b"x"].concat()).is_err(), "{name}");
        for at in 0..sample.len() {
            let mut flipped = sample.clone();
            flipped[at] ^= 1 << (at % 8);
            assert!(Stored::decode(&flipped).is_err() && Stored::decode(&sample[..at]).is_err(), "{name}, byte {at}");
        }
    }
}

#[test]
fn a_certificate_of_format_2_reads_and_writes_back_the_same() {
    for name in ["current/point.proof", "current/gauge.proof"] {
        let sample = String::from_utf8(sample(name)).unwrap().replace('\r', "");
        assert_eq!(String::from_utf8(Certificate::decode(sample.as_bytes()).unwrap().encode()).unwrap(), sample);
    }
}

fn sealed(body: &[u8]) -> Result<Stored, Damage> {
    let start = [format1::EQUIVALENCE, &[1], body].concat();
    Stored::decode(&[&start[..], &Sha256::digest(&start)].concat())
}

#[test]
fn a_right_checksum_does_not_make_rubbish_a_certificate() {
    assert_eq!(sealed(&[0xFF; 40]).unwrap_err(), Damage::Packing);
    // The hashes, and then a list that claims 2^56 entries.
    let endless = [&[0; 65][..], &[0xFF; 7], &[0x7F]].concat();
    assert_eq!(sealed(&deflate::compress_to_vec(&endless, 1)).unwrap_err(), Damage::Malformed);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_body_that_is_too_short_for_its_hashes_is_malformed(body in prop::collection::vec(any::<u8>(), 0..32)) {
        prop_assert_eq!(sealed(&deflate::compress_to_vec(&body, 1)).unwrap_err(), Damage::Malformed);
        let safety = [format1::SAFETY, b"1\n", &compress(&body)].concat();
        prop_assert_eq!(Stored::decode(&safety).unwrap_err(), Damage::Malformed);
    }
}
