//! Plain data that every layer shares: a buffered reply and what can be read from it.

mod body;
mod charset;
mod hint;
pub(crate) mod json;
pub(crate) mod link;
mod response;
pub(crate) mod scan;
mod service_error;

pub(crate) use self::{
    body::Body,
    charset::decode_lossy,
    response::{Buffer, header_field},
};
pub use self::{response::Response, service_error::ServiceError};
