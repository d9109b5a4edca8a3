//! Callers that start and wait in each way that the manual allows, and drop their futures at random.

use std::collections::{HashMap, HashSet};

use futures_util::future::join_all;
use lro::{Batch, Error, Handle, HttpPoller, Result, Status, Update, reqwest::header::HeaderMap};
use serde_json::Value;
use tokio::time::{sleep, sleep_until, timeout};

use super::{service::Topic, world::World};
use crate::fake::secs;

/// Begins again for as long as the error says that this is safe.
pub async fn start(world: &World, order: usize) -> Option<HttpPoller<Value>> {
    let mut same_id = HeaderMap::new();
    loop {
        let request = world.client.post(format!("/orders/{order}")).headers(same_id.clone());
        let error = match world.client.begin(request).await {
            Ok(poller) => return Some(poller),
            Err(error) => error,
        };
        world.check_error(&error);
        if error.may_have_started() && !error.is_transient() {
            same_id = error.repeat_headers()?.clone();
        }
        sleep(error.retry_after().unwrap_or_default()).await;
    }
}

/// Follows an operation to its end, and then reads that ending from a token once more.
pub async fn follow(world: &World, order: usize, poller: HttpPoller<Value>) {
    let cancels = world.chance(0.4);
    let caller = Caller { world, order, cancels };
    let way = world.pick(0..4);
    tracing::info!(order, way, cancels);
    let last = match way {
        0 => caller.by_poller(poller, false).await,
        1 => caller.by_poller(poller, true).await,
        2 => caller.by_shared_poller(poller).await,
        _ => caller.by_status(poller).await,
    };
    Caller { cancels: false, ..caller }.by_poller(caller.resume(&last), false).await;
}

#[derive(Clone, Copy)]
struct Caller<'a> {
    world: &'a World,
    order: usize,
    cancels: bool,
}

