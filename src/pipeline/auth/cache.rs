//! Keeps tokens fresh, with one refresh however many requests need it.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use tokio::time::{Instant, sleep_until, timeout};

use super::{AccessToken, TokenCredential, TokenRequest, issued::Issued, refresh::Refresh};
use crate::{Error, ErrorKind, Result, secrets::Secrets, sync::lock};

/// A token is refreshed this long before it expires, or halfway if it is short-lived.
const AHEAD: Duration = Duration::from_secs(300);

/// How long a request waits for a refresh although it has a valid token.
const PATIENCE: Duration = Duration::from_secs(10);

/// The time between tries at refreshing a token that is still valid.
const AFTER_FAILURE: Duration = Duration::from_secs(30);

/// A credential that hangs must not hold up every request for good.
const LONGEST_REFRESH: Duration = Duration::from_secs(300);

/// However many requests meet a 403, the credential is asked no more often than this.
const BETWEEN_RECHECKS: Duration = Duration::from_secs(30);

/// How long a request that cannot spare the time waits for a recheck. Giving up drops the recheck,
/// so with any less the credential would be asked again too soon.
const RECHECK_PATIENCE: Duration = BETWEEN_RECHECKS;

/// Challenges choose audiences, so their number needs a bound.
const MOST_AUDIENCES: usize = 32;

pub(super) struct Cache {
    fetch: Arc<dyn Fn(TokenRequest) -> BoxFuture<'static, Result<AccessToken>> + Send + Sync>,
    slots: Mutex<Vec<Slot>>,
    issued: Arc<Issued>,
}

struct Slot {
    /// What the last refresh asked for.
    request: TokenRequest,
    token: Option<AccessToken>,
    refresh_at: Instant,
    refresh: Option<Refresh>,
    /// The last refresh that a 403 caused, and when it began.
    recheck: Option<(Instant, Refresh)>,
}

enum Plan {
    Use(AccessToken),
    Await(Refresh),
    /// Gives a refresh this long, and otherwise drops it and uses the old token.
    Prefer(Refresh, Duration, AccessToken),
    /// Uses the old token, because another request is waiting for the refresh.
    Pass(Refresh, AccessToken),
}

impl Cache {
    pub(super) fn new(credential: impl TokenCredential) -> Self {
        let issued = Arc::<Issued>::default();
        let source = (Arc::new(credential), Arc::clone(&issued));
        let fetch = move |request| {
            let (credential, issued) = source.clone();
            async move { fetch(&*credential, &request).await.inspect(|token| issued.add(token)) }
                .boxed()
        };
        Self { fetch: Arc::new(fetch), slots: Mutex::default(), issued }
    }

    /// A valid token; a new one if the cached one is the `rejected` one.
    pub(super) async fn token(
        &self,
        request: &TokenRequest,
        rejected: Option<&AccessToken>,
    ) -> Result<AccessToken> {
        let token = match self.plan(request, rejected) {
            Plan::Use(token) => return Ok(token),
            plan => Box::pin(self.follow(plan, request)).await?,
        };
        if token.expires_at > Instant::now() || token.expires_at == token.issued_at {
            return Ok(token);
        }
        // This future was parked for so long that the token it waited for has expired.
        Box::pin(self.follow(self.plan(request, rejected), request)).await
    }

    /// Refreshes a token that may have lapsed. It may well be good, so it stays in use meanwhile.
    ///
    /// A recent recheck stands in for a new one. With `since`, only one that began after that time
    /// does, and this waits until the next one is allowed.
    pub(super) async fn recheck(
        &self,
        request: &TokenRequest,
        doubted: &AccessToken,
        since: Option<Instant>,
    ) -> Result<()> {
        while let Some((began, refresh)) = self.recent_recheck(request, doubted) {
            let outcome = refresh.wait().map_ok(drop);
            match since {
                None => return timeout(RECHECK_PATIENCE, outcome).await.unwrap_or(Ok(())),
                Some(since) if began >= since => return outcome.await,
                Some(_) => sleep_until(began + BETWEEN_RECHECKS).await,
            }
        }
        Ok(())
    }

    /// The last recheck, or a new one if that is old. There is none if the token has been replaced.
    fn recent_recheck(
        &self,
        request: &TokenRequest,
        doubted: &AccessToken,
    ) -> Option<(Instant, Refresh)> {
        let (mut slots, now) = (lock(&self.slots), Instant::now());
        let slot = slot_for(&mut slots, request);
        slot.collect(now);
        slot.token.as_ref().filter(|token| token.is(doubted))?;
        let recent = slot.recheck.take().filter(|(began, _)| now < *began + BETWEEN_RECHECKS);
        let recheck = recent.unwrap_or_else(|| (now, self.refresh(slot, request)));
        Some(slot.recheck.insert(recheck).clone())
    }

