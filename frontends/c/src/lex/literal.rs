//! The values of numbers, characters and strings.

use iotsv_iots::Width;
use rustc_apfloat::ieee::{Double, Quad, Single, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert, Round};

pub enum Number<'a> {
    Integer {
        value: u128,
        decimal: bool,
        unsigned: bool,
        longs: usize,
    },
    /// The digits and the suffix.
    Float(&'a str, &'a str),
}

/// `text` is a preprocessing number without digit separators.
pub fn number(text: &str) -> Result<Number<'_>, String> {
    let (radix, start) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, 2),
        [b'0', b'b' | b'B', ..] => (2, 2),
        _ => (10, 0),
    };
    let end_of = |from: usize, radix| from + text[from..].chars().take_while(|c| c.is_digit(radix)).count();
    let mut end = end_of(start, radix);
    let has = |at: usize, bytes: &[u8]| text.as_bytes().get(at).is_some_and(|byte| bytes.contains(byte));
    let exponent: &[u8] = if radix == 16 { b"pP" } else { b"eE" };
    let malformed = || format!("`{text}` is not a number");
    if radix != 2 && (has(end, b".") || has(end, exponent)) {
        end = if has(end, b".") { end_of(end + 1, radix) } else { end };
        if has(end, exponent) {
            end = end_of(end + 1 + usize::from(has(end + 1, b"+-")), 10);
        }
        if end > 2000 || !text[..end].ends_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Err(malformed());
        }
        return Ok(Number::Float(&text[..end], &text[end..]));
    }
    let (digits, suffix) = (&text[start..end], &text[end..]);
    let length = suffix.strip_prefix(['u', 'U']).or_else(|| suffix.strip_suffix(['u', 'U']));
    let radix = if radix == 10 && digits.starts_with('0') { 8 } else { radix };
    if !matches!(length.unwrap_or(suffix), "" | "l" | "L" | "ll" | "LL") || !digits.chars().all(|c| c.is_digit(radix)) {
        return Err(malformed());
    }
    let value = u64::from_str_radix(digits, radix)
        .map_err(|_| if digits.is_empty() { malformed() } else { format!("`{text}` is too large for any type") })?;
    let longs = length.unwrap_or(suffix).len();
    Ok(Number::Integer { value: value.into(), decimal: radix == 10, unsigned: length.is_some(), longs })
}

/// The bits of the float of 32, 64, 80 or 128 bits that is nearest to `digits`.
pub fn float(digits: &str, width: Width) -> Option<u128> {
    fn parse<F: Float>(digits: &str) -> Option<u128> {
        F::from_str_r(digits, Round::NearestTiesToEven).ok().map(|parsed| parsed.value.to_bits())
    }
    let quick = match width {
        32 => digits.parse::<f32>().ok().map(|value| value.to_bits().into()),
        64 => digits.parse::<f64>().ok().map(|value| value.to_bits().into()),
        _ => None,
    };
    quick.or_else(|| match width {
        32 => parse::<Single>(digits),
        64 => parse::<Double>(digits),
        80 => parse::<X87DoubleExtended>(digits),
        _ => parse::<Quad>(digits),
    })
}

/// A float of 80 or 128 bits, rounded to 32 or 64.
pub fn shorten(bits: u128, from: Width, to: Width) -> u128 {
    fn convert<F: FloatConvert<T>, T: Float>(bits: u128) -> u128 {
        F::from_bits(bits).convert(&mut false).value.to_bits()
    }
    match (from, to) {
        (80, 32) => convert::<X87DoubleExtended, Single>(bits),
        (80, _) => convert::<X87DoubleExtended, Double>(bits),
        (_, 32) => convert::<Quad, Single>(bits),
        _ => convert::<Quad, Double>(bits),
    }
}

/// A quoted token's prefix, and the text between its quotes.
pub fn unquote(token: &[u8]) -> (&[u8], &[u8]) {
    let open = token.iter().position(|byte| b"\"'".contains(byte)).unwrap_or(0);
    (&token[..open], &token[open + 1..token.len() - 1])
}

/// The bytes that text with escapes stands for.
pub fn narrow(text: &[u8]) -> Result<Vec<u8>, String> {
    Ok(code_units(text, 1)?.into_iter().map(|unit| unit as u8).collect())
}

/// The code units, of `size` bytes each, that text with escapes stands for.
pub fn code_units(mut text: &[u8], size: u64) -> Result<Vec<u32>, String> {
    let mut units = Vec::with_capacity(text.len());
    let encode = |units: &mut Vec<u32>, letter: char| match size {
        1 => units.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(u32::from)),
        2 => units.extend(letter.encode_utf16(&mut [0; 2]).iter().copied().map(u32::from)),
        _ => units.push(letter.into()),
    };
    loop {
        let (plain, rest) = text.split_at(text.iter().position(|&byte| byte == b'\\').unwrap_or(text.len()));
        if size == 1 {
            units.extend(plain.iter().copied().map(u32::from));
        } else {
            let plain = str::from_utf8(plain).map_err(|_| "a wide literal is not valid UTF-8")?;
            plain.chars().for_each(|letter| encode(&mut units, letter));
        }
        let [_, kind, after @ ..] = rest else { return Ok(units) };
        let digits = |text: &[u8], radix: u32, most: usize| {
            let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
            digits.fold((0u32, 0), |(value, count), digit| (value.wrapping_mul(radix).wrapping_add(digit), count + 1))
        };
        let (value, taken) = match kind {
            b'0'..=b'7' => {
                let (value, count) = digits(&rest[1..], 8, 3);
                (value, count - 1)
            }
            b'x' => Some(digits(after, 16, usize::MAX)).filter(|(_, count)| *count > 0).ok_or("`\\x` needs digits")?,
            b'u' | b'U' => {
                let wanted = if *kind == b'u' { 4 } else { 8 };
                let (value, count) = digits(after, 16, wanted);
                let letter = char::from_u32(value).filter(|_| count == wanted);
                encode(&mut units, letter.ok_or("this universal character name is not valid")?);
                text = &after[count..];
                continue;
            }
            _ => {
                let known = b"abefnrtvE".iter().position(|letter| letter == kind);
                (known.map_or(*kind, |at| b"\x07\x08\x1b\x0c\n\r\t\x0b\x1b"[at]).into(), 0)
            }
        };
        units.push(value & (u32::MAX >> (32 - 8 * size)));
        text = &after[taken..];
    }
}
