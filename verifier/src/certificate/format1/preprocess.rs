//! Format 1's edition of the options, the predefined macros, the headers and the preprocessor's command.

use std::io::{Seek, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use iotsv_c::{Preprocessor, Unit};

use super::target::Model;
use crate::project::{command, folder, located};
use crate::{Error, files, output};

/// The options whose value may be the next word, and that the host's preprocessor was given too.
const PORTABLE: [&str; 8] = ["-I", "-D", "-U", "-include", "-imacros", "-isystem", "-iquote", "-idirafter"];
/// What the build's own compiler was not given: with the next word, alone, and with any ending.
const DROPPED: [&str; 3] = [
    "-o --output -x -MF -MT -MQ -MJ -aux-info --serialize-diagnostics -dumpbase",
    "-c -S -E -P -C -CC -dM --",
    "-o --output= -x -M -Wp,-M -save-temps --save-temps -fdump- -ftime-trace -fdirectives-only -fdiagnostics-",
];
const FIXED_MACROS: &str = "__GNUC__=12 __GNUC_MINOR__=0 __GNUC_PATCHLEVEL__=0 __ELF__=1 __USER_LABEL_PREFIX__= \
    __CHAR_BIT__=8 __SIZEOF_SHORT__=2 __SIZEOF_INT__=4 __SIZEOF_LONG_LONG__=8 __SIZEOF_FLOAT__=4 __SIZEOF_DOUBLE__=8 \
    __SCHAR_MAX__=0x7f __SHRT_MAX__=0x7fff __INT_MAX__=0x7fffffff __LONG_LONG_MAX__=0x7fffffffffffffffLL \
    __ORDER_LITTLE_ENDIAN__=1234 __ORDER_BIG_ENDIAN__=4321 __ORDER_PDP_ENDIAN__=3412 __BYTE_ORDER__=1234 \
    __FLOAT_WORD_ORDER__=1234 __FLT_EVAL_METHOD__=0";

/// A preprocessed unit.
pub struct Read {
    pub text: Vec<u8>,
    /// The dialect and the data model, as they are hashed.
    pub context: String,
    /// The limit of `-fpack-struct=`.
    pub pack: Option<u64>,
}

pub fn headers() -> Result<tempfile::TempDir, Error> {
    let headers = include_str!("headers.txt").split("==> ").skip(1).filter_map(|part| part.split_once('\n'));
    output::scratch(headers.map(|(name, text)| (name.trim_end(), text.as_bytes())))
        .map_err(|error| Error::new(format_args!("cannot write the standard headers: {error}")))
}

fn standard(option: &str) -> Option<&str> {
    option.strip_prefix("-std=").or_else(|| option.strip_prefix("--std=")).or((option == "-ansi").then_some("c89"))
}

/// `None` if the preprocessor fails.
pub fn read(unit: &Unit, mut model: Model, headers: &Path) -> Result<Option<Read>, Error> {
    let (words, _) = command(unit)?;
    let (mut year, mut gnu_keywords, mut cplusplus, mut pack) = (2017, true, false, None);
    let (mut wraps, mut aliasing, mut hosted, mut null, mut single, mut packed) =
        (false, true, true, true, false, false);
    let (mut gnu_inline, mut finite_loops) = (None, None);
    for word in &words {
        let on = !word.starts_with("-fno-");
        match word.strip_prefix(if on { "-f" } else { "-fno-" }).unwrap_or_default() {
            "signed-char" => model.char_signed = on,
            "unsigned-char" => model.char_signed = !on,
            "short-enums" => model.short_enums = on,
            "short-wchar" if on => (model.wchar_size, model.wchar_signed) = (2, false),
            "strict-volatile-bitfields" => model.strict_volatile_bit_fields = on,
            "wrapv" => wraps = on,
            "strict-overflow" => wraps = !on,
            "strict-aliasing" => aliasing = on,
            "hosted" => hosted = on,
            "freestanding" => hosted = !on,
            "finite-loops" => finite_loops = Some(on),
            "gnu89-inline" => gnu_inline = Some(on),
            "delete-null-pointer-checks" => null = on,
            "single-precision-constant" => single = on,
            "pack-struct" => packed = on,
            "asm" => gnu_keywords = on,
            _ => pack = word.strip_prefix("-fpack-struct=").map_or(pack, |limit| limit.parse().ok()),
        }
        if let Some(name) = standard(word) {
            (cplusplus, gnu_keywords) = (cplusplus || name.contains("++"), name.starts_with("gnu"));
            year = match name.trim_start_matches("iso9899:").trim_start_matches(|it: char| it.is_ascii_alphabetic()) {
                "89" | "90" | "1990" | "199409" => 1989,
                "99" | "9x" | "1999" | "++98" | "++03" => 1999,
                "2x" | "23" | "2y" | "2024" => 2023,
                _ => 2017,
            };
        }
    }
    let (gnu_inline, finite_loops) = (gnu_inline.unwrap_or(year < 1999), finite_loops.unwrap_or(year >= 2011));

    let text = match (&unit.preprocessor, words.split_first()) {
        (Preprocessor::Done, _) => Some(copy(unit)?.map_or_else(|| files::read(&located(unit)), Ok)?),
        (Preprocessor::Compiler(_), Some((program, options))) => {
            let mut programs = words.iter().take_while(|word| !word.starts_with('-'));
            cplusplus |= programs.any(|word| word.rsplit('/').next().is_some_and(|name| name.contains("++")))
                || words.iter().any(|word| word == "-xc++" || word == "c++");
            let mut command =
                Command::new(if program.contains('/') { folder(unit).join(program) } else { program.into() });
            command.args(own_options(unit, options)).arg("-dD");
            run(unit, command)?.inspect(|text| adopt_defaults(text, &mut model, &mut year))
        }
        _ => {
            let mut command = Command::new("cc");
            command.args(["-undef", "-nostdinc", "-isystem"]).arg(headers);
            command.arg(if model.char_signed { "-fsigned-char" } else { "-funsigned-char" });
            command.args(macros(&model, gnu_inline).iter().map(|it| format!("-D{it}"))).args(portable_options(&words));
            run(unit, command)?
        }
    };
    let context = format!(
        "Dialect {{ standard: {year}, gnu_keywords: {gnu_keywords}, gnu_inline: {gnu_inline}, \
         signed_overflow_wraps: {wraps}, strict_aliasing: {aliasing}, hosted: {hosted}, finite_loops: {finite_loops}, \
         null_is_invalid: {null}, single_precision_constants: {single}, packed: {packed}, pack: {}, \
         cplusplus: {cplusplus} }} {model}",
        super::tokens::optional(pack)
    );
    Ok(text.map(|text| Read { text, context, pack }))
}

/// The main file in UTF-8, unless a preprocessor can read it where it lies.
fn copy(unit: &Unit) -> Result<Option<Vec<u8>>, Error> {
    if let Some(text) = &unit.text {
        return Ok(Some(text.trim_start_matches('\u{feff}').into()));
    }
    let wide = matches!(files::read(&located(unit))?[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, ..]);
    wide.then(|| files::read_text(&located(unit)).map(String::into_bytes)).transpose()
}

fn run(unit: &Unit, mut command: Command) -> Result<Option<Vec<u8>>, Error> {
    let failed = |error| Error::in_file(&located(unit), format_args!("cannot preprocess it: {}", files::cause(&error)));
    command.args(unit.includes.iter().flat_map(|folder| ["-I".as_ref(), folder.as_os_str()]));
    command.args(unit.defines.iter().map(|definition| format!("-D{definition}"))).args(["-w", "-E", "-x", "c"]);
    let name = unit.path.as_os_str().as_encoded_bytes();
    if let Some(text) = copy(unit)? {
        let escaped: String = name.iter().map(|byte| format!("\\{byte:03o}")).collect();
        let mut input = tempfile::tempfile().map_err(failed)?;
        input.write_all(&[format!("#line 1 \"{escaped}\"\n").as_bytes(), &text].concat()).map_err(failed)?;
        input.rewind().map_err(failed)?;
        let beside = unit.path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        command.arg("-iquote").arg(beside).arg("-").stdin(input);
    } else {
        let prefix = if matches!(name.first(), Some(b'-' | b'@')) { "." } else { "" };
        command.arg(Path::new(prefix).join(&unit.path)).stdin(Stdio::null());
    }
    if let Some(directory) = &unit.directory {
        command.current_dir(directory);
    }
    command.env("LC_ALL", "C").env_remove("DEPENDENCIES_OUTPUT").env_remove("SUNPRO_DEPENDENCIES");
    let output = command.stderr(Stdio::null()).output().map_err(failed)?;
    Ok(output.status.success().then_some(output.stdout))
}

fn portable_options(words: &[String]) -> Vec<&String> {
    let (mut kept, mut words) = (Vec::new(), words.iter());
    while let Some(word) = words.next() {
        if PORTABLE.contains(&word.as_str()) {
            kept.extend([word].into_iter().chain(words.next()));
        } else if PORTABLE.iter().chain(&["-finput-charset="]).any(|option| word.starts_with(option))
            || standard(word).is_some_and(|name| !name.contains("++"))
            || ["-ffreestanding", "-trigraphs"].contains(&word.as_str())
        {
            kept.push(word);
        }
    }
    kept
}

fn own_options<'a>(unit: &Unit, words: &'a [String]) -> Vec<&'a String> {
    let is_input = |word: &str| {
        let path = Path::new(word);
        let source =
            path.extension().is_some_and(|end| ["c", "cc", "cpp", "cxx", "C", "i"].iter().any(|it| end == *it));
        path == unit.path || !word.starts_with('-') && (source || folder(unit).join(path) == located(unit))
    };
    let (mut kept, mut words) = (Vec::new(), words.iter());
    while let Some(word) = words.next() {
        if DROPPED[0].split(' ').any(|option| word == option) {
            words.next();
        } else if PORTABLE.contains(&word.as_str()) || word == "-Xclang" {
            kept.extend([word].into_iter().chain(words.next()));
        } else if !(DROPPED[1].split(' ').any(|option| word == option)
            || DROPPED[2].split(' ').any(|prefix| word.starts_with(prefix))
            || standard(word).is_some_and(|name| name.contains("++"))
            || is_input(word))
        {
            kept.push(word);
        }
    }
    kept
}

