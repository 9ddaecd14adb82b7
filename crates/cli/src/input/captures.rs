//! Sends the captures to SLOT.REPLAY, a chunk at a time.

use std::path::{Path, PathBuf};

use engine::capture::rdb::Header;
use engine::capture::{Reason, Refusal};
use engine::text::{bytes, percent};
use migrate::connection::{Connection, Reply};

use super::file::{CHUNK, Input};
use crate::outcome::{Outcome, about, unless_error};
use crate::status_line::StatusLine;

/// A file to replay.
pub struct Capture {
    /// Where it is.
    pub path: PathBuf,
    /// The AOF that its commands were taken from, if they were.
    pub aof: Option<PathBuf>,
}

/// What SLOT.REPLAY said of all the captures together.
#[derive(Default)]
pub struct Totals {
    /// The files that had commands.
    pub files: u64,
    /// Those of them that are the commands of an AOF.
    pub aofs: u64,
    /// The requests that were judged.
    pub requests: u64,
    /// The requests that could not be.
    pub unchecked: u64,
    /// The scripts whose calls are not in their capture.
    pub unseen_scripts: u64,
    /// The commands that were RedisInsight's own.
    pub set_apart: u64,
    /// The lines that gave no command.
    pub skipped_lines: u64,
    /// Those of them that were part of one.
    pub damaged_lines: u64,
    /// Where the first skipped line is, and why it was skipped. A damaged line goes before others.
    pub first_skipped: Option<String>,
    /// The files of tcpflow's that had no command.
    pub skipped_files: u64,
}

/// Replays each of `captures` on its own.
pub fn replay(
    captures: &[Capture],
    server: &mut Connection,
    progress: &mut StatusLine,
) -> Outcome<Totals> {
    let size =
        |capture: &Capture| Some(capture.path.metadata().ok().filter(|file| file.is_file())?.len());
    let whole: Option<u64> = captures.iter().map(size).sum();
    let (mut totals, mut done, mut last_refusal) = (Totals::default(), 0, None);
    for Capture { path, aof } in captures {
        let file = aof.as_ref().unwrap_or(path);
        totals.aofs += u64::from(aof.is_some());
        let mut input = Input::open(path).map_err(about(file))?;
        let show = |position| {
            progress.show(|| match (done + position, whole) {
                (read, Some(whole)) => {
                    format!("Replaying: {} of {}", percent(read, whole), bytes(whole))
                }
                (read, None) => format!("Replaying: {}", bytes(read)),
            });
        };
        match unless_error(send(&mut input, server, show).map_err(about(file))?) {
            Ok(reply) => totals.add(file, &reply),
            Err(refusal) if is_tcpflows(file) && is_any(&refusal, &WITHOUT_COMMANDS) => {
                totals.skipped_files += 1;
                totals.unchecked += u64::from(is_any(&refusal, &[Refusal::AllDamaged]));
                last_refusal = Some(about(file)(refusal));
            }
            Err(refusal) => return Err(about(file)(refusal)),
        }
        done += input.position();
    }
    last_refusal.filter(|_| totals.files == 0).map_or(Ok(totals), Err)
}

/// The reply to the last chunk of `input`, or the first error.
fn send(input: &mut Input, server: &mut Connection, mut show: impl FnMut(u64)) -> Outcome<Reply> {
    let mut chunk = Vec::with_capacity(CHUNK);
    input.read_chunk(CHUNK, &mut chunk).map_err(|error| error.to_string())?;
    // The module would say the same, but only at the end of the file.
    if Header::read(&chunk).is_some_and(|header| !header.is_preamble) {
        return Err(Refusal::Rdb.to_string());
    }
    while chunk.len() == CHUNK {
        server.send(&[b"SLOT.REPLAY", b"MORE", &chunk])?;
        show(input.position());
        // The next chunk is read and unpacked while the server judges this one.
        input.read_chunk(CHUNK, &mut chunk).map_err(|error| error.to_string())?;
        if let error @ Reply::Error(_) = server.receive()? {
            return Ok(error);
        }
    }
    server.send(&[b"SLOT.REPLAY", &chunk])?;
    show(input.position());
    Ok(server.receive()?)
}

/// What one side of a connection may be taken for, if it has no whole command.
const WITHOUT_COMMANDS: [Refusal; 6] = {
    use Refusal::{AllDamaged, Json, NoCommand, Replies, ServerLog, Slowlog};
    [AllDamaged, Json, NoCommand, Replies, ServerLog, Slowlog]
};

/// Whether the module's `error` is one of these `refusals`.
fn is_any(error: &str, refusals: &[Refusal]) -> bool {
    refusals.iter().any(|refusal| refusal.to_string() == error)
}

/// Whether tcpflow wrote `file`. It also writes a report, each connection's replies, and
/// connections that only sent part of a command, and none of those is the user's mistake.
fn is_tcpflows(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let ends_in_port = |end: &str| {
        let port = end.rsplit_once('.').map_or("", |(_, port)| port);
        port.bytes().take_while(u8::is_ascii_digit).count() == 5
    };
    let name = name.trim_end_matches(".gz");
    name == "report.xml"
        || name.split_once('-').is_some_and(|(from, to)| ends_in_port(from) && ends_in_port(to))
}

impl Totals {
    fn add(&mut self, file: &Path, reply: &Reply) {
        let damaged_lines = reply.field("damaged-lines").count();
        if self.damaged_lines == 0 && damaged_lines > 0 {
            let line = reply.field("first-damaged").count();
            self.first_skipped =
                Some(about(file)(format!("line {line}, {}", Reason::CutOff.text())));
        } else if let (None, [line, reason]) =
            (&self.first_skipped, reply.field("first-skipped").items())
        {
            self.first_skipped =
                Some(about(file)(format!("line {}, {}", line.count(), reason.text())));
        }
        self.files += 1;
        self.requests += reply.field("requests").count();
        self.unchecked += reply.field("unchecked").count();
        self.unseen_scripts += reply.field("unseen-scripts").count();
        self.set_apart += reply.field("set-apart").count();
        self.skipped_lines += reply.field("skipped-lines").count();
        self.damaged_lines += damaged_lines;
    }
}
