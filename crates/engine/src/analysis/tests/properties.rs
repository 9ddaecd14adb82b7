//! Generated applications, against an oracle that keeps every request.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::Traffic;
use crate::analysis::RequestSampler;
use crate::owners::OwnerKind;
use crate::scheme::{Scheme, Suggestion};
use hashing::{hash_tag, slot_of};
use support::{Fuzzer, Ids};

const NOUNS: [&str; 7] = ["doc", "note", "room", "seat", "badge", "tour", "gift"];
const ID_KINDS: [&str; 5] = ["number", "uuid", "name", "email", "chinese"];
const SPACES: usize = 3;

/// The keys of one pattern.
struct Table {
    noun: &'static str,
    /// The space of each of its ids. A shared key has none.
    spaces: Vec<usize>,
    /// The id that is its tag today.
    tagged: Option<usize>,
}

impl Table {
    fn key(&self, ids: &[String]) -> String {
        let field = |(at, &space): (usize, &usize)| match self.tagged == Some(at) {
            true => format!(":{{{}}}", ids[space]),
            false => format!(":{}", ids[space]),
        };
        self.noun.to_owned() + &self.spaces.iter().enumerate().map(field).collect::<String>()
    }
}

struct Application {
    tables: Vec<Table>,
    /// The tables of each kind of request, and how often it comes.
    kinds: Vec<(Vec<usize>, i64)>,
    /// Each request's keys, with their tables.
    requests: Vec<Vec<(usize, String)>>,
}

impl Application {
    fn generate(rng: &mut Rng) -> Self {
        let table = |noun| {
            let mut spaces: Vec<usize> = (0..SPACES).collect();
            rng.shuffle(&mut spaces);
            spaces.truncate([0, 1, 1, 1, 1, 2, 2, 2][rng.usize(..8)]);
            let tagged =
                (!spaces.is_empty() && rng.u8(..4) == 0).then(|| rng.usize(..spaces.len()));
            Table { noun, spaces, tagged }
        };
        let tables: Vec<Table> = NOUNS.into_iter().map(table).collect();
        let kind = |_| {
            let mut used: Vec<usize> = (0..tables.len()).collect();
            rng.shuffle(&mut used);
            used.truncate([2, 2, 2, 3][rng.usize(..4)]);
            (used, rng.i64(150..300))
        };
        let kinds: Vec<(Vec<usize>, i64)> = (0..5).map(kind).collect();
        let mut id_kinds = ID_KINDS;
        rng.shuffle(&mut id_kinds);
        let mut spaces: Vec<Ids> = id_kinds.into_iter().take(SPACES).map(Ids::new).collect();
        let mut requests = Vec::new();
        for (used, count) in &kinds {
            for _ in 0..*count {
                let ids: Vec<String> = spaces.iter_mut().map(Ids::fresh).collect();
                requests.push(used.iter().map(|&at| (at, tables[at].key(&ids))).collect());
            }
        }
        rng.shuffle(&mut requests);
        Self { tables, kinds, requests }
    }

    /// The most failing requests that any choice of id tags fixes, while it breaks none.
    fn best_by_brute_force(&self) -> i64 {
        let unites = |used: &[usize], tag: &dyn Fn(usize) -> Option<usize>| {
            tag(used[0]).is_some() && used.iter().all(|&table| tag(table) == tag(used[0]))
        };
        let today = |table: usize| Some(self.tables[table].spaces[self.tables[table].tagged?]);
        let fixed = |choice: usize| {
            let tag = |table: usize| {
                let spaces = &self.tables[table].spaces;
                spaces.get(choice >> table & 1).or(spaces.first()).copied()
            };
            let gain = |(used, count): &(Vec<usize>, i64)| match (
                unites(used, &today),
                unites(used, &tag),
            ) {
                (true, false) => None,
                (false, true) => Some(*count),
                _ => Some(0),
            };
            self.kinds.iter().map(gain).sum::<Option<i64>>()
        };
        (0..1 << self.tables.len()).filter_map(fixed).max().unwrap()
    }

