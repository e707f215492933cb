//! What an assembly statement may do, on each instruction set.

use iotsv_iots::{AssemblyOperand, AssemblyStatement, Fragment};

fn lifted(target: &str, text: &str, constraints: &str, clobbers: &str) -> Result<Fragment, String> {
    let operand = |constraint: &str| AssemblyOperand { constraint: constraint.into(), width: 32, ..Default::default() };
    let statement = AssemblyStatement {
        text: text.into(),
        is_basic: false,
        operands: constraints.split_whitespace().map(operand).collect(),
        clobbers: clobbers.split_whitespace().map(String::from).collect(),
    };
    iotsv_object::data_model(target).unwrap().assembler.unwrap().statement(&statement)
}

#[test]
fn a_statement_must_keep_to_its_operands_and_clobbers() {
    for (target, text, constraints, reason) in [
        ("cortex-m4", "mov r3, %0", "r", "changes a register"),
        ("cortex-m4", "add %1, %1, #1; mov %0, %1", "=r r", "changes a register"),
        ("cortex-m4", "mov %0, lr", "=r", "reads a register"),
        ("cortex-m4", "mov %0, sp", "=r", "`mov`"),
        ("cortex-m4", "msr msp, %0", "r", "not modelled"),
        ("cortex-m4", "msr control, %0", "r", "not modelled"),
        ("cortex-m4", "mrs %0, apsr", "=r", "`mrs`"),
        ("cortex-m4", "bkpt 0xab", "", "not modelled"),
        ("cortex-m4", "b elsewhere", "", "`b`"),
        ("cortex-m4", ".word 0", "", "`.word`"),
        ("cortex-m4", "", "=m", "memory operand"),
        ("cortex-m4", "ssat %0, #0, %1", "=r r", "`ssat`"),
        ("cortex-m0", "1: sub %0, #1; bne 1b", "+r", "`bne`"),
        ("armv7", "mrs %0, primask", "=r", "not modelled"),
        ("aarch64", "add %0, xzr, #1", "=r", "reads a register"),
        ("aarch64", "msr cntvct_el0, %0", "r", "not modelled"),
        ("x86-64", "mull %1", "+a r", "changes a register"),
        ("x86-64", "movl 8, %0", "=r", "`movl`"),
        ("x86-64", "mov %%esp, %0", "=r", "reads a register"),
        ("x86-64", "", "=@ccz", "constraint"),
        ("i386", "rol %2, %0", "+r", "`%2`"),
    ] {
        let refusal = lifted(target, text, constraints, "").expect_err(text);
        assert!(refusal.contains(reason), "{text}: {refusal}");
    }
    lifted("cortex-m4", "mov r3, %0", "r", "r3").unwrap();
    lifted("cortex-m0", "1: subs %0, #1; bne 1b", "+r", "cc").unwrap();
}

#[test]
fn what_depends_on_the_compilers_registers_is_open() {
    let is_open = |target, text, constraints| lifted(target, text, constraints, "").unwrap().is_open;
    assert!(is_open("cortex-m4", "mov %0, #1; add %0, %1", "=r r"));
    assert!(!is_open("cortex-m4", "mov %0, #1; add %0, %1", "=&r r"));
    assert!(is_open("cortex-m4", "sel %0, %1, %2", "=r r r"));
    assert!(is_open("aarch64", "rev %0, %1", "=r r"));
    assert!(!is_open("aarch64", "rev %w0, %w1", "=r r"));
}

#[test]
fn damaged_text_never_causes_a_panic() {
    let words: Vec<&str> =
        "%0 %1 %w0 %Q1 %c2 %[ %% % , , , [ ] ( ) # $ - 0 1 32 64 0xffffffffffffffff 1: 1b 1f ; \n é \
        mov add lsl ror and ubfx bfi ssat pkhtb ldr strex ldxr swpal cbz bne it dmb msr movw lock \
        shl xadd set cmp r0 xzr"
            .split(' ')
            .collect();
    let mut rng = fastrand::Rng::with_seed(0);
    for target in ["cortex-m4", "aarch64", "i386"] {
        for _ in 0..1000 {
            let mut word = || words[rng.usize(..words.len())];
            let _ = lifted(target, &format!("{} %0, {}, {}", word(), word(), word()), "+r r m", "");
            let _ = lifted(target, &[(); 4].map(|()| word()).join(" "), "+r r m", "");
        }
    }
}
