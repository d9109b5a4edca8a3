//! One poll, from the poller's `update` to the pipeline and back through the protocol.

use std::{any::Any, sync::atomic::Ordering::Relaxed, time::Duration};

use tokio::time::Instant;
use url::Url;

use super::{
    HttpOperation, ending::Ending, final_cancel::CancelState, missing::is_gone, operation::Stage,
};
use crate::{
    Error, Operation, Response, Result, Status, Token, Update,
    operation::Hooks,
    pipeline::{Permit, Queue, QueueKey},
    protocol::{Ask, ResultLocation, Step, Tracker},
    redact::printable,
    token::Format,
};

impl Operation for HttpOperation {
    const KIND: &'static str = "http";
    type Output = Response;
    type Metadata = Response;

    async fn update(&self) -> Result<Update<Self>> {
        if let Some(ask) = self.next_fetch() {
            return Box::pin(self.fetch_result(ask)).await;
        }
        let url = match (&self.stage, &self.polling_url) {
            (Stage::Ended(ending), _) => {
                if ending.reason_at.is_some() {
                    return Ok(self.end(Box::pin(self.fetch_reason(Ending::clone(ending))).await));
                }
                return match self.outcome(ending) {
                    Err(unreadable) if !unreadable.is_final() => Err(unreadable),
                    outcome => Ok(Update::new(ending.status, ending.reply.clone()).ending(outcome)),
                };
            }
            _ if self.final_cancel.is_accepted() => return Ok(self.end_by_cancel()),
            (_, Some(url)) => url,
            (_, None) => return Err(Error::protocol("there is nothing to poll")),
        };
        let permit = self.queue(url).await;
        // Boxed, so that a poll that waits in the queue stays small.
        Box::pin(self.poll(url, permit)).await
    }

    async fn cancel(&self) -> Result<()> {
        match (&self.stage, &self.polling_url) {
            (Stage::Polling, Some(url)) => self.ask_to_cancel(url).await,
            _ => Ok(()),
        }
    }

    fn serialize(&self) -> Result<serde_json::Value> {
        self.save()
    }

    fn hooks(&self) -> Option<&dyn Hooks> {
        Some(self)
    }
}

impl Hooks for HttpOperation {
    fn protocol_name(&self) -> &str {
        self.tracker.strategy.name_in_logs()
    }

    fn id(&self, report: Option<&dyn Any>) -> Option<String> {
        self.shown_id(report.and_then(|report| report.downcast_ref()))
    }

    fn has_ended(&self) -> bool {
        self.final_cancel.is_accepted()
    }

    fn is_work_over(&self) -> bool {
        self.next_fetch().is_some()
    }

    fn token_format(&self) -> Format {
        self.tracker.strategy.token_format()
    }

    fn seal(&self, token: Token) -> Result<Token> {
        self.client.seal(token)
    }
}

impl HttpOperation {
    /// Polls queue before their request is built, so that a backlog of them is small.
    pub(super) async fn queue(&self, url: &Url) -> Option<Permit> {
        if self.is_prompt.load(Relaxed) {
            return None;
        }
        let (throttle_key, is_held) =
            (self.client.0.throttle_key.as_deref(), !self.holds().is_zero());
        let key = QueueKey { url, throttle_key, is_held, queue: Queue::Polls };
        Some(self.client.stack().wire.gate.acquire(key).await)
    }

    async fn poll(&self, url: &Url, permit: Option<Permit>) -> Result<Update<Self>> {
        let began = (!self.holds().is_zero()).then(Instant::now);
        let follows_a_lost_cancel = self.final_cancel.state() == CancelState::Lost;
        let sent = self.send(Ask::Poll, url, permit).await?;
        if let Some(update) = self.beside_a_cancel(&sent.outcome) {
            return update;
        }
        if sent.outcome.as_ref().is_err_and(is_gone)
            && let Some(elsewhere) = self.tracker.strategy.result_url()
        {
            return Box::pin(self.fetch_result_from(elsewhere, url)).await;
        }
        let update = self.read(url, sent, |reply| self.read_poll(url, reply)).await?;
        if follows_a_lost_cancel
            && matches!(update.progress.status, Status::NotStarted | Status::Running)
        {
            self.final_cancel.forget_lost();
        }
        let held = began.map_or(Duration::ZERO, |began| began.elapsed().min(self.holds()));
        Ok(Update { held, ..update })
    }

    pub(super) fn holds(&self) -> Duration {
        if matches!(self.stage, Stage::Polling) {
            self.tracker.strategy.holds()
        } else {
            Duration::ZERO
        }
    }

    pub(super) fn read_poll(&self, url: &Url, reply: &Response) -> Result<Update<Self>> {
        let url = reply.redirect_url().unwrap_or(url);
        let (step, tracker) = self.with_urls(reply.secrets(), |urls| {
            self.protocol().read_poll(&self.tracker, url, reply, urls)
        })?;
        if let Some(word) = step.word.as_deref().filter(|_| step.is_unknown_word) {
            let word = self.without_secrets(word, reply);
            tracing::warn!(word = &*printable(&word), "taking an unknown status word for running");
        }
        match &step.result {
            // No ending may hold a part of a file, so the operation stays where it can ask again.
            ResultLocation::Here(file) if file.is_partial() => {
                Ok(Update::succeeded(file.clone(), reply.clone()))
            }
            _ => Ok(self.advance(step, tracker, reply)),
        }
    }

    /// The update for a step, with a successor if anything has changed.
    pub(super) fn advance(
        &self,
        mut step: Step,
        tracker: Option<Tracker>,
        reply: &Response,
    ) -> Update<Self> {
        let next = step.next.take().filter(|next| Some(next) != self.polling_url.as_ref());
        let mut stage = Stage::after(&mut step, reply, &self.client);
        if let (Stage::Fetching(url), Stage::Ended(ending)) = (&self.stage, &mut stage)
            && self.next_fetch() == Some(Ask::Result)
        {
            ending.fetched_from = Some(url.clone());
        }
        if tracker.is_none() && next.is_none() && matches!(stage, Stage::Polling) {
            return self.report(&step, reply);
        }
        let mut successor = self.at(stage);
        successor.tracker = tracker.unwrap_or(successor.tracker);
        successor.final_cancel =
            successor.final_cancel.made_if(|| successor.tracker.cancel_may_end(self.protocol()));
        successor.polling_url = next.or(successor.polling_url);
        // This reply may renew a key, and quote the old one as well as the new.
        let mut update = successor.report(&step, reply);
        update.ending = update.ending.map(|it| it.map_err(|error| error.without(&self.secrets())));
        update.with_successor(successor)
    }
}
