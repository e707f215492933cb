//! The bare-metal fixture, run from its reset vector.

use iotsv_iots::interpret::{Bus, FlatMemory, MachineRun};
use iotsv_iots::{Exit, JumpTargets, Machine};

use crate::Binary;

fn pump() -> Binary {
    Binary::load(include_bytes!("../../../../../fixtures/bare-metal/pump.elf"), None).unwrap()
}

#[test]
fn every_function_lifts_whole() {
    let binary = pump();
    assert_eq!((binary.target(), binary.data_model().short_enums), ("cortex-m3", true));
    assert!(binary.functions().len() >= 8);
    for function in binary.functions() {
        for location in &binary.lift(function.entry, &JumpTargets::new()).locations {
            // `main` never returns to the reset handler.
            let refused = matches!(&location.exit, Exit::Unsupported(reason) if !reason.contains("ends its function"));
            assert!(!refused, "{}: {:?}", function.name, location.exit);
        }
    }
}

#[test]
fn the_reset_handler_builds_the_initial_image() {
    let binary = pump();
    let image = binary.image();
    let entry = |name| binary.functions().into_iter().find(|function| function.name == name).unwrap().entry;
    let vector = |number: u64| image.read(0x0800_0000 + 4 * number, 4).unwrap() as u64;
    assert_eq!([vector(2), vector(15)], [entry("unexpected_interrupt"), entry("timer_handler")]);

    let ram = 0x2000_0000..0x2000_0018;
    let mut memory = FlatMemory { image: Some(image), ..FlatMemory::default() };
    memory.written.extend(ram.clone().map(|address| (address, 0xa5)));
    let mut run = MachineRun::new(&binary);
    run.variables[binary.abi().stack_pointer.index()] = vector(0).into();
    run.fuel = 1000;
    // The main loop runs until the fuel is spent; without interrupts it changes no variable.
    run.run(vector(1), &mut memory, |_| false).unwrap_err();
    assert_eq!(memory.barriers[..4].join("; "), "dsb sy; isb sy; wfi; cpsid i");
    assert!(ram.clone().any(|address| image.byte(address) != Some(0)));
    ram.for_each(|address| assert_eq!(memory.load(address, 1).ok(), image.read(address, 1), "{address:#x}"));
}
