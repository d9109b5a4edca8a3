use lro::{Client, ErrorKind, Result, ServiceError, reqwest::Body};
use serde_json::{Value, json};

use crate::fake::*;

const TEXT: &str = r#" {"status":"Succeeded","result":"Zürich"} "#;

#[tokio::test(start_paused = true)]
async fn every_encoding_reads_the_same() -> Result<()> {
    let marked = format!("\u{feff}{TEXT}");
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let bodies = [
        (TEXT.into(), "text/html"),
        (TEXT.trim().into(), "application/json; charset=utf-16"),
        (marked.clone().into(), "application/json; charset=iso-8859-1"),
        (wide(&marked, u16::to_le_bytes), "application/json; charset=utf-8"),
        (wide(&marked, u16::to_be_bytes), ""),
        (wide(TEXT, u16::to_le_bytes), ""),
        (wide(TEXT, u16::to_be_bytes), "application/json; charset=utf-16"),
        (
            TEXT.chars().map(|it| it as u8).collect(),
            "application/json;odata=x; Charset=\"Windows-1252\"",
        ),
    ];
    for (body, kind) in bodies {
        assert_eq!(
            Fake::monitor([status(200).body(body).header("content-type", kind)])
                .run("POST /jobs")
                .await?,
            "Zürich",
            "{kind}"
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_bad_byte_fails_no_poll_and_is_never_guessed_at_in_a_result() -> Result<()> {
    let run = async |body: &[u8]| Fake::monitor([status(200).body(body)]).run("POST /jobs").await;
    assert_eq!(
        run(b"{\"note\":\"\xfc\",\"rate\":NaN,\"status\":\"Succeeded\",\"result\":1}").await?,
        1
    );
    assert_error(
        run(b"{\"status\":\"Succeeded\",\"result\":\"Z\xfcrich\"}").await,
        ErrorKind::Decode,
        &["succeeded", "UTF-8"],
    );
    Ok(())
}

async fn reason(reply: Reply) -> Option<ServiceError> {
    let client = Fake::new().on("GET /a", [reply]).client();
    client.send(client.get("/a")).await.unwrap_err().service_error().cloned()
}

#[tokio::test(start_paused = true)]
async fn a_service_error_is_found_wherever_it_is() {
    let json = |body| status(400).json(body);
    let replies = [
        (json(json!({ "Error": { "Code": 7, "Message": "m" } })), "7: m"),
        (json(json!({ "error": "m" })), "m"),
        (json(json!({ "error": "invalid_grant", "error_description": "m" })), "invalid_grant: m"),
        (json(json!({ "error": {}, "errors": [{ "code": "A" }, { "message": "b" }] })), "A [b]"),
        (json(json!({ "analyzeResult": { "errors": [{ "code": "A", "message": "m" }] } })), "A: m"),
        (
            json(
                json!({ "odata.error": { "code": "A", "message": { "lang": "en", "value": "m" } } }),
            ),
            "A: m",
        ),
        (
            json(json!({ "type": "urn:a", "title": "t", "detail": "m" }))
                .header("content-type", "application/problem+json"),
            "urn:a: m",
        ),
        (json(json!({ "failureReason": "m" })), "m"),
        (json(json!("m")), "m"),
        (status(400).body("<?xml?><Error><Code>A</Code><Message>m</Message></Error>"), "A: m"),
        (status(400).header("x-ms-error-code", "A"), "A"),
        (status(400).body("plain words"), "plain words"),
    ];
    for (reply, expected) in replies {
        assert_eq!(reason(reply).await.unwrap().to_string(), expected);
    }
    assert_eq!(reason(json(json!({ "error": { "code": null }, "id": 1 }))).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_service_error_is_typed() {
    let body = json!({ "error": { "code": "A", "message": "a", "target": "size", "details": { "code": "D" },
        "innerError": { "code": "B", "innererror": { "message": "c" } } } });
    let error = reason(status(400).json(body)).await.unwrap();
    assert_eq!(
        (error.code(), error.message(), error.target()),
        (Some("A"), Some("a"), Some("size"))
    );
    assert_eq!((error.details()[0].code(), error.inner().unwrap().code()), (Some("D"), Some("B")));
    assert_eq!(error.to_string(), "A: a (at size) [B [c]] [D]");
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_details_is_cut_off() {
    fn count(error: &ServiceError) -> usize {
        1 + error.details().iter().map(count).sum::<usize>()
    }
    let flood = json!({ "error": { "code": "A", "details": vec![vec!["d"; 99]; 99] } });
    assert!((900..=1000).contains(&count(&reason(status(400).json(flood)).await.unwrap())));
}

#[tokio::test(start_paused = true)]
async fn control_characters_are_escaped_on_their_way_to_a_terminal() -> Result<()> {
    let failure = json!({ "status": "\u{1b}[2JFailed", "id": "a\nb", "error": { "message": "x\r\n\u{9b}y" } });
    let mut poller = Fake::monitor([ok(failure)]).poller().await;
    let error = poller.poll_until_done().await.unwrap_err();
    assert_eq!(error.to_string(), r"the operation failed: x\r\n\u{9b}y");
    assert_eq!(poller.last_progress().unwrap().word(), Some(r"\u{1b}[2JFailed"));
    assert_eq!(poller.operation_id().as_deref(), Some(r"a\nb"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn nesting_has_a_limit_that_can_be_moved() -> Result<()> {
    let run = async |limit: Option<u16>, depth: usize, at_url| {
        let nested = "[".repeat(depth) + &"]".repeat(depth);
        let last = if at_url {
            redirect(303, "/r")
        } else {
            status(200).body(format!(r#"{{"status":"Succeeded","result":{nested}}}"#))
        };
        let fake = Fake::monitor([last]).on("GET /r", [status(200).body(nested)]);
        let mut builder = fake.builder();
        if let Some(limit) = limit {
            builder = builder.max_nesting(limit);
        }
        run(&builder.build()?, "POST /jobs").await
    };
    for (limit, depth, at_url) in [(None, 127, false), (None, 128, true), (Some(512), 512, true)] {
        assert!(run(limit, depth, at_url).await?.is_array());
        assert_error(
            run(limit, depth + 1, at_url).await,
            ErrorKind::Limit,
            &["nesting limit", &limit.unwrap_or(128).to_string()],
        );
    }
    assert_error(run(None, 1_000_000, false).await, ErrorKind::Limit, &["128"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_body_without_end_meets_the_default_limit() -> Result<()> {
    let endless = tower::service_fn(|_| async {
        let pieces = futures_util::stream::repeat_with(|| std::io::Result::Ok(vec![b' '; 1 << 20]));
        std::io::Result::Ok(http::Response::new(Body::wrap_stream(pieces)).into())
    });
    let client = Client::builder(HOME).transport(endless).build()?;
    assert_error(
        client.send(client.get("/a")).await,
        ErrorKind::Limit,
        &["size limit of 67108864 bytes"],
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_result_past_the_limit_can_be_streamed() -> Result<()> {
    let large = Value::from("x".repeat(99));
    let fake = Fake::new()
        .on("POST /jobs?key=s3cret", [accepted()])
        .on("GET /ops/1?key=s3cret", [redirect(303, "/r")]);
    let client = fake
        .on("GET /r?key=s3cret", [ok(large.clone())])
        .builder()
        .api_key_query("key", "s3cret")
        .max_reply_len(100)
        .build()?;
    let mut poller = begin(&client, "POST /jobs").await?;
    assert_error(poller.poll_until_done().await, ErrorKind::Limit, &["succeeded", "100 bytes"]);
    let streamed = client.stream(client.get(poller.result_url().unwrap())).await?;
    assert_eq!(streamed.url().as_str(), "https://home.test/r");
    assert_eq!(streamed.json::<Value>().await.unwrap(), large);
    Ok(())
}
