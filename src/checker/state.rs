//! The state that all sources of traffic share.

use std::time::Duration;

use super::catalog::Catalog;
use super::functions::Functions;
use crate::server::status::{self, Activity, Product};
use crate::server::{Arg, ServerCell};
use engine::analysis::Analysis;
use engine::findings::{Baseline, Counters, Heat};
use engine::load::Recent;
use engine::rules::{Dialect, Policy};
use engine::settings::Settings;
use hashing::{Slot, slot_of};

/// The one checker.
pub static CHECKER: ServerCell<Checker> = ServerCell::empty();

/// Lends the checker to `work`.
pub fn with<R>(work: impl FnOnce(&mut Checker) -> R) -> R {
    CHECKER.with(work)
}

/// The shared state.
pub struct Checker {
    /// Changes take effect at [`apply_settings`](Self::apply_settings).
    pub settings: Settings,
    /// What the settings hold traffic to.
    pub policy: Policy,
    /// The server's commands.
    pub catalog: Catalog,
    /// The functions that are flagged `no-cluster`.
    pub functions: Functions,
    /// The totals.
    pub counters: Counters,
    /// The busiest keys and tags.
    pub heat: Heat,
    /// The load of the last `load-window`.
    pub recent: Recent,
    /// The findings that the user knows of.
    pub baseline: Baseline,
    /// The logs, and what is learned from them.
    pub analysis: Analysis,
}

impl Checker {
    /// A checker with the settings in the load arguments.
    pub fn new(args: &[Arg]) -> Result<Self, String> {
        let dialect = match status::product() {
            Product::Redis(version) => Dialect::redis(version),
            Product::Valkey(version) => Dialect::valkey(version),
        };
        let mut catalog = Catalog::new(dialect);
        let settings = Settings::from_arguments(args, |name| catalog.may_exist(name))?;
        Ok(Self {
            policy: settings.policy(dialect),
            analysis: Analysis::new(dialect, settings.log_max_len),
            settings,
            catalog,
            functions: Default::default(),
            counters: Default::default(),
            heat: Default::default(),
            recent: Recent::new(status::unix_time()),
            baseline: Default::default(),
        })
    }

    /// Changes the setting `name`, or changes nothing and says why.
    pub fn set(&mut self, name: &str, value: &[u8]) -> Result<(), String> {
        self.settings.set(name, value, |name| self.catalog.may_exist(name))
    }

    /// Acts on the settings as they now are.
    pub fn apply_settings(&mut self) {
        self.policy = self.settings.policy(self.policy.dialect);
        self.policy.on_cluster_node = Activity::now().is_cluster_node();
        self.analysis.resize(self.settings.log_max_len);
        self.analysis.client = self.settings.client;
    }

    /// Empties the logs and zeroes every counter. The baseline and the scheme stay. It gives the old
    /// logs, which may take long to free.
    pub fn reset(&mut self) -> Analysis {
        (self.counters, self.heat) = Default::default();
        self.recent = Recent::new(status::unix_time());
        self.counters.sampled = self.settings.samples();
        self.baseline.reset_counts();
        self.analysis.reset()
    }

    /// Starts a new period of the recent load, if one is due.
    pub fn advance_recent_load(&mut self) {
        let window = Duration::from_secs(self.settings.load_window.into());
        let operations = &mut self.counters.operations;
        if self.recent.advance(status::unix_time(), window, || operations.by_slot()) {
            self.counters.operations.resample();
        }
    }

    /// Counts a command that was let through. Its first `key` is fetched only if it is sampled.
    #[inline]
    pub fn count_operation<'a>(&mut self, key: impl FnOnce() -> &'a [u8], slot: Option<Slot>) {
        if self.counters.operations.count() {
            self.sample_operation(key(), slot);
        }
    }

    #[inline(never)]
    fn sample_operation(&mut self, key: &[u8], slot: Option<Slot>) {
        let slot = slot.unwrap_or_else(|| slot_of(key));
        if let Some(weight) = self.counters.operations.sample(slot) {
            self.heat.add(key, slot, weight);
            self.recent.add(key, slot, weight);
            self.analysis.touched(key, weight);
        }
    }

    /// The fields in INFO.
    pub fn info_fields(&self) -> Vec<(&'static str, String)> {
        let (counters, log) = (&self.counters, &self.analysis.log);
        let counts = [
            ("operations", counters.operations.total()),
            ("violations", counters.violations),
            ("refused", counters.refused),
            ("allowed", counters.allowed),
            ("unchecked_transactions", counters.unchecked_transactions),
            ("unchecked_scripts", counters.unchecked_scripts),
            ("log_entries", log.len() as u64),
            ("log_dropped", log.dropped),
            ("unchecked_commands", counters.unchecked_commands),
            ("warnings", counters.warnings),
            ("known", counters.known),
            ("replayed", counters.replayed),
            ("unchecked_pipelines", counters.pipelines.unchecked()),
            ("published", counters.published),
        ];
        let mode = ("guard", self.settings.mode.name().to_owned());
        [mode].into_iter().chain(counts.map(|(name, count)| (name, count.to_string()))).collect()
    }
}
