//! Takes a command line apart as a shell would, without running one, down to the words that the compiler gets.

use std::path::{Path, PathBuf};

use crate::files;

/// Programs that only pass their arguments on to another.
const LAUNCHERS: [&str; 9] = ["ccache", "sccache", "distcc", "icecc", "buildcache", "env", "nice", "time", "exec"];
/// Variables that change what a compiler does in ways that no option here can express.
const REFUSED_VARIABLES: [&str; 3] = ["CCC_OVERRIDE_OPTIONS", "COMPILER_PATH", "GCC_EXEC_PREFIX"];
/// The most response files that one command may use, which also ends a cycle of them.
const MOST_RESPONSE_FILES: usize = 256;

/// The rules by which a line falls into words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    Posix,
    /// A backslash is a letter, except before a quote.
    Windows,
}

impl Quoting {
    /// `None` if a quote is not closed.
    pub fn split(self, line: &str) -> Option<Vec<String>> {
        if self == Quoting::Posix {
            return shlex::split(line);
        }
        let (mut words, mut word, mut quoted, mut backslashes) = (Vec::new(), None::<String>, false, 0);
        for letter in line.chars() {
            if letter.is_ascii_whitespace() && !quoted {
                words.extend(word.take());
            } else if letter == '"' {
                // Before a quote, two backslashes stand for one, and an odd one makes the quote a letter.
                let word = word.get_or_insert_default();
                word.truncate(word.len() - usize::div_ceil(backslashes, 2));
                if backslashes % 2 == 1 { word.push('"') } else { quoted = !quoted }
            } else {
                word.get_or_insert_default().push(letter);
            }
            backslashes = if letter == '\\' { backslashes + 1 } else { 0 };
        }
        (!quoted).then(|| words.into_iter().chain(word).collect())
    }
}

/// A path's last part, whichever system wrote it.
pub fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// The name of a program, without its folder and `.exe`.
pub fn program_name(word: &str) -> &str {
    let name = base_name(word);
    name.strip_suffix(".exe").or(name.strip_suffix(".EXE")).unwrap_or(name)
}

/// Of a shell's list of commands, the one that compiles `file`, and the folders that `cd` has entered before it.
pub fn compiling_part(words: &[String], file: &str) -> (Vec<String>, Vec<String>) {
    let parts: Vec<&[String]> = words.split(|word| ["&&", "||", ";", "|"].contains(&&**word)).collect();
    let fit = |part: &[String]| {
        (part.iter().any(|word| word == "-c"), part.iter().any(|word| base_name(word) == base_name(file)))
    };
    let chosen = (0..parts.len()).rev().max_by_key(|&at| fit(parts[at])).unwrap_or(0);
    let entered = parts[..chosen].iter().filter(|part| part.len() > 1 && part[0] == "cd").filter_map(|it| it.last());
    let (mut command, mut words) = (Vec::new(), parts[chosen].iter());
    while let Some(word) = words.next() {
        match word.trim_start_matches(['1', '2', '&']) {
            ">" | ">>" => drop(words.next()),
            redirection if redirection.starts_with('>') => {}
            _ => command.push(word.clone()),
        }
    }
    (command, entered.cloned().collect())
}

fn assignment(word: &str) -> Option<(&str, &str)> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
    word.split_once('=').filter(|(name, _)| is_name(name))
}

