//! What reqwest does for us, over real sockets on loopback.

use std::{
    io::Write,
    sync::{Arc, Mutex},
};

use flate2::{
    Compression,
    write::{GzEncoder, ZlibEncoder},
};
use lro::{
    Client, ErrorKind, Result,
    pipeline::Retry,
    reqwest::{self, Body, Proxy, multipart::Form},
};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};
use wiremock::{Mock, MockServer, ResponseTemplate, matchers::method};

use crate::fake::{assert_error, run};

const DONE: &str = r#"{"status":"Succeeded","result":1}"#;

async fn service(poll: ResponseTemplate) -> MockServer {
    let server = MockServer::start().await;
    let accepted = ResponseTemplate::new(202).insert_header("Operation-Location", "/op");
    Mock::given(method("POST")).respond_with(accepted).mount(&server).await;
    Mock::given(method("GET")).respond_with(poll).mount(&server).await;
    server
}

async fn plain_service() -> MockServer {
    service(ResponseTemplate::new(200).set_body_string(DONE)).await
}

/// Serves each connection in a task, and gives the port and a count of connections.
pub async fn listen<F: Future<Output = ()> + Send + 'static>(
    serve: impl Fn(TcpStream) -> F + Send + 'static,
) -> (u16, Arc<Mutex<usize>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (port, count) = (listener.local_addr().unwrap().port(), Arc::<Mutex<usize>>::default());
    let counted = Arc::clone(&count);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            *counted.lock().unwrap() += 1;
            tokio::spawn(serve(socket));
        }
    });
    (port, count)
}

async fn relay(mut from: impl AsyncRead + AsyncWrite + Unpin, port: u16, first: &str) {
    let mut to = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    to.write_all(first.as_bytes()).await.unwrap();
    _ = tokio::io::copy_bidirectional(&mut from, &mut to).await;
}

/// A forward proxy for loopback: it tunnels a CONNECT and passes anything else on.
async fn proxy(socket: TcpStream) {
    let (mut socket, mut head) = (BufReader::new(socket), String::new());
    while !head.ends_with("\r\n\r\n") && socket.read_line(&mut head).await.unwrap() > 0 {}
    let port =
        head.split_once("127.0.0.1:").unwrap().1.split([' ', '/']).next().unwrap().parse().unwrap();
    if head.starts_with("CONNECT") {
        socket.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
        head.clear();
    }
    relay(socket, port, &head).await;
}

#[tokio::test]
async fn a_proxy_and_the_pool_are_set_through_reqwests_builder() -> Result<()> {
    let server = plain_service().await;
    for (idle, connections) in [(8, 1), (0, 2)] {
        let (port, count) = listen(proxy).await;
        let http = reqwest::Client::builder()
            .proxy(Proxy::all(format!("http://127.0.0.1:{port}")).unwrap());
        let client =
            Client::builder(server.uri()).http(http.pool_max_idle_per_host(idle)).build()?;
        assert_eq!(
            (run(&client, "POST /jobs").await?, *count.lock().unwrap()),
            (1.into(), connections)
        );
    }
    Ok(())
}

#[cfg(any(feature = "rustls", feature = "native-tls"))]
#[tokio::test]
async fn own_roots_and_a_client_certificate_work_through_a_tunnel() -> Result<()> {
    use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
    use tokio_rustls::{
        TlsAcceptor,
        rustls::{RootCertStore, ServerConfig, server::WebPkiClientVerifier},
    };

    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();

    let mut roots = RootCertStore::empty();
    roots.add(authority.der().clone()).unwrap();
    let provider = Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider());
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&provider));
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier.build().unwrap());
    let config = config
        .with_single_cert(vec![leaf.der().clone()], key.serialize_der().try_into().unwrap())
        .unwrap();
    let (server, acceptor) = (plain_service().await, TlsAcceptor::from(Arc::new(config)));
    let behind = server.address().port();
    let (port, _) = listen(move |socket| {
        let handshake = acceptor.accept(socket);
        async move {
            if let Ok(secured) = handshake.await {
                relay(secured, behind, "").await;
            }
        }
    })
    .await;

    #[cfg(feature = "native-tls")]
    let identity =
        reqwest::Identity::from_pkcs8_pem(leaf.pem().as_bytes(), key.serialize_pem().as_bytes());
    #[cfg(not(feature = "native-tls"))]
    let identity = reqwest::Identity::from_pem((leaf.pem() + &key.serialize_pem()).as_bytes());
    let (identity, root) =
        (identity.unwrap(), reqwest::Certificate::from_der(authority.der()).unwrap());
    let (tunnel, tunnels) = listen(proxy).await;
    let connect = async |http: reqwest::ClientBuilder| {
        let http = http.proxy(Proxy::https(format!("http://127.0.0.1:{tunnel}")).unwrap());
        let builder =
            Client::builder(format!("https://127.0.0.1:{port}")).retry(Retry::new().max_retries(0));
        run(&builder.http(http).build()?, "POST /jobs").await
    };
    let trusting = || reqwest::Client::builder().tls_certs_only([root.clone()]);
    assert_eq!(
        (connect(trusting().identity(identity.clone())).await?, *tunnels.lock().unwrap()),
        (1.into(), 1)
    );
    assert_error(connect(trusting()).await, ErrorKind::Transport, &[]);
    assert_error(
        connect(reqwest::Client::builder().identity(identity)).await,
        ErrorKind::Transport,
        &["certificate"],
    );
    Ok(())
}

