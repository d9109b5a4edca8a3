//! A description as a protocol.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, Method};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{
    Description,
    state::{Saved, State, WAYS_TO_TRUST},
};
use crate::{
    Error, ErrorKind, Protocol, Response, Result, ServiceError,
    protocol::{
        Ask, CancelBy, Exchange, Given, Outgoing, Reading, Resuming, SavedProtocol, SavedTracker,
        Step, Strategy, UrlContext, settings::Settings,
    },
    reply::{Body, link::parse_http_url},
    secrets::Secrets,
    token::{Format, damaged},
};

impl Protocol {
    /// A job API that a [`Description`] describes. The description travels in tokens.
    ///
    /// This needs the cargo feature `descriptions`.
    ///
    /// It says all there is to say, so of the settings only
    /// [`without_cancel`](Self::without_cancel) applies to it.
    pub fn described(description: Description) -> Self {
        Self::on(State::new(&description, &[]))
    }
}

/// A changed token can GET any URL. A description in it must not let it do more, unless it is the
/// client's `own`.
pub(in crate::protocol) fn from_token(
    saved: Value,
    own: &Protocol,
    is_trusted: bool,
) -> Result<Arc<dyn Strategy>> {
    let description = Description::from_token(saved).map_err(damaged)?;
    if own.save().description.as_ref() == Some(description.in_tokens()) {
        return Ok(Arc::clone(own.strategy()));
    }
    match description.request_that_may_write() {
        Some(request) if !is_trusted => Err(Error::new(
            ErrorKind::Token,
            format_args!("in the token's description, {request}. {WAYS_TO_TRUST}"),
        )),
        _ => Ok(Arc::new(State::new(&description, &[]))),
    }
}

impl Strategy for State {
    fn name(&self) -> &str {
        "described"
    }

    fn misplaced_setting(&self, settings: &Settings) -> Option<&'static str> {
        settings.azure.first_made().or(settings.own_words()).or(settings.first_made())
    }

    fn prepare_start(&self, headers: &mut HeaderMap, given: &Given) -> Result<Option<HeaderMap>> {
        let state = Self::new(&self.description, given);
        self.format().start_headers.add_to(headers, &mut state.filler())?;
        state.shared_headers()
    }

    fn reads_start_request_body(&self) -> bool {
        self.format().reads_start_request_body()
    }

    fn repeats_start_after_500(&self) -> bool {
        false
    }

    fn can_read_start_head(&self) -> bool {
        self.format().ignores_start_body()
    }

    fn expects_of_start(&self, start: &Exchange<'_>) -> bool {
        Self::new(&self.description, start.given()).has_rule_for_start(start)
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        Self::new(&self.description, start.given()).start(start)
    }

    /// The URL is one more variable.
    fn attach(
        &self,
        url: Option<Url>,
        given: &Given,
        _: &Settings,
        urls: UrlContext<'_>,
    ) -> Result<Reading> {
        let mut given = given.to_vec();
        given.extend(url.map(|url| ("url".to_owned(), url.as_str().into())));
        let state = Self::new(&self.description, &given);
        // A header or a body that lacks its variable is better known now than at the first poll.
        let poll = state.url_for(Ask::Poll, urls).and_then(|url| state.request_for(Ask::Poll, url));
        let poll = poll.map_err(|error| Error::invalid_input(format_args!("cannot poll: {error}")));
        Ok(state.after(Step::attached_to(Some(poll?.url().clone()), self.name())?))
    }

    fn url(&self, ask: Ask, urls: UrlContext<'_>) -> Option<Result<Url>> {
        Some(self.url_for(ask, urls))
    }

    fn request(&self, ask: Ask, url: Url) -> Result<Outgoing> {
        let request = match ask {
            Ask::Other => reqwest::Request::new(Method::GET, url),
            _ => self.request_for(ask, url)?,
        };
        let shared = self.shared_headers()?.map(Box::new);
        Ok(Outgoing { is_json: request.body().is_some(), request, shared })
    }

    fn holds(&self) -> Duration {
        Duration::try_from_secs_f64(self.format().poll.0.holds.unwrap_or(0.0)).unwrap_or_default()
    }

    fn cancel(&self) -> Option<CancelBy> {
        let cancel = self.format().cancel.as_ref()?;
        Some(CancelBy::Own { ends: cancel.0.ends == Some(true) })
    }

    fn is_report(&self, reply: &Response, _: &Settings) -> bool {
        self.rule_for_poll(reply).is_some()
    }

    fn goes_on_after(&self, reply: &Response) -> bool {
        let status = self.rule_for_poll(reply).and_then(|rule| rule.then.status());
        status.is_some_and(|status| !status.is_final())
    }

    /// A rule may look at the body of a redirect too.
    fn can_read_poll_head(&self, _: &Response) -> bool {
        false
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        self.poll(poll)
    }

    fn read_result(&self, fetch: &Exchange<'_>) -> Result<Response> {
        self.fetched_result(fetch.body)
    }

    fn read_reason(&self, body: &Body<'_>) -> Option<ServiceError> {
        self.fetched_reason(body)
    }

    fn id(&self) -> Option<String> {
        self.saved.variables.text("id").map(Into::into)
    }

    fn result_url(&self) -> Option<Url> {
        parse_http_url(self.saved.result_url.as_deref()?).ok()
    }

    fn secrets(&self, given: &Given) -> Secrets {
        self.description.sensitive().secrets(self.saved.variables.iter().chain(by_name(given)))
    }

    fn keys(&self, given: &Given) -> Secrets {
        let sensitive = self.description.sensitive();
        sensitive.secrets(by_name(given).filter(|(name, _)| sensitive.is_key(name)))
    }

    fn token_format(&self) -> Format {
        Format::Extended
    }

    fn save_protocol(&self, saved: &mut SavedProtocol) {
        saved.description = Some(self.description.in_tokens().clone());
    }

    fn save(&self, saved: &mut SavedTracker) {
        saved.described = serde_json::to_value(self.without_withheld()).ok();
    }

    fn restore(
        &self,
        saved: SavedTracker,
        resuming: Resuming<'_>,
    ) -> Result<Option<Arc<dyn Strategy>>> {
        let saved = saved.described.map(Saved::deserialize).transpose().map_err(damaged)?;
        Ok(Some(Arc::new(Self::resumed(&self.description, saved.unwrap_or_default(), resuming)?)))
    }

    fn rewound(&self) -> Option<Arc<dyn Strategy>> {
        let saved = self.before_the_end.as_deref()?.clone();
        Some(Arc::new(Self { description: self.description.clone(), saved, before_the_end: None }))
    }
}

fn by_name(given: &Given) -> impl Iterator<Item = (&str, &Value)> {
    given.iter().map(|(name, value)| (name.as_str(), value))
}
