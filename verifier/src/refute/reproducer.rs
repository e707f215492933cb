//! Writes a counterexample as a C program that shows it on the real code.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::ops::Range;

use iotsv_iots::interpret::PAGE;
use iotsv_iots::{GlobalId, Linkage, Shape, ShapeKind};

use super::bus::{Difference, Mismatch};
use super::compare::{Contrast, Owner};
use super::names::Names;
use super::space::ERRNO;
use super::trace::Action;
use super::world::{Key, Kind};
use crate::shapes::little_endian;

/// The program's own names all start with `own_`, for which it gets a prefix that no name of the sources has.
const HEAD: &str = "\
/* Shows a difference that iotsv found. Link it after the binary's own objects, or with the binary
   itself if that is a shared object. It exits with 1 if it sees the difference, and else with 0. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* The binary may have a memcpy or a strlen of its own. Volatile accesses keep the compiler from calling them. */
__attribute__((unused)) static void own_copy(volatile void *to, const void *from, size_t size)
{
    for (size_t at = 0; at < size; at++)
        ((volatile unsigned char *)to)[at] = ((const unsigned char *)from)[at];
}

static void own_say(const volatile char *text)
{
    for (char letter; (letter = *text) != 0; text++)
        OUTPUT;
}

static int own_report(const void *found, const void *expected, size_t size, const char *what)
{
    const unsigned char *sides[] = {expected, found};
    int differs = 0;
    own_say(what);
    for (int side = 0; side < 2; side++) {
        own_say(side ? \"\\n  binary: 0x\" : \"\\n  source: 0x\");
        for (size_t at = size; at-- > 0;) {
            const char *digits = \"0123456789abcdef\";
            own_say((char[]){digits[sides[side][at] >> 4], digits[sides[side][at] & 15], 0});
            differs |= sides[0][at] != sides[1][at];
        }
    }
    own_say(\"\\n\");
    return differs;
}
";

/// Ways to print a letter and to end the program, each with the functions that it needs from the C library.
const OUTPUTS: [(&[&str], &str); 3] = [
    (&["write"], "(void)!write(1, &letter, 1)"),
    (&["putc", "fflush", "stdout"], "putc(letter, stdout), fflush(stdout)"),
    (&["dprintf"], "dprintf(1, \"%c\", letter)"),
];
const EXITS: [&str; 3] = ["_Exit", "_exit", "exit"];

/// A C string literal. Every byte that is not plainly harmless is escaped.
fn literal(bytes: &[u8]) -> String {
    let plain = |byte: u8| byte.is_ascii_alphabetic() || b" _.[]>-".contains(&byte) || byte.is_ascii_digit();
    let text: String =
        bytes.iter().map(|&byte| if plain(byte) { char::from(byte).into() } else { format!("\\{byte:03o}") }).collect();
    format!("\"{text}\"")
}

fn type_name(shape: &Shape) -> Result<String, &'static str> {
    Ok(match shape.kind {
        ShapeKind::Bool => "_Bool".into(),
        ShapeKind::Integer { signed, .. } if shape.size <= 8 => {
            format!("{}int{}_t", if signed { "" } else { "u" }, shape.width())
        }
        ShapeKind::Float if shape.size <= 8 => if shape.size == 4 { "float" } else { "double" }.into(),
        ShapeKind::Pointer(_) => "void *".into(),
        _ => return Err("a function passes or returns a struct by value"),
    })
}

/// The driver's text, or why C cannot show this difference.
pub fn write(names: &Names, difference: &Difference) -> Result<String, &'static str> {
    let contrast = match &difference.mismatch {
        Mismatch::Value(contrast @ Contrast { owner: Owner::Result | Owner::Shared, .. }) => contrast,
        _ => return Err("the difference is in I/O or in machine state, which C cannot observe"),
    };
    let source = names.map.subject.source;
    let functions = source.functions().iter().map(|it| (&*it.name, &it.linkage));
    let symbols = functions.chain(source.globals().iter().map(|it| (&*it.name, &it.linkage)));
    let taken: BTreeSet<&str> = symbols.clone().filter(|it| *it.1 == Linkage::External).map(|it| it.0).collect();
    let mut own = String::from("own_");
    while symbols.clone().any(|(name, _)| name.starts_with(&own)) {
        own.insert(0, 'x');
    }
    let mut driver = Driver {
        names,
        own,
        globals: BTreeSet::new(),
        objects: BTreeMap::new(),
        functions: BTreeMap::new(),
        body: String::new(),
    };
    for call in 0..=difference.call {
        driver.call(call, call == difference.call && contrast.owner == Owner::Result)?;
    }
    driver.check(difference.call, contrast)?;
    driver.finish(&taken)
}

