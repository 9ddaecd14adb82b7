//! What is learned from whole requests, as they come.

mod sampler;
mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use sampler::RequestSampler;
pub use snapshot::{Snapshot, StoredKeys};

use crate::clients::ClientChoice;
use crate::findings::{Entry, Log, Passes, PassingLog};
use crate::keys::{KeyStats, Learner};
use crate::owners::Told;
use crate::rules::Dialect;
use crate::scheme::{Goal, Rehearsal, Scheme};
use crate::traffic::{Identity, Request};

/// How many kinds of passing request are remembered.
const PASSING_KINDS: usize = 1024;

/// The logs, and what is learned from them.
pub struct Analysis {
    /// The violations, by kind.
    pub log: Log,
    /// The warnings, by kind.
    pub warnings: Log,
    /// The commands, by the pattern of their first key.
    pub traffic: KeyStats,
    /// Picks the passing requests of live traffic that [`passed`](Self::passed) is to get.
    pub sampler: RequestSampler,
    /// The owners of keys that the user has named.
    pub told: Told,
    /// The cluster client that the advice is for.
    pub client: ClientChoice,
    /// The violations that the baseline covers. They fail no build, but would fail on a cluster.
    known: Log,
    /// The requests with several keys that work today, which a scheme must not break.
    passing: PassingLog,
    /// All four logs file their requests by what it has learned.
    learner: Learner,
    scheme: Arc<Scheme>,
    /// How many nodes the scheme was chosen for.
    nodes: usize,
    /// There is one while the scheme has rules.
    rehearsal: Option<Rehearsal>,
    dialect: Dialect,
}

impl Analysis {
    /// An analysis whose logs keep `capacity` entries each.
    pub fn new(dialect: Dialect, capacity: usize) -> Self {
        Self {
            log: Log::new(capacity),
            warnings: Log::new(capacity),
            traffic: KeyStats::default(),
            sampler: RequestSampler::default(),
            told: Told::default(),
            client: ClientChoice::Auto,
            known: Log::new(capacity),
            passing: Log::new(PASSING_KINDS),
            learner: Learner::default(),
            scheme: Arc::default(),
            nodes: Goal::default().nodes,
            rehearsal: None,
            dialect,
        }
    }

    /// Takes a request that breaks a rule, and gives its entry if that is new.
    #[inline]
    pub fn violation(
        &mut self,
        request: &Request,
        now: u64,
        sender: Option<&Arc<Identity>>,
        client: impl FnOnce() -> Option<String>,
    ) -> Option<&Entry> {
        self.rehearse(request);
        if self.log.count_repeat(request, now, sender, &mut self.learner) {
            return None;
        }
        self.learn(request);
        self.log.record(request, now, sender, client, self.learner.templates())
    }

    /// Takes a violation that the baseline covers.
    pub fn known(&mut self, request: &Request, sender: Option<&Arc<Identity>>) {
        self.rehearse(request);
        if !self.known.count_repeat(request, 0, sender, &mut self.learner) {
            self.learn(request);
            self.known.record(request, 0, sender, || None, self.learner.templates());
        }
    }

    /// Takes a command that raised a warning.
    pub fn warning(
        &mut self,
        request: &Request,
        now: u64,
        sender: Option<&Arc<Identity>>,
        client: impl FnOnce() -> Option<String>,
    ) {
        if !self.warnings.count_repeat(request, now, sender, &mut self.learner) {
            self.learn(request);
            self.warnings.record(request, now, sender, client, self.learner.templates());
        }
    }

    /// Takes a request whose keys are in one slot, which stands for `weight` like it.
    pub fn passed(&mut self, request: &Request, weight: u64) {
        self.rehearse(request);
        self.keep_working(request, Passes::InOneSlot, weight);
    }

    /// Takes a batch across slots that the client splits only because its first key has no tag.
    pub fn split_by_client(&mut self, request: &Request, weight: u64) {
        self.keep_working(request, Passes::SplitWhileUntagged, weight);
    }

    fn keep_working(&mut self, request: &Request, passes: Passes, weight: u64) {
        if request.key_count() > 1
            && !self.passing.add_if_familiar(request, passes, weight, &mut self.learner)
        {
            self.learn(request);
            self.passing.add(request, passes, weight, self.learner.templates());
        }
    }

