//! The one line of progress at a terminal. Each form of it fits in 40 columns.

use std::time::Duration;

use tokio::time::Instant;

use super::pace::{Stage, size};

const SPINNER: [char; 10] = ['⠋', '⠙', '⠹', '⠸', '⠼', '⠴', '⠦', '⠧', '⠇', '⠏'];
const BAR_WIDTH: usize = 12;

/// A terminal echoes Ctrl-C behind the line, which could not be cleared if that made it wrap.
const MARGIN: usize = 3;

pub struct Bar {
    began: Instant,
    /// When the download was last at its first byte.
    download_began: Instant,
    frames: usize,
}

impl Default for Bar {
    fn default() -> Self {
        Self { began: Instant::now(), download_began: Instant::now(), frames: 0 }
    }
}

impl Bar {
    pub fn begin_download(&mut self) {
        self.download_began = Instant::now();
    }

    pub fn next_frame(&mut self, stage: &Stage, is_retrying: bool, columns: usize) -> String {
        self.frames += 1;
        let (spinner, time) = (SPINNER[self.frames % SPINNER.len()], short(self.began.elapsed()));
        let figure = stage.percent().map(|percent| {
            let filled = "=".repeat(percent.min(100) as usize * BAR_WIDTH / 100);
            format!("[{filled:BAR_WIDTH$}] {percent}% ")
        });
        let figure = figure.unwrap_or_default();
        let line = match stage {
            _ if is_retrying => format!("{spinner} {time} {figure}retrying"),
            Stage::Waiting { word, .. } => format!("{spinner} {time} {figure}{word}"),
            Stage::Downloading { bytes, length } => {
                let rate = *bytes as f64 / self.download_began.elapsed().as_secs_f64().max(0.001);
                let so_far = format!("{}, {}/s", size(*bytes), size(rate as u64));
                let left = length.map(|length| length.saturating_sub(*bytes) as f64 / rate);
                match (
                    stage.percent(),
                    left.and_then(|left| Duration::try_from_secs_f64(left).ok()),
                ) {
                    (Some(percent), Some(left)) => {
                        format!("{percent}% {so_far}, {} left", short(left))
                    }
                    _ => format!("{spinner} {so_far}"),
                }
            }
            Stage::Starting | Stage::Listing(_) => format!("{spinner} {time} {stage}"),
        };
        fitted(&line, columns.saturating_sub(MARGIN))
    }
}

fn short(time: Duration) -> String {
    match time.as_secs() {
        seconds @ 0..100 => format!("{seconds}s"),
        seconds @ 100..6000 => format!("{}m", seconds / 60),
        seconds => format!("{}h", seconds / 3600),
    }
}

/// To be safe, any character of a word that is not ASCII counts as two columns.
fn fitted(line: &str, mut room: usize) -> String {
    let fits = |character: &char| {
        let width = if character.is_ascii() || SPINNER.contains(character) { 1 } else { 2 };
        room.checked_sub(width).map(|left| room = left).is_some()
    };
    line.chars().take_while(fits).collect()
}
