//! The module's only write, RENAMENX, and the checks that the server makes before a client's.
//!
//! A module's call skips all that stands between a client and a write: ACL, the read-only flag of a
//! replica, CLIENT PAUSE, `min-replicas-to-write` and the stop after a disk error. So the caller
//! asks [`obstacle`] and a [`Writer`] first. The call itself is the server's own command, which is
//! why replicas, the AOF, WATCH, blocked clients, tracking and keyspace events all see it.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_int};

use super::arg::OwnedArg;
use super::call::{Answer, AnswerPart, call};
use super::keyspace::usage::{Usage, opens_without_effects};
use super::status::{Activity, Info, setting};
use super::{Arg, Context, Error, acl, clients, context, keyspace, lookup, slice_or_empty};
use engine::text::quote;

/// A replica that is further behind than this holds the writes back. By default the server drops
/// one whose backlog stays over 64 MB for a minute, and then sends it all the data again.
const MOST_REPLICA_LAG: u64 = 32 << 20;

const NO_COMMAND: &str = "ERR RENAMENX was renamed or removed, and no other command is as safe";

/// Why nothing may be written now.
pub enum Obstacle {
    /// It will pass by itself. The text says what to wait for.
    Wait(&'static str),
    /// A client would get an error.
    Refusal(Error),
}

/// The obstacles that can arise at any moment. This is cheap enough for every slice.
pub fn sudden_obstacle() -> Option<Obstacle> {
    let activity = Activity::now();
    if activity.is_cluster_node() {
        return refusal(
            "ERR a cluster node cannot move a key to another slot: rename the keys on the standalone server, before the import",
        );
    }
    if activity.is_replica() {
        return refusal("READONLY this server is a replica: rename the keys on its primary");
    }
    if activity.is_loading() {
        return refusal("LOADING the server is loading its data: try again when it has finished");
    }
    super::status::writes_are_paused().then_some(Obstacle::Wait("writes are paused"))
}

/// Every obstacle. This reads INFO, which takes tens of microseconds.
pub fn obstacle() -> Option<Obstacle> {
    let sudden = sudden_obstacle();
    if matches!(sudden, Some(Obstacle::Refusal(_))) {
        return sudden;
    }
    let example = [&b"RENAMENX"[..], b"old", b"new"].map(OwnedArg::new);
    if lookup::key_positions(&example.each_ref().map(|word| Arg(word.0))).is_err() {
        return refusal(NO_COMMAND);
    }
    disk_obstacle().or_else(replica_obstacle).or(sudden)
}

fn refusal(text: &str) -> Option<Obstacle> {
    Some(Obstacle::Refusal(Error(text.to_owned())))
}

fn disk_obstacle() -> Option<Obstacle> {
    let info = Info::of(c"persistence");
    let is = |field, value| info.field(field).is_some_and(|found| found == value);
    let setting_is = |name, value: &[u8]| setting(name).flatten().is_some_and(|set| set == value);
    if is(c"aof_enabled", "1") && is(c"aof_last_write_status", "err") {
        return refusal("MISCONF the server refuses writes, since it cannot write its AOF");
    }
    if is(c"rdb_last_bgsave_status", "err")
        && !setting_is("stop-writes-on-bgsave-error", b"no")
        && !setting_is("save", b"")
    {
        return refusal("MISCONF the server refuses writes, since its last snapshot failed");
    }
    None
}

fn replica_obstacle() -> Option<Obstacle> {
    let info = Info::of(c"replication");
    let number = |field: &CStr| info.field(field)?.parse::<u64>().ok();
    // The field exists only while the server demands replicas.
    if let Some(good) = number(c"min_slaves_good_slaves") {
        let wanted = setting("min-replicas-to-write").flatten();
        let wanted = wanted.and_then(|text| String::from_utf8(text).ok()?.parse().ok());
        if good < wanted.unwrap_or(1) {
            return refusal("NOREPLICAS not enough good replicas to write");
        }
    }
    let written = number(c"master_repl_offset")?;
    let replicas =
        (0..).map_while(|index| info.field(&CString::new(format!("slave{index}")).ok()?));
    replicas.filter_map(|replica| replica_delay(&replica, written)).map(Obstacle::Wait).next()
}

/// Reads a line such as `ip=10.0.0.2,port=6379,state=online,offset=1400,lag=0`.
fn replica_delay(replica: &str, written: u64) -> Option<&'static str> {
    let part = |name| replica.split(',').find_map(|part| part.strip_prefix(name));
    if part("state=")? != "online" {
        return Some("a replica is copying the data");
    }
    // Tools such as `redis-cli --replica` never say how far they have got.
    let confirmed = part("offset=")?.parse::<u64>().ok().filter(|&offset| offset > 0)?;
    (written.saturating_sub(confirmed) > MOST_REPLICA_LAG).then_some("a replica is catching up")
}

/// What became of one key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Renamed {
    /// It has its new name.
    Yes,
    /// Another key has that name, so both stay.
    NameTaken,
    /// It had expired or been removed.
    Gone,
    /// The user may not rename it.
    Forbidden,
}

/// The ACL user on whose behalf keys are renamed.
pub struct Writer {
    user: Vec<u8>,
    /// What the user may do on Redis 6.2, which checks no permissions for modules.
    grant: Option<Grant>,
    command: OwnedArg,
    /// Whether the server may be evicting by access counts. One key tells, until the next refresh.
    may_count_accesses: Cell<bool>,
}

