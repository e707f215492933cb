//! The check of the initial image: values, sections, constructors and distinct addresses.
//!
//! A proof is about one function, from any state in which the two sides correspond. What it leaves out is decided here,
//! once for the whole program. Each part opens with its own argument.

mod distinct;
mod hooks;
mod sections;
mod values;

use std::fmt;

use iotsv_iots::{FunctionId, GlobalId, Linkage, Phase, Place, Referent, Source, SymbolAttributes};

use crate::AddressMap;
pub use hooks::after_folded_constructors;
pub(crate) use values::{follow_pointers, loaded};

/// Something in which the binary does not start as the source says, or of which that is not known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mismatch {
    /// `None` for what the sources know nothing of.
    pub about: Option<Referent>,
    pub kind: MismatchKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MismatchKind {
    Size {
        source: u64,
        binary: u64,
    },
    Byte {
        offset: u64,
        source: u8,
        binary: u8,
    },
    /// The pointer at this offset points elsewhere.
    Pointer {
        offset: u64,
    },
    /// A static starts as zero. A compiler may clear one whose first value it finds no use for.
    Cleared,
    Misaligned,
    /// A variable lies in memory that cannot be written. If not `certain`, no run may get to write it.
    ReadOnly {
        certain: bool,
    },
    Overlaps(String),
    /// The initial value cannot be compared, for this reason.
    Undecided(String),
    /// It has the address of another. If not `certain`, no run may be able to tell.
    SameAddress {
        other: String,
        certain: bool,
    },
    /// The binary has the section that the source names, and keeps it in another.
    Section {
        source: String,
        binary: String,
    },
    /// The binary has no such section, and keeps it where it would lie if it named none.
    Merged {
        source: String,
        binary: String,
    },
    /// It is absent, although it is there for whatever reads this section.
    Discarded(String),
    /// A constructor or a destructor that the binary does not list.
    NotRun(Phase),
    /// A function that the binary lists as one, or lists once too often.
    Run(Phase),
    /// The same for code that is neither in the sources nor known to be harmless.
    Foreign(Phase, String),
    /// It has changed places with another. If not `by_priority`, only the order of the definitions speaks against that.
    Order {
        other: String,
        by_priority: bool,
    },
}

impl MismatchKind {
    /// Whether the binary may be right even so.
    pub fn is_undecided(&self) -> bool {
        match self {
            Self::Undecided(_) | Self::Cleared | Self::Merged { .. } | Self::Discarded(_) | Self::Foreign(..) => true,
            Self::SameAddress { certain, .. }
            | Self::ReadOnly { certain }
            | Self::Order { by_priority: certain, .. } => !certain,
            _ => false,
        }
    }
}

impl fmt::Display for MismatchKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let when = |phase: &Phase| if *phase == Phase::Start { "at start-up" } else { "at exit" };
        match self {
            Self::Size { source, binary } => write!(f, "has {source} bytes in the source and {binary} in the binary"),
            Self::Byte { offset, source, binary } => {
                write!(
                    f,
                    "starts with {source:#04x} at byte {offset} in the source, and with {binary:#04x} in the binary"
                )
            }
            Self::Pointer { offset } => write!(f, "starts with another pointer at byte {offset} in the binary"),
            Self::Cleared => write!(f, "starts as zero in the binary, and not in the source"),
            Self::Misaligned => write!(f, "is not aligned in the binary"),
            Self::ReadOnly { .. } => write!(f, "lies in read-only memory in the binary"),
            Self::Overlaps(other) => write!(f, "shares memory with {other} in the binary"),
            Self::Undecided(why) => write!(f, "has an initial value that cannot be compared: {why}"),
            Self::SameAddress { other, .. } => write!(f, "shares its address with {other} in the binary"),
            Self::Section { source, binary } => {
                write!(f, "lies in the section {binary} of the binary, and not in {source}")
            }
            Self::Merged { source, binary } => {
                write!(
                    f,
                    "lies in the section {binary} of the binary, and nothing shows that it came there as {source}"
                )
            }
            Self::Discarded(section) => write!(f, "belongs in the section {section}, and the binary lacks it"),
            Self::NotRun(phase) => write!(f, "runs {} in the source, and not in the binary", when(phase)),
            Self::Run(phase) => write!(f, "runs {} in the binary where the source does not ask for it", when(phase)),
            Self::Foreign(phase, name) => write!(f, "runs {name} {}, which is not in the sources", when(phase)),
            Self::Order { other, .. } => write!(f, "and {other} run in the other order in the binary"),
        }
    }
}

impl Mismatch {
    fn of(about: Referent, kind: MismatchKind) -> Mismatch {
        Mismatch { about: Some(about), kind }
    }

    pub fn global(&self) -> Option<GlobalId> {
        if let Some(Referent::Global(global)) = self.about { Some(global) } else { None }
    }

    pub fn place(&self, source: &dyn Source) -> Option<Place> {
        self.about.map(|about| Declaration::of(source, about).place)
    }

    /// A sentence that says what is wrong.
    pub fn describe(&self, source: &dyn Source) -> String {
        format!("{} {}", self.about.map_or("the binary", |about| Declaration::of(source, about).name), self.kind)
    }
}

/// What a global and a function have in common.
struct Declaration<'a> {
    name: &'a str,
    place: Place,
    linkage: &'a Linkage,
    escapes: bool,
    attributes: &'a SymbolAttributes,
}

impl Declaration<'_> {
    fn of(source: &dyn Source, referent: Referent) -> Declaration<'_> {
        match referent {
            Referent::Global(id) => {
                let iotsv_iots::Global { name, place, linkage, escapes, attributes, .. } =
                    &source.globals()[id.index()];
                Declaration { name, place: *place, linkage, escapes: *escapes, attributes }
            }
            Referent::Function(id) => {
                let iotsv_iots::Function { name, place, linkage, escapes, attributes, .. } =
                    &source.functions()[id.index()];
                Declaration { name, place: *place, linkage, escapes: *escapes, attributes }
            }
        }
    }
}

/// All of a source's globals and functions.
fn referents(source: &dyn Source) -> impl Iterator<Item = Referent> {
    let globals = (0..source.globals().len() as u32).map(|id| Referent::Global(GlobalId(id)));
    globals.chain((0..source.functions().len() as u32).map(|id| Referent::Function(FunctionId(id))))
}

impl AddressMap<'_> {
    /// Everything in the initial image that does not correspond, or of which that is not known.
    pub fn mismatches(&self) -> Vec<Mismatch> {
        let Ok(machine) = self.machine() else { return Vec::new() };
        let mut found = self.wrong_values(machine.image());
        let mut shared = distinct::check(self);
        shared.retain(|new| {
            found.iter().all(|old| old.about != new.about && !matches!(old.kind, MismatchKind::Overlaps(_)))
        });
        found.extend([shared, sections::check(self, machine.image()), hooks::check(self, machine.image())].concat());
        found
    }
}
