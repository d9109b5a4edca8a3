//! Hands a reply to its protocol, and makes the checks that all protocols share.

use std::sync::Arc;

use http::Method;
use url::Url;

use super::{
    Ask, Exchange, FinalStateVia, Given, Protocol, StartRequest, Step, Strategy, Tracker,
    UrlContext, page,
    start::{Start, Verb},
    strategy::Reading,
};
use crate::{
    Error, Response, Result, Status,
    reply::{Body, Expects, link::is_same},
};

impl Protocol {
    /// Whether a start's reply that is not 2xx is read all the same.
    pub(crate) fn expects_of_start(
        &self,
        request: StartRequest<'_>,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> bool {
        let (start, body) = (Start::new(request.method), Body::of(reply));
        let exchange = self.exchange(&start, request.url, &body, urls);
        self.strategy().expects_of_start(&Exchange { request: Some(request), ..exchange })
    }

    /// Whether the head of a start's reply is enough to go on with.
    pub(crate) fn can_poll_after(
        &self,
        request: StartRequest<'_>,
        head: &Response,
        urls: UrlContext<'_>,
    ) -> bool {
        self.strategy().can_read_start_head()
            && (head.status().is_success() || self.expects_of_start(request, head, urls))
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
            page::check(&body, strategy.needs_json(Ask::Start, &exchange))?;
        }
        let mut step = exchange.complete(step)?;
        let cancel = exchange.callers_cancel().or(step.cancel.take()).map(Arc::from);
        if let Some(polling) = &step.next {
            let needed = start.verb != Verb::Action
                || settings.azure.via == Some(FinalStateVia::OriginalUri)
                || is_same(&admitted, polling);
            start.url = needed.then(|| Arc::new(admitted));
        } else if !step.status.is_final() {
            return Err(Error::protocol("the start's reply names nothing to poll"));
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

    /// Tells the replies to a poll that report on the operation although they are not 2xx.
    pub(crate) fn poll_reports(&self, tracker: &Tracker) -> Arc<dyn Expects> {
        Arc::new(PollReports { protocol: self.clone(), strategy: Arc::clone(&tracker.strategy) })
    }

    /// Reads a poll's reply that is 2xx or [a report](Self::poll_reports). It gives a tracker only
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
        page::check(&body, deletes || tracker.strategy.needs_json(Ask::Poll, &poll))?;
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

    /// Reads the 2xx reply from a result's URL.
    pub(crate) fn read_result(
        &self,
        tracker: &Tracker,
        url: &Url,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Result<Response> {
        let body = Body::of(reply);
        let fetch = self.exchange(&tracker.start, url, &body, urls);
        page::check_fetched(&body, tracker.strategy.needs_json(Ask::Result, &fetch))?;
        tracker.strategy.read_result(&fetch)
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

struct PollReports {
    protocol: Protocol,
    strategy: Arc<dyn Strategy>,
}

impl Expects for PollReports {
    fn expects(&self, reply: &Response) -> bool {
        self.strategy.is_report(reply, self.protocol.settings())
    }

    fn goes_on_after(&self, reply: &Response) -> bool {
        self.strategy.goes_on_after(reply)
    }

    fn is_content_with(&self, head: &Response) -> bool {
        self.strategy.can_read_poll_head(head)
    }
}
