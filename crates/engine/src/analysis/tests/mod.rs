//! The advice as a whole, without a server: a few lines of traffic in, and all that is said out.
//!
//! After a change in the solver or its words, `UPDATE_EXPECT=1 cargo test -p redis-slot-engine
//! analysis::` rewrites the expected text, and the diff shows what the change did to every case.

mod evidence;
mod own_code;
mod owners;
mod properties;

use std::fmt::Write;

use super::Analysis;
use crate::findings::{Baseline, BaselineLine, Budget};
use crate::owners::OwnerKind;
use crate::rules::{Command, Dialect, Finder, Policy, Spec, Target};
use crate::scheme::{Goal, SuggestedRule, Suggestion};
use crate::traffic::{Gap, Position, Request, Sender, Sink, Tracker};
use hashing::Slot;

/// An analysis that is fed as the guard feeds it.
struct Traffic {
    analysis: Analysis,
    policy: Policy,
    baseline: Baseline,
}

impl Sink for Traffic {
    fn policy(&self) -> &Policy {
        &self.policy
    }

    fn operation(&mut self, key: &[u8], _: Slot) {
        self.analysis.touched(key, 1);
    }

    fn wants_single_keys(&self) -> bool {
        false
    }

    fn request(&mut self, request: &Request, _: Option<Sender>) {
        let Self { analysis, baseline, .. } = self;
        match (&request.breach, request.keys().next()) {
            (Some(breach), _) if breach.rule.is_warning() => {
                analysis.warning(request, 0, None, || None)
            }
            (Some(_), _) if baseline.covers(request) => analysis.known(request, None),
            (Some(_), _) => _ = analysis.violation(request, 0, None, || None),
            (None, _) if request.spans_slots() => analysis.split_by_client(request, 1),
            (None, Some(first)) if request.key_count() > 1 => {
                if let Some(weight) = analysis.sampler.weigh(first.name) {
                    analysis.passed(request, weight);
                }
            }
            (None, _) => {}
        }
    }

    fn unchecked(&mut self, gap: Gap) {
        panic!("unchecked {gap:?}");
    }
}

impl Traffic {
    fn new() -> Self {
        let dialect = Dialect::redis([8, 2, 0]);
        let policy = Policy::new(dialect, Target::Cluster, &[]);
        Self { analysis: Analysis::new(dialect, 1024), policy, baseline: Baseline::default() }
    }

    fn of(lines: &str) -> Self {
        Self::new().send(lines)
    }

    /// Takes commands parted by `;`. One that starts with `lua` is a call of the script before it.
    fn send(mut self, lines: &str) -> Self {
        let mut tracker = Tracker::default();
        for words in lines.split(';').map(support::request).filter(|words| !words.is_empty()) {
            let is_call = words[0] == b"lua";
            let args = &words[usize::from(is_call)..];
            let name = String::from_utf8_lossy(&args[0]).to_lowercase();
            let spec = Spec::new(&name, -1, finder(&name));
            let keys = spec.finder.find(args, &self.policy.dialect).unwrap();
            let command = Command::new(&spec, args, &keys);
            if is_call {
                tracker.feed_at(Position::Script, &command, &mut self);
            } else {
                tracker.end_script(&mut self);
                tracker.feed_at(tracker.place(1, command.role), &command, &mut self);
            }
        }
        tracker.finish(&mut self);
        self
    }

    fn owned(mut self, kind: OwnerKind, prefixes: &str) -> Self {
        let prefixes: Vec<&[u8]> = prefixes.split(' ').map(str::as_bytes).collect();
        self.analysis.told.tell(Some(kind), &prefixes).unwrap();
        self
    }

    fn knowing_all(mut self) -> Self {
        let anything = vec![crate::keys::Pattern::parse(b"**").unwrap()];
        self.baseline.add(BaselineLine::new(None, None, anything)).unwrap();
        self
    }

    /// The suggestion, whose figures must add up.
    fn suggest(&self) -> Suggestion {
        let suggestion = self.analysis.snapshot(None).suggest(Goal::default(), Budget::Full);
        let manual: u64 = suggestion.manual.iter().map(|manual| manual.count).sum();
        assert_eq!(suggestion.effect.fixed + manual, suggestion.violations);
        suggestion
    }

    /// All that the suggestion says.
    fn advice(&self) -> String {
        let (suggestion, mut out) = (self.suggest(), String::new());
        let mut line = |indent: &str, text: &str| {
            let options =
                textwrap::Options::new(88).initial_indent(indent).subsequent_indent("    ");
            let options = options.word_splitter(textwrap::WordSplitter::NoHyphenation);
            writeln!(out, "{}", textwrap::fill(text, options)).unwrap();
        };
        let print = |rules: &[SuggestedRule], line: &mut dyn FnMut(&str, &str)| {
            for alike in rules.chunk_by(|a, b| (a.repair, &a.reason) == (b.repair, &b.reason)) {
                alike.iter().for_each(|suggested| line("  ", &suggested.rule.to_string()));
                line("    ", &alike[0].reason);
                if alike[0].owner == OwnerKind::Library
                    && alike[0].source != crate::owners::OwnerSource::Assumed
                {
                    line("    ", &format!("[{}] {}", alike[0].stored.name(), alike[0].how));
                }
            }
        };
        if !suggestion.rules.is_empty() {
            line("", &suggestion.summary());
        }
        print(&suggestion.rules, &mut line);
        for manual in &suggestion.manual {
            line(
                "",
                &format!("{}x {} on {:?}", manual.count, manual.kind.title(), manual.patterns),
            );
            line("    ", &manual.advice());
        }
        for alternative in &suggestion.alternatives {
            line("", &format!("Or {}", alternative.command));
            print(&alternative.rules, &mut line);
        }
        suggestion.notes.iter().for_each(|note| line("", note));
        out
    }
}

/// Where the keys are, for the commands that these tests use.
fn finder(name: &str) -> Finder {
    Finder::of_built_in(name).unwrap_or(match name {
        "multi" | "exec" | "keys" => Finder::NONE,
        "del" | "mget" | "sunion" | "watch" => Finder::Fixed([1, -1, 1]),
        "rename" | "rpoplpush" | "smove" => Finder::Fixed([1, 2, 1]),
        "bitop" => Finder::Fixed([2, -1, 1]),
        _ => Finder::Fixed([1, 1, 1]),
    })
}

/// `lines` for each of `count` rounds, with numbers from unrelated spaces for `$a`, `$b` and `$c`.
fn rounds(count: u64, lines: &str) -> String {
    let mut rng = fastrand::Rng::with_seed(lines.len() as u64);
    let mut fill = |lines: String, name| lines.replace(name, &rng.u32(10..1_000_000).to_string());
    let round = |_| ["$a", "$b", "$c"].into_iter().fold(format!("{lines};"), &mut fill);
    (0..count).map(round).collect()
}
