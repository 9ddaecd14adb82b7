//! Looks for keys that would stall a move, where no survey has.

use std::cmp::Reverse;

use engine::load::rebalance::{stall_warnings, stalls};
use engine::text::{bytes, grouped, quote};
use migrate::Result;
use migrate::connection::{Connection, Pipeline, Reply};

use super::cluster::Cluster;
use super::proposal::ProposedMove;

/// About how many keys are measured in all.
const KEYS_MEASURED: usize = 200_000;

/// The most that are measured in one slot, and how many slots are asked for at once.
const KEYS_PER_SLOT: usize = 10_000;
const SLOTS_AT_ONCE: usize = 32;

/// A smaller key cannot have enough elements to stall a move.
const WORTH_COUNTING: u64 = 100_000;

/// Sentences on the big keys in the slots of `moves`.
pub fn warnings(cluster: &mut Cluster, moves: &[ProposedMove]) -> Result<Vec<String>> {
    let slots: usize = moves.iter().map(|step| step.slots.len()).sum();
    let limit = (KEYS_MEASURED / slots.max(1)).min(KEYS_PER_SLOT);
    let (mut big, mut measured, mut is_partial) = (Vec::new(), 0, false);
    for step in moves {
        for slots in step.slots.chunks(SLOTS_AT_ONCE) {
            let lists =
                cluster.for_slots(&step.from, "GETKEYSINSLOT", slots, &[&limit.to_string()])?;
            is_partial |= lists.iter().any(|keys| keys.items().len() == limit);
            let keys: Vec<&[u8]> = lists.iter().flat_map(Reply::items).map(Reply::bytes).collect();
            let mut pipeline = Pipeline::default();
            keys.iter().for_each(|key| _ = pipeline.add(&[b"MEMORY", b"USAGE", key]));
            let source = cluster.node(&step.from)?;
            for (key, reply) in keys.into_iter().zip(source.run(&pipeline)?) {
                let memory = reply.count();
                is_partial |= reply.error().is_some();
                measured += u64::from(reply.error().is_none());
                if memory >= WORTH_COUNTING && stalls(memory, elements(source, key)?) {
                    big.push((Reverse(memory), format!("{} ({})", quote(key), bytes(memory))));
                }
            }
        }
    }
    big.sort();
    let mut warnings = stall_warnings(big.into_iter().map(|(_, key)| key));
    warnings.extend(is_partial.then(|| {
        format!(
            "Only {} of the keys that would move were checked for their size.",
            grouped(measured)
        )
    }));
    Ok(warnings)
}

fn elements(source: &mut Connection, key: &[u8]) -> Result<Option<u64>> {
    let count: &[u8] = match source.ask_bytes(&[b"TYPE", key])?.bytes() {
        b"list" => b"LLEN",
        b"set" => b"SCARD",
        b"zset" => b"ZCARD",
        b"hash" => b"HLEN",
        b"stream" => b"XLEN",
        _ => return Ok(None),
    };
    Ok(Some(source.ask_bytes(&[count, key])?.count()))
}
