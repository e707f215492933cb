//! `iotsv rules`.

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;
use iotsv_iots::rules::{self, Rule, Shape, VariableKind};
use iotsv_kernel::{PAPER_INSTANCES, STRUCTURAL_RULES};
use iotsv_search::rules::{Justification, Unjustified, justify};

use super::Status;
use crate::{Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv rules
  iotsv rules --prove
  iotsv rules --prove --from draft.txt";

/// The laws that are code in the kernel, not lines of the catalogue.
const BUILT_IN: &str = include_str!("rules.txt");

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Rules {
    /// Prove each rule and each statement of the normal forms, at every usual width
    #[arg(long)]
    prove: bool,
    /// Take draft rules from this file instead of the catalogue; no check ever uses them
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
}

impl Rules {
    pub fn run(self) -> Result<Status, Error> {
        let rules = match &self.from {
            Some(path) => match rules::parse(&files::read_text(path)?) {
                Ok(rules) if rules.is_empty() => return Err(Error::in_file(path, "it holds no rule")),
                drafts => drafts.map_err(|error| Error::in_file(path, error))?,
            },
            None => rules::catalogue(),
        };
        if self.prove {
            return prove(&rules);
        }
        let text = if self.from.is_none() { structural() + &list(&rules) + BUILT_IN } else { list(&rules) };
        files::print(&text).map(|()| Status::Success)
    }
}

/// A paragraph below a rule's name.
fn indented(paragraph: &str) -> String {
    const WIDTH: usize = 100;
    let mut lines: Vec<String> = Vec::new();
    for word in paragraph.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("      {word}")),
        }
    }
    lines.join("\n") + "\n"
}

fn structural() -> String {
    let mut text = String::from(
        "STRUCTURAL RULES\nThe kernel applies these while it runs both systems symbolically. Each has a written \
         argument,\nand a seeded property test against the interpreter.\n\n",
    );
    for rule in STRUCTURAL_RULES {
        let _ = write!(text, "  {} (in {})\n{}", rule.name, rule.module, indented(rule.statement));
        text += &indented(&format!("Why: {}", rule.argument));
    }
    text += "\nThe rules of Haxthausen, Peleska and Kinder's paper are instances:\n";
    for instance in PAPER_INSTANCES {
        let _ = writeln!(text, "  figure {}", instance.figure);
        text += &indented(&format!("{} becomes {}, if {}.", instance.before, instance.after, instance.condition));
        text += &indented(&format!("By: {}.", instance.rules.join(", ")));
    }
    text
}

fn widths(rule: &Rule) -> String {
    let shapes = rule.shapes();
    let mut widths: Vec<String> = shapes.iter().map(|shape| shape.width.to_string()).collect();
    widths.dedup();
    match &widths[..] {
        [only] if only == "1" => "on conditions".into(),
        _ if shapes.len() > widths.len() => format!("at {} bits, in {} shapes", widths.join(", "), shapes.len()),
        _ => format!("at {} bits", widths.join(", ")),
    }
}

fn at(Shape { width, part, low }: Shape) -> String {
    match (part, low) {
        (0, _) => format!("at {width} bits"),
        (_, 0) => format!("at {width} bits, with parts of {part}"),
        _ => format!("at {width} bits, with parts of {part} from bit {low}"),
    }
}

const NORMAL_FORMS: &str = "
NORMAL FORMS
Every term is built by these steps, and an operator on constants is evaluated. A step is code, which a property test holds
to its statements. Of a procedure, which rewrites many operators at once, they are the laws that it combines.
";

const REWRITE_RULES: &str = "
REWRITE RULES
The e-graph applies these. Unless a rule or a statement above says otherwise, `iotsv rules --prove` proves it as a circuit.
";

fn list(rules: &[Rule]) -> String {
    let mut text = String::new();
    for (heading, of_steps) in [(NORMAL_FORMS, true), (REWRITE_RULES, false)] {
        let own: Vec<&Rule> = rules.iter().filter(|rule| rule.step.is_some() == of_steps).collect();
        text += if own.is_empty() { "" } else { heading };
        for family in own.chunk_by(|a, b| a.family == b.family) {
            let _ = writeln!(text, "\n{}", family[0].family);
            for statements in family.chunk_by(|a, b| a.name == b.name) {
                let rule = statements[0];
                let kind =
                    rule.step.map_or(widths(rule), |it| if it.is_procedure() { "procedure" } else { "step" }.into());
                let _ = writeln!(text, "  {} ({kind})", rule.name);
                for rule in statements {
                    let _ = writeln!(text, "      {}", rule.statement);
                    if !rule.argument.is_empty() {
                        text += "      Beyond SAT, so only tested. Written proof:\n";
                        text.extend(rule.argument.iter().map(|line| format!("        {line}\n")));
                    }
                }
            }
        }
    }
    text
}

fn prove(rules: &[Rule]) -> Result<Status, Error> {
    let (mut proved, mut exhausted, mut wrong, mut undecided) = (0, 0, 0, 0);
    for rule in rules {
        let (count, verdict, detail) = match justify(rule) {
            Ok(Justification::Proved) => (&mut proved, "proved", widths(rule)),
            Ok(Justification::Exhausted(widest)) => {
                (&mut exhausted, "checked", format!("for all values of 1 to {widest} bits; it has a written proof"))
            }
            Ok(Justification::Drawn(cases)) => {
                (&mut exhausted, "checked", format!("in {cases} cases {}; it has a written proof", widths(rule)))
            }
            Err(Unjustified::False { shape, values }) => {
                let named = rule.variables.iter().filter(|variable| variable.kind != VariableKind::Array).zip(values);
                let values = named.map(|(variable, value)| format!(", {} = {value:#x}", variable.name));
                (&mut wrong, "false", at(shape) + &values.collect::<String>())
            }
            Err(Unjustified::Undecided { shape }) => (&mut undecided, "undecided", at(shape)),
        };
        *count += 1;
        // A step has several statements.
        let statement = rule.step.map(|_| format!(": {}", rule.statement)).unwrap_or_default();
        files::print(&format!("{verdict:9} {} {detail}{statement}\n", rule.name))?;
    }
    files::print(&format!(
        "{proved} proved, {exhausted} checked at small widths or on drawn floats, {wrong} false, {undecided} undecided\n"
    ))?;
    Ok(match (wrong, undecided) {
        (0, 0) => Status::Success,
        (0, _) => Status::Unknown,
        _ => Status::Failure,
    })
}
