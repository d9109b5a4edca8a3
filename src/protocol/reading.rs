//! Hands a reply to its protocol, and applies the settings that all protocols share.

use std::sync::Arc;

use http::StatusCode;
use url::Url;

#[cfg(feature = "descriptions")]
use super::described;
use super::{
    Dialect, Exchange, FinalStateVia, Protocol, ResultLocation, StartRequest, Step, Tracker,
    UrlContext, azure,
    cancel::CancelRequest,
    choice::{Base, Choice},
    page,
    settings::Settings,
    start::{Start, Verb},
    template,
    tracker::State,
};
use crate::{
    Error, Response, Result, ServiceError, Status,
    reply::{Body, Expects, json::Json, link::is_same},
};

impl Protocol {
    /// Whether a start's reply that is not 2xx is read all the same.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn reads_start(&self, request: StartRequest<'_>, reply: &Response) -> bool {
        match &self.0.base {
            Base::Azure => {
                reply.status() == StatusCode::SEE_OTHER && reply.link("location").is_some()
            }
            #[cfg(feature = "descriptions")]
            Base::Described(description) => described::State::new(description, request.variables)
                .has_rule_for_start(request, reply),
            _ => false,
        }
    }

    /// Whether the head of a start's reply is enough to go on with.
    pub(crate) fn can_poll_after(
        &self,
        request: StartRequest<'_>,
        head: &Response,
        urls: UrlContext<'_>,
    ) -> bool {
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base
            && !described::State::new(description, &[]).ignores_start_body()
        {
            return false;
        }
        (head.status().is_success() || self.reads_start(request, head))
            && self.read_start(request, head, urls).is_ok_and(|(step, _)| step.next.is_some())
    }

    pub(crate) fn read_start(
        &self,
        request: StartRequest<'_>,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<(Step, Tracker)> {
        let (settings, mut start) = (&self.0.settings, Start::new(request.method));
        let (url, body) = (request.url, Body::of(reply));
        let exchange = Exchange { url, body, start: &start, memo: None, settings, urls };
        let admitted = (urls.admit)(url.clone());
        let (step, state) = match (&self.0.base, self.0.base.dialect()) {
            #[cfg(feature = "descriptions")]
            (Base::Described(description), _) => {
                let mut state = described::State::new(description, request.variables);
                let request = StartRequest { url: &admitted, ..request };
                (
                    state.read_start(request, &exchange.body, urls)?,
                    State::Described(Arc::new(state)),
                )
            }
            (_, Some(dialect)) => {
                (start_dialect(dialect, &exchange)?, State::Dialect { memo: None })
            }
            (_, None) => {
                let (step, state) = azure::State::read_start(&exchange)?;
                (step, State::Azure(state))
            }
        };
        if step.status == Status::Succeeded {
            page::check(&exchange.body, matches!(self.0.base, Base::Fhir))?;
        }
        let mut step = complete(step, &exchange)?;
        step.cancel = cancel_from_start(&exchange).or(step.cancel);
        if let Some(polling) = &step.next {
            let needed = start.verb != Verb::Action
                || settings.azure.via == Some(FinalStateVia::OriginalUri)
                || is_same(&admitted, polling);
            start.url = needed.then(|| Arc::new(admitted));
        } else if !step.status.is_final() {
            return Err(Error::protocol("the start's reply names nothing to poll"));
        }
        let mut tracker = Tracker { start, cancel: None, state };
        take_notes(&mut tracker, &mut step);
        Ok((step, tracker))
    }

    /// Tells the replies to a poll that report on the operation although they are not 2xx.
    pub(crate) fn poll_reports(&self, tracker: &Tracker) -> Arc<dyn Expects> {
        match &tracker.state {
            #[cfg(feature = "descriptions")]
            State::Described(state) => Arc::clone(state) as _,
            _ => Arc::clone(&self.0) as _,
        }
    }

    /// Reads a poll's reply that is 2xx or [a report](Self::poll_reports).
    pub(crate) fn read_poll(
        &self,
        tracker: &Tracker,
        url: &Url,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<(Step, Tracker)> {
        let memo = match &tracker.state {
            State::Dialect { memo } => memo.as_deref().map(String::as_str),
            _ => None,
        };
        let (start, settings) = (&tracker.start, &self.0.settings);
        let poll = Exchange { url, body: Body::of(reply), start, memo, settings, urls };
        let is_resource = matches!(self.0.base, Base::Azure) && start.verb == Verb::Write;
        let only_json =
            is_resource || start.verb == Verb::Delete || matches!(self.0.base, Base::Fhir);
        page::check(&poll.body, only_json)?;
        let mut tracker = tracker.clone();
        tracker.start.was_polled = start.verb == Verb::Delete;
        let mut step = match (&mut tracker.state, self.0.base.dialect()) {
            (State::Azure(state), _) => state.read_poll(&poll)?,
            #[cfg(feature = "descriptions")]
            (State::Described(state), _) => {
                let (step, changed) = state.read_poll(&poll.body, urls)?;
                if let Some(changed) = changed {
                    *state = Arc::new(changed);
                }
                step
            }
            (_, Some(dialect)) => dialect.read_poll(&poll)?,
            (_, None) => return Err(Error::protocol("the state is of another protocol")),
        };
        // Most services repeat the polling URL on every reply, and parsing it again is waste.
        step.poll_at.take_if(|link| link == url.as_str());
        let mut step = complete(step, &poll)?;
        take_notes(&mut tracker, &mut step);
        Ok((step, tracker))
    }

    /// Reads the 2xx reply from a result's URL.
    pub(crate) fn read_result(
        &self,
        tracker: &Tracker,
        url: &Url,
        reply: &Response,
    ) -> Result<Response> {
        let (body, start) = (Body::of(reply), &tracker.start);
        let is_resource =
            matches!(self.0.base, Base::Azure) && start.verb == Verb::Write && start.went_to(url);
        page::check_fetched(&body, is_resource)?;
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &tracker.state {
            return state.read_result(&body);
        }
        Ok(self.result_in(reply))
    }

    /// Reads any reply from a reason's URL.
    pub(crate) fn read_reason(&self, tracker: &Tracker, reply: &Response) -> Option<ServiceError> {
        match &tracker.state {
            #[cfg(feature = "descriptions")]
            State::Described(state) => state.read_reason(&Body::of(reply)),
            _ => ServiceError::in_reply(reply),
        }
    }

    /// The result in a reply that holds no status.
    pub(crate) fn result_in(&self, reply: &Response) -> Response {
        result_in(reply, &self.0.settings)
    }
}