#[tokio::test]
async fn compressed_replies_are_read_and_limited_after_decompression() -> Result<()> {
    let padded = DONE.to_owned() + &" ".repeat(100_000);
    let (mut gzip, mut deflate) = (
        GzEncoder::new(Vec::new(), Compression::fast()),
        ZlibEncoder::new(Vec::new(), Compression::fast()),
    );
    gzip.write_all(padded.as_bytes()).and(deflate.write_all(padded.as_bytes())).unwrap();
    for (name, body) in [("gzip", gzip.finish().unwrap()), ("deflate", deflate.finish().unwrap())] {
        let server = service(
            ResponseTemplate::new(200).insert_header("content-encoding", name).set_body_bytes(body),
        )
        .await;
        let limited = async |limit| {
            run(&Client::builder(server.uri()).max_reply_len(limit).build()?, "POST /jobs").await
        };
        assert_eq!(limited(padded.len()).await?, 1);
        assert_error(limited(padded.len() - 1).await, ErrorKind::Limit, &["size limit"]);
    }
    Ok(())
}

#[tokio::test]
async fn any_body_that_reqwest_can_make_starts_an_operation() -> Result<()> {
    let server = plain_service().await;
    let client = Client::builder(server.uri()).build()?;
    let (post, large) = (|| client.post("/jobs"), "0123456789".repeat(50_000));
    let lines = futures_util::stream::iter(["{\"a\":1}\n", "{\"a\":2}\n"].map(std::io::Result::Ok));
    let starts = [
        (post().form(&[("a", "b c")]), "a=b+c", true),
        (
            post().multipart(Form::new().text("file", "content")),
            "name=\"file\"\r\n\r\ncontent",
            true,
        ),
        (
            post().header("content-type", "application/x-ndjson").body(Body::wrap_stream(lines)),
            "{\"a\":1}\n{\"a\":2}\n",
            false,
        ),
        (post().body(large.clone()), &large, true),
        (post(), "", true),
    ];
    for (start, expected, has_length) in starts {
        let poller = client.begin::<u8>(start).await?;
        let received = server.received_requests().await.unwrap().pop().unwrap();
        assert!(String::from_utf8_lossy(&received.body).contains(expected));
        assert_eq!(
            received.headers.get("content-length"),
            has_length.then_some(&received.body.len().into())
        );
        assert_eq!(poller.await?, 1);
    }
    Ok(())
}

#[tokio::test]
async fn reqwest_middleware_and_tower_layers_are_transports() -> Result<()> {
    struct Tag;
    #[async_trait::async_trait]
    impl reqwest_middleware::Middleware for Tag {
        async fn handle(
            &self,
            request: reqwest::Request,
            extensions: &mut http::Extensions,
            next: reqwest_middleware::Next<'_>,
        ) -> reqwest_middleware::Result<reqwest::Response> {
            next.run(tag(request), extensions).await
        }
    }
    fn tag(mut request: reqwest::Request) -> reqwest::Request {
        request.headers_mut().insert("x-tag", 1.into());
        request
    }
    let (server, http) = (
        plain_service().await,
        reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build().unwrap(),
    );
    let middleware = reqwest_middleware::ClientBuilder::new(http.clone()).with(Tag).build();
    let layered = tower::ServiceBuilder::new().concurrency_limit(1).map_request(tag).service(http);
    for builder in [
        Client::builder(server.uri()).transport(middleware),
        Client::builder(server.uri()).transport(layered),
    ] {
        assert_eq!(run(&builder.build()?, "POST /jobs").await?, 1);
    }
    let tagged = server
        .received_requests()
        .await
        .unwrap()
        .into_iter()
        .filter(|it| it.headers.contains_key("x-tag"));
    assert_eq!(tagged.count(), 4);
    Ok(())
}
