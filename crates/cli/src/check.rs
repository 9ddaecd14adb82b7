//! `redis-slot check`: loads the data and replays captures on a throwaway server.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::slice;

use crate::input::{self, Saved, captures};
use crate::options::Options;
use crate::outcome::{Outcome, STDIN};
use crate::report;
use crate::status_line::StatusLine;
use crate::summary::TrafficOrigin;
use crate::throwaway::{Launcher, Listen, Scratch};

const HELP: &str = "\
The check runs on a throwaway server, and never changes its inputs:

  redis-cli -h HOST MONITOR > monitor.log & sleep 60; kill $!
  redis-slot check --rdb dump.rdb monitor.log

Exit status:
  0  Ready, as far as the input shows. Without data, that is the traffic only
  1  There are findings
  2  Could not check, or not everything. Without traffic, never better than 2";

/// Judge whether recorded traffic and stored data would work on Redis Cluster
#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// MONITOR output, the RESP that a client sent, an AOF, a folder of those, or - for standard
    /// input. Any may be gzipped
    #[arg(value_name = "CAPTURE")]
    captures: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// Runs the check, and gives the exit status.
pub fn run(Args { mut captures, options }: Args) -> Outcome<u8> {
    if captures.is_empty() && options.rdb.is_none() {
        if io::stdin().is_terminal() {
            return Err("name a capture or an RDB file. Try --help.".to_owned());
        }
        captures.push(STDIN.into());
    }
    let inputs = input::sort(&captures, options.rdb.as_deref())?;
    options.check_files(&inputs.files())?;
    let saved = Saved::read(&options)?;

    let mut progress = StatusLine::new(options.quiet);
    let scratch = Scratch::new("check")?;
    let (data, captures) = inputs.stage(scratch.folder(), &mut progress)?;
    let launcher = Launcher::new(&options, data.as_ref(), &scratch)?;
    let mut server = launcher.start(scratch.folder(), Listen::Privately, &mut progress)?;
    let status = saved.load(&mut server.connection).and_then(|()| {
        let totals = captures::replay(&captures, &mut server.connection, &mut progress)?;
        let (servers, traffic) = (slice::from_mut(&mut server), TrafficOrigin::Replayed(totals));
        report::conclude(&options, servers, &traffic, data.as_ref(), &mut progress)
    });
    status.map(|status| status as u8).map_err(|error| launcher.explain(error, &[server]))
}
