//! Assembly. In a function, barriers and interrupt masks are modelled, and nothing else. Outside one, it may define
//! things of its own, but not change the C around it.

use super::{Parsed, Parser};
use crate::lex::Class;
use crate::tables;
use crate::tree::{Doubt, ExprId, Stmt, StmtKind};
use crate::types::Type;

/// The directives that change what a name stands for, or who sees it.
const REBINDING: [&str; 12] = [
    ".comm",
    ".equ",
    ".equiv",
    ".eqv",
    ".hidden",
    ".internal",
    ".local",
    ".protected",
    ".set",
    ".thumb_set",
    ".weak",
    ".weakref",
];

/// How the sections begin whose contents run before or after `main`.
const START_UP: [&str; 5] = [".ctors", ".dtors", ".fini", ".init", ".preinit"];

impl Parser<'_> {
    pub(super) fn file_assembly(&mut self) -> Parsed<()> {
        let span = self.take().span;
        self.eat("volatile");
        let text = self.argument(Self::text_literal)?;
        for line in text.split([';', '\n']) {
            let doubt = || Doubt { what: format!("the assembly {:?}", shortened(line)).into(), span };
            let words = line.split(|c: char| c.is_whitespace() || ",=".contains(c)).filter(|word| !word.is_empty());
            let words: Vec<&str> =
                words.flat_map(|word| word.split_inclusive(':')).skip_while(|word| word.ends_with(':')).collect();
            let first = words.first().map(|word| word.to_lowercase()).unwrap_or_default();
            let is_assignment =
                line.split_once('=').is_some_and(|(left, _)| left.trim().to_lowercase().ends_with(&*first));
            let section = words.get(1).filter(|_| first.ends_with("section")).map(|name| name.trim_matches('"'));
            let starts_up = section.is_some_and(|name| START_UP.iter().any(|start| name.starts_with(start)));
            match (&*first, &words[..]) {
                (".symver", &[_, name, version]) => self.pending.versions.push((name.into(), version.into())),
                _ if REBINDING.contains(&&*first) || is_assignment => {
                    // What a name is bound to stays as it is, but some directives take a list of names.
                    let is_list = [".hidden", ".internal", ".local", ".protected", ".weak"].contains(&&*first);
                    let bound =
                        words.iter().skip(usize::from(!is_assignment)).take(if is_list { usize::MAX } else { 1 });
                    self.pending.rebound.extend(bound.map(|&name| (name.into(), doubt())));
                }
                _ if starts_up || first.starts_with('.') && !tables::DIRECTIVES.lists(&first) => {
                    self.doubts.everything.get_or_insert_with(doubt);
                }
                // An instruction, or a directive that the table lists.
                _ => {}
            }
        }
        self.assembly.push(text);
        self.expect(";")
    }

    pub(super) fn assembly_statement(&mut self, out: &mut Vec<Stmt>) -> Parsed<()> {
        let start = self.take().span;
        let mut jumps = false;
        while matches!(self.peek(), "volatile" | "inline" | "goto") {
            jumps |= self.peek() == "goto";
            self.take();
        }
        self.expect("(")?;
        let text = self.text_literal()?;
        self.function.hidden_effects += 1;
        // Basic assembly, which has no colon, may read and write any memory.
        let (mut operands, mut clobbers) = (Vec::new(), self.peek() == ")" && !text.is_empty());
        for section in 0..4 {
            if !self.eat(":") {
                break;
            }
            while !matches!(self.peek(), ":" | ")") {
                match section {
                    0 | 1 => operands.push(self.assembly_operand()?),
                    2 => clobbers |= self.text_literal()? == "memory",
                    _ => drop(self.identifier()?),
                }
                if !self.eat(",") {
                    break;
                }
            }
        }
        self.expect(")")?;
        let span = self.since(start);
        match barriers(&text).filter(|_| operands.is_empty() && !jumps) {
            Some(instructions) if instructions.is_empty() && clobbers => {
                out.push(Stmt { kind: StmtKind::Barrier("".into(), true), span });
            }
            Some(instructions) => {
                out.extend(
                    instructions.into_iter().map(|text| Stmt { kind: StmtKind::Barrier(text.into(), clobbers), span }),
                );
            }
            None => {
                let shown = shortened(&text);
                let refusal =
                    self.unsupported(&format!("the inline assembly {shown:?}"), &operands, Type::VOID, span)?;
                out.push(Stmt { kind: StmtKind::Expr(refusal), span });
                self.assembly.push(text);
            }
        }
        self.expect(";")
    }

    fn assembly_operand(&mut self) -> Parsed<ExprId> {
        if self.peek() == "[" {
            self.skip_brackets()?;
        }
        if self.token(0).class != Class::String {
            return self.expected("an operand's constraint");
        }
        self.text_literal()?;
        self.argument(Self::expression)
    }
}

fn shortened(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(60).collect()
}

/// The instructions of `text` in their normal spelling, if each is a barrier or does nothing.
fn barriers(text: &str) -> Option<Vec<String>> {
    let lower = text.to_lowercase().replace(',', " ");
    let mut instructions = Vec::new();
    for line in lower.split([';', '\n']) {
        let words: Vec<&str> = line.split_whitespace().collect();
        let number = |word: &str| {
            let digits = word.trim_start_matches('#');
            digits.strip_prefix("0x").map_or(digits.parse().ok(), |hex| usize::from_str_radix(hex, 16).ok())
        };
        instructions.push(match words[..] {
            [] | ["nop"] => continue,
            [name @ ("dmb" | "dsb" | "isb")] => format!("{name} sy"),
            [name @ ("dmb" | "dsb" | "isb"), option] => {
                const DOMAINS: [&str; 16] = [
                    "", "oshld", "oshst", "osh", "", "nshld", "nshst", "nsh", "", "ishld", "ishst", "ish", "", "ld",
                    "st", "sy",
                ];
                let option = number(option).map_or(Some(&option), |number| DOMAINS.get(number))?;
                format!("{name} {}", DOMAINS.iter().find(|known| !known.is_empty() && *known == option)?)
            }
            [name @ ("cpsid" | "cpsie"), masks] if masks.chars().all(|mask| "aif".contains(mask)) => {
                format!("{name} {}", "aif".chars().filter(|&mask| masks.contains(mask)).collect::<String>())
            }
            ["msr", field @ ("daifset" | "daifclr"), bits] => format!("msr {field}, #{}", number(bits)?),
            [name @ ("wfi" | "wfe" | "sev" | "sevl" | "yield")] => name.into(),
            [name @ ("mfence" | "lfence" | "sfence" | "cli" | "sti" | "hlt" | "pause")] => name.into(),
            _ => return None,
        });
    }
    Some(instructions)
}
