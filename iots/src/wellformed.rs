//! Checks that a system obeys the rules that its interpreter and the proofs take for granted.

use crate::term::MAX_WIDTH;
use crate::{Access, CallResult, Effect, Exit, Loc, Op, Role, Source, System, Term, Var, Width};

/// The side that a system belongs to, which decides what it may contain.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Source(&'a dyn Source),
    Machine,
}

/// A broken rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("there is no entry location")]
    NoEntry,
    #[error("location {0} does not exist")]
    NoLocation(u32),
    #[error("variable {0} does not exist")]
    NoVariable(u32),
    #[error("term {0} does not exist")]
    NoTerm(u32),
    #[error("local object {0} does not exist")]
    NoLocal(u32),
    #[error("{0:?} names nothing, or does not belong on this side")]
    Operator(Op),
    #[error("the operands of {0:?} have the wrong widths")]
    Operands(Op),
    #[error("{what} has {found} bits")]
    Width { what: &'static str, found: Width },
    #[error("variable {0} is assigned twice at once")]
    AssignedTwice(u32),
    #[error("input from memory or a call goes straight to variable {0}, which is an input itself")]
    InputOverwritten(u32),
    #[error("a call passes other arguments, or takes another result, than its signature says")]
    Call,
    #[error("a jump lists a target twice")]
    TargetTwice,
    #[error("this effect or exit belongs to the other side")]
    WrongSide,
}

/// A [`Flaw`] and, unless it concerns the whole system, its location.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{flaw}{}", at.map(|at| format!(" at location {}", at.0)).unwrap_or_default())]
pub struct IllFormed {
    pub flaw: Flaw,
    pub at: Option<Loc>,
}

impl System {
    /// Checks that everything the system refers to exists, has the right width and belongs on its side.
    pub fn check(&self, side: Side, pointer_width: Width) -> Result<(), IllFormed> {
        let checker = Checker { system: self, side, pointer_width };
        checker.declarations().map_err(|flaw| IllFormed { flaw, at: None })?;
        let mut checked = vec![false; self.terms.len()];
        for (location, at) in self.locations.iter().zip(0..) {
            let roots = location.effects.iter().flat_map(Effect::terms).chain(location.exit.terms());
            checker
                .terms(roots.collect(), &mut checked)
                .and_then(|()| location.effects.iter().try_for_each(|effect| checker.effect(effect)))
                .and_then(|()| checker.exit(&location.exit))
                .map_err(|flaw| IllFormed { flaw, at: Some(Loc(at)) })?;
        }
        Ok(())
    }
}

struct Checker<'a> {
    system: &'a System,
    side: Side<'a>,
    pointer_width: Width,
}

fn require(holds: bool, flaw: Flaw) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(flaw) }
}

