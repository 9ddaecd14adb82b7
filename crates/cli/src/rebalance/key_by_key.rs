//! Moves slots with CLUSTER SETSLOT and MIGRATE, in pipelined rounds.
//!
//! A slot is *open* from SETSLOT MIGRATING until it is handed over. Clients are then sent to the
//! target for the keys that the source lacks, so each key has one home and no write is lost, however
//! long the slot stays open. What can go wrong is a failover, which [`Route`] guards against. Before
//! Valkey 8 that leaves a moment in which the new primary does not know of the open slots.
//!
//! So slots are kept open for as short a time as can be. One round opens some slots and empties them,
//! in a request that is small enough for the source to read and run in one piece. The pause of a
//! planned failover thus comes before a round or after it. Only a slot with too many keys for one
//! round stays open for longer.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use hashing::Slot;
use migrate::connection::{Info, Node, Pipeline, Reply};
use migrate::{Error, Result};

use super::cluster::{Cluster, POLL, add_for_slot};
use super::displaced::Displaced;
use super::migrate_command::MigrateCommand;
use super::route::{Route, set_slot};

/// Servers read 16 KB of a client's commands at a time.
const ROUND_BYTES: usize = 15_000;

/// About what a slot's commands take of that, with MIGRATE and without, and each key beyond its name.
const SLOT_BYTES: usize = 250;
const EMPTY_SLOT_BYTES: usize = 150;
const KEY_BYTES: usize = 8;

/// The fewest and the most keys in a round. Within that, it is sized to hold the source this long.
const ROUND_KEYS: (usize, usize) = (250, 1000);
const ROUND_TIME: Duration = Duration::from_millis(50);

const LONGEST_EPOCH_WAIT: Duration = Duration::from_secs(10);

/// Some slots on their way from one primary to another.
pub struct Transfer<'a> {
    route: Route<'a>,
    displaced: &'a mut Displaced,
    migrate: MigrateCommand,
    /// The slots that have not been handed over, the open ones first.
    slots: VecDeque<Slot>,
    keys_per_round: usize,
    slots_per_round: usize,
}

