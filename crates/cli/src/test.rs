//! `redis-slot test`: runs a command against a throwaway server or cluster that watches it.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use migrate::progress::say;

use crate::input::{self, Saved};
use crate::options::Options;
use crate::outcome::{Outcome, about};
use crate::report;
use crate::status_line::StatusLine;
use crate::summary::TrafficOrigin;
use crate::throwaway::{Group, Launcher, Listen, Scratch, Server, Signal, cluster};

const HELP: &str = "\
The command finds the server in REDIS_URL, or REDIS_HOST and REDIS_PORT, and a
cluster's nodes in REDIS_CLUSTER_NODES (host:port,...). All is on loopback:

  redis-slot test --baseline known.txt -o slot-report.xml -- pytest

Exit status: the command's if it failed, and otherwise
  0  Nothing was found. Load never fails a test run
  1  There are findings
  2  No traffic came, or not all of it could be checked";

/// Run a test suite against a throwaway server or cluster, and judge its traffic
#[derive(clap::Args)]
#[group(id = "test")]
#[command(after_help = HELP)]
pub struct Args {
    /// Start a real cluster of N primaries, for a cluster client
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=100))]
    #[arg(conflicts_with = "rdb")]
    cluster: Option<u16>,
    /// Listen on this port, and a cluster on those that follow it too [default: free ones]
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// The program that runs the tests, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    #[command(flatten)]
    options: Options,
}

/// How the command ended.
struct Ending {
    status: ExitStatus,
    /// The last signal that this program got meanwhile.
    signal: Option<Signal>,
}

/// Runs the tests, and gives the exit status.
pub fn run(args: Args) -> Outcome<u8> {
    let (Ending { status, signal }, judged) = run_and_judge(&args)?;
    if status.success() {
        return judged;
    } else if let Err(error) = judged {
        say(&format!("redis-slot: {error}"));
    }
    match (status.signal(), signal) {
        (Some(fatal), Some(signal)) if fatal == signal.number => signal.die(),
        (Some(fatal), _) => Ok(128 + fatal as u8),
        (None, _) => Ok(status.code().unwrap_or(1) as u8),
    }
}

/// The servers and their folder are gone when this returns.
fn run_and_judge(args: &Args) -> Outcome<(Ending, Outcome<u8>)> {
    let options = &args.options;
    if options.save_scheme.is_some() && args.cluster.is_some_and(|count| count > 1) {
        return Err("--save-scheme needs all the traffic on one server: leave out --cluster, or \
                    use --cluster 1"
            .to_owned());
    }
    let inputs = input::sort(&[], options.rdb.as_deref())?;
    options.check_files(&inputs.files())?;
    let saved = Saved::read(options)?;

    let mut progress = StatusLine::new(options.quiet);
    let scratch = Scratch::new("test")?;
    // An AOF is only the tests' data here. Its commands are not theirs.
    let (data, _) = inputs.stage(scratch.folder(), &mut progress)?;
    let launcher = Launcher::new(options, data.as_ref(), &scratch)?;
    let mut servers = match args.cluster {
        Some(count) => cluster::start(&launcher, &scratch, count, args.port, &mut progress)?,
        None => {
            vec![launcher.start(scratch.folder(), Listen::Standalone(args.port), &mut progress)?]
        }
    };
    for Server { connection, .. } in &mut servers {
        saved.load(connection)?;
        connection.call(&["SLOT.GUARD", "AUDIT"])?;
    }
    progress.erase();

    let ending = supervise(command(&args.command, &servers), &scratch)
        .map_err(|error| format!("cannot run {}", about(Path::new(&args.command[0]))(error)))?;
    let traffic = TrafficOrigin::Watched(ending.status);
    let judged = servers.iter_mut().try_for_each(Server::reconnect).and_then(|()| {
        report::conclude(options, &mut servers, &traffic, data.as_ref(), &mut progress)
    });
    let explain = |error| launcher.explain(error, &servers);
    Ok((ending, judged.map(|status| status as u8).map_err(explain)))
}

/// The command of these `words`, with the way to `servers` in its environment.
fn command(words: &[OsString], servers: &[Server]) -> Command {
    let (mut command, first) = (Command::new(&words[0]), &servers[0]);
    command.args(&words[1..]).env("REDIS_URL", format!("redis://127.0.0.1:{}", first.port));
    command.env("REDIS_HOST", "127.0.0.1").env("REDIS_PORT", first.port.to_string());
    let addresses: Vec<_> = servers.iter().map(|node| format!("127.0.0.1:{}", node.port)).collect();
    // One that was inherited could send the tests to a real cluster.
    command.env_remove("REDIS_CLUSTER_NODES");
    command.envs(first.is_node.then(|| ("REDIS_CLUSTER_NODES", addresses.join(","))));
    command
}

/// Runs `command` to its end, and passes it the signals that this program gets meanwhile.
fn supervise(mut command: Command, scratch: &Scratch) -> std::io::Result<Ending> {
    // On a terminal the command stays in the foreground, so that a debugger or Ctrl-Z works.
    // Elsewhere it gets a group, so that signals reach its children, and none is left behind.
    let group = if File::open("/dev/tty").is_ok() { Group::shared() } else { Group::new(None) };
    let signals = scratch.divert_signals();
    let (mut child, mut last_signal) = (group.spawn(&mut command)?, None);
    loop {
        let signal = signals.recv_timeout(Duration::from_millis(20)).ok();
        last_signal = signal.or(last_signal);
        if let Some(status) = child.try_wait()? {
            return Ok(Ending { status, signal: last_signal });
        }
        // A second Ctrl-C would make many test runners skip their clean-up.
        if let Some(signal) = signal.filter(|signal| group.is_apart() || !signal.is_from_terminal) {
            group.signal(&child, signal.number);
        }
    }
}
