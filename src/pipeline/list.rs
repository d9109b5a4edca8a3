//! The list of policies that a caller puts together.

use std::{fmt, sync::Arc};

use super::{
    Log, Phase, Place, Policy, Redirect, RequestId, Retry, UserAgent,
    auth::{ApiKeys, Bearer},
    order,
    policy::{Handler, Link, handler},
};
use crate::Result;

/// Named policies and their places. Cheap to clone.
///
/// The order is settled once, when a client is [built](crate::ClientBuilder::build); a cycle, a
/// duplicate name or an unknown one is an error there that names the policies.
///
/// ```
/// use lro::pipeline::{Pipeline, Place, policy_fn};
///
/// let tag = policy_fn(|mut request, next| {
///     request.headers_mut().insert("x-tenant", 7.into());
///     next.run(request)
/// });
/// let pipeline = Pipeline::default().without("log").with("tag", Place::new().after("retry"), tag);
///
/// let client = lro::Client::builder("https://example.com").pipeline(pipeline).build()?;
/// let names: Vec<_> = client.policies().collect();
/// assert_eq!(names, ["redirect", "retry", "tag", "user-agent", "request-id"]);
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Pipeline(Arc<Vec<Entry>>);

#[derive(Clone)]
struct Entry {
    name: String,
    place: Place,
    source: Source,
}

#[derive(Clone)]
enum Source {
    Given(Handler),
    /// A built-in policy, which the client's builder sets up.
    BuiltIn(fn(&BuiltIns) -> Handler),
}

/// The built-in policies, each with the settings that the client's builder gave it.
pub(crate) struct BuiltIns {
    pub(crate) redirect: Redirect,
    pub(crate) retry: Retry,
    pub(crate) user_agent: UserAgent,
    pub(crate) request_id: RequestId,
    pub(crate) api_keys: ApiKeys,
    pub(crate) bearer: Option<Bearer>,
    pub(crate) log: Log,
}

impl Pipeline {
    /// A pipeline with no policies.
    pub fn empty() -> Self {
        Self(Arc::default())
    }

    /// Adds a policy. Policies that have the same place run in the order that you added them.
    pub fn with(self, name: impl Into<String>, place: Place, policy: impl Policy) -> Self {
        self.push(name, place, Source::Given(handler(policy)))
    }

    /// Removes the policy of this name, if there is one. If you then add another under that name,
    /// the policies that came before or after the old one come before or after the new one.
    pub fn without(self, name: &str) -> Self {
        self.remove(|entry| entry.name == name)
    }

    /// Removes the policies in this phase.
    pub fn without_phase(self, phase: Phase) -> Self {
        self.remove(|entry| entry.place.is_in(phase))
    }

    /// The policies in order, with the client's credentials first among those that sign.
    pub(super) fn settle(&self, built_ins: &BuiltIns) -> Result<Vec<Link>> {
        let (mut signers, sign) = (Self::empty(), || Place::new().phase(Phase::Sign));
        if !built_ins.api_keys.is_empty() {
            signers = signers.with("api-key", sign(), built_ins.api_keys.clone());
        }
        if let Some(bearer) = &built_ins.bearer {
            signers = signers.with("bearer", sign(), bearer.clone());
        }
        let entries: Vec<_> = signers.0.iter().chain(self.0.iter()).collect();
        let places: Vec<_> = entries.iter().map(|entry| (&*entry.name, &entry.place)).collect();
        let link = |index: usize| {
            let Entry { name, place, source } = entries[index];
            let handler = match source {
                Source::Given(handler) => Arc::clone(handler),
                Source::BuiltIn(choose) => choose(built_ins),
            };
            Link { name: name.clone(), handler, is_retry: place.is_in(Phase::Retry) }
        };
        Ok(order::settle(&places)?.into_iter().map(link).collect())
    }

    fn with_built_in(self, name: &str, place: Place, choose: fn(&BuiltIns) -> Handler) -> Self {
        self.push(name, place, Source::BuiltIn(choose))
    }

    fn push(mut self, name: impl Into<String>, place: Place, source: Source) -> Self {
        Arc::make_mut(&mut self.0).push(Entry { name: name.into(), place, source });
        self
    }

    fn remove(mut self, unwanted: impl Fn(&Entry) -> bool) -> Self {
        let entries = Arc::make_mut(&mut self.0);
        let removed: Vec<_> = entries.extract_if(.., |entry| unwanted(entry)).collect();
        for entry in entries {
            removed.iter().for_each(|gone| entry.place.note_removed(&gone.name));
        }
        self
    }
}

impl Default for Pipeline {
    fn default() -> Self {
        // Redirects are outside retries, so that a fault at a later hop never repeats a POST. Both
        // keep a copy of the request, which is cheaper before it has headers.
        let (within, after) =
            (|phase| Place::new().phase(phase), |phase| Place::new().after_phase(phase));
        Self::empty()
            .with_built_in("redirect", after(Phase::Deserialize), |all| {
                handler(all.redirect.clone())
            })
            .with_built_in("retry", within(Phase::Retry), |all| handler(all.retry.clone()))
            .with_built_in("user-agent", after(Phase::Retry), |all| {
                all.user_agent.clone().handler()
            })
            .with_built_in("request-id", after(Phase::Retry), |all| {
                all.request_id.clone().handler()
            })
            .with_built_in("log", after(Phase::Sign), |all| handler(all.log.clone()))
    }
}

impl fmt::Debug for Pipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.0.iter().map(|entry| (&entry.name, &entry.place))).finish()
    }
}
