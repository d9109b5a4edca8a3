//! Loading descriptions: files as people save them, mistakes, limits and the JSON Schema.

use lro::{Description, ErrorKind, Protocol, Result};
use serde_json::{Value, json};

use crate::fake::*;

fn with(member: &str, value: Value) -> Value {
    let mut description = json!({ "poll": "GET /jobs/{id}", "rules": [{ "then": "succeeded" }] });
    description[member] = value;
    description
}

fn with_rule(rule: Value) -> Value {
    with("rules", json!([{ "then": "failed" }, rule]))
}

fn fits_the_schema(description: &Value) -> bool {
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    let schema = include_str!("../../descriptions/schema.json").parse().unwrap();
    compiler.add_resource("urn:lro:description", schema).unwrap();
    let index = compiler.compile("urn:lro:description", &mut schemas).unwrap();
    schemas.validate(description, index).is_ok()
}

#[test]
fn every_file_in_the_folder_is_built_in_and_fits_the_schema() -> Result<()> {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/descriptions")).unwrap();
    let mut files: Vec<_> = folder
        .map(|it| it.unwrap().file_name().into_string().unwrap().replace(".json", ""))
        .collect();
    files.retain(|name| name != "schema");
    files.sort();
    assert_eq!(Description::built_in_names().collect::<Vec<_>>(), files);
    for name in files {
        let description = Description::built_in(&name)?;
        assert_eq!(description.name(), Some(&*name));
        assert!(fits_the_schema(&json!(description)), "{name}");
    }
    assert_error(
        Description::built_in("openai"),
        ErrorKind::InvalidInput,
        &["`openai`", "openai-batch"],
    );
    Ok(())
}

#[test]
fn the_usual_mistakes_are_refused_with_their_place_and_by_the_schema() {
    let mistakes = [
        (with("reslut", json!("/a")), "`reslut`"),
        (json!({ "rules": [{ "then": "failed" }] }), "missing field `poll`"),
        (json!([]), "must be an object"),
        (
            with("rules", json!([{ "then": "running" }, { "then": "error" }])),
            "`rules`: no rule ends",
        ),
        (with_rule(json!({ "then": "finished" })), "`rules[1].then`"),
        (with_rule(json!({ "when": { "/a": 1 } })), "`rules[1]`: missing field `then`"),
        (with_rule(json!({ "on": "polls", "then": "failed" })), "`rules[1].on`"),
        (with_rule(json!({ "when": { "state": 1 }, "then": "failed" })), "write `/state`"),
        (
            with_rule(json!({ "when": { "/a": { "b": 1 } }, "then": "failed" })),
            "`rules[1].when./a`",
        ),
        (with_rule(json!({ "when": { "/a": [] }, "then": "failed" })), "the list is empty"),
        (
            with_rule(json!({ "when": { "$method": "PUT" }, "then": "failed" })),
            "only stand in `keep`",
        ),
        (with("track", json!({ "a": ["/a", "$url"] })), "`track.a`"),
        (with("keep", json!({ "a b": "/a" })), "not a variable's name"),
        (with("word", json!("$status")), "`word`: `$status` is not a value"),
        (with("percent", json!({ "done": "/a" })), "missing field `total`"),
        (with("poll", json!("GET /jobs/{id")), "`poll`: `/jobs/{id` is not a URI template"),
        (with("poll", json!("FETCH /jobs")), "`FETCH` is not one of"),
        (with("poll", json!({ "url": "/a", "ends": true })), "`poll.ends`"),
        (with("poll", json!({ "url": "/a", "holds": -1 })), "`holds`"),
        (with("result", json!({ "fetch": { "url": "/a", "holds": 1 } })), "`result.fetch.holds`"),
        (with("cancel", json!({ "url": "/a", "body": {} })), "`cancel.body`"),
        (with("headers", json!({ "x-v": 3 })), "`headers.x-v`"),
        (with("rules", json!([{ "on": "cancel", "then": "canceled" }])), "no rule ends"),
        (with_rule(json!({ "on": "cancel", "then": "failed" })), "`rules[1].then`: a rule on a"),
        (with_rule(json!({ "on": "result", "then": "running" })), "`rules[1].then`: a rule on a"),
        (with_rule(json!({ "when": { "/a": { "not": [] } }, "then": "failed" })), "list is empty"),
        (
            with_rule(json!({ "when": { "/a": { "not": 1, "b": 1 } }, "then": "failed" })),
            "a test is",
        ),
        (with("hint", json!({ "seconds": "/a" })), "`hint.seconds`"),
        (with("hint", json!({ "ms": "$url" })), "only stand in `keep`"),
        (with("pages", json!({ "cursor": "/a" })), "need each other"),
        (with("pages", json!({ "rows": "/a" })), "`pages.rows`"),
        (with("download", json!({ "url": "/a", "holds": 1 })), "`download.holds`"),
        (with("rebase", json!("yes")), "`rebase`"),
        (with("poll", json!([])), "`poll`: the list is empty"),
        (with("poll", json!(["/a", { "url": "/a", "ends": true }])), "`poll[1].ends`"),
        (with("poll", json!([{ "when": { "/a": 1 }, "url": "/a" }])), "`poll[0].when`"),
        (with("cancel", json!({ "url": "/a", "json": 1, "form": {} })), "not both"),
        (with("cancel", json!({ "url": "/a", "form": { "a": 1 } })), "`cancel.form.a`"),
    ];
    for (description, mention) in mistakes {
        assert!(!fits_the_schema(&description), "{description}");
        assert_error(Description::try_from(description), ErrorKind::InvalidInput, &[mention]);
    }
}

