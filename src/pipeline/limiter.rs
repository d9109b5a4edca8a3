//! Bounds the requests in flight, in a way that a parked future cannot block.
//!
//! A future can be kept and never polled again, and nothing tells us so. With a semaphore it would
//! keep its slot for ever. Here a request that has to queue sends a probe: it wakes every holder
//! of a slot, and one whose task has had its turn without polling it loses its slot.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker},
    time::Duration,
};

use tokio::time::timeout;

use super::probe::Probe;
use crate::sync::lock;

/// A holder has at least this long to answer a probe.
const GRACE: Duration = Duration::from_millis(100);

/// A waiter that finds nobody parked looks less and less often, since a queue can be very long.
const LONGEST_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(crate) enum Queue {
    /// Polls on a schedule, with their retries and redirects.
    Polls,
    /// Ordinary calls, and the polls that a caller is waiting for right now.
    Calls,
    /// Starts and cancels.
    Changes,
}

/// The order in which queues are served. A start or a cancel never waits behind a backlog of others.
const TURNS: [Queue; 4] = [Queue::Changes, Queue::Calls, Queue::Changes, Queue::Polls];

pub(super) struct Limiter(Mutex<State>);

type Ticket = u64;

struct State {
    slots: usize,
    holders: BTreeMap<Ticket, Holder>,
    queues: [BTreeMap<Ticket, Waker>; 3],
    /// Where in `TURNS` to begin when a slot comes free.
    turn: usize,
    last_ticket: Ticket,
    last_probe: Option<Arc<Probe>>,
}

#[derive(Default)]
struct Holder {
    /// The number of the last probe that it answered.
    answered: u64,
    waker: Option<Waker>,
    /// Whether it has noticed that the slot is its own.
    claimed: bool,
}

/// A slot, or a place in the queue for one. Dropping it gives up either.
pub(crate) struct Permit {
    limiter: Arc<Limiter>,
    ticket: Ticket,
}

impl Limiter {
    pub(super) fn new(slots: usize) -> Self {
        Self(Mutex::new(State {
            slots,
            holders: BTreeMap::new(),
            queues: Default::default(),
            turn: 0,
            last_ticket: 0,
            last_probe: None,
        }))
    }

    pub(super) async fn acquire(self: Arc<Self>, queue: Queue) -> Permit {
        let (ticket, has_slot) = {
            let mut state = lock(&self.0);
            state.last_ticket += 1;
            let ticket = state.last_ticket;
            (ticket, state.claim(ticket))
        };
        let permit = Permit { limiter: self, ticket };
        if !has_slot {
            Box::pin(permit.wait(queue)).await;
        }
        permit
    }

    /// Wakers run other people's code, so they are woken once the lock is free.
    fn change<T>(&self, change: impl FnOnce(&mut State, &mut Vec<Waker>) -> T) -> T {
        let mut wakers = Vec::new();
        let outcome = change(&mut lock(&self.0), &mut wakers);
        wakers.into_iter().for_each(Waker::wake);
        outcome
    }
}

impl State {
    /// Whether this ticket has a slot now: one that was handed to it, or a free one.
    fn claim(&mut self, ticket: Ticket) -> bool {
        let has_slot = self.holders.len() < self.slots || self.holders.contains_key(&ticket);
        if has_slot {
            self.hold(ticket).claimed = true;
        }
        has_slot
    }

    /// Counts this ticket among the holders, as one that has answered every probe so far.
    fn hold(&mut self, ticket: Ticket) -> &mut Holder {
        let holder = self.holders.entry(ticket).or_default();
        holder.answered = self.last_probe.as_ref().map_or(0, |probe| probe.number);
        holder
    }

    fn hand_out_free_slots(&mut self, wakers: &mut Vec<Waker>) {
        while self.holders.len() < self.slots {
            let mut turns = (self.turn..).take(TURNS.len()).map(|turn| turn % TURNS.len());
            let next =
                turns.find_map(|turn| Some((turn, self.queues[TURNS[turn] as usize].pop_first()?)));
            let Some((turn, (ticket, waker))) = next else { return };
            self.turn = turn + 1;
            self.hold(ticket);
            wakers.push(waker);
        }
    }

    /// Waiters that come at about the same time share one probe.
    fn probe(&mut self, wakers: &mut Vec<Waker>) -> Arc<Probe> {
        let probe = match self.last_probe.take() {
            Some(recent) if recent.sent_at.elapsed() < GRACE / 2 => recent,
            last => {
                wakers.extend(self.holders.values_mut().filter_map(|holder| holder.waker.take()));
                Arc::new(Probe::new(last.map_or(1, |last| last.number + 1)))
            }
        };
        Arc::clone(self.last_probe.insert(probe))
    }

    /// Frees the slots of those that did not answer this probe, and tells whether there were any.
    fn evict_silent(&mut self, probe: u64, wakers: &mut Vec<Waker>) -> bool {
        let before = self.holders.len();
        if self.holders.values().any(|holder| holder.answered < probe && !holder.claimed) {
            // Some were parked in the queue, and more may be. Those that are not will queue again.
            wakers.extend(
                self.queues.iter_mut().flat_map(|queue| std::mem::take(queue).into_values()),
            );
        }
        self.holders.retain(|_, holder| holder.answered >= probe);
        let evicted = self.holders.len() < before;
        self.hand_out_free_slots(wakers);
        evicted
    }
}

impl Permit {
    /// Runs `work`, and answers probes for as long as this future is polled.
    pub(super) fn hold_during<F: Future>(
        &self,
        mut work: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        poll_fn(move |cx| {
            let outcome = work.as_mut().poll(cx);
            if outcome.is_pending() {
                self.answer_probe(cx);
            }
            outcome
        })
    }

    /// Whether this is a slot of that limiter, and has not been lost.
    pub(super) fn is_slot_of(&self, limiter: &Arc<Limiter>) -> bool {
        Arc::ptr_eq(&self.limiter, limiter) && lock(&limiter.0).holders.contains_key(&self.ticket)
    }

    /// One that had lost its slot is in flight all the same, so it counts again.
    fn answer_probe(&self, cx: &Context<'_>) {
        let state = &mut *lock(&self.limiter.0);
        let holder = state.hold(self.ticket);
        holder.claimed = true;
        holder.waker.get_or_insert_with(|| cx.waker().clone()).clone_from(cx.waker());
    }

    async fn wait(&self, queue: Queue) {
        let (mut patience, mut probe) = (GRACE, self.limiter.change(State::probe));
        while timeout(patience, poll_fn(|cx| self.poll_slot(queue, cx))).await.is_err() {
            patience = LONGEST_PATIENCE.min(patience * 2);
            if probe.is_conclusive().await {
                if self.limiter.change(|state, wakers| state.evict_silent(probe.number, wakers)) {
                    patience = GRACE;
                }
                probe = self.limiter.change(State::probe);
            }
        }
    }

    fn poll_slot(&self, queue: Queue, cx: &Context<'_>) -> Poll<()> {
        let mut state = lock(&self.limiter.0);
        if state.claim(self.ticket) {
            return Poll::Ready(());
        }
        state.queues[queue as usize].insert(self.ticket, cx.waker().clone());
        Poll::Pending
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.limiter.change(|state, wakers| {
            if state.holders.remove(&self.ticket).is_none() {
                state.queues.iter_mut().for_each(|queue| _ = queue.remove(&self.ticket));
            }
            state.hand_out_free_slots(wakers);
        });
    }
}
