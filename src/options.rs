use std::{sync::Arc, time::Duration};

use crate::{
    Error, Schedule, Token,
    fault::OnFault,
    schedule::{FOREVER, doubled},
};

const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);

/// A job that is missing may only be "not visible yet", so it is asked for again this often.
pub(crate) const MOST_MISSES: u8 = 5;

/// When a poller polls, and how much trouble it puts up with. Cheap to clone.
///
/// ```
/// use std::time::Duration;
/// use lro::{Client, PollOptions, Schedule};
///
/// let options = PollOptions::new()
///     .schedule(Schedule::fixed(Duration::from_secs(2)))
///     .tolerance(Duration::from_secs(60));
/// let client = Client::builder("https://example.com").poll_options(options).build()?;
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct PollOptions(pub(crate) Arc<Settings>);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) schedule: Schedule,
    pub(crate) min_interval: Duration,
    pub(crate) max_hint: Duration,
    pub(crate) jitter: f64,
    pub(crate) tolerance: Duration,
    pub(crate) retry_delay: Duration,
    pub(crate) max_token_len: usize,
    on_fault: Option<OnFault>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            schedule: Schedule::default(),
            min_interval: Duration::from_millis(250),
            max_hint: Duration::MAX,
            jitter: 0.1,
            tolerance: Duration::from_secs(600),
            retry_delay: Duration::from_millis(800),
            max_token_len: Token::DEFAULT_MAX_LEN,
            on_fault: None,
        }
    }
}

impl Settings {
    /// The wait after a fault that follows this many others.
    pub(crate) fn back_off(&self, earlier_faults: u32) -> Duration {
        doubled(self.retry_delay, earlier_faults)
            .min(LONGEST_BACK_OFF.max(self.retry_delay))
            .min(FOREVER)
    }

    /// Tells the caller of a fault that the wait goes on after. No lock may be held.
    pub(crate) fn report(&self, fault: &Error, retry_in: Duration) {
        if let Some(on_fault) = &self.on_fault {
            on_fault.call(fault, retry_in);
        }
    }
}

impl PollOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The wait when the service gives no hint. Default: [`Schedule::adaptive`].
    pub fn schedule(self, schedule: Schedule) -> Self {
        self.edit(|settings| settings.schedule = schedule)
    }

    /// The shortest wait between polls. It holds even if a schedule, a hint or a wake asks for less. Default: 250 ms.
    pub fn min_interval(self, interval: Duration) -> Self {
        self.edit(|settings| settings.min_interval = interval)
    }

    /// The longest wait that a service's hint can cause. By default every hint is followed in full.
    pub fn max_hint(self, longest: Duration) -> Self {
        self.edit(|settings| settings.max_hint = longest)
    }

    /// Lengthens each wait at random by up to this fraction (0 to 1, and at most 3 s), so that
    /// pollers that began together drift apart. Default: 0.1.
    pub fn jitter(self, fraction: f64) -> Self {
        let fraction = if fraction.is_nan() { 0.0 } else { fraction.clamp(0.0, 1.0) };
        self.edit(|settings| settings.jitter = fraction)
    }

    /// How long transient faults may go on before the wait gives up. Default: 10 minutes.
    pub fn tolerance(self, outage: Duration) -> Self {
        self.edit(|settings| settings.tolerance = outage)
    }

    /// The wait after a first transient fault. It doubles with each further one, up to a minute.
    /// Default: 800 ms.
    pub fn retry_delay(self, first: Duration) -> Self {
        self.edit(|settings| settings.retry_delay = first)
    }

    /// Calls `callback` with each fault that a wait outlasts, and the time until it asks again. That
    /// includes the faults of a download, of a later page and of a [`Batch`](crate::Batch).
    ///
    /// A request is retried a few times before its fault comes here. To hear of those tries too,
    /// give the same callback to [`Retry::on_fault`](crate::pipeline::Retry::on_fault).
    ///
    /// ```
    /// let options = lro::PollOptions::new()
    ///     .on_fault(|fault, wait| eprintln!("asking again in {wait:.0?}: {fault:#}"));
    /// ```
    pub fn on_fault(self, callback: impl Fn(&Error, Duration) + Send + Sync + 'static) -> Self {
        self.edit(|settings| settings.on_fault = Some(OnFault::new(callback)))
    }

    /// The longest token that the poller gives, in bytes. Default: [`Token::DEFAULT_MAX_LEN`].
    /// Read longer ones with [`Token::from_bytes`].
    pub fn max_token_len(self, bytes: usize) -> Self {
        self.edit(|settings| settings.max_token_len = bytes)
    }

    fn edit(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}
