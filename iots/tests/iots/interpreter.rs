use std::sync::Arc;

use iotsv_iots::interpret::*;
use iotsv_iots::*;

use crate::support::*;

fn call(system: System, argument: u128) -> Result<u128, Halt> {
    let program = Program::of(system);
    let mut run = SourceRun::new(&program, Layout::apart(&program, 32), Orders::default());
    run.fuel = 1000;
    run.call(FunctionId(0), &[Value(argument)], None, &mut ()).map(|value| value.bits(4)).map_err(|stop| stop.halt)
}

/// Runs effects on the two locals, whose lifetimes have begun, with `x` = 0x11223344.
fn with_locals(effects: impl FnOnce(&Terms, [Term; 3]) -> Vec<Effect>) -> Result<u128, Halt> {
    let system = system(|t| {
        let [a, b] = [0, 1].map(|local| t.make(Op::Local(local), 32, &[]));
        vec![([vec![Effect::Begin(0), Effect::Begin(1)], effects(t, [a, b, t.var(0, 32)])].concat(), Exit::Return)]
    });
    call(system, 0x1122_3344)
}

fn sum_down_to_zero() -> System {
    system(|t| {
        let (x, y) = (t.var(0, 32), t.var(1, 32));
        let overflow = Effect::Hazard { when: t.add_overflows(x, y), kind: Hazard::Overflow };
        vec![
            (vec![], Exit::Branch { condition: t.is_zero(x), then: Loc(2), otherwise: Loc(1) }),
            (vec![overflow, Effect::Assign(vec![(X, t.offset(x, -1)), (Y, t.add(y, x))])], Exit::Goto(Loc(0))),
            (vec![], Exit::Return),
        ]
    })
}

#[test]
fn a_loop_ends_with_its_result_a_hazard_or_no_fuel() {
    assert_eq!(call(sum_down_to_zero(), 10), Ok(55));
    assert_eq!(call(sum_down_to_zero(), 0x7FFF_FFFF), Err(Halt::Undefined(Hazard::Overflow)));
    assert_eq!(call(sum_down_to_zero(), 5000), Err(Halt::OutOfFuel));
}

#[test]
fn a_copy_moves_values_and_indeterminate_bytes_alike() {
    let copy = |t: &Terms, to, from| Effect::Copy { to, from, length: t.constant(4, 32) };
    assert_eq!(with_locals(|t, [a, b, x]| vec![store(a, x), copy(t, b, a), load(Y, b)]), Ok(0x1122_3344));
    let overwritten = with_locals(|t, [a, b, x]| vec![store(b, x), copy(t, b, a), load(Y, b)]);
    assert!(matches!(overwritten, Err(Halt::Questionable(_))), "{overwritten:?}");
}

#[test]
fn bits_that_are_not_set_may_be_copied_and_masked_but_decide_nothing() {
    let word = |address| Access { alias_class: 1, ..Access::at(address) };
    let masked = |keep| {
        with_locals(|t, [a, b, x]| {
            let y = t.var(1, 32);
            vec![
                store(a, t.extract(x, 0, 16)),
                Effect::Load { into: Y, access: word(a) },
                Effect::Store { value: y, access: word(b) },
                Effect::Load { into: Y, access: word(b) },
                Effect::Assign(vec![(Y, t.and(y, t.constant(keep, 32)))]),
            ]
        })
    };
    assert_eq!(masked(0xFFF0), Ok(0x3340));
    assert_eq!(masked(0x1_FFF0), Err(Halt::Undefined(Hazard::Uninitialised)));
}

#[test]
fn a_low_address_is_not_a_null_pointer() {
    let read_at = |address| with_locals(|t, _| vec![load(Y, t.constant(address, 32))]);
    assert!(matches!(read_at(0x200), Err(Halt::Unspecified(_))));
    assert_eq!(
        call(system(|t| vec![(vec![load(Y, t.var(0, 32))], Exit::Return)]), 0),
        Err(Halt::Undefined(Hazard::Null))
    );
}

#[test]
fn a_pointer_stays_with_its_object() {
    let undefined = Err(Halt::Undefined(Hazard::Object));
    assert_eq!(with_locals(|t, [a, b, x]| vec![store(t.advance(a, t.sub(b, a)), x)]), undefined);
    assert_eq!(with_locals(|_, [a, _, x]| vec![store(a, x), Effect::End(0), load(Y, a)]), undefined);
    assert_eq!(with_locals(|_, [a, b, _]| vec![Effect::Relate(a, b)]), undefined);
}

#[test]
fn a_bit_field_needs_only_its_own_bits() {
    let field = |address, bits| Access { bits: Some(bits), ..Access::at(address) };
    let read_back = |bits| {
        with_locals(|_, [a, _, x]| {
            vec![Effect::Store { value: x, access: field(a, 0x0FF0) }, Effect::Load { into: Y, access: field(a, bits) }]
        })
    };
    assert_eq!(read_back(0x0FF0), Ok(0x0340));
    assert_eq!(read_back(0x1FF0), Err(Halt::Undefined(Hazard::Uninitialised)));
}

#[test]
fn lvalues_of_two_classes_must_not_meet() {
    let class = |address, alias_class| Access { alias_class, ..Access::at(address) };
    let read_as = |other| {
        with_locals(|_, [a, _, x]| {
            vec![Effect::Store { value: x, access: class(a, 1) }, Effect::Load { into: Y, access: class(a, other) }]
        })
    };
    assert_eq!(read_as(0), Ok(0x1122_3344));
    assert_eq!(read_as(2), Err(Halt::Undefined(Hazard::EffectiveType)));
}

#[test]
fn endless_recursion_runs_out_of_fuel_and_not_of_stack() {
    let recursion = system(|t| {
        let (callee, signature) = (t.make(Op::Function(0), 32, &[]), Arc::default());
        vec![(vec![], Exit::Call { callee, signature, arguments: vec![], result: CallResult::None, next: Loc(0) })]
    });
    assert_eq!(call(recursion, 0), Err(Halt::OutOfFuel));
}

#[test]
fn a_flag_that_one_branch_reads_is_computed() {
    let system = Arc::new(machine_system(|t| {
        let (x, flag) = (t.var(0, 32), t.var(2, 32));
        let leave = || Exit::Jump { target: flag, known: vec![] };
        vec![
            (vec![Effect::Assign(vec![(FLAG, t.offset(x, 7))])], Exit::Goto(Loc(1))),
            (vec![], Exit::Branch { condition: t.is_zero(x), then: Loc(2), otherwise: Loc(3) }),
            (vec![Effect::Assign(vec![(FLAG, t.constant(99, 32))])], leave()),
            (vec![store(x, flag)], leave()),
        ]
    }));
    let mut memory = FlatMemory::default();
    assert_eq!(run_machine_system(system.clone(), &mut [0, 0, 0], &mut memory, 10), Ok(99));
    assert_eq!(run_machine_system(system, &mut [0x100, 0, 0], &mut memory, 10), Ok(0x107));
    assert_eq!(memory.load(0x100, 4), Ok(0x107));
}

#[test]
fn a_trap_stops_the_machine_at_its_place() {
    let system = machine_system(|t| {
        let trap = Effect::Trap { when: t.is_zero(t.var(0, 32)), reason: "division by zero" };
        vec![(vec![], Exit::Goto(Loc(1))), (vec![trap], Exit::Goto(Loc(0)))]
    });
    let place = system.locations[1].place;
    let stop = run_machine_system(Arc::new(system), &mut [0; 3], &mut FlatMemory::default(), 10);
    assert_eq!(stop, Err(Stop { halt: Halt::Trap("division by zero"), place }));
}
