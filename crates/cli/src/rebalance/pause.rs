//! Keeps changes to slots out of a planned failover.
//!
//! CLUSTER FAILOVER pauses the primary's writes until its replica has taken over. Before Valkey 8 that
//! pause lets CLUSTER SETSLOT and BUMPEPOCH through, and the replica may never hear of them. The two
//! nodes then both claim slots, and one deletes its keys. So such commands go behind a *probe*: a
//! command that does nothing, but that the pause holds back as it does a write.

use engine::version::Version;
use migrate::Result;
use migrate::connection::{Connection, Pipeline};

/// A user may be denied scripts, and from some release after 8.2 Redis takes `""` for a key.
const PROBES: [&[&[u8]]; 2] =
    [&[b"EVAL", b"return 0", b"0"], &[b"MIGRATE", b"", b"0", b"", b"0", b"0", b"KEYS"]];

/// How to make commands wait for the end of one node's pause.
#[derive(Clone, Copy)]
pub struct PauseProbe {
    /// `None` if the node refuses every probe.
    words: Option<&'static [&'static [u8]]>,
    /// From Valkey 8, SETSLOT waits for the pause and the replicas, which it cannot do in MULTI.
    pub replicates_setslot: bool,
}

impl PauseProbe {
    pub fn of(node: &mut Connection) -> Result<Self> {
        let valkey = node.info("server")?.version("valkey_version");
        let replicates_setslot = valkey >= Some(Version::new(8, 0, 0));
        for words in PROBES {
            if node.ask_bytes(words)?.error().is_none() {
                return Ok(Self { words: Some(words), replicates_setslot });
            }
        }
        Ok(Self { words: None, replicates_setslot })
    }

    /// A request that starts with the probe.
    pub fn request(self) -> Pipeline {
        let mut request = Pipeline::default();
        self.words.map(|words| request.add(words));
        request
    }

    /// A request that runs all `commands` before a pause, or all after it.
    pub fn transaction(self, commands: &[Vec<String>]) -> Pipeline {
        let commands: Vec<Vec<&[u8]>> =
            commands.iter().map(|words| words.iter().map(String::as_bytes).collect()).collect();
        let mut request = Pipeline::default();
        if self.replicates_setslot && commands.iter().any(|words| words[1] == b"SETSLOT") {
            commands.iter().for_each(|words| _ = request.add(words));
        } else {
            let all = self.words.into_iter().chain(commands.iter().map(Vec::as_slice));
            request.add_transaction(0, &all.collect::<Vec<_>>());
        }
        request
    }
}
