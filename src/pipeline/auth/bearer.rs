//! Signs each try with a current access token, and replaces one that is refused.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use http::{HeaderValue, StatusCode, header::AUTHORIZATION};
use reqwest::Request;
use tokio::time::Instant;

use super::{AccessToken, Challenge, TokenCredential, TokenRequest, cache::Cache};
use crate::{
    Error, ErrorKind, Response, Result,
    pipeline::{Next, Policy, Purpose, copy::copy},
    secrets::Secrets,
    sync::lock,
};

type Callback<A> = Arc<dyn Fn(&A, TokenRequest) -> Option<TokenRequest> + Send + Sync>;

/// Bearer authentication. Clones share their cache.
///
/// A token is refreshed five minutes before it expires, once for all requests, and stays in use
/// while it is valid if that fails. After a 401 the token is refreshed, with the claims that the
/// challenge asks for, and the request is sent once more. After a 403, any request but a start is
/// sent once more too, if a refresh gives another token.
///
/// ```
/// use std::time::Duration;
/// use lro::{Client, auth::{AccessToken, Bearer}};
///
/// let credential = AccessToken::new("eyJ0…", Duration::from_secs(3600));
/// let bearer = Bearer::new(credential, ["https://management.azure.com/.default"]);
/// let client = Client::builder("https://management.azure.com").bearer(bearer).build()?;
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Bearer {
    /// The primary credential, and then the auxiliary ones.
    caches: Vec<Arc<Cache>>,
    /// What is asked for, as the last answered challenge left it.
    usual: Arc<Mutex<TokenRequest>>,
    on_request: Option<Callback<Request>>,
    on_challenge: Option<Callback<Challenge>>,
}

impl Bearer {
    /// Signs with tokens for these scopes.
    pub fn new(
        credential: impl TokenCredential,
        scopes: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            caches: vec![Arc::new(Cache::new(credential))],
            usual: Arc::new(Mutex::new(TokenRequest::new(scopes))),
            on_request: None,
            on_challenge: None,
        }
    }

    /// Adds a token from another tenant to `x-ms-authorization-auxiliary`.
    pub fn auxiliary(mut self, credential: impl TokenCredential) -> Self {
        self.caches.push(Arc::new(Cache::new(credential)));
        self
    }

    /// Chooses which token each request gets. The closure is given the usual choice. If it returns
    /// `None`, the request is sent without a token.
    pub fn on_request(
        self,
        choose: impl Fn(&Request, TokenRequest) -> Option<TokenRequest> + Send + Sync + 'static,
    ) -> Self {
        Self { on_request: Some(Arc::new(choose)), ..self }
    }

    /// Chooses which token to try after a 401. The closure is given the usual choice. If it returns
    /// `None`, the 401 goes to the caller.
    ///
    /// The answer's scopes and tenant become the usual ones. The challenge is the service's text:
    /// check that a scope in it is one that this service should get.
    pub fn on_challenge(
        self,
        answer: impl Fn(&Challenge, TokenRequest) -> Option<TokenRequest> + Send + Sync + 'static,
    ) -> Self {
        Self { on_challenge: Some(Arc::new(answer)), ..self }
    }

    pub(crate) fn secrets(&self) -> Secrets {
        self.caches.iter().fold(Secrets::default(), |all, cache| all.and_all(&cache.secrets()))
    }

    async fn send_signed(&self, mut request: Request, next: Next) -> Result<Response> {
        let usual = lock(&self.usual).clone();
        let wanted = match &self.on_request {
            Some(choose) => choose(&request, usual.clone()),
            None => Some(usual.clone()),
        };
        let spare = copy(&request, next.purpose());
        let used = match &wanted {
            Some(wanted) => self.sign(&mut request, wanted, &[]).await?,
            None => Vec::new(),
        };
        let signed_at = Instant::now();
        let reply = next.clone().run(request).await?;
        let (wanted, rejected) = match (reply.status(), wanted) {
            (StatusCode::UNAUTHORIZED, wanted) => {
                match self.answer(&reply, wanted.unwrap_or(usual)) {
                    Some(answer) => (answer, &used[..]),
                    None => return Ok(reply),
                }
            }
            (_, Some(wanted)) if may_have_lapsed(&reply, &next) => {
                let since = waits_for_a_recheck(&reply, &next).then_some(signed_at);
                match self.recheck(&wanted, &used, since).await {
                    Ok(()) => (wanted, &[][..]),
                    Err(error) => return without_a_recheck(reply, error, &next),
                }
            }
            _ => return Ok(reply),
        };
        let Some(mut request) = spare else {
            // A stream cannot be sent again, but the caller's next request gets a better token.
            _ = self.tokens(&wanted, rejected).await;
            return Ok(reply);
        };
        let signed = self.sign(&mut request, &wanted, rejected).await;
        let fresh = signed.map_err(|error| error.with_response(&reply))?;
        if fresh.iter().map(|token| &token.secret).eq(used.iter().map(|token| &token.secret)) {
            return Ok(reply);
        }
        next.run(request).await
    }

    fn answer(&self, refusal: &Response, mut request: TokenRequest) -> Option<TokenRequest> {
        let challenge = Challenge::of(refusal);
        let claims: Option<Arc<str>> = challenge.claims().map(Into::into);
        if let Some(answer) = &self.on_challenge {
            request.claims = claims.clone();
            request = answer(&challenge, request)?;
            // Claims answer one challenge; only the scopes and the tenant become the usual ones.
            request.claims = None;
            *lock(&self.usual) = request.clone();
        }
        request.claims = claims;
        Some(request)
    }

    async fn sign(
        &self,
        request: &mut Request,
        wanted: &TokenRequest,
        rejected: &[AccessToken],
    ) -> Result<Vec<AccessToken>> {
        let tokens = self.tokens(wanted, rejected).await?;
        let (primary, auxiliary) = tokens.split_at(1);
        request.headers_mut().insert(AUTHORIZATION, header(primary)?);
        if !auxiliary.is_empty() {
            request.headers_mut().insert("x-ms-authorization-auxiliary", header(auxiliary)?);
        }
        Ok(tokens)
    }

    async fn tokens(
        &self,
        wanted: &TokenRequest,
        rejected: &[AccessToken],
    ) -> Result<Vec<AccessToken>> {
        let mut tokens = Vec::with_capacity(self.caches.len());
        for (index, (cache, wanted)) in self.requests(wanted).enumerate() {
            tokens.push(cache.token(&wanted, rejected.get(index)).await?);
        }
        Ok(tokens)
    }

    async fn recheck(
        &self,
        wanted: &TokenRequest,
        used: &[AccessToken],
        since: Option<Instant>,
    ) -> Result<()> {
        for ((cache, wanted), token) in self.requests(wanted).zip(used) {
            cache.recheck(&wanted, token, since).await?;
        }
        Ok(())
    }

    /// What each credential is asked for. A challenge's tenant and claims are about the primary one.
    fn requests(&self, wanted: &TokenRequest) -> impl Iterator<Item = (&Cache, TokenRequest)> {
        self.caches.iter().enumerate().map(|(index, cache)| {
            (&**cache, if index == 0 { wanted.clone() } else { TokenRequest::new(wanted.scopes()) })
        })
    }
}

