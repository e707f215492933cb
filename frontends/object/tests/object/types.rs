//! Random types are laid out and passed as gcc and clang have it, on every target.

use std::fmt::Write;

use fastrand::Rng;
use iotsv_iots::interpret::Bus;
use iotsv_iots::{Machine, Shape, ShapeKind, Source};

use crate::support::{HOST, Pair, number};

const INTEGERS: [(&str, u32); 5] = [("char", 8), ("short", 16), ("int", 32), ("unsigned", 32), ("long long", 64)];
/// Stand-ins for the functions that compilers call to copy a block. Their names give them their meaning.
const LIBRARY: &str = "void memcpy(void) {} void __aeabi_memcpy(void) {} void __aeabi_memcpy4(void) {}
    void __aeabi_memcpy8(void) {} void _start(void) {}";

fn attribute(rng: &mut Rng, one_in: u32) -> String {
    match rng.u32(..3 * one_in) {
        0 => " __attribute__((packed))".into(),
        1 => format!(" __attribute__((aligned({})))", 1 << rng.u32(..5)),
        2 => format!(" __attribute__((packed, aligned({})))", 1 << rng.u32(..5)),
        _ => String::new(),
    }
}

/// The text of a struct or union. `floats` is the type that most of its scalars have, if one does.
fn record(rng: &mut Rng, depth: u32, floats: Option<&str>, names: &mut u32) -> String {
    let mut text = format!("{}{} {{", if rng.u32(..5) == 0 { "union" } else { "struct" }, attribute(rng, 10));
    for _ in 0..rng.u32(u32::from(depth == 0)..4) {
        *names += 1;
        let (name, (integer, bits), own) = (format!("m{names}"), INTEGERS[rng.usize(..5)], attribute(rng, 16));
        let length = ["", "", "", "", "", "", "[1]", "[2]", "[3]", "[2][1]"][rng.usize(..10)];
        let length = if rng.u32(..50) == 0 { "[0]" } else { length };
        match (rng.u32(..20), floats) {
            (0, _) => write!(text, " {integer} : 0;"),
            (1, _) => write!(text, " {integer} : {}{own};", rng.u32(1..=bits)),
            (2..6, _) if depth < 2 => write!(text, " {} {name}{length}{own};", record(rng, depth + 1, floats, names)),
            (6, _) if depth < 2 => write!(text, "{own} {};", record(rng, depth + 1, floats, names)),
            (_, Some(float)) => write!(text, " {float} {name}{length}{own};"),
            (7..11, _) => write!(text, " {integer} {name} : {}{own};", [rng.u32(1..=bits), bits][rng.usize(..4) / 3]),
            (11..15, _) => write!(text, " {} {name}{length}{own};", ["float", "float", "double"][rng.usize(..3)]),
            _ => write!(text, " {integer} {name}{length}{own};"),
        }
        .unwrap();
    }
    text + " }"
}

/// Each type `t` with a function `give` that returns one and a function `take` that stores one, between other arguments.
fn program(rng: &mut Rng, count: usize) -> (String, Vec<String>) {
    let (mut text, mut declarations) = (String::new(), Vec::new());
    for at in 0..count {
        let floats = [None, None, Some("float"), Some("double")][rng.usize(..4)];
        let pack = if rng.u32(..12) == 0 { (1 << rng.u32(..4)).to_string() } else { String::new() };
        let mut before = String::new();
        for (ty, counts) in [("int", [0, 1, 1, 3, 5, 7, 9]), ("float", [0, 0, 0, 1, 7, 9, 17])] {
            (0..counts[rng.usize(..7)]).for_each(|number| write!(before, "{ty} {ty}{number}, ").unwrap());
        }
        let declaration = format!(
            "#pragma pack({pack})\ntypedef {} t{at};\nvoid take{at}({before}t{at} value, int word, float real)",
            record(rng, 0, floats, &mut 0)
        );
        writeln!(
            text,
            "{declaration} {{ extern t{at} kept{at}; kept{at} = value; last_word = word; last_real = real; }}"
        )
        .unwrap();
        writeln!(text, "t{at} kept{at}; t{at} give{at}(void) {{ return kept{at}; }}").unwrap();
        writeln!(text, "const unsigned measures{at}[] = {{sizeof(t{at}), _Alignof(t{at})}};").unwrap();
        declarations.push(declaration);
    }
    (format!("int last_word; float last_real;\n{text}"), declarations)
}

/// Each scalar of a type: the designator that reaches it, and its bits.
fn scalars(shape: &Shape, path: &str, offset: u64, found: &mut Vec<(String, std::ops::Range<u64>)>) {
    match &shape.kind {
        ShapeKind::Array { element, count } => {
            (0..*count).for_each(|at| scalars(element, &format!("{path}[{at}]"), offset + at * element.size, found));
        }
        ShapeKind::Record { members, .. } => {
            for member in members {
                let path = if member.name.is_empty() { path.to_owned() } else { format!("{path}.{}", member.name) };
                let start = 8 * (offset + member.offset);
                match member.bits {
                    Some((low, width)) => found.push((path, start + u64::from(low)..start + u64::from(low + width))),
                    None => scalars(&member.shape, &path, offset + member.offset, found),
                }
            }
        }
        _ => found.push((path.into(), 8 * offset..8 * (offset + shape.size))),
    }
}

