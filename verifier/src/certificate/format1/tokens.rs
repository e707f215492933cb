//! Format 1's hash of a preprocessed unit: its tokens, and what its pragmas said.

use sha2::{Digest, Sha256};

/// Those of more than one character, longest first.
const PUNCTUATORS: &str = "... <<= >>= -> ++ -- << >> <= >= == != && || *= /= %= += -= &= ^= |= <: :> <% %>";

#[derive(Default)]
struct Pragmas {
    /// Each limit on members' alignment, with the number of tokens before it.
    packs: Vec<(usize, Option<u64>)>,
    saved: Vec<(String, Option<u64>)>,
    weak: Vec<String>,
    optimize: Vec<String>,
}

pub fn optional(limit: Option<u64>) -> String {
    limit.map_or("None".into(), |limit| format!("Some({limit})"))
}

/// `None` for a text that the release refused.
pub fn hash(text: &[u8], context: &str, pack: Option<u64>) -> Option<[u8; 32]> {
    let mut pragmas = Pragmas { packs: vec![(0, pack)], ..Pragmas::default() };
    let (mut rest, mut tokens, mut count) = (text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text), Vec::new(), 0);
    while !rest.is_empty() {
        let line = || rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len());
        let length = match rest {
            [b' ' | b'\t'..=b'\r', ..] => 1,
            [b'/', b'/', ..] => line(),
            [b'/', b'*', inside @ ..] => inside.windows(2).position(|pair| pair == b"*/")? + 4,
            [b'#', ..] => {
                if let Some(pragma) = rest[1..line()].trim_ascii().strip_prefix(b"pragma") {
                    pragmas.obey(&String::from_utf8_lossy(pragma), count)?;
                }
                line()
            }
            _ => {
                let length = token(rest, &mut tokens)?;
                tokens.push(b'\n');
                count += 1;
                length
            }
        };
        rest = &rest[length..];
    }
    let list = |items: Vec<String>| format!("[{}]", items.join(", "));
    let quoted = |items: &[String]| list(items.iter().map(|item| format!("{item:?}")).collect());
    let start = format!(
        "{context}\nPragmas {{ packs: {}, saved: {}, weak: {}, optimize: {} }}\n",
        list(pragmas.packs.iter().map(|&(at, limit)| format!("({at}, {})", optional(limit))).collect()),
        list(pragmas.saved.iter().map(|(label, limit)| format!("({label:?}, {})", optional(*limit))).collect()),
        quoted(&pragmas.weak),
        quoted(&pragmas.optimize),
    );
    Some(Sha256::new().chain_update(start).chain_update(tokens).chain_update("\n").finalize().into())
}

/// Appends the spelling of the first token of `text`, and gives its length there.
fn token(text: &[u8], spelling: &mut Vec<u8>) -> Option<usize> {
    let mut at = 0;
    match text {
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => loop {
            at += match text[at..] {
                [b'e' | b'E' | b'p' | b'P', b'+' | b'-', ..] => 2,
                [b'\'', next, ..] if next.is_ascii_hexdigit() => 2,
                [byte, ..] if byte.is_ascii_alphanumeric() || b"._".contains(&byte) => 1,
                _ => break,
            };
        },
        [b'"' | b'\'', ..] | [b'L' | b'u' | b'U', b'"' | b'\'', ..] | [b'u', b'8', b'"' | b'\'', ..] => {
            let open = text.iter().position(|byte| b"\"'".contains(byte))?;
            at = open + 1;
            while *text.get(at)? != text[open] {
                at += if text[at] == b'\\' { 2 } else { 1 };
            }
            at += 1;
        }
        [b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'$' | 0x80.., ..] | [b'\\', b'u' | b'U', ..] => loop {
            match text[at..] {
                [b'\\', kind @ (b'u' | b'U'), ..] => {
                    let digits = text.get(at + 2..at + if kind == b'u' { 6 } else { 10 })?;
                    let letter = char::from_u32(u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?)?;
                    spelling.extend(letter.encode_utf8(&mut [0; 4]).bytes());
                    at += 2 + digits.len();
                }
                [byte @ (b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$' | 0x80..), ..] => {
                    spelling.push(byte);
                    at += 1;
                }
                _ => return Some(at),
            }
        },
        _ => at = PUNCTUATORS.split(' ').find(|it| text.starts_with(it.as_bytes())).map_or(1, str::len),
    }
    spelling.extend(&text[..at]);
    Some(at)
}

impl Pragmas {
    fn obey(&mut self, text: &str, tokens: usize) -> Option<()> {
        let words: Vec<&str> = text.split([' ', '\t', '(', ')', ',']).filter(|word| !word.is_empty()).collect();
        match words[..] {
            ["pack", ref arguments @ ..] => {
                let limit = self.pack(arguments)?;
                self.packs.push((tokens, limit));
            }
            ["weak", name] if !name.contains('=') => self.weak.push(name.into()),
            ["GCC", "optimize", ref options @ ..] => self.optimize.push(options.join(" ")),
            ["scalar_storage_order", "default" | "little-endian"] | ["ms_struct", "off"] => {}
            ["weak" | "scalar_storage_order" | "ms_struct" | "redefine_extname", ..] => return None,
            _ => {}
        }
        Some(())
    }

    fn pack(&mut self, arguments: &[&str]) -> Option<Option<u64>> {
        let current = self.packs.last()?.1;
        let limit = |text: &str| match text.trim_start_matches("0x").trim_end_matches(['u', 'U']).parse().ok()? {
            0 => Some(None),
            10 if text.starts_with("0x") => Some(Some(16)),
            limit => Some(Some(limit)),
        };
        let (label, next) = match *arguments {
            [] => return Some(self.packs[0].1),
            ["show"] => return Some(current),
            ["push"] => ("", current),
            ["push", number] => ("", limit(number)?),
            ["push", label, number] => (label, limit(number)?),
            ["pop"] => return Some(self.saved.pop().map_or(current, |(_, limit)| limit)),
            ["pop", label] => {
                let position = self.saved.iter().rposition(|(saved, _)| saved == label)?;
                return self.saved.drain(position..).next().map(|(_, limit)| limit);
            }
            [number] => return limit(number),
            _ => return None,
        };
        self.saved.push((label.into(), current));
        Some(next)
    }
}
