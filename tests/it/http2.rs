//! The retry rules over HTTP/2, against servers on loopback.

use std::{
    io,
    sync::{Arc, Mutex},
};

use lro::{Client, ClientBuilder, ErrorKind, Result, pipeline::Retry, reqwest};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::fake::{assert_error, secs};

const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;

const NO_ERROR: u32 = 0;
const INTERNAL_ERROR: u32 = 2;
const REFUSED_STREAM: u32 = 7;
const CANCEL: u32 = 8;

/// What the server does with a request. No library lets a server choose a GOAWAY's last id, so
/// this one writes its own frames.
#[derive(Clone, Copy, Debug)]
enum Answer {
    Done,
    Reset(u32),
    /// Sends a GOAWAY with this code whose last id is before the stream, and closes.
    GoAwayBefore(u32),
    /// The same, but the last id is the stream's own.
    GoAwayAfter(u32),
    /// Sends nothing ever again on this connection, and keeps it open.
    Silence,
}

struct Server {
    script: Vec<Answer>,
    requests: usize,
}

async fn serve(script: &[Answer]) -> (ClientBuilder, Arc<Mutex<Server>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let builder = Client::builder(format!("http://{}", listener.local_addr().unwrap()))
        .http(reqwest::Client::builder().http2_prior_knowledge())
        .retry(Retry::new().delay(secs(0.01)));
    let server = Arc::new(Mutex::new(Server { script: script.into(), requests: 0 }));
    let shared = Arc::clone(&server);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(converse(socket, Arc::clone(&shared)));
        }
    });
    (builder, server)
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = u32::try_from(payload.len()).unwrap().to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

async fn converse(mut socket: TcpStream, server: Arc<Mutex<Server>>) -> io::Result<()> {
    socket.read_exact(&mut [0; 24]).await?;
    socket.write_all(&[frame(SETTINGS, 0, 0, &[]), frame(SETTINGS, 1, 0, &[])].concat()).await?;
    loop {
        let (head, _flags) = (socket.read_u32().await?, socket.read_u8().await?);
        let stream = socket.read_u32().await?;
        socket.read_exact(&mut vec![0; head as usize >> 8]).await?;
        if head as u8 != HEADERS {
            continue;
        }
        let answer = {
            let mut server = server.lock().unwrap();
            server.requests += 1;
            server.script[server.requests.min(server.script.len()) - 1]
        };
        let go_away = |last: u32, code: u32| {
            frame(GOAWAY, 0, 0, &[last.to_be_bytes(), code.to_be_bytes()].concat())
        };
        let (bytes, closes) = match answer {
            // The flags end the headers and the stream, and 0x89 is HPACK for `:status: 204`.
            Answer::Done => (frame(HEADERS, 5, stream, &[0x89]), false),
            Answer::Reset(code) => (frame(RST_STREAM, 0, stream, &code.to_be_bytes()), false),
            Answer::GoAwayBefore(code) => (go_away(stream.saturating_sub(2), code), true),
            Answer::GoAwayAfter(code) => (go_away(stream, code), true),
            Answer::Silence => std::future::pending().await,
        };
        socket.write_all(&bytes).await?;
        if closes {
            socket.shutdown().await?;
            return socket.read_to_end(&mut Vec::new()).await.map(drop);
        }
    }
}

async fn start(builder: ClientBuilder) -> Result<()> {
    let client = builder.build()?;
    client.begin(client.post("/jobs").body("{}")).await?.await
}

const NEVER_LEFT: [Answer; 3] = [
    Answer::Reset(REFUSED_STREAM),
    Answer::GoAwayBefore(NO_ERROR),
    Answer::GoAwayBefore(INTERNAL_ERROR),
];

#[tokio::test]
async fn a_start_that_was_refused_or_lies_past_a_goaway_is_sent_again() {
    for answer in NEVER_LEFT {
        let (builder, server) = serve(&[answer, Answer::Done]).await;
        start(builder).await.unwrap();
        assert_eq!(server.lock().unwrap().requests, 2, "{answer:?}");
    }
}

#[tokio::test]
async fn a_start_that_may_have_arrived_is_sent_once() {
    for answer in [
        Answer::Reset(INTERNAL_ERROR),
        Answer::Reset(CANCEL),
        Answer::Reset(NO_ERROR),
        Answer::GoAwayAfter(NO_ERROR),
        Answer::GoAwayAfter(INTERNAL_ERROR),
        Answer::GoAwayAfter(REFUSED_STREAM),
    ] {
        let (builder, server) = serve(&[answer, Answer::Done]).await;
        let outcome = start(builder).await;
        assert_eq!(server.lock().unwrap().requests, 1, "{answer:?}");
        assert!(assert_error(outcome, ErrorKind::Transport, &[]).may_have_started(), "{answer:?}");
    }
}

