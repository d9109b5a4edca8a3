//! Follows an operation that something else started.

use std::sync::Arc;

use http::Method;
use serde_json::Value;
use url::Url;

#[cfg(feature = "descriptions")]
use super::{Ask, described};
use super::{
    Protocol, Tracker, UrlContext, azure, choice::Base, durable, start::Start, tracker::State,
};
use crate::{Error, Result};

impl Protocol {
    /// The URL to poll and the state to begin with. For a description, `url` is one more variable.
    #[cfg_attr(not(feature = "descriptions"), expect(unused_variables))]
    pub(crate) fn attach(
        &self,
        url: Option<Url>,
        variables: &[(String, Value)],
        urls: UrlContext<'_>,
    ) -> Result<(Url, Tracker)> {
        let tracker = |state, cancel| Tracker { start: Start::new(&Method::GET), cancel, state };
        let url = url.map(urls.admit);
        #[cfg(feature = "descriptions")]
        if let Base::Described(description) = &self.0.base {
            let mut variables = variables.to_vec();
            variables.extend(url.map(|url| ("url".to_owned(), url.as_str().into())));
            let state = described::State::new(description, &variables);
            // A header or a body that lacks its variable is better known now than at the first poll.
            let poll = state.url(Ask::Poll, urls).and_then(|url| state.request(Ask::Poll, url));
            let poll =
                poll.map_err(|error| Error::invalid_input(format_args!("cannot poll: {error}")))?;
            return Ok((poll.url().clone(), tracker(State::Described(Arc::new(state)), None)));
        }
        let url = url.ok_or_else(|| {
            Error::invalid_input(format_args!(
                "the {} protocol needs the URL to poll",
                self.0.base.name()
            ))
        })?;
        let state = match self.0.base {
            Base::Azure => State::Azure(azure::State::attached()),
            _ => State::Dialect { memo: None },
        };
        let cancel =
            matches!(self.0.base, Base::Durable).then(|| Arc::new(durable::terminate(&url).0));
        Ok((url, tracker(state, cancel)))
    }
}
