//! Sets apart the commands of RedisInsight, and of monitoring tools that poll as it does.
//!
//! A capture that is taken with RedisInsight holds its own INFO, DBSIZE and SCAN, which say nothing
//! about the application. Its connections have names, but most were opened before the capture
//! began. So a connection is a tool's if it gives that name, or if it polls INFO and only ever
//! inspects the server. Until that is known, its lines are held. One ordinary command makes it the
//! application's, and its lines are then judged after all.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::{CapturedArgs, Head};

/// What a tool sends while nobody uses it, or while its list of keys is open.
const INSPECTIONS: [&str; 17] = [
    "info", "dbsize", "scan", "type", "ttl", "pttl", "memory", "ping", "auth", "hello", "select",
    "client", "config", "command", "module", "slowlog", "ft._list",
];

const MOST_CANDIDATES: usize = 16;
const MOST_HELD: usize = 64;
const LARGEST_HELD: usize = 1024;

/// Linux keeps a closed connection's port unused for this long.
pub const PORT_REST_MICROS: u64 = 60_000_000;

const SECOND: u64 = 1_000_000;

/// Lines that were held, and are the application's after all.
pub type Released = Vec<(Head, CapturedArgs)>;

/// A connection that has only inspected the server so far.
#[derive(Default)]
struct Candidate {
    id: u64,
    held: Released,
    /// How many lines it has sent, held or not.
    lines: u64,
    first_info: Option<u64>,
    polls: bool,
    is_named: bool,
    last_seen: u64,
}

/// What is known of a capture's connections.
pub struct Tools {
    /// How many commands were set apart for good.
    pub set_apart: u64,
    candidates: Vec<Candidate>,
    /// A bit for each hash of a connection that is the application's. A clash only means that a
    /// tool's commands are judged.
    applications: Box<[u64; 1024]>,
}

impl Default for Tools {
    fn default() -> Self {
        Self { set_apart: 0, candidates: Vec::new(), applications: Box::new([0; 1024]) }
    }
}

impl Tools {
    /// Whether to leave this line unjudged. First, any lines in `released` must be judged.
    #[inline]
    pub fn takes(
        &mut self,
        head: &Head,
        args: Option<&CapturedArgs>,
        released: &mut Released,
    ) -> bool {
        let id = FixedState::default().hash_one(&head.client);
        let (word, bit) = (id as usize >> 6 & 1023, 1 << (id & 63));
        let known = self.candidates.iter().position(|candidate| candidate.id == id);
        if known.is_none() && self.applications[word] & bit != 0 {
            return false;
        }
        let is_taken = self.consider(id, known, head, args, released);
        self.applications[word] |= if is_taken { 0 } else { bit };
        is_taken
    }

    /// Ends the capture. Gives the held lines of the connections that never showed a tool's signs.
    pub fn finish(&mut self) -> Released {
        let mut released = Vec::new();
        while !self.candidates.is_empty() {
            self.settle(0, &mut released);
        }
        released
    }

    fn consider(
        &mut self,
        id: u64,
        known: Option<usize>,
        head: &Head,
        args: Option<&CapturedArgs>,
        released: &mut Released,
    ) -> bool {
        let inspection = args.filter(|args| is_inspection(args));
        if known.is_none() && inspection.is_none() {
            return false;
        }
        let at = known.unwrap_or_else(|| self.add(id, released));
        let candidate = &mut self.candidates[at];
        let silence =
            head.time.saturating_sub(std::mem::replace(&mut candidate.last_seen, head.time));
        if candidate.is_named && silence > PORT_REST_MICROS && inspection.is_none() {
            self.settle(at, released);
            return false;
        }
        inspection.inspect(|args| candidate.notice(args, head.time));
        let has_room = candidate.held.len() < MOST_HELD;
        match inspection {
            _ if candidate.is_named => {}
            Some(args) if has_room => candidate.held.push((head.clone(), args.clone())),
            // Should it prove to be the application's, one of each command shows its findings.
            Some(args) if candidate.polls => {
                if !candidate
                    .held
                    .iter()
                    .any(|(_, held)| held.get(0).eq_ignore_ascii_case(args.get(0)))
                {
                    candidate.held.push((head.clone(), args.clone()));
                }
            }
            _ => {
                candidate.polls = false;
                self.settle(at, released);
                return false;
            }
        }
        candidate.lines += 1;
        true
    }

    fn add(&mut self, id: u64, released: &mut Released) -> usize {
        if self.candidates.len() == MOST_CANDIDATES {
            let oldest = self.candidates.iter().position(|candidate| !candidate.is_tool());
            self.settle(oldest.unwrap_or(0), released);
        }
        self.candidates.push(Candidate { id, ..Candidate::default() });
        self.candidates.len() - 1
    }

    fn settle(&mut self, at: usize, released: &mut Released) {
        let mut candidate = self.candidates.remove(at);
        if !candidate.is_tool() {
            candidate.lines -= candidate.held.len() as u64;
            released.append(&mut candidate.held);
        }
        self.set_apart += candidate.lines;
    }
}

impl Candidate {
    fn is_tool(&self) -> bool {
        self.is_named || self.polls
    }

    fn notice(&mut self, args: &CapturedArgs, time: u64) {
        let is = |arg: &[u8], word: &str| arg.eq_ignore_ascii_case(word.as_bytes());
        if is(args.get(0), "info") {
            // A client's check that the server is ready sends one INFO. Tools send many.
            self.polls |= self
                .first_info
                .is_some_and(|first| args.count() == 1 || time.saturating_sub(first) >= SECOND);
            self.first_info.get_or_insert(time);
        }
        let mut pairs = args.iter().zip(args.iter().skip(1));
        self.is_named |= pairs.any(|(option, name)| {
            is(option, "setname") && name.get(..12).is_some_and(|name| is(name, "redisinsight"))
        });
    }
}

fn is_inspection(args: &CapturedArgs) -> bool {
    args.size() <= LARGEST_HELD
        && INSPECTIONS.iter().any(|name| args.get(0).eq_ignore_ascii_case(name.as_bytes()))
}
