//! Assembly for x86, in AT&T's syntax.

use iotsv_iots::{Atomic, AtomicKind, AtomicUpdate, Compiler, Intrinsic, MemoryOrder, Width};

use super::{AX, BX, CX, DI, DX, SI, SP, X86, encode};
use crate::lift::assembly::{Line, Notation, Register, Syntax, intrinsic};
use crate::lift::isa::InstructionSet;

pub struct X86Syntax {
    pub bits: Width,
    pub compiler: Option<Compiler>,
}

impl Syntax for X86Syntax {
    fn processor(&self) -> Box<dyn InstructionSet> {
        Box::new(X86::new(self.bits))
    }

    fn notation(&self) -> &'static Notation {
        &Notation { comment: "#", register: "%", immediate: "$", brackets: ["(", ")"], jump: "jmp", mode: 0 }
    }

    fn registers(&self) -> Vec<(String, Register)> {
        let names = |number: u32| match ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"].get(number as usize) {
            Some(name) => {
                [format!("{}l", name.trim_end_matches('x')), (*name).into(), format!("e{name}"), format!("r{name}")]
            }
            None => ["b", "w", "d", ""].map(|suffix| format!("r{number}{suffix}")),
        };
        let sizes = |number| names(number).into_iter().zip([8, 16, 32, 64].map(|width| Register { number, width }));
        let exists = |it: &Register| self.bits == 64 || it.number < if it.width == 8 { 4 } else { 8 } && it.width <= 32;
        (0..16).flat_map(sizes).filter(|(_, register)| exists(register)).collect()
    }

    fn class(&self, letter: char) -> Vec<u32> {
        let fixed = [('a', AX), ('b', BX), ('c', CX), ('d', DX), ('S', SI), ('D', DI)];
        match letter {
            'q' if self.bits == 32 => (0..4).collect(),
            'r' | 'q' => (0..self.bits / 4).filter(|&number| number != SP as u32).collect(),
            _ => fixed.into_iter().filter(|it| it.0 == letter).map(|it| it.1 as u32).collect(),
        }
    }

    fn part(&self, modifier: Option<char>, width: Width) -> Option<(usize, Width)> {
        Some((0, if let Some(modifier) = modifier { 8 << "bwkq".find(modifier)? } else { width }))
    }

    fn encode(&self, line: &Line, _: &[Line]) -> Option<Vec<u8>> {
        encode::instruction(self.bits, line.mnemonic, &line.arguments)
    }

    fn intrinsic(&self, name: &str) -> Option<Intrinsic> {
        let name = name.strip_prefix("ia32_").filter(|name| ["pause", "mfence", "lfence", "sfence"].contains(name))?;
        Some(intrinsic(name.into(), "v"))
    }

    /// Every load acquires, every store releases, and every locked instruction is sequential.
    fn atomic(&self, atomic: Atomic) -> (Vec<String>, Vec<String>) {
        let size = ["b", "w", "k", "q"][(atomic.width / 8).clamp(1, 8).ilog2() as usize];
        let [old, new] = ["old", "new"].map(|name| format!("%{size}[{name}]"));
        let (accumulator, stack) = if self.bits == 64 { ("%%rax", "%%rsp") } else { ("%%eax", "%%esp") };
        let (object, is_sequential) = ("(%[address])", atomic.order == MemoryOrder::Sequential);
        let locked = |name: &str| format!("mov %[value], %[old]; {name} {old}, {object}");
        let swap = format!("lock cmpxchg {new}, {object}");
        let mut texts = match atomic.kind {
            AtomicKind::Fence if is_sequential => vec![format!("lock orl $0, ({stack})"), "mfence".into()],
            AtomicKind::Fence => vec![String::new()],
            AtomicKind::Load => vec![format!("mov {object}, {old}")],
            AtomicKind::Store if is_sequential => vec![locked("xchg"), locked("mov") + "; mfence"],
            AtomicKind::Store => vec![locked("mov")],
            AtomicKind::Update(AtomicUpdate::Swap) => vec![locked("xchg")],
            AtomicKind::Update(AtomicUpdate::Add) => vec![locked("lock xadd")],
            AtomicKind::Update(AtomicUpdate::Subtract) => vec![locked("neg %[old]; lock xadd")],
            AtomicKind::Update(update) => {
                let (name, invert) = match update {
                    AtomicUpdate::Or => ("or", ""),
                    AtomicUpdate::Xor => ("xor", ""),
                    AtomicUpdate::And => ("and", ""),
                    _ => ("and", "not %[new]"),
                };
                let in_loop = format!(
                    "mov {object}, {old}; mov %[old], {accumulator}
                     1: mov {accumulator}, %[new]; {name} %[value], %[new]; {invert}; {swap}; jne 1b
                     mov {accumulator}, %[old]"
                );
                // The instruction that does it in one step does not tell the old value.
                let is_enough = !atomic.is_used && invert.is_empty();
                is_enough.then(|| locked(&format!("lock {name}"))).into_iter().chain([in_loop]).collect()
            }
            AtomicKind::CompareAndSwap { .. } => vec![format!(
                "mov %[expected], {accumulator}; mov %[value], %[new]; {swap}
                 mov {accumulator}, %[old]; setne %b[failed]"
            )],
        };
        if atomic.kind == AtomicKind::Fence && self.compiler.is_some_and(|it| it.is_clang() || it.version < 11) {
            texts.reverse();
        }
        (texts, vec!["eax".into()])
    }
}