impl Checker<'_> {
    fn declarations(&self) -> Result<(), Flaw> {
        let system = self.system;
        require(!system.locations.is_empty(), Flaw::NoEntry)?;
        for variable in system.variables.iter() {
            require(
                (1..=MAX_WIDTH).contains(&variable.width),
                Flaw::Width { what: "a variable", found: variable.width },
            )?;
        }
        system.parameters.iter().chain(&system.result).try_for_each(|&var| self.variable(var).map(drop))?;
        system.finite_loops.iter().try_for_each(|&head| self.location(head))?;
        let has_frame = !system.parameters.is_empty() || system.result.is_some() || !system.locals.is_empty();
        if has_frame { self.on_source_side(true) } else { Ok(()) }
    }

    fn on_source_side(&self, expected: bool) -> Result<(), Flaw> {
        require(matches!(self.side, Side::Source(_)) == expected, Flaw::WrongSide)
    }

    fn location(&self, at: Loc) -> Result<(), Flaw> {
        require(at.index() < self.system.locations.len(), Flaw::NoLocation(at.0))
    }

    fn variable(&self, var: Var) -> Result<Width, Flaw> {
        self.system.variables.get(var.index()).map(|variable| variable.width).ok_or(Flaw::NoVariable(var.0))
    }

    /// The width of a variable that receives input.
    fn receiver(&self, var: Var) -> Result<Width, Flaw> {
        let width = self.variable(var)?;
        require(self.system.variables[var.index()].role != Role::Input, Flaw::InputOverwritten(var.0))?;
        Ok(width)
    }

    fn sized(&self, what: &'static str, term: Term, width: Width) -> Result<(), Flaw> {
        let found = self.system.terms[term].width;
        require(found == width, Flaw::Width { what, found })
    }

    fn address(&self, term: Term) -> Result<(), Flaw> {
        self.sized("an address or a length", term, self.pointer_width)
    }

    fn terms(&self, mut pending: Vec<Term>, checked: &mut [bool]) -> Result<(), Flaw> {
        while let Some(term) = pending.pop() {
            if std::mem::replace(checked.get_mut(term.index()).ok_or(Flaw::NoTerm(term.0))?, true) {
                continue;
            }
            let node = &self.system.terms[term];
            let widths: Vec<Width> = node.args().iter().map(|&arg| self.system.terms[arg].width).collect();
            require(node.op.admits(node.width, &widths), Flaw::Operands(node.op))?;
            let belongs = match (node.op, self.side) {
                (Op::Var(id), _) => {
                    self.sized("a variable's term", term, self.variable(Var(id))?)?;
                    true
                }
                (Op::Global(id), Side::Source(source)) => (id as usize) < source.globals().len(),
                (Op::Function(id), Side::Source(source)) => (id as usize) < source.functions().len(),
                (Op::Local(id), Side::Source(_)) => (id as usize) < self.system.locals.len(),
                (Op::Advance, Side::Source(_)) => true,
                (Op::Global(_) | Op::Function(_) | Op::Local(_) | Op::Advance, Side::Machine) => false,
                (Op::Tag(_) | Op::Input(_) | Op::Select, _) => false,
                _ => node.width <= MAX_WIDTH,
            };
            require(belongs, Flaw::Operator(node.op))?;
            pending.extend(node.args());
        }
        Ok(())
    }

    fn access(&self, access: &Access, found: Width) -> Result<(), Flaw> {
        require(found.is_multiple_of(8), Flaw::Width { what: "an access", found })?;
        require(!access.volatile || found <= self.pointer_width, Flaw::Width { what: "a volatile access", found })?;
        access.array.iter().try_for_each(|&(start, _)| self.address(start))?;
        self.address(access.address)
    }

    fn effect(&self, effect: &Effect) -> Result<(), Flaw> {
        match effect {
            Effect::Assign(pairs) => pairs.iter().enumerate().try_for_each(|(position, &(var, term))| {
                require(pairs[..position].iter().all(|&(other, _)| other != var), Flaw::AssignedTwice(var.0))?;
                self.sized("an assigned value", term, self.variable(var)?)
            }),
            Effect::Havoc(var) => self.variable(*var).map(drop),
            Effect::Load { into, access } => self.access(access, self.receiver(*into)?),
            Effect::Store { value, access } => self.access(access, self.system.terms[*value].width),
            Effect::Copy { to, from, length } => {
                [to, from, length].into_iter().try_for_each(|&term| self.address(term))
            }
            Effect::Fill { to, byte, length } => {
                self.address(*to).and(self.address(*length)).and(self.sized("a fill byte", *byte, 8))
            }
            Effect::Barrier { clobbers: true, .. } => self.on_source_side(true),
            Effect::Barrier { .. } | Effect::Assume(_) => Ok(()),
            Effect::Trap { when, .. } => self.on_source_side(false).and(self.sized("a condition", *when, 1)),
            Effect::Hazard { when, .. } => self.on_source_side(true).and(self.sized("a condition", *when, 1)),
            Effect::Dereference { .. } | Effect::Relate(..) | Effect::Expose(_) | Effect::Forget { .. } => {
                self.on_source_side(true)?;
                effect.terms().into_iter().try_for_each(|term| self.address(term))
            }
            Effect::Begin(local) | Effect::End(local) => {
                self.on_source_side(true)?;
                let object = self.system.locals.get(*local as usize).ok_or(Flaw::NoLocal(*local))?;
                object.length.into_iter().try_for_each(|var| self.variable(var).map(drop))
            }
        }
    }

    fn exit(&self, exit: &Exit) -> Result<(), Flaw> {
        exit.successors().into_iter().try_for_each(|next| self.location(next))?;
        match exit {
            Exit::Goto(_) | Exit::Unsupported(_) => Ok(()),
            Exit::Branch { condition, .. } => self.sized("a condition", *condition, 1),
            Exit::Return => self.on_source_side(true),
            Exit::Call { callee, signature, arguments, result, .. } => {
                self.on_source_side(true).and(self.address(*callee))?;
                require(arguments.len() == signature.parameters.len(), Flaw::Call)?;
                for (&argument, shape) in arguments.iter().zip(&signature.parameters) {
                    let width = if shape.is_aggregate() { self.pointer_width } else { shape.width() };
                    self.sized("an argument", argument, width)?;
                }
                match (result, &signature.result) {
                    (CallResult::None, None) => Ok(()),
                    (CallResult::Buffer(buffer), Some(shape)) if shape.is_aggregate() => self.address(*buffer),
                    (CallResult::Scalar(var), Some(shape)) if !shape.is_aggregate() => {
                        require(self.receiver(*var)? == shape.width(), Flaw::Call)
                    }
                    _ => Err(Flaw::Call),
                }
            }
            Exit::Enter { target, .. } => self.on_source_side(false).and(self.address(*target)),
            Exit::Jump { target, known } => {
                let mut targets: Vec<u64> = known.iter().map(|&(address, _)| address).collect();
                targets.sort_unstable();
                require(targets.windows(2).all(|pair| pair[0] != pair[1]), Flaw::TargetTwice)?;
                self.on_source_side(false).and(self.address(*target))
            }
        }
    }
}
