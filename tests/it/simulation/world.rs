//! One run's service and client, and the checks on what the client gives its caller.

use std::{
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use fastrand::Rng;
use lro::{
    Client, Error, ErrorKind, PollOptions, Protocol, Result, Status, Token,
    auth::{AccessToken, Bearer, TokenCredential, TokenRequest},
    pipeline::Retry,
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::service::{KEY, Service, Setup};
use crate::fake::*;

/// It is so long that hardly any run reaches it, and until then no passing fault may end a wait.
const TOLERANCE: Duration = Duration::from_secs(7200);

#[derive(Clone)]
struct Shared(Arc<Mutex<Service>>);

pub struct World {
    pub client: Client,
    pub options: PollOptions,
    service: Shared,
}

/// A token in storage. Its times are by the wall clock, so they are moved as tokio's clock moves.
#[derive(Clone)]
pub struct Stored(Token, Instant, SystemTime);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Service> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TokenCredential for Shared {
    async fn get_token(&self, _: &TokenRequest) -> Result<AccessToken> {
        sleep(secs(0.2)).await;
        let (tokens, lifetime) = (&mut self.lock().bearer_tokens, secs(400.0));
        let token = format!("bearer-token-{:04}", tokens.len());
        tokens.push((token.clone(), Instant::now() + lifetime));
        Ok(AccessToken::new(token, lifetime))
    }
}

/// A request is in flight until it is answered or dropped.
struct InFlight(Shared);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.lock().note_request_over();
    }
}

fn description() -> Protocol {
    let description = json!({
        "headers": { "X-Api-Key": "{key}" },
        "keep": { "id": "/id" },
        "poll": "GET /jobs/{id}",
        "rules": [
            { "when": { "/status": "running" }, "then": "running" },
            { "when": { "/status": "succeeded" }, "then": "succeeded" },
            { "when": { "/status": "failed" }, "then": "failed" },
        ],
        "result": "/result",
        "cancel": { "method": "DELETE", "url": "/jobs/{id}", "ends": true },
    });
    Protocol::described(description.try_into().unwrap())
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        // The library's jitter comes from this thread's generator.
        fastrand::seed(rng.u64(..));
        let setup = Setup {
            is_described: rng.bool(),
            repeatable_starts: rng.bool(),
            repeat_after_500: rng.bool(),
            slots: rng.usize(1..4),
            fault_rate: rng.choice([0.05, 0.2, 0.4, 0.6]).unwrap(),
        };
        let retry = Retry::new().max_retries(rng.u32(..4)).repeat_after_500(setup.repeat_after_500);
        let options = PollOptions::new().tolerance(TOLERANCE);
        let builder = Client::builder(HOME)
            .retry(retry)
            .poll_options(options.clone())
            .repeatable_starts(setup.repeatable_starts)
            .shared_throttling(rng.bool())
            .max_in_flight(setup.slots);
        let service = Shared(Arc::new(Mutex::new(Service::new(setup, rng))));
        let shared = service.clone();
        let transport = tower::service_fn(move |request| {
            let (answer, in_flight) = (shared.lock().answer(&request), InFlight(shared.clone()));
            async move {
                let reply = answer.reply.clone().send().await;
                in_flight.0.lock().note_arrival(&answer);
                reply
            }
        });
        let bearer = Bearer::new(service.clone(), ["scope"]);
        let mut client = builder.transport(transport).bearer(bearer).build().unwrap();
        if setup.is_described {
            client = client.with_protocol(description()).with_variable("key", KEY);
        }
        Self { client, options, service }
    }

    pub fn service(&self) -> MutexGuard<'_, Service> {
        self.service.lock()
    }

    pub fn chance(&self, probability: f64) -> bool {
        self.service().rng.f64() < probability
    }

    pub fn pick(&self, range: Range<usize>) -> usize {
        self.service().rng.usize(range)
    }

    /// How long a caller goes on before it does something else.
    pub fn a_while(&self) -> Duration {
        secs(self.service().rng.choice([0.01, 0.3, 2.0, 11.0, 200.0]).unwrap())
    }

    pub fn store(&self, token: &Token) -> Stored {
        self.service().check_secrets(&content(token), Instant::now());
        Stored(token.clone(), Instant::now(), SystemTime::now())
    }

    pub fn check_error(&self, error: &Error) {
        self.service().check_secrets(&format!("{error:#} {error:?}"), Instant::now());
    }

    /// A single poll may meet a fault that passes, which no wait may end with.
    pub fn unless_passing(&self, error: Error) -> Option<Result<Value>> {
        self.check_error(&error);
        (!error.is_transient()).then_some(Err(error))
    }

    /// Checks how a wait ended, and tells whether there is any point in waiting on.
    pub fn is_over(&self, order: usize, outcome: &Result<Value>) -> bool {
        let error = match outcome {
            Ok(result) => {
                assert_eq!(*result, order, "the result is not the job's");
                self.service().check_ending(order, Status::Succeeded);
                return true;
            }
            Err(error) => error,
        };
        self.check_error(error);
        let mut service = self.service();
        match error.kind() {
            ErrorKind::Failed => service.check_ending(order, Status::Failed),
            ErrorKind::Canceled => service.check_ending(order, Status::Canceled),
            _ if service.age() > TOLERANCE && error.to_string().contains("gave up") => {
                return false;
            }
            _ => {
                let is_excused = !error.is_transient() && service.excuses_an_error(order);
                assert!(is_excused, "order {order} was lost to `{error:#}`");
                return service.is_forgotten(order);
            }
        }
        true
    }
}

impl Stored {
    pub fn load(&self) -> Token {
        let Self(token, stored_at, by_the_wall_clock) = self;
        let lead =
            stored_at.elapsed().saturating_sub(by_the_wall_clock.elapsed().unwrap_or_default());
        aged(token, lead)
    }
}
