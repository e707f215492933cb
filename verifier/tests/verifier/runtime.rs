//! What firmware does at run time with its stack, its heap and the memory that it starts with.

use crate::support::{Folder, Output, replaced};

const HOST: &str = "cc -shared -fPIC -fno-semantic-interposition";
const M0: &str = "arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb";
const M4: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb";
const CLANG_M3: &str = "clang-19 --target=thumbv7m-none-eabi -fshort-enums";
const I386: &str = "i686-linux-gnu-gcc -shared -fPIC -fno-semantic-interposition";
const AARCH64: &str = "aarch64-linux-gnu-gcc -shared -fPIC -fno-semantic-interposition";

/// Builds `built`, and gives the command that checks it against `source`.
fn build(folder: &Folder, compiler: &str, built: &str, source: &str) -> String {
    folder.write("unit.c", built);
    if compiler.contains("none-eabi") {
        let script = if folder.path("board.ld").exists() { "-T board.ld" } else { "" };
        folder.run(&format!("{compiler} -c unit.c")).exits(0);
        folder.run(&format!("{M0} -nostartfiles -Wl,-e,0 {script} unit.o -o unit.elf")).exits(0);
    } else {
        folder.run(&format!("{compiler} unit.c -o unit.elf")).exits(0);
    }
    folder.write("unit.c", source);
    format!("iotsv check unit.elf unit.c --cc '{compiler}'")
}

/// The honest build is proved and its certificate stands, and a build with any one fault is refused.
#[track_caller]
fn holds_in(folder: &Folder, compiler: &str, source: &str, faults: &[(&str, &str)]) -> Output {
    let check = build(folder, compiler, source, source);
    let proved = folder.run(&format!("{check} --certificate proof")).exits(0);
    folder.run(&check.replace("check", "audit proof")).exits(0);
    for (old, new) in faults {
        folder.refuses(&build(folder, compiler, &replaced(source, old, new), source));
    }
    proved
}

#[track_caller]
fn holds(compiler: &str, source: &str, faults: &[(&str, &str)]) -> Output {
    holds_in(&Folder::new(), compiler, source, faults)
}

#[test]
fn a_recursion_over_both_branches_of_a_tree() {
    let source = "
struct node { struct node *left, *right; unsigned weight; };
unsigned mix(const struct node *n) {
    if (!n) return 1;
    unsigned left = mix(n->left);
    unsigned right = mix(n->right);
    return (left ^ n->weight) - right;
}";
    holds(&format!("{HOST} -O1"), source, &[("mix(n->right)", "mix(n->left)"), ("return 1", "return 2")]);
}

#[test]
fn a_cursor_that_starts_at_a_local_and_goes_on_through_a_list() {
    let source = "
struct item { struct item *next; int key; };
static struct item *seek(struct item **link, int key) {
    for (; *link; link = &(*link)->next)
        if ((*link)->key == key) return *link;
    return 0;
}
struct item *find(struct item *first, int key) { return seek(&first, key); }";
    holds(&format!("{HOST} -O2"), source, &[("== key", ">= key"), ("return *link", "return (*link)->next")]);
}

#[test]
fn plain_accesses_through_a_number() {
    let source = "
unsigned total;
unsigned arm(unsigned long block, unsigned channel, unsigned count) {
    total = 1;
    *(unsigned *)(block + 16 * channel + 4) = count;
    *(volatile unsigned *)block = 1;
    return total + *(unsigned *)(block + 8);
}";
    // The last is right unless the number is the address of the variable.
    holds(&format!("{HOST} -O2"), source, &[("+ 4)", "+ 12)"), ("= count", "= channel"), ("return total", "return 1")]);
}

#[test]
fn a_number_may_be_the_address_of_a_local_that_the_outside_knows() {
    let source = "
unsigned long keep(int *);
int poke(void) { int own = 0; unsigned long place = keep(&own); own = 1; *(int *)place = 2; return own; }";
    let folder = Folder::new();
    folder.refuses(&build(&folder, &format!("{HOST} -O2"), &replaced(source, "return own", "return 1"), source));
}

const HEAP: &str = "
#include <stdlib.h>
#include <string.h>
struct queue { long slots[20]; int head, limit; struct queue *owner; };
struct queue *queue_new(int limit) {
    struct queue *q = malloc(sizeof *q);
    if (!q) return 0;
    memset(q, 0, sizeof *q);
    q->limit = limit;
    return q;
}
char *name_new(void) { char *name = malloc(9); if (name) name[0] = 0; return name; }
void queue_delete(struct queue *q, struct queue *other) { other->head = 7; q->limit = -1; q->owner = 0; free(q); }
";

const HEAP_FAULTS: [(&str, &str); 4] = [
    ("memset(q, 0, sizeof *q);", ""),
    ("malloc(sizeof *q)", "calloc(sizeof *q - 4, 1)"),
    ("other->head = 7;", ""),
    ("free(q)", "free(other)"),
];

