//! How often a log gets a line, on the paused clock.

#[path = "../../../src/bin/lro/report/pace.rs"]
#[allow(dead_code)]
mod pace;

use self::pace::{Pace, Stage};
use super::{secs, sleep};

/// The lines of this many seconds, in which `step` is called four times a second.
async fn lines(seconds: u64, step: impl Fn(&mut Pace, u64) -> Option<String>) -> Vec<String> {
    let (mut pace, mut lines) = (Pace::default(), Vec::new());
    pace.begin();
    for tick in 0..seconds * 4 {
        lines.extend(step(&mut pace, tick).into_iter().chain(pace.due_line()));
        sleep(secs(0.25)).await;
    }
    lines
}

#[tokio::test(start_paused = true)]
async fn changes_get_one_line_a_second_and_the_last_is_not_lost() {
    let lines = lines(10, |pace, tick| {
        pace.reach(Stage::waiting("Copying", Some(tick.min(5) as f64)));
        None
    });
    assert_eq!(
        lines.await,
        ["[00:00:00] Copying, 0%", "[00:00:01] Copying, 4%", "[00:00:02] Copying, 5%"]
    );
}

#[tokio::test(start_paused = true)]
async fn without_news_there_is_one_line_a_minute() {
    assert_eq!(lines(130, |_, _| None).await, ["[00:00:59] waiting", "[00:01:58] waiting"]);
    let lines = lines(70, |pace, tick| {
        pace.reach(Stage::Downloading { bytes: tick, length: None });
        None
    });
    assert_eq!(
        lines.await,
        ["[00:00:00] downloading, 0 B so far", "[00:00:59] downloading, 236 B so far"]
    );
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_shown_when_it_begins_changes_lasts_and_ends() {
    let lines = lines(80, |pace, tick| match tick {
        0 | 300.. => {
            pace.reach(Stage::waiting("Copying", None));
            None
        }
        1..8 => pace.fault("503".into(), secs(0.25)),
        _ => pace.fault("502".into(), secs(0.5)),
    });
    let expected = [
        "[00:00:00] Copying",
        "[00:00:00] retrying in 0.2s: 503",
        "[00:00:02] retrying in 0.5s: 502",
        "[00:00:59] Copying, retrying",
        "[00:01:01] retrying in 0.5s: 502",
        "[00:01:15] Copying",
    ];
    assert_eq!(lines.await, expected);
}
