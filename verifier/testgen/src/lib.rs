//! Writes tests for C sources. No verdict depends on it.
//!
//! The sources are lifted with a probe at each condition, operation and statement (`model`). A case is a sequence of
//! calls from start-up; the interpreter runs it, and so gives its expected outputs and rules out undefined behaviour
//! (`run`). `search` looks for a case for each goal, and `emit` writes the chosen ones as C.

mod coverage;
mod emit;
mod model;
mod run;
mod search;
mod unreachable;

use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_c::Program;
use iotsv_c::interface::Exported;
use iotsv_iots::{DataModel, FunctionId, OrderKind, Orders, Place, Source};
use iotsv_kernel::AliasRules;

pub use coverage::{Item, Measure, Status};
pub use emit::OPENING;
use emit::purposes::Describer;
use model::subject::{Subject, reach};
use run::bench::Bench;
use run::machine::Machine;
use search::Search;
use search::select::Selector;
pub use unreachable::Questions;

const ENDLESS: &str = "it never returns, and calls no outside function at which a test could leave it";

/// The values that an input takes.
#[derive(Clone, Copy, Debug)]
pub enum Bounds {
    Whole(i64, i64),
    Real(f64, f64),
    NonNull,
}

/// Names places in the sources.
pub trait Wording {
    /// As `FILE:LINE`.
    fn line(&self, place: Place) -> String;
    /// What is written there.
    fn text(&self, place: Place) -> Option<String>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Searching,
    Choosing,
    Proving,
}

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub stage: Stage,
    pub done: usize,
    pub total: usize,
}

pub struct Request<'p, 'a> {
    pub program: &'p Program,
    pub target: &'a str,
    pub model: &'a DataModel,
    /// The same sources for a target with pointers of the other width.
    pub twin: Option<&'a Program>,
    /// The tests call those of them that another file can call, and cover all that they reach.
    pub entries: &'a [FunctionId],
    pub ranges: &'a BTreeMap<String, Bounds>,
    pub deadline: Option<Instant>,
    pub wording: &'a dyn Wording,
    pub progress: &'a dyn Fn(Progress),
}

#[derive(Clone, Debug, Default)]
pub struct Suite {
    /// The contents of tests.c.
    pub text: String,
    pub tests: usize,
    /// How many of them hold only for the target's types. `None` if the file is for no other target.
    pub bound: Option<usize>,
    /// How many starts of the program they need.
    pub sessions: usize,
    pub items: Vec<Item>,
    /// The entry points that no test calls, each with the reason.
    pub uncalled: Vec<(FunctionId, String)>,
    /// The keys of the ranges that fit no input.
    pub unused_ranges: Vec<String>,
    /// What the proofs of unreachability assume.
    pub assumptions: Vec<String>,
    /// Whether the deadline has cut the work short.
    pub is_stopped: bool,
}

/// Whether two loads of the same sources declare the same, but for integer types.
fn is_twin(own: &Subject, twin: &Subject) -> bool {
    let names = |it: &Subject| {
        let globals = it.globals().iter().map(|global| global.name.clone());
        globals.chain(it.functions().iter().map(|function| function.name.clone())).collect::<Vec<_>>()
    };
    let merges = |own: &str, twin: &str| emit::portable::merged(own, twin, true).is_some();
    let agree = |pair: (&Exported<_>, &Exported<_>)| match pair {
        (Exported::Declared((own, _)), Exported::Declared((twin, _))) => merges(
            &iotsv_c::interface::Spelling::declare(own, "it"),
            &iotsv_c::interface::Spelling::declare(twin, "it"),
        ),
        (own, twin) => std::mem::discriminant(own) == std::mem::discriminant(twin),
    };
    names(own) == names(twin)
        && merges(&own.interface.definitions, &twin.interface.definitions)
        && own.interface.globals.iter().zip(&twin.interface.globals).all(agree)
}

