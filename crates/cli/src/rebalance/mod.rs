//! `redis-slot rebalance`: plans the moves that even out a cluster, and makes them.

mod atomic;
mod big_keys;
mod checks;
mod cluster;
mod displaced;
mod key_by_key;
mod migrate_command;
mod module_plan;
mod mover;
mod open_slots;
mod output;
mod own_plan;
mod pause;
mod proposal;
mod replicas;
mod route;

use std::io::{self, Write};
use std::time::Instant;

use engine::load::Measure;
use engine::load::rebalance::{DEFAULT_TOLERANCE, parse_tolerance};
use engine::text::{counted, quote};
use migrate::connection::{Address, Endpoint, Node, TlsOptions};
use migrate::interrupt::Interrupt;
use migrate::{Error, Result};
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use cluster::{Cluster, unhealthy};
use mover::Mover;
use proposal::{BalanceGoal, Proposal};

/// Even out a cluster's load with few moves of slots
#[derive(clap::Args)]
pub struct Args {
    /// Any node of the cluster: redis://user:password@host:port, rediss://... or host:port
    url: String,
    /// What to even out
    #[arg(long, value_enum, default_value_t = By::Memory, ignore_case = true)]
    by: By,
    /// Count only the commands of the module's load-window
    #[arg(long)]
    recent: bool,
    /// How far a primary may be from its share
    #[arg(long, value_name = "PERCENT", default_value_t = DEFAULT_TOLERANCE, value_parser = tolerance)]
    tolerance: f64,
    /// Move all slots away from these primaries, given by id or host:port
    #[arg(long, value_name = "NODE", num_args = 1..)]
    drain: Vec<String>,
    /// Make the moves, and first finish any that was interrupted
    #[arg(long)]
    apply: bool,
    /// Use SETSLOT and MIGRATE even where the servers have an atomic migration
    #[arg(long)]
    key_by_key: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    tls: TlsOptions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    Memory,
    Keys,
    Ops,
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    parse_tolerance(text.as_bytes()).ok_or("expected a percentage from 0 to 100")
}

/// Standard output: lines as they come, or one JSON object at the end.
struct Out {
    json: Option<Value>,
}

impl Out {
    fn add(&mut self, text: &str, fields: Value) {
        match (&mut self.json, fields) {
            (Some(Value::Object(all)), Value::Object(fields)) => all.extend(fields),
            _ if text.is_empty() => {}
            // A closed stream must not stop the moves.
            _ => _ = writeln!(io::stdout(), "{text}"),
        }
    }
}

/// Does the job, and gives the exit status.
pub fn run(args: &Args) -> Result<u8> {
    let mut out = Out { json: args.json.then(|| json!({})) };
    let outcome = rebalance(args, &mut out);
    if let Err(error) = &outcome {
        out.add("", json!({ "state": "failed", "error": error.to_string() }));
    }
    if let Some(json) = out.json {
        _ = writeln!(io::stdout(), "{json}");
    }
    outcome
}

fn rebalance(args: &Args, out: &mut Out) -> Result<u8> {
    let mut endpoint = Endpoint::parse(&args.url, None, &args.tls)?;
    endpoint.client_name = args.apply.then(|| checks::CLIENT_NAME.to_owned());
    let mut cluster = Cluster::open(&endpoint)?;
    let named = args.drain.iter().map(|name| find(&cluster, name)).collect::<Result<Vec<_>>>()?;
    if !args.apply {
        cluster.await_agreement().map_err(|problem| match cluster.open_slots().len() {
            0 => unhealthy(problem),
            _ => unhealthy(problem).advise("A move has left slots open, which --apply closes"),
        })?;
        let proposal = propose(&mut cluster, args, &named, out)?;
        let hint = if proposal.moves.is_empty() {
            ""
        } else {
            "Nothing has moved. Add --apply to make these moves."
        };
        out.add(hint, json!({ "state": "planned" }));
        return Ok(0);
    }
    checks::no_other_run(&mut cluster)?;
    let interrupt = Interrupt::only_when_deferred(&[SIGINT, SIGTERM, SIGHUP])?;
    let mut mover = Mover::new(&interrupt, !args.key_by_key);
    let outcome = apply(&mut cluster, &mut mover, args, &named, out);
    let displaced = mover.displaced.warning();
    if let Some(warning) = &displaced {
        out.add(&format!("Warning: {warning}"), json!({ "displaced": warning }));
    }
    let taken_back = mover.taken_back_warning();
    if let Some(warning) = &taken_back {
        out.add(&format!("Warning: {warning}"), json!({ "taken-back": warning }));
    }
    outcome.map(|()| u8::from(displaced.is_some() || taken_back.is_some()))
}

