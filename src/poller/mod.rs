//! When to poll, and what the caller sees. Nothing here knows of HTTP.

mod api;
mod batch;
mod callbacks;
mod driver;
mod from_fn;
mod handle;
mod reading;
mod shared;
mod span;
mod state;
mod stream;
mod timing;
mod wait;

pub(crate) use self::driver::result_unread;
pub use self::{
    api::Poller, batch::Batch, from_fn::FnOperation, handle::Handle, shared::SharedPoller,
    stream::ProgressStream,
};
