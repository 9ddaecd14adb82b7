//! What the server is, and what it is doing now.

use std::ffi::CStr;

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
    let version = |field| {
        let text = info_field(c"server", field)?;
        let mut parts = text.split('.').map(|part| part.parse().unwrap_or(0));
        Some([(); 3].map(|()| parts.next().unwrap_or(0)))
    };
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

/// One field of INFO. This works even if the command was renamed.
fn info_field(section: &CStr, field: &CStr) -> Option<String> {
    // SAFETY: the value belongs to `info`, and is copied before that is freed.
    unsafe {
        let info = api!(RedisModule_GetServerInfo)(detached(), section.as_ptr());
        let value = api!(RedisModule_ServerInfoGetFieldC)(info, field.as_ptr());
        let value =
            (!value.is_null()).then(|| CStr::from_ptr(value).to_string_lossy().into_owned());
        api!(RedisModule_FreeServerInfo)(detached(), info);
        value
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

    /// The server is a replica.
    pub fn is_replica(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_SLAVE)
    }

    /// The server is a cluster node.
    pub fn is_cluster_node(self) -> bool {
        self.has(raw::REDISMODULE_CTX_FLAGS_CLUSTER)
    }
}