/// Makes the tests, and gives the questions that they leave for [`Suite::settle`].
pub fn generate<'p>(request: &Request<'p, '_>) -> (Suite, Questions<'p>) {
    use OrderKind::*;
    let Request { program, model, ranges, progress, .. } = *request;
    let (started, width, counted) = (Instant::now(), model.pointer_width, reach(program, request.entries));
    let after =
        |percent: u32| request.deadline.map(|end| started + end.saturating_duration_since(started) / 100 * percent);
    let orders = |reversed: &[OrderKind]| Orders { reversed: [&[Library], reversed].concat(), ..Orders::default() };
    let subject = Subject::new(program, width, &counted, orders(&[]));
    let other_order = orders(&[Arguments, Operands, Assignment, Items, Magnitude, Constancy]);
    let reversed = subject.has_orders().then(|| Subject::new(program, width, &counted, other_order));
    let twin = request.twin.map(|twin| (twin, counted.iter().all(|id| id.index() < twin.functions().len())));
    let twin = twin.filter(|it| it.1).map(|(twin, _)| Subject::new(twin, 96 - width, &counted, orders(&[])));
    let twin = twin.filter(|twin| is_twin(&subject, twin));

    let (mut entries, mut uncalled) = (Vec::new(), Vec::new());
    for &id in request.entries {
        let function = &program.functions()[id.index()];
        match (&subject.interface.functions[id.index()], &function.signature) {
            _ if function.name == "main" => uncalled.push((id, "the tests run in its place".to_owned())),
            _ if subject.is_endless(id) => uncalled.push((id, ENDLESS.into())),
            (Exported::Declared(_), _) => entries.push(id),
            (Exported::Unspeakable, Err(why)) => uncalled.push((id, format!("no test can have {why}"))),
            (Exported::Unspeakable, _) => uncalled.push((id, "its symbol is no name in C".into())),
            _ => {}
        }
    }
    let machine = |subject| Machine::new(subject, ranges, &entries);
    let mut bench =
        Bench { main: machine(&subject), reversed: reversed.as_ref().map(machine), twin: twin.as_ref().map(machine) };
    let goals = run::goals::all(&subject);
    let found = Search::new(&mut bench, &goals, &entries, after(55)).run(progress);
    let mut chosen =
        Selector::new(&mut bench, &goals, &found, after(70).zip(after(90)).map(<[_; 2]>::from)).run(progress);

    let describer = Describer { subject: &subject, goals: &goals, wording: request.wording };
    for &id in entries.iter().filter(|id| !chosen.called.contains(id)) {
        let why = found.obstacles.get(&id).and_then(Option::as_ref).map(|why| coverage::obstacle(&describer, why));
        uncalled.push((id, why.unwrap_or_else(|| "the time ran out".into())));
    }
    let suite = Suite {
        text: emit::file(&mut bench, &describer, (request.target, model), &mut chosen.tests),
        tests: 1 + chosen.tests.len(),
        bound: twin.as_ref().map(|_| chosen.tests.iter().filter(|test| test.is_bound).count()),
        sessions: 1 + chosen.tests.iter().filter_map(|test| test.session).max().unwrap_or(0),
        items: coverage::items(&describer, &found, &chosen),
        uncalled,
        unused_ranges: ranges
            .keys()
            .filter(|key| !bench.main.roots.used_ranges.contains(key.as_str()))
            .cloned()
            .collect(),
        assumptions: Vec::new(),
        is_stopped: found.is_stopped || chosen.is_stopped,
    };
    (suite, Questions::new(program, &subject, request.entries, &goals, |goal| !chosen.is_met[goal]))
}

impl Suite {
    /// Tries to prove unreachable what no test meets.
    pub fn settle(
        &mut self,
        questions: Questions,
        rules: AliasRules,
        deadline: Option<Instant>,
        progress: &dyn Fn(Progress),
    ) {
        if questions.open.is_empty() {
            return;
        }
        let answers = questions.answer(rules, deadline, progress);
        for item in self.items.iter_mut().filter(|item| item.status != Status::Met) {
            if item.needs.iter().all(|any| any.iter().any(|goal| answers.unreachable.contains(goal))) {
                item.status = Status::Unreachable;
            }
        }
        self.assumptions = answers.assumptions.into_iter().collect();
        self.is_stopped |= deadline.is_some_and(|deadline| Instant::now() >= deadline);
    }
}