impl Expects for Choice {
    fn expects(&self, reply: &Response) -> bool {
        match self.base.dialect() {
            Some(dialect) => dialect.is_report(reply),
            None => azure::is_report(reply, &self.settings),
        }
    }

    /// A redirect says all in its head. Only a description's rules may look further.
    fn is_content_with(&self, head: &Response) -> bool {
        head.status().is_redirection()
    }
}

/// The caller's own polling URL outranks the dialect's, but not an ending that the start reports.
fn start_dialect(dialect: &dyn Dialect, start: &Exchange<'_>) -> Result<Step> {
    let Some(url) = start.settings.polling_url(&start.body).transpose() else {
        return dialect.read_start(start);
    };
    match dialect.read_start(start) {
        Ok(step) if step.status.is_final() && !is_bare_success(&step) => Ok(step),
        Ok(step) if !step.status.is_final() => Ok(step.poll_at(url?)),
        _ => Ok(Step::new(Status::Running).poll_at(url?)),
    }
}

/// A dialect takes a start without its usual header for the result. That is no report of an ending.
fn is_bare_success(step: &Step) -> bool {
    step.status == Status::Succeeded && matches!(step.result, ResultLocation::Reply)
}

fn take_notes(tracker: &mut Tracker, step: &mut Step) {
    if let Some(cancel) = step.cancel.take() {
        tracker.cancel = Some(cancel.into());
    }
    // After the ending, the only poll that can follow asks for the same reply again.
    let noted = step.memo.take().filter(|_| !step.status.is_final());
    if let (State::Dialect { memo }, Some(noted)) = (&mut tracker.state, noted) {
        *memo = Some(Arc::new(noted));
    }
}

/// Applies the caller's pointers to what a protocol read, and resolves the URLs in it.
fn complete(mut step: Step, exchange: &Exchange<'_>) -> Result<Step> {
    let settings = exchange.settings;
    let at = |pointer: &Option<String>| exchange.json().at(pointer.as_ref()?);
    step.percent = at(&settings.percent_at).and_then(Json::number).or(step.percent);
    match step.status {
        Status::Succeeded => step.result = locate(step.result, exchange),
        Status::Failed | Status::Canceled => {
            let pointed_at = at(&settings.error_at).and_then(ServiceError::from_json);
            let anywhere = || ServiceError::in_reply(exchange.reply()).map(Box::new);
            step.error = pointed_at.map(Box::new).or(step.error).or_else(anywhere);
        }
        _ => {
            if let Some(link) = step.poll_at.take() {
                step.next = Some(exchange.resolve(&link)?);
            }
        }
    }
    step.cancel = step.cancel.and_then(|cancel| resolve_cancel(*cancel, exchange));
    Ok(step)
}

fn locate(result: ResultLocation, exchange: &Exchange<'_>) -> ResultLocation {
    use ResultLocation::{Here, Link, Reply, Unreadable};
    let reply = exchange.reply();
    match (result, &exchange.settings.result_at) {
        (Link(link), _) => match exchange.resolve(&link) {
            Ok(url) => ResultLocation::Url(url.into()),
            Err(error) => Unreadable(error.to_string()),
        },
        (Reply, _) => Here(result_in(reply, exchange.settings)),
        (Here(_), Some(pointer)) if pointer.is_empty() => Here(reply.clone()),
        (Here(_), Some(pointer)) => match exchange.json().at_even_if_null(pointer) {
            Some(member) => Here(reply.narrowed_to(member.raw())),
            None => Unreadable(format!("the last reply has nothing at `{pointer}`")),
        },
        (result, _) => result,
    }
}

fn result_in(reply: &Response, settings: &Settings) -> Response {
    if let Some(pointer) = settings.result_at.as_ref().filter(|pointer| !pointer.is_empty())
        && let Some(member) = Body::of(reply).json().at_even_if_null(pointer)
    {
        return reply.narrowed_to(member.raw());
    }
    reply.clone()
}

/// The caller's cancel request, if its URL is filled from the start's body.
fn cancel_from_start(start: &Exchange<'_>) -> Option<Box<CancelRequest>> {
    let mut cancel = start.settings.cancel.clone()?;
    cancel.url = Some(template::fill(&cancel.url?, start.json()).ok()?);
    resolve_cancel(cancel, start)
}

/// A bad URL costs the means to cancel, and not the operation.
fn resolve_cancel(
    mut cancel: CancelRequest,
    exchange: &Exchange<'_>,
) -> Option<Box<CancelRequest>> {
    if let Some(link) = &mut cancel.url {
        *link = exchange.resolve(link).ok()?.into();
    }
    Some(Box::new(cancel))
}
