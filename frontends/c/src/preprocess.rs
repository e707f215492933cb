//! Runs a preprocessor over a unit.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use iotsv_iots::{Compiler, DataModel};
use tempfile::TempDir;

use crate::dialect::{Dialect, year};
use crate::options::{self, Argument};
use crate::stamp::STAMPS;
use crate::{Built, Error, MAX_TEXT_BYTES, Preprocessor, Unit, headers};

/// A unit's text without directives, and how to read it.
pub struct Preprocessed {
    pub text: Vec<u8>,
    /// The main file as it was written, in UTF-8 unless it was in some 8-bit encoding.
    pub original: Vec<u8>,
    /// What the text's line markers call the main file.
    pub spelt: PathBuf,
    pub dialect: Dialect,
    pub model: DataModel,
    /// The folder of the bundled headers, which is gone by the time that messages are shown.
    pub bundle: Option<PathBuf>,
}

/// The bundled headers on disk, written when the first unit needs them.
#[derive(Default)]
pub struct Bundle(OnceLock<Result<TempDir, String>>);

impl Bundle {
    fn path(&self) -> Result<&Path, String> {
        let write = || headers::write().map_err(|error| format!("cannot write the standard headers: {error}"));
        self.0.get_or_init(write).as_ref().map(TempDir::path).map_err(Clone::clone)
    }
}

impl Unit {
    /// A path that the preprocessor would accept, as this process must spell it.
    pub(crate) fn locate(&self, path: &Path) -> PathBuf {
        self.directory.as_ref().map_or_else(|| path.into(), |directory| directory.join(path))
    }
}

pub fn preprocess(
    unit: &Unit,
    model: &DataModel,
    bundle: &Bundle,
    built: Option<&Built>,
    keeps_comments: bool,
) -> Result<Preprocessed, Error> {
    let fail = |cause: String| Error::in_file(unit.locate(&unit.path), cause);
    let (original, on_disk) = match &unit.text {
        Some(text) => (text.trim_start_matches('\u{feff}').as_bytes().to_vec(), false),
        None => read_text(&unit.locate(&unit.path)).map_err(fail)?,
    };
    let compiler = if let Preprocessor::Compiler(words) = &unit.preprocessor { &words[..] } else { &[] };
    let words = expand_response_files(unit, &[compiler, &unit.options].concat(), 0).map_err(fail)?;
    let mut model = model.clone();
    let (mut dialect, arguments) = (Dialect::from_options(&words, &mut model), options::split(&words));
    // `__FILE__` is the name as the build's command has it.
    let own = arguments.iter().skip(1).rfind(|argument| on_disk && names_main_file(unit, argument));
    let spelt = own.map_or_else(|| unit.path.clone(), |argument| argument.text.clone().into());
    let (mut command, bundle) = match &unit.preprocessor {
        Preprocessor::Done => {
            return Ok(Preprocessed { text: original.clone(), original, spelt, dialect, model, bundle: None });
        }
        Preprocessor::Compiler(_) => {
            let program = words.first().ok_or_else(|| fail("the compiler command is empty".into()))?;
            dialect.cplusplus |= is_cplusplus(&words);
            let mut command =
                Command::new(if program.contains('/') { unit.locate(program.as_ref()) } else { program.into() });
            command.args(preprocessing_options(unit, &arguments[1..])).arg("-dD");
            (command, None)
        }
        Preprocessor::Host => {
            let bundle = bundle.path().map_err(fail)?;
            let mut command = Command::new("cc");
            command.args(["-undef", "-nostdinc", "-isystem"]).arg(bundle);
            command.arg(if model.char_signed { "-fsigned-char" } else { "-funsigned-char" });
            command.args(headers::macros(&model, &dialect).into_iter().map(|definition| format!("-D{definition}")));
            command.args(portable_options(&arguments));
            (command, Some(bundle.to_owned()))
        }
    };
    let is_given =
        |name: &str| arguments.iter().any(|it| it.text.strip_prefix("-D").is_some_and(|it| it.starts_with(name)));
    let open = STAMPS.iter().filter(|stamp| !is_given(stamp.name));
    command.args(open.map(|stamp| format!("-D{}=\"{}\"", stamp.name, stamp.marker)));
    let is_settled = own.is_some() || arguments.iter().any(|argument| argument.text.contains("-prefix-map="));
    if let Some(name) = built.filter(|_| !is_settled).and_then(|built| (built.file_name)(unit))
        && let Some(given) = unit.path.to_str().filter(|given| *given != name && !(name.clone() + given).contains('='))
    {
        command.arg(format!("-fmacro-prefix-map={given}={name}"));
    }
    command.args(["-C", "-dD"].iter().filter(|_| keeps_comments));
    for folder in &unit.includes {
        command.arg("-I").arg(folder);
    }
    command.args(unit.defines.iter().map(|definition| format!("-D{definition}"))).args(["-w", "-E", "-x", "c"]);
    if on_disk {
        command.arg(as_operand(&spelt)).stdin(Stdio::null());
    } else {
        let folder = unit.path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let input = named_input(&unit.path, &original).map_err(|error| fail(format!("cannot copy it: {error}")))?;
        command.arg("-iquote").arg(folder).arg("-").stdin(input);
    }
    let text = run(unit, command)?;
    if bundle.is_none() {
        adopt_predefined(&text, &mut model, &mut dialect).map_err(fail)?;
    }
    Ok(Preprocessed { text, original, spelt, dialect, model, bundle })
}

