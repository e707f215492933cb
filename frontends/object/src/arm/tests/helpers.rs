//! The meaning assumed for each run-time helper, against the code in libgcc and glibc.

use std::collections::BTreeMap;
use std::fs::File;
use std::process::Command;
use std::sync::Arc;

use fastrand::Rng;
use iotsv_iots::interpret::{Bus, FlatMemory, Halt, Observer, run_machine_system};
use iotsv_iots::term::float;
use iotsv_iots::{JumpTargets, System};

use super::super::cpu::{FLAGS, LR};
use super::super::{helpers, named};
use crate::differential::{float_operand, operand};
use crate::library::Routine;
use crate::lift::Program;

const BLOCK: u64 = 0x6000_0000;
const BLOCK_SIZE: usize = 64;
const CASES_EACH: usize = 300;

/// `r0` to `r3`, the flags as the APSR holds them, and the block of memory.
#[derive(Clone, Debug, PartialEq, Eq)]
struct State {
    registers: [u32; 4],
    flags: u32,
    block: Vec<u8>,
}

/// Memory, and the value that stands in for whatever is undefined.
struct World(FlatMemory<'static>, u128);

impl Observer for World {
    fn arbitrary(&mut self) -> u128 {
        self.1
    }
}

impl Bus for World {
    fn load(&mut self, address: u64, size: u64) -> Result<u128, Halt> {
        self.0.load(address, size)
    }

    fn store(&mut self, address: u64, size: u64, value: u128) -> Result<(), Halt> {
        self.0.store(address, size, value)
    }

    fn barrier(&mut self, instruction: &Arc<str>) -> Result<(), Halt> {
        self.0.barrier(instruction)
    }
}

/// The helper on a hard-float target, where it still takes floats in general registers.
fn meaning(symbol: &str) -> Arc<System> {
    let mut program = Program::of_code(named("armv7").unwrap(), 0, &[]);
    let routine = Routine::named(&*program.isa, symbol).unwrap_or_else(|| panic!("{symbol} has no meaning"));
    program.library.insert(0x1000, Box::new(routine));
    Arc::new(program.lift(0x1000, &JumpTargets::new()))
}

/// `None` where the helper's meaning is a fault, or is not modelled.
fn predict(system: &Arc<System>, before: &State, arbitrary: u128) -> Option<State> {
    let mut variables = vec![0; system.variables.len()];
    variables[..4].copy_from_slice(&before.registers.map(u128::from));
    variables[LR as usize] = 0x2000;
    let written = (BLOCK..).zip(before.block.iter().copied()).collect();
    let mut world = World(FlatMemory { written, ..FlatMemory::default() }, arbitrary);
    assert_eq!(run_machine_system(system.clone(), &mut variables, &mut world, 100).ok()?, 0x2000);
    Some(State {
        registers: [0, 1, 2, 3].map(|number| variables[number] as u32),
        flags: FLAGS.iter().fold(0, |high, flag| high << 1 | variables[flag.index()] as u32) << 28,
        block: world.0.written.into_values().collect(),
    })
}

fn draw(symbol: &str, rng: &mut Rng) -> State {
    let mut pair = || match rng.u8(..4) {
        0 => float_operand(64, rng),
        1 => float_operand(32, rng) << 32 | float_operand(32, rng),
        2 => rng.u128(..64),
        _ => operand(64, rng),
    };
    let (first, second) = (pair(), pair());
    let mut registers = [first, first >> 32, second, second >> 32].map(|word| word as u32);
    if rng.u8(..8) == 0 {
        registers.copy_within(..2, 2);
    }
    if symbol.contains("mem") {
        let mut address = || BLOCK as u32 + (rng.u32(..40) & !0 << rng.u32(..4));
        registers[..2].copy_from_slice(&[address(), address()]);
        registers[if symbol.contains("memset") || symbol.contains("memclr") { 1 } else { 2 }] = rng.u32(..24);
    }
    State { registers, flags: 0, block: (0..BLOCK_SIZE).map(|_| rng.u8(..)).collect() }
}

fn call_for_real(symbols: &[String], calls: &[(usize, State)]) -> Vec<State> {
    let folder = tempfile::tempdir().unwrap();
    let [source, program, input] = ["helpers.c", "helpers", "input"].map(|name| folder.path().join(name));
    let (declared, listed) = (symbols.join("(void), "), symbols.join(", "));
    let table = format!("void {declared}(void);\nvoid (*const helpers[])(void) = {{{listed}}};\n");
    std::fs::write(&source, [include_str!("helpers.c"), &table].concat()).unwrap();
    let built = Command::new("arm-linux-gnueabihf-gcc")
        .args([format!("-DBLOCK={BLOCK}"), format!("-DBLOCK_SIZE={BLOCK_SIZE}")])
        .args(["-O1", "-static", "-o"])
        .args([&program, &source])
        .status();
    assert!(built.is_ok_and(|status| status.success()), "arm-linux-gnueabihf-gcc must be installed");
    let request = |(number, state): &(usize, State)| {
        let words = [*number as u32].into_iter().chain(state.registers);
        words.flat_map(u32::to_le_bytes).chain(state.block.clone())
    };
    std::fs::write(&input, calls.iter().flat_map(request).collect::<Vec<u8>>()).unwrap();
    let output = Command::new("qemu-arm").arg(&program).stdin(File::open(input).unwrap()).output().expect("qemu-arm");
    assert_eq!(output.stdout.len(), calls.len() * (20 + BLOCK_SIZE));
    let answer = |bytes: &[u8]| {
        let word = |at: usize| u32::from_le_bytes(bytes[4 * at..][..4].try_into().unwrap());
        State { flags: word(0) & 0xf << 28, registers: [1, 2, 3, 4].map(word), block: bytes[20..].to_vec() }
    };
    output.stdout.chunks(20 + BLOCK_SIZE).map(answer).collect()
}

/// Whether the real outcome has all that two predictions with opposite undefined values agree on.
fn allows(one: &State, other: &State, real: &State) -> bool {
    let double = |state: &State| u128::from(state.registers[1]) << 32 | u128::from(state.registers[0]);
    let excused = match () {
        () if double(one) == float::nan(64) && float::is_nan(double(real), 64) => 2,
        () if u128::from(one.registers[0]) == float::nan(32) && float::is_nan(real.registers[0].into(), 32) => 1,
        () => 0,
    };
    let agrees = |one: u32, other: u32, real: u32| (one ^ real) & !(one ^ other) == 0;
    (excused..4).all(|at| agrees(one.registers[at], other.registers[at], real.registers[at]))
        && agrees(one.flags, other.flags, real.flags)
        && one.block == real.block
}

#[test]
fn every_helper_has_a_meaning_that_defines_something() {
    let mut rng = Rng::with_seed(1);
    for symbol in helpers::symbols() {
        let system = meaning(&symbol);
        let defines = |before: State| {
            let outcomes = predict(&system, &before, 0).zip(predict(&system, &before, u128::MAX));
            outcomes.is_some_and(|(one, other)| {
                one.registers[0] == other.registers[0]
                    || one.flags ^ other.flags != 0xf << 28
                    || one.block != before.block
            })
        };
        assert!((0..CASES_EACH).map(|_| draw(&symbol, &mut rng)).any(defines), "{symbol}");
    }
}

#[test]
fn a_division_by_zero_faults() {
    for symbol in ["__aeabi_idiv", "__aeabi_uidivmod", "__aeabi_ldivmod"] {
        assert_eq!(predict(&meaning(symbol), &State { registers: [5, 0, 0, 0], flags: 0, block: Vec::new() }, 0), None);
    }
}

#[test]
#[ignore = "needs arm-linux-gnueabihf-gcc and qemu-arm"]
fn helpers_agree_with_the_live_libraries() {
    let (symbols, mut rng) = (helpers::symbols(), Rng::with_seed(1));
    let (mut calls, mut predictions) = (Vec::new(), Vec::new());
    for (number, symbol) in symbols.iter().enumerate() {
        let system = meaning(symbol);
        for before in (0..CASES_EACH).map(|_| draw(symbol, &mut rng)) {
            if let Some(both) = predict(&system, &before, 0).zip(predict(&system, &before, u128::MAX)) {
                calls.push((number, before));
                predictions.push(both);
            }
        }
    }
    let mut mismatches = BTreeMap::new();
    for (((number, before), (one, other)), real) in calls.iter().zip(&predictions).zip(call_for_real(&symbols, &calls))
    {
        if !allows(one, other, &real) {
            let text = format!("{:x?} gives {:x?}, not {:x?}", before.registers, real.registers, one.registers);
            mismatches.insert(&symbols[*number], text);
        }
    }
    println!("{} helpers, {} calls", symbols.len(), calls.len());
    assert!(mismatches.is_empty(), "{mismatches:#?}");
}
