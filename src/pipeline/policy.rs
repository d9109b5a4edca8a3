use std::{fmt, sync::Arc};

use futures_util::future::BoxFuture;
use reqwest::{Request, Url};
use uuid::Uuid;

use super::{
    call::{Call, Purpose},
    trust::Trust,
};
use crate::{Error, Response, Result};

/// One step of a [`Pipeline`](super::Pipeline). A closure is one too: see [`policy_fn`].
///
/// An HTTP error status is an `Ok` here; it becomes an error when it leaves the pipeline. Of a long
/// [download](crate::Download), a policy sees only the beginning of the body, and must leave that as it is.
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering};
/// use lro::{Response, Result, pipeline::{Next, Policy}, reqwest::Request};
///
/// struct CountBytes(AtomicU64);
///
/// impl Policy for CountBytes {
///     async fn send(&self, request: Request, next: Next) -> Result<Response> {
///         let reply = next.run(request).await?;
///         self.0.fetch_add(reply.body().len() as u64, Ordering::Relaxed);
///         Ok(reply)
///     }
/// }
/// ```
pub trait Policy: Send + Sync + 'static {
    /// Handles a request, usually by passing it to `next`.
    ///
    /// # Errors
    /// Whatever `next` gives, or your own.
    ///
    /// # Cancel safety
    /// This future may be dropped at any point, or kept and not polled again. So do not hold a
    /// lock that other requests need across an await.
    fn send(&self, request: Request, next: Next) -> impl Future<Output = Result<Response>> + Send;
}

impl<F, R> Policy for F
where
    F: Fn(Request, Next) -> R + Send + Sync + 'static,
    R: Future<Output = Result<Response>> + Send,
{
    fn send(&self, request: Request, next: Next) -> impl Future<Output = Result<Response>> + Send {
        self(request, next)
    }
}

/// Returns the closure as it is, which spares you from spelling out its argument types.
pub fn policy_fn<F, R>(policy: F) -> F
where
    F: Fn(Request, Next) -> R + Send + Sync + 'static,
    R: Future<Output = Result<Response>> + Send,
{
    policy
}

type Pending = BoxFuture<'static, Result<Response>>;

/// A policy with its type erased.
pub(super) type Handler = Arc<dyn Fn(Request, Next) -> Pending + Send + Sync>;

pub(super) fn handler(policy: impl Policy) -> Handler {
    shared_handler(Arc::new(policy))
}

pub(super) fn shared_handler(policy: Arc<impl Policy>) -> Handler {
    Arc::new(move |request, next| {
        let policy = Arc::clone(&policy);
        Box::pin(async move { policy.send(request, next).await })
    })
}

/// A policy that only changes the request. It needs no future of its own, which saves CPU time.
pub(super) fn editor(edit: impl Fn(&mut Request, &Next) + Send + Sync + 'static) -> Handler {
    Arc::new(move |mut request, next| {
        edit(&mut request, &next);
        next.start(request)
    })
}

/// A client's policies in their settled order, and the wire that comes after the last of them.
pub(super) struct Chain {
    pub(super) policies: Vec<Link>,
    pub(super) wire: Handler,
    pub(super) trust: Arc<Trust>,
    /// Makes the error for a reply, without the client's credentials.
    pub(super) refusal: Box<dyn Fn(&Response) -> Error + Send + Sync>,
}

pub(super) struct Link {
    pub(super) name: String,
    pub(super) handler: Handler,
    pub(super) is_retry: bool,
}

/// The rest of the pipeline, and what a policy may need to know about the call.
///
/// Clone it to send a request more than once. These methods tell you enough to replace any
/// built-in policy with your own.
#[derive(Clone)]
pub struct Next {
    shared: Arc<(Arc<Chain>, Call)>,
    index: usize,
}

impl Next {
    /// Passes the request on to the next policy, and in the end to the service.
    ///
    /// # Errors
    /// No complete reply came, or a later policy failed.
    ///
    /// # Cancel safety
    /// Dropping the future abandons the request, which may have reached the service.
    /// [`may_have_arrived`](Self::may_have_arrived) then says so.
    pub fn run(self, request: Request) -> impl Future<Output = Result<Response>> + Send + use<> {
        self.start(request)
    }

    fn start(self, request: Request) -> Pending {
        let (chain, call) = &*self.shared;
        let mut rest = chain.policies.iter().enumerate().skip(self.index);
        let (index, handler) = match rest.find(|(_, link)| !(link.is_retry && call.is_prompt)) {
            Some((index, link)) => (index + 1, &link.handler),
            None => (chain.policies.len(), &chain.wire),
        };
        handler(request, Self { shared: Arc::clone(&self.shared), index })
    }

    /// Why the request is sent.
    pub fn purpose(&self) -> Purpose {
        self.call().purpose
    }

    /// The id that all requests of this operation share, in the usual form of a UUID.
    pub fn request_id(&self) -> impl fmt::Display + use<> {
        Uuid::hyphenated(self.call().request_id)
    }

    /// How many times this request has been sent so far, counting retries and redirects.
    pub fn tries(&self) -> u32 {
        self.call().tries.sent()
    }

    /// Whether an earlier try may have reached the service, and was not turned away by it. If so,
    /// sending a POST again could do its work twice.
    ///
    /// A try that met a 500 does not count here. You have seen its reply, and it is your decision.
    pub fn may_have_arrived(&self) -> bool {
        self.call().tries.may_have_arrived()
    }

    /// Whether the client's credentials may go to this URL.
    pub fn trusts(&self, url: &Url) -> bool {
        self.shared.0.trust.allows_credentials(url)
    }

    /// Whether the operation's protocol reads this reply itself, although it is not 2xx. Return
    /// such a reply as it is, and neither follow it nor retry it.
    pub fn expects(&self, reply: &Response) -> bool {
        let call = self.call();
        call.expects(reply)
            || call.expected.as_ref().is_some_and(|it| it.forbids_a_repeat_after(reply))
    }

    pub(super) fn first(chain: &Arc<Chain>, call: Call) -> Self {
        Self { shared: Arc::new((Arc::clone(chain), call)), index: 0 }
    }

    /// The error that this reply would become if it left the pipeline.
    pub(super) fn refusal(&self, reply: &Response) -> Error {
        (self.shared.0.refusal)(reply).without(&self.call().secrets)
    }

    pub(super) fn call(&self) -> &Call {
        &self.shared.1
    }
}

impl fmt::Debug for Next {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rest = self.shared.0.policies.iter().skip(self.index);
        f.debug_list().entries(rest.map(|link| &link.name)).finish()
    }
}
