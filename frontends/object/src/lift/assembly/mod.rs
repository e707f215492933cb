//! Gives assembly text its meaning by encoding it and lifting the bytes, so that no instruction is defined twice.
//!
//! Operands get registers of their own. That is one of the choices that a compiler has, and a statement that keeps to
//! its constraints means the same under all of them. One that touches any other register is refused.

pub mod exclusive;
mod lines;
mod template;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use iotsv_iots::{
    Assembler, AssemblyOperand, AssemblyStatement, Atomic, Compiler, DataModel, Effect, Exit, Fragment, Intrinsic,
    JumpTargets, Loc, Op, System, Term, Var, Width,
};

use super::Program;
use super::isa::InstructionSet;
pub use lines::{Argument, Line};

/// Where a statement's code is put.
const START: u64 = 0x1000;

/// A register as assembly names it. A general register's variable has the number of its encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register {
    pub number: u32,
    pub width: Width,
}

/// How a target's assembly is punctuated.
pub struct Notation {
    pub comment: &'static str,
    /// What comes before a register, and before an immediate.
    pub register: &'static str,
    pub immediate: &'static str,
    /// What comes before and after the register that holds an address.
    pub brackets: [&'static str; 2],
    pub jump: &'static str,
    /// The mode bit of a code address.
    pub mode: u64,
}

/// What an instruction set supplies to have its assembly understood.
pub trait Syntax: Send + Sync {
    /// The processor that runs what [`Syntax::encode`] gives.
    fn processor(&self) -> Box<dyn InstructionSet>;
    fn notation(&self) -> &'static Notation;
    /// The names of the registers that a statement may use.
    fn registers(&self) -> Vec<(String, Register)>;
    /// The numbers of the registers that a letter of a constraint allows; none if it is not modelled.
    fn class(&self, letter: char) -> Vec<u32>;
    /// Which of an operand's registers a template names with this modifier, and how many of its bits.
    fn part(&self, modifier: Option<char>, width: Width) -> Option<(usize, Width)>;
    /// The bytes of a line of `statement`. Their number must not depend on where a label is.
    fn encode(&self, line: &Line, statement: &[Line]) -> Option<Vec<u8>>;
    fn intrinsic(&self, name: &str) -> Option<Intrinsic>;
    /// The templates of [`Assembler::atomic`], and the registers that they clobber.
    fn atomic(&self, atomic: Atomic) -> (Vec<String>, Vec<String>);
}

/// An intrinsic with a letter for its result and for each parameter: `i`, `u`, `l` and `L` for signed and unsigned
/// integers of 32 and 64 bits, `n` for a constant and `v` for none. One without a result clobbers memory.
pub fn intrinsic(text: String, signature: &str) -> Intrinsic {
    let integer = |letter: char| (if "lL".contains(letter) { 64 } else { 32 }, "iln".contains(letter));
    let parameters = signature.chars().skip(1).map(|letter| (integer(letter), if letter == 'n' { "n" } else { "r" }));
    let result = signature.chars().next().filter(|&letter| letter != 'v').map(integer);
    Intrinsic { text, result, parameters: parameters.collect(), clobbers_memory: result.is_none() }
}

/// `value` spread over the set bits of `field`, if it fits.
pub fn deposit(field: u32, value: i128) -> Option<u32> {
    let positions = (0..32).filter(|position| field >> position & 1 == 1);
    let bits = positions.enumerate().fold(0, |bits, (at, position)| bits | (value >> at & 1) << position);
    (value >> field.count_ones() == 0).then_some(bits as u32)
}

/// The position of a mnemonic in a list.
pub fn position(list: &str, mnemonic: &str) -> Option<i128> {
    list.split(' ').position(|name| name == mnemonic && name != "_").map(|at| at as i128)
}

/// A target's data model with its assembler.
pub fn data_model(isa: &dyn InstructionSet, compiler: Option<Compiler>, program: Option<&Program>) -> DataModel {
    DataModel { assembler: Some(Arc::new(Assembly(isa.syntax(compiler, program)))), ..isa.data_model(compiler) }
}

struct Assembly(Box<dyn Syntax>);

impl fmt::Debug for Assembly {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.0.processor().name())
    }
}

