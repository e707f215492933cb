//! Text that remembers where each character stands.

use std::fmt;

/// Lines and columns count from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

/// An error or a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub at: Position,
    pub message: String,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.line, self.column)
    }
}

impl Position {
    pub fn finding(self, message: impl fmt::Display) -> Finding {
        Finding { at: self, message: message.to_string() }
    }

    pub(crate) fn error<T>(self, message: impl fmt::Display) -> Result<T, Finding> {
        Err(self.finding(message))
    }
}

pub(crate) type Letter = (char, Position);

pub(crate) fn letters(text: &str, first_line: usize) -> Vec<Letter> {
    let mut at = Position { line: first_line, column: 1 };
    let place = |character| {
        let here = at;
        at = match character {
            '\n' => Position { line: at.line.saturating_add(1), column: 1 },
            _ => Position { column: at.column + 1, ..at },
        };
        (character, here)
    };
    text.chars().map(place).collect()
}

pub(crate) fn spell(text: &[Letter]) -> String {
    text.iter().map(|&(character, _)| character).collect()
}

pub(crate) fn starts_with(text: &[Letter], prefix: &str) -> bool {
    let mut text = text.iter();
    prefix.chars().all(|wanted| text.next().is_some_and(|&(found, _)| found == wanted))
}

pub(crate) fn trim(text: &[Letter]) -> &[Letter] {
    let is_ink = |letter: &Letter| !letter.0.is_whitespace();
    let start = text.iter().position(is_ink).unwrap_or(text.len());
    &text[start..text.iter().rposition(is_ink).map_or(start, |last| last + 1)]
}

/// The lines of a label, without formatting, and with each entity replaced by its character.
pub(crate) fn lines(mut label: &[Letter]) -> Vec<Vec<Letter>> {
    if let [('`', _), markdown @ .., ('`', _)] = trim(label) {
        return markdown.split(|letter| letter.0 == '\n').flat_map(lines).collect();
    }
    let (mut lines, mut line, mut in_literal) = (Vec::new(), Vec::new(), false);
    while let Some(&(character, at)) = label.first() {
        let mut length = 1;
        if let Some((name, tag_length)) = tag(label) {
            lines.extend((name == "br").then(|| std::mem::take(&mut line)));
            length = tag_length;
        } else if starts_with(label, "\\n") && !in_literal {
            lines.push(std::mem::take(&mut line));
            length = 2;
        } else if let Some((meant, entity_length)) = entity(label) {
            line.push((meant, at));
            length = entity_length;
        } else {
            line.push((character, at));
        }
        in_literal = character == '\'';
        label = &label[length..];
    }
    lines.push(line);
    lines
}

/// A tag of HTML that only formats, and its length.
fn tag(text: &[Letter]) -> Option<(String, usize)> {
    let end = text.iter().take(10).position(|letter| letter.0 == '>').filter(|_| text[0].0 == '<')?;
    let name = spell(&text[1..end]).trim_start_matches('/').trim_end_matches(['/', ' ']).to_lowercase();
    ["br", "b", "i", "u", "em", "strong", "code", "small"].contains(&&*name).then_some((name, end + 1))
}

/// Mermaid writes an entity as `#quot;` or `#34;`, and passes HTML's `&quot;` and `&#34;` on.
fn entity(text: &[Letter]) -> Option<(char, usize)> {
    let end = text.iter().take(10).position(|letter| letter.0 == ';').filter(|_| matches!(text[0].0, '#' | '&'))?;
    let name = spell(&text[1..end]);
    let number = name.strip_prefix('#').or((text[0].0 == '#').then_some(&name));
    let meant = match &*name {
        "lt" => '<',
        "gt" => '>',
        "amp" => '&',
        "quot" => '"',
        "apos" => '\'',
        "nbsp" => ' ',
        "vert" | "verbar" => '|',
        _ => char::from_u32(match number?.strip_prefix('x') {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => number?.parse().ok()?,
        })?,
    };
    Some((meant, end + 1))
}
