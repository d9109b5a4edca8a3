//! Plain data that every layer shares: a buffered reply and what can be read from it.

mod attempt;
mod beginning;
mod body;
mod charset;
mod decode;
mod events;
mod excerpt;
mod fields;
mod headers;
mod hint;
pub(crate) mod json;
pub(crate) mod link;
mod link_header;
mod names;
mod reason;
mod response;
pub(crate) mod scan;
mod scrub;
mod service_error;
mod stamp;
mod throttle;

pub(crate) use self::{
    attempt::{Attempt, Target},
    beginning::Beginning,
    body::Body,
    charset::{decode, decode_lossy},
    excerpt::Excerpt,
    headers::{decides_route, header_field, is_credential_name, is_sensitive, mark_sensitive},
    names::names_a_key,
    response::{Buffer, Expects},
    scrub::scrubbed,
};
pub use self::{response::Response, service_error::ServiceError};