impl Assembler for Assembly {
    fn statement(&self, statement: &AssemblyStatement) -> Result<Fragment, String> {
        let (syntax, processor) = (&*self.0, self.0.processor());
        let (registers, mode) = (syntax.registers(), syntax.notation().mode);
        let filled = template::fill(syntax, &registers, statement, processor.abi().pointer_width)?;
        let (bytes, count) = lines::assemble(syntax, &registers, &filled.text)?;
        let mut program = Program::of_code(processor, START, &bytes);
        program.outside.insert((START + bytes.len() as u64) | mode);
        let system = program.lift(START | mode, &JumpTargets::new());

        let operands = || statement.operands.iter().zip(&filled.homes);
        let homes_of = |wanted: &dyn Fn(&AssemblyOperand) -> bool| -> BTreeSet<Var> {
            operands().filter(|(operand, _)| wanted(operand)).flat_map(|(_, homes)| homes).copied().collect()
        };
        let (given, results) = (homes_of(&AssemblyOperand::is_given), homes_of(&AssemblyOperand::is_result));
        let is_own = |var: &Var| {
            system.variables[var.index()].scratch || results.contains(var) || filled.clobbered.contains(var)
        };
        let effects = || system.locations.iter().flat_map(|location| &location.effects);
        if !effects().flat_map(Effect::assigned).all(|var| is_own(&var)) {
            return Err("it changes a register that is neither an output nor clobbered".into());
        }
        if system.locations.iter().any(|location| matches!(location.exit, Exit::Unsupported(_))) {
            return Err("it has an instruction that is not modelled".into());
        }
        let unset = read_unset(&system, &given, &results);
        if !unset.iter().all(|var| system.variables[var.index()].scratch || results.contains(var)) {
            return Err("it reads a register that holds no operand".into());
        }
        let accesses = effects().any(|effect| matches!(effect, Effect::Load { .. } | Effect::Store { .. }));
        if !accesses && statement.operands.iter().any(AssemblyOperand::is_memory) {
            return Err("it has a memory operand that it does not access".into());
        }
        // An output without `&` may share the register of an input that a later instruction reads.
        let may_share = |operand: &AssemblyOperand| !operand.is_given() && !operand.constraint.contains('&');
        let shares = count > 1 && !homes_of(&may_share).is_empty() && !given.is_empty();
        let is_open = filled.shows_extension || shares || !unset.is_empty();
        Ok(Fragment { system, homes: filled.homes, unset, is_open })
    }

    fn intrinsic(&self, name: &str) -> Option<Intrinsic> {
        self.0.intrinsic(name)
    }

    fn atomic(&self, atomic: Atomic) -> Result<Vec<Fragment>, String> {
        let width = self.0.processor().abi().pointer_width;
        let (mut texts, clobbers) = self.0.atomic(atomic);
        if texts.is_empty() || atomic.width > width {
            return Err(format!("an atomic operation on {} bits for this processor", atomic.width));
        }
        let mut seen = BTreeSet::new();
        texts.retain(|text| seen.insert(text.clone()));
        let operand = |(position, name): (usize, &str)| AssemblyOperand {
            name: Some(name.into()),
            constraint: if position < 3 { "+&r" } else { "r" }.into(),
            width,
            constant: None,
        };
        let operands: Vec<AssemblyOperand> = Atomic::OPERANDS.into_iter().enumerate().map(operand).collect();
        let statement =
            |text| AssemblyStatement { text, is_basic: false, operands: operands.clone(), clobbers: clobbers.clone() };
        texts.into_iter().map(|text| self.statement(&statement(text))).collect()
    }
}

/// The variables that some path reads while they are not set. The results are read at the end.
fn read_unset(system: &System, given: &BTreeSet<Var>, results: &BTreeSet<Var>) -> Vec<Var> {
    let read_by = |terms: Vec<Term>| {
        let variable = |term: Term| if let Op::Var(id) = system.terms[term].op { Some(Var(id)) } else { None };
        system.terms.cone(terms).into_iter().filter_map(variable)
    };
    let mut known: Vec<Option<BTreeSet<Var>>> = vec![None; system.locations.len()];
    let (mut unset, mut pending) = (BTreeSet::new(), vec![(Loc::ENTRY, given.clone())]);
    while let Some((at, mut set)) = pending.pop() {
        match &known[at.index()] {
            Some(before) if before.is_subset(&set) => continue,
            Some(before) => set.retain(|var| before.contains(var)),
            None => {}
        }
        known[at.index()] = Some(set.clone());
        let location = &system.locations[at.index()];
        for effect in &location.effects {
            unset.extend(read_by(effect.terms()).filter(|var| !set.contains(var)));
            set.extend(effect.assigned());
        }
        let at_end = results.iter().copied().filter(|_| matches!(location.exit, Exit::Jump { .. }));
        unset.extend(read_by(location.exit.terms()).chain(at_end).filter(|var| !set.contains(var)));
        pending.extend(location.exit.successors().into_iter().map(|next| (next, set.clone())));
    }
    unset.into_iter().collect()
}
