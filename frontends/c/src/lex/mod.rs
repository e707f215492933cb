//! Splits preprocessed text into tokens, and obeys its line markers and pragmas.

mod columns;
mod included;
pub mod literal;
mod pragma;

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use crate::dialect::Dialect;
use crate::error::Fault;
use crate::tree::Span;
pub use columns::restore_columns;
pub use pragma::{Pragmas, SectionKind, State, optimize_options, target_options};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Name,
    Keyword,
    Punctuator,
    Number,
    Character,
    String,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub class: Class,
    /// Its position in [`Lexed::words`]; for a literal, where it starts in the text.
    pub index: u32,
    /// How many bytes it takes.
    pub length: u32,
    pub span: Span,
}

/// A name, keyword or punctuator.
pub struct Word {
    pub name: Arc<str>,
    /// A keyword's or punctuator's usual spelling; empty for a name.
    pub fixed: &'static str,
}

#[derive(Default)]
pub struct Lexed {
    /// The last is of the class `End`.
    pub tokens: Vec<Token>,
    pub words: Vec<Word>,
    /// As the line markers spell them, after the main file. A system header is marked true.
    pub files: Vec<(PathBuf, bool)>,
    pub pragmas: Pragmas,
    pub remarks: Vec<Remark>,
}

/// A comment that starts with `@`, or a macro's definition that the preprocessor has repeated.
pub struct Remark {
    /// The number of the token after it.
    pub before: usize,
    pub span: Span,
    /// Its text, without what opens and closes it.
    pub range: std::ops::Range<usize>,
    pub is_directive: bool,
}

const KEYWORDS: &str = "auto break case char const continue default do double else enum extern float for goto if \
    inline int long register restrict return short signed sizeof static struct switch typedef union unsigned void \
    volatile while _Alignas _Alignof _Atomic _Bool _Complex _Generic _Noreturn _Static_assert _Thread_local \
    __alignof__ __asm__ __attribute__ __auto_type __extension__ __imag__ __int128 __label__ __real__ __typeof__ \
    __typeof_unqual__";

const SYNONYMS: &str = "__const=const __const__=const __inline=inline __inline__=inline __restrict=restrict \
    __restrict__=restrict __signed=signed __signed__=signed __volatile=volatile __volatile__=volatile \
    __alignof=__alignof__ __asm=__asm__ __attribute=__attribute__ __typeof=__typeof__ __thread=_Thread_local \
    __complex__=_Complex __imag=__imag__ __real=__real__";

/// Longest first.
const PUNCTUATORS: &str = "... <<= >>= -> ++ -- << >> <= >= == != && || *= /= %= += -= &= ^= |= <: :> <% %> \
    [ ] ( ) { } . & * + - ~ ! / % < > ^ | ? : ; = ,";

struct Lexer<'a> {
    text: &'a [u8],
    at: usize,
    file: u32,
    line: u32,
    line_start: usize,
    known: FxHashMap<&'a [u8], u32>,
    /// The punctuators that start with each byte, with their words.
    punctuators: Vec<Vec<(&'static str, u32)>>,
    file_numbers: FxHashMap<Vec<u8>, u32>,
    out: Lexed,
}

/// The tokens up to the first fault, if there is one.
pub fn lex(text: &[u8], main: PathBuf, dialect: &Dialect) -> (Lexed, Result<(), Fault>) {
    let mut lexer = Lexer {
        text,
        at: 0,
        file: 0,
        line: 1,
        line_start: 0,
        known: FxHashMap::default(),
        punctuators: vec![Vec::new(); 128],
        file_numbers: FxHashMap::from_iter([(main.as_os_str().as_encoded_bytes().to_vec(), 0)]),
        out: Lexed { files: vec![(main, false)], pragmas: Pragmas::new(dialect.pack), ..Lexed::default() },
    };
    lexer.reserve_words(dialect);
    let outcome = lexer.run();
    let span = lexer.out.tokens.last().map_or(lexer.span(lexer.at), |last| last.span);
    lexer.out.tokens.push(Token { class: Class::End, index: 0, length: 0, span });
    (lexer.out, outcome)
}

