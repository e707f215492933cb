//! What optimisers make of a source, written out in C so that no test depends on one compiler's choices.

use crate::support::{Folder, replaced};

/// Asserts that the build of `optimised` is proved against `source`, and that no faulty variant of it is.
/// Gives the steps of the proof.
#[track_caller]
fn implements(source: &str, optimised: &str, faults: &[(&str, &str)]) -> String {
    let (folder, options) = (Folder::new(), "-O1 -fno-unroll-loops");
    folder.write("unit.c", source);
    for (old, new) in faults {
        folder.build(&replaced(optimised, old, new), options);
        println!("with {new} for {old}");
        folder.refuses("iotsv check unit.so unit.c");
    }
    folder.build(optimised, options);
    folder.run("iotsv check unit.so unit.c --certificate unit.proof --timeout 200").exits(0);
    folder.run("iotsv audit unit.proof unit.so unit.c --explain").exits(0).out
}

#[test]
fn a_long_nest_over_a_table_is_matched_round_for_round() {
    let source = "
        enum { N = 300 };
        volatile int wanted[N], lamp[N];
        int blocks[N][N], asked[N], held[N];
        void run(void) {
            for (;;) {
                for (int r = 0; r < N; r++) asked[r] = wanted[r];
                for (int r = 0; r < N; r++) {
                    _Bool clear = asked[r] != 0;
                    for (int other = 0; other < N; other++) clear = clear && !(blocks[r][other] && held[other]);
                    if (clear) held[r] = 1;
                }
                for (int r = 0; r < N; r++) lamp[r] = held[r];
            }
        }";
    // At full length the faults are not refused within minutes.
    let short = replaced(source, "N = 300", "N = 12");
    implements(&short, &short, &[("other < N", "other < N - 1"), ("held[r] = 1", "held[r] = 1 + (r == 7)")]);
    let steps = implements(source, source, &[]);
    assert!(steps.contains("cut point 5"), "{steps}");
}

#[test]
fn leftover_rounds_may_come_before_an_unrolled_loop() {
    let source = "
        unsigned fold(const unsigned char *next, unsigned count, unsigned sum) {
            while (count--) sum = sum >> 1 ^ *next++;
            return sum;
        }";
    let optimised = "
        unsigned fold(const unsigned char *next, unsigned count, unsigned sum) {
            if (count & 1) { sum = sum >> 1 ^ *next++; count--; }
            for (; count; count -= 2, next += 2) sum = (sum >> 1 ^ next[0]) >> 1 ^ next[1];
            return sum;
        }";
    implements(source, optimised, &[("^ *next++;", "^ *next;"), ("^ next[1]", "^ next[0]")]);
}

#[test]
fn a_network_of_exchanges_finds_the_same_median() {
    let source = "
        int median(int a, int b, int c) {
            int all[3] = {a, b, c};
            for (int i = 1; i < 3; i++)
                for (int j = i; j > 0 && all[j - 1] > all[j]; j--) { int kept = all[j]; all[j] = all[j - 1]; all[j - 1] = kept; }
            return all[1];
        }";
    let optimised = "
        int median(int a, int b, int c) {
            int low = a < b ? a : b, high = a < b ? b : a, capped = c < high ? c : high;
            return capped > low ? capped : low;
        }";
    implements(source, optimised, &[("c < high", "(unsigned)c < high"), ("capped : low", "capped : a")]);
}

#[test]
fn a_wide_sum_may_be_carried_from_word_to_word() {
    let head = "typedef unsigned long long u64; u64 add(unsigned a0, unsigned a1, unsigned b0, unsigned b1)";
    let source = format!("{head} {{ return ((u64)a1 << 32 | a0) + ((u64)b1 << 32 | b0); }}");
    let optimised = format!("{head} {{ unsigned low = a0 + b0; return (u64)(a1 + b1 + (low < a0)) << 32 | low; }}");
    implements(&source, &optimised, &[("low < a0", "low <= a0")]);
}

#[test]
fn an_unsigned_conversion_may_go_through_a_signed_one() {
    let source = "float real(unsigned long long count) { return count; }";
    let optimised = "
        float real(unsigned long long count) {
            if ((long long)count >= 0) return (long long)count;
            float half = (long long)(count >> 1 | (count & 1));
            return half + half;
        }";
    implements(source, optimised, &[(" | (count & 1)", "")]);
}

