//! What the user is told, as text or as JSON.

use engine::load::rebalance::ranges_text;
use engine::text::{bytes, counted};
use migrate::connection::Node;
use serde_json::{Value, json};

use super::proposal::{Proposal, ProposedMove, runs};

/// The moves and the warnings.
pub fn plan_text(proposal: &Proposal) -> String {
    let Proposal { moves, imbalance, imbalance_after, imbalance_of, warnings } = proposal;
    let now =
        format!("By {imbalance_of}, the heaviest primary has {imbalance:.2} times its share.");
    let mut lines = vec![match moves.len() {
        0 => format!("{now} There is nothing to move."),
        count => {
            format!("{now} After {} it has {imbalance_after:.2}:", counted(count as u64, "move"))
        }
    }];
    lines.extend(moves.iter().map(move_text));
    lines.extend(warnings.iter().map(|warning| format!("Warning: {warning}")));
    lines.join("\n")
}

fn move_text(step: &ProposedMove) -> String {
    let amounts = [
        Some(counted(step.slots.len() as u64, "slot")),
        step.keys.map(|keys| counted(keys, "key")),
        step.memory.map(bytes),
        step.ops.filter(|&ops| ops > 0).map(|ops| counted(ops, "command")),
    ];
    let ranges = runs(&step.slots).map(|[first, last]| first.into()..usize::from(last) + 1);
    let amounts: Vec<String> = amounts.into_iter().flatten().collect();
    format!(
        "  {} -> {}  {}  ({})",
        step.from.address,
        step.to.address,
        amounts.join(", "),
        ranges_text(ranges)
    )
}

/// The fields of SLOT.REBALANCE.
pub fn plan_json(proposal: &Proposal) -> Value {
    let step = |step: &ProposedMove| {
        json!({
            "slots": runs(&step.slots).collect::<Vec<_>>(),
            "from": step.from.address.to_string(),
            "to": step.to.address.to_string(),
            "keys": step.keys,
            "memory": step.memory,
            "ops": step.ops,
            "from-id": step.from.id,
            "to-id": step.to.id,
        })
    };
    json!({
        "moves": proposal.moves.iter().map(step).collect::<Vec<_>>(),
        "imbalance": proposal.imbalance,
        "imbalance-after": proposal.imbalance_after,
        "imbalance-of": proposal.imbalance_of,
        "warnings": proposal.warnings,
    })
}

/// What has become of a drained `node`, and how to remove it. `primary` is the one that it follows.
pub fn drained_text(node: &Node, primary: Option<&Node>, other: &Node) -> String {
    let role = match primary {
        Some(primary) => format!("is now a replica of {}", primary.address),
        None => "is still a primary, without slots".to_owned(),
    };
    format!(
        "{} {role}. To remove it: redis-cli --cluster del-node {} {}",
        node.address, other.address, node.id
    )
}

/// The same, as JSON.
pub fn drained_json(node: &Node, primary: Option<&Node>) -> Value {
    json!({
        "node": node.address.to_string(),
        "id": node.id,
        "role": if primary.is_some() { "replica" } else { "primary" },
        "replica-of": primary.map(|primary| primary.address.to_string()),
    })
}
