//! Damaged programs are refused or lifted to well-formed systems, and never cause a panic.

use std::process::Command;

use fastrand::Rng;
use iotsv_c::{Preprocessor, Unit, load};
use iotsv_iots::{FunctionId, Linkage, OrderKind, Orders, Side, Source};

use crate::support::{model, output};

const SPICE: &str = "( ) [ ] { } * & ; , . -> ? : = += ++ ... 0 -1 1.5L 0x7fffffff 18446744073709551615u \"\" L\"x\" 'a' void \
    char long float _Bool __int128 _Complex _Atomic volatile const static extern typedef struct union enum sizeof \
    __typeof__ goto case default return break __builtin_va_list __attribute__((packed)) __attribute__((vector_size(16))) \
    __attribute__((weak)) __real__ __auto_type (void) (long double) (void*) (__int128) [0] [] ({ }) && \\ # \u{e9}";

/// Splits text into words, numbers, strings and runs of operator characters.
fn pieces(text: &str) -> Vec<&str> {
    let class =
        |c: char| u8::from(c.is_alphanumeric() || "_\"'\\.".contains(c)) + 2 * u8::from("+-<>=!&|*/%^".contains(c));
    let mut pieces = Vec::new();
    for mut word in text.split_whitespace() {
        while let Some(first) = word.chars().next() {
            let end = if class(first) == 0 {
                first.len_utf8()
            } else {
                word.find(|c| class(c) != class(first)).unwrap_or(word.len())
            };
            pieces.push(&word[..end]);
            word = &word[end..];
        }
    }
    pieces
}

/// The test programs without their headers, and with the macros that only repeat things cut short.
fn seeds() -> Vec<String> {
    let expand = |name: &str| {
        let text =
            std::fs::read_to_string(format!("{}/tests/c/programs/{name}.c", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let file = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
        let lines: Vec<&str> =
            text.lines().filter(|line| !line.starts_with("#include") && !line.starts_with("#pragma")).collect();
        std::fs::write(&file, lines.join("\n")).unwrap();
        let macros =
            ["NOTE(...)=note(__VA_ARGS__)", "TYPED=note", "BYTES(x)=note(&x)", "EACH(i,a)=for(int i=0;i<2;i++)"];
        let more = [
            "NULL=0",
            "offsetof=__builtin_offsetof",
            "wchar_t=int",
            "uint8_t=char",
            "uint32_t=int",
            "uint64_t=long",
            "int8_t=char",
            "int64_t=long",
            "INT64_MAX=1",
            "INT64_MIN=2",
        ];
        output(
            Command::new("cc")
                .args(["-E", "-P"])
                .args(macros.iter().chain(&more).map(|it| format!("-D{it}")))
                .arg(file.path()),
        )
    };
    ["control", "initializers", "records", "builtins"].map(expand).into()
}

#[test]
fn mutants_never_panic() {
    let rounds = std::env::var("IOTSV_SEEDS").map_or(1500, |count| count.parse().unwrap());
    let (seeds, spice): (_, Vec<&str>) = (seeds(), SPICE.split_whitespace().collect());
    let seeds: Vec<Vec<&str>> = seeds.iter().map(|seed| pieces(seed)).collect();
    let reversed = Orders {
        reversed: vec![OrderKind::Arguments, OrderKind::Operands, OrderKind::Assignment],
        ..Orders::default()
    };
    let mut accepted = 0;
    for round in 0..rounds {
        let mut rng = Rng::with_seed(round);
        let mut words = seeds[rng.usize(..seeds.len())].clone();
        for _ in 0..1 + rng.u32(..4) / 3 {
            let (at, other) = (rng.usize(..words.len()), words[rng.usize(..words.len())]);
            let alike =
                |word: &&str| word.starts_with(char::is_alphanumeric) == words[at].starts_with(char::is_alphanumeric);
            let near = words[at.saturating_sub(rng.usize(..40))..].iter().copied().find(alike).unwrap_or(other);
            match rng.u32(..6) {
                0 => drop(words.remove(at)),
                1 => words.insert(at, spice[rng.usize(..spice.len())]),
                2 => words[at] = spice[rng.usize(..spice.len())],
                3 => words[at] = other,
                _ => words[at] = near,
            }
        }
        let model = model(["x86_64", "i386", "cortex-m"][rng.usize(..3)]);
        let unit = Unit { preprocessor: Preprocessor::Done, ..Unit::memory("mutant.c", words.join(" ")) };
        let lift = || {
            let Ok(program) = load(std::slice::from_ref(&unit), &model) else { return false };
            for (_, id) in program.functions().iter().zip(0..).filter(|(it, _)| it.linkage != Linkage::Outside) {
                program.lift(FunctionId(id), &reversed).check(Side::Source(&program), model.pointer_width).unwrap();
            }
            true
        };
        accepted += u64::from(
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(lift))
                .unwrap_or_else(|_| panic!("round {round}: {}", words.join(" "))),
        );
    }
    assert!(accepted > rounds / 20, "only {accepted} mutants were valid C");
}
