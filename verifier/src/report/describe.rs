//! Turns places, counterexamples and reasons into findings.

use iotsv_iots::{Function, Global, GlobalId, Linkage, Machine, Place, Source};
use iotsv_kernel::{Cause, Inconclusive, Mismatch, MismatchKind, Obligation};

use super::{About, Finding, Instruction, Location, Verdict};
use crate::project::Loaded;
use crate::refute::{Counterexample, FloatCause};
use crate::shapes::{leaves_at, little_endian};
use crate::support::location::Locator;
use crate::support::supervise::Overrun;

/// The options with which compilers change the results of floating-point code at will.
const LOOSE_MATH: [&str; 7] = [
    "-ffast-math",
    "-Ofast",
    "-funsafe-math-optimizations",
    "-fassociative-math",
    "-freciprocal-math",
    "-ffinite-math-only",
    "-fno-signed-zeros",
];

const IF_ABSENT: &str =
    "if --gc-sections or -flto removed it, pass --allow-absent; otherwise check that its file is linked in";

fn cause_id(cause: &Cause) -> &'static str {
    match cause {
        Cause::Unsupported(_) | Cause::Unproved(Obligation::Unreached(_)) => "unsupported",
        Cause::Missing(_) => "missing-function",
        Cause::Unproved(_) => "unproved",
        Cause::LoopUnmatched => "loop-unmatched",
        Cause::AlwaysUndefined => "always-undefined",
        Cause::Aliasing(_) => "disjointness",
        Cause::Memory => Overrun::Memory.id(),
        Cause::Dependency(_) => "dependency",
        Cause::Budget => "budget",
        Cause::Timeout => Overrun::Time.id(),
        Cause::Invalid(_) | Cause::Internal(_) => Overrun::Fault.id(),
    }
}

/// What to try about an `unknown`. The first of `places` is where it arose.
fn advice(cause: &Cause, places: &[Place]) -> String {
    const LEAVE_OUT: &str = "name it under [leave-out] in iotsv.toml";
    match cause {
        Cause::Unsupported(_) | Cause::Unproved(Obligation::Unreached(_)) => match places.first() {
            Some(Place::Code(_)) => {
                format!("build this file for a plainer processor or at a lower level, or {LEAVE_OUT}")
            }
            _ => format!("move the construct to a function in an excluded file, or {LEAVE_OUT}"),
        },
        Cause::Missing(_) => IF_ABSENT.into(),
        Cause::LoopUnmatched | Cause::Unproved(Obligation::LoopEnds | Obligation::LoopRelation) => {
            "build this file with -fno-tree-vectorize -fno-unroll-loops, or at -O1".into()
        }
        Cause::Unproved(Obligation::JumpTarget) => "build this file with -fno-jump-tables".into(),
        Cause::Budget => "check it alone with --function, which gives it more work; else split it, or lower -O".into(),
        Cause::Unproved(_) => {
            "no run showed a difference; split the function, or build this file at a lower level".into()
        }
        Cause::AlwaysUndefined => "mend the source: no binary can be wrong about it as it stands".into(),
        Cause::Aliasing(pair) => format!(
            "if they never overlap, add {} = [{:?}, {:?}] under [disjoint] in iotsv.toml",
            pair.function, pair.objects[0], pair.objects[1]
        ),
        Cause::Memory => "split the function, or build this file at a lower level".into(),
        Cause::Dependency(name) => format!("start with {name}"),
        Cause::Timeout => Overrun::Time.help().into(),
        Cause::Invalid(_) | Cause::Internal(_) => "this is a fault in iotsv: report it with these inputs".into(),
    }
}

pub struct Describer<'a> {
    loaded: &'a Loaded,
    locator: Locator<'a>,
}

