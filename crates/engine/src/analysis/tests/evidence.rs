//! What the traffic does and does not show.

use expect_test::expect;

use super::{Traffic, rounds};
use crate::analysis::RequestSampler;
use crate::findings::{Budget, Finding};
use crate::owners::OwnerKind;
use crate::scheme::Goal;
use support::Ids;

fn own(traffic: Traffic) -> String {
    traffic.owned(OwnerKind::App, "").advice()
}

/// Each finding, as its count and its patterns.
fn findings(traffic: &Traffic) -> Vec<String> {
    let describe = |finding: &Finding| {
        let patterns = finding.patterns.iter().map(|it| String::from_utf8(it.text()).unwrap());
        format!("{} {}", finding.count, patterns.collect::<Vec<_>>().join(" "))
    };
    traffic.analysis.snapshot(None).findings(Budget::Full).violations.iter().map(describe).collect()
}

/// `lines` 1,500 times, with a new id for each `ID` and `OTHER`.
fn with_ids(kind: &'static str, lines: &str) -> String {
    let mut ids = Ids::new(kind);
    let round =
        |_| lines.replace("OTHER", "\0").replace("ID", &ids.fresh()).replace('\0', &ids.fresh());
    (0..1500).map(round).collect::<Vec<_>>().join(";")
}

