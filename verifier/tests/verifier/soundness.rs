//! Faults on paths that an assumption could hide. Each binary is wrong when `F` is 1.

use crate::support::Folder;

#[track_caller]
fn only_the_right_binary_is_proved(source: &str) {
    let folder = Folder::new();
    folder.build(source, "-O1 -fno-builtin -DF=0");
    folder.run("iotsv check unit.so built.c -DF=0").exits(0);
    folder.build(source, "-O1 -fno-builtin -DF=1");
    folder.refuses("iotsv check unit.so built.c -DF=0");
}

#[test]
fn pointers_that_are_copied_between_may_both_be_null_elsewhere() {
    only_the_right_binary_is_proved(
        "void *memcpy(void *, const void *, __SIZE_TYPE__); struct block { char bytes[300]; };
         int copy(struct block *to, struct block *from) {
             if (!to && !from) return 2 + F;
             if (!to || !from) return 1;
             memcpy(to, from, sizeof *to);
             return 0;
         }",
    );
}

#[test]
fn a_number_that_shares_a_union_with_a_pointer_need_not_be_aligned() {
    only_the_right_binary_is_proved(
        "union either { int *pointer; long number; };
         long pick(union either *it, int tag) { return tag ? *it->pointer : F ? 0 : it->number & 3; }",
    );
}

#[test]
fn a_number_behind_an_array_of_pointers_need_not_be_aligned() {
    only_the_right_binary_is_proved(
        "struct list { int *items[4]; long number; };
         long pick(struct list *it, unsigned i) { return i < 4 ? *it->items[i] : i == 4 && !F ? it->number & 3 : 0; }",
    );
}

#[test]
fn reading_padding_as_characters_is_not_undefined() {
    let source = "int sum(int wanted) {
                      struct { char a; int b; } record = {1, 2};
                      int total = 0;
                      for (int i = 0; wanted && i < 8; i++) total += ((unsigned char *)&record)[i] & 0;
                      return wanted ? total + F : 9;
                  }";
    only_the_right_binary_is_proved(source);
}

#[test]
fn an_access_after_an_outside_call_does_not_excuse_one_before_it() {
    only_the_right_binary_is_proved(
        "void validate(void);
         int fetch(int *items, int i) { if (F) (void)*(volatile int *)(items + i); validate(); return items[i]; }",
    );
}
