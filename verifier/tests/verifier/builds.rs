//! Builds with two programs, as real tools record them, checked after the project has moved.

use std::fs;

use serde_json::{Value, json};

use crate::support::Folder;

const GATE: &str = "iotsv check second/build/pump --compile-commands second/build";
const PUMP: [&str; 4] = ["second/lib/filter.c", "second/src/limit.c", "second/src/main.c", "second/src/sensor.c"];

fn shell(folder: &Folder, script: &str) {
    crate::support::finish(folder.command("sh -ec").arg(script)).exits(0);
}

/// Builds fixtures/two-programs in `first` with a script, and tries the gate on a copy and after a move.
#[track_caller]
fn passes_the_gate(script: &str) {
    let folder = Folder::new();
    folder.copy("fixtures/two-programs", "first");
    shell(&folder, &format!("cd first; {script}; cd ..; cp -R first second"));
    folder.run("iotsv check first/build/pump --compile-commands first/build --certificate proof").exits(0);
    folder.run("iotsv check first/build/unit --compile-commands first/build").exits(0).says("3 of 3 functions");

    // The first folder's sources still match the binary, and must not be read.
    folder.edit("second/src/limit.c", "speed > MOST", "speed > MOST + 1");
    folder.run(GATE).exits(1).says("different: limited ").says("--> second/src/limit.c:");
    folder.edit("second/src/limit.c", "MOST + 1", "MOST");

    fs::remove_dir_all(folder.path("first")).unwrap();
    let report = folder.run(&format!("{GATE} --format json")).exits(0).json();
    assert_eq!((&report["read"]["sources"], report["functions"].as_array().unwrap().len()), (&json!(PUMP), 4));
    assert!(report["notes"].to_string().contains("second/test/main.c is not checked"), "{}", report["notes"]);
    folder.run("iotsv audit proof second/build/pump --compile-commands second/build").exits(0).says(&PUMP.join(", "));

    // A fault in the library's code, which has no folder of the program's own.
    folder.copy("fixtures/two-programs", "first");
    folder.edit("first/lib/filter.c", "3 * before", "5 * before");
    shell(&folder, &format!("cd first; {script}; cd ..; rm -r second/build; mv first/build second; rm -r first"));
    folder.run(GATE).exits(1).says("different: smoothed ");
}

#[test]
#[ignore = "needs CMake and Make"]
fn cmake_with_make() {
    passes_the_gate("cmake -B build -DCMAKE_BUILD_TYPE=Release; cmake --build build");
}

#[test]
#[ignore = "needs CMake, Ninja and clang-19"]
fn cmake_with_clang_and_the_database_of_ninja() {
    passes_the_gate(
        "CC=clang-19 cmake -G Ninja -B build; cd build; ninja; ninja -t compdb > compile_commands.json; cd ..",
    );
}

#[test]
#[ignore = "needs Meson, Ninja and clang-19"]
fn meson() {
    passes_the_gate("meson setup build; ninja -C build");
    passes_the_gate("CC=clang-19 meson setup build --buildtype release; ninja -C build");
}

#[test]
#[ignore = "needs Ninja"]
fn ninja_alone() {
    passes_the_gate("ninja; ninja -t compdb > build/compile_commands.json");
}

#[test]
#[ignore = "needs Bear and Make"]
fn bear() {
    passes_the_gate("mkdir build; bear --output build/compile_commands.json -- make");
}

/// Runs each `cc ... -c FILE`, and writes the database of those commands.
fn record(folder: &Folder, directory: &str, commands: &[&str]) {
    fs::create_dir_all(folder.path(directory)).unwrap();
    let entry = |line: &&str| {
        let command = line.replace('$', folder.path("").to_str().unwrap().trim_end_matches('/'));
        shell(folder, &format!("cd {directory}; {command}"));
        json!({"directory": folder.path(directory), "file": command.rsplit(' ').next(), "command": command})
    };
    let entries: Value = commands.iter().map(entry).collect();
    folder.write(&format!("{directory}/compile_commands.json"), entries.to_string());
}