    async fn follow(&self, plan: Plan, request: &TokenRequest) -> Result<AccessToken> {
        match plan {
            Plan::Use(token) => Ok(token),
            Plan::Await(refresh) => refresh.wait().await,
            Plan::Prefer(refresh, patience, old) => match timeout(patience, refresh.wait()).await {
                Ok(outcome) => Ok(outcome.unwrap_or(old)),
                Err(_) => {
                    slot_for(&mut lock(&self.slots), request).postpone(Instant::now());
                    Ok(old)
                }
            },
            Plan::Pass(refresh, old) => {
                refresh.nudge();
                Ok(refresh.outcome().and_then(Result::ok).unwrap_or(old))
            }
        }
    }

    pub(super) fn secrets(&self) -> Secrets {
        let (mut slots, now) = (lock(&self.slots), Instant::now());
        slots.iter_mut().for_each(|slot| slot.collect(now));
        let in_use = slots.iter().filter_map(|slot| slot.token.as_ref());
        self.issued.secrets(in_use)
    }

    fn plan(&self, request: &TokenRequest, rejected: Option<&AccessToken>) -> Plan {
        let (mut slots, now) = (lock(&self.slots), Instant::now());
        let slot = slot_for(&mut slots, request);
        slot.collect(now);
        let lacks_claims = request.claims.is_some() && request.claims != slot.request.claims;
        if lacks_claims {
            (slot.token, slot.refresh) = (None, None);
        }
        slot.token.take_if(|it| it.expires_at <= now || rejected.is_some_and(|bad| bad.is(it)));
        if let Some(token) = slot.token.as_ref().filter(|_| now < slot.refresh_at) {
            return Plan::Use(token.clone());
        }
        let leads = !slot.refresh.as_ref().is_some_and(Refresh::has_waiters);
        let refresh = self.refresh(slot, request);
        match slot.token.clone() {
            Some(old) if leads => {
                Plan::Prefer(refresh, PATIENCE.min((old.expires_at - now) / 2), old)
            }
            Some(old) => Plan::Pass(refresh, old),
            None => Plan::Await(refresh),
        }
    }

    /// The slot's refresh, which begins now unless one is under way.
    fn refresh(&self, slot: &mut Slot, request: &TokenRequest) -> Refresh {
        let refresh = slot.refresh.get_or_insert_with(|| {
            slot.request = request.clone();
            let (fetch, request) = (Arc::clone(&self.fetch), request.clone());
            Refresh::new(move || fetch(request.clone()))
        });
        refresh.clone()
    }
}

impl Slot {
    /// Takes in the outcome of a refresh that has ended.
    fn collect(&mut self, now: Instant) {
        let Some(outcome) = self.refresh.as_ref().and_then(Refresh::outcome) else { return };
        self.refresh = None;
        match outcome {
            Ok(token) => {
                self.refresh_at =
                    token.expires_at - AHEAD.min((token.expires_at - token.issued_at) / 2);
                self.token = Some(token);
            }
            Err(_) => self.postpone(now),
        }
    }

    /// Leaves a token that is still valid in use for a while.
    fn postpone(&mut self, now: Instant) {
        if let Some(old) = &self.token {
            self.refresh_at = now + AFTER_FAILURE.min((old.expires_at - now) / 2);
        }
    }
}

fn slot_for<'a>(slots: &'a mut Vec<Slot>, request: &TokenRequest) -> &'a mut Slot {
    let index = slots.iter().position(|slot| slot.request.has_audience_of(request));
    let index = index.unwrap_or_else(|| {
        if slots.len() == MOST_AUDIENCES {
            slots.remove(0);
        }
        slots.push(Slot {
            request: request.clone(),
            token: None,
            refresh_at: Instant::now(),
            refresh: None,
            recheck: None,
        });
        slots.len() - 1
    });
    &mut slots[index]
}

async fn fetch(credential: &impl TokenCredential, request: &TokenRequest) -> Result<AccessToken> {
    let outcome =
        timeout(LONGEST_REFRESH, credential.get_token(request)).await.unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::TimedOut, format_args!("no answer in {LONGEST_REFRESH:?}"))
                .transient())
        });
    outcome.map_err(|cause| {
        tracing::warn!(error = format_args!("{cause:#}"), "could not get an access token");
        let error = Error::new(ErrorKind::Credential, "could not get an access token");
        if cause.is_transient() { error.transient() } else { error }.with_source(cause)
    })
}
