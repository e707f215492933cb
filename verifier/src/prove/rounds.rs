//! Shares the work among functions: a cheap attempt at each, and then dearer ones at those that need more.
//!
//! An attempt that does not use up its allowance would have ended alike with a larger one. Allowances follow from
//! counts of work alone, so the number of threads and their timing change no outcome.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use iotsv_iots::FunctionId;
use iotsv_search::Allowance;

use super::schedule::{self, Job};
use crate::support::supervise::Stop;

/// A cheap attempt's work, and how much more it gets for each unit of its task's cost.
const CHEAP_WORK: (u64, u64) = (600_000, 400);
/// The most work for one function.
const MOST_WORK: u64 = 96_000_000;
/// The most terms in one run, which bounds a function's memory.
const MOST_TERMS: u64 = 6_000_000;
/// The work that all dear attempts share.
const POOL: u64 = 3 * MOST_WORK;
/// One in this many functions that wait for another is expected to need a dear attempt.
const DEAR_SHARE: u64 = 4;
/// Among no more functions than this, the largest goes last and gets the most work at once.
const FEW: usize = 32;

pub struct Attempted<T> {
    pub outcome: T,
    pub result: Reached,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reached {
    Failure,
    /// A failure that those who wait for it can do without.
    Setback,
    /// Final, unless the allowance is used up.
    Success,
    /// Final in any case.
    Refutation,
}

enum State<T> {
    Untried,
    /// It has failed without the help of those that it waits for, and gets another attempt when they are finished.
    Waiting(Attempted<T>),
    /// It used up this much work, and ends so unless it gets more.
    Postponed(u64, Attempted<T>),
    /// With whether it has failed.
    Finished(bool),
}

impl<T> State<T> {
    /// Whether it has failed, once that is final.
    fn end(&self) -> Option<bool> {
        if let State::Finished(failed) = *self { Some(failed) } else { None }
    }
}

/// The functions on which a thread is at work, or was when the run was stopped.
#[derive(Default)]
pub struct Running(Mutex<BTreeSet<FunctionId>>);

impl Running {
    pub fn during<T>(&self, function: FunctionId, stop: &Stop, work: impl FnOnce() -> T) -> T {
        if stop.reason().is_none() {
            lock(&self.0).insert(function);
        }
        let outcome = work();
        if stop.reason().is_none() {
            lock(&self.0).remove(&function);
        }
        outcome
    }

