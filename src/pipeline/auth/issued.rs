//! The access tokens that a service may have seen, and so may echo.

use std::sync::Mutex;

use tokio::time::Instant;

use super::AccessToken;
use crate::{secrets::Secrets, sync::lock};

/// Each is searched for in every error and resume token, so their number needs a bound.
const MOST_REMEMBERED: usize = 64;

/// A refresh does not revoke the token that it replaces, so that stays a secret until it expires.
#[derive(Default)]
pub(super) struct Issued(Mutex<Vec<AccessToken>>);

impl Issued {
    pub(super) fn add(&self, token: &AccessToken) {
        let (mut all, now) = (lock(&self.0), Instant::now());
        all.retain(|old| old.secret != token.secret);
        // The last one stays in any case, because a credential may only guess at the lifetime.
        let last = all.pop();
        all.retain(|old| old.expires_at > now);
        all.extend(last.into_iter().chain([token.clone()]));
        if all.len() > MOST_REMEMBERED {
            all.remove(0);
        }
    }

    pub(super) fn secrets(&self) -> Secrets {
        lock(&self.0).iter().fold(Secrets::default(), |secrets, token| secrets.and(&token.secret))
    }
}
