//! What the user sees.

mod bar;
mod end;
mod outlet;
mod pace;
pub mod text;
mod verbose;

use std::{
    fmt::Display,
    io::{self, Write},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use lro::{Error, Progress, Status};
use serde_json::json;

use self::{
    bar::Bar,
    outlet::Outlet,
    pace::{Pace, Stage, WAITING},
    text::one_line,
};
use super::{advice, args::Args};

const TICK: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct Reporter {
    form: Form,
    stdout: Outlet,
    stderr: Outlet,
    state: Arc<Mutex<State>>,
    /// Whether standard output is for the result's data alone.
    is_stdout_taken: bool,
}

/// How progress is shown.
#[derive(Clone)]
enum Form {
    Bar(Bar),
    Lines,
    Json,
}

#[derive(Default)]
struct State {
    pace: Pace,
    /// The last one, unless there has been progress since.
    fault: Option<Error>,
    is_stopped: bool,
}

impl Reporter {
    pub fn new(args: &Args) -> io::Result<Self> {
        let form =
            if args.script.json { Form::Json } else { Bar::new().map_or(Form::Lines, Form::Bar) };
        let shown = form.clone();
        let stderr = Outlet::new(move |text| {
            let write = || io::stderr().write_all(text.as_bytes());
            if let Form::Bar(bar) = &shown { bar.above(write) } else { write() }
        })?;
        let stdout = Outlet::new(|text| io::stdout().write_all(text.as_bytes()))?;
        if args.verbose {
            verbose::show_logs(stderr.clone());
        }
        let is_stdout_taken = args.output.takes_stdout();
        Ok(Self { form, stdout, stderr, state: Arc::default(), is_stdout_taken })
    }

    /// Shows the lines that had to wait for their time.
    pub async fn keep_ticking(self) {
        loop {
            tokio::time::sleep(TICK).await;
            self.refresh(&mut self.state());
        }
    }

    pub fn say(&self, line: &str) {
        self.stderr.line(line);
    }

    /// Names the operation.
    pub fn begin(&self, verb: &str, operation: &impl Display) {
        self.say(&format!("{verb} {operation}"));
        let mut state = self.state();
        state.fault = None;
        state.pace.begin();
    }

    pub fn progress(&self, step: &Progress) {
        if let Form::Json = self.form {
            self.progress_event(step.status(), step.percent());
        }
        if step.status().is_final() {
            self.state().fault = None;
        } else {
            self.reach(Stage::waiting(step.word().unwrap_or(WAITING), step.percent()));
        }
    }

    pub fn download(&self, bytes: u64, length: Option<u64>) {
        self.reach(Stage::Downloading { bytes, length });
    }

    pub fn items(&self, count: u64) {
        self.reach(Stage::Listing(count));
    }

    pub fn fault(&self, fault: &Error, retry_in: Duration) {
        let mut state = self.state();
        state.fault = Some(fault.clone());
        if let Some(line) = state.pace.fault(advice::with_flags(fault), retry_in) {
            self.say(&line);
        }
    }

    /// Gives an error that has no cause the fault that is being outlasted, if there is one.
    pub fn with_last_fault(&self, error: Error) -> Error {
        match &self.state().fault {
            Some(fault) if std::error::Error::source(&error).is_none() => {
                error.with_source(fault.clone())
            }
            _ => error,
        }
    }

    /// What `status` found. It has a report only if it polled.
    pub fn status(&self, status: Status, report: Option<&Progress>) {
        let percent = report.and_then(Progress::percent);
        match self.form {
            Form::Json => self.progress_event(status, percent),
            _ if status.is_final() => {}
            _ => self.say(&Stage::waiting(&status.to_string(), percent).to_string()),
        }
    }

    /// For the end, or before data goes to the same terminal.
    pub fn stop_progress(&self) {
        self.state().is_stopped = true;
        if let Form::Bar(bar) = &self.form {
            bar.clear();
        }
    }

    fn progress_event(&self, status: Status, percent: Option<f64>) {
        self.stdout
            .line(&one_line(&json!({ "event": "progress", "status": status, "percent": percent })));
    }

    fn reach(&self, stage: Stage) {
        let mut state = self.state();
        state.fault = None;
        state.pace.reach(stage);
        self.refresh(&mut state);
    }

    fn refresh(&self, state: &mut State) {
        match &self.form {
            _ if state.is_stopped => {}
            Form::Bar(bar) => bar.show(state.pace.stage(), state.fault.is_some()),
            Form::Lines => state.pace.due_line().iter().for_each(|line| self.say(line)),
            Form::Json => {}
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
