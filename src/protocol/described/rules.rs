//! Runs a description's rules on a reply.

use std::{borrow::Cow, time::Duration};

use url::Position;

use super::{
    State,
    format::{On, Rule},
    scene::Scene,
    shapes::ShortOrLong,
    value::{Place, Values},
};
use crate::{
    Error, ErrorKind, Response, Result, ServiceError, Status,
    protocol::{Ask, ResultLocation, Site, StartRequest, Step},
    reply::{Body, Expects, json::Json},
};

impl State {
    /// Reads the variables, and then the rules that are for a start.
    pub(in crate::protocol) fn read_start(
        &mut self,
        start: StartRequest<'_>,
        body: &Body<'_>,
        site: Site<'_>,
    ) -> Result<Step> {
        let scene = Scene::new(body, Some(start))?;
        self.saved.base = Some(start.url[..Position::AfterPath].into());
        self.keep(&scene)?;
        let mut state = Cow::Borrowed(&*self);
        track(&mut state, &scene)?;
        let rule = state.fitting_rule(On::Start, &scene);
        let mut step = decide(&mut state, rule, &scene, site)?;
        if !step.status.is_final() {
            let url = state.url(Ask::Poll, site);
            step.next =
                Some(url.map_err(|error| error.context("the start's reply cannot be followed"))?);
        }
        *self = state.into_owned();
        Ok(step)
    }

    /// Whether a start's reply that is not 2xx fits a rule.
    pub(in crate::protocol) fn has_rule_for_start(
        mut self,
        start: StartRequest<'_>,
        reply: &Response,
    ) -> bool {
        let body = Body::of(reply);
        let Ok(scene) = Scene::new(&body, Some(start)) else { return false };
        self.keep(&scene).is_ok() && self.fitting_rule(On::Start, &scene).is_some()
    }

    /// Whether a start's body is of no use to this description, so that its head will do.
    pub(in crate::protocol) fn ignores_start_body(&self) -> bool {
        let format = self.format();
        let variables = format.keep.0.iter().chain(&format.track.0).map(|(_, values)| &values.0);
        let rules = format.rules.iter().filter(|rule| rule.on != On::Poll);
        let mut first_choices = variables.filter_map(|values| values.first());
        !first_choices.any(|value| value.reads_body())
            && !rules.flat_map(|rule| &rule.when.0).any(|(value, _)| value.reads_body())
    }

    /// The step, and the new state if the reply changes it.
    pub(in crate::protocol) fn read_poll(
        &self,
        body: &Body<'_>,
        site: Site<'_>,
    ) -> Result<(Step, Option<Self>)> {
        let (scene, mut state) = (Scene::new(body, None)?, Cow::Borrowed(self));
        track(&mut state, &scene)?;
        let rule = state.fitting_rule(On::Poll, &scene).ok_or_else(|| self.no_rule_fits(&scene))?;
        let mut step = decide(&mut state, Some(rule), &scene, site)?;
        let Cow::Owned(state) = state else { return Ok((step, None)) };
        if !step.status.is_final() {
            step.next = Some(state.url(Ask::Poll, site)?);
        }
        Ok((step, Some(state)))
    }

    /// The result in the reply to its fetch.
    pub(in crate::protocol) fn read_result(&self, body: &Body<'_>) -> Result<Response> {
        let Some(values) = self.source(Ask::Result).and_then(|source| source.values()) else {
            return Ok(body.reply.clone());
        };
        self.result_at(values, &Scene::new(body, None)?)
            .map_err(|why| Error::new(ErrorKind::Decode, why))
    }

    /// The reason in the reply to its fetch.
    pub(in crate::protocol) fn read_reason(&self, body: &Body<'_>) -> Option<ServiceError> {
        let scene = Scene::new(body, None).ok()?;
        let values = self.source(Ask::Reason).and_then(|source| source.values());
        let node = values.and_then(|values| scene.first_filled(values, &self.saved.variables));
        let unknown_shape =
            || (scene.is_json() && !body.json().is_blank()).then(|| reason_in(body.json()));
        node.map(|node| reason_in(Json::new(&node)))
            .or_else(|| ServiceError::in_reply(body.reply))
            .or_else(unknown_shape)
    }

