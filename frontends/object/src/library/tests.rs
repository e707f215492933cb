//! Each library function against Rust's own operation, through the calling convention of every target.

use std::sync::Arc;

use fastrand::Rng;
use iotsv_iots::interpret::{Bus, FlatMemory, Halt, run_machine_system};
use iotsv_iots::term::{float, mask, signed};
use iotsv_iots::{Effect, JumpTargets, Piece, Side, Signature, Slot, System, Transfer};

use super::{Routine, Standard};
use crate::differential::{float_operand, operand};
use crate::lift::Program;

const ENTRY: u64 = 0x1000;
const CALLER: u64 = 0x2000;
const STACK: u64 = 0x8000;

struct Function {
    program: Program,
    system: Arc<System>,
    signature: Signature,
    name: &'static str,
}

/// The function on every target that can pass its arguments.
fn everywhere(name: &'static str) -> Vec<Function> {
    let on = |target| {
        let isa = crate::named(target).unwrap();
        let signature = Standard::named(name).unwrap().signature(isa.abi());
        let routine = Routine::named(&*isa, name).unwrap();
        let mut program = Program::of_code(isa, 0x100, &[0]);
        program.library.insert(ENTRY, Box::new(routine));
        let system = Arc::new(program.lift(ENTRY, &JumpTargets::new()));
        assert!(system.check(Side::Machine, program.isa.abi().pointer_width).is_ok(), "{name} on {target}");
        Function { program, system, signature, name }
    };
    crate::targets().into_iter().map(on).collect()
}

impl Function {
    fn call(&self, arguments: &[u128], memory: &mut FlatMemory) -> Result<u128, Halt> {
        let (isa, variables) = (&self.program.isa, &self.system.variables);
        let (abi, passing) = (isa.abi(), isa.helper_passing(self.name, &self.signature).unwrap());
        let mut values: Vec<u128> = variables.iter().map(|variable| (u128::MAX / 3) & mask(variable.width)).collect();
        abi.fixed.iter().for_each(|&(var, value)| values[var.index()] = value);
        values[abi.stack_pointer.index()] = (STACK + abi.stack_residue).into();
        let mut put = |slot, size: u64, value: u128| match slot {
            Slot::Register(var, low) => {
                let field = mask(size as u32 * 8);
                values[var.index()] = values[var.index()] & !(field << low) | (value & field) << low;
            }
            Slot::Stack(offset) => memory.store(STACK + abi.stack_residue + offset, size, value).unwrap(),
            Slot::Converted(_) => unreachable!(),
        };
        let caller = CALLER | abi.code_address_bits.1;
        put(abi.return_address, (abi.pointer_width / 8).into(), caller.into());
        for (transfer, value) in passing.parameters.iter().zip(arguments) {
            pieces(transfer).iter().for_each(|piece| put(piece.slot, piece.size, value >> (piece.offset * 8)));
        }
        let before = values.clone();
        assert_eq!(
            run_machine_system(self.system.clone(), &mut values, memory, 1000).map_err(|stop| stop.halt)?,
            caller
        );
        assert!(abi.preserved.iter().all(|var| values[var.index()] == before[var.index()]));
        assert_eq!(values[abi.stack_pointer.index()], (STACK + abi.stack_residue + passing.popped).into());
        let part = |piece: &Piece| match piece.slot {
            Slot::Register(var, low) => {
                (values[var.index()] >> low & mask(piece.size as u32 * 8)) << (piece.offset * 8)
            }
            Slot::Converted(var) => float::from_f64(float::to_f64(values[var.index()], 80), piece.size as u32 * 8),
            Slot::Stack(_) => unreachable!(),
        };
        Ok(passing.result.iter().flat_map(pieces).map(part).sum())
    }
}

fn pieces(transfer: &Transfer) -> &[Piece] {
    let Transfer::Direct(pieces) = transfer else { panic!("scalars travel directly") };
    pieces
}

/// Compares on random arguments. `expected` gives `None` outside the function's domain.
fn compare(name: &'static str, seen: fn(u128) -> u128, expected: &dyn Fn(u128, u128) -> Option<u128>) {
    let mut rng = Rng::with_seed(1);
    for function in everywhere(name) {
        let result = function.signature.result.clone().unwrap();
        let mut compared = 0;
        for round in 0..200 {
            let draw = |shape: &Arc<iotsv_iots::Shape>| match shape.kind {
                iotsv_iots::ShapeKind::Float => float_operand(shape.width(), &mut rng),
                _ => operand(shape.width(), &mut rng),
            };
            let mut arguments: Vec<u128> = function.signature.parameters.iter().map(draw).collect();
            if round % 8 == 0 && function.signature.parameters.last() == function.signature.parameters.first() {
                arguments = vec![arguments[0]; arguments.len()];
            }
            let Some(expected) = expected(arguments[0], arguments[arguments.len() - 1]) else { continue };
            let (got, width) = (seen(function.call(&arguments, &mut FlatMemory::default()).unwrap()), result.width());
            let both_nan = result.kind == iotsv_iots::ShapeKind::Float
                && float::is_nan(got, width)
                && float::is_nan(expected, width);
            assert!(
                both_nan || got == expected & mask(width),
                "{name}{arguments:x?} gives {got:#x} on {}",
                function.program.isa.name()
            );
            compared += 1;
        }
        assert!(compared >= 10, "{name} was compared {compared} times");
    }
}