#[test]
fn mistakes_that_no_schema_can_see_are_refused_too() {
    let texts = [
        (with("word", json!("$.a[")).to_string(), "is not a JSONPath"),
        (with("word", json!("/a~b")).to_string(), "`~0`"),
        (with("poll", json!("ftp://a/b")).to_string(), "only http"),
        (
            r#"{"poll":"/a","rules":[{"when":{"/a":1,"/a":2},"then":"failed"}]}"#.into(),
            "stands twice",
        ),
        ("{\n\"poll\": \"/a\",\n}".into(), "line 3"),
    ];
    for (text, mention) in texts {
        assert_error(text.parse::<Description>(), ErrorKind::InvalidInput, &[mention]);
    }
}

#[test]
fn a_description_past_a_limit_is_refused() {
    let path = |query: &str| with("word", json!(query));
    let deep = (0..32).fold(json!(1), |inner, _| json!([inner]));
    let cases = [
        (with("name", json!("a".repeat(Description::MAX_LEN))), "65536 bytes"),
        (with("rules", json!(vec![json!({ "then": "failed" }); 257])), "256 rules"),
        (with("poll", json!({ "url": "/a", "json": deep })), "32 levels"),
        (
            with("poll", json!({ "url": "/a", "when": { "{a}": { "not": vec![1; 65] } } })),
            "64 tests",
        ),
        (with("word", json!(vec!["$.a"; 65])), "64 JSONPaths"),
        (path(&format!("${}", ".a".repeat(256))), "512 bytes"),
        (path("$[?@[?@[?@[?@[?@[?@[?@]]]]]]]"), "6 deep"),
        (path("$..*..*"), "one `..`"),
        (path("$[*,*][*,*][*,*][*,*][*,*]"), "unions"),
        (path("$[?$[?$[*]]]"), "`$` once"),
        (path("$[?$[*]]"), "`$` once"),
        (path("$[?length($.a) > 1]"), "`$` once"),
        (path("$[?match(@.a, @.b)]"), "a pattern"),
        (path("$[?search(@.a, '(a{99}){99}')]"), "a pattern"),
    ];
    for (description, mention) in cases {
        assert_error(Description::try_from(description), ErrorKind::InvalidInput, &[mention]);
    }
    for query in
        ["$..a[?@.b == 'x..,$' && @.c]", "$['a','b'][0:2]", "$.a[?@.id == $.own[0].id].b[*]"]
    {
        Description::try_from(path(query)).unwrap();
    }
}

#[test]
fn a_file_loads_as_people_save_it_and_from_any_serde_format() -> Result<()> {
    let clean = with("name", json!("Zürich"));
    let text = format!("{clean:#}\n\n").replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let files = [
        marked.clone().into_bytes(),
        wide(&marked, u16::to_le_bytes),
        wide(&text, u16::to_be_bytes),
    ];
    for file in files {
        assert_eq!(json!(Description::from_bytes(&file)?), clean);
    }
    let latin_1: Vec<_> = text.chars().map(|it| it as u8).collect();
    assert_error(Description::from_bytes(&latin_1), ErrorKind::InvalidInput, &["save it as UTF-8"]);
    assert_eq!(json!(serde_json::from_value::<Description>(clean.clone()).unwrap()), clean);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_settings_of_other_protocols_are_refused_before_anything_is_sent() -> Result<()> {
    let protocol = Protocol::described(Description::built_in("replicate")?).result_at("/a");
    assert_error(
        Fake::new().run_as(protocol, "POST /a").await,
        ErrorKind::InvalidInput,
        &["`result_at`"],
    );
    Ok(())
}
