//! How a source front end learns what a target's instructions mean, without knowing any.
//!
//! Assembly, intrinsics and atomic operations are all encoded and then lifted like a binary's own code.

use std::fmt::Debug;

use crate::term::mask;
use crate::{System, Var, Width};

/// The address through which an event exchanges a value with the processor itself, such as a system register's.
///
/// Such an access always follows a barrier that names its instruction, and no such barrier comes without it. So the
/// pair matches only that instruction, even if a device has the same address.
pub fn processor_port(pointer_width: Width) -> u64 {
    mask(pointer_width) as u64 - 15
}

/// The instructions of one target. Each error says briefly what is not modelled.
pub trait Assembler: Debug + Send + Sync {
    fn statement(&self, statement: &AssemblyStatement) -> Result<Fragment, String>;

    /// The builtin whose name is this after `__builtin_`.
    fn intrinsic(&self, name: &str) -> Option<Intrinsic>;

    /// The sequences that are known to implement an atomic operation, the likeliest first. Their operands are those
    /// of [`Atomic::OPERANDS`].
    fn atomic(&self, atomic: Atomic) -> Result<Vec<Fragment>, String>;
}

impl PartialEq for dyn Assembler {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::addr_eq(self, other)
    }
}

impl Eq for dyn Assembler {}

/// An `asm` statement of GNU C.
#[derive(Clone, Debug, Default)]
pub struct AssemblyStatement {
    pub text: String,
    /// It has no colon, so that `%` stands for itself.
    pub is_basic: bool,
    /// Outputs first.
    pub operands: Vec<AssemblyOperand>,
    pub clobbers: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct AssemblyOperand {
    pub name: Option<String>,
    pub constraint: String,
    pub width: Width,
    /// Its value as a signed number, if it is a constant.
    pub constant: Option<i128>,
}

impl AssemblyOperand {
    /// Whether it can only be in memory. The statement then gets its address.
    pub fn is_memory(&self) -> bool {
        let letters = self.constraint.trim_start_matches(['=', '+', '&', '%']);
        !letters.is_empty() && letters.chars().all(|letter| "moQ".contains(letter))
    }

    /// Whether the statement is given a value or an address.
    pub fn is_given(&self) -> bool {
        self.is_memory() || !self.constraint.starts_with('=')
    }

    /// Whether the statement leaves a value for it in registers.
    pub fn is_result(&self) -> bool {
        !self.is_memory() && self.constraint.starts_with(['=', '+'])
    }
}

/// A few instructions, as a machine system that ends at its only [`Exit::Jump`](crate::Exit::Jump).
#[derive(Clone, Debug)]
pub struct Fragment {
    pub system: System,
    /// For each operand, the registers that hold it or its address, lowest first. An immediate has none.
    pub homes: Vec<Vec<Var>>,
    /// What it may read before anything has set it.
    pub unset: Vec<Var>,
    /// Whether what it does may depend on how the compiler fills and shares registers.
    pub is_open: bool,
}

/// A builtin that stands for an assembly statement. Its result is the first operand, and its parameters the others.
#[derive(Clone, Debug)]
pub struct Intrinsic {
    pub text: String,
    /// The width of an integer, and whether it is signed.
    pub result: Option<(Width, bool)>,
    /// Each with its constraint.
    pub parameters: Vec<((Width, bool), &'static str)>,
    pub clobbers_memory: bool,
}

/// C11's orders. Compilers take `memory_order_consume` for `Acquire`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryOrder {
    Relaxed,
    Acquire,
    Release,
    AcquireRelease,
    Sequential,
}

impl MemoryOrder {
    pub fn acquires(self) -> bool {
        !matches!(self, MemoryOrder::Relaxed | MemoryOrder::Release)
    }

    pub fn releases(self) -> bool {
        !matches!(self, MemoryOrder::Relaxed | MemoryOrder::Acquire)
    }
}

/// How an atomic update makes the new value from the old one and its operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtomicUpdate {
    Swap,
    Add,
    Subtract,
    And,
    Or,
    Xor,
    Nand,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtomicKind {
    Fence,
    Load,
    Store,
    Update(AtomicUpdate),
    CompareAndSwap { weak: bool, failure: MemoryOrder },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Atomic {
    pub kind: AtomicKind,
    pub width: Width,
    pub order: MemoryOrder,
    /// It is a `__sync` builtin, which also keeps its order with plain accesses.
    pub is_legacy: bool,
    /// Whether its result is used. Only a hint.
    pub is_used: bool,
}

impl Atomic {
    /// The operands of its sequences, each as wide as a pointer and extended with zeros. The first three start as zero.
    /// `old` then gets what the object held, and `failed` whether a comparison left it so; `new` is for free use.
    pub const OPERANDS: [&str; 6] = ["old", "new", "failed", "address", "value", "expected"];

    /// Whether it keeps later accesses after itself, on any outcome.
    pub fn acquires(self) -> bool {
        self.order.acquires() || matches!(self.kind, AtomicKind::CompareAndSwap { failure, .. } if failure.acquires())
    }
}
