//! The Azure protocol: a monitor, a `Location` or the resource itself, chosen from the start's reply.

mod evidence;
mod notes;
mod poll;
mod report;
mod result;
mod settings;
mod start;
mod state;
mod unfinished;

use std::sync::Arc;

use http::{Method, StatusCode};
use url::Url;

use self::notes::Scrutiny;
pub use self::settings::FinalStateVia;
pub(super) use self::{
    notes::{Mode, Notes},
    settings::{AzureSettings, Scale},
    state::Azure,
};
use super::{
    Ask, Cancel, CancelBy, Exchange, Given, Reading, Resuming, SavedTracker, Step, Strategy,
    UrlContext, settings::Settings, start::Verb,
};
use crate::{Response, Result, reply::Beginning, token::Format};

impl Strategy for Azure {
    fn name(&self) -> &str {
        "azure"
    }

    fn misplaced_setting(&self, _: &Settings) -> Option<&'static str> {
        None
    }

    fn expects_of_start(&self, start: &Exchange<'_>) -> bool {
        start.reply().status() == StatusCode::SEE_OTHER && start.reply().link("location").is_some()
    }

    fn read_start(&self, start: &Exchange<'_>) -> Result<Reading> {
        start::read(start)
    }

    fn read_start_polled_at(&self, start: &Exchange<'_>, url: Result<String>) -> Result<Reading> {
        start::read_polled_at(start, url)
    }

    fn attach(
        &self,
        url: Option<Url>,
        _: &Given,
        settings: &Settings,
        _: UrlContext<'_>,
    ) -> Result<Reading> {
        let is_off = settings.azure.no_start_check;
        let scrutiny = if is_off { Scrutiny::Off } else { Scrutiny::UnknownUrl };
        let state = Self { mode: Mode::Attached, notes: Notes { scrutiny, ..Notes::default() } };
        Ok(state.after(Step::attached_to(url, self.name())?))
    }

    fn cancel(&self) -> Option<CancelBy> {
        Some(CancelBy::Request(Cancel::new(Method::POST).suffix(":cancel")))
    }

    /// A resource is always JSON.
    fn needs_json(&self, ask: Ask, exchange: &Exchange<'_>) -> bool {
        exchange.start.verb == Verb::Write
            && (ask == Ask::Poll || (ask == Ask::Result && exchange.start.went_to(exchange.url())))
    }

    fn is_report(&self, ask: Ask, reply: &Response, settings: &Settings) -> bool {
        ask == Ask::Poll && poll::is_report(reply, settings)
    }

    fn is_file(&self, ask: Ask, beginning: &Beginning<'_>, settings: &Settings) -> bool {
        ask != Ask::Poll
            || (matches!(self.mode, Mode::Location | Mode::Attached)
                && settings.azure.status_pointer().is_none()
                && !poll::may_be_status_body(beginning))
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Reading> {
        let mut next = self.clone();
        let step = next.step(poll)?;
        Ok(if next == *self { step.into() } else { next.after(step) })
    }

    fn polls_resource(&self) -> bool {
        matches!(self.mode, Mode::Resource | Mode::AttachedResource)
    }

    fn fallback(&self) -> Option<&Response> {
        self.notes.fallback.as_ref().map(|start| &start.0)
    }

    fn token_format(&self) -> Format {
        if self.is_attached() { Format::V3 } else { Format::V1 }
    }

    fn save(&self, saved: &mut SavedTracker) {
        saved.mode = Some(self.mode);
        saved.notes.azure = Notes { fallback: None, logged: Vec::new(), ..self.notes.clone() };
    }

    fn restore(
        &self,
        saved: SavedTracker,
        resuming: Resuming<'_>,
    ) -> Result<Option<Arc<dyn Strategy>>> {
        let notes = Notes { fallback: resuming.fallback.map(notes::Fallback), ..saved.notes.azure };
        Ok(Some(Self { mode: saved.mode.unwrap_or(Mode::Described), notes }.shared()))
    }
}
