//! The members of an Azure body that say how an operation stands, read in one pass.

use super::Scale;
use crate::{
    ErrorKind, Result, Status,
    protocol::{Step, settings::Settings},
    reply::{Body, json::Json},
};

pub(super) struct Report<'a> {
    body: Json<'a>,
    settings: &'a Settings,
    status: Option<Json<'a>>,
    properties: Option<Json<'a>>,
    state: Option<Json<'a>>,
    has_id_and_type: bool,
    percent: Option<f64>,
    pub(super) resource_location: Option<Json<'a>>,
    pub(super) result: Option<Json<'a>>,
}

const MEMBERS: [&str; 10] = [
    "status",
    "properties",
    "provisioningState",
    "id",
    "type",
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
        let [status, properties, state, id, kind, resource_location, result, percents @ ..] =
            members;
        Self {
            body: body.json(),
            settings,
            status,
            properties,
            state,
            has_id_and_type: id.is_some() && kind.is_some(),
            percent: percents.into_iter().flatten().find_map(Json::number),
            resource_location,
            result,
        }
    }

    /// What a monitor says.
    pub(super) fn status(&self) -> Option<Step> {
        self.read_word(|| self.status)
    }

    /// What a resource says of its provisioning.
    pub(super) fn state(&self) -> Option<Step> {
        self.read_word(|| self.properties.and_then(|it| it.get("provisioningState")).or(self.state))
    }

    /// The status, unless the body is a result that happens to have a `status` of its own.
    pub(super) fn status_of_status_body(&self) -> Option<Step> {
        self.settings.meaning_of(&self.status?.string()?)?;
        self.status().filter(|_| !self.has_id_and_type && self.state().is_none())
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
        let status = self.settings.meaning_of(&word).unwrap_or(Status::Running);
        Some(Step { percent, ..Step::new(status).with_word(word) })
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
