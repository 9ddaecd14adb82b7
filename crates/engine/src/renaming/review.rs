//! Gathers the cautions for one renaming of one server, in bounded space.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::caution::{Caution, Renaming};
use super::filter::KeyFilter;
use super::sample::{KeySample, kind_of};
use super::values::{HeldName, MOST_ELEMENTS, MOST_VALUE_BYTES, held_names, name_under_prefix};
use crate::keys::{Effort, Excerpt, PrefixIndex, Serialised, Serialiser, TooComplex};
use crate::scheme::{Direction, Fate, Scheme};

/// How many cautions of each sort are listed.
const MOST_LISTED: usize = 32;

/// How many words of one value are looked up as keys.
const MOST_LOOKUPS: usize = 8;

/// What searching one value may take.
const VALUE_STEPS: u64 = 100_000;

/// The bytes of a Java string's mark and length.
const JAVA_HEADER: usize = 7;

/// What [`Review::see_key`] asks of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FollowUp {
    /// Nothing more.
    Enough,
    /// Read the start of this key's value, and pass it to [`Review::see_value`].
    ReadValue,
}

/// The search for cautions.
///
/// Call [`check_next_rule`](Self::check_next_rule) until it is done, and
/// [`see_key`](Self::see_key) for every key before it is renamed. No call takes long.
pub struct Review {
    scheme: Arc<Scheme>,
    direction: Direction,
    filters: Vec<KeyFilter>,
    /// The prefixes of all the filters' patterns, and the filter that each belongs to.
    prefixes: (PrefixIndex, Vec<usize>),
    /// One name for each of those patterns, sorted.
    filter_examples: Vec<Vec<u8>>,
    next_rule: usize,
    sample: KeySample,
    steps: u64,
    /// By rule.
    serialised: BTreeMap<usize, Caution>,
    no_way_back: BTreeMap<usize, Caution>,
    /// By filter, with whether its example is a stored key.
    losses: BTreeMap<usize, (Caution, bool)>,
    /// With the kind of the holder's name.
    holders: Vec<(u64, Caution)>,
    more_holders: u64,
    new_names: Option<(u64, Excerpt)>,
    too_complex: Option<Excerpt>,
}

impl Review {
    /// A review of `scheme` in one `direction`, on a server that has these `filters`.
    pub fn new(scheme: Arc<Scheme>, direction: Direction, filters: Vec<KeyFilter>) -> Self {
        let globs = || {
            let numbered = filters.iter().enumerate();
            numbered.flat_map(|(number, filter)| filter.globs().map(move |glob| (number, glob)))
        };
        let index = PrefixIndex::new(globs().map(|(_, glob)| glob.prefix()));
        let mut filter_examples: Vec<Vec<u8>> = globs().map(|(_, glob)| glob.example()).collect();
        filter_examples.sort_unstable();
        filter_examples.dedup();
        Self {
            prefixes: (index, globs().map(|(number, _)| number).collect()),
            filter_examples,
            scheme,
            direction,
            filters,
            next_rule: 0,
            sample: KeySample::default(),
            steps: 0,
            serialised: BTreeMap::new(),
            no_way_back: BTreeMap::new(),
            losses: BTreeMap::new(),
            holders: Vec::new(),
            more_holders: 0,
            new_names: None,
            too_complex: None,
        }
    }

