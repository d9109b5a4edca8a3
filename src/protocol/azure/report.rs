//! The members of an Azure body that say how an operation stands, read in one pass.

use super::Scale;
use crate::{
    ErrorKind, Result, Status,
    protocol::{Step, settings::Settings, words},
    reply::{Body, json::Json},
};

pub(super) struct Report<'a> {
    body: Json<'a>,
    settings: &'a Settings,
    status: Option<Json<'a>>,
    properties: Option<Json<'a>>,
    state: Option<Json<'a>>,
    id: Option<Json<'a>>,
    kind: Option<Json<'a>>,
    error: Option<Json<'a>>,
    errors: Option<Json<'a>>,
    percent: Option<f64>,
    pub(super) resource_location: Option<Json<'a>>,
    pub(super) result: Option<Json<'a>>,
}

const MEMBERS: [&str; 12] = [
    "status",
    "properties",
    "provisioningState",
    "id",
    "type",
    "error",
    "errors",
    "resourceLocation",
    "result",
    "percentComplete",
    "percentCompleted",
    "percentageComplete",
];

impl<'a> Report<'a> {
    pub(super) fn read(body: &'a Body<'a>, settings: &'a Settings) -> Result<Self> {
        let members = match body.pick(MEMBERS) {
            // A 202 says "running" by itself.
            Err(error) if body.reply.status() == 202 && error.kind() == ErrorKind::Protocol => {
                [None; MEMBERS.len()]
            }
            members => members?,
        };
        Ok(Self::of(body, settings, members))
    }

    pub(super) fn read_or_empty(body: &'a Body<'a>, settings: &'a Settings) -> Self {
        Self::of(body, settings, body.pick(MEMBERS).unwrap_or([None; MEMBERS.len()]))
    }

    fn of(
        body: &'a Body<'a>,
        settings: &'a Settings,
        members: [Option<Json<'a>>; MEMBERS.len()],
    ) -> Self {
        let [
            status,
            properties,
            state,
            id,
            kind,
            error,
            errors,
            resource_location,
            result,
            percents @ ..,
        ] = members;
        Self {
            body: body.json(),
            settings,
            status,
            properties,
            state,
            id,
            kind,
            error,
            errors,
            percent: percents.into_iter().flatten().find_map(Json::number),
            resource_location,
            result,
        }
    }

    /// What a monitor says.
    pub(super) fn status(&self) -> Option<Step> {
        let mut step = self.plain_status()?;
        if let Some(word) = step.word.as_deref().filter(|_| step.is_unknown_word)
            && let Some(ending) = words::monitor_ending(word)
        {
            // "Done" says that the work is over, and not how it went.
            let failed = ending == Status::Succeeded && self.has_error();
            (step.status, step.is_unknown_word) =
                (if failed { Status::Failed } else { ending }, false);
        }
        Some(step)
    }

    /// The `status`, without a monitor's further words.
    pub(super) fn plain_status(&self) -> Option<Step> {
        self.read_word(|| self.status)
    }

    /// What a resource says of its provisioning. Services make up such words freely.
    pub(super) fn state(&self) -> Option<Step> {
        let step = self.read_word(|| self.provisioning_state())?;
        Some(Step { is_unknown_word: false, ..step })
    }

    /// The status, unless the body is a result that happens to have a `status` of its own.
    /// `expected` says that this URL is known to give status bodies.
    pub(super) fn status_of_status_body(&self, expected: bool) -> Option<Step> {
        let plain = self.plain_status().filter(|_| self.provisioning_state().is_none())?;
        let is_status_body = if self.id.is_some() && self.kind.is_some() {
            is_unsuccessful(plain.status) && self.has_error()
        } else {
            !plain.is_unknown_word || expected || self.percent.is_some()
        };
        if is_status_body { self.status() } else { None }
    }

    /// The failure in a reply that is not 2xx, if the body is about the operation. A bare
    /// `{"status": "failed"}` is how many services say that the request failed.
    pub(super) fn failure_beside_error_status(&self) -> Option<Step> {
        let steps = [self.plain_status(), self.state()];
        let failure = steps.into_iter().flatten().find(|step| is_unsuccessful(step.status))?;
        let is_about_the_operation = self.id.is_some()
            || self.error.is_some_and(Json::is_object)
            || self.body.get("name").is_some();
        is_about_the_operation.then_some(failure)
    }

    pub(super) fn is_arm_resource(&self) -> bool {
        self.provisioning_state().is_some()
            || self.id.and_then(Json::string).is_some_and(|id| id.starts_with('/'))
    }

    /// A resource's step: without a provisioning state it is ready.
    pub(super) fn as_resource(&self) -> Step {
        self.state().unwrap_or_else(|| Step::new(Status::Succeeded))
    }

    /// The step of a reply that is known not to be the end, whatever its body claims.
    pub(super) fn under_way(&self) -> Step {
        let told = self.state().or_else(|| self.status()).filter(|step| !step.status.is_final());
        told.unwrap_or_else(|| Step { percent: self.percent, ..Step::new(Status::Running) })
    }

    fn provisioning_state(&self) -> Option<Json<'a>> {
        let nested = self.properties.and_then(|properties| properties.get("provisioningState"));
        nested.or(self.state).filter(|state| state.string().is_some())
    }

    fn has_error(&self) -> bool {
        [self.error, self.errors].into_iter().flatten().any(|error| !error.is_blank())
    }

    /// The status at the caller's pointer, or else at its usual place. A word outranks a number,
    /// which then gives the percent.
    fn read_word(&self, usual: impl FnOnce() -> Option<Json<'a>>) -> Option<Step> {
        let azure = &self.settings.azure;
        let by_number = azure.progress.as_ref().and_then(|scale| self.read_number(scale));
        let percent = by_number.as_ref().and_then(|step| step.percent).or(self.percent);
        let word = match (&azure.status_at, &azure.progress) {
            (Some(pointer), _) => self.body.at(pointer)?.scalar()?,
            (None, Some(_)) => return Some(Step { percent, ..by_number? }),
            (None, None) => usual()?.string()?,
        };
        let meaning = self.settings.meaning_of(&word);
        let step = Step::new(meaning.unwrap_or(Status::Running)).with_word(word);
        Some(Step { percent, is_unknown_word: meaning.is_none(), ..step })
    }

    fn read_number(&self, scale: &Scale) -> Option<Step> {
        let number = self.body.at(&scale.at)?.number()?;
        if number == scale.failure {
            return Some(Step::new(Status::Failed));
        }
        let status = if number == scale.success { Status::Succeeded } else { Status::Running };
        let percent = (scale.success > 0.0).then(|| number / scale.success * 100.0);
        Some(Step { percent, ..Step::new(status) })
    }
}

fn is_unsuccessful(status: Status) -> bool {
    matches!(status, Status::Failed | Status::Canceled)
}
