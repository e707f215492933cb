//! The calling convention against real compilers, on random signatures.

use std::fmt::Write;
use std::process::Command;
use std::sync::Arc;

use fastrand::Rng;
use iotsv_iots::interpret::{Bus, FlatMemory, MachineRun};
use iotsv_iots::{Machine, Shape, ShapeKind, Signature, Slot, Transfer, Var};

use super::super::cpu::{LR, SP};
use super::calls::{array, float, integer, record};
use crate::Binary;

const FUNCTIONS: usize = 120;
const STACK: u64 = 0x7000_0000;
const CALLER: u64 = 0x7100_0001;
/// Each function stores its arguments here, [`ROOM`] bytes apart, and returns what it finds after them.
const COPIES: u64 = 0x7200_0000;
const ROOM: u64 = 1024;
const RESULT_BUFFER: u64 = 0x7300_0000;

/// A random type and its name, which `declarations` gains if it is a struct.
fn random_type(depth: u32, only: Option<usize>, declarations: &mut String, rng: &mut Rng) -> (Arc<Shape>, String) {
    if depth == 0 || rng.bool() {
        let scalars = [
            (float(4), "float"),
            (float(8), "double"),
            (integer(1), "signed char"),
            (integer(2), "short"),
            (integer(4), "int"),
            (integer(8), "long long"),
        ];
        let (shape, name) = &scalars[only.unwrap_or_else(|| rng.usize(..scalars.len()))];
        return (shape.clone(), name.to_string());
    }
    let only = only.or_else(|| rng.bool().then(|| rng.usize(..3)));
    let (mut members, mut text) = (Vec::new(), String::new());
    for number in 0..rng.u8(1..4) {
        let ((shape, name), count) = (random_type(depth - 1, only, declarations, rng), rng.u64(1..3));
        members.push(if count == 1 { shape } else { array(shape, count) });
        write!(text, "{name} m{number}{}; ", if count == 1 { "" } else { "[2]" }).unwrap();
    }
    let name = format!("struct s{}", declarations.len());
    writeln!(declarations, "{name} {{ {text}}};").unwrap();
    (record(&members), name)
}

fn random_function(number: usize, source: &mut String, rng: &mut Rng) -> Signature {
    let types: Vec<_> = (0..rng.u8(2..14)).map(|_| random_type(2, None, source, rng)).collect();
    let ((result, result_name), parameters) = types.split_last().unwrap();
    let variadic = rng.u8(..6) == 0;
    let place = |at: usize, name| format!("*({name} *){}", COPIES + ROOM * at as u64);
    let (mut list, mut body) = (Vec::new(), String::new());
    for (at, (_, name)) in parameters.iter().enumerate() {
        list.push(format!("{name} a{at}"));
        write!(body, "{} = a{at}; ", place(at, name)).unwrap();
    }
    let (list, rest) = (list.join(", "), if variadic { ", ..." } else { "" });
    writeln!(
        source,
        "{result_name} f{number}({list}{rest}) {{ {body}return {}; }}",
        place(parameters.len(), result_name)
    )
    .unwrap();
    Signature {
        parameters: parameters.iter().map(|parameter| parameter.0.clone()).collect(),
        result: Some(result.clone()),
        named: variadic.then_some(parameters.len()),
        ..Signature::default()
    }
}

/// Whether the byte at `offset` is no padding.
fn holds_data(shape: &Shape, offset: u64) -> bool {
    match &shape.kind {
        _ if offset >= shape.size => false,
        ShapeKind::Array { element, .. } => holds_data(element, offset % element.size),
        ShapeKind::Record { members, .. } => {
            members.iter().any(|member| offset >= member.offset && holds_data(&member.shape, offset - member.offset))
        }
        _ => true,
    }
}

