//! The end of `check` and `test`: the survey, the report, and the files that were asked for.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use engine::text::saved::scheme_line;
use engine::verdict::Cause;
use migrate::connection::{Connection, Reply};

use crate::input::Data;
use crate::options::{Format, Options};
use crate::outcome::{Outcome, Status, about, print, unless_error};
use crate::status_line::StatusLine;
use crate::summary::{Summary, TrafficOrigin};
use crate::throwaway::Server;

/// How long a survey may go without finding a key or making progress.
const LONGEST_STALL: Duration = Duration::from_secs(300);

/// Reports on what `servers` hold and have seen. The first speaks for a cluster.
pub fn conclude(
    options: &Options,
    servers: &mut [Server],
    traffic: &TrafficOrigin,
    data: Option<&Data>,
    progress: &mut StatusLine,
) -> Outcome<Status> {
    survey(&mut servers[0], progress)?;
    progress.erase();

    let nodes = options.nodes.unwrap_or(if servers[0].is_node { servers.len() as u16 } else { 3 });
    let nodes = nodes.to_string();
    let goal: &[&str] = if options.complete { &[&nodes, "COMPLETE"] } else { &[&nodes] };
    let report = |server: &mut Server, command: &[&str]| {
        call(&mut server.connection, &[command, goal].concat())
    };
    let doctor = report(&mut servers[0], &["SLOT.DOCTOR"])?;
    let causes = causes(&report(&mut servers[0], &["SLOT.REPORT", "VERDICT"])?)?;
    let screen: String =
        doctor.items().iter().map(|line| line.text().into_owned() + "\n").collect();
    let summary = Summary::new(options, traffic, data, causes, servers)?;
    let screen = screen + "\n" + &summary.text;

    if let Some(file) = &options.save_baseline {
        save_baseline(file, servers)?;
    }
    let server = &mut servers[0];
    if let Some(file) = &options.save_scheme {
        save_scheme(file, &report(server, &["SLOT.SCHEME", "SUGGEST", "NODES"])?)?;
    }
    let mut render = |format| {
        let mut report = |name| report(server, &["SLOT.REPORT", name]).map(Reply::into_bytes);
        Ok::<_, String>(match format {
            Format::Doctor => screen.clone().into_bytes(),
            Format::Text => [&report("TEXT")?[..], b"\n", summary.text.as_bytes()].concat(),
            Format::Html => report("HTML")?,
            Format::Junit => report("JUNIT")?,
        })
    };
    for file in &options.output {
        fs::write(file, render(options.format(Some(file)))?).map_err(about(file))?;
    }
    let shown = if options.output.is_empty() { options.format(None) } else { Format::Doctor };
    print(&render(shown)?)?;
    if matches!(shown, Format::Html | Format::Junit) {
        _ = io::stderr().write_all(summary.text.as_bytes());
    }
    Ok(summary.status)
}

fn call(server: &mut Connection, words: &[&str]) -> Outcome<Reply> {
    unless_error(server.ask(words)?)
}

fn causes(verdict: &Reply) -> Outcome<Vec<Cause>> {
    let causes = verdict.field("causes").items().iter().map(|name| Cause::named(name.bytes()));
    let newer =
        "the module is newer than this program: name the one that came with it with --module";
    causes.collect::<Option<_>>().ok_or_else(|| newer.to_owned())
}

fn survey(server: &mut Server, progress: &mut StatusLine) -> Outcome<()> {
    let scope: &[&str] = if server.is_node { &["CLUSTER"] } else { &[] };
    call(&mut server.connection, &[&["SLOT.SURVEY"], scope, &["ASYNC"]].concat())?;
    let (mut pause, mut last_step) = (Duration::from_millis(2), ([0; 2], Instant::now()));
    loop {
        let status = call(&mut server.connection, &["SLOT.SURVEY", "STATUS"])?;
        if status.field("state").bytes() != b"running" {
            return Ok(());
        }
        let reached @ [percent, _] = ["progress", "keys"].map(|name| status.field(name).count());
        if reached != last_step.0 {
            last_step = (reached, Instant::now());
        } else if last_step.1.elapsed() > LONGEST_STALL {
            return Err(format!("the survey of the keys has stood at {percent}% for five minutes"));
        }
        progress.show(|| format!("Surveying the keys: {percent}%"));
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}

/// Writes a baseline that covers all that any server found.
fn save_baseline(file: &Path, servers: &mut [Server]) -> Outcome<()> {
    let mut lines = BTreeSet::new();
    for Server { connection, .. } in servers {
        let reply = call(connection, &["SLOT.BASELINE", "GET"])?;
        lines.extend(reply.items().iter().map(|line| [line.bytes(), b"\n"].concat()));
    }
    fs::write(file, lines.into_iter().flatten().collect::<Vec<_>>()).map_err(about(file))
}

/// Writes the rules in a reply of SLOT.SCHEME SUGGEST.
fn save_scheme(file: &Path, scheme: &Reply) -> Outcome<()> {
    let line = |rule: &Reply| scheme_line(rule.field("from").bytes(), rule.field("to").bytes());
    let rules: String = scheme.field("rules").items().iter().map(line).collect();
    fs::write(file, rules).map_err(about(file))
}
