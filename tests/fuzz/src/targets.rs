//! Ways into each parser through the public API. The fuzzer and `cargo test` share them.
//!
//! A policy or a stand-in transport answers every request, so nothing is ever sent.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use lro::{
    Client, Description, Error, HttpPoller, Protocol, Response, Seal, Status, Token,
    auth::{AccessToken, Bearer},
    pipeline::{Phase, Pipeline, Place, Retry, policy_fn},
    reqwest::{
        self, Method, StatusCode,
        header::{HeaderMap, HeaderName, HeaderValue},
    },
    serde_json::{Value, json},
};

#[path = "../../../src/bin/lro/report/text.rs"]
mod text;
#[path = "../../../src/bin/lro/time.rs"]
pub mod time;

pub type Target = fn(&[u8]);

pub const ALL: [(&str, Target); 12] = [
    ("token", token),
    ("sealed", sealed),
    ("hint", hint),
    ("challenge", challenge),
    ("template", template),
    ("reply", reply),
    ("attached", attached),
    ("events", events),
    ("results", results),
    ("description", description),
    ("rules", rules),
    ("command", command),
];

/// A well-formed token around any content, as somebody who alters one would make it.
pub fn forge(content: &[u8]) -> String {
    let text = format!("lro1.{}", URL_SAFE_NO_PAD.encode(content));
    format!("{text}.{:08x}", crc32fast::hash(text.as_bytes()))
}

fn token(input: &[u8]) {
    _ = Token::from_bytes(input, 4096).map_err(check_error);
    let Ok(token) = forge(input).parse::<Token>().map_err(check_error) else { return };
    token.due_at();
    run(async {
        let client =
            answering(vec![read_reply(b"404"), read_reply(b"200\n\n{\"status\":\"Running\"}")]);
        exercise(&client, client.resume(&token)).await;
    });
}

/// The command's own parsers, which have no public way in: times, and text for a terminal.
fn command(input: &[u8]) {
    let whole = String::from_utf8_lossy(input);
    _ = time::duration(&whole);
    let mut screen = text::Screen::new();
    let shown: String = input.chunks(3).map(|chunk| screen.show(chunk)).collect();
    assert_eq!(shown, text::Screen::new().show(input));
    assert!(!shown.contains(|it: char| it.is_control() && !"\n\t".contains(it)));
    let line = text::one_line(&whole);
    assert!(!line.contains(char::is_control) && line.parse::<Value>().unwrap() == *whole);
}

/// A sealed token without its checksum. Only the one that the key really sealed may open.
fn sealed(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let text = format!("{text}.{:08x}", crc32fast::hash(text.as_bytes()));
    let Ok(token) = text.parse::<Token>().map_err(check_error) else { return };
    token.due_at();
    let seal = Seal::new([1; 32]);
    if seal.open(&token, "user-1").map_err(check_error).is_ok() {
        assert!(token.to_string().starts_with(include_str!("../inputs/sealed/genuine")));
    }
    if let Ok(sealed) = seal.seal(&token, "").map_err(check_error) {
        assert_eq!(seal.open(&sealed, "").unwrap(), token);
    }
}

/// Lines that are the values of the hint headers.
fn hint(input: &[u8]) {
    let names =
        ["retry-after", "date", "retry-after-ms", "x-ms-retry-after-ms", "x-ratelimit-reset"];
    let mut headers =
        HeaderMap::from_iter([(reqwest::header::LOCATION, HeaderValue::from_static("/op"))]);
    for (name, value) in names.into_iter().zip(input.split(|&byte| byte == b'\n')) {
        headers.extend(
            HeaderValue::from_bytes(value).map(|value| (HeaderName::from_static(name), value)),
        );
    }
    run(async {
        let replies = [429, 202, 503, 403, 202]
            .map(|code| Response::new(code.try_into().unwrap(), &headers, []));
        let client = answering(replies.into());
        exercise(&client, client.begin(client.post("/jobs")).await).await;
    });
}

fn challenge(input: &[u8]) {
    let refusal = read_reply(&[b"401\nwww-authenticate:", input].concat());
    run(async {
        let client = answering(vec![refusal]);
        check_error(client.send(client.get("/a")).await.unwrap_err());
    });
}