fn exactly(name: &'static str, expected: impl Fn(u128, u128) -> Option<u128>) {
    compare(name, |value| value, &expected);
}

fn single(bits: u128) -> f32 {
    f32::from_bits(bits as u32)
}

fn double(bits: u128) -> f64 {
    f64::from_bits(bits as u64)
}

#[test]
fn integer_helpers_compute_what_their_names_say() {
    let wide = |value| signed(value, 64);
    exactly("__udivdi3", u128::checked_div);
    exactly("__umoddi3", u128::checked_rem);
    exactly("__udivsi3", u128::checked_div);
    exactly("__divdi3", |a, b| Some(wide(a).checked_div(wide(b))? as u128));
    exactly("__moddi3", |a, b| Some(wide(a).checked_rem(wide(b))? as u128));
    exactly("__modsi3", |a, b| Some(signed(a, 32).checked_rem(signed(b, 32))? as u128));
    exactly("__muldi3", |a, b| Some(a * b));
    exactly("__negdi2", |a, _| Some(a.wrapping_neg()));
    exactly("__ashldi3", |a, b| (b < 64).then(|| a << b));
    exactly("__lshrdi3", |a, b| (b < 64).then(|| a >> b));
    exactly("__ashrdi3", |a, b| (b < 64).then(|| (wide(a) >> b) as u128));
    exactly("__cmpdi2", |a, b| Some((wide(a).cmp(&wide(b)) as i8 + 1) as u128));
    exactly("__ucmpdi2", |a, b| Some((a.cmp(&b) as i8 + 1) as u128));
    exactly("__bswapsi2", |a, _| Some((a as u32).swap_bytes().into()));
    exactly("__clzsi2", |a, _| (a != 0).then(|| (a as u32).leading_zeros().into()));
    exactly("__ctzdi2", |a, _| (a != 0).then(|| a.trailing_zeros().into()));
    exactly("__popcountdi2", |a, _| Some(a.count_ones().into()));
    exactly("__paritysi2", |a, _| Some((a.count_ones() % 2).into()));
    exactly("__ffsdi2", |a, _| Some(if a == 0 { 0 } else { (a.trailing_zeros() + 1).into() }));
    exactly("__clrsbsi2", |a, _| Some(((a as u32).leading_zeros().max((a as u32).leading_ones()) - 1).into()));
    exactly("llabs", |a, _| Some(wide(a).unsigned_abs()));
}

#[test]
fn float_helpers_follow_ieee_754() {
    let (of_single, of_double) = (|value: f32| Some(value.to_bits().into()), |value: f64| Some(value.to_bits().into()));
    exactly("__addsf3", |a, b| of_single(single(a) + single(b)));
    exactly("__subdf3", |a, b| of_double(double(a) - double(b)));
    exactly("__muldf3", |a, b| of_double(double(a) * double(b)));
    exactly("__divsf3", |a, b| of_single(single(a) / single(b)));
    exactly("__negsf2", |a, _| of_single(-single(a)));
    exactly("__extendsfdf2", |a, _| of_double(single(a).into()));
    exactly("__truncdfsf2", |a, _| of_single(double(a) as f32));
    exactly("__floatsisf", |a, _| of_single(a as i32 as f32));
    exactly("__floatunsidf", |a, _| of_double((a as u32).into()));
    exactly("__floatdidf", |a, _| of_double(a as i64 as f64));
    exactly("__floatundisf", |a, _| of_single(a as u64 as f32));
    exactly("__fixsfsi", |a, _| (single(a).abs() < 2e9).then(|| single(a) as i32 as u128));
    exactly("__fixunsdfdi", |a, _| (double(a) > -1.0 && double(a) < 1.8e19).then(|| (double(a) as u64).into()));
    exactly("__unordsf2", |a, b| Some(single(a).partial_cmp(&single(b)).is_none().into()));
    compare("__nedf2", |result| (result != 0).into(), &|a, b| Some((double(a) != double(b)).into()));
    compare("__ltsf2", |result| ((result as i32) < 0).into(), &|a, b| Some((single(a) < single(b)).into()));
    compare("__lesf2", |result| (result as i32 <= 0).into(), &|a, b| Some((single(a) <= single(b)).into()));
    compare("__gtdf2", |result| (result as i32 > 0).into(), &|a, b| Some((double(a) > double(b)).into()));
    compare("__gedf2", |result| (result as i32 >= 0).into(), &|a, b| Some((double(a) >= double(b)).into()));
    exactly("sqrtf", |a, _| of_single(single(a).sqrt()));
    exactly("floor", |a, _| of_double(double(a).floor()));
    exactly("ceilf", |a, _| of_single(single(a).ceil()));
    exactly("trunc", |a, _| of_double(double(a).trunc()));
    exactly("round", |a, _| of_double(double(a).round()));
    exactly("rintf", |a, _| of_single(single(a).round_ties_even()));
    exactly("llround", |a, _| (double(a).abs() < 9e18).then(|| double(a).round() as i64 as u128));
    exactly("copysign", |a, b| of_double(double(a).copysign(double(b))));
    exactly("fmod", |a, b| of_double(double(a) % double(b)));
    exactly("fmax", |a, b| {
        of_double(double(a).max(double(b))).filter(|_| double(a) != double(b) && !(double(a) - double(b)).is_nan())
    });
}