    fn suggest(&self) -> Suggestion {
        let keys = self.requests.iter().map(|keys| keys.iter().map(|(_, key)| key.as_str()));
        Traffic::of(&unions(keys)).suggest()
    }
}

fn unions<'a>(requests: impl Iterator<Item = impl Iterator<Item = &'a str>>) -> String {
    requests.map(|keys| format!("SUNION {};", keys.collect::<Vec<_>>().join(" "))).collect()
}

fn name(scheme: &Scheme, key: &str) -> String {
    String::from_utf8(scheme.name(key.as_bytes()).into_owned()).unwrap()
}

fn share_tag<'a>(keys: impl Iterator<Item = &'a str>) -> bool {
    let tags = keys.map(|key| hash_tag(key.as_bytes()).unwrap_or(key.as_bytes()));
    tags.collect::<BTreeSet<_>>().len() == 1
}

fn check(seed: u64) -> i64 {
    let application = Application::generate(&mut Rng::with_seed(seed));
    let suggestion = application.suggest();
    let (scheme, context) =
        (&suggestion.scheme, format!("seed {seed}: {:?}", suggestion.scheme.rules()));
    assert_eq!(application.suggest().scheme.rules(), scheme.rules(), "{context}");
    assert!(Scheme::new(scheme.rules().to_vec()).is_ok(), "{context}");

    let keys: BTreeMap<&str, usize> =
        application.requests.iter().flatten().map(|(table, key)| (&**key, *table)).collect();
    let names: Vec<String> = keys.keys().map(|key| name(scheme, key)).collect();
    assert!(names.iter().all(|new| name(scheme, new) == *new), "{context}");
    assert_eq!(BTreeSet::from_iter(&names).len(), keys.len(), "keys merge: {context}");
    let renamed: BTreeMap<&str, &str> =
        keys.keys().copied().zip(names.iter().map(|it| &**it)).collect();
    let mut slots = vec![BTreeSet::new(); NOUNS.len()];
    for (key, name) in &renamed {
        assert!(name.matches('{').count() <= 1, "tags stack in {name}: {context}");
        slots[keys[key]].insert(slot_of(name.as_bytes()));
    }
    // Every kind of request is a tenth of the load or more, so no id's keys may be gathered.
    let mut is_pinned = false;
    for (table, slots) in application.tables.iter().zip(&slots) {
        let name = renamed.get(table.noun).copied().unwrap_or_default();
        assert!(name.bytes().all(|byte| byte.is_ascii_lowercase() || b"{}".contains(&byte)));
        assert!(table.spaces.is_empty() || !(1..100).contains(&slots.len()), "{context}");
        is_pinned |= name.contains('{');
    }

    let mut fixed = 0;
    for request in &application.requests {
        let old = request.iter().map(|(_, key)| &**key);
        let (passes, will_pass) = (share_tag(old.clone()), share_tag(old.map(|key| renamed[key])));
        assert!(will_pass || !passes, "{request:?} breaks: {context}");
        fixed += i64::from(will_pass && !passes);
    }
    // A request in 16384 passes today by chance, and is no violation.
    assert!(
        (0..=2).contains(&(fixed - suggestion.effect.fixed as i64)),
        "{fixed} fixed: {context}"
    );
    let best = application.best_by_brute_force();
    assert!(fixed == best || (is_pinned && fixed > best), "{fixed} fixed of {best}: {context}");
    fixed
}

#[test]
fn fuzz_the_scheme_keeps_its_promises_and_matches_brute_force() {
    let fixed: i64 = (0..Fuzzer::rounds(60)).map(check).sum();
    assert!(fixed > 10_000, "only {fixed} requests could be fixed");
}

