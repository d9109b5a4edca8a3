//! Tells a parked future from one that is only waiting for its turn on a busy runtime.

use std::time::Duration;

use tokio::{task::yield_now, time::Instant};

/// On a runtime that is never idle, a task that was woken has this long to run.
const LONGEST_TURN: Duration = Duration::from_secs(10);

/// A moment at which some tasks were woken, to see which of their futures are still polled.
pub(super) struct Probe {
    pub(super) number: u64,
    pub(super) sent_at: Instant,
    parks: Vec<u64>,
}

impl Probe {
    pub(super) fn new(number: u64) -> Self {
        Self { number, sent_at: Instant::now(), parks: park_counts() }
    }

    /// Whether those tasks have had their turn. They have once every worker has run out of work.
    pub(super) async fn is_conclusive(&self) -> bool {
        let has_been_idle = |(now, then): (u64, &u64)| now % 2 == 1 || now >= then + 2;
        self.sent_at.elapsed() >= LONGEST_TURN
            || (park_counts().into_iter().zip(&self.parks).all(has_been_idle) && is_idle().await)
    }
}

/// Whether this thread has nothing else to do. One that runs a `LocalSet` is no worker.
async fn is_idle() -> bool {
    let began = Instant::now();
    yield_now().await;
    began.elapsed() < Duration::from_millis(1)
}

/// How often each worker has gone to sleep or woken up. The count is odd while it sleeps.
#[cfg(target_has_atomic = "64")]
fn park_counts() -> Vec<u64> {
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return Vec::new() };
    let metrics = runtime.metrics();
    (0..metrics.num_workers()).map(|worker| metrics.worker_park_unpark_count(worker)).collect()
}

#[cfg(not(target_has_atomic = "64"))]
fn park_counts() -> Vec<u64> {
    Vec::new()
}
