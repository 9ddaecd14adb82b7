//! The cutover: hands the right to take writes from the source to the target.
//!
//! | Step | If the program is killed after it |
//! |---|---|
//! | 1. Hold the source's writes, for at most `--max-pause` | The pause ends by itself |
//! | 2. Copy the last changes, and wait for the target's replicas | The same |
//! | 3. Write the source's fingerprint into the marker | The same |
//! | 4. Raise the fence | The copy is whole, and the next run finishes from step 6 |
//! | 5. Check that the pause has held, and end it | The same |
//! | 6. Mark the move as fenced, lift the target's fence, remove the marker | The same |
//!
//! The pause can lapse before step 4, if this program or the network stalls. Writes may then have
//! been acknowledged that the copy lacks, so step 5 lifts the fence again. A next run comes to the
//! same decision by the fingerprint. Held writes are answered only after step 5, and by then the
//! fence refuses them.

use std::time::{Duration, Instant};

use engine::node_line::NodeLine;

use super::clients;
use super::fence::Fence;
use super::follower::{Follower, copy_functions};
use super::halt::{Halt, Step};
use super::link::Link;
use super::marker::{Marker, Phase, Totals, fingerprint};
use super::standing::Identity;
use crate::connection::{Connection, Info};
use crate::data::{Names, Side};
use crate::{Error, ErrorKind, Result};

/// How long the target's replicas get to catch up while no writes are held.
const REPLICA_WAIT: Duration = Duration::from_secs(2);

/// Why writes cannot be held on `source`, if they cannot.
pub fn pause_denial(source: &mut Side) -> Result<Option<Error>> {
    // A server that allows the command objects to the argument, and so pauses nothing.
    let replies = source.ask_primaries(&["CLIENT", "PAUSE", "-1", "WRITE"])?;
    let errors = replies.iter().filter_map(|(node, reply)| Some((node, reply.error()?)));
    let mut denials = errors.filter(|(_, error)| !error.starts_with("ERR timeout"));
    match denials.next().map(|(node, error)| Error::refused(node, "CLIENT PAUSE", error)) {
        Some(error) if error.kind == ErrorKind::Transient => Err(error),
        denial => Ok(denial),
    }
}

/// What has been copied so far.
pub fn totals(follower: &Follower) -> Totals {
    let copier = &follower.copier;
    Totals { keys: copier.copied.len, renamed: copier.copied.renamed, bytes: copier.link.bytes }
}

/// Steps 1 to 5. Gives how long writes were held.
pub fn under_pause(
    follower: &mut Follower,
    identity: Identity,
    max_pause: Duration,
) -> Step<Duration> {
    let fence = Fence::read(follower.copier.link.source)?;
    prepare(follower)?;
    let resting = || follower.copier.resting();
    if let Some((key, _)) = resting().max_by_key(|(_, took)| *took)
        && let needed = resting().map(|(_, took)| took).sum::<Duration>()
        && needed > max_pause
    {
        let needed = needed.as_millis();
        return Err(Halt::Postponed(format!(
            "big keys such as {key} keep changing, and take about {needed} ms to copy. Stop their writers, or raise --max-pause"
        )));
    }

    let start = Instant::now();
    let link = &mut follower.copier.link;
    link.deadline = Some(start + max_pause);
    let paused = link.source.call_primaries(&[
        "CLIENT",
        "PAUSE",
        &max_pause.as_millis().to_string(),
        "WRITE",
    ]);
    let sealed = paused.map_err(Halt::from).and_then(|_| seal(follower, Some(&fence), identity));
    follower.copier.link.deadline = None;
    unpause(follower.copier.link.source);
    sealed.map(|()| start.elapsed().min(max_pause))
}

/// The same for a source whose writers the user has stopped. It is fenced if it can be.
pub fn while_quiet(follower: &mut Follower, identity: Identity, can_fence: bool) -> Step {
    let fence = can_fence.then(|| Fence::read(follower.copier.link.source)).transpose()?;
    let quiet = follower.status.writes.clone();
    prepare(follower)?;
    follower.check()?;
    if follower.status.writes != quiet {
        return Err(Halt::Postponed("the source has taken another write".into()));
    }
    seal(follower, fence.as_ref(), identity)
}

