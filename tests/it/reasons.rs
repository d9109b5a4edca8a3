//! If a failed reply gives a reason in any form, the message has it.

use lro::Result;
use serde_json::{Value, json};

use crate::fake::*;

#[tokio::test(start_paused = true)]
async fn a_reason_in_any_form_reaches_the_message_and_survives_a_token() -> Result<()> {
    let bodies = [
        (json!({ "failureReason": { "errorCode": "A", "message": "full" } }), "A: full"),
        (json!({ "last_error": { "code": 7, "msg": "full" } }), "7: full"),
        (json!({ "failure_details": ["full", "slow"] }), "full [slow]"),
        (json!({ "message": "It failed", "statusReason": "full" }), "It failed [full]"),
        (json!({ "error": { "code": "A" }, "statusMessage": "full" }), "A: full"),
        (json!({ "error": { "message": "bad", "caused_by": { "reason": "full" } } }), "bad [full]"),
        (json!({ "error": { "code": "A", "details": "full" } }), "A [full]"),
        (json!({ "error": { "row": 41 } }), "[41 (at row)]"),
        (
            json!({ "title": "Invalid", "errors": { "size": ["too big"] } }),
            "Invalid [too big (at size)]",
        ),
        (json!({ "properties": { "stateDetails": "full" }, "errorCount": 1 }), "full"),
        (json!({ "tasks": { "items": [{ "title": "a" }, { "errors": ["full"] }] } }), "full"),
        (json!({ "error": "full", "messageId": "m1", "failedAt": "noon", "title": "job" }), "full"),
    ];
    for (mut body, reason) in bodies {
        body["status"] = "Failed".into();
        let fake = Fake::monitor([ok(body)]);
        let mut poller = fake.poller().await;
        let message = poller.poll_until_done().await.unwrap_err().to_string();
        assert_eq!(message, format!("the operation failed: {reason}"));
        let resumed = fake.client().resume::<Value>(&poller.token()?)?;
        assert_eq!(resumed.await.unwrap_err().to_string(), message);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_message_has_each_reason_once_and_no_ids_or_times() {
    let trace = json!({
        "date": "2031-01-02T03:04:05",
        "request-id": "abc",
        "clientRequestID": 17,
        "span": "0e0c5a0e-9b1f-4c5e-8d0a-3f6b1a2c4d5e",
        "seen": "1/2/2031 3:04:05 PM",
    });
    let errors = [
        (json!({ "code": "A", "message": "full", "innerError": trace }), "A: full"),
        (json!({ "message": "full", "errorTimestamp": "1924992000" }), "full"),
        (json!({ "code": "A", "jobId": "j7", "size": "too big" }), "A [too big (at size)]"),
        (json!({ "id": "not_found" }), "[not_found (at id)]"),
        (json!({ "user_id": ["is 0"] }), "[is 0 (at user_id)]"),
        (json!({ "start_date": "is before 2031" }), "[is before 2031 (at start_date)]"),
        (
            json!({ "code": "A", "message": "full", "details": [{ "code": "A", "message": "full" }] }),
            "A: full",
        ),
        (
            json!({ "message": "full", "innerError": { "code": "B", "message": "full" } }),
            "full [B]",
        ),
        (
            json!([{ "message": "bad", "target": "a" }, { "message": "bad", "target": "b" }]),
            "bad (at a) [bad (at b)]",
        ),
    ];
    for (error, reason) in errors {
        let fake = Fake::monitor([ok(json!({ "status": "Failed", "error": error }))]);
        let message = fake.run("POST /jobs").await.unwrap_err().to_string();
        assert_eq!(message, format!("the operation failed: {reason}"));
    }
}

#[tokio::test(start_paused = true)]
async fn about_blank_is_no_code() {
    let problem = status(400)
        .header("content-type", "application/problem+json")
        .json(json!({ "type": "about:blank", "detail": "full" }));
    let error = Fake::new().on("POST /jobs", [problem]).run("POST /jobs").await.unwrap_err();
    assert_eq!(error.service_error().unwrap().to_string(), "full");
}

#[tokio::test(start_paused = true)]
async fn an_id_that_is_the_only_reason_stays() {
    let errors = [
        (json!({ "id": "s3_access_denied" }), "s3_access_denied"),
        (json!({ "errorId": "QuotaExceeded" }), "QuotaExceeded"),
    ];
    let mut lost = Vec::new();
    for (error, reason) in errors {
        let fake = Fake::monitor([ok(json!({ "status": "Failed", "error": error }))]);
        let message = fake.run("POST /jobs").await.unwrap_err().to_string();
        lost.extend(Some(message).filter(|it| !it.contains(reason)));
    }
    assert!(lost.is_empty(), "{lost:?}");
}

#[tokio::test(start_paused = true)]
async fn the_same_error_in_two_nested_fields_is_shown_for_both() {
    let errors =
        json!({ "billing": { "zip": ["is required"] }, "shipping": { "zip": ["is required"] } });
    let fake = Fake::monitor([ok(json!({ "status": "Failed", "errors": errors }))]);
    let message = fake.run("POST /jobs").await.unwrap_err().to_string();
    assert_eq!(message.matches("zip").count(), 2, "{message}");
}