#[test]
fn a_write_that_only_the_binary_seems_to_reach_is_a_goal() {
    let source = "int log; void note(unsigned x) { if (x - x) log = 1; }";
    let optimised = "int log; void note(unsigned x) { volatile unsigned y = x; if ((y | 1) == (y & ~1u)) log = 1; }";
    implements(source, optimised, &[("y & ~1u", "y & ~2u")]);
}

#[test]
fn a_signed_division_of_a_clamped_value_may_be_unsigned() {
    let head = "int level; int scale(int x) { x += level; if (x < 0) x = 0; if (x > 100000) x = 100000; level = x;";
    let optimised = format!("{head} return (unsigned)x / 100; }}");
    implements(&format!("{head} return x / 100; }}"), &optimised, &[("/ 100;", "/ 101;")]);
}

/// A function of x86-64 in assembly, as a part of a C file.
#[cfg(target_arch = "x86_64")]
fn assembly(name: &str, code: &str) -> String {
    format!(r#"__asm__(".text; .globl {name}; .type {name}, @function; {name}: {code}; .size {name}, .-{name}");"#)
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_call_may_skip_the_alignment_that_its_callee_does_not_need() {
    let callee = r#"volatile int pin; void notify(void);
        __attribute__((visibility("protected"))) void pulse(void) { for (int i = 0; i < 90; i++) pin = i & 1; }"#;
    let (caller, misaligned) =
        ("void twice(void) { pulse(); pulse(); }", assembly("twice", "call pulse; call pulse; ret"));
    let steps = implements(&format!("{callee} {caller}"), &format!("{callee} {misaligned}"), &[]);
    assert!(steps.contains("use-contract"), "{steps}");

    let (folder, callee) = (Folder::new(), replaced(callee, "i & 1; }", "i & 1; notify(); }"));
    folder.write("unit.c", format!("{callee} {caller}"));
    folder.build(&format!("{callee} {misaligned}"), "-O1");
    assert_eq!(folder.refuses("iotsv check unit.so unit.c").json()["functions"][0]["verdict"], "equivalent");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_loop_may_count_in_a_register_that_was_just_found_to_be_zero() {
    let source = "int tally(int mode, int x) { if (mode == 0) for (int i = 0; i < 40; i++) x ^= i * 4; return x; }";
    let code = "mov %esi, %eax; test %edi, %edi; jne 2f; 1: lea (,%rdi,4), %edx; xor %edx, %eax; inc %edi; cmp $40, %edi; jne 1b; 2: ret";
    let steps = implements(source, &assembly("tally", code), &[("jne 2f", "jg 2f")]);
    assert!(!steps.contains("cut-loop"), "{steps}");
}

#[test]
fn a_loop_that_happens_never_to_end_is_not_undefined() {
    let source =
        "unsigned char step, total; void spin(void) { for (step = 0; step * step != 2; step += 3) total += step; }";
    let folder = Folder::new();
    folder.build(source, "-O0");
    folder.run("iotsv check unit.so built.c").exits(0);
    folder.build(
        &replaced(source, "2; step += 3) total += step;", "9; step += 3) total += step; total /= total - total;"),
        "-O0",
    );
    folder.run("iotsv check unit.so built.c").exits(3).says("undefined behaviour");
}

#[test]
fn a_count_may_become_an_end_pointer() {
    let head = "volatile int port; void emit(int); void send(const int *words, unsigned long count)";
    for action in ["port = ", "emit"] {
        let source = format!("{head} {{ for (unsigned long i = 0; i < count; i++) {action}(words[i]); }}");
        let optimised = format!(
            "{head} {{
                if (!count) return;
                unsigned long at = (unsigned long)words, end = at + 4 * count;
                do {{ {action}(*(const int *)at); at += 4; }} while (at != end);
            }}"
        );
        implements(&source, &optimised, &[("4 * count", "4 * (unsigned)count"), ("4 * count", "8 * count")]);
    }
}

#[test]
fn a_count_is_not_bounded_by_a_loop_that_may_leave_early() {
    let head = "volatile int port; void send(const int *words, unsigned long count)";
    let folder = Folder::new();
    folder.write("unit.c", format!("{head} {{ for (unsigned long i = 0; i < count && words[i]; i++) port = 1; }}"));
    let wraps = "for (unsigned long at = 0; at != 4 * count && words[at / 4]; at += 4) port = 1;";
    folder.build(&format!("{head} {{ {wraps} }}"), "-O1");
    folder.refuses("iotsv check unit.so unit.c");
}

#[test]
fn a_store_may_wait_for_the_end_of_its_loop() {
    let head = "int best, table[64]; void track(int count)";
    let source =
        format!("{head} {{ for (int i = 0; i < count; i++) if (table[i & 63] > best) best = table[i & 63]; }}");
    let optimised = format!(
        "{head} {{
            int kept = best, changed = 0;
            for (int i = 0; i < count; i++) if (table[i & 63] > kept) {{ kept = table[i & 63]; changed = 1; }}
            if (changed) best = kept;
        }}"
    );
    implements(&source, &optimised, &[("changed = 1", "changed = i")]);
}

