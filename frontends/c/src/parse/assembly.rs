//! Inline assembly: barriers and interrupt masks are modelled, and nothing else.

use super::{Parsed, Parser};
use crate::lex::Class;
use crate::tree::{ExprId, Stmt, StmtKind};
use crate::types::Type;

impl Parser<'_> {
    pub(super) fn assembly_statement(&mut self, out: &mut Vec<Stmt>) -> Parsed<()> {
        let start = self.take().span;
        let mut jumps = false;
        while matches!(self.peek(), "volatile" | "inline" | "goto") {
            jumps |= self.peek() == "goto";
            self.take();
        }
        self.expect("(")?;
        let text = self.text_literal()?;
        let (mut operands, mut clobbers) = (Vec::new(), false);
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
                let shown: String = text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(60).collect();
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