#[test]
fn blocks_are_cleared_by_calloc_and_end_at_free() {
    holds(&format!("{HOST} -O2"), HEAP, &HEAP_FAULTS).says("`free` has its standard meaning");
}

#[test]
fn a_binary_without_calloc_is_shown_to_lose_what_malloc_leaves_in_errno() {
    let source = "#include <errno.h>
        #include <stdlib.h>
        void *kept; int grow(size_t bytes) { errno = 0; kept = malloc(bytes); return errno; }";
    let folder = Folder::new();
    folder.run(&build(&folder, &format!("{HOST} -O1"), &replaced(source, "return errno", "return 0"), source)).exits(1);
}

#[test]
fn a_free_that_compilers_do_not_know_sees_every_store() {
    let (folder, compiler) = (Folder::new(), format!("{HOST} -O2 -fno-builtin"));
    folder.refuses(&build(&folder, &compiler, &replaced(HEAP, "q->limit = -1;", ""), HEAP));
}

const SCRATCH: &str = "
void fill(short *, unsigned long);
int checksum(unsigned char count, int seed) {
    if (count == 0) return seed;
    short frame[count];
    fill(frame, sizeof frame);
    frame[0] ^= seed;
    fill(frame, 2);
    return frame[count - 1] + seed;
}";

/// The first makes too little room for what the callee is told that it may write.
const SCRATCH_FAULTS: [(&str, &str); 3] = [
    ("frame[count];\n    fill(frame, sizeof frame)", "frame[count / 2 + 1];\n    fill(frame, 2ul * count)"),
    ("count - 1", "count / 2"),
    ("frame[0] ^= seed;", ""),
];

#[test]
fn an_array_of_variable_length_is_handed_to_the_outside() {
    holds(&format!("{HOST} -O2"), SCRATCH, &SCRATCH_FAULTS);
}

#[test]
fn an_array_of_variable_length_needs_all_its_room_even_if_only_a_callee_uses_it() {
    let source = "void fill(char *, int); void send(unsigned char n) { char frame[n + 1]; fill(frame, n); }";
    holds(&format!("{HOST} -O2"), source, &[("n + 1", "n")]);
}

#[test]
fn an_array_of_unbounded_length_is_refused_with_the_reason() {
    let (folder, source) = (Folder::new(), "void fill(char *); void send(unsigned n) { char frame[n]; fill(frame); }");
    let check = build(&folder, &format!("{HOST} -O2"), source, source);
    folder.run(&check).exits(3).says("a variable-length array of more than 64 KiB");
}

#[test]
#[ignore = "needs the cross compilers"]
fn the_heap_and_arrays_of_variable_length_on_other_targets() {
    holds("clang-19 -shared -fPIC -O2", HEAP, &HEAP_FAULTS);
    for compiler in [AARCH64, I386, "clang-19 -shared -fPIC"] {
        holds(&format!("{compiler} -O2"), SCRATCH, &SCRATCH_FAULTS);
    }
}

const LOGGER: &str = "
#include <stdarg.h>
#define PORT (*(volatile unsigned *)0x40001000u)
static void put(int count, va_list items) { while (count-- > 0) PORT = va_arg(items, unsigned); }
void words(int channel, int count, ...) {
    va_list items;
    va_start(items, count);
    PORT = channel;
    put(count, items);
    va_end(items);
}
unsigned pick(int wide, ...) {
    va_list items;
    va_start(items, wide);
    unsigned long long first = wide ? va_arg(items, unsigned long long) : va_arg(items, unsigned);
    const unsigned char *text = va_arg(items, const unsigned char *);
    va_end(items);
    return (first >> 20) + text[1];
}
void report(unsigned a, unsigned b) { words(3, 4, a, b, a + b, 9); }
";

#[test]
#[ignore = "needs the cross compilers"]
fn variable_arguments_are_read_from_registers_and_from_the_stack() {
    let faults = [("a + b, 9", "9, a + b"), ("va_arg(items, unsigned long long)", "va_arg(items, unsigned)")];
    for compiler in [format!("{M0} -O1"), format!("{CLANG_M3} -O2"), format!("{I386} -O2")] {
        holds(&compiler, LOGGER, &faults);
    }
}

const BOARD: &str = "
MEMORY { flash (rx) : ORIGIN = 0x08000000, LENGTH = 128K  ram (rw) : ORIGIN = 0x20000000, LENGTH = 32K }
SECTIONS {
    .text : { *(.text*) *(.rodata*) . = ALIGN(4); } > flash
    .data : { _sdata = .; *(.data*) . = ALIGN(4); _edata = .; } > ram AT > flash
    .bss (NOLOAD) : { _sbss = .; *(.bss*) . = ALIGN(4); . += 8; _ebss = .; } > ram
    _sidata = LOADADDR(.data);
}";

