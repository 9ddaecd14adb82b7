//! Baselines, schemes, RDB files and AOFs, as people have them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::desk::*;
use support::*;

/// `text` as Windows, editors and chat programs save it.
fn saved_forms(text: &str) -> [Vec<u8>; 2] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let mut quotes = ['“', '”'].into_iter().cycle();
    let pasted = text.chars().map(|letter| match letter {
        '"' => quotes.next().unwrap(),
        ' ' => '\u{a0}',
        '\n' => '\r',
        letter => letter,
    });
    let coloured = pasted.collect::<String>().replace("cart", "\x1b[31mcart\x1b[0m");
    [windows.encode_utf16().flat_map(u16::to_le_bytes).collect(), coloured.into()]
}

#[test]
fn every_saved_form_gives_the_clean_result() {
    let desk = Desk::with(&[("capture", broken(100).as_bytes())]);
    desk.run("--save-baseline known --save-scheme rules capture").ends(1, &[]);
    let [captures, baselines, schemes] =
        ["capture", "known", "rules"].map(|name| saved_forms(&desk.read(name)));
    for form in 0..2 {
        desk.write("capture", &captures[form]);
        desk.write("known", &baselines[form]);
        desk.write("rules", &schemes[form]);
        desk.run("--strict --baseline known capture").ends(0, &["200 known violations"]);
        desk.run("--scheme rules capture").ends(1, &["It fixes 200 requests, leaves 0"]);
    }
}

#[test]
fn a_baseline_may_have_very_long_lines_in_a_row() {
    let line = |command: &str| {
        let patterns: String = (0..200).map(|at| format!(" {at}{}:*", "z".repeat(2000))).collect();
        format!("SLOT.BASELINE ADD * {command}{patterns} **\n")
    };
    let known = ["del", "exists", "*"].map(line).concat();
    let desk = Desk::with(&[("capture", broken(100).as_bytes()), ("known", known.as_bytes())]);
    desk.run("--baseline known capture").ends(0, &["200 known violations"]);
}

#[test]
fn a_scheme_may_be_long_and_its_errors_name_their_line() {
    let rules =
        (0..2000).map(|kind| format!("\"tenant:kind{kind}:*\" \"tenant:kind{kind}:{{*}}\"\n"));
    let rules = rules.collect::<String>() + "cart:* cart:{*}\nuser:* user:{*}\n";
    let desk = Desk::with(&[("capture", broken(100).as_bytes()), ("rules", rules.as_bytes())]);
    desk.run("--scheme rules capture").ends(1, &["It fixes 200 requests"]);
    desk.write("empty", "");
    desk.run("--scheme empty capture").ends(1, &["has no rules"]);
    desk.write("rules", rules + "\"order:*\" \"order:{\n*}\"");
    desk.run("--scheme rules capture").fails("rules: line 2003: unbalanced quotes");
}

#[test]
fn a_damaged_command_never_passes() {
    let cut = format!("{CLEAN}1700000000.000000 [0 10.0.0.1:5000] \"MGET\" \"a\" \"b");
    let mget = Client::encode(&["MGET", "a", "b"]);
    let desk = Desk::with(&[
        ("cut", cut.as_bytes()),
        ("flows/010.000.000.001.50000-010.000.000.002.06379", &Client::encode(&["GET", "a"])),
        ("flows/010.000.000.001.50001-010.000.000.002.06379", &mget[..mget.len() - 3]),
        ("flows/.DS_Store", b"\0\0\0\x01Bud1"),
    ]);
    desk.run("cut")
        .ends(2, &["Verdict: UNKNOWN", "cut: line 3, part of a command that is cut off"]);
    desk.run("flows").ends(2, &["Could not judge 1 request"]);
}

#[test]
fn a_rehearsal_on_the_data_says_what_a_renaming_would_strand() {
    let data = rdb("", "SET cart:1 tea; SADD carts cart:1");
    Desk::with(&[("data", &data), ("rules", b"cart:* cart:{*}")])
        .run("--rdb data --scheme rules")
        .ends(2, &["Before renaming:", "\"carts\""]);
}

/// A server whose AOF has been rewritten, with 3,000 keys, and has since taken one violation.
fn server_with_aof(config: &str) -> Server {
    let server =
        Server::builder().config("appendonly yes\nappendfsync always").config(config).start();
    let mut client = server.connect();
    client.ok(SPREAD_KEYS);
    client.ok("BGREWRITEAOF");
    wait_until("the AOF is rewritten", || {
        ["aof_rewrite_in_progress", "aof_rewrite_scheduled"]
            .iter()
            .all(|field| client.info("persistence", field) == "0")
    });
    client.run_all("MSET a 1 b 2; SAVE");
    server
}

/// The names and contents of the files of the AOF at `path`.
fn contents(path: &Path) -> Vec<(String, Vec<u8>)> {
    let mut paths = match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| entry.unwrap().path()).collect(),
        Err(_) => vec![path.to_owned()],
    };
    paths.sort();
    paths.iter().map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect()
}

const DATA_AND_TRAFFIC: [&str; 3] =
    ["WOULD BREAK on a cluster: 1 violation", "Surveyed 3,002 keys", "An AOF holds only writes"];

