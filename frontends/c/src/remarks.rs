//! Expands the macros in ACSL comments.
//!
//! A preprocessor that keeps comments also repeats each definition where it stands. It is run again on only those
//! definitions and the annotations, so that each annotation gets the macros of its own place.

use crate::lex::{Class, Lexed, Remark};
use crate::tree::Span;

/// What stands for a backslash before a name, which a preprocessor would otherwise take for a macro.
pub const BACKSLASH: &str = "__acsl_";
/// Comes before each annotation.
const MARKER: &str = "__acsl__next";

/// The symbols that are no tokens of C, longest first, with what stands for each.
const SYMBOLS: [(&str, &str); 24] = [
    ("<==>", "__acsl__iff"),
    ("<-->", "__acsl__bitiff"),
    ("==>", "__acsl__implies"),
    ("-->", "__acsl__bitimplies"),
    ("...", "..."),
    ("^^", "__acsl__xor"),
    ("..", "__acsl__range"),
    ("⟺", "__acsl__iff"),
    ("⇔", "__acsl__iff"),
    ("⟹", "__acsl__implies"),
    ("⇒", "__acsl__implies"),
    ("⊻", "__acsl__xor"),
    ("∀", "__acsl_forall"),
    ("∃", "__acsl_exists"),
    ("∈", "__acsl_in"),
    ("∧", "&&"),
    ("∨", "||"),
    ("¬", "!"),
    ("≡", "=="),
    ("≢", "!="),
    ("≤", "<="),
    ("≥", ">="),
    ("ℤ", "integer"),
    ("𝔹", "boolean"),
];

/// An annotation's tokens, and the token of the code that it stands before.
#[derive(Clone, Copy)]
pub struct Annotation {
    pub before: usize,
    pub first: usize,
    pub span: Span,
}

/// A word of an annotation as its author spelt it.
pub fn spelt(word: &str) -> String {
    match SYMBOLS.iter().find(|symbol| symbol.1 == word && word.starts_with("__acsl__")) {
        Some(symbol) => symbol.0.into(),
        None => word.replace(BACKSLASH, "\\"),
    }
}

fn disguised(text: &str, is_annotation: bool) -> String {
    let (mut out, mut rest, mut quote) = (String::new(), text, None);
    while let Some(next) = rest.chars().next() {
        let symbol = SYMBOLS.iter().find(|symbol| quote.is_none() && rest.starts_with(symbol.0));
        let mut length = symbol.map_or(next.len_utf8(), |symbol| symbol.0.len());
        match (next, symbol) {
            (_, Some((_, word))) => out.extend([" ", word, " "]),
            ('/', _) if quote.is_none() && rest.starts_with("//") => length = rest.find('\n').unwrap_or(rest.len()),
            ('\\', _) if quote.is_some() => {
                length += rest[1..].chars().next().map_or(0, char::len_utf8);
                out.push_str(&rest[..length]);
            }
            ('\\', _) if rest[1..].starts_with(|it: char| it.is_ascii_alphabetic()) => out.extend([" ", BACKSLASH]),
            ('@', _) if quote.is_none() && is_annotation => out.push(' '),
            // Neither a directive nor a joined line may come of it. No clause has this word, so it is an error.
            ('#' | '\\', _) if quote.is_none() && is_annotation => out.push_str(" __acsl__stray "),
            ('"' | '\'', _) if quote.is_none_or(|open| open == next) => {
                quote = quote.xor(Some(next));
                out.push(next);
            }
            _ => {
                quote = quote.filter(|_| next != '\n');
                out.push(next);
            }
        }
        rest = &rest[length..];
    }
    out
}

/// The text to preprocess, and each annotation's place. Doxygen's `/*@{*/` is none.
pub fn gathered(lexed: &Lexed, text: &[u8]) -> (String, Vec<Annotation>) {
    let (mut out, mut annotations) = (String::new(), Vec::new());
    for Remark { before, span, range, is_directive } in &lexed.remarks {
        let remark = String::from_utf8_lossy(&text[range.clone()]);
        if *is_directive {
            // The second run defines again what the first began with, and `assert` is a word of ACSL.
            let is_given = lexed.files[span.file as usize].0.as_os_str().as_encoded_bytes().starts_with(b"<");
            if !is_given && remark.split([' ', '(']).nth(1) != Some("assert") {
                out.extend(["#", &disguised(&remark, false), "\n"]);
            }
        } else if !["{", "}", ""]
            .contains(&remark.trim_matches(|it: char| it.is_whitespace() || it == '@' || it == '*'))
        {
            out += &format!("#line {}\n{MARKER} {}\n", span.line.max(1), disguised(&remark, true));
            annotations.push(Annotation { before: *before, first: 0, span: *span });
        }
    }
    (out, annotations)
}

/// The part of the second run's output that the annotations have given.
pub fn expansions(output: &[u8]) -> &[u8] {
    let start = output.windows(MARKER.len()).position(|window| window == MARKER.as_bytes());
    &output[start.unwrap_or(output.len())..]
}

/// In the tokens of the code followed by the expansions, ends the code and each annotation. False if any is lost.
pub fn delimit(lexed: &mut Lexed, annotations: &mut [Annotation]) -> bool {
    let mut found = 0;
    for (position, token) in lexed.tokens.iter_mut().enumerate() {
        if token.class == Class::Name && &*lexed.words[token.index as usize].name == MARKER {
            token.class = Class::End;
            annotations.get_mut(found).into_iter().for_each(|annotation| annotation.first = position + 1);
            found += 1;
        }
    }
    for annotation in &annotations[..found.min(annotations.len())] {
        // Lines count from the marker's, and a column is only that of the comment.
        let line = lexed.tokens[annotation.first - 1].span.line;
        for token in lexed.tokens[annotation.first..].iter_mut().take_while(|token| token.class != Class::End) {
            let further = token.span.line.saturating_sub(line);
            let column = if further == 0 { annotation.span.column } else { token.span.column };
            token.span =
                Span { line: annotation.span.line.saturating_add(further), column, length: 1, ..annotation.span };
        }
    }
    found == annotations.len()
}
