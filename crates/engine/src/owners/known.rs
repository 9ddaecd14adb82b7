//! The owners that were told and those that were recognised, as one table.

use std::collections::BTreeMap;

use super::advice::{ClaimedKeys, advise, claims};
use super::catalogue::{CatalogueEntry, catalogue};
use super::owner::{Library, Owner, OwnerKind, OwnerSource};
use super::recognition::{LibraryUse, recognise, starting_with};
use super::shape::Names;
use super::sighting::Sighting;
use super::told::Told;
use crate::keys::PrefixIndex;

/// How many uses of libraries are recognised at once.
const MOST_LIBRARIES: usize = 128;

/// The owners that are known.
#[derive(Clone, Default)]
pub struct Owners {
    list: Vec<Owner>,
    /// The told prefixes, each with its owner's place in `list`.
    told: Vec<(Vec<u8>, usize)>,
    told_index: PrefixIndex,
    /// The same for the keys of recognised libraries.
    claimed: Vec<(Names, usize)>,
    claimed_index: PrefixIndex,
}

/// A library that was recognised.
struct Recognised {
    library: Library,
    claims: Vec<ClaimedKeys>,
    /// How many of the sightings are of its keys.
    sightings: usize,
}

impl Owners {
    /// The owners that were `told`, and the libraries among the other keys that were `seen`. Only
    /// the first 16,384 different sightings count, so those that matter most should come first.
    pub fn find<'a>(told: &Told, seen: impl IntoIterator<Item = Sighting<'a>>) -> Self {
        let mut owners = Self { list: told.owners(), ..Self::default() };
        for (place, owner) in owners.list.iter().enumerate() {
            owners.told.extend(owner.prefixes.iter().map(|prefix| (prefix.clone(), place)));
        }
        owners.told_index = PrefixIndex::new(owners.told.iter().map(|(prefix, _)| &prefix[..]));

        let mut by_owner = BTreeMap::<Option<usize>, Vec<Sighting>>::new();
        let mut fixed = Vec::new();
        for sighting in Sighting::gather(seen) {
            let place = owners.told_of(sighting.key);
            match place.map(|place| owners.list[place].kind) {
                None | Some(OwnerKind::Library) => {
                    by_owner.entry(place).or_default().push(sighting)
                }
                Some(OwnerKind::Fixed) => fixed.push(sighting),
                Some(OwnerKind::App) => {}
            }
        }
        let catalogue = if by_owner.is_empty() { Vec::new() } else { catalogue() };
        for (place, seen) in by_owner {
            let mut found = owners.libraries(&catalogue, place, &seen, &fixed).into_iter();
            match place {
                // A told library is a known one only if that accounts for all its keys.
                Some(place) => {
                    let whole = found.find(|found| found.sightings == seen.len());
                    owners.list[place].library = whole.map(|found| found.library);
                }
                None => found.for_each(|found| owners.add(found)),
            }
        }
        let starts = owners.claimed.iter().map(|(names, _)| names.pattern.prefix());
        owners.claimed_index = PrefixIndex::new(starts);
        owners
    }

    /// Those that were told, oldest first, and then those that were recognised.
    pub fn list(&self) -> &[Owner] {
        &self.list
    }

    /// The place in [`list`](Self::list) of the owner of `key`, if that is known.
    pub fn of(&self, key: &[u8]) -> Option<usize> {
        self.told_of(key).or_else(|| {
            let mut claims = self.claimed_index.of(key).map(|number| &self.claimed[number]);
            claims.find(|(names, _)| names.has(key)).map(|&(_, place)| place)
        })
    }

    fn told_of(&self, key: &[u8]) -> Option<usize> {
        self.told_index.of(key).next().map(|number| self.told[number].1)
    }

    /// The libraries among the keys `seen` of the told `owner`, or of none.
    fn libraries(
        &self,
        catalogue: &[CatalogueEntry],
        owner: Option<usize>,
        seen: &[Sighting],
        fixed: &[Sighting],
    ) -> Vec<Recognised> {
        let mut all = recognise(catalogue, seen);
        all.truncate(MOST_LIBRARIES);
        let fill_in = |found: &LibraryUse| {
            let has_sibling = all.iter().filter(|other| other.prefix == found.prefix).count() > 1;
            let mut claimed = claims(found, has_sibling);
            if claimed.iter().any(|claim| self.is_split(claim.names.pattern.prefix(), owner)) {
                claimed = claims(found, true);
            }
            let own = claimed_among(&claimed, seen);
            let is_fixed = !claimed_among(&claimed, fixed).is_empty();
            let library = advise(found, &claimed, &own, is_fixed);
            (!own.is_empty()).then_some(Recognised {
                library,
                sightings: own.len(),
                claims: claimed,
            })
        };
        all.iter().filter_map(fill_in).collect()
    }

    /// Whether some keys that start with `prefix` have another told owner than `owner`.
    fn is_split(&self, prefix: &[u8], owner: Option<usize>) -> bool {
        self.told_of(prefix) != owner
            || self.told.iter().any(|(told, it)| told.starts_with(prefix) && Some(*it) != owner)
    }

    fn add(&mut self, Recognised { library, claims, .. }: Recognised) {
        let starts = claims.iter().map(|claim| claim.names.pattern.prefix().to_vec());
        let mut prefixes: Vec<Vec<u8>> = starts.filter(|start| !start.is_empty()).collect();
        prefixes.sort();
        prefixes.dedup_by(|longer, shorter| longer.starts_with(shorter));
        let (place, source) = (self.list.len(), OwnerSource::Recognised);
        self.claimed.extend(claims.into_iter().map(|claim| (claim.names, place)));
        self.list.push(Owner {
            prefixes,
            kind: OwnerKind::Library,
            source,
            library: Some(library),
        });
    }
}

/// Those of `seen`, which is sorted, that are in one of the `claims`.
fn claimed_among<'s, 'a>(
    claims: &[ClaimedKeys],
    seen: &'s [Sighting<'a>],
) -> Vec<&'s Sighting<'a>> {
    let mut claimed = Vec::new();
    for ClaimedKeys { names, .. } in claims {
        let candidates = starting_with(seen, names.pattern.prefix());
        claimed.extend(candidates.iter().filter(|seen| names.has(seen.key)));
    }
    claimed.sort_unstable();
    claimed.dedup();
    claimed
}
