use std::fmt;

use http::{HeaderMap, Method};
use serde::{Deserialize, Serialize};
use url::Url;

use super::template;
use crate::{
    Error, Result,
    reply::{decides_route, header_field, link::parse_http_url},
};

/// The request that asks a service to cancel. It travels in tokens, so keep secrets out of it.
///
/// ```
/// use lro::{protocol::Cancel, reqwest::Method, serde_json::json};
///
/// let azure = Cancel::new(Method::POST).suffix(":cancel");
/// let by_delete = Cancel::new(Method::DELETE);
/// let key_vault = Cancel::new(Method::PATCH).json(json!({ "cancellation_requested": true }));
/// let elsewhere = Cancel::new(Method::POST).url("/jobs/{/id}/abort");
/// ```
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct Cancel(pub(super) CancelRequest);

/// Apart from [`Cancel`], so that its form in tokens is no public API.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CancelRequest {
    method: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) url: Option<String>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    suffix: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    headers: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) body: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) ends: bool,
}

impl Cancel {
    /// A request of this method to the polling URL.
    pub fn new(method: Method) -> Self {
        let method = method.to_string();
        Self(CancelRequest {
            method,
            url: None,
            suffix: String::new(),
            headers: Vec::new(),
            body: None,
            ends: false,
        })
    }

    /// Adds this to the URL's path, and keeps the query.
    pub fn suffix(self, suffix: impl Into<String>) -> Self {
        Self(CancelRequest { suffix: suffix.into(), ..self.0 })
    }

    /// Sends it here instead. In a [`Protocol`](super::Protocol) this is a template, like
    /// [`poll_url`](super::Protocol::poll_url).
    pub fn url(self, url: impl Into<String>) -> Self {
        Self(CancelRequest { url: Some(url.into()), ..self.0 })
    }

    /// Adds a header.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.headers.push((name.into(), value.into()));
        self
    }

    /// Sends this body, whose type a [`header`](Self::header) can give.
    pub fn body(self, body: impl Into<String>) -> Self {
        Self(CancelRequest { body: Some(body.into()), ..self.0 })
    }

    /// Sends this JSON body.
    pub fn json(self, body: serde_json::Value) -> Self {
        self.header("content-type", "application/json").body(body.to_string())
    }

    /// Ends the operation as canceled as soon as the service accepts this request. Use it for a
    /// service that then forgets the operation.
    pub fn ends_operation(self) -> Self {
        Self(CancelRequest { ends: true, ..self.0 })
    }
}

impl CancelRequest {
    pub(crate) fn method_and_headers(&self) -> Result<(Method, HeaderMap)> {
        let invalid =
            |what| Error::invalid_input(format_args!("the cancel request's {what} is not valid"));
        let mut headers = HeaderMap::new();
        for field @ (name, _) in &self.headers {
            let added =
                header_field(field).and_then(|(name, value)| headers.try_insert(name, value).ok());
            added.ok_or_else(|| invalid(format!("header `{name}`")))?;
        }
        Ok((self.method.parse().map_err(|_| invalid("method".into()))?, headers))
    }

    /// Whoever changed a token must not steer a request that carries credentials.
    pub(super) fn without_routing(mut self) -> Self {
        self.headers.retain(|(name, _)| !decides_route(name));
        self
    }

    pub(super) fn validate(&self) -> Result<()> {
        self.method_and_headers()?;
        self.url.as_deref().map_or(Ok(()), template::check)
    }

    /// A URL or a body of its own shows that the request was written for what it is sent to.
    pub(super) fn could_harm_a_resource(&self) -> bool {
        self.url.is_none() && self.body.is_none()
    }

    pub(super) fn target(&self, polling: &Url) -> Result<Url> {
        let mut url = self.url.as_deref().map_or_else(|| Ok(polling.clone()), parse_http_url)?;
        url.set_path(&format!("{}{}", url.path(), self.suffix));
        Ok(url)
    }
}

impl fmt::Debug for Cancel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cancel").field("method", &self.0.method).finish_non_exhaustive()
    }
}
