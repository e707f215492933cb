//! A sequent as an SMT-LIB 2 script, written from the operators' definitions and not from any derivation.
//!
//! Conditions are vectors of one bit. An array is a function from 64-bit addresses, and an epoch an integer.

use std::collections::BTreeSet;

use iotsv_iots::term::{ARRAY, EPOCH, Rounding, float, mask};
use iotsv_iots::{Dag, Node, Op, Term, Terms, Width};
use iotsv_kernel::logic::SequentLine;

/// A script with one `check-sat` for each goal, which a solver answers with `unsat` if the goal holds.
pub fn smtlib(terms: &Terms, lines: &[SequentLine]) -> String {
    let dag = terms.dag();
    let mut script = Script { dag: &dag, declarations: BTreeSet::new(), rows: Vec::new() };
    for term in dag.cone(lines.iter().map(|line| line.term())) {
        script.define(term);
    }
    for (number, line) in lines.iter().enumerate() {
        let term = name(line.term());
        script.rows.push(match line {
            SequentLine::Assume(_) => format!("(assert (= {term} #b1))"),
            SequentLine::Prove(_) => format!("(push 1) (assert (= {term} #b0)) (check-sat) (pop 1) ; stage {number}"),
        });
    }
    let header = "(set-logic ALL)".to_owned();
    [header].into_iter().chain(script.declarations).chain(script.rows).map(|row| row + "\n").collect()
}

struct Script<'a> {
    dag: &'a Dag,
    declarations: BTreeSet<String>,
    rows: Vec<String>,
}

fn name(term: Term) -> String {
    format!("t{}", term.0)
}

fn sort(width: Width) -> String {
    if width == EPOCH { "Int".to_owned() } else { format!("(_ BitVec {width})") }
}

fn number(value: u128, width: Width) -> String {
    format!("(_ bv{} {width})", value & mask(width))
}

fn slice(value: &str, low: u32, width: Width) -> String {
    format!("((_ extract {} {low}) {value})", low + width - 1)
}

fn widened(value: &str, from: Width, to: Width) -> String {
    format!("((_ zero_extend {}) {value})", to - from)
}

/// The indices of the float sort: exponent and significand bits.
fn precision(width: Width) -> String {
    let (fraction, lowest) = float::layout(width);
    format!("{} {}", width - 1 - lowest, fraction + 1)
}

fn as_float(bits: &str, width: Width) -> String {
    let (fraction, lowest) = float::layout(width);
    format!(
        "(fp {} {} {})",
        slice(bits, width - 1, 1),
        slice(bits, lowest, width - 1 - lowest),
        slice(bits, 0, fraction)
    )
}

