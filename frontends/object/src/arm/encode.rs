//! From a line of assembly to the Thumb encoding of one of the lifter's forms.

use super::cpu::{PC, float_word};
use super::data::{ASR, LSL, ROR};
use super::form::Form;
use super::{system, thumb1, thumb2, vfp};
use crate::lift::assembly::Argument::{self, Immediate, Label, Memory, Register, Shift, Word};
use crate::lift::assembly::{self, Line, deposit, position};

/// The values of some fields. Each goes to all the letters named.
type Values<'a> = [(&'a str, i128)];

const CONDITIONS: &str = "eq ne cs cc mi pl vs vc hi ls ge lt gt le";
const DATA: &str = "and bic orr orn eor _ _ _ add _ adc sbc _ sub rsb";
const SHIFTS: &str = "lsl lsr asr ror";
/// The options of a barrier, by their numbers.
const DOMAINS: &str = "_ _ oshst osh _ _ nshst nsh _ _ ishst ish _ _ st sy";

/// The instructions on registers alone: their mnemonics, their form, the fields that hold the mnemonic's position in
/// the list, and the field of each operand. Those that extend may end in a rotation.
#[rustfmt::skip]
const ON_REGISTERS: [(&str, &str, &str, &str); 35] = [
    ("rev rev16 rbit revsh",                        "rev, rev16, rbit, revsh", "o",  "d nm"),
    ("clz",                                         "clz",                     "",   "d nm"),
    ("sxth uxth",                                   "sxth, uxth",              "o",  "d m"),
    ("sxtb uxtb",                                   "sxtb, uxtb",              "o",  "d m"),
    ("sxtb16 uxtb16",                               "sxtb16, uxtb16",          "o",  "d m"),
    ("sxtah uxtah",                                 "sxtah, uxtah",            "o",  "d n m"),
    ("sxtab uxtab",                                 "sxtab, uxtab",            "o",  "d n m"),
    ("sxtab16 uxtab16",                             "sxtab16, uxtab16",        "o",  "d n m"),
    ("mul",                                         "mul",                     "",   "d n m"),
    ("mla",                                         "mla",                     "",   "d n m a"),
    ("mls",                                         "mls",                     "",   "d n m a"),
    ("smull smlal",                                 "smull, smlal",            "o",  "t u n m"),
    ("umull umlal",                                 "umull, umlal",            "o",  "t u n m"),
    ("umaal",                                       "umaal",                   "",   "t u n m"),
    ("smulbb smulbt smultb smultt",                 "smulxy",                  "NM", "d n m"),
    ("smlabb smlabt smlatb smlatt",                 "smlaxy",                  "NM", "d n m a"),
    ("smlalbb smlalbt smlaltb smlaltt",             "smlalxy",                 "NM", "t u n m"),
    ("smulwb smulwt",                               "smulwy",                  "M",  "d n m"),
    ("smlawb smlawt",                               "smlawy",                  "M",  "d n m a"),
    ("smuad smuadx",                                "smuad",                   "M",  "d n m"),
    ("smlad smladx",                                "smlad",                   "M",  "d n m a"),
    ("smusd smusdx",                                "smusd",                   "M",  "d n m"),
    ("smlsd smlsdx",                                "smlsd",                   "M",  "d n m a"),
    ("smlald smlaldx smlsld smlsldx",               "smlald, smlsld",          "oM", "t u n m"),
    ("smmul smmulr",                                "smmul",                   "R",  "d n m"),
    ("smmla smmlar",                                "smmla",                   "R",  "d n m a"),
    ("smmls smmlsr",                                "smmls",                   "R",  "d n m a"),
    ("sdiv udiv",                                   "sdiv, udiv",              "o",  "d n m"),
    ("qadd qdadd qsub qdsub",                       "qadd, qsub",              "ow", "d m n"),
    ("sadd16 qadd16 shadd16 _ uadd16 uqadd16 uhadd16", "parallel add16",       "o",  "d n m"),
    ("ssub16 qsub16 shsub16 _ usub16 uqsub16 uhsub16", "parallel sub16",       "o",  "d n m"),
    ("sadd8 qadd8 shadd8 _ uadd8 uqadd8 uhadd8",    "parallel add8",           "o",  "d n m"),
    ("ssub8 qsub8 shsub8 _ usub8 uqsub8 uhsub8",    "parallel sub8",           "o",  "d n m"),
    ("sel",                                         "sel",                     "",   "d n m"),
    ("clrex",                                       "clrex",                   "",   ""),
];

