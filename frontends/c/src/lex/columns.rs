//! Finds tokens' columns in the lines that the user wrote, which a preprocessor does not keep.

use super::{Class, Lexed};

/// How far ahead in a line a token is looked for, in bytes.
const REACH: usize = 200;

/// `original` gives the text of a file that is no system header.
pub fn restore_columns(lexed: &mut Lexed, text: &[u8], original: impl Fn(usize) -> Option<Vec<u8>>) {
    let mut tokens = std::mem::take(&mut lexed.tokens);
    let mut files: Vec<Option<Lines>> = lexed.files.iter().map(|_| None).collect();
    // Annotations follow the first end.
    let code = tokens.iter().position(|token| token.class == Class::End).unwrap_or(0);
    for line in tokens[..code].chunk_by_mut(|a, b| (a.span.file, a.span.line) == (b.span.file, b.span.line)) {
        let file = line[0].span.file as usize;
        let read = || Lines::new(if lexed.files[file].1 { None } else { original(file) }.unwrap_or_default());
        let Some(mut rest) = files[file].get_or_insert_with(read).line(line[0].span.line) else { continue };
        let length = rest.len();
        for token in line.iter_mut().filter(|token| token.class != Class::End) {
            let spelling = lexed.spelling(text, *token);
            rest = skip_blanks(rest);
            // What a macro left is placed at the macro's name, until a token turns up again after it.
            let found = if rest.starts_with(spelling) { Some(rest) } else { after_macro(rest, spelling) };
            token.span.column = (length - found.unwrap_or(rest).len() + 1).min(u16::MAX.into()) as u16;
            match found {
                Some(found) => rest = &found[spelling.len()..],
                None => token.span.length = name_length(rest).max(1) as u16,
            }
        }
    }
    lexed.tokens = tokens;
}

struct Lines {
    text: Vec<u8>,
    /// Where each line starts, and where one more would.
    starts: Vec<usize>,
}

impl Lines {
    fn new(text: Vec<u8>) -> Lines {
        let ends = text.iter().enumerate().filter(|(_, byte)| **byte == b'\n').map(|(at, _)| at + 1);
        Lines { starts: [0].into_iter().chain(ends).chain([text.len()]).collect(), text }
    }

    fn line(&self, number: u32) -> Option<&[u8]> {
        let end = *self.starts.get(number as usize)?;
        Some(&self.text[self.starts[(number as usize).checked_sub(1)?]..end]).filter(|line| !line.is_empty())
    }
}

fn skip_blanks(text: &[u8]) -> &[u8] {
    let mut text = text.trim_ascii_start();
    while let Some(comment) = text.strip_prefix(b"/*") {
        let Some(end) = comment.windows(2).take(REACH).position(|pair| pair == b"*/") else { break };
        text = comment[end + 2..].trim_ascii_start();
    }
    text
}

fn name_length(text: &[u8]) -> usize {
    text.iter().take(REACH).take_while(|&&byte| super::continues_name(byte)).count()
}

/// The text after the use of a macro that `text` starts with, if that goes on with `spelling`.
fn after_macro<'a>(mut text: &'a [u8], spelling: &[u8]) -> Option<&'a [u8]> {
    for _ in 0..3 {
        text = skip_blanks(&text[Some(name_length(text)).filter(|&length| length > 0)?..]);
        if text.starts_with(b"(") {
            let mut depth = 0;
            let close = text.iter().take(REACH).position(|&byte| {
                depth += i32::from(byte == b'(') - i32::from(byte == b')');
                depth == 0
            });
            text = skip_blanks(&text[close? + 1..]);
        }
        if text.starts_with(spelling) {
            return Some(text);
        }
    }
    None
}
