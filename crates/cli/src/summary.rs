//! What was checked and what was not, and the exit status that follows.

use std::collections::BTreeSet;
use std::process::ExitStatus;

use engine::text::{counted, escape, grouped};
use engine::verdict::{Cause, Gate};
use migrate::connection::{Connection, Info, Reply};

use crate::input::Data;
use crate::input::captures::Totals;
use crate::options::Options;
use crate::outcome::{Outcome, Status, unless_error};
use crate::throwaway::Server;

/// Where the traffic came from.
pub enum TrafficOrigin {
    /// From captures.
    Replayed(Totals),
    /// From a command, which ended so.
    Watched(ExitStatus),
}

/// The end of the output.
pub struct Summary {
    /// Lines of at most 80 columns, but for those of a baseline.
    pub text: String,
    /// The exit status.
    pub status: Status,
}

impl Summary {
    /// Sums up a run in which the module found these `causes`.
    pub fn new(
        options: &Options,
        traffic: &TrafficOrigin,
        data: Option<&Data>,
        mut causes: Vec<Cause>,
        servers: &mut [Server],
    ) -> Outcome<Self> {
        let (title, gate, mut notes) = match traffic {
            TrafficOrigin::Replayed(totals) => {
                let server = &mut servers[0].connection;
                let mut notes = vec![traffic_note(totals), data_note(data, server)?];
                notes.extend(functions_note(server)?);
                ("This check", Gate::Check, notes)
            }
            TrafficOrigin::Watched(ending) => {
                ("This test run", Gate::Tests, test_notes(*ending, &causes, servers)?)
            }
        };
        if options.scheme.is_some() {
            let statuses = ask_all(servers, &["SLOT.SCHEME", "STATUS"])?;
            notes.push(rehearsal_note(&statuses));
            let cautions = statuses.iter().flat_map(|status| status.field("cautions").items());
            let cautions = cautions.map(|caution| format!("Before renaming: {}", caution.text()));
            notes.extend(cautions.collect::<BTreeSet<_>>());
        }
        if let TrafficOrigin::Replayed(totals) = traffic {
            // The module does not count a file that it refused.
            causes.extend((totals.unchecked > 0).then_some(Cause::UncheckedRequests));
            if options.strict && totals.skipped_files > 0 {
                notes.push(
                    "With --strict this does not pass: part of the input was skipped.".into(),
                );
                causes.push(Cause::UncheckedRequests);
            }
        }
        let layout = textwrap::Options::new(80).initial_indent("- ").subsequent_indent("  ");
        let layout = layout.word_splitter(textwrap::WordSplitter::NoHyphenation);
        let mut text = format!("{title}\n");
        text.extend(notes.iter().map(|note| textwrap::fill(note, &layout) + "\n"));
        if matches!(traffic, TrafficOrigin::Watched(ending) if ending.success()) {
            text.extend(
                unused_lines(servers)?.iter().map(|line| format!("- No longer needed: {line}\n")),
            );
        }
        Ok(Self { text, status: gate.outcome(causes) })
    }
}

fn ask_all(servers: &mut [Server], words: &[&str]) -> Outcome<Vec<Reply>> {
    servers.iter_mut().map(|server| unless_error(server.connection.ask(words)?)).collect()
}

/// The sum of a field of INFO over all `servers`.
fn total(servers: &mut [Server], section: &str, count: impl Fn(Info) -> u64) -> Outcome<u64> {
    servers.iter_mut().map(|server| Ok(count(server.connection.info(section)?))).sum()
}

fn traffic_note(traffic: &Totals) -> String {
    if traffic.files == 0 {
        return "The traffic was not checked, and CROSSSLOT errors come from the traffic. \
                Name a capture to check it."
            .to_owned();
    }
    let (requests, files) =
        (counted(traffic.requests, "request"), counted(traffic.files, "capture"));
    let mut note = format!("Judged {requests} in {files}.");
    if traffic.unchecked > 0 {
        note += &format!(" Could not judge {}.", counted(traffic.unchecked, "request"));
    }
    if traffic.unseen_scripts > 0 {
        let scripts = counted(traffic.unseen_scripts, "script");
        note +=
            &format!(" Could not see the calls of {scripts}, which only Redis's MONITOR shows.");
    }
    if traffic.set_apart > 0 {
        let commands = counted(traffic.set_apart, "command");
        note += &format!(" Set apart {commands} of RedisInsight or a monitoring tool like it.");
    }
    if traffic.skipped_files > 0 {
        note += &format!(" Skipped {} without commands.", counted(traffic.skipped_files, "file"));
    }
    if let Some(first) = &traffic.first_skipped {
        note += &format!(" Skipped {}", counted(traffic.skipped_lines, "line"));
        if traffic.damaged_lines > 0 {
            note += &format!(", {} of them damaged", traffic.damaged_lines);
        }
        note += &format!(" ({first}).");
    }
    if traffic.aofs == traffic.files {
        note += " An AOF holds only writes: name a MONITOR capture too, to check the reads.";
    }
    note
}

