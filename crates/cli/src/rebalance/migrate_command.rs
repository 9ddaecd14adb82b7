//! The words of MIGRATE, and how long it may hold the source.
//!
//! The source serves nobody while MIGRATE waits for the target. If that lasts for
//! `cluster-node-timeout`, the cluster replaces the source with a replica, and what the source
//! acknowledges when it wakes is lost. So all the MIGRATEs of one request share half of that time.

use std::time::Duration;

use migrate::connection::{Address, Node, Pipeline};
use migrate::{Error, Result};

use super::cluster::Cluster;

/// The longest that one request may hold the source, however patient the cluster is.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A healthy target can be silent for nearly this long, as when it forks.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(500);

/// MIGRATE from one node to another.
pub struct MigrateCommand {
    host: String,
    port: String,
    /// The options for logging in to the target.
    login: Vec<Vec<u8>>,
    /// How long the commands of one request may wait for the target, together.
    wait: Duration,
}

impl MigrateCommand {
    pub fn new(cluster: &mut Cluster, from: &Node, to: &Node) -> Result<Self> {
        let (host, port) = address(cluster, from, to)?;
        let wait = LONGEST_WAIT.min(cluster.node_timeout(from)? / 2);
        Ok(Self { host, port, login: login(cluster, to)?, wait })
    }

    /// How many of them one request may have.
    pub fn most_at_once(&self) -> usize {
        (self.wait.div_duration_f64(SHORTEST_TIMEOUT) as usize).max(1)
    }

    /// The words that log in, which each command repeats.
    pub fn login(&self) -> &[Vec<u8>] {
        &self.login
    }

    /// Adds the command for `keys` to a request that has `count` such commands.
    pub fn add<'k>(
        &self,
        request: &mut Pipeline,
        count: usize,
        keys: impl IntoIterator<Item = &'k [u8]>,
        replaces: bool,
    ) {
        let timeout = (self.wait.as_millis() / count as u128).max(1).to_string();
        let mut words =
            Vec::from(["MIGRATE", &self.host, &self.port, "", "0", &timeout].map(str::as_bytes));
        words.extend(self.login.iter().map(Vec::as_slice));
        words.extend(replaces.then_some(&b"REPLACE"[..]));
        words.push(b"KEYS");
        keys.into_iter().for_each(|key| words.push(key));
        request.add(&words);
    }
}

fn login(cluster: &mut Cluster, to: &Node) -> Result<Vec<Vec<u8>>> {
    let words = match cluster.endpoint().credentials() {
        (Some(user), password) => vec![&b"AUTH2"[..], user, password.unwrap_or_default()],
        (None, Some(password)) => vec![b"AUTH", password],
        (None, None) => Vec::new(),
    };
    let mut words: Vec<Vec<u8>> = words.into_iter().map(Vec::from).collect();
    // A password from the environment may be for other servers, and MIGRATE would fail on it.
    if let [_, password] = &words[..]
        && cluster.node(to)?.ask_bytes(&[b"AUTH", password])?.error().is_some()
    {
        words.clear();
    }
    Ok(words)
}

/// Where MIGRATE finds the target. It speaks TLS if `tls-cluster` is set, whatever this program does.
fn address(cluster: &mut Cluster, from: &Node, to: &Node) -> Result<(String, String)> {
    let Address::Tcp(host, port) = &to.address else {
        return Err(Error::fatal(format!("{} has no TCP address", to.address)));
    };
    let (wanted, other) = match cluster.setting(from, "tls-cluster")?.as_deref() {
        Some("yes") => ("tls-port", "port"),
        _ => ("port", "tls-port"),
    };
    let port = port.to_string();
    let is_other = cluster.setting(to, other)?.as_ref() == Some(&port);
    let wanted = cluster.setting(to, wanted)?.filter(|wanted| is_other && wanted != "0");
    Ok((host.clone(), wanted.unwrap_or(port)))
}
