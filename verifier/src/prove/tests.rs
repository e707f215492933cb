//! Certificates as hostile input.

use std::fs;
use std::process::Command;

use fastrand::Rng;
use iotsv_iots::{Source, Term};
use iotsv_kernel::logic::{Evidence, Step};
use iotsv_kernel::{Answer, Move, Object, Root, StackCase};

use super::*;
use crate::Project;
use crate::certificate::{Damage, pack};
use crate::project::Loaded;

/// Each function's binary is wrong when `F` is 1. Their proofs need lemmas, a loop relation, computed
/// accesses and a summary.
const PROGRAM: &str = "
volatile unsigned port;
unsigned char table[16];
unsigned mix(unsigned a, unsigned b) { return (a & b) + (a | b) + (a < 7u + F ? 1 : b ^ 5); }
int clamp(int x, int top) { return x < -9 ? -9 : x > top ? top - F : x; }
void pulse(unsigned n) { for (unsigned i = 0; i < n; i++) port = i + 2 + F; }
unsigned look(unsigned i) { return i < 12u + F ? table[i] : 99; }
static unsigned mode;
void arm(unsigned x) { mode = x + F; }
unsigned armed(void) { return mode; }
int alike(void) { char a, b; return &a == &b; }
void settle(void) { for (unsigned i = 0; i < 100; i++) port = 3; }
unsigned restart(unsigned x) { settle(); return x + 4 + F; }
";
const FAULTY: [&str; 5] = ["mix", "clamp", "pulse", "look", "restart"];

/// The right source, with a binary that is built with the fault or without.
fn build(fault: u32) -> Loaded {
    let folder = tempfile::tempdir().unwrap();
    let (binary, built) = (folder.path().join("unit.so"), folder.path().join("built.c"));
    fs::write(&built, PROGRAM).unwrap();
    let options = ["-shared", "-fPIC", "-Wl,-Bsymbolic", "-O1", "-fno-inline", &format!("-DF={fault}"), "-o"];
    assert!(Command::new("cc").args(options).args([&binary, &built]).status().unwrap().success());
    let units = vec![crate::Unit::memory("unit.c", PROGRAM.replace('F', "0"))];
    Project { binary, units, ..Project::default() }.load().unwrap()
}

fn settings() -> Settings {
    Settings { stop: Stop::default(), jobs: 1, cache: None, shard: None }
}

fn only(loaded: &Loaded, name: &str) -> EntryPoints {
    let selection = iotsv_kernel::Selection { named: vec![id(loaded, name)], ..Default::default() };
    EntryPoints::choose(&loaded.source, Some(&loaded.renaming), &selection)
}

fn prove(loaded: &Loaded, name: &str) -> Decision {
    let (map, calls, settings) = (loaded.address_map(), Calls::new(loaded.subject()), settings());
    let prover = Prover::new((loaded.subject(), &map, &calls), &only(loaded, name), &settings);
    prover.run(&|_| ());
    prover.conclude(HazardGate::Excuse)
}

fn id(loaded: &Loaded, name: &str) -> FunctionId {
    crate::project::defined_function(&loaded.source, name).unwrap()
}

/// The proofs of a function and of all that it relies on.
fn entries(loaded: &Loaded, name: &str) -> Vec<Entry> {
    let outcome = prove(loaded, name);
    assert!(matches!(outcome.grounds[..], [(Grounds::Proved { .. }, _)]), "{name} is not proved");
    outcome.proofs.entries
}

fn unpack(bytes: &[u8]) -> Result<Proof, Damage> {
    super::unpack(bytes)
}

/// Replays proofs against `loaded`, whatever they were made for.
fn replay(loaded: &Loaded, name: &str, entries: Vec<Entry>) -> Result<(), Refusal> {
    super::replay(&loaded.address_map(), &only(loaded, name), &settings(), entries).map(drop)
}

fn pick<'a, T>(rng: &mut Rng, items: &'a mut [T]) -> Option<&'a mut T> {
    (!items.is_empty()).then(|| &mut items[rng.usize(..items.len())])
}

/// Drops, repeats or swaps an item, or cuts the list short.
fn shuffle<T: Clone>(rng: &mut Rng, items: &mut Vec<T>) -> Option<()> {
    let (at, other) = (rng.choice(0..items.len())?, rng.usize(..items.len()));
    match rng.u8(..4) {
        0 => drop(items.remove(at)),
        1 => items.insert(other, items[at].clone()),
        2 => items.swap(at, other),
        _ => items.truncate(at),
    }
    Some(())
}

