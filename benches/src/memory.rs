//! Resident memory of operations that wait for an hour.

use std::{process::Command, time::Duration};

use clap::ValueEnum;
use cpu_time::ProcessTime;
use futures_util::future::try_join_all;

use crate::{
    Result,
    contenders::{Contender, Starter, Task},
    server::Server,
};

/// Held before measuring, so that connections and other fixed costs are left out.
const WARM_UP: usize = 1000;
const IDLE: Duration = Duration::from_secs(5);

pub fn compare() -> Result {
    Contender::value_variants()
        .iter()
        .try_for_each(|&contender| in_fresh_process(contender, 51_000))
}

pub fn scale() -> Result {
    [10_000, 100_000, 1_000_000]
        .into_iter()
        .try_for_each(|count| in_fresh_process(Contender::Lro, count))
}

/// Memory that an earlier measurement freed would hide this one's.
fn in_fresh_process(contender: Contender, count: usize) -> Result {
    let arguments = ["hold", contender.name(), &count.to_string()];
    let status = Command::new(std::env::current_exe()?).args(arguments).status()?;
    if status.success() { Ok(()) } else { Err(status.to_string().into()) }
}

pub async fn hold(contender: Contender, count: usize) -> Result {
    let hint = if contender == Contender::LroUnpolled { "--first-wait" } else { "--retry-after" };
    let server = Server::start(&[hint, "3600"])?;
    let starter = Starter::new(contender, &server, Duration::ZERO)?;
    let mut tasks = Vec::with_capacity(count);
    grow(&mut tasks, WARM_UP, &starter, &server).await?;
    let before = resident()?;
    grow(&mut tasks, count, &starter, &server).await?;
    let added = resident()?.saturating_sub(before) as f64;
    let clock = ProcessTime::now();
    tokio::time::sleep(IDLE).await;
    println!(
        "{:13} {count:9} waiting  {:5.0} bytes each  {:6.1} MB  idle CPU {:.1?} in {IDLE:?}",
        contender.name(),
        added / count.saturating_sub(WARM_UP) as f64,
        added / 1e6,
        clock.elapsed(),
    );
    Ok(())
}

async fn grow(tasks: &mut Vec<Task>, count: usize, starter: &Starter, server: &Server) -> Result {
    while tasks.len() < count {
        let batch = (0..(count - tasks.len()).min(50)).map(|_| starter.start());
        tasks.extend(try_join_all(batch).await?);
        let asleep = async {
            while server.counts().await?.hints < tasks.len() {}
            Result::Ok(())
        };
        tokio::time::timeout(Duration::from_secs(10), asleep).await??;
    }
    tokio::time::sleep(Duration::from_millis(100)).await;
    Ok(())
}

pub fn resident() -> Result<usize> {
    Ok(memory_stats::memory_stats().ok_or("no memory figures on this system")?.physical_mem)
}
