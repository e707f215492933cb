//! Builds small programs, and calls their functions in the interpreter.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use iotsv_c::{Program, Unit};
use iotsv_iots::interpret::{Bus, FlatMemory, MachineRun};
use iotsv_iots::term::{float, mask};
use iotsv_iots::{Home, Machine, Piece, Renaming, Signature, Slot, Source, Transfer};
use iotsv_object::Binary;

pub const HOST: &str = "cc";
/// Linux compilers besides the host's.
pub const CROSS: [&str; 6] = [
    "clang-14",
    "i686-linux-gnu-gcc -msse2 -mfpmath=sse",
    "clang-14 --target=i686-linux-gnu -msse2",
    "aarch64-linux-gnu-gcc",
    "arm-linux-gnueabihf-gcc -marm",
    "arm-linux-gnueabihf-gcc -mthumb",
];
pub const MAIN: (&str, &str) = ("main.c", "int main(void) { return 0; }");

const STACK: u64 = 0x7000_0000;
const CALLER: u64 = 0x7100_0000;
const BUFFERS: u64 = 0x7200_0000;

pub fn fixture(path: &str) -> Vec<u8> {
    std::fs::read(PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../fixtures").join(path)).unwrap()
}

/// The file that a compiler command makes of these sources.
pub fn build(command: &str, files: &[(&str, &str)]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    let words: Vec<&str> = command.split_whitespace().collect();
    let mut compiler = Command::new(words[0]);
    compiler.current_dir(&folder).args(&words[1..]).args(files.iter().map(|file| file.0)).args(["-w", "-o", "out"]);
    assert!(compiler.status().is_ok_and(|status| status.success()), "`{command}` must be installed and succeed");
    std::fs::read(folder.path().join("out")).unwrap()
}

/// A binary tied to its sources.
pub struct Pair {
    pub binary: Binary,
    pub source: Program,
    pub renaming: Renaming,
    pub command: String,
}

impl Pair {
    /// Builds `sources` with `others`, which only the binary has.
    pub fn new(command: &str, sources: &[(&str, &str)], others: &[(&str, &str)]) -> Pair {
        Pair::of(&build(command, &[sources, others].concat()), command, sources)
    }

    /// Compiles one source, and has the target's gcc link it with `library` and nothing else.
    pub fn linked_apart(command: &str, source: (&str, &str), library: &str) -> Pair {
        let folder = tempfile::tempdir().unwrap();
        let objects = [source, ("library.c", library)].map(|file| {
            let path = folder.path().join(file.0).with_extension("o");
            std::fs::write(&path, build(&format!("{command} -c"), &[file])).unwrap();
            path.display().to_string()
        });
        let target = command.split(' ').find_map(|word| word.strip_prefix("--target="));
        let linker = target.map_or(command.split(' ').next().unwrap().into(), |target| format!("{target}-gcc"));
        let file = build(&format!("{linker} -nostdlib -static -Wl,-z,noexecstack {}", objects.join(" ")), &[]);
        Pair::of(&file, command, &[source])
    }

    fn of(file: &[u8], command: &str, sources: &[(&str, &str)]) -> Pair {
        let mut binary = Binary::load(file, None).unwrap();
        let units: Vec<Unit> = sources.iter().map(|(name, text)| Unit::memory(*name, *text)).collect();
        let source = iotsv_c::load(&units, &binary.data_model()).unwrap();
        let renaming = binary.rename(&source);
        Pair { binary, source, renaming, command: command.into() }
    }

    fn position(&self, function: &str) -> usize {
        self.source.functions().iter().position(|candidate| candidate.name == function).unwrap()
    }

    pub fn address(&self, function: &str) -> u64 {
        self.renaming.functions[self.position(function)].unwrap_or_else(|| panic!("{function} in `{}`", self.command))
    }

    /// The homes of the globals with this name, in order of declaration.
    pub fn homes(&self, name: &str) -> Vec<&Home> {
        let mut named: Vec<_> = self
            .source
            .globals()
            .iter()
            .zip(&self.renaming.globals)
            .filter(|(global, _)| global.name == name)
            .collect();
        named.sort_by_key(|(global, _)| global.place);
        named.into_iter().map(|(_, home)| home).collect()
    }

    pub fn memory(&self) -> FlatMemory<'_> {
        FlatMemory { image: Some(self.binary.image()), ..FlatMemory::default() }
    }

    pub fn signature(&self, function: &str) -> Arc<Signature> {
        self.source.functions()[self.position(function)].signature.clone().unwrap()
    }

    /// Calls a function by the calling convention, and returns its result's bytes.
    pub fn call(&self, function: &str, arguments: &[&[u8]], memory: &mut FlatMemory) -> Vec<u8> {
        self.try_call(function, arguments, memory)
            .unwrap_or_else(|why| panic!("{function} in `{}`: {why}", self.command))
    }

    pub fn try_call(&self, function: &str, arguments: &[&[u8]], memory: &mut FlatMemory) -> Result<Vec<u8>, String> {
        let signature = self.signature(function);
        let (abi, passing) = (self.binary.abi(), self.binary.passing(&signature).unwrap());
        let (stack, word) = (STACK + abi.stack_residue, (abi.pointer_width / 8) as usize);
        let mut run = MachineRun::new(&self.binary);
        run.variables[abi.stack_pointer.index()] = stack.into();
        let store = |memory: &mut FlatMemory, address: u64, bytes: &[u8]| {
            memory.written.extend((address..).zip(bytes.iter().copied()))
        };
        let mut put = |memory: &mut FlatMemory, slot, bytes: &[u8]| match slot {
            Slot::Register(var, low) => run.variables[var.index()] |= number(bytes) << low,
            Slot::Stack(offset) => store(memory, stack + offset, bytes),
            Slot::Converted(_) => unreachable!("only results are converted"),
        };
        put(memory, abi.return_address, &CALLER.to_le_bytes()[..word]);
        if let Some(Transfer::Indirect(slot)) = passing.result {
            put(memory, slot, &BUFFERS.to_le_bytes()[..word]);
        }
        for ((transfer, bytes), buffer) in
            passing.parameters.iter().zip(arguments).zip((BUFFERS + 0x1000..).step_by(0x1000))
        {
            match transfer {
                Transfer::Direct(pieces) => {
                    let part = |piece: &Piece| {
                        &bytes[piece.offset as usize..bytes.len().min((piece.offset + piece.size) as usize)]
                    };
                    pieces.iter().for_each(|piece| put(memory, piece.slot, part(piece)));
                }
                Transfer::Indirect(slot) => {
                    store(memory, buffer, bytes);
                    put(memory, *slot, &buffer.to_le_bytes()[..word]);
                }
            }
        }
        run.fuel = 100_000;
        let ended = run.run(self.address(function), memory, |target| target == CALLER);
        if ended != Ok(CALLER) || run.variables[abi.stack_pointer.index()] != (stack + passing.popped).into() {
            return Err(format!("it ends with {ended:?}, or with another stack pointer"));
        }
        let size = signature.result.as_ref().map_or(0, |shape| shape.size);
        let part = |piece: &Piece| {
            let value = match piece.slot {
                Slot::Register(var, low) => run.variables[var.index()] >> low & mask(piece.size as u32 * 8),
                Slot::Converted(var) => {
                    float::from_f64(float::to_f64(run.variables[var.index()], 80), piece.size as u32 * 8)
                }
                Slot::Stack(_) => unreachable!("no result is on the stack"),
            };
            value.to_le_bytes().into_iter().take(piece.size as usize)
        };
        let mut result: Vec<u8> = (0..size).map(|at| memory.load(BUFFERS + at, 1).unwrap_or(0) as u8).collect();
        for piece in if let Some(Transfer::Direct(pieces)) = &passing.result { &pieces[..] } else { &[] } {
            result[piece.offset as usize..].iter_mut().zip(part(piece)).for_each(|(byte, value)| *byte = value);
        }
        Ok(result)
    }
}

/// The little-endian value of some bytes.
pub fn number(bytes: &[u8]) -> u128 {
    bytes.iter().rev().fold(0, |high, &low| high << 8 | u128::from(low))
}
