//! Runs a description's rules on a reply.

use std::{borrow::Cow, time::Duration};

use url::Position;

use super::{
    format::{On, Rule},
    reader::Reader,
    shapes::ShortOrLong,
    state::{Saved, State},
    value::{Place, Values},
};
use crate::{
    Error, ErrorKind, Response, Result, ServiceError, Status,
    protocol::{Ask, Exchange, Reading, ResultLocation, Step, UrlContext},
    reply::{Body, json::Json, link::resolve},
};

impl State {
    /// Reads the variables, and then the rules that are for a start.
    pub(super) fn start(mut self, start: &Exchange<'_>) -> Result<Reading> {
        let (reader, urls) = (Reader::new(start.body, start.request)?, start.urls);
        self.saved.base = start.request.map(|request| request.url[..Position::AfterPath].into());
        self.keep(&reader)?;
        let mut state = Cow::Owned(self);
        track(&mut state, &reader)?;
        let rule = state.fitting_rule(On::Start, &reader);
        let mut step = decide(&mut state, rule, &reader, urls)?;
        if !step.status.is_final() {
            let url = state.url_for(Ask::Poll, urls);
            step.next =
                Some(url.map_err(|error| error.context("the start's reply cannot be followed"))?);
        }
        Ok(state.into_owned().after(step))
    }

    /// Whether a start's reply that is not 2xx fits a rule.
    pub(super) fn has_rule_for_start(mut self, start: &Exchange<'_>) -> bool {
        let Ok(reader) = Reader::new(start.body, start.request) else { return false };
        self.keep(&reader).is_ok() && self.fitting_rule(On::Start, &reader).is_some()
    }

    pub(super) fn rule_for_poll(&self, reply: &Response) -> Option<&Rule> {
        let body = Body::of(reply);
        let (reader, mut tracked) = (Reader::new(&body, None).ok()?, Cow::Borrowed(self));
        track(&mut tracked, &reader).ok()?;
        tracked.fitting_rule(On::Poll, &reader).map(|index| &self.format().rules[index])
    }

