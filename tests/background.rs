//! The module's thread: what it may ask of the system, and the replies that it writes.

use support::*;

#[test]
fn reports_run_under_the_system_call_filter_of_debians_service() {
    let companion = format!("loadmodule \"{}\"", companion_path());
    let server = Server::builder().module("guard audit").config(&companion).start();
    let mut client = server.connect();
    skip_unless(client.ok("COMPANION.SANDBOX").int() == 1, "a system with seccomp");
    client.run_all("SET cart:1 x; MGET cart:1 user:1; SLOT.SURVEY");
    assert_eq!(client.ok("SLOT.REPORT VERDICT")["verdict"].text(), "WOULD BREAK");
}

/// A server whose log has this many entries.
fn with_entries(count: usize) -> Server {
    let server = Server::with_module("guard audit log-max-len 10000");
    let mut rng = fastrand::Rng::with_seed(1);
    let words: Vec<String> = (0..27).map(|_| (0..7).map(|_| rng.lowercase()).collect()).collect();
    let mut key =
        || format!("t:1:{}:7", [(); 3].map(|()| &**rng.choice(&words).unwrap()).join(":"));
    let mut client = server.connect();
    client.pipeline((0..count).map(|_| request(&format!("SUNION {} {}", key(), key()))));
    assert!(client.counter("log_entries") as usize > count * 9 / 10);
    server
}

#[test]
fn a_long_reply_starts_as_the_short_one_does_in_both_protocols() {
    let server = with_entries(600);
    for protocol in [2, 3] {
        let mut client = server.connect();
        client.ok(&format!("HELLO {protocol}"));
        let replies = client.run_all("SLOT.LOG GET 2; SLOT.LOG GET -1; SLOT.LOG LEN; PING");
        assert_eq!(replies[0].items(), &replies[1].items()[..2]);
        assert_eq!(replies[1].items().len() as i64, replies[2].int());
        assert_eq!(replies[3].text(), "PONG");
    }
}

#[test]
fn clients_may_leave_before_their_long_replies_and_a_long_log_is_reset() {
    let server = with_entries(2500);
    let mut client = server.connect();
    for milliseconds in [0, 20, 200] {
        let mut leaver = server.connect();
        leaver.send("SLOT.LOG GET -1");
        std::thread::sleep(std::time::Duration::from_millis(milliseconds));
    }
    let replies = client.run_all("SLOT.LOG RESET; MGET a b; SLOT.LOG LEN");
    assert_eq!((replies[0].text(), replies[2].int()), ("OK", 1));
}

#[test]
fn a_long_log_is_cut_to_its_most_frequent_entries_at_once_and_freed_later() {
    let server = with_entries(5000);
    let mut client = server.connect();
    skip_unless(version() >= (7, 0), "settings that can change");
    client.run_all("MGET a b; MGET a b; SLOT.GUARD OFF");
    let (entries, memory) =
        (client.counter("log_entries"), client.info_number("memory", "used_memory"));
    client.ok("CONFIG SET slot.log-max-len 1");
    assert_eq!(client.counter("log_dropped"), entries - 1);
    let log = client.ok("SLOT.LOG GET -1");
    assert_eq!((log.items().len(), log[0]["count"].int()), (1, 2));
    wait_until("the entries are freed", || {
        client.info_number("memory", "used_memory") < memory - 1000 * entries
    });
}

#[test]
fn a_line_of_long_patterns_is_added_once_or_refused_alone_and_in_a_transaction() {
    let server = Server::with_module("guard audit");
    let mut client = server.connect();
    let patterns: String = (0..200).map(|at| format!(" {at}{}:*", "é".repeat(1000))).collect();
    let add = format!("SLOT.BASELINE ADD crossslot mget{patterns} cart:* user:*");
    let refused = client.run(&format!("{add} {}", "*:".repeat(33)));
    assert!(refused.error().contains("at most 32 wildcards"), "{refused:?}");
    assert!(client.ok("SLOT.BASELINE UNUSED").items().is_empty());

    assert_eq!(client.ok(&add).text(), "OK");
    assert_eq!(client.run_all(&format!("MULTI; {add}; EXEC"))[2][0].text(), "OK");
    assert_eq!(client.ok("SLOT.BASELINE UNUSED").items().len(), 1);
    client.run_all("MGET cart:1 user:1; SLOT.LOG ASSERT");
    assert_eq!(client.counter("known"), 1);
}

#[test]
fn a_long_baseline_takes_a_line_while_it_is_being_read() {
    let server = Server::with_module("guard audit");
    let [mut reader, mut writer] = [(); 2].map(|()| server.connect());
    let lines = (0..20_000).map(|at| request(&format!("SLOT.BASELINE ADD crossslot mget a{at}:*")));
    writer.pipeline(lines);
    reader.send("SLOT.BASELINE GET");
    let added = (0..20).map(|at| request(&format!("SLOT.BASELINE ADD crossslot del b{at}:*")));
    assert!(!added.into_iter().any(|line| writer.pipeline([line])[0].is_error()));
    assert!((20_000..=20_020).contains(&reader.read().items().len()));
    let replies = writer.run_all("SLOT.BASELINE GET; SLOT.BASELINE RESET; SLOT.BASELINE GET");
    assert_eq!([0, 2].map(|at| replies[at].items().len()), [20_020, 0]);
}
