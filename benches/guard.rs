//! What the guard adds to the server's CPU time. Both sides of a ratio run on one server.

use crate::measure::{Load, Target, compare, mixed_keys, server_cpu};
use crate::support::{Client, Request, Server, module_path, request};

const ROUNDS: usize = 201;
const ENFORCE: [&str; 2] = ["SLOT.GUARD OFF", "SLOT.GUARD ENFORCE"];

/// The cost of `load` after the second of `switches`, over its cost after the first.
fn toggled(client: &mut Client, label: &str, target: Target, switches: [&str; 2], load: &Load) {
    compare(label, target, ROUNDS, "ns", |on| {
        switches[usize::from(on)].split(';').for_each(|line| _ = client.ok(line));
        load.cost(client, 8)
    });
    client.ok(switches[0]);
}

fn command(name: &str, args: &[Vec<u8>]) -> Request {
    [&request(name), args].concat()
}

pub fn run() {
    let server = Server::with_module("");
    let client = &mut server.connect();
    let keys = mixed_keys(1000, 8..=64);
    let value = b"0123456789abcdef".to_vec();
    let set = Load::each(keys.iter().map(|key| command("SET", &[key.clone(), value.clone()])));
    let get = Load::each(keys.chunks(1).map(|key| command("GET", key)));
    let tagged =
        |(n, key): (usize, &Vec<u8>)| [format!("{{user:{}}}", n / 10).as_bytes(), key].concat();
    let tagged: Vec<Vec<u8>> = keys.iter().enumerate().map(tagged).collect();
    client.pipeline(tagged.iter().map(|key| command("SET", &[key.clone(), value.clone()])));
    let mget = Load::each(tagged.chunks(10).cycle().take(300).map(|keys| command("MGET", keys)));

    let loads = [("SET", 1.08, &set), ("GET", 1.08, &get), ("same-slot MGET of 10", 1.12, &mget)];
    let exact = ["SLOT.GUARD OFF", "SLOT.GUARD ENFORCE; SLOT.LOG RESET"];
    toggled(client, "GET, enforce over off, first million", Target::None, exact, &get);
    client.ok(ENFORCE[1]);
    get.cost(client, 1000);
    for (name, most, load) in loads {
        toggled(client, &format!("{name}, enforce over off"), Target::AtMost(most), ENFORCE, load);
    }
    let script = client.call(&["SCRIPT", "LOAD", "for i = 1, 3 do redis.call('GET', KEYS[1]) end"]);
    let evalsha = format!("EVALSHA {} 1", script.text());
    let scripts = Load::each(keys.chunks(1).take(200).map(|key| command(&evalsha, key)));
    toggled(client, "EVALSHA with 3 calls, enforce over off", Target::None, ENFORCE, &scripts);

    if !client.ok("CONFIG GET cluster-compatibility-sample-ratio").items().is_empty() {
        let ratio =
            ["0", "100"].map(|n| format!("CONFIG SET cluster-compatibility-sample-ratio {n}"));
        for (name, _, load) in loads {
            let label = format!("{name}, Redis's sample ratio 100 over 0");
            toggled(client, &label, Target::None, [&ratio[0], &ratio[1]], load);
        }
    }
    floods(client);
    transactions(&server, client);

    let load_module = format!("MODULE LOAD \"{}\"", module_path());
    let mut loaded = true;
    compare("GET, off over no module", Target::None, ROUNDS, "ns", |wanted| {
        if std::mem::replace(&mut loaded, wanted) != wanted {
            client.ok(if wanted { &load_module } else { "MODULE UNLOAD slot" });
        }
        get.cost(client, 20)
    });
}

/// Every request is a violation: of one kind, or of more kinds than the log holds.
fn floods(client: &mut Client) {
    let word = |n: usize| -> String {
        n.to_string().bytes().map(|digit| char::from(digit + 55)).collect()
    };
    let alike = Load::each((0..2000).map(|n| request(&format!("MGET {{a}}:{n} {{b}}:{n}"))));
    let distinct =
        Load::each((0..2000).map(|n| request(&format!("MGET {{a}}:{0} {{b}}:{0}", word(n)))));
    for (kinds, load) in [("one kind", &alike), ("all new", &distinct)] {
        for mode in ["audit", "enforce"] {
            compare(
                &format!("violations, {kinds}, {mode} over off"),
                Target::None,
                11,
                "ns",
                |on| {
                    client.ok(&format!("SLOT.GUARD {}", if on { mode } else { "off" }));
                    client.ok("SLOT.LOG RESET");
                    load.cost_and_errors(client, 3).0
                },
            );
        }
    }
}

/// The clients take turns, each sending a whole transaction, as those of a pool do.
fn transactions(server: &Server, admin: &mut Client) {
    let transaction = Load::each(["MULTI", "INCR {t}a", "INCR {t}b", "EXEC"].map(request));
    for count in [10, 100] {
        let mut clients: Vec<Client> = (1..count).map(|_| server.connect()).collect();
        let label = format!("transactions, {count} clients, enforce over off");
        compare(&label, Target::None, 21, "ns", |on| {
            admin.ok(ENFORCE[usize::from(on)]);
            let before = server_cpu(admin);
            (0..500).for_each(|turn| _ = transaction.send(&mut clients[turn % (count - 1)]));
            (server_cpu(admin) - before) * 1e9 / 500.0
        });
        assert_eq!(admin.counter("unchecked_transactions"), 0);
    }
    admin.ok(ENFORCE[0]);
}
