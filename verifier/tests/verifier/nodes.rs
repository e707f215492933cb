//! `prove` on generated nodes: contexts by pointer, `--init`, ranges, and float arithmetic.

use crate::support::{Folder, Output, replaced};

fn run(folder: &Folder, expression: &str, options: &str) -> Output {
    let expression = shlex::try_quote(expression).unwrap();
    folder.run(&format!("iotsv prove unit.c --function step --always {expression} --timeout 300 {options}"))
}

fn project(source: &str, ranges: &str) -> Folder {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("ranges.toml", format!("[ranges]\n{ranges}"));
    folder
}

fn prove(source: &str, expression: &str, options: &str) -> Output {
    run(&project(source, ""), expression, options)
}

const COUNTER: &str = "typedef struct { _Bool up; } In; typedef struct { int count, limit; } Context;\n\
    void reset(Context *self) { self->count = 0; self->limit = 5; }\n\
    void step(const In *in, Context *c) { if (in->up && c->count < c->limit) c->count++; }";

#[test]
fn a_context_holds_anything_until_it_is_reset() {
    prove(COUNTER, "c->count <= 5", "--init reset --input in").exits(0).says("reset runs once");
    prove(COUNTER, "c->count <= 4", "--init reset --input in")
        .exits(1)
        .says("c->count = 5\nread: unit.c\nunsafe: cycle 5");
    prove(COUNTER, "c->count <= 5", "--input in").exits(1).says("cycle 0 violates");
    let forgetful = replaced(COUNTER, "self->limit = 5;", "");
    prove(&forgetful, "c->count <= 5", "--init reset --input in").exits(1).says("c->limit =");
    prove(&forgetful, "next(c->limit) == c->limit", "--init reset --input in").exits(0);
}

#[test]
fn a_pointer_that_is_no_input_keeps_its_contents() {
    prove(COUNTER, "next(in->up) == in->up", "--init reset").exits(0).says("say --input in");
    prove(COUNTER, "next(in->up) == in->up", "--init reset --input in").exits(1);
    prove(COUNTER, "c->count <= 5", "--init reset --input in --input 'c->limit'").exits(1);
    prove(COUNTER, "c->count >= 0", "--init reset --input in --input 'c->limit'").exits(0);
    prove(COUNTER, "1", "--input 'c->limt'").exits(2).says("`limt` is no member");
}

#[test]
fn the_reset_function_is_checked_and_may_be_anywhere() {
    let folder = project(
        "struct c { int n; }; volatile int lamp; int mode; void step(struct c *c, struct c *d) { lamp = lamp; }",
        "",
    );
    let reset = "struct c { int n; }; extern int mode; int probe(void);\n\
        void start(int k, struct c *d) { d->n = k > 0; mode = probe() ? 3 : 4; }\n\
        void divide(struct c *c) { c->n = 100 / c->n; }\nvoid other(long *p) {}";
    folder.write("reset.c", reset);
    run(&folder, "d->n <= 1 && mode >= 3", "reset.c --init start").exits(0).says("probe returns");
    run(&folder, "mode == 4", "reset.c --init start").exits(1).says("probe() returns");
    run(&folder, "c->n <= 1", "reset.c --init start").exits(1);
    run(&folder, "1", "reset.c --init divide").exits(1).says("undefined behaviour at reset.c:3");
    run(&folder, "1", "reset.c --init other").exits(2).says("no parameter of other");
    run(&folder, "1", "reset.c --init begin").exits(2).says("no function `begin`");
    let source = "volatile int lamp; void reset(void) { lamp = 7; } void step(_Bool on) { if (on) lamp = 9; }";
    prove(source, "lamp >= 7", "--init reset").exits(0);
    prove(source, "lamp != 7", "--init reset").exits(1);
}

#[test]
fn pointers_within_a_context_get_objects_of_their_own() {
    let source = "typedef struct { int x; } U; typedef struct { int held; } W;\n\
        typedef struct M { const char *status; const U *in; W *work; int gain; struct M *next; } M;\n\
        void reset(M *m) { m->status = 0; m->work->held = 0; m->gain = 2; }\n\
        void step(M *const m) { m->work->held = m->in->x > 0 ? m->gain : 0; }";
    let options = "--init reset --input 'm->in'";
    prove(source, "m->work->held <= 2", options).exits(0).says("m->in, m->work");
    prove(source, "m->work->held != 2 || next(m->work->held)", options).exits(1).says("m->in->x =");
    for (old, new) in
        [("m->gain = 2;", "m->gain = 2; m->work = (W *)&m->gain;"), (": 0; }", ": 0; m->in = (U *)m->work; }")]
    {
        prove(&replaced(source, old, new), "m->work->held <= 2", options).exits(3).says("a change to the pointer m->");
    }
    prove(&replaced(source, "m->gain : 0", "m->next->gain : 0"), "1", options).exits(3).says("pointer");
}

