//! Each structural rule against the interpreter, on seeded programs that need it.

use std::collections::HashMap;

use fastrand::Rng;
use iotsv_iots::interpret::{self, Halt, Objects, Observer, Outside, SourceRun, Value, Wanted};
use iotsv_iots::term::{Evaluator, Valuation};
use iotsv_iots::{FunctionId, Op, Orders, Source, Term, Width};
use iotsv_kernel::{Action, AddressMap, Hints, PAPER_INSTANCES, STRUCTURAL_RULES, StepRelation};

use crate::support::Folder;

/// The rules that act on one system, and those that relate two.
const OF_ONE: [&str; 6] =
    ["fuse-sequence", "join-branches", "inline-call", "unroll-loop", "drop-dead-assignment", "resolve-access"];
const OF_TWO: [&str; 4] = ["resolve-jump", "match-event", "cut-loop", "use-contract"];

fn variable(rng: &mut Rng) -> &'static str {
    ["a", "b", "c", "d"][rng.usize(..4)]
}

fn value(rng: &mut Rng, depth: u32) -> String {
    match rng.u32(..if depth == 0 { 3 } else { 8 }) {
        0 => format!("{}u", rng.u32(..9)),
        1 | 2 => variable(rng).into(),
        _ => {
            let operator = ["+", "-", "^", "&", "|", "<", "==", "*", "/"][rng.usize(..9)];
            format!("({} {operator} {})", value(rng, depth - 1), value(rng, depth - 1))
        }
    }
}

/// Statements, about half of which need `rule`.
fn block(rng: &mut Rng, rule: &str, depth: u32) -> String {
    let statement = |rng: &mut Rng| {
        let (target, first, second) = (variable(rng), value(rng, 2), value(rng, 1));
        let chosen = if rng.bool() { rule } else { OF_ONE[rng.usize(..OF_ONE.len())] };
        let inner = |rng: &mut Rng| block(rng, rule, depth - 1);
        match (chosen, rng.u32(..3)) {
            ("join-branches", 0) => format!("if ({first} & 1) return {second};"),
            ("join-branches", 1) if depth > 0 => {
                format!("if ({first} && {second}) {{ {} }} else {{ {} }}", inner(rng), inner(rng))
            }
            ("join-branches", _) if depth > 0 => format!(
                "switch ({first} & 3) {{ case 0: {} case 1: {} break; default: out = a; }}",
                inner(rng),
                inner(rng)
            ),
            ("unroll-loop", _) if depth > 0 => format!(
                "for (unsigned i = 0; i < 3; i++) {{ if ({first} & 1) continue; {} if (i == {second}) break; }}",
                inner(rng)
            ),
            ("inline-call", _) => format!("{target} = helper({first}, &cells[{}]);", rng.u32(..4)),
            ("drop-dead-assignment", _) => {
                format!("{target} = {first}; if ({second}) {target} = in; else out = {};", variable(rng))
            }
            ("resolve-access", 0) => format!("cells[{first} % 5] = {second};"),
            ("resolve-access", 1) => format!("{target} = ((unsigned char *)cells)[{first} & 15];"),
            ("resolve-access", _) => format!("*({first} & 1 ? &spare : cells + 1) += {second};"),
            (_, 0) => format!("{target} = in; out = {first};"),
            _ => format!("{target} = {first};"),
        }
    };
    (0..rng.u32(1..4)).map(|_| statement(rng) + "\n").collect()
}

fn program(body: &str) -> String {
    format!(
        "volatile unsigned in, out;
         static unsigned helper(unsigned x, unsigned *cell) {{ if (x & 2) return *cell; out = x; *cell += x; return x ^ 1; }}
         unsigned run(unsigned a, unsigned b) {{
             unsigned c = 3, d = 5, spare = 7, cells[4] = {{1, 2, 3, 4}};
             {body}
             out = a; out = b; out = c; out = spare;
             return d ^ cells[0] ^ cells[1] << 1 ^ cells[2] << 2 ^ cells[3] << 3;
         }}"
    )
}

/// The events of a run, each a read or a write with its value. Reads yield a seeded sequence.
struct Trace {
    inputs: Rng,
    events: Vec<(bool, u128)>,
}

impl Trace {
    fn new(seed: u64) -> Trace {
        Trace { inputs: Rng::with_seed(seed), events: Vec::new() }
    }

