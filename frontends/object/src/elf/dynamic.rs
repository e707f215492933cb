//! The dynamic loader's tables, read as it reads them: from memory, by the dynamic tags, and never by section.

use std::ops::Range;

use goblin::elf::dynamic::*;
use goblin::elf::program_header::PT_DYNAMIC;
use goblin::elf::section_header::{SHN_ABS, SHN_UNDEF};
use goblin::elf::sym::*;
use goblin::elf::{Reloc, Sym};
use rustc_hash::FxHashMap;

use super::file::File;
use super::known::{self, DT_RELR, DT_RELRENT, DT_RELRSZ, Refusal};
use super::memory::Memory;

/// In a symbol's version number: it is not its name's default version.
const HIDDEN: u64 = 0x8000;

pub struct DynamicSymbol {
    pub name: String,
    pub raw: Sym,
    pub version: Option<String>,
    /// Whether only a reference to its version finds it.
    pub hidden: bool,
}

impl DynamicSymbol {
    pub fn is_defined(&self) -> bool {
        self.raw.st_shndx != SHN_UNDEF as usize
    }

    /// Whether the loader looks its name up, and does not take the entry as it stands.
    fn is_public(&self) -> bool {
        self.raw.st_bind() != STB_LOCAL && !matches!(self.raw.st_visibility(), STV_HIDDEN | STV_INTERNAL)
    }

    pub fn is_imported(&self) -> bool {
        !self.is_defined() && self.is_public()
    }

    fn is_exported(&self) -> bool {
        self.is_defined() && self.is_public()
    }
}

/// Empty for a file that is linked statically.
#[derive(Default)]
pub struct Dynamic {
    tags: FxHashMap<u64, u64>,
    pub symbols: Vec<DynamicSymbol>,
    /// The symbols that a search for each name meets, in order.
    exports: FxHashMap<String, Vec<usize>>,
    /// The addresses of the relative relocations in `DT_RELR`.
    pub compact: Vec<u64>,
    pub relocations: Vec<Reloc>,
    /// The relocations of `DT_JMPREL`, which may be put off until a first call.
    pub calls: Vec<Reloc>,
    /// The memory that was read for all this, which no relocation may change.
    pub tables: Vec<Range<u64>>,
}

/// Reads memory by the file's own addresses, and notes what it has read.
struct Reader<'a> {
    memory: &'a Memory,
    word: u64,
    read: Vec<Range<u64>>,
}

impl Reader<'_> {
    fn note(&mut self, start: u64, size: u64) {
        match self.read.iter_mut().rev().take(4).find(|range| range.end == start) {
            Some(range) => range.end += size,
            None => self.read.push(start..start + size),
        }
    }

    fn number(&mut self, table: u64, offset: u64, size: u64) -> Option<u64> {
        let address = table.checked_add(offset)?.checked_add(self.memory.bias)?;
        let value = self.memory.read(address, size)?;
        self.note(address, size);
        Some(value)
    }

    fn text(&mut self, table: u64, offset: u64) -> Option<String> {
        let address = table.checked_add(offset)?.checked_add(self.memory.bias)?;
        let bytes = self.memory.bytes_from(address)?;
        let length = bytes.iter().take(1 << 16).position(|&byte| byte == 0)?;
        self.note(address, length as u64 + 1);
        Some(String::from_utf8_lossy(&bytes[..length]).into_owned())
    }
}

impl Dynamic {
    pub fn read(file: &File, memory: &Memory) -> Result<Dynamic, Refusal> {
        let mut dynamic = Dynamic::default();
        let Some(header) = file.elf.program_headers.iter().find(|header| header.p_type == PT_DYNAMIC) else {
            return Ok(dynamic);
        };
        let word = memory.word as u64;
        let reader = &mut Reader { memory, word, read: Vec::new() };
        let damaged = |table: &str| format!("a damaged {table}");
        for offset in (0..).step_by(2 * memory.word) {
            let entry =
                reader.number(header.p_vaddr, offset, word).zip(reader.number(header.p_vaddr, offset + word, word));
            let (tag, value) = entry.ok_or_else(|| damaged("dynamic section"))?;
            if tag == DT_NULL {
                break;
            }
            known::dynamic_tag(file.elf.header.e_machine, tag, value)?;
            if dynamic.tags.insert(tag, value).is_some() && !matches!(tag, DT_NEEDED | DT_RPATH | DT_RUNPATH) {
                return Err(format!("a second dynamic tag {}", tag_to_str(tag)));
            }
        }
        dynamic.read_relocations(reader).ok_or_else(|| damaged("table of relocations"))?;
        dynamic.read_symbols(reader, file.elf.dynsyms.len()).ok_or_else(|| damaged("table of dynamic symbols"))?;
        dynamic.index(reader)?;
        dynamic.tables = super::merged(std::mem::take(&mut reader.read));
        Ok(dynamic)
    }

