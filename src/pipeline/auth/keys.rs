//! API keys, in a header or in the query.

use http::HeaderMap;
use reqwest::Request;
use url::{Url, form_urlencoded};

use crate::{
    Response, Result,
    escapes::Unescaped,
    pipeline::{Next, Policy},
    secrets::{Secrets, remove_from_query},
};

#[derive(Clone, Default)]
pub(crate) struct ApiKeys {
    pub(crate) headers: HeaderMap,
    pub(crate) query: Vec<(String, String)>,
}

/// A value that is already there stays: Durable Functions puts another `code` in its URLs.
impl Policy for ApiKeys {
    async fn send(&self, mut request: Request, next: Next) -> Result<Response> {
        if next.trusts(request.url()) {
            for (name, key) in &self.headers {
                request.headers_mut().entry(name).or_insert_with(|| key.clone());
            }
            for (name, key) in &self.query {
                if !has_member(request.url(), name) {
                    request.url_mut().query_pairs_mut().append_pair(name, key);
                }
            }
        }
        next.run(request).await
    }
}

impl ApiKeys {
    pub(crate) fn is_empty(&self) -> bool {
        self.headers.is_empty() && self.query.is_empty()
    }

    pub(crate) fn secrets(&self) -> Secrets {
        let mut secrets = Secrets::default().and_headers(&self.headers);
        for (_, key) in &self.query {
            secrets = secrets.and(key);
        }
        secrets
    }

    /// Takes these keys out of a URL's query, however short they are.
    pub(crate) fn strip(&self, url: &mut Url) {
        for (ours, key) in &self.query {
            remove_from_query(url, |name, value| {
                ours.eq_ignore_ascii_case(name)
                    && Unescaped::of(key).bytes == Unescaped::of(value).bytes
            });
        }
    }
}

fn has_member(url: &Url, name: &str) -> bool {
    let mut members = form_urlencoded::parse(url.query().unwrap_or_default().as_bytes());
    members.any(|(present, _)| present.eq_ignore_ascii_case(name))
}
