//! The client, and the HTTP operation that joins a protocol to the pipeline.

mod asking;
mod begin;
mod builder;
mod cancel;
mod download;
mod ending;
mod fetch;
mod final_cancel;
mod goal;
mod lapsed_link;
mod made_up_id;
mod missing;
mod next_hop;
mod operation;
mod pages;
mod poll;
mod poller;
mod pursuing;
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
    download::Download,
    operation::HttpOperation,
    pages::Items,
    poller::{FromResponse, HttpPoller},
    request::IntoRequest,
    scope::Client,
};