/// Calls a function with random bytes in every register and stack slot, and follows each to its copy.
fn check(binary: &Binary, entry: u64, signature: &Signature, rng: &mut Rng) {
    let passing = binary.passing(signature).unwrap();
    let copy = |at: usize, offset| COPIES + ROOM * at as u64 + offset;
    let (mut run, mut memory) =
        (MachineRun::new(binary), FlatMemory { image: Some(binary.image()), ..FlatMemory::default() });
    let fixed = |index| binary.abi().fixed.iter().any(|fixed| fixed.0 == Var(index as u32));
    for (index, _) in
        binary.variables().iter().enumerate().filter(|&(index, variable)| variable.width == 32 && !fixed(index))
    {
        run.variables[index] = rng.u32(..).into();
    }
    (run.variables[SP as usize], run.variables[LR as usize]) = (STACK.into(), CALLER.into());
    if let Some(Transfer::Indirect(Slot::Register(var, _))) = passing.result {
        run.variables[var.index()] = RESULT_BUFFER.into();
    }
    let last = signature.parameters.len();
    let filled = (STACK..STACK + passing.stack_end).chain(copy(last, 0)..copy(last, ROOM));
    memory.written.extend(filled.map(|address| (address, rng.u8(..))));
    let (variables_before, mut memory_before) = (run.variables.clone(), memory.clone());
    run.run(entry, &mut memory, |target| target == CALLER).unwrap();

    let mut memory_after = memory.clone();
    let transfers = passing.parameters.iter().chain(&passing.result);
    for (at, (transfer, shape)) in transfers.zip(signature.parameters.iter().chain(&signature.result)).enumerate() {
        let (variables, state) =
            if at == last { (&run.variables, &mut memory_after) } else { (&variables_before, &mut memory_before) };
        for offset in (0..shape.size).filter(|&offset| holds_data(shape, offset)) {
            let travelled = match transfer {
                Transfer::Indirect(_) => state.load(RESULT_BUFFER + offset, 1).unwrap(),
                Transfer::Direct(pieces) => {
                    let piece = pieces
                        .iter()
                        .find(|piece| (piece.offset..piece.offset + piece.size).contains(&offset))
                        .unwrap();
                    match piece.slot {
                        Slot::Stack(start) => state.load(STACK + start + offset - piece.offset, 1).unwrap(),
                        Slot::Register(var, 0) => variables[var.index()] >> (8 * (offset - piece.offset)) & 0xff,
                        other => panic!("{other:?}"),
                    }
                }
            };
            assert_eq!(memory.load(copy(at, offset), 1).unwrap(), travelled, "value {at} of {signature:?}");
        }
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and clang-14"]
fn compilers_pass_values_where_the_convention_says() {
    let hard = "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16";
    let builds = [
        ("arm-none-eabi-gcc", "-mcpu=cortex-m0"),
        ("arm-none-eabi-gcc", hard),
        ("clang-14 --target=arm-none-eabi", hard),
    ];
    let (mut source, mut rng) = (String::new(), Rng::with_seed(1));
    let signatures: Vec<Signature> =
        (0..FUNCTIONS).map(|number| random_function(number, &mut source, &mut rng)).collect();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("calls.c"), source).unwrap();
    for (compiler, options) in builds {
        let compile = format!("{compiler} {options} -O1 -c calls.c");
        let link = format!(
            "arm-none-eabi-gcc {options} -w -nostartfiles -Wl,-e,f0,-z,noexecstack,--no-enum-size-warning calls.o -o calls.elf"
        );
        for line in [compile, link] {
            let words: Vec<&str> = line.split(' ').collect();
            let status = Command::new(words[0]).args(&words[1..]).current_dir(&folder).status();
            assert!(status.is_ok_and(|status| status.success()), "{line}");
        }
        let binary = Binary::load(&std::fs::read(folder.path().join("calls.elf")).unwrap(), None).unwrap();
        let functions = binary.functions();
        for (number, signature) in signatures.iter().enumerate() {
            let function = functions.iter().find(|function| function.name == format!("f{number}")).unwrap();
            check(&binary, function.entry, signature, &mut rng);
        }
    }
}