fn apply(
    cluster: &mut Cluster,
    mover: &mut Mover,
    args: &Args,
    named: &[Node],
    out: &mut Out,
) -> Result<()> {
    mover.resume(cluster)?;
    let Proposal { moves, .. } = propose(cluster, args, named, out)?;
    checks::room_for(cluster, &moves)?;
    let started = Instant::now();
    mover.apply(cluster, &moves)?;
    let (slots, seconds) =
        (moves.iter().map(|step| step.slots.len() as u64).sum(), started.elapsed().as_secs_f64());
    let (method, manner) = match (mover.used_atomic, mover.used_migrate) {
        (true, false) => (Some("atomic"), "by atomic migration"),
        (false, true) => (Some("key-by-key"), "key by key"),
        (true, true) => (Some("both"), "partly by atomic migration"),
        (false, false) => (None, ""),
    };
    let text =
        method.map(|_| format!("Moved {} in {seconds:.1} s, {manner}.", counted(slots, "slot")));
    let fields =
        json!({ "state": "applied", "slots-moved": slots, "method": method, "seconds": seconds });
    out.add(&text.unwrap_or_default(), fields);
    tell_of_drained(cluster, named, out);
    Ok(())
}

/// Plans the moves, and prints them. `named` are the nodes to drain.
fn propose(cluster: &mut Cluster, args: &Args, named: &[Node], out: &mut Out) -> Result<Proposal> {
    let is_primary = |node: &Node| cluster.primaries.iter().any(|primary| primary.id == node.id);
    let (drained, others): (Vec<Node>, Vec<Node>) = named.iter().cloned().partition(is_primary);
    let not_primary = |node: &Node| {
        format!(
            "{} is not a primary, so it has no slots to drain. If a replica has taken over from it, drain that one.",
            node.address
        )
    };
    let mut warnings: Vec<String> = others.iter().map(not_primary).collect();
    if let open @ 1.. = cluster.open_slots().len() {
        let slots = counted(open as u64, "slot");
        warnings
            .push(format!("A move has left {slots} open, which --apply closes before it plans."));
    }
    let measure = [Measure::Memory, Measure::Keys, Measure::Ops][args.by as usize];
    let goal = BalanceGoal { measure, tolerance: args.tolerance, is_recent: args.recent, drained };
    let mut proposal = match module_plan::propose(cluster, &goal, &mut warnings)? {
        Some(proposal) => proposal,
        None => own_plan::propose(cluster, &goal)?,
    };
    proposal.warnings.splice(..0, warnings);
    out.add(&output::plan_text(&proposal), output::plan_json(&proposal));
    Ok(proposal)
}

/// The node that has this id or address.
fn find(cluster: &Cluster, name: &str) -> Result<Node> {
    let (address, seed) = (Address::parse(name), &cluster.endpoint().address);
    let is_it = |node: &&Node| {
        node.id == name
            || address
                .as_ref()
                .is_some_and(|it| *it == node.address || (node.is_myself && it == seed))
    };
    let found = cluster.nodes().iter().filter(is_it).min_by_key(|node| node.has_failed);
    found.cloned().ok_or_else(|| {
        // What follows --drain may be a misplaced URL.
        let name = quote(name.rsplit('@').next().unwrap_or_default().as_bytes());
        Error::fatal(format!("the cluster has no node {name}"))
            .advise("Give --drain an id or an address from CLUSTER NODES")
    })
}

fn tell_of_drained(cluster: &Cluster, named: &[Node], out: &mut Out) {
    let by_id = |id: &String| cluster.nodes().iter().find(|node| node.id == *id);
    let Ok(other) = cluster.owner(0) else { return };
    let (mut lines, mut rows) = (Vec::new(), Vec::new());
    for node in named {
        let primary = by_id(&node.id).and_then(|node| by_id(node.replica_of.as_ref()?));
        lines.push(output::drained_text(node, primary, other));
        rows.push(output::drained_json(node, primary));
    }
    out.add(&lines.join("\n"), json!({ "drained": rows }));
}
