//! Random records have the sizes, alignments and bit positions that compilers give them.

use std::fmt::Write;
use std::process::Command;

use fastrand::Rng;
use iotsv_c::load_text;
use iotsv_iots::{Compiler, DataModel, ShapeKind, Source};

use crate::support::{global, host, model, output, program};

const RECORDS: usize = 400;
const INTEGERS: [(&str, u32); 7] = [
    ("char", 8),
    ("unsigned short", 16),
    ("int", 32),
    ("unsigned", 32),
    ("long long", 64),
    ("_Bool", 1),
    ("enum e", 8),
];

/// Declares records, and for each named scalar member an object in which only that member is set.
fn random_records(rng: &mut Rng) -> String {
    let mut text = "enum e { LOW, HIGH = 255 };\n".to_owned();
    for record in 0..RECORDS {
        let attribute = |rng: &mut Rng| match rng.u32(..12) {
            0 => " __attribute__((packed))".to_owned(),
            1 => format!(" __attribute__((aligned({})))", 1 << rng.u32(..5)),
            _ => String::new(),
        };
        let (mut members, mut objects) = (String::new(), String::new());
        let pack = (rng.u32(..4) == 0).then(|| 1 << rng.u32(..4));
        for member in 0..rng.u32(1..7) {
            let (ty, most) = INTEGERS[rng.usize(..INTEGERS.len())];
            let kind = rng.u32(..10);
            let own = attribute(rng);
            let declaration = match kind {
                0 => format!("{ty} : {}", rng.u32(..=most) * rng.u32(..2)),
                1..6 => format!("{ty} m{member} : {}", rng.u32(1..=most)),
                6 if record > 0 => format!("r{} m{member}[{}]", rng.usize(..record.min(20)), rng.u32(1..3)),
                7 => format!("{} m{member}", ["double", "void *", "long double"][rng.usize(..3)]),
                _ => format!("{ty} m{member}"),
            };
            if kind != 0 && declaration.starts_with(ty) {
                writeln!(objects, "r{record} o{record}_{member} = {{.m{member} = -1}};").unwrap();
            }
            write!(members, " {declaration}{own};").unwrap();
        }
        let keyword = if rng.u32(..6) == 0 { "union" } else { "struct" };
        let pragma = pack.map_or(String::new(), |limit: u32| limit.to_string());
        writeln!(
            text,
            "#pragma pack({pragma})\ntypedef {keyword} {{{members} char end; }}{} r{record};",
            attribute(rng)
        )
        .unwrap();
        writeln!(text, "{objects}unsigned s{record}[] = {{sizeof(r{record}), _Alignof(r{record})}};").unwrap();
    }
    text
}

/// The bytes that assembly gives each label.
fn assembled(assembly: &str) -> Vec<(String, Vec<u8>)> {
    let mut objects: Vec<(String, Vec<u8>)> = Vec::new();
    for line in assembly.lines() {
        let words: Vec<&str> = line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect();
        let (Some(&first), operand) = (words.first(), words.get(1).copied().unwrap_or_default()) else { continue };
        if let Some(label) = first.strip_suffix(':') {
            objects.push((label.into(), Vec::new()));
        }
        let Some((_, bytes)) = objects.last_mut() else { continue };
        let number =
            || operand.strip_prefix("0x").map_or_else(|| operand.parse(), |hex| i128::from_str_radix(hex, 16)).unwrap();
        let size = match first {
            ".zero" | ".space" => {
                let fill = words.get(2).and_then(|fill| fill.parse().ok()).unwrap_or(0);
                bytes.resize(bytes.len() + number() as usize, fill);
                continue;
            }
            ".byte" => 1,
            ".value" | ".short" | ".hword" | ".2byte" => 2,
            ".long" | ".word" | ".4byte" => 4,
            ".quad" | ".xword" | ".8byte" => 8,
            _ => continue,
        };
        bytes.extend(&number().to_le_bytes()[..size]);
    }
    objects
}

fn compare(model: &DataModel, compiler: &str) {
    let text = random_records(&mut Rng::with_seed(7));
    let by = if compiler.starts_with("clang") { Compiler::clang(14) } else { Compiler::gcc(12) };
    let model = &DataModel { compiler: Some(by), ..model.clone() };
    let file = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
    std::fs::write(&file, &text).unwrap();
    let words: Vec<&str> = compiler.split(' ').collect();
    let assembly = output(Command::new(words[0]).args(&words[1..]).args(["-w", "-S", "-o", "-"]).arg(file.path()));
    let (program, objects) = (load_text("records.c", &text, model).unwrap(), assembled(&assembly));
    assert!(program.globals().len() > 2 * RECORDS);
    let lines: Vec<&str> = text.lines().collect();
    for global in program.globals() {
        let mut bytes = global.initial.as_ref().unwrap().bytes.clone();
        bytes.resize(global.size as usize, 0);
        let record = format!(" r{};", global.name[1..].split('_').next().unwrap());

        let declaration = lines.windows(2).find(|pair| pair[1].ends_with(&record));
        let expected = objects.iter().find(|(name, _)| *name == global.name).map(|(_, bytes)| bytes);
        assert_eq!(Some(&bytes), expected, "{compiler}: {} of {declaration:?}", global.name);
    }
}

#[test]
fn records_agree_with_the_host_compiler() {
    compare(&host(), "cc");
}

#[test]
#[ignore = "needs the i686, AArch64 and Arm gcc, and clang-14"]
fn records_agree_with_cross_compilers() {
    compare(&model("i386"), "i686-linux-gnu-gcc");
    compare(&model("aarch64"), "aarch64-linux-gnu-gcc");
    compare(&model("cortex-m"), "arm-none-eabi-gcc");
    compare(&model("x86_64"), "clang-14 --target=x86_64-linux-gnu");
    compare(&model("aarch64"), "clang-14 --target=aarch64-linux-gnu");
    compare(&model("cortex-m"), "clang-14 --target=arm-none-eabi -fshort-enums");
}

#[test]
fn padding_is_what_no_member_covers() {
    let padding = |declaration: &str| {
        let program = program("x86_64", &format!("{declaration} x;"));
        let ShapeKind::Record { padding, .. } = &global(&program, "x").shape.kind else { panic!("no record") };
        padding.to_vec()
    };
    assert_eq!(padding("struct { char a; short b; }"), [(1, 0xff)]);
    assert_eq!(padding("struct { short a : 3, : 2, b : 5; }"), [(0, 0x18), (1, 0xfc)]);
    assert_eq!(padding("struct { struct { short a; char b; } inner[2]; }"), [(3, 0xff), (7, 0xff)]);
    assert_eq!(padding("union { char a[3]; struct { char b; short c : 1; } s; }"), [(3, 0xff)]);
    assert_eq!(padding("union { int a; char b[20000]; }"), []);
    assert_eq!(padding("struct { struct { short a; char b; } inner[100000]; }"), []);
}
