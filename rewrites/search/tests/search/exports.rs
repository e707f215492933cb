//! What an auditor is given to check elsewhere.

use std::collections::HashSet;
use std::io::Write;
use std::process::{Command, Stdio};

use iotsv_iots::term::{ARRAY, EPOCH, Rounding};
use iotsv_iots::{Op, Terms};
use iotsv_kernel::logic::SequentLine;
use iotsv_search::solve::{Budget, export, prove, prove_by_sat};

use crate::programs::Program;

fn numbers(line: &str) -> Vec<i64> {
    line.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

/// A checker of the standard formats that shares nothing with the kernel's.
fn refutes(dimacs: &str, lrat: &str) -> bool {
    let lines = dimacs.lines().filter(|line| !line.starts_with(['c', 'p']));
    let mut clauses: Vec<Vec<i64>> = lines.map(|line| numbers(line.strip_suffix('0').unwrap())).collect();
    for step in lrat.lines().map(numbers) {
        assert_eq!(step[0] as usize, clauses.len() + 1);
        let parts: Vec<&[i64]> = step[1..].split(|&word| word == 0).collect();
        let mut falsified: HashSet<i64> = parts[0].iter().copied().collect();
        let conflicts = parts[1].iter().any(|&hint| {
            let open: HashSet<i64> =
                clauses[hint as usize - 1].iter().copied().filter(|l| !falsified.contains(l)).collect();
            assert!(open.len() <= 1);
            falsified.extend(open.iter().map(|literal| -literal));
            open.is_empty()
        });
        assert!(conflicts);
        clauses.push(parts[0].to_vec());
    }
    clauses.last().is_some_and(Vec::is_empty)
}

#[test]
fn lemmas_come_with_standard_proofs() {
    let Program { terms, lines } = Program::random(1, 10, None);
    let derivation = prove_by_sat(&terms, &lines, Budget::default()).unwrap();
    let lemmas = export::lemmas(&terms, &lines, &derivation).unwrap();
    assert!(!lemmas.is_empty());
    for lemma in lemmas {
        let lrat = lemma.lrat.unwrap();
        assert!(refutes(&lemma.dimacs, &lrat));
        assert!(!refutes(&lemma.dimacs, &lrat[..lrat.trim_end().rfind('\n').unwrap_or(0)]));
    }
}

#[test]
fn a_listing_shows_each_step_in_the_callers_names() {
    let t = Terms::new();
    let speed = t.var(0, 8);
    let lines = [
        SequentLine::Assume(t.ult(speed, t.like(speed, 16))),
        SequentLine::Prove(t.ult(t.mul(speed, speed), t.like(speed, 226))),
    ];
    let derivation = prove(&t, &lines, Budget::default()).unwrap();
    let [(1, rows)] = &export::listing(&t, &lines, &derivation).unwrap()[..] else { panic!("line 1 is the only goal") };
    let shown: Vec<_> = rows.iter().map(|row| (&*row.rule, &row.given[..], row.before, row.after)).collect();
    assert_eq!(shown, [("enumeration", &[lines[0].term()][..], lines[1].term(), iotsv_iots::Term::TRUE)]);
}

fn z3(script: &str) -> Vec<String> {
    let mut z3 =
        Command::new("z3").args(["-in", "-T:100"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    z3.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    String::from_utf8(z3.wait_with_output().unwrap().stdout).unwrap().lines().map(str::to_owned).collect()
}

#[test]
#[ignore = "needs z3"]
fn z3_confirms_true_goals_and_refutes_false_ones() {
    let t = Terms::new();
    let ([p, q, n], memory) = ([0, 1, 2].map(|id| t.var(id, 32)), t.var(3, ARRAY));
    let read = |width, array, address| t.make(Op::Select, width, &[array, address]);
    let space = |event| t.make(Op::Space(0), ARRAY, &[t.make(Op::After(0), EPOCH, &[event])]);
    let moved = t.make(Op::Shift, ARRAY, &[t.make(Op::Store, ARRAY, &[space(n), q, n]), t.sub(q, p)]);
    let patched = t.make(Op::Patch, ARRAY, &[memory, moved, p, n]);
    let (byte, table) = (t.var(4, 8), t.table(&[3, 1, 4, 1, 5]));
    let floor = t.make(Op::FRound(Rounding::Down), 32, &[p]);
    let cases = [
        (t.ule(t.like(n, 4), n), t.eq(read(32, patched, p), n)),
        (t.ne(p, t.like(p, 4)), t.ult(read(8, table, p), t.like(byte, 5))),
        (t.is_zero(q), t.and(t.is_zero(t.sdiv(p, q)), t.eq(t.urem(p, q), p))),
        (t.not(t.is_nan(p)), t.fle(floor, p)),
        (t.ult(p, t.like(p, 99)), t.eq(t.float_to_int(t.float_from_int(p, true, 32), true, 32), p)),
        (t.eq(p, q), t.eq(t.make(Op::Input(0), 8, &[p]), t.make(Op::Input(0), 8, &[q]))),
    ];
    for (needed, goal) in cases {
        let lines = [SequentLine::Prove(goal), SequentLine::Assume(needed), SequentLine::Prove(goal)];
        let script = export::smtlib(&t, &lines);
        assert_eq!(z3(&script), ["sat", "unsat"], "{script}");
    }
    let Program { terms, lines } = Program::random(2, 5, None);
    assert_eq!(z3(&export::smtlib(&terms, &lines)), ["unsat"]);
}
