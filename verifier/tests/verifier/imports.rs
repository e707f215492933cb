//! Within a crate, imports run one way. Code under `#[cfg(test)]` is no part of that.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::support::{Folder, repository};

/// Each crate's folders, lowest first. A folder imports only those before it, directly or through the crate's
/// top-level files. Those need no place here: they must only be in no cycle.
const LAYERS: [(&str, &str); 9] = [
    ("iots", "term rules interpret"),
    ("frontends/c", "lex parse facts lift"),
    ("frontends/object", "lift x86 aarch64 arm elf library rename"),
    ("frontends/flowchart", ""),
    ("frontends/railway", ""),
    ("rewrites/kernel", "logic program memory exec product contract survey theorem verdict"),
    ("rewrites/search", "rewrite solve formulas contracts guess loops prove safety"),
    ("verifier/testgen", "model run search emit"),
    (
        "verifier",
        "support project certificate refute prove safety suite evidence contracts report baseline check audit commands",
    ),
];

type Segments = Vec<String>;

/// What a crate's code says, outside its tests.
#[derive(Default)]
struct Crate {
    /// Each path that starts with `crate` or `super`, from the root, with the module and the file that have it.
    paths: Vec<(Segments, Segments, PathBuf)>,
    /// The paths of the root's `use` declarations, each with the name that it binds.
    root_uses: Vec<(Segments, String)>,
    /// The top-level modules, each with whether it is a folder.
    modules: BTreeMap<String, bool>,
    /// Each name that a top-level module may offer to a glob, with that module.
    offered: BTreeSet<(String, String)>,
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

/// The paths of a `use` tree or of a plain path at the start of `tokens`, each with the name that it binds.
fn paths(mut tokens: &[TokenTree], mut path: Segments) -> Vec<(Segments, String)> {
    loop {
        match tokens.first() {
            Some(TokenTree::Group(list)) if list.delimiter() == Delimiter::Brace => {
                let list: Vec<TokenTree> = list.stream().into_iter().collect();
                let parts = list.split(|token| is(Some(token), ",")).filter(|part| !part.is_empty());
                return parts.flat_map(|part| paths(part, path.clone())).collect();
            }
            Some(segment) if !is(Some(segment), "self") => path.push(segment.to_string()),
            _ => {}
        }
        if !(is(tokens.get(1), ":") && is(tokens.get(2), ":")) {
            let name = if is(tokens.get(1), "as") { Some(tokens[2].to_string()) } else { path.last().cloned() };
            return vec![(path, name.unwrap_or_default())];
        }
        tokens = &tokens[3..];
    }
}

impl Crate {
    fn read(sources: &Path) -> Crate {
        let mut found = Crate::default();
        found.read_file(sources, &sources.join("lib.rs"), &[]);
        found
    }

    fn read_file(&mut self, sources: &Path, file: &Path, module: &[String]) {
        let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        self.read_tokens(sources, file, module, text.parse().unwrap());
    }

    fn read_tokens(&mut self, sources: &Path, file: &Path, module: &[String], stream: TokenStream) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let (before, rest) = (at.checked_sub(1).map(|before| &tokens[before]), &tokens[at + 1..]);
            match token {
                TokenTree::Group(group) if is(before, "#") && group.to_string().replace(' ', "") == "[cfg(test)]" => {
                    let ends = |it: &TokenTree| match it {
                        TokenTree::Group(body) => body.delimiter() == Delimiter::Brace,
                        other => is(Some(other), ";"),
                    };
                    at += rest.iter().position(ends).map_or(rest.len(), |end| end + 1);
                }
                TokenTree::Group(group) => self.read_tokens(sources, file, module, group.stream()),
                TokenTree::Ident(word) if word == "mod" => {
                    let inner = [module, &[rest[0].to_string()]].concat();
                    let folder = sources.join(inner.join("/"));
                    if module.is_empty() {
                        self.modules.insert(inner[0].clone(), folder.is_dir());
                    }
                    match &rest[1] {
                        TokenTree::Group(body) => self.read_tokens(sources, file, &inner, body.stream()),
                        _ if folder.join("mod.rs").exists() => self.read_file(sources, &folder.join("mod.rs"), &inner),
                        _ => self.read_file(sources, &folder.with_extension("rs"), &inner),
                    }
                    at += 2;
                }
                TokenTree::Ident(word) if word == "use" && module.is_empty() => {
                    self.root_uses.extend(paths(&rest[if is(rest.first(), "crate") { 3 } else { 0 }..], Vec::new()));
                }
                TokenTree::Ident(word) if (word == "crate" || word == "super") && is(rest.first(), ":") => {
                    let continues = at > 2 && is(before, ":") && is(tokens.get(at - 3), "super");
                    for (path, _) in paths(&tokens[at..], Vec::new()).into_iter().filter(|_| !continues) {
                        let steps = path.iter().take_while(|it| *it == "crate" || *it == "super").count();
                        let start = if word == "crate" { &[] } else { &module[..module.len() - steps] };
                        self.paths.push(([start, &path[steps..]].concat(), module.to_vec(), file.to_owned()));
                    }
                }
                TokenTree::Ident(word) if !module.is_empty() => {
                    let items = ["struct", "enum", "trait", "type", "fn", "const", "static"];
                    if items.iter().any(|item| is(before, item)) {
                        self.offered.insert((word.to_string(), module[0].clone()));
                    }
                }
                _ => {}
            }
            at += 1;
        }
    }

    /// The top-level modules that a name at the root stands for. None for what the root itself defines.
    fn homes(&self, name: &str) -> Vec<&String> {
        if name == "*" || self.modules.contains_key(name) {
            return self.modules.keys().filter(|module| name == "*" || *module == name).collect();
        }
        let binds = |(path, bound): &&(Segments, String)| {
            bound == name || bound == "*" && self.offered.contains(&(name.to_owned(), path[0].clone()))
        };
        let homes = self.root_uses.iter().filter(binds).map(|(path, _)| &path[0]);
        homes.filter(|home| self.modules.contains_key(*home)).collect()
    }
}

