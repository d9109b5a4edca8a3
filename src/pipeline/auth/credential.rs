use std::{fmt, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::{Result, schedule::FOREVER};

/// A source of access tokens. [`Bearer`](super::Bearer) caches what it gives.
///
/// An [`AccessToken`] is a credential that always gives itself.
///
/// ```
/// use std::time::Duration;
/// use lro::auth::{AccessToken, TokenCredential, TokenRequest};
///
/// /// A token that a sidecar keeps fresh in a file.
/// struct FromFile(std::path::PathBuf);
///
/// impl TokenCredential for FromFile {
///     async fn get_token(&self, _: &TokenRequest) -> lro::Result<AccessToken> {
///         let token = std::fs::read_to_string(&self.0).map_err(lro::Error::other)?;
///         Ok(AccessToken::new(token.trim(), Duration::from_secs(600)))
///     }
/// }
/// ```
pub trait TokenCredential: Send + Sync + 'static {
    /// Gets a new token.
    ///
    /// # Errors
    /// Mark the error [transient](crate::Error::transient) if the request should be retried.
    ///
    /// # Cancel safety
    /// This future is dropped when no request waits for it any more. A later request calls the
    /// method again.
    fn get_token(&self, request: &TokenRequest)
    -> impl Future<Output = Result<AccessToken>> + Send;
}

impl<C: TokenCredential> TokenCredential for Arc<C> {
    fn get_token(
        &self,
        request: &TokenRequest,
    ) -> impl Future<Output = Result<AccessToken>> + Send {
        C::get_token(self, request)
    }
}

impl TokenCredential for AccessToken {
    async fn get_token(&self, _: &TokenRequest) -> Result<AccessToken> {
        Ok(self.clone())
    }
}

/// A bearer token and its lifetime. `Debug` hides the token.
#[derive(Clone)]
pub struct AccessToken {
    pub(super) secret: Arc<str>,
    pub(super) issued_at: Instant,
    pub(super) expires_at: Instant,
}

impl AccessToken {
    /// A token that is valid for `expires_in` from now. `Duration::MAX` never expires.
    pub fn new(secret: impl Into<String>, expires_in: Duration) -> Self {
        let issued_at = Instant::now();
        Self {
            secret: secret.into().into(),
            issued_at,
            expires_at: issued_at + expires_in.min(FOREVER),
        }
    }

    /// Whether both come from one refresh. Two refreshes may well give the same text.
    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.secret, &other.secret)
    }
}

impl fmt::Debug for AccessToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccessToken").field("expires_at", &self.expires_at).finish_non_exhaustive()
    }
}

/// What a token is wanted for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct TokenRequest {
    scopes: Arc<[String]>,
    tenant: Option<Arc<str>>,
    pub(super) claims: Option<Arc<str>>,
}

impl TokenRequest {
    /// A request for these scopes.
    pub fn new(scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { scopes: scopes.into_iter().map(Into::into).collect(), tenant: None, claims: None }
    }

    /// Asks for a token of this tenant.
    pub fn with_tenant(self, tenant: &str) -> Self {
        Self { tenant: Some(tenant.into()), ..self }
    }

    /// The scopes.
    pub fn scopes(&self) -> &[String] {
        &self.scopes
    }

    /// The tenant, if not the credential's own.
    pub fn tenant(&self) -> Option<&str> {
        self.tenant.as_deref()
    }

    /// The JSON of a claims challenge. Pass it to the identity provider, past any cache.
    pub fn claims(&self) -> Option<&str> {
        self.claims.as_deref()
    }

    /// Whether one cached token serves both.
    pub(super) fn has_audience_of(&self, other: &Self) -> bool {
        self.scopes == other.scopes && self.tenant == other.tenant
    }
}
