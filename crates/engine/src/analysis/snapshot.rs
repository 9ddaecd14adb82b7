//! The analysis at one moment, for another thread to work on.

use std::sync::Arc;

use crate::clients::ClientChoice;
use crate::findings::{
    Budget, Entry, Findings, KeptKey, Observations, Passes, PatternLoad, Records,
};
use crate::keys::{KeyStats, Templates};
use crate::owners::Told;
use crate::rules::Dialect;
use crate::scheme::{Goal, Premises, Rehearsal, Scheme, Suggestion, advise_alone};
use hashing::Slot;

/// The statistics of the stored keys, shared with the survey that has them.
pub type StoredKeys = Arc<dyn AsRef<KeyStats> + Send + Sync>;

/// All that the solver and the reports read of the traffic.
///
/// It shares the logs' entries with the analysis, which copies one before it changes it. So taking
/// a snapshot costs a pointer for each entry.
pub struct Snapshot {
    /// The commands, by the pattern of their first key.
    pub traffic: KeyStats,
    /// The stored keys, if there was a survey.
    pub stored: Option<StoredKeys>,
    /// The scheme that is set, which may have no rules.
    pub scheme: Arc<Scheme>,
    /// How many nodes that scheme is for.
    pub nodes: usize,
    /// How the traffic has fared under it, if it has rules.
    pub rehearsal: Option<Rehearsal>,
    /// How many kinds of violation and of warning were dropped for lack of room.
    pub dropped: u64,
    pub(super) templates: Templates,
    pub(super) violations: Vec<Arc<Entry>>,
    pub(super) known: Vec<Arc<Entry>>,
    pub(super) warnings: Vec<Arc<Entry>>,
    pub(super) passing: Vec<Arc<Entry<Passes, ()>>>,
    /// How many passing requests left no trace in `passing`.
    pub(super) unread: u64,
    pub(super) told: Told,
    pub(super) client: ClientChoice,
    pub(super) dialect: Dialect,
}

impl Snapshot {
    fn observe(&self, budget: Budget) -> Observations<'_> {
        let records = Records {
            templates: Some(&self.templates),
            violations: &self.violations,
            known: &self.known,
            warnings: &self.warnings,
            passing: &self.passing,
            traffic: Some(&self.traffic),
            stored: self.stored.as_deref().map(AsRef::as_ref),
        };
        Observations::of(records, budget)
    }

    /// The violations and the warnings, without advice.
    pub fn findings(&self, budget: Budget) -> Findings {
        Findings::of(&self.observe(budget))
    }

    /// The patterns of the stored keys and of the commands, by memory, then by commands.
    pub fn patterns(&self, budget: Budget) -> Vec<PatternLoad> {
        self.observe(budget).pattern_loads()
    }

    /// One scheme for all the traffic and the stored keys, with the advice on each finding.
    pub fn suggest(&self, goal: Goal, budget: Budget) -> Suggestion {
        Suggestion::new(&self.observe(budget), &self.premises(goal, budget))
    }

    /// The advice for its only violation.
    pub(super) fn advise_alone(&self) -> Option<String> {
        advise_alone(&self.observe(Budget::Full), &self.premises(Goal::default(), Budget::Brief))
    }

    fn premises(&self, goal: Goal, budget: Budget) -> Premises<'_> {
        Premises {
            goal,
            budget,
            in_force: &self.scheme,
            told: &self.told,
            client: self.client,
            dialect: self.dialect,
            unread: self.unread,
        }
    }

    /// Whether requests that pass today use several keys of `slot`, which `scheme` leaves there.
    pub fn needs_together(&self, slot: Slot, scheme: &Scheme) -> bool {
        let stays = |key: &KeptKey| key.slot == slot && scheme.rename(&key.name).is_none();
        let mut cases = self.passing.iter().flat_map(|entry| entry.cases());
        cases.any(|(case, _)| case.keys.iter().all(stays))
    }
}