/// Each import that points back, with the way by which it does.
fn backward_imports(sources: &Path, layers: &str) -> Vec<String> {
    let (found, layers) = (Crate::read(sources), layers.split_whitespace().collect::<Vec<_>>());
    let unplaced = found.modules.iter().filter(|&(name, &is_folder)| is_folder && !layers.contains(&name.as_str()));
    let mut faults: Vec<String> = unplaced.map(|(name, _)| format!("{name}/ has no place in LAYERS")).collect();
    let mut imports: BTreeMap<&str, BTreeMap<&str, String>> = BTreeMap::new();
    for (path, module, file) in found.paths.iter().filter(|(path, module, _)| !path.is_empty() && !module.is_empty()) {
        for home in found.homes(&path[0]).into_iter().filter(|&home| *home != module[0]) {
            let place = format!("{} has {}", file.strip_prefix(sources).unwrap().display(), path.join("::"));
            imports.entry(&module[0]).or_default().entry(home).or_insert(place);
        }
    }
    let rank = |module: &str| layers.iter().position(|&layer| layer == module);
    for &start in imports.keys() {
        let (mut ways, mut seen) = (std::collections::VecDeque::from([(start, Vec::new())]), BTreeSet::new());
        while let Some((module, way)) = ways.pop_front() {
            for (&next, place) in imports.get(module).into_iter().flatten().filter(|(next, _)| seen.insert(**next)) {
                let way = [&way[..], &[place.as_str()]].concat();
                if next == start || rank(start).is_some() && rank(next) > rank(start) {
                    faults.push(format!("{start} imports {next}: {}", way.join(", ")));
                } else if rank(start).is_none() || rank(next).is_none() {
                    ways.push_back((next, way));
                }
            }
        }
    }
    faults
}

#[test]
fn no_import_points_back() {
    let faults = LAYERS.iter().flat_map(|(name, layers)| {
        let faults = backward_imports(&repository(name).join("src"), layers);
        faults.into_iter().map(move |fault| format!("{name}: {fault}\n"))
    });
    let faults: String = faults.collect();
    assert!(faults.is_empty(), "\n{faults}");
}

#[test]
fn an_import_that_points_back_is_found_however_it_is_written() {
    let faults = |low: &str| {
        let folder = Folder::new();
        folder.write("lib.rs", "mod low; mod high; mod file; pub use high::{A, B as C}; use high::*; use file::F;");
        folder.write("low/mod.rs", "mod inner;");
        folder.write("low/inner.rs", low);
        folder.write("high/mod.rs", "use crate::low::X; pub struct D;");
        folder.write("file.rs", "pub struct F(crate::A);");
        backward_imports(&folder.path(""), "low high")
    };
    for backward in [
        "use crate::high::A;",
        "use crate::{low::X, high::{self}};",
        "use super::super::high;",
        "mod deep { fn f() { g(super::super::super::A) } }",
        "use crate::C;",
        "struct S { field: crate::D }",
        "use crate::*;",
        "use crate::F;",
        "macro_rules! m { () => { $crate::A } }",
        "#[cfg(test)] mod tests; use crate::A;",
    ] {
        assert!(faults(backward).iter().any(|fault| fault.starts_with("low imports high")), "{backward}");
    }
    for harmless in ["use super::X; // crate::high", "#[cfg(test)] mod tests { use crate::A; }", "pub(crate) fn f() {}"]
    {
        assert_eq!(faults(harmless), [""; 0], "{harmless}");
    }
}

#[test]
fn only_the_guard_writes_files() {
    fn sources(folder: &Path) -> Vec<PathBuf> {
        let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let entries = entries.filter(|path| path.file_stem().is_some_and(|stem| stem != "tests"));
        entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
    }
    let writes = ["fs::write", "fs::copy", "fs::rename", "fs::remove_", "File::create", "File::options", "OpenOptions"];
    let writers = sources(&repository("verifier/src")).into_iter().filter(|path| {
        let text = fs::read_to_string(path).unwrap();
        writes.iter().any(|call| text.split("#[cfg(test)]\nmod tests {").next().unwrap().contains(call))
    });
    assert_eq!(writers.collect::<Vec<_>>(), [repository("verifier/src/support/output.rs")]);
}
