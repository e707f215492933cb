//! Reads assembly text into lines, and lays out their code.

use super::{Notation, Register, Syntax, position};

/// The most instructions and labels in one statement.
const MOST_LINES: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument<'a> {
    Register(Register),
    Immediate(i128),
    /// At an offset from a register.
    Memory(Register, i128),
    /// `lsl`, `lsr`, `asr` or `ror`, numbered in that order, by a constant.
    Shift(i128, i128),
    /// A label, by its distance from the start of the line.
    Label(i128),
    Word(&'a str),
}

#[derive(Clone, Debug)]
pub struct Line<'a> {
    pub mnemonic: &'a str,
    pub arguments: Vec<Argument<'a>>,
}

/// The code of `text` with a jump to its end after it, and the number of its own instructions.
pub fn assemble(syntax: &dyn Syntax, registers: &[(String, Register)], text: &str) -> Result<(Vec<u8>, usize), String> {
    let (notation, text) = (syntax.notation(), without_comments(text, syntax.notation().comment));
    let (mut written, mut labels): (Vec<&str>, Vec<(&str, usize)>) = Default::default();
    for mut line in text.split([';', '\n']) {
        while let Some((label, rest)) = line.split_once(':').filter(|(label, _)| is_name(label.trim())) {
            labels.push((label.trim(), written.len()));
            line = rest;
        }
        // Each of x86's prefixes is an instruction of its own.
        let prefixed =
            line.trim().split_once(char::is_whitespace).filter(|(first, _)| matches!(*first, "lock" | "rep"));
        let (prefix, rest) = prefixed.unwrap_or(("", line));
        written.extend([prefix, rest.trim()].into_iter().filter(|line| !line.is_empty()));
    }
    if written.len() + labels.len() > MOST_LINES {
        return Err(format!("it has more than {MOST_LINES} lines"));
    }
    let (count, last) = (written.len(), format!("{} :end", notation.jump));
    written.push(&last);
    labels.push((":end", written.len()));

    // The first pass finds where each line starts.
    let (mut starts, mut code) = (vec![0; written.len() + 1], Vec::new());
    for _ in 0..2 {
        let read = |(at, &text)| {
            let distance = |name: &str| Some(starts[label(&labels, name, at)?] - starts[at]);
            line(notation, registers, text, &distance)
        };
        let lines: Vec<Line> = written.iter().enumerate().map(read).collect();
        code.clear();
        for (at, line) in lines.iter().enumerate() {
            let refusal = || format!("this use of `{}` is not modelled", line.mnemonic);
            code.extend(syntax.encode(line, &lines).ok_or_else(refusal)?);
            starts[at + 1] = code.len() as i128;
        }
    }
    Ok((code, count))
}

fn without_comments(text: &str, marker: &str) -> String {
    let (mut plain, mut rest) = (String::new(), text);
    while let Some((at, start, end)) = [("/*", "*/"), (marker, "\n")]
        .into_iter()
        .filter_map(|(start, end)| Some((rest.find(start)?, start, end)))
        .min()
    {
        plain.push_str(&rest[..at]);
        plain.push(if end == "\n" { '\n' } else { ' ' });
        rest = rest[at + start.len()..].split_once(end).map_or("", |(_, after)| after);
    }
    plain + rest
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "_.".contains(letter))
}

/// The line that a label names, as the line `at` sees it: `1b` is the last `1` so far, and `1f` the next.
fn label(labels: &[(&str, usize)], name: &str, at: usize) -> Option<usize> {
    let lines_of = |wanted| labels.iter().filter(move |(name, _)| *name == wanted).map(|&(_, line)| line);
    if !name.starts_with(|letter: char| letter.is_ascii_digit()) {
        // The text has lost its case, so two labels may have become one.
        return lines_of(name).next().filter(|_| lines_of(name).count() == 1);
    }
    match name.strip_suffix('b') {
        Some(number) => lines_of(number).rfind(|&line| line <= at),
        None => lines_of(name.strip_suffix('f')?).find(|&line| line > at),
    }
}

fn number(text: &str) -> Option<i128> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let prefixes = [("0x", 16), ("0b", 2), ("0", 8), ("", 10)].into_iter();
    let mut readings = prefixes.filter_map(|(prefix, radix)| Some((digits.strip_prefix(prefix)?, radix)));
    let (digits, radix) = readings.find(|(digits, _)| !digits.is_empty())?;
    let value = i128::from(u64::from_str_radix(digits, radix).ok()?);
    Some(if text.starts_with('-') { -value } else { value })
}

fn line<'a>(
    notation: &Notation,
    registers: &[(String, Register)],
    text: &'a str,
    distance: &dyn Fn(&str) -> Option<i128>,
) -> Line<'a> {
    let register = |text: &str| {
        let name = text.trim().strip_prefix(notation.register)?;
        registers.iter().find(|(known, _)| known == name).map(|&(_, register)| register)
    };
    // On x86 a bare number is an address.
    let immediate = |text: &str| match notation.immediate {
        "$" => number(text.strip_prefix('$')?),
        _ => number(text.trim_start_matches(['#', ' ', '\t'])),
    };
    let memory = |text: &str| {
        let (before, inside) = text.strip_suffix(notation.brackets[1])?.split_once(notation.brackets[0])?;
        let (base, offset) = match (before, inside.split_once(',')) {
            ("", None) => (inside, 0),
            ("", Some((base, offset))) => (base, immediate(offset.trim())?),
            (offset, _) => (inside, number(offset)?),
        };
        Some(Argument::Memory(register(base)?, offset))
    };
    let shift = |text: &str| {
        let (kind, amount) = text.split_at_checked(3)?;
        Some(Argument::Shift(position("lsl lsr asr ror", kind)?, immediate(amount)?))
    };
    let argument = |text: &'a str| {
        (register(text).map(Argument::Register))
            .or_else(|| distance(text).map(Argument::Label))
            .or_else(|| immediate(text).map(Argument::Immediate))
            .or_else(|| memory(text).or_else(|| shift(text)))
            .unwrap_or(Argument::Word(text))
    };
    let (mnemonic, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    let mut depth = 0;
    let parts = rest.split(|letter| {
        depth += i32::from("[(".contains(letter)) - i32::from("])".contains(letter));
        letter == ',' && depth == 0
    });
    Line { mnemonic, arguments: parts.filter(|_| !rest.is_empty()).map(|part| argument(part.trim())).collect() }
}
