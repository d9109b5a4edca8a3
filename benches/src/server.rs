//! A minimal Operation-Location service in a process of its own, so that its work is not measured.

use std::{
    collections::HashSet,
    io::{BufRead, BufReader, Read},
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use lro::reqwest;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::Result;

#[derive(clap::Args)]
pub struct Behaviour {
    /// The poll on which an operation succeeds
    #[arg(long, default_value_t = 3)]
    polls: u32,
    /// The Retry-After of a poll, in seconds
    #[arg(long)]
    retry_after: Option<u32>,
    /// The Retry-After of a start, in seconds
    #[arg(long)]
    first_wait: Option<u32>,
    /// Speak HTTP/2 in place of HTTP/1.1
    #[arg(long)]
    http2: bool,
    /// The share of polls that meet a 503, a 429 or a dropped connection
    #[arg(long, default_value_t = 0.0)]
    faults: f64,
    /// The polls allowed in each second
    #[arg(long)]
    rate: Option<u32>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counts {
    pub connections: usize,
    pub starts: usize,
    /// Starts of a `/jobs/{name}` that had been started before.
    pub repeated_starts: usize,
    pub polls: usize,
    /// Replies to starts and polls that asked for a wait.
    pub hints: usize,
    pub faults: usize,
    pub throttled: usize,
}

/// The server's process, which ends with this value.
pub struct Server {
    process: Child,
    pub origin: String,
    is_http2: bool,
    http: reqwest::Client,
}

impl Server {
    pub fn start(behaviour: &[&str]) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("serve").args(behaviour).stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut process, mut origin) = (command.spawn()?, String::new());
        BufReader::new(process.stdout.take().ok_or("no output")?).read_line(&mut origin)?;
        let is_http2 = behaviour.contains(&"--http2");
        Ok(Self {
            process,
            origin: origin.trim().into(),
            is_http2,
            http: builder(is_http2).build()?,
        })
    }

    pub fn http_builder(&self) -> reqwest::ClientBuilder {
        builder(self.is_http2)
    }

    pub async fn counts(&self) -> Result<Counts> {
        Ok(self.http.get(format!("{}/counts", self.origin)).send().await?.json().await?)
    }
}

fn builder(is_http2: bool) -> reqwest::ClientBuilder {
    let builder = reqwest::Client::builder();
    if is_http2 { builder.http2_prior_knowledge() } else { builder }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        _ = self.process.wait();
    }
}

struct Service {
    behaviour: Behaviour,
    origin: String,
    counts: Counts,
    polls_of: Vec<u32>,
    names: HashSet<String>,
    random: fastrand::Rng,
    /// When this second began, and its polls so far.
    window: (Instant, u32),
}

pub async fn serve(behaviour: Behaviour) -> Result {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let origin = format!("http://{}", listener.local_addr()?);
    println!("{origin}");
    std::thread::spawn(|| {
        _ = std::io::stdin().read_to_end(&mut Vec::new());
        std::process::exit(0);
    });
    let is_http2 = behaviour.http2;
    let service = Arc::new(Mutex::new(Service {
        behaviour,
        origin,
        counts: Counts::default(),
        polls_of: Vec::new(),
        names: HashSet::new(),
        random: fastrand::Rng::with_seed(1),
        window: (Instant::now(), 0),
    }));
    loop {
        let (socket, _) = listener.accept().await?;
        socket.set_nodelay(true)?;
        service.lock().map_err(|_| "poisoned")?.counts.connections += 1;
        match is_http2 {
            true => tokio::spawn(converse_in_http2(socket, Arc::clone(&service))),
            false => tokio::spawn(converse(socket, Arc::clone(&service))),
        };
    }
}

/// No request here has a body.
async fn converse(socket: TcpStream, service: Arc<Mutex<Service>>) -> Result {
    let (mut socket, mut head) = (tokio::io::BufReader::new(socket), String::new());
    while socket.read_line(&mut head).await? > 0 {
        if head.ends_with("\r\n\r\n") {
            let path = head.split(' ').nth(1).ok_or("no path")?;
            if let Some(length) = path.strip_prefix("/files/") {
                send_file(socket.get_mut(), length.parse()?).await?;
            } else {
                let reply = service.lock().map_err(|_| "poisoned")?.answer(path);
                socket.write_all(reply.ok_or("dropped on purpose")?.as_bytes()).await?;
            }
            head.clear();
        }
    }
    Ok(())
}

