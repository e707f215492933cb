//! Random programs under UBSan and ASan: a line at which either stops has an open hazard.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::Folder;

const FUNCTIONS: usize = 5;

/// Each line first stores its number, where the test's driver defines `AT`.
const PRELUDE: &str = "#include <string.h>
#ifndef AT
#define AT
#endif
struct pair { int x; short y[4]; int z; };
static const signed char table[6] = {3, 0, 7, -2, 5, 1};
static int kept, buffer[6];
int shared, row[8];
struct pair both;
";

/// Calls the entry points in turn in many processes, and prints the line at which each has died.
const DRIVER: &str = r#"#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
static volatile int *line;
#define AT *line = __LINE__;
/* ASan lets a block be copied onto itself, which C does not. */
#define memcpy(to, from, size) ((to) == (from) && (size) ? abort() : (void)memcpy(to, from, size))
#include "unit.c"
const char *__asan_default_options(void) { return "symbolize=0:detect_leaks=0:print_legend=0:redzone=128"; }
static int any(void) {
    static const int ends[] = {INT_MIN, INT_MAX, INT_MIN + 1, 65536, -65536, 32767, -32768, 255, 100, 31, 32};
    return rand() % 5 ? rand() % 12 - 2 : ends[rand() % 11];
}
int main(void) {
    line = mmap(0, sizeof *line, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (int seed = 1, status; seed <= 60; seed++) {
        if (!fork()) {
            static int outside[64];
            close(2);
            srand(seed);
            for (int call = 0; call < 40; call++) {
                shared = any(), row[rand() % 8] = any(), outside[rand() % 4] = any(), both.x = any();
                (rand() % 2 ? f3 : f4)(any(), any(), rand() % 9 ? any() * 0.7f : 0.0f / 0.0f, outside);
            }
            _exit(0);
        }
        if (wait(&status) > 0 && status) printf("%d\n", *line);
    }
}
"#;

struct Writer {
    random: Rng,
    text: String,
    function: usize,
}

impl Writer {
    fn pick(&mut self, choices: &str) -> String {
        self.random.choice(choices.split(' ').collect::<Vec<_>>()).unwrap().into()
    }

    fn variable(&mut self) -> String {
        self.pick("a a b b c c d kept shared *p p[1] both.x both.y[1] local[2] row[3]")
    }

    fn constant(&mut self) -> String {
        self.pick("0 1 2 3 4 5 6 7 8 -1 -3 31 32 100 32767 65536 2147483640")
    }

    fn operand(&mut self) -> String {
        let (variable, mask) = (self.variable(), self.pick("1 3 3 5 7 255"));
        match self.random.u8(..9) {
            0 | 1 => self.constant(),
            2..5 => format!("({variable} & {mask})"),
            5 => format!("({}){variable}", self.pick("short char _Bool")),
            _ => variable,
        }
    }

    fn condition(&mut self, depth: u32) -> String {
        let (variable, relation) = (self.variable(), self.pick("< <= > >= == !="));
        match self.random.u8(..8) {
            0 | 1 if depth > 0 => {
                format!("({} {} {})", self.condition(depth - 1), self.pick("&& ||"), self.condition(depth - 1))
            }
            2 => format!("{}(r {relation} {})", self.pick("! +"), self.pick("0.0f -5.5f 100.0f 3e9f")),
            3 => format!("{variable} {relation} {}", self.variable()),
            4 => format!("(unsigned){variable} < {}u", self.pick("4 5 6 8 9")),
            _ => format!("{variable} {relation} {}", self.constant()),
        }
    }

    fn line(&mut self, text: String) {
        self.text += &format!("AT {text}\n");
    }

    fn block(&mut self, head: String, first: Option<String>, depth: u32) {
        self.line(format!("{head} {{"));
        first.into_iter().for_each(|first| self.line(first));
        (0..self.random.u8(1..3)).for_each(|_| self.statement(depth - 1));
        self.text += "}\n";
    }

    fn statement(&mut self, depth: u32) {
        let (to, from, other, array) =
            (self.variable(), self.variable(), self.operand(), self.pick("table row buffer local both.y"));
        let text = match self.random.u8(..if depth > 0 { 22 } else { 14 }) {
            0 | 1 => format!("d = {}; {to} = d {} {other};", self.operand(), self.pick("+ - * / % >> << ^")),
            2 => format!("{to} = {other};"),
            3 => format!("{to} = {};", self.condition(1)),
            4 => format!("{to} = {array}[{other}];"),
            5 => format!("if ({from} >= 0 && {from} < {}) {to} = {array}[{from}];", self.pick("4 5 6 7 8")),
            6 => format!("{}[{from} & {}] = {other};", self.pick("row buffer local q"), self.pick("1 3 3 5 7")),
            7 => format!(
                "r = {} {} {};",
                self.pick("r -r (short)a (c&255)"),
                self.pick("+ - * /"),
                self.pick("0.5f 3.0f 7e4f r")
            ),
            8 => format!(
                "if (r > -{} && r < 3e4f) {to} = ({})(r * 2.0f);",
                self.pick("0.25f 9.0f"),
                self.pick("int short unsigned")
            ),
            9 => format!("q = {};", self.pick("p row buffer local local+2 row+4 buffer+3")),
            10 => format!(
                "memcpy({}, {}, 4 * ({from} & 3));",
                self.pick("row buffer local+1"),
                self.pick("q row+2 local buffer+4")
            ),
            11 => format!("kept = (kept + 1) % {};", self.pick("4 6 7")),
            12 | 13 if self.function > 0 => {
                let (callee, pointer) =
                    (self.random.usize(..self.function), self.pick("p q row local buffer buffer+4 local+3 local+2"));
                format!("d = f{callee}({other}, {}, r, {pointer});", self.operand())
            }
            12 | 13 => format!("if ({}) return {other};", self.condition(0)),
            14..19 => {
                let head = format!("if ({})", self.condition(2));
                self.block(head, None, depth);
                if self.random.bool() {
                    self.text += "else {\n";
                    self.statement(depth - 1);
                    self.text += "}\n";
                }
                return;
            }
            _ => {
                let head = format!("for (int i = 0; i < {}; i++)", self.pick("3 6 7 20 (a&7) (kept&3)"));
                let first = [
                    format!("{to} = i;"),
                    format!("d = {array}[i];"),
                    format!("if ({from} == i) break;"),
                    "c += i;".into(),
                ];
                let first = self.random.choice(first);
                return self.block(head, first, depth);
            }
        };
        self.line(text);
    }
}

fn program(seed: u64) -> String {
    let mut writer = Writer { random: Rng::with_seed(seed), text: PRELUDE.into(), function: 0 };
    for function in 0..FUNCTIONS {
        let linkage = if function < 3 && writer.random.u8(..4) > 0 { "static " } else { "" };
        writer.text += &format!("{linkage}int f{function}(int a, int b, float r, int *p) {{\n");
        writer.line("int c = 1, d = 2, local[4] = {1, 2, 3, 4}, *q = buffer;".into());
        writer.function = function;
        (0..writer.random.u8(2..6)).for_each(|_| writer.statement(2));
        writer.line("return d; }".into());
    }
    writer.text
}

/// `IOTSV_PROGRAMS` says how many programs.
#[test]
#[ignore = "needs the sanitizers"]
fn no_line_without_an_open_hazard_trips_a_sanitizer() {
    let count = std::env::var("IOTSV_PROGRAMS").map_or(12, |count| count.parse().unwrap());
    let (mut tripped, mut closed) = (0, 0);
    for seed in 0..count {
        let (folder, source) = (Folder::new(), program(seed));
        folder.write("unit.c", &source);
        folder.write("driver.c", DRIVER);
        let checks =
            "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize=shift-base -fno-sanitize-recover=all";
        folder.run(&format!("cc -w {checks} driver.c -o driver")).exits(0);
        let died = folder.command("./driver").output().unwrap();
        assert!(died.status.success(), "seed {seed}: {died:?}");
        let died: BTreeSet<u64> =
            String::from_utf8(died.stdout).unwrap().lines().map(|it| it.parse().unwrap()).collect();
        let report = crate::support::finish(&mut folder.command("iotsv hazards unit.c -j1 --format json")).json();
        let (open, others): (Vec<_>, Vec<_>) = report["list"]
            .as_array()
            .unwrap()
            .iter()
            .partition(|it| it["status"] == "may-fail" || it["status"] == "fails");
        let open: BTreeSet<u64> = open.iter().map(|it| it["location"]["line"].as_u64().unwrap()).collect();
        assert!(died.is_subset(&open), "seed {seed}: lines {:?} of\n{source}", &died - &open);
        (tripped, closed) = (tripped + died.len() as u64, closed + others.len() as u64);
    }
    println!("{count} programs: {tripped} lines tripped, {closed} hazards closed");
    assert!(tripped >= count && closed >= 5 * count);
}
