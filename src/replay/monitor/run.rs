//! The lines that came from a client in MULTI, held until it is known whether they are its EXEC's.

use crate::replay::feeder::{Feeder, Slots};
use engine::capture::CapturedArgs;

/// The most that is held: few enough commands to feed in about one slice.
const MOST_COMMANDS: usize = 1024;
const MOST_CALLS: usize = 8192;
const MOST_BYTES: usize = 1 << 20;

/// Within one EXEC, lines are microseconds apart. A gap is a pause if it is this long, and also
/// this many times as long as the gap before the EXEC line, which shows the server's pace.
const PAUSE_MICROS: u64 = 50;
const PAUSE_RATIO: u64 = 5;

struct Line {
    args: Option<CapturedArgs>,
    /// Whether a script made it.
    is_call: bool,
}

/// An unbroken run of one client's lines, with its scripts' calls.
#[derive(Default)]
pub struct Run {
    lines: Vec<Line>,
    commands: usize,
    bytes: usize,
    /// Whether it was too long to hold, so that its commands are being fed as a transaction's.
    is_committed: bool,
    lost_calls: bool,
    last_time: u64,
    longest_gap: u64,
}

impl Run {
    /// Whether it has no line.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && !self.is_committed
    }

    /// Whether it can hold no more commands.
    pub fn is_full(&self) -> bool {
        self.commands >= MOST_COMMANDS || self.bytes >= MOST_BYTES
    }

    /// Adds a command that was shown at `time`.
    pub fn add_command(&mut self, args: Option<&CapturedArgs>, time: u64, feeder: &mut Feeder) {
        if !self.is_empty() {
            self.longest_gap = self.longest_gap.max(time.saturating_sub(self.last_time));
        }
        self.last_time = time;
        if self.is_full() {
            self.commit(feeder);
        }
        if self.is_committed {
            feeder.command(args);
        } else {
            self.commands += 1;
            self.hold(args, false);
        }
    }

    /// Adds a script's call that was shown at `time`.
    pub fn add_call(&mut self, args: Option<&CapturedArgs>, time: u64) {
        self.last_time = time;
        if self.lines.len() - self.commands < MOST_CALLS && self.bytes < 2 * MOST_BYTES {
            self.hold(args, true);
        } else {
            self.lost_calls = true;
        }
    }

    /// Whether the server may have turned to another client within it, given its EXEC's `time`.
    pub fn has_pause(&self, time: u64) -> bool {
        let pace = time.saturating_sub(self.last_time);
        self.longest_gap >= PAUSE_MICROS.max(pace.saturating_mul(PAUSE_RATIO))
    }

    /// The slots of all its keys.
    pub fn slots(&self, feeder: &mut Feeder) -> Slots {
        self.lines
            .iter()
            .fold(Slots::None, |slots, line| slots.and(feeder.slots(line.args.as_ref())))
    }

    /// Feeds it as the transaction that `exec` ends. The guard sees the calls only after that.
    pub fn execute(&mut self, exec: Option<&CapturedArgs>, feeder: &mut Feeder) {
        self.commit(feeder);
        feeder.command(exec);
        self.lines.iter().for_each(|call| feeder.script_call(call.args.as_ref()));
        self.clear(feeder);
    }

    /// Feeds it as commands that have nothing to do with each other.
    pub fn scatter(&mut self, feeder: &mut Feeder) {
        feeder.abandon_open();
        for line in self.lines.iter().filter(|_| !self.is_committed) {
            match line.is_call {
                true => feeder.script_call(line.args.as_ref()),
                false => _ = feeder.command(line.args.as_ref()),
            }
        }
        self.clear(feeder);
    }

    fn hold(&mut self, args: Option<&CapturedArgs>, is_call: bool) {
        self.bytes += args.map_or(0, CapturedArgs::size);
        self.lines.push(Line { args: args.cloned(), is_call });
    }

    /// Opens the transaction, and feeds the commands so far. The calls stay.
    fn commit(&mut self, feeder: &mut Feeder) {
        if std::mem::replace(&mut self.is_committed, true) {
            return;
        }
        feeder.open_transaction();
        self.lines.retain(|line| {
            if !line.is_call {
                feeder.command(line.args.as_ref());
                self.bytes -= line.args.as_ref().map_or(0, CapturedArgs::size);
            }
            line.is_call
        });
        self.commands = 0;
    }

    fn clear(&mut self, feeder: &mut Feeder) {
        if self.lost_calls {
            feeder.lose_script();
        }
        self.lines.clear();
        *self = Self { lines: std::mem::take(&mut self.lines), ..Self::default() };
    }
}
