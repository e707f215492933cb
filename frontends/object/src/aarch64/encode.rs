//! From a line of assembly to the encoding of one of the lifter's forms.

use iotsv_iots::term::mask;

use super::{FORMS, system};
use crate::lift::assembly::Argument::{self, Immediate, Label, Memory, Register, Shift, Word};
use crate::lift::assembly::{self, deposit, position};

type Values<'a> = [(char, i128)];

const CONDITIONS: &str = "eq ne cs cc mi pl vs vc hi ls ge lt gt le";
const SUMS: &str = "add adds sub subs";
/// Each operation, and then the one that inverts its last operand.
const LOGIC: &str = "and bic orr orn eor eon ands bics";
/// The options of a barrier, by their numbers.
const DOMAINS: &str = "_ oshld oshst osh _ nshld nshst nsh _ ishld ishst ish _ ld st sy";

fn word(name: &str, values: &Values) -> Option<u32> {
    let form = FORMS.into_iter().flatten().chain(system::FORMS).find(|form| form.name == name)?;
    values.iter().try_fold(form.bits('1'), |bits, &(letter, value)| Some(bits | deposit(form.bits(letter), value)?))
}

fn n(register: assembly::Register) -> i128 {
    register.number.into()
}

fn is_wide(register: assembly::Register) -> i128 {
    (register.width == 64).into()
}

fn condition(name: &str) -> Option<i128> {
    position(CONDITIONS, name).or_else(|| position("_ _ hs lo", name))
}

pub fn instruction(name: &str, arguments: &[Argument]) -> Option<u32> {
    data(name, arguments).or_else(|| access(name, arguments)).or_else(|| control(name, arguments))
}

fn data(name: &str, arguments: &[Argument]) -> Option<u32> {
    let &[Register(d), ref rest @ ..] = arguments else { return None };
    let (zero, top) = (Register(assembly::Register { number: 31, ..d }), i128::from(d.width) - 1);
    let with = |form: &str, values: &Values| word(form, &[values, &[('X', is_wide(d)), ('d', n(d))]].concat());
    let after_zero = |name: &str| data(name, &[&[Register(d), zero], rest].concat());
    let tested = |name: &str| data(name, &[&[zero], arguments].concat());
    let field = |o: i128, source, r: i128, s: i128| {
        with("sbfm bfm ubfm", &[('O', o), ('N', is_wide(d)), ('n', n(source)), ('r', r), ('s', s)])
    };
    match (name, rest) {
        ("mov", &[Register(_)]) => after_zero("orr"),
        ("mvn", _) => after_zero("orn"),
        ("neg", _) => after_zero("sub"),
        ("cmp", _) => tested("subs"),
        ("cmn", _) => tested("adds"),
        ("tst", _) => tested("ands"),
        ("mov", &[Immediate(value)]) => {
            let ways = [(2, value), (0, !value)].into_iter().map(|(o, value)| (o, value & mask(d.width) as i128));
            let mut ways = ways.flat_map(|(o, value)| (0..4).map(move |half| (o, half, value)));
            let (o, half, value) = ways.find(|&(_, half, value)| value & !(0xffff << (16 * half)) == 0)?;
            with("movn movz movk", &[('O', o), ('H', half), ('i', value >> (16 * half))])
        }
        ("cset", &[Word(holds)]) => {
            with("csel csinc csinv csneg", &[('P', 1), ('n', 31), ('m', 31), ('c', condition(holds)? ^ 1)])
        }
        ("csel", &[Register(a), Register(b), Word(holds)]) => {
            with("csel csinc csinv csneg", &[('n', n(a)), ('m', n(b)), ('c', condition(holds)?)])
        }
        ("rbit" | "clz" | "cls", &[Register(a)]) => with(name, &[('n', n(a))]),
        ("rev16" | "rev32" | "rev", &[Register(a)]) => {
            let size = position("_ rev16 rev32", name).unwrap_or(2 + is_wide(d));
            with("rev16 rev32 rev", &[('Z', size), ('n', n(a))])
        }
        ("lsl", &[Register(a), Immediate(by @ 0..)]) => field(2, a, -by & top, top - by),
        ("lsr" | "asr", &[Register(a), Immediate(by)]) => field(if name == "asr" { 0 } else { 2 }, a, by, top),
        ("sbfx" | "ubfx", &[Register(a), Immediate(low), Immediate(width @ 1..)]) => {
            field(if name == "sbfx" { 0 } else { 2 }, a, low, low + width - 1)
        }
        ("ror", &[Register(a), Immediate(by)]) => {
            with("extr", &[('N', is_wide(d)), ('n', n(a)), ('m', n(a)), ('s', by)])
        }
        (_, &[Register(a), Immediate(value)]) => match position(SUMS, name) {
            Some(o) => with("add sub (immediate)", &[('O', o >> 1), ('S', o & 1), ('n', n(a)), ('i', value)]),
            None => {
                let o = position(LOGIC, name).filter(|o| o % 2 == 0)?;
                let (r, s) = run_of_ones(value, d.width)?;
                let values = [('O', o >> 1), ('N', is_wide(d)), ('n', n(a)), ('r', r), ('s', s)];
                with("and orr eor (immediate)", &values)
            }
        },
        (_, &[Register(a), Register(b), ref rest @ ..]) => {
            let both = |form: &str, values: &Values| with(form, &[values, &[('n', n(a)), ('m', n(b))]].concat());
            let (kind, by) = match *rest {
                [] => (0, 0),
                [Shift(kind, by)] => (kind, by),
                _ => return None,
            };
            match (position(SUMS, name), position(LOGIC, name), name) {
                (Some(o), ..) if b.width == d.width => {
                    both("add sub (shifted)", &[('O', o >> 1), ('S', o & 1), ('H', kind), ('i', by)])
                }
                (_, Some(o), _) => {
                    both("and bic orr orn eor eon", &[('O', o >> 1), ('N', o & 1), ('H', kind), ('i', by)])
                }
                _ if !rest.is_empty() => None,
                (.., "udiv" | "sdiv") => both(name, &[]),
                (.., "mul") => both("madd msub", &[('a', 31)]),
                (.., "smulh" | "umulh") => {
                    word("smulh umulh", &[('U', (name == "umulh").into()), ('d', n(d)), ('n', n(a)), ('m', n(b))])
                }
                (.., "lsl" | "lsr" | "asr" | "ror") => {
                    both("lslv lsrv asrv rorv", &[('H', position("lsl lsr asr ror", name)?)])
                }
                (.., "adc" | "adcs" | "sbc" | "sbcs") => {
                    both("adc sbc", &[('O', name.starts_with('s').into()), ('S', name.ends_with('s').into())])
                }
                _ => {
                    let at = position("b h w x cb ch cw cx", name.strip_prefix("crc32")?)?;
                    both("crc32 crc32c", &[('X', is_wide(b)), ('P', at >> 2), ('Z', at & 3)])
                }
            }
        }
        _ => None,
    }
}

