//! Compares each instruction form's lifted meaning with what a processor, or qemu-user, does.
//!
//! [`live`] runs cases on the oracle. Its first cases of each form are recorded as a digest of the
//! outcomes that the oracle confirmed, which [`recorded`] recomputes from the lifter alone.
//! `IOTSV_CASES` sets the least number of live cases, `IOTSV_SEED` varies them, `IOTSV_FORMS` keeps
//! only the forms whose name holds that text, and `IOTSV_RECORD=1` writes the record anew.

mod case;
mod model;
mod oracle;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::PathBuf;

use fastrand::Rng;

pub use case::*;
use model::{Outcome, Prediction};
pub use oracle::Oracle;

use crate::lift::isa::InstructionSet;

const RECORD_HEADER: &str = "iotsv differential record 1";
const RECORDED_CASES: usize = 4;
/// How often a form is drawn again for a case that can be compared.
const ATTEMPTS: usize = 200;

/// An instruction set in one mode, under test.
pub trait Subject {
    /// Names the record's file.
    fn name(&self) -> &str;
    fn isa(&self) -> Box<dyn InstructionSet>;
    fn oracle(&self) -> Oracle;
    /// An instruction that faults where it stands, to fill the code page with.
    fn filler(&self) -> &[u8];
    /// Every form that the lifter supports and user code can run, taken from the lifter's own tables.
    fn forms(&self) -> Vec<String>;
    /// Sets `case.code` to a random encoding of form number `form`, and adjusts the random state,
    /// so that addresses tend to fall in the data page. Refused and wild cases are drawn again.
    fn draw(&self, form: usize, case: &mut Case, rng: &mut Rng);
    /// The form of an encoding that the lifter accepts. `None` if the oracle cannot run it.
    fn form_of(&self, case: &Case) -> Option<String>;
}

struct Trial {
    form: String,
    case: Case,
    prediction: Prediction,
}

/// A hash that is the same on every platform and in every release (FNV-1a).
fn digest(start: u64, bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes
        .into_iter()
        .fold(start ^ 0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// `count` cases of one form. Some may fault, but not all, unless the form does nothing else.
fn trials(subject: &dyn Subject, model: &mut model::Model, form: (usize, &str), seed: u64, count: usize) -> Vec<Trial> {
    let mut rng = Rng::with_seed(digest(seed, form.1.bytes()));
    let mut draw = |position: usize| {
        let mut faulting = None;
        for _ in 0..ATTEMPTS {
            let mut case = Case::random(model.isa(), &mut rng);
            subject.draw(form.0, &mut case, &mut rng);
            let Some(prediction) = model.predict(&case).filter(|_| !case.code.is_empty()) else { continue };
            let trial = Trial { form: form.1.to_owned(), case, prediction };
            if position % 4 == 3 || trial.prediction.outcome != Outcome::Fault {
                return trial;
            }
            faulting = Some(trial);
        }
        faulting.unwrap_or_else(|| panic!("{}: the form {} has no case that can be compared", subject.name(), form.1))
    };
    (0..count).map(&mut draw).collect()
}

/// The trial with one bit of its encoding flipped, unless the lifter refuses that.
fn flipped(subject: &dyn Subject, model: &mut model::Model, trial: &Trial, rng: &mut Rng) -> Option<Trial> {
    let mut case = trial.case.clone();
    let bit = rng.usize(..case.code.len() * 8);
    case.code[bit / 8] ^= 1 << (bit % 8);
    let prediction = model.predict(&case)?;
    Some(Trial { form: subject.form_of(&case)?, case, prediction })
}

fn record_path(subject: &dyn Subject) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("src/differential/recorded/{}.txt", subject.name()))
}

fn record_of(trials: &[Trial]) -> String {
    let hash = trials.iter().fold(0, |hash, trial| trial.prediction.digest(digest(hash, trial.case.code.clone())));
    format!("{:08x}", (hash ^ hash >> 32) as u32)
}