impl Writer {
    /// The caller's user. `None` for a script or another module, which has none to be found.
    pub fn calling(context: &Context) -> Option<Self> {
        let user = clients::user_of(context.client_id())?;
        let (command, may_count_accesses) = (OwnedArg::new(b"RENAMENX"), Cell::default());
        let mut writer = Self { user, grant: None, command, may_count_accesses };
        writer.refresh();
        Some(writer)
    }

    /// Catches up with the eviction policy, and with the user's permissions on Redis 6.2. Later
    /// servers are asked about those for each key.
    pub fn refresh(&mut self) {
        self.may_count_accesses.set(opens_without_effects());
        if optional_api!(RedisModule_ACLCheckCommandPermissions).is_none() {
            let answer = call(c"ACL", &[b"GETUSER", &self.user]);
            self.grant = answer.and_then(|answer| Grant::read(answer.root()));
        }
    }

    /// Whether the user could send `RENAMENX old new` in `database`.
    pub fn may_rename(&self, database: c_int, old: &[u8], new: &[u8]) -> bool {
        self.permits(database, &OwnedArg::new(old), &OwnedArg::new(new))
    }

    fn permits(&self, database: c_int, old: &Arg, new: &Arg) -> bool {
        match &self.grant {
            Some(grant) => grant.covers(old.bytes()) && grant.covers(new.bytes()),
            None => {
                let words = [Arg(self.command.0), Arg(old.0), Arg(new.0)];
                acl::server_permits_in(&self.user, &words, database) == Some(true)
            }
        }
    }

    /// Runs `RENAMENX old new`, and replicates it. It must not be called from within a scan.
    pub fn rename(&self, database: c_int, old: &[u8], new: &[u8]) -> Result<Renamed, Error> {
        let (old, new) = (OwnedArg::new(old), OwnedArg::new(new));
        if !self.permits(database, &old, &new) {
            return Ok(Renamed::Forbidden);
        }
        if !keyspace::select(database) {
            return Ok(Renamed::Gone);
        }
        let access_count = self.access_count(&old);
        // SAFETY: "!" replicates the call, and each "s" takes a live string.
        let reply = unsafe {
            let (command, format) = (c"RENAMENX".as_ptr(), c"!ss".as_ptr());
            let (old, new) = ((*old).0.as_ptr(), (*new).0.as_ptr());
            api!(RedisModule_Call)(context::detached(), command, format, old, new)
        };
        // SAFETY: the reply is ours.
        let answer = unsafe { Answer::adopt(reply) }.ok_or_else(|| Error(NO_COMMAND.to_owned()))?;
        if let Some(count) = answer.root().integer() {
            if let (1, Some(access_count)) = (count, access_count) {
                access_count.restore(&new);
            }
            return Ok(if count == 1 { Renamed::Yes } else { Renamed::NameTaken });
        }
        let mut length = 0;
        // SAFETY: the text belongs to `answer`, which outlives it. It is null if there is none.
        let text = unsafe {
            let start = api!(RedisModule_CallReplyStringPtr)(reply, &mut length);
            slice_or_empty(start.cast::<u8>(), length)
        };
        // The command has only this error. Any other is from a module that has intercepted it.
        if text != b"ERR no such key" {
            return Err(Error::new(format_args!("RENAMENX replied {}", quote(text))));
        }
        Ok(Renamed::Gone)
    }

    /// From 7.4 a renamed key starts with a new access count, and under an LFU policy the server
    /// would then evict the hottest keys as readily as the coldest. So the count is carried over.
    fn access_count(&self, key: &Arg) -> Option<Usage> {
        let usage = self.may_count_accesses.get().then(|| Usage::find(key))??;
        self.may_count_accesses.set(matches!(usage, Usage::Frequency(_)));
        self.may_count_accesses.get().then_some(usage)
    }
}

/// The key patterns of a Redis 6.2 user who may call RENAMENX.
struct Grant(Vec<Vec<u8>>);

impl Grant {
    /// Reads the reply to ACL GETUSER.
    fn read(user: AnswerPart) -> Option<Self> {
        let patterns = user.field("keys")?.elements().filter_map(AnswerPart::bytes);
        grants_renamenx(user.field("commands")?.bytes()?)
            .then(|| Self(patterns.map(<[u8]>::to_vec).collect()))
    }

    /// Only plain names and prefixes such as `cart:*` count, so any doubt is a refusal.
    fn covers(&self, key: &[u8]) -> bool {
        let plain = |text: &[u8]| !text.iter().any(|byte| b"*?[\\".contains(byte));
        self.0.iter().any(|pattern| match pattern.strip_suffix(b"*") {
            Some(prefix) => plain(prefix) && key.starts_with(prefix),
            None => plain(pattern) && key == pattern,
        })
    }
}

/// In rules such as `+@all -@write +renamenx`, the last one that bears on the command decides.
fn grants_renamenx(rules: &[u8]) -> bool {
    let bears =
        |name: &[u8]| matches!(name, b"@all" | b"@write" | b"@keyspace" | b"@fast" | b"renamenx");
    let mut rules = rules.rsplit(|&byte| byte == b' ').filter_map(<[u8]>::split_first);
    rules.find(|(_, name)| bears(name)).is_some_and(|(&sign, _)| sign == b'+')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_for_replicas_that_are_copying_or_far_behind() {
        let delay = |state, offset: u64| {
            replica_delay(&format!("ip=::1,port=1,state={state},offset={offset},lag=0"), 40 << 20)
        };
        assert_eq!(delay("wait_bgsave", 0), Some("a replica is copying the data"));
        assert_eq!(delay("online", 7 << 20), Some("a replica is catching up"));
        assert_eq!(delay("online", 9 << 20), None);
        assert_eq!(delay("online", 0), None);
    }
}
