//! A request for a token, shared by all who need that token.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::{runtime, time::timeout};

use super::AccessToken;
use crate::{Result, sync::lock, work::Work};

/// How often a refresh that is held up looks for a parked one.
const NUDGE_EVERY: Duration = Duration::from_millis(250);

type TokenWork = Work<Result<AccessToken>>;

/// The refreshes of every client, with the runtime of each. Clients can share a credential that has
/// a lock inside, so a refresh whose waiters are all parked would hold up those of other clients.
static ALL: Mutex<Vec<(runtime::Id, Weak<TokenWork>)>> = Mutex::new(Vec::new());

#[derive(Clone)]
pub(super) struct Refresh(Arc<TokenWork>);

impl Refresh {
    pub(super) fn new(
        start: impl Fn() -> BoxFuture<'static, Result<AccessToken>> + Send + Sync + 'static,
    ) -> Self {
        let work = Work::new(start);
        let mut all = lock(&ALL);
        all.retain(|(_, other)| other.strong_count() > 0);
        all.extend(this_runtime().map(|id| (id, Arc::downgrade(&work))));
        Self(work)
    }

    pub(super) async fn wait(&self) -> Result<AccessToken> {
        let mut waiter = self.0.wait();
        loop {
            if let Ok(outcome) = timeout(NUDGE_EVERY, &mut waiter).await {
                return outcome;
            }
            let here = this_runtime();
            let all = lock(&ALL).clone();
            for work in
                all.iter().filter(|(id, _)| Some(*id) == here).filter_map(|(_, it)| it.upgrade())
            {
                Self(work).nudge();
            }
        }
    }

    /// Moves the refresh on if its waiters do not. A panic in it is theirs, and they will meet it.
    pub(super) fn nudge(&self) {
        _ = catch_unwind(AssertUnwindSafe(|| self.0.nudge()));
    }

    pub(super) fn outcome(&self) -> Option<Result<AccessToken>> {
        self.0.outcome()
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.0.has_waiters()
    }
}

fn this_runtime() -> Option<runtime::Id> {
    runtime::Handle::try_current().ok().map(|handle| handle.id())
}
