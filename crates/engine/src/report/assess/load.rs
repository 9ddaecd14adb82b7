//! What each node has or would have, and whether one has too much.

use std::ops::Range;

use super::sources::Sources;
use crate::load::rebalance::{self, DEFAULT_TOLERANCE, Primary, ranges_text};
use crate::load::{Measure, RecentLoad};
use crate::report::model::{Amounts, LoadReport, Moves, ReportedMove, ReportedNode, Split};
use crate::survey::{ClusterSurvey, Loads, NodeLoad, UNEVEN, listed};
use crate::text::{bytes, counted, percent};

/// The recent commands are shown if they change some node's part by this much of a fair share.
const NOTICEABLE_CHANGE: f64 = 0.1;

/// One way in which a node can be overloaded.
struct Aspect<'a> {
    measure: Measure,
    loads: Loads<'a>,
    amount: fn(Amounts) -> u64,
    verb: &'static str,
    noun: &'static str,
    /// What to give SLOT.PLAN or SLOT.REBALANCE.
    options: &'static str,
}

/// The recent commands, unless they are unknown, too few to judge, or all the commands that there are.
/// What is replayed from a file has no time of its own, so nothing is recent then.
pub(super) fn recent<'a>(sources: &Sources<'a>) -> Option<&'a RecentLoad> {
    let recent = match sources.cluster {
        Some(cluster) => cluster.recent().ok()?,
        None => Some(&sources.seen.recent).filter(|_| sources.seen.counters.replayed == 0)?,
    };
    let loads = Loads { operations: &recent.by_slot, ..sources.loads };
    (loads.is_telling(Measure::Ops, 1) && loads.operations != sources.loads.operations)
        .then_some(recent)
}

/// The section.
pub(super) fn assess(sources: &Sources) -> LoadReport {
    let Sources { survey, loads, .. } = sources;
    let total =
        Amounts { memory: survey.totals.memory, commands: loads.total(Measure::Ops), recent: 0 };
    let mut load = LoadReport {
        summary: summary(sources),
        total,
        splits: Vec::new(),
        skews: Vec::new(),
        remarks: Vec::new(),
        after_renaming: None,
        moves: Vec::new(),
        memory_by_slot: survey.slots.iter().map(|slot| slot.memory).collect(),
        commands_by_slot: loads.operations.to_vec(),
    };
    if survey.totals.keys == 0 {
        load.remarks
            .push("The survey found no keys, so the spread of memory was not judged.".to_owned());
    }
    if sources.is_one_node() {
        load.remarks.push("These are one node's figures, so no plan is made from them.".to_owned());
    } else if total.memory + total.commands > 0 {
        add_splits(&mut load, sources);
    }
    load
}

fn add_splits(load: &mut LoadReport, sources: &Sources) {
    load.splits.extend(sources.cluster.map(|cluster| real_nodes(cluster, &sources.loads)));
    if is_whole(sources)
        && sources.cluster.is_none_or(|cluster| cluster.nodes.len() != sources.nodes)
    {
        load.splits.push(even_split(sources));
    }
    let by_commands = Aspect {
        measure: Measure::Ops,
        loads: sources.loads,
        amount: |amounts| amounts.commands,
        verb: "get",
        noun: "commands",
        options: "BY OPS",
    };
    let by_memory = Aspect {
        measure: Measure::Memory,
        amount: |amounts| amounts.memory,
        verb: "hold",
        noun: "memory",
        options: "BY MEMORY",
        ..by_commands
    };
    let by_recent =
        recent(sources).filter(|recent| add_recent(load, recent)).map(|recent| Aspect {
            loads: Loads { operations: &recent.by_slot, ..sources.loads },
            amount: |amounts| amounts.recent,
            noun: "recent commands",
            options: "BY OPS RECENT",
            ..by_commands
        });
    let aspects: Vec<Aspect> = by_recent.into_iter().chain([by_commands, by_memory]).collect();
    for split in &load.splits {
        for aspect in &aspects {
            let Some(figures) = skew(split, aspect) else { continue };
            let remedy = match split.is_real {
                _ if !is_whole(sources) => Remedy::default(),
                true => moves(split, aspect).unwrap_or_default(),
                false => ranges(split, aspect),
            };
            load.remarks.push(format!("By {}, {figures}.{}", aspect.noun, remedy.sentence));
            load.skews.push(format!("{figures} of the {}{}", aspect.noun, remedy.clause));
            load.moves.extend(remedy.moves);
        }
        load.after_renaming = after_renaming(split, load.total);
    }
    let Some(split) = load.splits.first().filter(|split| split.is_real && is_whole(sources)) else {
        return;
    };
    let empty: Vec<&str> =
        split.nodes.iter().filter(|node| node.slots.is_empty()).map(|node| &*node.name).collect();
    if !empty.is_empty() && load.moves.is_empty() {
        let nodes = listed(empty.into_iter());
        load.remarks
            .push(format!("No slots are on {nodes}. SLOT.REBALANCE gives every primary a share."));
        let remedy = aspects.last().and_then(|by_memory| moves(split, by_memory));
        load.moves.extend(remedy.and_then(|remedy| remedy.moves));
    }
}

