//! The one line of progress at a terminal. Each form of it fits in 40 columns.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::pace::Stage;

const SPINNER: &str = "{spinner} {elapsed:>3} {wide_msg}";
const PERCENT: &str = "{spinner} {elapsed:>3} [{bar:12}] {pos:>2}% {wide_msg}";
const DOWNLOAD: &str = "{percent}% {bytes} {bytes_per_sec} {eta} left {wide_bar}";
const DOWNLOAD_WITHOUT_LENGTH: &str = "{spinner} {bytes} {bytes_per_sec}";
const ITEMS: &str = "{spinner} {elapsed:>3} {human_pos} items";

#[derive(Clone)]
pub struct Bar {
    bar: ProgressBar,
    template: Arc<Mutex<&'static str>>,
}

impl Bar {
    /// There is none if standard error is not a terminal that can redraw a line.
    pub fn new() -> Option<Self> {
        let bar = Some(ProgressBar::new(100)).filter(|bar| !bar.is_hidden())?;
        let bar = Self { bar: bar.with_style(style("")), template: Arc::default() };
        bar.bar.enable_steady_tick(Duration::from_millis(120));
        Some(bar)
    }

    pub fn show(&self, stage: &Stage, is_retrying: bool) {
        let (template, position, length) = match *stage {
            Stage::Starting | Stage::Waiting { percent: None, .. } => (SPINNER, 0, 100),
            Stage::Waiting { percent: Some(percent), .. } => (PERCENT, percent, 100),
            Stage::Downloading { bytes, length: Some(length) } => (DOWNLOAD, bytes, length),
            Stage::Downloading { bytes, length: None } => {
                (DOWNLOAD_WITHOUT_LENGTH, bytes, u64::MAX)
            }
            Stage::Listing(count) => (ITEMS, count, u64::MAX),
        };
        match stage {
            _ if is_retrying => self.bar.set_message("retrying"),
            Stage::Starting => self.bar.set_message("starting"),
            Stage::Waiting { word, .. } => self.bar.set_message(word.clone()),
            Stage::Downloading { bytes: 0, .. } => self.bar.reset_eta(),
            _ => {}
        }
        if self.bar.length() != Some(length) {
            self.bar.set_length(length);
        }
        self.bar.set_position(position);
        let mut shown = self.template.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *shown, template) != template {
            self.bar.set_style(style(template));
        }
    }

    /// Lets `write` put lines above the bar.
    pub fn above<T>(&self, write: impl FnOnce() -> T) -> T {
        self.bar.suspend(write)
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
        self.bar.set_draw_target(ProgressDrawTarget::hidden());
    }
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template);
    style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ")
}
