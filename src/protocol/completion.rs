//! Applies the caller's settings to what a protocol read, and resolves the URLs in it.

use super::{Exchange, ResultLocation, Step, cancel::CancelRequest, template};
use crate::{Result, ServiceError, Status, reply::json::Json};

impl Exchange<'_> {
    pub(super) fn complete(&self, mut step: Step) -> Result<Step> {
        let at = |pointer: &Option<String>| self.json().at(pointer.as_ref()?);
        step.percent = at(&self.settings.percent_at).and_then(Json::number).or(step.percent);
        match step.status {
            Status::Succeeded => step.result = self.locate(step.result),
            Status::Failed | Status::Canceled => {
                let pointed_at = at(&self.settings.error_at).and_then(ServiceError::from_json);
                let anywhere = || ServiceError::in_reply(self.reply()).map(Box::new);
                step.error = pointed_at.map(Box::new).or(step.error).or_else(anywhere);
            }
            _ => {
                if let Some(link) = step.poll_at.take() {
                    step.next = Some(self.resolve(&link)?);
                }
            }
        }
        step.cancel = step.cancel.and_then(|cancel| self.resolve_cancel(*cancel));
        Ok(step)
    }

    /// The caller's cancel request, if its URL is filled from the body of this start.
    pub(super) fn callers_cancel(&self) -> Option<Box<CancelRequest>> {
        let mut cancel = self.settings.cancel.clone()?;
        cancel.url = Some(template::fill(&cancel.url?, self.json()).ok()?);
        self.resolve_cancel(cancel)
    }

    fn locate(&self, result: ResultLocation) -> ResultLocation {
        use ResultLocation::{Here, Link, Reply, Unreadable};
        let reply = self.reply();
        match (result, &self.settings.result_at) {
            (Link(link), _) => match self.resolve(&link) {
                Ok(url) => ResultLocation::Url(url.into()),
                Err(error) => Unreadable(error.to_string()),
            },
            (Reply, _) => Here(self.settings.result_in(reply)),
            (Here(_), Some(pointer)) if pointer.is_empty() => Here(reply.clone()),
            (Here(_), Some(pointer)) => match self.json().at_even_if_null(pointer) {
                Some(member) => Here(reply.narrowed_to(member.raw())),
                None => Unreadable(format!("the last reply has nothing at `{pointer}`")),
            },
            (result, _) => result,
        }
    }

    /// A bad URL costs the means to cancel, and not the operation.
    fn resolve_cancel(&self, mut cancel: CancelRequest) -> Option<Box<CancelRequest>> {
        if let Some(link) = &mut cancel.url {
            *link = self.resolve(link).ok()?.into();
        }
        Some(Box::new(cancel))
    }
}
