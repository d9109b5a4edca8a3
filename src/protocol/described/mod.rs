//! Job APIs as data: ordered rules that say what a reply means. docs/descriptions.md has the format.

mod built_in;
mod description;
mod format;
mod json_path;
mod matcher;
mod messages;
mod outcome;
mod reader;
mod request;
mod results;
mod rules;
mod sensitive;
mod shapes;
mod state;
mod strategy;
mod token_format;
mod url_template;
mod value;
mod variables;

pub use self::description::Description;
pub(super) use self::strategy::from_token;
