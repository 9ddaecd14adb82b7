//! Makes the moves, and carries on after a failover.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use engine::text::counted;
use hashing::Slot;
use migrate::connection::Node;
use migrate::interrupt::Interrupt;
use migrate::progress::{Progress, say};
use migrate::{Error, ErrorKind, Result};

use super::atomic::{self, AtomicMigration};
use super::cluster::{Cluster, POLL, unhealthy};
use super::displaced::Displaced;
use super::key_by_key::Transfer;
use super::open_slots;
use super::proposal::ProposedMove;

/// How long a failed primary is waited for. With the default timeout, its replica takes over in 20 s.
const LONGEST_FAILOVER: Duration = Duration::from_secs(60);

/// How often a step is tried, while no slot arrives.
const TRIES: u32 = 3;

/// Moves slots.
pub struct Mover<'a> {
    interrupt: &'a Interrupt,
    /// Whether the atomic migration is still to be tried.
    tries_atomic: bool,
    /// Whether any slot has moved atomically.
    pub used_atomic: bool,
    /// Whether any has moved key by key.
    pub used_migrate: bool,
    pub displaced: Displaced,
    /// The slots that have been given to their target.
    handed_over: BTreeSet<Slot>,
    /// Those of them that the target then lost.
    taken_back: BTreeSet<Slot>,
}

impl<'a> Mover<'a> {
    pub fn new(interrupt: &'a Interrupt, tries_atomic: bool) -> Self {
        Self {
            interrupt,
            tries_atomic,
            used_atomic: false,
            used_migrate: false,
            displaced: Displaced::default(),
            handed_over: BTreeSet::new(),
            taken_back: BTreeSet::new(),
        }
    }

    /// What to tell the user, if a failover undid the move of any slot.
    pub fn taken_back_warning(&self) -> Option<String> {
        let slots: Vec<String> = self.taken_back.iter().map(Slot::to_string).collect();
        (!slots.is_empty()).then(|| {
            format!(
                "A failover took back {} from the node that had been given the keys, so those keys may be lost. Check these slots against a backup: {}.",
                counted(slots.len() as u64, "slot"),
                slots.join(", ")
            )
        })
    }

    /// Finishes what an earlier run left half done.
    pub fn resume(&mut self, cluster: &mut Cluster) -> Result<()> {
        if let open @ 1.. = cluster.open_slots().len() {
            say(&format!("Closing {} that a move left open.", counted(open as u64, "slot")));
        }
        self.interrupt.defer(|| self.settle(cluster, Duration::ZERO).map_err(unhealthy))
    }

    /// Makes `moves`, one after the other.
    pub fn apply(&mut self, cluster: &mut Cluster, moves: &[ProposedMove]) -> Result<()> {
        let total = moves.iter().map(|step| step.slots.len() as u64).sum();
        let mut progress = Progress::new("Moving", "slots", Some(total));
        let nodes = cluster.nodes().to_vec();
        let outcome = self.interrupt.defer(|| {
            let made = moves.iter().try_for_each(|step| {
                let is_in_shard =
                    |node: &&Node| node.replica_of.as_ref().unwrap_or(&node.id) == &step.to.id;
                let shard: Vec<&Node> = nodes.iter().filter(is_in_shard).collect();
                self.handed_over.clear();
                self.make(cluster, step, &shard, &mut progress)
            });
            // A failed round may have left slots open.
            let patience = if made.is_ok() { LONGEST_FAILOVER } else { Duration::ZERO };
            made.and(self.settle(cluster, patience))
        });
        outcome.map_err(|error| match cluster.open_slots().len() {
            0 => error.advise("Run the same command again to finish"),
            open => error.advise(format!(
                "Run the same command again to finish, and to close the {} left open",
                counted(open as u64, "slot")
            )),
        })
    }

