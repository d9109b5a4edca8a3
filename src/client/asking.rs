//! What a poll and a fetch of the result share: the request, a download's part in it, and misses.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use url::Url;

use super::{
    HttpOperation,
    goal::{Goal, Transfer},
};
use crate::{
    Error, Response, Result, Update,
    pipeline::{Permit, Purpose, Rest, Unread},
    protocol::Ask,
    sync::lock,
};

/// What came of a request.
pub(super) struct Sent {
    pub(super) outcome: Result<Response>,
    /// What follows the reply, if that is the beginning of a file.
    rest: Option<Box<Rest>>,
}

impl HttpOperation {
    /// Fails only if the request cannot be built.
    pub(super) async fn send(&self, ask: Ask, url: &Url, permit: Option<Permit>) -> Result<Sent> {
        let (mut request, mut call) =
            self.prepare(self.tracker.strategy.request(ask, url.clone())?, Purpose::Poll);
        (call.permit, call.holds) = (permit.into(), self.holds());
        call.expected = Some(self.protocol().reports(&self.tracker, ask));
        let unread = self.transfer().map(|transfer| {
            transfer.add_headers(&mut request);
            Arc::new(self.unread(ask, transfer))
        });
        call.unread.clone_from(&unread);
        let joined = self
            .send_poll(request, call)
            .await
            .and_then(|reply| Unread::join(unread.as_deref(), reply));
        Ok(match joined {
            Ok((reply, rest)) => Sent { outcome: Ok(reply), rest },
            Err(error) => Sent { outcome: Err(error), rest: None },
        })
    }

    /// The update for an outcome, whose reply `read` understands.
    pub(super) async fn read(
        &self,
        url: &Url,
        Sent { outcome, rest }: Sent,
        read: impl FnOnce(&Response) -> Result<Update<Self>>,
    ) -> Result<Update<Self>> {
        let answer = outcome.as_ref().map_or_else(Error::response, Some);
        let range = answer
            .filter(|it| self.transfer().is_some_and(|transfer| transfer.is_about_the_range(it)))
            .cloned();
        let update = match (range, outcome) {
            (Some(reply), _) => Ok(Update::succeeded(reply.clone(), reply)),
            (None, Err(error)) if error.is_missing_or_busy() => {
                return Box::pin(self.missed(url, error)).await;
            }
            (None, Err(error)) if error.is_deferred() => return Err(error),
            (None, outcome) => outcome.and_then(|reply| {
                read(&reply)
                    .map_err(|error| error.not_an_ending().about(&reply).without(&self.secrets()))
            }),
        };
        self.misses.store(0, Relaxed);
        if let Some(transfer) = self.transfer() {
            let is_file = matches!(&update, Ok(Update { ending: Some(Ok(output)), .. }) if output.is_partial());
            *lock(&transfer.rest) = rest.filter(|_| is_file);
        }
        update
    }

    /// The download whose file the next request may bring.
    fn transfer(&self) -> Option<&Arc<Transfer>> {
        let Goal::Download(transfer) = &self.client.0.goal else { return None };
        (self.next_fetch().is_some() || !self.tracker.strategy.has_own(Ask::Download))
            .then_some(transfer)
    }

    fn unread(&self, ask: Ask, transfer: &Arc<Transfer>) -> Unread {
        let (protocol, strategy) = (self.protocol().clone(), Arc::clone(&self.tracker.strategy));
        let transfer = Arc::clone(transfer);
        Unread::of_files(move |beginning| {
            transfer.is_about_the_range(beginning.body.reply)
                || protocol.is_file(&*strategy, ask, beginning)
        })
    }
}