    pub fn functions(&self) -> Vec<FunctionId> {
        lock(&self.0).iter().copied().collect()
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The task that holds up no other, so that a cheap attempt at it would only be wasted.
fn last_task(tasks: &[Job]) -> Option<usize> {
    let largest = (0..tasks.len()).max_by_key(|&position| tasks[position].cost)?;
    (tasks.len() <= FEW && tasks.iter().all(|task| !task.after.contains(&largest))).then_some(largest)
}

/// Calls `attempt` with each task's position until it needs or gets no more work, and then `finish` with its last
/// outcome. While a job waits for one that is postponed, it gets a single cheap attempt by itself. Among many, it gets
/// no more than that if one of those has failed, since it would have to do that one's work again.
pub fn in_rounds<T: Send>(
    tasks: &[Job],
    (jobs, stop): (usize, &Stop),
    attempt: impl Fn(usize, &Allowance) -> Attempted<T> + Sync,
    finish: impl Fn(usize, T) + Sync,
) {
    let states: Vec<Mutex<State<T>>> = tasks.iter().map(|_| Mutex::new(State::Untried)).collect();
    let (last, dear_work) = (last_task(tasks), AtomicU64::new(0));
    loop {
        let count = |is: fn(&State<T>) -> bool| states.iter().filter(|state| is(&lock(state))).count() as u64;
        let postponed = count(|state| matches!(state, State::Postponed(..)));
        let untried = count(|state| matches!(state, State::Untried | State::Waiting(_)));
        if postponed + untried == 0 {
            return;
        }
        let share = POOL.saturating_sub(dear_work.load(Ordering::Relaxed)) / (postponed + untried / DEAR_SHARE).max(1);
        let share = share.min(MOST_WORK);
        schedule::run(tasks, jobs, stop.deadline, |position| {
            let (task, mut state) = (&tasks[position], lock(&states[position]));
            let ends: Vec<Option<bool>> = task.after.iter().map(|&earlier| lock(&states[earlier]).end()).collect();
            let (waits, is_hopeless) = (ends.contains(&None), tasks.len() > FEW && ends.contains(&Some(true)));
            if state.end().is_some() || (waits && !matches!(*state, State::Untried)) {
                return;
            }
            let end = |attempted: Attempted<T>| {
                finish(position, attempted.outcome);
                State::Finished(matches!(attempted.result, Reached::Failure | Reached::Refutation))
            };
            let (work, is_dear) = match std::mem::replace(&mut *state, State::Untried) {
                State::Untried if waits || is_hopeless => (CHEAP_WORK.0, false),
                State::Waiting(last) if is_hopeless || stop.reason().is_some() => return *state = end(last),
                State::Postponed(had, last) if share < 2 * had => return *state = end(last),
                State::Postponed(..) => (share, true),
                _ if last == Some(position) => (MOST_WORK, false),
                _ => (MOST_WORK.min(CHEAP_WORK.0 + CHEAP_WORK.1 * task.cost), false),
            };
            let allowance = Allowance::new(work, work.min(MOST_TERMS) as usize, stop.deadline);
            let attempted = attempt(position, &allowance);
            dear_work.fetch_add(if is_dear { allowance.spent() } else { 0 }, Ordering::Relaxed);
            *state = match (attempted.result, allowance.is_used_up()) {
                (Reached::Refutation, _) | (Reached::Success, false) => end(attempted),
                _ if waits => State::Waiting(attempted),
                (_, true) if 2 * work <= MOST_WORK && !is_hopeless => State::Postponed(work, attempted),
                _ => end(attempted),
            };
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs tasks that need so much work. Gives the attempts in order, and whether each task got enough.
    fn share(tasks: &[(u64, &[usize])]) -> (Vec<usize>, Vec<bool>) {
        let task = |&(_, after): &(u64, &[usize])| Job { cost: 1, after: after.to_vec() };
        let (order, enough) = (Mutex::new(Vec::new()), Mutex::new(vec![false; tasks.len()]));
        let attempt = |position: usize, allowance: &Allowance| {
            lock(&order).push(position);
            allowance.charge(tasks[position].0.min(allowance.left()));
            let outcome = !allowance.is_used_up();
            Attempted { outcome, result: if outcome { Reached::Success } else { Reached::Failure } }
        };
        let tasks: Vec<Job> = tasks.iter().map(task).collect();
        in_rounds(&tasks, (1, &Stop::default()), attempt, |position, done| lock(&enough)[position] = done);
        (order.into_inner().unwrap(), enough.into_inner().unwrap())
    }

    #[test]
    fn each_gets_a_cheap_attempt_before_any_gets_a_dear_one() {
        let (order, enough) = share(&[(MOST_WORK / 2, &[]), (10, &[0]), (CHEAP_WORK.0 + 1, &[0]), (10, &[])]);
        assert_eq!((order, enough), (vec![0, 1, 2, 3, 0, 2], vec![true; 4]));
    }

    #[test]
    fn hopeless_tasks_end_and_leave_work_for_the_others() {
        let mut tasks = vec![(u64::MAX, &[][..]); 50];
        tasks.extend([(POOL / 60, &[][..]), (10, &[0, 1][..])]);
        let (order, enough) = share(&tasks);
        assert_eq!(enough.iter().map(|&it| usize::from(it)).sum::<usize>(), 2);
        assert_eq!((order.len(), &enough[50..]), (2 * 51 + 1, &[true, true][..]));
    }
}
