//! The symbol table, with made-up addresses for what other files define.

use std::collections::BTreeMap;

use goblin::elf::Sym;
use goblin::elf::dynamic::{DF_1_PIE, DT_FLAGS_1};
use goblin::elf::header::ET_DYN;
use goblin::elf::section_header::{SHN_ABS, SHN_UNDEF};
use goblin::elf::sym::*;
use iotsv_iots::Abi;
use rustc_hash::FxHashMap;

use super::dynamic::Dynamic;
use super::file::File;
use super::memory::Memory;
use super::thread::ThreadBlock;
use crate::Error;

/// Imports get addresses in the first block of this size, from [`ARENAS`], that no segment touches.
const ARENA_SIZE: u64 = 0x0400_0000;
const ARENAS: [u64; 4] = [0x3600_0000, 0x3200_0000, 0x2e00_0000, 0x2a00_0000];
/// What is added to those in a 64-bit file, so that an import is as far away as it can be in a real process.
const FAR: u64 = 0x7ffe_0000_0000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Function,
    Object,
    /// Defined in assembly or by a linker script, or imported without a type.
    Untyped,
}

#[derive(Clone, Debug)]
pub struct Symbol {
    /// Without a version.
    pub name: String,
    /// The version to which an import is bound.
    pub version: Option<String>,
    /// For a function, its code address.
    pub address: u64,
    pub size: u64,
    pub kind: Kind,
    /// For a `static`, its position in [`Symbols::files`].
    pub file: Option<usize>,
    /// Whether another file defines it.
    pub imported: bool,
    pub weak: bool,
    pub local: bool,
    pub hidden: bool,
    /// Whether it is private to the code that link-time optimisation has made of several files.
    pub merged: bool,
}

/// What link-time optimisation adds to names that would otherwise clash.
pub const CLASH_MARKS: [&str; 2] = [".lto_priv.", ".llvm."];

impl Symbol {
    /// Whether the linker made it, to reach a far function or to change the instruction set.
    pub fn is_veneer(&self) -> bool {
        let name = self.name.as_str();
        let by_gnu = ["_veneer", "_from_thumb", "_from_arm"].iter().any(|suffix| name.ends_with(suffix));
        self.kind == Kind::Function && name.starts_with("__") && (by_gnu || name.contains("Thunk_"))
    }
}

#[derive(Default)]
pub struct Symbols {
    pub all: Vec<Symbol>,
    /// The names of the translation units that have `static` symbols.
    pub files: Vec<String>,
    /// The address of each dynamic symbol, by its number.
    pub dynamic: Vec<u64>,
    /// The made-up address of each function that a resolver chooses at start-up, by the resolver's.
    pub resolved: FxHashMap<u64, u64>,
    /// The room that each import has at its made-up address.
    pub import_room: u64,
    /// The names that a shared object's symbol table shows as public, and that its loader does not know.
    pub unexported: Vec<String>,
    /// The address of each export that has a version, by its name and that version.
    pub versions: FxHashMap<(String, String), u64>,
    /// Whether the table shows link-time optimisation.
    pub link_time: bool,
    pub thread_block: Option<ThreadBlock>,
    arena: u64,
    /// The symbols that are not `static`, by their name in C. `None` if that is overloaded.
    external: FxHashMap<String, Option<usize>>,
    imports: FxHashMap<String, Vec<usize>>,
}

