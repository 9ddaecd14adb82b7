//! One scan of the source's names, for conflicts, the renaming's cautions, and what the target
//! cannot hold.

use std::collections::BTreeSet;
use std::sync::Arc;

use engine::renaming::{FollowUp, KeyFilter, MOST_ELEMENTS, MOST_VALUE_BYTES, Review};
use engine::scheme::Direction;
use engine::text::counted;

use super::Plan;
use super::types::TypeCheck;
use crate::data::pieces::{self, Cursor, Type};
use crate::data::stream::{Id, Stream};
use crate::data::value::{BATCH_KEYS, BIG};
use crate::data::{Key, KeyScan, KeySet, Side};

use crate::Result;
use crate::moving::copier::existing_sources;
use crate::moving::halt::{Conflict, Step};
use crate::moving::report::Report;
use crate::moving::standing::Standing;
use crate::progress::Progress;

/// Adds the totals, conflicts and cautions to `report`.
pub fn check(
    [source, target]: [&mut Side; 2],
    standing: &Standing,
    plan: &Plan,
    filters: Vec<KeyFilter>,
    report: &mut Report,
) -> Step {
    let (names, databases) = (plan.names, plan.names.source_databases());
    let mut progress =
        Progress::new("Checking", "keys", Some(standing.source.count_in(&databases, "keys")));
    // The way back restores the names that the values, users and indexes were made for.
    let is_renaming = !names.scheme().is_empty() && !names.is_back();
    let mut review = is_renaming
        .then(|| Review::new(Arc::new(names.scheme().clone()), Direction::Apply, filters));
    while review.as_mut().is_some_and(Review::check_next_rule) {}
    let mut types = TypeCheck::if_needed(source, target, standing);
    let (mut copies, mut shared, mut samples) = (KeySet::default(), BTreeSet::new(), Vec::new());
    let mut misplaced: Option<(u64, Key, Key)> = None;

    let mut scan = KeyScan::new(source, &databases);
    while let Some(keys) = scan.next(source)? {
        plan.interrupt.check()?;
        types.iter_mut().try_for_each(|types| types.see(source, target, &keys))?;
        scan.prefetch(source)?;
        progress.advance(keys.len() as u64);
        for key in keys {
            let Some(copy) = names.target(&key) else { continue };
            if let Some(old_names) = names.rival_old_names(&key) {
                report.conflicts.push(Conflict::Ambiguous { key, old_names });
                continue;
            }
            if let Some(back) = names.returns_to_other_database(&key) {
                misplaced.get_or_insert((0, key.clone(), back)).0 += 1;
            }
            if let (Some(review), Some(name)) = (&mut review, names.prefixed(&key))
                && review.see_key(&name, "") == FollowUp::ReadValue
            {
                samples.push(key.clone());
            }
            if !copies.insert(&copy, copy != key) {
                shared.insert(copy);
            }
        }
    }
    drop(progress);
    (report.totals.keys, report.totals.renamed) = (copies.len, copies.renamed);
    types.map_or(Ok(()), |types| types.conclude(source, target, report))?;

    for copies in Vec::from_iter(shared).chunks(BATCH_KEYS) {
        for (copy, found) in copies
            .iter()
            .zip(existing_sources(source, names, copies)?)
            .filter(|(_, found)| found.len() > 1)
        {
            let keys = found.into_iter().map(|(key, _)| key).collect();
            report.conflicts.push(Conflict::Shared { copy: copy.clone(), keys });
        }
    }
    if let Some(mut review) = review {
        for keys in samples.chunks(BATCH_KEYS) {
            plan.interrupt.check()?;
            show_values(source, keys, &mut review)?;
        }
        report.cautions.extend(review.cautions().iter().map(ToString::to_string));
    }
    if let Some((count, key, back)) = misplaced {
        report.cautions.push(format!(
            "The prefixes of --db do not tell the databases apart, so {} would not come back as before: {key} would return as {back}{}. Choose a prefix that no other key starts with.",
            counted(count, "key"),
            if back.db == 0 { " in database 0" } else { "" },
        ));
    }
    Ok(())
}

/// Shows `review` the start of each value, where it may find the names of other keys.
fn show_values(source: &mut Side, keys: &[Key], review: &mut Review) -> Result<()> {
    let sizes = source.read_each("MEMORY USAGE", keys)?;
    for ((key, kind), size) in keys.iter().zip(pieces::types(source, keys)?).zip(sizes) {
        let is_big = size.count() > BIG;
        let mut elements = Vec::new();
        match kind {
            Type::Plain(kind) => {
                let mut cursor = Cursor::new(key.clone(), kind, is_big);
                while !cursor.is_done
                    && elements.len() < MOST_ELEMENTS
                    && elements.iter().map(Vec::len).sum::<usize>() < MOST_VALUE_BYTES
                {
                    elements.extend(
                        pieces::read(source, &mut [&mut cursor])?
                            .into_iter()
                            .flat_map(|piece| piece.words),
                    );
                }
            }
            Type::Stream => {
                let entries = Stream { side: source, key }.entries(Id::ZERO, Id::MAX, 16)?;
                elements.extend(entries.into_iter().flat_map(|entry| entry.words));
            }
            Type::None | Type::Opaque(_) => continue,
        }
        let mut failure = None;
        review.see_value(key.db as i32, &key.name, elements.iter().map(Vec::as_slice), |name| {
            let found = source.read_each("EXISTS", [&Key { db: key.db, name: name.to_vec() }]);
            found.map_err(|error| failure = Some(error)).is_ok_and(|found| found[0].count() > 0)
        });
        failure.map_or(Ok(()), Err)?;
    }
    Ok(())
}
