//! Runs a case in the interpreter, as the test program would run it, and writes down its script.

pub mod bench;
mod calls;
pub mod faults;
pub mod goals;
mod inputs;
pub mod machine;
mod outputs;
pub mod watch;
mod world;

pub use world::WILD;