fn two_programs(options: &str) -> Folder {
    let folder = Folder::new();
    folder.copy("fixtures/two-programs", ".");
    let unit = ["test/main", "test/sensor", "src/limit"].map(|file| (file, "unit", 50));
    let pump = ["lib/spare", "lib/filter", "src/limit", "src/sensor", "src/main"].map(|file| (file, "pump", 90));
    let command = |(file, program, most): (&str, &str, u32)| {
        let object = file.replace('/', "_");
        format!("cc {options} -Iinclude -DMOST={most} -o {program}-{object}.o -c {file}.c")
    };
    let commands: Vec<String> = unit.into_iter().chain(pump).map(command).collect();
    record(&folder, ".", &Vec::from_iter(commands.iter().map(String::as_str)));
    shell(&folder, &format!("cc {options} pump-src*.o pump-lib_filter.o -o pump"));
    folder
}

#[test]
fn objects_or_debug_information_tell_the_programs_apart() {
    for (options, then) in [("-O2", "true"), ("-O2", "strip -g pump"), ("-O2 -g", "rm *.o"), ("-O2 -g -flto", "rm *.o")]
    {
        let folder = two_programs(options);
        shell(&folder, then);
        let gate = "iotsv check pump --compile-commands . --allow-absent";
        let passed = folder.run(gate).exits(0).says("read: lib/filter.c, src/limit.c, src/main.c, src/sensor.c, with ");
        passed
            .says("src/limit.c has 2 commands, and that for pump-src_limit.o is used")
            .says("lib/spare.c is not checked");
        folder.edit("lib/filter.c", "/ 4", "/ 8");
        folder.run(gate).exits(1);
    }
}

#[test]
fn a_file_that_the_binary_does_not_name_is_checked_if_it_alone_explains_a_symbol() {
    let folder = two_programs("-O2 -g");
    shell(&folder, "strip -g pump-lib_filter.o; cc pump-src*.o pump-lib_filter.o -o pump");
    folder.edit("lib/filter.c", "/ 4", "/ 8");
    folder.run("iotsv check pump --compile-commands .").exits(1).says("different: smoothed ");
}

#[test]
fn a_file_that_cannot_be_read_stops_the_check_only_if_it_may_be_in_the_binary() {
    let folder = two_programs("-O2");
    folder.write("test/sensor.c", "#include <framework.h>");
    folder
        .run("iotsv check pump --compile-commands .")
        .exits(0)
        .says("test/sensor.c is not checked: it cannot be read");
    folder.write("lib/filter.c", "#include <framework.h>");
    folder.run("iotsv check pump --compile-commands .").exits(2).says("lib/filter.c:1:");
}

