//! Work that several tasks wait for and drive between them, with no task of its own.
//!
//! It differs from `futures::Shared` in three ways. The work is dropped when its last waiter
//! leaves, and with it any lock or slot that it held. A panic reaches only the waiter that was
//! polling. And a wake-up that comes during a poll is passed on, even if that waiter then leaves.
//! In the first two cases the next waiter starts the work afresh.

use std::{
    collections::BTreeMap,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Wake, Waker},
};

use futures_util::future::BoxFuture;

use crate::sync::lock;

pub(crate) struct Work<T> {
    start: Box<dyn Fn() -> BoxFuture<'static, T> + Send + Sync>,
    /// Apart from `start`, because the work keeps this as its waker.
    state: Arc<Shared<T>>,
}

struct Shared<T>(Mutex<State<T>>);

struct State<T> {
    stage: Stage<T>,
    /// A waiter that has been woken has no waker until it is polled again.
    waiters: BTreeMap<u64, Option<Waker>>,
    last_waiter: u64,
    /// Whether the work has asked to be polled since its last poll began.
    woken: bool,
}

enum Stage<T> {
    NotRunning,
    Pending(BoxFuture<'static, T>),
    /// A thread has taken the work out, so that no lock is held while it runs.
    Polling,
    Done(T),
}

impl<T: Clone + Send + 'static> Work<T> {
    pub(crate) fn new(
        start: impl Fn() -> BoxFuture<'static, T> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let state = State {
            stage: Stage::NotRunning,
            waiters: BTreeMap::new(),
            last_waiter: 0,
            woken: false,
        };
        Arc::new(Self { start: Box::new(start), state: Arc::new(Shared(Mutex::new(state))) })
    }

    pub(crate) fn wait(self: &Arc<Self>) -> Waiter<T> {
        Waiter { work: Arc::clone(self), id: None }
    }

    pub(crate) fn outcome(&self) -> Option<T> {
        match &lock(&self.state.0).stage {
            Stage::Done(outcome) => Some(outcome.clone()),
            _ => None,
        }
    }

    pub(crate) fn has_waiters(&self) -> bool {
        !lock(&self.state.0).waiters.is_empty()
    }

    /// Polls the work once if it has asked for that in vain, because all its waiters are parked.
    pub(crate) fn nudge(self: &Arc<Self>) {
        let state = lock(&self.state.0);
        let is_neglected = state.woken && matches!(state.stage, Stage::Pending(_));
        drop(state);
        if is_neglected {
            _ = Pin::new(&mut self.wait()).poll(&mut Context::from_waker(Waker::noop()));
        }
    }

    fn drive(&self, pending: Option<BoxFuture<'static, T>>) -> Poll<T> {
        let mut put_back = PutBack { shared: &self.state, stage: Stage::NotRunning };
        let mut work = pending.unwrap_or_else(|| (self.start)());
        let outcome = work.as_mut().poll(&mut Context::from_waker(&Arc::clone(&self.state).into()));
        put_back.stage = match &outcome {
            Poll::Ready(outcome) => Stage::Done(outcome.clone()),
            Poll::Pending => Stage::Pending(work),
        };
        outcome
    }
}

/// Ends a poll of the work, also after a panic.
struct PutBack<'a, T> {
    shared: &'a Shared<T>,
    stage: Stage<T>,
}

impl<T> Drop for PutBack<'_, T> {
    fn drop(&mut self) {
        let mut state = lock(&self.shared.0);
        state.stage = std::mem::replace(&mut self.stage, Stage::NotRunning);
        // A waiter that was woken during the poll found the work taken, and went back to sleep.
        let has_news = state.woken || !matches!(state.stage, Stage::Pending(_));
        drop(state);
        if has_news {
            self.shared.wake_waiters();
        }
    }
}

impl<T> Shared<T> {
    fn wake_waiters(&self) {
        let mut state = lock(&self.0);
        state.woken = true;
        let wakers: Vec<_> = state.waiters.values_mut().filter_map(Option::take).collect();
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }
}

impl<T> Wake for Shared<T> {
    fn wake(self: Arc<Self>) {
        self.wake_waiters();
    }
}

pub(crate) struct Waiter<T> {
    work: Arc<Work<T>>,
    id: Option<u64>,
}

impl<T: Clone + Send + 'static> Future for Waiter<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let Self { work, id } = self.get_mut();
        let mut state = lock(&work.state.0);
        if let Stage::Done(outcome) = &state.stage {
            return Poll::Ready(outcome.clone());
        }
        let id = *id.get_or_insert_with(|| {
            state.last_waiter += 1;
            state.last_waiter
        });
        state.waiters.insert(id, Some(cx.waker().clone()));
        let pending = match std::mem::replace(&mut state.stage, Stage::Polling) {
            Stage::Polling => return Poll::Pending,
            Stage::Pending(pending) => Some(pending),
            _ => None,
        };
        state.woken = false;
        drop(state);
        work.drive(pending)
    }
}

impl<T> Drop for Waiter<T> {
    fn drop(&mut self) {
        let Some(id) = self.id else { return };
        let mut state = lock(&self.work.state.0);
        let _waker = state.waiters.remove(&id);
        let is_abandoned = state.waiters.is_empty() && matches!(state.stage, Stage::Pending(_));
        let _abandoned =
            is_abandoned.then(|| std::mem::replace(&mut state.stage, Stage::NotRunning));
        // Dropping the work may wake it, which takes the lock.
        drop(state);
    }
}