/// The fields `r` and `s` of a logical immediate that is one run of ones, rotated.
fn run_of_ones(value: i128, width: u32) -> Option<(i128, i128)> {
    let (value, ones) = (value as u128 & mask(width), (value as u128 & mask(width)).count_ones());
    let is_run = |by: &u32| (value << by | value >> (width - by)) & mask(width) == (1 << ones) - 1;
    Some(((0..width).find(is_run)?.into(), i128::from(ones) - 1))
}

fn access(name: &str, arguments: &[Argument]) -> Option<u32> {
    let (s, t, base, offset) = match *arguments {
        [Register(t), Memory(base, offset)] => (None, t, base, offset),
        [Register(s), Register(t), Memory(base, offset)] => (Some(n(s)), t, base, offset),
        _ => return None,
    };
    let narrow = name.strip_suffix('b').zip(Some(0)).or(name.strip_suffix('h').zip(Some(1)));
    let (stem, size) = narrow.unwrap_or((name, 2 + is_wide(t)));
    let with =
        |form: &str, values: &Values| word(form, &[values, &[('Z', size), ('t', n(t)), ('n', n(base))]].concat());
    let loads = stem.starts_with("ld").into();
    match (stem, s, offset) {
        ("ldr" | "str", None, _) if offset % (1 << size) == 0 => {
            with("ldr str (scaled offset)", &[('O', loads), ('i', offset >> size)])
        }
        ("ldar" | "stlr", None, 0) => with("ldar stlr", &[('L', loads)]),
        ("ldxr" | "ldaxr", None, 0) | ("stxr" | "stlxr", Some(_), 0) => {
            with("ldxr stxr", &[('L', loads), ('O', (stem.len() == 5).into()), ('s', s.unwrap_or(31))])
        }
        (_, Some(s), 0) => ["", "a", "l", "al"].into_iter().zip(0..).find_map(|(suffix, order)| {
            let values = [('A', order & 1), ('R', order >> 1), ('s', s)];
            match stem.strip_suffix(suffix)? {
                "cas" => with("cas", &values),
                stem => with("ldadd swp", &[&values[..], &[('O', position(system::UPDATES, stem)?)]].concat()),
            }
        }),
        _ => None,
    }
}

fn control(name: &str, arguments: &[Argument]) -> Option<u32> {
    let words = |distance: i128, bits: u32| ('i', distance >> 2 & ((1 << bits) - 1));
    let system = |loads: i128, register: &str, t| {
        let &(_, number, _) = system::REGISTERS.iter().find(|it| it.0 == register)?;
        word("mrs msr", &[('L', loads), ('r', number.into()), ('t', n(t))])
    };
    let barrier = |option: i128| word("dsb dmb", &[('M', position("dsb dmb", name)?), ('D', option)]);
    match (name, arguments) {
        ("b", &[Label(distance)]) => word("b", &[words(distance, 26)]),
        (_, &[Label(distance)]) => word(
            "b.cond",
            &[('C', condition(name.strip_prefix("b.").or(name.strip_prefix('b'))?)?), words(distance, 19)],
        ),
        ("cbz" | "cbnz", &[Register(t), Label(distance)]) => {
            word("cbz cbnz", &[('X', is_wide(t)), ('N', (name == "cbnz").into()), ('t', n(t)), words(distance, 19)])
        }
        ("mrs", &[Register(t), Word(register)]) => system(1, register, t),
        ("msr", &[Word(register), Register(t)]) => system(0, register, t),
        ("msr", &[Word(field), Immediate(bits)]) => {
            word("msr daifset daifclr", &[('C', position("daifset daifclr", field)?), ('i', bits)])
        }
        ("nop" | "clrex", []) | ("isb", [] | [Word("sy") | Immediate(15)]) => word(name, &[]),
        (_, &[Immediate(option)]) => barrier(option),
        (_, &[Word(option)]) => barrier(position(DOMAINS, option)?),
        (_, []) => word("yield wfe wfi sev", &[('H', position("_ yield wfe wfi sev sevl", name)?)]),
        _ => None,
    }
}