impl Symbols {
    /// The dynamic symbols decide what is imported and exported, and the symbol table adds the rest.
    pub(super) fn read(
        (file, described): (&File, &File),
        dynamic: &Dynamic,
        memory: &Memory,
        abi: &Abi,
        hosted: bool,
    ) -> Result<Symbols, Error> {
        let arenas = ARENAS.map(|start| if file.elf.is_64 { FAR + start } else { start });
        let arena = arenas.into_iter().find(|&start| memory.is_free(&(start..start + ARENA_SIZE)));
        let arena = arena.ok_or_else(|| Error::Unsupported("its segments leave no room for imports".into()))?;
        let indirect = described.elf.syms.iter().filter(|symbol| symbol.st_type() == STT_GNU_IFUNC).count();
        let import_room = ARENA_SIZE / (dynamic.symbols.len() + indirect + 2).next_power_of_two() as u64;
        if import_room < 16 {
            return Err(Error::Unsupported("it has more than four million dynamic symbols".into()));
        }
        let thread_block = ThreadBlock::place(file, memory, arena + ARENA_SIZE).filter(|_| hosted);
        let thread_start = thread_block.as_ref().map(|block| block.range.start);
        // Only a program's own thread-local variables have an address.
        let convert = |raw: &Sym, name: &str| {
            convert(raw, name)
                .filter(|_| raw.st_type() != STT_TLS || thread_start.is_some() && raw.st_shndx != SHN_UNDEF as usize)
        };
        let mut symbols = Symbols { import_room, arena, thread_block, ..Symbols::default() };
        let mut made_up = (1..).map(|number| arena + number * import_room);
        let mut fresh =
            |kind| made_up.next().unwrap_or(arena) | if kind == Kind::Function { abi.code_address_bits.1 } else { 0 };
        let address_of = |symbol: &Sym| {
            let base = if symbol.st_shndx == SHN_ABS as usize { 0 } else { memory.bias };
            symbol.st_value.wrapping_add(thread_start.filter(|_| symbol.st_type() == STT_TLS).unwrap_or(base))
        };
        let copied = super::merged(super::relocate::copied(file, dynamic));
        let is_copied = |raw: &Sym| crate::lift::containing(&copied, raw.st_value).is_some();
        let is_library = file.elf.header.e_type == ET_DYN
            && file.elf.interpreter.is_none()
            && !dynamic.has_flag(DT_FLAGS_1, DF_1_PIE);

        let (mut unit, mut origin, groups) = (None, Origin::Other, Groups::of(described));
        for (position, raw) in described.elf.syms.iter().enumerate() {
            let name = described.elf.strtab.get_at(raw.st_name).unwrap_or_default();
            if raw.st_type() == STT_FILE {
                // After an unnamed one come the external symbols that the linker has hidden.
                unit = (!name.is_empty()).then_some(symbols.files.len());
                symbols.files.extend(unit.map(|_| name.to_owned()));
                origin = groups.origin(position, name);
            }
            let Some(mut symbol) = convert(&raw, name).filter(|_| raw.st_shndx != SHN_UNDEF as usize) else { continue };
            symbol.address = address_of(&raw);
            symbol.file = unit.filter(|_| raw.st_bind() == STB_LOCAL && raw.st_visibility() == STV_DEFAULT);
            let is_marked = CLASH_MARKS.iter().any(|mark| name.contains(mark));
            let is_own = symbol.local && !symbol.hidden && symbol.kind != Kind::Untyped && !symbol.is_veneer();
            symbol.merged = is_marked || is_own && origin != Origin::Other;
            symbols.link_time |= is_marked || is_own && origin == Origin::Optimiser;
            symbol.imported = is_copied(&raw) && symbol.kind != Kind::Untyped;
            if raw.st_type() == STT_GNU_IFUNC {
                symbol.address = *symbols.resolved.entry(symbol.address).or_insert_with(|| fresh(Kind::Function));
                symbol.imported = true;
            }
            let is_public = !symbol.local && matches!(raw.st_visibility(), STV_DEFAULT | STV_PROTECTED);
            match dynamic.lookup(&symbol.name, None) {
                Some(_) if symbol.file.is_none() => continue,
                None if is_library && is_public && !name.contains('@') => symbols.unexported.push(symbol.name.clone()),
                _ => {}
            }
            symbols.all.push(symbol);
        }
        let mut own = Vec::new();
        for (index, entry) in dynamic.symbols.iter().enumerate() {
            let raw = &entry.raw;
            let (mut address, mut imported) = (if index == 0 { 0 } else { address_of(raw) }, is_copied(raw));
            let mut symbol = convert(raw, &entry.name);
            if let Some(symbol) = symbol.as_ref().filter(|_| entry.is_imported()) {
                // A program that takes an imported function's address may use its PLT stub's for it.
                address = if raw.st_value != 0 { address } else { fresh(symbol.kind) };
                imported = true;
            } else if raw.st_type() == STT_GNU_IFUNC {
                address = *symbols.resolved.entry(address).or_insert_with(|| fresh(Kind::Function));
                imported = true;
            }
            own.push(address);
            let version = entry.version.as_ref().filter(|&it| dynamic.lookup(&entry.name, Some(it)) == Some(index));
            symbols.versions.extend(version.map(|version| ((entry.name.clone(), version.clone()), address)));
            let is_first = dynamic.bound(index) == index;
            let is_export = dynamic.lookup(&entry.name, None) == Some(index);
            if let Some(symbol) = symbol.take_if(|_| is_export || imported && is_first) {
                let version = entry.version.clone().filter(|_| imported);
                if imported {
                    symbols.imports.entry(symbol.name.clone()).or_default().push(symbols.all.len());
                }
                symbols.all.push(Symbol { address, imported, version, ..symbol });
            }
        }
        symbols.dynamic = (0..own.len()).map(|index| own[dynamic.bound(index)]).collect();
        symbols.index();
        Ok(symbols)
    }

    fn index(&mut self) {
        let visible = || self.all.iter().enumerate().filter(|(_, symbol)| symbol.file.is_none());
        for (position, symbol) in visible() {
            if let Some(Demangled { name, function: None }) = demangle(&symbol.name) {
                self.external.entry(name.to_owned()).and_modify(|entry| *entry = None).or_insert(Some(position));
            }
        }
        self.external.extend(visible().map(|(position, symbol)| (symbol.name.clone(), Some(position))));
    }

    /// The imports of a name, which may be bound to several of its versions.
    pub fn imports(&self, name: &str) -> impl Iterator<Item = &Symbol> {
        self.imports.get(name).into_iter().flatten().map(|&position| &self.all[position])
    }

    /// Gives an import another made-up address.
    pub fn move_import(&mut self, from: u64, to: u64) {
        for &position in self.imports.values().flatten() {
            let address = &mut self.all[position].address;
            *address = if *address == from { to } else { *address };
        }
    }

