//! Tests of the description, the physical model and the generators.

mod description;
mod generators;
mod physics;

use iotsv_railway::{Network, read};

const JUNCTION: &str = include_str!("../../../../fixtures/railway/junction.toml");
const LOOP: &str = include_str!("../../../../fixtures/railway/loop.toml");

fn network(text: &str) -> Network {
    let (network, findings) = read(text.as_bytes());
    network.unwrap_or_else(|| panic!("{findings:?}"))
}

/// `text` with each part, which it must hold, replaced where it first stands.
fn edited(text: &str, edits: &[(&str, &str)]) -> String {
    edits.iter().fold(text.into(), |text: String, (old, new)| {
        assert!(text.contains(old), "{old}");
        text.replacen(old, new, 1)
    })
}
