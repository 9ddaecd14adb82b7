//! The migration that the servers run themselves, from Redis 8.4 and Valkey 9. The source serves a
//! slot until the target has all of it, so one that fails or is cancelled has changed nothing.

use std::thread;

use hashing::Slot;
use migrate::connection::{Node, Reply};
use migrate::interrupt::Interrupt;
use migrate::progress::say;
use migrate::{Error, Result};

use super::cluster::{Cluster, POLL};
use super::proposal::runs;

/// The most slots in one migration. It bounds what a failure undoes, and lets progress show.
pub const SLOTS_AT_ONCE: usize = 2048;

/// Whose commands a server has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AtomicMigration {
    Redis,
    Valkey,
}

/// A migration, as one of its two nodes lists it.
struct Task {
    id: String,
    source_id: String,
    is_running: bool,
    has_succeeded: bool,
    /// The server's words on the last failure.
    problem: Option<String>,
}

impl AtomicMigration {
    /// That of `node`, if it has an atomic migration.
    pub fn of(cluster: &mut Cluster, node: &Node) -> Result<Option<Self>> {
        for dialect in [Self::Redis, Self::Valkey] {
            if cluster.node(node)?.ask(dialect.listing())?.error().is_none() {
                return Ok(Some(dialect));
            }
        }
        Ok(None)
    }

    fn listing(self) -> &'static [&'static str] {
        match self {
            Self::Redis => &["CLUSTER", "MIGRATION", "STATUS", "ALL"],
            Self::Valkey => &["CLUSTER", "GETSLOTMIGRATIONS"],
        }
    }

    fn tasks(self, cluster: &mut Cluster, node: &Node) -> Result<Vec<Task>> {
        let (id, source, problem) = match self {
            Self::Redis => ("id", "source", "last_error"),
            Self::Valkey => ("name", "source_node", "message"),
        };
        let read = |task: &Reply| {
            let (state, problem) = (task.field("state").text(), task.field(problem).text());
            let has_succeeded = matches!(&*state, "completed" | "success");
            let has_failed = matches!(&*state, "failed" | "canceled" | "cancelled");
            Task {
                id: task.field(id).text().into_owned(),
                source_id: task.field(source).text().into_owned(),
                is_running: !has_succeeded && !has_failed,
                has_succeeded,
                problem: (has_failed || !problem.is_empty())
                    .then(|| format!("{state}: {}", problem.replace(char::is_control, " "))),
            }
        };
        Ok(cluster.node(node)?.call(self.listing())?.items().iter().map(read).collect())
    }

    /// Redis tries a failed import again for ever, unless it is cancelled.
    fn cancel(self, cluster: &mut Cluster, node: &Node, task: &Task) -> Result<()> {
        let words: &[&str] = match self {
            Self::Redis => &["CLUSTER", "MIGRATION", "CANCEL", "ID", &task.id],
            Self::Valkey => &["CLUSTER", "CANCELSLOTMIGRATIONS"],
        };
        cluster.node(node)?.ask(words).map(drop)
    }

    /// Moves `slots`. The inner error is the servers' reason for leaving them where they were.
    pub fn migrate(
        self,
        cluster: &mut Cluster,
        [from, to]: [&Node; 2],
        slots: &[Slot],
        interrupt: &Interrupt,
    ) -> Result<Result<()>> {
        let bounds: Vec<String> = runs(slots).flatten().map(|slot| slot.to_string()).collect();
        let bounds = bounds.iter().map(String::as_str);
        let (runner, words): (_, Vec<&str>) = match self {
            Self::Redis => {
                (to, ["CLUSTER", "MIGRATION", "IMPORT"].into_iter().chain(bounds).collect())
            }
            Self::Valkey => {
                let start = ["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE"].into_iter();
                (from, start.chain(bounds).chain(["NODE", &to.id]).collect())
            }
        };
        // Valkey does not reply with the migration's name.
        let earlier: Vec<String> =
            self.tasks(cluster, runner)?.into_iter().map(|task| task.id).collect();
        if let Some(text) = cluster.node(runner)?.ask(&words)?.error() {
            return Ok(Err(Error::refused(&runner.address, "the atomic migration", text)));
        }
        loop {
            let task =
                self.tasks(cluster, runner)?.into_iter().find(|task| !earlier.contains(&task.id));
            let task = task.ok_or_else(|| {
                Error::transient(format!("{} has forgotten the migration", runner.address))
            })?;
            if task.has_succeeded {
                return Ok(Ok(()));
            }
            // Redis imports from whoever has the slots now. If that node has just taken over, its
            // former primary may still be paused, and aborts if it loses slots then.
            if task.source_id != from.id {
                self.cancel(cluster, runner, &task)?;
                return Err(Error::transient(format!("{} has been replaced", from.address)));
            }
            if task.problem.is_some() || interrupt.has_come() {
                self.cancel(cluster, runner, &task)?;
                interrupt.check()?;
                let (from, problem) = (&from.address, task.problem.unwrap_or_default());
                return Ok(Err(Error::transient(format!(
                    "the atomic migration from {from} ended as {problem}"
                ))));
            }
            thread::sleep(POLL);
        }
    }
}

/// Waits for the migrations that an earlier run left running. It cancels those that keep failing.
pub fn await_running(cluster: &mut Cluster, interrupt: &Interrupt) -> Result<()> {
    for node in cluster.primaries.clone() {
        let Some(dialect) = AtomicMigration::of(cluster, &node)? else { continue };
        let mut has_said = false;
        loop {
            let tasks = dialect.tasks(cluster, &node)?;
            if dialect == AtomicMigration::Redis {
                for task in
                    tasks.iter().filter(|task| !task.has_succeeded && task.problem.is_some())
                {
                    dialect.cancel(cluster, &node, task)?;
                }
            }
            if !tasks.iter().any(|task| task.is_running) {
                break;
            }
            if !std::mem::replace(&mut has_said, true) {
                say(&format!("Waiting for the migration that is under way on {}.", node.address));
            }
            interrupt.check()?;
            thread::sleep(POLL);
        }
    }
    Ok(())
}
