//! Fills in a library's entry with the prefix and the names that it was found under.

use hashing::hash_tag;

use super::owner::{Library, Remedy};
use super::recognition::LibraryUse;
use super::shape::{NameForm, Names};
use super::sighting::Sighting;
use crate::keys::{Pattern, Wildcard};
use crate::text::escape;

const NO_CLUSTER_CLIENT: &str = "It has no cluster client, so connect it to the primary that has \
    the tag's slot, and again whenever that slot moves; or keep it on a standalone server.";

const ONLY_READ: &str = "This comes from reading its source, and was not tried.";

/// Some of a library's keys, with the pattern of their new names if they get any.
pub struct ClaimedKeys {
    /// The keys.
    pub names: Names,
    to: Option<Pattern>,
}

/// The keys of the library that was `found`. Under its default prefix that is all of them, seen or
/// not, unless the prefix `is_shared` with another owner.
pub fn claims(found: &LibraryUse, is_shared: bool) -> Vec<ClaimedKeys> {
    let LibraryUse { entry, prefix, names } = found;
    let default = entry.as_default(prefix).filter(|_| !is_shared);
    let owns = default.map_or(&entry.owns, |default| &default.owns);
    let new_prefix = entry
        .new_prefix
        .as_deref()
        .map(|new| new.split("<prefix>").map(str::as_bytes).collect::<Vec<_>>().join(*prefix));
    let moved = owns.iter().map(|shape| (shape, new_prefix.as_deref().map(|new| (shape, new))));
    let ruled = entry.rules.iter().map(|(from, to)| (from, Some((to, *prefix))));
    let (named, common): (Vec<_>, Vec<_>) = moved.chain(ruled).partition(|(it, _)| it.has_name());

    let claim = |&(from, to): &(&NameForm, Option<(&NameForm, &[u8])>), name| ClaimedKeys {
        names: from.fill(prefix, name),
        to: to.map(|(to, prefix)| to.fill(prefix, name).pattern),
    };
    let common: Vec<ClaimedKeys> = common.iter().map(|shapes| claim(shapes, None)).collect();
    let is_covered = |named: &ClaimedKeys| {
        let example = named.names.pattern.fill(std::iter::repeat(&b"0"[..]));
        common.iter().any(|claim| claim.names.has(&example))
    };
    let each = names.keys().flat_map(|&name| named.iter().map(move |it| claim(it, Some(name))));
    let each: Vec<ClaimedKeys> = each.filter(|claim| !is_covered(claim)).collect();
    // Under an empty prefix, `<prefix>**` would be every key there is.
    let is_everything = |ClaimedKeys { names: Names { pattern, .. }, .. }: &ClaimedKeys| {
        pattern.literal_len() == 0 && pattern.wildcards().any(|kind| kind == Wildcard::Any)
    };
    common.into_iter().chain(each).filter(|claim| !is_everything(claim)).collect()
}

/// What to tell the user of the library that was `found`, whose `own` keys were seen. If some of
/// its keys are `fixed`, none can change.
pub fn advise(
    found: &LibraryUse,
    claims: &[ClaimedKeys],
    own: &[&Sighting],
    fixed: bool,
) -> Library {
    let entry = found.entry;
    let name = &entry.name;
    let rules = claims.iter().filter_map(|it| Some((it.names.pattern.clone(), it.to.clone()?)));
    let (remedy, how, rules) = match entry.remedy {
        Remedy::Rename if is_tagged(own) => {
            let how = format!("The keys of {name} have their tag already, so leave it as it is.");
            (Remedy::Tagged, how, Vec::new())
        }
        Remedy::Rename if fixed => {
            let how = format!(
                "The keys of {name} change only all together, and some have the owner FIXED."
            );
            (Remedy::NoRenamingHelps, how, Vec::new())
        }
        remedy => (remedy, fill_in(&entry.how, found), rules.collect()),
    };
    let sentences = [
        Some(how.as_str()),
        entry.note.as_deref(),
        entry.no_cluster_client.then_some(NO_CLUSTER_CLIENT),
        entry.tried.is_none().then_some(ONLY_READ),
    ];
    let how = sentences.into_iter().flatten().collect::<Vec<_>>().join(" ");
    Library { name: name.clone(), remedy, how, stored: entry.stored.unwrap_or_default(), rules }
}

/// Whether the keys have tags that work. Several tags do until a request joins them.
fn is_tagged(own: &[&Sighting]) -> bool {
    let mut failing = own.iter().filter(|seen| seen.fails).map(|seen| hash_tag(seen.key));
    let first = failing.next();
    own.iter().all(|seen| hash_tag(seen.key).is_some()) && failing.all(|tag| Some(tag) == first)
}

/// `text`, with the prefix and the first name in their places. Neither is searched for more places.
fn fill_in(text: &str, found: &LibraryUse) -> String {
    let name = found.names.keys().next().copied().unwrap_or(b"NAME");
    let [prefix, name] = [found.prefix, name].map(|bytes| escape(bytes, 4 * bytes.len()));
    let parts = text.split("<prefix>").map(|part| part.replace("<name>", &name));
    parts.collect::<Vec<_>>().join(&prefix)
}
