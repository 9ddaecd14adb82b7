use fastrand::Rng;

use super::args::{LONGEST_ARG, MOST_ARGS, MOST_BYTES};
use super::lines::LONGEST_LINE;
use super::*;

/// Each event as a line of text.
#[derive(Default)]
struct Transcript(Vec<String>);

fn shown(args: Option<&CapturedArgs>) -> String {
    let Some(args) = args else { return "(too long)".to_owned() };
    let show = |(at, arg): (usize, &[u8])| match args.is_cut(at) {
        true => format!("({} kept)", arg.len()),
        false => arg.escape_ascii().to_string(),
    };
    args.iter().enumerate().map(show).collect::<Vec<_>>().join("|")
}

impl CommandSink for Transcript {
    fn monitored(&mut self, head: &Head, args: Option<&CapturedArgs>) {
        let client = head.client.escape_ascii();
        self.0.push(format!("{} {} {client} {}", head.time, head.database, shown(args)));
    }

    fn sent(&mut self, time: Option<u64>, args: Option<&CapturedArgs>) {
        self.0.push(time.map_or(String::new(), |time| format!("{time} ")) + &shown(args));
    }

    fn lost(&mut self) {
        self.0.push("(lost)".to_owned());
    }

    fn is_command(&mut self, words: &CapturedArgs) -> bool {
        matches!((words.get(0), words.count()), (b"PING", 1) | (b"GET", 2) | (b"SET", 3))
    }
}

type Outcome = Result<(Vec<String>, Skipped), Refusal>;

fn read_in<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Outcome {
    let (mut reader, mut transcript) = (Reader::default(), Transcript::default());
    chunks.into_iter().try_for_each(|chunk| reader.read(chunk, &mut transcript))?;
    reader.finish(&mut transcript)?;
    Ok((transcript.0, reader.skipped()))
}

/// The outcome, which must be the same in chunks of any size.
#[track_caller]
fn read(capture: impl AsRef<[u8]>) -> Outcome {
    let capture = capture.as_ref();
    let whole = read_in([capture]);
    let sizes: &[usize] = if capture.len() < 1 << 17 { &[1, 2, 3, 7, 50] } else { &[4099] };
    for &size in sizes {
        assert_eq!(read_in(capture.chunks(size)), whole, "in chunks of {size}");
    }
    whole
}

#[track_caller]
fn events(capture: impl AsRef<[u8]>) -> Vec<String> {
    read(capture).unwrap().0
}

fn resp(args: &[&[u8]]) -> Vec<u8> {
    let bulk = |arg: &&[u8]| [format!("${}\r\n", arg.len()).as_bytes(), arg, b"\r\n"].concat();
    format!("*{}\r\n", args.len()).bytes().chain(args.iter().flat_map(bulk)).collect()
}

const CLEAN: &str = r#"1700000000.000001 [0 10.0.0.1:5000] "SET" "caf\xc3\xa9" "a \"b\"\\\r\n\t\a\b"
1700000000.250000 [3 [::1]:5001] "GET" ""
1700000001.000000 [0 lua] "get" "] \"x\" \"y"
1700000002.000000 [0 unix:/run/my redis [1].sock] "PING"
"#;

const CLEAN_EVENTS: [&str; 4] = [
    r#"1700000000000001 0 10.0.0.1:5000 SET|caf\xc3\xa9|a \"b\"\\\r\n\t\x07\x08"#,
    "1700000000250000 3 [::1]:5001 GET|",
    r#"1700000001000000 0 lua get|] \"x\" \"y"#,
    "1700000002000000 0 unix:/run/my redis [1].sock PING",
];

fn each_line(rewrite: impl Fn(&str) -> String) -> String {
    CLEAN.lines().map(|line| rewrite(line) + "\n").collect()
}