#[test]
fn one_cause_is_one_finding_with_the_same_patterns_everywhere() {
    let lines = ["en", "de", "fr"].map(|it| format!("SUNION feed:{it} seen:{it}")).join(";");
    let traffic = Traffic::of(&rounds(20, &lines));
    assert_eq!(findings(&traffic), ["60 feed:* seen:*"]);
    let suggestion = traffic.suggest();
    assert_eq!(suggestion.findings[0].cover, suggestion.findings[0].patterns);
    assert_eq!(
        format!("{} {}", suggestion.patterns[0].pattern, suggestion.patterns[0].ops),
        r#""feed:*" 60"#
    );
    expect![[r#"
        2 rules fix 60 of 60 violations
          "feed:*" -> "feed:{*}"
          "seen:*" -> "seen:{*}"
            The part that they share, as their tag, fixes 60 violations. It had only 3 values,
            so it puts 100% of the commands in that many slots.
    "#]]
    .assert_eq(&own(traffic));
}

#[test]
fn ids_of_any_spelling_give_one_entry_and_a_tag_on_the_whole_id() {
    for kind in Ids::KINDS {
        let traffic =
            Traffic::of(&with_ids(kind, "MULTI; HSET profile:ID a 1; SADD follows:ID 1; EXEC"));
        let (suggestion, id) =
            (traffic.suggest(), if matches!(kind, "url" | "ipv6") { "**" } else { "*" });
        assert!(suggestion.violations > 1490 && traffic.analysis.log.len() == 1, "{kind}");
        assert_eq!(
            findings(&traffic),
            [format!("{} follows:{id} profile:{id}", suggestion.violations)]
        );
        let rules: Vec<String> =
            suggestion.scheme.rules().iter().map(ToString::to_string).collect();
        assert_eq!(
            rules,
            ["follows", "profile"].map(|it| format!(r#""{it}:{id}" -> "{it}:{{{id}}}""#))
        );
    }
}

#[test]
fn different_causes_stay_apart_and_a_constant_is_no_id() {
    let traffic = Traffic::of(&with_ids(
        "name",
        "SUNION user:ID user:ID:likes; SUNION user:ID user:ID:follows",
    ));
    let traffic = traffic.send(&with_ids("number", "MGET site:1:product:ID site:1:product:OTHER"));
    let mut patterns: Vec<String> =
        findings(&traffic).iter().map(|it| it.split_once(' ').unwrap().1.into()).collect();
    patterns.sort();
    assert_eq!(patterns, ["site:1:product:*", "user:* user:*:follows", "user:* user:*:likes"]);
}

#[test]
fn real_layouts_give_one_entry() {
    for (kind, keys) in [
        ("number", "feed:home:ID feed:home:ID:reblogs:OTHER"),
        ("name", "backlog_/users/ID$|$site backlog_id_/users/ID$|$site"),
        ("name", "LIMITS:LIMITER/api/ID/2/1/minute LIMITS:LIMITER/api/ID/2/1/minute/-1"),
        ("name", "_kombu.binding.ID _kombu.binding_permanent.ID"),
        ("path", "files:ID files:ID.lock"),
        ("email", "bucket:ID bucket:ID:at"),
    ] {
        let traffic =
            Traffic::of(&with_ids(kind, &format!("SUNION {keys}"))).owned(OwnerKind::App, "");
        let (findings, suggestion) = (findings(&traffic), traffic.suggest());
        assert!(findings.len() == 1 && suggestion.violations > 1490, "{findings:?}");
        assert_eq!(suggestion.effect.fixed, suggestion.violations, "{findings:?}");
    }
}

#[test]
fn three_requests_are_thin_evidence() {
    expect![[r#"
        2 rules fix 3 of 3 violations
          "order:*" -> "order:{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 3 violations. That rests on only 3 requests.
    "#]]
    .assert_eq(&own(Traffic::of(&rounds(3, "SUNION user:$a order:$a"))));
}

#[test]
fn a_part_with_few_values_spreads_nothing() {
    let month = |n| format!("BITOP AND both_2026_{n} seen_2026_{} paid_2026_{};", n + 1, n + 2);
    expect![[r#"
        3 rules fix 80 of 80 violations
          "both_*_*" -> "both_{*}_*"
          "paid_*_*" -> "paid_{*}_*"
          "seen_*_*" -> "seen_{*}_*"
            The part that they share, as their tag, fixes 80 violations. It had only 1 value, so
            it puts 100% of the commands on one node.
    "#]]
    .assert_eq(&own(Traffic::of(&rounds(10, &(1..9).map(month).collect::<String>()))));
}

#[test]
fn ids_that_are_equal_by_chance_are_not_shared() {
    let mut rng = fastrand::Rng::with_seed(3);
    let order = |_| format!("SMOVE user:{} order:{} 1;", rng.u8(..12), rng.u8(..12));
    expect![[r#"
        600x crossslot: SMOVE on ["order:*", "user:*"]
            Add the member to the new set with SADD, then remove it from the old with SREM. One
            tag instead would put 100% of the commands on one node.
    "#]]
    .assert_eq(&own(Traffic::of(&(0..600).map(order).collect::<String>())));
}

#[test]
fn keys_that_meet_in_a_slot_by_chance_do_not_hold_a_rule_back() {
    let slot = hashing::slot_of(b"user:1");
    let twin = (0..).find(|id| hashing::slot_of(format!("cart:{id}").as_bytes()) == slot).unwrap();
    let lucky = rounds(5, &format!("SUNION user:1 cart:{twin}"));
    expect![[r#"
        2 rules fix 50 of 50 violations
          "cart:*" -> "cart:{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 50 violations, and keeps them spread.
    "#]]
    .assert_eq(&own(Traffic::of(&(lucky + &rounds(50, "SUNION user:$a cart:$a")))));
}

#[test]
fn a_request_that_was_read_in_part_is_never_called_fixed() {
    let keys: String = (0..300).map(|item| format!(" cart:$a:{item}")).collect();
    let lines = rounds(20, &format!("SUNION cart:$b:1 cart:$b:2; DEL{keys} other"));
    expect![[r#"
        1 rule fixes 20 of 40 violations
          "cart:*:*" -> "cart:{*}:*"
            The id as their tag fixes 20 violations, may fix 20 read only in part, and keeps
            them spread.
        20x crossslot: DEL on ["cart:*:*"]
            Split the batch: send one DEL per slot. SLOT.GROUP gives the batches. The new names
            would do if they gave all its keys one tag, but it was read only in part.
    "#]]
    .assert_eq(&own(Traffic::of(&lines)));
}

#[test]
fn findings_that_the_baseline_knows_reach_the_solver() {
    let lines = rounds(50, "SUNION user:$a cart:$a; MGET page:$a page:$b");
    let traffic = Traffic::new().knowing_all().send(&lines);
    assert_eq!((findings(&traffic).len(), traffic.suggest().manual[0].known), (0, 50));
    expect![[r#"
        2 rules fix 50 of 100 violations
          "cart:*" -> "cart:{*}"
          "user:*" -> "user:{*}"
            The id as their tag fixes 50 violations, and keeps them spread.
        50x crossslot: MGET on ["page:*"]
            Split the batch: send one MGET per slot. SLOT.GROUP gives the batches. One tag
            instead would put 50% of the commands on one node.
    "#]]
    .assert_eq(&own(traffic));
}

#[test]
fn once_passing_requests_are_sampled_a_finer_tag_is_withheld_and_a_changed_one_says_so() {
    let mut traffic = Traffic::new();
    traffic.analysis.sampler = RequestSampler::after(100);
    let lines = rounds(1000, "SUNION {erp}:invoice:$a {erp}:invoice:$a:lines")
        + &rounds(20, "SUNION {erp}:invoice:17 {erp}:unpaid; SUNION like:{$a}:$b post:$b");
    expect![[r#"
        2 rules fix 20 of 20 violations
          "like:{*}:*" -> "like:*:{*}"
          "post:*" -> "post:{*}"
            The id as their tag fixes 20 violations, and keeps them spread. It changes a tag
            that an unread request may need, so rehearse it first.
        Withheld: "{erp}:invoice:*" -> "erp:invoice:{*}", "{erp}:invoice:*:lines" ->
            "erp:invoice:{*}:lines". They would spread a hot tag, but a request that was not
            read may need it. SLOT.SCHEME SET rehearses them on every request.
        At least 419 requests with several keys passed without being read whole, so a rule could
            break one. A rehearsal tries every request.
    "#]]
    .assert_eq(&own(traffic.send(&lines)));
}

#[test]
fn a_brief_budget_reads_the_most_frequent_entries_and_says_so() {
    let rare = (0..900_u32).map(|n| format!("{n:b}").replace('0', ":").replace('1', "}"));
    let rare: String = rare.map(|ending| format!("MGET {{a}}{ending} {{b}}{ending};")).collect();
    let traffic = Traffic::of(&(rounds(50, "SUNION user:$a cart:$a") + &rare));
    let snapshot = traffic.analysis.snapshot(None);
    let [full, brief] =
        [Budget::Full, Budget::Brief].map(|it| snapshot.suggest(Goal::default(), it));
    assert_eq!([full.is_cut_short, brief.is_cut_short], [false, true]);
    assert_eq!([full.findings.len(), brief.findings.len()], [901, 300]);
    assert_eq!(full.scheme.rules(), brief.scheme.rules());
    assert!(brief.advice_on(&brief.findings[0]).text.ends_with(brief.all_notes().next().unwrap()));
}

#[test]
fn a_snapshot_does_not_change_with_later_traffic() {
    let traffic = Traffic::of(&rounds(5, "SUNION user:$a cart:$a"));
    let snapshot = traffic.analysis.snapshot(None);
    let traffic = traffic.send(&rounds(7, "SUNION user:$a cart:$a"));
    let count = std::thread::spawn(move || snapshot.findings(Budget::Full).violations[0].count);
    assert_eq!((count.join().unwrap(), traffic.suggest().violations), (5, 12));
}
