//! Which origins may see credentials.

use url::{Host, Url};

use crate::{Error, Result, redact, reply::link::moved_onto};

/// Whether nobody on the way can read the request.
pub(crate) fn is_secure(url: &Url) -> bool {
    url.scheme() == "https" || is_loopback(url)
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

pub(super) fn same_origin(a: &Url, b: &Url) -> bool {
    a.host_str() == b.host_str() && same_scheme_and_port(a, b)
}

fn same_scheme_and_port(a: &Url, b: &Url) -> bool {
    a.scheme() == b.scheme() && a.port_or_known_default() == b.port_or_known_default()
}

pub(crate) struct Trust {
    endpoint: Url,
    others: Vec<Pattern>,
    rebase: bool,
}

struct Pattern {
    origin: Url,
    subdomains: bool,
}

impl Trust {
    pub(crate) fn new(endpoint: Url, others: &[String], rebase: bool) -> Result<Self> {
        let others = others.iter().map(|text| Pattern::parse(text)).collect::<Result<_>>()?;
        Ok(Self { endpoint, others, rebase })
    }

    pub(crate) fn endpoint(&self) -> &Url {
        &self.endpoint
    }

    /// Whether this is the endpoint or an origin that the caller named.
    pub(crate) fn knows(&self, url: &Url) -> bool {
        same_origin(url, &self.endpoint) || self.others.iter().any(|pattern| pattern.matches(url))
    }

    pub(super) fn allows_credentials(&self, url: &Url) -> bool {
        self.knows(url) && is_secure(url)
    }

    pub(super) fn why_withheld(&self, url: &Url) -> String {
        let origin = url.origin().ascii_serialization();
        if is_secure(url) {
            format!(
                "credentials were withheld, because {origin} is not trusted; if it should have \
                 them, add it with `ClientBuilder::trust`"
            )
        } else {
            format!(
                "credentials were withheld, because {origin} is not https and cannot be trusted"
            )
        }
    }

    /// Moves a URL from the service onto the endpoint, if the client is behind a gateway.
    pub(crate) fn rebase(&self, url: Url) -> Url {
        if self.rebase { moved_onto(&self.endpoint, &url) } else { self.upgrade(url) }
    }

    /// A service behind a TLS gateway does not know of the TLS, and names itself by `http`.
    fn upgrade(&self, mut url: Url) -> Url {
        let ours = &self.endpoint;
        let same_port = url.port().is_none() || url.port() == ours.port_or_known_default();
        if url.scheme() == "http"
            && ours.scheme() == "https"
            && url.host() == ours.host()
            && same_port
        {
            // Neither can fail on an http URL.
            _ = (url.set_scheme("https"), url.set_port(ours.port()));
        }
        url
    }
}

impl Pattern {
    fn parse(text: &str) -> Result<Self> {
        let refuse = |why| {
            Error::invalid_input(format_args!("cannot trust `{}`: {why}", redact::url(text, &[])))
        };
        let (scheme, rest) = text.split_once("://").unwrap_or(("https", text));
        let domain = rest.strip_prefix("*.");
        let origin = Url::parse(&format!("{scheme}://{}", domain.unwrap_or(rest)))
            .ok()
            .filter(|url| url.as_str() == url.origin().ascii_serialization() + "/")
            .filter(|url| matches!(url.scheme(), "http" | "https") && !url.as_str().contains('*'))
            .ok_or_else(|| {
                refuse("it is not an origin such as https://host or https://*.domain.com")
            })?;
        if !is_secure(&origin) {
            return Err(refuse("credentials go over https or loopback only"));
        }
        if domain.is_some() && !origin.domain().is_some_and(|it| it.trim_matches('.').contains('.'))
        {
            return Err(refuse("a wildcard needs a domain of at least two labels"));
        }
        Ok(Self { origin, subdomains: domain.is_some() })
    }

    fn matches(&self, url: &Url) -> bool {
        if !self.subdomains {
            return same_origin(url, &self.origin);
        }
        let label =
            url.domain().zip(self.origin.domain()).and_then(|(it, ours)| it.strip_suffix(ours));
        label.is_some_and(|it| it.len() > 1 && it.ends_with('.'))
            && same_scheme_and_port(url, &self.origin)
    }
}