#[test]
fn a_file_of_the_binarys_own_target_must_be_in_it() {
    let folder = Folder::new();
    folder.write("a.c", "int one(void) { return 1; }");
    folder.write("b.c", "int two(void) { return 2; }");
    shell(&folder, "mkdir libunit.so.p; cc -shared -fPIC a.c -o libunit.so");
    record(&folder, ".", &["cc -o libunit.so.p/a.o -c a.c", "cc -o libunit.so.p/b.o -c b.c"]);
    folder.run("iotsv check libunit.so --compile-commands .").exits(3).says("two");

    // A definition that clashes must not get the whole file passed over.
    folder.write("b.c", "int one(void) { return 1; } int two(void) { return 2; }");
    folder.write("a.c", "int one(void) { return 1; } int three(void) { return 3; }");
    shell(
        &folder,
        "echo 'int two(void) { return 2; }' | cc -shared -fPIC a.c -xc - -o libunit.so; strip -g libunit.so",
    );
    folder.run("iotsv check libunit.so --compile-commands .").exits(2).says("`one`");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_build_that_links_twice_with_the_options_of_zephyr() {
    let folder = Folder::new();
    folder.write(
        "app/main.c",
        "extern const int handles[]; const char *place; int main(void) { place = __FILE__; return handles[PICK]; }",
    );
    folder.write("app/build/autoconf.h", "#define PICK 1");
    folder.write("app/build/empty_file.c", "");
    folder.write("kernel/handles.c", "const int handles[2];");
    folder.write("app/build/handles.c", "const int handles[2] = {4, 5};");
    let cc = "arm-none-eabi-gcc -fno-strict-aliasing -Os -imacros $/app/build/autoconf.h -fno-printf-return-value \
        -fno-common -g -gdwarf-4 -fdiagnostics-color=always -mcpu=cortex-m4 -mthumb -mabi=aapcs -mfp16-format=ieee \
        -mtp=soft -fno-pic -fno-pie -fno-asynchronous-unwind-tables -ftls-model=local-exec -fno-reorder-functions \
        --param=min-pagesize=0 -fno-defer-pop -fmacro-prefix-map=$/app=CMAKE_SOURCE_DIR -ffunction-sections -std=c99";
    let files = [("pre0", "app/build/empty_file"), ("pre0", "kernel/handles"), ("app", "app/main")];
    let files = files.into_iter().chain([("final", "app/build/empty_file"), ("final", "app/build/handles")]);
    let command =
        |((target, file), number)| format!("mkdir -p {target}.dir && {cc} -o {target}.dir/{number}.obj -c $/{file}.c");
    let commands: Vec<String> = files.zip(0..).map(command).collect();
    record(&folder, "app/build", &Vec::from_iter(commands.iter().map(String::as_str)));
    shell(&folder, "cd app/build; arm-none-eabi-gcc -nostdlib -Wl,-e,main app.dir/* final.dir/* -o ../../zephyr.elf");
    shell(&folder, "rm -r app/build/*.dir; mv app moved");
    let gate = "iotsv check zephyr.elf --compile-commands moved/build";
    folder.run(gate).exits(0).says("kernel/handles.c is not checked");
    folder.edit("moved/build/handles.c", "5", "6");
    folder.run(gate).exits(1);
}

#[test]
fn a_double_does_not_take_the_place_of_excluded_code() {
    let folder = two_programs("-O2 -g");
    folder.write("iotsv.toml", "binary = 'pump'\ncompile-commands = '.'\nexclude = ['src/sensor.c']");
    folder.run("iotsv check").exits(0).says("read: lib/filter.c, src/limit.c, src/main.c, with ");
}

#[test]
fn named_sources_and_folders_select_entries() {
    let folder = two_programs("-O2");
    folder.run("iotsv check pump src --compile-commands .").exits(0).says("3 of 3 functions");
    folder.run("iotsv check pump src/limit.c --compile-commands .").exits(0).says("1 of 1 function");
    folder.run("iotsv check pump lib/spare.c src/limit.c --compile-commands .").exits(3).says("doubled");
    folder.write("iotsv.toml", "binary = 'pump'\ncompile-commands = '.'");
    folder
        .run("iotsv hazards --target x86-64")
        .exits(0)
        .says("read: lib/filter.c, src/limit.c, src/main.c, src/sensor.c");
}

#[test]
fn a_moved_project_keeps_the_names_that_the_build_gave_its_files() {
    let folder = Folder::new();
    folder.write("first/place.h", "static inline const char *header(void) { return __FILE__; }");
    folder.write("first/a.c", "#include \"place.h\"\nconst char *place(int own) { return own ? __FILE__ : header(); }");
    folder.write("first/build/unity.c", format!("#include \"{}\"\n", folder.path("first/b.c").display()));
    folder.write("first/b.c", "int two(void) { return 2; }");
    record(&folder, "first/build", &["cc -O1 -fPIC -c $/first/a.c", "cc -O1 -fPIC -c unity.c"]);
    shell(&folder, "cc -shared first/build/*.o -o unit.so; cp -R first second");
    let gate = "iotsv check unit.so --compile-commands second/build";
    folder.run(gate).exits(0).says("/first is read from ").says("2 of 2 functions");
    folder.edit("second/b.c", "2", "3");
    folder.run(gate).exits(1).says("different: two ");
}

#[test]
fn a_header_from_the_old_place_is_refused_once_it_differs() {
    let folder = Folder::new();
    folder.write("first/settings.h", "#define MOST 7");
    folder.write("first/a.c", "#include SETTINGS\nint most(void) { return MOST; }");
    record(&folder, "first", &["cc -shared -fPIC '-DSETTINGS=\"$/first/settings.h\"' -o ../unit.so a.c"]);
    shell(&folder, "cp -R first second");
    folder.run("iotsv check unit.so --compile-commands second").exits(0);
    folder.edit("second/settings.h", "7", "8");
    folder.run("iotsv check unit.so --compile-commands second").exits(2).says("now has another in second/settings.h");
}

#[test]
fn each_link_to_a_source_has_the_headers_beside_it() {
    let folder = Folder::new();
    folder.write("common.c", "#include \"board.h\"\nint NAME(void) { return MOST; }");
    folder.write("left/board.h", "#define NAME left\n#define MOST 1");
    folder.write("right/board.h", "#define NAME right\n#define MOST 2");
    shell(&folder, "ln -s ../common.c left/a.c; ln -s ../common.c right/a.c");
    record(&folder, ".", &["cc -fPIC -o left.o -c left/a.c", "cc -fPIC -o right.o -c right/a.c"]);
    shell(&folder, "cc -shared *.o -o unit.so");
    folder.run("iotsv check unit.so --compile-commands .").exits(0).says("2 of 2 functions");
    folder.edit("right/board.h", "2", "3");
    folder.run("iotsv check unit.so --compile-commands .").exits(1).says("different: right ");
}

#[test]
fn a_database_from_windows_and_another_compiler() {
    let folder = Folder::new();
    folder.write("inc/most.h", "#define MOST (BASE + 1)");
    folder
        .write("src/a.c", "#include <most.h>\nconst char *name(void) { return NAME; } int most(void) { return MOST; }");
    shell(&folder, "cc -shared -fPIC -Iinc -DBASE=6 -DNAME='\"a b\"' src/a.c -o unit.so");
    let command = r#""C:\Tool Chain\vendor-gcc.exe" @flags.rsp "-DNAME=\"a b\"" -o obj\a.o -c C:\pump\src\a.c"#;
    let entry = json!({"directory": "C:/pump/build", "file": r"C:\pump\src\a.c", "command": command});
    folder.write("build/compile_commands.json", json!([entry]).to_string());
    folder.write("build/flags.rsp", "-IC:\\pump\\inc -DBASE=6\r\n");
    let gate = "iotsv check unit.so --compile-commands build";
    folder.run(gate).exits(2).says("cannot run the preprocessor `vendor-gcc`");
    folder.run(&format!("{gate} --cc 'LC_ALL=C cc'")).exits(0).says("C:/pump on Windows is read from ");
    folder.run(&format!("{gate} --cc 'cc -UBASE -DBASE=7'")).exits(1);
}

#[test]
fn wrong_kinds_of_input_are_named_with_what_to_give() {
    let folder = Folder::new();
    folder.build("int one(void) { return 1; }", "-g");
    shell(
        &folder,
        "cc -c built.c; ar rc full.a built.o; ar rcT thin.a built.o; objcopy --only-keep-debug unit.so debug",
    );
    folder.write("build/compile_commands.json", "[]");
    folder.write("Makefile", "all:");
    for (arguments, kind, advice) in [
        ("debug built.c", "debug: it holds debug information and no code", "with --symbols"),
        ("debug built.c --symbols unit.so", "debug: it holds debug information and no code", "give the program"),
        ("built.o built.c", "an object file", "give the program that the linker wrote"),
        ("full.a built.c", "a static library", "give the program"),
        ("thin.a built.c", "a static library", "give the program"),
        ("unit.so built.o", "an object file, not a C source", "name the C file"),
        ("unit.so full.a", "a static library, not a C source", "name the C files"),
        ("unit.so build", "a compilation database", "--compile-commands"),
        ("unit.so --compile-commands Makefile", "not a compilation database", "bear -- make"),
    ] {
        folder.run(&format!("iotsv check {arguments}")).exits(2).says(kind).says(advice);
    }
    folder.run("iotsv check unit.so built.c --symbols debug").exits(0);
}

#[test]
#[ignore = "needs arm-none-eabi-gcc, i686-linux-gnu-gcc and clang-14"]
fn sources_alone_get_the_target_of_their_compiler() {
    let folder = Folder::new();
    folder.write("a.c", "long wide(int x) { return (long)x + 1; }");
    folder.run("iotsv hazards a.c --cc cc").exits(0);
    folder.run("iotsv hazards a.c --cc 'clang-14 --target=aarch64-linux-gnu'").exits(0);
    for compiler in ["i686-linux-gnu-gcc", "arm-none-eabi-gcc -mcpu=cortex-m0", "clang-14 --target=thumbv7em-none-eabi"]
    {
        folder.run(&format!("iotsv hazards a.c --cc '{compiler}'")).exits(3).says("x = 2147483647");
        folder.run(&format!("iotsv show a.c --cc '{compiler}'")).exits(0);
    }
    folder.run("iotsv hazards a.c --cc 'clang-14 --target=riscv32'").exits(2).says("a target that is not supported");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn the_hosts_tests_are_no_part_of_the_firmware() {
    let folder = Folder::new();
    folder.write("a.c", "int next(int x) { return x ^ 1; }");
    let cross = "arm-none-eabi-gcc -mcpu=cortex-m4 -nostdlib -Wl,-e,next -o firmware a.c";
    record(&folder, ".", &["cc -c a.c", cross]);
    folder.run("iotsv check firmware --compile-commands .").exits(0);
    record(&folder, ".", &["cc -c a.c"]);
    folder.run("iotsv check firmware --compile-commands .").exits(2).says("another target");
}
