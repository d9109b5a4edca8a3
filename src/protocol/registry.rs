//! Finds the protocol that a token names. Only this file knows them all.

use std::sync::Arc;

#[cfg(feature = "descriptions")]
use super::described::from_token as described;
use super::{Protocol, SavedProtocol, Strategy};
use crate::{Error, ErrorKind, Result};

const BUILT_IN: [fn() -> Protocol; 5] =
    [Protocol::azure, Protocol::redirect, Protocol::google, Protocol::durable, Protocol::fhir];

impl Protocol {
    /// A custom dialect is found only if it is that of `self`.
    pub(super) fn strategy_for(
        &self,
        saved: SavedProtocol,
        is_trusted: bool,
    ) -> Result<Arc<dyn Strategy>> {
        let SavedProtocol { name, custom, description, .. } = saved;
        if let Some(description) = description {
            return described(description, self, is_trusted);
        }
        let is_named = |protocol: &Self| {
            let known = protocol.save();
            known.name == name && known.custom == custom && known.description.is_none()
        };
        let found = BUILT_IN.into_iter().map(|make| make()).chain([self.clone()]).find(is_named);
        found.map(|protocol| Arc::clone(protocol.strategy())).ok_or_else(|| {
            let remedy = if custom { "pass it to `Client::with_protocol`" } else { "upgrade lro" };
            let message = format!("the token is of another kind of operation, `{name}`; {remedy}");
            Error::new(ErrorKind::Token, message)
        })
    }
}

#[cfg(not(feature = "descriptions"))]
fn described(_: serde_json::Value, _: &Protocol, _: bool) -> Result<Arc<dyn Strategy>> {
    let message = "the token holds a description, which needs the cargo feature `descriptions`";
    Err(Error::new(ErrorKind::Token, message))
}
