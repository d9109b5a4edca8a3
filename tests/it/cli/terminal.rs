//! The command at a terminal of 40 columns.

use std::{fs::File, io::Read, os::fd::OwnedFd};

use rustix::{
    process::Signal,
    pty::{self, OpenptFlags},
    termios::{Action, Winsize, tcflow, tcsetwinsize},
};
use tokio::task::{JoinHandle, spawn_blocking};

use super::*;

/// The screen's end of a new terminal, and the process's.
fn terminal() -> (OwnedFd, File) {
    let screen = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    pty::grantpt(&screen).and(pty::unlockpt(&screen)).unwrap();
    let name = pty::ptsname(&screen, []).unwrap();
    let device = File::options().read(true).write(true).open(name.to_str().unwrap()).unwrap();
    tcsetwinsize(&device, Winsize { ws_row: 24, ws_col: 40, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
    (screen, device)
}

/// The process, and all that it will have written to the screen.
fn at_a_terminal(mut command: Command) -> (Child, JoinHandle<String>) {
    let (screen, device) = terminal();
    command.env("TERM", "xterm").stdout(device.try_clone().unwrap()).stderr(device);
    let shown = spawn_blocking(|| {
        let (mut screen, mut shown) = (File::from(screen), Vec::new());
        // The end comes as an error, which can overtake the last bytes. A second read gets those.
        for _ in 0..2 {
            _ = screen.read_to_end(&mut shown);
        }
        String::from_utf8(shown).unwrap().replace("\r\n", "\n")
    });
    (command.spawn().unwrap(), shown)
}

#[tokio::test]
async fn a_stopped_wait_ends_with_a_command_that_goes_on() {
    for flags in [&[][..], &["--token-file", "it's a job"]] {
        let (server, folder) =
            (cancelable(ResponseTemplate::new(202), "Succeeded").await, Folder::new());
        let mut start = cli(&["start", "POST", &server.uri(), "--bearer", "s3cret"]);
        start.args(flags).current_dir(&folder.0);
        let (child, shown) = at_a_terminal(start);
        after_requests(40, &server).await;
        send(Signal::INT, &child);
        let shown = shown.await.unwrap();
        assert!(
            shown.contains(" Running") && !shown.contains(['%']) && !shown.contains("s3cret"),
            "{shown:?}"
        );

        lro::reqwest::get(format!("{}/op:cancel", server.uri())).await.unwrap();
        let pasted = shown.split_once("add your --bearer to:\n").unwrap().1;
        let output = Command::new("sh").args(["-c", pasted]).current_dir(&folder.0).output().await;
        assert_eq!((output.unwrap().stdout, folder.saved()), (b"7\n".to_vec(), None), "{pasted}");
    }
}

#[tokio::test]
async fn the_bar_has_a_figure_and_a_failure_ends_with_its_reason() {
    let server = answering(|_, seen| {
        ResponseTemplate::new(200).set_body_json(match seen.len() {
            ..40 => json!({ "status": "RunningTheLongestStepOfAll", "percentComplete": 42 }),
            _ => json!({ "status": "Failed", "error": { "message": "no cores" } }),
        })
    })
    .await;
    let (child, shown) = at_a_terminal(cli(&["wait", &server.uri()]));
    finished(child).await.assert(1, &[]);
    let shown = shown.await.unwrap();
    assert!(
        shown.contains("s [=====       ] 42% RunningTheLon\r")
            && shown.ends_with("failed: no cores\n"),
        "{shown:?}"
    );
}

#[tokio::test]
async fn a_download_reaches_the_screen_with_no_control_character() {
    let text = "é\r\n".repeat(100_000) + "\u{1b}]0;title\u{7}\r\u{9b}";
    let server = serving(vec![("/", ResponseTemplate::new(200).set_body_string(text))]).await;
    let (_child, shown) = at_a_terminal(cli(&["wait", &server.uri(), "-o", "-"]));
    let expected = "é\n".repeat(100_000) + r"\u{1b}]0;title\u{7}\r\u{9b}";
    assert!(shown.await.unwrap().contains(&expected));
}

#[tokio::test]
async fn a_terminal_that_has_paused_does_not_keep_sigterm_from_being_seen() {
    let server = service(r#"{"status":"Running"}"#).await;
    let (_screen, device) = terminal();
    let mut start = cli(&["start", "POST", &server.uri()]);
    let child = start.env("TERM", "xterm").stderr(device.try_clone().unwrap()).spawn().unwrap();
    after_requests(5, &server).await;
    // This is what Ctrl-S does.
    tcflow(&device, Action::OOff).unwrap();
    sleep(secs(1.0)).await;
    send(Signal::TERM, &child);
    let ran = timeout(secs(10.0), finished(child)).await.expect("SIGTERM did not end it");
    ran.assert(143, &[]).assert_token();
}
