//! What a comparison with one emulated core cannot show: other cores, events, and the shape of the lifted system.

use std::sync::Arc;

use iotsv_iots::interpret::{FlatMemory, run_machine_system};
use iotsv_iots::{Effect, Exit, JumpTargets, Op, Side, System};

use super::super::cpu::{FLAGS, LR, SP};
use super::super::named;
use crate::lift::Program;

const START: u64 = 0x1000;
const THUMB: u64 = START + 1;
const CALLER: u64 = 0x9001;
const BX_LR: u16 = 0x4770;

fn thumb(target: &str, halfwords: &[u16]) -> Program {
    let bytes: Vec<u8> = halfwords.iter().flat_map(|half| half.to_le_bytes()).collect();
    Program::of_code(named(target).unwrap(), START, &bytes)
}

fn lift(program: &Program, entry: u64) -> System {
    program.lift(entry, &JumpTargets::new())
}

fn refusals(system: &System) -> String {
    let reason = |exit: &Exit| if let Exit::Unsupported(reason) = exit { Some(reason.to_string()) } else { None };
    system.locations.iter().filter_map(|location| reason(&location.exit)).collect()
}

/// Runs until the first computed jump, and gives its target with the variables. `None` after a fault.
fn run(program: &Program, entry: u64, r0: u32) -> Option<(u64, Vec<u128>)> {
    let system = Arc::new(lift(program, entry));
    assert_eq!(refusals(&system), "");
    let mut variables = vec![0; system.variables.len()];
    (variables[0], variables[1]) = (r0.into(), 77);
    (variables[SP as usize], variables[LR as usize]) = (0x8000, CALLER.into());
    let mut memory = FlatMemory { image: Some(&program.image), ..FlatMemory::default() };
    run_machine_system(system, &mut variables, &mut memory, 100).ok().map(|target| (target, variables))
}

#[test]
fn only_a_cortex_m0_faults_on_a_misaligned_word() {
    let (load, load_multiple) = (0x6802, 0xc80c);
    let faults = |target, instruction, offset| {
        run(&thumb(target, &[instruction, BX_LR, 0, 0, 0, 0]), THUMB, START as u32 + offset).is_none()
    };
    assert!(faults("cortex-m0", load, 2) && !faults("cortex-m0", load, 4) && !faults("cortex-m3", load, 2));
    assert!(faults("cortex-m3", load_multiple, 2) && !faults("cortex-m3", load_multiple, 4));
}

#[test]
fn an_instruction_that_the_core_lacks_is_refused() {
    let cases = [
        ([0xfb90, 0xf0f1], "sdiv", "cortex-m0", "cortex-m3"),
        ([0xfb90, 0xf0f1], "sdiv", "armv7", "cortex-r"),
        ([0xfb10, 0xf001], "smulbb", "cortex-m3", "cortex-m4"),
        ([0xee30, 0x0b01], "vadd.f64", "cortex-m4", "cortex-m7"),
    ];
    for ([first, second], mnemonic, lacking, having) in cases {
        let complaint = |target| refusals(&lift(&thumb(target, &[first, second, BX_LR]), THUMB));
        assert!(
            complaint(lacking).contains(mnemonic) && complaint(lacking).contains("lacks"),
            "{}",
            complaint(lacking)
        );
        assert_eq!(complaint(having), "");
    }
}

#[test]
fn a_cortex_m_has_no_a32() {
    let program = |target| thumb(target, &[0xff1e, 0xe12f]);
    assert!(refusals(&lift(&program("cortex-m4"), START)).contains("bit 0"));
    assert_eq!(run(&program("armv7"), START, 0).unwrap().0, CALLER);
}

#[test]
fn system_instructions_are_refused() {
    let (write_fpscr, read_flags, write_stack, supervisor_call) =
        ([0xeee1, 0x0a10], [0xf3ef, 0x8000], [0xf380, 0x8808], [0xdf00, 0xbf00]);
    for [first, second] in [write_fpscr, read_flags, write_stack, supervisor_call] {
        let complaint = refusals(&lift(&thumb("cortex-m4", &[first, second, BX_LR]), THUMB));
        assert!(complaint.contains("at 0x100") && !complaint.contains("unpredictable"), "{complaint}");
    }
}

#[test]
fn barriers_and_masks_are_events_in_their_usual_spelling() {
    let code = [0xb672, 0xf3bf, 0x8f5f, 0xf3bf, 0x8f4b, 0xf3bf, 0x8f6f, 0xbf00, 0xbf30, 0xb663, BX_LR];
    let system = lift(&thumb("cortex-m0", &code), THUMB);
    let effects = system.locations.iter().flat_map(|location| &location.effects);
    let text = |effect: &Effect| {
        if let Effect::Barrier { instruction, .. } = effect { Some(instruction.to_string()) } else { None }
    };
    assert_eq!(
        effects.filter_map(text).collect::<Vec<_>>(),
        ["cpsid i", "dmb sy", "dsb ish", "isb sy", "wfi", "cpsie if"]
    );
}