/// A file's text without a byte-order mark, and whether a preprocessor can read the file itself.
pub fn read_text(path: &Path) -> Result<(Vec<u8>, bool), String> {
    let mut bytes = Vec::new();
    let file = File::open(path).map_err(|error| format!("cannot open it: {error}"))?;
    let regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
    file.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes).map_err(|error| format!("cannot read it: {error}"))?;
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
        let text = String::from_utf16(&units).ok().filter(|text| bytes.len().is_multiple_of(2) && !text.contains('\0'));
        text.map(|text| (text.into_bytes(), false)).ok_or_else(|| "it is neither UTF-8 nor valid UTF-16".to_owned())
    };
    match &bytes[..] {
        _ if bytes.len() as u64 > MAX_TEXT_BYTES => Err(too_large("it")),
        [0x7f, b'E', b'L', b'F', ..] => Err("it is an ELF binary, not C source".into()),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err("it is UTF-32; save it as UTF-8".into()),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..0x7f, 0, 1..0x7f, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0, 1..0x7f, 0, 1..0x7f, ..] => utf16(&bytes, u16::from_be_bytes),
        _ if bytes[..bytes.len().min(512)].contains(&0) => Err("it holds binary data, not C source".into()),
        [0xef, 0xbb, 0xbf, rest @ ..] => Ok((rest.to_vec(), regular)),
        _ => Ok((bytes, regular)),
    }
}

fn too_large(subject: &str) -> String {
    format!("{subject} is larger than the limit of {} MiB", MAX_TEXT_BYTES >> 20)
}

/// A path that no compiler takes for an option or a response file.
fn as_operand(path: &Path) -> OsString {
    let ambiguous = matches!(path.as_os_str().as_encoded_bytes().first(), Some(b'-' | b'@'));
    if ambiguous { Path::new(".").join(path).into() } else { path.into() }
}

/// A nameless file that holds `text` and tells the preprocessor to call it `name`.
fn named_input(name: &Path, text: &[u8]) -> std::io::Result<File> {
    let escaped: String = name.as_os_str().as_encoded_bytes().iter().map(|byte| format!("\\{byte:03o}")).collect();
    let mut file = tempfile::tempfile()?;
    file.write_all(format!("#line 1 \"{escaped}\"\n").as_bytes())?;
    file.write_all(text)?;
    file.rewind()?;
    Ok(file)
}

pub fn expand_response_files(unit: &Unit, words: &[String], depth: u32) -> Result<Vec<String>, String> {
    let mut expanded = Vec::new();
    for word in words {
        let Some(name) = word.strip_prefix('@').filter(|_| Path::new(word) != unit.path) else {
            expanded.push(word.clone());
            continue;
        };
        let fail = |cause: &str| format!("the response file {name}: {cause}");
        let (text, _) = read_text(&unit.locate(name.as_ref())).map_err(|cause| fail(&cause))?;
        let inner = shlex::split(&String::from_utf8_lossy(&text).replace('\r', " "));
        if depth > 16 {
            return Err(fail("it includes itself"));
        }
        expanded.extend(expand_response_files(unit, &inner.ok_or_else(|| fail("a quote is not closed"))?, depth + 1)?);
    }
    Ok(expanded)
}