    /// Brings the slots of `step` to whichever node of `shard` is its primary.
    fn make(
        &mut self,
        cluster: &mut Cluster,
        step: &ProposedMove,
        shard: &[&Node],
        progress: &mut Progress,
    ) -> Result<()> {
        let (mut failures, mut fewest_left) = (0, usize::MAX);
        let mut counted = 0;
        loop {
            self.interrupt.check()?;
            let to = primary_of(cluster, shard)?;
            let has_arrived = |slot: &Slot| to.slots.iter().any(|range| range.contains(slot));
            let left: Vec<Slot> =
                step.slots.iter().copied().filter(|slot| !has_arrived(slot)).collect();
            self.taken_back.extend(left.iter().filter(|slot| self.handed_over.remove(slot)));
            let arrived = step.slots.len() - left.len();
            progress.advance(arrived.saturating_sub(counted) as u64);
            counted = counted.max(arrived);
            if left.is_empty() {
                return Ok(());
            }
            if left.len() < fewest_left {
                (failures, fewest_left) = (0, left.len());
            }
            progress.set_detail(format!("to {}", to.address));
            let advance = |slots: usize| {
                counted += slots;
                progress.advance(slots as u64);
            };
            let error = match self.move_some(cluster, &to, left, advance) {
                Ok(Ok(())) => continue,
                Ok(Err(refusal)) if failures + 1 >= TRIES => {
                    progress.say(&format!("Going on key by key, since {refusal}"));
                    (self.tries_atomic, failures) = (false, 0);
                    refusal
                }
                Err(error) if error.kind == ErrorKind::Fatal || failures + 1 >= TRIES => {
                    return Err(error);
                }
                Ok(Err(refusal)) => {
                    failures += 1;
                    thread::sleep(20 * POLL);
                    refusal
                }
                Err(error) => {
                    failures += 1;
                    progress.say(&format!("Looking at the cluster again, since {error}"));
                    error
                }
            };
            self.settle(cluster, LONGEST_FAILOVER).map_err(|cause| match cause.kind {
                ErrorKind::Transient => Error::fatal(format!("{error}, and then {cause}")),
                _ => cause,
            })?;
        }
    }

    /// Moves the first of `slots`, and others that are on its node. The inner error is why the atomic
    /// migration did not.
    fn move_some(
        &mut self,
        cluster: &mut Cluster,
        to: &Node,
        mut slots: Vec<Slot>,
        mut advance: impl FnMut(usize),
    ) -> Result<Result<()>> {
        let from = cluster.owner(slots[0])?.clone();
        slots.retain(|slot| from.slots.iter().any(|range| range.contains(slot)));
        let dialects = [AtomicMigration::of(cluster, &from)?, AtomicMigration::of(cluster, to)?];
        match dialects {
            [Some(dialect), other] if self.tries_atomic && other == Some(dialect) => {
                slots.truncate(atomic::SLOTS_AT_ONCE);
                if let Err(refusal) =
                    dialect.migrate(cluster, [&from, to], &slots, self.interrupt)?
                {
                    return Ok(Err(refusal));
                }
                self.used_atomic = true;
                self.handed_over.extend(slots);
            }
            _ => {
                self.used_migrate = true;
                let interrupt = self.interrupt;
                Transfer::new(cluster, &mut self.displaced, [&from, to], &slots)?.run(
                    |arrived| {
                        self.handed_over.extend(arrived);
                        advance(arrived.len());
                        !interrupt.has_come()
                    },
                )?;
            }
        }
        cluster.await_agreement().map(Ok)
    }

    /// Brings the cluster to rest: no slot open or on its way, and all primaries of one mind. It
    /// waits for at most `patience` for a primary that is down.
    fn settle(&mut self, cluster: &mut Cluster, patience: Duration) -> Result<()> {
        let (started, mut tries) = (Instant::now(), 0);
        loop {
            let Err(error) = self.try_to_settle(cluster) else { return Ok(()) };
            // A refusal can come from a node whose slots have just changed.
            let is_patient = started.elapsed() < patience && !self.interrupt.has_come();
            tries += u32::from(error.kind == ErrorKind::Refused || !is_patient);
            if error.kind == ErrorKind::Fatal || tries >= TRIES {
                return Err(error);
            }
            thread::sleep(POLL);
        }
    }

    fn try_to_settle(&mut self, cluster: &mut Cluster) -> Result<()> {
        cluster.reconnect()?;
        open_slots::close(cluster, &mut self.displaced)?;
        atomic::await_running(cluster, self.interrupt)?;
        cluster.await_agreement()?;
        match cluster.open_slots().first() {
            Some(slot) => Err(Error::transient(format!("slot {slot} is open"))),
            None => Ok(()),
        }
    }
}

/// The node of `shard` that is a primary now. A former primary may linger without slots.
fn primary_of(cluster: &Cluster, shard: &[&Node]) -> Result<Node> {
    let members =
        cluster.primaries.iter().filter(|node| shard.iter().any(|member| member.id == node.id));
    members.max_by_key(|node| !node.slots.is_empty()).cloned().ok_or_else(|| {
        let address = shard.first().map(|node| node.address.to_string()).unwrap_or_default();
        Error::fatal(format!("the shard of {address} has no primary any more"))
    })
}