impl Caller<'_> {
    async fn by_poller(self, mut poller: HttpPoller<Value>, resumes: bool) -> Handle {
        loop {
            let handle = poller.handle();
            let step = timeout(self.world.a_while(), self.one_step(&mut poller));
            let (outcome, ()) = tokio::join!(step, self.maybe_cancel(&handle));
            if outcome.ok().flatten().is_some_and(|it| self.world.is_over(self.order, &it)) {
                return handle;
            }
            if resumes {
                poller = self.resume(&handle);
            }
        }
    }

    /// The outcome, if this step gives one.
    async fn one_step(self, poller: &mut HttpPoller<Value>) -> Option<Result<Value>> {
        match (self.world.pick(0..3), poller.next_poll_at()) {
            (0, Some(due)) => {
                sleep_until(due).await;
                self.world.unless_passing(poller.poll().await.err()?)
            }
            (1, Some(_)) => poller.progress().try_next().await.err().map(Err),
            _ => Some(poller.poll_until_done().await),
        }
    }

    async fn by_shared_poller(self, poller: HttpPoller<Value>) -> Handle {
        let mut shared = poller.share();
        loop {
            let (handle, mut progress) = (shared.handle(), shared.progress());
            let awaiters =
                join_all([(); 2].map(|()| timeout(self.world.a_while(), shared.clone())));
            let watcher = timeout(self.world.a_while(), async move {
                while let Ok(Some(_)) = progress.try_next().await {}
            });
            let (outcomes, ..) = tokio::join!(awaiters, watcher, self.maybe_cancel(&handle));
            match outcomes.into_iter().flatten().next() {
                Some(outcome) if self.world.is_over(self.order, &outcome) => return handle,
                Some(outcome) => {
                    let stored = self.world.store(outcome.unwrap_err().token().unwrap());
                    shared = self.world.client.resume(&stored.load()).unwrap().share();
                }
                None => {}
            }
        }
    }

    /// A browser that now and then loses an answer, and so sends its old token again.
    async fn by_status(self, poller: HttpPoller<Value>) -> Handle {
        let Self { world, .. } = self;
        let mut stored = world.store(&poller.token().unwrap());
        loop {
            sleep(world.a_while()).await;
            let idle_before = world.service().idle_time();
            let answer = timeout(world.a_while(), world.client.status(&stored.load())).await;
            let slept = world.service().idle_time() - idle_before;
            assert!(slept < secs(1.0), "status slept for {slept:?}");
            let is_over = |error: &Error| {
                world.unless_passing(error.clone()).is_some_and(|it| world.is_over(self.order, &it))
            };
            let token = match answer {
                Ok(Ok(poller)) if poller.status().is_final() => {
                    return self.by_poller(poller, false).await;
                }
                Ok(Ok(poller)) => {
                    self.maybe_cancel(&poller.handle()).await;
                    poller.token().unwrap()
                }
                Ok(Err(error)) if is_over(&error) => {
                    return world.client.resume::<()>(error.token().unwrap()).unwrap().handle();
                }
                Ok(Err(error)) => error.token().unwrap().clone(),
                Err(_) => continue,
            };
            if world.chance(0.8) {
                stored = world.store(&token);
            }
        }
    }

    async fn maybe_cancel(self, handle: &Handle) {
        if self.cancels && self.world.chance(0.3) {
            // Whoever asks to cancel again is a new caller, who knows of no earlier hint.
            self.world.service().forget_hint(Topic::Cancel(self.order));
            match timeout(self.world.a_while(), handle.cancel()).await {
                Ok(Ok(())) => self.world.service().check_accepted_cancel(self.order),
                Ok(Err(error)) => {
                    self.world.check_error(&error);
                    if self.world.chance(0.2) {
                        self.world.service().hide(self.order);
                    }
                }
                // The worst moment for a job to vanish is when a cancel could be taken for the cause.
                Err(_) if self.world.chance(0.5) => self.world.service().hide(self.order),
                _ => {}
            }
        }
    }

    fn resume(self, handle: &Handle) -> HttpPoller<Value> {
        self.world.client.resume(&self.world.store(&handle.token().unwrap()).load()).unwrap()
    }
}

pub async fn in_a_batch(world: &World, orders: Vec<usize>) {
    let code = [400, 404, 500][world.pick(0..3)];
    let bad_ids: HashMap<_, _> =
        orders.iter().filter(|_| world.chance(0.1)).map(|&order| (order, code)).collect();
    world.service().bad_ids.clone_from(&bad_ids);
    for &order in &orders {
        // A batch has only the ids, and so none of the hints that their starts gave.
        world.service().forget_hint(Topic::Poll(order));
    }
    let client = world.client.clone();
    let ask = async move |orders: Vec<usize>| {
        let reports: Vec<(usize, Status, Option<u32>)> =
            client.send(client.post("/status").json(&orders)).await?.json()?;
        Ok(reports.into_iter().map(|(order, status, hint)| {
            let update = match (status, hint) {
                (Status::Succeeded, _) => Update::succeeded(Value::from(order), ()),
                (Status::Failed, _) => Update::failed(Error::other("it broke"), ()),
                (_, Some(hint)) => Update::running(()).with_retry_after(secs(hint.into())),
                (_, None) => Update::running(()),
            };
            (order, update)
        }))
    };
    let mut left: HashSet<_> = orders.iter().copied().collect();
    let mut batch = Batch::new(orders, ask).with_options(world.options.clone());
    while !left.is_empty() {
        batch = batch.max_size(world.pick(1..20));
        let Ok(next) = timeout(world.a_while(), batch.next()).await else { continue };
        let (order, outcome) = next.expect("a job has no ending");
        assert!(left.remove(&order), "order {order} ended twice");
        if bad_ids.contains_key(&order) {
            assert!(outcome.is_err_and(|error| !error.is_final()));
        } else {
            assert!(world.is_over(order, &outcome));
        }
    }
}
