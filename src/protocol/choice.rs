//! The protocol that a caller chooses, and the changes made to it.

use std::{fmt, sync::Arc};

use super::{
    Cancel, Dialect, FinalStateVia, Strategy,
    azure::{Azure, Mode, Scale},
    dialect::Custom,
    durable::Durable,
    fhir::Fhir,
    google::Google,
    redirect::Redirect,
    settings::Settings,
};
use crate::{Error, Result, Status};

/// How a service says "not yet", and where it puts the result. Cheap to clone.
///
/// Start from a built-in protocol and change what differs. Pointers are JSON pointers whose
/// keys match without case. Mistakes are reported by [`begin`](crate::Client::begin), before
/// anything is sent. All but a [custom](Self::custom) dialect travels in resume tokens.
///
/// ```
/// use lro::{Client, Protocol, Status};
///
/// let jobs = Protocol::azure()
///     .poll_url("/v1/jobs/{/job/id}")
///     .status_at("/state")
///     .word("ready", Status::Succeeded)
///     .result_at("/data");
/// let client = Client::builder("https://example.com").build()?.with_protocol(jobs);
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Protocol(Arc<Choice>);

#[derive(Clone)]
struct Choice {
    strategy: Arc<dyn Strategy>,
    settings: Settings,
}

impl Protocol {
    /// The default: `Azure-AsyncOperation`, `Operation-Location`, `Location` or provisioning
    /// state, whichever the start's reply offers.
    pub fn azure() -> Self {
        Self::on(Azure::new(Mode::Described))
    }

    /// Asynchronous request-reply: `Location` answers 2xx until it redirects to the result.
    pub fn redirect() -> Self {
        Self::on(Redirect)
    }

    /// Google's long-running operations (AIP-151).
    pub fn google() -> Self {
        Self::on(Google)
    }

    /// The HTTP API of Azure Durable Functions.
    pub fn durable() -> Self {
        Self::on(Durable)
    }

    /// FHIR's asynchronous requests, as in bulk export.
    pub fn fhir() -> Self {
        Self::on(Fhir)
    }

    /// A protocol in code of your own. A token holds only its name, so resume with a client that has the same dialect.
    pub fn custom(dialect: impl Dialect) -> Self {
        Self::on(Custom::new(dialect))
    }

    /// Polls this URL, in which `{/pointer}` stands for a value in the start's body. Values are
    /// percent-encoded, so they cannot change the URL's structure.
    pub fn poll_url(self, template: impl Into<String>) -> Self {
        self.edit(|it| it.poll_url = Some(template.into()))
    }

    /// Polls the URL in this header of the start's reply.
    pub fn poll_header(self, name: impl Into<String>) -> Self {
        self.edit(|it| it.poll_header = Some(name.into()))
    }

    /// Reads the status word at this pointer. It applies only to the Azure protocol.
    pub fn status_at(self, pointer: impl Into<String>) -> Self {
        self.edit(|it| it.azure.status_at = Some(pointer.into()))
    }

    /// Adds a status word, or gives a known one another meaning. For Azure and Durable Functions.
    pub fn word(self, word: impl Into<String>, means: Status) -> Self {
        self.edit(|it| it.words.push((word.into(), means)))
    }

    /// Reads the status from a number alone, which rises from 0 to `success` or becomes `failure`:
    /// `progress_at("/progress", 1.0, -1.0)`. For the Azure protocol.
    pub fn progress_at(self, pointer: impl Into<String>, success: f64, failure: f64) -> Self {
        self.edit(|it| it.azure.progress = Some(Scale { at: pointer.into(), success, failure }))
    }

    /// Reads the percentage, from 0 to 100, at this pointer.
    pub fn percent_at(self, pointer: impl Into<String>) -> Self {
        self.edit(|it| it.percent_at = Some(pointer.into()))
    }

    /// Takes the result from this pointer, where `""` is the whole body.
    ///
    /// A final status report without this member is an error. A result that comes by itself,
    /// at once or from a URL of its own, is taken whole if it lacks the member.
    pub fn result_at(self, pointer: impl Into<String>) -> Self {
        self.edit(|it| it.result_at = Some(pointer.into()))
    }

    /// Reads the reason for a failure at this pointer.
    pub fn error_at(self, pointer: impl Into<String>) -> Self {
        self.edit(|it| it.error_at = Some(pointer.into()))
    }

    /// Says where the result is, as an OpenAPI `final-state-via` does. For the Azure protocol.
    pub fn final_state_via(self, via: FinalStateVia) -> Self {
        self.edit(|it| it.azure.via = Some(via))
    }

    /// Cancels with this request.
    pub fn cancel(self, cancel: Cancel) -> Self {
        self.edit(|it| (it.cancel, it.no_cancel) = (Some(cancel.0), false))
    }

    /// Makes cancelling unsupported, for a service that has no way to.
    pub fn without_cancel(self) -> Self {
        self.edit(|it| (it.cancel, it.no_cancel) = (None, true))
    }

    /// Takes any 2xx reply that names nothing to poll as the result. For the Azure protocol.
    ///
    /// By default such a reply is checked, whether it answers a start or comes from an
    /// [attached](crate::Client::attach_url) URL. If its `status` is Failed or Canceled, that is the
    /// ending. If it shows a job that is still at work, or is of another protocol, that is an error.
    /// Turn the check off for a result that has such a member of its own, like an order that is
    /// `pending`.
    pub fn without_start_check(self) -> Self {
        self.edit(|it| it.azure.no_start_check = true)
    }

    /// Finds mistakes in the settings while no operation has been started with them.
    pub(crate) fn validate(&self) -> Result<()> {
        match self.strategy().misplaced_setting(self.settings()) {
            Some(setting) => Err(Error::invalid_input(format_args!(
                "`{setting}` does not apply to the {} protocol",
                self.strategy().name()
            ))),
            None => self.settings().validate(),
        }
    }

    /// The protocol before it has read any reply.
    pub(crate) fn strategy(&self) -> &Arc<dyn Strategy> {
        &self.0.strategy
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(super) fn new(strategy: Arc<dyn Strategy>, settings: Settings) -> Self {
        Self(Arc::new(Choice { strategy, settings }))
    }

    pub(super) fn on(strategy: impl Strategy + 'static) -> Self {
        Self::new(Arc::new(strategy), Settings::default())
    }

    fn edit(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut Arc::make_mut(&mut self.0).settings);
        self
    }
}

impl Default for Protocol {
    fn default() -> Self {
        Self::azure()
    }
}

impl fmt::Debug for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Protocol").field("name", &self.strategy().name()).finish_non_exhaustive()
    }
}
