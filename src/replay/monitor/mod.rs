//! Puts MONITOR's lines back in the order in which the guard would have seen them.
//!
//! The guard sees commands as they arrive, and MONITOR as they run. So MONITOR shows a MULTI at
//! once, but the queued commands only when the EXEC comes, in one run, with each script's calls
//! straight after that script:
//!
//! ```text
//! [0 10.0.0.1:5000] "MULTI"
//! [0 10.0.0.2:6000] "GET" "x"
//! [0 10.0.0.1:5000] "EVAL" "..." "1" "a"
//! [0 lua] "get" "b"
//! [0 10.0.0.1:5000] "SET" "a" "1"
//! [0 10.0.0.1:5000] "EXEC"
//! ```
//!
//! The run is held until its EXEC, and then fed as MULTI, EVAL, SET, EXEC and the call. Holding it
//! also guards against a false violation. MONITOR does not show a client leave, and its port may
//! pass to a new connection, whose commands would look queued. Nothing interrupts a real run, so if
//! anything comes before the EXEC, the lines are judged one by one and the transaction is unchecked.

mod clients;
mod run;
mod unix;
mod word;

use super::feeder::Feeder;
use clients::Clients;
use engine::capture::tools::{PORT_REST_MICROS, Released, Tools};
use engine::capture::{CapturedArgs, Head};
use engine::traffic::{Arrival, Gap};
use run::Run;
use unix::UnixClients;
use word::Word;

/// The state of one MONITOR capture.
#[derive(Default)]
pub struct Monitor {
    clients: Clients,
    unix: UnixClients,
    /// Whether the current client stands for those of a Unix socket.
    is_unix: bool,
    run: Run,
}

impl Monitor {
    /// Takes the next line.
    pub fn line(
        &mut self,
        head: &Head,
        args: Option<&CapturedArgs>,
        tools: &mut Tools,
        feeder: &mut Feeder,
    ) {
        match &head.client[..] {
            b"lua" if self.run.is_empty() => {
                feeder.stream.tracker.prolong_burst(Arrival::Micros(head.time));
                return feeder.script_call(args);
            }
            b"lua" => return self.run.add_call(args, head.time),
            // A module's own calls come from a client that has no connection.
            b"?:0" | b"" => return feeder.module_call(args),
            _ => {}
        }
        let mut released = Released::new();
        let is_taken = !head.client.starts_with(b"unix:") && tools.takes(head, args, &mut released);
        self.catch_up(released, feeder);
        if is_taken { self.break_run(feeder) } else { self.client_line(head, args, feeder) }
    }

    /// Takes lines that were held in case they were a tool's.
    #[inline]
    pub fn catch_up(&mut self, released: Released, feeder: &mut Feeder) {
        for (head, args) in released {
            self.client_line(&head, Some(&args), feeder);
        }
    }

    fn client_line(&mut self, head: &Head, args: Option<&CapturedArgs>, feeder: &mut Feeder) {
        if head.client != feeder.stream.origin.address {
            self.break_run(feeder);
            self.clients.turn_to(&head.client, feeder);
            self.is_unix = head.client.starts_with(b"unix:");
            if self.is_unix {
                feeder.stream.tracker.connections_mut().share(feeder.stream.origin.sender);
            }
        }
        feeder.end_script();
        feeder.stream.origin.time = Some(head.time);
        let word = args.map_or(Word::Other, Word::of);
        if self.is_unix {
            if head.database != 0 && self.unix.uses(head.database) && word != Word::Select {
                unseen_select(head.database, feeder);
            }
            self.unix.line(word, args, head.time, &mut self.run, feeder);
        } else {
            self.notice_new_connection(head, word, feeder);
            self.connection_line(word, args, head.time, feeder);
        }
    }

    /// Notes that a line is damaged. It may have ended a run or started a script.
    pub fn lose_line(&mut self, feeder: &mut Feeder) {
        self.unix.lose_line();
        self.break_run(feeder);
    }

    /// Ends all that is open.
    pub fn finish(&mut self, feeder: &mut Feeder) {
        self.break_run(feeder);
        self.clients.finish(feeder);
        self.unix.finish(&mut self.run, feeder);
    }

    /// Acts on the signs that the line's address now stands for another connection than before.
    fn notice_new_connection(&mut self, head: &Head, word: Word, feeder: &mut Feeder) {
        let client = &mut self.clients.current;
        let silence = head.time.saturating_sub(std::mem::replace(&mut client.last_seen, head.time));
        let database = std::mem::replace(&mut client.database, head.database);
        if database != head.database && !matches!(word, Word::Select | Word::Farewell) {
            self.abandon_transaction(feeder);
            if head.database != 0 {
                unseen_select(head.database, feeder);
            }
        } else if silence > PORT_REST_MICROS || word == Word::Greeting {
            feeder.doubt_watch();
        }
    }

    fn connection_line(
        &mut self,
        word: Word,
        args: Option<&CapturedArgs>,
        time: u64,
        feeder: &mut Feeder,
    ) {
        match (word, self.clients.current.in_multi) {
            (Word::Multi, in_multi) => {
                if in_multi {
                    self.abandon_transaction(feeder);
                }
                self.clients.current.in_multi = true;
            }
            (Word::Exec, true) if !self.run.is_empty() => {
                self.run.execute(args, feeder);
                self.clients.current.in_multi = false;
            }
            // The transaction was aborted, or its MULTI came before the capture.
            (Word::Exec | Word::Discard, _) => {
                self.clients.current.in_multi = true;
                self.abandon_transaction(feeder);
            }
            (Word::Farewell, _) => {
                self.abandon_transaction(feeder);
                feeder.command(args);
            }
            (_, true) => self.run.add_command(args, time, feeder),
            (_, false) => {
                feeder.stream.origin.arrival = Some(Arrival::Micros(time));
                feeder.command(args);
                feeder.stream.origin.arrival = None;
            }
        }
    }

    /// Ends the current client's script and run, since the next line is not of them.
    #[inline]
    fn break_run(&mut self, feeder: &mut Feeder) {
        match (self.run.is_empty(), self.is_unix) {
            (true, _) => {}
            (false, true) => self.unix.interrupt(&mut self.run, feeder),
            (false, false) => self.abandon_transaction(feeder),
        }
        feeder.end_script();
    }

    fn abandon_transaction(&mut self, feeder: &mut Feeder) {
        self.run.scatter(feeder);
        if std::mem::take(&mut self.clients.current.in_multi) {
            feeder.unchecked(Gap::Transaction);
        }
    }
}

/// Judges the SELECT that a client must have sent before the capture began.
#[cold]
fn unseen_select(database: u32, feeder: &mut Feeder) {
    feeder.aside(Some(&CapturedArgs::of(&["SELECT", &database.to_string()])));
}