impl Lexed {
    pub fn spelling<'a>(&'a self, text: &'a [u8], token: Token) -> &'a [u8] {
        match token.class {
            Class::Name | Class::Keyword | Class::Punctuator => self.words[token.index as usize].name.as_bytes(),
            _ => &text[token.index as usize..][..token.length as usize],
        }
    }

    /// A hash of the tokens and pragmas, and of what `context` says about their meaning.
    pub fn digest(&self, text: &[u8], context: &str) -> [u8; 32] {
        let mut hash = Sha256::new_with_prefix(format!("{context}\n{:?}\n", self.pragmas.obeyed));
        let mut buffer = Vec::new();
        for tokens in self.tokens.chunks(4096) {
            for &token in tokens {
                // No token holds a line end.
                buffer.extend_from_slice(self.spelling(text, token));
                buffer.push(b'\n');
            }
            hash.update(&buffer);
            buffer.clear();
        }
        hash.finalize().into()
    }
}

fn continues_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$' || byte >= 0x80
}

impl<'a> Lexer<'a> {
    fn reserve_words(&mut self, dialect: &Dialect) {
        let old =
            |word: &str| dialect.standard < 1999 && (word == "restrict" || word == "inline" && !dialect.gnu_keywords);
        let mut words: Vec<(&str, &str)> =
            KEYWORDS.split(' ').filter(|word| !old(word)).map(|word| (word, word)).collect();
        words.extend(SYNONYMS.split(' ').filter_map(|pair| pair.split_once('=')));
        if dialect.gnu_keywords {
            words.extend([("asm", "__asm__"), ("typeof", "__typeof__")]);
        }
        if dialect.standard >= 2023 || dialect.cplusplus {
            words.extend([("typeof", "__typeof__"), ("typeof_unqual", "__typeof_unqual__"), ("alignas", "_Alignas")]);
            words.extend([("alignof", "_Alignof"), ("thread_local", "_Thread_local")]);
            words.push(("constexpr", "constexpr"));
        }
        for (spelling, fixed) in words {
            self.known.insert(spelling.as_bytes(), self.out.words.len() as u32);
            self.out.words.push(Word { name: spelling.into(), fixed });
        }
        for spelling in PUNCTUATORS.split(' ') {
            let digraphs = [("<:", "["), (":>", "]"), ("<%", "{"), ("%>", "}")];
            let fixed = digraphs.iter().find(|(digraph, _)| *digraph == spelling).map_or(spelling, |pair| pair.1);
            self.punctuators[usize::from(spelling.as_bytes()[0])].push((spelling, self.out.words.len() as u32));
            self.out.words.push(Word { name: spelling.into(), fixed });
        }
    }

    fn span(&self, start: usize) -> Span {
        let narrow = |count: usize| count.min(u16::MAX.into()) as u16;
        let (column, length) = (narrow(start.saturating_sub(self.line_start) + 1), narrow(self.at - start));
        Span { file: self.file, line: self.line, column, length }
    }

    fn byte(&self, ahead: usize) -> u8 {
        self.text.get(self.at + ahead).copied().unwrap_or(0)
    }

    fn skip_while(&mut self, keep: impl Fn(u8) -> bool) {
        let rest = &self.text[self.at..];
        self.at += rest.iter().position(|&byte| !keep(byte)).unwrap_or(rest.len());
    }

    fn skip_line(&mut self) {
        self.skip_while(|byte| byte != b'\n' && byte != b'\r');
    }

    /// Steps over one byte, counting lines.
    fn step(&mut self) {
        let ends_line = self.byte(0) == b'\n' || self.byte(0) == b'\r' && self.byte(1) != b'\n';
        self.at += 1;
        if ends_line {
            (self.line, self.line_start) = (self.line.wrapping_add(1), self.at);
        }
    }

