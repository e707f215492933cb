//! C11's atomic operations on processors with exclusive accesses: 32-bit ARM and AArch64.
//!
//! These are the mappings of Arm's ABI, in the shapes that gcc and clang give them. Each is strong enough beside each
//! other, since a sequential store always ends in a barrier or is itself a releasing one.

use iotsv_iots::{Atomic, AtomicKind, AtomicUpdate, MemoryOrder};

#[derive(Clone, Copy)]
pub struct Style {
    pub is_clang: bool,
    pub is_aarch64: bool,
    /// Whether accesses acquire and release by themselves.
    pub is_ordered: bool,
    pub fence: &'static str,
}

/// The letter that ends the mnemonic of an access.
pub fn size_suffix(atomic: Atomic) -> &'static str {
    match atomic.width {
        8 => "b",
        16 => "h",
        _ => "",
    }
}

impl Style {
    pub fn sequence(self, mut atomic: Atomic) -> String {
        if self.is_clang && std::mem::take(&mut atomic.is_legacy) && atomic.kind != AtomicKind::Store {
            atomic.order = MemoryOrder::Sequential;
        }
        let (acquires, releases) = (atomic.acquires(), atomic.order.releases());
        let is_sequential = atomic.order == MemoryOrder::Sequential;
        let [old, new, value, expected] = ["old", "new", "value", "expected"].map(|name| match self.is_aarch64 {
            true => format!("%{}[{name}]", if atomic.width == 64 { 'x' } else { 'w' }),
            false => format!("%[{name}]"),
        });
        let failed = if self.is_aarch64 { "%w[failed]" } else { "%[failed]" };
        let fence = |wanted: bool| if wanted { self.fence } else { "" };
        // gcc ends a `__sync` builtin with a barrier, in place of an acquiring load.
        let load_acquires = self.is_ordered && !atomic.is_legacy;
        let (before, after) = (fence(releases && !self.is_ordered), fence(acquires && !load_acquires));
        let access = |names: [&str; 4], is_ordered: bool, registers: &str| {
            let name = names[2 * usize::from(self.is_aarch64) + usize::from(is_ordered)];
            format!("{name}{} {registers}, [%[address]]", size_suffix(atomic))
        };
        let load = access(["ldrex", "ldaex", "ldxr", "ldaxr"], acquires && load_acquires, &old);
        let store = |what: &str| {
            access(["strex", "stlex", "stxr", "stlxr"], releases && self.is_ordered, &format!("{failed}, {what}"))
                + &format!("; cmp {failed}, #0")
        };
        match atomic.kind {
            AtomicKind::Fence if self.is_aarch64 && atomic.order == MemoryOrder::Acquire => "dmb ishld".into(),
            AtomicKind::Fence => fence(acquires || releases).into(),
            AtomicKind::Load => {
                let before = if is_sequential && !self.is_clang { before } else { "" };
                format!("{before}; {}; {after}", access(["ldr", "lda", "ldr", "ldar"], acquires && load_acquires, &old))
            }
            AtomicKind::Store => {
                let store = access(["str", "stl", "str", "stlr"], releases && self.is_ordered, &value);
                format!("{before}; {store}; {}", fence(is_sequential && !self.is_ordered))
            }
            AtomicKind::Update(update) => {
                let apply = |name: &str| format!("{name} {new}, {old}, {value}");
                let compute = match update {
                    AtomicUpdate::Swap => format!("mov {new}, {value}"),
                    AtomicUpdate::Add => apply("add"),
                    AtomicUpdate::Subtract => apply("sub"),
                    AtomicUpdate::And => apply("and"),
                    AtomicUpdate::Or => apply("orr"),
                    AtomicUpdate::Xor => apply("eor"),
                    AtomicUpdate::Nand => format!("{}; mvn {new}, {new}", apply("and")),
                };
                format!("{before}; 1: {load}; {compute}; {}; bne 1b; {after}", store(&new))
            }
            AtomicKind::CompareAndSwap { weak, failure } => {
                let compare = format!("{load}; cmp {old}, {expected}");
                // clang makes its first barrier only once the comparison has held.
                let (early, late) = if self.is_clang { ("", before) } else { (before, "") };
                let retry = match (weak, self.is_clang) {
                    (true, true) => "b 4f".into(),
                    (true, false) => "b 5f".into(),
                    (false, _) if late.is_empty() => "b 1b".into(),
                    (false, _) => format!("{compare}; beq 2b"),
                };
                let (clear, after_failure) =
                    (if self.is_clang { "clrex" } else { "" }, if failure.acquires() { after } else { "" });
                format!(
                    "{early}; 1: {compare}; bne 3f; {late}; 2: {}; beq 5f; {retry}
                     3: {clear}; mov {failed}, #1; 4: {after_failure}; b 6f; 5: {after}; 6:",
                    store(&value)
                )
            }
        }
    }
}