impl Script<'_> {
    fn define(&mut self, term: Term) {
        let node = self.dag[term];
        let row = if node.width == ARRAY {
            format!("(define-fun {} ((at {})) {} {})", name(term), sort(64), sort(8), self.array(&node))
        } else if let Some(real) = self.float(&node) {
            // SMT-LIB has no bits of a float, so they are an unknown that reads as it.
            let (bits, nan) = (name(term), number(float::nan(node.width), node.width));
            let leading = match node.width {
                80 => format!("(= (= {} #b0) (= {} {}))", slice(&bits, 63, 1), slice(&bits, 64, 15), number(0, 15)),
                _ => "true".to_owned(),
            };
            let reads = format!("(and {leading} (= {} {real}))", as_float(&bits, node.width));
            format!(
                "(declare-const {bits} {}) (assert (ite (fp.isNaN {real}) (= {bits} {nan}) {reads}))",
                sort(node.width)
            )
        } else {
            format!("(define-fun {} () {} {})", name(term), sort(node.width), self.value(&node))
        };
        self.rows.push(row);
    }

    /// An application of an unknown function, which is named after its operator and its sorts.
    fn unknown(&mut self, op: Op, operands: &[(String, Width)], result: Width) -> String {
        let widths: String = operands.iter().map(|(_, width)| format!("_{width}")).collect();
        let function = format!("{op:?}{widths}_{result}").replace('(', "_").replace(')', "");
        let sorts: Vec<String> = operands.iter().map(|&(_, width)| sort(width)).collect();
        self.declarations.insert(format!("(declare-fun {function} ({}) {})", sorts.join(" "), sort(result)));
        let values: String = operands.iter().map(|(value, _)| format!(" {value}")).collect();
        if operands.is_empty() { function } else { format!("({function}{values})") }
    }

    fn operands(&self, node: &Node) -> Vec<(String, Width)> {
        node.args().iter().map(|&operand| (name(operand), self.dag[operand].width)).collect()
    }

    /// The byte at the address `at`.
    fn array(&mut self, node: &Node) -> String {
        let [a, b, c, d] = [0, 1, 2, 3].map(|position| name(node.arg(position)));
        let width = |position| self.dag[node.arg(position)].width;
        let past = |start: &str, width| format!("(bvsub {} {start})", slice("at", 0, width));
        match node.op {
            Op::Splat => a,
            Op::Ite => format!("(ite (= {a} #b1) ({b} at) ({c} at))"),
            Op::Table(id) => search(&[self.dag.table(id), &[0]].concat(), 0),
            Op::Shift => {
                format!("({a} {})", widened(&format!("(bvadd {} {b})", slice("at", 0, width(1))), width(1), 64))
            }
            Op::Patch => format!("(ite (bvult {} {d}) ({b} at) ({a} at))", past(&c, width(2))),
            Op::Store => (0..width(2) / 8).fold(format!("({a} at)"), |rest, byte| {
                let (distance, stored) = (past(&b, width(1)), slice(&c, 8 * byte, 8));
                format!("(ite (= {distance} {}) {stored} {rest})", number(byte.into(), width(1)))
            }),
            op => self.unknown(op, &[self.operands(node), vec![("at".to_owned(), 64)]].concat(), 8),
        }
    }

    /// The result of an operator that gives a float.
    fn float(&self, node: &Node) -> Option<String> {
        let operand = |position| as_float(&name(node.arg(position)), self.dag[node.arg(position)].width);
        let function = match node.op {
            Op::FAdd => "fp.add RNE",
            Op::FMul => "fp.mul RNE",
            Op::FDiv => "fp.div RNE",
            Op::FSqrt => "fp.sqrt RNE",
            Op::FFma => "fp.fma RNE",
            Op::FRound(Rounding::NearestEven) => "fp.roundToIntegral RNE",
            Op::FRound(Rounding::NearestAway) => "fp.roundToIntegral RNA",
            Op::FRound(Rounding::Down) => "fp.roundToIntegral RTN",
            Op::FRound(Rounding::Up) => "fp.roundToIntegral RTP",
            Op::FRound(Rounding::TowardZero) => "fp.roundToIntegral RTZ",
            Op::FConvert => &format!("(_ to_fp {}) RNE", precision(node.width)),
            Op::FFromInt => return Some(format!("((_ to_fp {}) RNE {})", precision(node.width), name(node.arg(0)))),
            _ => return None,
        };
        Some(format!("({function} {})", (0..node.op.arity()).map(operand).collect::<Vec<_>>().join(" ")))
    }

    fn value(&mut self, node: &Node) -> String {
        let [a, b, c] = [0, 1, 2].map(|position| name(node.arg(position)));
        let (width, first) = (node.width, self.dag[node.arg(0)].width);
        let binary = |function: &str| format!("({function} {a} {b})");
        let bit = |formula: String| format!("(ite {formula} #b1 #b0)");
        let quotient = |function| format!("(ite (= {b} {zero}) {zero} {})", binary(function), zero = number(0, width));
        match node.op {
            Op::Const(value) => number(value.get(), width),
            Op::Tag(_) => a,
            Op::Not => format!("(bvnot {a})"),
            Op::And => binary("bvand"),
            Op::Or => binary("bvor"),
            Op::Xor => binary("bvxor"),
            Op::Add | Op::Advance => binary("bvadd"),
            Op::Mul => binary("bvmul"),
            Op::UDiv => quotient("bvudiv"),
            Op::SDiv => quotient("bvsdiv"),
            Op::URem => binary("bvurem"),
            Op::SRem => binary("bvsrem"),
            Op::Shl => binary("bvshl"),
            Op::LShr => binary("bvlshr"),
            Op::AShr => binary("bvashr"),
            Op::Concat => binary("concat"),
            Op::Eq => bit(binary("=")),
            Op::Ult => bit(binary("bvult")),
            Op::Slt => bit(binary("bvslt")),
            Op::Ite => format!("(ite (= {a} #b1) {b} {c})"),
            Op::Extract(low) => slice(&a, low, width),
            Op::SExt => format!("((_ sign_extend {}) {a})", width - first),
            Op::FEq => bit(format!("(fp.eq {} {})", as_float(&a, first), as_float(&b, first))),
            Op::FLt => bit(format!("(fp.lt {} {})", as_float(&a, first), as_float(&b, first))),
            Op::FToInt => {
                let (real, highest) = (as_float(&a, first), mask(width - 1));
                let limit = as_float(&number(float::from_f64(2f64.powi(width as i32 - 1), first), first), first);
                let bound =
                    format!("(ite (fp.isNegative {real}) {} {})", number(!highest, width), number(highest, width));
                let whole = format!("(ite (fp.lt (fp.abs {real}) {limit}) ((_ fp.to_sbv {width}) RTZ {real}) {bound})");
                format!("(ite (fp.isNaN {real}) {} {whole})", number(0, width))
            }
            Op::Select => {
                let size = self.dag[node.arg(1)].width;
                let byte = |at: u32| {
                    format!("({a} {})", widened(&format!("(bvadd {b} {})", number(at.into(), size)), size, 64))
                };
                (1..width / 8).fold(byte(0), |low, at| format!("(concat {} {low})", byte(at)))
            }
            Op::Math(_) => {
                let nan = number(float::nan(width), width);
                let quiet = |bits: String| format!("(ite (fp.isNaN {}) {nan} {bits})", as_float(&bits, width));
                let operands: Vec<_> =
                    self.operands(node).into_iter().map(|(bits, width)| (quiet(bits), width)).collect();
                quiet(self.unknown(node.op, &operands, width))
            }
            op => self.unknown(op, &self.operands(node), width),
        }
    }
}

/// A binary search for the byte at `at` among `bytes`, which begin at `start`. The last one repeats for ever.
fn search(bytes: &[u8], start: usize) -> String {
    if bytes.iter().all(|&byte| byte == bytes[0]) {
        return number(bytes[0].into(), 8);
    }
    let (low, high) = bytes.split_at(bytes.len() / 2);
    let middle = start + low.len();
    format!("(ite (bvult at {}) {} {})", number(middle as u128, 64), search(low, start), search(high, middle))
}