    /// The symbol that an external name of the source stands for.
    pub fn external(&self, name: &str) -> Option<&Symbol> {
        Some(&self.all[(*self.external.get(name)?)?])
    }

    pub fn is_made_up(&self, address: u64) -> bool {
        (self.arena..self.arena + ARENA_SIZE).contains(&address)
    }

    /// Where the stack protector's value is: its variable, or a made-up address for a thread's own copy.
    pub(super) fn stack_guard(&self, memory: &Memory) -> u64 {
        // Reading it is no event, so it must not be a device.
        let is_memory = |&address: &u64| memory.kind(address).is_some() || self.is_made_up(address);
        let named = self.all.iter().find(|symbol| symbol.name == "__stack_chk_guard");
        named.map(|symbol| symbol.address).filter(is_memory).unwrap_or(self.arena)
    }

    pub(super) fn functions(&self) -> BTreeMap<u64, Vec<String>> {
        let mut functions: BTreeMap<u64, Vec<String>> = BTreeMap::new();
        let callable =
            |symbol: &&Symbol| symbol.kind == Kind::Function || symbol.kind == Kind::Untyped && symbol.imported;
        for symbol in self.all.iter().filter(callable) {
            functions.entry(symbol.address).or_default().push(symbol.name.clone());
        }
        functions
    }
}

/// What has made a group of local symbols.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Optimiser,
    /// The link-time optimiser, if there was one.
    Perhaps,
    Other,
}

/// GNU ld gives no file's name to the link-time optimiser's symbols, nor to those that it hides itself, which come last.
struct Groups {
    /// The positions of the first and the last file's symbol.
    first: Option<usize>,
    last: Option<usize>,
    ends_with_linkers: bool,
}

impl Groups {
    fn of(file: &File) -> Groups {
        let all = || file.elf.syms.iter().enumerate();
        let files = || all().filter(|(_, raw)| raw.st_type() == STT_FILE).map(|(position, _)| position);
        let (first, last) = (files().next(), files().last());
        let is_linkers =
            |raw: Sym| matches!(file.elf.strtab.get_at(raw.st_name), Some("_DYNAMIC" | "_GLOBAL_OFFSET_TABLE_"));
        let ends_with_linkers = all().any(|(at, raw)| Some(at) > last && raw.st_bind() == STB_LOCAL && is_linkers(raw));
        Groups { first, last, ends_with_linkers }
    }

    fn origin(&self, position: usize, name: &str) -> Origin {
        match name {
            "<artificial>" | "ld-temp.o" => Origin::Optimiser,
            "" if Some(position) != self.last => Origin::Optimiser,
            "" if self.ends_with_linkers => Origin::Other,
            "" if self.first == self.last => Origin::Optimiser,
            "" => Origin::Perhaps,
            _ if name.contains(".ltrans") => Origin::Optimiser,
            _ => Origin::Other,
        }
    }
}

fn convert(raw: &Sym, name: &str) -> Option<Symbol> {
    let kind = match raw.st_type() {
        STT_FUNC | STT_GNU_IFUNC => Kind::Function,
        STT_OBJECT | STT_COMMON => Kind::Object,
        STT_TLS if raw.st_size > 0 => Kind::Object,
        STT_NOTYPE => Kind::Untyped,
        _ => return None,
    };
    let name = name.split('@').next().unwrap_or(name);
    let marks_a_mode = kind == Kind::Untyped && name.starts_with('$');
    let (weak, local) = (raw.st_bind() == STB_WEAK, raw.st_bind() == STB_LOCAL);
    let (owned, size) = (name.to_owned(), raw.st_size);
    let (hidden, imported, merged) = (raw.st_visibility() == STV_HIDDEN, false, false);
    let symbol = Symbol {
        name: owned,
        version: None,
        address: 0,
        size,
        kind,
        file: None,
        imported,
        weak,
        local,
        hidden,
        merged,
    };
    (!name.is_empty() && !marks_a_mode).then_some(symbol)
}

/// What a C++ compiler's symbol is called in the source.
#[derive(Debug, PartialEq, Eq)]
pub struct Demangled<'a> {
    pub name: &'a str,
    /// The function that it is a `static` of.
    pub function: Option<&'a str>,
}

/// Reads the manglings that C code gets when it is compiled as C++.
pub fn demangle(symbol: &str) -> Option<Demangled<'_>> {
    fn counted(text: &str) -> Option<(&str, &str)> {
        let text = text.strip_prefix('L').unwrap_or(text);
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        text[digits..].split_at_checked(text[..digits].parse().ok()?)
    }
    let rest = symbol.strip_prefix("_Z").filter(|rest| !rest.contains('.'))?;
    let Some(local) = rest.strip_prefix('Z') else { return Some(Demangled { name: counted(rest)?.0, function: None }) };
    let (function, rest) = counted(local)?;
    let ends = |(_, after): &(&str, &str)| after.bytes().all(|byte| byte == b'_' || byte.is_ascii_digit());
    let name = rest.match_indices('E').find_map(|(at, _)| counted(&rest[at + 1..]).filter(ends))?.0;
    Some(Demangled { name, function: Some(function) })
}
