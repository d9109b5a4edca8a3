//! Takes azure_identity's credentials as they are.

use std::sync::Arc;

use azure_core::{
    credentials::TokenCredential as AzureCredential, error::ErrorKind as AzureKind,
    time::OffsetDateTime,
};

use super::{AccessToken, Bearer, TokenCredential, TokenRequest};
use crate::{Error, ErrorKind, Result, error::causes};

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
        // azure_identity drops the status of a reply that is not JSON. The identity service itself
        // answers in JSON, so such a reply is a gateway's, as in a 429 or a 503.
        AzureKind::DataConversion => !credential.ends_with("CliCredential") && is_not_json(error),
        AzureKind::HttpResponse { status, .. } => match u16::from(*status) {
            408 | 429 | 500.. => true,
            // The metadata service answers so while it is being updated.
            404 | 410 => credential == "ManagedIdentityCredential",
            _ => false,
        },
        _ => false,
    })
}

fn is_not_json(error: &azure_core::Error) -> bool {
    causes(error).filter_map(|it| it.downcast_ref::<serde_json::Error>()).any(|it| !it.is_data())
}