    fn input(&mut self) -> u128 {
        u128::from(self.inputs.u32(..) >> [0, 28, 29][self.inputs.usize(..3)])
    }

    fn read(&mut self) -> u128 {
        let value = self.input();
        self.events.push((false, value));
        value
    }
}

impl Observer for Trace {}

impl Outside for Trace {
    fn volatile_read(&mut self, _: &Objects, _: Value, _: Wanted) -> Result<u128, Halt> {
        Ok(self.read())
    }

    fn volatile_write(&mut self, _: &Objects, _: Value, value: Value, _: Wanted) -> Result<(), Halt> {
        self.events.push((true, value.bits(4)));
        Ok(())
    }
}

/// The events and the result, or nothing if the run is undefined.
type Behaviour = Option<(Vec<(bool, u128)>, u128)>;

fn load(text: &str) -> (iotsv_c::Program, FunctionId) {
    let program = iotsv_c::load_text("unit.c", text, &iotsv_object::data_model("x86-64").unwrap()).unwrap();
    let run = program.functions().iter().position(|function| function.name == "run").unwrap();
    (program, FunctionId(run as u32))
}

fn interpreted(source: &dyn Source, function: FunctionId, seed: u64) -> Behaviour {
    let mut trace = Trace::new(seed);
    let arguments = [Value(trace.input()), Value(trace.input())];
    let mut run = SourceRun::new(source, interpret::Layout::apart(source, 64), Orders::default());
    match run.call(function, &arguments, None, &mut trace) {
        Ok(result) => Some((trace.events, result.bits(4))),
        Err(stop) if matches!(stop.halt, Halt::Undefined(_)) => None,
        Err(stop) => panic!("{stop:?}"),
    }
}

#[derive(Default)]
struct Symbols(HashMap<Op, u128>);

impl Valuation for Symbols {
    fn var(&mut self, leaf: Op, _: Width) -> u128 {
        self.0.get(&leaf).copied().unwrap_or(0xDEAD_BEEF)
    }

    fn input(&mut self, _: Op, _: Width, _: u128) -> u128 {
        0
    }

    fn byte(&mut self, _: Op, _: u128, _: u64) -> u8 {
        0xA5
    }
}

/// What the one transition that the kernel has made of a function does on the same inputs.
fn contracted(cycle: &StepRelation, seed: u64) -> Behaviour {
    let (dag, mut trace) = (cycle.terms().dag(), Trace::new(seed));
    let mut evaluator = Evaluator::new(&dag, Symbols::default());
    evaluator.valuation.0.extend(cycle.parameters().iter().map(|&term| (dag[term].op, trace.input())));
    for event in &cycle.record.events {
        match event.action {
            _ if evaluator.value(event.guard) == 0 => {}
            Action::Read { value, .. } => _ = evaluator.valuation.0.insert(dag[value].op, trace.read()),
            Action::Write { value, .. } => trace.events.push((true, evaluator.value(value))),
            _ => panic!("an event that the program does not have"),
        }
    }
    let mut holds = |term: Term| evaluator.value(term) == 1;
    if cycle.record.hazards.iter().any(|risk| holds(risk.guard) && holds(risk.when)) {
        return None;
    }
    assert!(holds(cycle.returns) && cycle.record.goals.iter().all(|goal| !holds(goal.guard) || holds(goal.claim)));
    Some((trace.events, evaluator.value(cycle.result?)))
}

#[test]
fn every_rule_has_a_property_test_and_the_papers_rules_are_made_of_them() {
    let (mut tested, mut listed) = ([&OF_ONE[..], &OF_TWO].concat(), STRUCTURAL_RULES.map(|rule| rule.name));
    tested.sort_unstable();
    listed.sort_unstable();
    assert_eq!(tested, listed);
    assert!(PAPER_INSTANCES.iter().flat_map(|instance| instance.rules).all(|rule| listed.contains(rule)));
    Folder::new().run("iotsv rules").exits(0).says("use-contract").says("figure 5").says("figure 6");
}