    /// Tries one more rule on made-up names, since an index or a user matters for keys that are yet
    /// to be written too. `false` once there are no more rules.
    pub fn check_next_rule(&mut self) -> bool {
        let scheme = self.scheme.clone();
        let Some(rule) = scheme.rules().get(self.next_rule) else { return false };
        self.next_rule += 1;
        let pattern = rule.sides(self.direction).0;
        let (prefix, own) = (pattern.prefix(), pattern.example());
        // A filter may be narrower than the rule, as `user:admin*` is than `user:*:cart`.
        let first = self.filter_examples.partition_point(|name| **name < *prefix);
        let narrower =
            self.filter_examples[first..].iter().take_while(|name| name.starts_with(prefix));
        let tail = own.get(prefix.len() + 1..).unwrap_or_default();
        let narrower =
            narrower.take(MOST_LISTED).flat_map(|name| [name.clone(), [name, tail].concat()]);
        let names: Vec<Vec<u8>> = [own.clone()].into_iter().chain(narrower).collect();
        let mut effort = Effort::default();
        for name in &names {
            if let Ok(Some((rule, new))) = self.check_name(name, false, &mut effort) {
                // A made-up name is seldom as long as its header says. So a rule that rewrites the
                // header, perhaps rightly, is judged only on stored keys.
                let keeps_header = name.get(..JAVA_HEADER) == new.get(..JAVA_HEADER);
                let format = Serialiser::broken_by(name, &new).filter(|_| keeps_header);
                self.note_serialised(rule, format, name, &new);
            }
        }
        self.steps += effort.spent();
        true
    }

    /// Takes a stored key, whose value has the `type_name` that TYPE gives.
    pub fn see_key(&mut self, name: &[u8], type_name: &str) -> FollowUp {
        let (is_picked, mut effort) = (self.sample.picks(name, type_name), Effort::for_key(name));
        if self.check_key(name, is_picked, &mut effort).is_err() {
            self.too_complex.get_or_insert_with(|| Excerpt::of(name));
        }
        self.steps += effort.spent();
        if is_picked { FollowUp::ReadValue } else { FollowUp::Enough }
    }

