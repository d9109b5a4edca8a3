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

    /// Those that are remembered, and those in use, which many others may have pushed out.
    pub(super) fn secrets<'a>(&self, in_use: impl Iterator<Item = &'a AccessToken>) -> Secrets {
        let all = lock(&self.0);
        let forgotten = in_use.filter(|token| !all.iter().any(|it| it.is(token)));
        let and = |secrets: Secrets, token: &AccessToken| secrets.and(&token.secret);
        forgotten.fold(all.iter().fold(Secrets::default(), and), and)
    }
}
