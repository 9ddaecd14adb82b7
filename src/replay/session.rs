//! One capture, from its first chunk to its last.

use super::feeder::{Feeder, Origin, Stream};
use super::monitor::Monitor;
use super::resp;
use crate::checker::Checker;
use crate::server::Value;
use engine::capture::tools::Tools;
use engine::capture::{CapturedArgs, CommandSink, Head, Reader, Refusal};
use engine::rules::Role;
use engine::traffic::Gap;

/// A capture that is being judged.
#[derive(Default)]
pub struct Session {
    reader: Reader,
    stream: Stream,
    format: Format,
    violations: u64,
    warnings: u64,
    unchecked: u64,
    /// Scripts whose declared keys were judged, but whose calls the capture does not show.
    unseen_scripts: u64,
    /// The damaged commands that are among the unchecked.
    lost_commands: u64,
    tools: Tools,
}

/// What the last command came in. Someone may have joined captures of both formats.
#[derive(Default)]
enum Format {
    #[default]
    None,
    Monitor(Box<Monitor>),
    Resp,
}

impl Session {
    /// Judges the commands that `piece` completes.
    pub fn read(&mut self, piece: &[u8], checker: &mut Checker) -> Result<(), Refusal> {
        self.counting(checker, |reader, dispatch| reader.read(piece, dispatch))
    }

    /// Judges what is left at the end of the capture.
    pub fn finish(&mut self, checker: &mut Checker) -> Result<(), Refusal> {
        self.counting(checker, |reader, dispatch| {
            reader.finish(dispatch).inspect(|()| dispatch.end_format())
        })
    }

    /// Ends a capture whose rest will not come. That goes unchecked, even if it is all of it.
    pub fn abandon(&mut self, checker: &mut Checker) {
        self.counting(checker, |_, dispatch| {
            dispatch.end_format();
            dispatch.feeder.unchecked(Gap::Command);
        });
    }

    /// Whether `chunk` is plainly the start of another capture.
    pub fn is_interrupted_by(&self, chunk: &[u8]) -> bool {
        self.reader.is_interrupted_by(chunk)
    }

    /// The counts so far.
    pub fn reply(&self) -> Value {
        let skipped = self.reader.skipped();
        let first = skipped
            .first
            .map(|(line, reason)| Value::Array(vec![line.into(), reason.text().into()]));
        Value::Map(vec![
            ("requests", self.stream.requests.into()),
            ("violations", self.violations.into()),
            ("warnings", self.warnings.into()),
            ("unchecked", self.unchecked.into()),
            ("skipped-lines", skipped.lines.into()),
            ("first-skipped", first.into()),
            ("damaged-lines", skipped.damaged.into()),
            ("unseen-scripts", self.unseen_scripts.into()),
            ("first-damaged", skipped.first_damaged.into()),
            ("set-apart", self.tools.set_apart.into()),
        ])
    }

    /// Does `work`, and takes what it adds to the checker's counters as this capture's.
    fn counting<R>(
        &mut self,
        checker: &mut Checker,
        work: impl FnOnce(&mut Reader, &mut Dispatch) -> R,
    ) -> R {
        let counts = |checker: &Checker| {
            let counters = &checker.counters;
            [counters.violations, counters.warnings, counters.unchecked()]
        };
        let before = counts(checker);
        let feeder = Feeder { stream: &mut self.stream, checker };
        let mut dispatch = Dispatch {
            format: &mut self.format,
            tools: &mut self.tools,
            feeder,
            unseen_scripts: 0,
        };
        let result = work(&mut self.reader, &mut dispatch);
        let unseen_scripts = dispatch.unseen_scripts;
        // Not before the first command, since a file that is refused must change nothing.
        if self.reader.has_begun() {
            let lost = self.reader.skipped().lost_commands;
            checker.counters.unchecked_commands +=
                lost - std::mem::replace(&mut self.lost_commands, lost);
        }
        let after = counts(checker);
        self.violations += after[0] - before[0];
        self.warnings += after[1] - before[1];
        self.unchecked += after[2] - before[2];
        // The reply lists them apart, but they too keep the doctor from saying READY.
        self.unseen_scripts += unseen_scripts;
        checker.counters.unchecked_scripts += unseen_scripts;
        result
    }
}

/// Passes each command on by its format.
struct Dispatch<'a> {
    format: &'a mut Format,
    tools: &'a mut Tools,
    feeder: Feeder<'a>,
    unseen_scripts: u64,
}

impl Dispatch<'_> {
    fn end_format(&mut self) {
        match std::mem::take(self.format) {
            Format::None => {}
            Format::Monitor(mut monitor) => {
                monitor.catch_up(self.tools.finish(), &mut self.feeder);
                monitor.finish(&mut self.feeder);
            }
            Format::Resp => resp::interrupt(&mut self.feeder),
        }
        self.feeder.stream.origin = Origin::default();
    }
}

impl CommandSink for Dispatch<'_> {
    fn monitored(&mut self, head: &Head, args: Option<&CapturedArgs>) {
        if !matches!(self.format, Format::Monitor(_)) {
            self.end_format();
            *self.format = Format::Monitor(Box::default());
        }
        if let Format::Monitor(monitor) = self.format {
            self.feeder.checker.counters.replayed += 1;
            self.unseen_scripts += u64::from(head.is_kvrocks && args.is_some_and(is_script));
            monitor.line(head, args, self.tools, &mut self.feeder);
        }
    }

    fn sent(&mut self, time: Option<u64>, args: Option<&CapturedArgs>) {
        if !matches!(self.format, Format::Resp) {
            self.end_format();
            *self.format = Format::Resp;
        }
        self.feeder.checker.counters.replayed += 1;
        self.feeder.stream.origin.time = time;
        self.unseen_scripts += u64::from(resp::feed(args, &mut self.feeder));
    }

    fn lost(&mut self) {
        match self.format {
            Format::None => {}
            Format::Monitor(monitor) => monitor.lose_line(&mut self.feeder),
            Format::Resp => resp::interrupt(&mut self.feeder),
        }
    }

    fn is_command(&mut self, words: &CapturedArgs) -> bool {
        let catalog = &mut self.feeder.checker.catalog;
        let has_begun = matches!(self.format, Format::Resp);
        words.with_list(|list| {
            let Ok(spec) = catalog.spec(list) else { return false };
            // A sentence seldom starts in capitals, or with the name of a command that has keys.
            let is_in_capitals = !list[0].iter().any(u8::is_ascii_lowercase);
            has_begun
                || list.len() == 1
                || (is_in_capitals && (spec.role != Role::Auth || list.len() <= 3))
                || matches!(spec.role, Role::Select | Role::Scan)
                || catalog.keys(&spec, list).keys.positions().next().is_some()
        })
    }
}

fn is_script(args: &CapturedArgs) -> bool {
    let name = args.get(0).to_ascii_lowercase();
    name.starts_with(b"eval") || name.starts_with(b"fcall")
}
