//! A request for a token, shared by all who need that token.

use std::{
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock, Mutex, Weak},
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::{
    runtime,
    time::{Instant, timeout},
};

use super::AccessToken;
use crate::{Result, sync::lock, work::Work};

/// How often the refreshes that are held up look for a parked one.
const NUDGE_EVERY: Duration = Duration::from_millis(250);

type TokenWork = Work<Result<AccessToken>>;

/// The refreshes that are awaited, on each runtime. Clients can share a credential that has a lock
/// inside, so a refresh whose waiters are all parked would hold up those of other clients.
static AWAITED: LazyLock<Mutex<HashMap<runtime::Id, Awaited>>> = LazyLock::new(Mutex::default);

struct Awaited {
    /// By the address of the work, with the number of its waiters.
    refreshes: HashMap<usize, (Weak<TokenWork>, usize)>,
    nudged_at: Instant,
}

/// Keeps a refresh among those that are awaited, for as long as one waiter lives.
struct Registration {
    runtime: runtime::Id,
    key: usize,
}

#[derive(Clone)]
pub(super) struct Refresh(Arc<TokenWork>);

impl Refresh {
    pub(super) fn new(
        start: impl Fn() -> BoxFuture<'static, Result<AccessToken>> + Send + Sync + 'static,
    ) -> Self {
        Self(Work::new(start))
    }

    pub(super) async fn wait(&self) -> Result<AccessToken> {
        let (registration, mut waiter) = (Registration::of(&self.0), self.0.wait());
        loop {
            if let Ok(outcome) = timeout(NUDGE_EVERY, &mut waiter).await {
                return outcome;
            }
            registration.due_for_a_nudge().iter().for_each(Self::nudge);
        }
    }

    /// Moves the refresh on if its waiters do not. A panic in it is theirs, and they will meet it.
    pub(super) fn nudge(&self) {
        #[cfg(test)]
        tests::NUDGES.set(tests::NUDGES.get() + 1);
        _ = catch_unwind(AssertUnwindSafe(|| self.0.nudge()));
    }

    pub(super) fn outcome(&self) -> Option<Result<AccessToken>> {
        self.0.outcome()
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.0.has_waiters()
    }
}

impl Registration {
    fn of(work: &Arc<TokenWork>) -> Self {
        let (runtime, key) = (runtime::Handle::current().id(), Arc::as_ptr(work).addr());
        let none_yet = || Awaited { refreshes: HashMap::new(), nudged_at: Instant::now() };
        let mut all = lock(&AWAITED);
        let refreshes = &mut all.entry(runtime).or_insert_with(none_yet).refreshes;
        refreshes.entry(key).or_insert_with(|| (Arc::downgrade(work), 0)).1 += 1;
        Self { runtime, key }
    }

    /// All refreshes on this runtime, or none if another waiter has just seen to them.
    fn due_for_a_nudge(&self) -> Vec<Refresh> {
        let mut all = lock(&AWAITED);
        let is_due = |awaited: &&mut Awaited| awaited.nudged_at.elapsed() >= NUDGE_EVERY;
        let Some(awaited) = all.get_mut(&self.runtime).filter(is_due) else { return Vec::new() };
        awaited.nudged_at = Instant::now();
        awaited.refreshes.values().filter_map(|(work, _)| work.upgrade()).map(Refresh).collect()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut all = lock(&AWAITED);
        let Some(awaited) = all.get_mut(&self.runtime) else { return };
        match awaited.refreshes.get_mut(&self.key) {
            Some((_, waiters)) if *waiters > 1 => *waiters -= 1,
            _ => _ = awaited.refreshes.remove(&self.key),
        }
        if awaited.refreshes.is_empty() {
            all.remove(&self.runtime);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::{FutureExt, future::join_all};

    use super::*;

    thread_local! {
        pub(super) static NUDGES: Cell<usize> = const { Cell::new(0) };
    }

    #[tokio::test(start_paused = true)]
    async fn each_of_many_slow_refreshes_is_nudged_once_in_each_period() {
        let slow = || {
            let token = |()| Ok(AccessToken::new("t", Duration::MAX));
            tokio::time::sleep(NUDGE_EVERY * 9 / 2).map(token).boxed()
        };
        let refreshes: Vec<_> = (0..200).map(|_| Refresh::new(slow)).collect();
        assert!(join_all(refreshes.iter().map(Refresh::wait)).await.iter().all(Result::is_ok));
        assert_eq!(NUDGES.get(), 4 * 200);
    }
}
