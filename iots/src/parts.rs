//! What effects and exits read and write.

use crate::{Access, CallResult, Effect, Exit, Term, Var};

impl Access {
    fn terms(&self) -> impl Iterator<Item = Term> {
        [self.address].into_iter().chain(self.array.map(|(start, _)| start))
    }
}

impl Effect {
    /// The terms that it evaluates.
    pub fn terms(&self) -> Vec<Term> {
        match self {
            Effect::Assign(pairs) => pairs.iter().map(|&(_, term)| term).collect(),
            Effect::Load { access, .. } => access.terms().collect(),
            Effect::Store { value, access } => access.terms().chain([*value]).collect(),
            Effect::Copy { to, from: what, length } | Effect::Fill { to, byte: what, length } => {
                vec![*to, *what, *length]
            }
            Effect::Relate(a, b) => vec![*a, *b],
            Effect::Trap { when: term, .. }
            | Effect::Hazard { when: term, .. }
            | Effect::Dereference { pointer: term, .. }
            | Effect::Expose(term)
            | Effect::Forget { address: term, .. } => vec![*term],
            Effect::Havoc(_) | Effect::Barrier { .. } | Effect::Assume(_) | Effect::Begin(_) | Effect::End(_) => {
                Vec::new()
            }
        }
    }

    /// The variables that it sets.
    pub fn assigned(&self) -> Vec<Var> {
        match self {
            Effect::Assign(pairs) => pairs.iter().map(|&(var, _)| var).collect(),
            Effect::Havoc(var) | Effect::Load { into: var, .. } => vec![*var],
            _ => Vec::new(),
        }
    }
}

impl Exit {
    /// The terms that it evaluates.
    pub fn terms(&self) -> Vec<Term> {
        match self {
            Exit::Branch { condition: term, .. }
            | Exit::Enter { target: term, .. }
            | Exit::Jump { target: term, .. } => {
                vec![*term]
            }
            Exit::Call { callee, arguments, result, .. } => {
                let buffer = if let CallResult::Buffer(buffer) = result { Some(buffer) } else { None };
                [callee].into_iter().chain(arguments).chain(buffer).copied().collect()
            }
            Exit::Goto(_) | Exit::Unsupported(_) | Exit::Return => Vec::new(),
        }
    }
}
