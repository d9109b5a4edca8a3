//! The span of a wait, which ends with the wait's outcome.

use std::any::Any;

use tracing::{Instrument, Span, field::Empty};

use super::driver::{Driver, Read, Waiter};
use crate::{Error, Operation, Result, redact::printable, sync::lock};

#[derive(Clone)]
pub(super) struct WaitSpan {
    span: Span,
    polls_before: u32,
}

impl WaitSpan {
    pub(super) fn new<O: Operation>(driver: &Driver<O>) -> Self {
        let span = tracing::info_span!(
            "lro.wait",
            lro.kind = O::KIND,
            lro.protocol = Empty,
            lro.operation_id = Empty,
            lro.status = Empty,
            lro.polls = Empty,
            lro.age = Empty,
            otel.status_code = Empty,
            "error.type" = Empty,
        );
        Self { span, polls_before: lock(&driver.state).timing.polls }
    }

    /// A span is a sixth of a sleeping poller's future, so one that nobody records is left out.
    pub(super) fn if_recorded(self) -> Option<Box<Self>> {
        (!self.span.is_none()).then(|| Box::new(self))
    }

    pub(super) fn span(&self) -> Span {
        self.span.clone()
    }

    /// Waits for the result inside this span.
    pub(super) async fn around_wait<O: Operation, T>(
        &self,
        driver: &mut Driver<O>,
        waiter: Waiter,
        read: &Read<O, T>,
    ) -> Result<T> {
        let waited = driver.wait(waiter).instrument(self.span()).await;
        let outcome = self.span.in_scope(|| waited.and_then(|()| driver.result(read)));
        self.end(driver, outcome.as_ref().err());
        outcome
    }

    /// As OpenTelemetry asks of a library, the status code stays unset unless there is an error.
    pub(super) fn end<O: Operation>(&self, driver: &Driver<O>, error: Option<&Error>) {
        if self.span.is_none() {
            return;
        }
        let state = lock(&driver.state);
        let (operation, status, age) = (state.operation.clone(), state.status, state.timing.age());
        let polls = state.timing.polls - self.polls_before;
        drop(state);
        if let Some(hooks) = operation.hooks() {
            self.span.record("lro.protocol", &*printable(hooks.protocol_name()));
            let report = driver.progress.as_ref().map(|progress| &progress.metadata as &dyn Any);
            if let Some(id) = hooks.id(report) {
                self.span.record("lro.operation_id", id);
            }
        }
        self.span.record("lro.status", status.to_string());
        self.span.record("lro.polls", polls).record("lro.age", age.as_secs_f64());
        if let Some(error) = error.or_else(|| driver.ending.as_deref()?.as_ref().err()) {
            self.span.record("otel.status_code", "ERROR");
            self.span.record("error.type", format!("{:?}", error.kind()));
        }
    }
}
