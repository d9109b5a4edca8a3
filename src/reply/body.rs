//! A reply's body as text, decoded once for everything that reads a status from it.

use std::borrow::Cow;

use super::{
    Response,
    json::Json,
    scan::{self, Broken},
};
use crate::{Error, Result};

pub(crate) struct Body<'a> {
    pub(crate) reply: &'a Response,
    text: Cow<'a, str>,
}

impl<'a> Body<'a> {
    pub(crate) fn of(reply: &'a Response) -> Self {
        Self { reply, text: reply.report() }
    }

    /// All of it, even if it is an event stream, whose last event would be only a part.
    pub(crate) fn whole(reply: &'a Response) -> Self {
        Self { reply, text: reply.text_lossy() }
    }

    pub(crate) fn json(&self) -> Json<'_> {
        Json::new(&self.text)
    }

    /// Members of the body. A body that is not JSON has none; a broken object is an error,
    /// because the status may be in the part that is missing.
    pub(crate) fn pick<const N: usize>(&self, names: [&str; N]) -> Result<[Option<Json<'_>>; N]> {
        match self.json().try_pick(names) {
            Ok((members, None)) => Ok(members),
            Ok((members, Some(depth))) => self.reply.check_depth(depth).map(|()| members),
            Err(_) if self.reply.is_partial() => Ok([None; N]),
            Err(Broken(at)) => {
                self.reply.check_depth(scan::depth(&self.text))?;
                Err(Error::protocol(format_args!(
                    "no status can be read: the JSON is broken at byte {at}"
                )))
            }
        }
    }
}