/// A command from its compiler on. The variables that it sets become the options that mean the same.
pub fn unwrapped(words: &[String]) -> Result<Vec<String>, String> {
    let (mut rest, mut variables) = (words, Vec::new());
    while let [first, others @ ..] = rest {
        let past = |mark: &str| others.iter().position(|word| word == mark).map(|at| &others[at + 1..]);
        let inner = match (assignment(first), program_name(first)) {
            (Some(variable), _) => {
                variables.push(variable);
                Some(others)
            }
            (None, "cmake") if others.first().is_some_and(|word| word == "-E") => past("--").or(past("env")),
            (None, name) if LAUNCHERS.contains(&name) => {
                Some(others).filter(|words| words.first().is_some_and(|word| !word.starts_with('-')))
            }
            _ => None,
        };
        let Some(inner) = inner else { break };
        rest = inner;
    }
    let mut command = rest.to_vec();
    let compiler = command.first().ok_or("its command is empty")?.clone();
    for (name, value) in variables {
        let folders = value.split(':').map(|folder| if folder.is_empty() { "." } else { folder });
        match name {
            "CPATH" => command.extend(folders.map(|folder| format!("-I{folder}"))),
            "C_INCLUDE_PATH" => command.extend(folders.map(|folder| format!("-isystem{folder}"))),
            "PATH" if !compiler.contains('/') => {
                let mut places = folders.filter(|it| it.starts_with('/')).map(|it| format!("{it}/{compiler}"));
                command[0] = places.find(|place| Path::new(place).is_file()).unwrap_or_else(|| compiler.clone());
            }
            _ if REFUSED_VARIABLES.contains(&name) => return Err(format!("it sets {name}, which is not modelled")),
            _ => {}
        }
    }
    Ok(command)
}

/// `words` with those of each response file in its place, and those files, which `locate` finds.
pub fn expand(
    mut pending: Vec<String>,
    quoting: Quoting,
    locate: &dyn Fn(&str) -> PathBuf,
) -> Result<(Vec<String>, Vec<PathBuf>), String> {
    pending.reverse();
    let (mut words, mut response_files) = (Vec::new(), Vec::new());
    while let Some(word) = pending.pop() {
        let Some(name) = word.strip_prefix('@') else {
            words.push(word);
            continue;
        };
        if response_files.len() == MOST_RESPONSE_FILES {
            return Err(format!("more than {MOST_RESPONSE_FILES} response files; does {name} include itself?"));
        }
        let text = files::read_text(&locate(name)).map_err(|error| error.to_string())?;
        response_files.push(locate(name));
        pending.extend(quoting.split(&text).ok_or_else(|| format!("{name} has an unclosed quote"))?.into_iter().rev());
    }
    Ok((words, response_files))
}

/// What `--cc` says, as the compiler sees it when run in `directory`. Its response files are added to `read_from`.
pub fn compiler_command(line: &str, directory: &Path, read_from: &mut Vec<PathBuf>) -> Result<Vec<String>, String> {
    let words = unwrapped(&shlex::split(line).ok_or("it has an unclosed quote")?)?;
    let (mut command, response_files) = expand(words, Quoting::Posix, &|name| directory.join(name))?;
    read_from.extend(response_files);
    let compiler = command.first_mut().ok_or("its command is empty")?;
    if compiler.contains('/') {
        *compiler = files::absolute(&directory.join(&compiler)).to_string_lossy().into_owned();
    }
    Ok(command)
}

/// Each of these options in `words` with its value, whether that is attached or the next word.
pub fn values<'a>(words: &'a [String], options: &[&'static str]) -> Vec<(&'static str, &'a str)> {
    let (mut found, mut words) = (Vec::new(), words.iter());
    while let Some(word) = words.next() {
        let Some((option, rest)) = options.iter().find_map(|&it| Some((it, word.strip_prefix(it)?))) else { continue };
        found.push((option, if rest.is_empty() { words.next().map_or("", String::as_str) } else { rest }));
    }
    found
}

/// The value of an option that counts once. The words that other tools get from the compiler are not its own.
pub fn last_value<'a>(words: &'a [String], option: &'static str) -> Option<&'a str> {
    let is_passed_on = |at: usize| at > 0 && (words[at - 1].starts_with("-X") || words[at - 1] == "-mllvm");
    let at = (0..words.len()).rfind(|&at| words[at].starts_with(option) && !is_passed_on(at))?;
    Some(values(&words[at..], &[option])[0].1)
}