    /// One variable may be read from another, so this goes round until none is added.
    fn keep(&mut self, scene: &Scene<'_>) -> Result<()> {
        let (wanted, variables) = (&self.description.format().keep.0, &mut self.saved.variables);
        loop {
            let mut is_done = true;
            for (name, values) in wanted {
                if variables.get(&name.0).is_none()
                    && let Some(value) = scene.variable(&name.0, values, variables)?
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

    fn fitting_rule(&self, on: On, scene: &Scene<'_>) -> Option<usize> {
        let fits = |rule: &Rule| {
            let mut tests = rule.when.0.iter();
            let tests_the_code =
                || tests.clone().any(|(value, _)| matches!(value.place, Place::StatusCode));
            (rule.on == on || rule.on == On::Any)
                && (scene.reply.status().is_success() || tests_the_code())
                && tests.all(|(value, tests)| scene.holds(value, tests, &self.saved.variables))
        };
        self.format().rules.iter().position(fits)
    }

    fn progress(&self, status: Status, scene: &Scene<'_>) -> Step {
        let (format, variables) = (self.format(), &self.saved.variables);
        let number = |values| scene.number(values, variables);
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
        Step { word: self.word(scene), percent, hint, ..Step::new(status) }
    }

    fn word(&self, scene: &Scene<'_>) -> Option<String> {
        let node = scene.first_filled(self.format().word.as_ref()?, &self.saved.variables)?;
        Some(Json::new(&node).text().into_owned())
    }

    fn result(&self, scene: &Scene<'_>, site: Site<'_>) -> ResultLocation {
        let found = match self.source(Ask::Result) {
            None => Ok(ResultLocation::Reply),
            Some(ShortOrLong::Short(values)) => {
                self.result_at(values, scene).map(ResultLocation::Here)
            }
            Some(ShortOrLong::Long(_)) => {
                let url = self.url(Ask::Result, site).map_err(|error| error.to_string());
                url.map(|url| ResultLocation::Url(url.into()))
            }
        };
        found.unwrap_or_else(ResultLocation::Unreadable)
    }

    fn result_at(&self, values: &Values, scene: &Scene<'_>) -> Result<Response, String> {
        let mut is_null = false;
        for value in &values.0 {
            if matches!(value.place, Place::WholeBody) {
                return Ok(scene.reply.clone());
            }
            match scene.node(value, &self.saved.variables) {
                Some(node) if node == "null" => is_null = true,
                Some(node) => return Ok(scene.reply.narrowed_to(&node)),
                None => {}
            }
        }
        if is_null {
            Ok(scene.reply.narrowed_to(""))
        } else {
            Err(format!("the reply has nothing at {values}"))
        }
    }

    /// The reason in this reply: where the description says, or else wherever it is.
    fn reason(&self, scene: &Scene<'_>) -> Option<ServiceError> {
        if let Some(ShortOrLong::Short(values)) = self.source(Ask::Reason)
            && let Some(node) = scene.first_filled(values, &self.saved.variables)
        {
            return Some(reason_in(Json::new(&node)));
        }
        ServiceError::in_reply(scene.reply)
    }

    fn no_rule_fits(&self, scene: &Scene<'_>) -> Error {
        let tested = || {
            let rules = self.format().rules.iter().filter(|rule| rule.on != On::Start);
            rules.flat_map(|rule| &rule.when.0).filter(|(value, _)| value.reads_body()).find_map(
                |(value, _)| {
                    Some(format!(
                        "which has {} at `{}`",
                        scene.node(value, &self.saved.variables)?,
                        value.as_str()
                    ))
                },
            )
        };
        let what = match self.word(scene) {
            Some(word) => format!("whose word is `{word}`"),
            None if !scene.is_json() => "which is not JSON".to_owned(),
            None => tested()
                .unwrap_or_else(|| "which has none of the values that the rules test".into()),
        };
        let (name, code) =
            (self.description.name().unwrap_or("the description"), scene.reply.status());
        Error::protocol(format_args!("no rule of {name} fits a poll's reply of {code}, {what}"))
    }
}

impl Expects for State {
    fn expects(&self, reply: &Response) -> bool {
        let body = Body::of(reply);
        let Ok(scene) = Scene::new(&body, None) else { return false };
        let mut state = Cow::Borrowed(self);
        track(&mut state, &scene).is_ok() && state.fitting_rule(On::Poll, &scene).is_some()
    }
}

/// The state is copied only if a variable changes, which on most polls none does.
fn track(state: &mut Cow<'_, State>, scene: &Scene<'_>) -> Result<()> {
    for index in 0..state.format().track.0.len() {
        let ((name, values), known) = (&state.format().track.0[index], &state.saved.variables);
        let value = scene.variable(&name.0, values, known)?;
        if let Some(value) = value.filter(|value| known.get(&name.0) != Some(value)) {
            let name = name.0.clone();
            state.to_mut().saved.variables.set(&name, value);
        }
    }
    Ok(())
}

/// The step for the rule at this index. A start that fits none is running.
fn decide(
    state: &mut Cow<'_, State>,
    rule: Option<usize>,
    scene: &Scene<'_>,
    site: Site<'_>,
) -> Result<Step> {
    let status =
        rule.map_or(Some(Status::Running), |index| state.format().rules[index].then.status());
    if status.is_none_or(Status::is_final) {
        state.to_mut().saved.rule = rule;
    }
    let Some(status) = status else {
        let (name, code) =
            (state.description.name().unwrap_or("the description"), scene.reply.status());
        let error =
            Error::protocol(format_args!("a rule of {name} stops the wait at a reply of {code}"));
        return Err(match state.reason(scene) {
            Some(reason) => error.with_service_error(reason),
            None => error,
        });
    };
    let mut step = state.progress(status, scene);
    match status {
        Status::Succeeded => step.result = state.result(scene, site),
        Status::Failed | Status::Canceled => step.error = state.reason(scene).map(Box::new),
        _ => {}
    }
    if status == Status::Failed {
        // Without its reason, a failure is still a failure.
        step.reason_at = state.url(Ask::Reason, site).ok().map(Box::new);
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
