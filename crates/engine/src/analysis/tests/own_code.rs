//! Keys that the user's own code makes.

use expect_test::expect;

use super::{Traffic, rounds};
use crate::owners::OwnerKind;
use support::Ids;

/// The advice for `lines`, if all keys are known to be the user's own.
fn advice(lines: &str) -> String {
    Traffic::of(lines).owned(OwnerKind::App, "").advice()
}

#[test]
fn a_script_builds_a_key_from_an_address() {
    let mut ids = Ids::new("email");
    let call = |_| "EVAL s 1 bucket:ID; lua GET bucket:ID:at;".replace("ID", &ids.fresh());
    expect![[r#"
        2 rules fix 300 of 300 violations
          "bucket:*" -> "bucket:{*}"
          "bucket:*:at" -> "bucket:{*}:at"
            The id as their tag fixes 300 violations, and keeps them spread.
    "#]]
    .assert_eq(&advice(&(0..300).map(call).collect::<String>()));
}

#[test]
fn many_products_are_set_in_multi() {
    let lines = rounds(100, "MULTI; SET site:1:product:$a 1; SET site:1:product:$b 1; EXEC");
    expect![[r#"
        100x transaction: SET in MULTI on ["site:1:product:*"]
            Drop MULTI: if the commands need not be atomic, pipeline them without MULTI.
            redis-py's cluster client leaves MULTI out of pipeline() by itself, so allow that
            with guard-allow or SLOT.BASELINE. ioredis refuses a pipeline across nodes. The
            setting client names yours. One tag instead would put 100% of the commands on one
            node.
    "#]]
    .assert_eq(&advice(&lines));
}

#[test]
fn a_pipeline_of_two_sets_is_told_what_each_client_does() {
    expect![[r#"
        100x transaction: SET in MULTI on ["a:*", "b:*"]
            Drop MULTI: if the commands need not be atomic, pipeline them without MULTI.
            redis-py's cluster client leaves MULTI out of pipeline() by itself, so allow that
            with guard-allow or SLOT.BASELINE. ioredis refuses a pipeline across nodes. The
            setting client names yours. One tag instead would put 100% of the commands on one
            node.
    "#]]
    .assert_eq(&advice(&rounds(100, "MULTI; SET a:$a 1; SET b:$b 1; EXEC")));
}

#[test]
fn two_ids_of_one_kind_are_taken_apart_however_small_their_load() {
    let lines = rounds(50, "RENAME login:$a login:$b; XREAD STREAMS inbox:$a inbox:$b 0 0");
    expect![[r#"
        50x crossslot: XREAD on ["inbox:*"]
            Read one stream a call. To block on several, use a connection for each. One tag
            instead would put 2% of the commands on one node.
        50x crossslot: RENAME on ["login:*"]
            Read the value, write it under the new name, then delete the old key. DUMP and
            RESTORE do that for any type; pass PTTL on to keep the expiry. One tag instead would
            put 2% of the commands on one node.
    "#]]
    .assert_eq(&advice(&(lines + &rounds(3000, "GET page:$a"))));
}

#[test]
fn a_temporary_key_is_named_after_the_key_that_it_becomes() {
    let lines = rounds(50, "SET tmp:$a 1; RENAME tmp:$a cache:$b");
    expect![[r#"
        50x crossslot: RENAME on ["cache:*", "tmp:*"]
            Name the temporary key after the key that it becomes, so that the swap stays atomic:
            "tmp:119943" -> "{cache:717765}tmp:119943". One tag instead would put 3% of the
            commands on one node.
    "#]]
    .assert_eq(&advice(&(lines + &rounds(3000, "GET page:$a"))));
}

#[test]
fn a_small_load_gets_one_tag_unless_id_tags_serve_it() {
    let others = rounds(4000, "GET page:$a");
    let audit = rounds(30, "MULTI; INCR audit:$a; INCR totals; EXEC");
    expect![[r#"
        1 rule fixes 30 of 30 violations
          "audit:*" -> "{totals}audit:*"
            They share no id, but are a small load. One tag fixes 30 violations, and puts 1% of
            the commands on one node. SLOT.SURVEY would weigh their memory too.
    "#]]
    .assert_eq(&advice(&(audit + &others)));
    let shop = rounds(30, "SUNION user:$a cart:$a; MULTI; INCR user:$b; INCR leaderboard; EXEC");
    expect![[r#"
        2 rules fix 30 of 60 violations
          "cart:*" -> "cart:{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 30 violations, and keeps them spread.
        30x transaction: INCR in MULTI on ["leaderboard", "user:*"]
            Drop MULTI: if the commands need not be atomic, pipeline them without MULTI.
            redis-py's cluster client leaves MULTI out of pipeline() by itself, so allow that
            with guard-allow or SLOT.BASELINE. ioredis refuses a pipeline across nodes. The
            setting client names yours. One tag instead would put 2% of the commands on one
            node.
    "#]]
    .assert_eq(&advice(&(shop + &others)));
}

#[test]
fn a_tag_goes_around_a_whole_name() {
    let lines = "RPOPLPUSH jobs:mail-queue:wait jobs:mail-queue:active;
        RPOPLPUSH print_queue_wait print_queue_active;
        RPOPLPUSH out:mail-fast:wait out:mail-slow:wait;
        RPOPLPUSH shard:queue$a:in shard:queue$a:out";
    expect![[r#"
        7 rules fix 80 of 80 violations
          "jobs:mail-queue:active" -> "jobs:{mail-queue}:active"
          "jobs:mail-queue:wait" -> "jobs:{mail-queue}:wait"
            No id spreads these keys. One tag fixes 20 violations, and puts 25% of the commands
            on one node.
          "out:mail-fast:wait" -> "{out}:mail-fast:wait"
          "out:mail-slow:wait" -> "{out}:mail-slow:wait"
            No id spreads these keys. One tag fixes 20 violations, and puts 25% of the commands
            on one node.
          "print_queue_active" -> "{print_queue}_active"
          "print_queue_wait" -> "{print_queue}_wait"
            No id spreads these keys. One tag fixes 20 violations, and puts 25% of the commands
            on one node.
          "shard:queue*:**" -> "shard:{queue*}:**"
            The id as their tag fixes 20 violations, and keeps them spread.
    "#]]
    .assert_eq(&advice(&rounds(20, &lines.replace('\n', " "))));
}

#[test]
fn an_empty_key_goes_in_argv() {
    expect![[r#"
        20x crossslot: EVAL on ["", "{jq}:*", "{jq}:wait"]
            Optional keys go in ARGV: an empty string in KEYS is a key in slot 0. Take it out,
            and lower numkeys.
    "#]]
    .assert_eq(&advice(&rounds(20, "EVAL s 3 {jq}:wait {jq}:$a ''")));
}

#[test]
fn an_empty_key_beside_untagged_keys_is_one_repair_in_two_steps() {
    expect![[r#"
        1 rule and a second step fix 20 of 20 violations
          "jq:*:**" -> "jq:{*}:**"
            The id as their tag fixes 20 violations once KEYS is put right, and keeps them
            spread.
        20x crossslot: EVAL on ["", "jq:*:a", "jq:*:b"]
            Optional keys go in ARGV: an empty string in KEYS is a key in slot 0. Take it out,
            and lower numkeys. Then rename "jq:*:**" -> "jq:{*}:**". It takes both steps.
    "#]]
    .assert_eq(&advice(&rounds(20, "EVAL s 3 jq:$a:a jq:$a:b ''")));
}

#[test]
fn a_keyless_script_clears_a_namespace() {
    let clear = "EVAL s 0; lua KEYS cache:*; lua DEL cache:page:$a; lua DEL cache:user:$b:name";
    expect![[r#"
        20x script-keys: DEL in a script on ["cache:**"]
            Scan each primary from the client, with SCAN and MATCH, and act on the keys there. A
            script sees only its own node's keys.
    "#]]
    .assert_eq(&advice(&rounds(20, clear)));
}

#[test]
fn shared_keys_under_an_applications_prefix_are_taken_out_of_its_transactions() {
    let lines = "SUNION g:hero:$a g:bag:$a; MULTI; INCR g:hero:$b; ZADD g:rank 1 $b; EXEC;\
        MULTI; INCR g:hero:$b; SADD g:online $b; EXEC; MULTI; INCR g:guild:$c; SADD g:guilds $c; EXEC";
    expect![[r#"
        2 rules fix 100 of 400 violations
          "g:bag:*" -> "g:bag:{*}"
          "g:hero:*" -> "g:hero:{*}"
            The id as their tag fixes 100 violations, and keeps them spread.
        100x transaction: SADD in MULTI on ["g:guild:*", "g:guilds"]
            Take "g:guilds" out of the transaction, and keep one MULTI for each id. Or drop
            MULTI, if the commands need not be atomic. redis-py's cluster client leaves MULTI
            out of pipeline() by itself, so allow that with guard-allow or SLOT.BASELINE.
            ioredis refuses a pipeline across nodes. The setting client names yours. One tag
            instead would put 29% of the commands on one node.
        100x transaction: SADD in MULTI on ["g:hero:*", "g:online"]
            Take "g:online" out of the transaction, and keep one MULTI for each id. Or drop
            MULTI, if the commands need not be atomic. redis-py's cluster client leaves MULTI
            out of pipeline() by itself, so allow that with guard-allow or SLOT.BASELINE.
            ioredis refuses a pipeline across nodes. The setting client names yours. One tag
            instead would put 57% of the commands on one node.
        100x transaction: ZADD in MULTI on ["g:hero:*", "g:rank"]
            Take "g:rank" out of the transaction, and keep one MULTI for each id. Or drop MULTI,
            if the commands need not be atomic. redis-py's cluster client leaves MULTI out of
            pipeline() by itself, so allow that with guard-allow or SLOT.BASELINE. ioredis
            refuses a pipeline across nodes. The setting client names yours. One tag instead
            would put 57% of the commands on one node.
        Or SLOT.SCHEME OWNER LIBRARY "g:"
          "g:**" -> "{g}:**"
            One tag for the library's keys fixes 400 violations, and puts 100% of the commands
            on one node.
    "#]]
    .assert_eq(&Traffic::of(&rounds(100, lines)).advice());
}

#[test]
fn a_few_tenants_share_their_rules() {
    let save = |tenant| format!("SUNION t:{tenant}:doc:$a t:{tenant}:doc:$a:acl");
    expect![[r#"
        2 rules fix 150 of 150 violations
          "t:*:doc:*" -> "t:*:doc:{*}"
          "t:*:doc:*:acl" -> "t:*:doc:{*}:acl"
            The id as their tag fixes 150 violations, and keeps them spread.
    "#]]
    .assert_eq(&advice(&rounds(50, &["acme", "globex", "initech"].map(save).join(";"))));
}

#[test]
fn a_hot_tag_gets_finer_only_where_no_request_needs_it() {
    let traffic = Traffic::of(&rounds(2000, "SUNION {erp}:invoice:$a {erp}:invoice:$a:lines"));
    expect![[r#"
        2 rules to spread a hot tag
          "{erp}:invoice:*" -> "erp:invoice:{*}"
          "{erp}:invoice:*:lines" -> "erp:invoice:{*}:lines"
            Their tag is coarser than any request needs. Tagging the id spreads 100% of the
            commands over the nodes.
        Or SLOT.SCHEME OWNER LIBRARY "{erp}:"
    "#]]
    .assert_eq(&traffic.advice());
    expect![[""]].assert_eq(&traffic.send("SUNION {erp}:invoice:17 {erp}:unpaid").advice());
}

#[test]
fn a_new_name_is_never_one_that_other_keys_have() {
    expect![[r#"
        3 rules fix 100 of 100 violations
          "cart:*" -> "cart:_{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 100 violations, and keeps them spread. Other keys have the
            name without the underscore. If those are the same keys, already renamed, run
            SLOT.LOG RESET and ask again.
          "cart:{*}" -> "cart:{*}"
            Another rule matches these keys, and this one keeps their names.
    "#]]
    .assert_eq(&advice(&rounds(100, "SUNION cart:$a user:$a; SET cart:{$a} other")));
}

#[test]
fn no_rule_cuts_into_a_serialised_name() {
    let union = |id: u32| {
        let key = |name: String| format!(r#""\xac\xed\x00\x05t\x00\x{:02x}{name}""#, name.len());
        format!("SUNION {} {};", key(format!("cart:{id}")), key(format!("user:{id}")))
    };
    expect![[r#"
        300x crossslot: SUNION on ["\xac\xed\x00\x05t\x00\x06cart:*",
            "\xac\xed\x00\x05t\x00\x06user:*", "\xac\xed\x00\x05t\x00\acart:*",
            "\xac\xed\x00\x05t\x00\auser:*", "\xac\xed\x00\x05t\x00\bcart:*",
            "\xac\xed\x00\x05t\x00\buser:*"]
            These names are written by Java serialisation, so a rule would give them names that
            the program cannot make. Give the keys a string serialiser first: in Spring,
            setKeySerializer with a StringRedisSerializer. Then ask again.
    "#]]
    .assert_eq(&Traffic::of(&(0..300).map(union).collect::<String>()).advice());
}

#[test]
fn a_batch_that_the_client_splits_today_gets_no_tag() {
    let mut traffic = Traffic::new();
    traffic.policy.client = crate::clients::ClientChoice::parse(b"redis-rb").unwrap();
    let lines = "MGET page:$a page:$b; SUNION page:$c views:$c; MGET cart:$a user:$a; SUNION cart:$b user:$b";
    expect![[r#"
        3 rules fix 100 of 100 violations
          "cart:*" -> "cart:{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 50 violations, and keeps them spread.
          "views:*" -> "views:{page:*}"
            The id as their tag fixes 50 violations, and keeps them spread.
    "#]]
    .assert_eq(&traffic.send(&rounds(50, lines)).owned(OwnerKind::App, "").advice());
}

#[test]
fn thousands_of_shapes_that_share_an_id_get_one_rule() {
    const WORDS: [&str; 15] = [
        "red", "blue", "quick", "lazy", "fox", "dog", "tea", "cats", "why", "how", "make", "best",
        "guide", "sun", "moon",
    ];
    let mut summaries = String::new();
    for (shapes, tenants, shares_uuid) in
        [(200, "number", true), (3000, "number", true), (1000, "name", true), (1000, "name", false)]
    {
        let (mut rng, mut uuids, mut ids) =
            (fastrand::Rng::with_seed(5), Ids::new("uuid"), Ids::new(tenants));
        let shapes: Vec<String> =
            (0..shapes).map(|_| [(); 3].map(|()| WORDS[rng.usize(..15)]).join(":")).collect();
        let tenants: Vec<String> = (0..50).map(|_| ids.fresh()).collect();
        let union = |_| {
            let (tenant, uuid) = (&tenants[rng.usize(..50)], uuids.fresh());
            let other = if shares_uuid { uuid.clone() } else { uuids.fresh() };
            let [first, second] = [(); 2].map(|()| &shapes[rng.usize(..shapes.len())]);
            format!("SUNION t:{tenant}:{first}:{uuid} t:{tenant}:{second}:{other};")
        };
        let suggestion = Traffic::of(&(0..3000).map(union).collect::<String>()).suggest();
        summaries += &format!("{}: {}\n", suggestion.summary(), suggestion.rules[0].rule);
    }
    expect![[r#"
        1 rule fixes 1,167 of 1,167 violations: "t:*:*:*:*:*" -> "t:*:*:*:*:{*}"
        1 rule fixes 1,029 of 1,029 violations: "t:*:*:*:*:*" -> "t:*:*:*:*:{*}"
        1 rule fixes 1,024 of 1,024 violations: "t:*:*:*:*:*" -> "t:*:*:*:*:{*}"
        1 rule fixes 1,024 of 1,024 violations: "t:*:**" -> "t:{*}:**"
    "#]]
    .assert_eq(&summaries);
}

#[test]
fn a_sort_pattern_takes_a_tag_only_if_it_serves_one_slot() {
    let sorts = "SORT found:$a BY *->time; SORT user:$a:ids BY user:$a:rank:*; \
        SORT {shop}:page:$a BY price:*; SORT queue BY due:*; RPOPLPUSH {jobs}:new queue";
    expect![[r#"
        1 rule fixes 30 of 150 violations
          "queue" -> "{jobs}queue"
            No id spreads these keys. One tag fixes 30 violations, and puts 40% of the commands
            on one node.
        30x sort-pattern: SORT on ["found:*"]
            Keys in many slots are sorted by "*->time", and the keys that it matches cannot be
            in them all. Sort in the client, or keep a sorted set.
        30x sort-pattern: SORT on ["queue"]
            Tag the pattern into the slot of "{jobs}queue": "due:*" -> "{jobs}due:*". Rename the
            keys that it matches in the same way. If a key in another slot is sorted by them
            too, sort in the client instead.
        30x sort-pattern: SORT on ["user:*:ids"]
            Tag the pattern into the slot of "user:365135:ids": "user:365135:rank:*" ->
            "{user:365135:ids}user:365135:rank:*". Rename the keys that it matches in the same
            way. If a key in another slot is sorted by them too, sort in the client instead.
        30x sort-pattern: SORT on ["{shop}:page:*"]
            Tag the pattern into the slot of "{shop}:page:365135": "price:*" -> "{shop}price:*".
            Rename the keys that it matches in the same way. If a key in another slot is sorted
            by them too, sort in the client instead.
    "#]]
    .assert_eq(&advice(&rounds(30, sorts)));
}