    pub(super) fn poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let (reader, urls) = (Reader::new(poll.body, None)?, poll.urls);
        let mut state = Cow::Borrowed(self);
        track(&mut state, &reader)?;
        let rule =
            state.fitting_rule(On::Poll, &reader).ok_or_else(|| self.no_rule_fits(&reader))?;
        let mut step = decide(&mut state, Some(rule), &reader, urls)?;
        let Cow::Owned(mut state) = state else { return Ok(step.into()) };
        if step.status.is_final() {
            let result_url = self.result_url_named_by(&state, &step, poll.reply(), urls);
            state.before_the_end = Some(Box::new(Saved { result_url, ..self.saved.clone() }));
        } else {
            step.next = Some(state.url_for(Ask::Poll, urls)?);
        }
        Ok(state.after(step))
    }

    /// Where a description follows `Location`, a new one on a reply that is the result names that result.
    fn result_url_named_by(
        &self,
        ended: &Self,
        step: &Step,
        reply: &Response,
        urls: UrlContext<'_>,
    ) -> Option<Box<str>> {
        let (polled, next) =
            (self.url_for(Ask::Poll, urls).ok()?, ended.url_for(Ask::Poll, urls).ok()?);
        let location = resolve(&polled, &reply.link("location")?).map(urls.admit).ok()?;
        let is_result = step.status == Status::Succeeded && ended.source(Ask::Result).is_none();
        (is_result && location == next && next != polled).then(|| location.as_str().into())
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

    /// One variable may be read from another, so this goes round until none is added.
    fn keep(&mut self, reader: &Reader<'_>) -> Result<()> {
        let (wanted, variables) = (&self.description.format().keep.0, &mut self.saved.variables);
        loop {
            let mut is_done = true;
            for (name, values) in wanted {
                if variables.get(&name.0).is_none()
                    && let Some(value) = reader.variable(&name.0, values, variables)?
                {
                    variables.set(&name.0, value);
                    is_done &= variables.get(&name.0).is_none();
                }
            }
            if is_done {
                return Ok(());
            }
        }
    }

    fn fitting_rule(&self, on: On, reader: &Reader<'_>) -> Option<usize> {
        let fits = |rule: &Rule| {
            let mut tests = rule.when.0.iter();
            let tests_the_code =
                || tests.clone().any(|(value, _)| matches!(value.place, Place::StatusCode));
            (rule.on == on || rule.on == On::Any)
                && (reader.reply.status().is_success() || tests_the_code())
                && tests.all(|(value, tests)| reader.holds(value, tests, &self.saved.variables))
        };
        self.format().rules.iter().position(fits)
    }

    fn progress(&self, status: Status, reader: &Reader<'_>) -> Step {
        let (format, variables) = (self.format(), &self.saved.variables);
        let number = |values| reader.number(values, variables);
        let percent = format.percent.as_ref().and_then(|percent| match percent {
            ShortOrLong::Short(percent) => number(percent),
            ShortOrLong::Long(counts) => Some(
                number(&counts.done)? * 100.0
                    / number(&counts.total).filter(|total| *total > 0.0)?,
            ),
        });
        let hint = format.hint.as_ref().and_then(number).filter(|seconds| *seconds >= 0.0);
        let hint =
            hint.map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
        Step { word: self.word(reader), percent, hint, ..Step::new(status) }
    }

    fn word(&self, reader: &Reader<'_>) -> Option<String> {
        let node = reader.first_filled(self.format().word.as_ref()?, &self.saved.variables)?;
        Some(Json::new(&node).text().into_owned())
    }

    fn result(&self, reader: &Reader<'_>, urls: UrlContext<'_>) -> ResultLocation {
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

    /// The reason in this reply: where the description says, or else wherever it is.
    fn reason(&self, reader: &Reader<'_>) -> Option<ServiceError> {
        if let Some(ShortOrLong::Short(values)) = self.source(Ask::Reason)
            && let Some(node) = reader.first_filled(values, &self.saved.variables)
        {
            return Some(reason_in(Json::new(&node)));
        }
        ServiceError::in_reply(reader.reply)
    }

    fn no_rule_fits(&self, reader: &Reader<'_>) -> Error {
        let tested = || {
            let rules = self.format().rules.iter().filter(|rule| rule.on != On::Start);
            rules.flat_map(|rule| &rule.when.0).filter(|(value, _)| value.reads_body()).find_map(
                |(value, _)| {
                    Some(format!(
                        "which has {} at `{}`",
                        reader.node(value, &self.saved.variables)?,
                        value.as_str()
                    ))
                },
            )
        };
        let what = match self.word(reader) {
            Some(word) => format!("whose word is `{word}`"),
            None if !reader.is_json() => "which is not JSON".to_owned(),
            None => tested()
                .unwrap_or_else(|| "which has none of the values that the rules test".into()),
        };
        let (name, code) =
            (self.description.name().unwrap_or("the description"), reader.reply.status());
        Error::protocol(format_args!("no rule of {name} fits a poll's reply of {code}, {what}"))
    }
}

/// The state is copied only if a variable changes, which on most polls none does.
fn track(state: &mut Cow<'_, State>, reader: &Reader<'_>) -> Result<()> {
    for index in 0..state.format().track.0.len() {
        let ((name, values), known) = (&state.format().track.0[index], &state.saved.variables);
        let value = reader.variable(&name.0, values, known)?;
        if let Some(value) = value.filter(|value| known.get(&name.0) != Some(value)) {
            let name = name.0.clone();
            state.to_mut().track(&name, value);
        }
    }
    Ok(())
}

/// The step for the rule at this index. A start that fits none is running.
fn decide(
    state: &mut Cow<'_, State>,
    rule: Option<usize>,
    reader: &Reader<'_>,
    urls: UrlContext<'_>,
) -> Result<Step> {
    let status =
        rule.map_or(Some(Status::Running), |index| state.format().rules[index].then.status());
    if status.is_none_or(Status::is_final) {
        state.to_mut().saved.rule = rule;
    }
    let Some(status) = status else {
        let (name, code) =
            (state.description.name().unwrap_or("the description"), reader.reply.status());
        let error =
            Error::protocol(format_args!("a rule of {name} stops the wait at a reply of {code}"));
        return Err(match state.reason(reader) {
            Some(reason) => error.with_service_error(reason),
            None => error,
        });
    };
    let mut step = state.progress(status, reader);
    match status {
        Status::Succeeded => step.result = state.result(reader, urls),
        Status::Failed | Status::Canceled => step.error = state.reason(reader).map(Box::new),
        _ => {}
    }
    if status == Status::Failed {
        // Without its reason, a failure is still a failure.
        step.reason_at = state.url_for(Ask::Reason, urls).ok().map(Box::new);
    }
    Ok(step)
}

/// If nothing in the value is recognised, its JSON is the message.
fn reason_in(value: Json<'_>) -> ServiceError {
    let has_words = |error: &ServiceError| error.code().or(error.message()).is_some();
    let read = ServiceError::from_json(value).filter(has_words);
    let searched = || ServiceError::in_json(value).filter(has_words);
    read.or_else(searched).unwrap_or_else(|| ServiceError::new(value.raw()))
}
