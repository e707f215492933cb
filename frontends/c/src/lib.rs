//! Lifts C source to I/O-safe transition systems.
//!
//! Each unit is preprocessed, split into tokens, and parsed into a typed tree. The trees are linked
//! and analysed together, and a function is lifted when it is first asked for.

mod annotations;
mod arithmetic;
mod constant;
mod contracts;
mod dialect;
mod error;
mod extras;
mod facts;
mod headers;
pub mod interface;
mod layout;
mod lex;
mod library;
mod lift;
mod link;
mod options;
mod origin;
mod parse;
mod predefined;
mod preprocess;
pub mod probe;
mod program;
mod remarks;
mod shape;
mod source;
mod stamp;
mod tables;
mod tree;
mod types;
mod unit;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use iotsv_iots::DataModel;

pub use dialect::bearing_on_source;
pub use error::Error;
pub use origin::{Included, Origin, text_hash};
pub use predefined::predefined_macros;
use preprocess::{Bundle, Preprocessed};
pub use program::Program;
use tree::Tree;
pub use unit::{Preprocessor, Unit};

/// The cause of the error for a unit whose compiler does not fit the data model.
pub const OTHER_TARGET: &str = "the given compiler builds for another target than the binary's";

/// The most bytes in a source file, before or after preprocessing.
const MAX_TEXT_BYTES: u64 = 128 << 20;
/// How deeply statements, expressions, declarators and types may nest.
const MAX_NESTING: u32 = 10_000;
/// The size of the largest type.
const MAX_OBJECT_BYTES: u64 = i32::MAX as u64;
/// How far into an object its initializer may reach.
const MAX_INITIALIZED_BYTES: u64 = 256 << 20;
/// The most items to which ranges may bring an initializer.
const MAX_INITIALIZER_ITEMS: u64 = 1 << 22;

/// What a binary shows of the choices that C left to its build. It only ever picks among those that C allows.
pub struct Built<'a> {
    /// Its loaded bytes, among which is the date of the build.
    pub data: Vec<Arc<[u8]>>,
    /// Whether it defines or imports a function.
    pub has_function: &'a (dyn Fn(&str) -> bool + Sync),
    /// The name of a unit's main file as the build spelt it, which is the value of `__FILE__`.
    pub file_name: &'a (dyn Fn(&Unit) -> Option<String> + Sync),
    /// Whether the link has left nothing outside the sources a way to name a definition. It then counts as `static`.
    pub is_private: &'a (dyn Fn(&Public) -> bool + Sync),
    /// Whether a weak symbol that the sources only declare is there, if the link has settled that.
    pub has_weak: &'a (dyn Fn(&str) -> Option<bool> + Sync),
}

/// A definition with external linkage.
pub struct Public<'a> {
    pub name: &'a str,
    /// Whether the source keeps it from other linked files.
    pub is_hidden: bool,
    /// Whether an attribute or assembly says that something other than C may use it.
    pub is_exposed: bool,
}

/// Preprocesses, checks and links the units of one program. The error is that of the first bad unit.
pub fn load(units: &[Unit], model: &DataModel) -> Result<Program, Error> {
    load_as_built(units, model, None)
}

/// The same, with the choices that a binary shows.
pub fn load_as_built(units: &[Unit], model: &DataModel, built: Option<&Built>) -> Result<Program, Error> {
    load_units(units, model, built, false)
}

/// The same with the ACSL annotations, and so with any ghost code, which no binary has.
pub fn load_annotated(units: &[Unit], model: &DataModel) -> Result<Program, Error> {
    let program = load_units(units, model, None, true)?;
    Ok(Program { specification: contracts::Specification::new(&program.linked), ..program })
}

fn load_units(units: &[Unit], model: &DataModel, built: Option<&Built>, is_annotated: bool) -> Result<Program, Error> {
    let (bundle, next) = (Bundle::default(), AtomicUsize::new(0));
    let work = || {
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(unit) = units.get(index) else { return done };
            let tree = translate(unit, model, &bundle, built, is_annotated);
            if tree.is_err() {
                next.store(units.len(), Ordering::Relaxed);
            }
            done.push((index, tree));
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(units.len());
    let mut trees = std::thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
        let mut trees = work();
        for other in others {
            trees.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        trees
    });
    trees.sort_unstable_by_key(|(index, _)| *index);
    let trees = trees.into_iter().map(|(_, tree)| tree).collect::<Result<_, _>>()?;
    let is_unlinked = |name: &&str| built.is_some_and(|built| !(built.has_function)(name));
    let linked = link::Linked::new(trees, &|public| built.is_some_and(|built| (built.is_private)(public)))?;
    let weak = linked.modules.iter().flat_map(|module| &module.tree.symbols).filter(|symbol| symbol.weak);
    let weak = weak.filter_map(|it| Some((it.name.to_string(), (built?.has_weak)(&it.name)?))).collect();
    Ok(Program::new(
        linked,
        library::StringFunction::names().chain(["malloc", "calloc"]).filter(is_unlinked).collect(),
        weak,
    ))
}