impl<'a> Describer<'a> {
    pub fn new(loaded: &'a Loaded) -> Describer<'a> {
        Describer { loaded, locator: Locator::new(&loaded.source) }
    }

    pub fn location(&self, place: Place) -> Option<Location> {
        self.locator.location(place)
    }

    pub fn about(&self, name: &str, linkage: &Linkage) -> About {
        let file = match *linkage {
            Linkage::Static { file } | Linkage::Local { file, .. } => self.loaded.source.files().get(file as usize),
            _ => None,
        };
        About { name: name.into(), file: file.map(|path| self.loaded.files.name(path)) }
    }

    fn instruction(&self, place: Place) -> Option<Instruction> {
        let Place::Code(address) = place else { return None };
        let binary = &self.loaded.binary;
        let text = binary.disassemble(address).map_or_else(|| "not an instruction".into(), |(text, _)| text);
        let mode = crate::evidence::coverage::mode_bit(binary);
        Some(Instruction { address: format!("{:#x}", (address & !mode).wrapping_sub(binary.image().bias)), text })
    }

    /// A finding at the first source place and the first instruction among `places`.
    pub fn finding(&self, verdict: Verdict, cause: &'static str, summary: String, places: &[Place]) -> Finding {
        Finding {
            location: places.iter().find_map(|&place| self.location(place)),
            instruction: places.iter().find_map(|&place| self.instruction(place)),
            ..Finding::new(verdict, cause, summary)
        }
    }

    /// `because` says why a function that this one relies on is not proved.
    pub fn inconclusive(&self, function: &Function, reason: &Inconclusive, because: Option<&Inconclusive>) -> Finding {
        let cause = because.map(|because| format!(" ({because})")).unwrap_or_default();
        let places = [because.and_then(|because| because.place), reason.place, Some(function.place)];
        let places: Vec<Place> = places.into_iter().flatten().collect();
        let summary = format!("{}: {reason}{cause}", function.name);
        // More time may be all that this function needs, too.
        let id = cause_id(&because.filter(|because| because.cause == Cause::Timeout).unwrap_or(reason).cause);
        Finding { help: Some(advice(&reason.cause, &places)), ..self.finding(Verdict::Unknown, id, summary, &places) }
    }

    pub fn stopped(&self, function: &Function, overrun: Overrun) -> Finding {
        let summary = format!("{}: {}", function.name, overrun.reason());
        let finding = self.finding(Verdict::Unknown, overrun.id(), summary, &[function.place]);
        Finding { help: Some(overrun.help().into()), ..finding }
    }

    pub fn mismatch(&self, mismatch: &Mismatch) -> Finding {
        let source = &self.loaded.source;
        if let (Some(global), MismatchKind::Byte { offset, .. }) = (mismatch.global(), &mismatch.kind)
            && let Some(finding) = self.initial_values(global, *offset)
        {
            return finding;
        }
        let help = match mismatch.kind {
            MismatchKind::Undecided(_) => {
                Some("move the variable to a file of its own, and add that to `exclude` in iotsv.toml")
            }
            MismatchKind::Merged { .. } => Some(
                "in the linker script, give it an output section of that name, or put symbols with that name around it",
            ),
            MismatchKind::Discarded(_) => Some("put KEEP around the section in the linker script"),
            MismatchKind::Foreign(..) => {
                Some("add its source to the check; if it is set_fast_math, link without -ffast-math")
            }
            MismatchKind::SameAddress { .. } => Some("build without -fmerge-all-constants, and link without --icf=all"),
            MismatchKind::Order { by_priority: false, .. } => Some("give the two different priorities"),
            _ => None,
        };
        let verdict = mismatch.verdict().into();
        let finding =
            self.finding(verdict, "initial-image", mismatch.describe(source), mismatch.place(source).as_slice());
        // A baseline may list a value that cannot be compared, and nothing in which the image is seen to deviate.
        let global = mismatch.global().filter(|_| matches!(mismatch.kind, MismatchKind::Undecided(_)));
        let about = global.map(|id| &source.globals()[id.index()]).map(|it| self.about(&it.name, &it.linkage));
        Finding { help: help.map(Into::into), about, ..finding }
    }

    /// Names the scalar whose byte at `offset` starts with another value, and gives both values.
    fn initial_values(&self, id: GlobalId, offset: u64) -> Option<Finding> {
        let (global, image) = (&self.loaded.source.globals()[id.index()], self.loaded.binary.image());
        let (initial, start) = (&global.initial.as_ref().ok()?.bytes, self.loaded.renaming.address(id)?);
        leaves_at(&global.shape, offset).into_iter().filter(|leaf| leaf.size() <= 16).find_map(|leaf| {
            let own = little_endian(initial.iter().copied().skip(leaf.offset as usize).take(leaf.size() as usize));
            let (own, found) = (leaf.value(own), leaf.value(image.read(start + leaf.offset, leaf.size())?));
            let (name, address) =
                (format!("{}{}", global.name, leaf.path), (start + leaf.offset).wrapping_sub(image.bias));
            (own != found).then(|| Finding {
                source: Some(format!("the source starts it at {}", leaf.show(own))),
                binary: Some(format!("the binary starts it at {}, at address {address:#x}", leaf.show(found))),
                ..self.finding(
                    Verdict::Different,
                    "initial-image",
                    format!("{name} starts with another value"),
                    &[global.place],
                )
            })
        })
    }

    pub fn absent(&self, global: &Global) -> Finding {
        let summary = format!("the binary has no variable {}", global.name);
        Finding {
            help: Some(IF_ABSENT.into()),
            about: Some(self.about(&global.name, &global.linkage)),
            ..self.finding(Verdict::Unknown, "missing-variable", summary, &[global.place])
        }
    }

    /// A note on the globals that an endless loop's proof says nothing about.
    pub fn unmatched(&self, function: &Function, globals: &[GlobalId]) -> Option<String> {
        let names: Vec<&str> = globals.iter().map(|id| &*self.loaded.source.globals()[id.index()].name).collect();
        let (function, list) = (&function.name, names.join(", "));
        (!names.is_empty())
            .then(|| format!("not proved to correspond at the head of the endless loop of {function}: {list}"))
    }

    pub fn difference(&self, found: Counterexample) -> Finding {
        Finding {
            source: Some(found.source),
            binary: Some(found.binary),
            counterexample: found.steps,
            help: found.float_cause.and_then(|cause| self.float_help(cause)),
            reproducer: Some(found.reproducer),
            ..self.finding(Verdict::Different, "counterexample", found.summary, &[found.place, found.instruction])
        }
    }

    /// Names what makes floating-point code differ, and the option that cures it.
    pub fn float_help(&self, cause: FloatCause) -> Option<String> {
        let at =
            |place| self.instruction(place).map(|it| format!(" at {} ({})", it.address, it.text)).unwrap_or_default();
        let options: Vec<&str> =
            self.loaded.binary.producer().split_whitespace().filter(|word| word.starts_with('-')).collect();
        let loose = LOOSE_MATH.iter().find(|option| options.contains(option));
        match (cause, loose) {
            (_, Some(option)) => Some(format!(
                "the binary was built with {option}, which changes floating-point results; \
                 build with -fno-fast-math -ffp-contract=off"
            )),
            (FloatCause::Fused(place), _) => Some(format!(
                "the fused multiply-add{} rounds once where the source rounds twice; build with -ffp-contract=off",
                at(place)
            )),
            (FloatCause::ExcessPrecision(place), _) => Some(format!(
                "the x87 unit computes with excess precision{}; build with -msse2 -mfpmath=sse",
                at(place)
            )),
            (FloatCause::Other, _) => options.is_empty().then(|| {
                "-ffast-math and -Ofast change floating-point results; if the build uses one, add -fno-fast-math".into()
            }),
        }
    }
}