/// How many operands an instruction on registers has.
pub(super) fn register_count(mnemonic: &str) -> Option<usize> {
    let (.., operands) = ON_REGISTERS.iter().find(|(names, ..)| position(names, mnemonic).is_some())?;
    Some(operands.split_whitespace().count())
}

pub(super) fn may_set_flags_silently(line: &Line) -> bool {
    [DATA, SHIFTS, "mov mvn mul neg"].into_iter().any(|names| position(names, line.mnemonic).is_some())
}

/// `flags_are_unclear` refuses what reads them.
pub(super) fn line(line: &Line, flags_are_unclear: bool) -> Option<Vec<u8>> {
    let (name, arguments) = (line.mnemonic, &line.arguments[..]);
    let name = name.strip_suffix(".w").or(name.strip_suffix(".n")).unwrap_or(name);
    let is_block = name.strip_prefix("it").is_some_and(|rest| rest.len() < 4 && rest.chars().all(|c| "te".contains(c)));
    // Each conditional instruction gets a block of its own below.
    if is_block && arguments.len() == 1 || (name, arguments) == (".syntax", &[Word("unified")]) {
        return Some(Vec::new());
    }
    if let Some(bytes) = instruction(name, arguments, 0) {
        return (!flags_are_unclear || !["adc", "sbc", "rrx"].iter().any(|it| name.starts_with(it))).then_some(bytes);
    }
    let (name, suffix) = name.split_at_checked(name.len().checked_sub(2)?).filter(|_| !flags_are_unclear)?;
    let condition = position(CONDITIONS, suffix).or_else(|| position("_ _ hs lo", suffix))?;
    let block = short("it", &[("k", condition), ("l", 8)])?;
    Some([block, instruction(name, arguments, 2)?].concat())
}

fn bits<'a>(mut forms: impl Iterator<Item = &'a Form>, name: &str, values: &Values) -> Option<u32> {
    let form = forms.find(|form| form.name == name)?;
    let mut fields = values.iter().flat_map(|&(letters, value)| letters.chars().map(move |letter| (letter, value)));
    fields.try_fold(form.value, |bits, (letter, value)| Some(bits | deposit(form.field(letter), value)?))
}

fn short(name: &str, values: &Values) -> Option<Vec<u8>> {
    Some((bits(thumb1::FORMS.iter().chain(system::THUMB1), name, values)? as u16).to_le_bytes().into())
}

fn wide(name: &str, values: &Values) -> Option<Vec<u8>> {
    let forms = thumb2::FORMS.iter().chain(system::THUMB2).chain(vfp::FORMS);
    Some(bits(forms, name, values)?.rotate_left(16).to_le_bytes().into())
}

/// A register's number is too large for a field unless it is a general one.
fn n(register: assembly::Register) -> i128 {
    register.number.into()
}

/// The instruction starts `offset` bytes into its line.
fn instruction(name: &str, arguments: &[Argument], offset: i128) -> Option<Vec<u8>> {
    let sets_flags = || data(name.strip_suffix('s')?, 1, arguments);
    (on_registers(name, arguments).or_else(|| data(name, 0, arguments)).or_else(sets_flags))
        .or_else(|| fields(name, arguments).or_else(|| access(name, arguments)).or_else(|| float(name, arguments)))
        .or_else(|| control(name, arguments, offset))
}

fn on_registers(name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
    let (at, (_, form, selector, operands)) =
        ON_REGISTERS.iter().find_map(|row| Some((position(row.0, name)?, row)))?;
    let mut values = match selector.split_at_checked(1) {
        Some((high, low)) if !low.is_empty() => vec![(high, at >> 1), (low, at & 1)],
        _ => vec![(*selector, at)],
    };
    let (registers, rest) = arguments.split_at_checked(operands.split_whitespace().count())?;
    for (letters, argument) in operands.split_whitespace().zip(registers) {
        let &Register(register) = argument else { return None };
        values.push((letters, n(register)));
    }
    match *rest {
        [] => {}
        [Shift(kind, amount)] if kind == ROR.into() && amount % 8 == 0 => values.push(("r", amount / 8)),
        _ => return None,
    }
    wide(form, &values)
}