    fn run(&mut self) -> Result<(), Fault> {
        while let Some(&byte) = self.text.get(self.at) {
            let start = self.at;
            let (class, index) = match byte {
                b' ' | b'\t' | b'\n' | b'\r' | 0x0b | 0x0c => {
                    self.step();
                    continue;
                }
                b'/' if matches!(self.byte(1), b'/' | b'*') => {
                    let (span, is_annotation, close) =
                        (self.span(start), self.byte(2) == b'@', 2 * usize::from(self.byte(1) == b'*'));
                    self.comment()?;
                    if is_annotation {
                        self.remark(span, start + 3..self.at - close, false);
                    }
                    continue;
                }
                b'#' if self.text[self.line_start..start].iter().all(u8::is_ascii_whitespace) => {
                    self.skip_line();
                    self.directive(&self.text[start + 1..self.at], self.span(start))?;
                    if [&b"#define "[..], b"#undef "].iter().any(|word| self.text[start..].starts_with(word)) {
                        self.remark(self.span(start), start + 1..self.at, true);
                    }
                    continue;
                }
                b'0'..=b'9' => self.number(),
                b'.' if self.byte(1).is_ascii_digit() => self.number(),
                b'"' | b'\'' => self.quoted(start)?,
                _ if continues_name(byte) || self.at_escaped_letter() => self.word()?,
                _ => self.punctuator()?,
            };
            self.out.tokens.push(Token { class, index, length: (self.at - start) as u32, span: self.span(start) });
            if byte == b')' {
                self.pragma_operator();
            }
        }
        Ok(())
    }

    fn remark(&mut self, span: Span, range: std::ops::Range<usize>, is_directive: bool) {
        self.out.remarks.push(Remark { before: self.out.tokens.len(), span, range, is_directive });
    }

    /// Obeys a `_Pragma("...")` that has just ended, in text that no preprocessor has seen.
    fn pragma_operator(&mut self) {
        let [.., name, open, string, _] = self.out.tokens[..] else { return };
        let spelling = |token| self.out.spelling(self.text, token);
        if string.class == Class::String && (spelling(name), spelling(open)) == (b"_Pragma", b"(") {
            let text = String::from_utf8_lossy(literal::unquote(spelling(string)).1).replace("\\\"", "\"");
            self.out.tokens.truncate(self.out.tokens.len() - 4);
            self.out.pragmas.obey(&text, self.out.tokens.len(), name.span);
        }
    }

    fn comment(&mut self) -> Result<(), Fault> {
        if self.byte(1) == b'/' {
            self.skip_line();
            if self.text[..self.at].trim_ascii_end().ends_with(b"\\") {
                return Err(Fault::new(self.span(self.at), "a continued line in text that is not to be preprocessed"));
            }
            return Ok(());
        }
        let span = self.span(self.at);
        self.at += 2;
        while (self.byte(0), self.byte(1)) != (b'*', b'/') {
            if self.at >= self.text.len() {
                return Err(Fault::new(span, "this comment never ends"));
            }
            self.step();
        }
        self.at += 2;
        Ok(())
    }

    fn number(&mut self) -> (Class, u32) {
        let start = self.at;
        loop {
            match (self.byte(0), self.byte(1)) {
                (b'e' | b'E' | b'p' | b'P', b'+' | b'-') => self.at += 2,
                (b'\'', next) if next.is_ascii_hexdigit() => self.at += 2,
                (byte, _) if byte.is_ascii_alphanumeric() || byte == b'.' || byte == b'_' => self.at += 1,
                _ => return (Class::Number, start as u32),
            }
        }
    }

