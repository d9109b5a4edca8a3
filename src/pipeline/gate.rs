//! Bounds the requests in flight for each origin, and pauses those that share a throttle.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep_until},
};
use url::{Origin, Url};

use super::trust::same_origin;
use crate::{Response, schedule::jittered, sync::lock};

/// The pause after a 429 that names none.
const USUAL_PAUSE: Duration = Duration::from_secs(1);

/// One wild hint must not silence a client for good. The request that met it still waits it out.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub(crate) type Permit = OwnedSemaphorePermit;

pub(crate) struct Gate {
    lobby: Lanes,
    wire: Lanes,
    /// When each key's pause ends, if throttling is shared.
    pauses: Option<Mutex<HashMap<String, Instant>>>,
}

/// A semaphore for each origin in use.
struct Lanes {
    width: usize,
    /// The endpoint's, found without a lock or a hash.
    home: (Url, Arc<Semaphore>),
    others: Mutex<HashMap<Origin, Weak<Semaphore>>>,
}

impl Gate {
    pub(crate) fn new(endpoint: &Url, width: usize, shared_throttling: bool) -> Self {
        let width = width.min(Semaphore::MAX_PERMITS);
        let lanes = || Lanes {
            width,
            home: (endpoint.clone(), Arc::new(Semaphore::new(width))),
            others: Mutex::default(),
        };
        Self { lobby: lanes(), wire: lanes(), pauses: shared_throttling.then(Mutex::default) }
    }

    /// Where polls queue before their request is built. A backlog of them then takes little
    /// memory, and a start or a cancel, which skips the lobby, never waits behind all of it.
    pub(crate) async fn lobby(&self, url: &Url, key: Option<&str>) -> Option<OwnedSemaphorePermit> {
        self.enter(&self.lobby, url, key, || ()).await
    }

    /// A place on the wire, for which the call gives up its place in the lobby.
    pub(super) async fn wire(
        &self,
        url: &Url,
        key: Option<&str>,
        queued: &Mutex<Option<Permit>>,
    ) -> Option<OwnedSemaphorePermit> {
        let leave_lobby = || *lock(queued) = None;
        let permit = self.enter(&self.wire, url, key, leave_lobby).await;
        leave_lobby();
        permit
    }

    pub(super) fn pause(&self, url: &Url, key: Option<&str>, throttled: &Response) {
        let Some(pauses) = &self.pauses else { return };
        let now = Instant::now();
        let until = now + throttled.retry_after().unwrap_or(USUAL_PAUSE).min(LONGEST_PAUSE);
        let mut pauses = lock(pauses);
        pauses.retain(|_, end| *end > now);
        let end = pauses.entry(key_or_origin(key, url)).or_insert(until);
        *end = until.max(*end);
    }

    async fn enter(
        &self,
        lanes: &Lanes,
        url: &Url,
        key: Option<&str>,
        on_pause: impl Fn(),
    ) -> Option<OwnedSemaphorePermit> {
        loop {
            // The semaphore is never closed.
            let permit = lanes.of(url).acquire_owned().await.ok();
            let Some(left) = self.pause_left(url, key) else { return permit };
            // Other keys on this origin go on meanwhile.
            drop(permit);
            on_pause();
            sleep_until(Instant::now() + jittered(left, 0.1)).await;
        }
    }

    fn pause_left(&self, url: &Url, key: Option<&str>) -> Option<Duration> {
        let end = *lock(self.pauses.as_ref()?).get(&key_or_origin(key, url))?;
        end.checked_duration_since(Instant::now()).filter(|left| !left.is_zero())
    }
}

fn key_or_origin(key: Option<&str>, url: &Url) -> String {
    key.map_or_else(|| url.origin().ascii_serialization(), str::to_owned)
}

impl Lanes {
    fn of(&self, url: &Url) -> Arc<Semaphore> {
        if same_origin(url, &self.home.0) {
            return Arc::clone(&self.home.1);
        }
        let (mut others, origin) = (lock(&self.others), url.origin());
        others.get(&origin).and_then(Weak::upgrade).unwrap_or_else(|| {
            // Sweeping only when the map is full keeps it small at a constant cost for each entry.
            if others.len() == others.capacity() {
                others.retain(|_, lane| lane.strong_count() > 0);
            }
            let lane = Arc::new(Semaphore::new(self.width));
            others.insert(origin, Arc::downgrade(&lane));
            lane
        })
    }
}
