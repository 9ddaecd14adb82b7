use expect_test::{Expect, expect};
use hashing::hash_tag;
use support::Fuzzer;

use super::*;
use crate::scheme::{NamingRule, Scheme};

/// Keys between spaces. A word in capitals is the command that used the keys after it, in a request
/// that fails.
fn sightings(words: &str) -> Vec<Sighting<'_>> {
    let mut command = None;
    let sighting = |word: &'_ str| {
        let known = ["eval", "evalsha", "get", "hget", "hset", "mget"];
        let named = known.into_iter().find(|name| name.to_uppercase() == word);
        command = named.or(command);
        named.is_none().then_some(command)
    };
    let commands: Vec<_> = words.split_whitespace().map(sighting).collect();
    let keys = words.split_whitespace().zip(commands);
    keys.filter_map(|(key, command)| {
        Some(Sighting {
            command: command?,
            fails: command?.is_some(),
            ..Sighting::of(key.as_bytes())
        })
    })
    .collect()
}

fn told(calls: &[(OwnerKind, &str)]) -> Told {
    let mut told = Told::default();
    for &(kind, prefixes) in calls {
        told.tell(Some(kind), &prefixes.split(' ').map(str::as_bytes).collect::<Vec<_>>()).unwrap();
    }
    told
}

/// Each owner with its rules, and then the keys that have none.
#[track_caller]
fn check(calls: &[(OwnerKind, &str)], words: &str, expected: Expect) {
    let seen = sightings(words);
    let owners = Owners::find(&told(calls), seen.clone());
    let mut text = String::new();
    for Owner { prefixes, kind, source, library } in owners.list() {
        let prefixes = prefixes.join(&b' ');
        text += &format!("{} {} {}\n", source.name(), kind.name(), prefixes.escape_ascii());
        if let Some(library) = library {
            text += &format!("  {}: {:?}\n", library.name, library.remedy);
            library.rules.iter().for_each(|(from, to)| text += &format!("  {from} -> {to}\n"));
        }
    }
    for sighting in seen.iter().filter(|sighting| owners.of(sighting.key).is_none()) {
        text += &format!("unknown {}\n", sighting.key.escape_ascii());
    }
    expected.assert_eq(&text);
}

/// The keys that BullMQ declares when it adds a job to the queue whose keys start so.
fn bullmq(start: &str) -> String {
    let keys = ["wait", "paused", "meta", "id", "events", "marker"];
    format!("EVALSHA {} ", keys.map(|key| format!("{start}:{key}")).join(" "))
}

