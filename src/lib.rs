// The first definition of a link wins, so these replace the README's links to files.
//! [architecture]: manual::architecture
//! [awaiting]: manual::awaiting
//! [command]: manual::command
//! [concepts]: manual::concepts
//! [descriptions]: manual::descriptions
//! [errors]: manual::errors
//! [from_core_lro]: manual::from_core_lro
//! [performance]: manual::performance
//! [pipeline]: manual::pipeline
//! [protocols]: manual::protocols
//! [recipes]: manual::recipes
//! [results]: manual::results
//! [resuming]: manual::resuming
//! [sdk]: manual::sdk
//! [tokens]: manual::tokens
//!
#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]
// Some shared code serves descriptions alone. The default build still finds what is dead.
#![cfg_attr(not(feature = "descriptions"), allow(dead_code, unused_imports))]
#![forbid(unsafe_code)]
#![warn(missing_docs, clippy::missing_errors_doc, clippy::unwrap_used, clippy::expect_used)]

#[cfg(feature = "blocking")]
pub mod blocking;
mod client;
mod error;
mod escapes;
mod fault;
#[cfg(any(doc, doctest))]
pub mod manual;
mod operation;
mod options;
mod part_file;
pub mod pipeline;
mod poller;
mod progress;
pub mod protocol;
mod redact;
mod reply;
mod schedule;
mod secrets;
mod status;
mod sync;
#[cfg(feature = "testing")]
pub mod testing;
mod token;
mod work;

/// Bearer authentication. API keys are set on the [`ClientBuilder`].
pub mod auth {
    #[cfg(feature = "azure-identity")]
    pub use azure_identity;

    pub use crate::pipeline::auth::{
        AccessToken, Bearer, Challenge, TokenCredential, TokenRequest,
    };
}

pub use {reqwest, serde_json};

#[cfg(feature = "descriptions")]
pub use crate::protocol::described::Description;
#[cfg(feature = "seal")]
pub use crate::token::Seal;
pub use crate::{
    client::{
        Client, ClientBuilder, Download, FromResponse, HttpOperation, HttpPoller, IntoRequest,
        Items,
    },
    error::{Error, ErrorKind, Result},
    operation::{Operation, Update},
    options::PollOptions,
    poller::{Batch, FnOperation, Handle, Poller, ProgressStream, SharedPoller},
    progress::Progress,
    protocol::Protocol,
    reply::{Response, ServiceError},
    schedule::Schedule,
    status::Status,
    token::Token,
};
