//! Small pieces of making a request.

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, HeaderName, HeaderValue, header::AUTHORIZATION};
use percent_encoding::percent_decode_str;
use reqwest::{Request, RequestBuilder};
use url::Url;

use crate::{Error, Result, reply::is_sensitive};

/// reqwest's [`RequestBuilder`] or [`Request`]. This trait is sealed.
pub trait IntoRequest: sealed::Sealed + Send {}

impl IntoRequest for Request {}
impl IntoRequest for RequestBuilder {}

pub(super) mod sealed {
    use super::{Error, Request, RequestBuilder, Result, move_password_to_header};

    pub trait Sealed {
        fn into_request(self) -> Result<Request>;
    }

    impl Sealed for Request {
        fn into_request(mut self) -> Result<Request> {
            move_password_to_header(&mut self);
            Ok(self)
        }
    }

    impl Sealed for RequestBuilder {
        fn into_request(self) -> Result<Request> {
            let request = self.build().map_err(|error| {
                Error::invalid_input("the request is not valid").with_source(error.without_url())
            });
            request?.into_request()
        }
    }
}

/// Does for any request what reqwest's builder does for most, so that no URL holds a password.
fn move_password_to_header(request: &mut Request) {
    let url = request.url_mut();
    if url.username().is_empty() && url.password().is_none() {
        return;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    // Neither can fail on a URL that has a user.
    _ = (url.set_username(""), url.set_password(None));
    let encoded = STANDARD.encode(percent_decode_str(&pair).collect::<Vec<_>>());
    if let Ok(mut value) = HeaderValue::try_from(format!("Basic {encoded}")) {
        value.set_sensitive(true);
        request.headers_mut().entry(AUTHORIZATION).or_insert(value);
    }
}

/// An absolute URL as it is, or a path put behind the endpoint's own.
pub(super) fn locate(endpoint: &Url, path: &str) -> String {
    let is_absolute = path.split_once("://").is_some_and(|(scheme, _)| {
        !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphabetic())
    });
    let base = endpoint.as_str();
    match path.chars().next() {
        _ if is_absolute => path.to_owned(),
        None | Some('?') => format!("{base}{path}"),
        _ => format!("{}/{}", base.trim_end_matches('/'), path.strip_prefix('/').unwrap_or(path)),
    }
}

/// As the URL spells it.
pub(super) fn api_version(url: &Url) -> Option<&str> {
    let mut pairs = url.query()?.split('&').filter_map(|pair| pair.split_once('='));
    pairs.find(|(name, _)| name.eq_ignore_ascii_case("api-version")).map(|(_, version)| version)
}

/// The error names the header, and never its value.
pub(super) fn insert_header(headers: &mut HeaderMap, name: &str, value: &str) -> Result<()> {
    let name = header_name(name)?;
    let invalid = |why| Error::invalid_input(format_args!("the header `{name}` {why}"));
    let mut value = HeaderValue::from_bytes(value.trim().as_bytes())
        .map_err(|_| invalid("has an invalid value"))?;
    value.set_sensitive(is_sensitive(&name, &value));
    headers.try_insert(&name, value).map_err(|_| invalid("is one too many"))?;
    Ok(())
}

pub(super) fn header_name(name: &str) -> Result<HeaderName> {
    // Somebody who passes "Name: value" must not see the value in a log.
    let shown = name.split([':', '=']).next().unwrap_or_default();
    name.parse().map_err(|_| Error::invalid_input(format_args!("`{shown}…` is not a header name")))
}