impl<'a> Transfer<'a> {
    /// Gets ready to move `slots`, any of which may be open already.
    pub fn new(
        cluster: &'a mut Cluster,
        displaced: &'a mut Displaced,
        [from, to]: [&'a Node; 2],
        slots: &[Slot],
    ) -> Result<Self> {
        check_databases(cluster, from)?;
        Ok(Self {
            migrate: MigrateCommand::new(cluster, from, to)?,
            route: Route::new(cluster, from, to)?,
            displaced,
            slots: slots.iter().copied().collect(),
            keys_per_round: ROUND_KEYS.0,
            slots_per_round: 1,
        })
    }

    /// Marks all the slots as open at once, for slots whose keys are on both nodes already.
    pub fn open_all(&mut self) -> Result<()> {
        let Route { cluster, from, to, open, .. } = &mut self.route;
        *open = self.slots.iter().copied().collect();
        cluster.for_slots(to, "SETSLOT", open, &["IMPORTING", &from.id])?;
        cluster.for_slots(from, "SETSLOT", open, &["MIGRATING", &to.id]).map(drop)
    }

    /// Moves the slots, and tells `goes_on` which ones each round has handed over. Once that says no,
    /// it only finishes those that are open.
    pub fn run(mut self, goes_on: impl FnMut(&[Slot]) -> bool) -> Result<()> {
        self.run_rounds(goes_on).inspect_err(|_| _ = self.route.check_for_successor())
    }

    fn run_rounds(&mut self, mut goes_on: impl FnMut(&[Slot]) -> bool) -> Result<()> {
        self.outrank_source()?;
        while !self.slots.is_empty() {
            let batch = self.next_batch()?;
            let (emptied, sent) = self.send_keys(&batch)?;
            self.route.give_to_target(&emptied)?;
            self.route.end_round();
            let goes_on = goes_on(&emptied);
            self.take_from_source(&emptied).and(sent)?;
            if !goes_on {
                self.slots.truncate(self.route.open.len());
            }
        }
        Ok(())
    }

    /// The other nodes believe the target's claim to a slot only if its epoch is above the source's.
    /// Otherwise they would tell it to give the slot back, and it would delete the keys.
    fn outrank_source(&mut self) -> Result<()> {
        let started = Instant::now();
        loop {
            let Route { cluster, from, to, .. } = &mut self.route;
            let mut epoch = |node| cluster.info(node).map(|info| info.count("cluster_my_epoch"));
            if epoch(to)? > epoch(from)? {
                return Ok(());
            }
            if started.elapsed() > LONGEST_EPOCH_WAIT {
                let (to, from) = (&to.address, &from.address);
                return Err(Error::transient(format!("{to} does not hear from {from}")));
            }
            self.route.change_target(&[["CLUSTER", "BUMPEPOCH"].map(String::from).into()])?;
            thread::sleep(POLL);
        }
    }

    /// The first slots, and their keys: as many whole slots as fit in a round, or part of one.
    fn next_batch(&mut self) -> Result<Vec<(Slot, Vec<Reply>)>> {
        let slots: Vec<Slot> = self.slots.iter().copied().take(self.slots_per_round).collect();
        let limit = self.keys_per_round.to_string();
        let lists =
            self.route.cluster.for_slots(self.route.from, "GETKEYSINSLOT", &slots, &[&limit])?;
        let login: usize = self.migrate.login().iter().map(|word| word.len() + KEY_BYTES).sum();
        let (mut batch, mut keys, mut bytes, mut migrates) = (Vec::new(), 0, 0, 0);
        for (slot, list) in slots.into_iter().zip(lists.into_iter().map(Reply::into_items)) {
            keys += list.len();
            migrates += usize::from(!list.is_empty());
            bytes += if list.is_empty() { EMPTY_SLOT_BYTES } else { SLOT_BYTES + login };
            bytes += list.iter().map(|key| key.bytes().len() + KEY_BYTES).sum::<usize>();
            let is_full = keys >= self.keys_per_round
                || bytes > ROUND_BYTES
                || migrates > self.migrate.most_at_once();
            if is_full && !batch.is_empty() {
                break;
            }
            batch.push((slot, list));
        }
        self.slots_per_round = batch.len() + batch.len() / 2 + 1;
        Ok(batch)
    }

    /// Opens the slots of `batch` and moves its keys. Gives the slots that have none left, and how
    /// it went with the others.
    fn send_keys(&mut self, batch: &[(Slot, Vec<Reply>)]) -> Result<(Vec<Slot>, Result<()>)> {
        let Route { from, to, .. } = self.route;
        let closed: Vec<Slot> = batch.iter().skip(self.route.open.len()).map(|it| it.0).collect();
        let import = |&slot: &Slot| set_slot(slot, &["IMPORTING", &from.id]);
        self.route.change_target(&closed.iter().map(import).collect::<Vec<_>>())?;
        self.route.open.extend(closed);
        let mut request = self.route.begin_round();
        let probes = request.len();
        let migrates = batch.iter().filter(|(_, keys)| !keys.is_empty()).count();
        for (slot, keys) in batch {
            add_for_slot(&mut request, "SETSLOT", *slot, &["MIGRATING", &to.id]);
            if !keys.is_empty() {
                self.migrate.add(&mut request, migrates, keys.iter().map(Reply::bytes), false);
            }
            add_for_slot(&mut request, "COUNTKEYSINSLOT", *slot, &[]);
        }
        let started = Instant::now();
        let mut replies = self.route.run_on(from, &request)?.into_iter().skip(probes);
        let factor = if started.elapsed() > ROUND_TIME { 0.5 } else { 1.5 };
        self.keys_per_round =
            ((self.keys_per_round as f64 * factor) as usize).clamp(ROUND_KEYS.0, ROUND_KEYS.1);

        let (mut emptied, mut failure) = (Vec::new(), None);
        for (slot, keys) in batch {
            let replies: Vec<Reply> =
                replies.by_ref().take(2 + usize::from(!keys.is_empty())).collect();
            match replies.iter().find_map(Reply::error) {
                None if replies.last() == Some(&Reply::Integer(0)) => emptied.push(*slot),
                None => {}
                Some(text) if text.contains("BUSYKEY") => self.replace_on_target(keys)?,
                Some(text) => _ = failure.get_or_insert_with(|| self.refusal(text)),
            }
        }
        Ok((emptied, failure.map_or(Ok(()), Err)))
    }

    /// Moves those of `keys` that both nodes have. The source's value is the one that clients have
    /// been served, so it stays. The target's is saved first, if it differs.
    fn replace_on_target(&mut self, keys: &[Reply]) -> Result<()> {
        let Route { from, to, .. } = self.route;
        for key in keys.iter().map(Reply::bytes) {
            let Reply::Bytes(served) = self.route.cluster.node(from)?.ask_bytes(&[b"DUMP", key])?
            else {
                continue;
            };
            let target = self.route.cluster.node(to)?;
            target.call(&["ASKING"])?;
            let other = target.call_bytes(&[b"DUMP", key])?;
            if other != Reply::Nil && other.bytes() != served {
                self.displaced.save(key, other.bytes())?;
            }
            let mut request = Pipeline::default();
            self.migrate.add(&mut request, 1, [key], true);
            if let Some(text) = self.route.run_on(from, &request)?[0].error() {
                return Err(self.refusal(text));
            }
        }
        Ok(())
    }

    fn take_from_source(&mut self, slots: &[Slot]) -> Result<()> {
        let Route { cluster, from, to, open, .. } = &mut self.route;
        if let Err(error) = cluster.for_slots(from, "SETSLOT", slots, &["NODE", &to.id]) {
            // A node that hears of the loss of its last slot may turn into a replica at once.
            let is_last = slots.len() == self.slots.len();
            if !is_last || cluster.is_primary(from)? {
                return Err(error);
            }
        }
        self.slots.retain(|slot| !slots.contains(slot));
        open.retain(|slot| !slots.contains(slot));
        Ok(())
    }

    fn refusal(&self, text: &str) -> Error {
        // The error for an unknown command repeats its arguments, and so the password.
        let text = text.split(", with args").next().unwrap_or_default();
        let Route { from, to, .. } = self.route;
        Error::refused(&from.address, format!("to move keys to {}", to.address), text)
    }
}

/// These commands see only one database, and the source would delete the slots' keys in the others.
fn check_databases(cluster: &mut Cluster, from: &Node) -> Result<()> {
    let keyspace: Info = cluster.node(from)?.info("keyspace")?;
    match keyspace.fields().find(|(name, _)| name.starts_with("db") && *name != "db0") {
        Some((name, _)) => Err(Error::fatal(format!(
            "{} has keys in {name}, which only the atomic migration moves",
            from.address
        ))),
        None => Ok(()),
    }
}