#[test]
fn an_end_pointer_lies_after_its_start_if_the_count_is_positive() {
    let head = "volatile int port; void send(const short *next, long count)";
    let source = format!("{head} {{ const short *end = next + count; while (next < end) port = *next++; }}");
    let optimised = format!(
        "{head} {{ if (count < 1) return; const short *end = next + count; do port = *next++; while (next < end); }}"
    );
    implements(&source, &optimised, &[("count < 1", "count < 2"), ("count < 1", "count == 0")]);

    let folder = Folder::new();
    folder.write("unit.c", &source);
    folder.build(&optimised, "-O1");
    folder.run("iotsv check unit.so unit.c").exits(0).says("pointer arithmetic stays within its object");
    folder.refuses("iotsv check unit.so unit.c --cc 'cc -fno-strict-overflow'");
}

#[test]
fn an_unrolled_loop_may_count_its_rounds_and_leave_the_rest_to_another() {
    let head = "volatile int port; struct channel { int raw, gain, out; }; void send(const struct channel *all, unsigned long count)";
    let source = format!("{head} {{ for (unsigned long i = 0; i < count; i++) port = all[i].out; }}");
    let optimised = format!(
        "{head} {{
            for (unsigned long rounds = count >> 3; rounds; rounds--, all += 8) {{
                port = all[0].out; port = all[1].out; port = all[2].out; port = all[3].out;
                port = all[4].out; port = all[5].out; port = all[6].out; port = all[7].out;
            }}
            for (unsigned long left = 0; left != (count & 7); left++) port = all[left].out;
        }}"
    );
    implements(&source, &optimised, &[("count & 7", "count & 3"), ("all += 8", "all += 7")]);
}

#[test]
fn a_poll_may_sit_in_a_loop_that_is_tested_at_its_head() {
    let source = "
        volatile int ready; volatile char data;
        void send(const char *text) { while (*text) { while (!(ready & 0x80)) {} data = *text++; } }";
    let optimised = replaced(source, "while (*text) {", "for (char next = *text; next; next = *++text) {");
    implements(source, &replaced(&optimised, "*text++", "next"), &[("0x80", "0x40"), ("*++text", "*text++")]);
}

#[test]
fn a_main_loop_may_be_entered_between_its_inner_loops() {
    let head = "volatile int key[6], lamp[6]; int held[6]; void run(void)";
    let (read, write) =
        ("for (int i = 0; i < 6; i++) held[i] ^= key[i];", "for (int i = 0; i < 6; i++) lamp[i] = held[i];");
    let optimised = format!("{head} {{ {read} for (;;) {{ {write} {} }} }}", read.replace("i < 6", "i != 6"));
    implements(&format!("{head} {{ for (;;) {{ {read} {write} }} }}"), &optimised, &[("i != 6", "i != 5")]);
}

#[test]
fn a_loop_of_any_length_over_outside_memory_may_become_a_block_operation() {
    let head = "void copy(short *to, const short *from, int count)";
    let source = format!("{head} {{ for (int i = 0; i < count; i++) to[i] = from[i]; }}");
    let optimised = format!("{head} {{ if (count > 0) __builtin_memcpy(to, from, 2ul * count); }}");
    implements(&source, &optimised, &[("count > 0", "count != 0"), ("2ul * count", "2ul * count - 1")]);

    let head = "void clear(int *next, unsigned long count)";
    let optimised = format!("{head} {{ __builtin_memset(next, 0, 4 * count); }}");
    implements(&format!("{head} {{ while (count--) *next++ = 0; }}"), &optimised, &[("4 * count", "4 * count + 1")]);
}

