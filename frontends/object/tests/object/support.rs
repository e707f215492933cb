//! Builds small programs, and calls their functions in the interpreter.

use std::path::PathBuf;
use std::process::Command;

use iotsv_c::{Program, Unit};
use iotsv_iots::interpret::{Bus, FlatMemory, MachineRun};
use iotsv_iots::term::{float, mask};
use iotsv_iots::{Home, Machine, Piece, Renaming, Slot, Source, Transfer};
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
        let mut binary = Binary::load(&build(command, &[sources, others].concat()), None).unwrap();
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

    /// Calls a function by the calling convention, and returns its result's bytes.
    pub fn call(&self, function: &str, arguments: &[&[u8]], memory: &mut FlatMemory) -> Vec<u8> {
        let signature = self.source.functions()[self.position(function)].signature.clone().unwrap();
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
        for ((transfer, bytes), buffer) in passing.parameters.iter().zip(arguments).zip((BUFFERS + 256..).step_by(256))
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
        assert_eq!(ended, Ok(CALLER), "{function} in `{}`", self.command);
        assert_eq!(run.variables[abi.stack_pointer.index()], (stack + passing.popped).into());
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
        match &passing.result {
            Some(Transfer::Direct(pieces)) => pieces.iter().flat_map(part).take(size as usize).collect(),
            _ => (0..size).map(|at| memory.load(BUFFERS + at, 1).unwrap() as u8).collect(),
        }
    }
}

/// The little-endian value of some bytes.
pub fn number(bytes: &[u8]) -> u128 {
    bytes.iter().rev().fold(0, |high, &low| high << 8 | u128::from(low))
}
