//! Replays explanations, by other means than the executor's.
//!
//! Paths are tokens, which the structural steps move through the lifted systems. Values are built again from their
//! definitions, with no normal form but the listed rewrites. What then still differs needs a goal that the kernel accepts.

use std::path::Path;
use std::process::Command;

use iotsv_iots::term::Step;
use iotsv_iots::{Loc, Node, Term};
use iotsv_kernel::{Call, Side, StackCase, VerificationConditions, logic};
use iotsv_search::rules::confirm;
use iotsv_search::solve::{Budget, Finding};
use rustc_hash::{FxHashMap, FxHashSet};

use super::course::{Position, Rule};
use super::*;
use crate::Project;
use crate::prove::{Calls, Prover, Settings};

struct Replay<'a> {
    conditions: &'a VerificationConditions<'a>,
    course: &'a Course,
    items: Vec<&'a Item>,
}

fn require(holds: bool, what: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(what.into()) }
}

impl Replay<'_> {
    fn has(&self, item: Item) -> bool {
        self.items.contains(&&item)
    }

    /// Every path of both systems is led to a cut point or to its end.
    fn control(&self) -> Result<(), String> {
        let executor = self.conditions.product().executor();
        let mut paths = FxHashMap::<(Side, Position), usize>::default();
        for (number, application) in self.course.applications.iter().enumerate() {
            let side = application.side;
            // A path that has come to a cut point ends there.
            if let Rule::Start { system, at: Some(at), .. } = application.rule {
                paths.retain(|&(own, position), _| (own, position.0, position.1) != (side, system, at));
            }
            let mut take = |at: Position, count: usize| {
                let waiting = paths.entry((side, at)).or_default();
                require(*waiting >= count, "a step where no path is").map(|()| *waiting -= count)
            };
            let mut onward = application.onward.clone();
            match application.rule {
                Rule::Start { at: None, .. } => {}
                _ if !self.has(Item::Application(number)) => continue,
                Rule::Start { system, at, .. } => onward.extend(at.map(|at| (system, at, false))),
                Rule::Inline { system } => {
                    require(onward.iter().any(|it| (it.0, it.1) == (system, Loc::ENTRY)), "no entry")?
                }
                Rule::Join { at, paths } => {
                    at.into_iter().try_for_each(|at| take(at, paths).map(|()| onward.push(at)))?
                }
                Rule::Unroll { system, at, goes_on, .. } => {
                    take((system, at, true), 1)?;
                    onward.extend(goes_on.then_some((system, at, false)));
                }
                Rule::Fuse { system, ref locations } => {
                    take((system, locations[0], false), 1)?;
                    let flow = executor.flow_under(side, &[Call { at: Loc::ENTRY, callee: system }]).unwrap();
                    let leads =
                        |from: Loc, to: Loc| flow.system.locations[from.index()].exit.successors().contains(&to);
                    let last = locations[locations.len() - 1];
                    let is_lifted = locations.windows(2).all(|pair| leads(pair[0], pair[1]));
                    require(is_lifted && onward.iter().all(|next| leads(last, next.1)), "no such transition")?;
                }
            }
            onward.into_iter().for_each(|next| *paths.entry((side, next)).or_default() += 1);
        }
        let cuts = executor.hints().cuts.keys();
        let cuts: Vec<_> =
            cuts.map(|point| (point.side, executor.callee(point.side, &point.calls), point.at)).collect();
        let is_done = |(&(side, (system, at, _)), &count): (&(Side, Position), &usize)| {
            count == 0 || cuts.contains(&(side, system, at))
        };
        require(paths.iter().all(is_done), "a path is left")
    }

    /// Each value that matters comes out as the explanation says.
    fn values(&self) -> Result<(), String> {
        let (terms, mut values) = (self.conditions.product().terms(), Vec::<Term>::new());
        let rewritten =
            self.items.iter().filter_map(|it| if let Item::Rewrites(members) = it { Some(members) } else { None });
        let rewritten: FxHashSet<usize> = rewritten.flatten().copied().collect();
        let is_start = |owner: usize| matches!(self.course.applications[owner].rule, Rule::Start { at: None, .. });
        for (number, definition) in self.course.definitions.iter().enumerate() {
            require(
                definition.owner.is_none_or(|it| is_start(it) || self.has(Item::Application(it))),
                "an undefined value",
            )?;
            let operand = |(&leaf, own): (&Term, &Option<usize>)| own.map_or(leaf, |own| values[own]);
            let mut operands: Vec<Term> =
                definition.node.args().iter().zip(&definition.operands).map(operand).collect();
            let is_listed = rewritten.contains(&number) && operands == definition.node.args();
            if definition.node.op.commutes() && terms.node(definition.result).args() == [operands[1], operands[0]] {
                operands.reverse();
            }
            let written = terms.verbatim(Node::new(definition.node.op, definition.node.width, &operands));
            values.push(if is_listed && !definition.steps.is_empty() { definition.result } else { written });
        }
        let is_reached = |&root: &usize| values[root] == self.course.definitions[root].result;
        require(self.course.roots.iter().all(is_reached), "a value that does not reach its form")
    }

    /// The sides' events, results and memory are then the same, or are proved to be.
    fn coincidence(&self, case: &StackCase) -> Result<(), String> {
        let product = self.conditions.product();
        for (number, node) in product.nodes().iter().enumerate() {
            require(number == 0 || self.has(Item::Relation(number)), "a cut point without a relation")?;
            let mut events = 0..node.segment.as_ref().map_or(0, |segment| segment.record.events.len());
            require(events.all(|event| self.has(Item::Event(number, event))), "an event that is not matched")?;
        }
        let common =
            |item: &&Item| if let Item::Common(it) = item { Some(&self.course.comparisons[*it].1) } else { None };
        let common: FxHashSet<_> =
            self.items.iter().filter_map(common).map(|goal| (&goal.obligation, goal.sides)).collect();
        for (_, goal) in self.course.comparisons.iter().filter(|it| it.1.sides.is_some_and(|(a, b)| a == b)) {
            let is_event = goal.obligation == iotsv_kernel::Obligation::Event;
            require(is_event || common.contains(&(&goal.obligation, goal.sides)), "a value that is not compared")?;
        }
        for (number, (sequent, derivation)) in self.conditions.sequents().iter().zip(&case.derivations).enumerate() {
            require(sequent.goals.iter().all(|&(line, _)| self.has(Item::Goal(number, line))), "an open goal")?;
            logic::check(product.terms(), &sequent.lines, derivation).map_err(|refusal| refusal.to_string())?;
        }
        Ok(())
    }

    fn run(&self, case: &StackCase) -> Result<(), String> {
        self.control().and_then(|()| self.values()).and_then(|()| self.coincidence(case))
    }
}

