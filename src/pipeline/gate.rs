//! Bounds the requests in flight for each origin, and pauses those that share a throttle.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use tokio::time::{Instant, sleep};
use url::{Origin, Url};

use super::{
    limiter::{Limiter, Permit, Queue},
    trust::same_origin,
};
use crate::{Response, schedule::jittered, sync::lock};

/// The pause after a 429 that names none.
const USUAL_PAUSE: Duration = Duration::from_secs(1);

/// One wild hint must not silence a client for good. The request that met it still waits it out.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub(crate) struct Gate {
    limiters: Limiters,
    /// When each key's pause ends, if throttling is shared.
    pauses: Option<Mutex<HashMap<String, Instant>>>,
}

/// A limiter for each origin in use.
struct Limiters {
    slots: usize,
    /// The endpoint's, found without a lock or a hash.
    home: (Url, Arc<Limiter>),
    others: Mutex<HashMap<Origin, Weak<Limiter>>>,
}

impl Gate {
    pub(crate) fn new(endpoint: &Url, slots: usize, shared_throttling: bool) -> Self {
        let limiters = Limiters {
            slots,
            home: (endpoint.clone(), Arc::new(Limiter::new(slots))),
            others: Mutex::default(),
        };
        Self { limiters, pauses: shared_throttling.then(Mutex::default) }
    }

    /// A slot for a poll. Polls queue before their request is built, so a backlog of them is small.
    pub(crate) async fn reserve(&self, url: &Url, key: Option<&str>) -> Permit {
        self.acquire(self.limiters.of(url), Queue::Polls, url, key).await
    }

    /// A slot for a try that is ready to leave: the `reserved` one, if that is still good.
    pub(super) async fn admit(
        &self,
        url: &Url,
        key: Option<&str>,
        reserved: Option<Permit>,
    ) -> Permit {
        let limiter = self.limiters.of(url);
        match reserved.filter(|it| it.is_slot_of(&limiter) && self.pause_left(url, key).is_none()) {
            Some(permit) => permit,
            None => Box::pin(self.acquire(limiter, Queue::Others, url, key)).await,
        }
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

    async fn acquire(
        &self,
        limiter: Arc<Limiter>,
        queue: Queue,
        url: &Url,
        key: Option<&str>,
    ) -> Permit {
        loop {
            let permit = Arc::clone(&limiter).acquire(queue).await;
            let Some(left) = self.pause_left(url, key) else { return permit };
            // Other keys on this origin go on meanwhile.
            drop(permit);
            Box::pin(sleep(jittered(left, 0.1))).await;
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

impl Limiters {
    fn of(&self, url: &Url) -> Arc<Limiter> {
        if same_origin(url, &self.home.0) {
            return Arc::clone(&self.home.1);
        }
        let (mut others, origin) = (lock(&self.others), url.origin());
        others.get(&origin).and_then(Weak::upgrade).unwrap_or_else(|| {
            // Sweeping only when the map is full keeps it small at a constant cost for each entry.
            if others.len() == others.capacity() {
                others.retain(|_, limiter| limiter.strong_count() > 0);
            }
            let limiter = Arc::new(Limiter::new(self.slots));
            others.insert(origin, Arc::downgrade(&limiter));
            limiter
        })
    }
}
