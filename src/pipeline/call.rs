//! What a request is sent for, which policies read through [`Next`](super::Next).

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicU32, Ordering::Relaxed},
};
use std::time::Duration;

use http::HeaderName;
use reqwest::Request;
use url::Url;
use uuid::Uuid;

use super::{
    gate::QueueKey,
    limiter::{Permit, Queue},
    prefer::preferred_wait,
    unread::Unread,
};
use crate::{Response, reply::Expects, secrets::Secrets};

/// Why a request is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Purpose {
    /// It is an ordinary call, which is no part of an operation.
    Call,
    /// It starts an operation.
    Start,
    /// It asks for an operation's status or result. It is safe to repeat, whatever its method.
    Poll,
    /// It asks to cancel an operation. It is safe to repeat, whatever its method.
    Cancel,
}

pub(crate) struct Call {
    pub(crate) purpose: Purpose,
    pub(crate) request_id: Uuid,
    pub(crate) throttle_key: Option<Arc<str>>,
    pub(crate) expected: Option<Arc<dyn Expects>>,
    /// Whether to ask for JSON if no `Accept` is set. The wire does it, since a request without
    /// headers is much cheaper for the policies to copy.
    pub(crate) prefers_json: bool,
    /// A header to leave out, even if a policy adds it.
    pub(crate) unwanted_header: Option<HeaderName>,
    /// Headers to leave out on a hop to an origin that is not trusted.
    pub(crate) for_trusted_only: Vec<HeaderName>,
    /// What no log or error may show, besides the request's own sensitive headers.
    pub(crate) secrets: Secrets,
    /// A description's keys, which its templates can put in any part of the request.
    pub(crate) keys: Secrets,
    /// How long the service may keep a poll open before it answers.
    pub(crate) holds: Duration,
    /// Whether the caller wants an answer at once. The `Retry` phase is then passed over, and a
    /// shared throttle's pause is an error.
    pub(crate) is_prompt: bool,
    /// Whether the caller waits out a redirect's hint, and then makes the next hop.
    pub(crate) defers_redirects: bool,
    /// A slot that the caller has queued for, which the first try takes over.
    pub(crate) permit: Mutex<Option<Permit>>,
    /// Where to leave a 2xx reply, for a caller that reads its body as a stream.
    pub(crate) unread: Option<Arc<Unread>>,
    pub(crate) tries: Arc<Tries>,
}

impl Call {
    pub(crate) fn new(purpose: Purpose, request_id: Uuid, throttle_key: Option<Arc<str>>) -> Self {
        Self {
            purpose,
            request_id,
            throttle_key,
            expected: None,
            prefers_json: false,
            unwanted_header: None,
            for_trusted_only: Vec::new(),
            secrets: Secrets::default(),
            keys: Secrets::default(),
            holds: Duration::ZERO,
            is_prompt: false,
            defers_redirects: false,
            permit: Mutex::default(),
            unread: None,
            tries: Arc::default(),
        }
    }

    /// How long the service may keep this try open.
    pub(super) fn hold_of(&self, request: &Request) -> Duration {
        match self.purpose {
            Purpose::Start | Purpose::Call => preferred_wait(request.headers()).unwrap_or_default(),
            Purpose::Poll | Purpose::Cancel => self.holds,
        }
    }

    pub(super) fn queue_key<'a>(&'a self, url: &'a Url, hold: Duration) -> QueueKey<'a> {
        QueueKey {
            url,
            throttle_key: self.throttle_key.as_deref(),
            is_held: !hold.is_zero(),
            queue: match self.purpose {
                Purpose::Start | Purpose::Cancel => Queue::Changes,
                Purpose::Poll if !self.is_prompt => Queue::Polls,
                Purpose::Poll | Purpose::Call => Queue::Calls,
            },
        }
    }

    /// No protocol reads a cut reply, because the missing body might have said something else.
    pub(super) fn expects(&self, reply: &Response) -> bool {
        !reply.is_cut()
            && !reply.is_marked_as_fault()
            && self.expected.as_ref().is_some_and(|expected| expected.expects(reply))
    }

    /// A poller meets a poll's fault when it reads the reply, which saves reading each one twice.
    pub(super) fn is_fault(&self, reply: &Response) -> bool {
        self.purpose != Purpose::Poll
            && !reply.is_cut()
            && self.expected.as_ref().is_some_and(|expected| expected.is_fault(reply))
    }
}

/// Counts the tries that have left.
///
/// All else that a try learns comes back in its reply or error. This cannot: a policy with a time
/// limit drops the try, which then returns nothing, and the service may still have acted on it.
#[derive(Default)]
pub(crate) struct Tries {
    sent: AtomicU32,
    turned_away: AtomicU32,
    /// Tries that met a 500. Azure asks for a repeat after one, but it proves nothing.
    broke: AtomicU32,
}

impl Tries {
    pub(super) fn note_sent(&self) {
        self.sent.fetch_add(1, Relaxed);
    }

    /// A try never left, or its reply shows that the service did not act on it.
    pub(crate) fn note_turned_away(&self) {
        self.turned_away.fetch_add(1, Relaxed);
    }

    pub(super) fn note_500(&self) {
        self.broke.fetch_add(1, Relaxed);
    }

    pub(super) fn sent(&self) -> u32 {
        self.sent.load(Relaxed)
    }

    pub(super) fn may_have_arrived(&self) -> bool {
        self.sent() > self.turned_away.load(Relaxed) + self.broke.load(Relaxed)
    }

    pub(crate) fn may_have_acted(&self) -> bool {
        self.sent() > self.turned_away.load(Relaxed)
    }
}
