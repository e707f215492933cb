//! Memory, relocations and errors.

use fastrand::Rng;
use iotsv_iots::{Effect, JumpTargets, Machine, RegionKind};
use iotsv_object::{Binary, Error};

use crate::support::{CROSS, HOST, MAIN, build, fixture};

const POINTERS: (&str, &str) = (
    "pointers.c",
    "int cells[4] = {1, 2, 3, 4}; int zeros[100]; int *moving = &cells[2]; int *const pinned[] = {&cells[1], zeros};",
);

fn address(binary: &Binary, name: &str) -> u64 {
    binary.image().symbols.iter().find(|symbol| symbol.0 == name).unwrap().1.start
}

fn error(bytes: &[u8]) -> Error {
    Binary::load(bytes, None).err().expect("the file is refused")
}

fn assumptions(binary: &Binary) -> String {
    let system = binary.lift(binary.functions()[0].entry, &JumpTargets::new());
    let sentence = |effect: &Effect| if let Effect::Assume(text) = effect { text.to_string() } else { String::new() };
    system.locations[0].effects.iter().map(sentence).collect()
}

fn check_relocated(command: &str) {
    let binary = Binary::load(&build(command, &[POINTERS, MAIN]), None).unwrap();
    let (image, word) = (binary.image(), u64::from(binary.abi().pointer_width / 8));
    let [cells, zeros, moving, pinned] = ["cells", "zeros", "moving", "pinned"].map(|name| address(&binary, name));
    assert_eq!(image.read(moving, word), Some((cells + 8).into()), "{command}");
    assert_eq!(
        [image.read(pinned, word), image.read(pinned + word, word)],
        [cells + 4, zeros].map(|at| Some(at.into()))
    );
    assert_eq!((image.read(cells + 8, 4), image.read(zeros + 396, 4)), (Some(3), Some(0)));
    assert!(image.is(RegionKind::Constant, pinned..pinned + 2 * word), "{command}");
    assert!(
        image.is(RegionKind::Writable, zeros..zeros + 400) && image.is(RegionKind::Writable, moving..moving + word)
    );
    assert_eq!(assumptions(&binary).contains("position-independent"), !command.contains("-no-pie"));
    assert!(image.regions.windows(2).all(|pair| pair[0].range.end <= pair[1].range.start));
}

#[test]
fn pointers_are_relocated_in_every_kind_of_file() {
    for kind in ["-fPIE -pie", "-fno-pie -no-pie", "-fPIC -shared", "-fPIE -pie -Wl,-z,norelro"] {
        check_relocated(&format!("{HOST} {kind}"));
    }
}

#[test]
#[ignore = "needs the cross compilers, clang-14, and binutils 2.38 on x86-64"]
fn pointers_are_relocated_on_every_target() {
    CROSS.iter().for_each(|compiler| {
        ["-fPIE -pie", "-fPIC -shared"].iter().for_each(|kind| check_relocated(&format!("{compiler} {kind}")))
    });
    check_relocated("gcc -fPIE -pie -Wl,-z,pack-relative-relocs");
    check_relocated("gcc -static -no-pie");
}

#[test]
fn bare_metal_data_is_at_its_run_address() {
    let binary = Binary::load(&fixture("bare-metal/pump.elf"), None).unwrap();
    let regions = &binary.image().regions;
    let data = regions.iter().find(|region| region.kind == RegionKind::Writable && !region.bytes.is_empty()).unwrap();
    assert!(regions.iter().any(|region| region.kind == RegionKind::Constant && region.bytes == data.bytes));
    assert!(assumptions(&binary).contains("start-up code"));
}

#[test]
fn a_stripped_file_takes_its_twins_symbols_and_no_others() {
    let [full, stripped] =
        ["", "-s"].map(|option| build(&format!("{HOST} -Wl,--build-id=0x0123 {option}"), &[POINTERS, MAIN]));
    assert_eq!(error(&stripped), Error::Stripped);
    let expected = Binary::load(&full, None).unwrap().functions();
    assert_eq!(Binary::load(&stripped, Some(&full)).unwrap().functions(), expected);
    let other_id = build(&format!("{HOST} -Wl,--build-id=0x4567"), &[POINTERS, MAIN]);
    let other_layout = build(&format!("{HOST} -Wl,--build-id=0x0123"), &[MAIN]);
    for other in [other_id, other_layout] {
        assert!(matches!(Binary::load(&stripped, Some(&other)), Err(Error::NotTwins(_))));
    }
    for useless in [&stripped[..], b"int x;"] {
        assert!(matches!(Binary::load(&stripped, Some(useless)), Err(Error::SymbolFile(_))));
    }
}

#[test]
fn errors_name_the_cause() {
    let good = fixture("ctrl.elf");
    let patched = |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    let cases = [
        (Vec::new(), "it is empty"),
        (b"int main(void) {}\n".to_vec(), "the binary comes before the sources"),
        (b":020000040800F2\n".to_vec(), "hex image"),
        (b"!<arch>\n".to_vec(), "static library"),
        (good[..20].to_vec(), "its header would end at byte"),
        (good[..good.len() / 2].to_vec(), "its section headers would end at byte"),
        (patched(18, &[243, 0]), "built for RISCV"),
        (patched(5, &[2]), "big-endian"),
        (patched(16, &[1, 0]), "object file"),
    ];
    for (bytes, expected) in cases {
        assert!(error(&bytes).to_string().contains(expected), "{}", error(&bytes));
    }
}

/// `IOTSV_CASES` sets the number of damaged copies of each file.
#[test]
fn damaged_files_are_loaded_or_refused_without_a_panic() {
    let rounds = std::env::var("IOTSV_CASES").map_or(1500, |text| text.parse().unwrap());
    let statics =
        ("unit.c", "static int total; int add(int x) { static int calls; total += x; return calls++ + *\"text\"; }");
    let source = iotsv_c::load_text(statics.0, statics.1, &iotsv_object::data_model("x86-64").unwrap()).unwrap();
    let shared =
        build(&format!("{HOST} -g -fPIC -shared -Wl,-z,noseparate-code,-z,max-page-size=4096"), &[statics, POINTERS]);
    let mut rng = Rng::with_seed(7);
    for good in [shared, fixture("ctrl.elf"), fixture("output-phase/output.elf"), fixture("bare-metal/pump.elf")] {
        let places: Vec<usize> =
            (0..good.len()).filter(|&at| good[at.saturating_sub(8)..=at].iter().any(|&byte| byte != 0)).collect();
        let mut loaded = 0;
        for _ in 0..rounds {
            let mut bytes = good.clone();
            for _ in 0..rng.u8(1..6) {
                let (at, length) = (
                    if rng.u8(..4) == 0 { rng.usize(..512) } else { places[rng.usize(..places.len())] },
                    1 << rng.u8(..4),
                );
                let fill = [0, 0xff, 0x7f, rng.u8(..), bytes[at] ^ 1 << rng.u8(..8)][rng.usize(..5)];
                bytes[at / length * length..].iter_mut().take(length).for_each(|byte| *byte = fill);
            }
            bytes.truncate(if rng.u8(..20) == 0 { rng.usize(..good.len()) } else { good.len() });
            let Ok(mut binary) = Binary::load(&bytes, None) else { continue };
            binary.rename(&source);
            assert!(binary.image().regions.windows(2).all(|pair| pair[0].range.end <= pair[1].range.start));
            if let Some(function) = rng.choice(binary.functions()) {
                assert!(!binary.lift(function.entry, &JumpTargets::new()).locations.is_empty());
            }
            loaded += 1;
        }
        assert!(0 < loaded && loaded < rounds);
    }
}
