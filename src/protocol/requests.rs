//! The requests that a protocol has an operation send.

use std::time::Duration;

use http::{HeaderMap, HeaderName, Method};
use reqwest::Request;
use url::Url;

use super::{
    Ask, Protocol, Tracker, UrlContext, azure, cancel::CancelRequest, choice::Base, durable,
};
#[cfg(feature = "descriptions")]
use super::{described, tracker::State};
use crate::{Error, ErrorKind, Response, Result, reply::link::parse_http_url, secrets::Secrets};

/// A request, and what the client is to add to it.
pub(crate) struct Outgoing {
    pub(crate) request: Request,
    /// Headers for a trusted origin only. They yield to the caller's.
    pub(crate) shared: Option<Box<HeaderMap>>,
    /// Whether the body is JSON, unless a header says otherwise.
    pub(crate) is_json: bool,
}

impl Protocol {
    /// Adds the headers that a start needs, and gives those that are for a trusted origin only.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn prepare_start(
        &self,
        headers: &mut HeaderMap,
        variables: &[(String, serde_json::Value)],
    ) -> Result<Option<Box<HeaderMap>>> {
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base {
            let state = described::State::new(description, variables);
            state.add_start_headers(headers)?;
            return shared_headers(&state);
        }
        if let Some(dialect) = self.0.base.dialect() {
            dialect.prepare_start(headers);
        }
        Ok(None)
    }

    /// The credentials that the caller gave to the protocol, in its headers or in their variables.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn secrets(&self, variables: &[(String, serde_json::Value)]) -> Secrets {
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base {
            return description.secrets(variables);
        }
        Secrets::default()
    }

    /// Those of its [secrets](Self::secrets) that may not even be part of a URL in a token.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn keys(&self, variables: &[(String, serde_json::Value)]) -> Secrets {
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base {
            return description.keys(variables);
        }
        Secrets::default()
    }

    pub(crate) fn reads_start_body(&self) -> bool {
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base {
            return described::State::new(description, &[]).reads_start_body();
        }
        false
    }

    pub(crate) fn is_described(&self) -> bool {
        self.0.base.dialect().is_none() && !matches!(self.0.base, Base::Azure)
    }

    /// A credential's header that must not go to this URL.
    pub(crate) fn unwanted_header(&self, url: &Url) -> Option<HeaderName> {
        matches!(self.0.base, Base::Durable).then(|| durable::unwanted_header(url))?
    }

    /// Whether the refusal of a cancel only says that the operation has ended, which a poll will tell.
    pub(crate) fn cancel_came_too_late(&self, refusal: &Response) -> bool {
        matches!(self.0.base, Base::Durable) && durable::came_too_late(refusal)
    }
}

impl Tracker {
    /// A poll or a fetch.
    pub(crate) fn request(&self, protocol: &Protocol, ask: Ask, url: Url) -> Result<Outgoing> {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return described_request(state, ask, url);
        }
        let dialect = protocol.0.base.dialect().filter(|_| ask == Ask::Poll);
        let method = dialect.map_or(Method::GET, |dialect| dialect.poll_method());
        Ok(Outgoing { request: Request::new(method, url), shared: None, is_json: false })
    }

    /// A plain GET that belongs to this operation.
    pub(crate) fn get(&self, url: Url) -> Result<Outgoing> {
        let request = Request::new(Method::GET, url);
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return Ok(Outgoing { request, shared: shared_headers(state)?, is_json: false });
        }
        Ok(Outgoing { request, shared: None, is_json: false })
    }

    /// The URL that a token gives, unless the protocol makes its own. A changed token then chooses
    /// a description's variables, and the text around them stays.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn restored_url(&self, ask: Ask, saved: &str, urls: UrlContext<'_>) -> Result<Url> {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.url(ask, urls);
        }
        parse_http_url(saved).map(urls.admit)
    }

    /// The counterpart of [`restored_url`](Self::restored_url). A URL that will be made anew can
    /// do without the secrets that filled it.
    pub(crate) fn saved_url(&self, url: &Url) -> String {
        self.secrets().erased(url.to_string())
    }

    /// What the protocol's own headers hold that no log or error may show.
    pub(crate) fn secrets(&self) -> Secrets {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.secrets();
        }
        Secrets::default()
    }

    /// How long the service may keep a poll open before it answers.
    pub(crate) fn holds(&self) -> Duration {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.holds();
        }
        Duration::ZERO
    }

    /// Whether the acceptance of a cancel is the ending.
    pub(crate) fn cancel_ends(&self, protocol: &Protocol) -> bool {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            return state.cancel_ends() == Some(true);
        }
        self.chosen_cancel(protocol).is_ok_and(|cancel| cancel.ends)
    }

    pub(crate) fn cancel_request(
        &self,
        protocol: &Protocol,
        polling: &Url,
        urls: UrlContext<'_>,
    ) -> Result<Outgoing> {
        #[cfg(feature = "descriptions")]
        if let State::Described(state) = &self.state {
            if state.cancel_ends().is_none() || protocol.0.settings.no_cancel {
                return Err(cannot_cancel("its description has no request that cancels"));
            }
            let request = state
                .url(Ask::Cancel, urls)
                .and_then(|url| described_request(state, Ask::Cancel, url));
            return request.map_err(|error| error.context("could not cancel"));
        }
        let cancel = self.chosen_cancel(protocol).map_err(cannot_cancel)?;
        if cancel.could_harm_a_resource() && self.may_be_resource(polling) {
            return Err(cannot_cancel("its polling URL is the resource itself"));
        }
        let (method, headers) = cancel.method_and_headers()?;
        let mut request = Request::new(method, (urls.admit)(cancel.target(polling)?));
        (*request.headers_mut(), *request.body_mut()) = (headers, cancel.body.map(Into::into));
        Ok(Outgoing { request, shared: None, is_json: false })
    }

    fn chosen_cancel(&self, protocol: &Protocol) -> Result<CancelRequest, &'static str> {
        let settings = &protocol.0.settings;
        let cancel = match (&self.cancel, &settings.cancel) {
            _ if settings.no_cancel => None,
            (_, Some(set)) if set.url.is_none() => Some(set.clone()),
            (Some(named), _) => Some(CancelRequest::clone(named)),
            (None, Some(_)) => {
                return Err("its URL needs a value from the start's reply, and there is none");
            }
            (None, None) => match protocol.0.base.dialect() {
                Some(dialect) => dialect.cancel().map(|cancel| cancel.0),
                None => Some(azure::cancel().0),
            },
        };
        cancel.ok_or("the service offers no way to cancel it")
    }
}

#[cfg(feature = "descriptions")]
fn described_request(state: &described::State, ask: Ask, url: Url) -> Result<Outgoing> {
    let request = state.request(ask, url)?;
    Ok(Outgoing { is_json: request.body().is_some(), request, shared: shared_headers(state)? })
}

#[cfg(feature = "descriptions")]
fn shared_headers(state: &described::State) -> Result<Option<Box<HeaderMap>>> {
    let mut headers = HeaderMap::new();
    state.add_shared_headers(&mut headers)?;
    Ok((!headers.is_empty()).then(|| Box::new(headers)))
}

fn cannot_cancel(why: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("the operation cannot be canceled: {why}"))
}