#[test]
fn a_library_owns_all_of_its_default_prefix() {
    check(
        &[],
        &(bullmq("bull:mail") + "bull:other:7 user:7"),
        expect![[r#"
        recognised library bull:
          BullMQ: Rename
          "bull:**" -> "{bull}:**"
        unknown user:7
    "#]],
    );
}

#[test]
fn under_a_changed_prefix_it_owns_only_its_queues() {
    let words = bullmq("shop:eu:mail") + "shop:eu:mail:7 shop:eu:user:meta shop:eu:user:events";
    check(
        &[],
        &words,
        expect![[r#"
        recognised library shop:eu:mail:
          BullMQ: Rename
          "shop:eu:mail:**" -> "{shop:eu}:mail:**"
        unknown shop:eu:user:meta
        unknown shop:eu:user:events
    "#]],
    );
}

#[test]
fn bull_and_bullmq_can_share_a_prefix() {
    let bull = "bull:old:wait bull:old:paused bull:old:meta-paused bull:old:id bull:old:priority";
    check(
        &[],
        &(bullmq("bull:new") + bull),
        expect![[r#"
        recognised library bull:old:
          Bull: Rename
          "bull:old:**" -> "{bull}:old:**"
        recognised library bull:new:
          BullMQ: Rename
          "bull:new:**" -> "{bull}:new:**"
    "#]],
    );
}

#[test]
fn tags_are_left_alone_until_a_request_joins_two() {
    let words = bullmq("bull:{mail}") + &bullmq("bull:{video}");
    let remedy = |fails| {
        let seen = sightings(&words).into_iter().map(|seen| Sighting { fails, ..seen });
        Owners::find(&Told::default(), seen).list()[0].library.clone().unwrap().remedy
    };
    assert_eq!([remedy(false), remedy(true)], [Remedy::Tagged, Remedy::Rename]);
    check(
        &[],
        &bullmq("{jobs}:mail"),
        expect![[r#"
        recognised library {jobs}:mail:
          BullMQ: Tagged
    "#]],
    );
}

#[test]
fn a_library_without_a_prefix_takes_only_what_is_spelled_like_its_keys() {
    let words = "conj:shop_item:id=1 schemes:shop_item q:0cc175b9c0f1b6a831c399e269772661 q:mail";
    check(
        &[],
        words,
        expect![[r#"
        recognised library as: c: conj: q: schemes:
          django-cacheops: Rename
          "" -> "{cacheops}"
          "conj:**" -> "{cacheops}conj:**"
          "schemes:*" -> "{cacheops}schemes:*"
          "q:*" -> "{cacheops}q:*"
          "q:*:signal" -> "{cacheops}q:*:signal"
          "as:*" -> "{cacheops}as:*"
          "as:*:signal" -> "{cacheops}as:*:signal"
          "c:*" -> "{cacheops}c:*"
        unknown q:mail
    "#]],
    );
}

#[test]
fn no_rule_names_one_workers_queue() {
    let words = "unacked_index mail\x06\x163 w7@host.celery.pidbox\x06\x163";
    let owners = Owners::find(&Told::default(), sightings(words));
    let rules = &owners.list()[0].library.as_ref().unwrap().rules;
    let has = |start: &[u8]| rules.iter().any(|(from, _)| from.prefix().starts_with(start));
    assert!(has(b"mail") && !has(b"w7"), "{rules:?}");
}

#[test]
fn a_script_counts_as_a_hint() {
    let push = sightings("EVAL queues:mail queues:mail:notify");
    let found = |script: &'static str| {
        let seen = push.iter().map(|&seen| Sighting { script: Some(script.as_bytes()), ..seen });
        Owners::find(&Told::default(), seen).list().len()
    };
    assert_eq!([found("-- Push the job onto the queue..."), found("return 1")], [1, 0]);
}

#[test]
fn an_applications_look_alikes_are_not_recognised() {
    for words in [
        "EVAL jobs:mail:wait jobs:mail:active jobs:mail:delayed jobs:mail:id jobs:mail:meta jobs:mail:events",
        "EVAL map:7:marker map:7:meta map:7:events map:8:id map:9:active",
        "EVAL bull:17:weight bull:17:meta bull:18:id cow:17:meta",
        "EVAL bq:report:id bq:report:waiting",
        "EVAL queues:mail queues:mail:delayed queues:mail:reserved",
        "GET queues:mail queues:mail:notify queues:mail:delayed",
        "queues queue:mail schedule retry dead processes",
        "resque:queues resque:queue:mail resque:stat:processed resque:stat:failed resque:workers",
        "EVAL lock:order:7 lock:order:8 signal:order:7",
        "GET lock:7 lock-signal:7",
        "q:0cc175b9c0f1b6a831c399e269772661 schemes:colour as:7",
        "conj:fr:avoir schemes:rhyme q:17",
        "user:1:cart user:2:cart site:1:product:7",
        "HGET user:7 user:email:uidx user:age:idx user:id:",
        "MGET feature:chat feature:search",
        "chat:group:lobby chat:group:7 mail$inflight",
        "shop:tag:tea:key shop:0cc175b9c0f1b6a831c399e269772661:title",
        "app:sessions:0cc175b9-c0f1-b6a8 app:expirations:1700000000",
        "unacked celery mail",
        "rq:7 rq:8:status myrq:job:1 myrq:queues",
        "b_7_settings b_7_job_title",
        "RATE_LIMITER/api/7/minute tags:tea",
        "HSET chat:7.msgs chat:8.msgs",
    ] {
        let owners = Owners::find(&Told::default(), sightings(words));
        assert_eq!(owners.list(), [], "{words}");
    }
}

#[test]
fn the_longest_told_prefix_decides() {
    let mut told =
        told(&[(OwnerKind::App, ""), (OwnerKind::Library, "a: b:"), (OwnerKind::Fixed, "a:b:")]);
    let kinds = |told: &Told| {
        let owners = Owners::find(told, []);
        ["a", "a:1", "a:b:1", "b:1"]
            .map(|key| owners.list()[owners.of(key.as_bytes()).unwrap()].kind)
    };
    assert_eq!(
        kinds(&told),
        [OwnerKind::App, OwnerKind::Library, OwnerKind::Fixed, OwnerKind::Library]
    );
    told.tell(None, &[b"a:b:", b"b:", b"never told"]).unwrap();
    assert_eq!(
        kinds(&told),
        [OwnerKind::App, OwnerKind::Library, OwnerKind::Library, OwnerKind::App]
    );
}

#[test]
fn a_call_past_a_limit_changes_nothing() {
    let mut told = told(&[(OwnerKind::App, "a")]);
    let many: Vec<String> = (0..MOST_PREFIXES).map(|number| number.to_string()).collect();
    let many: Vec<&[u8]> = many.iter().map(String::as_bytes).collect();
    assert!(told.tell(Some(OwnerKind::Fixed), &many).unwrap_err().contains("at most 1024 in all"));
    let long = [b'x'; MOST_PREFIX_BYTES + 1];
    assert!(told.tell(Some(OwnerKind::Fixed), &[b"a", &long]).unwrap_err().contains("128 bytes"));
    assert_eq!(told.owners(), self::told(&[(OwnerKind::App, "a")]).owners());
    told.tell(Some(OwnerKind::Fixed), &many[1..]).unwrap();
}

#[test]
fn what_is_told_wins() {
    let words = bullmq("bull:mail") + &bullmq("bull:video");
    check(
        &[(OwnerKind::App, "bull:")],
        &words,
        expect![[r#"
        told app bull:
    "#]],
    );
    check(
        &[(OwnerKind::Fixed, "bull:video:")],
        &words,
        expect![[r#"
        told fixed bull:video:
        recognised library bull:mail:
          BullMQ: Rename
          "bull:mail:**" -> "{bull}:mail:**"
    "#]],
    );
    check(
        &[(OwnerKind::Fixed, "bull:video:id")],
        &words,
        expect![[r#"
        told fixed bull:video:id
        recognised library bull:mail: bull:video:
          BullMQ: NoRenamingHelps
    "#]],
    );
}

#[test]
fn a_told_library_gets_its_entry_if_that_covers_all_its_keys() {
    let words = bullmq("bull:mail") + "extra:1";
    check(
        &[(OwnerKind::Library, "bull:")],
        &words,
        expect![[r#"
        told library bull:
          BullMQ: Rename
          "bull:**" -> "{bull}:**"
        unknown extra:1
    "#]],
    );
    check(
        &[(OwnerKind::Library, "bull: extra:")],
        &words,
        expect![[r#"
        told library bull: extra:
    "#]],
    );
}

#[test]
fn a_prefix_stays_data_in_the_advice() {
    let words = bullmq("<name>\x1b*:mail");
    let owners = Owners::find(&Told::default(), sightings(&words));
    let library = owners.list()[0].library.as_ref().unwrap();
    assert!(library.how.contains(r"`prefix: '{<name>\x1b*}'`"), "{}", library.how);
    assert_eq!(library.rules[0].0.text(), b"<name>\x1b\\*:mail:**");
}

#[test]
fn there_are_only_so_many_libraries_and_rules() {
    let tenants: String = (0..400).map(|tenant| bullmq(&format!("t{tenant}:mail"))).collect();
    assert_eq!(Owners::find(&Told::default(), sightings(&tenants)).list().len(), 128);
    let queues: String = (0..400).map(|queue| bullmq(&format!("shop:q{queue}"))).collect();
    let owners = Owners::find(&Told::default(), sightings(&queues));
    assert_eq!(owners.list()[0].library.as_ref().unwrap().rules.len(), 128);
}

#[test]
fn every_entry_is_whole() {
    let catalogue = catalogue();
    for entry in &catalogue {
        let name = &entry.name;
        let renames = entry.remedy == Remedy::Rename;
        assert_eq!(catalogue.iter().filter(|other| other.name == *name).count(), 1, "{name}");
        assert!((1..=entry.signs.len() + entry.hints.len()).contains(&entry.needs), "{name}");
        assert_eq!(entry.stored.is_some(), renames, "{name}: stored");
        assert_eq!(entry.new_prefix.is_some(), renames && !entry.owns.is_empty(), "{name}: owns");
        assert_eq!(entry.rules.is_empty(), !entry.owns.is_empty(), "{name}: owns or rules");
        assert!(!renames || entry.how.contains('`'), "{name}: the option goes in backticks");
        assert!(
            entry.new_prefix.is_none() || entry.owns.iter().all(|it| it.has_prefix()),
            "{name}"
        );
    }
}

/// Whatever the prefix and the names are, the rules form a scheme that tags all the library's keys.
#[test]
fn fuzz_a_librarys_rules_are_a_scheme_that_tags_its_keys() {
    let mut rng = fastrand::Rng::with_seed(17);
    let parts = ["a", "b", "bull", ":", ".", "_", "{", "}", "*", "\\", "7"];
    let mut renamed = 0;
    for _ in 0..Fuzzer::rounds(300) {
        let [prefix, name]: [String; 2] = [1..4, 1..3]
            .map(|count| (0..rng.usize(count)).map(|_| rng.choice(parts).unwrap()).collect());
        // No option can put a tag before a stray brace.
        let can_be_tagged = !(prefix.clone() + &name).contains(['{', '}']);
        let words = bullmq("P:N")
            + "Pqueues:N Pqueues:N:notify Pqueues:N:reserved Pconj:N:id=1 Pschemes:N Punacked \
               Punacked_index PN\x06\x163 b_N_job_weights b_N_settings b_N_client_num_queued \
               saq:N:incomplete saq:job:N:7 saq:abort:7 lock:N lock-signal:N";
        let words = words.replace('P', &prefix).replace('N', &name);
        let seen = sightings(&words);
        let owners = Owners::find(&Told::default(), seen.clone());
        for (place, owner) in owners.list().iter().enumerate() {
            let rules = owner.library.clone().unwrap().rules.into_iter();
            let scheme = Scheme::new(rules.map(|(from, to)| NamingRule { from, to }).collect());
            let scheme = scheme.unwrap_or_else(|error| panic!("{error} for {words}"));
            for seen in seen.iter().filter(|seen| owners.of(seen.key) == Some(place)) {
                let new = scheme.name(seen.key);
                renamed += usize::from(new != seen.key);
                let is_tagged = hash_tag(&new).is_some();
                assert!(is_tagged || !can_be_tagged, "{} for {words}", new.escape_ascii());
            }
        }
    }
    assert!(renamed > 0);
}

#[test]
fn the_manual_lists_every_entry() {
    let row = |entry: &CatalogueEntry| {
        let remedy = match entry.remedy {
            Remedy::Rename if entry.no_cluster_client => "A tag; one node",
            Remedy::Rename | Remedy::Tagged => "A tag",
            Remedy::NothingToRename => "Nothing to rename",
            Remedy::NoRenamingHelps => "No renaming helps",
        };
        let tried = entry.tried.as_deref().unwrap_or("Only read");
        let stored = entry.stored.map_or("", Stored::name);
        format!("| {} | {} | {tried} | {remedy} | {stored} |\n", entry.name, entry.language)
    };
    let table: String = catalogue().iter().map(row).collect();
    let page = std::fs::read_to_string(support::project_root().join("docs/libraries.md")).unwrap();
    assert!(page.contains(&format!("---|\n{table}\n")), "its table should be:\n{table}");
}
