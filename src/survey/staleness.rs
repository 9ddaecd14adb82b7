//! Whether a survey still describes the data.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::server::cluster;
use crate::server::keyspace::{self, Extent, Prober};
use engine::keys::Excerpt;
use engine::survey::{Coverage, Era, RememberedKey, Samples, Share, Staleness, Survey};

/// Other nodes' keys cannot be looked for from here, so their figures are trusted only this long.
const CLUSTER_TRUSTED_FOR: Duration = Duration::from_secs(5);

static REPLACEMENTS: AtomicU64 = AtomicU64::new(0);
static RENAMINGS: AtomicU64 = AtomicU64::new(0);

/// Notes that databases were flushed, swapped or loaded.
pub(super) fn data_was_replaced() {
    REPLACEMENTS.fetch_add(1, Relaxed);
}

/// Notes that the naming scheme has renamed stored keys.
pub fn keys_were_renamed() {
    RENAMINGS.fetch_add(1, Relaxed);
}

/// The era that the data is in now.
pub(super) fn era() -> Era {
    Era { replacements: REPLACEMENTS.load(Relaxed), renamings: RENAMINGS.load(Relaxed) }
}

/// Why `survey` no longer describes the data, if it does not. It looks for at most about 200 keys,
/// and leaves no trace on them.
pub fn staleness(survey: &Survey) -> Option<Staleness> {
    let (then, now) = (survey.samples.era, era());
    let keys = || (survey.totals.keys, keyspace::key_count());
    match &survey.coverage {
        Coverage::Cluster(_) => {
            let age = survey.finished.elapsed();
            (age > CLUSTER_TRUSTED_FOR).then_some(Staleness::Unverified(age))
        }
        _ if then.renamings != now.renamings => Some(Staleness::Renamed),
        _ if then.replacements != now.replacements => Some(Staleness::Replaced),
        Coverage::Node(Some(share)) if cluster::myself().map(Share::of).as_ref() != Some(share) => {
            Some(Staleness::SlotsMoved)
        }
        _ => match keys() {
            (then, now) if now.abs_diff(then) > then / 10 => {
                Some(Staleness::KeyCount { then, now })
            }
            _ => change_in_samples(&survey.samples),
        },
    }
}

/// Drops the samples that went while the survey ran. Where keys are short-lived, a long survey would
/// otherwise be old as soon as it ended.
pub(super) fn drop_samples_already_gone(samples: &mut Samples) {
    let prober = Prober::new();
    samples.all_over.retain(|sample| !is_gone(&prober, sample));
}

fn change_in_samples(samples: &Samples) -> Option<Staleness> {
    let prober = Prober::new();
    let count_gone =
        |keys: &[RememberedKey]| keys.iter().filter(|key| is_gone(&prober, key)).count();
    let changed_key = samples.keys.iter().find_map(|key| {
        let (now, then) = match prober.find(key.database, &key.name)? {
            None => return Some(Staleness::KeyGone(Excerpt::of(&key.name))),
            Some(Extent::Length(length)) => (length, key.length),
            Some(Extent::Memory(memory)) => (memory, key.memory),
        };
        (now < then / 4).then(|| Staleness::KeyShrunk(Excerpt::of(&key.name)))
    });
    let gone_tag = || {
        let (tag, _) = samples.tags.iter().find(|(_, keys)| 2 * count_gone(keys) > keys.len())?;
        Some(Staleness::TagGone(tag.clone()))
    };
    let turnover = || {
        let (gone, of) = (count_gone(&samples.all_over) as u64, samples.all_over.len() as u64);
        (gone > of / 8).then_some(Staleness::Turnover { gone, of })
    };
    gone_tag().or(changed_key).or_else(turnover)
}

fn is_gone(prober: &Prober, key: &RememberedKey) -> bool {
    matches!(prober.find(key.database, &key.name), Some(None))
}
