//! What a cluster would refuse, with the repairs.

use super::page::Page;
use crate::guard::Guard;
use crate::text::counted;

const MOST_ENTRIES: usize = 3;

/// All of it in one phrase, if there is any.
pub fn summary(guard: &Guard, stray_keys: u64) -> Option<String> {
    let violations = guard.counters.violations;
    let parts = [
        (violations > 0).then(|| counted(violations, "violation")),
        (stray_keys > 0).then(|| format!("{} outside database 0", counted(stray_keys, "key"))),
    ];
    parts.into_iter().flatten().reduce(|first, second| format!("{first}, and {second}"))
}

/// Adds the section, if there is anything to say.
pub fn write(page: &mut Page, guard: &Guard, stray_keys: u64) {
    if guard.log.len() == 0 && stray_keys == 0 {
        return;
    }
    page.heading("What breaks");
    for entry in guard.log.entries().take(MOST_ENTRIES) {
        page.paragraph("- ", &format!("{}x {}", entry.count, entry.summary()), 2);
        page.paragraph("  Fix: ", &entry.example.advice, 4);
    }
    if let more @ 1.. = guard.log.len().saturating_sub(MOST_ENTRIES) {
        page.paragraph(
            "- ",
            &format!("And {}: see SLOT.LOG GET -1.", counted(more as u64, "more kind")),
            1,
        );
    }
    if stray_keys > 0 {
        let keys = counted(stray_keys, "key");
        page.paragraph(
            "- ",
            &format!("{keys} outside database 0, the only one that a cluster has."),
            1,
        );
        page.paragraph("  Fix: ", "Move each to database 0, with a prefix to keep it apart.", 1);
    }
}
