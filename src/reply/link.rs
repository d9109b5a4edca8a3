//! URLs that a service names.

use std::fmt;

use url::Url;

use crate::{Error, Result, redact};

/// A link from the service as an absolute http(s) URL, without user info or fragment.
pub(crate) fn resolve(base: &Url, link: &str) -> Result<Url> {
    http_only(base.join(link), link)
}

pub(crate) fn parse_http_url(url: &str) -> Result<Url> {
    http_only(Url::parse(url), url)
}

fn http_only(parsed: Result<Url, url::ParseError>, text: &str) -> Result<Url> {
    let refuse = |why: &dyn fmt::Display| {
        Error::protocol(format_args!("the URL `{}` cannot be used: {why}", redact::url(text, &[])))
    };
    let mut url = parsed.map_err(|error| refuse(&error))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(refuse(&"only http and https are followed"));
    }
    // Neither can fail on an http URL.
    _ = (url.set_username(""), url.set_password(None));
    url.set_fragment(None);
    Ok(url)
}

/// The same path and query under the endpoint, whose own path is not added twice.
pub(crate) fn moved_onto(endpoint: &Url, url: &Url) -> Url {
    let prefix = endpoint.path().trim_end_matches('/');
    let rest = url.path().strip_prefix(prefix).filter(|it| it.is_empty() || it.starts_with('/'));
    let mut moved = endpoint.clone();
    moved.set_path(&format!("{prefix}{}", rest.unwrap_or(url.path())));
    moved.set_query(url.query());
    moved
}

/// ARM changes the case of paths that it echoes.
pub(crate) fn has_same_path(a: &Url, b: &Url) -> bool {
    a.origin() == b.origin()
        && a.path().trim_end_matches('/').eq_ignore_ascii_case(b.path().trim_end_matches('/'))
}

pub(crate) fn is_below(url: &Url, parent: &Url) -> bool {
    let folder = format!("{}/", parent.path().trim_end_matches('/'));
    url.origin() == parent.origin()
        && url.path().get(..folder.len()).is_some_and(|it| it.eq_ignore_ascii_case(&folder))
}

/// Whether two URLs name the same thing, in whichever API version.
pub(crate) fn is_same(a: &Url, b: &Url) -> bool {
    fn query(url: &Url) -> Vec<(String, String)> {
        let pairs = url.query_pairs().into_owned();
        let mut pairs: Vec<_> = pairs.filter(|(name, _)| name != "api-version").collect();
        pairs.sort();
        pairs
    }
    has_same_path(a, b) && query(a) == query(b)
}