async fn send_file(socket: &mut TcpStream, mut length: usize) -> Result {
    let head = format!("HTTP/1.1 200 \r\netag: \"1\"\r\ncontent-length: {length}\r\n\r\n");
    socket.write_all(head.as_bytes()).await?;
    let block = block_of_file();
    while length > 0 {
        let part = &block[..length.min(block.len())];
        socket.write_all(part).await?;
        length -= part.len();
    }
    Ok(())
}

/// A file is this, over and over.
pub fn block_of_file() -> Vec<u8> {
    let mut block = vec![0; 1_000_000];
    fastrand::Rng::with_seed(1).fill(&mut block);
    block
}

/// A page of 1,000 items, and a link to the next if this is not the last.
fn page(left: u32) -> String {
    let items: Vec<_> = (0..1000).map(|id| json!({ "id": id, "text": "x".repeat(80) })).collect();
    let next = (left > 1).then(|| format!("/pages/{}", left - 1));
    reply(200, "", &json!({ "value": items, "nextLink": next }).to_string())
}

/// Sends the same replies, turned from their HTTP/1.1 text into frames.
async fn converse_in_http2(socket: TcpStream, service: Arc<Mutex<Service>>) -> Result {
    let mut connection = h2::server::handshake(socket).await?;
    while let Some((request, mut respond)) = connection.accept().await.transpose()? {
        let reply = service.lock().map_err(|_| "poisoned")?.answer(request.uri().path());
        let Some((head, body)) = reply.as_ref().and_then(|it| it.split_once("\r\n\r\n")) else {
            continue;
        };
        let status = http::Response::builder().status(head.split(' ').nth(1).ok_or("no status")?);
        let fields = head.lines().filter_map(|line| line.split_once(": "));
        let head = fields.fold(status, |head, (name, value)| head.header(name, value));
        respond.send_response(head.body(())?, false)?.send_data(body.to_owned().into(), true)?;
    }
    Ok(())
}

impl Service {
    fn hint(&mut self, seconds: Option<u32>) -> String {
        self.counts.hints += usize::from(seconds.is_some());
        seconds.map(|seconds| format!("retry-after: {seconds}\r\n")).unwrap_or_default()
    }

    fn answer(&mut self, path: &str) -> Option<String> {
        if path == "/counts" {
            return Some(reply(200, "", &serde_json::to_string(&self.counts).ok()?));
        }
        if let Some(id) = path.strip_prefix("/operations/") {
            return self.poll(id.parse().ok()?);
        }
        if let Some(left) = path.strip_prefix("/pages/") {
            return Some(page(left.parse().ok()?));
        }
        if let Some(result) = path.strip_prefix("/ended") {
            let link = format!("resource-location: {result}\r\n");
            return Some(reply(200, &link, r#"{"status":"Succeeded"}"#));
        }
        self.counts.starts += 1;
        if let Some(name) = path.strip_prefix("/jobs/") {
            self.counts.repeated_starts += usize::from(!self.names.insert(name.into()));
        }
        let id = self.polls_of.len();
        self.polls_of.push(0);
        let hint = self.hint(self.behaviour.first_wait);
        Some(reply(
            202,
            &format!("operation-location: {}/operations/{id:036}\r\n{hint}", self.origin),
            "",
        ))
    }

    fn poll(&mut self, id: usize) -> Option<String> {
        if self.is_over_rate() {
            self.counts.throttled += 1;
            return Some(reply(429, "retry-after: 1\r\n", ""));
        }
        if self.random.f64() < self.behaviour.faults {
            self.counts.faults += 1;
            return self.random.choice([
                Some(reply(503, "", "")),
                Some(reply(429, "retry-after: 1\r\n", "")),
                None,
            ])?;
        }
        self.counts.polls += 1;
        let polls = self.polls_of.get_mut(id)?;
        *polls += 1;
        // A running status is 130 bytes.
        let state = if *polls < self.behaviour.polls {
            r#""status":"Running","percentComplete":42"#.into()
        } else {
            format!(r#""status":"Succeeded","result":{id}"#)
        };
        let body =
            format!(r#"{{"id":"{id:036}",{state},"createdDateTime":"2026-01-01T00:00:00.000Z"}}"#);
        Some(reply(200, &self.hint(self.behaviour.retry_after), &body))
    }

    fn is_over_rate(&mut self) -> bool {
        let Some(rate) = self.behaviour.rate else { return false };
        if self.window.0.elapsed() >= Duration::from_secs(1) {
            self.window = (Instant::now(), 0);
        }
        self.window.1 += 1;
        self.window.1 > rate
    }
}

fn reply(status: u16, headers: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status} \r\ndate: Thu, 01 Jan 2026 00:00:00 GMT\r\n\
         content-type: application/json\r\ncontent-length: {}\r\n{headers}\r\n{body}",
        body.len()
    )
}
