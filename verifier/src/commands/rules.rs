//! `iotsv rules`.

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;
use iotsv_kernel::logic::rules::{self, Rule};
use iotsv_kernel::{PAPER_INSTANCES, STRUCTURAL_RULES};
use iotsv_search::rules::{Justification, Unjustified, justify};

use super::Status;
use crate::{Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv rules
  iotsv rules --prove
  iotsv rules --prove --from draft.txt";

/// The rules that are code in the kernel or in the constructors of terms, not lines of the catalogue.
const BUILT_IN: &str = include_str!("rules.txt");

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Rules {
    /// Prove each rewrite rule at every width at which the kernel admits it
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
            None => rules::catalogue().to_vec(),
        };
        if self.prove {
            return prove(&rules);
        }
        files::print(&if self.from.is_none() { structural() + BUILT_IN } else { String::new() })?;
        files::print(&list(&rules)).map(|()| Status::Success)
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
    text + "\n"
}

fn widths(rule: &Rule) -> String {
    match rule.widths() {
        [1] => "on conditions".into(),
        widths => format!("at {} bits", widths.iter().map(u32::to_string).collect::<Vec<_>>().join(", ")),
    }
}

fn list(rules: &[Rule]) -> String {
    let mut text = String::from(
        "\nREWRITE RULES\nUnless a rule says otherwise, `iotsv rules --prove` proves it with an LRAT proof that the kernel checks.\n",
    );
    for family in rules.chunk_by(|a, b| a.family == b.family) {
        let _ = writeln!(text, "\n{}", family[0].family);
        for rule in family {
            let _ = writeln!(text, "  {} ({})\n      {}", rule.name, widths(rule), rule.statement);
            if !rule.argument.is_empty() {
                text += "      Beyond SAT: checked exhaustively at small widths only. Written proof:\n";
                text.extend(rule.argument.iter().map(|line| format!("        {line}\n")));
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
            Err(Unjustified::False { width, values }) => {
                let values = rule.variables.iter().zip(values).map(|(it, value)| format!(", {} = {value:#x}", it.name));
                (&mut wrong, "false", format!("at {width} bits{}", values.collect::<String>()))
            }
            Err(Unjustified::Undecided { width }) => (&mut undecided, "undecided", format!("at {width} bits")),
        };
        *count += 1;
        files::print(&format!("{verdict:9} {} {detail}\n", rule.name))?;
    }
    files::print(&format!(
        "{proved} proved, {exhausted} checked at small widths, {wrong} false, {undecided} undecided\n"
    ))?;
    Ok(match (wrong, undecided) {
        (0, 0) => Status::Success,
        (0, _) => Status::Unknown,
        _ => Status::Failure,
    })
}
