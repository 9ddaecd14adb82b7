//! The doctor's screen: as much of the assessment as fits 50 lines of redis-cli.
//!
//! Each section is a list of items, and each item belongs to a class, such as a rule or `hot key`.
//! While the screen is too long, the section that is longest for its importance gives up an item. It
//! gives up repeats of a class before the only item of one, and ends with a line that names every
//! class that lost any. So forty kinds of `crossslot` cannot push one `database` finding out of sight.

use std::collections::HashSet;

use super::load::doctor_parts;
use super::page::Page;
use super::titles;
use crate::report::model::{Assessment, LoadReport, Naming, Note, ReportedFinding, RuleGroup};
use crate::text::grouped;

const MOST_LINES: usize = 50;

/// With the `50) ` that redis-cli puts before a line, that makes 80.
const COLUMNS: usize = 76;

/// The screen, a line each.
pub fn doctor(assessment: &Assessment) -> Vec<String> {
    let Assessment { verdict, reason, traffic, load, .. } = assessment;
    let mut page = Page::new(COLUMNS);
    page.paragraph("Verdict: ", &format!("{}{reason}", verdict.name()));
    let (first, later) = traffic.assumptions_by_place();
    let (importance, mut sections): (Vec<usize>, Vec<Section>) = [
        (4, Section::of_assumptions(first)),
        (15, Section::of_findings(titles::MANUAL, &traffic.manual)),
        (6, Section::of_naming(&traffic.naming)),
        (3, Section::of_assumptions(later)),
        (2, Section::of_rehearsal(&traffic.naming)),
        (2, Section::of_notes(titles::MISPLACED, &assessment.misplaced)),
        (3, Section::of_notes(titles::STRANDED, &assessment.stranded)),
        (3, Section::of_findings(titles::WARNINGS, &traffic.warnings)),
        (1, Section::of_findings(titles::KNOWN, &traffic.known)),
        (3, Section::of_notes(titles::SPOTS, &assessment.spots)),
        (if load.splits.iter().any(|split| split.is_real) { 4 } else { 1 }, Section::of_load(load)),
        (4, Section::of_notes(titles::DOUBTS, &assessment.doubts)),
    ]
    .into_iter()
    .unzip();
    let mut lengths: Vec<usize> = sections.iter().map(|section| section.lines().len()).collect();
    while page.lines.len() + lengths.iter().sum::<usize>() > MOST_LINES {
        let has_spare = |at: usize| sections[at].shown.len() > usize::from(importance[at] > 1);
        let excess = |&at: &usize| (has_spare(at), 12 * lengths[at] / importance[at]);
        let can_shrink = (0..sections.len()).filter(|&at| !sections[at].shown.is_empty());
        let Some(at) = can_shrink.max_by_key(excess) else { break };
        sections[at].shown.pop();
        lengths[at] = sections[at].lines().len();
    }
    page.lines.extend(sections.iter().flat_map(Section::lines));
    page.lines
}

/// One thing that a section may show.
#[derive(Default)]
struct Item {
    lines: Vec<String>,
    /// What follows it. Neighbours that have the same show it once, after the last of them.
    advice: Vec<String>,
    /// Neighbours share their advice only within one group, since it may hold a group's own figures.
    group: usize,
}

struct Section<'a> {
    title: String,
    /// The class of every item, shown or not.
    classes: Vec<&'a str>,
    /// The items on the screen, with their places in `classes`. The last is the first to go.
    shown: Vec<(usize, Item)>,
    /// What stays at its end, however short it gets.
    ending: Vec<String>,
    /// Whether it is left out altogether when it has no room for an item.
    is_optional: bool,
}

/// The lines that `write` adds to an empty page.
fn lines(write: impl FnOnce(&mut Page)) -> Vec<String> {
    let mut page = Page::new(COLUMNS);
    write(&mut page);
    page.lines
}

/// The first sentence of `advice`, and those others that no `earlier` finding has. A finding is
/// shown only if the earlier ones of its rule are, so the reader has just seen the rest.
fn unsaid(advice: &str, earlier: &[ReportedFinding]) -> String {
    let is_said = |sentence: &str| earlier.iter().any(|other| other.advice.contains(sentence));
    let sentences = advice.split_inclusive(". ").enumerate();
    let new = sentences.filter(|&(index, sentence)| {
        index == 0 || sentence.contains(['%', '"']) || !is_said(sentence.trim_end())
    });
    new.map(|(_, sentence)| sentence).collect::<String>().trim_end().to_owned()
}

impl<'a> Section<'a> {
    /// Lays out only those items that have a chance of being shown.
    fn new(title: &str, classes: Vec<&'a str>, item: impl Fn(usize) -> Item) -> Self {
        let mut seen = HashSet::new();
        let (firsts, repeats): (Vec<_>, Vec<_>) =
            (0..classes.len()).partition(|&at| seen.insert(classes[at]));
        let shown = firsts.into_iter().chain(repeats).take(MOST_LINES).map(|at| (at, item(at)));
        Self {
            title: title.to_owned(),
            shown: shown.collect(),
            classes,
            ending: Vec::new(),
            is_optional: false,
        }
    }