fn is_cplusplus(words: &[String]) -> bool {
    let mut programs = words.iter().take_while(|word| !word.starts_with('-'));
    programs.any(|word| word.rsplit('/').next().is_some_and(|name| name.contains("++")))
        || words.iter().any(|word| word == "-xc++" || word == "c++")
}

fn names_main_file(unit: &Unit, argument: &Argument) -> bool {
    let (path, real) = (Path::new(&argument.text), |path: &Path| unit.locate(path).canonicalize().ok());
    path == unit.path || argument.is_operand() && real(path).is_some_and(|path| Some(path) == real(&unit.path))
}

/// The options that a preprocessor for any target understands.
fn portable_options(arguments: &[Argument]) -> Vec<String> {
    const PORTABLE: [&str; 11] = [
        "-I",
        "-D",
        "-U",
        "-include",
        "-imacros",
        "-isystem",
        "-iquote",
        "-idirafter",
        "-ffreestanding",
        "-trigraphs",
        "-finput-charset=",
    ];
    let portable = |argument: &Argument| match argument.standard() {
        // Every compiler that knows C23 knows its older name too.
        Some(name) if !name.contains("++") && year(name).is_some() => {
            Some(format!("-std={}", name.replace("23", "2x").replace("2y", "2x").replace("iso9899:2024", "c2x")))
        }
        _ => PORTABLE.iter().any(|option| argument.text.starts_with(option)).then(|| argument.text.clone()),
    };
    arguments.iter().filter_map(portable).collect()
}

/// A compile command's options without its inputs, and without all that would write a file or yield no text.
pub fn preprocessing_options<'a>(unit: &Unit, arguments: &'a [Argument]) -> Vec<&'a String> {
    const DROPPED: [&str; 10] = ["-fpch-preprocess", "-c", "-S", "-E", "-P", "-C", "-CC", "-dM", "--", "-emit-pch"];
    const DROPPED_PREFIXES: [&str; 15] = [
        "-o",
        "--output",
        "-x",
        "-M",
        "-aux-info",
        "--serialize-diagnostics",
        "-serialize-diagnostics",
        "-dumpbase",
        "-dependency-file",
        "-save-temps",
        "--save-temps",
        "-fdump-",
        "-ftime-trace",
        "-fdirectives-only",
        "-fdiagnostics-",
    ];
    let is_dropped = |argument: &Argument| {
        let text = argument.text.as_str();
        let is_source = |end: &OsStr| ["c", "cc", "cpp", "cxx", "C", "i"].iter().any(|known| end == *known);
        DROPPED.contains(&text)
            || DROPPED_PREFIXES.iter().any(|prefix| text.starts_with(prefix))
            // CMake names the header itself as well.
            || text.starts_with("-include-pch") && argument.words[0] == "-Xclang"
            || argument.standard().is_some_and(|name| name.contains("++"))
            || argument.is_operand() && Path::new(text).extension().is_some_and(is_source)
            || names_main_file(unit, argument)
    };
    arguments.iter().filter(|argument| !is_dropped(argument)).flat_map(|argument| &argument.words).collect()
}

pub fn run(unit: &Unit, mut command: Command) -> Result<Vec<u8>, Error> {
    let program = command.get_program().to_string_lossy().into_owned();
    let fail = |cause: String| Error::in_file(unit.locate(&unit.path), cause);
    let broken = |error: std::io::Error| fail(format!("cannot run the preprocessor `{program}`: {error}"));
    if let Some(directory) = &unit.directory {
        if !directory.is_dir() {
            return Err(fail(format!("its build folder {} does not exist", directory.display())));
        }
        command.current_dir(directory);
    }
    command.env("LC_ALL", "C").env_remove("DEPENDENCIES_OUTPUT").env_remove("SUNPRO_DEPENDENCIES");
    let mut log = tempfile::tempfile().map_err(broken)?;
    let mut child = command.stdout(Stdio::piped()).stderr(log.try_clone().map_err(broken)?).spawn().map_err(broken)?;
    let mut text = Vec::new();
    // Closing the pipe stops a preprocessor that would go on past the limit.
    let read = child.stdout.take().map_or(Ok(0), |output| output.take(MAX_TEXT_BYTES + 1).read_to_end(&mut text));
    let status = child.wait().map_err(broken)?;
    read.map_err(broken)?;
    if text.len() as u64 > MAX_TEXT_BYTES {
        return Err(fail(too_large("once preprocessed, it")));
    }
    if status.success() && !text.is_empty() {
        return Ok(text);
    }
    let mut messages = Vec::new();
    log.rewind().and_then(|()| log.take(1 << 16).read_to_end(&mut messages)).map_err(broken)?;
    let messages = String::from_utf8_lossy(&messages);
    Err(messages.lines().find_map(|line| diagnostic(unit, line)).unwrap_or_else(|| {
        let first = messages.lines().find(|line| line.contains("error")).or(messages.lines().next());
        fail(format!("the preprocessor `{program}` failed: {}", first.unwrap_or("it printed nothing")))
    }))
}

