//! When to poll, and what the caller sees. Nothing here knows of HTTP.

mod driver;
mod front;
mod handle;
mod shared;
mod state;
mod stream;
mod timing;
mod wait;

pub use self::{front::Poller, handle::Handle, shared::SharedPoller, stream::ProgressStream};
