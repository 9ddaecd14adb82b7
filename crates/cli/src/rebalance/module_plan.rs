//! Asks the module for the moves.

use hashing::{SLOT_COUNT, Slot};
use migrate::connection::{Node, Reply};
use migrate::progress::say;
use migrate::{Error, Result};

use super::cluster::Cluster;
use super::proposal::{BalanceGoal, Proposal, ProposedMove};

/// The module's plan, or `None` unless every primary has the module. It adds to `warnings` if only
/// some have.
pub fn propose(
    cluster: &mut Cluster,
    goal: &BalanceGoal,
    warnings: &mut Vec<String>,
) -> Result<Option<Proposal>> {
    let (mut planner, mut lacking) = (None, Vec::new());
    for node in cluster.primaries.clone() {
        let known =
            cluster.node(&node)?.ask(&["COMMAND", "INFO", "slot.survey", "slot.rebalance"])?;
        match [0, 1].map(|at| !known.item(at).items().is_empty()) {
            [false, _] => lacking.push(node.address.to_string()),
            [true, true] => _ = planner.get_or_insert(node),
            [true, false] => {}
        }
    }
    let Some(planner) = planner else { return Ok(None) };
    if !lacking.is_empty() {
        let nodes = lacking.join(", ");
        warnings.push(format!(
            "The module is not loaded on {nodes}, so the plan goes by the servers' own figures."
        ));
        return Ok(None);
    }
    survey(cluster, &planner)?;
    let tolerance = goal.tolerance.to_string();
    let mut words = vec!["SLOT.REBALANCE", "BY", goal.measure.name(), "TOLERANCE", &tolerance];
    words.extend(goal.is_recent.then_some("RECENT"));
    words.extend((!goal.drained.is_empty()).then_some("DRAIN"));
    words.extend(goal.drained.iter().map(|node| &*node.id));
    let reply = cluster.node(&planner)?.call(&words)?;
    let changed = || Error::fatal("the cluster changed while it was surveyed").advise("Try again");
    read(&reply, &cluster.primaries).map(Some).ok_or_else(changed)
}

fn survey(cluster: &mut Cluster, planner: &Node) -> Result<()> {
    say("Surveying the keys of every primary.");
    let timeout = cluster.endpoint().timeout;
    let connection = cluster.node(planner)?;
    connection.set_timeout(None)?;
    connection.call(&["SLOT.SURVEY", "CLUSTER"])?;
    connection.set_timeout(Some(timeout))
}

fn read(reply: &Reply, primaries: &[Node]) -> Option<Proposal> {
    let read_move = |step: &Reply| {
        let node =
            |field| primaries.iter().find(|node| node.id == step.field(field).text()).cloned();
        let count = |field| step.field(field).integer().map(|count| count as u64);
        let ranges = step.field("slots").items().iter();
        let slots = ranges.flat_map(|range| range.item(0).count()..=range.item(1).count());
        Some(ProposedMove {
            slots: slots.take(SLOT_COUNT).map(|slot| slot as Slot).collect(),
            from: node("from-id")?,
            to: node("to-id")?,
            keys: count("keys"),
            memory: count("memory"),
            ops: count("ops"),
        })
    };
    Some(Proposal {
        moves: reply.field("moves").items().iter().map(read_move).collect::<Option<_>>()?,
        imbalance: reply.field("imbalance").text().parse().ok()?,
        imbalance_after: reply.field("imbalance-after").text().parse().ok()?,
        imbalance_of: reply.field("imbalance-of").text().into_owned(),
        warnings: reply.field("warnings").items().iter().map(|text| text.text().into()).collect(),
    })
}