/// Reads `file:line:column: error: cause`.
fn diagnostic(unit: &Unit, line: &str) -> Option<Error> {
    let (place, cause) = line.split_once(": fatal error: ").or_else(|| line.split_once(": error: "))?;
    let number = |text: &'_ str| text.rsplit_once(':').and_then(|(rest, last)| Some((rest.len(), last.parse().ok()?)));
    let (end, last) = number(place)?;
    let (end, position) = number(&place[..end]).map_or((end, (last, 1)), |(end, line)| (end, (line, last)));
    let missing = cause.ends_with("No such file or directory") || cause.ends_with("file not found");
    let advice = if missing { "; name its folder with -I, or the build's compiler with --cc" } else { "" };
    Some(Error {
        file: unit.locate(place[..end].as_ref()),
        position: Some(position),
        cause: format!("{cause}{advice}"),
    })
}

/// Takes from the macros that the build's compiler predefines what its defaults are.
fn adopt_predefined(text: &[u8], model: &mut DataModel, dialect: &mut Dialect) -> Result<(), String> {
    let head = String::from_utf8_lossy(&text[..text.len().min(1 << 16)]);
    let lines = head.lines().take_while(|line| line.is_empty() || line.starts_with('#'));
    let macros: Vec<(&str, &str)> = lines.filter_map(|line| line.strip_prefix("#define __")?.split_once(' ')).collect();
    let value = |name: &str| macros.iter().find(|(known, _)| *known == name).map(|(_, value)| value.trim());
    let number = |name: &str| value(name)?.trim_end_matches('L').parse::<u64>().ok();
    let Some(pointer_size) = number("SIZEOF_POINTER__") else { return Ok(()) };
    let expected = u64::from(model.pointer_width / 8);
    let announced = |name: &str| model.macros.iter().any(|(known, _)| known.strip_prefix("__") == Some(name));
    let other =
        ["x86_64__", "i386__", "arm__", "aarch64__"].iter().any(|name| announced(name) && value(name).is_none());
    if other || (pointer_size, number("SIZEOF_LONG__"), number("SIZEOF_INT__")) != (expected, Some(expected), Some(4)) {
        return Err(crate::OTHER_TARGET.into());
    }
    let (clang, gcc) = (number("clang_major__"), number("GNUC__"));
    let compiler =
        clang.map(|version| Compiler::clang(version as u32)).or(gcc.map(|version| Compiler::gcc(version as u32)));
    model.compiler = compiler.or(model.compiler);
    model.char_signed = value("CHAR_UNSIGNED__").is_none();
    model.wchar_size = number("SIZEOF_WCHAR_T__").filter(|size| [2, 4].contains(size)).unwrap_or(model.wchar_size);
    model.short_enums = number("ARM_SIZEOF_MINIMAL_ENUM").map_or(model.short_enums, |size| size == 1);
    // A wrapper or a compiler's default may choose another standard than the options show.
    match number("STDC_VERSION__") {
        Some(201711..) => dialect.standard = 2023,
        Some(201112..) => {}
        version if dialect.standard >= 2011 && !dialect.cplusplus => {
            (dialect.standard, dialect.finite_loops) = (if version >= Some(199901) { 1999 } else { 1989 }, false);
        }
        _ => {}
    }
    dialect.has_fused = value("FMA__").is_some();
    dialect.gnu_inline |= value("GNUC_GNU_INLINE__").is_some() && !dialect.cplusplus;
    Ok(())
}
