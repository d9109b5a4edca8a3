//! Keeps credentials from the origins that may not see them, whatever the policies did.

use std::sync::Arc;

use http::HeaderValue;
use reqwest::{Body, Request};
use url::Url;

use super::{
    Trust,
    auth::{ApiKeys, Bearer},
};
use crate::{Error, Result, reply::is_sensitive, secrets::Secrets};

pub(crate) struct Guard {
    pub(crate) trust: Arc<Trust>,
    pub(crate) api_keys: ApiKeys,
    pub(crate) bearer: Option<Bearer>,
}

impl Guard {
    /// The client's own credentials.
    pub(crate) fn secrets(&self) -> Secrets {
        let tokens = self.bearer.as_ref().map(Bearer::secrets).unwrap_or_default();
        self.api_keys.secrets().and_all(&tokens)
    }

    /// Takes the client's credentials, and any `others`, out of a URL's query.
    pub(crate) fn strip(&self, url: &mut Url, others: &Secrets) {
        if url.query().is_some() {
            self.api_keys.strip(url);
            self.secrets().and_all(others).strip(url);
        }
    }

    pub(super) fn has_credentials(&self, request: &Request) -> bool {
        !self.api_keys.is_empty()
            || request.headers().iter().any(|(name, value)| is_sensitive(name, value))
    }

    /// Takes credentials out of a request to an untrusted origin, and tells whether the request
    /// now goes without some that it would have had elsewhere. It fails if one of `keys` is left.
    pub(super) fn withhold(
        &self,
        request: &mut Request,
        carried: &Secrets,
        keys: &Secrets,
    ) -> Result<bool> {
        if self.trust.allows_credentials(request.url()) {
            return Ok(false);
        }
        let carried = &carried.clone().and_all(keys);
        let sensitive = request.headers().iter().filter(|(name, value)| is_sensitive(name, value));
        let names: Vec<_> = sensitive.map(|(name, _)| name.clone()).collect();
        for name in names.iter().chain(self.api_keys.headers.keys()) {
            request.headers_mut().remove(name);
        }
        self.strip(request.url_mut(), carried);
        if request.url().query().is_some() {
            self.secrets().and_all(carried).erase_from_query(request.url_mut());
        }
        if !keys.is_empty() && reveals(request, keys) {
            let why = self.trust.why_withheld(request.url());
            return Err(Error::protocol(format_args!(
                "a request holds a key and was not sent ({why})"
            )));
        }
        Ok(!names.is_empty() || !self.api_keys.is_empty() || self.bearer.is_some())
    }
}

fn reveals(request: &Request, keys: &Secrets) -> bool {
    let headers = request.headers().values().map(HeaderValue::as_bytes);
    let mut parts = headers
        .chain([request.url().as_str().as_bytes()])
        .chain(request.body().and_then(Body::as_bytes));
    parts.any(|part| keys.are_revealed_by(&String::from_utf8_lossy(part)))
}