    /// Shows the learner any new shapes, and has the logs merge the entries that have become one.
    #[inline(never)]
    fn learn(&mut self, request: &Request) {
        let starts = self.learner.study_new(request.keys().map(|key| (key.name, key.cut)));
        if !starts.is_empty() {
            let templates = self.learner.templates();
            for log in [&mut self.log, &mut self.known, &mut self.warnings] {
                log.refile(&starts, templates);
            }
            self.passing.refile(&starts, templates);
        }
    }

    /// Takes the first key of a command, which stands for `weight` commands.
    pub fn touched(&mut self, key: &[u8], weight: u64) {
        self.traffic.add(key, weight);
    }

    /// Tries the scheme, if one is set, on `request`.
    #[inline]
    pub fn rehearse(&mut self, request: &Request) {
        if let Some(rehearsal) = &mut self.rehearsal {
            rehearsal.add(&self.scheme, request);
        }
    }

    /// Counts a passing request with one key, which no scheme can break.
    #[inline]
    pub fn passed_one_key(&mut self) {
        if let Some(rehearsal) = &mut self.rehearsal {
            rehearsal.requests += 1;
        }
    }

    /// Whether [`passed`](Self::passed) is to get every request that has a key.
    #[inline]
    pub fn rehearses(&self) -> bool {
        self.rehearsal.is_some()
    }

    /// How the traffic has fared under the scheme, if one is set.
    pub fn rehearsal(&self) -> Option<&Rehearsal> {
        self.rehearsal.as_ref()
    }

    /// The scheme that is set, which may have no rules.
    pub fn scheme(&self) -> Arc<Scheme> {
        self.scheme.clone()
    }

    /// How many nodes that scheme is for.
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// Sets `scheme`, which is for a cluster of `nodes`, in place of any other.
    pub fn set_scheme(&mut self, scheme: Scheme, nodes: usize) {
        self.rehearsal = (!scheme.is_empty()).then(Rehearsal::default);
        (self.scheme, self.nodes) = (Arc::new(scheme), nodes);
    }

    /// All that has been seen so far, with the `stored` keys if there was a survey.
    pub fn snapshot(&self, stored: Option<StoredKeys>) -> Snapshot {
        Snapshot {
            traffic: self.traffic.results(),
            stored,
            scheme: self.scheme(),
            nodes: self.nodes,
            rehearsal: self.rehearsal.clone(),
            dropped: self.log.dropped + self.known.dropped + self.warnings.dropped,
            templates: self.learner.templates().clone(),
            violations: self.log.share(),
            known: self.known.share(),
            warnings: self.warnings.share(),
            passing: self.passing.share(),
            unread: self.sampler.skipped() + self.passing.dropped,
            told: self.told.clone(),
            client: self.client,
            dialect: self.dialect,
        }
    }

    /// The advice for a request that is judged by itself, as in a dry run.
    pub fn advise_alone(&self, request: &Request) -> Option<String> {
        let mut alone =
            Self { told: self.told.clone(), client: self.client, ..Self::new(self.dialect, 1) };
        alone.violation(request, 0, None, || None)?;
        alone.snapshot(None).advise_alone()
    }

    /// Keeps each log to `capacity` entries.
    pub fn resize(&mut self, capacity: usize) {
        for log in [&mut self.log, &mut self.known, &mut self.warnings] {
            log.resize(capacity);
        }
    }

    /// Frees a few of the entries that a resize has dropped.
    pub fn free_some(&mut self) {
        [&mut self.log, &mut self.known, &mut self.warnings].into_iter().for_each(Log::free_some);
    }

    /// How many entries of all the logs take memory.
    pub fn entries(&self) -> usize {
        [&self.log, &self.known, &self.warnings].map(Log::allocated).iter().sum::<usize>()
            + self.passing.len()
    }

    /// Forgets the traffic, and gives what it had, which may take long to free. The owners and the
    /// scheme stay, and its rehearsal starts again.
    pub fn reset(&mut self) -> Self {
        let fresh = Self {
            told: std::mem::take(&mut self.told),
            client: self.client,
            scheme: self.scheme(),
            nodes: self.nodes,
            rehearsal: self.rehearses().then(Rehearsal::default),
            ..Self::new(self.dialect, self.log.capacity())
        };
        std::mem::replace(self, fresh)
    }
}
