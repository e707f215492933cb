//! Types, as far as anything outside a front end needs them.

use std::sync::Arc;

use crate::{Compiler, GlobalId, Width};

/// The types at a call. A variadic call lists the promoted type of each actual argument.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signature {
    pub parameters: Vec<Arc<Shape>>,
    pub result: Option<Arc<Shape>>,
    /// For a variadic function, the number of named parameters.
    pub named: Option<usize>,
    /// Whether the call sees no prototype, so that the callee may be variadic.
    pub unprototyped: bool,
    /// The compiler whose reading of the convention holds, if it is known.
    pub compiler: Option<Compiler>,
}

/// A type, as far as calling conventions and messages need it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub size: u64,
    pub align: u64,
    pub kind: ShapeKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ShapeKind {
    /// One byte that holds 0 or 1.
    Bool,
    /// `names` lists an enumeration's constants.
    Integer {
        signed: bool,
        names: Vec<(i128, String)>,
    },
    Float,
    Pointer(Pointer),
    Array {
        element: Arc<Shape>,
        count: u64,
    },
    /// A struct, or a union if members overlap.
    Record {
        members: Vec<Member>,
        padding: Padding,
        declared: Declared,
    },
    /// A type that is not modelled.
    Opaque,
}

/// What calling conventions ask of a record besides its members.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Declared {
    pub is_union: bool,
    /// The alignment that its members give it, without an attribute on its own type.
    pub member_align: u64,
    /// The bit-fields without a name, which hold no value.
    pub unnamed: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    /// Empty for an anonymous member.
    pub name: String,
    pub offset: u64,
    /// For a bit-field: its lowest bit, counted from the byte at `offset`, and its width.
    pub bits: Option<(u32, Width)>,
    pub shape: Arc<Shape>,
}

impl Shape {
    /// Whether a value of this type lives in memory and not in a variable.
    pub fn is_aggregate(&self) -> bool {
        matches!(self.kind, ShapeKind::Array { .. } | ShapeKind::Record { .. } | ShapeKind::Opaque)
    }

    /// The width of a variable that holds this scalar.
    pub fn width(&self) -> Width {
        self.size as Width * 8
    }
}

/// What is known about a pointer that a function gets from memory, as a parameter or from outside.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pointer {
    /// The globals whose address the sources or the initial image can store in it. Empty for a parameter.
    pub targets: Vec<GlobalId>,
    /// The size of the type pointed to; zero when that is incomplete or a function.
    pub pointee_size: u64,
    /// Names that type to [`Source::shape_of`](crate::Source::shape_of), for messages.
    pub pointee_type: u32,
}

/// The bytes of a type that hold padding, in order: each offset with the bits that are padding.
/// For a type with thousands of them the list may be empty.
pub type Padding = Arc<[(u64, u8)]>;