fn near(rng: &mut Rng, number: u32) -> u32 {
    [0, 1, number.wrapping_add(1), number.wrapping_sub(1), rng.u32(..64), u32::MAX][rng.usize(..6)]
}

fn any_object(rng: &mut Rng) -> Object {
    let number = near(rng, 2);
    let call = iotsv_kernel::Call { at: iotsv_iots::Loc(near(rng, 1)), callee: near(rng, 3).into() };
    let roots = [
        Root::Global(GlobalId(number)),
        Root::Flag(GlobalId(number), 0),
        Root::Function(FunctionId(number)),
        Root::Image(rng.u64(..), rng.u64(..)),
        Root::Local(vec![call], number),
        Root::Argument(number),
        Root::Parameter(number),
        Root::Stack,
        Root::Result,
        Root::Returned,
        Root::Unknown,
    ];
    let steps = [iotsv_kernel::Hop::Cells, iotsv_kernel::Hop::Cell(rng.i64(..) >> rng.u32(..64))];
    Object { root: roots[rng.usize(..roots.len())].clone(), path: steps[rng.usize(..=2)..].to_vec() }
}

fn any_offset(rng: &mut Rng) -> i64 {
    [0, 4, 16, -8, i64::MIN, i64::MAX, rng.i64(..) >> rng.u32(..64)][rng.usize(..7)]
}

fn damage_witness(rng: &mut Rng, case: &mut StackCase) -> Option<()> {
    let (witness, object, other) = (&mut case.witness, any_object(rng), any_object(rng));
    let window = any_offset(rng)..any_offset(rng);
    match rng.u8(..14) {
        0 => shuffle(rng, &mut witness.moves)?,
        1 => match pick(rng, &mut witness.moves)? {
            Move::Explore { cut_limit, .. } => *cut_limit = near(rng, *cut_limit),
            Move::Split { path_end, .. } | Move::SplitByCount { like: path_end, .. } => {
                *path_end = near(rng, 1) as usize
            }
            Move::BoundNest { node, .. } => *node = near(rng, *node as u32) as usize,
            Move::Connect { path_ends, .. } if rng.bool() => path_ends[rng.usize(..2)] = near(rng, 1) as usize,
            Move::Connect { target, .. } => *target = rng.bool().then(|| near(rng, 1) as usize),
        },
        2 => shuffle(rng, &mut witness.answers)?,
        3 => {
            let answers = [
                Answer::Unreachable,
                Answer::Device,
                Answer::Within(vec![(object, window)]),
                Answer::Targets(vec![rng.u64(..)]),
            ];
            pick(rng, &mut witness.answers)?.1 = answers[rng.usize(..answers.len())].clone();
        }
        4 => shuffle(rng, &mut witness.relations)?,
        5 => pick(rng, &mut witness.relations).and_then(|relation| shuffle(rng, &mut relation.definitions))?,
        6 => {
            // A false relation would prove anything, if it were taken on trust.
            let relation = pick(rng, &mut witness.relations)?;
            relation.facts.push(relation.nodes.len() as u32);
            relation.nodes.push((iotsv_iots::Op::Const(iotsv_iots::term::Bits::new(0)), 1, Vec::new()));
        }
        7 => {
            let node = pick(rng, &mut witness.relations).and_then(|relation| pick(rng, &mut relation.nodes))?;
            if rng.bool() { node.1 = near(rng, node.1) } else { node.2.push(near(rng, 1)) }
        }
        8 => drop(witness.hints.cuts.values_mut().last()?.cells.pop_first()?),
        9 => {
            let cell = match rng.bool() {
                true => iotsv_kernel::Cell::Bytes(object, window.start, window.end),
                false => iotsv_kernel::Cell::Variable(near(rng, 0), iotsv_iots::Var(near(rng, 3))),
            };
            let variation = iotsv_kernel::Variation {
                provenances: rng.bool().then_some(other).into_iter().collect(),
                undefined: rng.bool(),
            };
            let at = rng.choice(0..witness.hints.cuts.len())?;
            witness.hints.cuts.values_mut().nth(at)?.cells.insert(cell, variation);
        }
        10 => _ = witness.hints.placed.insert(object, window.start),
        11 => drop(witness.hints.shared.insert(object, other)),
        12 => witness.hints.stack_case = (near(rng, 1), near(rng, 1).into()),
        _ => {
            let summary = witness.hints.summaries.entry(FunctionId(near(rng, 4))).or_default();
            let (accessed, pointee_type) = (0..any_offset(rng), rng.bool().then(|| near(rng, 4)));
            summary.footprints.extend(rng.bool().then(|| iotsv_kernel::Footprint {
                parameter: near(rng, 0),
                accessed,
                pointee_type,
                written: window,
            }));
            let [accessed, written] = [0, 1].map(|_| std::iter::once(any_offset(rng)..any_offset(rng)).collect());
            let used = iotsv_kernel::GlobalUse { accessed, written };
            summary.globals.extend(rng.bool().then(|| (GlobalId(near(rng, 1)), used)));
            summary.roams = rng.bool();
            summary.clobbers.truncate(rng.usize(..4));
        }
    }
    Some(())
}

