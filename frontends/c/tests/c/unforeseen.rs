//! What is not understood makes `unknown` what it touches, and nothing else.

use iotsv_c::{Program, bearing_on_source};
use iotsv_iots::{Exit, FunctionId, Linkage, Orders, Source};

use crate::support::{model, program, program_with, run};

/// Each function and variable that is refused, with the reason.
fn refusals(program: &Program) -> Vec<(String, String)> {
    let functions = program.functions().iter().zip(0..).filter(|(it, _)| it.linkage != Linkage::Outside);
    let functions = functions.filter_map(|(function, id)| {
        program.lift(FunctionId(id), &Orders::default()).locations.iter().find_map(|location| match &location.exit {
            Exit::Unsupported(reason) => Some((function.name.clone(), reason.to_string())),
            _ => None,
        })
    });
    let defined = program.globals().iter().filter(|global| global.linkage != Linkage::Outside);
    functions.chain(defined.filter_map(|it| Some((it.name.clone(), it.initial.as_ref().err()?.to_string())))).collect()
}

fn refused(program: &Program) -> String {
    refusals(program).into_iter().map(|(name, _)| name).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_unknown_attribute_reaches_all_that_depends_on_it() {
    for (text, expected) in [
        ("int unused(int) ODD;", ""),
        ("ODD int f(void) { return 1; }", "f"),
        ("int f(void) { return 1; } int f(void) ODD;", "f"),
        ("int g(void) ODD; int f(void) { return g(); } int (*table[])(void) = { g };", "f"),
        ("int g(void) ODD; int n = sizeof g(); __typeof__(g) *p;", "n p"),
        ("int v ODD; int f(void) { return sizeof v; }", "f v"),
        ("typedef int t ODD; typedef t u; u v; int n = sizeof(u); int f(void) { return (t)1; }", "f v n"),
        ("struct s { int a ODD; }; struct t { struct s s; } v; int f(struct s *p) { return 0; }", "f v"),
        ("extern struct s *p; struct s v; struct s { int a; } ODD; void *f(void) { return p + 1; }", "f v"),
        ("struct ODD s; struct s { int a; } v;", "v"),
        ("enum { A ODD, B }; int v = B;", "v"),
        ("enum ODD e { A }; enum e v;", "v"),
        ("void f(int (ODD *g)(int)) {} int (ODD *p)(int);", "f p"),
        ("int f(void *p) { return ((int (ODD *)(int))p)(1); }", "f"),
        ("int f(int x) { int y ODD = x; return y; }", "f"),
        ("void f(int x) { if (x) { ODD; } }", "f"),
        ("struct s { char a; int b; } ODD; _Static_assert(sizeof(struct s) == 5, \"\");", ""),
        ("[[vendor::odd]] int v; [[packed]] int w; [[gnu::aligned(8), maybe_unused, clang::noinline]] int x;", "v w"),
        ("int v __attribute__((_packed_)), w __attribute__((visibility(\"odd\")));", "v w"),
        ("int *pick(void) { return 0; } int f(void) __attribute__((ifunc(\"pick\")));", "f"),
        ("static int g(void) __attribute__((weakref, alias(\"h\"))); int f(void) { return g(); }", "f"),
        ("__attribute__((naked)) void f(void) {} __attribute__((interrupt)) void g(void *p) {}", "f g"),
        ("__attribute__((target(\"no-sse\"))) void f(void) {} __attribute__((target(\"avx2\"))) void g(void) {}", "f"),
        (
            "__attribute__((optimize(\"short-enums\"))) void f(void) {} __attribute__((optimize(2))) void g(void) {}",
            "f",
        ),
        ("struct s { int a; }; struct s g(void); struct { struct s s; } v = { .s = (struct s){1}, .s.a = 2 };", ""),
        ("struct s { int a, b; } g(void); void f(void) { struct { struct s s; } v = { .s = g(), .s.a = 2 }; }", "f"),
    ] {
        let text = text.replace("ODD", "__attribute__((odd(1)))");
        let program = program("x86_64", &format!("int before(void) {{ return 0; }} {text} int after = 1;"));
        assert_eq!(refused(&program), expected, "{text}");
    }
}

#[test]
fn a_refusal_names_its_cause_and_where_that_stands() {
    let program = program("x86_64", "typedef int t __attribute__((odd));\nt v;");
    assert_eq!(refusals(&program)[0].1, "the attribute `odd` at unit.c:1 is not modelled");
}

#[test]
fn an_unknown_pragma_reaches_what_follows_it_and_what_it_names() {
    let under = |pragma: &str| {
        let text = format!("int a; int named; _Pragma({pragma:?}) int b; float f(float x) {{ return x / 3; }}");
        refused(&program("x86_64", &text))
    };
    for pragma in
        ["options align=packed", "pack(3)", "omp threadprivate(x)", "STDC FENV_ROUND FE_UPWARD", "ms_struct on"]
    {
        assert_eq!(under(pragma), "f b", "{pragma}");
    }
    assert_eq!(under("redefine_extname named other"), "f named b");
    for pragma in ["STDC FENV_ACCESS ON", "GCC optimize(\"rounding-math\")", "GCC target(\"general-regs-only\")"] {
        assert_eq!(under(pragma), "f", "{pragma}");
    }
    for pragma in
        ["GCC diagnostic push", "GCC optimize(\"O3,unroll-loops\")", "STDC FP_CONTRACT OFF", "region x", "pack(2)"]
    {
        assert_eq!(under(pragma), "", "{pragma}");
    }
    let scoped = "#pragma GCC push_options\n#pragma GCC target(\"no-sse\")\nvoid f(void) {}\n#pragma GCC pop_options
        void g(void) {} struct s { char a;\n#pragma pack(1)\nint b; } v;";
    assert_eq!(refused(&program("x86_64", scoped)), "f v");
}

#[test]
fn assembly_outside_a_function_may_define_its_own_but_change_nothing_else() {
    let under = |assembly: &str| {
        let text = format!("void g(void); __asm__({assembly:?}); void f(void) {{ g(); }} void h(void) {{}}");
        refused(&program("x86_64", &text))
    };
    assert_eq!(under(".pushsection .text\n.globl g\ng: ret; 1: .byte 0\n.size g, .-g\n.popsection"), "");
    assert_eq!(under(".symver h, h@@V2"), "");
    for assembly in [".symver g, g@V1; .symver g, g@V2", ".set g, other", "g = other", "x: .weak a, g"] {
        assert_eq!(under(assembly), "f", "{assembly}");
    }
    assert_eq!(under(".macro ret\n.endm"), "f h");
    assert_eq!(under(".section .init_array\n.quad g\n.previous"), "f h");
    assert_eq!(refused(&program("x86_64", "register long r __asm__(\"r12\"); void f(void) {}")), "f");
    assert_eq!(refused(&program("x86_64", "register long r __asm__(\"rsp\"); void f(void) {}")), "");
}

const SAMPLE: &str = "int v; int add(int a) { return a + 1; } float half(float a) { return a / 2; }
    unsigned keep(unsigned a) { unsigned b; b = a; return b; }";

#[test]
fn an_option_that_is_not_understood_reaches_its_whole_file() {
    for option in [
        "-mregparm=3",
        "-ffixed-rbx",
        "-fcall-saved-rax",
        "-fms-extensions",
        "-funsigned-bitfields",
        "-mno-red-zone",
        "-fsanitize=undefined",
        "-pg",
        "-fpcc-struct-return",
        "-std=c77",
        "-m32",
        "-mabi=ms",
        "-fstack-reuse=none",
        "-fexec-charset=IBM1047",
        "-specs=own.specs",
        "-Xclang -fnew-thing",
        "-fpack-struct=3",
        "-mfloat-abi=hard",
    ] {
        let found = refusals(&program_with("x86_64", SAMPLE, option));
        assert_eq!(found.len(), 4, "{option}");
        assert_eq!(found[0].1, format!("the option `{option}`"));
    }
    for (option, expected) in
        [("-ftrapv", "add"), ("-frounding-math", "half"), ("-ftrivial-auto-var-init=pattern", "keep")]
    {
        assert_eq!(refused(&program_with("x86_64", SAMPLE, option)), expected);
    }
}

#[test]
fn ordinary_command_lines_are_understood() {
    for (target, line) in [
        (
            "cortex-m",
            "-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=soft -std=gnu11 -g3 -DDEBUG -I../Inc -Og -Wall -c \
            -ffunction-sections -fdata-sections -fstack-usage -fcyclomatic-complexity -MMD -MP -MF main.d -MT main.o \
            --specs=nano.specs -Wa,-a,-ad,-alms=main.lst -gdwarf-2 -o main.o",
        ),
        (
            "cortex-m",
            "-Os -imacros autoconf.h -fno-strict-aliasing -fno-printf-return-value -fno-common -gdwarf-4 -mabi=aapcs \
            -fdiagnostics-color=always -mfp16-format=ieee -mtp=soft --sysroot=/sdk -fno-pic -fno-pie -std=c99 \
            -fno-asynchronous-unwind-tables -ftls-model=local-exec -fno-reorder-functions --param=min-pagesize=0 \
            -fno-defer-pop -fmacro-prefix-map=/a=b -specs=picolibc.specs -ffreestanding -mno-unaligned-access",
        ),
        (
            "cortex-m",
            "-fno-builtin-memcpy -fstrict-volatile-bitfields -fno-jump-tables -fno-tree-switch-conversion -ggdb -Ofast \
            -freorder-blocks -fno-exceptions -fmessage-length=0 -fsigned-char -fno-move-loop-invariants -nostartfiles \
            -fno-tree-loop-distribute-patterns -fshort-enums -fsingle-precision-constant -Wl,--gc-sections -T a.ld",
        ),
        (
            "x86_64",
            "-O2 -flto=auto -ffat-lto-objects -fexceptions -g -grecord-gcc-switches -pipe -Werror=format-security -m64 \
            -Wp,-U_FORTIFY_SOURCE,-D_FORTIFY_SOURCE=3 -specs=/usr/lib/rpm/redhat/redhat-hardened-cc1 -march=x86-64 \
            -fstack-protector-strong -specs=/usr/lib/rpm/redhat/redhat-annobin-cc1 -mtune=generic -fcf-protection \
            -fasynchronous-unwind-tables -fstack-clash-protection -fno-omit-frame-pointer -mtls-dialect=gnu2 \
            -mno-omit-leaf-frame-pointer -ffile-prefix-map=/a=. -Wdate-time -fPIE -fvisibility=hidden -pthread \
            -fstrict-flex-arrays=3 -fno-delete-null-pointer-checks -fno-strict-overflow -ftrivial-auto-var-init=zero",
        ),
    ] {
        assert_eq!(refusals(&program_with(target, SAMPLE, line)), [], "{line}");
    }
}

#[test]
fn each_standard_is_read_as_its_own() {
    let value = |target: &str, body: &str, standard: &str| {
        let program = program_with(target, &format!("int f(void) {{ {body} }}"), standard);
        run(&program, &model(target), "f", &[], Orders::default()).0.unwrap()
    };
    let inferred = "auto x = 1LL; return sizeof x;";
    assert_eq!([value("x86_64", inferred, "-std=c17"), value("x86_64", inferred, "-std=c23")], [4, 8]);
    let large = "return sizeof 2147483648;";
    assert_eq!([value("i386", large, "-ansi"), value("i386", large, "-std=c99")], [4, 8]);
    assert_eq!(value("x86_64", "constexpr int n = 3; return n;", "-std=gnu2x"), 3);
}

#[test]
fn a_record_of_a_build_yields_what_bears_on_the_source_and_names_no_file() {
    let line =
        "/bin/clang -O2 -D N=4 -D @x -include a.h -I inc @more -fwrapv -fno-common -std=c99 -m64 -B tools -Ofast a.c";
    let words: Vec<String> = line.split(' ').map(String::from).collect();
    assert_eq!(bearing_on_source(&words, &model("x86_64"), true), ["-DN=4", "-fwrapv", "-std=c99"]);
    assert_eq!(bearing_on_source(&words, &model("x86_64"), false), ["-fwrapv", "-std=c99"]);
}
