//! One request in, one reply out: the policies that every request passes through.
//!
//! The default [`Pipeline`], outermost first:
//!
//! | Name | Place | Job |
//! |---|---|---|
//! | `redirect` | after `Deserialize` | follows up to 20 redirects |
//! | `retry` | `Retry` | repeats what is safe to repeat |
//! | `user-agent` | after `Retry` | sets `User-Agent` |
//! | `request-id` | after `Retry` | sets the client request id, the same on every try |
//! | `api-key`, `bearer` | `Sign` | added to any pipeline when the client has such a credential |
//! | `log` | after `Sign` | a span and events for each try |
//!
//! Under every pipeline, even an empty one, the client keeps credentials from untrusted origins,
//! bounds requests in flight, and limits the time of a try and the size of a reply.

pub(crate) mod auth;
mod builder_settings;
mod call;
mod connections;
mod copy;
mod doubt;
mod gate;
mod guard;
mod inflate;
mod limiter;
mod list;
mod log;
mod order;
mod policy;
mod prefer;
mod probe;
mod read;
mod redirect;
mod request_id;
mod retry;
mod stack;
mod transport;
mod trust;
mod unread;
mod upload;
mod user_agent;
mod wire;

pub use self::{
    call::Purpose,
    list::Pipeline,
    order::{Phase, Place},
    policy::{Next, Policy, policy_fn},
    retry::Retry,
};
pub(crate) use self::{
    call::{Call, Tries},
    connections::Connections,
    doubt::{Doubt, is_repeatable, is_turned_away},
    gate::{Gate, QueueKey},
    guard::Guard,
    limiter::{Permit, Queue},
    list::BuiltIns,
    log::Log,
    read::{Limits, read_reply},
    redirect::{MOST_HOPS, Redirect, turn_into_get},
    request_id::RequestId,
    stack::{Stack, refusal},
    transport::Transport,
    trust::{Trust, is_secure},
    unread::{Rest, Unread},
    user_agent::UserAgent,
    wire::Wire,
};