#[test]
fn a_block_operation_touches_only_what_the_loop_has_stepped_through() {
    let head = "void keep(char *all, unsigned count)";
    let source = format!("{head} {{ for (unsigned i = 0; i < count; i++) all[i] = all[i]; }}");
    let optimised = format!("{head} {{ char *volatile same = all; __builtin_memmove(all, same, count); }}");
    implements(&source, &optimised, &[("same, count", "same, count + (count > 9ul)")]);

    let folder = Folder::new();
    folder.write("unit.c", replaced(&source, "all[i] = all[i]", "all[2ul * i] = all[2ul * i]"));
    folder.build(&replaced(&optimised, "same, count", "same, 2ul * count"), "-O1");
    folder.refuses("iotsv check unit.so unit.c");
}

#[test]
fn a_copy_that_is_too_long_for_its_ranges_to_be_apart_is_not_ruled_out() {
    let head = "void copy(char *to, const char *from, int count)";
    let source = format!("{head} {{ if (count > 0) __builtin_memcpy(to, from, count); }}");
    implements(&source, &source, &[("count > 0", "count != 0")]);
}

#[test]
fn one_of_many_loops_may_be_skipped_by_its_first_test() {
    let source = "
        volatile int port;
        void send(int a, int b, int c) {
            for (int i = 0; i < a; i++) port = 1;
            for (int i = 0; i < b; i++) port = 2;
            for (int i = 0; i < c; i++) port = 3;
        }";
    implements(source, source, &[("i < b", "i < b || i == 0"), ("i < c", "i < c && b > 0")]);
}

const ROW_SUMS: &str = "
    void sums(const unsigned char *restrict cells, unsigned *restrict out, unsigned long rows, unsigned long cols) {
        for (unsigned long i = 0; i < rows; i++) {
            unsigned sum = 0;
            for (unsigned long j = 0; j < cols; j++) { sum += cells[i * cols + j]; /* next */ }
            out[i] = sum;
        }
    }";
const ROW_SUMS_BY_POINTERS: &str = "
    void sums(const unsigned char *restrict cells, unsigned *restrict out, unsigned long rows, unsigned long cols) {
        if (!rows) return;
        unsigned *end = out + rows;
        __asm__(\"\" : \"+r\"(end));
        do {
            unsigned sum = 0;
            for (unsigned long j = 0; j < cols; j++) { sum += cells[j]; /* next */ }
            *out++ = sum;
            cells += cols;
        } while (out != end);
    }";

#[test]
fn the_outer_loop_over_a_matrix_may_run_to_an_end_pointer() {
    implements(ROW_SUMS, ROW_SUMS_BY_POINTERS, &[("cells += cols", "cells += rows"), ("out + rows", "out + rows + 1")]);
}

/// If an inner loop can end the outer one, a count that no object is large enough for means "until then".
#[test]
fn an_outer_loop_with_another_way_out_is_not_assumed_to_count_within_memory() {
    let folder = Folder::new();
    let [source, optimised] =
        [ROW_SUMS, ROW_SUMS_BY_POINTERS].map(|it| replaced(it, "/* next */", "if (sum > 999) return;"));
    folder.write("unit.c", &source);
    folder.build(&optimised, "-O1");
    folder.refuses("iotsv check unit.so unit.c");
}

#[test]
fn a_transposition_is_matched_loop_by_loop() {
    let source = "
        void turn(const int *restrict in, int *restrict out, long rows, long cols) {
            for (long i = 0; i < rows; i++)
                for (long j = 0; j < cols; j++) out[j * rows + i] = in[i * cols + j];
        }";
    let optimised = "
        void turn(const int *restrict in, int *restrict out, long rows, long cols) {
            for (long i = 0; i < rows; i++, in += cols, out++) {
                int *to = out;
                for (long j = 0; j < cols; j++, to += rows) *to = in[j];
            }
        }";
    implements(source, optimised, &[("to += rows", "to += cols")]);
}

#[test]
fn a_ring_is_relinked_even_where_neighbours_are_one_node() {
    let source = "
        struct task { struct task *next, *prev; int rank; };
        struct queue { int count; struct task idle; };
        int leave(struct queue *queue, struct task *task) {
            struct task *next = task->next, *prev = task->prev;
            next->prev = prev;
            queue->count--;
            prev->next = next; return next->next->rank;
        }";
    let early = "struct task *second = next->next; prev->next = next; return second->rank;";
    implements(source, source, &[("prev->next = next; return next->next->rank;", early)]);
}
