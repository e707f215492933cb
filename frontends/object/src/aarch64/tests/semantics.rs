//! What running single instructions on qemu cannot show.

use std::sync::Arc;

use iotsv_iots::interpret::{FlatMemory, Halt, run_machine_system};
use iotsv_iots::term::Memo;
use iotsv_iots::{Effect, Exit, JumpTargets, Loc, Op, Side, Term, Terms, Var};
use rustc_hash::FxHashMap;

use super::{ENTRY, isa, lift};
use crate::aarch64::registers::{KEYS, LINK, STACK_POINTER, general};
use crate::lift::Program;

const RET: u32 = 0xd65f_03c0;
const RETAA: u32 = 0xd65f_0bff;
const PACIASP: u32 = 0xd503_233f;
const PACIBSP: u32 = 0xd503_237f;
const AUTIASP: u32 = 0xd503_23bf;
const AUTIBSP: u32 = 0xd503_23ff;
const SUB_SP_8: u32 = 0xd100_23ff;
const SUB_SP_16: u32 = 0xd100_43ff;
const ADD_SP_16: u32 = 0x9100_43ff;
const CMP_W0_W1: u32 = 0x6b01_001f;
const CALLER: u64 = 0x4_0000;

/// Where the code jumps to when it is called from [`CALLER`], and the barriers on the way.
fn run(words: &[u32]) -> Result<(u64, Vec<Arc<str>>), Halt> {
    let system = lift()(words).unwrap();
    let mut variables = vec![0; system.variables.len()];
    for (var, value) in [(LINK, CALLER.into()), (STACK_POINTER, 0x8000), (KEYS[0], 0x1234_5678), (KEYS[1], 0x9abc)] {
        variables[var.index()] = value;
    }
    let mut memory = FlatMemory::default();
    let target = run_machine_system(system.into(), &mut variables, &mut memory, 100).map_err(|stop| stop.halt)?;
    Ok((target, memory.barriers))
}

/// A register after straight-line code, as a term of the registers before it.
fn value_after(terms: &Terms, words: &[u32], register: Var) -> Term {
    let system = lift()(words).unwrap();
    let mut state = FxHashMap::default();
    let refuses = |loc: &Loc| matches!(system.locations[loc.index()].exit, Exit::Unsupported(_));
    let next = |loc: &Loc| system.locations[loc.index()].exit.successors().into_iter().find(|next| !refuses(next));
    for effect in std::iter::successors(Some(Loc::ENTRY), next).flat_map(|loc| &system.locations[loc.index()].effects) {
        let Effect::Assign(pairs) = effect else { continue };
        let value = |term| {
            terms.import(&system.terms, term, &mut Memo::default(), |_, node| match node.op {
                Op::Var(id) => state.get(&Var(id)).copied(),
                _ => None,
            })
        };
        let values: Vec<_> = pairs.iter().map(|&(var, term)| (var, value(term))).collect();
        state.extend(values);
    }
    state[&register]
}

/// Whether the condition with this code holds after the instructions.
fn condition_after(terms: &Terms, words: &[u32], code: u32) -> Term {
    let cset_w9 = 0x1a9f_07e9 | (code ^ 1) << 12;
    terms.bit(value_after(terms, &[words, &[cset_w9]].concat(), general(9)), 0)
}

#[test]
fn conditions_after_a_comparison_are_the_plain_comparisons() {
    let t = Terms::new();
    let [a, b, c, d] = [0, 1, 2, 3].map(|number| t.zext(t.var(number, 64), 32));
    let (eq, hs, hi, ge, gt) = (0, 2, 8, 10, 12);
    for (code, plain) in [(eq, t.eq(a, b)), (hs, t.ule(b, a)), (hi, t.ult(b, a)), (ge, t.sle(b, a)), (gt, t.slt(b, a))]
    {
        assert_eq!(condition_after(&t, &[CMP_W0_W1], code), plain, "condition {code}");
        assert_eq!(condition_after(&t, &[CMP_W0_W1], code + 1), t.not(plain), "condition {}", code + 1);
    }
    let (cmn_w0_5, ccmp_w2_w3_4_lt, fcmp_d0_d1) = (0x3100_141f, 0x7a43_b044, 0x1e61_2000);
    assert_eq!(condition_after(&t, &[cmn_w0_5], gt), t.slt(t.like(a, -5), a));
    assert_eq!(condition_after(&t, &[CMP_W0_W1, ccmp_w2_w3_4_lt], gt), t.and(t.slt(a, b), t.slt(d, c)));
    assert_eq!(condition_after(&t, &[fcmp_d0_d1], gt), t.flt(t.var(34, 64), t.var(32, 64)));
}