/// Checks that every supported form has cases, and gives the outcomes that the oracle confirmed.
/// Encodings one bit away from those cases must be refused or be of a supported form.
pub fn recorded(subject: &dyn Subject) {
    let text = std::fs::read_to_string(record_path(subject)).expect("a record, written by the live test");
    assert_eq!(text.lines().next(), Some(RECORD_HEADER));
    let record: BTreeMap<&str, &str> = text.lines().skip(1).filter_map(|line| line.rsplit_once(' ')).collect();
    let forms = subject.forms();
    let known: BTreeSet<&str> = forms.iter().map(String::as_str).collect();
    assert_eq!(known.len(), forms.len(), "two forms share a name");
    let mut model = model::Model::new(subject);
    let mut rng = Rng::with_seed(0);
    let mut unconfirmed: Vec<&str> = record.keys().copied().filter(|form| !known.contains(form)).collect();
    for (index, form) in forms.iter().enumerate() {
        let trials = trials(subject, &mut model, (index, form), 0, RECORDED_CASES);
        if record.get(form.as_str()).copied() != Some(&record_of(&trials)) {
            unconfirmed.push(form);
        }
        for near in trials.iter().filter_map(|trial| flipped(subject, &mut model, trial, &mut rng)) {
            assert!(known.contains(near.form.as_str()), "{} is lifted but not tested", near.form);
        }
    }
    assert!(unconfirmed.is_empty(), "run the live test with IOTSV_RECORD=1 to confirm {unconfirmed:?}");
}

/// Runs every form, and encodings one bit away from them, on the oracle.
pub fn live(subject: &dyn Subject) {
    let forms = subject.forms();
    let each = setting("IOTSV_CASES", 10_000).div_ceil(forms.len());
    let seed = setting("IOTSV_SEED", 1) as u64;
    let wanted = std::env::var("IOTSV_FORMS").unwrap_or_default();
    let mut model = model::Model::new(subject);
    let mut running = subject.oracle().start(subject.filler());
    let mut rng = Rng::with_seed(seed);
    let mut record = format!("{RECORD_HEADER}\n");
    let mut mismatches = BTreeMap::new();
    let (mut valid, mut flips, mut flips_run) = (0, 0, 0);
    for (index, form) in forms.iter().enumerate().filter(|(_, form)| form.contains(&wanted)) {
        let mut all = trials(subject, &mut model, (index, form), 0, RECORDED_CASES);
        writeln!(record, "{form} {}", record_of(&all)).unwrap();
        all.extend(trials(subject, &mut model, (index, form), seed, each));
        let near: Vec<Trial> = all.iter().filter_map(|trial| flipped(subject, &mut model, trial, &mut rng)).collect();
        (valid, flips, flips_run) = (valid + all.len(), flips + all.len(), flips_run + near.len());
        for trial in all.iter().chain(&near) {
            let observed = running.run(&trial.case);
            let untested = (!forms.contains(&trial.form)).then(|| "the form is lifted but not tested".to_owned());
            if let Some(difference) = untested.or_else(|| model.difference(&trial.case, &trial.prediction, &observed)) {
                mismatches
                    .entry(trial.form.clone())
                    .or_insert_with(|| format!("{}: {difference}", model.show(&trial.case)));
            }
        }
    }
    let name = subject.name();
    println!("{name}: {} forms, {valid} cases, {flips} flipped encodings of which {flips_run} ran", forms.len());
    mismatches.iter().for_each(|(form, text)| println!("{form}: {text}"));
    assert!(valid > 0 && mismatches.is_empty(), "{name}: {} forms differ from the oracle", mismatches.len());
    if setting("IOTSV_RECORD", 0) == 1 {
        assert!(wanted.is_empty(), "a record covers all forms");
        std::fs::write(record_path(subject), record).unwrap();
    }
}
