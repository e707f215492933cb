//! Pointers from outside that meet each other, a global or a lent local. Each binary is wrong when `F` is 1.

use crate::support::Folder;

/// The right binary is proved with no pair assumed apart, and a run shows the wrong one to be different.
#[track_caller]
fn meeting_is_covered(source: &str, options: &str) {
    let (folder, check) = (Folder::new(), format!("iotsv check unit.so built.c -DF=0 {options}"));
    folder.build(source, "-O2 -DF=0");
    let proved = folder.run(&format!("{check} --certificate unit.proof")).exits(0);
    assert!(!proved.out.contains("are disjoint"), "{}", proved.out);
    folder.run("iotsv audit unit.proof unit.so built.c -DF=0").exits(0);
    folder.build(source, "-O2 -DF=1");
    folder.run(&check).exits(1);
}

#[test]
fn two_parameters_may_be_equal() {
    meeting_is_covered("short both(short *a, short *b) { *a = 3; *b = 4; return F ? 3 : *a; }", "");
}

#[test]
fn two_buffers_may_overlap_at_any_distance() {
    meeting_is_covered(
        "void shift(char *to, const char *from) { char late = from[1]; to[0] = from[0]; to[1] = F ? late : from[1]; }",
        "",
    );
}

#[test]
fn an_input_that_is_read_before_any_store_may_meet_anything() {
    meeting_is_covered(
        "void two(int *to, const int *from) { int b = from[1]; to[0] = from[0]; to[1] = F ? from[1] : b; }",
        "",
    );
    meeting_is_covered(
        "int level[2]; void two(int *to) { int old = *level; to[0] = 1; to[1] = F ? *level : old; }",
        "",
    );
}

#[test]
fn the_binary_may_not_read_such_an_input_after_a_callee_has_stored() {
    meeting_is_covered(
        "__attribute__((noipa)) void mix(int *to) { for (int i = 0; i < 30; i++) to[0] += to[1] > i ? to[0] >> 3 : i; }
         int first(int *to, const int *from) { int old = *from; mix(to); return F ? *from : old; }",
        "",
    );
}

#[test]
fn nor_by_a_copy_whose_ranges_must_not_meet() {
    let (folder, check) = (Folder::new(), "iotsv check unit.so built.c -DF=0");
    let source = "#include <string.h>
        void slide(char *to, const char *from) { if (F) memcpy(to, from, 30000); else memmove(to, from, 30000); }";
    folder.build(source, "-O2 -DF=0");
    folder.run(check).exits(0);
    folder.build(source, "-O2 -DF=1");
    folder.refuses(&format!("{check} --deny-aliasing"));
}

#[test]
fn a_parameter_may_point_to_an_external_variable() {
    meeting_is_covered(
        "long total; long add(long *step) { long old = *step; total += old; return F ? old : *step; }",
        "",
    );
}

#[test]
fn a_stored_pointer_may_point_into_its_own_struct() {
    meeting_is_covered(
        "struct ring { int level, *mark; }; int bump(struct ring *it) { it->level = 1; *it->mark = 2; return F ? 1 : it->level; }",
        "",
    );
}

#[test]
fn a_pointer_that_is_stored_in_one_of_two_that_meet_may_meet_them_too() {
    meeting_is_covered(
        "struct ring { int level, *mark; };
         int relay(int *from, struct ring *it) { int old = *it->mark; it->level = *from; return F ? old : *it->mark; }",
        "",
    );
}

#[test]
fn a_returned_pointer_may_point_into_a_local_that_was_lent() {
    meeting_is_covered(
        "int *pick(int *);
         int lend(int n) {
             int row[4] = {n, n, n, n}, *at = pick(row), old = row[1];
             *at = 7;
             return F ? old : row[1];
         }",
        "",
    );
}

#[test]
fn restrict_keeps_parameters_apart_with_no_assumption() {
    let folder = Folder::new();
    folder.build("int both(int *restrict a, int *restrict b) { *a = 3; *b = 4; return 3; }", "-O2");
    folder.write("unit.c", "int both(int *restrict a, int *restrict b) { *a = 3; *b = 4; return *a; }");
    assert!(!folder.run("iotsv check unit.so unit.c --deny-aliasing").exits(0).out.contains("disjoint"));
}

