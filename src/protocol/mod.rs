//! How replies are read: pure functions from a reply to the next step.
//!
//! Choose or describe a [`Protocol`], or implement [`Dialect`] for one that cannot be described.

mod azure;
mod cancel;
mod choice;
mod dialect;
mod durable;
mod exchange;
mod fhir;
mod google;
mod page;
mod reading;
mod redirect;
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
    exchange::Site,
    saved::{SavedProtocol, SavedTracker},
    step::ResultLocation,
    tracker::{Missing, Tracker},
};