#[test]
fn a_division_helper_traps_on_zero_and_stores_its_remainder() {
    for function in everywhere("__udivmoddi4") {
        let mut memory = FlatMemory::default();
        assert_eq!(function.call(&[(7 << 40) + (3 << 33), 1 << 40, 0x500], &mut memory), Ok(7));
        assert_eq!(memory.load(0x500, 8), Ok(3 << 33));
        assert!(matches!(function.call(&[1, 0, 0x500], &mut memory), Err(Halt::Trap(_))));
    }
}

#[test]
fn block_functions_move_bytes_and_refuse_misuse() {
    let run = |name, arguments: &[u128], expected: Option<u128>| {
        for function in everywhere(name) {
            let mut memory = FlatMemory::default();
            memory.store(0x500, 8, 0x0807_0605_0403_0201).unwrap();
            let outcome = function.call(arguments, &mut memory).map(|result| (result, memory.load(0x500, 8).unwrap()));
            assert_eq!(outcome.ok(), expected.map(|bytes| (arguments[0], bytes)), "{name}{arguments:x?}");
        }
    };
    run("memcpy", &[0x504, 0x500, 4], Some(0x0403_0201_0403_0201));
    run("memcpy", &[0x500, 0x500, 8], Some(0x0807_0605_0403_0201));
    run("memcpy", &[0x503, 0x500, 4], None);
    run("memcpy", &[0x500, 0x503, 4], None);
    run("memmove", &[0x501, 0x500, 4], Some(0x0807_0604_0302_0101));
    run("memset", &[0x502, 0x1aa, 3], Some(0x0807_06aa_aaaa_0201));
    run("__memset_chk", &[0x502, 0, 3, 3], Some(0x0807_0600_0000_0201));
    run("__memset_chk", &[0x502, 0, 3, 2], None);
}

#[test]
fn memcmp_orders_by_the_first_unequal_byte() {
    for function in everywhere("memcmp") {
        let mut memory = FlatMemory::default();
        memory.store(0x500, 4, 0x00_ff_02_01).unwrap();
        memory.store(0x600, 4, 0xff_7f_02_01).unwrap();
        let mut sign = |arguments: [u128; 3]| (function.call(&arguments, &mut memory).unwrap() as i32).signum();
        assert_eq!(
            [sign([0x500, 0x600, 0]), sign([0x500, 0x600, 2]), sign([0x500, 0x600, 4]), sign([0x600, 0x500, 3])],
            [0, 0, 1, -1]
        );
    }
}

#[test]
fn a_call_is_listed_and_clobbers_all_that_the_abi_allows() {
    for Function { program, system, .. } in everywhere("__popcountsi2") {
        let (abi, effects) = (program.isa.abi(), || system.locations.iter().flat_map(|location| &location.effects));
        assert!(
            effects().any(|effect| matches!(effect, Effect::Assume(sentence) if sentence.contains("`__popcountsi2`")))
        );
        let havocked = effects()
            .filter(|effect| matches!(effect, Effect::Havoc(var) if var.index() < program.isa.variables().registers));
        let (stack_pointer, result) = (1, 1);
        assert_eq!(
            havocked.count(),
            program.isa.variables().registers - abi.preserved.len() - abi.fixed.len() - stack_pointer - result
        );
    }
}
