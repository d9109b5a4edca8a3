//! A reply's body as text, as JSON or as a result.

use std::{any::TypeId, borrow::Cow, fmt};

use serde::de::DeserializeOwned;

use super::{Response, charset, scan};
use crate::{Error, ErrorKind, Result};

impl Response {
    /// The body as text, by its byte-order mark, its declared charset, or else UTF-8.
    ///
    /// # Errors
    /// [`ErrorKind::Decode`] if the bytes break that encoding.
    pub fn text(&self) -> Result<Cow<'_, str>> {
        charset::decode(self.body(), self.header("content-type"))
            .map_err(|encoding| self.undecodable(format_args!("the body is not valid {encoding}")))
    }

    /// The body as JSON, whatever its content type says. An empty body reads as `null`.
    ///
    /// # Errors
    /// [`ErrorKind::Decode`] if it does not fit `T`; [`ErrorKind::Limit`] if it nests too deep.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let text = self.text()?;
        if !self.is_known_shallow() {
            self.check_depth(scan::depth(&text))?;
        }
        let empty = text.trim().is_empty();
        let mut parser = serde_json::Deserializer::from_str(if empty { "null" } else { &text });
        parser.disable_recursion_limit();
        let value = T::deserialize(&mut parser).and_then(|value| parser.end().map(|()| value));
        value.map_err(|error| {
            let body = if empty { "an empty body" } else { "the body" };
            let target = std::any::type_name::<T>();
            self.undecodable(format_args!("{body} cannot be read as {target}: {error}"))
        })
    }

    /// Like [`json`](Self::json), but `()` takes any body and `String` takes plain text too.
    pub(crate) fn decode<T: DeserializeOwned + 'static>(&self) -> Result<T> {
        let from_value = |value| T::deserialize(value).map_err(|error| self.undecodable(error));
        if TypeId::of::<T>() == TypeId::of::<()>() {
            return from_value(serde_json::Value::Null);
        }
        match self.json() {
            Err(_) if TypeId::of::<T>() == TypeId::of::<String>() => {
                from_value(self.text()?.into())
            }
            decoded => decoded,
        }
    }

    pub(crate) fn check_depth(&self, depth: usize) -> Result<()> {
        let limit = self.max_depth();
        if depth > limit.into() {
            let message = format!("the reply is past the nesting limit of {limit} levels");
            return Err(Error::new(ErrorKind::Limit, message).with_response(self));
        }
        // One event says nothing of the rest of its stream.
        if !self.is_event_stream() {
            self.note_shallow();
        }
        Ok(())
    }

    fn undecodable(&self, reason: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Decode, reason).with_response(self)
    }
}
