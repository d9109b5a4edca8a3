//! What each schedule costs and how late it is, on virtual time and without jitter.

use std::{path::Path, time::Duration};

use lro::{PollOptions, Poller, Schedule, Update};
use tokio::time::Instant;

use crate::Result;

/// An operation's kind and its length.
type Sample = (String, Duration);

pub async fn run(durations: Option<&Path>) -> Result {
    let samples = durations.map_or_else(|| Ok(one_second_to_one_hour()), read)?;
    tokio::time::pause();
    let seconds = Duration::from_secs;
    let schedules = [
        ("fixed 2 s", Schedule::fixed(seconds(2))),
        ("fixed 30 s", Schedule::fixed(seconds(30))),
        ("exponential 0.5 s to 30 s", Schedule::exponential(seconds(1) / 2, seconds(30))),
        ("adaptive", Schedule::adaptive()),
        ("learning", Schedule::learning()),
    ];
    let all_lengths: f64 = samples.iter().map(|(_, length)| length.as_secs_f64()).sum();
    for (name, schedule) in schedules {
        let options = PollOptions::new().schedule(schedule).jitter(0.0);
        let (mut polls, mut delays) = (0.0, 0.0);
        for (kind, length) in &samples {
            let end = Instant::now() + *length;
            polls += f64::from(polls_until(end, kind, options.clone()).await?);
            delays += end.elapsed().as_secs_f64();
        }
        let (polls, late) = (polls / samples.len() as f64, delays / all_lengths * 100.0);
        println!("{name}: {polls:.1} polls, {late:.1}% late");
    }
    Ok(())
}

/// The poll at time zero stands for the start, and is not counted.
async fn polls_until(end: Instant, kind: &str, options: PollOptions) -> lro::Result<u32> {
    let check = async move |polls: u32| match Instant::now() < end {
        true => Ok(Update::running(()).with_state(polls + 1)),
        false => Ok(Update::succeeded(polls, ())),
    };
    Poller::from_fn(kind, 0, check).with_options(options).await
}

/// Evenly spread on a logarithmic scale, and each of a kind of its own.
fn one_second_to_one_hour() -> Vec<Sample> {
    let length = |index| Duration::from_secs_f64(3600_f64.powf(f64::from(index) / 1999.0));
    (0..2000).map(|index| (index.to_string(), length(index))).collect()
}

fn read(path: &Path) -> Result<Vec<Sample>> {
    #[derive(serde::Deserialize)]
    struct Row {
        kind: String,
        seconds: f64,
    }
    let in_file = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    let reader = csv::ReaderBuilder::new().trim(csv::Trim::All).flexible(true).from_path(path);
    let mut samples = Vec::new();
    for row in reader.map_err(|cause| in_file(&cause))?.deserialize() {
        let Row { kind, seconds } = row.map_err(|cause| in_file(&cause))?;
        if !(0.0..=1e7).contains(&seconds) {
            return Err(in_file(&format!("`{kind}` takes {seconds} s, not 0 to 10 million")).into());
        }
        samples.push((kind, Duration::from_secs_f64(seconds)));
    }
    if samples.iter().all(|(_, length)| length.is_zero()) {
        return Err(in_file(&"it has no operation that takes any time").into());
    }
    Ok(samples)
}
