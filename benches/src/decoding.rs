//! Work that needs no network: tokens, and a large result.

use std::{hint::black_box, time::Instant};

use lro::{
    Client, Response, Token,
    pipeline::{Pipeline, Place, policy_fn},
    reqwest::{Method, StatusCode, header::HeaderMap},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Result, median};

const ORIGIN: &str = "https://service.invalid";

async fn adopt<T: DeserializeOwned + 'static>(client: &Client) -> Result<lro::HttpPoller<T>> {
    let link = "/operations/0f8fad5b-d9cb-469f-a165-70867728950e?api-version=2024-01-01";
    let headers = HeaderMap::from_iter([("operation-location".parse()?, link.parse()?)]);
    Ok(client
        .adopt(Method::POST, "/jobs", Response::new(StatusCode::ACCEPTED, &headers, []))
        .await?)
}

pub async fn tokens() -> Result {
    let client = Client::builder(ORIGIN).build()?;
    let poller = adopt::<()>(&client).await?;
    let text = poller.token()?.to_string();
    let encode = microseconds(|| Ok(poller.token()?.to_string()))?;
    let decode = microseconds(|| client.resume::<()>(&text.parse::<Token>()?))?;
    println!("{} bytes  encode {encode:.1} µs  decode and resume {decode:.1} µs", text.len());
    Ok(())
}

fn microseconds<T>(work: impl Fn() -> lro::Result<T>) -> Result<f64> {
    const TIMES: u32 = 200_000;
    let clock = Instant::now();
    for _ in 0..TIMES {
        black_box(work()?);
    }
    Ok(clock.elapsed().as_secs_f64() * 1e6 / f64::from(TIMES))
}

#[derive(Serialize, Deserialize)]
struct Word {
    content: String,
    polygon: Vec<f64>,
    confidence: f64,
}

pub async fn large_result() -> Result {
    for megabytes in [1, 10, 50] {
        let word = |index| Word {
            content: format!("word number {index:07}"),
            polygon: vec![1.25, 20.5, 300.75, 4.125, 5.5],
            confidence: 0.987,
        };
        let words = serde_json::to_string(&(0..megabytes * 10_753).map(word).collect::<Vec<_>>())?;
        println!("{:.1} MB", words.len() as f64 / 1e6);
        compare::<Vec<Word>>("structs", &words).await?;
        compare::<serde_json::Value>("Value", &words).await?;
    }
    Ok(())
}

/// From the reply's bytes in memory to the result, so that only reading is timed.
async fn compare<T: DeserializeOwned + 'static>(target: &str, json: &str) -> Result {
    let inline = format!(r#"{{"status":"Succeeded","result":{json}}}"#);
    let apart = r#"{"status":"Succeeded","resourceLocation":"/result"}"#;
    let clients = [answering(&inline, "")?, answering(apart, json)?];
    let mut samples = [Vec::new(), Vec::new(), Vec::new()];
    for _ in 0..21 {
        let clock = Instant::now();
        let parsed: T = serde_json::from_str(json)?;
        samples[0].push(clock.elapsed().as_secs_f64());
        drop(black_box(parsed));
        for (client, samples) in clients.iter().zip(&mut samples[1..]) {
            let mut poller = adopt::<T>(client).await?;
            let clock = Instant::now();
            poller.poll().await?;
            let result = poller.await?;
            samples.push(clock.elapsed().as_secs_f64());
            drop(black_box(result));
        }
    }
    let [parse, inline, apart] = samples;
    let in_parses =
        |times: Vec<f64>| median(times.iter().zip(&parse).map(|(a, b)| a / b).collect());
    println!(
        "  as {target:8} one parse {:5.1} ms  in the last poll {:.2}x  at its own URL {:.2}x",
        median(parse.clone()) * 1e3,
        in_parses(inline),
        in_parses(apart)
    );
    Ok(())
}

fn answering(monitor: &str, result: &str) -> Result<Client> {
    let [monitor, result] =
        [monitor, result].map(|it| Response::new(StatusCode::OK, &HeaderMap::new(), it));
    let answer = policy_fn(move |request, _| {
        let reply = if request.url().path() == "/result" { &result } else { &monitor };
        std::future::ready(Ok(reply.clone()))
    });
    Ok(Client::builder(ORIGIN)
        .pipeline(Pipeline::empty().with("answer", Place::new(), answer))
        .build()?)
}
