//! The assessment: all that any report says, in the words that it says it in.
//!
//! Renderings choose a layout and how much to show, and decide nothing else. Every string here is
//! one line of printable text, in which users' bytes are already escaped.

mod load;

use crate::verdict::{Cause, Verdict};
pub use load::{Amounts, LoadReport, Moves, ReportedMove, ReportedNode, Split};

/// What is known about moving to a cluster.
pub struct Assessment {
    /// The verdict.
    pub verdict: Verdict,
    /// The rest of the sentence that starts with the verdict's name, and any that follow it.
    pub reason: String,
    /// All that keeps it from READY and that the baseline does not excuse, gravest first.
    pub causes: Vec<Cause>,
    /// What the verdict rests on, as labels and values.
    pub facts: Vec<(&'static str, String)>,
    /// When it was made, in Unix seconds.
    pub time: u64,
    /// The requests that a cluster would refuse or answer differently.
    pub traffic: TrafficReport,
    /// The stored keys that a cluster has no place for.
    pub misplaced: Vec<Note>,
    /// The stored keys that the traffic looks for under other names.
    pub stranded: Vec<Note>,
    /// The keys and tags that are too heavy.
    pub spots: Vec<Note>,
    /// What each node would have.
    pub load: LoadReport,
    /// The heaviest patterns, tags and keys.
    pub rankings: Vec<RankingTable>,
    /// What was not checked. Any of it keeps the verdict from READY.
    pub doubts: Vec<Note>,
}

/// The findings in the traffic. Each list has the most frequent first.
#[derive(Default)]
pub struct TrafficReport {
    /// The violations that new names do not fix.
    pub manual: Vec<ReportedFinding>,
    /// What the clients make of those, each sentence once.
    pub on_clients: Vec<String>,
    /// The new names.
    pub naming: Naming,
    /// The owners that the advice assumes, the rules that it withholds, and what it could not read.
    pub assumptions: Vec<Note>,
    /// Whether most of the advice hangs on one assumed owner, so that this is to be read first.
    pub hangs_on_an_owner: bool,
    /// Every kind of violation.
    pub violations: Vec<ReportedFinding>,
    /// Every kind of warning.
    pub warnings: Vec<ReportedFinding>,
    /// The lines of the baseline that have covered something.
    pub known: Vec<ReportedFinding>,
}

impl TrafficReport {
    /// The assumptions to give before the advice, and those to give after it. One list is empty.
    pub fn assumptions_by_place(&self) -> (&[Note], &[Note]) {
        self.assumptions.split_at(if self.hangs_on_an_owner { self.assumptions.len() } else { 0 })
    }
}

/// One kind of request that a cluster would refuse or answer differently.
#[derive(Default)]
pub struct ReportedFinding {
    /// The rule's name.
    pub rule: String,
    /// The rule, the command and what it ran inside of.
    pub title: String,
    /// Its keys' patterns, in quotes.
    pub patterns: Vec<String>,
    /// How many there were.
    pub count: u64,
    /// What to do, for a reader who sees nothing else.
    pub advice: String,
    /// The same without what the report says in another place. It may be empty.
    pub own_advice: String,
    /// On a real cluster, where it was seen.
    pub place: Option<String>,
    /// What helps to find it in the code, as labels and values.
    pub details: Vec<(&'static str, String)>,
}

impl ReportedFinding {
    /// The title and the patterns, which stay the same from run to run.
    pub fn name(&self) -> String {
        match self.patterns.is_empty() {
            true => self.title.clone(),
            false => format!("{} on {}", self.title, self.patterns.join(", ")),
        }
    }

    /// The `advice`, which is either of its two, and the details, as labels and values.
    pub fn particulars<'a>(
        &'a self,
        advice: &'a str,
    ) -> impl Iterator<Item = (&'static str, &'a str)> {
        let advice = (!advice.is_empty()).then_some(("Fix", advice));
        let details = self.details.iter().map(|(label, value)| (*label, &**value));
        advice
            .into_iter()
            .chain(self.place.as_deref().map(|place| ("Seen at", place)))
            .chain(details)
    }
}

/// The suggested naming scheme.
#[derive(Default)]
pub struct Naming {
    /// The rules, in groups that work only together.
    pub groups: Vec<RuleGroup>,
    /// How much they fix, as in `2 rules fix 40 of 52 violations`.
    pub effect: String,
    /// What to do with them, in order.
    pub steps: Vec<String>,
    /// The command that sets them.
    pub command: String,
    /// How the scheme that is set has fared, if one is: a summary, then examples.
    pub rehearsal: Vec<String>,
}

/// Naming rules that have one reason.
pub struct RuleGroup {
    /// The rules.
    pub rules: Vec<ReportedRule>,
    /// Why.
    pub reason: String,
    /// How to carry them out, if they are a library's.
    pub instructions: Option<String>,
}

/// One naming rule.
pub struct ReportedRule {
    /// The old names, in quotes.
    pub from: String,
    /// The new names, in quotes.
    pub to: String,
    /// How many stored keys it renames.
    pub keys: u64,
}

/// Something to know that is not about one kind of request.
pub struct Note {
    /// What it is a case of, such as `hot key`.
    pub class: &'static str,
    /// What was found.
    pub text: String,
    /// What to do, unless `text` says that too.
    pub advice: Option<&'static str>,
    /// What it counts as in the verdict, if it counts.
    pub cause: Option<Cause>,
}

impl Note {
    /// A note that does not count in the verdict.
    pub fn new(class: &'static str, text: impl Into<String>) -> Self {
        Self { class, text: text.into(), advice: None, cause: None }
    }

    /// The same, with `advice`.
    pub fn advising(self, advice: &'static str) -> Self {
        Self { advice: Some(advice), ..self }
    }

    /// The same, but it counts as `cause`.
    pub fn counting_as(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    /// The text and the advice.
    pub fn whole(&self) -> String {
        self.advice.map_or(self.text.clone(), |advice| format!("{} {advice}", self.text))
    }
}

/// Figures about names.
pub struct RankingTable {
    /// What it ranks.
    pub title: &'static str,
    /// The headings. The first is of the names, and the others are of figures.
    pub columns: Vec<&'static str>,
    /// A cell for each column.
    pub rows: Vec<Vec<String>>,
}
