//! What the server is, and what it is doing now.

use std::ffi::CStr;
use std::time::{Duration, SystemTime};

use engine::version::Version;
use redis_module::raw;

use super::call::call;
use super::context::detached;

/// Which server this is.
#[derive(Clone, Copy, Debug)]
pub enum Product {
    /// Redis, as `[major, minor, patch]`.
    Redis([u32; 3]),
    /// Valkey, by its own version rather than the `redis_version` that it also reports.
    Valkey([u32; 3]),
}

/// The product and its version.
pub fn product() -> Product {
    let info = Info::of(c"server");
    let version = |field| Version::announced(info.field(field)?.as_bytes()).map(Version::numbers);
    match version(c"valkey_version") {
        Some(version) => Product::Valkey(version),
        None => Product::Redis(version(c"redis_version").unwrap_or_default()),
    }
}

/// How many clients are connected.
pub fn connected_clients() -> usize {
    let count = info_field(c"clients", c"connected_clients");
    count.and_then(|text| text.parse().ok()).unwrap_or(usize::MAX)
}

fn info_field(section: &CStr, field: &CStr) -> Option<String> {
    Info::of(section).field(field)
}

/// One section of INFO. Reading it runs no command, and works even if INFO was renamed.
pub(super) struct Info(*mut raw::RedisModuleServerInfoData);

impl Info {
    pub(super) fn of(section: &CStr) -> Self {
        // SAFETY: the context manages no memory, so the data is ours until `drop`.
        Self(unsafe { api!(RedisModule_GetServerInfo)(detached(), section.as_ptr()) })
    }

    pub(super) fn field(&self, name: &CStr) -> Option<String> {
        // SAFETY: the value belongs to the data, and is copied while that is live.
        unsafe {
            let value = api!(RedisModule_ServerInfoGetFieldC)(self.0, name.as_ptr());
            (!value.is_null()).then(|| CStr::from_ptr(value).to_string_lossy().into_owned())
        }
    }
}

impl Drop for Info {
    fn drop(&mut self) {
        // SAFETY: the data is ours.
        unsafe { api!(RedisModule_FreeServerInfo)(detached(), self.0) }
    }
}

/// How many times the event loop has gone round. Servers count this from 7.2.
pub fn event_loop_cycles() -> Option<u64> {
    info_field(c"stats", c"eventloop_cycles")?.parse().ok()
}

/// How many errors the server has replied with.
pub fn error_replies() -> Option<u64> {
    info_field(c"stats", c"total_error_replies")?.parse().ok()
}

/// Whether a command that pauses clients has run, as far as the statistics go back.
pub fn has_ever_paused() -> bool {
    let calls = Info::of(c"commandstats");
    [c"cmdstat_client|pause", c"cmdstat_failover"].iter().any(|name| calls.field(name).is_some())
}

/// The time since 1970.
pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// The time in Unix seconds, at a fraction of the precise clock's cost.
#[inline]
pub fn unix_seconds() -> u64 {
    // SAFETY: given null, the call only returns the time.
    unsafe { libc::time(std::ptr::null_mut()) }.try_into().unwrap_or(0)
}

/// The other modules that are loaded.
#[derive(Clone, Copy)]
pub struct Neighbours {
    /// Whether there may be any, beside the server's own script engine.
    pub exist: bool,
    /// Whether that engine is a module, as from Valkey 9.1, so that its calls are a module's.
    pub include_lua: bool,
}

impl Neighbours {
    /// Those loaded now.
    pub fn now() -> Self {
        let Some(answer) = call(c"MODULE", &[b"LIST"]) else {
            let include_lua = matches!(product(), Product::Valkey(version) if version >= [9, 1, 0]);
            return Self { exist: true, include_lua };
        };
        let names = || answer.root().elements().filter_map(|module| module.field("name")?.bytes());
        Self {
            // Vector sets come with Redis 8, and call no commands.
            exist: names().any(|name| ![&b"slot"[..], b"lua", b"vectorset"].contains(&name)),
            include_lua: names().any(|name| name == b"lua"),
        }
    }
}

/// A setting of the server's: `None` if CONFIG was renamed, `Some(None)` if there is no such setting.
pub fn setting(name: &str) -> Option<Option<Vec<u8>>> {
    let answer = call(c"CONFIG", &[b"GET", name.as_bytes()])?;
    Some(answer.root().at(1).and_then(|value| value.bytes()).map(<[u8]>::to_vec))
}

/// Whether CLIENT PAUSE or a failover holds writes back.
pub fn writes_are_paused() -> bool {
    // SAFETY: the call takes no arguments.
    unsafe { api!(RedisModule_AvoidReplicaTraffic)() != 0 }
}

/// What the server is doing at one moment.
#[derive(Clone, Copy)]
pub struct Activity(u32);

impl Activity {
    /// What it is doing now.
    pub fn now() -> Self {
        // SAFETY: the context is live, or null, which the call allows.
        Self(unsafe { api!(RedisModule_GetContextFlags)(detached()) } as u32)
    }

    fn has(self, flags: u32) -> bool {
        self.0 & flags != 0
    }

    /// A script is running. Once it is overdue, the server also takes commands from clients.
    pub fn in_script(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_LUA)
    }

    /// EXEC is running.
    pub fn in_exec(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_MULTI)
    }

    /// Data is being loaded, from disk or from a primary.
    pub fn is_loading(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_LOADING | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING)
    }

    /// The server holds more than `maxmemory`.
    pub fn is_out_of_memory(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_OOM)
    }

    /// The server is a replica.
    pub fn is_replica(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_SLAVE)
    }

    /// The server is a cluster node.
    pub fn is_cluster_node(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_CLUSTER)
    }
}
