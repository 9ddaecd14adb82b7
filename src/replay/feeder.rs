//! Finds the keys of recorded commands, and feeds them to a tracker.

use std::rc::Rc;

use crate::checker::{Checker, FoundKeys, Recorder, TrafficSource};
use crate::server::blocked::Held;
use crate::server::lookup::Malformed;
use crate::server::status;
use engine::capture::CapturedArgs;
use engine::rules::{Command, Role, Span, Spec};
use engine::text::escape;
use engine::traffic::{Arrival, Gap, Particulars, Position, Request, Sender, Sink, Tracker};
use hashing::Slot;

/// What one capture's commands have been fed to.
#[derive(Default)]
pub struct Stream {
    /// The requests that are under way.
    pub tracker: Tracker,
    /// Who sent the commands that are being fed, and when.
    pub origin: Origin,
    /// How many requests have been judged.
    pub requests: u64,
}

/// What a capture says about a command, beyond its arguments.
#[derive(Default)]
pub struct Origin {
    /// The client's number for the tracker.
    pub sender: Sender,
    /// Its address, or nothing if that is not known.
    pub address: Vec<u8>,
    /// Microseconds since 1970.
    pub time: Option<u64>,
    /// When the command that is being fed came, if that can show a pipeline.
    pub arrival: Option<Arrival>,
}

impl TrafficSource for &Origin {
    fn now(&self) -> u64 {
        self.time.map_or_else(status::unix_seconds, |micros| micros / 1_000_000)
    }

    fn describe(&self, sender: Option<Sender>, _: &Request) -> Option<String> {
        let is_known = sender == Some(self.sender) && !self.address.is_empty();
        is_known.then(|| format!("addr={}", escape(&self.address, 128)))
    }

    fn look_up(&self, sender: Sender) -> Option<Particulars> {
        let address = (sender == self.sender).then(|| self.address.clone())?;
        Some(Particulars { address, ..Particulars::default() })
    }
}

/// Which slots some keys are in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Slots {
    /// There are no keys.
    #[default]
    None,
    /// All are in this one.
    One(Slot),
    /// They are in several, or not known.
    Many,
}

impl Slots {
    /// The slots of both sets of keys together.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, slots) | (slots, Self::None) => slots,
            _ if self == other => self,
            _ => Self::Many,
        }
    }
}

/// A stream, with the checker that takes its findings. A command's arguments are `None` where they
/// were too many to hold.
pub struct Feeder<'a> {
    /// The stream.
    pub stream: &'a mut Stream,
    /// The checker.
    pub checker: &'a mut Checker,
}

