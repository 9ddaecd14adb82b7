//! The moves that even out a surveyed cluster, in the words of SLOT.REBALANCE.

use super::loads::Loads;
use super::member::ClusterNode;
use super::nodes::{ClusterSurvey, listed};
use super::traffic::Watch;
use super::warnings::cause;
use crate::findings::Heat;
use crate::load::Measure;
use crate::load::rebalance::{self, Plan, PlanWarning, Primary, stall_warnings};
use crate::text::{bytes, counted, quote};
use hashing::SLOT_COUNT;

/// What is asked for.
pub struct Rebalancing {
    /// What to even out.
    pub measure: Measure,
    /// In percent.
    pub tolerance: f64,
    /// The ids or addresses of the primaries that are to lose their slots.
    pub drained: Vec<Vec<u8>>,
}

/// The answer.
pub struct MovePlan {
    /// The primaries that the moves refer to.
    pub primaries: Vec<ClusterNode>,
    /// The moves.
    pub plan: Plan,
    /// The plan's warnings with their causes, and those on its keys and its figures.
    pub warnings: Vec<String>,
}

impl Rebalancing {
    /// The plan for the cluster as it is now, which has these `members`. The slots weigh what the
    /// survey of `cluster` found, wherever they have gone since. An error says what to do.
    pub fn plan(
        &self,
        members: Vec<ClusterNode>,
        cluster: &ClusterSurvey,
        loads: &Loads,
        heat: &Heat,
    ) -> Result<MovePlan, String> {
        let drained = self.drained.iter().map(|name| find(&members, name));
        let drained =
            drained.map(|node| node.map(|node| node.id)).collect::<Result<Vec<_>, _>>()?;
        let (mut primaries, down): (Vec<_>, Vec<_>) =
            members.into_iter().filter(|node| node.is_primary).partition(|node| !node.is_down);
        if let Some(node) = down.iter().find(|node| !node.slots.is_empty()) {
            return Err(format!("the primary {} is down: mend that first", node.address));
        }
        self.check_figures(cluster)?;
        if self.measure == Measure::Ops && loads.total(Measure::Ops) == 0 {
            return Err("the guards have counted no commands to go by: run your workload, then SLOT.SURVEY CLUSTER".to_owned());
        }
        let first_slot =
            |node: &ClusterNode| node.slots.first().map_or(SLOT_COUNT, |range| range.start);
        primaries.sort_by_key(|node| (first_slot(node), node.id));
        let primary = |node: &ClusterNode| Primary {
            slots: node.slots.clone(),
            is_drained: drained.contains(&node.id),
        };
        let layout: Vec<Primary> = primaries.iter().map(primary).collect();
        let plan = rebalance::plan(&layout, &loads.by_slot(), self.measure, self.tolerance)
            .map_err(|problem| problem.to_string())?;

        let mut warnings = explain(&plan, loads, heat);
        let nodes = primaries.len();
        if plan.measure == Measure::Ops
            && !plan.moves.is_empty()
            && !loads.is_telling(Measure::Ops, nodes)
        {
            let commands = counted(loads.total(Measure::Ops), "command");
            warnings.push(format!(
                "The plan rests on only {commands}, so the imbalance may be chance."
            ));
        }
        warnings.extend(cluster.missing_data());
        Ok(MovePlan { primaries, plan, warnings })
    }

    /// Slots that were not weighed would seem empty, and their node would be given more.
    fn check_figures(&self, cluster: &ClusterSurvey) -> Result<(), String> {
        if let Some(node) = cluster.missing.first().filter(|_| !cluster.weighs_every_slot()) {
            return Err(format!(
                "the survey leaves out {}: {}. Mend that, and run SLOT.SURVEY CLUSTER again",
                node.address, node.reason
            ));
        }
        let blind = cluster
            .nodes
            .iter()
            .filter(|node| node.watch == Watch::Never && !node.slots.is_empty());
        let mut blind = blind.map(|node| &*node.address).peekable();
        match self.measure == Measure::Ops && blind.peek().is_some() {
            true => Err(format!(
                "the guard is off on {}: run SLOT.GUARD AUDIT there, then your workload and SLOT.SURVEY CLUSTER",
                listed(blind)
            )),
            false => Ok(()),
        }
    }
}

/// The primary that has this id or address. A failed node may have the address of a live one.
fn find<'a>(members: &'a [ClusterNode], name: &[u8]) -> Result<&'a ClusterNode, String> {
    let named = members.iter().filter(|node| node.id == name || node.address.as_bytes() == name);
    match named.min_by_key(|node| node.is_down) {
        Some(node) if node.is_primary => Ok(node),
        Some(node) => Err(format!("{} is a replica: DRAIN expects a primary", node.address)),
        None => Err(format!(
            "unknown node {}: expected an id or an address from CLUSTER NODES",
            quote(name)
        )),
    }
}

/// The warnings of `plan`, with the tag or key behind each heavy slot, then the big keys that move.
fn explain(plan: &Plan, loads: &Loads, heat: &Heat) -> Vec<String> {
    let sentence = |warning: &PlanWarning| match *warning {
        PlanWarning::HeavySlot { slot, measure, .. } => {
            format!("{warning}{}", cause(loads, heat, slot, measure).unwrap_or_default())
        }
        _ => warning.to_string(),
    };
    let mut moves = vec![false; SLOT_COUNT];
    plan.moves
        .iter()
        .flat_map(|step| step.slots.clone())
        .flatten()
        .for_each(|slot| moves[slot] = true);
    let big = loads.survey.iter().flat_map(|survey| survey.biggest.stalling());
    let big = big.filter(|key| moves[usize::from(key.slot)]);
    let big = stall_warnings(big.map(|key| format!("{key} ({})", bytes(key.memory))));
    plan.warnings.iter().map(sentence).chain(big).collect()
}
