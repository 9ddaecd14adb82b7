//! The one policy on what passes.
//!
//! All that stands between a workload and READY is a [`Cause`]. The verdict is the gravest of them.
//! A [`Gate`] says which of them fail a command or a program, so SLOT.LOG ASSERT, JUnit's failures
//! and every exit status read the same list. A finding that the baseline knows is no cause: it
//! fails nothing, and it hides nothing.

use crate::survey::{Counts, Watch};

/// Something that keeps a workload from READY. The gravest is first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// A cluster would refuse some request.
    Violations,
    /// Some keys are outside database 0.
    MisplacedKeys,
    /// The guard is off, and nothing was replayed.
    GuardOff,
    /// A cluster would answer some request differently.
    Warnings,
    /// The traffic looks for stored keys under other names.
    StrandedKeys,
    /// One node would have well over its share.
    Skew,
    /// Some requests could not be read or judged, or their node did not answer.
    UncheckedRequests,
    /// The guard watched only some of the time.
    SampledTraffic,
    /// No request came.
    NoTraffic,
    /// The figures on the data are old or guessed, or a replica's.
    DoubtfulFigures,
}

const NAMES: [(Cause, &str); 10] = [
    (Cause::Violations, "violations"),
    (Cause::MisplacedKeys, "misplaced-keys"),
    (Cause::GuardOff, "guard-off"),
    (Cause::Warnings, "warnings"),
    (Cause::StrandedKeys, "stranded-keys"),
    (Cause::Skew, "skew"),
    (Cause::UncheckedRequests, "unchecked-requests"),
    (Cause::SampledTraffic, "sampled-traffic"),
    (Cause::NoTraffic, "no-traffic"),
    (Cause::DoubtfulFigures, "doubtful-figures"),
];

impl Cause {
    /// The causes that a guard's counters show by themselves, gravest first.
    pub fn in_traffic(counts: Counts, watch: Watch) -> Vec<Self> {
        let findings = counts.violations + counts.warnings + counts.known + counts.allowed;
        let seen = counts.operations + counts.published + findings;
        let causes = [
            (Self::Violations, counts.violations > 0),
            (Self::GuardOff, watch == Watch::Never),
            (Self::Warnings, counts.warnings > 0),
            (Self::UncheckedRequests, counts.unchecked > 0),
            (Self::SampledTraffic, watch == Watch::Sometimes),
            (Self::NoTraffic, seen == 0 && watch != Watch::Never),
        ];
        causes.into_iter().filter(|&(_, holds)| holds).map(|(cause, _)| cause).collect()
    }

    /// The name in replies.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].1
    }

    /// The cause that has this name in replies.
    pub fn named(name: &[u8]) -> Option<Self> {
        NAMES.into_iter().find(|(_, known)| known.as_bytes() == name).map(|(cause, _)| cause)
    }

    fn verdict(self) -> Verdict {
        match self {
            Self::Violations | Self::MisplacedKeys => Verdict::WouldBreak,
            Self::Warnings | Self::StrandedKeys => Verdict::WouldDiffer,
            Self::Skew => Verdict::Skewed,
            _ => Verdict::Unknown,
        }
    }
}

/// The first of these that applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// A cluster would refuse some request, or has no place for some key.
    WouldBreak,
    /// A cluster would answer some request differently, or keys are stranded.
    WouldDiffer,
    /// One node would have well over its share.
    Skewed,
    /// Something was not checked.
    Unknown,
    /// None of the above.
    Ready,
}

impl Verdict {
    /// The verdict on these `causes`.
    pub fn of(causes: impl IntoIterator<Item = Cause>) -> Self {
        causes.into_iter().map(Cause::verdict).min().unwrap_or(Self::Ready)
    }

    /// The words that scripts look for.
    pub fn name(self) -> &'static str {
        ["WOULD BREAK", "WOULD DIFFER", "SKEWED", "UNKNOWN", "READY"][self as usize]
    }
}

/// Who asks whether a workload passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// SLOT.LOG ASSERT: was traffic watched, and would a cluster have taken it?
    Assert,
    /// ASSERT STRICT, JUnit and `redis-slot test`. Test data says nothing of real load.
    Tests,
    /// `redis-slot check`, for which every cause counts.
    Check,
}

/// What a gate decides, as an exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GateOutcome {
    /// Nothing was found, and all was checked.
    Passed = 0,
    /// Something was found.
    Findings = 1,
    /// Nothing was found, but that proves too little.
    Unchecked = 2,
}

impl Gate {
    /// Whether `cause` keeps this gate shut.
    pub fn fails_on(self, cause: Cause) -> bool {
        match self {
            Self::Assert => matches!(cause, Cause::Violations | Cause::GuardOff),
            Self::Tests => !matches!(cause, Cause::Skew | Cause::DoubtfulFigures),
            Self::Check => true,
        }
    }

    /// What it makes of these `causes`.
    pub fn outcome(self, causes: impl IntoIterator<Item = Cause>) -> GateOutcome {
        match Verdict::of(causes.into_iter().filter(|&cause| self.fails_on(cause))) {
            Verdict::Ready => GateOutcome::Passed,
            Verdict::Unknown => GateOutcome::Unchecked,
            _ => GateOutcome::Findings,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cause_has_its_own_name_and_fails_a_check() {
        for (cause, name) in NAMES {
            assert_eq!((cause.name(), Cause::named(name.as_bytes())), (name, Some(cause)));
            assert_ne!(Gate::Check.outcome([cause]), GateOutcome::Passed);
        }
    }

    #[test]
    fn a_known_finding_fails_nothing_and_hides_nothing() {
        let known = Counts { operations: 9, known: 1, ..Counts::default() };
        let outcome = |gate: Gate, counts, more: &[Cause]| {
            gate.outcome([&Cause::in_traffic(counts, Watch::Always), more].concat())
        };
        assert_eq!(outcome(Gate::Check, known, &[]), GateOutcome::Passed);
        assert_eq!(outcome(Gate::Check, known, &[Cause::Skew]), GateOutcome::Findings);
        assert_eq!(outcome(Gate::Tests, known, &[Cause::Skew]), GateOutcome::Passed);
        assert_eq!(
            outcome(Gate::Tests, Counts { unchecked: 1, ..known }, &[]),
            GateOutcome::Unchecked
        );
    }
}
