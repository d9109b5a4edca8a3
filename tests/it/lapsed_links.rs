//! A signed link to a result that is no longer accepted.

use lro::{ErrorKind, Result};
use serde_json::{Value, json};

use crate::{descriptions::*, fake::*, files::*};

const OLD: &str = "https://far.test/f?sig=old";
const NEW: &str = "https://far.test/f?sig=new";

fn links_to(link: &str) -> Reply {
    ok(json!({ "status": "Succeeded", "s": "ok", "resourceLocation": link }))
}

fn lapsed(code: u16) -> Reply {
    status(code).body("<Error><Message>It has lapsed.</Message></Error>")
}

#[tokio::test(start_paused = true)]
async fn one_more_poll_gives_a_fresh_link_also_from_a_token() -> Result<()> {
    for code in [400, 401, 403, 410] {
        let fake = Fake::monitor([links_to(OLD), links_to(NEW)])
            .on(&format!("GET {OLD}"), [lapsed(code)])
            .on(&format!("GET {NEW}"), [ok(1.into())]);
        let mut poller = fake.poller().await;
        poller.poll().await?;
        let mut poller = fake.client().resume::<u8>(&poller.token()?)?;
        assert_eq!(poller.poll_until_done().await?, 1);
        assert_eq!((poller.result_url().unwrap().as_str(), fake.seen().len()), (NEW, 5));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn without_a_fresh_link_the_refusal_is_the_error_of_a_success() {
    let cases = [
        (OLD, links_to(OLD), 4),
        (OLD, links_to(NEW), 5),
        (OLD, says("Running"), 4),
        (OLD, says("Failed"), 4),
        (OLD, status(404), 4),
        ("https://far.test/f", links_to(NEW), 3),
        ("/f?sig=old", links_to(NEW), 3),
    ];
    for (link, second_poll, requests) in cases {
        let fake = Fake::monitor([links_to(link), second_poll])
            .on(&format!("GET {link}"), [lapsed(403)])
            .on(&format!("GET {NEW}"), [lapsed(403)]);
        let error =
            assert_error(fake.run("POST /jobs").await, ErrorKind::Http, &["succeeded", "lapsed"]);
        assert!(error.token().is_some() && fake.seen().len() == requests, "{:?}", fake.routes());
    }
}

#[tokio::test(start_paused = true)]
async fn a_download_goes_on_at_the_fresh_link_before_a_rule_calls_it_a_failure() -> Result<()> {
    let protocol = api(json!({
        "track": { "link": "/resourceLocation" },
        "download": "{+link}",
        "rules": [{ "on": "result", "when": { "$statusCode": "4*" }, "then": "failed" }],
    }));
    let fake = job([links_to(OLD), links_to(NEW)])
        .on(&format!("GET {OLD}"), [file(900, 1).cut_after(300), lapsed(403)])
        .on(&format!("GET {NEW}"), [part(900, 1, 300)]);
    let client = fake.client().with_protocol(protocol);
    let poller = client.begin::<Value>(client.post("/jobs")).await?;
    assert_eq!(read_all(poller.download()).await?, bytes(900, 1));
    assert_eq!(fake.values("range"), ["", "", "", "bytes=300-", "", "bytes=300-"]);
    Ok(())
}

fn fresh_link_that_gives(replies: impl IntoIterator<Item = Reply>) -> Fake {
    Fake::monitor([links_to(OLD), links_to(NEW), status(404)])
        .on("GET https://far.test/f?sig=old", [status(403)])
        .on("GET https://far.test/f?sig=new", replies)
}

#[tokio::test(start_paused = true)]
async fn a_fresh_link_that_redirects_with_a_hint_is_followed() {
    let fake = fresh_link_that_gives([redirect(307, "/g").header("Retry-After", "1")])
        .on("GET https://far.test/g", [ok(1.into())]);
    let outcome = fake.poller().await.with_timeout(secs(3600.0)).await;
    assert!(outcome.is_ok(), "{} requests: {outcome:?}", fake.seen().len());
}

#[tokio::test(start_paused = true)]
async fn a_fresh_link_that_is_missing_is_given_up_like_any_other() {
    let fake = fresh_link_that_gives([status(404)]);
    let error = fake.run("POST /jobs").await.unwrap_err();
    assert!(
        fake.seen().len() < 15,
        "{} requests, {:?}: {error:#}",
        fake.seen().len(),
        fake.times().pop()
    );
}

#[tokio::test(start_paused = true)]
async fn a_fresh_link_is_kept_after_a_passing_fault() {
    let fake = fresh_link_that_gives([status(202), ok(1.into())]);
    fake.run("POST /jobs").await.unwrap();
}
