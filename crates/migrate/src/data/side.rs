//! The source or the target: all its nodes and databases.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::{fmt, mem};

use engine::version::Version;
use hashing::Slot;

use super::batch::{Batch, Order};
use super::names::Key;
use super::status::Status;
use crate::connection::{Address, Deployment, Endpoint, Info, Reply};
use crate::{Error, Result};

/// One side of a move. It prints as the address that the user gave.
pub struct Side {
    /// Database 0, and everything that is not about a key.
    pub servers: Deployment,
    other_databases: BTreeMap<u32, Deployment>,
    address: Address,
    /// Such as `Redis 7.0.15`.
    pub version: String,
    /// Whether it has the commands of Redis 7.0: PEXPIRETIME, functions, and streams' counters.
    pub is_7_or_later: bool,
    /// Whether the fields of a hash can expire.
    pub has_field_expiry: bool,
    /// Before Redis 6.2.7, a script can write through the fence.
    pub fences_scripts: bool,
    /// The value of the fence that our writes must pass through, while there is one.
    pub fence: Option<String>,
    /// How many writes have been sent.
    pub writes_sent: u64,
    /// Whether each command that INFO has named can write.
    can_write: HashMap<String, bool>,
    in_flight: (Vec<u32>, Order),
}

impl Side {
    pub fn open(endpoint: &Endpoint) -> Result<Self> {
        Self::over(Deployment::open(endpoint)?, endpoint.address.clone())
    }

    /// New connections to the same servers, under a new `client_name`.
    pub fn reopen(&mut self, client_name: &str) -> Result<Self> {
        self.servers.set_client_name(client_name);
        Self::over(self.servers.reopen()?, self.address.clone())
    }

    fn over(mut servers: Deployment, address: Address) -> Result<Self> {
        let Some(first) = servers.primaries().into_iter().next() else {
            return Err(Error::transient(format!("the cluster of {address} has no primary")));
        };
        let node = servers.node(&first)?;
        let info = node.info("server")?;
        let redis = info.get("redis_version").unwrap_or_default();
        let version =
            info.get("valkey_version").map_or(format!("Redis {redis}"), |v| format!("Valkey {v}"));
        let is_from = |oldest| info.version("redis_version") >= Some(oldest);
        if !is_from(Version::new(6, 2, 0)) {
            return Err(Error::fatal(format!(
                "{address} is {version}, and 6.2 is the oldest that works"
            )));
        }
        let has_field_expiry =
            *node.call(&["COMMAND", "INFO", "hpexpiretime"])?.item(0) != Reply::Nil;
        leave_idle_times(&mut servers)?;
        Ok(Self {
            servers,
            other_databases: BTreeMap::new(),
            address,
            version,
            is_7_or_later: is_from(Version::new(7, 0, 0)),
            has_field_expiry,
            fences_scripts: is_from(Version::new(6, 2, 7)),
            fence: None,
            writes_sent: 0,
            can_write: HashMap::new(),
            in_flight: Default::default(),
        })
    }

    /// The connections that have selected `db`.
    pub fn database(&mut self, db: u32) -> Result<&mut Deployment> {
        if db != 0 && !self.other_databases.contains_key(&db) {
            let mut endpoint = self.servers.endpoint().clone();
            endpoint.database = db;
            let mut servers = Deployment::open(&endpoint)?;
            leave_idle_times(&mut servers)?;
            self.other_databases.insert(db, servers);
        }
        Ok(self.other_databases.get_mut(&db).unwrap_or(&mut self.servers))
    }

    /// Runs a command on every primary. The replies may be errors.
    pub fn ask_primaries(&mut self, words: &[&str]) -> Result<Vec<(Address, Reply)>> {
        let primaries = self.servers.primaries();
        let replies = self.servers.ask_each(&primaries, words)?;
        Ok(primaries.into_iter().zip(replies).collect())
    }

    /// Runs a command that must not fail on every primary.
    pub fn call_primaries(&mut self, words: &[&str]) -> Result<Vec<(Address, Reply)>> {
        let replies = self.ask_primaries(words)?;
        match replies.iter().find_map(|(node, reply)| Some((node, reply.error()?))) {
            Some((node, error)) => Err(Error::refused(node, words.join(" "), error)),
            None => Ok(replies),
        }
    }

    /// Each primary's slots, as of the last refresh.
    pub fn layout(&self) -> Vec<(Address, Vec<RangeInclusive<Slot>>)> {
        let primaries = self.servers.topology().primaries();
        primaries.map(|node| (node.address.clone(), node.slots.clone())).collect()
    }

    /// One slot of each primary that has any.
    pub fn slot_of_each_primary(&self) -> Vec<Slot> {
        self.layout().iter().filter_map(|(_, slots)| Some(*slots.first()?.start())).collect()
    }

