//! Why a file cannot be loaded.

/// Each message reads on from the file's name and a colon.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("not an ELF file: {0}")]
    NotElf(&'static str),
    #[error("truncated: its {part} would end at byte {end}, but the file has {size} bytes")]
    Truncated { part: String, end: u64, size: u64 },
    #[error("damaged ELF file: {0}")]
    Damaged(String),
    #[error("built for {0}; the supported architectures are x86-64, i386, ARM and AArch64, all little-endian")]
    Foreign(String),
    #[error("{0}, not a linked executable or shared object; give the program that the linker wrote")]
    NotLinked(&'static str),
    #[error("stripped: it has no symbol table; give its unstripped twin with --symbols")]
    Stripped,
    #[error("it holds debug information and no code; give the program itself, and this file with --symbols")]
    DebugOnly,
    #[error("{0}")]
    Unsupported(String),
    /// The fault is in the file that supplies the symbols.
    #[error("its symbol file is unusable: {0}")]
    SymbolFile(Box<Error>),
    #[error("its symbol file is from another build: {0}")]
    NotTwins(&'static str),
}