#[test]
fn a_switch_helper_becomes_a_jump_at_its_call() {
    let call_and_table = [0xf000, 0xf802, 0x4020, 0x8060];
    let helper = [0xb402, 0x4671, 0x0849, 0x0049, 0x5c09, 0x0049, 0x448e, 0xbc02, BX_LR];
    let mut program = thumb("cortex-m0", &[&call_and_table[..], &helper].concat());
    program.functions.insert(THUMB + 8, vec!["__gnu_thumb1_case_uqi".into()]);
    program.confirms = true;
    assert!(lift(&program, THUMB).locations.iter().all(|location| !matches!(location.exit, Exit::Enter { .. })));
    for index in 0..4 {
        let (target, variables) = run(&program, THUMB, index).unwrap();
        assert_eq!(
            (target, variables[1], variables[SP as usize]),
            (THUMB + 4 + 0x40 * u64::from(index + 1), 77, 0x8000)
        );
    }
}

#[test]
fn a_long_branch_within_a_function_is_no_call() {
    let calls = |extent| {
        let mut program = thumb("cortex-m0", &[0xf000, 0xf801, BX_LR, BX_LR]);
        program.image.symbols = vec![("long".into(), START..START + extent)];
        lift(&program, THUMB).locations.iter().any(|location| matches!(location.exit, Exit::Enter { .. }))
    };
    assert!(calls(6) && !calls(8));
}

#[test]
fn conditional_table_jumps_are_computed() {
    // cmp r0, #1; then ldrls pc, [pc, r0, lsl #2] or addls pc, pc, r0, lsl #2; bx lr; two words.
    let program = |jump| thumb("armv7", &[0x0001, 0xe350, 0xf100, jump, 0xff1e, 0xe12f, 0x2000, 0, 0x3001, 0]);
    let targets = |jump| [0, 1, 2].map(|index| run(&program(jump), START, index).unwrap().0);
    assert_eq!(targets(0x979f), [0x2000, 0x3001, CALLER]);
    assert_eq!(targets(0x908f), [START + 12, START + 16, CALLER]);
}

#[test]
fn a_condition_after_a_comparison_is_that_comparison() {
    // cmp r0, r1, or cmn r0, #5; then a branch on cs, cc, ge or lt.
    for (compare, condition) in
        [[0x4288, 0xbf00], [0xf110, 0x0f05]].into_iter().flat_map(|code| [2, 3, 10, 11].map(|c| (code, c)))
    {
        let system = lift(&thumb("cortex-m3", &[compare[0], compare[1], 0xd000 | condition << 8, BX_LR, BX_LR]), THUMB);
        let (terms, mut memo) = (iotsv_iots::Terms::new(), Default::default());
        let Effect::Assign(flags) = system.locations.iter().flat_map(|location| &location.effects).next().unwrap()
        else {
            panic!()
        };
        assert!(flags.iter().map(|flag| flag.0).eq(FLAGS));
        let values: Vec<_> =
            flags.iter().map(|flag| terms.import(&system.terms, flag.1, &mut memo, |_, _| None)).collect();
        let guard = |exit: &Exit| if let Exit::Branch { condition, .. } = exit { Some(*condition) } else { None };
        let guard = system.locations.iter().find_map(|location| guard(&location.exit)).unwrap();
        let flag = |op| FLAGS.iter().position(|flag| op == Op::Var(flag.0)).map(|at| values[at]);
        let folded = terms.import(&system.terms, guard, &mut Default::default(), |_, node| flag(node.op));
        let (a, b) =
            (terms.var(0, 32), if compare[0] == 0x4288 { terms.var(1, 32) } else { terms.constant(-5i32 as u128, 32) });
        let less = if condition < 4 { terms.ult(a, b) } else { terms.slt(a, b) };
        assert_eq!(folded, if condition & 1 == 1 { less } else { terms.not(less) }, "condition {condition}");
    }
}

#[test]
fn no_encoding_panics_or_gives_an_ill_formed_system() {
    let mut rng = fastrand::Rng::with_seed(1);
    for target in super::super::NAMES {
        let mut program = thumb(target, &[0; 4]);
        for _ in 0..3000 {
            program.image.regions[0].bytes = rng.u64(..).to_le_bytes().into();
            lift(&program, START + rng.u64(..2)).check(Side::Machine, 32).unwrap();
        }
    }
}
