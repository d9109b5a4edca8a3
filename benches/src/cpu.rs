//! CPU time of a poll. The contenders take turns, so that drift in the machine falls on all alike.

use std::time::Duration;

use cpu_time::ProcessTime;
use futures_util::future::try_join_all;

use crate::{
    Result,
    contenders::{Contender, Starter},
    median,
    server::Server,
};

const OPERATIONS: usize = 64;
/// Rounds are short, so that the contenders of one round meet the same load on the machine.
const POLLS: usize = 100;

pub async fn run(rounds: usize, wait_ms: u64, only: Option<Contender>) -> Result {
    let server = Server::start(&["--polls", &POLLS.to_string()])?;
    let all = vec![Contender::Bare, Contender::AzureCore, Contender::Lro, Contender::LroDescribed];
    let mut runs = Vec::new();
    for contender in only.map_or(all, |only| vec![only]) {
        let starter = Starter::new(contender, &server, Duration::from_millis(wait_ms))?;
        microseconds_a_poll(&starter, &server).await?;
        runs.push((contender, starter, Vec::new()));
    }
    for _ in 0..rounds {
        for (_, starter, samples) in &mut runs {
            samples.push(microseconds_a_poll(starter, &server).await?);
        }
    }
    for (contender, _, samples) in &runs {
        let mut ratios: Vec<_> =
            samples.iter().zip(&runs[0].2).map(|(it, first)| it / first).collect();
        ratios.sort_by(f64::total_cmp);
        let (least, most) = (ratios[ratios.len() / 4], ratios[ratios.len() * 3 / 4]);
        let (name, time, ratio) = (contender.name(), median(samples.clone()), median(ratios));
        println!(
            "{name:13} {time:5.1} µs a poll  {ratio:.2}x  (half of the rounds from {least:.2}x to {most:.2}x)"
        );
    }
    if let [.., (Contender::Lro, _, azure), (Contender::LroDescribed, _, described)] = &runs[..] {
        let ratios = described.iter().zip(azure).map(|(described, azure)| described / azure);
        println!("a described poll costs {:.2}x an Azure poll", median(ratios.collect()));
    }
    Ok(())
}

/// Over loopback without TLS, so the client is told the version in advance.
pub async fn by_version() -> Result {
    let polls = POLLS.to_string();
    let mut runs = Vec::new();
    for (name, flag) in [("HTTP/1.1", None), ("HTTP/2", Some("--http2"))] {
        let server = Server::start(&Vec::from_iter(["--polls", &polls].into_iter().chain(flag)))?;
        let starter = Starter::new(Contender::Lro, &server, Duration::ZERO)?;
        runs.push((name, starter, server, Vec::new()));
    }
    for _ in 0..31 {
        for (_, starter, server, samples) in &mut runs {
            samples.push(microseconds_a_poll(starter, server).await?);
        }
    }
    for (name, _, server, samples) in runs {
        // One connection is the one that asks for the counts.
        let connections = server.counts().await?.connections - 1;
        println!("{name:8} {connections:3} connections  {:5.1} µs a poll", median(samples));
    }
    Ok(())
}

async fn microseconds_a_poll(starter: &Starter, server: &Server) -> Result<f64> {
    let (before, clock) = (server.counts().await?.polls, ProcessTime::now());
    try_join_all((0..OPERATIONS).map(|_| async { starter.start().await?.join().await })).await?;
    let spent = clock.elapsed();
    let polls = server.counts().await?.polls - before;
    assert_eq!(polls, OPERATIONS * POLLS);
    Ok(spent.as_secs_f64() * 1e6 / polls as f64)
}