struct Driver<'d, 'n, 'a> {
    names: &'d Names<'n, 'a>,
    /// How the program's own names start.
    own: String,
    globals: BTreeSet<GlobalId>,
    /// The offsets that are used of each outside object, from its nominal start.
    objects: BTreeMap<u64, Range<i64>>,
    /// Each function's declaration, by its number.
    functions: BTreeMap<u32, String>,
    body: String,
}

impl Driver<'_, '_, '_> {
    /// An expression for the address of `size` bytes, if they lie in a global or an outside object.
    fn address(&mut self, address: u64, size: u64) -> Option<String> {
        let map = self.names.map;
        if let Some(object) = map.space.outside_object(address) {
            if object == ERRNO {
                return None;
            }
            let offset = address.wrapping_sub(map.space.outside[object as usize]) as i64;
            let used = self.objects.entry(object).or_insert(0..0);
            *used = used.start.min(offset)..used.end.max(offset + size as i64);
            return Some(format!("{}object{object} + {offset}", self.own));
        }
        let (id, offset) = map.global_at(address)?;
        matches!(map.subject.source.globals()[id.index()].linkage, Linkage::External | Linkage::Outside).then(|| {
            self.globals.insert(id);
            format!("global{} + {offset}", id.0)
        })
    }

    /// An expression for the address of these bytes, in which a pointer is the driver's own.
    fn value(&mut self, bytes: &[u8], pointee: Option<u64>) -> Result<String, &'static str> {
        match (little_endian(bytes.iter().copied()) as u64, pointee) {
            (0, _) | (_, None) => Ok(literal(bytes)),
            (address, Some(size)) => {
                let target = self.address(address, size).ok_or("a pointer leads to something that C cannot name")?;
                Ok(format!("&(void *){{{target}}}"))
            }
        }
    }

    fn set(&mut self, address: u64, bytes: &[u8], pointee: Option<u64>) -> Result<(), &'static str> {
        let target = self.address(address, bytes.len() as u64).ok_or("an input comes from a device or a static")?;
        let value = self.value(bytes, pointee)?;
        let _ = writeln!(self.body, "    {}copy({target}, {value}, {});", self.own, bytes.len());
        Ok(())
    }

    fn call(&mut self, call: usize, keep_result: bool) -> Result<(), &'static str> {
        let (map, outcome) = (self.names.map, self.names.outcome);
        let recording = &outcome.trace.calls[call];
        if !recording.is_complete()
            || recording.events.iter().any(|event| {
                matches!(
                    event.action,
                    Action::Call { .. } | Action::Allocate { .. } | Action::Barrier { .. } | Action::Idle { .. }
                )
            })
        {
            return Err("the run goes through an outside call, a barrier or an endless loop");
        }
        if self.names.function(recording).linkage != Linkage::External {
            return Err("the run calls a static function, which C cannot name");
        }
        for (start, page) in outcome.inputs.pages_of(recording.epoch) {
            let info = map.page(start);
            let offsets: Vec<u64> = (0..PAGE).filter(|&at| info.classes[at as usize].is_shared()).collect();
            let owner = |at: u64| map.global_at(start + at).map(|(id, _)| id);
            for run in offsets.chunk_by(|&a, &b| a + 1 == b && owner(a) == owner(b)) {
                self.set(start + run[0], &page.bytes[run[0] as usize..][..run.len()], None)?;
            }
        }
        let mut read: BTreeMap<u64, u128> = BTreeMap::new();
        let mut arguments = Vec::new();
        for draw in outcome.inputs.draws.iter().filter(|draw| draw.call == call) {
            let bytes = &draw.value.to_le_bytes()[..draw.size as usize];
            let pointee = if let Kind::Pointer(pointer) = &draw.kind { Some(pointer.pointee_size) } else { None };
            match draw.key {
                Key::Argument(position) => {
                    let (name, kind) =
                        (format!("argument{call}_{position}"), type_name(&recording.signature.parameters[position])?);
                    let value = self.value(bytes, pointee)?;
                    let _ = writeln!(
                        self.body,
                        "    {kind} {name};\n    {}copy(&{name}, {value}, sizeof {name});",
                        self.own
                    );
                    arguments.push(name);
                }
                Key::Memory { address, .. } if pointee.is_some() => self.set(address, bytes, pointee)?,
                Key::Memory { .. } => {}
                Key::Event(number) => {
                    let Action::Read { address, .. } = recording.events[number as usize].action else { continue };
                    let written =
                        |action: &Action| matches!(*action, Action::Write { address: to, .. } if to == address);
                    if *read.entry(address).or_insert(draw.value) != draw.value
                        || recording.events[..number as usize].iter().any(|event| written(&event.action))
                    {
                        return Err("a volatile input changes during a call");
                    }
                    self.set(address, bytes, pointee)?;
                }
            }
        }
        for event in &recording.events {
            if let Action::Write { address, value } = &event.action {
                self.address(*address, value.len() as u64).ok_or("the run writes to a device")?;
            }
        }

        let signature = &recording.signature;
        let parameters: Vec<String> =
            signature.parameters.iter().map(|shape| type_name(shape)).collect::<Result<_, _>>()?;
        let parameters = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
        let result = signature.result.as_deref().map(type_name).transpose()?;
        let (number, symbol) = (recording.function.0, literal(self.names.function(recording).name.as_bytes()));
        let declaration =
            format!("{} function{number}({parameters}) __asm__({symbol});", result.as_deref().unwrap_or("void"));
        self.functions.insert(number, declaration);
        let keep = result.filter(|_| keep_result).map(|kind| format!("{kind} result{call} = ")).unwrap_or_default();
        let _ = writeln!(self.body, "    {keep}function{number}({});", arguments.join(", "));
        Ok(())
    }

    fn check(&mut self, call: usize, contrast: &Contrast) -> Result<(), &'static str> {
        let word = self.names.map.pointer_size;
        let (found, what, span) = if contrast.owner == Owner::Result {
            (format!("&result{call}"), "the result".into(), 0..contrast.expected.len() as u64)
        } else {
            let spot = self.names.address(call, contrast.offset);
            let scalar = spot.scalars(1).swap_remove(0);
            let start = (contrast.offset - scalar.back).max(contrast.start);
            let found = self.address(start, scalar.size).ok_or("C cannot name the memory that differs")?;
            (found, scalar.name, start - contrast.start..start - contrast.start + scalar.size)
        };
        let expected =
            contrast.expected.get(span.start as usize..span.end as usize).ok_or("the value is only partly known")?;
        let number = little_endian(expected.iter().copied()) as u64;
        let is_pointer = expected.len() as u64 == word && self.address(number, 0).is_some();
        let value = self.value(expected, is_pointer.then_some(0))?;
        let _ = writeln!(
            self.body,
            "    return {}report({found}, {value}, {}, {});",
            self.own,
            expected.len(),
            literal(what.as_bytes())
        );
        Ok(())
    }

    /// `taken` are the names that the sources define, and that so are not the C library's.
    fn finish(self, taken: &BTreeSet<&str>) -> Result<String, &'static str> {
        let (own, no_library) = (&self.own, "the sources replace the C library's functions for output");
        let output = OUTPUTS.iter().find(|(needs, _)| !needs.iter().any(|name| taken.contains(name)));
        let mut text = HEAD.replace("own_", own).replace("OUTPUT", output.ok_or(no_library)?.1) + "\n";
        for id in &self.globals {
            let name = literal(self.names.map.subject.source.globals()[id.index()].name.as_bytes());
            let _ = writeln!(text, "extern unsigned char global{}[] __asm__({name});", id.0);
        }
        for (number, used) in &self.objects {
            let before = used.start.unsigned_abs().next_multiple_of(PAGE);
            let _ = writeln!(
                text,
                "static _Alignas({PAGE}) unsigned char {own}space{number}[{}];",
                before + used.end as u64 + PAGE
            );
            let _ = writeln!(text, "static unsigned char *const {own}object{number} = {own}space{number} + {before};");
        }
        self.functions.values().for_each(|declaration| text.extend([declaration, "\n"]));
        if !taken.contains("main") {
            return Ok(format!("{text}\nint main(void)\n{{\n{}}}\n", self.body));
        }
        let exit = EXITS.iter().find(|name| !taken.contains(*name)).ok_or(no_library)?;
        let _ = write!(
            text,
            "\nstatic int {own}run(void)\n{{\n{}}}\n\n/* The sources have a main, so this runs before it. */\n\
             __attribute__((constructor)) static void {own}start(void)\n{{\n    {exit}({own}run());\n}}\n",
            self.body
        );
        let functions = self.names.map.subject.source.functions();
        if self.functions.keys().all(|&number| functions[number as usize].name != "main") {
            text += "\n__attribute__((weak)) int main(void)\n{\n    return 2;\n}\n";
        }
        Ok(text)
    }
}