    pub fn tag(&self, tag: u64) -> Option<u64> {
        self.tags.get(&tag).copied()
    }

    pub fn is_present(&self) -> bool {
        !self.tables.is_empty()
    }

    pub fn has_flag(&self, tag: u64, flag: u64) -> bool {
        self.tag(tag).is_some_and(|flags| flags & flag != 0)
    }

    pub fn binds_now(&self) -> bool {
        self.tag(DT_BIND_NOW).is_some() || self.has_flag(DT_FLAGS, DF_BIND_NOW) || self.has_flag(DT_FLAGS_1, DF_1_NOW)
    }

    /// The definition in this file that a search for a name and a version finds.
    pub fn lookup(&self, name: &str, version: Option<&str>) -> Option<usize> {
        let fits = |&&index: &&usize| match (version, &self.symbols[index]) {
            (Some(wanted), DynamicSymbol { version: Some(own), .. }) => wanted == own,
            (_, symbol) => !symbol.hidden,
        };
        self.exports.get(name)?.iter().find(fits).copied()
    }

    /// The symbol to which a relocation that names this one is bound. If that is undefined, it is imported.
    pub fn bound(&self, index: usize) -> usize {
        let symbol = &self.symbols[index];
        let searched = symbol.is_public() && symbol.raw.st_visibility() == STV_DEFAULT;
        self.lookup(&symbol.name, symbol.version.as_deref()).filter(|_| searched).unwrap_or(index)
    }

    /// The extent of a table that one tag places and another measures, in entries of `size` bytes.
    pub fn table(&self, start: u64, length: u64, size: u64) -> Option<Range<u64>> {
        match (self.tag(start), self.tag(length)) {
            (None, None | Some(0)) => Some(0..0),
            (Some(start), Some(length)) if length.is_multiple_of(size) => Some(start..start.checked_add(length)?),
            _ => None,
        }
    }

    fn read_relocations(&mut self, reader: &mut Reader) -> Option<()> {
        let (word, wide) = (reader.word, reader.word == 8);
        let (form, length, entry, size) =
            if wide { (DT_RELA, DT_RELASZ, DT_RELAENT, 24) } else { (DT_REL, DT_RELSZ, DT_RELENT, 8) };
        let sizes = [(entry, size), (DT_RELRENT, word), (DT_SYMENT, 8 + 2 * word)];
        let is_usual = |&(tag, usual): &(u64, u64)| self.tag(tag).is_none_or(|value| value == usual);
        let (plain, calls) = (self.table(form, length, size)?, self.table(DT_JMPREL, DT_PLTRELSZ, size)?);
        (sizes.iter().all(is_usual) && (calls.is_empty() || self.tag(DT_PLTREL) == Some(form))).then_some(())?;
        // Some linkers count the second table as the end of the first.
        let plain = if plain.end == calls.end && plain.start <= calls.start { plain.start..calls.start } else { plain };
        let mut read = |table: Range<u64>| -> Option<Vec<Reloc>> {
            let entry = |at| {
                let (r_offset, info) = (reader.number(at, 0, word)?, reader.number(at, word, word)?);
                let r_addend = if wide { Some(reader.number(at, 16, 8)? as i64) } else { None };
                let (r_sym, r_type) = if wide { (info >> 32, info as u32) } else { (info >> 8, info as u32 & 0xff) };
                Some(Reloc { r_offset, r_addend, r_sym: r_sym as usize, r_type })
            };
            table.step_by(size as usize).map(entry).collect()
        };
        (self.relocations, self.calls) = (read(plain)?, read(calls)?);

        // An even word is the address of a relocation, and an odd one a bitmap of those that follow.
        let mut next = 0u64;
        for at in self.table(DT_RELR, DT_RELRSZ, word)?.step_by(word as usize) {
            let entry = reader.number(at, 0, word)?;
            let (start, bitmap, count) = if entry & 1 == 0 { (entry, 1, 1) } else { (next, entry >> 1, word * 8 - 1) };
            next = start.checked_add(count * word)?;
            self.compact.extend((0..count).filter(|bit| bitmap >> bit & 1 == 1).map(|bit| start + bit * word));
        }
        Some(())
    }

