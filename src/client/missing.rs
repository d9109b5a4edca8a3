//! A poll or a fetch that is answered with 404 or 409.

use std::sync::atomic::Ordering::Relaxed;

use url::Url;

use super::{HttpOperation, ending::Ending, final_cancel::CancelState, operation::Stage};
use crate::{
    Error, ErrorKind, Response, Result, Status, Update,
    options::MOST_MISSES,
    pipeline::Purpose,
    protocol::{Ask, Missing},
    secrets::Secrets,
};

impl HttpOperation {
    /// A 404 is an ending in a few cases. Otherwise it is "not yet", like a 409, and then an error.
    pub(super) async fn missed(&self, url: &Url, error: Error) -> Result<Update<Self>> {
        let misses = self.misses.load(Relaxed);
        if matches!(self.stage, Stage::Polling) && error.http_status() == Some(404) {
            if self.is_deleted(url).await? {
                return Ok(self.end_without_reply(Status::Succeeded));
            }
            if let Some(start) = self.tracker.strategy.fallback().filter(|_| misses >= MOST_MISSES)
            {
                let reply =
                    self.protocol().settings().result_in(start).may_echo(self.client.secrets());
                return Ok(self.end(Ending::new(Status::Succeeded, reply)));
            }
        }
        let again = misses < MOST_MISSES;
        self.misses.store(if again { misses + 1 } else { 0 }, Relaxed);
        Err(if again { error.transient() } else { error })
    }

    /// A service that forgets an operation on a cancel may answer a poll before it answers the
    /// cancel, whose answer may also be lost. A poll that is refused then decides nothing, until the
    /// operation has been gone for longer than one that is not visible yet.
    pub(super) fn beside_a_cancel(&self, poll: &Result<Response>) -> Option<Result<Update<Self>>> {
        let canceled = || Some(Ok(self.end_by_cancel()));
        let cancel = self.final_cancel.state();
        if cancel == CancelState::Accepted {
            return canceled();
        }
        let reply = poll.as_ref().map_or_else(Error::response, Some)?;
        let is_gone = matches!(reply.status().as_u16(), 404 | 410);
        let may_be_its_doing = match cancel {
            CancelState::UnderWay => reply.status().as_u16() >= 400,
            CancelState::Lost => is_gone,
            _ => false,
        };
        let in_a_row = self.final_cancel.count_poll(may_be_its_doing, is_gone);
        if !may_be_its_doing {
            return None;
        }
        if in_a_row <= MOST_MISSES {
            let message =
                format!("a poll answered {} while a cancel had no answer", reply.status());
            let error = Error::new(ErrorKind::Http, message).about(reply).deferred();
            return Some(Err(error.without(&self.secrets())));
        }
        if is_gone { canceled() } else { None }
    }

    /// A monitor may give its last reply only once, and a token may have had no room for that reply.
    pub(super) async fn fetch_result_from(&self, url: Url, polled: &Url) -> Result<Update<Self>> {
        let url = self.admit(url, Secrets::NONE);
        let sent = self.send(Ask::Other, &url, None).await?;
        self.read(polled, sent, |reply| self.read_result(Ask::Other, &url, reply)).await
    }

    async fn is_deleted(&self, polling_url: &Url) -> Result<bool> {
        let resource = match self.tracker.when_missing(polling_url) {
            Missing::Deleted => return Ok(true),
            Missing::Unknown => return Ok(false),
            Missing::DeletedIfGone(resource) => self.admit(resource.clone(), Secrets::NONE),
        };
        let (request, call) =
            self.prepare(self.tracker.strategy.request(Ask::Other, resource)?, Purpose::Poll);
        match self.client.stack().send(request, call).await.map_err(Error::of_a_poll) {
            Err(error) if error.is_transient() => Err(error),
            outcome => Ok(outcome.is_err_and(|error| error.http_status() == Some(404))),
        }
    }
}

pub(super) fn is_gone(error: &Error) -> bool {
    matches!(error.http_status(), Some(404 | 410))
}
