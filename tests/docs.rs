//! Runs the manual's redis-cli examples: every fenced block that starts with `> `.
//!
//! Each page has a server of its own. Before a block, `<!-- setup: A; B -->` runs commands unseen,
//! and `<!-- figures vary -->` compares all but numbers and bars. A line may end in `...`.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use crate::support::*;

fn redis_cli_output(server: &Server, commands: &str) -> String {
    let mut cli = server.cli();
    cli.arg("--no-raw").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut cli = cli.spawn().unwrap();
    cli.stdin.take().unwrap().write_all(commands.as_bytes()).unwrap();
    String::from_utf8(cli.wait_with_output().unwrap().stdout).unwrap()
}

fn check_example(server: &Server, preamble: &str, block: &str) {
    if let Some((_, setup)) = preamble.split_once("<!-- setup: ") {
        setup
            .split_once(" -->")
            .unwrap()
            .0
            .split(';')
            .for_each(|line| _ = server.connect().ok(line));
    }
    let ignored = if preamble.contains("<!-- figures vary -->") { "0123456789.# " } else { "" };
    let varies = |char: char| ignored.contains(char);
    // Redis 6.2 quotes an unknown command with backticks.
    let comparable = |line: &str| line.trim_end().replace('`', "'").replace(varies, "");
    let (commands, expected): (Vec<&str>, Vec<&str>) =
        block.lines().partition(|line| line.starts_with("> "));
    let output = redis_cli_output(
        server,
        &commands.iter().map(|line| format!("{}\n", &line[2..])).collect::<String>(),
    );
    // redis-cli adds the time after a slow reply.
    let actual: Vec<&str> =
        output.lines().filter(|line| !(line.starts_with('(') && line.ends_with("s)"))).collect();
    let agrees = |(expected, actual): (&&str, &&str)| match expected.strip_suffix("...") {
        Some(start) => comparable(actual).starts_with(&comparable(start)),
        None => comparable(actual) == comparable(expected),
    };
    assert!(
        expected.len() == actual.len() && expected.iter().zip(&actual).all(agrees),
        "the manual says:\n{block}\nthe server says:\n{output}"
    );
}

#[test]
fn the_manuals_examples_are_true() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let shipped = fs::read_to_string(root.join("redis.conf")).unwrap();
    let arguments = shipped
        .lines()
        .find_map(|line| line.strip_prefix("loadmodule ")?.split_once(' '))
        .unwrap()
        .1;
    let pages = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut examples = 0;
    for page in pages.chain([root.join("README.md")]) {
        let (text, server) = (fs::read_to_string(&page).unwrap(), Server::with_module(arguments));
        for parts in text.split("```").collect::<Vec<_>>().chunks_exact(2) {
            let (_language, block) = parts[1].split_once('\n').unwrap();
            if block.starts_with("> ") {
                check_example(&server, parts[0], block);
                examples += 1;
            }
        }
    }
    assert!(examples >= 15, "only {examples} examples were found");
}

#[test]
fn the_reference_has_every_command_and_info_field() {
    let reference = include_str!("../docs/commands.md");
    let server = Server::with_module("");
    let mut client = server.connect();
    let help = client.ok("SLOT.HELP");
    for usage in help.texts().iter().skip(1).filter(|line| line.starts_with("SLOT.")) {
        let name = usage
            .split([' '])
            .take_while(|word| !word.starts_with(['<', '[']))
            .collect::<Vec<_>>()
            .join(" ");
        assert!(
            name == "SLOT.DEBUG PANIC|ALLOCATIONS" || reference.contains(&format!("`{name}")),
            "{name}"
        );
    }
    for (field, _) in client.ok("INFO slot").text().lines().filter_map(|line| line.split_once(':'))
    {
        assert!(reference.contains(&format!("`{field}`")), "{field}");
    }
}
