//! The builder through which one instruction's meaning is stated.
//!
//! Every term stands for a value, as a local name does in a manual's pseudocode: it keeps its
//! meaning when a register that it was read from is set. That holds because loads go to fresh
//! temporaries, and all registers are written in one parallel assignment at the instruction's end.

use std::cell::{Cell, RefCell};
use std::ops::Deref;

use iotsv_iots::{Access, Construct, Effect, Image, Op, TRAP, Term, Terms, Var, Width, processor_port, term::float};

use super::opinion::{Registers, registers};
use super::{Program, containing};
use crate::lift::isa::Variables;

/// The [`Code::state`] of an instruction that has trapped as the source asks, and does nothing more.
pub(super) const TRAPPED: u32 = u32::MAX;

/// Where control goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The next instruction; for a library function, its caller.
    Next,
    Address(Term),
    /// The same instruction or library function again, with this [`Code::state`].
    Step(u32),
}

#[derive(Clone, Debug, Default)]
pub(super) enum Flow {
    #[default]
    Next,
    Go(Target),
    Choose(Term, Target, Target),
    Call(Term),
    Halt(&'static str),
}

/// A variable's new value; `None` for an arbitrary one.
pub(super) type Writes = Vec<(Var, Option<Term>)>;

/// The condition of [`Code::only_if`], and what was stated before it.
pub(super) struct Guard {
    pub condition: Term,
    pub effects: usize,
    pub writes: Writes,
}

/// The condition of [`Code::refuse_if`], and how many effects come before it.
pub(super) struct Limit {
    pub condition: Term,
    pub reason: &'static str,
    pub effects: usize,
}

/// What has been stated about an instruction.
#[derive(Default)]
pub(super) struct Meaning {
    pub length: u64,
    pub next_state: u32,
    pub effects: Vec<Effect>,
    pub writes: Writes,
    pub guard: Option<Guard>,
    pub limits: Vec<Limit>,
    pub flow: Flow,
    pub refusal: Option<String>,
    temporaries: Vec<Var>,
    restartable: bool,
}

impl Meaning {
    /// That of an instruction that does nothing.
    pub fn of_length(length: u64) -> Meaning {
        Meaning { length, ..Meaning::default() }
    }
}

/// One instruction being lifted. It is also the [`Terms`] that its formulas are built in.
pub struct Code<'a> {
    terms: &'a Terms,
    program: &'a Program,
    address: u64,
    state: u32,
    meaning: RefCell<Meaning>,
    used: Cell<Registers>,
}

impl Deref for Code<'_> {
    type Target = Terms;

    fn deref(&self) -> &Terms {
        self.terms
    }
}

