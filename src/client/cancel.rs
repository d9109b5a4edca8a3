//! One cancel, from its request to what its reply means.

use url::Url;

use super::{HttpOperation, ending::Ending, final_cancel::CancelState, missing::is_gone};
use crate::{
    Response, Result, Status, Update,
    pipeline::{Doubt, Purpose, Tries, is_turned_away},
    protocol::{Ask, CancelAnswer},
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
        let _unanswered = self.final_cancel.follow(&tries, ends);
        let outcome = match self.client.stack().send(request, call).await {
            Ok(reply) => self.heed(polling_url, &reply, &tries).map_err(|error| {
                let error = error.about(&reply).without(&self.secrets());
                match doubt {
                    Some(doubt) if tries.may_have_acted() => doubt.cast_on(error),
                    _ => error,
                }
            }),
            // The reply to an earlier try was lost, and that try did its work.
            Err(error)
                if ends && (error.may_have_started() || follows_a_lost_one) && is_gone(&error) =>
            {
                self.final_cancel.note_accepted(None);
                Ok(())
            }
            Err(error) => Err(error),
        };
        outcome.map_err(|error| error.context("could not cancel"))
    }

    /// The ending that the reply to a cancel has brought.
    pub(super) fn end_by_cancel(&self) -> Update<Self> {
        match self.final_cancel.ending() {
            Some(ending) => self.end(*ending),
            None => self.end_without_reply(Status::Canceled),
        }
    }

    /// Notes what the reply to a cancel says, and fails if that is a refusal.
    fn heed(&self, polling_url: &Url, reply: &Response, tries: &Tries) -> Result<()> {
        let (protocol, tracker) = (self.protocol(), &self.tracker);
        let answer = self.with_urls(reply.secrets(), |urls| {
            protocol.read_cancel(tracker, polling_url, reply, urls)
        })?;
        // A try that has ended nothing must not explain a later 404. The wire saw only its status.
        if matches!(answer, CancelAnswer::Refused(_) | CancelAnswer::PollOn)
            && !is_turned_away(reply.status())
        {
            tries.note_turned_away();
        }
        match answer {
            CancelAnswer::Refused(error) => return Err(error),
            CancelAnswer::Accepted if tracker.cancel_ends(protocol) => {
                self.final_cancel.note_accepted(None)
            }
            CancelAnswer::Canceled(mut step) => {
                let ending = Ending::after(&mut step, reply, self.client.secrets());
                self.final_cancel.note_accepted(Some(Box::new(ending)));
            }
            CancelAnswer::Accepted | CancelAnswer::PollOn => {}
        }
        Ok(())
    }
}
