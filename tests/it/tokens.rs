use lro::{ErrorKind, PollOptions, Poller, Response, Result, Status, Token};
use serde_json::{Value, json};

use crate::{
    fake::*,
    scripted::{Say::*, Scripted},
    targets::forge,
};

fn token() -> Token {
    Scripted::new([Done]).poller().token().unwrap()
}

#[test]
fn it_is_url_safe_round_trips_and_hides_from_debug() -> Result<()> {
    let (token, text) = (&token(), |token: &Token| token.to_string());
    assert!(text(token).bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte)));
    assert_eq!(&text(token).parse::<Token>()?, token);
    assert_eq!(&serde_json::from_value::<Token>(json!(token)).unwrap(), token);
    assert_eq!(format!("{token:?}"), r#"Token { kind: "scripted", .. }"#);
    Ok(())
}

#[test]
fn it_opens_as_people_save_it() -> Result<()> {
    let token = token();
    let text = token.to_string();
    let (head, tail) = text.split_at(76);
    for saved in [
        format!(" {text}\r\n"),
        format!("\u{feff}\"{text}\"\n"),
        format!("'{text}'"),
        format!("“{text}”\u{a0}"),
        format!("{head}\n{tail}"),
    ] {
        assert_eq!(saved.parse::<Token>()?, token);
        let little: Vec<_> =
            format!("\u{feff}{saved}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(Token::from_bytes(&little, text.len())?, token);
    }
    Ok(())
}

#[test]
fn any_cut_or_changed_character_is_caught() {
    let text = token().to_string();
    for at in 0..text.len() {
        assert_error(text[..at].parse::<Token>(), ErrorKind::Token, &["damaged"]);
        let other = if &text[at..=at] == "x" { "y" } else { "x" };
        assert_error(
            [&text[..at], other, &text[at + 1..]].concat().parse::<Token>(),
            ErrorKind::Token,
            &["damaged"],
        );
    }
}

#[test]
fn each_refusal_says_which() {
    let client = Fake::new().client();
    assert_error(
        token().to_string().replacen('1', "2", 1).parse::<Token>(),
        ErrorKind::Token,
        &["newer format"],
    );
    assert_error(
        "a".repeat((1 << 20) + 1).parse::<Token>(),
        ErrorKind::Token,
        &["too large", "1048576"],
    );
    assert_error(
        client.resume::<()>(&token()),
        ErrorKind::Token,
        &["another kind", "scripted", "http"],
    );
    assert_error(
        Poller::resume(&token(), |_: u32| Ok(Scripted::new([]))),
        ErrorKind::Token,
        &["damaged", "u32"],
    );
    let small = Scripted::new([]).poller().with_options(PollOptions::new().max_token_len(50));
    assert_error(small.token(), ErrorKind::Token, &["too large", "50"]);
}

#[tokio::test(start_paused = true)]
async fn a_named_client_resumes_only_tokens_of_its_name() -> Result<()> {
    let client = Fake::monitor([done(1)]).client();
    let (uploads, datasets) =
        (client.with_operation_name("upload"), client.with_operation_name("dataset"));
    let passed_on = client.resume::<u8>(&begin(&uploads, "POST /jobs").await?.token()?)?.token()?;
    assert_error(
        datasets.resume::<u8>(&passed_on),
        ErrorKind::Token,
        &["another kind", "`upload`, not `dataset`"],
    );
    assert_eq!(uploads.resume::<u8>(&passed_on)?.await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_due_time_and_the_hint_survive() -> Result<()> {
    let job = Scripted::new([Hint(600.0), Running(1.0), Done]);
    let (mut poller, clock) = (job.poller(), std::time::SystemTime::now());
    poller.poll().await?;
    let token = poller.token()?;
    assert_eq!(token.due_at().duration_since(clock).unwrap().as_secs() / 10, 60);
    let resumed = Poller::resume(&token, |_: String| Ok(job.clone()))?;
    assert_eq!(resumed.status(), Status::Running);
    resumed.await?;
    let (times, real) = (job.times(), clock.elapsed().unwrap().as_millis());
    assert!((600_000 - real..=600_002).contains(&times[1]), "{times:?}");
    assert!((600_000..=603_001).contains(&(times[2] - times[1])), "{times:?}");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn workers_that_poll_once_still_count_404s_and_faults() -> Result<()> {
    for (reply, options, polls) in [
        (status(404), PollOptions::new(), 6),
        (status(429), PollOptions::new().tolerance(secs(0.0)), 1),
    ] {
        let fake = Fake::monitor([reply]);
        let (client, mut token) =
            (fake.builder().poll_options(options).build()?, fake.poller().await.token()?);
        for left in (0..polls).rev() {
            let mut poller = client.resume::<()>(&token)?;
            assert_eq!(poller.poll().await.unwrap_err().is_transient(), left > 0);
            token = poller.token()?;
        }
    }
    let outage = br#"{"kind":"scripted","status":"running","time":{"began":1,"last":2,"due":3,"polls":9,"outage":[4,2]},"state":""}"#;
    let mut poller =
        Poller::resume(&forge(outage).parse()?, |_: String| Ok(Scripted::new([Fault])))?;
    assert_error(poller.poll().await, ErrorKind::Transport, &["gave up"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn after_the_end_it_gives_the_ending_without_asking() -> Result<()> {
    let failure = ok(
        json!({ "status": "Failed", "error": { "code": "Full", "details": [{ "message": "disk" }] } }),
    );
    for last in [done(1), failure, says("Canceled")] {
        let fake = Fake::monitor([last, status(404)]);
        let mut poller = fake.poller().await;
        let ending = format!("{:?}", poller.poll_until_done().await);
        let resumed = fake.client().resume::<Value>(&poller.token()?)?;
        assert_eq!(resumed.status(), poller.status());
        assert_eq!((format!("{:?}", resumed.await), fake.seen().len()), (ending, 2));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_large_ending_is_asked_for_again_but_cannot_change() -> Result<()> {
    let large = "x".repeat(20_000);
    let failure = ok(json!({ "status": "Failed", "error": "full", "partial": large }));
    let fake = Fake::monitor([done(&*large), done(&*large), failure, done(1)]);
    let resumed = async || {
        let mut poller = fake.poller().await;
        poller.poll().await?;
        assert!(poller.token()?.to_string().len() < 600);
        fake.client().resume::<String>(&poller.token()?)?.await
    };
    assert_eq!(resumed().await?, large);
    assert_error(resumed().await, ErrorKind::Failed, &["now says succeeded"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_binary_result_that_came_at_once_is_kept_whole() -> Result<()> {
    let reply =
        status(200).body([0xff; 30_000]).header("ETag", "é").header("Set-Cookie", "session=1");
    let fake = Fake::new().on("POST /jobs", [reply]);
    let result = fake.client().resume::<Response>(&fake.poller().await.token()?)?.await?;
    assert_eq!(
        (result.body(), result.header("etag"), result.header("set-cookie")),
        (&[0xff; 30_000][..], Some("é"), None)
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_altered_token_meets_the_same_checks_as_a_service() -> Result<()> {
    let fake = Fake::monitor([]);
    let honest = content(&fake.poller().await.token()?);
    for (from, to) in [
        ("https://home.test", "file://"),
        (r#""stage""#, r#""headers":[["authorization","x"]],"stage""#),
    ] {
        let token = forge(honest.replace(from, to).as_bytes()).parse()?;
        assert_error(fake.client().resume::<()>(&token), ErrorKind::Token, &["damaged"]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_token_from_a_clock_that_is_ahead_waits_only_its_interval() -> Result<()> {
    let now = std::time::SystemTime::now();
    let last =
        (now + secs(3600.0)).duration_since(std::time::UNIX_EPOCH).unwrap().as_millis() as u64;
    let time = json!({ "began": last - 60_000, "last": last, "due": last + 5000, "polls": 3 });
    let saved = json!({ "kind": "scripted", "status": "running", "time": time, "state": "" });
    let (token, job) =
        (forge(saved.to_string().as_bytes()).parse::<Token>()?, Scripted::new([Done]));
    assert!(token.due_at() < now + secs(600.0));
    Poller::resume(&token, |_: String| Ok(job.clone()))?.await?;
    assert!(matches!(job.times()[..], [4900..=5000]), "{:?}", job.times());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_pending_wake_is_in_the_token() -> Result<()> {
    let job = Scripted::new([Hint(600.0), Done]);
    let mut poller = job.poller();
    poller.poll().await?;
    poller.handle().wake();
    let token = poller.token()?;
    assert!(token.due_at() < std::time::SystemTime::now() + secs(1.0));
    Poller::resume(&token, |_: String| Ok(job.clone()))?.with_options(PollOptions::new()).await?;
    assert!(job.times()[1] <= 252, "{:?}", job.times());
    Ok(())
}

/// The samples are what @azure/core-lro 3.3 and Python's azure-core make, with JSON and with pickle.
#[test]
fn the_token_of_another_sdk_is_named_as_such() {
    let javascript = r#"{"state":{"status":"running","config":{"metadata":{"mode":"ResourceLocation"},"operationLocation":"https://example.com/operations/1?sig=s3cret","initialRequestUrl":"https://example.com/widgets/1","requestMethod":"POST"}}}"#;
    let pretty = format!("{:#}", javascript.parse::<serde_json::Value>().unwrap());
    for (text, said) in [
        (javascript, "for JavaScript"),
        (&pretty, "for JavaScript"),
        (r#"{"state":{"isStarted":true}}"#, "for JavaScript"),
        (&json!(javascript).to_string(), "for JavaScript"),
        ("eyJ2ZXJzaW9uIjoxLCJkYXRhIjp7ImEiOjF9fQ==\n", "for Python"),
        ("gAN9cQBYAQAAAGFxAUsBcy4=", "for Python"),
        ("b'gASVCgAAAAAAAAB9lIwBYZRLAXMu'", "for Python"),
        (r#"{"state":"done"}"#, "damaged"),
        ("eyJraW5kIjoiaHR0cCJ9.00000000", "damaged"),
    ] {
        let error = assert_error(text.parse::<Token>(), ErrorKind::Token, &[said]);
        assert!(!error.to_string().contains("s3cret"));
    }
}
