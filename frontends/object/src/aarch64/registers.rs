//! The processor's state as variables.

use iotsv_iots::Var;

use crate::lift::isa::{Declarations, Variables};

pub const LINK: Var = general(30);
pub const STACK_POINTER: Var = general(31);
/// The floating-point control register.
pub const FPCR: Var = Var(96);
/// Stand-ins for the secret keys A and B that sign return addresses.
pub const KEYS: [Var; 2] = [Var(97), Var(98)];

const FIRST_CONDITION: u32 = 99;
const CONDITIONS: [&str; 7] = ["eq", "hs", "mi", "vs", "hi", "ge", "gt"];

/// `x0` to `x30`, and then the stack pointer.
pub const fn general(number: u32) -> Var {
    Var(number)
}

/// The low (0) or high (1) 64 bits of a vector register. Register lists wrap from `v31` to `v0`.
pub const fn vector_half(number: u32, half: u32) -> Var {
    Var(32 + 2 * (number % 32) + half)
}

/// Whether the condition with the even code `2 * number` holds.
pub const fn condition(number: u32) -> Var {
    Var(FIRST_CONDITION + number)
}

/// Declares the variables in the order of the numbers above.
pub fn variables() -> Variables {
    let generals = (0..31).map(|number| format!("x{number}")).chain(["sp".into()]);
    let vectors = (0..32).flat_map(|number| [format!("d{number}"), format!("v{number}_high")]);
    let mut declarations = Declarations::default();
    for name in generals.chain(vectors).chain(["fpcr", "key_a", "key_b"].map(String::from)) {
        declarations.register(name, 64);
    }
    for name in CONDITIONS {
        declarations.flag(name);
    }
    // `ld4` loads the most values at once: four lanes, or eight halves of registers.
    declarations.finish(64, &[(8, 4), (16, 4), (32, 4), (64, 8)])
}
