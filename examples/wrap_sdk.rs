//! Waits on a call of another SDK, with a cancel and a resume.
//!
//!     cargo run --example wrap_sdk

use lro::{Error, ErrorKind, Poller, Result, Update};

use crate::sdk::{Job, Transcoder};

#[tokio::main]
async fn main() -> Result<()> {
    let sdk = Transcoder::default();
    let (first, second, canceler) = (sdk.submit("a.mov"), sdk.submit("b.mov"), sdk.clone());

    let check = async move |id: usize| match sdk.job(id).await.map_err(Error::other)? {
        Job::Working(percent) => Ok(Update::running(()).with_percent(percent)),
        Job::Done(file) => Ok(Update::succeeded(file, ())),
        Job::Stopped => Ok(Update::canceled(())),
    };

    let token = Poller::from_fn("transcode", first, check.clone()).token()?;
    let resumed = Poller::resume_fn("transcode", &token, check.clone())?;
    let file =
        resumed.on_progress(|step| println!("{} {:?}", step.status(), step.percent())).await?;
    assert_eq!(file, "a.mp4");

    let cancel = async move |id| canceler.stop(id).await.map_err(Error::other);
    let poller = Poller::from_fn("transcode", second, check).with_cancel(cancel);
    poller.handle().cancel().await?;
    assert_eq!(poller.await.map_err(|error| error.kind()), Err(ErrorKind::Canceled));
    println!("{file} is ready, and the other job was canceled");
    Ok(())
}

/// Somebody else's SDK, which knows nothing of lro.
mod sdk {
    use std::{
        io,
        sync::{Arc, Mutex},
    };

    pub enum Job {
        Working(f64),
        Done(String),
        Stopped,
    }

    /// A file's name, and how much of it is done unless it was stopped.
    type Work = (String, Option<f64>);

    #[derive(Clone, Default)]
    pub struct Transcoder(Arc<Mutex<Vec<Work>>>);

    impl Transcoder {
        pub fn submit(&self, file: &str) -> usize {
            let mut jobs = self.0.lock().unwrap();
            jobs.push((file.replace(".mov", ".mp4"), Some(0.0)));
            jobs.len() - 1
        }

        pub async fn job(&self, id: usize) -> io::Result<Job> {
            let mut jobs = self.0.lock().unwrap();
            let (file, percent) = jobs.get_mut(id).ok_or(io::ErrorKind::NotFound)?;
            let Some(percent) = percent else { return Ok(Job::Stopped) };
            *percent += 40.0;
            Ok(if *percent < 100.0 { Job::Working(*percent) } else { Job::Done(file.clone()) })
        }

        pub async fn stop(&self, id: usize) -> io::Result<()> {
            self.0.lock().unwrap().get_mut(id).ok_or(io::ErrorKind::NotFound)?.1 = None;
            Ok(())
        }
    }
}

#[test]
fn it_runs_to_the_end() {
    main().unwrap();
}