    /// `count` is a guess, since no tag gives it. A table that names a symbol beyond it is refused.
    fn read_symbols(&mut self, reader: &mut Reader, count: usize) -> Option<()> {
        let (table, texts, word) = (self.tag(DT_SYMTAB)?, self.tag(DT_STRTAB)?, reader.word);
        let versions = self.versions(reader, texts)?;
        let named = self.relocations.iter().chain(&self.calls).map(|relocation| relocation.r_sym + 1);
        for index in 0..named.fold(count, usize::max) as u64 {
            let mut field = |offset, size| reader.number(table, index * (8 + 2 * word) + offset, size);
            let (value, kind) = if word == 8 { (8, 4) } else { (4, 12) };
            let raw = Sym {
                st_name: field(0, 4)? as usize,
                st_info: field(kind, 1)? as u8,
                st_other: field(kind + 1, 1)? as u8,
                st_shndx: field(kind + 2, 2)? as usize,
                st_value: field(value, word)?,
                st_size: field(value + word, word)?,
            };
            let number = self.tag(DT_VERSYM).map_or(Some(1), |numbers| reader.number(numbers, 2 * index, 2))?;
            let version = if number & !HIDDEN > 1 { Some(versions.get(&(number & !HIDDEN))?.clone()) } else { None };
            let name = reader.text(texts, raw.st_name as u64)?;
            self.symbols.push(DynamicSymbol { name, raw, version, hidden: number & HIDDEN != 0 });
        }
        Some(())
    }

    /// The names of the versions that the file defines or needs, by their numbers.
    fn versions(&self, reader: &mut Reader, texts: u64) -> Option<FxHashMap<u64, String>> {
        /// The entries of a list, each of which holds at `link` the distance to the next.
        fn list(reader: &mut Reader, first: Option<u64>, link: u64) -> Option<Vec<u64>> {
            let mut entries = Vec::from_iter(first);
            while let Some(&last) = entries.last().filter(|_| entries.len() < HIDDEN as usize) {
                match reader.number(last, link, 4)? {
                    0 => break,
                    distance => entries.push(last + distance),
                }
            }
            Some(entries)
        }
        let mut names = FxHashMap::default();
        let mut add = |reader: &mut Reader, (entry, at): (u64, u64), (owner, name): (u64, u64)| {
            let (number, name) = (reader.number(entry, at, 2)? & !HIDDEN, reader.number(owner, name, 4)?);
            names.insert(number, reader.text(texts, name)?).is_none().then_some(())
        };
        for defined in list(reader, self.tag(DT_VERDEF), 16)? {
            let name = reader.number(defined, 12, 4)?;
            add(reader, (defined, 4), (defined, name))?;
        }
        for library in list(reader, self.tag(DT_VERNEED), 12)? {
            let first = library + reader.number(library, 8, 4)?;
            for needed in list(reader, Some(first), 12)? {
                add(reader, (needed, 6), (needed, 8))?;
            }
        }
        Some(names)
    }

