//! The clients of a Unix socket, which MONITOR shows under one name.
//!
//! Single commands and scripts need no sender. But after a Unix MULTI, the next Unix lines may be
//! the transaction's, or another client's:
//!
//! ```text
//! [0 unix:/s] "MULTI"
//! [0 unix:/s] "GET" "x"        another client's, while the first was still queueing
//! [0 unix:/s] "SET" "a" "1"    the transaction's, shown when its EXEC came
//! [0 unix:/s] "EXEC"
//! ```
//!
//! Taking these for one request would blame it for `x`. So lines whose keys clash are a transaction
//! only if no pause lies between them, and the capture has not shown two Unix clients at work at
//! once. Otherwise each is judged alone, and the transaction is unchecked. Lines whose keys share
//! a slot pass whoever sent them.

use std::collections::BTreeSet;

use super::run::Run;
use super::word::Word;
use crate::replay::feeder::{Feeder, Slots};
use engine::capture::CapturedArgs;
use engine::traffic::Gap;

/// A client that leaves in MULTI is never shown to, so after this long its MULTI is forgotten.
const ABANDONED_MICROS: u64 = 60_000_000;

const MOST_DATABASES: usize = 1024;

/// All the Unix clients together.
#[derive(Default)]
pub struct UnixClients {
    /// How many are in MULTI, and when the last of those came.
    open: u64,
    opened: u64,
    /// Whether the open transactions' lines are known to be mixed up.
    mixed: bool,
    /// Whether two clients have been at work at once.
    crowded: bool,
    /// The slots that some client watches.
    watched: Slots,
    databases: BTreeSet<u32>,
}

impl UnixClients {
    /// Notes that some client is in `database`, and says whether that is news.
    pub fn uses(&mut self, database: u32) -> bool {
        self.databases.len() < MOST_DATABASES && self.databases.insert(database)
    }

    /// Takes a line that was shown at `time`.
    pub fn line(
        &mut self,
        word: Word,
        args: Option<&CapturedArgs>,
        time: u64,
        run: &mut Run,
        feeder: &mut Feeder,
    ) {
        if self.open > 0 && time.saturating_sub(self.opened) > ABANDONED_MICROS {
            self.finish(run, feeder);
        }
        match word {
            Word::Multi => {
                run.scatter(feeder);
                (self.open, self.opened) = (self.open + 1, time);
                self.mixed |= self.open > 1;
                self.crowded |= self.mixed;
            }
            Word::Exec => self.exec(args, time, run, feeder),
            Word::Discard => {
                self.interrupt(run, feeder);
                feeder.unchecked(Gap::Transaction);
                self.close();
            }
            Word::Watch => {
                self.interrupt(run, feeder);
                let slots = feeder.slots(args);
                self.watched =
                    self.watched.and(if slots == Slots::Many { Slots::None } else { slots });
                feeder.aside(args);
            }
            _ if self.open > 0 && !self.mixed && !run.is_full() => {
                run.add_command(args, time, feeder)
            }
            _ => {
                self.mixed = self.open > 0;
                run.scatter(feeder);
                self.watched = if word == Word::Unwatch { Slots::None } else { self.watched };
                feeder.command(args);
            }
        }
    }

    /// Notes a line that cannot be part of an EXEC, so that those held were another client's.
    pub fn interrupt(&mut self, run: &mut Run, feeder: &mut Feeder) {
        self.crowded |= !run.is_empty();
        run.scatter(feeder);
    }

    /// Notes that a line is missing from the open transactions.
    pub fn lose_line(&mut self) {
        self.mixed = self.open > 0;
    }

    /// Gives up on the open transactions.
    pub fn finish(&mut self, run: &mut Run, feeder: &mut Feeder) {
        run.scatter(feeder);
        while self.open > 0 {
            feeder.unchecked(Gap::Transaction);
            self.close();
        }
    }

    fn exec(&mut self, args: Option<&CapturedArgs>, time: u64, run: &mut Run, feeder: &mut Feeder) {
        let slots = run.slots(feeder);
        let is_doubtful = slots == Slots::Many && (self.crowded || run.has_pause(time));
        let is_judged = !run.is_empty() && !self.mixed && !is_doubtful;
        if is_judged {
            run.execute(args, feeder)
        } else {
            run.scatter(feeder)
        }
        // The WATCH may have been this client's, and then it would have broken the transaction.
        if !is_judged || (slots != Slots::Many && slots.and(self.watched) == Slots::Many) {
            feeder.unchecked(Gap::Transaction);
        }
        self.close();
    }

    fn close(&mut self) {
        self.open = self.open.saturating_sub(1);
        self.mixed &= self.open > 0;
        self.watched = Slots::None;
    }
}
