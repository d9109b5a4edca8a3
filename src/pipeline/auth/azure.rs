//! Takes azure_identity's credentials as they are.

use std::sync::Arc;

use azure_core::{
    credentials::TokenCredential as AzureCredential, error::ErrorKind as AzureKind,
    time::OffsetDateTime,
};

use super::{AccessToken, Bearer, TokenCredential, TokenRequest};
use crate::{Error, ErrorKind, Result, error::causes};

/// Entra's codes for a transient error, a directory that is unavailable, and a throttled tenant.
const PASSING_CODES: [&str; 3] = ["AADSTS90024:", "AADSTS90033:", "AADSTS90055:"];

impl Bearer {
    /// Signs with any credential of azure_identity.
    ///
    /// This needs the cargo feature `azure-identity`.
    ///
    /// Those take neither claims nor a tenant with a request, so they cannot answer such challenges.
    ///
    /// ```
    /// use lro::auth::{Bearer, azure_identity::DeveloperToolsCredential};
    ///
    /// let credential = DeveloperToolsCredential::new(None).map_err(lro::Error::other)?;
    /// let bearer = Bearer::azure(credential, ["https://management.azure.com/.default"]);
    /// # Ok::<(), lro::Error>(())
    /// ```
    pub fn azure(
        credential: Arc<dyn AzureCredential>,
        scopes: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self::new(Adapter(credential), scopes)
    }

    /// Like [`auxiliary`](Self::auxiliary), for a credential of azure_identity.
    ///
    /// This needs the cargo feature `azure-identity`.
    pub fn azure_auxiliary(self, credential: Arc<dyn AzureCredential>) -> Self {
        self.auxiliary(Adapter(credential))
    }
}

struct Adapter(Arc<dyn AzureCredential>);

impl TokenCredential for Adapter {
    async fn get_token(&self, request: &TokenRequest) -> Result<AccessToken> {
        let scopes: Vec<_> = request.scopes().iter().map(String::as_str).collect();
        let token = self.0.get_token(&scopes, None).await.map_err(|cause| {
            let transient = is_transient(&cause);
            let error =
                Error::new(ErrorKind::Credential, "azure_identity failed").with_source(cause);
            if transient { error.transient() } else { error }
        })?;
        let lifetime =
            (token.expires_on - OffsetDateTime::now_utc()).try_into().unwrap_or_default();
        Ok(AccessToken::new(token.token.secret(), lifetime))
    }
}

fn is_transient(error: &azure_core::Error) -> bool {
    // Only the beginning of the message says which credential failed.
    let message = error.to_string();
    let credential = message.split(' ').next().unwrap_or_default();
    let mut kinds = causes(error).filter_map(|it| it.downcast_ref()).map(azure_core::Error::kind);
    kinds.any(|kind| match kind {
        AzureKind::Connection | AzureKind::Io => true,
        AzureKind::DataConversion => !credential.ends_with("CliCredential") && may_pass(error),
        AzureKind::HttpResponse { status, .. } => match u16::from(*status) {
            408 | 429 | 500.. => true,
            // The metadata service answers so while it is being updated.
            404 | 410 => credential == "ManagedIdentityCredential",
            _ => false,
        },
        _ => false,
    })
}

/// azure_identity drops the status of a reply that it cannot read. One that is not JSON is a
/// gateway's, as in a 429 or a 503. Of the identity service's own, only the quoted code is left.
fn may_pass(unread: &azure_core::Error) -> bool {
    let mut errors = causes(unread).filter_map(|it| it.downcast_ref::<serde_json::Error>());
    errors.any(|it| !it.is_data() || PASSING_CODES.iter().any(|code| it.to_string().contains(code)))
}
