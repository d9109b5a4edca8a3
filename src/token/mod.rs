//! Resume tokens.

mod content;
mod format;

pub use self::content::Token;
pub(crate) use self::{
    content::{Saved, SavedTime},
    format::{another_kind, damaged},
};
