//! How replies are read: pure functions from a reply to the next step.
//!
//! Choose a [`Protocol`], write a `Description`, or implement [`Dialect`] for a service that data
//! cannot describe.

mod attach;
mod azure;
mod cancel;
mod choice;
#[cfg(feature = "descriptions")]
pub(crate) mod described;
mod dialect;
mod durable;
mod exchange;
mod fhir;
mod google;
mod page;
mod reading;
mod redirect;
mod requests;
mod saved;
mod settings;
mod start;
mod step;
mod template;
mod tracker;
mod words;

pub use self::{
    azure::FinalStateVia, cancel::Cancel, choice::Protocol, dialect::Dialect, exchange::Exchange,
    step::Step,
};
pub(crate) use self::{
    exchange::UrlContext,
    page::check_fetched,
    requests::Outgoing,
    saved::{SavedProtocol, SavedTracker},
    start::StartRequest,
    step::{Ask, ResultLocation},
    template::check_pointer,
    tracker::{Missing, Tracker},
};
