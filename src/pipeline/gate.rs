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

/// The pause after a throttle that names none.
const USUAL_PAUSE: Duration = Duration::from_secs(1);

/// One wild hint must not silence a client for good. The request that met it still waits it out.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub(crate) struct Gate {
    limiters: Limiters,
    /// Requests that a service holds open have slots of their own, so that no cancel waits for them.
    for_held: Limiters,
    /// When each key's pause ends, if throttling is shared.
    pauses: Option<Mutex<HashMap<String, Instant>>>,
}

/// What decides which requests a request queues with.
#[derive(Clone, Copy)]
pub(crate) struct QueueKey<'a> {
    pub(crate) url: &'a Url,
    pub(crate) throttle_key: Option<&'a str>,
    pub(crate) is_held: bool,
    pub(crate) queue: Queue,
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
        let limiters = || Limiters {
            slots,
            home: (endpoint.clone(), Arc::new(Limiter::new(slots))),
            others: Mutex::default(),
        };
        Self {
            limiters: limiters(),
            for_held: limiters(),
            pauses: shared_throttling.then(Mutex::default),
        }
    }

    /// A slot, once any pause is over.
    pub(crate) async fn acquire(&self, key: QueueKey<'_>) -> Permit {
        loop {
            match self.acquire_unless_paused(key).await {
                Ok(permit) => return permit,
                Err(left) => Box::pin(sleep(jittered(left, 0.1))).await,
            }
        }
    }

    /// A slot, or what is left of a pause. Other keys on this origin go on during that.
    pub(super) async fn acquire_unless_paused(
        &self,
        key: QueueKey<'_>,
    ) -> Result<Permit, Duration> {
        self.pause_left(key).map_or(Ok(()), Err)?;
        let permit = self.limiter(key).acquire(key.queue).await;
        self.pause_left(key).map_or(Ok(permit), Err)
    }

    /// Whether a slot that was acquired earlier will still do.
    pub(super) fn admits(&self, key: QueueKey<'_>, reserved: &Permit) -> bool {
        reserved.is_slot_of(&self.limiter(key)) && self.pause_left(key).is_none()
    }

    pub(super) fn pause_if_throttled(&self, key: QueueKey<'_>, reply: &Response) {
        let Some(pauses) = self.pauses.as_ref().filter(|_| reply.is_throttle()) else { return };
        let now = Instant::now();
        let until = now + reply.retry_after().unwrap_or(USUAL_PAUSE).min(LONGEST_PAUSE);
        let mut pauses = lock(pauses);
        pauses.retain(|_, end| *end > now);
        let end = pauses.entry(key.pause_key()).or_insert(until);
        *end = until.max(*end);
    }

    fn limiter(&self, key: QueueKey<'_>) -> Arc<Limiter> {
        if key.is_held { &self.for_held } else { &self.limiters }.of(key.url)
    }

    fn pause_left(&self, key: QueueKey<'_>) -> Option<Duration> {
        let end = *lock(self.pauses.as_ref()?).get(&key.pause_key())?;
        end.checked_duration_since(Instant::now()).filter(|left| !left.is_zero())
    }
}

impl QueueKey<'_> {
    fn pause_key(self) -> String {
        self.throttle_key.map_or_else(|| self.url.origin().ascii_serialization(), str::to_owned)
    }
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