impl<'a> Code<'a> {
    pub(super) fn new(terms: &'a Terms, program: &'a Program, address: u64, state: u32) -> Code<'a> {
        Code { terms, program, address, state, meaning: RefCell::default(), used: Cell::new(0) }
    }

    pub(super) fn finish(self) -> Meaning {
        self.meaning.into_inner()
    }

    /// This instruction's code address, with any mode bit.
    pub fn address(&self) -> u64 {
        self.address
    }

    /// States the instruction's length in bytes.
    pub fn decoded(&self, length: u64) {
        self.meaning.borrow_mut().length = length;
    }

    /// The code address of the instruction after this one, with the same mode bit.
    pub fn next_address(&self) -> u64 {
        self.program.wrap(self.address.wrapping_add(self.meaning.borrow().length))
    }

    /// What the instruction before left for the decoder, such as the rest of an IT block. Zero
    /// after a branch or a call.
    pub fn state(&self) -> u32 {
        self.state
    }

    /// Leaves a state for the next instruction, whether or not this one's condition holds.
    pub fn set_next_state(&self, state: u32) {
        self.meaning.borrow_mut().next_state = state;
    }

    pub fn image(&self) -> &Image {
        &self.program.image
    }

    pub fn variables(&self) -> &Variables {
        self.program.isa.variables()
    }

    /// The executable bytes from a code address to the end of their region.
    pub fn bytes_at(&self, code_address: u64) -> &[u8] {
        self.program.bytes_at(code_address)
    }

    /// The names of the functions that start at a code address.
    pub fn names_at(&self, code_address: u64) -> &[String] {
        self.program.functions.get(&code_address).map_or(&[], Vec::as_slice)
    }

    /// Whether the instruction at another address is accepted by itself, with any second opinion on it.
    pub fn accepts(&self, code_address: u64) -> bool {
        self.program.instruction(&Terms::new(), code_address, 0).is_ok()
    }

    /// Where the stack protector's value is kept.
    pub fn stack_guard(&self) -> Option<u64> {
        self.program.stack_guard
    }

    pub fn thread_pointer(&self) -> Option<Term> {
        self.program.thread_pointer.map(|pointer| self.pointer(pointer))
    }

    /// A constant as wide as an address.
    pub fn pointer(&self, value: u64) -> Term {
        self.constant(value.into(), self.program.isa.abi().pointer_width)
    }

    /// The variables that have been read or written so far.
    pub fn used(&self) -> Registers {
        self.used.get()
    }

    /// Those of them that the meaning sets or depends on. A lifter may read an operand that it then has no use for.
    pub fn needed(&self) -> Registers {
        let meaning = self.meaning.borrow();
        let address = |target| if let Target::Address(address) = target { Some(address) } else { None };
        let flow = match meaning.flow {
            Flow::Go(target) => vec![address(target)],
            Flow::Choose(condition, then, otherwise) => vec![Some(condition), address(then), address(otherwise)],
            Flow::Call(target) => vec![Some(target)],
            Flow::Next | Flow::Halt(_) => Vec::new(),
        };
        let values = meaning.writes.iter().map(|write| write.1).chain(flow).flatten();
        let conditions =
            meaning.limits.iter().map(|it| it.condition).chain(meaning.guard.iter().map(|it| it.condition));
        let dag = self.dag();
        let parts = dag.cone(values.chain(conditions).chain(meaning.effects.iter().flat_map(Effect::terms)));
        let read =
            parts.into_iter().filter_map(|part| if let Op::Var(id) = dag[part].op { Some(Var(id)) } else { None });
        registers(read.chain(meaning.writes.iter().map(|write| write.0)))
    }

    /// A variable's value before the instruction.
    pub fn initial(&self, var: Var) -> Term {
        self.used.set(self.used.get() | registers([var]));
        self.var(var.0, self.variables().width(var))
    }

    /// A variable's value, after whatever this instruction has set so far.
    pub fn get(&self, var: Var) -> Term {
        let width = self.variables().width(var);
        let written = self.meaning.borrow().writes.iter().find(|write| write.0 == var).map(|write| write.1);
        match written {
            None => self.initial(var),
            Some(Some(value)) => value,
            Some(None) => {
                let value = self.arbitrary(width);
                self.set(var, value);
                value
            }
        }
    }

    pub fn set(&self, var: Var, value: Term) {
        assert_eq!(self.width(value), self.variables().width(var), "{}", self.variables().all[var.index()].name);
        self.write(var, Some(value));
    }

    /// Leaves a variable undefined.
    pub fn havoc(&self, var: Var) {
        self.write(var, None);
    }

    /// Whether this instruction has set a variable or left it undefined.
    pub fn has_written(&self, var: Var) -> bool {
        self.meaning.borrow().writes.iter().any(|write| write.0 == var)
    }

    fn write(&self, var: Var, value: Option<Term>) {
        self.used.set(self.used.get() | registers([var]));
        let writes = &mut self.meaning.borrow_mut().writes;
        match writes.iter_mut().find(|write| write.0 == var) {
            Some(write) => write.1 = value,
            None => writes.push((var, value)),
        }
    }

    /// An undefined value of 1, 8, 16, 32 or 64 bits.
    pub fn arbitrary(&self, width: Width) -> Term {
        self.temporary(width, Effect::Havoc)
    }

    /// Reads 8, 16, 32 or 64 bits of memory.
    pub fn load(&self, address: Term, width: Width) -> Term {
        let access = self.access(address);
        self.temporary(width, |into| Effect::Load { into, access })
    }

    fn access(&self, address: Term) -> Access {
        Access { restartable: self.meaning.borrow().restartable, ..Access::at(address) }
    }

    /// The accesses that follow move this many words. An interrupt may abandon them, and they then start again.
    pub fn restartable(&self, words: usize) {
        // Compilers have no other way to make one access of two words.
        if words == 2 && self.may_stem_from(Construct::WideVolatile) {
            self.assume("no interrupt repeats an instruction that accesses two words of a device");
        } else {
            self.meaning.borrow_mut().restartable = words > 1;
        }
    }

    fn may_stem_from(&self, construct: Construct) -> bool {
        let address = self.program.isa.byte_address(self.address);
        self.program.constructs.iter().any(|(own, code)| *own == construct && containing(code, address).is_some())
    }

    /// The `maxNum` or `minNum` of IEEE 754, in which a quiet NaN loses and a signalling one wins.
    pub fn extreme_number(&self, a: Term, b: Term, maximum: bool) -> Term {
        let (width, plain) = (self.width(a), self.float_extreme(a, b, maximum));
        if self.may_stem_from(Construct::FloatExtreme) {
            self.assume("no signalling NaN reaches a minimum or maximum in a function that uses `fmin` or `fmax`");
            return plain;
        }
        let signals = |x| self.and(self.is_nan(x), self.not(self.bit(x, float::layout(width).0 - 1)));
        self.ite(self.or(signals(a), signals(b)), self.constant(float::nan(width), width), plain)
    }

    /// Whether the build promised to make no misaligned access, so that one may fault.
    pub fn strict_alignment(&self) -> bool {
        self.program.strict_alignment
    }

    /// A load relative to the program counter. Literal pools and the GOT are read while lifting.
    pub fn literal(&self, address: u64, width: Width) -> Term {
        match self.program.literal(address, u64::from(width / 8)) {
            Some(value) => self.constant(value, width),
            None => self.load(self.pointer(address), width),
        }
    }

    fn temporary(&self, width: Width, fill: impl FnOnce(Var) -> Effect) -> Term {
        let variables = self.variables();
        let mut meaning = self.meaning.borrow_mut();
        let is_free = |var: &&Var| variables.width(**var) == width && !meaning.temporaries.contains(var);
        let Some(&var) = variables.temporaries.iter().find(is_free) else {
            meaning.refusal = Some(format!("it reads too many values of {width} bits"));
            return self.constant(0, width);
        };
        meaning.temporaries.push(var);
        meaning.effects.push(fill(var));
        self.var(var.0, width)
    }

    pub fn store(&self, address: Term, value: Term) {
        self.effect(Effect::Store { value, access: self.access(address) });
    }

    /// Copies `length` bytes as if through a buffer.
    pub fn copy(&self, to: Term, from: Term, length: Term) {
        self.effect(Effect::Copy { to, from, length });
    }

    pub fn fill(&self, to: Term, byte: Term, length: Term) {
        self.effect(Effect::Fill { to, byte, length });
    }

    /// The processor faults when the condition holds.
    pub fn trap(&self, when: Term, reason: &'static str) {
        if when != Term::FALSE {
            self.effect(Effect::Trap { when, reason });
        }
    }

    /// What the processor does when the condition holds is not modelled. Before any [`Code::only_if`].
    pub fn refuse_if(&self, condition: Term, reason: &'static str) {
        let meaning = &mut *self.meaning.borrow_mut();
        assert!(meaning.guard.is_none(), "limits come before the instruction's condition");
        match meaning.limits.last_mut() {
            _ if condition == Term::FALSE => {}
            Some(last) if (last.reason, last.effects) == (reason, meaning.effects.len()) => {
                last.condition = self.or(last.condition, condition);
            }
            _ => meaning.limits.push(Limit { condition, reason, effects: meaning.effects.len() }),
        }
    }

    /// The processor faults unless `address` is a multiple of `bytes`, a power of two.
    pub fn require_aligned(&self, address: Term, bytes: u64) {
        if bytes > 1 {
            let low = self.extract(address, 0, bytes.trailing_zeros());
            self.trap(self.not(self.is_zero(low)), "a misaligned access");
        }
    }

    /// A barrier or interrupt-mask event; see [`Effect::Barrier`] for the spelling.
    pub fn barrier(&self, instruction: &str) {
        self.effect(Effect::Barrier { instruction: instruction.into(), clobbers: false });
    }

    /// The accesses of an instruction that is more than a plain one. Barriers enclose them, so that the events between
    /// can be no other instruction's.
    pub fn marked<T>(&self, instruction: &str, accesses: impl FnOnce() -> T) -> T {
        self.barrier(instruction);
        let result = accesses();
        self.barrier(&format!("end of {instruction}"));
        result
    }

    /// An attempt to store, and the bit that tells whether it failed. That is an input.
    pub fn store_exclusive(&self, instruction: &str, address: Term, value: Term) -> Term {
        self.marked(instruction, || {
            self.store(address, value);
            self.bit(self.load(self.port(), 8), 0)
        })
    }

    /// An event that yields a word of the processor's own.
    pub fn read_system(&self, instruction: &str) -> Term {
        self.barrier(instruction);
        self.load(self.port(), self.width(self.port()))
    }

    /// An event that hands the processor a word.
    pub fn write_system(&self, instruction: &str, value: Term) {
        self.barrier(instruction);
        self.store(self.port(), value);
    }

    fn port(&self) -> Term {
        self.pointer(processor_port(self.program.isa.abi().pointer_width))
    }

    /// A proof that passes here relies on this sentence.
    pub fn assume(&self, sentence: &str) {
        self.effect(Effect::Assume(sentence.into()));
    }

    fn effect(&self, effect: Effect) {
        self.meaning.borrow_mut().effects.push(effect);
    }

    /// All that is stated from here on, a branch or call included, happens only if the condition
    /// holds. Otherwise the next instruction follows. At most once for an instruction.
    pub fn only_if(&self, condition: Term) {
        if condition != Term::TRUE {
            let mut meaning = self.meaning.borrow_mut();
            assert!(meaning.guard.is_none(), "an instruction has one condition");
            meaning.guard = Some(Guard { condition, effects: meaning.effects.len(), writes: meaning.writes.clone() });
        }
    }

    /// Continues at a code address, constant or computed. A return is such a branch.
    pub fn branch(&self, target: Term) {
        self.go(Target::Address(target));
    }

    /// Continues at a code address if the condition holds. All else that is stated happens either way.
    pub fn branch_if(&self, condition: Term, target: Term) {
        self.choose(condition, Target::Address(target), Target::Next);
    }

    /// Calls a code address. The instruction itself saves [`Code::next_address`] where the callee finds it.
    pub fn call(&self, target: Term) {
        self.meaning.borrow_mut().flow = Flow::Call(target);
    }

    /// The processor always faults here.
    pub fn halt(&self, reason: &'static str) {
        self.trap(Term::TRUE, reason);
        self.meaning.borrow_mut().flow = Flow::Halt(reason);
    }

    /// The instruction that compilers make of `__builtin_trap`. It is a fault unless the function may ask for it.
    pub fn stop(&self, reason: &'static str) {
        if self.may_stem_from(Construct::Trap) {
            self.barrier(TRAP);
            self.go(Target::Step(TRAPPED));
        } else {
            self.halt(reason);
        }
    }

    pub fn go(&self, target: Target) {
        self.meaning.borrow_mut().flow = Flow::Go(target);
    }

    pub fn choose(&self, condition: Term, then: Target, otherwise: Target) {
        self.meaning.borrow_mut().flow = Flow::Choose(condition, then, otherwise);
    }
}
