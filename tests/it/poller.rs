use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt};
use lro::{
    Error, ErrorKind, Operation, PollOptions, Poller, Result, Schedule, Status, Update,
    testing::Script,
};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    fake::{assert_error, secs},
    scripted::{Say::*, Scripted, options},
};

#[tokio::test(start_paused = true)]
async fn nothing_happens_until_it_is_awaited_or_after_it_ends() -> Result<()> {
    let job = Scripted::new([Running(1.0), Done]);
    let mut poller = job.poller();
    sleep(secs(60.0)).await;
    assert_eq!((poller.status(), job.times()), (Status::NotStarted, vec![]));
    assert_eq!((poller.poll_until_done().await?, poller.poll_until_done().await?), (7, 7));
    assert_eq!((poller.poll().await?, poller.next_poll_at()), (Status::Succeeded, None));
    assert_eq!((poller.await?, job.times()), (7, vec![60_000, 70_000]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn poll_is_one_update_at_once() -> Result<()> {
    let job = Scripted::new([Hint(30.0), Fault, Done]);
    let mut poller = job.poller();
    assert_eq!(poller.poll().await?, Status::Running);
    assert_eq!(poller.next_poll_at(), Some(Instant::now() + secs(30.0)));
    assert!(poller.poll().await.unwrap_err().is_transient());
    assert_eq!(poller.last_progress().map(|it| *it.metadata()), Some(1));
    assert_eq!((poller.poll().await?, job.times()), (Status::Succeeded, vec![0, 0, 0]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn progress_comes_before_the_sleep() -> Result<()> {
    let (mut poller, began) =
        (Scripted::new([Running(20.0), Running(250.0), Done]).poller(), Instant::now());
    let steps =
        poller.progress().map_ok(|it| (it.status(), it.percent(), began.elapsed().as_secs()));
    let expected = [
        (Status::Running, Some(20.0), 0),
        (Status::Running, Some(100.0), 10),
        (Status::Succeeded, None, 20),
    ];
    assert_eq!(steps.try_collect::<Vec<_>>().await?, expected);
    assert_eq!((poller.progress().count().await, poller.await?), (0, 7));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_is_the_last_progress_and_then_the_error() -> Result<()> {
    let mut poller = Scripted::new([Failed]).poller();
    assert_eq!(
        poller.progress().map_ok(|it| it.status()).try_collect::<Vec<_>>().await?,
        [Status::Failed]
    );
    let error = assert_error(poller.await, ErrorKind::Failed, &["disk full"]);
    assert!(error.is_final() && error.token().is_none());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_bare_final_error_ends_the_operation() {
    let job = Scripted::new([Running(1.0), Broke, Done]);
    let mut poller = job.poller();
    assert_error(poller.progress().try_collect::<Vec<_>>().await, ErrorKind::Failed, &["it broke"]);
    assert_eq!(poller.status(), Status::Failed);
    assert_error(poller.await, ErrorKind::Failed, &["it broke"]);
    assert_eq!(job.times().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn every_callback_sees_every_report_once() -> Result<()> {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let mut poller = Scripted::new([Running(1.0), Fault, Running(2.0), Done]).poller();
    for name in ['a', 'b'] {
        let seen = Arc::clone(&seen);
        poller = poller.on_progress(move |it| seen.lock().unwrap().push((name, *it.metadata())));
    }
    poller.poll().await?;
    poller.await?;
    assert_eq!(*seen.lock().unwrap(), [('a', 1), ('b', 1), ('a', 3), ('b', 3), ('a', 4), ('b', 4)]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_mapping_that_fails_does_not_fail_the_operation() -> Result<()> {
    assert_eq!(
        Scripted::new([Done]).poller().map(|it| it * 2).map(|it| it.to_string()).await?,
        "14"
    );
    let refuse = |_| Err::<(), _>(Error::new(ErrorKind::Failed, "odd"));
    let error = assert_error(
        Scripted::new([Done]).poller().try_map(refuse).await,
        ErrorKind::Other,
        &["succeeded", "odd"],
    );
    assert!(!error.is_final() && error.token().is_some());
    Ok(())
}

#[test]
fn an_authors_own_error_shows_once_and_can_be_had_back() {
    let own = Error::other(std::io::Error::other("disk full"));
    assert_eq!((own.to_string(), format!("{own:#}")), ("disk full".into(), "disk full".into()));
    let outer = Error::new(ErrorKind::Credential, "no token").with_source(own);
    assert_eq!(format!("{outer:#}"), "no token: disk full");
    assert!(
        outer.downcast_ref::<std::io::Error>().is_some()
            && outer.downcast_ref::<std::fmt::Error>().is_none()
    );
    assert_eq!(size_of::<Error>(), size_of::<usize>());
}

#[tokio::test(start_paused = true)]
async fn an_ending_never_changes() {
    let refuse = |_| Err::<(), _>(Error::other("odd"));
    let mut poller = Scripted::new([Done, Failed]).poller().try_map(refuse);
    poller.poll_until_done().await.unwrap_err();
    assert_error(
        poller.poll_until_done().await,
        ErrorKind::Protocol,
        &["succeeded", "now says failed"],
    );
    assert_eq!(poller.status(), Status::Succeeded);
}

async fn times_of(options: PollOptions, polls: usize) -> Vec<u128> {
    let job = Scripted::new([Running(1.0)]);
    job.poller().with_options(options.jitter(0.0)).progress().take(polls).count().await;
    job.times()
}

#[tokio::test(start_paused = true)]
async fn the_default_wait_is_a_tenth_of_the_age_within_bounds() {
    let times = times_of(PollOptions::new(), 80).await;
    for pair in times.windows(2) {
        assert!((pair[1] - pair[0]).abs_diff((pair[0] / 10).clamp(250, 30_000)) <= 1, "{pair:?}");
    }
    assert_eq!((times[1], times[79] - times[78]), (250, 30_000));
}

#[tokio::test(start_paused = true)]
async fn other_schedules_keep_the_minimum_interval() {
    let with = |schedule| PollOptions::new().schedule(schedule);
    assert_eq!(
        times_of(with(Schedule::exponential(secs(0.5), secs(3.0))), 5).await,
        [0, 500, 1500, 3500, 6500]
    );
    assert_eq!(
        times_of(with(Schedule::custom(|age, polls| age + secs(polls.into()))), 3).await,
        [0, 1000, 4000]
    );
    assert_eq!(times_of(with(Schedule::fixed(Duration::ZERO)), 3).await, [0, 250, 500]);
}

#[tokio::test(start_paused = true)]
async fn a_hint_wins_and_is_remembered_but_a_throttle_holds_once() -> Result<()> {
    let script = [Hint(3.0), Running(1.0), Throttled(20.0), Running(1.0), Hint(0.0), Done];
    let (job, capped) = (Scripted::new(script), options().max_hint(secs(2.0)));
    job.poller().await?;
    assert_eq!(job.times(), [0, 3000, 6000, 26_000, 29_000, 29_250]);
    let job = Scripted::new(script);
    job.poller().with_options(capped).await?;
    assert_eq!(job.times(), [0, 2000, 4000, 6000, 8000, 8250]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_timeout_cuts_a_stalled_poll_and_says_where_things_stood() -> Result<()> {
    let mut poller =
        Scripted::new([Running(1.0), Slow(1e6), Done]).poller().with_timeout(secs(25.0));
    assert_error(
        poller.poll_until_done().await,
        ErrorKind::TimedOut,
        &["25.0s", "2 polls", "Churning"],
    );
    assert_eq!(poller.await?, 7);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_timeout_names_the_fault_that_ate_the_time() {
    let outcome = Scripted::new([Running(1.0), Fault]).poller().with_timeout(secs(25.0)).await;
    assert!(
        assert_error(outcome, ErrorKind::TimedOut, &["Churning", "line is down"]).token().is_some()
    );
}

#[tokio::test(start_paused = true)]
async fn a_timeout_quotes_no_word_that_the_service_did_not_say() {
    let outcome = Scripted::new([Fault]).poller().with_timeout(secs(25.0)).await;
    let error = assert_error(outcome, ErrorKind::TimedOut, &["line is down"]);
    assert!(!error.to_string().contains("word"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn one_timeout_runs_across_streams_and_dropped_futures() {
    let (mut poller, began) =
        (Scripted::new([Running(1.0)]).poller().with_timeout(secs(25.0)), Instant::now());
    poller.progress().take(2).count().await;
    timeout(secs(7.0), poller.poll_until_done()).await.unwrap_err();
    assert_error(poller.await, ErrorKind::TimedOut, &["3 polls"]);
    assert_eq!(began.elapsed(), secs(25.0));
}

#[tokio::test(start_paused = true)]
async fn dropped_futures_neither_hasten_nor_delay_a_poll() {
    let job = Scripted::new([Running(1.0), Running(2.0), Done]);
    let mut poller = job.poller();
    while timeout(secs(0.07), poller.poll_until_done()).await.is_err() {}
    assert_eq!(job.times(), [0, 10_000, 20_000]);
}

#[tokio::test(start_paused = true)]
async fn faults_are_outlasted_with_back_off_until_the_tolerance_ends() {
    let job = Scripted::new([Fault]);
    let mut poller =
        job.poller().with_options(options().retry_delay(secs(1.0)).tolerance(secs(10.0)));
    let error =
        assert_error(poller.poll_until_done().await, ErrorKind::Transport, &["gave up after 15s"]);
    assert!(!error.is_final() && !error.is_transient());
    assert_eq!(job.times(), [0, 1000, 3000, 7000, 15_000]);
    poller.poll_until_done().await.unwrap_err();
    assert_eq!(job.times().len(), 10, "a new wait has its full tolerance");
}

#[tokio::test(start_paused = true)]
async fn a_poller_outlives_an_error() -> Result<()> {
    let mut poller = Scripted::new([Running(1.0), Forbidden, Done]).poller();
    assert_error(poller.poll_until_done().await, ErrorKind::Http, &["forbidden"]);
    assert_eq!((poller.status(), poller.await?), (Status::Running, 7));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn extreme_settings_do_not_panic() {
    let huge = Duration::MAX;
    let options = options().schedule(Schedule::exponential(huge, huge)).min_interval(huge);
    let options = options.retry_delay(huge).tolerance(huge).jitter(f64::NAN).jitter(f64::INFINITY);
    for say in [Running(f64::NAN), Fault] {
        let mut poller =
            Scripted::new([say]).poller().with_options(options.clone()).with_timeout(huge);
        assert!(timeout(secs(1e6), poller.poll_until_done()).await.is_err());
        poller.token().unwrap();
    }
}

/// Counts down by naming successors, and can neither be canceled nor saved.
struct Countdown(u32);

impl Operation for Countdown {
    const KIND: &str = "countdown";
    type Output = &'static str;
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        Ok(match self.0 {
            0 => Update::succeeded("fetched", ()),
            1 => Update::succeeded_then(Self(0), ()),
            left => Update::running(()).with_successor(Self(left - 1)),
        })
    }
}

#[tokio::test(start_paused = true)]
async fn a_result_is_fetched_at_once_and_is_no_progress() -> Result<()> {
    let (mut poller, began) = (Poller::new(Countdown(3)).with_options(options()), Instant::now());
    assert_error(poller.token(), ErrorKind::Unsupported, &["token"]);
    assert_error(poller.handle().cancel().await, ErrorKind::Unsupported, &["cancel"]);
    assert_eq!((poller.progress().count().await, poller.await?), (3, "fetched"));
    assert_eq!(began.elapsed(), secs(20.0));
    Ok(())
}

#[tokio::test]
async fn a_poller_that_never_sleeps_still_lets_other_tasks_run() {
    let eager =
        PollOptions::new().schedule(Schedule::fixed(Duration::ZERO)).min_interval(Duration::ZERO);
    let poller = Poller::new(Countdown(100_000)).with_options(eager);
    let handle = poller.handle();
    tokio::spawn(async move { handle.stop_waiting() });
    assert_error(poller.await, ErrorKind::Stopped, &[]);
}

#[tokio::test]
async fn a_script_is_a_real_poller_that_can_move_between_threads() -> Result<()> {
    fn send_and_sync<T: Send + Sync>(value: T) -> T {
        value
    }
    let mut poller = send_and_sync(Script::new().running(25.0).running(80.0).succeeds(None::<u8>)?);
    let task = tokio::spawn(async move {
        poller.poll().await?;
        let percents: Vec<_> = poller.progress().map_ok(|it| it.percent()).try_collect().await?;
        Ok::<_, Error>((percents, poller.poll_until_done().await?))
    });
    assert_eq!(task.await.unwrap()?, (vec![Some(80.0), None], None));
    assert_error(Script::new().canceled::<()>()?.await, ErrorKind::Canceled, &[]);
    Ok(())
}
