//! What the source says about placement and start-up, and what it leaves to the build.

use iotsv_c::{Built, Program, Unit, load_as_built};
use iotsv_iots::{Source, SymbolAttributes, SymbolVisibility};

use crate::support::{function, global, model, program, program_with};

fn attributes<'a>(program: &'a Program, name: &str) -> &'a SymbolAttributes {
    let found = program.functions().iter().find(|function| function.name == name);
    found.map_or_else(|| &global(program, name).attributes, |function| &function.attributes)
}

#[test]
fn sections_come_from_attributes_and_pragmas() {
    let program = program(
        "x86_64",
        r#"extern int early __attribute__((section(".early"))); int early; int kept __attribute__((noinit));
        #pragma clang section bss=".b" data=".d" rodata=".r" text=".t"
        int zeroed, set = 1; const int fixed = 1; int own __attribute__((section(".own")));
        void code(void) { static const int entry __attribute__((used, section("table"))) = 1; }
        #pragma clang section bss=""
        int plain;"#,
    );
    let sections = ["early", "kept", "zeroed", "set", "fixed", "own", "code", "entry", "plain"]
        .map(|name| attributes(&program, name).section.as_deref().unwrap_or("-"));
    assert_eq!(sections, [".early", ".noinit", ".b", ".d", ".r", ".own", ".t", "table", "-"]);
    assert!(attributes(&program, "entry").retained && !attributes(&program, "own").retained);
}

#[test]
fn constructors_have_priorities_and_an_order() {
    let program = program(
        "x86_64",
        "static void late(void) __attribute__((constructor)); __attribute__((constructor(200))) static void urgent(void) {}
        __attribute__((constructor, destructor(300))) static void early(void) {} static void late(void) {}",
    );
    let [late, urgent, early] = ["late", "urgent", "early"].map(|name| attributes(&program, name).constructor.unwrap());
    assert_eq!([late.priority, urgent.priority, early.priority], [None, Some(200), None]);
    assert!(early.position < late.position);
    assert_eq!(attributes(&program, "early").destructor.unwrap().priority, Some(300));
    assert!(program.functions()[function(&program, "late").index()].escapes);
}

#[test]
fn names_and_visibilities_are_recorded() {
    let program = program_with(
        "x86_64",
        r#"int usual; extern int other __attribute__((alias("usual")));
        #pragma GCC visibility push(protected)
        int pushed; __attribute__((visibility("default"), symver("f@V1"), aligned(64))) void f(void) {}
        #pragma GCC visibility pop
        __asm__(".symver f, f@@V2");"#,
        "-fvisibility=hidden",
    );
    let visibilities = ["usual", "pushed", "f"].map(|name| attributes(&program, name).visibility);
    assert_eq!(visibilities, [SymbolVisibility::Hidden, SymbolVisibility::Protected, SymbolVisibility::Default]);
    assert_eq!(attributes(&program, "usual").aliases, ["other"]);
    assert_eq!(attributes(&program, "f").versions, ["f@V1", "f@@V2"]);
    assert_eq!(attributes(&program, "f").align, 64);
}

#[test]
fn the_date_is_the_one_that_the_binary_holds() {
    let banner = |literal: &str, data: &str| {
        let built = Built {
            data: vec![data.as_bytes().into()],
            has_function: &|_| true,
            file_name: &|_| None,
            is_private: &|_| false,
            has_weak: &|_| None,
        };
        let unit = Unit::memory("unit.c", format!("#define BANNER {literal}\nconst char banner[] = BANNER;"));
        let program = load_as_built(&[unit], &model("x86_64"), Some(&built)).unwrap();
        let initial = global(&program, "banner").initial.clone();
        initial.map(|initial| String::from_utf8(initial.bytes).unwrap()).ok()
    };
    let held = "v1 Jul  4 2017, 02:40:00\0";
    assert_eq!(banner(r#""v1 " __DATE__ ", " __TIME__"#, &format!("00:00:00\0{held}")).as_deref(), Some(held));
    assert_eq!(banner("__TIMESTAMP__", "Fri Jul 14 02:40:00 2017\0").as_deref(), Some("Fri Jul 14 02:40:00 2017\0"));
    assert_eq!(banner(r#""v2 " __DATE__ ", " __TIME__"#, held), None);
    assert_eq!(banner("__DATE__", "Jly 14 2017\0"), None);
    assert_eq!(banner("__TIME__", "11:02:03\x0014:05:06\0"), None);
}