    /// Fills `exports`. Loaders differ in the hash table that they prefer, so each must lead to every definition.
    fn index(&mut self, reader: &mut Reader) -> Result<(), Refusal> {
        let tables = [
            self.tag(DT_HASH).map(|table| self.found_by_sysv(reader, table)),
            self.tag(DT_GNU_HASH).map(|table| self.found_by_gnu(reader, table)),
        ];
        let mut found = Vec::new();
        for table in tables.into_iter().flatten() {
            found = table.ok_or("a damaged hash table of dynamic symbols")?;
            self.require_all(&found)?;
        }
        self.require_all(&found)?;
        for index in found.into_iter().filter(|&index| self.symbols[index].is_exported()) {
            let symbol = &self.symbols[index];
            let rivals = self.exports.entry(symbol.name.clone()).or_default();
            let is_rival = |other: &DynamicSymbol| other.version == symbol.version || !other.hidden && !symbol.hidden;
            if rivals.iter().any(|&other| is_rival(&self.symbols[other])) {
                return Err(format!("two exported definitions of `{}`", symbol.name));
            }
            rivals.push(index);
        }
        Ok(())
    }

    fn require_all(&self, found: &[usize]) -> Result<(), Refusal> {
        let mut missed: Vec<bool> = self.symbols.iter().map(DynamicSymbol::is_exported).collect();
        for &index in found {
            // A search passes over a definition without an address, and one of another binding or type.
            let raw = &self.symbols[index].raw;
            let placed = raw.st_value != 0 || raw.st_shndx == SHN_ABS as usize || raw.st_type() == STT_TLS;
            let typed = matches!(raw.st_type(), STT_NOTYPE..=STT_FUNC | STT_COMMON | STT_TLS | STT_GNU_IFUNC);
            missed[index] &= !(placed && typed && matches!(raw.st_bind(), STB_GLOBAL | STB_WEAK | STB_GNU_UNIQUE));
        }
        match missed.iter().position(|&missed| missed) {
            Some(index) => Err(format!("an export that the loader cannot find, `{}`", self.symbols[index].name)),
            None => Ok(()),
        }
    }

    /// The symbols that lie on the chain of their own name.
    fn found_by_sysv(&self, reader: &mut Reader, table: u64) -> Option<Vec<usize>> {
        let hash = |name: &str| {
            name.bytes().fold(0u32, |hash, byte| {
                let hash = (hash << 4).wrapping_add(byte.into());
                (hash ^ hash >> 24 & 0xf0) & 0x0fff_ffff
            })
        };
        let (buckets, mut found, mut steps) = (reader.number(table, 0, 4)?, Vec::new(), self.symbols.len());
        for bucket in 0..buckets {
            let mut index = reader.number(table, 8 + 4 * bucket, 4)?;
            while index != 0 {
                steps = steps.checked_sub(1)?;
                let own = u64::from(hash(&self.symbols.get(index as usize)?.name));
                found.extend((own % buckets == bucket).then_some(index as usize));
                index = reader.number(table, 8 + 4 * (buckets + index), 4)?;
            }
        }
        Some(found)
    }

    /// The same for GNU's table, where a name must also pass a Bloom filter and match a stored hash.
    fn found_by_gnu(&self, reader: &mut Reader, table: u64) -> Option<Vec<usize>> {
        let hash =
            |name: &str| name.bytes().fold(5381u32, |hash, byte| hash.wrapping_mul(33).wrapping_add(byte.into()));
        let [buckets, first, words, shift] = [0, 4, 8, 12].map(|offset| reader.number(table, offset, 4));
        let (buckets, first, words, shift) = (buckets?, first?, words.filter(|it| it.is_power_of_two())?, shift?);
        let (word, bits) = (reader.word, 8 * reader.word);
        let (heads, mut found, mut steps) = (16 + words * word, Vec::new(), self.symbols.len());
        for bucket in 0..buckets {
            let head = reader.number(table, heads + 4 * bucket, 4)?;
            for index in (head..).take_while(|_| head != 0) {
                steps = steps.checked_sub(1)?;
                let own = u64::from(hash(&self.symbols.get(index as usize)?.name));
                let stored = reader.number(table, heads + 4 * (buckets + index.checked_sub(first)?), 4)?;
                let filter = reader.number(table, 16 + own / bits % words * word, word)?;
                let passes = filter >> (own % bits) & filter >> (own.checked_shr(shift as u32)? % bits) & 1 == 1;
                found.extend((passes && own % buckets == bucket && stored | 1 == own | 1).then_some(index as usize));
                if stored & 1 == 1 {
                    break;
                }
            }
        }
        Some(found)
    }
}
