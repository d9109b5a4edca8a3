//! Each kind of user, from outside the checkout and with no dependency but serde and tokio.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    process::Command,
};

use lro::{Client, Error, ErrorKind, HttpPoller, Operation, Poller, Result, Update};
use serde::Deserialize;

#[derive(Deserialize)]
struct Report {
    pages: u32,
}

/// An SDK.
struct Reports(Client);

impl Reports {
    fn new(endpoint: &str) -> Result<Self> {
        Ok(Self(Client::builder(endpoint).api_key_header("api-key", "k").build()?))
    }

    async fn begin_count_pages(&self) -> Result<HttpPoller<u32>> {
        let poller = self.0.begin::<Report>(self.0.post("/reports")).await?;
        Ok(poller.map(|report| report.pages))
    }
}

/// An operation that is not HTTP.
struct Countdown(u32);

impl Operation for Countdown {
    const KIND: &str = "countdown";
    type Output = &'static str;
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        Ok(match self.0 {
            0 => Update::succeeded("lift-off", ()),
            left => Update::running(()).with_successor(Self(left - 1)),
        })
    }

    fn serialize(&self) -> Result<lro::serde_json::Value> {
        Ok(self.0.into())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if let [_, endpoint, token] = &std::env::args().collect::<Vec<_>>()[..] {
        let report: Report = Reports::new(endpoint)?.0.resume(&token.parse()?)?.await?;
        print!("{}", report.pages);
        return Ok(());
    }
    let endpoint = serve(&[
        "",
        r#"{"status":"Running","percentComplete":50}"#,
        "",
        r#"{"status":"Canceled"}"#,
        "",
        r#"{"status":"Succeeded","result":{"pages":3}}"#,
    ])?;
    let reports = Reports::new(&endpoint)?;

    let mut poller = reports.begin_count_pages().await?;
    let handle = poller.handle();
    let mut progress = poller.progress();
    while let Some(step) = progress.try_next().await? {
        if step.percent() == Some(50.0) {
            handle.cancel().await?;
        }
    }
    drop(progress);
    assert_eq!(poller.await.as_ref().map_err(Error::kind), Err(ErrorKind::Canceled));

    let token = reports.begin_count_pages().await?.token()?.to_string();
    let second_process = Command::new(std::env::current_exe()?).args([endpoint, token]).output()?;
    assert_eq!(second_process.stdout, b"3");

    let token = Poller::new(Countdown(2)).token()?;
    assert_eq!(Poller::resume(&token, |left| Ok(Countdown(left)))?.await?, "lift-off");
    println!("awaited, canceled, resumed in a second process, and polled without HTTP");
    run_the_installed_command(&std::env::var("LRO_COMMAND")?)
}

fn run_the_installed_command(path: &str) -> Result<(), Box<dyn std::error::Error>> {
    let endpoint = serve(&["", r#"{"status":"Succeeded","result":{"pages":3}}"#])?;
    let output = Command::new(path).args(["start", "POST", &endpoint]).output()?;
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(0), &b"{\"pages\":3}\n"[..]));
    let output = Command::new(path).args(["protocols", "openai-batch"]).output()?;
    lro::Description::from_bytes(&output.stdout)?;
    println!("the installed command waited for a result, and printed a description");
    Ok(())
}

/// Answers one request with each body.
fn serve(bodies: &'static [&str]) -> std::io::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let endpoint = format!("http://{}", listener.local_addr()?);
    std::thread::spawn(move || {
        for (body, mut socket) in bodies.iter().zip(listener.incoming().flatten()) {
            BufReader::new(&socket).lines().map_while(Result::ok).find(String::is_empty);
            let head = "HTTP/1.1 202 \r\noperation-location: /op\r\nconnection: close";
            _ = write!(socket, "{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        }
    });
    Ok(endpoint)
}
