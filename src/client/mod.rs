//! The client, and the HTTP operation that joins a protocol to the pipeline.

mod begin;
mod builder;
mod cancel;
mod ending;
mod fetch;
mod final_cancel;
mod made_up_id;
mod missing;
mod next_hop;
mod operation;
mod pages;
mod poll;
mod poller;
mod recent_polls;
mod redirected_poll;
mod request;
mod resume;
mod saved;
mod saved_reply;
mod scope;
mod sealing;

pub use self::{
    builder::ClientBuilder,
    operation::HttpOperation,
    pages::Items,
    poller::{FromResponse, HttpPoller},
    request::IntoRequest,
    scope::Client,
};