/// A template, and on the next line an id for it. No id may change the URL's structure.
fn template(input: &[u8]) {
    let input = String::from_utf8_lossy(input);
    let (template, id) = input.split_once('\n').unwrap_or(("/a/{/id}/b?c={/id}", &input));
    let structure = |id: &str| {
        let client =
            answering(vec![read_reply(format!("200\n\n{}", json!({ "id": id })).as_bytes())]);
        let client = client.with_protocol(Protocol::azure().poll_url(template));
        let url = run(client.begin::<()>(client.post("/v1/jobs")))
            .map_err(check_error)
            .ok()?
            .polling_url()?;
        Some((
            url.origin(),
            url.path().split('/').count(),
            url.query().map(|it| it.split(['&', '=']).count()),
        ))
    };
    // An id that is the API key is rightly taken out of the query.
    if let Some(found) = structure(id).filter(|_| !input.contains("s3cret")) {
        assert_eq!(Some(found), structure("plain"));
    }
}

/// A byte that chooses the protocol and the method, and then replies, with `|` between them.
fn reply(input: &[u8]) {
    let Some((&choice, replies)) = input.split_first() else { return };
    let described = || Protocol::azure().result_at("/a/0").error_at("/b").percent_at("/b");
    let protocol = match choice % 7 {
        0 => Protocol::azure(),
        1 => Protocol::redirect(),
        2 => Protocol::google(),
        3 => Protocol::durable(),
        4 => Protocol::fhir(),
        5 => described().poll_url("/{/id}").status_at("/a").word("a", Status::Succeeded),
        _ => described().progress_at("/b", 1.0, -1.0),
    };
    let method = [Method::POST, Method::PUT, Method::DELETE][usize::from(choice) % 3].clone();
    run(async {
        let client = answering(replies.split(|&byte| byte == b'|').map(read_reply).collect())
            .with_protocol(protocol);
        exercise(&client, client.begin(client.request(method, "/v1/t?api-version=1")).await).await;
    });
}

/// The replies from a URL that no start has named, with `|` between them.
fn attached(input: &[u8]) {
    run(async {
        let client = answering(input.split(|&byte| byte == b'|').map(read_reply).collect());
        exercise(&client, client.attach_url("/op")).await;
    });
}

/// A start's `Prefer`, and after that line an event stream that answers every request.
fn events(input: &[u8]) {
    let (prefer, stream) = input.split_at(input.iter().position(|&it| it == b'\n').unwrap_or(0));
    let reply = read_reply(&[b"200\ncontent-type:text/event-stream\n", stream].concat());
    run(async {
        // Only the wire reads `Prefer`, so a transport answers here.
        let answer = tower::service_fn(move |_| {
            std::future::ready(Ok::<_, Error>(reqwest::Response::from(reply.clone())))
        });
        let client = Client::builder("https://service.invalid").transport(answer).build().unwrap();
        let client =
            client.with_protocol(Protocol::described(Description::built_in("mcp-task").unwrap()));
        exercise(&client, client.begin(client.post("/mcp").header("prefer", prefer)).await).await;
    });
}

/// Replies that are read as a download and as pages, with `|` between them. A body is cut at a `~`.
fn results(input: &[u8]) {
    let replies: Vec<_> = input.split(|&byte| byte == b'|').map(read_reply).collect();
    let replies = Arc::new(Mutex::new(replies.into_iter().cycle().take(40)));
    let answer = tower::service_fn(move |_| {
        let reply = replies.lock().unwrap().next().unwrap_or_else(|| read_reply(b"400"));
        let mut parts = reply.body().split(|&byte| byte == b'~').map(<[u8]>::to_vec);
        let cut = |_| Err(std::io::Error::from(std::io::ErrorKind::UnexpectedEof));
        let parts = [parts.next().map(Ok), parts.next().map(cut)];
        let body =
            reqwest::Body::wrap_stream(futures_util::stream::iter(parts.into_iter().flatten()));
        let mut head = http::Response::new(body);
        (*head.status_mut(), *head.headers_mut()) = (reply.status(), reply.headers());
        std::future::ready(Ok::<_, Error>(reqwest::Response::from(head)))
    });
    run(async {
        let client = Client::builder("https://service.invalid")
            .transport(answer)
            .max_reply_len(200)
            .build()
            .unwrap();
        let poller = || client.attach_url("/op").unwrap().with_timeout(Duration::from_secs(99));
        let mut download = poller().download();
        while let Ok(Some(_)) = download.try_next().await.map_err(check_error) {}
        let mut items = poller().default_items::<Value>();
        while let Ok(Some(_)) = items.try_next().await.map_err(check_error) {}
    });
}

