//! Bounds the requests in flight, in a way that a parked future cannot block.
//!
//! A future can be kept and never polled again, and nothing tells us so. With a semaphore it would
//! keep its slot for ever. Here a request that has to queue calls the roll: it wakes every holder
//! of a slot, and one that has not been polled a moment later loses its slot.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker},
    time::Duration,
};

use tokio::time::{Instant, timeout};

use crate::sync::lock;

/// How long a holder has to answer the roll.
const GRACE: Duration = Duration::from_millis(100);

/// A waiter that finds nobody parked looks less and less often, since a queue can be very long.
const LONGEST_PATIENCE: Duration = Duration::from_secs(10);

/// The two queues take turns, so that a cancel never waits behind a whole backlog of polls.
#[derive(Clone, Copy)]
pub(super) enum Queue {
    Polls,
    Others,
}

pub(super) struct Limiter(Mutex<State>);

type Ticket = u64;

struct State {
    slots: usize,
    holders: BTreeMap<Ticket, Holder>,
    queues: [BTreeMap<Ticket, Waker>; 2],
    turn: usize,
    last_ticket: Ticket,
    roll: u64,
    rolled_at: Option<Instant>,
}

struct Holder {
    /// The last roll that it answered.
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
            roll: 0,
            rolled_at: None,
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
            self.holders.insert(ticket, Holder { answered: self.roll, waker: None, claimed: true });
        }
        has_slot
    }

    fn hand_out_free_slots(&mut self, wakers: &mut Vec<Waker>) {
        while self.holders.len() < self.slots {
            self.turn = 1 - self.turn;
            let next = self.queues[self.turn].pop_first();
            let Some((ticket, waker)) = next.or_else(|| self.queues[1 - self.turn].pop_first())
            else {
                return;
            };
            self.holders
                .insert(ticket, Holder { answered: self.roll, waker: None, claimed: false });
            wakers.push(waker);
        }
    }

    /// Waiters that come at about the same time share one roll.
    fn call_roll(&mut self, wakers: &mut Vec<Waker>) -> u64 {
        if self.rolled_at.is_none_or(|then| then.elapsed() >= GRACE / 2) {
            (self.roll, self.rolled_at) = (self.roll + 1, Some(Instant::now()));
            wakers.extend(self.holders.values_mut().filter_map(|holder| holder.waker.take()));
        }
        self.roll
    }

    /// Frees the slots of those that did not answer this roll, and tells whether there were any.
    fn evict_silent(&mut self, roll: u64, wakers: &mut Vec<Waker>) -> bool {
        let before = self.holders.len();
        if self.holders.values().any(|holder| holder.answered < roll && !holder.claimed) {
            // Some were parked in the queue, and more may be. Those that are not will queue again.
            wakers.extend(
                self.queues.iter_mut().flat_map(|queue| std::mem::take(queue).into_values()),
            );
        }
        self.holders.retain(|_, holder| holder.answered >= roll);
        let evicted = self.holders.len() < before;
        self.hand_out_free_slots(wakers);
        evicted
    }
}

impl Permit {
    /// Runs `work`, and answers the roll for as long as this future is polled.
    pub(super) fn hold_during<F: Future>(
        &self,
        mut work: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        poll_fn(move |cx| {
            let outcome = work.as_mut().poll(cx);
            if outcome.is_pending() {
                self.answer_roll(cx);
            }
            outcome
        })
    }

    /// Whether this is a slot of that limiter, and has not been lost.
    pub(super) fn is_slot_of(&self, limiter: &Arc<Limiter>) -> bool {
        Arc::ptr_eq(&self.limiter, limiter) && lock(&limiter.0).holders.contains_key(&self.ticket)
    }

    fn answer_roll(&self, cx: &Context<'_>) {
        let state = &mut *lock(&self.limiter.0);
        if let Some(holder) = state.holders.get_mut(&self.ticket) {
            holder.answered = state.roll;
            holder.waker.get_or_insert_with(|| cx.waker().clone()).clone_from(cx.waker());
        }
    }

    /// The waiter that calls a roll is the one that judges it, after a sleep of its own. On a busy
    /// runtime the holders that it woke then still get their turn before it does.
    async fn wait(&self, queue: Queue) {
        let mut patience = GRACE;
        loop {
            let roll = self.limiter.change(State::call_roll);
            if timeout(patience, poll_fn(|cx| self.poll_slot(queue, cx))).await.is_ok() {
                return;
            }
            let evicted = self.limiter.change(|state, wakers| state.evict_silent(roll, wakers));
            patience = if evicted { GRACE } else { LONGEST_PATIENCE.min(patience * 2) };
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