#[tokio::test]
async fn reqwest_repeats_nothing_by_itself_even_if_its_builder_asks() {
    for answer in NEVER_LEFT {
        let (builder, server) = serve(&[answer, Answer::Done]).await;
        let always = reqwest::retry::for_host("127.0.0.1").classify_fn(|it| it.retryable());
        let http = reqwest::Client::builder().http2_prior_knowledge().retry(always);
        let error = start(builder.http(http).retry(Retry::new().max_retries(0))).await.unwrap_err();
        assert_eq!((server.lock().unwrap().requests, error.may_have_started()), (1, false));
    }
}

#[tokio::test]
async fn a_dead_connection_is_given_up() {
    let (builder, _server) = serve(&[Answer::Silence, Answer::Done]).await;
    let retry = Retry::new().max_retries(20).delay(secs(0.01)).max_delay(secs(0.01));
    let client = builder.try_timeout(secs(0.2)).retry(retry).build().unwrap();
    assert_eq!(client.send(client.get("/a")).await.unwrap().status(), 204);
}

#[cfg(any(feature = "rustls", feature = "native-tls"))]
#[tokio::test]
async fn over_tls_a_fleet_shares_one_connection_and_long_headers_pass() {
    use tokio_rustls::{TlsAcceptor, rustls};

    let identity = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let key = identity.signing_key.serialize_der().try_into().unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = rustls::ServerConfig::builder_with_provider(provider);
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let mut config = config.with_single_cert(vec![identity.cert.der().clone()], key).unwrap();
    config.alpn_protocols = vec![b"h2".into()];
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("https://localhost:{}", listener.local_addr().unwrap().port());
    // It accepts one connection and no other.
    tokio::spawn(async move {
        let socket = listener.accept().await.unwrap().0;
        drop(listener);
        let socket = TlsAcceptor::from(Arc::new(config)).accept(socket).await.unwrap();
        let mut connection = h2::server::handshake(socket).await.unwrap();
        while let Some(Ok((_, mut respond))) = connection.accept().await {
            let reply = http::Response::builder().status(204).header("long", "x".repeat(40_000));
            respond.send_response(reply.body(()).unwrap(), true).unwrap();
        }
    });
    let root = reqwest::Certificate::from_der(identity.cert.der()).unwrap();
    let builder = Client::builder(endpoint).http(reqwest::Client::builder().tls_certs_only([root]));
    let client = builder.retry(Retry::new().max_retries(0)).build().unwrap();
    let run = async || client.begin::<()>(client.post("/jobs")).await?.await;
    run().await.unwrap();
    futures_util::future::try_join_all((0..100).map(|_| run())).await.unwrap();
}

/// The server takes one stream at a time, and 0.5 s for each. This gives the errors of four starts.
async fn four_starts_on_one_stream(max_in_flight: usize) -> Vec<lro::Error> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let builder = Client::builder(format!("http://{}", listener.local_addr().unwrap()));
    tokio::spawn(async move {
        let socket = listener.accept().await.unwrap().0;
        let handshake = h2::server::Builder::new().max_concurrent_streams(1).handshake(socket);
        let mut connection: h2::server::Connection<_, &[u8]> = handshake.await.unwrap();
        while let Some(Ok((_, mut respond))) = connection.accept().await {
            tokio::spawn(async move {
                tokio::time::sleep(secs(0.5)).await;
                respond.send_response(http::Response::new(()), true)
            });
        }
    });
    let builder = builder.http(reqwest::Client::builder().http2_prior_knowledge());
    let client = builder.max_in_flight(max_in_flight).try_timeout(secs(1.75)).build().unwrap();
    let start = async || client.begin::<()>(client.post("/jobs")).await.err();
    assert!(start().await.is_none(), "this one learns the server's limit");
    futures_util::future::join_all([(); 4].map(|()| start())).await.into_iter().flatten().collect()
}

#[tokio::test]
async fn only_a_limit_within_the_servers_streams_keeps_queueing_out_of_a_try() {
    let (within, past) = tokio::join!(four_starts_on_one_stream(1), four_starts_on_one_stream(4));
    assert!(within.is_empty(), "{within:?}");
    assert!(!past.is_empty() && past.iter().all(lro::Error::may_have_started), "{past:?}");
}

#[tokio::test]
async fn parked_downloads_leave_the_connection_to_other_requests() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::builder(format!("http://{}", listener.local_addr().unwrap()))
        .http(reqwest::Client::builder().http2_prior_knowledge())
        .retry(Retry::new().max_retries(0))
        .try_timeout(secs(20.0))
        .build()?;
    let server = tokio::spawn(async move {
        let mut connection =
            h2::server::handshake(listener.accept().await.unwrap().0).await.unwrap();
        while let Some(Ok((_, mut respond))) = connection.accept().await {
            let mut body = respond.send_response(http::Response::new(()), false).unwrap();
            body.send_data(vec![b'x'; 3 << 20].into(), true).unwrap();
        }
    });
    let mut parked = Vec::new();
    for _ in 0..4 {
        let mut download = client.attach_url::<()>("/file")?.with_timeout(secs(20.0)).download();
        download.try_next().await?;
        parked.push(download);
    }
    assert_eq!(client.send(client.get("/other")).await?.body().len(), 3 << 20);
    server.abort();
    Ok(())
}