    /// Reads the topology again, and then INFO of every primary.
    pub fn status(&mut self) -> Result<Status> {
        if self.servers.topology().is_cluster {
            self.servers.refresh()?;
        }
        // A server may close connections that stay idle.
        for servers in self.other_databases.values_mut() {
            servers.ask_each(&servers.primaries(), &["PING"])?;
        }
        let mut status = Status::default();
        for (node, reply) in self.call_primaries(&["INFO", "all"])? {
            let info = Info(reply.text().into_owned());
            for (name, value) in info.fields() {
                let calls = Info::part(value, "calls").and_then(|calls| calls.parse::<u64>().ok());
                if let (Some(command), Some(calls @ 1..)) = (name.strip_prefix("cmdstat_"), calls)
                    && self.can_write(&node, command)?
                {
                    *status.writes.0.entry(command.to_owned()).or_default() += calls;
                }
            }
            // This program has run other commands by now, so they must be there.
            if !info.0.contains("cmdstat_") && info.count("total_commands_processed") > 1 {
                let problem = "has no INFO commandstats, which show whether anything has written";
                return Err(Error::fatal(format!("{node} {problem}")));
            }
            status.nodes.push((node, info));
        }
        Ok(status)
    }

    fn can_write(&mut self, node: &Address, command: &str) -> Result<bool> {
        if let Some(&known) = self.can_write.get(command) {
            return Ok(known);
        }
        let reply = self.servers.node(node)?.call(&["COMMAND", "INFO", command])?;
        let can_write = match reply.item(0) {
            // A renamed command is counted under a name that the server no longer knows.
            Reply::Nil => {
                let harmless =
                    ["config", "client", "slowlog", "latency", "replconf", "psync", "keys"];
                !harmless.contains(&command.split('|').next().unwrap_or(command))
            }
            entry => entry.item(2).items().iter().any(|flag| flag.bytes() == b"write"),
        };
        self.can_write.insert(command.to_owned(), can_write);
        Ok(can_write)
    }

    /// An empty batch for this side.
    pub fn batch(&self) -> Batch {
        Batch::new(self.fence.clone())
    }

    /// Sends `batch`. Nothing else may use this side until [`receive`](Self::receive).
    pub fn send(&mut self, batch: Batch) -> Result<()> {
        self.writes_sent += batch.writes;
        self.in_flight = (batch.pipelines.iter().map(|part| part.0).collect(), batch.order);
        batch.pipelines.into_iter().try_for_each(|(db, pipeline)| self.database(db)?.send(pipeline))
    }

    /// The replies to what was sent, errors among them.
    pub fn receive(&mut self) -> Result<Vec<Reply>> {
        let (databases, order) = mem::take(&mut self.in_flight);
        let replies = databases.into_iter().map(|db| self.database(db)?.receive());
        Ok(order.merge(replies.collect::<Result<_>>()?))
    }

    pub fn run(&mut self, batch: Batch) -> Result<Vec<Reply>> {
        self.send(batch)?;
        self.receive()
    }

    /// Runs `command` on each of `keys`. It must not fail.
    pub fn read_each<'k>(
        &mut self,
        command: &str,
        keys: impl IntoIterator<Item = &'k Key> + Clone,
    ) -> Result<Vec<Reply>> {
        let mut batch = self.batch();
        keys.clone().into_iter().for_each(|key| batch.read(command, key, &[]));
        let replies = self.run(batch)?.into_iter().zip(keys);
        replies.map(|(reply, key)| self.accepted(command, key, reply)).collect()
    }

    /// Runs one write that must not fail.
    pub fn write(&mut self, command: &str, key: &Key, arguments: &[&[u8]]) -> Result<Reply> {
        let mut batch = self.batch();
        batch.write(command, key, arguments);
        let reply = self.run(batch)?.pop().unwrap_or_default();
        self.accepted(command, key, reply)
    }

    /// `reply`, unless it is an error to `action` on `key`.
    pub fn accepted(&self, action: &str, key: &Key, reply: Reply) -> Result<Reply> {
        let Reply::Error(text) = &reply else { return Ok(reply) };
        let error = Error::refused(self, format!("{action} {key}"), text);
        Err(match text.split(' ').next() {
            _ if text.contains("OOM ") => error.advise("It is full. Give it more memory"),
            Some("NOPERM") => error.advise("Give the user the rights that the manual lists"),
            // The node has just become a replica.
            Some("READONLY") => Error::transient(error),
            _ => error,
        })
    }
}

impl fmt::Display for Side {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(out)
    }
}

/// Keeps our reads from counting as uses for eviction, on the servers where that is safe.
///
/// Earlier ones can crash when such a client meets a migrating slot or wakes a blocked client
/// (Redis's pull request 14415, and Valkey's 2347).
fn leave_idle_times(servers: &mut Deployment) -> Result<()> {
    for address in servers.primaries() {
        let node = servers.node(&address)?;
        let info = node.info("server")?;
        let is_from =
            |field, major, minor| info.version(field) >= Some(Version::new(major, minor, 0));
        if is_from("redis_version", 8, 4) || is_from("valkey_version", 9, 0) {
            node.ask(&["CLIENT", "NO-TOUCH", "ON"])?;
        }
    }
    Ok(())
}
