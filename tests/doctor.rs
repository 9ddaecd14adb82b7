//! SLOT.DOCTOR, as redis-cli shows it.

use crate::support::*;

/// The report on one line, once it is known to fit a screen.
fn report(server: &Server, nodes: &str) -> String {
    let mut cli = server.cli();
    cli.args(["--no-raw", "SLOT.DOCTOR"]).args(nodes.split_whitespace());
    let screen = String::from_utf8(cli.output().unwrap().stdout).unwrap();
    assert!(screen.lines().count() <= 50, "{screen}");
    assert!(
        screen.lines().all(|line| line.len() <= 100 && !line.contains(char::is_control)),
        "{screen}"
    );
    let words = screen.lines().flat_map(|line| line.split_whitespace().skip(1));
    words.collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(report: &str, verdict: &str, parts: &[&str]) {
    assert!(report.starts_with(&format!("Verdict: {verdict}")), "{report}");
    assert_eq!(report.to_lowercase().contains("ready"), verdict == "READY", "{report}");
    parts.iter().for_each(|part| assert!(report.contains(part), "expected {part:?} in {report}"));
}

#[test]
fn is_ready_only_when_it_has_seen_clean_traffic_whole() {
    let server = Server::with_module("");
    let (mut client, mut unseen) = (server.connect(), server.connect());
    assert_says(&report(&server, ""), "UNKNOWN", &["The guard is off", "no keys"]);
    unseen.run_all("MULTI; GET a");
    client.ok("SLOT.GUARD AUDIT");
    assert_says(&report(&server, ""), "UNKNOWN", &["no traffic"]);
    client.run_all("DEBUG POPULATE 5000; GET a");
    let queued = client.run_all("MULTI; SLOT.DOCTOR; EXEC")[2][0].texts().join(" ");
    assert_says(&queued, "UNKNOWN", &["saw 0 keys", "Run SLOT.SURVEY again"]);
    let healthy = report(&server, "");
    assert_says(&healthy, "READY", &["5,000 keys", "Even split", "5461-10922 33% ####"]);
    assert!(!healthy.contains("Hot spots") && !healthy.contains("Not known"), "{healthy}");
    unseen.ok("EXEC");
    assert_says(&report(&server, ""), "UNKNOWN", &["1 transaction went unchecked"]);
}

#[test]
fn gives_the_worst_violations_with_repairs_and_keys_outside_database_0() {
    let server = Server::with_module("guard audit");
    let mut client = server.connect();
    client.pipeline(vec![request("RPOPLPUSH jobs:mail:wait jobs:mail:active"); 4]);
    client.run_all(
        "SINTER jobs:mail:done jobs:mail:due; SELECT 2; SET c 1; MGET a b; DEL a b; SDIFF a b",
    );
    let parts = [
        "9 violations, and 1 key outside database 0",
        "5x crossslot: RPOPLPUSH",
        r#"and 1 more kind like it Fix: Start these keys with "jobs:{mail}" instead of "jobs:mail"."#,
        "And 1 more repair",
    ];
    assert_says(&report(&server, ""), "WOULD BREAK", &parts);
}

#[test]
fn druid_keys_that_hold_json_show_as_a_hot_accidental_tag() {
    let server = Server::with_module("guard enforce");
    let mut client = server.connect();
    client.pipeline(
        (0..2000)
            .map(|n| request(&format!(r#"SET 'cache:{{"query":{{"type":"scan"}},"id":{n}}}' 1"#))),
    );
    client.ok("DEBUG POPULATE 1000");
    let parts = [
        r#"The tag {\"query\":{\"type\":\"scan\"} puts 2,000 keys"#,
        "looks accidental",
        "however slots are assigned",
    ];
    assert_says(&report(&server, ""), "SKEWED", &parts);
    assert_eq!(client.ok("SLOT.TOP TAGS")[0]["tag"].text(), r#""query":{"type":"scan""#);
}

#[test]
fn fits_a_screen_whatever_the_keys_and_the_number_of_nodes() {
    let server = Server::with_module("guard audit");
    let mut client = server.connect();
    let mut rng = fastrand::Rng::with_seed(15);
    for command in ["MSET", "MSETNX", "SUNION", "SDIFF", "SINTER"] {
        let tag = [b"{", &[rng.u8(128..); 500][..], b"}"].concat();
        let keys: Vec<_> =
            (0..600).map(|n| [&tag[..n % 2 * 502], &awkward_key(&mut rng, 300)].concat()).collect();
        client.call_with(command, &keys[1..599]);
        client.call_with("MSET", &keys[1..599]);
    }
    client.run_all("SELECT 1; SET a 1; SLOT.GUARD OFF");
    for nodes in ["1", "6", "7", "16384"] {
        assert_says(&report(&server, nodes), "WOULD BREAK", &[r"\x", "Not known"]);
    }
}