/// Loads a program of one file that is held in memory.
pub fn load_text(name: &str, text: &str, model: &DataModel) -> Result<Program, Error> {
    load(&[Unit::memory(name, text)], model)
}

fn translate(
    unit: &Unit,
    model: &DataModel,
    bundle: &Bundle,
    built: Option<&Built>,
    is_annotated: bool,
) -> Result<Tree, Error> {
    let run = |unit: &Unit, keeps_comments| preprocess::preprocess(unit, model, bundle, built, keeps_comments);
    let Preprocessed { mut text, original, spelt, dialect, model, bundle } = run(unit, is_annotated)?;
    let (code, (mut lexed, mut outcome)) = (text.len(), lex::lex(&text, spelt.clone(), &dialect));
    let (gathered, mut annotations) = if is_annotated { remarks::gathered(&lexed, &text) } else { Default::default() };
    if is_annotated && outcome.is_ok() {
        let refuse = |cause: &str| Err(Error::in_file(unit.locate(&unit.path), cause));
        let plain = run(unit, false)?.text;
        if lex::lex(&plain, spelt.clone(), &dialect).0.digest(&plain, "") != lexed.digest(&text, "") {
            return refuse(
                "its code changes when comments are kept; move any comment that stands before a `#`, or in a macro's arguments",
            );
        }
        if !annotations.is_empty() {
            let expanded = run(&Unit { text: Some(gathered), ..unit.clone() }, false)
                .map_err(|error| Error { cause: format!("in an annotation: {}", error.cause), ..error })?;
            text.extend([b"\n", remarks::expansions(&expanded.text)].concat());
            (lexed, outcome) = lex::lex(&text, spelt, &dialect);
            if !remarks::delimit(&mut lexed, &mut annotations) && outcome.is_ok() {
                return refuse("a macro in an annotation takes in what follows that annotation");
            }
        }
    }
    lexed.files[0].0.clone_from(&unit.path);
    let shown = |(path, _): &(PathBuf, bool)| match bundle.as_ref().and_then(|bundle| path.strip_prefix(bundle).ok()) {
        Some(name) => format!("<{}>", name.display()).into(),
        None => unit.locate(path),
    };
    let files: Vec<PathBuf> = lexed.files.iter().map(shown).collect();
    outcome.map_err(|fault| fault.located(&files))?;
    if unit.preprocessor != Preprocessor::Done {
        let header =
            |path: &Path| path.is_file().then(|| preprocess::read_text(path).ok()).flatten().map(|(text, _)| text);
        lex::restore_columns(
            &mut lexed,
            &text,
            |file| if file == 0 { Some(original.clone()) } else { header(&files[file]) },
        );
    }
    // The macros have done their work, and say more about the binary than about the source.
    let digest = lexed.digest(
        &text,
        &format!("{dialect:?} {:?}", DataModel { macros: Vec::new(), assembler: None, ..model.clone() }),
    );
    let origin = Origin::new(unit, &original, &text[..code], bundle.as_deref());
    let mut tree = Tree {
        files,
        dialect,
        types: types::Types::new(model),
        exprs: Vec::new(),
        symbols: Vec::new(),
        digest,
        origin,
        has_noreturn_pointers: false,
        annotations: Default::default(),
    };
    let stamps = stamp::Stamps::new(built.map(|built| &built.data[..]));
    parse::parse(&lexed, &text, stamps, is_annotated.then_some(annotations), &mut tree).map_err(|fault| {
        let mut error = fault.located(&tree.files);
        error
            .cause
            .extend(tree.dialect.refused.iter().map(|option| format!(" (the option `{option}` is not modelled)")));
        error
    })?;
    tree.shrink();
    Ok(tree)
}

/// Runs a step of a recursion, on a new piece of stack if little is left.
fn deep<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, step)
}