/// Hands over each case of each proof, for fixtures as they are stored or as the host's compiler builds them.
fn for_each_case(controllers: &[(&str, &str)], mut visit: impl FnMut(&str, &VerificationConditions, &StackCase)) {
    let (fixtures, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures"), tempfile::tempdir().unwrap());
    let mut builds = vec![(fixtures.join("ctrl.elf"), fixtures.join("ctrl.src"))];
    builds.push((fixtures.join("output-phase/output.elf"), fixtures.join("output-phase/output.c")));
    for (name, level) in controllers {
        let (binary, source) =
            (folder.path().join(format!("{name}{level}")), fixtures.join(format!("controllers/{name}.c")));
        let options = [level, "-shared", "-fPIC", "-Wl,-Bsymbolic", "-ffp-contract=off", "-o"];
        assert!(Command::new("cc").args(options).args([&binary, &source]).arg("-lm").status().unwrap().success());
        builds.push((binary, source));
    }
    for (binary, source) in builds {
        let loaded = Project::new(&binary, [source]).load().unwrap();
        let (map, calls) = (loaded.address_map(), Calls::new(loaded.subject()));
        let settings = Settings { stop: Default::default(), jobs: 1, cache: None, shard: None };
        let prover = Prover::new((loaded.subject(), &map, &calls), &loaded.entry_points, &settings);
        prover.run(&|_| {});
        let proofs = prover.conclude(iotsv_kernel::HazardGate::Excuse).proofs;
        for &function in loaded.entry_points.functions() {
            let name = format!("{} in {}", map.source.functions()[function.index()].name, binary.display());
            for case in &proofs.proof(function).expect(&name).cases {
                visit(&name, &Traced(case).replay(&map, function).unwrap(), case);
            }
        }
    }
}

#[test]
fn the_steps_make_the_systems_coincide_and_none_can_be_left_out() {
    let names = [
        "balise",
        "ceiling",
        "crossing",
        "doors",
        "latches",
        "link",
        "modes",
        "motor",
        "traction",
        "vigilance",
        "voter",
    ];
    let (builds, mut rules) = (names.map(|name| [(name, "-O0"), (name, "-O2")]).concat(), String::new());
    for_each_case(&builds, |name, conditions, case| {
        let (course, mut explanation) = (Course::of(conditions), Explanation::default());
        Writer::new((conditions, &course), usize::MAX, &mut explanation).write(case).unwrap();
        let items: Vec<&Item> = explanation.steps.iter().map(|step| &step.item).collect();
        assert_eq!(Replay { conditions, course: &course, items: items.clone() }.run(case), Ok(()), "{name}");
        // Of a long explanation, a hundred steps at even distances.
        for (position, step) in explanation.steps.iter().enumerate().step_by(items.len() / 100 + 1) {
            let items = [&items[..position], &items[position + 1..]].concat();
            let outcome = Replay { conditions, course: &course, items }.run(case);
            assert!(outcome.is_err(), "{name} does without {:?} at {}: {}", step.rules, step.place, step.before);
            rules.extend(step.rules.iter().map(|(name, _)| &**name));
        }
    });
    for rule in ["fuse-sequence", "join-branches", "inline-call", "unroll-loop", "cut-loop", "match-event", "narrow-"] {
        assert!(rules.contains(rule), "{rule}");
    }
}

#[test]
fn the_bit_blaster_confirms_the_steps_of_the_normal_forms() {
    let (mut steps, mut confirmed, mut undecided) = (FxHashSet::<Step>::default(), 0, 0);
    for_each_case(&[("crossing", "-O2"), ("vigilance", "-O2"), ("voter", "-O0")], |name, conditions, _| {
        let (terms, width) = (conditions.product().terms(), conditions.product().executor().map().pointer_width);
        let (trace, mut seen) = (terms.trace().unwrap().clone(), FxHashSet::default());
        for (made, step) in trace.iter().filter(|made| seen.insert(made.node)).filter_map(|it| Some((it, it.step?))) {
            let show = |term| terms.dag().display(term, &|_| None);
            match confirm(terms, made, width, Budget::work(200_000)) {
                Finding::Holds => (_, confirmed) = (steps.insert(step), confirmed + 1),
                // Reordering a wide sum is hard for SAT.
                Finding::Undecided => undecided += 1,
                finding => panic!("{name}: {finding:?} for {step:?} of {}", show(terms.verbatim(made.node))),
            }
        }
    });
    assert!(steps.len() > 15 && 50 * undecided < confirmed, "{undecided} of {confirmed} undecided, {steps:?}");
}

#[test]
fn a_short_function_fits_two_screens_and_every_number_is_spelt_out() {
    let mut lines = 0;
    for_each_case(&[("vigilance", "-O2")], |name, conditions, case| {
        let mut explanation = Explanation::default();
        Writer::new((conditions, &Course::of(conditions)), usize::MAX, &mut explanation).write(case).unwrap();
        let (folded, whole) = (explanation.to_string(), format!("{explanation:#}"));
        for text in [&folded, &whole] {
            let digits = |rest: &str| rest.chars().take_while(char::is_ascii_digit).collect::<String>();
            for number in text.split('%').skip(1).map(digits).filter(|number| !number.is_empty()) {
                assert_eq!(text.matches(&format!("%{number} = ")).count(), 1, "%{number} of {name} in\n{text}");
            }
        }
        assert!((1..=explanation.steps.len()).all(|number| whole.contains(&format!(" {number}. "))), "{whole}");
        if name.starts_with("vigilance_step") {
            lines = folded.lines().count();
        }
    });
    assert!((20..=120).contains(&lines), "{lines}");
}
