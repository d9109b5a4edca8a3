//! Which lines a log gets: enough to follow the wait, and few enough to read.

use std::{fmt, time::Duration};

use tokio::time::Instant;

const SHORTEST_GAP: Duration = Duration::from_secs(1);

/// A line that comes a little late is still within its minute.
const LONGEST_GAP: Duration = Duration::from_secs(59);

/// Shown while the service has given no word of its own.
pub const WAITING: &str = "waiting";

#[derive(Clone, PartialEq)]
pub enum Stage {
    Starting,
    Waiting { word: String, percent: Option<u64> },
    Downloading { bytes: u64, length: Option<u64> },
    Listing(u64),
}

impl Stage {
    /// The percent is rounded down, so that 100 is never shown too soon.
    pub fn waiting(word: &str, percent: Option<f64>) -> Self {
        Self::Waiting { word: word.into(), percent: percent.map(|percent| percent as u64) }
    }

    pub fn percent(&self) -> Option<u64> {
        match *self {
            Self::Waiting { percent, .. } => percent,
            Self::Downloading { bytes, length } => bytes.saturating_mul(100).checked_div(length?),
            Self::Starting | Self::Listing(_) => None,
        }
    }

    /// More bytes or items are no news by themselves.
    fn is_news_after(&self, shown: &Self) -> bool {
        match (self, shown) {
            (Self::Downloading { .. }, Self::Downloading { .. }) => {
                self.percent() != shown.percent()
            }
            (Self::Listing(_), Self::Listing(_)) => false,
            _ => self != shown,
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Starting => f.write_str("starting"),
            Self::Waiting { word, .. } => f.write_str(word),
            Self::Downloading { bytes, length: None } => {
                write!(f, "downloading, {} so far", size(*bytes))
            }
            Self::Downloading { length: Some(length), .. } => {
                write!(f, "downloading {}", size(*length))
            }
            Self::Listing(count) => write!(f, "listing items, {count} so far"),
        }?;
        self.percent().map_or(Ok(()), |percent| write!(f, ", {percent}%"))
    }
}

pub struct Pace {
    began: Instant,
    stage: Stage,
    /// Absent if the last line was about a fault that has since passed.
    shown: Option<Stage>,
    shown_at: Option<Instant>,
    /// The last fault that got a line, and when.
    fault: Option<(String, Instant)>,
    is_retrying: bool,
    is_fault_shown: bool,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            began: Instant::now(),
            stage: Stage::Starting,
            shown: Some(Stage::Starting),
            shown_at: None,
            fault: None,
            is_retrying: false,
            is_fault_shown: false,
        }
    }
}

impl Pace {
    /// The operation has been named, and nothing is known of it yet.
    pub fn begin(&mut self) {
        self.reach(Stage::waiting(WAITING, None));
        self.shown = Some(self.stage.clone());
    }

    pub fn stage(&self) -> &Stage {
        &self.stage
    }

    pub fn reach(&mut self, stage: Stage) {
        (self.stage, self.is_retrying) = (stage, false);
        if std::mem::take(&mut self.is_fault_shown) {
            self.shown = None;
        }
    }

    /// The line about progress, if one is due now.
    pub fn due_line(&mut self) -> Option<String> {
        let is_news = self.shown.as_ref().is_none_or(|shown| self.stage.is_news_after(shown));
        let is_due = match self.shown_at {
            Some(at) => at.elapsed() >= if is_news { SHORTEST_GAP } else { LONGEST_GAP },
            None => is_news || self.began.elapsed() >= LONGEST_GAP,
        };
        if !is_due {
            return None;
        }
        (self.shown, self.shown_at) = (Some(self.stage.clone()), Some(Instant::now()));
        let retrying = if self.is_retrying { ", retrying" } else { "" };
        Some(self.stamped(format_args!("{}{retrying}", self.stage)))
    }

    /// The line about a fault, unless the last one said the same within a minute.
    pub fn fault(&mut self, cause: String, retry_in: Duration) -> Option<String> {
        self.is_retrying = true;
        let is_known =
            |(last, at): &(String, Instant)| *last == cause && at.elapsed() < LONGEST_GAP;
        if self.fault.as_ref().is_some_and(is_known) && retry_in < LONGEST_GAP {
            return None;
        }
        let line =
            self.stamped(format_args!("retrying in {:.1}s: {cause}", retry_in.as_secs_f64()));
        (self.fault, self.is_fault_shown) = (Some((cause, Instant::now())), true);
        Some(line)
    }

    fn stamped(&self, text: fmt::Arguments<'_>) -> String {
        let seconds = self.began.elapsed().as_secs();
        format!("[{:02}:{:02}:{:02}] {text}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    }
}

pub fn size(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(unit, _)| bytes as f64 >= *unit) {
        Some((unit, name)) => format!("{:.1} {name}", bytes as f64 / unit),
        None => format!("{bytes} B"),
    }
}