const START_UP: &str = "
extern unsigned _sidata, _sdata, _edata, _sbss, _ebss;
unsigned char mode = 3, level;
volatile unsigned char ready = 1, pending;
short gain = -7, offset[3] = {1, 2, 3};
static _Bool tripped;
volatile unsigned ticks;
unsigned history[40];
__attribute__((noinline)) int main(void) {
    ticks = 5;
    for (;;) {
        if (pending) tripped = 1;
        history[ticks % 32] = gain * mode + tripped;
        level = ready;
    }
}
void reset(void) {
    const unsigned *from = &_sidata;
    for (unsigned *to = &_sdata; to < &_edata;) *to++ = *from++;
    for (unsigned *to = &_sbss; to < &_ebss;) *to++ = 0;
    main();
}";

fn board() -> Folder {
    let folder = Folder::new();
    folder.write("board.ld", BOARD);
    folder
}

#[test]
#[ignore = "needs the cross compilers"]
fn start_up_code_sweeps_over_small_and_volatile_variables_and_padding() {
    let volatile = START_UP.replace("for (unsigned *to", "for (volatile unsigned *to");
    // The first fault leaves out only padding.
    for (compiler, source, fault) in [
        (format!("{M0} -O1"), START_UP, ("to < &_ebss", "to < &_ebss - 1")),
        (format!("{M4} -O2"), START_UP, ("to = &_sbss", "to = &_sbss + 1")),
        (format!("{CLANG_M3} -Os -ffreestanding"), START_UP, ("*from++", "*from")),
        (format!("{M4} -Os"), &volatile, ("++ = 0", "++ = 1")),
    ] {
        let proved = holds_in(&board(), &compiler, source, &[fault]);
        proved.says("reset sets up .bss and .data as the ELF file states");
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn start_up_code_that_is_compiled_well_but_sets_memory_up_wrongly_is_not_proved() {
    for (old, new) in
        [("from = &_sidata", "from = &_sidata - 1"), ("to = &_sbss", "to = &_sbss + 1"), ("++ = 0", "++ = 1")]
    {
        let (folder, source) = (board(), replaced(START_UP, old, new));
        let check = build(&folder, &format!("{M4} -O1"), &source, &source);
        folder.run(&check).exits(3).says("could not prove that start-up code gives");
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_volatile_variable_is_cleared_between_the_same_events() {
    let source = "
extern unsigned _sbss;
volatile unsigned ticks;
void reset(void) { _sbss = 0; *(volatile unsigned *)0x40000000 = ticks; }";
    let (folder, compiler) = (board(), format!("{M4} -O0"));
    let late = (
        "_sbss = 0; *(volatile unsigned *)0x40000000 = ticks;",
        "*(volatile unsigned *)0x40000000 = ticks; _sbss = 0;",
    );
    holds_in(&folder, &compiler, source, &[late, ("_sbss = 0;", "")]);
}

#[test]
fn a_linked_helper_is_proved_against_its_meaning_and_a_wrong_one_is_not() {
    let source = "unsigned long long scale(unsigned long long a, int by) { return a << (by & 63); }\n";
    let helper = "unsigned long long __aeabi_llsl(unsigned low, unsigned high, int by) {
    union { unsigned half[2]; unsigned long long whole; } out = {{low, high}};
    if (by >= 32) out.half[1] = low << (by - 32), out.half[0] = 0;
    else if (by) out.half[1] = high << by | low >> (32 - by), out.half[0] = low << by;
    return out.whole;
}\n";
    let wrong = replaced(helper, "low >> (32 - by)", "low >> (31 - by)");
    for (helper, note) in [(helper, "proved to have their standard meaning"), (&wrong, "not proved, and still assumed")]
    {
        let folder = Folder::new();
        folder.write("unit.c", source);
        folder.write("helper.c", helper);
        folder.run(&format!("{M0} -Os -nostdlib -Wl,-e,0 unit.c helper.c -o unit.elf")).exits(0);
        let output = folder.run("iotsv check unit.elf unit.c --prove-runtime").exits(0);
        output.says(&format!("run-time helpers {note}: __aeabi_llsl"));
    }
}

#[test]
fn a_reader_s_loop_inside_its_caller_s_is_matched_in_order() {
    let source = "typedef struct { const unsigned char *data; long end, next; } Feed;
static unsigned bit(Feed *feed) {
    if (feed->next >= feed->end) { feed->end = feed->next = -1; return 0; }
    long at = feed->next++;
    return at < 0 ? 0 : feed->data[at / 8] >> at % 8 & 1;
}
static unsigned long field(Feed *feed, unsigned long width) {
    unsigned long value = 0;
    for (unsigned long done = 0; done < width; done++) value = value * 2 | bit(feed);
    return value;
}
long gradients(unsigned short *out, const unsigned char *data, unsigned short size) {
    Feed feed = {data, 8L * size, 0};
    unsigned char count = field(&feed, 12) & 7;
    for (unsigned char i = 0; i < count; i++) out[i] = field(&feed, 13);
    return feed.next;
}";
    holds(&format!("{HOST} -O2"), source, &[("field(&feed, 13)", "field(&feed, 11)")]);
}
