//! Which runs are made: their entry points, addresses, library calls and bounds.

use super::*;

#[test]
fn a_device_given_as_a_number_is_not_in_the_stack_or_the_image() {
    // The comparisons lead the search to the stack, to the variable and to the object behind the pointer.
    let source = "static int spare; int keep(int n) { return spare += n; }
        int poke(unsigned base, int *seen) {
            int before = *seen + spare;
            if (base >> 20 == 0xCEF || base >> 4 == 0x9080000 || base >> 16 == 0x3A00) *(volatile int *)(long)base = 1;
            return before + *seen + spare;
        }";
    allows(source, ("before + *seen + spare", "2u * before"));
    shows("void poke(unsigned long base) { *(volatile int *)(base + 8) = 1; }", ("+ 8", "+ 12"), "performs other I/O");
}

#[test]
fn wherever_the_image_lies() {
    let source =
        "struct probe { int *level; }; int alarms; int hot(struct probe *p) { return *p->level > 90 ? ++alarms : 0; }";
    for start in ["0x90800000", "0xC8000000", "0xCEFF0000", "0x7F0000000000"] {
        let options = format!("-O2 -fPIE -no-pie -nostdlib -Wl,-e,hot,-Ttext-segment={start}");
        assert_eq!(refuted(source, source, &options), [""; 0], "at {start}");
        assert!(refuted(source, &source.replace("++", "--"), &options)[0].contains("hot"), "at {start}");
    }
}

#[test]
fn static_functions_whose_address_is_taken() {
    let in_table =
        "static int scale(int n) { return n / 3; } int (*const steps[])(int) = { scale }; void idle(void) {}";
    shows(in_table, ("/ 3", "/ 4"), "scale returns another value");
    let handed_out =
        "void every(int (*)(int)); static int scale(int n) { return n / 3; } void start(void) { every(scale); }";
    shows(handed_out, ("/ 3", "/ 4"), "scale returns another value");
}

#[test]
fn a_static_function_whose_address_the_binary_does_not_take() {
    let source =
        "static int (*last)(int, int); __attribute__((noinline)) static int scale(int by, int n) { return n / by; }
        int third(int n) { last = scale; return scale(3, n); }";
    let own_convention =
        "__attribute__((noipa)) static int scale(int n) { return n / 3; } int third(int n) { return scale(n); }";
    allows(source, (source, own_convention));
}

#[test]
fn a_write_to_an_object_that_may_be_constant() {
    let source = "void update(int *setting, int value) { if (*setting != value) *setting = value; }";
    shows(source, ("if (*setting != value)", ""), "update writes an object that may be constant");
}

#[test]
fn an_extra_read_of_a_device_behind_a_pointer() {
    let source =
        "struct port { volatile int status, data; int spare; }; void send(struct port *p, int n) { p->data = n; }";
    shows(source, ("p->data = n;", "p->data = n; p->status;"), "the binary reads p->status");
    shows(
        "void send(volatile int *port, int n) { port[1] = n; }",
        ("= n;", "= n; port[0];"),
        "the binary reads port[0]",
    );
    allows(&source.replace("= n;", "= n; (void)p->spare;"), ("(void)p->spare;", "*(volatile int *)&p->spare;"));
}

#[test]
fn errno_is_changed_by_outside_calls_and_by_an_allocation_that_fails() {
    let prelude =
        "int *__errno_location(void) __attribute__((const)); void *malloc(unsigned long), free(void *); void *kept;
        #define errno (*__errno_location())\n";
    for call in ["kept = malloc(n);", "void flush(int); flush(n);"] {
        let source = format!("{prelude} int attempt(int n) {{ errno = 0; {call} return errno; }}");
        shows(&source, ("return errno;", "return 0;"), "attempt returns another value");
    }
    let source = format!(
        "{prelude} int attempt(int n) {{ void *own = malloc(4); if (!own) return errno; kept = malloc(4); free(own); return !kept; }}"
    );
    allows(&source, ("void *own = malloc(4); if (!own) return errno;", "void *own = 0;"));
}

#[test]
fn an_unset_word_may_be_copied_and_padding_masked() {
    let copied = "unsigned box[2]; void post(void) { unsigned words[2]; words[0] = 7; for (int i = 0; i < 2; i++) box[i] = words[i]; }";
    shows(copied, ("= 7", "= 9"), "leaves another value in box[0]");
    allows(copied, ("words[0] = 7;", "words[0] = 7; words[1] = 5;"));
    let masked = "struct head { char kind; short size; }; union view { struct head head; unsigned word; };
        unsigned pack(char kind, short size) { union view v; v.head = (struct head){ kind, size }; return v.word & 0xFFFF00FF; }";
    shows(masked, ("0xFFFF00FF", "0x0FFF00FF"), "pack returns another value");
    allows(&masked.replace("0xFFFF00FF", "0xFFFFFFFF"), ("& 0xFFFFFFFF", "| 0x5500"));
}

#[test]
fn the_byte_of_a_bool_may_be_anything() {
    let source =
        "_Bool shut; int state(void) { unsigned char raw = *(unsigned char *)&shut; return raw > 1 ? -1 : raw; }";
    shows(source, ("raw > 1", "0"), "the source returns -1");
}

#[test]
fn large_blocks_and_many_calls_stay_within_the_budget() {
    let source = "struct state { char bytes[1300000]; }; void yield(void *);
        void shuffle(struct state *a, struct state *b) { for (;;) { *a = *b; yield(a); } }
        void lend(void) { char block[200000]; for (;;) yield(block); }
        static int nest(int n) { int local[2] = { n, n }; return local[n & 1]; }
        int spin(void) { for (unsigned n = 0;; n++) nest(n & 1); }";
    with_build(source, source, "-O1", |subject, entries| {
        let (map, request) = (MemoryMap::new(subject).unwrap(), Request::from(Effort::Quick));
        for &entry in entries {
            let mut harness = Harness::new(&map, request.effort.budget(), request);
            assert!(look(&mut harness, entry, None, &[]).is_none());
            assert!(harness.work < 2 * harness.budget.search, "{}", harness.work);
        }
    });
}

#[test]
fn a_constructor_that_the_compiler_has_run() {
    let source = "static int gain; __attribute__((constructor)) static void tune(void) { gain = 5; }
        int get(void) { return gain; } int third(int n) { return n / 3; }";
    allows(source, ("static int gain;", "static int gain = 5;"));
    shows(source, ("/ 3", "/ 4"), "third returns another value");
}
