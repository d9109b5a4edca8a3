//! Reads a reply's progress, result or reason from where the description says.

use std::time::Duration;

use super::{
    reader::Reader,
    shapes::ShortOrLong,
    state::State,
    value::{Place, Values},
};
use crate::{
    Error, ErrorKind, Response, Result, ServiceError, Status,
    protocol::{Ask, ResultLocation, Step, UrlContext},
    reply::{Body, json::Json},
};

impl State {
    pub(super) fn progress(&self, status: Status, reader: &Reader<'_>) -> Step {
        let (format, variables) = (self.format(), &self.saved.variables);
        let number = |values| reader.number(values, variables);
        let percent = format.percent.as_ref().and_then(|percent| match percent {
            ShortOrLong::Short(percent) => number(percent),
            ShortOrLong::Long(counts) => Some(
                number(&counts.done)? * 100.0
                    / number(&counts.total).filter(|total| *total > 0.0)?,
            ),
        });
        Step { word: self.word(reader), percent, hint: self.hint(reader), ..Step::new(status) }
    }

    pub(super) fn hint(&self, reader: &Reader<'_>) -> Option<Duration> {
        let seconds = match self.format().hint.as_ref()? {
            ShortOrLong::Short(seconds) => reader.number(seconds, &self.saved.variables)?,
            ShortOrLong::Long(hint) => reader.number(&hint.ms, &self.saved.variables)? / 1000.0,
        };
        (seconds >= 0.0).then(|| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
    }

    pub(super) fn word(&self, reader: &Reader<'_>) -> Option<String> {
        let node = reader.first_filled(self.format().word.as_ref()?, &self.saved.variables)?;
        Some(Json::new(&node).text().into_owned())
    }

    pub(super) fn result(&self, reader: &Reader<'_>, urls: UrlContext<'_>) -> ResultLocation {
        let found = match self.source(Ask::Result) {
            None => Ok(ResultLocation::Reply),
            Some(ShortOrLong::Short(values)) => {
                self.result_at(values, reader).map(ResultLocation::Here)
            }
            Some(ShortOrLong::Long(_)) => {
                let url = self.url_for(Ask::Result, urls).map_err(|error| error.to_string());
                url.map(|url| ResultLocation::Url(url.into()))
            }
        };
        found.unwrap_or_else(ResultLocation::Unreadable)
    }

    fn result_at(&self, values: &Values, reader: &Reader<'_>) -> Result<Response, String> {
        let mut is_null = false;
        for value in &values.0 {
            if matches!(value.place, Place::WholeBody) {
                return Ok(reader.reply.clone());
            }
            match reader.node(value, &self.saved.variables) {
                Some(node) if node == "null" => is_null = true,
                Some(node) => return Ok(reader.reply.narrowed_to(&node)),
                None => {}
            }
        }
        if is_null {
            Ok(reader.reply.narrowed_to(""))
        } else {
            Err(format!("the reply has nothing at {values}"))
        }
    }

    /// The reason in this reply, if it is where the description says.
    pub(super) fn reason(&self, reader: &Reader<'_>) -> Option<ServiceError> {
        let ShortOrLong::Short(values) = self.source(Ask::Reason)? else { return None };
        Some(reason_in(Json::new(&reader.first_filled(values, &self.saved.variables)?)))
    }

    /// The result in the reply to its fetch.
    pub(super) fn fetched_result(&self, body: &Body<'_>) -> Result<Response> {
        let Some(values) = self.source(Ask::Result).and_then(|source| source.values()) else {
            return Ok(body.reply.clone());
        };
        self.result_at(values, &Reader::new(body, None)?)
            .map_err(|why| Error::new(ErrorKind::Decode, why))
    }

    /// The reason in the reply to its fetch.
    pub(super) fn fetched_reason(&self, body: &Body<'_>) -> Option<ServiceError> {
        let reader = Reader::new(body, None).ok()?;
        let values = self.source(Ask::Reason).and_then(|source| source.values());
        let node = values.and_then(|values| reader.first_filled(values, &self.saved.variables));
        let unknown_shape =
            || (reader.is_json() && !body.json().is_blank()).then(|| reason_in(body.json()));
        node.map(|node| reason_in(Json::new(&node)))
            .or_else(|| ServiceError::in_reply(body.reply))
            .or_else(unknown_shape)
    }
}

/// If nothing in the value is recognised, its JSON is the message.
fn reason_in(value: Json<'_>) -> ServiceError {
    let has_words = |error: &ServiceError| error.code().or(error.message()).is_some();
    let read = ServiceError::from_json(value).filter(has_words);
    let searched = || ServiceError::in_json(value).filter(has_words);
    read.or_else(searched).unwrap_or_else(|| ServiceError::new(value.raw()))
}
