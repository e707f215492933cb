//! Assembly for AArch64.

use iotsv_iots::{Atomic, AtomicKind, AtomicUpdate, Compiler, Intrinsic, MemoryOrder, Width};

use super::{Aarch64, encode, system};
use crate::lift::Program;
use crate::lift::assembly::exclusive::{Style, size_suffix};
use crate::lift::assembly::{Line, Notation, Register, Syntax, intrinsic};
use crate::lift::isa::InstructionSet;

pub struct Aarch64Syntax {
    is_clang: bool,
    /// Whether atomic updates are likelier to be one instruction or one call than a loop.
    prefers_one_step: bool,
}

impl Aarch64Syntax {
    pub fn new(compiler: Option<Compiler>, program: Option<&Program>) -> Aarch64Syntax {
        let forms: Vec<_> = system::FORMS.iter().filter(|form| ["ldadd swp", "cas"].contains(&form.name)).collect();
        let has_one = |program: &Program| {
            // A segment of code also holds data, such as the build ID, which may look like any instruction.
            let sections = program.image.sections.iter().filter(|it| it.executable).map(|it| &it.range);
            let segments = program.executable.iter().filter(|_| sections.clone().next().is_none());
            let mut words = sections.clone().chain(segments).flat_map(|code| {
                program.bytes_at(code.start).as_chunks().0.iter().take(((code.end - code.start) / 4) as usize)
            });
            words.any(|&word| forms.iter().any(|form| form.fits(u32::from_le_bytes(word))))
        };
        Aarch64Syntax {
            is_clang: compiler.is_some_and(Compiler::is_clang),
            prefers_one_step: program.is_some_and(has_one),
        }
    }
}

/// An atomic operation as one instruction of Armv8.1.
fn one_step(atomic: Atomic) -> Option<String> {
    let size = if atomic.width == 64 { 'x' } else { 'w' };
    let [old, new, value, expected] = ["old", "new", "value", "expected"].map(|name| format!("%{size}[{name}]"));
    let (acquires, releases) =
        (if atomic.acquires() { "a" } else { "" }, if atomic.order.releases() { "l" } else { "" });
    let suffix = format!("{acquires}{releases}{}", size_suffix(atomic));
    let (prepare, name) = match atomic.kind {
        AtomicKind::Update(AtomicUpdate::Swap) => ("mov", "swp"),
        AtomicKind::Update(AtomicUpdate::Add) => ("mov", "ldadd"),
        AtomicKind::Update(AtomicUpdate::Subtract) => ("neg", "ldadd"),
        AtomicKind::Update(AtomicUpdate::And) => ("mvn", "ldclr"),
        AtomicKind::Update(AtomicUpdate::Or) => ("mov", "ldset"),
        AtomicKind::Update(AtomicUpdate::Xor) => ("mov", "ldeor"),
        AtomicKind::CompareAndSwap { .. } => {
            let swap = format!("mov {old}, {expected}; cas{suffix} {old}, {value}, [%[address]]");
            return Some(format!("{swap}; cmp {old}, {expected}; cset %w[failed], ne"));
        }
        _ => return None,
    };
    Some(format!("{prepare} {new}, {value}; {name}{suffix} {new}, {old}, [%[address]]"))
}

impl Syntax for Aarch64Syntax {
    fn processor(&self) -> Box<dyn InstructionSet> {
        Aarch64::boxed(false)
    }

    fn notation(&self) -> &'static Notation {
        &Notation { comment: "//", register: "", immediate: "", brackets: ["[", "]"], jump: "b", mode: 0 }
    }

    /// Where an encoding takes the zero register for `sp`, the statement is refused for using that.
    fn registers(&self) -> Vec<(String, Register)> {
        let name =
            |prefix: char, number: u32| if number == 31 { format!("{prefix}zr") } else { format!("{prefix}{number}") };
        let both =
            |number| [('w', 32), ('x', 64)].map(|(prefix, width)| (name(prefix, number), Register { number, width }));
        (0..32).flat_map(both).collect()
    }

    fn class(&self, letter: char) -> Vec<u32> {
        if letter == 'r' { (0..31).collect() } else { Vec::new() }
    }

    fn part(&self, modifier: Option<char>, _: Width) -> Option<(usize, Width)> {
        match modifier {
            None | Some('x') => Some((0, 64)),
            Some('w') => Some((0, 32)),
            _ => None,
        }
    }

    fn encode(&self, line: &Line, _: &[Line]) -> Option<Vec<u8>> {
        Some(encode::instruction(line.mnemonic, &line.arguments)?.to_le_bytes().into())
    }

    fn intrinsic(&self, name: &str) -> Option<Intrinsic> {
        let name = name.strip_prefix("arm_").or(name.strip_prefix("aarch64_"))?;
        let (text, signature) = match name {
            "wfi" | "wfe" | "sev" | "sevl" | "yield" | "clrex" => (name.into(), "v"),
            "dmb" | "dsb" | "isb" => (format!("{name} %0"), "vn"),
            "rbit" | "clz" | "cls" => (format!("{name} %w0, %w1"), "uu"),
            "rbit64" => ("rbit %0, %1".into(), "LL"),
            "clz64" | "cls64" => (format!("{} %0, %1", &name[..3]), "uL"),
            "crc32x" | "crc32d" => ("crc32x %w0, %w1, %2".into(), "uuL"),
            "crc32cx" | "crc32cd" => ("crc32cx %w0, %w1, %2".into(), "uuL"),
            _ if name.starts_with("crc32") => (format!("{name} %w0, %w1, %w2"), "uuu"),
            _ => return None,
        };
        Some(intrinsic(text, signature))
    }

    fn atomic(&self, atomic: Atomic) -> (Vec<String>, Vec<String>) {
        let style = |is_clang| Style { is_clang, is_aarch64: true, is_ordered: true, fence: "dmb ish" };
        let loops = [self.is_clang, !self.is_clang].map(|is_clang| style(is_clang).sequence(atomic));
        // clang makes every `__sync` builtin sequential.
        let step = one_step(if self.is_clang && atomic.is_legacy {
            Atomic { order: MemoryOrder::Sequential, ..atomic }
        } else {
            atomic
        });
        let mut texts: Vec<String> = loops.into();
        let at = if self.prefers_one_step { 0 } else { 1 };
        texts.splice(at..at, step);
        (texts, Vec::new())
    }
}
