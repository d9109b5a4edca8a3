//! Resume tokens.

mod content;
mod foreign;
mod format;
#[cfg(feature = "seal")]
mod seal;

pub use self::content::Token;
#[cfg(feature = "seal")]
pub use self::seal::Seal;
pub(crate) use self::{
    content::{Saved, SavedTime, since_epoch},
    format::{Format, another_kind, damaged},
};