    fn of_findings(title: &str, findings: &'a [ReportedFinding]) -> Self {
        let item = |at: usize| {
            let finding = &findings[at];
            let place =
                finding.place.as_ref().map_or(String::new(), |place| format!(", at {place}"));
            let headline = format!("{}x {}{place}", grouped(finding.count), finding.name());
            let advice = Some(unsaid(&finding.advice, &findings[..at.min(MOST_LINES)]))
                .filter(|advice| !advice.is_empty());
            Item {
                lines: lines(|page| page.excerpt("- ", &headline, 3)),
                advice: lines(|page| {
                    advice.iter().for_each(|text| page.excerpt("  Fix: ", text, 9))
                }),
                group: 0,
            }
        };
        Self::new(title, findings.iter().map(|finding| &*finding.rule).collect(), item)
    }

    fn of_notes(title: &str, notes: &'a [Note]) -> Self {
        let item = |at: usize| Item {
            lines: lines(|page| page.excerpt("- ", &notes[at].text, 5)),
            advice: lines(|page| {
                notes[at].advice.iter().for_each(|text| page.paragraph("  ", text))
            }),
            group: 0,
        };
        Self::new(title, notes.iter().map(|note| note.class).collect(), item)
    }

    fn of_assumptions(notes: &'a [Note]) -> Self {
        Self { is_optional: true, ..Self::of_notes(titles::ASSUMPTIONS, notes) }
    }

    fn of_naming(naming: &Naming) -> Self {
        let groups = naming.groups.iter().enumerate();
        let rules = groups.flat_map(|(at, group)| group.rules.iter().map(move |rule| (rule, at)));
        let rules: Vec<_> = rules.collect();
        let item = |at: usize| {
            let (rule, group) = rules[at];
            let RuleGroup { reason, instructions, .. } = &naming.groups[group];
            Item {
                lines: lines(|page| page.renaming("- ", &rule.from, &rule.to, 2)),
                advice: lines(|page| {
                    page.paragraph("  ", reason);
                    instructions.iter().for_each(|text| page.excerpt("  How: ", text, 8));
                }),
                group,
            }
        };
        let title = format!("{}: {}", titles::NAMING, naming.effect);
        let ending = lines(|page| page.paragraph("  Next: ", &naming.steps.join(" ")));
        let mut section = Self::new(&title, vec!["naming rule"; rules.len()], item);
        // A library's option stands for all its rules, so its first says most.
        let is_further = |at: usize| {
            let group = rules[at].1;
            at > 0 && rules[at - 1].1 == group && naming.groups[group].instructions.is_some()
        };
        section.shown.sort_by_key(|&(at, _)| is_further(at));
        Self { ending, ..section }
    }

    fn of_rehearsal(naming: &Naming) -> Self {
        let item = |_| Item {
            lines: lines(|page| page.paragraph("- ", &naming.rehearsal[0])),
            ..Item::default()
        };
        Self::new(titles::REHEARSAL, vec!["rehearsal"; naming.rehearsal.len().min(1)], item)
    }

    fn of_load(load: &LoadReport) -> Self {
        let parts = doctor_parts(load, COLUMNS);
        let item = |at: usize| Item { lines: parts[at].lines.clone(), ..Item::default() };
        let title = format!("Load: {}", load.summary);
        let mut section = Self::new(&title, parts.iter().map(|part| part.class).collect(), item);
        section.shown.sort_by_key(|&(at, _)| (parts[at].is_minor, at));
        let after = load.after_renaming.iter();
        Self { ending: lines(|page| after.for_each(|text| page.paragraph("  ", text))), ..section }
    }

    fn lines(&self) -> Vec<String> {
        let mut page = Page::new(COLUMNS);
        if self.classes.is_empty() || (self.is_optional && self.shown.is_empty()) {
            return page.lines;
        }
        page.heading(&self.title);
        let mut shown: Vec<&(usize, Item)> = self.shown.iter().collect();
        shown.sort_by_key(|(at, _)| at);
        for alike in shown.chunk_by(|(_, one), (_, other)| {
            (&one.advice, one.group) == (&other.advice, other.group)
        }) {
            page.lines.extend(alike.iter().flat_map(|(_, item)| item.lines.clone()));
            page.lines.extend(alike[0].1.advice.clone());
        }
        if shown.len() < self.classes.len() {
            page.paragraph("- ", &format!("More in SLOT.REPORT TEXT: {}.", self.left_out()));
        }
        [page.lines, self.ending.clone()].concat()
    }

    /// `crossslot (2), database (1)`
    fn left_out(&self) -> String {
        let mut counts: Vec<(&str, u64)> = Vec::new();
        for &class in &self.classes {
            match counts.iter_mut().find(|(counted, _)| *counted == class) {
                Some((_, count)) => *count += 1,
                None => counts.push((class, 1)),
            }
        }
        for (class, count) in &mut counts {
            *count -=
                self.shown.iter().filter(|(at, _)| self.classes[*at] == *class).count() as u64;
        }
        counts.retain(|&(_, count)| count > 0);
        let each = counts.iter().map(|(class, count)| format!("{class} ({})", grouped(*count)));
        each.collect::<Vec<_>>().join(", ")
    }
}
