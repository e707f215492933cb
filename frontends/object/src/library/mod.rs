//! The standard meaning of library functions and runtime helpers, for every instruction set.
//!
//! A function's meaning is stated on its arguments. [`call`] fetches those by the calling
//! convention, delivers the result, and makes arbitrary all that the function may clobber.

mod call;
mod float;
mod integer;
mod memory;
mod string;
#[cfg(test)]
mod tests;

use iotsv_iots::{Term, Width};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::symbols::{Kind, Symbols};
use crate::lift::Code;
use crate::lift::isa::{Helper, InstructionSet, LibraryFunction};

/// The type of an argument or a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Type {
    Integer(Width),
    /// A pointer, a `size_t` or a `long`.
    Word,
    Float(Width),
}

const INT: Type = Type::Integer(32);

/// How one step of a function ends.
enum Step {
    Return(Option<Term>),
    /// It has stated where it goes on.
    Continue,
}

type Body = dyn Fn(&Code, &[Term]) -> Step + Send + Sync;

/// A function with its signature and its meaning.
struct Standard {
    parameters: Vec<Type>,
    result: Option<Type>,
    writes_memory: bool,
    body: Box<Body>,
}

impl Standard {
    /// A function whose result depends on its arguments alone.
    fn pure(
        parameters: &[Type],
        result: Type,
        value: impl Fn(&Code, &[Term]) -> Term + Send + Sync + 'static,
    ) -> Standard {
        let body = Box::new(move |code: &Code, arguments: &[Term]| Step::Return(Some(value(code, arguments))));
        Standard { parameters: parameters.to_vec(), result: Some(result), writes_memory: false, body }
    }

    fn writing(
        parameters: &[Type],
        result: Option<Type>,
        body: impl Fn(&Code, &[Term]) -> Option<Term> + Send + Sync + 'static,
    ) -> Standard {
        let body = Box::new(move |code: &Code, arguments: &[Term]| Step::Return(body(code, arguments)));
        Standard { parameters: parameters.to_vec(), result, writes_memory: true, body }
    }

    fn named(name: &str) -> Option<Standard> {
        memory::named(name)
            .or_else(|| string::named(name))
            .or_else(|| integer::named(name))
            .or_else(|| float::named(name))
    }
}

enum Meaning {
    Standard(Standard),
    Own(Box<dyn Fn(&Code) + Send + Sync>),
    Abort(&'static str),
}

/// A library function that the binary defines or imports.
pub struct Routine {
    name: String,
    meaning: Meaning,
}

impl Routine {
    pub fn named(isa: &dyn InstructionSet, name: &str) -> Option<Routine> {
        let meaning = match (isa.helper(name), name) {
            (Some(Helper::Own(body)), _) => Meaning::Own(body),
            (Some(Helper::Like(other)), _) => Meaning::Standard(Standard::named(other)?),
            (None, "__stack_chk_fail" | "__stack_chk_fail_local") => {
                Meaning::Abort("the stack protector stops the program")
            }
            (None, "__chk_fail") => Meaning::Abort(memory::FORTIFY),
            (None, _) => Meaning::Standard(Standard::named(name)?),
        };
        Some(Routine { name: name.to_owned(), meaning })
    }

    /// Code with several names does what each of them promises, so the one that promises most wins.
    fn promise(&self) -> u8 {
        match self.name.as_str() {
            name if name.contains("divmod") => 9,
            "memmove" => 8,
            "bcmp" | "__eqsf2" | "__eqdf2" | "__nesf2" | "__nedf2" => 0,
            name if name.starts_with("__aeabi_") => {
                // The plain helper also takes the blocks that its aligned twins do not.
                let unaligned = 2 - u8::from(name.ends_with('4')) - 2 * u8::from(name.ends_with('8'));
                1 + 3 * u8::from(name.contains("memmove")) + unaligned
            }
            _ => 7,
        }
    }
}

/// The library functions among the symbols, by code address, less those at the addresses `taken`.
pub fn bind(
    isa: &dyn InstructionSet,
    symbols: &Symbols,
    taken: &FxHashSet<u64>,
) -> FxHashMap<u64, Box<dyn LibraryFunction>> {
    let mut bound: FxHashMap<u64, Routine> = FxHashMap::default();
    for symbol in &symbols.all {
        let callable = symbol.kind == Kind::Function || symbol.kind == Kind::Untyped && symbol.imported;
        if callable
            && symbol.file.is_none()
            && !taken.contains(&symbol.address)
            && let Some(routine) = Routine::named(isa, &symbol.name)
            && bound.get(&symbol.address).is_none_or(|other| other.promise() < routine.promise())
        {
            bound.insert(symbol.address, routine);
        }
    }
    bound.into_iter().map(|(address, routine)| (address, Box::new(routine) as _)).collect()
}

/// A result that is negative, zero or positive, with an arbitrary magnitude.
fn ordering(code: &Code, less: Term, equal: Term) -> Term {
    let magnitude = code.extract(code.arbitrary(32), 0, 31);
    let vanishes = code.and(code.not(less), code.is_zero(magnitude));
    let unequal = code.concat(less, code.ite(vanishes, code.constant(1, 31), magnitude));
    code.ite(equal, code.constant(0, 32), unequal)
}

/// A result that is zero exactly when `equal` holds.
fn difference(code: &Code, equal: Term) -> Term {
    let any = code.arbitrary(32);
    code.ite(equal, code.constant(0, 32), code.ite(code.is_zero(any), code.constant(1, 32), any))
}