#[test]
fn the_rules_for_one_system_keep_its_events_result_and_undefined_behaviour() {
    for (rule, first_seed) in OF_ONE.iter().zip((0..).step_by(1000)) {
        let mut defined = 0;
        for seed in first_seed..first_seed + 40 {
            let text = program(&block(&mut Rng::with_seed(seed), rule, 2));
            let ((source, function), plan) = (load(&text), Hints::default());
            let layout = AddressMap::of_source(&source, 64);
            let cycle = StepRelation::run(&layout, &plan, function, false).unwrap();
            for inputs in 0..12 {
                let expected = interpreted(&source, function, inputs);
                assert_eq!(contracted(&cycle, inputs), expected, "{rule}, inputs {inputs}:\n{text}");
                defined += usize::from(expected.is_some());
            }
        }
        assert!(defined > 150, "{rule}: only {defined} runs are defined");
    }
}

#[test]
fn both_sides_of_the_papers_figures_become_one_transition() {
    let figures = [
        ["if (b) { c = a; c = c + 1; a = c; }", "if (b) a = a + 1;"],
        ["a &= 3; c = a; d = a; d = y[d]; x[c] = d;", "a &= 3; x[a] = y[a];"],
    ];
    for sides in figures {
        let [before, after] = sides.map(|side| {
            let start = "unsigned x[4], y[4]; unsigned run(unsigned a, unsigned b) { unsigned c, d;";
            let ((source, function), plan) =
                (load(&format!("{start} {side} return a + x[b & 3]; }}")), Hints::default());
            let layout = AddressMap::of_source(&source, 64);
            let cycle = StepRelation::run(&layout, &plan, function, false).unwrap();
            cycle.terms().dag().display(cycle.result.unwrap(), &|_| None)
        });
        assert_eq!(before, after);
    }
}

/// A program that needs a rule for two systems, with the given constants in it.
fn needing(rule: &str, k: [u32; 6]) -> String {
    let body = match rule {
        "resolve-jump" => {
            let arms: String = k
                .iter()
                .zip(0..)
                .map(|(k, at)| format!("case {at}: out = {k}; c += in; {}", ["break;", ""][at % 2]))
                .collect();
            format!("switch (a & 7) {{ {arms} }}")
        }
        "match-event" => format!(
            "if (in < {}) {{ out = {}; c = in; }} else if (a & {}) out = in + {}; out = {}; c ^= {};",
            k[0], k[1], k[2], k[3], k[4], k[5]
        ),
        "cut-loop" => format!(
            "for (c = {}; c < (a & 255); c++) out = (in + {}) ^ c * {} ^ {}; out = {}; c ^= {};",
            k[0], k[1], k[2], k[3], k[4], k[5]
        ),
        _ => format!(
            "c = a + {}; d = b ^ {}; stir(&c, {}); out = c; stir(&d, {}); c += d + {}; out = {};",
            k[0], k[1], k[2], k[3], k[4], k[5]
        ),
    };
    format!(
        "volatile unsigned in, out;
         __attribute__((noinline)) void stir(unsigned *p, unsigned k) {{ for (unsigned i = 0; i < 60; i++) out = k; *p ^= k; }}
         unsigned run(unsigned a, unsigned b) {{ unsigned c = 0, d = b; {body} return c; }}"
    )
}

#[test]
fn the_rules_for_two_systems_relate_only_programs_that_the_interpreter_cannot_tell_apart() {
    for (rule, first_seed) in OF_TWO.iter().zip((0..).step_by(1000)) {
        let (mut rng, folder) = (Rng::with_seed(first_seed), Folder::new());
        let constants = [0; 6].map(|_| rng.u32(1..8));
        let text = needing(rule, constants);
        folder.build(&text, "-O1");
        folder.run("iotsv check unit.so built.c --function run --certificate proof").exits(0);
        let steps = folder.run("iotsv audit proof unit.so built.c --function run --explain").exits(0);
        // Not every compiler makes a table of this switch.
        assert!(
            steps.out.contains(rule) || (*rule == "resolve-jump" && !cfg!(target_arch = "x86_64")),
            "{}",
            steps.out
        );
        let (source, function) = load(&text);
        for at in 0..constants.len() {
            let mut other = constants;
            other[at] ^= 1 << rng.u32(..3);
            folder.write("other.c", needing(rule, other));
            let (changed, same_function) = load(&folder.text("other.c"));
            assert!(
                (0..400).any(|seed| interpreted(&source, function, seed) != interpreted(&changed, same_function, seed))
            );
            println!("{rule}: {other:?}");
            folder.refuses("iotsv check unit.so other.c --function run");
        }
    }
}
