//! Runs tasks on several threads, each after those that it waits for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use iotsv_kernel::{Cause, Inconclusive};

use crate::STACK_SIZE;

/// How many threads may join in when slow tasks hold all others and time is limited.
const SPARE_THREADS: usize = 3;
/// They do so once no task has started for this part of the time that was left at the start.
const PATIENCE: u32 = 12;

#[derive(Default)]
pub struct Job {
    /// The cheapest of the tasks that can start goes first.
    pub cost: u64,
    /// The positions of the tasks that must finish before it, in no cycle.
    pub after: Vec<usize>,
}

struct Queue {
    ready: BinaryHeap<Reverse<(u64, usize)>>,
    waiting_for: Vec<usize>,
    unstarted: usize,
    last_start: Instant,
}

/// Calls `work`, which must not panic, with the position of each task.
pub fn run(tasks: &[Job], jobs: usize, deadline: Option<Instant>, work: impl Fn(usize) + Sync) {
    let mut followers = vec![Vec::new(); tasks.len()];
    for (position, task) in tasks.iter().enumerate() {
        task.after.iter().for_each(|&earlier| followers[earlier].push(position));
    }
    let ticket = |position: usize| Reverse((tasks[position].cost, position));
    let queue = Mutex::new(Queue {
        ready: (0..tasks.len()).filter(|&position| tasks[position].after.is_empty()).map(ticket).collect(),
        waiting_for: tasks.iter().map(|task| task.after.len()).collect(),
        unstarted: tasks.len(),
        last_start: Instant::now(),
    });
    let (changed, all_started) = (Condvar::new(), Condvar::new());
    let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    let serve = |patience: Option<Duration>| {
        let mut state = lock();
        while state.unstarted > 0 {
            let due = patience.is_none_or(|patience| state.last_start.elapsed() >= patience);
            let Some(Reverse((_, position))) = due.then(|| state.ready.pop()).flatten() else {
                state = match patience {
                    Some(time) => all_started.wait_timeout(state, time / 4).unwrap_or_else(PoisonError::into_inner).0,
                    None => changed.wait(state).unwrap_or_else(PoisonError::into_inner),
                };
                continue;
            };
            (state.unstarted, state.last_start) = (state.unstarted - 1, Instant::now());
            drop(state);
            work(position);
            state = lock();
            for &follower in &followers[position] {
                state.waiting_for[follower] -= 1;
                if state.waiting_for[follower] == 0 {
                    state.ready.push(ticket(follower));
                    changed.notify_one();
                }
            }
        }
        changed.notify_all();
        all_started.notify_all();
    };
    let patience = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()) / PATIENCE);
    let spares = std::iter::repeat_n(patience, if patience.is_some() { SPARE_THREADS } else { 0 });
    let others = std::iter::repeat_n(None, jobs.saturating_sub(1)).chain(spares);
    thread::scope(|scope| {
        for patience in others.take(tasks.len().saturating_sub(1)) {
            // The calling thread does the work of any that the system refuses.
            drop(thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, move || serve(patience)));
        }
        serve(None);
    });
}

/// `work` for each item, in order.
pub fn in_parallel<I: Sync, T: Send>(items: &[I], jobs: usize, work: impl Fn(&I) -> T + Sync) -> Vec<T> {
    let results: Vec<_> = items.iter().map(|_| Mutex::new(None)).collect();
    let tasks: Vec<Job> = items.iter().map(|_| Job::default()).collect();
    run(&tasks, jobs, None, |position| {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&items[position])));
        *results[position].lock().unwrap_or_else(PoisonError::into_inner) = Some(outcome);
    });
    let outcomes = results.into_iter().filter_map(|result| result.into_inner().unwrap_or_else(PoisonError::into_inner));
    outcomes.map(|outcome| outcome.unwrap_or_else(|panic| resume_unwind(panic))).collect()
}

/// Turns a panic into a reason, so that a fault in iotsv costs one function its verdict and no more.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Inconclusive>) -> Result<T, Inconclusive> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Cause::Internal(message.unwrap_or("no message").into()).into())
    })
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn cheap_tasks_go_first_and_none_before_those_it_waits_for() {
        let tasks = [(9, vec![]), (1, vec![0]), (5, vec![]), (0, vec![1, 2])].map(|(cost, after)| Job { cost, after });
        let order = Mutex::new(Vec::new());
        run(&tasks, 1, None, |position| order.lock().unwrap().push(position));
        assert_eq!(order.into_inner().unwrap(), [2, 0, 1, 3]);
    }

    #[test]
    fn a_slow_task_does_not_starve_another_when_time_is_limited() {
        let (sender, receiver) = mpsc::channel();
        let (receiver, heard) = (Mutex::new(receiver), Mutex::new(false));
        run(&[Job::default(), Job::default()], 1, Some(Instant::now() + Duration::from_millis(120)), |position| {
            if position == 0 {
                *heard.lock().unwrap() = receiver.lock().unwrap().recv_timeout(Duration::from_secs(60)).is_ok();
            } else {
                sender.send(()).unwrap();
            }
        });
        assert!(heard.into_inner().unwrap());
    }

    #[test]
    fn a_panic_becomes_a_reason() {
        let outcome: Result<(), _> = guarded(|| panic!("slipped on {}", 7));
        assert_eq!(outcome.unwrap_err().cause, Cause::Internal("slipped on 7".into()));
    }
}
