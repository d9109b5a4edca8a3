//! The last things that the command prints.

use std::{
    io::{self, IsTerminal},
    time::Duration,
};

use lro::Token;

use super::{
    super::{
        advice::ResumeCommand,
        outcome::{Kind, Outcome},
        signals::Signals,
        sink::unwritable,
    },
    Form, Reporter,
    text::one_line,
};

/// How long a reader who has paused can hold the command up after a signal.
const PATIENCE: Duration = Duration::from_secs(1);

impl Reporter {
    /// If standard output does not take the ending, the outcome becomes an error.
    pub async fn end(&self, outcome: &mut Outcome, command: &ResumeCommand, signals: &Signals) {
        self.stop_progress();
        match self.deliver(outcome, command, signals).await {
            Ok(is_token_shown) => {
                if let Some(token) =
                    outcome.token().filter(|_| outcome.has_write_failure && !is_token_shown)
                {
                    self.say_token(token);
                }
            }
            Err(cause) => {
                outcome.note_write_failure(&unwritable(None, cause));
                outcome.signal = signals.so_far();
                self.say_ending(outcome);
                outcome.token().iter().for_each(|token| self.say_token(token));
            }
        }
        _ = patiently(self.stderr.flush(), signals).await;
    }

    /// Tells whether whoever reads standard error has the token too.
    async fn deliver(
        &self,
        outcome: &Outcome,
        command: &ResumeCommand,
        signals: &Signals,
    ) -> io::Result<bool> {
        let print = async |line: String| {
            // The two often go to one place, where they should keep their order.
            _ = tokio::time::timeout(PATIENCE, self.stderr.flush()).await;
            self.stdout.line(&line);
            patiently(self.stdout.flush(), signals).await
        };
        if let Form::Json = self.form {
            return print(one_line(&outcome.event())).await.map(|()| false);
        }
        if let Some(result) = &outcome.result {
            print(one_line(result)).await?;
        }
        self.say_ending(outcome);
        let Some(token) = outcome.token() else { return Ok(false) };
        let is_for_stdout = !self.is_stdout_taken || outcome.kind == Kind::Detached;
        let Form::Bar(_) = self.form else {
            if is_for_stdout {
                self.say("resume with the token on standard output");
                print(token.to_string()).await?;
            } else {
                self.say_token(token);
            }
            return Ok(!is_for_stdout);
        };
        let is_one_screen = io::stdout().is_terminal();
        if is_for_stdout && !is_one_screen {
            print(token.to_string()).await?;
        }
        self.say_command(command);
        if command.needs_token {
            // On one screen, the token that standard output gets is the end of the command.
            if is_for_stdout && is_one_screen {
                print(token.to_string()).await?
            } else {
                self.say(&token.to_string())
            }
        }
        Ok(command.needs_token)
    }

    fn say_ending(&self, outcome: &Outcome) {
        let name = if outcome.kind == Kind::Detached { "detached" } else { "succeeded" };
        self.say(outcome.message.as_deref().unwrap_or(name));
    }

    fn say_token(&self, token: &Token) {
        self.say(&format!("resume with this token:\n{token}"));
    }

    fn say_command(&self, command: &ResumeCommand) {
        match command.left_out.join(" and ") {
            flags if flags.is_empty() => self.say("to go on waiting, run:"),
            flags => self.say(&format!("to go on waiting, add your {flags} to:")),
        }
        self.say(&format!("{}{}", command.line, if command.needs_token { " \\" } else { "" }));
    }
}

async fn patiently(
    flush: impl Future<Output = io::Result<()>>,
    signals: &Signals,
) -> io::Result<()> {
    let given_up = async {
        signals.first().await;
        tokio::time::sleep(PATIENCE).await;
    };
    tokio::select! {
        flushed = flush => flushed,
        () = given_up => Err(io::Error::new(io::ErrorKind::TimedOut, "its reader has paused")),
    }
}
