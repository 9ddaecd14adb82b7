//! Who a connection belongs to, as far as it says, and who has sent the requests of a log entry.

use std::fmt;
use std::sync::Arc;

use crate::clients::ClusterClient;
use crate::keys::{combine, fingerprint};
use crate::text::escape;

/// How many columns of each name are kept. Clients choose them, so they may be of any length.
const KEPT_COLUMNS: usize = 64;

/// How many senders one log entry names.
const MOST_SENDERS: usize = 8;

/// What is known of one connection, as in CLIENT LIST. What is not known is empty.
#[derive(Clone, Debug, Default)]
pub struct Particulars {
    /// Its CLIENT SETNAME.
    pub name: Vec<u8>,
    /// Its host and port.
    pub address: Vec<u8>,
    /// Its `LIB-NAME`.
    pub library: Vec<u8>,
    /// Its `LIB-VER`.
    pub version: Vec<u8>,
}

/// A client library, as CLIENT SETINFO names it. Each part is escaped and cut, and may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClientLibrary {
    /// Its own name, such as `redis-py`.
    pub name: String,
    /// What is built on it, such as `django-redis_v5`, which follows the name in brackets.
    pub wrapper: String,
    /// Its version.
    pub version: String,
}

impl ClientLibrary {
    /// The library with this `LIB-NAME` and `LIB-VER`, unless it has no name.
    pub fn announced(name: &[u8], version: &[u8]) -> Option<Self> {
        let open = name.iter().position(|&byte| byte == b'(').unwrap_or(name.len());
        let wrapper = name.get(open + 1..).unwrap_or_default();
        let parts = [&name[..open], wrapper.strip_suffix(b")").unwrap_or(wrapper), version];
        let [own, wrapper, version] = parts.map(|part| escape(part, KEPT_COLUMNS));
        (!name.is_empty()).then_some(Self { name: own, wrapper, version })
    }
}

/// As in `redis-py(django-redis_v5) 5.0.1`.
impl fmt::Display for ClientLibrary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name)?;
        if !self.wrapper.is_empty() {
            write!(out, "({})", self.wrapper)?;
        }
        if !self.version.is_empty() {
            write!(out, " {}", self.version)?;
        }
        Ok(())
    }
}

/// A service, as far as connections can be told apart.
///
/// A service has many connections, and often many hosts. So connections with one name and library
/// are one sender, and those without a name are told apart by their host, but not by their port.
#[derive(Clone, Debug)]
pub struct Identity {
    /// Its CLIENT SETNAME, escaped and cut, or nothing.
    pub name: String,
    /// Its address without the port, escaped and cut, or nothing.
    pub host: String,
    /// Its library, if it named one.
    pub library: Option<ClientLibrary>,
    /// How that library behaves on a cluster, if that is known.
    pub client: Option<ClusterClient>,
    fingerprint: u64,
}

impl Identity {
    /// The sender with these fields of CLIENT LIST, any of which may be empty.
    pub fn new(name: &[u8], address: &[u8], library: &[u8], version: &[u8]) -> Self {
        let host = without_port(address);
        let parts = [name, if name.is_empty() { host } else { b"" }, library, version];
        Self {
            name: escape(name, KEPT_COLUMNS),
            host: escape(host, KEPT_COLUMNS),
            library: ClientLibrary::announced(library, version),
            client: ClusterClient::announced(library, version),
            fingerprint: parts.into_iter().map(fingerprint).fold(0, combine),
        }
    }

    /// Its name, or else its host.
    pub fn label(&self) -> &str {
        if self.name.is_empty() { &self.host } else { &self.name }
    }

    /// Its library with the wrapper and the version, if it named one.
    pub fn library_text(&self) -> Option<String> {
        self.library.as_ref().map(ClientLibrary::to_string)
    }
}

/// CLIENT LIST and MONITOR put brackets around an IPv6 host, and the module API does not.
fn without_port(address: &[u8]) -> &[u8] {
    let digits = address.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let host = address[..address.len() - digits].strip_suffix(b":").unwrap_or(address);
    host.strip_prefix(b"[").and_then(|host| host.strip_suffix(b"]")).unwrap_or(host)
}

/// The first few distinct senders of one kind of request, each with its count.
///
/// The counts leave out later senders, and requests whose sender could not be told.
#[derive(Clone, Debug, Default)]
pub struct Senders(Vec<(Arc<Identity>, u64)>);

impl Senders {
    /// Counts one request from `sender`.
    #[inline]
    pub fn add(&mut self, sender: &Arc<Identity>) {
        self.add_many(sender, 1);
    }

    #[inline]
    fn add_many(&mut self, sender: &Arc<Identity>, count: u64) {
        match self.0.iter().position(|(known, _)| known.fingerprint == sender.fingerprint) {
            Some(at) => self.0[at].1 += count,
            None if self.0.len() < MOST_SENDERS => self.0.push((sender.clone(), count)),
            None => {}
        }
    }

    /// Counts the requests of `other` too, as far as there is room for its senders.
    pub fn merge(&mut self, other: Self) {
        other.0.iter().for_each(|(sender, count)| self.add_many(sender, *count));
    }

    /// The senders with their counts: the most frequent first, and of those the first seen.
    pub fn iter(&self) -> impl Iterator<Item = (&Identity, u64)> {
        let mut senders: Vec<_> =
            self.0.iter().map(|(sender, count)| (&**sender, *count)).collect();
        senders.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        senders.into_iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counted(senders: &[[&str; 3]]) -> Vec<String> {
        let mut all = Senders::default();
        for fields in senders {
            let [name, address, library] = fields.map(str::as_bytes);
            all.add(&Arc::new(Identity::new(name, address, library, b"")));
        }
        all.iter().map(|(sender, count)| format!("{} {count}", sender.label())).collect()
    }

    #[test]
    fn a_service_is_one_sender_whatever_its_ports() {
        let senders = [
            ["", "10.0.0.1:5000", ""],
            ["web", "10.0.0.1:5001", ""],
            ["web", "10.0.0.2:5001", ""],
            ["", "[::1]:1", ""],
            ["", "::1:2", ""],
            ["", "::1:3", ""],
            ["", "10.0.0.1:5002", "jedis"],
        ];
        assert_eq!(counted(&senders), ["::1 3", "web 2", "10.0.0.1 1", "10.0.0.1 1"]);
    }

    #[test]
    fn only_the_first_eight_are_kept() {
        let names: Vec<String> = (0..100).map(|n| format!("s{}", n % 20)).collect();
        let senders: Vec<_> = names.iter().map(|name| [name.as_str(), "", ""]).collect();
        assert_eq!(counted(&senders), (0..8).map(|n| format!("s{n} 5")).collect::<Vec<_>>());
    }

    #[test]
    fn a_library_is_read_into_its_parts_and_stays_data() {
        let library = ClientLibrary::announced(b"redis-py(django-redis_v5)", b"5.0.1").unwrap();
        assert_eq!([&library.name, &library.wrapper], ["redis-py", "django-redis_v5"]);
        assert_eq!(library.to_string(), "redis-py(django-redis_v5) 5.0.1");
        assert_eq!(ClientLibrary::announced(b"go-redis(,go1.22)", b"").unwrap().wrapper, ",go1.22");
        assert_eq!(ClientLibrary::announced(b"", b"1"), None);
        let odd =
            ClientLibrary::announced(&b"\n(".repeat(9000), &[0xff; 9000]).unwrap().to_string();
        assert!(odd.len() < 220 && !odd.contains('\n'), "{odd}");
    }
}
