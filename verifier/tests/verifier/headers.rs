//! The bundled headers against the C libraries that they stand in for.

use crate::support::Folder;

const TYPES: &str = "ssize_t off_t time_t clock_t clockid_t pid_t mode_t uid_t gid_t id_t dev_t useconds_t suseconds_t \
    sig_atomic_t wint_t u_int32_t ushort";
const VALUES: &str = "CLOCKS_PER_SEC CLOCK_REALTIME SIGINT SIGTERM SIGALRM SIGSEGV SEEK_END STDERR_FILENO R_OK WEOF \
    required_argument";
const LAYOUTS: [&str; 4] = ["struct tm", "struct timespec", "struct timeval", "struct option"];
const ON_LINUX: &str = "sizeof(jmp_buf) _Alignof(jmp_buf) CLOCK_MONOTONIC FE_UPWARD FE_DOWNWARD FE_TOWARDZERO FE_OVERFLOW \
    FE_ALL_EXCEPT";

/// Builds a table of sizes, signs and constants with a compiler's own headers, and checks it with the bundled ones.
fn agree(compiler: &str, is_linux: bool) {
    let names = "alloca getopt malloc memory setjmp signal strings sys/time sys/types time unistd wchar";
    let includes = names.split(' ').chain(is_linux.then_some("fenv")).map(|name| format!("#include <{name}.h>\n"));
    let types = TYPES.split_whitespace().map(|name| format!("sizeof({name}), ({name})-1 < 0, "));
    let values = VALUES.split_whitespace().chain(ON_LINUX.split_whitespace().filter(|_| is_linux));
    let layouts = LAYOUTS.iter().map(|name| format!("sizeof({name}), "));
    let table: String = types.chain(values.map(|name| format!("{name}, "))).chain(layouts).collect();
    let call = "long say(time_t *at) { return write(STDOUT_FILENO, \"ab\", 2) < 0 ? -1 : time(at) > 0; }";
    let folder = Folder::new();
    folder.write("a.c", format!("{}long long table[] = {{{table}}};\n{call}\n", String::from_iter(includes)));
    folder.run(&format!("{compiler} -O1 a.c -o a.elf")).exits(0);
    folder.run("iotsv check a.elf a.c").exits(0);
    folder.edit("a.c", "sizeof(off_t)", "sizeof(off_t) + 1");
    folder.run("iotsv check a.elf a.c").exits(1);
}

#[test]
fn with_the_hosts_library() {
    agree("cc -shared -fPIC", true);
}

#[test]
#[ignore = "needs the i686, AArch64 and both Arm gcc, with their libraries"]
fn with_each_cross_compilers_library() {
    for compiler in ["i686-linux-gnu-gcc", "aarch64-linux-gnu-gcc", "arm-linux-gnueabihf-gcc"] {
        agree(&format!("{compiler} -shared -fPIC"), true);
    }
    agree("arm-none-eabi-gcc -mcpu=cortex-m4 -nostartfiles --specs=nosys.specs -Wl,-e,say", false);
}
