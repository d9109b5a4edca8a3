//! A description as a protocol.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, Method};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{
    Description, built_in,
    format::{On, Rule, Then},
    state::{Saved, State, WAYS_TO_TRUST},
};
use crate::{
    Error, ErrorKind, Protocol, Response, Result, ServiceError,
    protocol::{
        Ask, CancelBy, Exchange, Given, Outgoing, OwnPage, Reading, Resuming, SavedProtocol,
        SavedTracker, Step, Strategy, UrlContext, settings::Settings,
    },
    reply::{Beginning, Body, link::parse_http_url},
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
    let owns = own.save().description;
    if owns.as_ref() == Some(description.in_tokens()) {
        return Ok(Arc::clone(own.strategy()));
    }
    let is_same = || owns.is_some_and(|it| built_in::are_versions(&it, description.in_tokens()));
    match description.request_that_may_write() {
        Some(request) if !is_trusted && !is_same() => Err(Error::new(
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

    fn name_in_logs(&self) -> &str {
        self.description.name().unwrap_or(self.name())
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
        Self::new(&self.description, start.given()).then_of_start(start).is_some()
    }

    fn is_fault_of_start(&self, start: &Exchange<'_>) -> bool {
        self.may_retry(On::Start)
            && Self::new(&self.description, start.given()).then_of_start(start) == Some(Then::Retry)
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
        let poll = state.first_poll(urls);
        let poll = poll.map_err(|error| Error::invalid_input(format_args!("cannot poll: {error}")));
        Ok(state.after(Step::attached_to(Some(poll?), self.name())?))
    }

    fn url(&self, ask: Ask, urls: UrlContext<'_>) -> Option<Result<Url>> {
        Some(self.url_for(ask, urls))
    }

    fn request(&self, ask: Ask, url: Url) -> Result<Outgoing> {
        let outgoing = match ask {
            Ask::LinkedPage | Ask::Other => Outgoing::new(Method::GET, url),
            _ => self.request_for(ask, url)?,
        };
        Ok(Outgoing { shared: self.shared_headers()?.map(Box::new), ..outgoing })
    }

    fn has_own(&self, ask: Ask) -> bool {
        self.requests(ask).is_some()
    }

    fn holds(&self) -> Duration {
        let seconds = self.template(Ask::Poll).ok().and_then(|poll| poll.0.holds);
        Duration::try_from_secs_f64(seconds.unwrap_or(0.0)).unwrap_or_default()
    }

    fn cancel(&self) -> Option<CancelBy> {
        let chosen = self.format().cancel.as_ref()?.first_that_fits(&self.saved.variables);
        Some(CancelBy::Own { ends: chosen.is_ok_and(|cancel| cancel.0.ends == Some(true)) })
    }

    fn is_report(&self, ask: Ask, reply: &Response, _: &Settings) -> bool {
        self.then_of(ask.into(), reply).is_some()
    }

    fn is_fault(&self, ask: Ask, reply: &Response) -> bool {
        self.may_retry(ask.into()) && self.then_of(ask.into(), reply) == Some(Then::Retry)
    }

    fn goes_on_after(&self, ask: Ask, reply: &Response) -> bool {
        let status = self.then_of(ask.into(), reply).and_then(Then::status);
        status.is_some_and(|status| !status.is_final())
    }

    /// A rule may look at the body of a redirect too.
    fn can_read_head(&self, _: Ask, _: &Response) -> bool {
        false
    }

    fn may_end_at(&self, ask: Ask) -> bool {
        self.format().rules_on(ask.into()).any(Rule::ends)
    }

    fn read_report(&self, ask: Ask, exchange: &Exchange<'_>) -> Result<Option<Reading>> {
        self.read_by_rule(ask.into(), exchange)
    }

    fn is_file(&self, ask: Ask, beginning: &Beginning<'_>, _: &Settings) -> bool {
        !self.needs_whole_body(ask, beginning)
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        self.poll(poll)
    }

    fn read_result(&self, fetch: &Exchange<'_>) -> Result<Response> {
        self.fetched_result(fetch.body)
    }

    fn read_page(&self, page: &Body<'_>) -> Result<OwnPage> {
        self.page(page)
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
        self.description.token_format()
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

    fn upgraded_for(&self, ask: Ask) -> Option<Arc<dyn Strategy>> {
        Some(Arc::new(self.with_todays_description(ask)?))
    }

    fn rewound(&self) -> Option<Arc<dyn Strategy>> {
        let saved = self.before_the_end.as_deref()?.clone();
        Some(Arc::new(Self { description: self.description.clone(), saved, before_the_end: None }))
    }
}

impl State {
    fn may_retry(&self, on: On) -> bool {
        self.format().rules_on(on).any(|rule| rule.then == Then::Retry)
    }
}

fn by_name(given: &Given) -> impl Iterator<Item = (&str, &Value)> {
    given.iter().map(|(name, value)| (name.as_str(), value))
}
