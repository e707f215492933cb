//! What a test does and expects, in terms that do not depend on the target.

use iotsv_iots::FunctionId;

/// Names a [`Root`](super::roots::Root) for every target on which it has the same leaves.
pub type Key = u64;

/// A scalar that a test can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Spot {
    pub root: Key,
    pub leaf: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Datum {
    /// A [point](super::number::point) of an integer or a float.
    Number(i128),
    /// A float that depends on the maths library.
    Between(f64, f64),
    Null,
    /// So many bytes after a leaf, or else after the root's start.
    Address {
        root: Key,
        leaf: Option<u32>,
        offset: u64,
    },
    Function(FunctionId),
    Callback(Key),
    /// A pointer to something that no test can name.
    Somewhere,
    /// C does not say what it is.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct Item {
    pub spot: Spot,
    pub datum: Datum,
    /// Whether the place held something else before.
    pub is_new: bool,
}

impl PartialEq for Item {
    fn eq(&self, other: &Item) -> bool {
        (self.spot, self.datum) == (other.spot, other.datum)
    }
}

/// A call to an outside function.
#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub callee: Key,
    /// How many calls of the same function came before it in its step.
    pub turn: u32,
    pub checks: Vec<Item>,
    pub sets: Vec<Item>,
}

/// A call to the sources.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    pub callee: Key,
    pub sets: Vec<Item>,
    pub answers: Vec<Answer>,
    /// Whether the last answer does not return.
    pub leaves: bool,
    /// Whether `checks` lists the result and all that is written, in order. Of a repeated call only the last is checked.
    pub is_checked: bool,
    pub checks: Vec<Item>,
    /// Aggregates whose padding may change: a leaf of each, and the depth at which it lies.
    pub padded: Vec<(Spot, u32)>,
}

#[derive(Clone, Debug, Default)]
pub struct Script {
    /// Each with how often it is done.
    pub actions: Vec<(Action, u32)>,
    /// Whether the order of the outside calls is the compiler's choice.
    pub is_unordered: bool,
    /// How many elements of each buffer are used.
    pub extents: Vec<(Key, u64)>,
}

impl Datum {
    /// Whether a test that expects this fails on `found`.
    fn rejects(self, found: Datum) -> bool {
        match (self, found) {
            (Datum::Unknown | Datum::Between(..), _) | (_, Datum::Unknown) => false,
            (Datum::Somewhere, _) => found == Datum::Null,
            _ => self != found,
        }
    }
}

/// Whether checks in order of their spots, and the demand that nothing else changes, tell two outcomes apart.
/// `held` gives what the test has left in a place, which a faulty run that does not read it knows nothing of.
fn rejects(expected: &[Item], found: &[Item], held: &dyn Fn(Spot) -> Option<Datum>) -> bool {
    let other =
        |list: &[Item], item: &Item| list.binary_search_by_key(&item.spot, |it| it.spot).ok().map(|at| list[at]);
    let is_seen = |item: &Item| item.is_new && !matches!(item.datum, Datum::Unknown | Datum::Between(..));
    expected.iter().any(|item| other(found, item).map_or(is_seen(item), |it| item.datum.rejects(it.datum)))
        || found
            .iter()
            .filter(|item| other(expected, item).is_none())
            .any(|item| held(item.spot).map_or(is_seen(item), |held| held.rejects(item.datum)))
}

impl Action {
    fn rejects(&self, found: &Action, held: &dyn Fn(Spot) -> Option<Datum>) -> bool {
        let same = |(a, b): (&Answer, &Answer)| {
            let checked = |item: &&Item| a.checks.binary_search_by_key(&item.spot, |it| it.spot).is_ok();
            a.callee == b.callee
                && !rejects(&a.checks, &b.checks.iter().filter(checked).copied().collect::<Vec<_>>(), held)
        };
        self.answers.len() != found.answers.len()
            || !self.answers.iter().zip(&found.answers).all(same)
            || rejects(&self.checks, &found.checks, held)
    }

    fn checks_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        self.answers.iter_mut().flat_map(|answer| &mut answer.checks).chain(&mut self.checks)
    }

    /// About how many statements it takes.
    pub fn size(&self) -> usize {
        let answers = self.answers.iter().map(|answer| 1 + answer.checks.len() + answer.sets.len());
        2 + self.sets.len() + self.checks.len() + answers.sum::<usize>()
    }
}

impl Script {
    pub fn push(&mut self, action: Action) {
        match self.actions.last_mut() {
            Some((last, times)) if !action.is_checked && *last == action => *times += 1,
            _ => self.actions.push((action, 1)),
        }
    }

    pub fn unfolded(&self) -> impl Iterator<Item = &Action> {
        self.actions.iter().flat_map(|(action, times)| std::iter::repeat_n(action, *times as usize))
    }

    /// Whether the test fails on a program that does `found`, as far as that goes.
    pub fn rejects(&self, found: &Script) -> bool {
        let positions =
            self.actions.iter().enumerate().flat_map(|(at, (_, times))| std::iter::repeat_n(at, *times as usize));
        positions.zip(found.unfolded()).any(|(at, found)| {
            let held = |spot: Spot| {
                let mut lists = self.actions[..=at].iter().rev().flat_map(|(action, _)| [&action.checks, &action.sets]);
                lists.find_map(|list| list.binary_search_by_key(&spot, |it| it.spot).ok().map(|at| list[at].datum))
            };
            self.actions[at].0.rejects(found, &held)
        })
    }

    /// Whether both are the same but for the order of calls to outside functions.
    pub fn is_reordering_of(&self, other: &Script) -> bool {
        let sorted = |script: &Script| {
            let mut actions = script.actions.clone();
            actions.iter_mut().for_each(|(it, _)| it.answers.sort_by_key(|answer| (answer.callee, answer.turn)));
            actions
        };
        self.actions.iter().all(|(action, _)| !action.leaves) && sorted(self) == sorted(other)
    }

    /// Lets each float be as far off as it is in `others`, and some more. Fails if anything else differs.
    /// `real` gives the value of a float.
    pub fn tolerate(&mut self, mut others: Vec<Script>, real: &mut dyn FnMut(&Item) -> Option<f64>) -> bool {
        const MARGIN: f64 = 4.0;
        let mut theirs: Vec<_> =
            others.iter_mut().map(|it| it.actions.iter_mut().flat_map(|it| it.0.checks_mut())).collect();
        for item in self.actions.iter_mut().flat_map(|(action, _)| action.checks_mut()) {
            let Some(mut found) = theirs.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>() else {
                return false;
            };
            if found.iter().all(|it| it.datum == item.datum) {
                continue;
            }
            let Some(own) = real(item) else { return false };
            let error = found.iter().map(|it| real(it).map_or(f64::NAN, |it| (it - own).abs())).sum::<f64>() * MARGIN;
            if !error.is_finite() {
                return false;
            }
            item.datum = Datum::Between(own - error, own + error);
            found.iter_mut().for_each(|it| it.datum = item.datum);
        }
        drop(theirs);
        others.iter().all(|other| other.actions == self.actions)
    }
}
