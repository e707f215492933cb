//! End-to-end tests of the `iotsv` command.

mod alarms;
mod bad_input;
mod certificates;
mod counterexamples;
mod dialects;
mod evidence;
mod firmware;
mod formats;
mod hazards;
mod image;
mod imports;
mod loader;
mod optimised;
mod outputs;
mod projects;
mod proofs;
mod properties;
mod railway;
mod rules;
mod snapshots;
mod soundness;
mod stored;
mod structure;
mod support;
mod verdicts;
