//! Sends the start, which is the one request whose reply must not be lost.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::Poll,
};

use lro::{
    Client, Error, HttpPoller, Response, Result,
    pipeline::{Next, Policy, Purpose},
    reqwest::{Request, RequestBuilder},
};
use uuid::Uuid;

use super::{
    signals::Signals,
    stop::{Stop, briefly},
};

/// Gives each try of the start its id, and knows when one is in flight.
///
/// Its place is below the retries. They would take the id for leave to repeat a start that may have
/// arrived, and nobody has said that the service honours it.
#[derive(Clone)]
pub struct StartPolicy {
    id: Option<Uuid>,
    is_in_flight: Arc<AtomicBool>,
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
        self.is_in_flight.store(true, Relaxed);
        let outcome = next.run(request).await;
        self.is_in_flight.store(false, Relaxed);
        outcome
    }
}

impl StartPolicy {
    pub fn new(id: Option<Uuid>) -> Self {
        Self { id, is_in_flight: Arc::default() }
    }

    pub fn id(&self) -> Option<Uuid> {
        self.id
    }

    /// After a signal, a try in flight gets a short time for its reply, and no other is sent.
    pub async fn begin(
        &self,
        client: &Client,
        request: RequestBuilder,
        signals: &Signals,
        say: impl FnOnce(&str),
    ) -> Result<HttpPoller<Response>> {
        let mut begin = pin!(client.begin(request));
        let signal = tokio::select! {
            biased;
            signal = signals.first() => signal,
            begun = &mut begin => return begun,
        };
        if self.is_in_flight.load(Relaxed) {
            say(&format!("{}; waiting briefly for the reply to the start", signal.verb()));
            let last_try = poll_fn(|cx| match begin.as_mut().poll(cx) {
                Poll::Pending if !self.is_in_flight.load(Relaxed) => Poll::Ready(None),
                polled => polled.map(Some),
            });
            if let Some(begun) = briefly(last_try, signals.second()).await.flatten() {
                return begun;
            }
        }
        Err(Stop::Signal(signal)
            .error(" before the start was accepted; the operation may have started"))
    }
}
