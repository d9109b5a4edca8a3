//! Turns a poller to its download or its pages.

use std::{mem::discriminant, sync::atomic::Ordering::Relaxed};

use super::{HttpOperation, HttpPoller, goal::Goal, operation::Stage};
use crate::{Poller, Response, Status, protocol::Ask, sync::lock};

impl<T: 'static> Poller<HttpOperation, T> {
    /// This poller, with the raw output of an operation that is followed for this goal.
    pub(super) fn pursuing(self, goal: Goal) -> HttpPoller<Response> {
        let present = self.operation();
        let client = present.client.with(|scope| scope.goal = goal);
        let operation = HttpOperation { client, ..present.at(present.stage.clone()) };
        let operation = operation.upgraded().unwrap_or(operation);
        let asks_again = operation.next_fetch() != present.next_fetch()
            || discriminant(&operation.stage) != discriminant(&present.stage);
        if !asks_again {
            operation.misses.store(present.misses.load(Relaxed), Relaxed);
            lock(&operation.next_hop).clone_from(&lock(&present.next_hop));
        }
        self.continued_by(operation, asks_again)
    }
}

impl HttpOperation {
    fn upgraded(&self) -> Option<Self> {
        let ask = self.client.0.goal.ask()?;
        let (protocol, tracker) = self.tracker.upgraded_for(ask, self.protocol())?;
        // Only a poll can bring the variable that names the file.
        let stage = match &self.stage {
            Stage::Ended(it) if ask == Ask::Download && it.status == Status::Succeeded => {
                Stage::Polling
            }
            stage => stage.clone(),
        };
        let upgraded =
            Self { client: self.client.with_protocol(protocol), tracker, ..self.at(stage) };
        Some(Self { polling_url: upgraded.url_of_poll(), ..upgraded })
    }
}
