//! What runs before `main` and after it: constructors and destructors, in every list that can hold them.

use std::ops::Range;

use goblin::elf::dynamic::*;
use iotsv_iots::{Hook, Phase};

use super::dynamic::Dynamic;
use super::file::Section;
use super::known::Refusal;
use super::memory::Memory;
use super::symbols::{Kind, Symbols};

/// The toolchain's own hooks, which touch nothing that a proof depends on. `set_fast_math` is not among them.
const TOOLCHAIN: [&str; 13] = [
    // The frames that crti and crtn make, and newlib's call of the second at exit.
    "_init",
    "_fini",
    "register_fini",
    // The unwinder's tables are registered and withdrawn, by crtbegin of gcc and of compiler-rt.
    "frame_dummy",
    "__do_global_dtors_aux",
    "__do_init",
    "__do_fini",
    // libgcc and glibc ask the processor what it can do.
    "__cpu_indicator_init",
    "__init_cpu_features_constructor",
    "init_have_lse_atomics",
    "init_cacheinfo",
    // glibc checks its streams, and picolibc or newlib seeds the stack protector.
    "check_stdfiles_vtables",
    "__stack_chk_init",
];

/// The hooks in the order in which they run. `memory` is relocated.
pub fn read(dynamic: &Dynamic, sections: &[Section], symbols: &Symbols, memory: &Memory) -> Result<Vec<Hook>, Refusal> {
    let (word, bias) = (memory.word as u64, memory.bias);
    let section =
        |name: &str| sections.iter().find(|section| section.name == name).map(|section| section.range.clone());
    // The loader goes by the tags, and the start-up code of a static program by the linker's symbols.
    let array = |name: &str, start, size| -> Option<Range<u64>> {
        if dynamic.is_present() {
            let table = dynamic.table(start, size, word)?;
            return Some(table.start.checked_add(bias)?..table.end.checked_add(bias)?);
        }
        let mark = |end: &str| Some(symbols.external(&format!("__{name}_array_{end}"))?.address);
        let marked = mark("start").zip(mark("end")).map(|(start, end)| start..end);
        Some(marked.or_else(|| section(&format!(".{name}_array"))).unwrap_or_default())
    };
    let slots = |table: Option<Range<u64>>| -> Option<Vec<(Option<u64>, u64)>> {
        table?.step_by(word as usize).map(|slot| Some((Some(slot), memory.read(slot, word)?))).collect()
    };
    // The older lists start with all ones and end with zero, and run in the other direction.
    let older = |name: &str| {
        let mut entries = slots(Some(section(name).unwrap_or_default()))?;
        entries.retain(|&(_, address)| address != 0 && address != u64::MAX >> (64 - 8 * word));
        entries.reverse();
        Some(entries)
    };
    let single = |tag| Some(Vec::from_iter(dynamic.tag(tag).map(|address| (None, address.wrapping_add(bias)))));
    let lists = [
        (Phase::Start, slots(array("preinit", DT_PREINIT_ARRAY, DT_PREINIT_ARRAYSZ))),
        (Phase::Start, single(DT_INIT)),
        (Phase::Start, older(".ctors")),
        (Phase::Start, slots(array("init", DT_INIT_ARRAY, DT_INIT_ARRAYSZ))),
        (Phase::Exit, slots(array("fini", DT_FINI_ARRAY, DT_FINI_ARRAYSZ))),
        (Phase::Exit, older(".dtors")),
        (Phase::Exit, single(DT_FINI)),
    ];
    let functions = symbols.all.iter().filter(|symbol| symbol.kind != Kind::Object);
    let mut functions: Vec<_> =
        functions.map(|symbol| (symbol.address, symbol.kind != Kind::Function, symbol)).collect();
    functions.sort_by_key(|&(address, untyped, _)| (address, untyped));
    let mut hooks = Vec::new();
    for (phase, list) in lists {
        let mut list = list.ok_or("a list of constructors or destructors that lies outside the file's data")?;
        if phase == Phase::Exit {
            list.reverse();
        }
        for (slot, address) in list {
            let from = &functions[functions.partition_point(|entry| entry.0 < address)..];
            let mut named = from.iter().take_while(|entry| entry.0 == address).map(|entry| entry.2);
            let name = named.clone().next().map(|symbol| symbol.name.clone());
            let by_toolchain = named.any(|symbol| !symbol.imported && TOOLCHAIN.contains(&symbol.name.as_str()));
            hooks.push(Hook { phase, address, slot, name, by_toolchain });
        }
    }
    Ok(hooks)
}
