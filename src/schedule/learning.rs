//! Plans polls by how long recent operations of the same kind took.

use std::{
    collections::{HashMap, VecDeque},
    sync::Mutex,
    time::Duration,
};

use super::Kind;
use crate::sync::lock;

const MOST_KINDS: usize = 4096;
const REMEMBERED_ENDINGS: usize = 16;

const SHORTEST_WAIT: f64 = 0.25;
const LONGEST_WAIT: f64 = 60.0;

/// How much lateness a poll is worth, for each square root of a second that the kind takes. More
/// gives fewer polls and later endings.
const PATIENCE: f64 = 0.06;

/// How closely an operation is expected to repeat an earlier length. At 8, half come within 15%.
const SHARPNESS: i32 = 8;

#[derive(Default)]
pub(super) struct History(Mutex<Kinds>);

#[derive(Default)]
struct Kinds {
    all: HashMap<Kind, Endings>,
    noted: u64,
}

#[derive(Default)]
struct Endings {
    /// The lengths of the latest operations in seconds, oldest first.
    lengths: VecDeque<f32>,
    last_noted: u64,
}

impl History {
    /// Notes an operation that still ran at one age, and had ended at another.
    pub(super) fn note(&self, kind: Kind, running: Duration, ended: Duration) {
        let (running, ended) = (running.as_secs_f64(), ended.as_secs_f64());
        // Nobody looked for a long time, as when a token lay in a queue, so the length is unknown.
        if ended - running > running.max(2.0 * LONGEST_WAIT) {
            return;
        }
        let Kinds { all, noted } = &mut *lock(&self.0);
        if all.len() == MOST_KINDS && !all.contains_key(&kind) {
            let stalest = all.values().map(|endings| endings.last_noted).min();
            all.retain(|_, endings| Some(endings.last_noted) != stalest);
        }
        *noted += 1;
        let endings = all.entry(kind).or_default();
        if endings.lengths.len() == REMEMBERED_ENDINGS {
            endings.lengths.pop_front();
        }
        endings.lengths.push_back(running.midpoint(ended).max(SHORTEST_WAIT / 2.0) as f32);
        endings.last_noted = *noted;
    }

    /// The longest wait that is unlikely to make the ending late, if this kind has a history.
    ///
    /// A wait costs its length times the chance that the operation ends within it. So waits are
    /// long where no earlier operation ended, and short where many did.
    pub(super) fn wait(&self, kind: Kind, age: Duration) -> Option<Duration> {
        let mut lengths: Vec<f64> =
            lock(&self.0).all.get(&kind)?.lengths.iter().copied().map(f64::from).collect();
        lengths.sort_by(f64::total_cmp);
        let (typical, age) = (*lengths.get(lengths.len() / 2)?, age.as_secs_f64());
        let still_running_at = |age: f64| {
            let like_one_seen =
                lengths.iter().map(|seen| 1.0 / (1.0 + (age / seen).powi(SHARPNESS)));
            // One more operation stands for all that are unlike any seen so far.
            like_one_seen.sum::<f64>() + 1.0 / (1.0 + (age / typical).sqrt())
        };
        let (running, budget) = (still_running_at(age), PATIENCE * typical.max(age).sqrt());
        let cost = |wait: f64| wait * (1.0 - still_running_at(age + wait) / running);
        let waits = std::iter::successors(Some(SHORTEST_WAIT), |&wait| {
            (wait < LONGEST_WAIT).then(|| LONGEST_WAIT.min(wait * 1.2))
        });
        let wait = waits.take_while(|&wait| cost(wait) <= budget).last();
        Some(Duration::from_secs_f64(wait.unwrap_or(SHORTEST_WAIT)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_forgets_the_stalest_kind_and_the_oldest_endings() {
        let (history, second) = (History::default(), Duration::from_secs(1));
        let (busy, stale) = (Kind::named("busy"), Kind::named("stale"));
        history.note(stale, second, second);
        for other in 0..MOST_KINDS {
            history.note(busy, second, second);
            history.note(Kind::named(&other.to_string()), second, second);
        }
        let all = &lock(&history.0).all;
        assert_eq!((all.len(), all[&busy].lengths.len()), (MOST_KINDS, REMEMBERED_ENDINGS));
        assert!(!all.contains_key(&stale));
    }
}
