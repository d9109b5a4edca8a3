//! A client's settled pipeline: a request goes in, and a good reply or an error comes out.

use std::sync::Arc;

use reqwest::Request;

use super::{
    BuiltIns, Call, Doubt, Next, Pipeline, Purpose, Trust, Wire,
    policy::{Chain, shared_handler},
};
use crate::{Error, ErrorKind, Response, Result, secrets::Secrets};

pub(crate) struct Stack {
    chain: Arc<Chain>,
    pub(crate) wire: Arc<Wire>,
}

impl Stack {
    pub(crate) fn new(pipeline: &Pipeline, built_ins: &BuiltIns, wire: Wire) -> Result<Self> {
        let wire = Arc::new(wire);
        let guarded = Arc::clone(&wire);
        let chain = Chain {
            policies: pipeline.settle(built_ins)?,
            wire: shared_handler(Arc::clone(&wire)),
            trust: Arc::clone(&wire.guard.trust),
            refusal: Box::new(move |reply| {
                refusal(reply, &guarded.guard.trust).without(&guarded.guard.secrets())
            }),
        };
        Ok(Self { chain: Arc::new(chain), wire })
    }

    pub(crate) fn trust(&self) -> &Trust {
        &self.chain.trust
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &str> {
        self.chain.policies.iter().map(|link| link.name.as_str())
    }

    /// Sends a request through the policies. A reply that is neither 2xx nor expected is an error.
    pub(crate) async fn send(&self, request: Request, call: Call) -> Result<Response> {
        let doubt = Doubt::about(&request, call.purpose);
        let carried = call.secrets.clone().and_headers(request.headers());
        let next = Next::first(&self.chain, call);
        let mut error = match next.clone().run(request).await {
            Ok(reply) if reply.is_marked_as_fault() => refusal(&reply, self.trust()),
            Ok(reply) if reply.status().is_success() || next.call().expects(&reply) => {
                return Ok(reply);
            }
            // The body may have reported an ending, and asking again is safe.
            Ok(reply) if reply.is_cut() && next.purpose() == Purpose::Poll => {
                refusal(&reply, self.trust()).transient()
            }
            Ok(reply) => refusal(&reply, self.trust()),
            Err(error) => error.not_an_ending(),
        };
        if let Some(doubt) = doubt.filter(|_| next.call().tries.may_have_acted()) {
            error = doubt.cast_on(error);
        }
        Err(error.without(&self.wire.guard.secrets().and_all(&carried)))
    }
}

/// The error for a reply that says no.
pub(crate) fn refusal(reply: &Response, trust: &Trust) -> Error {
    let status = reply.status();
    let message = match reply.attempt().and_then(|it| Some((it.target.as_ref()?, it.withheld))) {
        Some((target, true)) if matches!(status.as_u16(), 401 | 403) => {
            format!("{target} answered {status} ({})", trust.why_withheld(&target.url))
        }
        Some((target, _)) if reply.is_cut() => {
            format!("{target} answered {status}, and the body was cut short")
        }
        Some((target, _)) if reply.is_marked_as_fault() => {
            format!("{target} answered {status}, with what its protocol takes for a passing fault")
        }
        Some((target, _)) => format!("{target} answered {status}"),
        None => format!("a policy answered {status}"),
    };
    let mut error = Error::new(ErrorKind::Http, message).about(reply);
    // A gateway's reason often quotes the URL that it was asked for.
    if let Some(target) = reply.attempt().and_then(|it| it.target.as_ref()) {
        error = error.without(&Secrets::default().and_signature_of(&target.url));
    }
    match reply.attempt() {
        // Whoever only asks can come back after the redirect's hint, or with a fresh token.
        Some(it) if it.next_hop.is_some() || it.is_token_in_doubt => {
            error.transient().unsafe_to_repeat()
        }
        _ if reply.is_transient() => error.transient(),
        _ => error,
    }
}