/// Whether every slot was weighed, so that a plan can be made. A primary that was replaced may linger
/// without slots.
fn is_whole(sources: &Sources) -> bool {
    sources.cluster.is_none_or(ClusterSurvey::weighs_every_slot)
}

fn summary(sources: &Sources) -> String {
    let (totals, commands) = (sources.survey.totals, counted(sources.counts.operations, "command"));
    let nodes = match sources.cluster {
        _ if sources.is_one_node() => "this node".to_owned(),
        Some(cluster) => counted(cluster.nodes.len() as u64, "node"),
        None => counted(sources.nodes as u64, "node"),
    };
    match totals.keys {
        0 if sources.counts.operations == 0 => "0 keys and 0 commands".to_owned(),
        0 => format!("{commands}, on {nodes}"),
        keys => format!(
            "{} in {} and {commands}, on {nodes}",
            bytes(totals.memory),
            counted(keys, "key")
        ),
    }
}

fn weigh(loads: &Loads, measure: Measure, slots: &[Range<usize>]) -> u64 {
    slots.iter().filter_map(|range| loads.of(measure, range.clone())).sum()
}

/// A node's commands are those of the slots that it has now, wherever they were counted. So a move
/// shows at once.
fn real_nodes(cluster: &ClusterSurvey, loads: &Loads) -> Split {
    let node = |node: &NodeLoad| ReportedNode {
        name: node.address.clone(),
        slots: node.slots.clone(),
        keys: node.weight.keys,
        now: Amounts {
            memory: node.weight.memory,
            commands: weigh(loads, Measure::Ops, &node.slots),
            recent: 0,
        },
        after: None,
    };
    Split {
        title: "Node".to_owned(),
        is_real: true,
        nodes: cluster.nodes.iter().map(node).collect(),
    }
}

fn even_split(sources: &Sources) -> Split {
    let Sources { loads, suggestion, .. } = sources;
    let is_renamed = sources.cluster.is_none() && !suggestion.rules.is_empty();
    let node = |slots: Range<usize>| {
        let weigh = |measure| loads.of(measure, slots.clone()).unwrap_or(0);
        let sum = |by_slot: &Vec<u64>| by_slot[slots.clone()].iter().sum();
        let after = || Amounts {
            memory: suggestion.memory.as_ref().map_or(0, sum),
            commands: sum(&suggestion.ops),
            recent: 0,
        };
        ReportedNode {
            name: format!("{}-{}", slots.start, slots.end - 1),
            keys: weigh(Measure::Keys),
            now: Amounts {
                memory: weigh(Measure::Memory),
                commands: weigh(Measure::Ops),
                recent: 0,
            },
            after: is_renamed.then(after),
            slots: vec![slots],
        }
    };
    let nodes = loads.plan(sources.nodes, Measure::Slots).into_iter().map(node).collect();
    Split { title: "Even split".to_owned(), is_real: false, nodes }
}

/// Gives each node its `recent` commands if they fall otherwise than all commands do, and says whether
/// they do.
fn add_recent(load: &mut LoadReport, recent: &RecentLoad) -> bool {
    let of = |node: &ReportedNode| {
        node.slots.iter().flat_map(|range| &recent.by_slot[range.clone()]).sum::<u64>()
    };
    let total: u64 = recent.by_slot.iter().sum();
    let differs = |split: &Split| {
        let fair = total as f64 / split.nodes.len() as f64;
        split.nodes.iter().any(|node| {
            let expected =
                node.now.commands as f64 / load.total.commands.max(1) as f64 * total as f64;
            (of(node) as f64 - expected).abs()
                > (NOTICEABLE_CHANGE * fair).max(4.0 * expected.sqrt())
        })
    };
    let differs = load.splits.iter().any(differs);
    if differs {
        load.total.recent = total;
        load.splits
            .iter_mut()
            .flat_map(|split| &mut split.nodes)
            .for_each(|node| node.now.recent = of(node));
    }
    differs
}