/// The file or folder that holds the AOF of `server`.
fn aof_of(server: &Server) -> PathBuf {
    server.dir.path().join(if version() >= (7, 0) { "appendonlydir" } else { "appendonly.aof" })
}

#[test]
fn an_aof_is_data_and_traffic() {
    for config in ["", "rdbchecksum no"] {
        let (server, desk) = (server_with_aof(config), Desk::with(&[]));
        let aof = aof_of(&server);
        let before = contents(&aof);
        let each_file: Vec<&str> = before.iter().map(|(name, _)| &name[..]).collect();
        for args in
            [format!("--rdb {}", aof.display()), aof.display().to_string(), each_file.join(" ")]
        {
            desk.run(&args).ends(1, &DATA_AND_TRAFFIC);
        }
        assert!(contents(&aof) == before, "the AOF has changed");
    }
}

#[test]
fn an_aof_without_a_preamble_is_data_too() {
    skip_unless(!is_stack(), "a server without RediSearch, which demands a preamble");
    let server = server_with_aof("aof-use-rdb-preamble no");
    Desk::with(&[]).run(&format!("--rdb {}", aof_of(&server).display())).ends(1, &DATA_AND_TRAFFIC);
}

#[test]
fn an_aof_of_one_file_may_be_packed_piped_or_cut() {
    let server = server_with_aof("");
    let mut parts = contents(&aof_of(&server));
    parts.retain(|(name, _)| !name.ends_with("manifest"));
    let aof: Vec<u8> = parts.into_iter().flat_map(|(_, bytes)| bytes).collect();
    let desk = Desk::with(&[
        ("packed.gz", &gzipped(&aof)),
        ("cut-late", &aof[..aof.len() - 3]),
        ("cut-early", &aof[..aof.len() / 2]),
        ("other", &rdb("", "SET a 1")),
    ]);
    desk.run("packed.gz").ends(1, &DATA_AND_TRAFFIC);
    desk.pipe(&aof, "--rdb -").ends(1, &DATA_AND_TRAFFIC);
    desk.pipe(&aof, "-").ends(1, &["1 violation", "The data was not checked"]);
    desk.run("--rdb other packed.gz").ends(1, &["1 violation", "Surveyed 1 key"]);
    desk.run("cut-late").ends(2, &["Surveyed 3,000 keys", "damaged"]);
    assert_eq!(fs::read(desk.path("cut-late")).unwrap().len(), aof.len() - 3);
    desk.run("cut-early").fails("its RDB part is cut off");
}

/// An RDB file of version 9 with these `records`, and its checksum.
fn rdb_of(records: &[u8]) -> Vec<u8> {
    let file = [b"REDIS0009\xfa\x09redis-ver\x056.2.6", records, b"\xff"].concat();
    let add_bit = |crc: u64, _| (crc >> 1) ^ ((crc & 1) * 0x95ac_9329_ac4b_c9b5);
    let checksum = file.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u64::from(byte), add_bit));
    [file, checksum.to_le_bytes().into()].concat()
}

#[test]
fn an_rdb_file_that_cannot_be_loaded_is_named_with_the_next_step() {
    // Type 107 is Redis Enterprise's record of when a key was last used.
    let enterprise = rdb_of(b"\xfe\x00\x6b\x05\x00\x01a\x01b");
    let as_text = format!("\u{feff}{}", String::from_utf8_lossy(&enterprise));
    let desk = Desk::with(&[
        ("plain", &rdb_of(b"\xfe\x00\x00\x01a\x01b")),
        ("enterprise", &enterprise),
        ("text", &as_text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()),
        ("zstd", b"\x28\xb5\x2f\xfd\x04"),
    ]);
    desk.run("--rdb plain").ends(2, &["Surveyed 1 key"]);
    desk.run("--rdb enterprise").fails("The file is whole, but holds records that this server");
    desk.run("--rdb text").fails("saved as text");
    desk.run("--rdb zstd").fails("zstd -dc");
}

#[test]
fn redisearchs_data_is_named() {
    skip_unless(!is_stack(), "a server without RediSearch");
    let letters = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let code = |letter: &u8| letters.iter().position(|known| known == letter).unwrap() as u64;
    let module = b"scdtype00".iter().fold(0, |id, letter| id << 6 | code(letter)) << 10;
    let record = [&b"\xf7\x81"[..], &module.to_be_bytes(), b"\x02\x02\x00"].concat();
    Desk::with(&[("data", &rdb_of(&record))]).run("--rdb data").fails("has data of RediSearch");
}

#[test]
fn valkey_9s_format_is_named() {
    skip_unless(!is_valkey(), "Redis");
    let desk = Desk::with(&[("data", b"VALKEY080\xfa\x0avalkey-ver\x059.0.1\xff\0\0\0\0\0\0\0\0")]);
    desk.run(&format!("--server {} --rdb data", server_program().display()))
        .fails("the format of Valkey 9 (Valkey 9.0.1)");
}

#[test]
fn stored_functions_are_mentioned() {
    skip_unless(version() >= (7, 0), "Redis 7.0");
    let load = r##"FUNCTION LOAD "#!lua name=shop\nredis.register_function('f', function() end)""##;
    Desk::with(&[("data", &rdb("", load))])
        .run("--rdb data")
        .ends(2, &["stored functions (shop). They must be loaded on every primary"]);
}