#[test]
fn structs_arrays_and_scalars_are_passed_in_every_way() {
    let source = "typedef struct { const int a; unsigned b : 2; } In; typedef int Row[2];\n\
        int step(In in, const Row *row, int *out) { *out = in.a > (*row)[1]; return in.b; }";
    prove(source, "result < 4 && next(*out) == (in.a > (*row)[1])", "--input row").exits(0);
    prove(source, "result < 3", "--input row").exits(1).says("in.b = 3");
    prove(source, "!next(*out) || in.a", "--input row").exits(1).says("(*row)[1] = -");
    prove(source, "in.a == 0", "--input row").exits(1).says("in.a = ");
    let source = "int x; void step(const int v[3], _Bool k) { x = v[k + 1]; }";
    prove(source, "next(x) == v[1] || k", "--input v").exits(0);
    prove(source, "next(x) == v[1]", "--input v").exits(1).says("k = true");
    for other in ["*v", "v[2]"] {
        prove(&replaced(source, "v[3]", other), "1", "--input v").exits(3).says("`p[N]`");
    }
    let source =
        "static int half(int k) { return k / 2; } void step(const int *restrict a, int *restrict b) { *b = half(*a); }";
    prove(source, "next(*b) != 7", "--input a").exits(1).says("*b = 7");
    prove("void step(void *p) {}", "1", "").exits(2).says("parameter `p` of step");
}

#[test]
fn each_kind_of_input_keeps_to_its_range_and_takes_all_of_it() {
    for (declarations, value, key) in [
        ("int speed;", "speed", "speed"),
        ("volatile short adc;", "(adc, adc)", "adc"),
        ("struct { char c; int a[3]; } s;", "s.a[2]", "s.a[]"),
        ("struct { int low : 5, high : 12; } s;", "s.high", "s.high"),
        ("int probe(void);", "probe()", "probe()"),
        ("", "*(volatile short *)0x4000", "*0x4000"),
        ("", "k", "step:k"),
        ("", "in->v", "step:in->v"),
    ] {
        let source =
            format!("{declarations} struct in {{ int v; }}; int x; void step(int k, struct in *in) {{ x = {value}; }}");
        let folder = project(&source, &format!("\"{key}\" = [-7, 300]\nidle = [0, 1]"));
        let named = ["speed", "s"].into_iter().find(|name| value.split('.').next() == Some(name)).unwrap_or("in");
        let options = format!("--config ranges.toml --input in --input {named}");
        let output = run(&folder, "x >= -7 && x <= 300", &options).exits(0);
        output.says(&format!("{key} is from -7 to 300")).says("the range of `idle` fits no input");
        for edge in ["x != -7", "x != 300", "x != 123"] {
            run(&folder, edge, &options).exits(1);
        }
    }
}

#[test]
fn a_range_does_not_bind_what_the_step_computes() {
    let folder =
        project("int x; void step(int *c) { x = x < 9 ? x + 1 : x; *c = x; }", "x = [0, 3]\n\"step:*c\" = [0, 3]");
    run(&folder, "x <= 3", "--config ranges.toml").exits(1).says("the range of `x` fits no input");
    run(&folder, "*c <= 3", "--config ranges.toml").exits(1).says("cycle 4 violates");
}

#[test]
fn a_certificate_holds_its_ranges() {
    let folder = project("float x; void step(float v) { x = v; }", "\"step:v\" = [0.5, inf]");
    run(&folder, "x >= 0", "--config ranges.toml --certificate unit.proof").exits(0);
    folder.run("iotsv audit unit.proof unit.c").exits(0).says("step:v is from 0.5 to inf");
    folder.run("iotsv audit unit.proof unit.c --config ranges.toml").exits(0);
    folder.edit("ranges.toml", "0.5", "-0.5");
    folder.run("iotsv audit unit.proof unit.c --config ranges.toml").exits(1).says("another claim");
}

#[test]
fn float_arithmetic_is_exact() {
    for (body, holds, fails) in [
        ("y = v * 3.6f;", "y <= 360", "y < 360"),
        ("y = v + 0.1f;", "next(y) > v", "next(y) - v == 0.1f"),
        ("y = 1 / (v + 1);", "y <= 1", "y == 0 || y > 0.01f"),
        ("y = __builtin_sqrtf(v);", "y <= 10", "y != 7"),
        ("y = y * 0.5f + v * 0.5f;", "y <= 100", "y <= 90"),
    ] {
        let folder = project(&format!("float y; void step(float v) {{ {body} }}"), "\"step:v\" = [0, 100]");
        run(&folder, holds, "--config ranges.toml --certificate unit.proof").exits(0);
        folder.run("iotsv audit unit.proof unit.c --replay-only").exits(0);
        run(&folder, fails, "--config ranges.toml").exits(1).says("violates");
    }
}
