//! The owners that the user has named.

use std::collections::BTreeMap;

use super::owner::{Owner, OwnerKind, OwnerSource};
use crate::text::quote;

/// How many prefixes may have a told owner.
pub const MOST_PREFIXES: usize = 1024;

/// How long each may be. Only the start of a long name is remembered, and it must hold the prefix.
pub const MOST_PREFIX_BYTES: usize = 128;

/// The prefixes whose owner the user has named.
#[derive(Clone, Debug, Default)]
pub struct Told {
    /// Each prefix's owner, with the number of the call that named it.
    prefixes: BTreeMap<Vec<u8>, (OwnerKind, u64)>,
    calls: u64,
}

impl Told {
    /// Gives `prefixes` to one owner of this `kind`, or with `None` forgets them. The empty prefix
    /// stands for every key. After an error nothing has changed.
    pub fn tell(&mut self, kind: Option<OwnerKind>, prefixes: &[&[u8]]) -> Result<(), String> {
        if let Some(long) = prefixes.iter().find(|prefix| prefix.len() > MOST_PREFIX_BYTES) {
            let long = quote(long);
            return Err(format!(
                "invalid prefix {long}: expected at most {MOST_PREFIX_BYTES} bytes"
            ));
        }
        let Some(kind) = kind else {
            prefixes.iter().for_each(|&prefix| _ = self.prefixes.remove(prefix));
            return Ok(());
        };
        let mut all = self.prefixes.clone();
        for prefix in prefixes {
            all.insert(prefix.to_vec(), (kind, self.calls));
            if all.len() > MOST_PREFIXES {
                return Err(format!("too many prefixes: expected at most {MOST_PREFIXES} in all"));
            }
        }
        (self.prefixes, self.calls) = (all, self.calls + 1);
        Ok(())
    }

    /// One owner for each call that still has a prefix, oldest first.
    pub(super) fn owners(&self) -> Vec<Owner> {
        let mut owners = BTreeMap::new();
        for (prefix, &(kind, call)) in &self.prefixes {
            let new =
                || Owner { prefixes: Vec::new(), kind, source: OwnerSource::Told, library: None };
            owners.entry(call).or_insert_with(new).prefixes.push(prefix.clone());
        }
        owners.into_values().collect()
    }
}
