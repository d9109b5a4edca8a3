//! Runs a description's rules on a reply.

use std::borrow::Cow;

use http::{Method, StatusCode};
use url::Position;

use super::{
    format::{On, Rule, Then},
    reader::Reader,
    state::{Saved, State},
    value::Place,
};
use crate::{
    Response, Result, ServiceError, Status,
    protocol::{Ask, Exchange, Reading, Step, UrlContext},
    reply::{Body, link::resolve},
};

impl State {
    /// Reads the variables, and then the rules that are for a start.
    pub(super) fn start(mut self, start: &Exchange<'_>) -> Result<Reading> {
        let (reader, urls) = (Reader::new(start.body, start.request)?, start.urls);
        self.saved.base = start.request.map(|request| request.url[..Position::AfterPath].into());
        self.keep(&reader)?;
        let mut state = Cow::Owned(self);
        track(&mut state, &reader)?;
        let mut step = match state.fitting_rule(On::Start, &reader) {
            Some(rule) => decide(&mut state, rule, &reader, urls)?,
            None => state.progress(Status::Running, &reader),
        };
        if !step.status.is_final() {
            step.next = Some(state.first_poll(urls).map_err(|error| {
                state.shown(error.context("the start's reply cannot be followed"), &reader)
            })?);
        }
        Ok(state.into_owned().after(step))
    }

    pub(super) fn poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let (reader, urls) = (Reader::new(poll.body, None)?, poll.urls);
        let mut state = Cow::Borrowed(self);
        track(&mut state, &reader)?;
        let Some(rule) = state.fitting_rule(On::Poll, &reader) else {
            let error = state.no_rule_fits(&reader);
            return Err(if self.has_lost_its_body(poll) { error.transient() } else { error });
        };
        let mut step = decide(&mut state, rule, &reader, urls)?;
        let Cow::Owned(mut state) = state else { return Ok(step.into()) };
        if step.status.is_final() {
            let result_url = self.result_url_named_by(&state, &step, poll.reply(), urls);
            state.before_the_end = Some(Box::new(Saved { result_url, ..self.saved.clone() }));
        } else {
            step.next = Some(state.url_for(Ask::Poll, urls)?);
        }
        Ok(state.after(step))
    }

    /// What a rule on a cancel or on a result reads in this reply, if one fits.
    pub(super) fn read_by_rule(&self, on: On, exchange: &Exchange<'_>) -> Result<Option<Reading>> {
        // A result may be large, and is not scanned for nothing.
        if self.format().rules_on(on).next().is_none() {
            return Ok(None);
        }
        let reader = Reader::new(exchange.body, None)?;
        let Some(rule) = self.fitting_rule(on, &reader) else { return Ok(None) };
        let mut state = Cow::Borrowed(self);
        let step = decide(&mut state, rule, &reader, exchange.urls)?;
        let before_the_end = Some(Box::new(self.saved.clone()));
        Ok(Some(Self { before_the_end, ..state.into_owned() }.after(step)))
    }

    /// What the rule that fits a start's reply says.
    pub(super) fn then_of_start(mut self, start: &Exchange<'_>) -> Option<Then> {
        let reader = Reader::new(start.body, start.request).ok()?;
        self.keep(&reader).ok()?;
        self.then_in(On::Start, &reader)
    }

    /// What the rule that fits a later reply says.
    pub(super) fn then_of(&self, on: On, reply: &Response) -> Option<Then> {
        self.then_in(on, &Reader::new(&Body::of(reply), None).ok()?)
    }

    fn then_in(&self, on: On, reader: &Reader<'_>) -> Option<Then> {
        let mut state = Cow::Borrowed(self);
        if matches!(on, On::Start | On::Poll) {
            track(&mut state, reader).ok()?;
        }
        state.fitting_rule(on, reader).map(|index| self.format().rules[index].then)
    }

    /// Gateways now and then pass on a 200 without its body.
    fn has_lost_its_body(&self, poll: &Exchange<'_>) -> bool {
        poll.reply().status() == StatusCode::OK
            && poll.json().raw().is_empty()
            && self.template(Ask::Poll).is_ok_and(|it| it.0.method.0 != Method::HEAD)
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
            rule.reads(on)
                && (reader.reply.status().is_success() || tests_the_code())
                && tests.all(|(value, tests)| reader.holds(value, tests, &self.saved.variables))
        };
        self.format().rules.iter().position(fits)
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

/// The step for the rule at this index.
fn decide(
    state: &mut Cow<'_, State>,
    rule: usize,
    reader: &Reader<'_>,
    urls: UrlContext<'_>,
) -> Result<Step> {
    let status = state.format().rules[rule].then.status();
    if status.is_none_or(Status::is_final) {
        state.to_mut().saved.rule = Some(rule);
    }
    let status = status.ok_or_else(|| state.objection_of(&state.format().rules[rule], reader))?;
    let mut step = state.progress(status, reader);
    match status {
        Status::Succeeded => step.result = state.result(reader, urls),
        Status::Failed | Status::Canceled => {
            let anywhere = || ServiceError::in_reply(reader.reply);
            step.error = state.reason(reader).or_else(anywhere).map(Box::new);
        }
        _ => {}
    }
    if status == Status::Failed {
        // Without its reason, a failure is still a failure.
        step.reason_at = state.url_for(Ask::Reason, urls).ok().map(Box::new);
    }
    Ok(step)
}
