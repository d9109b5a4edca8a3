//! The client, and the HTTP operation that joins a protocol to the pipeline.

mod begin;
mod builder;
mod ending;
mod final_cancel;
mod missing;
mod operation;
mod poll;
mod poller;
mod request;
mod saved;
mod saved_reply;
mod scope;

pub use self::{
    builder::ClientBuilder,
    operation::HttpOperation,
    poller::{FromResponse, HttpPoller},
    request::IntoRequest,
    scope::Client,
};
