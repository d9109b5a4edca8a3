//! Tokens that releases have given must open for good. Never edit a file in tests/tokens; add one.
//!
//! Each line of such a file is a name and a token. A new format's file is printed by
//! `cargo test --test it print_samples -- --ignored --nocapture`.

use std::collections::BTreeMap;

use lro::{
    Client, ErrorKind, Poller, Protocol, Response, Result, Status, Token,
    protocol::{Cancel, Dialect, Exchange, FinalStateVia, Step},
    reqwest::Method,
};
use serde_json::json;

use crate::{
    fake::*,
    scripted::{Say, Scripted},
};

const FORMATS: [&str; 1] = [include_str!("../tokens/format-1.txt")];

struct Custom;

impl Dialect for Custom {
    fn name(&self) -> &str {
        "sample"
    }

    fn read_start(&self, _: &Exchange<'_>) -> Result<Step> {
        Ok(Step::new(Status::Running).poll_at("/op").with_memo("/r"))
    }

    fn read_poll(&self, poll: &Exchange<'_>) -> Result<Step> {
        Ok(Step::new(Status::Succeeded).fetch(poll.memo().unwrap()))
    }
}

/// An operation that is saved after `before`, and must then end by `after` alone.
struct Sample {
    name: &'static str,
    protocol: Protocol,
    start: (&'static str, Reply),
    /// The replies to polls of `/op` before the token is taken.
    before: Vec<Reply>,
    /// Every request from the resume on, in order. One that is not a GET is the cancel.
    after: Vec<(&'static str, Reply)>,
    ending: Result<&'static [u8], (ErrorKind, &'static str)>,
}

fn samples() -> Vec<Sample> {
    let (azure, op, result) = (Protocol::azure, "GET /op", || ("GET /r", ok(7.into())));
    let monitor = |method| (method, status(202).header("Operation-Location", "/op"));
    let location = |method| (method, redirect(202, "/op"));
    let both = |method| (method, redirect(202, "/r").header("Azure-AsyncOperation", "/op"));
    let sample = |name, protocol, start, before, after| Sample {
        name,
        protocol,
        start,
        before,
        after,
        ending: Ok(b"7"),
    };
    let ends = |kind, text, sample| Sample { ending: Err((kind, text)), ..sample };
    let state = |state| json!({ "properties": { "provisioningState": state } });
    let described = azure()
        .poll_url("/{/id}")
        .status_at("/s")
        .word("ready", Status::Succeeded)
        .percent_at("/p")
        .result_at("/v")
        .error_at("/e");
    let cancel = Cancel::new(Method::PATCH).url("/stop/{/id}").suffix("/now").json(json!(true));
    let export = || ("GET /r", status(202).header("Content-Location", "/op"));
    vec![
        sample(
            "operation-location",
            azure(),
            monitor("POST /r"),
            vec![],
            vec![("POST /op:cancel", status(202)), (op, done(7))],
        ),
        sample(
            "async-operation-put",
            azure(),
            both("PUT /r"),
            vec![says("Running").header("Retry-After", "5")],
            vec![(op, done(0)), result()],
        ),
        sample(
            "async-operation-post",
            azure(),
            both("POST /t"),
            vec![],
            vec![(op, done(0)), result()],
        ),
        sample(
            "final-state-via",
            azure().final_state_via(FinalStateVia::OriginalUri).without_cancel(),
            monitor("POST /r"),
            vec![],
            vec![(op, done(0)), result()],
        ),
        sample(
            "api-version",
            azure(),
            monitor("POST /t?api-version=3"),
            vec![],
            vec![
                ("GET /op?api-version=3", redirect(303, "/r")),
                ("GET /r?api-version=3", ok(7.into())),
            ],
        ),
        sample(
            "location",
            azure(),
            location("POST /t"),
            vec![status(202)],
            vec![(op, ok(7.into()))],
        ),
        sample(
            "resource",
            azure().result_at("/v"),
            ("PUT /op", ok(state("Creating"))),
            vec![],
            vec![(op, ok(json!({ "v": 7 })))],
        ),
        Sample {
            ending: Ok(b""),
            ..sample(
                "delete",
                azure(),
                location("DELETE /r"),
                vec![status(202)],
                vec![(op, status(404)), ("GET /r", status(404))],
            )
        },
        sample(
            "stand-in",
            azure().result_at("/v"),
            (
                "PUT /r",
                ok(json!({ "provisioningState": "Succeeded", "v": 7 }))
                    .header("Azure-AsyncOperation", "/op"),
            ),
            vec![status(404); 5],
            vec![(op, status(404))],
        ),
        sample(
            "throttled",
            azure(),
            monitor("POST /t"),
            vec![status(429).header("Retry-After", "9")],
            vec![(op, done(7))],
        ),
        sample("fetching", azure(), both("POST /t"), vec![done(0)], vec![result()]),
        sample("succeeded", azure(), monitor("POST /t"), vec![done(7)], vec![]),
        sample(
            "succeeded-large",
            azure(),
            monitor("POST /t"),
            vec![done("x".repeat(20_000))],
            vec![(op, done(7))],
        ),
        Sample {
            ending: Ok(b"\xff\x00"),
            ..sample(
                "succeeded-at-once",
                azure(),
                ("POST /t", status(200).body(*b"\xff\x00")),
                vec![],
                vec![],
            )
        },
        ends(
            ErrorKind::Decode,
            "ftp",
            sample(
                "unreadable",
                azure(),
                monitor("POST /t"),
                vec![redirect(303, "ftp://x/")],
                vec![],
            ),
        ),
        ends(
            ErrorKind::Failed,
            "A: a (at t) [B] [C]",
            sample(
                "failed",
                azure(),
                monitor("POST /t"),
                vec![ok(
                    json!({ "status": "Failed", "error": { "code": "A", "message": "a", "target": "t", "innererror": { "code": "B" }, "details": [{ "code": "C" }] } }),
                )],
                vec![],
            ),
        ),
        ends(
            ErrorKind::Canceled,
            "canceled",
            sample("canceled", azure(), monitor("POST /t"), vec![says("Canceled")], vec![]),
        ),
        sample(
            "redirect",
            Protocol::redirect(),
            location("POST /t"),
            vec![status(200)],
            vec![(op, status(200)), (op, redirect(302, "/r")), result()],
        ),
        sample(
            "google",
            Protocol::google().poll_url("/v1/{/name}"),
            ("POST /v1/t", ok(json!({ "name": "op" }))),
            vec![],
            vec![
                ("POST /v1/op:cancel", status(200)),
                ("GET /v1/op", ok(json!({ "done": true, "response": 7 }))),
            ],
        ),
        sample(
            "durable",
            Protocol::durable(),
            (
                "POST /t",
                redirect(202, "/op").json(json!({ "terminatePostUri": "/end?why={text}" })),
            ),
            vec![],
            vec![
                ("POST /end?why=canceled", status(202)),
                (op, ok(json!({ "runtimeStatus": "Completed", "output": 7 }))),
            ],
        ),
        sample("fhir", Protocol::fhir(), export(), vec![status(202)], vec![(op, ok(7.into()))]),
        ends(
            ErrorKind::Canceled,
            "canceled",
            sample("fhir-cancel-accepted", Protocol::fhir(), export(), vec![], vec![]),
        ),
        sample(
            "described",
            described.cancel(cancel),
            ("POST /t", ok(json!({ "id": "op" }))),
            vec![],
            vec![("PATCH /stop/op/now", status(200)), (op, ok(json!({ "s": "ready", "v": 7 })))],
        ),
        sample(
            "described-number",
            azure().poll_header("x-op").progress_at("/result", 7.0, -0.1),
            ("POST /t", status(200).header("x-op", "/op")),
            vec![],
            vec![(op, ok(json!({ "result": 7 })))],
        ),
        sample(
            "custom",
            Protocol::custom(Custom),
            monitor("POST /t"),
            vec![],
            vec![(op, status(200)), result()],
        ),
    ]
}

fn named(client: &Client) -> Client {
    client.with_operation_name("sample")
}

async fn take_token(sample: Sample) -> Result<Token> {
    let (polls, (route, reply)) = (sample.before.len(), sample.start);
    let fake =
        Fake::new().on(route, [reply]).on("GET /op", sample.before).on("DELETE /op", [status(202)]);
    let client =
        named(&fake.client()).with_protocol(sample.protocol).with_header("x-ms-version", "9")?;
    let mut poller = begin(&client, route).await?;
    for _ in 0..polls {
        _ = poller.poll().await;
    }
    if sample.name.ends_with("cancel-accepted") {
        poller.handle().cancel().await?;
    }
    poller.token()
}

async fn resume_to_the_end(sample: Sample, token: &Token) -> Result<()> {
    let (name, routes) =
        (sample.name, sample.after.iter().map(|(route, _)| *route).collect::<Vec<_>>());
    let fake = routes.iter().fold(Fake::new(), |fake, route| {
        fake.on(
            route,
            sample.after.iter().filter(|(it, _)| it == route).map(|(_, reply)| reply.clone()),
        )
    });
    let poller =
        named(&fake.client()).with_protocol(Protocol::custom(Custom)).resume::<Response>(token)?;
    if routes.first().is_some_and(|route| !route.starts_with("GET")) {
        poller.handle().cancel().await?;
    }
    match (poller.await, sample.ending) {
        (outcome, Ok(body)) => assert_eq!(outcome?.body(), body, "{name}"),
        (outcome, Err((kind, text))) => _ = assert_error(outcome, kind, &[text]),
    }
    assert_eq!(fake.routes(), routes, "{name}");
    assert!(fake.values("x-ms-version").iter().all(|it| it == "9"), "{name}");
    assert!(
        fake.values("x-ms-client-request-id").iter().all(|id| content(token).contains(id)),
        "{name}"
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn every_stored_token_resumes_to_its_end() -> Result<()> {
    for file in FORMATS {
        let mut stored: BTreeMap<_, _> =
            file.lines().filter_map(|line| line.split_once(' ')).collect();
        for sample in samples() {
            let token = stored.remove(sample.name).expect(sample.name).parse()?;
            resume_to_the_end(sample, &token).await?;
        }
        let restore = |state: String| {
            Ok(Scripted::new([if state == "state" { Say::Done } else { Say::Failed }]))
        };
        assert_eq!(
            Poller::resume(&stored.remove("not-http").unwrap().parse()?, restore)?.await?,
            7
        );
        assert_eq!(stored, BTreeMap::new());
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn todays_tokens_do_too() -> Result<()> {
    for (taken, resumed) in samples().into_iter().zip(samples()) {
        let token = take_token(taken).await?;
        assert!(token.to_string().starts_with("lro1."), "it needs nothing new");
        resume_to_the_end(resumed, &token).await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_custom_dialect_must_be_brought_along() -> Result<()> {
    let token = take_token(samples().pop().unwrap()).await?;
    assert_error(
        Fake::new().client().resume::<()>(&token),
        ErrorKind::Token,
        &["`sample`", "with_protocol"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
#[ignore = "a tool, for the day that a new format is released"]
async fn print_samples() -> Result<()> {
    for sample in samples() {
        let name = sample.name;
        println!("{name} {}", take_token(sample).await?);
    }
    println!("not-http {}", Scripted::new([]).poller().token()?);
    Ok(())
}
