//! What an instruction set supplies. The loader, the control-flow discovery and the library are shared.

use std::sync::Arc;

use iotsv_iots::{Abi, Compiler, DataModel, Passing, Role, Shape, Signature, Var, Variable, Width};

use crate::lift::assembly::Syntax;
use crate::lift::{Code, Program};

/// The outcome of lifting one instruction. The error says briefly why it is refused; the
/// instruction's text and address are added to it.
pub type Lifted = Result<(), String>;

/// A processor with its calling convention.
pub trait InstructionSet: Send + Sync {
    /// The target's name, as users write it.
    fn name(&self) -> &'static str;
    fn variables(&self) -> &Variables;
    fn abi(&self) -> &Abi;
    fn data_model(&self, compiler: Option<Compiler>) -> DataModel;
    fn passing(&self, signature: &Signature) -> Result<Passing, String>;

    /// Decodes the instruction that `bytes` start with, calls [`Code::decoded`], and states its meaning.
    fn lift(&self, bytes: &[u8], code: &Code) -> Lifted;
    /// Refuses an instruction that has just been lifted, if another decoder reads it otherwise. A decoder that is not
    /// our own needs no such opinion.
    fn confirm(&self, _bytes: &[u8], _code: &Code) -> Lifted {
        Ok(())
    }

    /// The text and length of the instruction that `bytes` start with, at a code address.
    fn disassemble(&self, bytes: &[u8], address: u64) -> Option<(String, u64)>;

    /// How its assembly is written. A `program` only tells which of the compiler's choices are the likeliest.
    fn syntax(&self, compiler: Option<Compiler>, program: Option<&Program>) -> Box<dyn Syntax>;

    /// Where the bytes of the instruction at a code address start: the address without its mode bit.
    fn byte_address(&self, code_address: u64) -> u64 {
        code_address
    }

    /// A runtime helper that only this instruction set has. Asked before the standard library is.
    fn helper(&self, _name: &str) -> Option<Helper> {
        None
    }

    /// How the library function or helper with this symbol takes its arguments.
    fn helper_passing(&self, _name: &str, signature: &Signature) -> Result<Passing, String> {
        self.passing(signature)
    }

    /// The register in which PLT stubs expect the address of the GOT.
    fn got_register(&self) -> Option<Var> {
        None
    }

    fn resolver(&self) -> Resolver;

    /// Whether guarded code lets this branch, or else a call through a pointer, arrive at the code `target`.
    fn lands(&self, _branch: Option<&[u8]>, _target: &[u8]) -> bool {
        true
    }

    /// The alignment that the ABI promises of a variable that another file defines.
    fn variable_alignment(&self, shape: &Shape) -> u64 {
        shape.align
    }

    /// What the file's description of the processor asks for that is not modelled.
    fn refusal(&self) -> Option<String> {
        None
    }
}

/// A function that is given its standard meaning in place of its code.
pub trait LibraryFunction: Send + Sync {
    /// States step [`Code::state`] of the function, called from code that goes on at `returns_to`, or jumped to.
    fn lift(&self, isa: &dyn InstructionSet, code: &Code, returns_to: Option<u64>) -> Lifted;
}

/// How the PLT asks the dynamic loader to bind a lazy slot.
pub struct Resolver {
    /// What it has pushed, from the top of the stack.
    pub pushed: Vec<Word>,
    pub registers: Vec<(Var, Word)>,
    /// What the PLT and the resolver may change on the way to the function.
    pub clobbers: Vec<Var>,
}

/// A value that the [`Resolver`] is given.
#[derive(Clone, Copy)]
pub enum Word {
    /// The loader's handle of the file, from the GOT.
    Handle,
    /// A multiple of the position of the slot's relocation.
    Number { scale: u64 },
    /// The address of the slot.
    Slot,
    /// The address of the word of the GOT that leads to the resolver.
    ResolverSlot,
    /// What a register held at the call.
    Saved(Var),
}

/// The meaning of a runtime helper. Proofs list it as an assumption.
pub enum Helper {
    /// That of the C library's or libgcc's function with this name.
    Like(&'static str),
    /// Reads its arguments and sets its results, in the state at its first instruction. It then
    /// returns, and what it has not set and the ABI does not preserve becomes arbitrary.
    Own(Box<dyn Fn(&Code) + Send + Sync>),
}

/// What an ELF file says about its processor and ABI.
#[derive(Clone, Copy, Debug, Default)]
pub struct Header<'a> {
    /// `e_flags`.
    pub flags: u32,
    /// The contents of `.ARM.attributes`; empty if there is none.
    pub attributes: &'a [u8],
    /// Whether it is linked for Linux, and not for bare metal.
    pub hosted: bool,
}

/// Declares a machine's variables, numbering them from zero.
#[derive(Default)]
pub struct Declarations(Vec<Variable>);

impl Declarations {
    pub fn register(&mut self, name: impl Into<String>, width: Width) -> Var {
        self.declare(name.into(), width, false)
    }

    /// A condition flag: one bit that carries nothing from one function to another.
    pub fn flag(&mut self, name: impl Into<String>) -> Var {
        self.declare(name.into(), 1, true)
    }

    fn declare(&mut self, name: String, width: Width, scratch: bool) -> Var {
        self.0.push(Variable { name, width, role: Role::Processing, scratch });
        Var(self.0.len() as u32 - 1)
    }

    /// Adds the temporaries: of each width, as many as one instruction loads or leaves arbitrary.
    pub fn finish(mut self, pointer_width: Width, loads: &[(Width, usize)]) -> Variables {
        let registers = self.0.len();
        let mut temporaries = Vec::new();
        // Library functions load bytes and stack arguments, and return results with arbitrary bits.
        for (width, least) in [(1, 1), (8, 3), (16, 1), (32, 6), (64, 4)] {
            let wanted = loads.iter().find(|(loaded, _)| *loaded == width).map_or(0, |&(_, count)| count);
            temporaries.extend((0..wanted.max(least)).map(|n| self.declare(format!("t{width}_{n}"), width, true)));
        }
        let target = self.declare("target".into(), pointer_width, true);
        let taken = self.declare("taken".into(), 1, true);
        let cursor = self.declare("cursor".into(), pointer_width, true);
        Variables { all: self.0.into(), registers, temporaries, target, taken, cursor }
    }
}

/// A machine's registers and flags, followed by the lifter's temporaries.
#[derive(Clone, Debug)]
pub struct Variables {
    pub all: Arc<[Variable]>,
    /// How many of them the processor has.
    pub registers: usize,
    pub temporaries: Vec<Var>,
    /// Keep a jump's target and condition when the instruction overwrites what they are made of.
    pub target: Var,
    pub taken: Var,
    /// Counts the rounds of a library function's loop.
    pub cursor: Var,
}

impl Variables {
    pub fn width(&self, var: Var) -> Width {
        self.all[var.index()].width
    }
}