impl Feeder<'_> {
    /// Feeds a command of the current client, within the transaction that it may have open. Gives
    /// its role, unless it went unchecked.
    pub fn command(&mut self, args: Option<&CapturedArgs>) -> Option<Role> {
        self.end_script();
        let sender = self.stream.origin.sender;
        let was_queueing = self.stream.tracker.queued(sender).is_some();
        let role = self.feed(args, |tracker, role| tracker.place(sender, role))?;
        let ends_request = match role {
            Role::Exec | Role::Discard | Role::Reset => true,
            Role::Multi | Role::Watch => false,
            _ => !was_queueing,
        };
        self.stream.requests += u64::from(ends_request);
        Some(role)
    }

    /// Judges a command of the current client as part of no transaction, and of no request.
    pub fn aside(&mut self, args: Option<&CapturedArgs>) {
        let sender = self.stream.origin.sender;
        self.end_script();
        self.feed(args, |_, _| Position::Alone(Some(sender)));
    }

    /// Feeds a call of the script that was fed last.
    pub fn script_call(&mut self, args: Option<&CapturedArgs>) {
        self.feed(args, |_, _| Position::Script);
    }

    /// Feeds a call that another module made.
    pub fn module_call(&mut self, args: Option<&CapturedArgs>) {
        self.feed(args, |_, _| Position::Module);
    }

    /// Notes the current client's MULTI.
    pub fn open_transaction(&mut self) {
        self.end_script();
        let sender = self.stream.origin.sender;
        // The MULTI itself can raise only the warning that the sender's cluster client lacks it.
        if self.stream.tracker.connections().lacks_commands(sender) {
            self.aside(Some(&CapturedArgs::of(&["MULTI"])));
        }
        self.stream.tracker.open(sender);
    }

    /// Ends what the current client has open as partly read, since its EXEC is not in the capture.
    pub fn abandon_open(&mut self) {
        let sender = self.stream.origin.sender;
        self.track(|tracker, sink| tracker.abandon(sender, sink));
    }

    /// Forgets the keys that the current client watches. A transaction that follows is unchecked.
    pub fn doubt_watch(&mut self) {
        let sender = self.stream.origin.sender;
        self.track(|tracker, sink| tracker.doubt(sender, sink));
    }

    /// Ends the script that was fed last.
    #[inline]
    pub fn end_script(&mut self) {
        self.track(|tracker, sink| tracker.end_script(sink));
    }

    /// Counts the script that was fed last as unchecked, and ignores its further calls.
    pub fn lose_script(&mut self) {
        self.track(|tracker, sink| tracker.lose_script(sink));
    }

    /// Counts something that could not be judged.
    pub fn unchecked(&mut self, gap: Gap) {
        self.track(|_, sink| sink.unchecked(gap));
    }

    /// The slots of a command's keys. This feeds nothing.
    pub fn slots(&mut self, args: Option<&CapturedArgs>) -> Slots {
        let Some(args) = args else { return Slots::Many };
        args.with_list(|list| match self.resolve(args, list) {
            Ok((spec, found)) => match Command::new(&spec, list, &found.keys).span {
                None => Slots::None,
                Some(Span { slot, stray: None, .. }) => Slots::One(slot),
                Some(_) => Slots::Many,
            },
            Err(_) => Slots::Many,
        })
    }

    #[inline]
    fn track<R>(&mut self, work: impl FnOnce(&mut Tracker, &mut Recorder<&Origin>) -> R) -> R {
        let Stream { tracker, origin, .. } = self.stream;
        work(tracker, &mut Recorder { checker: self.checker, source: origin })
    }

    #[inline]
    fn feed(
        &mut self,
        args: Option<&CapturedArgs>,
        place: impl FnOnce(&Tracker, Role) -> Position,
    ) -> Option<Role> {
        let fed = args.and_then(|args| {
            args.with_list(|list| {
                let (spec, found) = match self.resolve(args, list) {
                    Ok(resolved) => resolved,
                    Err(reason) if is_harmless(list, reason) => {
                        let sender = Some(self.stream.origin.sender);
                        self.track(|tracker, sink| tracker.greet(sender, "client", list, sink));
                        return Some(Role::Plain);
                    }
                    Err(_) => return None,
                };
                let mut command = Command::new(&spec, list, &found.keys);
                command.no_cluster =
                    spec.role == Role::Fcall && self.checker.functions.is_flagged(list[1]);
                self.track(|tracker, sink| {
                    let place = place(tracker, spec.role);
                    if let (Some(arrival), Some(_)) = (sink.source.arrival, place.sender())
                        && tracker.has_pipelines_to_watch(sink.policy())
                    {
                        tracker.watch_pipelines(place, &command, arrival, sink);
                    }
                    tracker.feed_at(place, &command, sink)
                });
                Some(spec.role)
            })
        });
        if fed.is_none() {
            self.unchecked(Gap::Command);
        }
        fed
    }

    /// What the command is and where its keys are. The error is `None` if only the keys are unknown.
    #[inline]
    fn resolve(
        &mut self,
        args: &CapturedArgs,
        list: &[&[u8]],
    ) -> Result<(Rc<Spec>, FoundKeys), Option<Malformed>> {
        let catalog = &mut self.checker.catalog;
        let spec = catalog.spec(list)?;
        let mut found = catalog.keys(&spec, list);
        // The server's own key finders take any arguments. Another module's may crash on them.
        if found.unchecked && !args.has_cut() {
            found = Held::with_copies(list, |args| catalog.keys_of_sent(&spec, args, || false))?;
        }
        let has_cut_key = args.has_cut() && found.keys.positions().any(|at| args.is_cut(at));
        if found.unchecked || has_cut_key { Err(None) } else { Ok((spec, found)) }
    }
}

/// Whether a command that this server lacks is known to have no keys. Nearly every client starts
/// with CLIENT SETINFO, which came with 7.2, and 6.2 does not list QUIT.
fn is_harmless(list: &[&[u8]], reason: Option<Malformed>) -> bool {
    match reason {
        Some(Malformed::UnknownSubcommand) => list[0].eq_ignore_ascii_case(b"client"),
        Some(Malformed::Unknown) => list[0].eq_ignore_ascii_case(b"quit"),
        _ => false,
    }
}
