//! Every way to wait, against a model service that knows the truth and injects faults.
//!
//! One seed decides a whole run. `LRO_SEEDS=7..8` repeats one, and a longer range looks further.

mod faults;
mod service;
mod ways;
mod world;

use futures_util::future::join_all;
use tokio::time::Instant;

use self::world::World;
use crate::{fake::seeds, logs::Log};

async fn simulate(seed: u64, log: &Log) {
    let (world, began) = (World::new(seed), Instant::now());
    let is_batch = world.chance(0.15);
    let orders = 0..world.pick(1..if is_batch { 25 } else { 5 });
    let pollers = join_all(orders.map(|order| ways::start(&world, order))).await;
    let pollers = pollers.into_iter().enumerate().filter_map(|(order, it)| Some((order, it?)));
    if is_batch {
        ways::in_a_batch(&world, pollers.map(|(order, _)| order).collect()).await;
    } else {
        join_all(pollers.map(|(order, poller)| ways::follow(&world, order, poller))).await;
    }
    world.service().check_secrets(&log.text(), began);
}

#[test]
fn every_way_to_wait_keeps_the_same_promises() {
    for seed in seeds() {
        let (log, _guard) = Log::capture();
        let outcome = std::panic::catch_unwind(|| {
            let mut runtime = tokio::runtime::Builder::new_current_thread();
            runtime.enable_time().start_paused(true).build().unwrap().block_on(async {
                let a_week = std::time::Duration::from_secs(7 * 86_400);
                tokio::time::timeout(a_week, simulate(seed, &log)).await.expect("a wait hangs");
            });
        });
        assert!(outcome.is_ok(), "{}\nrepeat this with LRO_SEEDS={seed}..{}", log.text(), seed + 1);
    }
}
