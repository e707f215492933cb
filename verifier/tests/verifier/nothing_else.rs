//! A binary does nothing that its source does not, and leaves nothing out. Each is wrong when `F` is 1.

use crate::support::Folder;

#[track_caller]
fn only_the_right_binary_is_proved(source: &str) {
    let folder = Folder::new();
    for level in ["-O0", "-O2"] {
        folder.build(source, &format!("{level} -DF=0"));
        folder.run("iotsv check unit.so built.c -DF=0").exits(0);
        folder.build(source, &format!("{level} -DF=1"));
        folder.refuses("iotsv check unit.so built.c -DF=0");
    }
}

#[test]
fn a_value_may_not_be_written_back_where_the_source_writes_nothing() {
    only_the_right_binary_is_proved(
        "short peak; void note(short level) { if (level > peak) peak = level; else if (F) *(volatile short *)&peak = peak; }",
    );
    only_the_right_binary_is_proved(
        "struct pair { char a, b; }; void set(struct pair *it) { it->a = 1; if (F) *(volatile char *)&it->b = it->b; }",
    );
}

#[test]
fn a_pointer_may_be_read_only_on_a_path_on_which_the_source_reads_it() {
    only_the_right_binary_is_proved(
        "long pick(long *it, int use) { if (F) (void)*(volatile long *)it; return use ? *it : 0; }",
    );
    only_the_right_binary_is_proved(
        "int last(const char *text) { if (F) (void)*(const volatile char *)(text + 4); return text[3]; }",
    );
}

#[test]
fn a_store_may_not_cross_a_compiler_barrier() {
    only_the_right_binary_is_proved(
        "int payload; volatile int ready;
         void post(int it) { if (!F) payload = it; __asm__ volatile(\"\" ::: \"memory\"); ready = 1;
                             __asm__ volatile(\"\" ::: \"memory\"); if (F) payload = it; }",
    );
}

#[test]
fn what_is_stored_before_an_endless_loop_must_be_there() {
    only_the_right_binary_is_proved("int reason; void halt(int why) { if (!F) reason = why; for (;;) {} }");
}

#[test]
fn a_pointer_that_is_only_compared_may_have_any_value() {
    only_the_right_binary_is_proved("int first(long *it) { if (it == (long *)-1) return 7 + F; return (int)*it; }");
}

#[test]
fn a_copy_may_round_its_target_to_an_alignment() {
    only_the_right_binary_is_proved(
        "struct frame { char bytes[300]; }; const struct frame idle = {{1, 2, 3}};
         void clear(int *mode, struct frame *to) { if (*mode) __builtin_memcpy(to, &idle, sizeof *to - 20 + F); }",
    );
}

#[test]
fn copying_an_unset_member_excuses_nothing() {
    only_the_right_binary_is_proved(
        "struct pair { int set, unset; }; int get(int it) { struct pair a, b; a.set = it; b.unset = a.unset; b.set = a.set; return b.set + F; }",
    );
}

#[test]
fn a_bool_that_is_read_as_a_byte_may_hold_anything() {
    only_the_right_binary_is_proved("_Bool flag; int get(void) { return *(unsigned char *)&flag > 1 ? 5 + F : flag; }");
}
