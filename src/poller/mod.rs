//! When to poll, and what the caller sees. Nothing here knows of HTTP.

mod batch;
mod driver;
mod from_fn;
mod front;
mod handle;
mod shared;
mod state;
mod stream;
mod timing;
mod wait;

pub use self::{
    batch::Batch, from_fn::FnOperation, front::Poller, handle::Handle, shared::SharedPoller,
    stream::ProgressStream,
};