const RETYPED: &str = "void fill(long *count, double *gain) { if (F) *gain = 2; *count = 5; if (!F) *gain = 2; }";

#[test]
fn objects_keep_their_type_unless_that_is_denied() {
    let folder = Folder::new();
    folder.build(RETYPED, "-O0 -DF=1");
    folder.run("iotsv check unit.so built.c -DF=0").exits(0).says("an object keeps its type during a call");
    folder.run("iotsv check unit.so built.c -DF=0 --cc 'cc -fno-strict-aliasing'").exits(1);
    folder.run("iotsv check unit.so built.c -DF=0 --deny-aliasing").exits(1);
    folder.build(RETYPED, "-O0 -DF=0");
    let proved = folder.run("iotsv check unit.so built.c -DF=0 --deny-aliasing --certificate denied.proof").exits(0);
    assert!(!proved.out.contains("keeps its type"), "{}", proved.out);
    folder.run("iotsv audit denied.proof unit.so built.c -DF=0").exits(0);
    folder.run("iotsv check unit.so built.c -DF=0 --certificate plain.proof").exits(0);
    folder.run("iotsv audit plain.proof unit.so built.c -DF=0 --deny-aliasing").exits(1).says("--deny-aliasing");
}

#[test]
fn a_stated_pair_is_listed_and_excuses_no_other() {
    let folder = Folder::new();
    let source = "int mix(int *a, int *b, int *c) { *a = 1; *b = 2; int first = F ? 1 : *a; *c = 3; return first + (F > 1 ? 2 : *b); }";
    let settings = |sets: &str| {
        let head = "binary = 'unit.so'\nsources = ['built.c']\ndefine = ['F=0']";
        folder.write("iotsv.toml", format!("{head}\n[disjoint]\n{sets}"));
    };
    folder.build(source, "-O1 -DF=1");
    settings("");
    folder.run("iotsv check").exits(1);
    for sets in ["mix = ['a', 'b']", "'*' = [['*a', '*b'], ['x', 'y']]"] {
        settings(sets);
        folder.run("iotsv check").exits(0).says("in mix, *a and *b are disjoint, as the settings state");
    }
    settings("mix = ['a', 'b', 'c']");
    folder.run("iotsv check --deny-aliasing").exits(0);
    folder.build(source, "-O1 -DF=2");
    settings("mix = ['a', 'b']");
    folder.run("iotsv check").exits(1);
    for (sets, error) in
        [("max = ['a', 'b']", "no function `max`"), ("mix = ['a']", "two names"), ("mix = 3", "list of names")]
    {
        settings(sets);
        folder.run("iotsv check").exits(2).says(error);
    }
}

#[test]
fn a_pair_that_stays_assumed_is_named_and_can_be_denied() {
    let folder = Folder::new();
    // The two arrays share their place in the frame, so a returned pointer cannot be resolved into either.
    let source = "int *pick(int *);
        int look(int n) {
            if (n > 9) { int few[3] = {n, 1, 2}; *pick(few) = 5; n = few[0]; }
            int row[4] = {n, n, n, n};
            *pick(row) = 7;
            return row[1];
        }";
    folder.build(source, "-O2");
    folder.run("iotsv check unit.so built.c").exits(0).says("in look, the target of a returned pointer and row are");
    let denied = folder.run("iotsv check unit.so built.c --deny-aliasing --format json").exits(3).json();
    assert_eq!(denied["functions"][0]["finding"]["cause"], "disjointness");
}

#[test]
fn a_caller_that_passes_one_object_twice_cannot_use_the_summary() {
    let body: String = (0..12).map(|at| format!("a[{at}] += {at}; b[{at}] ^= a[{at}];")).collect();
    let source = format!(
        "__attribute__((noinline)) int stir(int *a, int *b) {{ {body} *a = 1; *b = 2; return F ? 1 : *a; }}
         int run(void) {{ int own[12] = {{0}}; return stir(own, own); }}"
    );
    let folder = Folder::new();
    folder.build(&source, "-O1 -DF=0");
    folder.run("iotsv check unit.so built.c -DF=0 --function run").exits(0);
    folder.build(&source, "-O1 -DF=1");
    folder.run("iotsv check unit.so built.c -DF=0 --function run").exits(1);
}
