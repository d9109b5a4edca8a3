//! Many jobs that one request asks about.

mod job;
mod jobs;
mod stream;
mod suspects;

pub use self::stream::Batch;
