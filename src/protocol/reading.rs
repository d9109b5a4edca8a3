//! Hands a reply to its protocol, and makes the checks that all protocols share.

use std::sync::Arc;

use http::Method;
use url::Url;

use super::{
    Ask, Exchange, Given, Protocol, ResultLocation, StartRequest, Step, Strategy, Tracker,
    UrlContext, paging, refusal,
    start::{Start, Verb},
    strategy::Reading,
    web_page,
};
use crate::{
    Error, Response, Result, Status,
    reply::{Beginning, Body, Expects, link::is_same},
};

impl Protocol {
    /// Asks the strategy something about a start's reply, before that is read.
    pub(crate) fn look_at_start(
        &self,
        request: StartRequest<'_>,
        reply: &Response,
        urls: UrlContext<'_>,
        question: impl FnOnce(&dyn Strategy, &Exchange<'_>) -> bool,
    ) -> bool {
        let (start, body) = (Start::new(request.method), Body::of(reply));
        let exchange = self.exchange(&start, request.url, &body, urls);
        question(&**self.strategy(), &Exchange { request: Some(request), ..exchange })
    }

    /// Whether the head of a start's reply is enough to go on with.
    pub(crate) fn can_poll_after(
        &self,
        request: StartRequest<'_>,
        head: &Response,
        urls: UrlContext<'_>,
    ) -> bool {
        let is_expected =
            || self.look_at_start(request, head, urls, |it, start| it.expects_of_start(start));
        self.strategy().can_read_start_head()
            && (head.status().is_success() || is_expected())
            && self.read_start(request, head, urls).is_ok_and(|(step, _)| step.next.is_some())
    }

    pub(crate) fn read_start(
        &self,
        request: StartRequest<'_>,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<(Step, Tracker)> {
        let (strategy, settings) = (self.strategy(), self.settings());
        let (mut start, body) = (Start::new(request.method), Body::of(reply));
        let admitted = (urls.admit)(request.url.clone());
        let exchange = Exchange {
            request: Some(StartRequest { url: &admitted, ..request }),
            ..self.exchange(&start, request.url, &body, urls)
        };
        let Reading { step, successor } = match settings.polling_url(&body).transpose() {
            Some(url) => strategy.read_start_polled_at(&exchange, url)?,
            None => strategy.read_start(&exchange)?,
        };
        if step.status == Status::Succeeded {
            web_page::check(&body, strategy.needs_json(Ask::Start, &exchange))?;
        }
        let mut step = exchange.complete(step)?;
        let cancel = exchange.callers_cancel().or(step.cancel.take()).map(Arc::from);
        if let Some(polling) = &step.next {
            let needed = start.verb != Verb::Action
                || settings.puts_result_at_start_url()
                || is_same(&admitted, polling);
            start.url = needed.then(|| Arc::new(admitted));
        } else if !step.status.is_final() {
            return Err(Error::protocol("the start's reply names nothing to poll"));
        } else if matches!(&step.result, ResultLocation::Here(page) if paging::link_in(&Body::whole(page)).is_some())
        {
            start.url = Some(Arc::new(admitted));
        }
        Ok((step, Tracker { cancel, ..self.tracker(start, successor) }))
    }

    /// The URL to poll and the tracker for an operation that something else started.
    pub(crate) fn attach(
        &self,
        url: Option<Url>,
        given: &Given,
        urls: UrlContext<'_>,
    ) -> Result<(Option<Url>, Tracker)> {
        let Reading { step, successor } =
            self.strategy().attach(url.map(urls.admit), given, self.settings(), urls)?;
        let tracker = self.tracker(Start::new(&Method::GET), successor);
        Ok((step.next, Tracker { cancel: step.cancel.map(Arc::from), ..tracker }))
    }

    /// Tells the replies to this request that report on the operation although they are not 2xx.
    pub(crate) fn reports(&self, tracker: &Tracker, ask: Ask) -> Arc<dyn Expects> {
        Arc::new(Reports { protocol: self.clone(), strategy: Arc::clone(&tracker.strategy), ask })
    }

    /// Whether a download can read the 2xx reply to this request without the rest of its body.
    pub(crate) fn is_file(
        &self,
        strategy: &dyn Strategy,
        ask: Ask,
        beginning: &Beginning<'_>,
    ) -> bool {
        let (reply, text) = (beginning.body.reply, beginning.body.json().raw());
        let takes_a_member = self.settings().result_at.as_ref().is_some_and(|it| !it.is_empty());
        // A sign-in page may have its password field anywhere.
        let may_be_a_page = web_page::is_html(text, reply.header("content-type"));
        let must_be_read = reply.status() == 202
            || (ask == Ask::Poll && reply.is_event_stream())
            || (takes_a_member && beginning.may_be_json())
            || (may_be_a_page && !beginning.is_past_limit);
        !must_be_read && strategy.is_file(ask, beginning, self.settings())
    }

    /// Reads a poll's reply that is 2xx or [a report](Self::reports). It gives a tracker only
    /// if there is something new to remember, which on most polls there is not.
    pub(crate) fn read_poll(
        &self,
        tracker: &Tracker,
        url: &Url,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<(Step, Option<Tracker>)> {
        let (body, deletes) = (Body::of(reply), tracker.start.verb == Verb::Delete);
        let poll = self.exchange(&tracker.start, url, &body, urls);
        web_page::check(&body, deletes || tracker.strategy.needs_json(Ask::Poll, &poll))?;
        let Reading { mut step, successor } = tracker.strategy.read_poll(&poll)?;
        // Most services repeat the polling URL on every reply, and parsing it again is waste.
        step.poll_at.take_if(|link| link == url.as_str());
        let mut step = poll.complete(step)?;
        let cancel = step.cancel.take().filter(|named| Some(&**named) != tracker.cancel.as_deref());
        if successor.is_none() && cancel.is_none() && tracker.start.was_polled == deletes {
            return Ok((step, None));
        }
        let mut tracker = tracker.clone().succeeded_by(successor);
        tracker.start.was_polled = deletes;
        tracker.cancel = cancel.map(Arc::from).or(tracker.cancel);
        Ok((step, Some(tracker)))
    }

    /// Reads the reply to a fetch of the result, or of a page.
    pub(crate) fn read_fetch(
        &self,
        tracker: &Tracker,
        ask: Ask,
        url: &Url,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<Fetched> {
        let (body, strategy) = (Body::of(reply), &tracker.strategy);
        let fetch = self.exchange(&tracker.start, url, &body, urls);
        let is_page = matches!(ask, Ask::FirstPage | Ask::NextPage | Ask::LinkedPage);
        web_page::check(&body, is_page || strategy.needs_json(ask, &fetch))?;
        if let Some(Reading { step, successor }) = strategy.read_report(ask, &fetch)? {
            return Ok(Fetched::Failure(Box::new((step, tracker.clone().succeeded_by(successor)))));
        }
        if fetch.code() == 202 {
            return Err(Error::protocol("its URL answered 202, so it is not ready yet").transient());
        }
        Ok(Fetched::Result(if ask == Ask::Result {
            strategy.read_result(&fetch)?
        } else {
            reply.clone()
        }))
    }

    /// Reads the reply to a cancel. An error says that it cannot be read.
    pub(crate) fn read_cancel(
        &self,
        tracker: &Tracker,
        url: &Url,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<CancelAnswer> {
        let body = Body::of(reply);
        let cancel = self.exchange(&tracker.start, url, &body, urls);
        let report = web_page::check_sign_in(&body)
            .and_then(|()| tracker.strategy.read_report(Ask::Cancel, &cancel));
        Ok(match report {
            Ok(Some(Reading { step, .. })) if step.status.is_final() => {
                CancelAnswer::Canceled(Box::new(step))
            }
            Ok(Some(_)) => CancelAnswer::PollOn,
            Ok(None) => {
                // A broken object may be a refusal.
                body.pick([])?;
                refusal::shown_by(body.json()).map_or(CancelAnswer::Accepted, |sign| {
                    CancelAnswer::Refused(Error::protocol(format_args!(
                        "the service refused with {sign}"
                    )))
                })
            }
            Err(refusal) => CancelAnswer::Refused(refusal),
        })
    }

    pub(super) fn tracker(&self, start: Start, successor: Option<Arc<dyn Strategy>>) -> Tracker {
        let strategy = successor.unwrap_or_else(|| Arc::clone(self.strategy()));
        Tracker { start, cancel: None, strategy }
    }

    fn exchange<'a>(
        &'a self,
        start: &'a Start,
        url: &'a Url,
        body: &'a Body<'a>,
        urls: UrlContext<'a>,
    ) -> Exchange<'a> {
        Exchange { url, body, start, request: None, memo: None, settings: self.settings(), urls }
    }
}

/// What a fetch has brought.
pub(crate) enum Fetched {
    Result(Response),
    /// The step that ends the operation without a result, and the tracker after it.
    Failure(Box<(Step, Tracker)>),
}

/// What the reply to a cancel says.
pub(crate) enum CancelAnswer {
    Accepted,
    Refused(Error),
    Canceled(Box<Step>),
    /// Only a poll can tell what has come of it, as when it came too late.
    PollOn,
}

struct Reports {
    protocol: Protocol,
    strategy: Arc<dyn Strategy>,
    ask: Ask,
}

impl Expects for Reports {
    fn expects(&self, reply: &Response) -> bool {
        self.strategy.is_report(self.ask, reply, self.protocol.settings())
    }

    fn is_fault(&self, reply: &Response) -> bool {
        self.strategy.is_fault(self.ask, reply)
    }

    fn goes_on_after(&self, reply: &Response) -> bool {
        self.strategy.goes_on_after(self.ask, reply)
    }

    fn is_content_with(&self, head: &Response) -> bool {
        self.strategy.can_read_head(self.ask, head)
    }
}