/// Some services refuse a lapsed token with 403. A batch and `from_fn` poll by ordinary calls, so
/// only a start is left out.
fn may_have_lapsed(reply: &Response, next: &Next) -> bool {
    reply.meant_status() == StatusCode::FORBIDDEN && next.purpose() != Purpose::Start
}

/// Only a poller can spare the time, and it need not if it will poll again anyway.
fn waits_for_a_recheck(reply: &Response, next: &Next) -> bool {
    next.purpose() == Purpose::Poll && !next.call().is_prompt && !goes_on_after(reply, next)
}

/// While the credential is down, a 403 must not end a wait: a fresh token may yet be taken.
fn without_a_recheck(reply: Response, fault: Error, next: &Next) -> Result<Response> {
    match next.purpose() {
        _ if !fault.is_transient() || goes_on_after(&reply, next) => Ok(reply),
        Purpose::Poll => Err(fault.with_response(&reply)),
        _ => Ok(reply.with_token_in_doubt()),
    }
}

fn goes_on_after(reply: &Response, next: &Next) -> bool {
    next.call().expected.as_ref().is_some_and(|expected| expected.goes_on_after(reply))
}

fn header(tokens: &[AccessToken]) -> Result<HeaderValue> {
    let parts: Vec<_> = tokens.iter().map(|token| format!("Bearer {}", token.secret)).collect();
    let mut value = HeaderValue::try_from(parts.join(", ")).map_err(|_| {
        Error::new(ErrorKind::Credential, "the access token holds characters that a header cannot")
    })?;
    value.set_sensitive(true);
    Ok(value)
}

/// An `Authorization` that the caller set stays.
impl Policy for Bearer {
    async fn send(&self, request: Request, next: Next) -> Result<Response> {
        if next.trusts(request.url()) && !request.headers().contains_key(AUTHORIZATION) {
            self.send_signed(request, next).await
        } else {
            next.run(request).await
        }
    }
}

impl fmt::Debug for Bearer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bearer")
            .field("scopes", &lock(&self.usual).scopes())
            .finish_non_exhaustive()
    }
}
