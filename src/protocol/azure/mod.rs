//! The Azure protocol: a monitor, a `Location` or the resource itself, chosen from the start's reply.

mod poll;
mod report;
mod result;
mod settings;
mod start;
mod state;
mod unfinished;

pub use self::settings::FinalStateVia;
pub(super) use self::{
    poll::{cancel, is_report},
    settings::{AzureSettings, Scale},
    state::{Mode, Notes, State},
};
