//! What a queue needs after an outage, and apalis-redis 1.0 does not do.
//!
//! It moves all due jobs to the active list in one Lua call, which fails from about 8,000 jobs on.
//! So jobs are scheduled a thousand years late, where apalis never finds them due, and are moved
//! from here in batches. It also keeps finished jobs for ever, so they are deleted from here.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use apalis::prelude::BoxDynError;
use apalis_redis::{Config, ConnectionManager};

const OFFSET: u64 = 1000 * 365 * 24 * 60 * 60;
const BATCH: usize = 1000;

/// The timestamp to give apalis for a job that is due at this time.
pub fn timestamp(due: SystemTime) -> Result<u64, BoxDynError> {
    // apalis counts whole seconds, and rounding down would poll early.
    Ok(OFFSET + due.duration_since(UNIX_EPOCH)?.as_secs_f64().ceil() as u64)
}

/// Works in batches until nothing is left to do, so that Redis serves others in between.
pub async fn catch_up(redis: &mut ConnectionManager, config: &Config) -> Result<(), BoxDynError> {
    let script = redis::Script::new(include_str!("upkeep.lua"));
    loop {
        let mut call = script.key(config.scheduled_jobs_set());
        call.key(config.active_jobs_list()).key(config.done_jobs_set());
        call.key(config.job_data_hash()).key(config.job_meta_hash());
        call.arg(UNIX_EPOCH.elapsed()?.as_secs()).arg(OFFSET).arg(BATCH);
        if call.invoke_async::<usize>(redis).await? < BATCH {
            return Ok(());
        }
    }
}

pub async fn keep_up(redis: &mut ConnectionManager, config: &Config) -> Result<(), BoxDynError> {
    loop {
        catch_up(redis, config).await?;
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