/// Takes a compiler's defaults from the macros that it predefines.
fn adopt_defaults(text: &[u8], model: &mut Model, year: &mut u32) {
    let head = String::from_utf8_lossy(&text[..text.len().min(1 << 16)]);
    let lines = head.lines().take_while(|line| line.is_empty() || line.starts_with('#'));
    let macros: Vec<(&str, &str)> = lines.filter_map(|line| line.strip_prefix("#define __")?.split_once(' ')).collect();
    let value = |name: &str| macros.iter().find(|(known, _)| *known == name).map(|(_, value)| value.trim());
    let number = |name: &str| value(name)?.trim_end_matches('L').parse::<u64>().ok();
    if number("SIZEOF_POINTER__").is_some() {
        model.char_signed = value("CHAR_UNSIGNED__").is_none();
        model.wchar_size = number("SIZEOF_WCHAR_T__").filter(|size| [2, 4].contains(size)).unwrap_or(model.wchar_size);
        model.short_enums = number("ARM_SIZEOF_MINIMAL_ENUM").map_or(model.short_enums, |size| size == 1);
        *year = if number("STDC_VERSION__").is_some_and(|version| version > 201710) { 2023 } else { *year };
    }
}

fn macros(model: &Model, gnu_inline: bool) -> Vec<String> {
    let mut macros: Vec<String> =
        FIXED_MACROS.split(' ').chain(model.macros.split_whitespace()).map(Into::into).collect();
    let mut define = |name: &str, value: &dyn ToString| macros.push(format!("__{name}__={}", value.to_string()));
    let [pointer, _, long_double, _, max_align, ..] = model.sizes();
    let wide = pointer == 8;
    ["POINTER", "LONG", "SIZE_T", "PTRDIFF_T"].iter().for_each(|name| define(&format!("SIZEOF_{name}"), &pointer));
    define("SIZEOF_LONG_DOUBLE", &long_double);
    define("SIZEOF_WCHAR_T", &model.wchar_size);
    define("BIGGEST_ALIGNMENT", &max_align);
    define("LONG_MAX", &if wide { "0x7fffffffffffffffL" } else { "0x7fffffffL" });
    define(if gnu_inline { "GNUC_GNU_INLINE" } else { "GNUC_STDC_INLINE" }, &1);
    let (word, longest) = if wide { ("long", "long") } else { ("int", "long long") };
    let int32 = if model.int32_is_long { "long" } else { "int" };
    for (name, ty) in [("16", "short"), ("32", int32), ("64", longest), ("MAX", longest), ("PTR", word)] {
        define(&format!("INT{name}_TYPE"), &ty);
        define(&format!("UINT{name}_TYPE"), &format!("unsigned {ty}"));
    }
    define("INT8_TYPE", &"signed char");
    define("UINT8_TYPE", &"unsigned char");
    define("PTRDIFF_TYPE", &word);
    define("SIZE_TYPE", &format!("unsigned {word}"));
    let wchar_sign = if model.wchar_signed { "signed" } else { "unsigned" };
    define("WCHAR_TYPE", &format!("{wchar_sign} {}", if model.wchar_size == 2 { "short" } else { "int" }));
    let flags = [("CHAR_UNSIGNED", !model.char_signed), ("LP64", wide), ("INT32_IS_LONG", model.int32_is_long)];
    flags.iter().filter(|(_, set)| *set).for_each(|(name, _)| define(name, &1));
    if wide {
        define("SIZEOF_INT128", &16);
    }
    macros
}
