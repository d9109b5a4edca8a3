//! What the user sees: a progress bar, or JSON lines.

use std::{
    io::{IsTerminal, Write},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use lro::{Progress, Status};
use serde::Serialize;
use serde_json::json;

use super::outcome::Outcome;

const WAITING: &str = "{spinner} {elapsed:>3} [{bar:30}] {msg}";
const DOWNLOADING: &str = "{percent}% {bytes} {bytes_per_sec} {eta} left {wide_bar}";
const DOWNLOADING_WITHOUT_LENGTH: &str = "{spinner} {bytes} {bytes_per_sec}";
const COUNTING: &str = "{spinner} {elapsed:>3} {human_pos} items";

#[derive(Clone)]
pub struct Reporter {
    /// Absent under `--json`.
    bar: Option<ProgressBar>,
    /// Whether standard output is for the result's data alone.
    is_stdout_taken: bool,
}

impl Reporter {
    pub fn new(json: bool, is_stdout_taken: bool) -> Self {
        let bar = (!json).then(|| {
            let bar = ProgressBar::new(100).with_style(style(WAITING)).with_message("waiting");
            bar.enable_steady_tick(Duration::from_millis(120));
            bar
        });
        Self { bar, is_stdout_taken }
    }

    pub fn download(&self, bytes: u64, length: Option<u64>) {
        let Some(bar) = &self.bar else { return };
        if bytes == 0 {
            bar.set_style(style(if length.is_some() {
                DOWNLOADING
            } else {
                DOWNLOADING_WITHOUT_LENGTH
            }));
            bar.set_length(length.unwrap_or(u64::MAX));
            bar.reset();
        }
        bar.set_position(bytes);
    }

    pub fn items(&self, count: u64) {
        let Some(bar) = &self.bar else { return };
        if count == 1 {
            bar.set_style(style(COUNTING));
        }
        bar.set_position(count);
    }

    /// The bar would be drawn over data that goes to the same terminal.
    pub fn make_way_for_data(&self) {
        if let Some(bar) = self.bar.as_ref().filter(|_| std::io::stdout().is_terminal()) {
            bar.finish_and_clear();
            bar.set_draw_target(ProgressDrawTarget::hidden());
        }
    }

    pub fn progress(&self, step: &Progress) {
        let Some(bar) = &self.bar else {
            return self.status(step.status(), Some(step));
        };
        if let Some(percent) = step.percent() {
            bar.set_position(percent as u64);
        }
        bar.set_message(step.word().map_or_else(|| step.status().to_string(), Into::into));
    }

    /// What `status` found. It has a report only if it polled.
    pub fn status(&self, status: Status, report: Option<&Progress>) {
        let percent = report.and_then(Progress::percent);
        match &self.bar {
            None => print(&json!({ "event": "progress", "status": status, "percent": percent })),
            Some(_) if status.is_final() => {}
            Some(bar) => {
                let percent = percent.map(|percent| format!(", {percent:.0}%")).unwrap_or_default();
                bar.suspend(|| eprintln!("{status}{percent}"));
            }
        }
    }

    pub fn end(&self, outcome: &Outcome) {
        let Some(bar) = &self.bar else { return print(outcome) };
        bar.finish_and_clear();
        eprintln!("{}", outcome.message.as_deref().unwrap_or(outcome.name));
        if let Some(result) = &outcome.result {
            print(result);
        }
        if let Some(token) = &outcome.token {
            eprintln!("resume with this token:");
            if self.is_stdout_taken && outcome.name != "detached" {
                eprintln!("{token}");
            } else {
                _ = writeln!(std::io::stdout(), "{token}");
            }
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template);
    style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ")
}

fn print(value: &impl Serialize) {
    // A reader that has gone away is no reason to panic.
    _ = writeln!(std::io::stdout(), "{}", one_line(value));
}

/// JSON on one line, with nothing in it that a terminal would act on.
pub fn one_line(value: &impl Serialize) -> String {
    let mut line = String::new();
    for character in serde_json::to_string(value).unwrap_or_default().chars() {
        match character {
            // In valid JSON these stand only between values, and the next only in strings.
            '\n' | '\r' | '\t' => {}
            '\u{7f}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                line += &format!("\\u{:04x}", u32::from(character));
            }
            _ => line.push(character),
        }
    }
    line
}