#[test]
fn a_matching_signature_cancels_without_a_solver() {
    let terms = Terms::new();
    for pair in [[PACIASP, SUB_SP_16, ADD_SP_16, AUTIASP].as_slice(), &[PACIBSP, AUTIBSP]] {
        assert_eq!(value_after(&terms, pair, LINK), terms.var(LINK.0, 64));
        assert_eq!(run(&[pair, &[RET]].concat()).unwrap().0, CALLER);
    }
    assert_eq!(run(&[PACIASP, RETAA]).unwrap().0, CALLER);
}

#[test]
fn a_mismatched_signature_never_returns_to_the_caller() {
    for wrong in [[PACIASP, RET].as_slice(), &[PACIASP, SUB_SP_16, AUTIASP, ADD_SP_16, RET]] {
        assert_ne!(run(wrong).unwrap().0, CALLER, "{wrong:x?}");
    }
    let unpaired = [
        [PACIASP, AUTIBSP, RET].as_slice(),
        &[PACIBSP, RETAA],
        &[AUTIASP, PACIASP, RET],
        &[PACIASP, PACIASP, AUTIASP, AUTIASP, RET],
        &[RETAA],
    ];
    for wrong in unpaired {
        assert!(matches!(run(wrong), Err(Halt::Unsupported(reason)) if reason.contains("in pairs")), "{wrong:x?}");
    }
}

#[test]
fn only_an_access_through_a_misaligned_stack_pointer_traps() {
    let (ldr_x0_sp, ldr_x0_x1) = (0xf940_03e0, 0xf940_0020);
    assert!(run(&[SUB_SP_16, ldr_x0_sp, RET]).is_ok());
    assert!(run(&[SUB_SP_8, ldr_x0_x1, RET]).is_ok());
    assert!(matches!(run(&[SUB_SP_8, ldr_x0_sp, RET]), Err(Halt::Trap(reason)) if reason.contains("stack pointer")));
}

#[test]
fn barriers_are_spelt_in_full() {
    let barriers = [
        (0xd503_3fbf, "dmb sy"),
        (0xd503_3bbf, "dmb ish"),
        (0xd503_31bf, "dmb oshld"),
        (0xd503_37bf, "dmb nsh"),
        (0xd503_3a9f, "dsb ishst"),
        (0xd503_3d9f, "dsb ld"),
        (0xd503_3fdf, "isb sy"),
        (0xd503_207f, "wfi"),
        (0xd503_205f, "wfe"),
        (0xd503_209f, "sev"),
        (0xd503_42df, "msr daifset, #2"),
        (0xd503_43ff, "msr daifclr, #3"),
    ];
    for (word, text) in barriers {
        assert_eq!(run(&[word, RET]).unwrap().1, [text.into()]);
    }
}

#[test]
fn a_refusal_names_the_instruction_and_its_address() {
    let refused = [
        (0xd400_0001, "svc"),
        (0xd51b_4400, "msr fpcr"),
        (0xd538_d080, "mrs x0, tpidr_el1"),
        (0xc87f_0440, "ldxp"),
        (0x1ee2_2820, "fadd h0"),
        (0xf840_0820, "ldtr x0, [x1]"),
    ];
    for (word, text) in refused {
        let reason = lift()(&[word]).unwrap_err();
        assert!(reason.contains(text) && reason.contains("0x1000"), "{reason}");
    }
}

#[test]
fn misaligned_or_cut_code_is_refused() {
    let bytes = [[0, 0].as_slice(), &RET.to_le_bytes()].concat();
    let program = Program::of_code(isa(), ENTRY, &bytes);
    for entry in [ENTRY + 2, ENTRY + 4] {
        let system = program.lift(entry, &JumpTargets::new());
        assert!(matches!(system.locations[1].exit, Exit::Unsupported(_)));
    }
}

#[test]
fn any_word_is_refused_or_lifts_to_a_well_formed_system() {
    let (mut rng, mut lift) = (fastrand::Rng::with_seed(1), lift());
    let accepted = (0..5000).filter_map(|_| lift(&[rng.u32(..)]).ok());
    let checked = accepted.map(|system| system.check(Side::Machine, 64).unwrap()).count();
    assert!(checked > 1000, "{checked}");
}
