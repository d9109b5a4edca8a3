//! Sends the start, which is the one request whose reply must not be lost.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::Poll,
    time::Duration,
};

use lro::{
    Error, Response, Result,
    pipeline::{Next, Policy, Purpose},
    reqwest::Request,
};
use uuid::Uuid;

use super::{signals::Signals, stop::Stop};

/// Gives each try of the start its id, and knows what has become of the tries.
///
/// Its place is below the retries. They would take the id for leave to repeat a start that may have
/// arrived, and nobody has said that the service honours it.
#[derive(Clone)]
pub struct StartPolicy {
    id: Option<Uuid>,
    tries: Arc<Tries>,
}

#[derive(Default)]
struct Tries {
    is_in_flight: AtomicBool,
    /// Whether one that is over was not turned away.
    is_in_doubt: AtomicBool,
}

impl Policy for StartPolicy {
    async fn send(&self, mut request: Request, next: Next) -> Result<Response> {
        if next.purpose() != Purpose::Start {
            return next.run(request).await;
        }
        if let Some(id) = self.id {
            for name in ["operation-id", "idempotency-key"] {
                let id = id.to_string().parse().map_err(Error::other)?;
                request.headers_mut().entry(name).or_insert(id);
            }
        }
        self.tries.is_in_flight.store(true, Relaxed);
        let outcome = next.clone().run(request).await;
        let met_a_500 = outcome.as_ref().is_ok_and(|reply| reply.status() == 500);
        self.tries.is_in_doubt.fetch_or(met_a_500 || next.may_have_arrived(), Relaxed);
        self.tries.is_in_flight.store(false, Relaxed);
        outcome
    }
}

impl StartPolicy {
    pub fn new(id: Option<Uuid>) -> Self {
        Self { id, tries: Arc::default() }
    }

    pub fn id(&self) -> Option<Uuid> {
        self.id
    }

    pub fn may_have_arrived(&self) -> bool {
        self.is_in_flight() || self.tries.is_in_doubt.load(Relaxed)
    }

    /// After a signal, a try in flight gets a short time for its reply, and no other is sent.
    pub async fn begin<T>(
        &self,
        begin: impl Future<Output = Result<T>>,
        signals: &Signals,
        timeout: Option<Duration>,
        say: impl FnOnce(&str),
    ) -> Result<T> {
        let mut begin = pin!(begin);
        let stop = tokio::select! {
            biased;
            stop = Stop::next(signals, timeout) => stop,
            begun = &mut begin => return begun,
        };
        if matches!(stop, Stop::Signal(_)) && self.is_in_flight() {
            say(&stop.error("; waiting briefly for the reply to the start").to_string());
            let last_try = poll_fn(|cx| match begin.as_mut().poll(cx) {
                Poll::Pending if !self.is_in_flight() => Poll::Ready(None),
                polled => polled.map(Some),
            });
            if let Some(begun) = signals.grace().allow(last_try).await.flatten() {
                return begun;
            }
        }
        Err(stop.error(match (self.is_in_flight(), self.may_have_arrived()) {
            (true, _) => " with no reply; the operation may have started",
            (_, true) => " before the start was accepted; the operation may have started",
            _ => " before the start was accepted",
        }))
    }

    fn is_in_flight(&self) -> bool {
        self.tries.is_in_flight.load(Relaxed)
    }
}
