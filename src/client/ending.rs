//! An ending that the service has reported.

use url::Url;

use crate::{
    Error, ErrorKind, Response, Result, ServiceError, Status,
    operation::unsuccessful,
    protocol::{ResultLocation, Step},
    secrets::Secrets,
};

#[derive(Clone)]
pub(super) struct Ending {
    pub(super) status: Status,
    /// The result, or the reply that told of the failure.
    pub(super) reply: Response,
    pub(super) reason: Option<ServiceError>,
    /// Where a better reason has yet to be fetched from.
    pub(super) reason_at: Option<Box<Url>>,
    /// The service's word for a failure, if that says more than "failed" or "canceled".
    pub(super) word: Option<String>,
    /// Why the result of a success is out of reach.
    pub(super) unreadable: Option<String>,
    /// Where `reply` came from, if a fetch of the result told of the failure.
    pub(super) fetched_from: Option<Box<Url>>,
}

impl Ending {
    pub(super) fn new(status: Status, reply: Response) -> Self {
        Self {
            status,
            reply,
            reason: None,
            reason_at: None,
            word: None,
            unreadable: None,
            fetched_from: None,
        }
    }

    /// The ending in a final step whose result needs no fetch.
    pub(super) fn after(step: &mut Step, reply: &Response, secrets: Secrets) -> Self {
        let mut ending = Self::new(step.status, reply.clone());
        match std::mem::replace(&mut step.result, ResultLocation::Reply) {
            _ if step.status != Status::Succeeded => {
                ending.reason_at = step.reason_at.take();
                ending.word = step.telling_word().map(Into::into);
                ending.reason = step.error.take().map(|it| *it);
            }
            ResultLocation::Here(result) => ending.reply = result,
            ResultLocation::Unreadable(why) => ending.unreadable = Some(why),
            ResultLocation::Reply | ResultLocation::Link(_) | ResultLocation::Url(_) => {}
        }
        Self { reply: ending.reply.may_echo(secrets), ..ending }
    }

    /// Whether the outcome can be given now. If not, the status is reported first, and the next
    /// update fetches the reason or says why there is no result.
    pub(super) fn is_complete(&self) -> bool {
        self.unreadable.is_none() && self.reason_at.is_none()
    }

    pub(super) fn outcome(&self) -> Result<Response> {
        let mut error = match (self.status, &self.unreadable) {
            (Status::Succeeded, None) => return Ok(self.reply.clone()),
            (Status::Succeeded, Some(why)) => {
                return Err(Error::new(ErrorKind::Decode, why).showing(&self.reply));
            }
            (status, _) => match (unsuccessful(status), &self.word) {
                (error, Some(word)) => Error::new(error.kind(), format_args!("{error} (`{word}`)")),
                (error, None) => error,
            },
        };
        if let Some(reason) = &self.reason {
            error = error.with_service_error(reason.clone());
        } else if !self.reply.status().is_success() {
            error = error.showing(&self.reply);
        }
        Err(error.with_response(&self.reply))
    }
}
