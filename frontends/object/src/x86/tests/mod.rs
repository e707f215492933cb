//! What the differential test cannot see: events, refusals, and the shape of the lifted code.

mod differential;

use iotsv_iots::{Effect, Exit, JumpTargets, Op, System, Term};

use super::X86;
use crate::lift::Program;

const START: u64 = 0x1000;

fn program(bits: u32, bytes: &[u8]) -> Program {
    Program::of_code(Box::new(X86::new(bits)), START, bytes)
}

fn lift(bits: u32, bytes: &[u8]) -> System {
    program(bits, bytes).lift(START, &JumpTargets::new())
}

fn effects(system: &System) -> impl Iterator<Item = &Effect> {
    system.locations.iter().flat_map(|location| &location.effects)
}

fn exits(system: &System) -> impl Iterator<Item = &Exit> {
    system.locations.iter().map(|location| &location.exit)
}

#[test]
fn barriers_are_events_and_nothing_else() {
    let system = lift(64, &[0xfa, 0xfb, 0xf4, 0x0f, 0xae, 0xf0]);
    let text = |effect: &Effect| {
        if let Effect::Barrier { instruction, .. } = effect { instruction.to_string() } else { format!("{effect:?}") }
    };
    assert_eq!(effects(&system).map(text).collect::<Vec<_>>(), ["cli", "sti", "hlt", "mfence"]);
}

#[test]
fn what_is_not_modelled_is_refused_with_its_text_and_address() {
    let cases: [(&[u8], &str); 7] = [
        (&[0xfd], "the instruction `std` at 0x1000"),
        (&[0x9f], "`lahf`"),
        (&[0x0f, 0xae, 0x10], "`ldmxcsr [rax]`"),
        (&[0xf0, 0x0f, 0xc7, 0x08], "cmpxchg8b"),
        (&[0x64, 0x8b, 0x04, 0x25, 0xfc, 0xff, 0xff, 0xff], "thread-local"),
        (&[0x62, 0xf1, 0x7c, 0x48, 0x58, 0xc0], "AVX-512"),
        (&[0x48, 0x8b], "the bytes at 0x1000, which are no instruction"),
    ];
    for (bytes, expected) in cases {
        let system = lift(64, bytes);
        assert!(
            matches!(&system.locations[1].exit, Exit::Unsupported(reason) if reason.contains(expected)),
            "{:?}",
            system.locations[1]
        );
    }
}

#[test]
fn a_pc_thunk_is_no_call() {
    // call +1; ret; mov ebx, [esp]; ret
    let thunk = [0xe8, 1, 0, 0, 0, 0xc3, 0x8b, 0x1c, 0x24, 0xc3];
    let system = lift(32, &thunk);
    let Some(Effect::Assign(assigned)) = system.locations[1].effects.last() else { panic!("{system:?}") };
    let [(register, value)] = assigned[..] else { panic!("{assigned:?}") };
    assert_eq!((system.variables[register.index()].name.as_str(), system.terms[value].value()), ("ebx", Some(0x1005)));
    assert!(!exits(&system).any(|exit| matches!(exit, Exit::Enter { .. })));
    assert!(exits(&lift(64, &thunk)).any(|exit| matches!(exit, Exit::Enter { .. })));
}

#[test]
fn a_computed_jump_holds_code_for_its_known_targets_but_not_for_outside_functions() {
    // jmp rax; ret; ret
    let mut program = program(64, &[0xff, 0xe0, 0xc3, 0xc3]);
    program.outside.insert(START + 3);
    let system = program.lift(START, &JumpTargets::from([(START, [START + 2, START + 3].into())]));
    let Exit::Jump { known, .. } = &system.locations[1].exit else { panic!("{system:?}") };
    assert_eq!(known.iter().map(|target| target.0).collect::<Vec<_>>(), [START + 2]);
}

#[test]
fn only_the_threads_stack_guard_is_readable_through_a_segment() {
    let read = |offset: u8| {
        let mut program = program(64, &[0x64, 0x48, 0x8b, 0x04, 0x25, offset, 0, 0, 0]);
        program.stack_guard = Some(0x5000);
        let system = program.lift(START, &JumpTargets::new());
        effects(&system).find_map(|effect| {
            if let Effect::Load { access, .. } = effect { system.terms[access.address].value() } else { None }
        })
    };
    assert_eq!([read(0x28), read(0x30)], [Some(0x5000), None]);
}

#[test]
fn x87_arithmetic_is_at_80_bits() {
    // fld dword [eax]; fadd dword [ecx]; fstp dword [eax]
    let system = lift(32, &[0xd9, 0x00, 0xd8, 0x01, 0xd9, 0x18]);
    let sums = (0..system.terms.len() as u32).map(|term| system.terms[Term(term)]).filter(|node| node.op == Op::FAdd);
    assert_eq!(sums.map(|node| node.width).collect::<Vec<_>>(), [80]);
}