fn requoted(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

#[test]
fn every_saved_form_gives_the_clean_commands() {
    let units = |text: &str| text.replace('\n', "\r\n").encode_utf16().collect::<Vec<_>>();
    let little = |text: &str| units(text).into_iter().flat_map(u16::to_le_bytes).collect();
    let marked = format!("\u{feff}{CLEAN}");
    let curled = |line: &str| {
        let (head, args) = line.split_once("] \"").unwrap();
        format!("{head}] “{}”", args[..args.len() - 1].replace("T\" \"", "T” “"))
    };
    let record = |text: &str| format!("{{\"log\":\"{text}\",\"stream\":\"stdout\"}}\n");
    let docker = |line: &str| {
        record(&requoted(&line[..30]))
            + &record(&(requoted(&line[30..]) + "\\r\\n")).replace('x', "\\u0078")
    };
    let forms: [(&str, Vec<u8>); 21] = [
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("no-break spaces", CLEAN.replace(' ', "\u{a0}").into()),
        ("tabs", CLEAN.replace("] \"S", "]\t\"S").into()),
        ("colours", CLEAN.replace("ET", "\x1b[01;31m\x1b[KET\x1b[m\x1b[K").into()),
        ("curly quotes", each_line(curled).into()),
        ("some curly quotes", CLEAN.replace("T\" \"", "T” “").into()),
        ("trailing spaces", each_line(|line| format!("  {line} ")).into()),
        ("Docker", CLEAN.lines().map(docker).collect::<String>().into()),
        ("clean", CLEAN.into()),
        ("no last newline", CLEAN.trim_end().into()),
        ("raw", each_line(|line| format!("+{line}\r")).into()),
        ("through a terminal", each_line(|line| format!("{line}\r\r")).into()),
        ("prefixed", each_line(|line| format!("[pod/redis-0 [x]] {line}")).into()),
        ("UTF-8 mark", marked.clone().into()),
        ("UTF-16LE", little(&marked)),
        ("UTF-16LE, unmarked", little(CLEAN)),
        ("UTF-16BE", units(&marked).into_iter().flat_map(u16::to_be_bytes).collect()),
        ("--csv, --json", each_line(|line| format!("\"{}\"", requoted(line))).into()),
        ("--quoted-json", each_line(|line| format!("\"{}\"", requoted(&requoted(line)))).into()),
        (
            "--quoted-json of 7.0",
            each_line(|line| format!("\"{}\"", requoted(line).replace('\\', "\\\\"))).into(),
        ),
        ("RedisInsight", CLEAN.replace('\\', "\\\\").replace("\\\\\"", "\\\"").into()),
    ];
    for (form, capture) in forms {
        assert_eq!(
            read(capture),
            Ok((CLEAN_EVENTS.map(Into::into).into(), Skipped::default())),
            "{form}"
        );
    }
}

#[test]
fn json_escapes_become_utf8() {
    assert_eq!(
        events(r#"1.5 [0 a:1] "GET" "\u00e9\ud83d\ude00\/\f\u0000é""#),
        [r"1500000 0 a:1 GET|\xc3\xa9\xf0\x9f\x98\x80/\x0c\x00\xc3\xa9"]
    );
}

#[test]
fn real_backslashes_are_not_taken_for_an_export() {
    let line = |key: &str| format!("1.0 [0 a:1] \"GET\" \"{key}\"\n");
    let last_key =
        |capture: String| events(capture).pop().unwrap().replace("1000000 0 a:1 GET|", "");
    for key in [r"App\\new", r"\\x41\\x42", r"\\x00", r"a\\\\b"] {
        assert_eq!(last_key(line(key)), key);
    }
    let doubtful = r"\\xc3\\xa9";
    for proof in ["OK\n".to_owned(), line(r"\x00"), line(r"App\\Models")] {
        assert_eq!(last_key(proof + &line(doubtful)), doubtful);
    }
}

#[test]
fn other_lines_are_skipped_and_counted() {
    let capture = format!(
        "Warning: Using a password with '-a' or '-u' option may not be safe.\n\
         Defaulted container \"redis\" out of: redis, metrics\nOK\n\n{CLEAN}GET out\n*2\n^C\n"
    );
    let first = Some((1, Reason::NotACommand));
    let skipped = Skipped { lines: 6, first, ..Skipped::default() };
    assert_eq!(read(capture), Ok((CLEAN_EVENTS.map(Into::into).into(), skipped)));
    assert_eq!(read(format!("OK\n{CLEAN}")).unwrap().1.first, Some((1, Reason::Greeting)));
}

#[test]
fn a_damaged_monitor_line_is_a_lost_command() {
    for damaged in [
        r#"1.0 [0 a:1] "GET" "a"#,
        r#"1.0 [0 a:1] "GET" "\xz0""#,
        r#"1.0 [0 a:1] "GET"x"#,
        r#"T" "a""#,
        r#"  "b""#,
        r#"> "b""#,
        "1700000000.000001 [0 a:",
        "1700000000.00",
    ] {
        let (events, skipped) = read(format!("1.0 [0 a:1] \"PING\"\n{damaged}\n")).unwrap();
        assert_eq!(events[1..], ["(lost)"], "{damaged}");
        assert_eq!(skipped, one_damaged_line(2));
    }
}

fn one_damaged_line(number: u64) -> Skipped {
    let (first, first_damaged) = (Some((number, Reason::CutOff)), Some(number));
    Skipped { lines: 1, damaged: 1, lost_commands: 1, first, first_damaged }
}

#[test]
fn a_line_that_is_cut_or_wrapped_anywhere_is_a_lost_command() {
    let line = r#"1700000003.000000 [0 10.0.0.1:5000] "MGET" "a b" "c""#;
    for at in 1..line.len() {
        let (start, rest) = line.split_at(at);
        let lost = |text: String| read(format!("{CLEAN}{text}")).unwrap().1.lost_commands;
        assert_eq!(lost(format!("{start}\n{rest}\n")), 1, "wrapped after {start}");
        // Nothing shows a cut just after an argument.
        let is_whole = start.ends_with("T\"") || start.ends_with("b\"");
        assert_eq!(lost(start.to_owned()), u64::from(!is_whole), "cut after {start}");
    }
}

#[test]
fn reads_kvrocks() {
    assert_eq!(
        events(r#"1700000000.42 [__namespace 10.0.0.1:5000] "get" "a""#),
        ["1700000000000042 0 10.0.0.1:5000 get|a"]
    );
}

#[test]
fn reads_the_commands_after_an_rdb_preamble() {
    // What Redis 2.6 saves when it is empty.
    let checked = b"REDIS0006\xff\xdc\xb3\x43\xf0\x5a\xdc\xf2\x56".to_vec();
    let zeros = b"\xff\0\0\0\0\0\0\0\0";
    let unchecked = [b"REDIS0009", &zeros[..], &resp(&[b"GET", b"a value"]), zeros].concat();
    for preamble in [checked, unchecked] {
        assert_eq!(read(&preamble), Err(Refusal::Rdb));
        let aof = [preamble, resp(&[b"SELECT", b"0"]), resp(&[b"GET", b"a"])].concat();
        assert_eq!(read(aof), Ok((vec!["SELECT|0".into(), "GET|a".into()], Skipped::default())));
    }
}

#[test]
fn reads_arrays_inline_commands_and_annotations() {
    let capture = [
        b"PING\r\n",
        &resp(&[b"SET", b"a\r\n*1\r\n", b""])[..],
        b"\r\n*0\r\nSET  a\"\\x41\\n\\q\" 'it\\'s'\n#TS:1700000000\r\n",
        &resp(&[b"NEW.COMMAND"]),
        b"GET \"a\r\n",
    ];
    let (events, skipped) = read(capture.concat()).unwrap();
    assert_eq!(
        events,
        ["PING", r"SET|a\r\n*1\r\n|", r"SET|aA\nq|it\'s", "1700000000000000 NEW.COMMAND", "(lost)"]
    );
    assert_eq!(skipped, one_damaged_line(18));
}

#[test]
fn resp_may_start_and_end_anywhere() {
    let (edge, middle) = (resp(&[b"SET", b"k", b"GET x"]), resp(&[b"GET", b"a"]));
    for cut in 1..edge.len() - b"5\r\nGET x\r\n".len() {
        let (events, skipped) = read([&edge[cut..], &middle, &edge[..cut]].concat()).unwrap();
        assert_eq!(events, ["GET|a"], "cut at {cut}");
        assert!(skipped.lines >= 2 && skipped.lost_commands >= 1, "cut at {cut}");
    }
}

#[test]
fn resp_recovers_after_a_lost_packet() {
    let command = resp(&[b"GET", b"abcdef"]);
    let capture = [&command[..], &command[..19], &command[21..], &command, &command].concat();
    assert_eq!(events(capture), ["GET|abcdef", "(lost)", "GET|abcdef", "GET|abcdef"]);
}

#[test]
fn long_values_are_passed_over() {
    let value = "v".repeat(LONGEST_ARG + LONGEST_LINE);
    let expected = format!("MSET|a|({LONGEST_ARG} kept)|b|1");
    assert_eq!(events(resp(&[b"MSET", b"a", value.as_bytes(), b"b", b"1"])), [&*expected]);
    let line = format!("1.0 [0 a:1] \"MSET\" \"a\" \"{value}\" \"b\" \"1\"\n");
    assert_eq!(events(&line), [format!("1000000 0 a:1 {expected}")]);
    assert_eq!(events(format!("{value}\nPING\n")), ["(lost)", "PING"]);
}

#[test]
fn a_command_past_the_limits_comes_without_arguments() {
    for (count, length) in [(MOST_ARGS + 1, 1), (MOST_BYTES / 1000 + 1, 1000)] {
        let arg = vec![b'k'; length];
        let capture = [resp(&vec![&arg[..]; count]), resp(&[b"PING"])].concat();
        assert_eq!(events(capture), ["(too long)", "PING"]);
    }
    assert!(events(resp(&vec![&b"k"[..]; MOST_ARGS]))[0].starts_with("k|k|"));
}

#[test]
fn other_files_are_named() {
    let files: [(&[u8], &str); 19] = [
        (b"1) 1) (integer) 14\n   2) (integer) 1709448221\n   4) 1) \"PING\"\n", "this is SLOWLOG"),
        (b"14\n1709448221\n15\nPING\n10.0.0.1:5000\n\n", "this is SLOWLOG"),
        (b"[[14,1709448221,15,[\"PING\"],\"10.0.0.1:5000\",\"\"]]", "this is SLOWLOG"),
        (b"OK\n1339518083.107412 \"keys\" \"*\"\n", "this is the MONITOR output of Redis 2.4"),
        (b"+1339518083.107412 (db 1) \"dbsize\"\n", "this is the MONITOR output of Redis 2.4"),
        (b"1:M 01 Jan 2024 00:00:00.000 * Ready\n", "this is a server's log"),
        (br#"{"message":"1.0 [0 a:1] \"PING\""}"#, "these are JSON records"),
        (br#"1.0 [0 a:1] "MGET" "a" "b"#, "no command found whole"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03", "this is a gzip file"),
        (b"\x28\xb5\x2f\xfd\x04", "this is a zstd file"),
        (b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "this is a pcap packet capture"),
        (b"\xa1\xb2\x3c\x4d\0\x02\0\x04", "this is a pcap packet capture"),
        (b"\n\r\r\n\x1c\0\0\0", "this is a pcapng packet capture"),
        (b"REDIS0011\xfa\tredis-ver\nPING\n", "this is an RDB file"),
        (b"VALKEY080\xfa", "this is an RDB file"),
        (b"file appendonly.aof.1.base.rdb seq 1 type b\n", "this is the manifest"),
        (b"+OK\r\n:1\r\n*2\r\n$3\r\nGET\r\n$1\r\na\r\n", "these are a server's replies"),
        (b"OK\nnothing here\n", "no command found: expected MONITOR"),
        (b"", "no command found"),
    ];
    for (file, start) in files {
        let message = read(file).unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
}

#[test]
fn tells_another_capture_from_the_rest_of_this_one() {
    let commands = [resp(&[b"SET", b"a", b"1"]), resp(&[b"GET", b"a"])].concat();
    for capture in [format!("OK\n{CLEAN}").as_bytes(), &commands] {
        for cut in 0..capture.len() {
            let mut reader = Reader::default();
            reader.read(&capture[..cut], &mut Transcript::default()).unwrap();
            assert!(!reader.is_interrupted_by(&capture[cut..]), "cut at {cut}");
        }
    }
    let mut reader = Reader::default();
    reader.read(&CLEAN.as_bytes()[..CLEAN.len() - 9], &mut Transcript::default()).unwrap();
    for other in [CLEAN.as_bytes(), format!("OK\n{CLEAN}").as_bytes(), &commands] {
        assert!(reader.is_interrupted_by(other));
    }
}

#[test]
fn fuzz_damaged_captures_read_alike_however_they_are_cut() {
    let mut rng = Rng::with_seed(1);
    let json = each_line(|line| format!("\"{}\"", requoted(line)));
    let docker = each_line(|line| format!("{{\"log\":\"{}\\n\"}}", requoted(line)));
    let pasted = CLEAN.replace("\" \"", "”\u{a0}\x1b[1m“").replace('\n', "\r");
    let samples = [
        CLEAN.into(),
        json.into(),
        docker.into(),
        pasted.into(),
        resp(&[b"SET", b"a\nb", b""]),
        b"GET 'a'\r\n".to_vec(),
    ];
    for _ in 0..3000 {
        let mut capture: Vec<u8> = (0..3).flat_map(|_| samples[rng.usize(..6)].clone()).collect();
        for _ in 0..rng.usize(..6) {
            let at = rng.usize(..capture.len());
            match rng.usize(..3) {
                0 => _ = capture.remove(at),
                1 => capture.insert(at, b"\"\\\r\n*$ux[] 9"[rng.usize(..12)]),
                _ => capture[at] = rng.u8(..),
            }
        }
        let cut = read_in(capture.chunks(rng.usize(1..40)));
        assert_eq!(cut, read_in([&capture[..]]), "{}", capture.escape_ascii());
    }
}
