//! Repeats a request after a passing fault, if that cannot do anything twice.

use std::time::Duration;

use http::StatusCode;
use reqwest::Request;

use super::{Next, Policy, Purpose, copy::copy, doubt::is_repeatable};
use crate::{
    Error, Response, Result,
    fault::OnFault,
    schedule::{doubled, jittered},
};

/// How one request is retried after a 408, a throttle, a 5xx (not 501 or 505) or a connection fault.
///
/// A POST or PATCH that may have arrived is repeated only if it has an `Operation-Id`,
/// `Repeatability-Request-ID` or `Idempotency-Key`. A streamed body is sent once. A poller goes
/// on after these retries are spent, for as long as its [tolerance](crate::PollOptions::tolerance).
///
/// ```
/// let once = lro::pipeline::Retry::new().max_retries(0);
/// let client = lro::Client::builder("https://example.com").retry(once).build()?;
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Retry {
    max_retries: u32,
    delay: Duration,
    max_delay: Duration,
    repeat_after_500: bool,
    on_fault: Option<OnFault>,
}

impl Default for Retry {
    fn default() -> Self {
        Self {
            max_retries: 3,
            delay: Duration::from_millis(800),
            max_delay: Duration::from_secs(60),
            repeat_after_500: true,
            on_fault: None,
        }
    }
}

impl Retry {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many tries may follow the first. Default: 3.
    pub fn max_retries(self, max_retries: u32) -> Self {
        Self { max_retries, ..self }
    }

    /// The first back-off, which doubles each time and gets jitter. Default: 800 ms.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// The longest back-off. A longer hint is not waited for: the caller gets the error, with its
    /// [`retry_after`](crate::Error::retry_after). Default: 60 s.
    pub fn max_delay(self, max_delay: Duration) -> Self {
        Self { max_delay, ..self }
    }

    /// Whether a POST or PATCH without an id is sent again after a 500. Default: `true`.
    ///
    /// Azure asks its clients for this repeat. But a 500 does not prove that nothing happened, so
    /// turn it off for a service where the repeat could start a second operation.
    pub fn repeat_after_500(self, repeat_after_500: bool) -> Self {
        Self { repeat_after_500, ..self }
    }

    /// Calls `callback` with the fault of each try that is followed by another, and the wait
    /// between them. See also [`PollOptions::on_fault`](crate::PollOptions::on_fault).
    pub fn on_fault(self, callback: impl Fn(&Error, Duration) + Send + Sync + 'static) -> Self {
        Self { on_fault: Some(OnFault::new(callback)), ..self }
    }

    fn report(&self, outcome: Result<Response>, retry_in: Duration, next: &Next) {
        let fault = match &outcome {
            Ok(reply) => reply.status().to_string(),
            Err(error) => format!("{error:#}"),
        };
        tracing::warn!(fault, ?retry_in, "retrying a request");
        if let Some(on_fault) = &self.on_fault {
            on_fault.call(&outcome.map_or_else(|error| error, |it| next.refusal(&it)), retry_in);
        }
    }

    /// How long to wait before another try, if there is to be one.
    fn wait_after(
        &self,
        outcome: &Result<Response>,
        request: &Request,
        retries: u32,
        next: &Next,
    ) -> Option<Duration> {
        let (hint, status) = match outcome {
            Ok(reply) if reply.is_transient() && !next.expects(reply) => {
                (reply.retry_after(), Some(reply.status()))
            }
            Err(error) if error.is_transient() => (error.retry_after(), None),
            _ => return None,
        };
        // A poller does this wait itself, so that it survives a dropped future and goes into tokens.
        let throttled = outcome.as_ref().is_ok_and(Response::is_throttle) || hint.is_some();
        if throttled && next.purpose() == Purpose::Poll {
            return None;
        }
        let forbidden = status == Some(StatusCode::INTERNAL_SERVER_ERROR) && !self.repeat_after_500;
        if (forbidden || next.may_have_arrived()) && !is_repeatable(request, next.purpose()) {
            return None;
        }
        match hint.filter(|hint| !hint.is_zero()) {
            Some(hint) => (hint <= self.max_delay).then(|| jittered(hint, 0.1)),
            None => Some(jittered(doubled(self.delay, retries), 0.5).min(self.max_delay)),
        }
    }
}

impl Policy for Retry {
    async fn send(&self, mut request: Request, next: Next) -> Result<Response> {
        for retries in 0..self.max_retries {
            let Some(spare) = copy(&request, next.purpose()) else { break };
            let outcome = next.clone().run(request).await;
            let Some(retry_in) = self.wait_after(&outcome, &spare, retries, &next) else {
                return outcome;
            };
            self.report(outcome, retry_in, &next);
            tokio::time::sleep(retry_in).await;
            request = spare;
        }
        next.run(request).await
    }
}
