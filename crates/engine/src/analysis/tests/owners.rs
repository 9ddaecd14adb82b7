//! Keys that are a library's, or may be, or may not be touched.

use expect_test::expect;

use super::{Traffic, rounds};
use crate::owners::OwnerKind;

const QUEUE: &str = "MULTI; SADD jq:queues mail; HSET jq:job:$a a 1; RPUSH jq:queue:mail $a; EXEC;\
    MULTI; ZREM jq:wip:mail $a; HSET jq:job:$a a 2; ZADD jq:finished:mail 1 $a; EXEC";

#[test]
fn an_unknown_queue_gets_both_answers() {
    expect![[r#"
        25x transaction: HSET in MULTI on ["jq:finished:mail", "jq:job:*", "jq:wip:mail"]
            Take "jq:wip:mail", "jq:finished:mail" out of the transaction, and keep one MULTI
            for each id. Or drop MULTI, if the commands need not be atomic. redis-py's cluster
            client leaves MULTI out of pipeline() by itself, so allow that with guard-allow or
            SLOT.BASELINE. ioredis refuses a pipeline across nodes. The setting client names
            yours. One tag instead would put 67% of the commands on one node.
        25x transaction: HSET in MULTI on ["jq:job:*", "jq:queue:mail", "jq:queues"]
            Take "jq:queues", "jq:queue:mail" out of the transaction, and keep one MULTI for
            each id. Or drop MULTI, if the commands need not be atomic. redis-py's cluster
            client leaves MULTI out of pipeline() by itself, so allow that with guard-allow or
            SLOT.BASELINE. ioredis refuses a pipeline across nodes. The setting client names
            yours. One tag instead would put 67% of the commands on one node.
        Or SLOT.SCHEME OWNER LIBRARY "jq:"
          "jq:**" -> "{jq}:**"
            One tag for the library's keys fixes 50 violations, and puts 100% of the commands on
            one node.
    "#]]
    .assert_eq(&Traffic::of(&rounds(25, QUEUE)).advice());
}

#[test]
fn a_told_library_gets_one_tag_and_its_price() {
    expect![[r#"
        1 rule fixes 50 of 50 violations
          "jq:**" -> "{jq}:**"
            One tag for the library's keys fixes 50 violations, and puts 100% of the commands on
            one node.
            [drain] Look for an option of the library, or of its connection, that can start its
            keys with "{jq}:" in place of "jq:". Any option that gives them all one tag will do,
            if you set rules for the names that it makes. Without one, or without a cluster
            client, patch the library or keep it on a standalone server.
    "#]]
    .assert_eq(&Traffic::of(&rounds(25, QUEUE)).owned(OwnerKind::Library, "jq:").advice());
}

#[test]
fn an_alternative_is_what_telling_the_owner_gives() {
    let traffic =
        Traffic::of(&rounds(50, &format!("{QUEUE}; SUNION user:$b cart:$b; GET page:$c")));
    let before = traffic.suggest();
    let after = traffic.owned(OwnerKind::Library, "jq:").suggest();
    let alternative = &before.alternatives[0];
    assert_eq!((before.alternatives.len(), after.alternatives.len()), (2, 1));
    assert_eq!(alternative.rules[0].rule, after.rules[0].rule);
    assert_eq!(alternative.rules[0].reason, after.rules[0].reason);
    assert_eq!(before.effect.fixed + alternative.effect.fixed, after.effect.fixed);
    assert_eq!(alternative.ops_imbalance, Some(crate::scheme::imbalance(&after.ops, 3)));
}

#[test]
fn a_namespace_is_one_rule_though_it_is_a_key_itself_or_has_json() {
    let call =
        "EVAL s 1 dq; lua RPUSH dq:mail.msgs 1; lua SADD dq:acks.$a 1; lua ZADD dq:heartbeats 1 1";
    let delay = r#"MULTI; RPUSH rsq:delayed:$a j; SADD 'rsq:at:{"job":"add"}' 1; ZADD rsq:schedule 1 1; EXEC"#;
    let traffic = Traffic::of(&rounds(30, &format!("{call}; {delay}")));
    let guessed: Vec<_> =
        traffic.suggest().alternatives.into_iter().flat_map(|it| it.rules).collect();
    let traffic = traffic.owned(OwnerKind::Library, "dq").owned(OwnerKind::Library, "rsq:");
    assert!(guessed.iter().map(|it| &it.rule).eq(traffic.suggest().scheme.rules()));
    expect![[r#"
        2 rules fix 60 of 60 violations
          "dq**" -> "{dq}**"
            One tag for the library's keys fixes 30 violations, and puts 57% of the commands on
            one node.
            [drain] Look for an option of the library, or of its connection, that can start its
            keys with "{dq}" in place of "dq". Any option that gives them all one tag will do,
            if you set rules for the names that it makes. Without one, or without a cluster
            client, patch the library or keep it on a standalone server.
          "rsq:**" -> "{rsq}:**"
            One tag for the library's keys fixes 30 violations, and puts 43% of the commands on
            one node.
            [drain] Look for an option of the library, or of its connection, that can start its
            keys with "{rsq}:" in place of "rsq:". Any option that gives them all one tag will
            do, if you set rules for the names that it makes. Without one, or without a cluster
            client, patch the library or keep it on a standalone server.
    "#]]
    .assert_eq(&traffic.advice());
}

#[test]
fn bullmq_flows_get_one_tag_for_both_queues() {
    let add = |queue| {
        format!(
            "EVAL s 2 bull:{{{queue}}}:wait bull:{{{queue}}}:meta; lua HSET bull:{{{queue}}}:$a 1 1"
        )
    };
    let flow = format!(
        "MULTI; {}; EXEC",
        [add("render"), add("encode")].map(|it| it.split(';').next().unwrap().to_owned()).join(";")
    );
    expect![[r#"
        1 rule fixes 30 of 30 violations
          "bull:**" -> "{bull}:**"
            These are the keys of BullMQ. Its tag fixes 30 violations, and puts up to 100% of
            the commands on one node.
            [drain] Give every Queue, Worker, QueueEvents and FlowProducer of BullMQ the option
            `prefix: '{bull}'`, and an ioredis Cluster. Leave the queues' names as they are.
            Flows and options hold key names.
    "#]]
    .assert_eq(&Traffic::of(&rounds(30, &format!("{}; {flow}", add("render")))).advice());
}

#[test]
fn a_library_with_no_common_prefix_gets_a_tag_before_all_its_keys() {
    let lines =
        rounds(30, "EVAL s 2 stamps:$a owners; EVAL s 0; lua GET stamps:$b; lua GET owners");
    expect![[r#"
        2 rules fix 30 of 60 violations, and 30 with a second step
          "owners**" -> "{owners}owners**"
          "stamps:**" -> "{owners}stamps:**"
            One tag for the library's keys fixes 30 violations, gives one slot to 30 script
            calls whose KEYS is wrong, and puts 100% of the commands on one node.
            [drain] Look for an option of the library, or of its connection, that can put
            "{owners}" before all its keys. Any option that gives them all one tag will do, if
            you set rules for the names that it makes. Without one, or without a cluster client,
            patch the library or keep it on a standalone server.
        30x script-keys: GET in a script on ["owners", "stamps:*"]
            The new names give each of these script calls one slot. They still count here,
            because their KEYS is wrong, which only the library can put right.
    "#]]
    .assert_eq(&Traffic::of(&lines).owned(OwnerKind::Library, "stamps: owners").advice());
}

#[test]
fn a_library_whose_tag_works_keeps_it() {
    let lines = rounds(300, "SUNION {chat}:room:$a {chat}:room:$a:members");
    assert_eq!(Traffic::of(&lines).owned(OwnerKind::Library, "{chat}:").advice(), "");
}

#[test]
fn other_keys_take_the_tag_of_fixed_ones() {
    let lines =
        "SUNION legacy:$a cart:$a; SMOVE board board:next 1; SUNION legacy:$a legacy:$a:old";
    expect![[r#"
        2 rules fix 60 of 90 violations
          "board" -> "{board:next}board"
            No id spreads these keys. One tag fixes 30 violations, and puts 33% of the commands
            on one node.
          "cart:*" -> "cart:{legacy:*}"
            The id as their tag fixes 30 violations, and keeps them spread.
        30x crossslot: SUNION on ["legacy:*", "legacy:*:old"]
            Read each set by itself, and combine them in the client. No rule may touch the names
            that you said are fixed.
    "#]]
    .assert_eq(
        &Traffic::of(&rounds(30, lines))
            .owned(OwnerKind::Fixed, "legacy: board:")
            .owned(OwnerKind::App, "")
            .advice(),
    );
}

#[test]
fn no_rule_takes_another_owners_keys_even_unseen_ones() {
    let lines = format!("{QUEUE}; SUNION jq:mine:$b:a jq:mine:$b:b; SUNION $c:likes $c:posts");
    let traffic = Traffic::of(&rounds(30, &lines)).owned(OwnerKind::Library, "jq:");
    let traffic =
        traffic.owned(OwnerKind::App, "jq:mine:").owned(OwnerKind::Fixed, "jq:old: legacy:");
    let scheme = traffic.suggest().scheme;
    for key in ["jq:old:7", "legacy:likes", "jq:mine:unseen"] {
        assert_eq!(scheme.rename(key.as_bytes()), None, "{key}");
    }
    expect![[r#"
        7 rules fix 120 of 120 violations
          "jq:**" -> "{jq}:**"
            One tag for the library's keys fixes 60 violations, and puts 75% of the commands on
            one node.
            [drain] Look for an option of the library, or of its connection, that can start its
            keys with "{jq}:" in place of "jq:". Any option that gives them all one tag will do,
            if you set rules for the names that it makes. Without one, or without a cluster
            client, patch the library or keep it on a standalone server.
          "jq:mine:**" -> "jq:mine:**"
          "jq:old:**" -> "jq:old:**"
            Another rule matches these keys, and this one keeps their names.
          "jq:mine:*:**" -> "jq:mine:{*}:**"
            The id as their tag fixes 30 violations, and keeps them spread.
          "*:likes" -> "{*}:likes"
          "*:posts" -> "{*}:posts"
            The id as their tag fixes 30 violations, and keeps them spread.
          "legacy:**" -> "legacy:**"
            Another rule matches these keys, and this one keeps their names.
    "#]]
    .assert_eq(&traffic.advice());
}

#[test]
fn what_no_name_fixes_in_a_library_is_not_left_to_its_user() {
    let traffic = Traffic::of(&rounds(20, "SORT orm:ids BY orm:price:*"));
    expect![[r#"
        20x sort-pattern: SORT on ["orm:ids"]
            These keys are a library's, so it takes an upgrade or a patch of it, or a standalone
            server. Tag the pattern into the slot of "orm:ids": "orm:price:*" ->
            "{orm:ids}orm:price:*". Rename the keys that it matches in the same way. If a key in
            another slot is sorted by them too, sort in the client instead.
    "#]]
    .assert_eq(&traffic.owned(OwnerKind::Library, "orm:").advice());
}
