//! A caller's callback for the faults that are being outlasted.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use crate::Error;

type Callback = dyn Fn(&Error, Duration) + Send + Sync;

/// It is marked as unwind safe, so that the settings which hold it stay so.
pub(crate) struct OnFault(AssertUnwindSafe<Arc<Callback>>);

impl OnFault {
    pub(crate) fn new(callback: impl Fn(&Error, Duration) + Send + Sync + 'static) -> Self {
        Self(AssertUnwindSafe(Arc::new(callback)))
    }

    pub(crate) fn call(&self, fault: &Error, retry_in: Duration) {
        (self.0.0)(fault, retry_in);
    }
}

impl Clone for OnFault {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Arc::clone(&self.0)))
    }
}

impl fmt::Debug for OnFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnFault").finish_non_exhaustive()
    }
}
