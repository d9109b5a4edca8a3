//! How replies are read: pure functions from a reply to the next step.
//!
//! Choose a [`Protocol`], write a `Description`, or implement [`Dialect`] for a service that data
//! cannot describe.

mod azure;
mod cancel;
mod canceling;
mod choice;
mod completion;
#[cfg(feature = "descriptions")]
pub(crate) mod described;
mod dialect;
mod durable;
mod exchange;
mod fhir;
mod google;
mod outgoing;
mod paging;
mod reading;
mod redirect;
mod refusal;
mod registry;
mod saved;
mod saving;
mod settings;
mod start;
mod step;
mod strategy;
mod template;
mod tracker;
mod web_page;
mod words;

pub use self::{
    azure::FinalStateVia, cancel::Cancel, choice::Protocol, dialect::Dialect, exchange::Exchange,
    step::Step,
};
pub(crate) use self::{
    exchange::{Origins, UrlContext},
    outgoing::{Ask, Outgoing},
    paging::NextPage,
    reading::{CancelAnswer, Fetched},
    saved::{Resuming, SavedProtocol, SavedTracker},
    start::{Given, StartRequest},
    step::ResultLocation,
    strategy::{CancelBy, OwnPage, Reading, Strategy},
    template::check_pointer,
    tracker::{Missing, Tracker},
};
