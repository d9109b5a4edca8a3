//! Resume tokens.

mod content;
mod format;

pub use self::content::Token;
pub(crate) use self::{
    content::{Saved, SavedTime, since_epoch},
    format::{Format, another_kind, damaged},
};
