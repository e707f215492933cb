//! End-to-end tests of the `iotsv` command.

mod bad_input;
mod counterexamples;
mod firmware;
mod formats;
mod projects;
mod support;
mod verdicts;
