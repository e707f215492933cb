//! Pointers from outside meet wherever C allows, and nowhere else.

use super::*;

const SWAP: &str = "struct span { int low, high; };
    void flip(struct span *out, const struct span *in) { int low = in->low; out->low = in->high; out->high = low; }";
const READ_LATE: (&str, &str) = ("out->high = low", "out->high = in->low");

/// Turns `*p = 7; return X;` round, so that X is read before the store.
fn stale(source: &str, read: &str) -> (String, String) {
    let old = format!("= 7; return {read};");
    let start = source[..source.find(&old).unwrap()].rfind([';', '{']).unwrap() + 1;
    let store = &source[start..source.find(&old).unwrap()];
    (
        format!("{store}{old}"),
        format!("long old = {read}; __asm__(\"\" : \"+r\"(old) :: \"memory\"); {store}= 7; return old;"),
    )
}

#[track_caller]
fn meets(source: &str, read: &str, words: &str) {
    let (old, new) = stale(source, read);
    shows(source, (&old, &new), words);
}

#[track_caller]
fn stays_apart(source: &str, read: &str) {
    let (old, new) = stale(source, read);
    allows(source, (&old, &new));
}

#[test]
fn two_parameters() {
    shows(SWAP, READ_LATE, "out == in");
    meets("int get(int *cells, int *last) { cells[3] = 7; return *last; }", "*last", "==");
    meets("int get(char *byte, long *word) { *byte = 7; return *word; }", "*word", "==");
}

#[test]
fn a_parameter_and_a_member_of_another() {
    let source = "struct log { long stamp; short used, lost; }; int note(struct log *log, short *n) { *n = 7; return log->lost; }";
    meets(source, "log->lost", "==");
}

#[test]
fn a_stored_pointer_and_its_own_context() {
    let source =
        "struct ring { int *slot; int spare, last; }; int put(struct ring *r) { *r->slot = 7; return r->last; }";
    meets(source, "r->last", "r->slot == &r->last");
}

#[test]
fn a_pointer_and_a_global() {
    meets("int total; int add(int *n) { *n = 7; return total; }", "total", "n == &total");
    meets("int gain[4], *chosen; int tune(void) { *chosen = 7; return gain[2]; }", "gain[2]", "chosen == &gain[2]");
}

#[test]
fn a_pointer_and_a_lent_local() {
    let returned =
        "short *fill(short *); int first(void) { short row[4]; short *end = fill(row); *end = 7; return row[2]; }";
    meets(returned, "row[2]", "fill() == &row[2]");
    let stored = "void scan(char *, char **); int first(void) { char text[4], *end; scan(text, &end); *end = 7; return text[1]; }";
    meets(stored, "text[1]", "== &text[1]");
    let published = "char *mark, *copy; void scan(char *);
        int first(void) { char text[4]; scan(text); __builtin_memcpy(&copy, &mark, sizeof mark); *mark = 7; return text[1]; }";
    meets(published, "text[1]", "== &text[1]");
}

#[test]
fn a_meeting_is_named_only_if_it_matters() {
    let found = refuted(SWAP, &SWAP.replace("= low;", "= low + (low == 4711);"), "-O2");
    assert!(matches!(&found[..], [text] if !text.contains("==")), "{found:?}");
}

#[test]
fn other_types_stay_apart() {
    stays_apart("int get(float *f, int *n) { *f = 7; return *n; }", "*n");
    stays_apart("long get(long long *wide, long *n) { *wide = 7; return *n; }", "*n");
    stays_apart(
        "struct a { int x; }; struct b { int x; }; int get(struct a *a, struct b *b) { a->x = 7; return b->x; }",
        "b->x",
    );
    stays_apart("struct a { char x, y; }; int get(struct a *a, struct a *b) { a->x = 7; return b->y; }", "b->y");
    let cast = "struct a { int x; }; struct b { int x; }; int get(void *a, void *b) { ((struct a *)a)->x = 7; return ((struct b *)b)->x; }";
    stays_apart(cast, "((struct b *)b)->x");
    stays_apart("struct a { int x; }; int total; int get(struct a *a) { a->x = 7; return total; }", "total");
    stays_apart(
        "struct list { int n, cells[]; }; int get(struct list *a, struct list *b) { a->cells[0] = 7; return b->n; }",
        "b->n",
    );
}

#[test]
fn restrict_pointers_and_private_statics_stay_apart() {
    stays_apart("int get(int *restrict a, int **b) { *a = 7; return **b; }", "**b");
    stays_apart("static int own; void set(int n) { own = n; } int get(int *a) { *a = 7; return own; }", "own");
}

#[test]
fn a_node_is_not_laid_over_the_head_of_its_list() {
    let source = "struct chain; struct link { long key; struct link *next; struct chain *owner; };
        struct chain { long count; struct link *first; };
        void push(struct chain *c, struct link *l) { l->next = c->first; c->first = l; l->owner = c; c->count++; }";
    allows(
        source,
        (
            "l->next = c->first; c->first = l; l->owner = c; c->count++;",
            "c->count++; l->owner = c; l->next = c->first; c->first = l;",
        ),
    );
}

#[test]
fn a_store_gives_a_new_type_only_on_request() {
    let source = "void clear(int *count, float *gain) { *count = 1; *gain = 2; }";
    let swapped = source.replace("*count = 1; *gain = 2;", "*gain = 2; *count = 1;");
    let retyping = Request { retyping: true, ..Effort::Quick.into() };
    assert_eq!(refuted(source, &swapped, "-O0"), [""; 0]);
    assert_eq!(refuted_by(retyping, source, source, "-O2"), [""; 0]);
    assert!(refuted_by(retyping, source, &swapped, "-O0")[0].contains("count == gain"));
}

#[test]
fn the_pairs_that_a_proof_assumes_apart() {
    let tried = |source: &str, (old, new): (&str, &str), pair: [Path; 2]| {
        let ask = |subject: Subject, entries: &[FunctionId]| {
            Refuter::new(subject)
                .refute_meeting(entries[0], std::slice::from_ref(&pair), Effort::Quick.into())
                .map(told)
        };
        assert_eq!(with_build(source, source, "-O2", ask), None);
        with_build(source, &source.replace(old, new), "-O2", ask).unwrap()
    };
    let parameter = |number| Path::from(Root::Parameter(number));
    assert!(tried(SWAP, READ_LATE, [parameter(0), parameter(1)]).contains("out == in"));

    let deep = |root, offsets: &[i64]| Path { root, offsets: offsets.to_vec() };
    let global = Root::Global(iotsv_iots::GlobalId(0));
    for (source, read, pair) in [
        (
            "struct in { int *a, *b; }; struct out { long n; struct in *in; }; int get(struct out *o, int *n) { *o->in->b = 7; return *n; }",
            "*n",
            [deep(Root::Parameter(0), &[8, 8]), parameter(1)],
        ),
        ("int total; int get(int *n) { *n = 7; return total; }", "total", [global.into(), parameter(0)]),
        (
            "int *slots[2]; int get(int *n) { *n = 7; return *slots[1]; }",
            "*slots[1]",
            [deep(global, &[8]), parameter(0)],
        ),
        (
            "int *find(int *); int get(void) { int row[4]; int *at = find(row); *at = 7; return row[1]; }",
            "row[1]",
            [Root::Result.into(), Root::Local.into()],
        ),
    ] {
        let (old, new) = stale(source, read);
        assert!(tried(source, (&old, &new), pair).contains("=="), "{source}");
    }
}
