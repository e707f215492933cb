//! Data models and calling conventions, as data that names no instruction set.

use std::sync::Arc;

use crate::{Assembler, Compiler, Var, Width};

/// What a source front end must know about the binary's target. Always little-endian.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataModel {
    /// The width of pointers, `long` and general registers.
    pub pointer_width: Width,
    pub char_signed: bool,
    /// An enumeration takes the smallest type that holds its constants.
    pub short_enums: bool,
    /// The alignment of `long long` and `double` as members.
    pub wide_align: u64,
    /// The size and alignment of `long double`.
    pub long_double: (u64, u64),
    /// What `__attribute__((aligned))` means.
    pub max_align: u64,
    pub wchar_size: u64,
    pub wchar_signed: bool,
    /// `int32_t` is `long`, as in newlib.
    pub int32_is_long: bool,
    /// An unnamed bit-field's type counts toward its struct's alignment.
    pub unnamed_bit_fields_align: bool,
    /// A volatile bit-field is accessed at the width of its declared type.
    pub strict_volatile_bit_fields: bool,
    /// The processor converts a float that is out of range to the nearest integer. C leaves that undefined, so this only
    /// helps proofs.
    pub conversions_saturate: bool,
    /// The size and alignment of `va_list`.
    pub va_list: (u64, u64),
    /// `None` if neither the binary nor the user names it. Then whatever depends on it is refused.
    pub compiler: Option<Compiler>,
    /// The macros by which compilers announce this architecture and system, with their values.
    pub macros: Vec<(String, String)>,
    /// Without it, assembly, intrinsics and atomic operations are refused.
    pub assembler: Option<Arc<dyn Assembler>>,
}

/// The part of a calling convention that is the same for all signatures.
#[derive(Clone, Debug)]
pub struct Abi {
    pub pointer_width: Width,
    pub stack_pointer: Var,
    /// At a function's first instruction the stack pointer is `stack_residue` modulo `stack_align`.
    pub stack_align: u64,
    pub stack_residue: u64,
    /// The bytes below the stack pointer that interrupts and signals leave alone.
    pub red_zone: u64,
    /// Where a function finds its return address. One on the stack is popped by the return.
    pub return_address: Slot,
    /// The bits of a code address that are fixed, and their values: a Cortex-M needs bit 0 set.
    pub code_address_bits: (u64, u64),
    /// What a callee leaves as it found it, besides the stack pointer. A call clobbers all else.
    pub preserved: Vec<Var>,
    /// Control state with its value at every call and every return.
    pub fixed: Vec<(Var, u128)>,
}

/// A home for some bytes at a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// A variable, from this bit up.
    Register(Var, u32),
    /// A whole variable that holds the float converted to the variable's width.
    Converted(Var),
    /// Memory at this offset from the stack pointer at the callee's first instruction.
    Stack(u64),
}

/// `size` bytes of a value, from `offset`, in `slot`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    pub offset: u64,
    pub size: u64,
    pub slot: Slot,
}

/// How one argument or result travels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transfer {
    /// In pieces. Pieces that reach beyond a narrow integer hold its extension by its own
    /// signedness, which the sender owes and the receiver may rely on. Other bits are arbitrary.
    Direct(Vec<Piece>),
    /// In memory that the caller provides and the callee may write, whose address is in the slot.
    Indirect(Slot),
}

/// The part of a calling convention that depends on the signature.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Passing {
    pub parameters: Vec<Transfer>,
    pub result: Option<Transfer>,
    /// Where the callee hands back the address of an indirect result, if it must.
    pub result_address: Option<Slot>,
    /// The end of the stack arguments, from the stack pointer at the callee's first instruction.
    pub stack_end: u64,
    /// What a return adds to that stack pointer.
    pub popped: u64,
    /// Values at the return that replace those of [`Abi::fixed`]: the x87 stack's depth.
    pub fixed_at_return: Vec<(Var, u128)>,
    /// A slot's byte that the caller must set within these bounds: `al` at a call that may be variadic.
    pub announced: Option<(Slot, u8, u8)>,
}
