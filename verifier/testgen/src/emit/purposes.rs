//! Says in words what a goal is.

use iotsv_c::probe::{Binary, Comparison, ProbeKind, Scalar};
use iotsv_iots::{Place, Source};

use super::statements;
use crate::Wording;
use crate::model::anatomy::Anatomy;
use crate::model::number;
use crate::model::subject::Subject;
use crate::run::faults::Fault;
use crate::run::goals::{Aim, Class, Goal, Site};
use crate::search::select::Reason;

const LONGEST_QUOTE: usize = 60;

pub struct Describer<'a> {
    pub subject: &'a Subject<'a>,
    pub goals: &'a [Goal],
    pub wording: &'a dyn Wording,
}

fn comparison(op: Comparison) -> &'static str {
    ["==", "!=", "<", ">", "<=", ">="][op as usize]
}

fn operator(op: Binary) -> &'static str {
    ["+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>"][op as usize]
}

fn number(scalar: Scalar, bits: u128) -> String {
    match scalar {
        Scalar::Float(width) => format!("{:?}", number::real_of_bits(bits, width)),
        _ => statements::integer(number::point(scalar, bits)),
    }
}

impl Describer<'_> {
    fn quote(&self, place: Place, otherwise: &str) -> String {
        match self.wording.text(place).filter(|text| !text.trim().is_empty()) {
            Some(text) if text.chars().count() > LONGEST_QUOTE => {
                format!("`{}...`", text.chars().take(LONGEST_QUOTE).collect::<String>())
            }
            Some(text) => format!("`{}`", text.trim()),
            None => otherwise.into(),
        }
    }

    /// What a goal asks for, as a clause.
    pub fn goal(&self, goal: &Goal) -> String {
        let probe = match goal.site {
            Site::Probe(probe) => &self.subject.probes[probe as usize],
            Site::Initial { global, leaf, .. } => {
                let global = &self.subject.globals()[global.index()];
                return format!(
                    "the initial value of `{}` shows",
                    Anatomy::of(&global.shape).path(&global.name, leaf, u32::MAX)
                );
            }
        };
        let it = self.quote(probe.place, "the expression");
        match (goal.aim, &probe.kind) {
            (Aim::Outcome(outcome), ProbeKind::Decision { .. }) => format!("the decision {it} is {outcome}"),
            (Aim::Outcome(outcome), _) => format!("the condition {it} is {outcome}"),
            (Aim::Case(Some(position)), ProbeKind::Switch { scalar, cases }) => {
                format!("the switch on {it} takes case {}", number(*scalar, cases[position].0))
            }
            (Aim::Case(_), _) => format!("the switch on {it} takes no case but the default"),
            (Aim::Class(class), _) => match class {
                Class::Below => format!("class of {it}: the left side is well below the right"),
                Class::JustBelow => format!("boundary of {it}: the left side is just below the right"),
                Class::Equal => format!("boundary of {it}: both sides are equal"),
                Class::JustAbove => format!("boundary of {it}: the left side is just above the right"),
                Class::Above => format!("class of {it}: the left side is well above the right"),
                Class::Unordered => format!("class of {it}: a side is NaN"),
            },
            (Aim::Independence, _) => format!("the condition {it} alone changes its decision"),
            (Aim::Arrival, _) => format!("calls alone lead to the state {it}"),
            (Aim::Fault(fault), kind) => match (fault, kind) {
                (Fault::Fixed(_), ProbeKind::Statement) => format!("the effect of {it} shows"),
                (Fault::Fixed(value), ProbeKind::Constant { scalar, .. }) => {
                    format!("the state {it} is told from {}", number(*scalar, value))
                }
                (Fault::Fixed(value), _) => format!("it shows that {it} is {}", value == 0),
                (Fault::Comparison(op), _) => format!("{it} is told from the same with `{}`", comparison(op)),
                (Fault::Operator(op), _) => format!("{it} is told from the same with `{}`", operator(op)),
                (Fault::Operand(_), ProbeKind::Unary(_)) => format!("the operator of {it} shows"),
                (Fault::Operand(position), _) => format!("the {} operand of {it} shows", ["right", "left"][position]),
                (Fault::Offset(by), _) => format!("{it} is told from one {}", if by > 0 { "more" } else { "less" }),
                (Fault::Narrowed, _) => format!("the highest bit of {it} shows"),
                (Fault::Confused(from, to), &ProbeKind::Switch { scalar, .. }) => {
                    format!("the switch on {it} tells {} from {}", number(scalar, from), number(scalar, to))
                }
                (Fault::Confused(..), _) => format!("{it} shows"),
            },
        }
    }

    pub fn place(&self, reason: Reason) -> Place {
        match reason {
            Reason::Goal(goal) | Reason::Vector(goal, _) | Reason::Spare(goal) => self.goals[goal].place,
            Reason::Call(id) => self.subject.functions()[id.index()].place,
        }
    }

    /// With its file and line.
    pub fn reason(&self, reason: Reason) -> String {
        let what = match reason {
            Reason::Goal(goal) | Reason::Spare(goal) => self.goal(&self.goals[goal]),
            Reason::Vector(goal, vector) => format!("{}, here to {}", self.goal(&self.goals[goal]), vector.outcome),
            Reason::Call(id) => format!("a call of `{}`", self.subject.functions()[id.index()].name),
        };
        format!("{}: {what}", self.wording.line(self.place(reason)))
    }
}

/// Text that can neither end a comment nor start a trigraph or a line.
pub fn commented(text: &str) -> String {
    let plain = text.replace(|it: char| !it.is_ascii() || it.is_ascii_control() || it == '\\', "_");
    plain.replace("*/", "* /").replace("/*", "/ *").replace("??", "? ? ")
}

/// A string literal.
pub fn quoted(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'"' | b'\\' | b'?' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).to_string(),
        ..b' ' | 0x7F => "_".into(),
        _ => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}
