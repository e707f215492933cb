//! What a source front end offers: declarations, and a transition system for each function.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{FunctionId, GlobalId, Orders, Place, Shape, Signature, System};

/// A program in a source language, all its files linked.
pub trait Source: Sync {
    /// The files that a [`Place`] refers to, headers included.
    fn files(&self) -> &[PathBuf];
    /// The objects with static storage that the sources define or use, string literals included.
    fn globals(&self) -> &[Global];
    /// The functions that the sources define or use, less the library functions with a built-in meaning.
    fn functions(&self) -> &[Function];
    /// The body of a defined function. The same arguments always give the same system.
    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System>;
    /// The type that a [`Pointer::pointee_type`] names, if it is complete.
    fn shape_of(&self, _pointee_type: u32) -> Option<Arc<Shape>> {
        None
    }
    /// The bytes of that type that belong to volatile members, in order.
    fn volatile_members(&self, _pointee_type: u32) -> Vec<Range<u64>> {
        Vec::new()
    }
    /// Whether the sources may hand this address to code that they do not call by name, or keep a function's in memory.
    fn gives_away(&self, _referent: Referent) -> bool {
        true
    }
    /// Whether the sources may store a pointer that came from outside, as one to a type of this size.
    fn links_pointers(&self, _pointee_size: u64) -> bool {
        true
    }
    /// Whether a function's own body holds a construct.
    fn uses(&self, _function: FunctionId, _construct: Construct) -> bool {
        false
    }
}

/// What a compiler may translate to an instruction that would be wrong anywhere else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Construct {
    /// A volatile access that is wider than a pointer, which is lifted as several.
    WideVolatile,
    /// `fmin` or `fmax`, whose result for a signalling NaN is left open.
    FloatExtreme,
    /// `__builtin_trap`, which is the event [`TRAP`].
    Trap,
}

/// The barrier that stands for a trap that the source asks for. Nothing happens after it.
pub const TRAP: &str = "trap";

/// Who can name a global or a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Linkage {
    /// Defined in the sources for everyone.
    External,
    /// Declared in the sources and defined elsewhere.
    Outside,
    /// `static`, in the translation unit whose main file has this index.
    Static { file: u32 },
    /// `static` inside a function.
    Local { file: u32, function: FunctionId },
    /// A string or compound literal, or `__func__`.
    Literal,
}

#[derive(Clone, Debug)]
pub struct Global {
    /// The symbol's name.
    pub name: String,
    pub place: Place,
    pub linkage: Linkage,
    /// Zero for an outside object of incomplete type.
    pub size: u64,
    pub align: u64,
    pub shape: Arc<Shape>,
    /// The error says why the initial value is not known: defined outside, or not modelled.
    pub initial: Result<Initial, Arc<str>>,
    /// Defined `const` and not `volatile`, or a string literal.
    pub constant: bool,
    /// The bytes that are volatile, in order.
    pub volatile: Vec<Range<u64>>,
    /// Whether its address may be known to code outside the sources. True of all that are not `static`.
    pub escapes: bool,
    /// The bytes that any code may write, in order; all of them if it escapes and is not constant.
    pub written: Vec<Range<u64>>,
    /// For each scalar, by offset, that is only ever assigned one constant besides its initial value: that constant.
    pub only_assigned: Vec<(u64, u128)>,
    /// The functions whose own bodies may write it.
    pub writers: Vec<FunctionId>,
    pub attributes: SymbolAttributes,
}

/// What the source says about a symbol's place in the image and its part in start-up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SymbolAttributes {
    /// The input section that its definition names.
    pub section: Option<String>,
    /// The alignment that an attribute asks for, or zero.
    pub align: u64,
    /// It is `used` or `retain`: the compiler must emit it, even if nothing names it.
    pub retained: bool,
    /// Each thread has its own.
    pub is_thread_local: bool,
    pub visibility: SymbolVisibility,
    /// The other external names that `alias` gives it. They must have its address.
    pub aliases: Vec<String>,
    /// The names with a version that `symver` gives it, such as `scale@@V2`.
    pub versions: Vec<String>,
    /// A function that runs before `main`, in rising order of turns.
    pub constructor: Option<Turn>,
    /// One that runs after it, in falling order.
    pub destructor: Option<Turn>,
}

/// Who outside the linked file can see a symbol, as ELF has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SymbolVisibility {
    #[default]
    Default,
    Protected,
    Hidden,
    Internal,
}

impl SymbolVisibility {
    pub fn named(name: &str) -> Option<SymbolVisibility> {
        let all = [Self::Default, Self::Protected, Self::Hidden, Self::Internal];
        ["default", "protected", "hidden", "internal"].iter().position(|known| *known == name).map(|at| all[at])
    }
}

/// When a constructor or a destructor runs. Between files, the linker chooses the order of equal priorities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turn {
    /// One without a priority comes after all that have one.
    pub priority: Option<u16>,
    /// The main file of its translation unit.
    pub file: u32,
    /// Rises with the definitions in that unit.
    pub position: u32,
}

/// An object's value at start-up.
#[derive(Clone, Debug, Default)]
pub struct Initial {
    /// Its first bytes; the rest are zero, as are those under `addresses`.
    pub bytes: Vec<u8>,
    /// The pointers in it: offset, target and addend.
    pub addresses: Vec<(u64, Referent, i64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Referent {
    Global(GlobalId),
    Function(FunctionId),
}

/// What a function of the standard library does to a block of the heap. Its call is an event all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heap {
    /// `calloc`: unless its result is null, that points to as many zeros as the product of its two arguments.
    Clears,
    /// `free`: the block that starts at its one argument ends.
    Releases,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// The symbol's name.
    pub name: String,
    pub place: Place,
    /// `External`, `Outside` or `Static`. An inline definition that emits no symbol is `Static`.
    pub linkage: Linkage,
    /// The error names a parameter or result type that is not modelled.
    pub signature: Result<Arc<Signature>, Arc<str>>,
    pub parameter_names: Vec<String>,
    /// Whether its address may reach writable memory or code outside the sources.
    pub escapes: bool,
    /// Defined weak, so that the linker may have chosen another definition.
    pub weak: bool,
    /// The function that it is another name of.
    pub alias_of: Option<FunctionId>,
    /// Defined outside, with a meaning that compilers know (`strlen`, or one declared `pure`). They
    /// may drop, merge or replace its calls, so a run that calls it shows no difference.
    pub foldable: bool,
    pub heap: Option<Heap>,
    /// The functions that its body names, or can reach through the initial value of a global that it names.
    pub callees: Vec<FunctionId>,
    /// The globals that its body names.
    pub globals: Vec<GlobalId>,
    pub attributes: SymbolAttributes,
}