/// The heaviest node's excess, as a phrase, if that is more than chance.
fn skew(split: &Split, aspect: &Aspect) -> Option<String> {
    let Aspect { measure, loads, amount, verb, .. } = *aspect;
    let heaviest = split.nodes.iter().max_by_key(|node| amount(node.now))?;
    let (nodes, most) = (split.nodes.len(), amount(heaviest.now));
    let total: u64 = split.nodes.iter().map(|node| amount(node.now)).sum();
    let mean = total as f64 / nodes as f64;
    // With too few commands for each of many nodes, only an excess far beyond chance counts.
    let is_glaring = measure == Measure::Ops
        && loads.is_telling(measure, 1)
        && most as f64 > UNEVEN * mean + 6.0 * mean.sqrt() + 10.0;
    let imbalance = most as f64 / mean;
    if total == 0 || imbalance < UNEVEN || !(loads.is_telling(measure, nodes) || is_glaring) {
        return None;
    }
    let subject = match split.is_real {
        true => format!("{} {verb}s", heaviest.name),
        false => format!("one node would {verb}"),
    };
    Some(format!("{subject} {imbalance:.1} times its share"))
}

/// What can be done about a skew.
#[derive(Default)]
struct Remedy {
    /// For the verdict. It starts with a comma.
    clause: String,
    /// For under the chart. It starts with a space.
    sentence: String,
    moves: Option<Moves>,
}

/// The remedy for a cluster that is yet to be made.
fn ranges(split: &Split, aspect: &Aspect) -> Remedy {
    let (Aspect { measure, loads, options, .. }, nodes) = (aspect, split.nodes.len());
    let best = loads.imbalance(&loads.plan(nodes, *measure), *measure);
    let plan = format!("SLOT.PLAN {nodes} {options}");
    let (clause, sentence) = match best < UNEVEN {
        true => (
            format!(", unless you use the ranges of {plan}"),
            format!(" {plan} brings that to {best:.2}."),
        ),
        false => (
            format!(", and at least {best:.1} times however slots are assigned"),
            format!(" The best ranges, from {plan}, leave {best:.1}."),
        ),
    };
    Remedy { clause, sentence, moves: None }
}

/// The remedy for real nodes, unless their slots do not add up to a cluster.
fn moves(split: &Split, aspect: &Aspect) -> Option<Remedy> {
    let primary = |node: &ReportedNode| Primary { slots: node.slots.clone(), is_drained: false };
    let primaries: Vec<Primary> = split.nodes.iter().map(primary).collect();
    let plan =
        rebalance::plan(&primaries, &aspect.loads.by_slot(), aspect.measure, DEFAULT_TOLERANCE)
            .ok()?;
    let (command, after) = (format!("SLOT.REBALANCE {}", aspect.options), plan.imbalance_after);
    let (clause, sentence) = match plan.moves.is_empty() {
        true => (
            ", which no move of slots mends".to_owned(),
            " No move of slots mends that.".to_owned(),
        ),
        false if after < UNEVEN => (
            format!(", until you make the moves of {command}"),
            format!(" {command} brings that to {after:.2}."),
        ),
        false => (
            format!(", and still {after:.1} times after the moves of {command}"),
            format!(" {command} leaves {after:.1}, since a slot cannot be split."),
        ),
    };
    let named = |step: rebalance::Move| ReportedMove {
        slots: ranges_text(step.slots.into_iter()),
        from: split.nodes[step.from].name.clone(),
        to: split.nodes[step.to].name.clone(),
        keys: step.keys.unwrap_or(0),
        memory: step.memory.unwrap_or(0),
    };
    let moves: Vec<ReportedMove> = plan.moves.into_iter().map(named).collect();
    Some(Remedy {
        clause,
        sentence,
        moves: (!moves.is_empty()).then_some(Moves { command, moves }),
    })
}

/// The heaviest node under the suggested names.
fn after_renaming(split: &Split, total: Amounts) -> Option<String> {
    let share = |noun: &str, amount: fn(Amounts) -> u64| {
        let most = split.nodes.iter().filter_map(|node| node.after.map(amount)).max()?;
        (amount(total) > 0).then(|| format!("{} of the {noun}", percent(most, amount(total))))
    };
    let shares = [share("memory", |it| it.memory), share("commands", |it| it.commands)];
    let shares: Vec<String> = shares.into_iter().flatten().collect();
    (!shares.is_empty())
        .then(|| format!("After the naming rules, one node has at most {}.", shares.join(" and ")))
}