/// Gives the faults, and how many of the types are refused at a call.
fn compare(command: &str, count: usize, seed: u64) -> (Vec<String>, usize) {
    let rng = &mut Rng::with_seed(seed);
    let (mut text, declarations) = program(rng, count);
    // The members' names do not depend on the target. An object in which only one is set shows where that lies.
    let named = iotsv_c::load_text("types.c", &text, &iotsv_object::data_model("x86-64").unwrap()).unwrap();
    for global in named.globals().iter().filter(|global| global.name.starts_with("kept")) {
        let (mut found, at) = (Vec::new(), &global.name[4..]);
        scalars(&global.shape, "", 0, &mut found);
        for (number, (path, _)) in found.iter().enumerate().rev().step_by(found.len() / 4 + 1) {
            writeln!(text, "const t{at} only{number}_{at} = {{{path} = -1}};").unwrap();
        }
    }
    let command = format!("{command} -O1 -fno-pic -fno-builtin -Wno-psabi -Wno-packed-bitfield-compat");
    let pair = Pair::linked_apart(&command, ("types.c", &text), LIBRARY);
    let (image, mut faults, mut refused) = (pair.binary.image(), Vec::new(), 0);
    let mut misplaced = vec![false; count];
    for (global, home) in pair.source.globals().iter().zip(&pair.renaming.globals).filter(|(global, _)| global.constant)
    {
        let iotsv_iots::Home::At { address, .. } = *home else { panic!("{} is absent", global.name) };
        let bytes = &global.initial.as_ref().unwrap().bytes;
        let same = |at: u64| image.byte(address + at) == Some(bytes.get(at as usize).copied().unwrap_or(0));
        let at: usize = global.name.rsplit(['_', 's']).next().unwrap().parse().unwrap();
        misplaced[at] |= !(0..global.size).all(same);
    }
    let address = |name: &str| match pair.homes(name)[0] {
        iotsv_iots::Home::At { address, .. } => *address,
        home => panic!("{name} is at {home:?}"),
    };
    for (at, declaration) in declarations.iter().enumerate() {
        let (take, give, kept) = (format!("take{at}"), format!("give{at}"), address(&format!("kept{at}")));
        let signature = pair.signature(&take);
        if misplaced[at] {
            faults.push(format!("laid out otherwise: {declaration}"));
            continue;
        } else if pair.binary.passing(&signature).and(pair.binary.passing(&pair.signature(&give))).is_err() {
            refused += 1;
            continue;
        }
        // No byte makes a NaN, which the x87 unit would change.
        let mut random = |size| (0..size).map(|_| rng.u8(..) & 0xbf).collect::<Vec<u8>>();
        let arguments: Vec<Vec<u8>> = signature.parameters.iter().map(|shape| random(shape.size)).collect();
        let [.., value, word, real] = &arguments[..] else { unreachable!() };
        let mut found = Vec::new();
        scalars(&signature.parameters[arguments.len() - 3], "", 0, &mut found);
        let bit = |bytes: &[u8], at: u64| bytes.get(at as usize / 8).map(|byte| byte >> (at % 8) & 1);
        let is_value =
            |bytes: &[u8]| found.iter().flat_map(|it| it.1.clone()).all(|at| bit(bytes, at) == bit(value, at));

        let mut memory = pair.memory();
        let taken = pair.try_call(&take, &arguments.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut memory);
        let stored: Vec<u8> = (0..value.len() as u64).map(|at| memory.load(kept + at, 1).unwrap() as u8).collect();
        let rest = [("last_word", word), ("last_real", real)]
            .map(|(name, it)| memory.load(address(name), 4) == Ok(number(it)));
        if taken.is_err() || !is_value(&stored) || rest != [true; 2] {
            faults.push(format!("passed otherwise: {declaration}"));
        }
        memory.written.extend((kept..).zip(value.iter().copied()));
        if !pair.try_call(&give, &[], &mut memory).is_ok_and(|result| is_value(&result)) {
            faults.push(format!("returned otherwise: {declaration}"));
        }
    }
    (faults, refused)
}

/// `IOTSV_CASES` sets the number of types, and `IOTSV_SEED` picks others.
fn compare_all(commands: &[String]) {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (count, seed, mut all) = (setting("IOTSV_CASES", 200), setting("IOTSV_SEED", 1), Vec::new());
    for (command, seed) in commands.iter().zip(100 * seed as u64..) {
        let (mut faults, refused) = compare(command, count, seed);
        println!("{command}: {refused} of {count} types are refused at a call, and {} are wrong", faults.len());
        faults.extend((4 * refused > count).then(|| "too many types are refused".into()));
        faults.sort_by_key(String::len);
        all.extend(faults.iter().take(4).map(|fault| format!("{command}: {fault}")));
    }
    assert!(all.is_empty(), "{}", all.join("\n"));
}

#[test]
fn types_agree_with_the_host_compiler() {
    compare_all(&[HOST.into()]);
}

#[test]
#[ignore = "needs the cross compilers, clang-14 and clang-19"]
fn types_agree_with_gcc_and_clang_on_every_target() {
    let (hard, soft) = ("-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16", "-mcpu=cortex-m3 -mfloat-abi=soft");
    let targets = [
        ("x86_64-linux-gnu", ""),
        ("i686-linux-gnu", "-msse2"),
        ("aarch64-linux-gnu", ""),
        ("arm-none-eabi", hard),
        ("arm-none-eabi", soft),
    ];
    let compilers = |(target, options)| {
        let clang = |version| format!("clang-{version} --target={target} {options}");
        [format!("{target}-gcc {options}"), clang(14), clang(19)]
    };
    compare_all(&targets.map(compilers).concat());
}
