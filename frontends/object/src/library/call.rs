//! Runs a library function's meaning through the calling convention.

use std::sync::Arc;

use iotsv_iots::{Abi, Passing, Piece, Shape, ShapeKind, Signature, Slot, Term, Transfer, Var, Width};

use super::{Meaning, Routine, Standard, Step, Type};
use crate::lift::Code;
use crate::lift::isa::{InstructionSet, LibraryFunction, Lifted};

impl Type {
    fn shape(self, abi: &Abi) -> Arc<Shape> {
        let integer = ShapeKind::Integer { signed: false, names: Vec::new() };
        let (width, kind) = match self {
            Type::Integer(width) => (width, integer),
            Type::Word => (abi.pointer_width, integer),
            Type::Float(width) => (width, ShapeKind::Float),
        };
        Arc::new(Shape { size: (width / 8).into(), align: (width / 8).into(), kind })
    }
}

impl Standard {
    pub(super) fn signature(&self, abi: &Abi) -> Signature {
        let parameters = self.parameters.iter().map(|parameter| parameter.shape(abi)).collect();
        Signature { parameters, result: self.result.map(|result| result.shape(abi)), ..Signature::default() }
    }
}

/// One step of a library function, in the state at its first instruction.
struct Call<'a> {
    code: &'a Code<'a>,
    abi: &'a Abi,
}

impl LibraryFunction for Routine {
    fn lift(&self, isa: &dyn InstructionSet, code: &Code, returns_to: Option<u64>) -> Lifted {
        let call = Call { code, abi: isa.abi() };
        let return_register =
            if let Slot::Register(var, _) = call.abi.return_address { Some(code.get(var)) } else { None };
        if code.state() == 0 && !matches!(self.meaning, Meaning::Abort(_)) {
            call.begin(&self.name);
        }
        let (passing, writes_memory) = match &self.meaning {
            Meaning::Abort(reason) => {
                code.halt(reason);
                return Ok(());
            }
            Meaning::Own(body) => {
                body(code);
                let popped = if return_register.is_some() { 0 } else { (call.abi.pointer_width / 8).into() };
                (Passing { popped, ..Passing::default() }, true)
            }
            Meaning::Standard(standard) => {
                let passed = call.standard(standard, |signature| isa.helper_passing(&self.name, signature));
                match passed.map_err(|reason| format!("a call to `{}`: {reason}", self.name))? {
                    Some(passing) => (passing, standard.writes_memory),
                    None => return Ok(()),
                }
            }
        };
        let return_address =
            || return_register.map_or_else(|| call.read(call.abi.return_address, call.abi.pointer_width), Ok);
        match returns_to {
            None => code.branch(return_address()?),
            Some(next) if writes_memory && return_register.is_none() => {
                code.trap(
                    code.ne(return_address()?, code.pointer(next)),
                    "a library function overwrites its return address",
                );
            }
            Some(_) => {}
        }
        call.end(&passing);
        Ok(())
    }
}

impl Call<'_> {
    fn stack(&self, offset: i128) -> Term {
        self.code.offset(self.code.get(self.abi.stack_pointer), offset)
    }

    fn begin(&self, name: &str) {
        let code = self.code;
        let disturbed =
            self.abi.fixed.iter().map(|&(var, value)| code.ne(code.get(var), code.like(code.get(var), value as i128)));
        code.refuse_if(
            code.any(disturbed),
            "a library call with the floating-point unit in another state than the ABI's",
        );
        let low_bits = code.extract(self.stack(0), 0, self.abi.stack_align.ilog2());
        code.trap(
            code.ne(low_bits, code.like(low_bits, self.abi.stack_residue.into())),
            "a library call on a misaligned stack",
        );
        code.assume(&format!("`{name}` has its standard meaning"));
    }

    /// Delivers the result and gives the convention, unless the function goes on with another step.
    fn standard(
        &self,
        standard: &Standard,
        passing: impl FnOnce(&Signature) -> Result<Passing, String>,
    ) -> Result<Option<Passing>, String> {
        let passing = passing(&standard.signature(self.abi))?;
        let argument = |transfer| {
            let parts = pieces(transfer)?.iter().map(|piece| self.read(piece.slot, piece.size as Width * 8));
            Ok(self.code.join(&parts.collect::<Result<Vec<_>, String>>()?))
        };
        let arguments = passing.parameters.iter().map(argument).collect::<Result<Vec<_>, String>>()?;
        let Step::Return(result) = (standard.body)(self.code, &arguments) else { return Ok(None) };
        if let Some((transfer, value)) = passing.result.as_ref().zip(result) {
            for piece in pieces(transfer)? {
                self.write(piece.slot, self.code.extract(value, piece.offset as u32 * 8, piece.size as Width * 8))?;
            }
        }
        Ok(Some(passing))
    }

    fn read(&self, slot: Slot, width: Width) -> Result<Term, String> {
        let code = self.code;
        match slot {
            Slot::Register(var, low) => Ok(code.extract(code.get(var), low, width)),
            Slot::Converted(var) => Ok(code.fconvert(code.get(var), width)),
            Slot::Stack(_) if width > 64 => Err("an argument of more than 64 bits on the stack".into()),
            // In words, as callers push them.
            Slot::Stack(offset) => {
                let word = width.min(self.abi.pointer_width);
                let load = |at: Width| code.load(self.stack(i128::from(offset) + i128::from(at * word / 8)), word);
                Ok(code.join(&(0..width / word).map(load).collect::<Vec<_>>()))
            }
        }
    }

    fn write(&self, slot: Slot, value: Term) -> Lifted {
        let code = self.code;
        match slot {
            Slot::Register(var, _) if code.width(value) == code.variables().width(var) => code.set(var, value),
            Slot::Register(var, low) => {
                if !code.has_written(var) {
                    code.havoc(var);
                }
                code.set(var, code.insert(code.get(var), low, value));
            }
            Slot::Converted(var) => code.set(var, code.fconvert(value, code.variables().width(var))),
            Slot::Stack(_) => return Err("a result on the stack".into()),
        }
        Ok(())
    }

    /// Clobbers what the function may, and pops the stack.
    fn end(&self, passing: &Passing) {
        let (code, abi) = (self.code, self.abi);
        if abi.red_zone > 0 {
            // Its own frame overwrites whatever its caller has left below the stack pointer.
            code.fill(self.stack(-i128::from(abi.red_zone)), code.arbitrary(8), code.pointer(abi.red_zone));
        }
        if passing.stack_end > passing.popped {
            // A callee owns its stack arguments, and may leave anything there.
            let (first, size) = (self.stack(passing.popped.into()), passing.stack_end - passing.popped);
            code.fill(first, code.arbitrary(8), code.pointer(size));
        }
        code.set(abi.stack_pointer, self.stack(passing.popped.into()));
        for &(var, value) in &passing.fixed_at_return {
            code.set(var, code.constant(value, code.variables().width(var)));
        }
        let is_kept = |var: Var| {
            code.has_written(var) || abi.preserved.contains(&var) || abi.fixed.iter().any(|fixed| fixed.0 == var)
        };
        (0..code.variables().registers as u32).map(Var).filter(|&var| !is_kept(var)).for_each(|var| code.havoc(var));
    }
}

fn pieces(transfer: &Transfer) -> Result<&[Piece], String> {
    match transfer {
        Transfer::Direct(pieces) => Ok(pieces),
        Transfer::Indirect(_) => Err("a value that travels in memory".into()),
    }
}