fn damage_derivation(rng: &mut Rng, case: &mut StackCase) -> Option<()> {
    let derivation = pick(rng, &mut case.derivations)?;
    match (rng.u8(..5), pick(rng, &mut derivation.steps)?) {
        (0, _) => shuffle(rng, &mut derivation.steps)?,
        (1, _) => {
            let refutation = pick(rng, &mut derivation.refutations)?;
            if rng.bool() { shuffle(rng, &mut refutation.0)? } else { *pick(rng, &mut refutation.0)? = near(rng, 9) }
        }
        (_, Step::Load(number) | Step::Copy(number) | Step::Enter(number)) => *number = near(rng, *number),
        (2, Step::Lemma(lemma)) => {
            let evidence = [Evidence::Enumeration, Evidence::Diagram(Vec::new()), Evidence::Refutation(near(rng, 0))];
            lemma.evidence = evidence[rng.usize(..evidence.len())].clone();
        }
        (3, Step::Lemma(lemma)) => shuffle(rng, &mut lemma.premises).or_else(|| shuffle(rng, &mut lemma.cut))?,
        (_, Step::Lemma(lemma)) if rng.bool() => lemma.right = Term(near(rng, lemma.right.0)),
        (_, Step::Lemma(lemma)) => lemma.left = Term(near(rng, lemma.left.0)),
        (_, Step::Build(_, _, operands)) => *pick(rng, operands)? = Term(near(rng, 5)),
        (_, Step::Case(case)) => case.hypothesis = Term(near(rng, case.hypothesis.0)),
        (_, step) => *step = Step::Enter(near(rng, 1)),
    }
    Some(())
}

/// Damages one entry, in a way that still decodes.
fn damage(rng: &mut Rng, entries: &mut [Entry], others: &[Entry]) -> Option<()> {
    let entry = pick(rng, entries)?;
    let mut proof = unpack(&entry.proof).ok()?;
    match rng.u8(..20) {
        0 => proof = unpack(&others[rng.usize(..others.len())].proof).ok()?,
        1 => shuffle(rng, &mut proof.cases)?,
        2 => pick(rng, &mut proof.cases).and_then(|case| shuffle(rng, &mut case.derivations))?,
        3..=6 => {
            // Any number or tag at all, such as a rule's.
            let mut bytes = entry.proof.clone();
            *pick(rng, &mut bytes)? = rng.u8(..) >> rng.u8(..8);
            proof = unpack(&bytes).ok()?;
        }
        7..=13 => pick(rng, &mut proof.cases).and_then(|case| damage_witness(rng, case))?,
        _ => pick(rng, &mut proof.cases).and_then(|case| damage_derivation(rng, case))?,
    }
    // Room for a longer run, but not for one that takes minutes.
    proof.cases.iter_mut().for_each(|case| case.work = case.work.min(2_000) * 2);
    entry.proof = pack(&proof);
    Some(())
}

