//! The expression of `--always`, turned into a C function so that the ordinary front end reads it.

use std::ops::Range;

use iotsv_iots::{Shape, ShapeKind};

use crate::Error;

/// The function's name. Its first argument selects what it does: if not zero it records the
/// operands of `next`, and otherwise it returns the expression's value with those records.
pub const FUNCTION: &str = "__iotsv_always";
/// The start of the names of those records.
pub const RECORD: &str = "__iotsv_next_";
/// What messages call the text of the expression.
pub const FILE: &str = "--always";

pub struct Property {
    text: String,
    /// Each `next(...)`, with its operand.
    nexts: Vec<(Range<usize>, Range<usize>)>,
}

impl Property {
    pub fn parse(text: &str) -> Result<Property, Error> {
        let text = text.replace(['\n', '\r'], " ");
        let fault =
            |at: usize, cause: &str| Error::new(format_args!("{FILE}:1:{}: {cause}", text[..at].chars().count() + 1));
        if text.trim().is_empty() {
            return Err(fault(0, "the expression is empty"));
        }
        // Digraphs and trigraphs spell `#` and braces too.
        let disguised = ["%:", "<%", "%>", "??"].into_iter().filter_map(|spelling| text.find(spelling));
        if let Some(at) = disguised.chain(text.find(|c: char| c.is_control() && c != '\t')).min() {
            return Err(fault(at, "this is no part of an expression"));
        }
        let mut nexts = Vec::new();
        // The open parentheses, each with the start of the `next` that it belongs to.
        let mut open: Vec<(usize, Option<usize>)> = Vec::new();
        let mut characters = text.char_indices();
        while let Some((at, character)) = characters.next() {
            match character {
                '(' => {
                    let next = next_before(&text[..at]);
                    if let Some(start) = next.filter(|_| open.iter().any(|(_, next)| next.is_some())) {
                        return Err(fault(start, "`next` looks only one cycle ahead, and cannot be nested"));
                    }
                    open.push((at, next));
                }
                ')' => {
                    let (start, next) = open.pop().ok_or_else(|| fault(at, "this parenthesis closes nothing"))?;
                    nexts.extend(next.map(|next| (next..at + 1, start..at + 1)));
                }
                '\'' | '"' => loop {
                    match characters.next().ok_or_else(|| fault(at, "this quote is not closed"))?.1 {
                        '\\' => _ = characters.next(),
                        end if end == character => break,
                        _ => {}
                    }
                },
                '/' if text[at + 1..].starts_with(['/', '*']) => {
                    return Err(fault(at, "the expression cannot hold a comment"));
                }
                ';' | '{' | '}' | '#' | '\\' => {
                    return Err(fault(at, &format!("`{character}` is no part of an expression")));
                }
                _ => {}
            }
        }
        match open.pop() {
            Some((at, _)) => Err(fault(at, "this parenthesis is not closed")),
            None => Ok(Property { text, nexts }),
        }
    }

    pub fn looks_ahead(&self) -> bool {
        !self.nexts.is_empty()
    }

    /// Whether the expression uses `result`, the value that this cycle's step returns.
    pub fn names_result(&self) -> Result<bool, Error> {
        let starts = self.text.match_indices("result").filter(|&(at, word)| {
            starts_name(&self.text[..at]) && !self.text[at + word.len()..].starts_with(is_name_character)
        });
        let starts: Vec<usize> = starts.map(|(at, _)| at).collect();
        if self.nexts.iter().any(|(whole, _)| starts.iter().any(|at| whole.contains(at))) {
            return Err(Error::new(format_args!("{FILE}: `result` is what this cycle returns, and has no `next`")));
        }
        Ok(!starts.is_empty())
    }

    /// The definition of [`FUNCTION`], with these declarations of further parameters and of locals.
    pub fn function(&self, parameters: &[String], locals: &str) -> String {
        // Each piece keeps its column, so that a message points into the user's expression.
        let quote = |range: &Range<usize>| {
            format!(
                "\n#line 1 \"{FILE}\"\n{}{}",
                " ".repeat(self.text[..range.start].chars().count()),
                &self.text[range.clone()]
            )
        };
        let parameters: String = parameters.iter().map(|parameter| format!(", {parameter}")).collect();
        let mut function =
            format!("\n\n#line 1 \"{FILE}\"\n_Bool {FUNCTION}(int __iotsv_later{parameters}) {{{locals}");
        let (mut expression, mut done) = (String::new(), 0);
        for (number, (whole, operand)) in self.nexts.iter().enumerate() {
            let operand = quote(operand);
            function += &format!("static __typeof__({operand} + 0) {RECORD}{number};");
            function += &format!("if (__iotsv_later) {RECORD}{number} = {operand};");
            expression += &format!("{} {RECORD}{number}", quote(&(done..whole.start)));
            done = whole.end;
        }
        format!("{function} return __iotsv_later || ({expression}{}); }}\n", quote(&(done..self.text.len())))
    }
}

fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Whether a word that follows `text` is a name of its own, and neither a member nor the end of another name.
fn starts_name(text: &str) -> bool {
    !(text.trim_end().ends_with('.') || text.trim_end().ends_with("->") || text.ends_with(is_name_character))
}

/// Where the operator `next` starts, if `text` ends with it.
fn next_before(text: &str) -> Option<usize> {
    text.trim_end().strip_suffix("next").filter(|before| starts_name(before)).map(str::len)
}

/// The C type of a number.
pub fn type_name(shape: &Shape) -> Option<String> {
    match (&shape.kind, shape.size) {
        (ShapeKind::Bool, _) => Some("_Bool".into()),
        (ShapeKind::Float, 4) => Some("float".into()),
        (ShapeKind::Float, 8) => Some("double".into()),
        (ShapeKind::Integer { signed, .. }, size @ 1..=8) => {
            let name = ["char", "short", "int", "long long"][size.ilog2() as usize];
            Some(format!("{} {name}", if *signed { "signed" } else { "unsigned" }))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_operator_counts_as_next() {
        let text = "next[1] || next (f(a)) == p->next(b) + s . next(c) + my_next(d) + next(')')";
        let operands: Vec<&str> =
            Property::parse(text).unwrap().nexts.into_iter().map(|(_, operand)| &text[operand]).collect();
        assert_eq!(operands, ["(f(a))", "(')')"]);
    }

    #[test]
    fn text_that_is_not_one_expression_is_refused_with_its_column() {
        for (text, message) in [
            (" ", "1:1: the expression is empty"),
            ("a) || (1", "1:2: this parenthesis closes nothing"),
            ("é && (b", "1:6: this parenthesis is not closed"),
            ("a; b", "1:2: `;` is no part of an expression"),
            ("%:include <a>", "1:1: this is no part of an expression"),
            ("a // b", "1:3: the expression cannot hold a comment"),
            ("a == '", "1:6: this quote is not closed"),
            ("next(!next(a))", "1:7: `next` looks only one cycle ahead, and cannot be nested"),
        ] {
            assert_eq!(Property::parse(text).err().unwrap().to_string(), format!("--always:{message}"));
        }
    }
}
