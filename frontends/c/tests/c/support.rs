//! Targets, and ways to load and run C.

use std::process::Command;

use iotsv_c::{Program, Unit, load};
use iotsv_iots::interpret::{Halt, Layout, Objects, Observer, Outside, OutsideCall, SourceRun, Stop, Value, Wanted};
use iotsv_iots::{Compiler, DataModel, FunctionId, Global, Linkage, Orders, Side, Source};

/// The data model of `x86_64`, `i386`, `aarch64` or `cortex-m`.
pub fn model(target: &str) -> DataModel {
    let macros = |names: &[&str]| names.iter().map(|name| (format!("__{name}__"), "1".to_owned())).collect();
    let assembler = |target| iotsv_object::data_model(target).unwrap().assembler;
    let x86_64 = DataModel {
        pointer_width: 64,
        char_signed: true,
        short_enums: false,
        wide_align: 8,
        long_double: (16, 16),
        max_align: 16,
        wchar_size: 4,
        wchar_signed: true,
        int32_is_long: false,
        unnamed_bit_fields_align: false,
        strict_volatile_bit_fields: false,
        conversions_saturate: false,
        va_list: (24, 8),
        compiler: Some(Compiler::gcc(12)),
        macros: macros(&["x86_64", "linux"]),
        assembler: assembler("x86-64"),
    };
    let aarch64 = DataModel {
        char_signed: false,
        wchar_signed: false,
        unnamed_bit_fields_align: true,
        strict_volatile_bit_fields: true,
        va_list: (32, 8),
        macros: macros(&["aarch64", "linux"]),
        assembler: assembler("aarch64"),
        ..x86_64.clone()
    };
    let narrow = |wide| DataModel { pointer_width: 32, va_list: (4, 4), ..wide };
    match target {
        "x86_64" => x86_64,
        "i386" => {
            let (macros, assembler) = (macros(&["i386", "linux"]), assembler("i386"));
            DataModel { wide_align: 4, long_double: (12, 4), macros, assembler, ..narrow(x86_64) }
        }
        "aarch64" => aarch64,
        "cortex-m" => {
            let macros = macros(&["arm"]);
            DataModel {
                short_enums: true,
                long_double: (8, 8),
                max_align: 8,
                int32_is_long: true,
                macros,
                assembler: assembler("cortex-m4"),
                ..narrow(aarch64)
            }
        }
        _ => panic!("no model of {target}"),
    }
}

pub fn host() -> DataModel {
    model(std::env::consts::ARCH)
}

/// Runs a command that must succeed, and gives its output.
pub fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Lifts every defined function, and checks that its system is well formed.
pub fn check_systems(program: &Program, model: &DataModel) {
    for (function, id) in program.functions().iter().zip(0..).filter(|(it, _)| it.linkage != Linkage::Outside) {
        let system = program.lift(FunctionId(id), &Orders::default());
        if let Err(flaw) = system.check(Side::Source(program), model.pointer_width) {
            panic!("{}: {flaw}", function.name);
        }
    }
}

pub fn function(program: &Program, name: &str) -> FunctionId {
    let position = program.functions().iter().position(|function| function.name == name);
    FunctionId(position.unwrap_or_else(|| panic!("no function {name}")) as u32)
}

/// An outside world that writes down each event. Reads give 1, 2, 3 and so on.
#[derive(Default)]
pub struct Recorder {
    pub events: Vec<String>,
    reads: u128,
}

impl Observer for Recorder {}

impl Outside for Recorder {
    fn volatile_read(&mut self, _: &Objects, pointer: Value, wanted: Wanted) -> Result<u128, Halt> {
        self.events.push(format!("read {:#x}/{}", pointer.address(), wanted.size));
        self.reads += 1;
        Ok(self.reads)
    }

    fn volatile_write(&mut self, _: &Objects, pointer: Value, value: Value, what: Wanted) -> Result<(), Halt> {
        self.events.push(format!("write {:#x}/{} {:#x}", pointer.address(), what.size, value.bits(what.size)));
        Ok(())
    }

    fn barrier(
        &mut self,
        _: &mut Objects,
        text: &std::sync::Arc<str>,
        clobbers: bool,
        _: iotsv_iots::Place,
    ) -> Result<(), Halt> {
        self.events.push(format!("{text}{}", if clobbers { "!" } else { "" }));
        Ok(())
    }

    fn call(&mut self, _: &mut Objects, call: OutsideCall) -> Result<u128, Halt> {
        let arguments: Vec<String> = call.arguments.iter().map(|value| (value.bits(8) as i64).to_string()).collect();
        self.events.push(arguments.join(" "));
        Ok(0)
    }
}

/// Calls a function from start-up, and gives its result and its events.
pub fn run(
    program: &Program,
    model: &DataModel,
    name: &str,
    arguments: &[u128],
    orders: Orders,
) -> (Result<u128, Stop>, Vec<String>) {
    let mut run = SourceRun::new(program, Layout::apart(program, model.pointer_width), orders);
    run.fuel = 2_000_000;
    let arguments: Vec<Value> = arguments.iter().copied().map(Value).collect();
    let mut recorder = Recorder::default();
    let result = run.call(function(program, name), &arguments, None, &mut recorder);
    (result.map(|value| value.0), recorder.events)
}

/// Loads C for a target, and checks that all its systems are well formed.
pub fn program(target: &str, text: &str) -> Program {
    program_with(target, text, "")
}

pub fn program_with(target: &str, text: &str, options: &str) -> Program {
    let unit = Unit { options: options.split_whitespace().map(String::from).collect(), ..Unit::memory("unit.c", text) };
    let program = load(&[unit], &model(target)).unwrap_or_else(|error| panic!("{error}\n{text}"));
    check_systems(&program, &model(target));
    program
}

pub fn global<'a>(program: &'a Program, name: &str) -> &'a Global {
    program.globals().iter().find(|global| global.name == name).unwrap_or_else(|| panic!("no global {name}"))
}