    fn quoted(&mut self, start: usize) -> Result<(Class, u32), Fault> {
        let quote = self.byte(0);
        self.at += 1;
        let mut escaped = false;
        while let Some(&byte) = self.text.get(self.at).filter(|&&byte| byte != b'\n' && byte != b'\r') {
            self.at += 1;
            if byte == quote && !escaped {
                return Ok((if quote == b'"' { Class::String } else { Class::Character }, start as u32));
            }
            escaped = byte == b'\\' && !escaped;
        }
        Err(Fault::new(self.span(start), format!("the closing {} is missing", quote as char)))
    }

    fn at_escaped_letter(&self) -> bool {
        self.byte(0) == b'\\' && matches!(self.byte(1), b'u' | b'U')
    }

    fn word(&mut self) -> Result<(Class, u32), Fault> {
        let start = self.at;
        self.skip_while(continues_name);
        while self.at_escaped_letter() {
            self.at += 1;
            self.skip_while(continues_name);
        }
        let spelling = &self.text[start..self.at];
        if matches!(self.byte(0), b'"' | b'\'') && matches!(spelling, b"L" | b"u" | b"U" | b"u8") {
            return self.quoted(start);
        }
        let index = match self.known.get(spelling) {
            Some(&index) => index,
            None => {
                let name = literal::narrow(spelling).ok().and_then(|bytes| String::from_utf8(bytes).ok());
                let name = name.ok_or_else(|| Fault::new(self.span(start), "this name is not valid UTF-8"))?;
                self.out.words.push(Word { name: name.into(), fixed: "" });
                *self.known.entry(spelling).or_insert(self.out.words.len() as u32 - 1)
            }
        };
        Ok((if self.out.words[index as usize].fixed.is_empty() { Class::Name } else { Class::Keyword }, index))
    }

    fn punctuator(&mut self) -> Result<(Class, u32), Fault> {
        let rest = &self.text[self.at..];
        let candidates = &self.punctuators[usize::from(rest[0])];
        let Some(&(spelling, index)) = candidates.iter().find(|(spelling, _)| rest.starts_with(spelling.as_bytes()))
        else {
            return Err(Fault::new(self.span(self.at), format!("stray `{}`", rest[..1].escape_ascii())));
        };
        self.at += spelling.len();
        Ok((Class::Punctuator, index))
    }

    fn directive(&mut self, line: &[u8], span: Span) -> Result<(), Fault> {
        let line = line.trim_ascii();
        let (name, rest) =
            line.split_at(line.iter().position(|byte| !byte.is_ascii_alphabetic()).unwrap_or(line.len()));
        match name {
            b"" if rest.is_empty() => Ok(()),
            b"" | b"line" => {
                self.line_marker(rest.trim_ascii()).ok_or_else(|| Fault::new(span, "malformed line marker"))
            }
            b"pragma" => {
                self.out.pragmas.obey(&String::from_utf8_lossy(rest), self.out.tokens.len(), span);
                Ok(())
            }
            // A preprocessor repeats definitions when asked to; it has applied them already.
            b"define" | b"undef" if self.file_numbers.len() > 1 => Ok(()),
            b"ident" | b"sccs" => Ok(()),
            _ => Err(Fault::new(span, format!("`#{}` in text that is not to be preprocessed", name.escape_ascii()))),
        }
    }

    fn line_marker(&mut self, marker: &[u8]) -> Option<()> {
        let digits = marker.iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.line = str::from_utf8(&marker[..digits]).ok()?.parse::<u32>().ok()?.wrapping_sub(1);
        let Some(quoted) = marker[digits..].trim_ascii().strip_prefix(b"\"") else { return Some(()) };
        let end = quoted.iter().rposition(|&byte| byte == b'"')?;
        let name = literal::narrow(&quoted[..end]).ok()?;
        let files = &mut self.out.files;
        self.file = *self.file_numbers.entry(name).or_insert_with_key(|name| {
            files.push((path_from(name), quoted[end..].contains(&b'3')));
            files.len() as u32 - 1
        });
        Some(())
    }
}

#[cfg(unix)]
fn path_from(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

#[cfg(not(unix))]
fn path_from(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}
