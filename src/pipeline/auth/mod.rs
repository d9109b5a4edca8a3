//! The policies that sign a request, if it goes where credentials may go.

#[cfg(feature = "azure-identity")]
mod azure;
mod bearer;
mod cache;
mod challenge;
mod credential;
mod issued;
mod keys;
mod refresh;

pub(crate) use self::keys::ApiKeys;
pub use self::{
    bearer::Bearer,
    challenge::Challenge,
    credential::{AccessToken, TokenCredential, TokenRequest},
};
