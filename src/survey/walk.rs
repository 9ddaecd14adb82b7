//! One pass over every database, a slice at a time.

use std::time::Instant;

use super::node_report::scheme_in_force;
use super::sizes::Sizes;
use super::staleness::{drop_samples_already_gone, era};
use super::status::Status;
use crate::server::cluster;
use crate::server::keyspace::{self, Prober, Scan, ValueKind};
use crate::server::pace::{STEPS_BETWEEN_CLOCK_READS, Slice, State};
use crate::server::status::Activity;
use engine::scheme::Trial;
use engine::survey::{Coverage, Samples, Seen, SeenNames, Share, SizeSource, Survey};

/// So that a server whose databases are flushed all the time still gets a result.
const MOST_RESTARTS: u32 = 3;

/// A survey in progress.
pub struct Walk {
    /// The databases that had keys at the start, in order.
    databases: Vec<i32>,
    /// How many of them have been read.
    read: usize,
    scan: Option<Scan>,
    sizes: Sizes,
    /// Needed only if there are several databases.
    seen_names: Option<SeenNames>,
    survey: Survey,
    /// On a cluster node, its slots at the start.
    share: Option<Share>,
    expected_keys: u64,
    started: Instant,
    restarts: u32,
}

impl Walk {
    /// Starts at the first database that has keys.
    pub fn new() -> Self {
        let databases = keyspace::database_sizes();
        let expected_keys = databases.iter().map(|&(_, size)| size).sum();
        let mut survey = Survey::default();
        survey.samples = Samples::new(era(), expected_keys);
        let is_cluster_node = Activity::now().is_cluster_node();
        (survey.trial, survey.knows_conflicts) =
            (scheme_in_force().map(Trial::new), !is_cluster_node);
        Self {
            seen_names: (databases.len() > 1).then(|| SeenNames::for_keyspace_of(expected_keys)),
            databases: databases.into_iter().map(|(index, _)| index).collect(),
            read: 0,
            scan: None,
            sizes: Sizes::for_keyspace_of(expected_keys),
            survey,
            share: is_cluster_node.then(cluster::myself).flatten().map(Share::of),
            expected_keys,
            started: Instant::now(),
            restarts: 0,
        }
    }

    /// Works for one slice. `true` once every database has been read.
    pub fn advance(&mut self) -> bool {
        let mut slice = Slice::begin();
        if self.is_overtaken() && self.restarts < MOST_RESTARTS {
            *self = Self { started: self.started, restarts: self.restarts + 1, ..Self::new() };
        }
        let prober = Prober::new();
        while self.read < self.databases.len() && !slice.is_over_after(self.step(&prober)) {}
        self.survey.settle();
        self.read == self.databases.len()
    }

    /// Whether what was counted may no longer exist, or another scheme is now to be tried.
    fn is_overtaken(&self) -> bool {
        let is_tried =
            |scheme| self.survey.trial.as_ref().is_some_and(|trial| trial.is_of(&scheme));
        self.survey.samples.era != era() || !scheme_in_force().is_none_or(is_tried)
    }

    /// Reads one bucket, and tells how many steps that was: one more for each call into the server.
    #[inline]
    fn step(&mut self, prober: &Prober) -> usize {
        let (lower, database) = (&self.databases[..self.read], self.databases[self.read]);
        let mut work = 1;
        let more = self.scan.get_or_insert_with(|| Scan::new(database)).step(|key| {
            let (name, kind, length) = (key.name(), key.kind(), key.length() as u64);
            let size = self.sizes.of(key, || prober.memory_usage(database, name)?);
            work += name.len() / 64
                + match (kind, size.source) {
                    // A module may walk its whole value to measure it.
                    (ValueKind::Other, _) => STEPS_BETWEEN_CLOCK_READS,
                    (_, source) => usize::from(source != SizeSource::Sampled),
                };
            if let Survey { trial: Some(trial), knows_conflicts, .. } = &mut self.survey {
                let steps = trial.add(name, size.bytes, |new_name| {
                    work += 1;
                    let found = knows_conflicts.then(|| prober.find(database, new_name)).flatten();
                    *knows_conflicts = found.is_some();
                    found.flatten().is_some()
                });
                work += steps;
            }
            self.survey.add(&Seen { name, database, kind, length, size });
            if self.seen_names.as_mut().is_some_and(|seen_names| seen_names.meet(name)) {
                work += lower.len();
                let shared = &mut self.survey.totals.shared_names;
                *shared =
                    shared.and_then(|sum| Some(sum + u64::from(any_has(prober, lower, name)?)));
            }
        });
        if !more {
            self.scan = None;
            self.read += 1;
        }
        work
    }

    /// How far it has got.
    pub fn status(&self) -> Status {
        let totals = self.survey.totals;
        let progress = (totals.keys * 100 / self.expected_keys.max(1)).min(99);
        Status {
            state: State::Running,
            totals,
            elapsed: self.started.elapsed(),
            progress,
            roll: None,
        }
    }

    /// What it found.
    pub fn finish(mut self) -> Survey {
        self.survey.close(match Activity::now().is_cluster_node() {
            true => {
                Coverage::Node(self.share.and_then(|share| Some(share.until(cluster::myself()?))))
            }
            false => Coverage::Server,
        });
        drop_samples_already_gone(&mut self.survey.samples);
        self.survey
    }
}

/// Whether any of `databases` has the key `name`. `None` if that cannot be told.
fn any_has(prober: &Prober, databases: &[i32], name: &[u8]) -> Option<bool> {
    for &database in databases {
        if prober.find(database, name)?.is_some() {
            return Some(true);
        }
    }
    Some(false)
}
