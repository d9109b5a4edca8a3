//! The command's `-o` beside curl, and its memory. This needs Linux and curl.

use std::{
    fs,
    io::Read,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use crate::{
    Result, median,
    server::{Server, block_of_file},
};

const MEGABYTE: u64 = 1_000_000;

struct Run {
    seconds: f64,
    megabytes: f64,
}

pub fn run(rounds: usize, folder: &Path) -> Result {
    let (server, lro) = (Server::start(&[])?, build_command()?);
    let file = folder.join(format!("lro-bench-{}", std::process::id()));
    let wait = |path: &str| {
        let mut command = Command::new(&lro);
        command.args(["wait", &format!("{}{path}", server.origin), "-o"]).arg(&file);
        command
    };
    println!("| File | curl | `lro`, from the result's URL | `lro`, from the last poll |");
    for length in [200 * MEGABYTE, 2000 * MEGABYTE] {
        let path = format!("/files/{length}");
        let mut curl = Command::new("curl");
        curl.args(["-sf", "--noproxy", "*", &format!("{}{path}", server.origin), "-o"]).arg(&file);
        let mut contenders =
            [curl, wait(&format!("/ended{path}")), wait(&path)].map(|it| (it, Vec::new()));
        for round in 0..rounds {
            for turn in 0..contenders.len() {
                let (command, runs) = &mut contenders[(round + turn) % 3];
                runs.push(measure(command)?);
                check_and_remove(&file, length)?;
            }
        }
        print!("| {} MB |", length / MEGABYTE);
        for (_, runs) in &contenders {
            let ratios =
                runs.iter().zip(&contenders[0].1).map(|(it, curl)| it.seconds / curl.seconds);
            let seconds = median(runs.iter().map(|run| run.seconds).collect());
            let peak = runs.iter().map(|run| run.megabytes).fold(0.0, f64::max);
            print!(" {:.2} ({seconds:.2} s), {peak:.1} MB |", median(ratios.collect()));
        }
        println!();
    }
    for pages in [10, 1000] {
        let run = measure(wait(&format!("/ended/pages/{pages}")).arg("--items"))?;
        let items = fs::read_to_string(&file)?.lines().count();
        fs::remove_file(&file)?;
        assert_eq!(items, pages * 1000);
        println!("{pages} pages, {items} items: {:.2} s, {:.1} MB", run.seconds, run.megabytes);
    }
    Ok(())
}

fn build_command() -> Result<PathBuf> {
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--release", "--package", "lro", "--features", "cli", "--bin", "lro"]);
    if !build.current_dir(env!("CARGO_MANIFEST_DIR")).status()?.success() {
        return Err("the command did not build".into());
    }
    Ok(std::env::current_exe()?.with_file_name("lro"))
}

/// The memory is the kernel's high-water mark of the resident set, as last seen before the exit.
fn measure(command: &mut Command) -> Result<Run> {
    let began = Instant::now();
    let (mut process, mut kilobytes) = (command.stderr(Stdio::null()).spawn()?, 0.0);
    loop {
        let status =
            fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap_or_default();
        let peak = status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next());
        kilobytes = peak.map_or(Ok(kilobytes), str::parse)?;
        match process.try_wait()? {
            None => std::thread::sleep(Duration::from_millis(2)),
            Some(exit) if exit.success() => break,
            Some(exit) => return Err(format!("{command:?} ended with {exit}").into()),
        }
    }
    Ok(Run { seconds: began.elapsed().as_secs_f64(), megabytes: kilobytes * 1024.0 / 1e6 })
}

fn check_and_remove(path: &Path, length: u64) -> Result {
    let (mut file, block) = (fs::File::open(path)?, block_of_file());
    fs::remove_file(path)?;
    assert_eq!(file.metadata()?.len(), length);
    let mut read = vec![0; block.len()];
    for _ in 0..length / block.len() as u64 {
        file.read_exact(&mut read)?;
        assert!(read == block, "the file is not the one that was sent");
    }
    Ok(())
}