    /// Takes the first `elements` of the value of `holder`: a string, members, items, or fields and
    /// their values. `exists` says whether a key is in the same `database`, and is seldom asked.
    pub fn see_value<'a>(
        &mut self,
        database: i32,
        holder: &[u8],
        elements: impl IntoIterator<Item = &'a [u8]>,
        mut exists: impl FnMut(&[u8]) -> bool,
    ) {
        let (mut effort, mut bytes, mut lookups) = (Effort::of(VALUE_STEPS), 0, 0);
        let mut exists = |name: &[u8]| {
            lookups += 1;
            lookups <= MOST_LOOKUPS && exists(name)
        };
        let has_room = |element: &&[u8]| {
            let before = bytes;
            bytes += element.len();
            before < MOST_VALUE_BYTES
        };
        let mut elements = elements.into_iter().take(MOST_ELEMENTS).take_while(has_room);
        let (scheme, direction) = (&self.scheme, self.direction);
        let rule = elements.find_map(|element| {
            let is_key = |held: &HeldName| held.is_certain || exists(held.name);
            let held = held_names(scheme, direction, element, &mut effort).find(is_key);
            held.map(|held| held.rule).or_else(|| {
                let (rule, key) =
                    name_under_prefix(scheme, direction, holder, element, &mut effort)?;
                exists(&key).then_some(rule)
            })
        });
        self.steps += effort.spent();
        if let Some(rule) = rule {
            self.note_holder(database, holder, rule);
        }
    }

    /// How many steps of matching it has taken since this was last asked.
    pub fn take_steps(&mut self) -> u64 {
        std::mem::take(&mut self.steps)
    }

    /// What has been found, the gravest first.
    pub fn cautions(&self) -> Vec<Caution> {
        let mut holders: Vec<Caution> = self.holders.iter().map(|(_, held)| held.clone()).collect();
        holders.sort_by_cached_key(Caution::to_string);
        let more_filters = self.losses.len().saturating_sub(MOST_LISTED) as u64;
        let mut all: Vec<Caution> = self.serialised.values().cloned().collect();
        all.extend(holders);
        all.extend(
            (self.more_holders > 0).then_some(Caution::MoreHeldNames { keys: self.more_holders }),
        );
        all.extend(self.losses.values().take(MOST_LISTED).map(|(loss, _)| loss.clone()));
        all.extend((more_filters > 0).then_some(Caution::MoreFilters { count: more_filters }));
        all.extend(self.new_names.clone().map(|(keys, key)| Caution::NewNameAlready { keys, key }));
        all.extend(self.no_way_back.values().cloned());
        all.extend(self.too_complex.clone().map(|key| Caution::TooComplex { key }));
        all
    }

    /// Most keys need one look at the rules. Only those that could raise a caution get more.
    fn check_key(
        &mut self,
        name: &[u8],
        is_picked: bool,
        effort: &mut Effort,
    ) -> Result<(), TooComplex> {
        let goes_forward = self.direction == Direction::Apply;
        if goes_forward && let Some((rule, old)) = self.scheme.old_names(name, effort)?.pop() {
            self.new_names.get_or_insert_with(|| (0, Excerpt::of(name))).0 += 1;
            // What a renaming has stranded stays so afterwards.
            self.note_serialised(rule, Serialiser::broken_by(&old, name), &old, name);
            self.try_filters(&old, name, true);
            return Ok(());
        }
        // Rules that merge names show in any sample. Otherwise it takes stray braces.
        let may_be_ambiguous =
            goes_forward && (is_picked || memchr::memchr2(b'{', b'}', name).is_some());
        let is_serialised = Serialised::find(name).is_some();
        if !(may_be_ambiguous || is_serialised || self.prefixes.0.of(name).next().is_some()) {
            return Ok(());
        }
        let Some((rule, new)) = self.check_name(name, true, effort)? else { return Ok(()) };
        if is_serialised {
            self.note_serialised(rule, Serialiser::broken_by(name, &new), name, &new);
        }
        let is_open = self.no_way_back.len() < MOST_LISTED && !self.no_way_back.contains_key(&rule);
        if may_be_ambiguous && is_open && self.scheme.old_names(&new, effort)?.len() > 1 {
            let example = Renaming::of(name, &new);
            self.no_way_back.insert(rule, Caution::NoWayBack { rule, example });
        }
        Ok(())
    }

    /// Tries the filters on `name`, and gives its rule and its other name, if it gets one.
    fn check_name(
        &mut self,
        name: &[u8],
        is_stored: bool,
        effort: &mut Effort,
    ) -> Result<Option<(usize, Vec<u8>)>, TooComplex> {
        let (rule, new) = match self.scheme.fate(self.direction, name, effort) {
            Fate::Renamed { rule, name } => (rule, name),
            Fate::Stays | Fate::Ambiguous => return Ok(None),
            Fate::TooComplex => return Err(TooComplex),
        };
        self.try_filters(name, &new, is_stored);
        Ok(Some((rule, new)))
    }

    fn try_filters(&mut self, old: &[u8], new: &[u8], is_stored: bool) {
        // Many filters are not the rules' fault, so they have an effort of their own.
        let (mut effort, (index, owners)) = (Effort::for_key(old), &self.prefixes);
        for filter in index.of(old).map(|pattern| owners[pattern]) {
            if self.losses.get(&filter).is_none_or(|&(_, was_stored)| is_stored && !was_stored) {
                let Ok(loss) = self.filters[filter].loss(old, new, &mut effort) else { break };
                self.losses.extend(loss.map(|loss| (filter, (loss, is_stored))));
            }
            self.steps += 2;
        }
        self.steps += effort.spent();
    }

    fn note_serialised(&mut self, rule: usize, format: Option<Serialiser>, old: &[u8], new: &[u8]) {
        let has_room = self.serialised.len() < MOST_LISTED || self.serialised.contains_key(&rule);
        if let Some(format) = format.filter(|_| has_room) {
            let example = Renaming::of(old, new);
            self.serialised.insert(rule, Caution::Serialised { rule, format, example });
        }
    }

    fn note_holder(&mut self, database: i32, holder: &[u8], rule: usize) {
        let (kind, has_room) = (kind_of(holder), self.holders.len() < MOST_LISTED);
        match self.holders.iter_mut().find(|(other, _)| *other == kind) {
            Some((_, Caution::HeldName { others, .. })) => *others += 1,
            _ if has_room => {
                let pattern = self.scheme.rules()[rule].sides(self.direction).0;
                let pattern = (pattern.wildcards().len() > 0).then(|| pattern.clone());
                let holder = Excerpt::of(holder);
                let caution = Caution::HeldName { holder, database, rule, pattern, others: 0 };
                self.holders.push((kind, caution));
            }
            _ => self.more_holders += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use expect_test::{Expect, expect};

    /// Each of `keys` is a name and the elements of its value.
    fn check(
        rules: &[&[u8]],
        filters: Vec<Option<KeyFilter>>,
        keys: &[(&[u8], &[&[u8]])],
        expected: Expect,
    ) {
        let (scheme, filters) = (Scheme::parse(rules).unwrap(), filters.into_iter().flatten());
        let mut review = Review::new(scheme.into(), Direction::Apply, filters.collect());
        while review.check_next_rule() {}
        for (name, elements) in keys {
            if review.see_key(name, "set") == FollowUp::ReadValue {
                let exists = |name: &[u8]| keys.iter().any(|(other, _)| *other == name);
                review.see_value(0, name, elements.iter().copied(), exists);
            }
        }
        let lines = review.cautions().into_iter().map(|caution| format!("{caution}\n"));
        expected.assert_eq(&lines.collect::<String>());
    }

    #[test]
    fn names_the_key_that_holds_an_old_name_and_never_the_value() {
        let keys: &[(&[u8], &[&[u8]])] = &[
            (b"rq:queues", &[b"rq:queue:secret"]),
            (b"flow:1", &[b"parent", br#"{"queueKey":"rq:job:secret"}"#]),
            (b"flow:2", &[b"\x80\x04\x8c\x0drq:job:secret\x94."]),
            (b"pointer", &[b"top:secret"]),
            (b"plain", &[b"rq", b"a torq:wrench", b"{rq}:job:1", b"7"]),
        ];
        check(
            &[b"rq:**", b"{rq}:**", b"top:secret", b"{top}:secret"],
            vec![],
            keys,
            expect![[r#"
            The value of "flow:1", and of at least 1 key like it, holds a key name that rule 1 ("rq:**") changes. Values stay as they are, so code that follows it finds no key: drain, drop or rewrite it.
            The value of "pointer" holds a key name that rule 2 changes. Values stay as they are, so code that follows it finds no key: drain, drop or rewrite it.
            The value of "rq:queues" holds a key name that rule 1 ("rq:**") changes. Values stay as they are, so code that follows it finds no key: drain, drop or rewrite it.
        "#]],
        );
    }

    #[test]
    fn under_a_rule_for_every_name_only_stored_keys_count() {
        let keys: &[(&[u8], &[&[u8]])] =
            &[(b"note", &[b"some words"]), (b"index", &[b"x", b"note"])];
        check(
            &[b"**", b"{app}**"],
            vec![],
            keys,
            expect![[r#"
            The value of "index" holds a key name that rule 1 ("**") changes. Values stay as they are, so code that follows it finds no key: drain, drop or rewrite it.
        "#]],
        );
    }

    #[test]
    fn a_name_without_the_clients_prefix_matters_unless_only_that_prefix_changes() {
        let keys: &[(&[u8], &[&[u8]])] = &[
            (b"laravel_db_laravel_cache:tag:ref", &[b"laravel_cache:item"]),
            (b"laravel_db_laravel_cache:item", &[]),
        ];
        check(&[b"laravel_db_**", b"{laravel_db}_**"], vec![], keys, expect![[""]]);
        check(
            &[b"laravel_db_laravel_cache:**", b"laravel_db_{laravel_cache}:**"],
            vec![],
            keys,
            expect![[r#"
            The value of "laravel_db_laravel_cache:tag:ref" holds a key name that rule 1 ("laravel_db_laravel_cache:**") changes. Values stay as they are, so code that follows it finds no key: drain, drop or rewrite it.
        "#]],
        );
    }

    #[test]
    fn finds_the_indexes_and_users_that_stop_matching_with_or_without_keys() {
        let user = |line: &str| KeyFilter::acl_user(line.as_bytes());
        let filters = vec![
            KeyFilter::index(b"books", [&b"book:"[..]]),
            KeyFilter::index(b"both", [&b"book:"[..], b"{book}:"]),
            KeyFilter::index(b"carts", [&b"user:"[..]]),
            KeyFilter::index(b"all", [&b""[..]]),
            user("user default on nopass ~* &* +@all"),
            user("user shop on ~user:* resetchannels +@all"),
            user("user admins on ~user:admin* +@all"),
            user("user editor on %R~* resetchannels +get (%W~book:* resetchannels +set)"),
        ];
        let rules: &[&[u8]] = &[b"book:**", b"{book}:**", b"user:*:cart", b"user:{*}:cart"];
        check(
            rules,
            filters,
            &[(b"book:1", &[])],
            expect![[r#"
            The search index "books" loses its documents: "book:1" becomes "{book}:1", which its prefix "book:" does not match. Create it again with the new prefix.
            The ACL user "admins" loses access: "user:adminx:cart" becomes "user:{adminx}:cart", which its pattern "~user:admin*" does not match. Add a pattern for the new names.
            The ACL user "editor" loses access: "book:1" becomes "{book}:1", which its pattern "%W~book:*" does not match. Add a pattern for the new names.
        "#]],
        );
    }

    #[test]
    fn finds_rules_that_cut_into_a_serialised_name() {
        let spring = |length: u8, name: &str| {
            [b"\xac\xed\x00\x05t\x00", &[length][..], name.as_bytes()].concat()
        };
        let rules = [
            [spring(7, "cart:*"), spring(7, "cart:{*}")],
            [spring(7, "user:*"), spring(9, "user:{*}")],
            [spring(7, "shop:*"), b"shop:{*}".to_vec()],
            [b"**wish:*".to_vec(), b"**wish:{*}".to_vec()],
        ];
        let names = ["user:17", "shop:17", "wish:17"].map(|name| spring(7, name));
        let keys: Vec<(&[u8], &[&[u8]])> = names.iter().map(|name| (&name[..], &[][..])).collect();
        let rules: Vec<&[u8]> = rules.iter().flatten().map(Vec::as_slice).collect();
        check(
            &rules,
            vec![],
            &keys,
            expect![[r#"
            Rule 1 cuts into a serialised name, written by Java serialisation: "\xac\xed\x00\x05t\x00\acart:x" becomes "\xac\xed\x00\x05t\x00\acart:{x}", which the program cannot make, so it will not find the key. Give the keys a string serialiser first: in Spring, setKeySerializer with a StringRedisSerializer.
            Rule 4 cuts into a serialised name, written by Java serialisation: "\xac\xed\x00\x05t\x00\awish:17" becomes "\xac\xed\x00\x05t\x00\awish:{17}", which the program cannot make, so it will not find the key. Give the keys a string serialiser first: in Spring, setKeySerializer with a StringRedisSerializer.
        "#]],
        );
    }

    #[test]
    fn finds_keys_that_would_not_come_back() {
        let keys: &[(&[u8], &[&[u8]])] =
            &[(b"cart:1", &[]), (b"cart:{2}", &[]), (b"cart:{3}", &[]), (b"a:1", &[])];
        check(
            &[b"cart:*", b"cart:{*}", b"a:*", b"c:*", b"b:*", b"c:*"],
            vec![],
            keys,
            expect![[r#"
            2 keys have a new name already, such as "cart:{2}", so they would not come back as they were: going back renames them too.
            Under rule 2, "a:1" becomes "c:1", and so would another name. Going back cannot tell which it was, and leaves it as a conflict.
        "#]],
        );
    }
}