/// Does all that can be done before writes are held.
fn prepare(follower: &mut Follower) -> Step {
    // A blocked XREADGROUP has made its consumer, but is not counted until it returns.
    if follower.status.total("blocked_clients") > 0 {
        follower.copier.distrust_streams();
    }
    follower.copy_all_changes()?;
    wait_for_replicas(follower)?;
    let source = &mut *follower.copier.link.source;
    if source.servers.topology().is_cluster {
        let views = source.call_primaries(&["CLUSTER", "NODES"])?;
        let migrates = |line: NodeLine| line.open_slots.iter().any(|open| !open.is_importing);
        let has_open_slot = |text: &str| text.lines().filter_map(NodeLine::parse).any(migrates);
        if let Some((node, _)) = views.iter().find(|(_, view)| has_open_slot(&view.text())) {
            return Err(Halt::Postponed(format!("a slot of {node} is being migrated")));
        }
    }
    while !follower.follow()?.1 {}
    Ok(())
}

/// Steps 2 to 5, but for the end of the pause.
fn seal(follower: &mut Follower, fence: Option<&Fence>, identity: Identity) -> Step {
    follower.copy_all_changes()?;
    let (copied_at, totals) = (follower.status.clone(), totals(follower));
    let marker =
        Marker { id: identity.marker, phase: Phase::Fencing(fingerprint(&copied_at)), totals };
    marker.write(follower.copier.link.target)?;
    wait_for_replicas(follower)?;
    // The target may have lost a primary while it took the last changes.
    follower.check()?;
    let link = &mut follower.copier.link;
    link.tick()?;

    fence.map_or(Ok(()), |fence| fence.raise(link.source, identity.fence))?;
    let is_late = link.deadline.is_some_and(|deadline| Instant::now() >= deadline);
    let now = link.source.status()?;
    let is_unchanged = match link.deadline {
        Some(_) if !is_late => fingerprint(&now) == fingerprint(&copied_at),
        _ => now.writes == copied_at.writes,
    };
    if !is_unchanged {
        fence.map_or(Ok(()), |fence| fence.lift(link.source))?;
        return Err(Halt::Postponed("the source took a write before it could be fenced".into()));
    }
    Ok(())
}

/// Without this, a failover of the target just after the cutover could lose the last changes.
fn wait_for_replicas(follower: &mut Follower) -> Step {
    let Link { target, names, deadline, .. } = &mut follower.copier.link;
    for (node, info) in &follower.watch.target().nodes {
        let is_online = |(name, value): &(&str, &str)| {
            name.starts_with("slave") && Info::part(value, "state") == Some("online")
        };
        let replicas = info.fields().filter(is_online).count() as u64;
        // WAIT covers the writes of its own connection, and the marker is in database 0.
        for db in names.target_databases().into_iter().chain([0]).filter(|_| replicas > 0) {
            let left =
                deadline.map_or(REPLICA_WAIT, |end| end.saturating_duration_since(Instant::now()));
            let words = ["WAIT", &replicas.to_string(), &left.as_millis().max(1).to_string()];
            let reply = target.database(db)?.node(node)?.ask(&words)?;
            if reply.integer().is_some() && reply.count() < replicas {
                return Err(Halt::Postponed(format!("the replicas of {node} are behind")));
            }
        }
    }
    Ok(())
}

/// A pause that this cannot end lapses by itself.
fn unpause(source: &mut Side) {
    for node in source.servers.primaries() {
        let own = source
            .servers
            .node(&node)
            .and_then(|connection| connection.call(&["CLIENT", "UNPAUSE"]));
        if own.is_err() {
            let fresh = Connection::open(&source.servers.endpoint().at(node));
            _ = fresh.and_then(|mut connection| connection.call(&["CLIENT", "UNPAUSE"]));
        }
    }
}

/// Step 6, up to the removal of the marker. It can be repeated.
pub fn open_target(
    [source, target]: [&mut Side; 2],
    names: &Names,
    target_fence: &Fence,
    marker: Marker,
) -> Result<()> {
    if marker.phase != Phase::Fenced {
        Marker { phase: Phase::Fenced, ..marker }.write(target)?;
    }
    if Fence::read(source)?.is_up() {
        clients::disconnect_blocked(source)?;
    }
    if target_fence.value().is_some() {
        target_fence.lift(target)?;
    }
    // They could not pass the target's fence, which an earlier run may have lifted.
    if target_fence.value().is_some() || names.is_back() {
        copy_functions(source, target, |_| names.is_back())?;
    }
    Ok(())
}
