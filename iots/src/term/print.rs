//! Terms as text, in the manner of C.

use std::fmt::Write;

use super::{Dag, Op, Term, signed};

/// Operands beyond this many, or deeper than this, print as `…`: sharing makes a tree exponential.
const MAX_NODES: u32 = 400;
const MAX_DEPTH: u32 = 40;

impl Dag {
    /// `term` as text. `name` names a leaf, or the operator of an `Input`, `Space` or the like.
    pub fn display(&self, term: Term, name: &dyn Fn(Op) -> Option<String>) -> String {
        self.display_with(term, &|inner| name(self[inner].op).filter(|_| self[inner].args().is_empty()), name)
    }

    /// As [`Dag::display`], but a term that `alias` names is not spelt out.
    pub fn display_with(
        &self,
        term: Term,
        alias: &dyn Fn(Term) -> Option<String>,
        name: &dyn Fn(Op) -> Option<String>,
    ) -> String {
        let mut printer = Printer { dag: self, alias, name, text: String::new(), nodes: 0 };
        printer.term(term, 0, false);
        printer.text
    }
}

struct Printer<'a> {
    dag: &'a Dag,
    alias: &'a dyn Fn(Term) -> Option<String>,
    name: &'a dyn Fn(Op) -> Option<String>,
    text: String,
    nodes: u32,
}

enum Part {
    Text(String),
    /// In brackets, unless it binds tightly.
    Operand(Term),
    Bare(Term),
}

fn text(text: impl Into<String>) -> Part {
    Part::Text(text.into())
}

fn infix(a: Term, symbol: &str, b: Term) -> (bool, Vec<Part>) {
    (true, vec![Part::Operand(a), text(format!(" {symbol} ")), Part::Operand(b)])
}

fn call(name: String, args: &[Term]) -> (bool, Vec<Part>) {
    let mut parts = vec![text(name)];
    for (position, &arg) in args.iter().enumerate() {
        parts.extend([text(if position == 0 { "(" } else { ", " }), Part::Bare(arg)]);
    }
    parts.extend((!args.is_empty()).then(|| text(")")));
    (false, parts)
}

fn number(value: u128, width: u32) -> String {
    match signed(value, width) {
        _ if width == 1 => (value == 1).to_string(),
        _ if value < 4096 && (width < 16 || signed(value, width) >= 0) => value.to_string(),
        small @ -4096..0 => small.to_string(),
        _ => format!("{value:#x}"),
    }
}

impl Printer<'_> {
    fn term(&mut self, term: Term, depth: u32, nested: bool) {
        if let Some(alias) = (self.alias)(term) {
            return self.text.push_str(&alias);
        }
        self.nodes += 1;
        if self.nodes > MAX_NODES || depth > MAX_DEPTH {
            return self.text.push('…');
        }
        let (loose, parts) = self.parts(term);
        let (open, close) = if loose && nested { ("(", ")") } else { ("", "") };
        self.text.push_str(open);
        for part in parts {
            match part {
                Part::Text(text) => write!(self.text, "{text}").expect("a string takes any text"),
                Part::Operand(inner) => self.term(inner, depth + 1, true),
                Part::Bare(inner) => self.term(inner, depth + 1, false),
            }
        }
        self.text.push_str(close);
    }

    /// The parts of a term's text, and whether they need brackets as an operand.
    fn parts(&self, term: Term) -> (bool, Vec<Part>) {
        let dag = self.dag;
        let node = &dag[term];
        let (a, b, width) = (node.arg(0), node.arg(1), node.width);
        let constant = |term: Term| dag[term].value().map(|value| signed(value, dag[term].width));
        let negation =
            |term: Term| (dag[term].op == Op::Mul && constant(dag[term].arg(1)) == Some(-1)).then(|| dag[term].arg(0));
        let symbol = match node.op {
            Op::Const(bits) => return call(number(bits.get(), width), &[]),
            Op::Not => return self.complement(a),
            Op::Add => match (negation(a), negation(b), constant(b)) {
                (_, Some(b), _) => return infix(a, "-", b),
                (Some(a), ..) => return infix(b, "-", a),
                (.., Some(small @ -4096..0)) => return (true, vec![Part::Operand(a), text(format!(" - {}", -small))]),
                _ => "+",
            },
            Op::Mul if negation(term).is_some() => return (false, vec![text("-"), Part::Operand(a)]),
            Op::Ite => {
                let (_, mut parts) = infix(a, "?", b);
                parts.extend([text(" : "), Part::Operand(node.arg(2))]);
                return (true, parts);
            }
            Op::Extract(low) if width == 1 => return (false, vec![Part::Operand(a), text(format!("[{low}]"))]),
            Op::Extract(low) => return (false, vec![Part::Operand(a), text(format!("[{}:{low}]", low + width - 1))]),
            Op::Concat if constant(a) == Some(0) => return call(format!("zext{width}"), &[b]),
            Op::And if width == 1 => "&&",
            Op::And => "&",
            Op::Or => "|",
            Op::Xor => "^",
            Op::Mul => "*",
            Op::UDiv => "/u",
            Op::URem => "%u",
            Op::SDiv => "/s",
            Op::SRem => "%s",
            Op::Shl => "<<",
            Op::LShr => ">>u",
            Op::AShr => ">>s",
            Op::Eq => "==",
            Op::Ult => "<u",
            Op::Slt => "<s",
            Op::FAdd => "+f",
            Op::FMul => "*f",
            Op::FDiv => "/f",
            Op::FEq => "==f",
            Op::FLt => "<f",
            op => return call((self.name)(op).unwrap_or_else(|| operator_name(op, width)), node.args()),
        };
        infix(a, symbol, b)
    }

    fn complement(&self, term: Term) -> (bool, Vec<Part>) {
        let node = &self.dag[term];
        let (a, b) = (node.arg(0), node.arg(1));
        let negated = |term: Term| self.dag[term].op == Op::Not;
        match node.op {
            Op::Eq => infix(a, "!=", b),
            Op::Ult => infix(a, ">=u", b),
            Op::Slt => infix(a, ">=s", b),
            Op::And if node.width == 1 && negated(a) && negated(b) => {
                infix(self.dag[a].arg(0), "||", self.dag[b].arg(0))
            }
            _ => (false, vec![text(if node.width == 1 { "!" } else { "~" }), Part::Operand(term)]),
        }
    }
}

fn operator_name(op: Op, width: u32) -> String {
    let name = format!("{op:?}").to_lowercase().replace('(', "_").replace(')', "");
    match op {
        Op::Var(id) => format!("v{id}"),
        Op::Math(function) => function.name(),
        Op::SExt | Op::Select | Op::FConvert | Op::FFromInt | Op::FToInt => format!("{name}{width}"),
        _ => name,
    }
}
