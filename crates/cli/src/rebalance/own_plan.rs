//! Plans the moves from what servers tell without the module.

use std::collections::HashMap;
use std::thread;
use std::time::Duration;

use engine::load::rebalance::{self, PlanWarning, Primary};
use engine::load::{Measure, SlotLoads};
use engine::text::{escape, quote};
use hashing::{SLOT_COUNT, Slot, hash_tag};
use migrate::connection::Node;
use migrate::progress::say;
use migrate::{Error, Result};

use super::big_keys;
use super::cluster::{Cluster, ranges_of};
use super::proposal::{BalanceGoal, Proposal, ProposedMove};

/// How long the servers' CPU time is watched. Their totals will not do, since a slot's starts again
/// from zero when it moves.
const WATCH: Duration = Duration::from_secs(3);

/// With fewer microseconds than this in that time, the cluster is as good as idle.
const TELLING_CPU: u64 = 5000;

/// How many of a heavy slot's keys are read to name its tag.
const KEYS_READ: &str = "1000";

/// The plan.
pub fn propose(cluster: &mut Cluster, goal: &BalanceGoal) -> Result<Proposal> {
    let mut warnings = Vec::new();
    let memory = slot_stats(cluster, "memory-bytes")?;
    let mut loads = SlotLoads { keys: Some(key_counts(cluster)?), memory, ops: None };
    let mut measure = goal.measure;
    if measure == Measure::Ops {
        loads.ops = Some(cpu_time(cluster, &mut warnings)?);
    } else if loads.known(measure).is_none() {
        measure = Measure::Keys;
        warnings.push(
            "These servers do not tell the memory of slots, so the plan goes by keys. Load the module on every primary to go by memory.".to_owned(),
        );
    }
    let nodes = cluster.primaries.clone();
    let primary = |node: &Node| Primary {
        slots: ranges_of(node),
        is_drained: goal.drained.iter().any(|drained| drained.id == node.id),
    };
    let primaries: Vec<Primary> = nodes.iter().map(primary).collect();
    let plan = rebalance::plan(&primaries, &loads, measure, goal.tolerance)
        .map_err(|problem| Error::fatal(problem.to_string()))?;
    for warning in &plan.warnings {
        let cause = match warning {
            PlanWarning::HeavySlot { slot, .. } => commonest_name(cluster, *slot)?,
            _ => String::new(),
        };
        warnings.push(format!("{warning}{cause}"));
    }
    let named = |step: rebalance::Move| ProposedMove {
        slots: step.slots.into_iter().flatten().map(|slot| slot as Slot).collect(),
        from: nodes[step.from].clone(),
        to: nodes[step.to].clone(),
        keys: step.keys,
        memory: step.memory,
        // The weights were microseconds, and not commands.
        ops: None,
    };
    let moves: Vec<ProposedMove> = plan.moves.into_iter().map(named).collect();
    warnings.extend(big_keys::warnings(cluster, &moves)?);
    Ok(Proposal {
        moves,
        imbalance: plan.imbalance,
        imbalance_after: plan.imbalance_after,
        imbalance_of: plan.measure.name().to_owned(),
        warnings,
    })
}

fn key_counts(cluster: &mut Cluster) -> Result<Vec<u64>> {
    let mut counts = vec![0; SLOT_COUNT];
    for node in cluster.primaries.clone() {
        let slots: Vec<Slot> = node.slots.iter().cloned().flatten().collect();
        let replies = cluster.for_slots(&node, "COUNTKEYSINSLOT", &slots, &[])?;
        slots
            .iter()
            .zip(replies)
            .for_each(|(&slot, reply)| counts[usize::from(slot)] = reply.count());
    }
    Ok(counts)
}

/// One figure of CLUSTER SLOT-STATS for each slot, if every primary has it.
fn slot_stats(cluster: &mut Cluster, name: &str) -> Result<Option<Vec<u64>>> {
    let mut figures = vec![0; SLOT_COUNT];
    for node in cluster.primaries.clone() {
        let reply =
            cluster.node(&node)?.ask(&["CLUSTER", "SLOT-STATS", "SLOTSRANGE", "0", "16383"])?;
        if reply.error().is_some() {
            return Ok(None);
        }
        for row in reply.items() {
            match (figures.get_mut(row.item(0).count() as usize), row.item(1).field(name).integer())
            {
                (Some(slot), Some(figure)) => *slot = figure.max(0) as u64,
                _ => return Ok(None),
            }
        }
    }
    Ok(Some(figures))
}

/// The microseconds that each slot's commands take, which stand in for their number.
fn cpu_time(cluster: &mut Cluster, warnings: &mut Vec<String>) -> Result<Vec<u64>> {
    let mut read = || {
        slot_stats(cluster, "cpu-usec")?.ok_or_else(|| {
            Error::fatal("these servers do not tell the commands of slots").advise(
                "Load the module on every primary, or set cluster-slot-stats-enabled where there is such a setting, or use --by keys",
            )
        })
    };
    let before = read()?;
    say(&format!("Watching the slots' CPU time for {} seconds.", WATCH.as_secs()));
    thread::sleep(WATCH);
    let after = read()?;
    let spent: Vec<u64> =
        after.iter().zip(before).map(|(now, then)| now.saturating_sub(then)).collect();
    let (figures, span) = match spent.iter().sum::<u64>() >= TELLING_CPU {
        true => (spent, format!("over {} seconds", WATCH.as_secs())),
        false => (after, "since each came to its node, as the cluster is idle now".to_owned()),
    };
    warnings.push(format!("Without the module, ops are the CPU time of the slots {span}."));
    Ok(figures)
}

/// A space and a sentence on the tag or key that most of the keys in `slot` have, if there is one.
fn commonest_name(cluster: &mut Cluster, slot: Slot) -> Result<String> {
    let owner = cluster.owner(slot)?.clone();
    let keys = cluster.for_slots(&owner, "GETKEYSINSLOT", &[slot], &[KEYS_READ])?.remove(0);
    let mut tags = HashMap::<&[u8], usize>::new();
    for tag in keys.items().iter().filter_map(|key| hash_tag(key.bytes())) {
        *tags.entry(tag).or_default() += 1;
    }
    let commonest = tags.into_iter().find(|&(_, count)| 2 * count > keys.items().len());
    Ok(match (commonest, keys.items()) {
        (Some((tag, _)), _) => format!(" Most of its keys have the tag {{{}}}.", escape(tag, 40)),
        (None, [key]) => format!(" Its only key is {}.", quote(key.bytes())),
        _ => String::new(),
    })
}
