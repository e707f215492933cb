//! Assembly for 32-bit ARM. Every statement is encoded as Thumb-2, since its text means the same in A32.

use iotsv_iots::{Atomic, AtomicKind, Compiler, Intrinsic, Width};

use super::cpu::{LR, SP, float_word};
use super::features::*;
use super::{Arm, encode};
use crate::lift::assembly::exclusive::Style;
use crate::lift::assembly::{Line, Notation, Register, Syntax, intrinsic};
use crate::lift::isa::InstructionSet;

pub(super) struct ArmSyntax {
    pub arm: Arm,
    pub compiler: Option<Compiler>,
}

impl Syntax for ArmSyntax {
    /// A core that lacks an instruction is found out where the binary has it.
    fn processor(&self) -> Box<dyn InstructionSet> {
        let all = V5 | V6 | V7 | T2 | WIDE | BARRIERS | DSP | MEDIA | THUMB_DIVIDE | EXCLUSIVE | ORDERED;
        Box::new(Arm { features: self.arm.features | all, ..self.arm.clone() })
    }

    fn notation(&self) -> &'static Notation {
        &Notation { comment: "@", register: "", immediate: "#", brackets: ["[", "]"], jump: "b", mode: 1 }
    }

    fn registers(&self) -> Vec<(String, Register)> {
        let general = (0..SP).chain([LR]).map(|number| (format!("r{number}"), number));
        let others = [("sl", 10), ("fp", 11), ("ip", 12), ("lr", LR)].map(|(name, number)| (name.into(), number));
        let floats = self.class('t').into_iter().enumerate().map(|(at, number)| (format!("s{at}"), number));
        general.chain(others).chain(floats).map(|(name, number)| (name, Register { number, width: 32 })).collect()
    }

    fn class(&self, letter: char) -> Vec<u32> {
        match letter {
            'r' | 'l' => (0..SP).collect(),
            't' | 'w' if self.arm.features.has(VFP) => (0..32).map(|number| float_word(number).0).collect(),
            _ => Vec::new(),
        }
    }

    fn part(&self, modifier: Option<char>, _: Width) -> Option<(usize, Width)> {
        match modifier {
            None | Some('Q') => Some((0, 32)),
            Some('R' | 'H') => Some((1, 32)),
            _ => None,
        }
    }

    fn encode(&self, line: &Line, statement: &[Line]) -> Option<Vec<u8>> {
        // In the older syntax of Thumb-1, `add` and its like set the flags without saying so.
        let is_unclear = !self.arm.features.has(T2) && statement.iter().any(encode::may_set_flags_silently);
        encode::line(line, is_unclear)
    }

    fn intrinsic(&self, name: &str) -> Option<Intrinsic> {
        let name = name.strip_prefix("arm_")?;
        let (operands, signature) = match name {
            "wfi" | "wfe" | "sev" | "yield" | "clrex" => ("", "v"),
            "dmb" | "dsb" | "isb" => ("%0", "vn"),
            "rbit" | "clz" | "uxtb16" => ("%0, %1", "uu"),
            "sxtb16" => ("%0, %1", "ii"),
            "ssat" => ("%0, %2, %1", "iin"),
            "usat" => ("%0, %2, %1", "uin"),
            "smlald" | "smlaldx" | "smlsld" | "smlsldx" => {
                return Some(intrinsic(format!("mov %Q0, %Q3; mov %R0, %R3; {name} %Q0, %R0, %1, %2"), "liil"));
            }
            _ => match (encode::register_count(name)?, name.starts_with('u') || name == "sel") {
                (3, true) => ("%0, %1, %2", "uuu"),
                (3, false) => ("%0, %1, %2", "iii"),
                (4, false) => ("%0, %1, %2, %3", "iiii"),
                _ => return None,
            },
        };
        Some(intrinsic(format!("{name} {operands}"), signature))
    }

    fn atomic(&self, atomic: Atomic) -> (Vec<String>, Vec<String>) {
        let (features, is_clang) = (self.arm.features, self.compiler.is_some_and(Compiler::is_clang));
        // Without exclusive accesses, compilers leave updates to a library. clang leaves it loads and stores too.
        let is_in_line = match atomic.kind {
            AtomicKind::Fence => true,
            AtomicKind::Load | AtomicKind::Store => features.has(EXCLUSIVE) || !is_clang,
            _ => features.has(EXCLUSIVE),
        };
        let fences = if is_clang && !features.has(A32) { ["dmb sy", "dmb ish"] } else { ["dmb ish", "dmb sy"] };
        let style = |is_clang, fence| Style { is_clang, is_aarch64: false, is_ordered: features.has(ORDERED), fence };
        let styles = fences.into_iter().flat_map(|fence| [style(is_clang, fence), style(!is_clang, fence)]);
        let styles = styles.filter(|_| is_in_line && features.has(BARRIERS));
        (styles.map(|style| style.sequence(atomic)).collect(), Vec::new())
    }
}