#[test]
fn no_damaged_proof_is_accepted_for_a_faulty_binary_and_none_makes_the_kernel_panic() {
    const ROUNDS: usize = 10_000;
    let (right, faulty) = (build(0), build(1));
    let proofs = FAULTY.map(|name| entries(&right, name));
    let others = proofs.concat();
    for (name, entries) in FAULTY.iter().zip(&proofs) {
        assert_eq!(replay(&right, name, entries.clone()), Ok(()), "{name}");
        assert!(replay(&faulty, name, entries.clone()).is_err(), "{name}");
    }
    let rounds: Vec<usize> = (0..ROUNDS).collect();
    let faults = in_parallel(&rounds, 4, |&round| {
        let (mut rng, name) = (Rng::with_seed(round as u64), FAULTY[round % FAULTY.len()]);
        let mut entries = proofs[round % FAULTY.len()].clone();
        for _ in 0..rng.usize(1..=2) {
            while damage(&mut rng, &mut entries, &others).is_none() {}
        }
        // On the right binary the replay gets further, to the parts that are damaged.
        let outcomes = [replay(&faulty, name, entries.clone()), replay(&right, name, entries)];
        let panicked = |outcome: &Result<(), Refusal>| {
            matches!(outcome, Err(Refusal::Refused(_, Inconclusive { cause: Cause::Internal(_), .. })))
        };
        (outcomes[0].is_ok() || outcomes.iter().any(panicked)).then(|| format!("round {round}, {name}: {outcomes:?}"))
    });
    assert_eq!(faults.into_iter().flatten().take(20).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_summary_counts_only_if_a_theorem_offers_that_very_summary() {
    let right = build(0);
    let (entries, settle) = (entries(&right, "restart"), id(&right, "settle"));
    let mut proof = unpack(&entries[1].proof).unwrap();
    assert_eq!(proof.cases[0].witness.hints.summaries.keys().collect::<Vec<_>>(), [&settle]);
    let relies_on = |outcome: Result<(), Refusal>| match outcome {
        Err(Refusal::Refused(_, Inconclusive { cause: Cause::Dependency(name), .. })) => name,
        other => panic!("{other:?}"),
    };
    assert_eq!(relies_on(replay(&right, "restart", entries[1..].to_vec())), "settle");

    // A clobber that is listed twice changes no step of the proof, so only the rule of dependencies can object.
    let clobbers = &mut proof.cases[0].witness.hints.summaries.get_mut(&settle).unwrap().clobbers;
    clobbers.push(clobbers[0]);
    let forged = Entry { proof: pack(&proof), ..entries[1].clone() };
    assert_eq!(relies_on(replay(&right, "restart", vec![entries[0].clone(), forged])), "restart");
}

#[test]
fn a_proof_under_another_name_is_refused() {
    let right = build(0);
    let (mut entries, clamp) = (entries(&right, "mix"), id(&right, "clamp"));
    entries[0].function = clamp;
    assert_eq!(replay(&right, "clamp", entries.clone()), Err(Refusal::UnknownFunction("mix".into())));
    entries[0].name.clone_from(&right.source.functions()[clamp.index()].name);
    assert!(matches!(replay(&right, "clamp", entries), Err(Refusal::Refused(..))));
}

#[test]
fn a_reshaped_static_counts_only_once_every_writer_is_proved() {
    let reshaped = |fault| {
        let mut loaded = build(fault);
        let mode = loaded.source.globals().iter().position(|global| global.name == "mode").unwrap();
        let address = loaded.renaming.address(GlobalId(mode as u32)).unwrap();
        let half = |offset| iotsv_iots::Part { offset, size: 2, address: address + offset, flag_for: None };
        loaded.renaming.globals[mode] = iotsv_iots::Home::Parts(vec![half(0), half(2)]);
        loaded
    };
    let (right, faulty) = (reshaped(0), reshaped(1));
    let entries = entries(&right, "armed");
    assert_eq!(entries.iter().map(|entry| &*entry.name).collect::<Vec<_>>(), ["arm", "armed"]);
    assert_eq!(replay(&right, "armed", entries.clone()), Ok(()));
    let Err(Refusal::Refused(_, reason)) = replay(&right, "armed", entries[1..].to_vec()) else { panic!("accepted") };
    assert_eq!(reason.cause, Cause::Dependency("arm".into()));
    let outcome = prove(&faulty, "armed");
    assert!(!matches!(outcome.grounds[0].0, Grounds::Proved { .. }));
}

#[test]
fn a_hint_cannot_make_two_local_objects_one() {
    let right = build(0);
    let mut entries = entries(&right, "alike");
    let mut proof = unpack(&entries[0].proof).unwrap();
    proof.cases[0].witness.hints.placed = (0..2).map(|local| (Root::Local(Vec::new(), local).into(), -4)).collect();
    entries[0].proof = pack(&proof);
    assert!(replay(&right, "alike", entries).unwrap_err().to_string().contains("share their place"));
}