/// A description that loads must load again from what it displays.
fn description(input: &[u8]) {
    if let Ok(description) = Description::from_bytes(input).map_err(check_error) {
        description.to_string().parse::<Description>().unwrap();
    }
}

/// A description or the name of a built-in one, and then replies, with a NUL before each.
fn rules(input: &[u8]) {
    let mut parts = input.split(|&byte| byte == 0);
    let text = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let Ok(description) = text.parse().or_else(|_| Description::built_in(&text)) else { return };
    let replies: Vec<_> = parts.map(read_reply).collect();
    if !replies.is_empty() {
        run(async {
            let client = answering(replies).with_protocol(Protocol::described(description));
            let start = client.put("/v1/t?zone=a").body(r#"{"name":"n"}"#);
            exercise(&client, client.begin(start).await).await;
        });
    }
}

/// A status, header lines, an empty line and the body.
fn read_reply(input: &[u8]) -> Response {
    let end = input.windows(2).position(|pair| pair == b"\n\n").unwrap_or(input.len());
    let mut lines = input[..end].split(|&byte| byte == b'\n');
    let status =
        lines.next().and_then(|line| StatusCode::from_bytes(line).ok()).unwrap_or_default();
    let headers = lines.filter_map(|line| {
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        HeaderName::from_bytes(name).ok().zip(HeaderValue::from_bytes(&value[1..]).ok())
    });
    Response::new(status, &headers.collect(), input.get(end + 2..).unwrap_or_default())
}

/// Gives each reply in turn, and then starts over.
fn answering(replies: Vec<Response>) -> Client {
    let replies = Mutex::new(replies.into_iter().cycle());
    let answer = policy_fn(move |request, _| {
        assert!(matches!(request.url().scheme(), "http" | "https"));
        std::future::ready(Ok(replies.lock().unwrap().next().unwrap()))
    });
    let no_network = tower::service_fn(|_| std::future::ready(Err("the policy answers")));
    Client::builder("https://service.invalid")
        .transport(no_network)
        .pipeline(Pipeline::default().with("answer", Place::new().after_phase(Phase::Sign), answer))
        .api_key_query("key", "s3cret")
        .bearer(Bearer::new(AccessToken::new("token", Duration::MAX), ["scope"]))
        .retry(Retry::new().max_retries(1))
        .trust_tokens(true)
        .build()
        .unwrap()
}

/// Polls, saves, resumes and cancels. Whatever happens, a token that is given opens again.
async fn exercise(client: &Client, poller: lro::Result<HttpPoller<Value>>) {
    let Ok(mut poller) = poller.map_err(check_error) else { return };
    for _ in 0..3 {
        let before = poller.status();
        _ = poller.poll().await.map_err(check_error);
        assert!(!before.is_final() || poller.status() == before);
        check_text(poller.last_progress().and_then(|it| it.word()).unwrap_or_default());
        check_text(&poller.operation_id().unwrap_or_default());
        if let Ok(token) = poller.token() {
            poller = client.resume(&token.to_string().parse().unwrap()).unwrap();
        }
    }
    _ = poller.handle().cancel().await.map_err(check_error);
    _ = poller.with_timeout(Duration::from_secs(1)).await.map_err(check_error);
}

fn check_error(error: Error) {
    check_text(&format!("{error:#} {error:?}"));
}

fn check_text(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?}");
}

fn run<T>(work: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(work)
}
