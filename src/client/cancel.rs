//! One cancel, from its request to what its reply means.

use url::Url;

use super::{HttpOperation, ending::Ending, final_cancel::CancelState, missing::is_gone};
use crate::{
    Response, Result, Status, Update,
    pipeline::{Doubt, Purpose, Tries},
    protocol::{Ask, Step, UrlContext},
    secrets::Secrets,
};

impl HttpOperation {
    pub(super) async fn ask_to_cancel(&self, polling_url: &Url) -> Result<()> {
        let (protocol, tracker) = (self.protocol(), &self.tracker);
        let outgoing = self
            .with_urls(Secrets::NONE, |urls| tracker.cancel_request(protocol, polling_url, urls))?;
        let (request, mut call) = self.prepare(outgoing, Purpose::Cancel);
        call.expected = Some(protocol.reports(tracker, Ask::Cancel));
        let (doubt, tries) = (Doubt::about(&request, Purpose::Cancel), call.tries.clone());
        let ends = tracker.cancel_ends(protocol);
        let follows_a_lost_one = self.final_cancel.state() == CancelState::Lost;
        let _unanswered = ends.then(|| self.final_cancel.follow(&tries));
        let answer = match self.client.stack().send(request, call).await {
            Ok(reply) => self.read_cancel(polling_url, &reply, &tries).map_err(|error| match doubt
                .filter(|_| tries.may_have_acted())
            {
                Some(doubt) => doubt.cast_on(error),
                None => error,
            }),
            // The reply to an earlier try was lost, and that try did its work.
            Err(error)
                if ends && (error.may_have_started() || follows_a_lost_one) && is_gone(&error) =>
            {
                Ok(Answer::Accepted)
            }
            Err(error) => Err(error),
        };
        match answer.map_err(|error| error.context("could not cancel"))? {
            Answer::Accepted if ends => self.final_cancel.note_accepted(None),
            Answer::Canceled(ending) => self.final_cancel.note_accepted(Some(ending)),
            Answer::Accepted | Answer::PollOn => {}
        }
        Ok(())
    }

    /// The ending that the reply to a cancel has brought.
    pub(super) fn end_by_cancel(&self) -> Update<Self> {
        match self.final_cancel.ending() {
            Some(ending) => self.end(*ending),
            None => self.end_without_reply(Status::Canceled),
        }
    }

    fn read_cancel(&self, polling_url: &Url, reply: &Response, tries: &Tries) -> Result<Answer> {
        let read = |urls: UrlContext<'_>| {
            self.protocol().read_cancel(&self.tracker, polling_url, reply, urls)
        };
        let answer = match self.with_urls(reply.secrets(), read) {
            Ok(None) => return Ok(Answer::Accepted),
            Ok(Some(mut step @ Step { status: Status::Canceled, .. })) => {
                return Ok(Answer::Canceled(Box::new(Ending::after(
                    &mut step,
                    reply,
                    self.client.secrets(),
                ))));
            }
            Ok(Some(_)) => Ok(Answer::PollOn),
            Err(error) => Err(error.about(reply).without(&self.secrets())),
        };
        // This try has ended nothing, so it must not explain a later 404. The wire saw only its 2xx.
        if reply.status().is_success() {
            tries.note_turned_away();
        }
        answer
    }
}

enum Answer {
    Accepted,
    Canceled(Box<Ending>),
    /// Only a poll can tell what has come of it, as when it came too late.
    PollOn,
}
