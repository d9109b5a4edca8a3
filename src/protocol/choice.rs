//! The protocol that a caller chooses, and the changes made to it.

use std::{fmt, sync::Arc};

#[cfg(feature = "descriptions")]
use super::described::Description;
use super::{
    Cancel, Dialect, FinalStateVia, azure::Scale, durable::Durable, fhir::Fhir, google::Google,
    redirect::Redirect, settings::Settings,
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
#[derive(Clone, Default)]
#[must_use]
pub struct Protocol(pub(super) Arc<Choice>);

#[derive(Clone, Default)]
pub(super) struct Choice {
    pub(super) base: Base,
    pub(super) settings: Settings,
}

#[derive(Clone, Default)]
pub(super) enum Base {
    #[default]
    Azure,
    Redirect,
    Google,
    Durable,
    Fhir,
    Custom(Arc<dyn Dialect>),
    #[cfg(feature = "descriptions")]
    Described(Description),
}

impl Protocol {
    /// The default: `Azure-AsyncOperation`, `Operation-Location`, `Location` or provisioning
    /// state, whichever the start's reply offers.
    pub fn azure() -> Self {
        Self::default()
    }

    /// Asynchronous request-reply: `Location` answers 2xx until it redirects to the result.
    pub fn redirect() -> Self {
        Self::on(Base::Redirect)
    }

    /// Google's long-running operations (AIP-151).
    pub fn google() -> Self {
        Self::on(Base::Google)
    }

    /// The HTTP API of Azure Durable Functions.
    pub fn durable() -> Self {
        Self::on(Base::Durable)
    }

    /// FHIR's asynchronous requests, as in bulk export.
    pub fn fhir() -> Self {
        Self::on(Base::Fhir)
    }

    /// A job API that a [`Description`] describes. The description travels in tokens.
    ///
    /// This needs the cargo feature `descriptions`.
    ///
    /// It says all there is to say, so of the settings below only
    /// [`without_cancel`](Self::without_cancel) applies to it.
    #[cfg(feature = "descriptions")]
    pub fn described(description: Description) -> Self {
        Self::on(Base::Described(description))
    }

    /// A protocol in code of your own. A token holds only its name, so resume with a client that has the same dialect.
    pub fn custom(dialect: impl Dialect) -> Self {
        Self::on(Base::Custom(Arc::new(dialect)))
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

    /// Takes any 2xx reply to a start that names nothing to poll as the result. For the Azure
    /// protocol.
    ///
    /// By default such a reply is checked. If its `status` is Failed or Canceled, that is the
    /// ending, and if it shows a job that is still at work, that is an error. Turn the check off
    /// for a call whose result has such a member of its own, like an order that is `pending`.
    pub fn without_start_check(self) -> Self {
        self.edit(|it| it.azure.no_start_check = true)
    }

    /// Finds mistakes in the settings while no operation has been started with them.
    pub(crate) fn validate(&self) -> Result<()> {
        let Choice { base, settings } = &*self.0;
        let own_words = (!settings.words.is_empty()).then_some("word");
        let misplaced = match base {
            Base::Azure => None,
            Base::Durable => settings.azure.first_made(),
            #[cfg(feature = "descriptions")]
            Base::Described(_) => {
                settings.azure.first_made().or(own_words).or(settings.first_made())
            }
            _ => settings.azure.first_made().or(own_words),
        };
        match misplaced {
            Some(setting) => Err(Error::invalid_input(format_args!(
                "`{setting}` does not apply to the {} protocol",
                base.name()
            ))),
            None => settings.validate(),
        }
    }

    fn on(base: Base) -> Self {
        Self(Arc::new(Choice { base, settings: Settings::default() }))
    }

    fn edit(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut Arc::make_mut(&mut self.0).settings);
        self
    }
}

impl Base {
    /// The protocols that need no state beyond a memo are dialects, like a caller's own.
    pub(super) fn dialect(&self) -> Option<&dyn Dialect> {
        match self {
            Self::Azure => None,
            #[cfg(feature = "descriptions")]
            Self::Described(_) => None,
            Self::Redirect => Some(&Redirect),
            Self::Google => Some(&Google),
            Self::Durable => Some(&Durable),
            Self::Fhir => Some(&Fhir),
            Self::Custom(dialect) => Some(&**dialect),
        }
    }

    pub(super) fn name(&self) -> &str {
        #[cfg(feature = "descriptions")]
        if let Self::Described(_) = self {
            return "described";
        }
        self.dialect().map_or("azure", Dialect::name)
    }
}

impl fmt::Debug for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Protocol").field("name", &self.0.base.name()).finish_non_exhaustive()
    }
}