/// Thousands of requests on hot and coarse tags, with a few of other kinds hidden among them. The
/// rare ones differ from the common only in an id, or in one key, and come after any sample is full.
fn tagged_workload(rng: &mut Rng) -> Vec<Vec<String>> {
    const KEYS: [&str; 11] = [
        "{erp}:bill:A",
        "{erp}:bill:A:lines",
        "{erp}:bill:B:lines",
        "{erp}:unpaid",
        "{erp}:note:A:B",
        "t:{T}:doc:A",
        "t:{T}:doc:B:acl",
        "t:{T}:all",
        "doc:A",
        "{doc:A}:old",
        "seen:A:B",
    ];
    let kind = |rng: &mut Rng| {
        // Neighbours in the list have one tag, so most kinds pass.
        let first = rng.usize(..KEYS.len());
        let far = if rng.u8(..4) == 0 { KEYS.len() } else { 3 };
        [KEYS[first], KEYS[(first + rng.usize(1..far)) % KEYS.len()]]
    };
    let common: Vec<_> = (0..rng.usize(1..4)).map(|_| kind(rng)).collect();
    let rare: Vec<_> = (0..rng.usize(1..4)).map(|_| kind(rng)).collect();
    let request = |number: usize| {
        let is_rare = number > 4500 && rng.usize(..100) == 0;
        let kinds = if is_rare && rng.bool() { &rare } else { &common };
        let mut fill = |key: &str, ids: &[u32; 3]| {
            let own = if is_rare && rng.u8(..4) == 0 { ids[0] + 1 } else { ids[0] };
            key.replace('A', &own.to_string())
                .replace('B', &ids[1].to_string())
                .replace('T', &ids[2].to_string())
        };
        let ids = [number as u32 * 7 + 1000, number as u32 * 13 + 100_000, number as u32 % 3 + 20];
        kinds[number % kinds.len()].iter().map(|key| fill(key, &ids)).collect()
    };
    (0..5000).map(request).collect()
}

#[test]
fn fuzz_no_request_that_was_seen_breaks_unless_the_rule_says_that_it_may() {
    let (mut renamed, mut withheld) = (0, 0);
    for seed in 0..Fuzzer::rounds(40) {
        let requests = tagged_workload(&mut Rng::with_seed(seed));
        let (mut traffic, is_sampled) = (Traffic::new().owned(OwnerKind::App, ""), seed % 2 == 1);
        if is_sampled {
            traffic.analysis.sampler = RequestSampler::after(100);
        }
        let keys = requests.iter().map(|keys| keys.iter().map(String::as_str));
        let suggestion = traffic.send(&unions(keys)).suggest();
        let (scheme, mut fixed) = (&suggestion.scheme, 0);
        for keys in &requests {
            let new: Vec<String> = keys.iter().map(|key| name(scheme, key)).collect();
            let [passes, will_pass] =
                [keys, &new].map(|it| share_tag(it.iter().map(String::as_str)));
            fixed += u64::from(will_pass && !passes);
            if passes && !will_pass {
                let rules = keys.iter().filter_map(|key| scheme.rename_by(key.as_bytes()));
                let warns = |at: usize| suggestion.rules[at].reason.contains("rehearse it first");
                let is_tagged = |at: usize| scheme.rules()[at].from.text().contains(&b'{');
                let says_so = rules.into_iter().all(|(at, _)| warns(at) || !is_tagged(at))
                    && suggestion.notes.iter().any(|note| note.contains("a rule could break one"));
                assert!(
                    is_sampled && says_so,
                    "seed {seed}: {keys:?} breaks: {:?}",
                    scheme.rules()
                );
            }
        }
        // Past the first 4,096 of a kind, the violations are sorted into cases by a sample.
        assert!(suggestion.effect.fixed.abs_diff(fixed) <= 150, "seed {seed}: {fixed} are fixed");
        renamed += usize::from(!scheme.is_empty());
        withheld += usize::from(suggestion.notes.iter().any(|note| note.starts_with("Withheld")));
    }
    assert!(renamed >= 10 && withheld >= 1, "{renamed} had rules, and {withheld} withheld some");
}