/// The fields `y` and `i` of an optional shift.
fn shift(arguments: &[Argument]) -> Option<[(&'static str, i128); 2]> {
    let (kind, amount) = match *arguments {
        [] | [Shift(_, 0)] => (LSL.into(), 0),
        [Shift(kind @ (1 | 2), 32)] => (kind, 0),
        [Shift(kind, amount)] => (kind, amount),
        _ => return None,
    };
    Some([("y", kind), ("i", amount)])
}

fn word(value: i128) -> Option<u32> {
    (-(1 << 31)..1 << 32).contains(&value).then_some(value as u32)
}

/// An instruction whose last operand is a constant or a shifted register, by its form for each.
fn flexible([constant, register]: [&str; 2], values: &Values, last: &[Argument]) -> Option<Vec<u8>> {
    match *last {
        [Immediate(value)] => {
            let wanted = word(value)?;
            let field = (0..1 << 12).find(|&field| thumb2::expanded(field) == Some(wanted))?;
            wide(constant, &[values, &[("i", field.into())]].concat())
        }
        [Register(m), ref rest @ ..] => wide(register, &[values, &[("m", n(m))], &shift(rest)?].concat()),
        _ => None,
    }
}

fn data(name: &str, s: i128, arguments: &[Argument]) -> Option<Vec<u8>> {
    const MOVES: [&str; 2] = ["mov, mvn immediate", "mov, mvn, shift"];
    let &[Register(d), ref rest @ ..] = arguments else { return None };
    let (first, last) = match *rest {
        [Register(first), Register(_) | Immediate(_), ..] => (first, &rest[1..]),
        _ => (d, rest),
    };
    if let Some(o) = position(DATA, name) {
        return flexible(
            ["data immediate", "data register"],
            &[("o", o), ("s", s), ("D", n(d)), ("N", n(first))],
            last,
        );
    }
    if let Some(o) = position("tst _ _ _ teq _ _ _ cmn _ _ _ _ cmp", name).filter(|_| s == 0) {
        return flexible(["test immediate", "test register"], &[("o", o), ("N", n(d))], rest);
    }
    let moved = |o, last: &[Argument]| flexible(MOVES, &[("o", o), ("s", s), ("d", n(d))], last);
    match (name, position(SHIFTS, name), rest, last) {
        ("mov", _, &[Immediate(value)], _) if s == 0 => (moved(0, rest).or_else(|| fields("movw", arguments)))
            .or_else(|| moved(1, &[Immediate((!word(value)?).into())])),
        ("mov" | "mvn", ..) => moved((name == "mvn").into(), rest),
        ("neg", _, &[Register(m)], _) => data("rsb", s, &[Register(d), Register(m), Immediate(0)]),
        ("rrx", _, &[Register(m)], _) => wide(MOVES[1], &[("s", s), ("d", n(d)), ("m", n(m)), ("y", ROR.into())]),
        (_, Some(kind), _, &[Immediate(amount)]) => moved(0, &[Register(first), Shift(kind, amount)]),
        (_, Some(kind), _, &[Register(m)]) => {
            wide("shift by register", &[("o", kind), ("s", s), ("d", n(d)), ("n", n(first)), ("m", n(m))])
        }
        _ => None,
    }
}

/// The instructions on parts of a word.
fn fields(name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
    let &[Register(d), ref rest @ ..] = arguments else { return None };
    let with = |form: &str, values: &Values| wide(form, &[values, &[("d", n(d))]].concat());
    let o = ["movt", "usat", "ubfx", "pkhtb"].contains(&name).into();
    match (name, rest) {
        ("movw" | "movt", &[Immediate(half)]) => {
            with("movw, movt", &[("o", o), ("j", half >> 12), ("i", half & 0xfff)])
        }
        ("ssat" | "usat", &[Immediate(bits), Register(source), ref rest @ ..]) => {
            let [(_, kind), (_, amount)] = shift(rest)?;
            let values = [("o", o), ("w", bits + o - 1), ("n", n(source)), ("y", kind / 2), ("i", amount)];
            with("ssat, usat", &values).filter(|_| kind % 2 == 0)
        }
        ("sbfx" | "ubfx", &[Register(source), Immediate(low), Immediate(width)]) => {
            with("sbfx, ubfx", &[("o", o), ("n", n(source)), ("i", low), ("w", width - 1)])
        }
        ("bfi", &[Register(source), Immediate(low), Immediate(width)]) => {
            with("bfi", &[("n", n(source)), ("i", low), ("w", low + width - 1)])
        }
        ("bfc", &[Immediate(low), Immediate(width)]) => with("bfc", &[("i", low), ("w", low + width - 1)]),
        // Without a shift, `pkhtb` is `pkhbt` of the other operand first.
        ("pkhtb", &[first, second]) => fields("pkhbt", &[Register(d), second, first]),
        ("pkhbt" | "pkhtb", &[Register(first), Register(m), ref rest @ ..]) => {
            let [(_, kind), amount] = shift(rest)?;
            with("pkhbt, pkhtb", &[("o", o), ("n", n(first)), ("m", n(m)), amount]).filter(|_| kind == o * ASR as i128)
        }
        _ => None,
    }
}

fn access(name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
    let (status, t, base, offset) = match *arguments {
        [Register(t), Memory(base, offset)] => (PC.into(), t, base, offset),
        [Register(status), Register(t), Memory(base, offset)] => (n(status), t, base, offset),
        _ => return None,
    };
    if let Some(o) = position("strb ldrb strh ldrh str ldr _ _ _ ldrsb _ ldrsh", name) {
        let values = [("o", o), ("T", n(t)), ("b", n(base)), ("i", offset)];
        return wide("load, store offset", &values).filter(|_| arguments.len() == 2);
    }
    let (stem, size) =
        (name.strip_suffix('b').zip(Some(0)).or(name.strip_suffix('h').zip(Some(1)))).unwrap_or((name, 2));
    let kind = position("_ _ strex ldrex stl lda stlex ldaex", stem)?;
    let values = [("L", kind & 1), ("t", n(t)), ("b", n(base)), ("S", status)];
    match (kind, size, offset) {
        (..4, 2, _) if offset % 4 == 0 => wide("ldrex, strex", &[&values[..], &[("i", offset / 4)]].concat()),
        (_, _, 0) => {
            wide("other accesses", &[&values[..], &[("O", kind >> 2), ("E", kind >> 1 & 1), ("Z", size)]].concat())
        }
        _ => None,
    }
}

fn float(name: &str, arguments: &[Argument]) -> Option<Vec<u8>> {
    let &[Register(d), Register(m)] = arguments else { return None };
    let [d, m] = [d, m].map(|register| n(register) - i128::from(float_word(0).0));
    let o = position("vmov vabs vneg vsqrt", name.strip_suffix(".f32")?)?;
    wide("vmov, vabs, vneg, vsqrt", &[("c", 14), ("o", o), ("x", d >> 1), ("X", d & 1), ("z", m >> 1), ("Z", m & 1)])
}

fn control(name: &str, arguments: &[Argument], offset: i128) -> Option<Vec<u8>> {
    let special = |name: &str| system::SPECIAL.iter().find(|it| it.0 == name).map(|it| i128::from(it.1));
    let barrier = |option: i128| wide("dsb, dmb, isb", &[("o", position("dsb dmb isb", name)?), ("h", option)]);
    match (name, arguments) {
        ("b", &[Label(distance)]) => {
            // With these two bits set, the sign extends through them.
            let halves = (distance - offset - 4) >> 1;
            wide("b", &[("JK", 1), ("S", (halves < 0).into()), ("i", halves & 0x1f_ffff)])
        }
        ("cbz" | "cbnz", &[Register(tested), Label(distance)]) => {
            short("cbz, cbnz", &[("o", (name == "cbnz").into()), ("n", n(tested)), ("i", (distance - 4).max(0) >> 1)])
                .filter(|_| distance == 0 || distance >= 4)
        }
        ("mrs", &[Register(d), Word(register)]) => wide("mrs", &[("d", n(d)), ("r", special(register)?)]),
        ("msr", &[Word(register), Register(source)]) => wide("msr", &[("n", n(source)), ("r", special(register)?)]),
        ("cpsie" | "cpsid", &[Word(masks)]) if masks.chars().all(|mask| "aif".contains(mask)) => {
            let [a, i, f] = ['a', 'i', 'f'].map(|mask| masks.contains(mask).into());
            short("cpsie, cpsid", &[("o", (name == "cpsid").into()), ("A", a), ("I", i), ("F", f)])
        }
        ("bkpt", []) => short("bkpt", &[]),
        ("bkpt", &[Immediate(number)]) => short("bkpt", &[("i", number)]),
        ("dsb" | "dmb" | "isb", []) => barrier(15),
        (_, &[Immediate(option)]) => barrier(option),
        (_, &[Word(option)]) => barrier(position(DOMAINS, option)?),
        (_, []) => short("hint", &[("o", position("nop yield wfe wfi sev", name)?)]),
        _ => None,
    }
}
