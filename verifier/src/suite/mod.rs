//! Loads the sources for the test generator, and reports on what it makes.

mod report;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::mpsc;

use iotsv_c::{Preprocessor, Program};
use iotsv_iots::{DataModel, FunctionId, Linkage, Place, Source};
use iotsv_testgen::{Bounds, Progress, Request, Wording};

use crate::output::Guard;
use crate::project::defined_function;
use crate::support::location::Locator;
use crate::support::supervise::Overrun;
use crate::{Error, InputRange, Options, Project, files};
pub use report::Coverage;

/// Quotes the sources.
struct Quoter<'a> {
    locator: Locator<'a>,
    /// The lines of each file that has been read.
    lines: RefCell<BTreeMap<String, Vec<String>>>,
}

impl Wording for Quoter<'_> {
    fn line(&self, place: Place) -> String {
        self.locator.location(place).map(|it| format!("{}:{}", it.file, it.line)).unwrap_or_default()
    }

    fn text(&self, place: Place) -> Option<String> {
        let (at, mut known) = (self.locator.location(place)?, self.lines.borrow_mut());
        let read = || files::read_text(&at.path).unwrap_or_default().lines().map(String::from).collect();
        let line = known.entry(at.file.clone()).or_insert_with(read).get(at.line.checked_sub(1)? as usize)?;
        let start = at.column.checked_sub(1)? as usize;
        Some(balanced(line, start..start + at.length as usize)?.into())
    }
}

/// Some of a line, with the parentheses that belong to it.
fn balanced(line: &str, mut part: std::ops::Range<usize>) -> Option<&str> {
    let (mut depth, mut lowest) = (0, 0);
    for byte in line.get(part.clone())?.bytes() {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        lowest = lowest.min(depth);
    }
    for _ in lowest..0 {
        part.start = line[..part.start].trim_end().strip_suffix('(').map_or(part.start, str::len);
    }
    for _ in lowest..depth {
        part.end = line[part.end..].trim_start().strip_prefix(')').map_or(part.end, |rest| line.len() - rest.len());
    }
    Some(&line[part])
}

/// The sources for the target whose types differ most. Only the bundled headers suit more than one.
fn twin(project: &Project, model: &DataModel) -> Option<Program> {
    let other = match (model.pointer_width, model.char_signed) {
        (64, true) => "cortex-m3",
        (64, false) => "i386",
        (_, true) => "aarch64",
        (_, false) => "x86-64",
    };
    let is_portable = project.units.iter().all(|unit| unit.preprocessor == Preprocessor::Host);
    is_portable.then(|| project.load_sources(Some(other)).ok()).flatten().map(|(source, ..)| source.inner)
}

fn check_callable(project: &Project, program: &Program) -> Result<(), Error> {
    let locator = Locator::new(program);
    let at = |id: FunctionId| {
        locator.location(program.functions()[id.index()].place).map(|it| format!("{}:{}: ", it.file, it.line))
    };
    for name in &project.functions {
        let id = defined_function(program, name)?;
        if program.functions()[id.index()].linkage != Linkage::External {
            return Err(Error::new(format_args!(
                "{}`{name}` is static, so no test can call it",
                at(id).unwrap_or_default()
            ))
            .with_help("name an external function that calls it"));
        }
    }
    match (0..).map(FunctionId).zip(program.functions()).find(|(_, it)| it.attributes.constructor.is_some()) {
        Some((id, function)) => Err(Error::new(format_args!(
            "{}`{}` is a constructor, and tests start from the variables' initial values",
            at(id).unwrap_or_default(),
            function.name
        ))),
        None => Ok(()),
    }
}

/// The contents of tests.c, and what they cover. Without a target, the types are those of the project's binary.
pub fn generate(
    project: Project,
    target: Option<String>,
    options: &Options,
    guard: Guard,
    progress: impl Fn(Progress) + Send + 'static,
) -> Result<(String, Coverage), Error> {
    let outcome = options.supervise(move |supervisor| {
        let (source, entry_points, model) = project.load_with_model(target.as_deref())?;
        let (program, deadline) = (&source.inner, supervisor.stop.deadline);
        guard.protect(program.files())?;
        check_callable(&project, program)?;
        let bounds = |range: &InputRange| match *range {
            InputRange::Whole(low, high) => Bounds::Whole(low, high),
            InputRange::Real(low, high) => Bounds::Real(low, high),
            InputRange::NonNull => Bounds::NonNull,
        };
        let (twin, rules) = (twin(&project, &model), project.alias_rules(program)?);
        let request = Request {
            program,
            target: target.as_deref().unwrap_or("the binary's target"),
            model: &model,
            twin: twin.as_ref(),
            entries: entry_points.functions(),
            ranges: &project.ranges.iter().map(|(key, range)| (key.clone(), bounds(range))).collect(),
            deadline,
            wording: &Quoter { locator: Locator::new(program), lines: RefCell::default() },
            progress: &progress,
        };
        // A run that overruns a limit waits for the tests, and does without the proofs.
        let (sender, unproved) = mpsc::channel();
        let work = move || {
            let (mut suite, questions) = iotsv_testgen::generate(&request);
            drop(sender.send((suite.text.clone(), Coverage { stopped: true, ..Coverage::of(program, &suite) })));
            suite.settle(questions, rules, deadline, request.progress);
            Some((suite.text.clone(), Coverage::of(program, &suite)))
        };
        Ok(supervisor.salvaging(work, move |_| unproved.recv().ok()))
    })?;
    let outcome = outcome.and_then(|made| made.ok_or(Overrun::Fault));
    outcome.map_err(|overrun| Error::unknown(format_args!("no test is written, since {}", overrun.reason())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quote_takes_in_the_parentheses_that_it_needs() {
        let line = "if ((a + 1) * 2 > f( b ))";
        assert_eq!(balanced(line, 5..22), Some("(a + 1) * 2 > f( b )"));
        assert_eq!(balanced(line, 5..10), Some("a + 1"));
        assert_eq!(balanced(line, 5..99), None);
    }
}