fn data_note(data: Option<&Data>, server: &mut Connection) -> Outcome<String> {
    if data.is_none() {
        return Ok("The data was not checked, so big keys, uneven memory and keys outside \
                   database 0 would not show. Name an RDB file with --rdb to check it."
            .to_owned());
    }
    let keys = server.call(&["SLOT.SURVEY", "STATUS"])?.field("keys").count();
    let info = server.info("persistence")?;
    let left_out = match info.get("rdb_last_load_keys_expired").and_then(|count| count.parse().ok())
    {
        Some(0) => String::new(),
        Some(count) => {
            format!(", without {} that expired after the file was saved", counted(count, "key"))
        }
        // Redis 6.2 does not say how many.
        None => ", without any that expired after the file was saved".to_owned(),
    };
    Ok(format!("Surveyed {}{left_out}.", counted(keys, "key")))
}

/// Functions belong to no slot, so nothing that moves keys takes them along.
fn functions_note(server: &mut Connection) -> Outcome<Option<String>> {
    // Redis 6.2 has no functions, and its error has no items.
    let libraries = server.ask(&["FUNCTION", "LIST"])?;
    let name = |library: &Reply| escape(library.field("library_name").bytes(), 40);
    let mut names: Vec<String> = libraries.items().iter().map(name).collect();
    names.sort();
    if names.len() > 5 {
        names.splice(5.., [format!("and {} more", names.len() - 5)]);
    }
    Ok((!names.is_empty()).then(|| {
        format!(
            "The data has stored functions ({}). They must be loaded on every primary, with \
             FUNCTION LOAD or FUNCTION RESTORE.",
            names.join(", ")
        )
    }))
}

fn test_notes(
    ending: ExitStatus,
    causes: &[Cause],
    servers: &mut [Server],
) -> Outcome<Vec<String>> {
    let mut notes = vec![match ending.success() {
        true => "The command succeeded.".to_owned(),
        false => format!("The command failed ({ending}), so it may not have sent all its traffic."),
    }];
    if causes.contains(&Cause::NoTraffic) {
        notes.push(
            "No traffic came. The tests must connect to REDIS_URL, or to REDIS_HOST and \
             REDIS_PORT. If their port is fixed, name it with --port."
                .to_owned(),
        );
    }
    if causes.contains(&Cause::Skew) {
        notes.push("Load never fails a test run, since tests say little about it.".to_owned());
    }
    let moved = |info: Info| {
        let count = info.get("errorstat_MOVED").and_then(|value| Info::part(value, "count"));
        count.and_then(|count| count.parse().ok()).unwrap_or(0)
    };
    if let count @ 1.. = total(servers, "errorstats", moved)? {
        notes.push(format!(
            "The nodes answered MOVED {}. A cluster client follows that, and any other gets an error.",
            counted(count, "time")
        ));
    }
    Ok(notes)
}

/// The lines of the baseline that matched nothing on any server.
fn unused_lines(servers: &mut [Server]) -> Outcome<BTreeSet<String>> {
    let lines = |reply: &Reply| reply.items().iter().map(|line| line.text().into_owned()).collect();
    let replies = ask_all(servers, &["SLOT.BASELINE", "UNUSED"])?;
    Ok(replies.iter().map(lines).reduce(|all: BTreeSet<_>, next| &all & &next).unwrap_or_default())
}

fn rehearsal_note(statuses: &[Reply]) -> String {
    let sum = |field| statuses.iter().map(|status| status.field(field).count()).sum::<u64>();
    if sum("rules") == 0 {
        return "The scheme's file has no rules, so nothing was rehearsed.".to_owned();
    }
    let mut note = format!(
        "Rehearsed the scheme. It fixes {}, leaves {} broken and breaks {}.",
        counted(sum("fixed"), "request"),
        grouped(sum("remaining")),
        grouped(sum("broken")),
    );
    if let count @ 1.. = sum("unchecked") {
        note += &format!(" It could not tell for {}.", counted(count, "request"));
    }
    // A node does not know which names the other nodes have.
    if let [_] = statuses {
        let (keys, conflicts) =
            (counted(sum("keys"), "stored key"), counted(sum("conflicts"), "conflict"));
        note += &format!(" It renames {keys}, with {conflicts}.");
    }
    note
}
