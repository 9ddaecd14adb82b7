//! Simulated clusters: the real asker and the real responders, over links that the tests control.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::message::{NodeAnswer, Question, VERSION};
use super::*;
use crate::findings::Heat;
use crate::load::RecentLoad;
use crate::survey::*;
use hashing::{SLOT_COUNT, Slot, tag_for};

const TICK: Duration = Duration::from_millis(20);
const ASKER: NodeId = [b'f'; 40];

fn member(number: usize, of: usize) -> ClusterNode {
    ClusterNode {
        id: format!("{number:040}").as_bytes().try_into().unwrap(),
        address: format!("10.0.{}.{}:6379", number / 250, number % 250),
        is_myself: false,
        is_primary: true,
        is_down: false,
        slots: std::iter::once(number * SLOT_COUNT / of..(number + 1) * SLOT_COUNT / of).collect(),
        moving: Vec::new(),
    }
}

/// The report of a node whose `keys` each have a tag of their own, 100 bytes and one command. Its
/// first slot also has a hot key, and it has one violation in common with all nodes and one alone.
fn report(member: &ClusterNode, keys: usize) -> NodeReport {
    report_over(member, keys, 60)
}

/// The same, and the hot key has had a command a second for the last `seconds`.
fn report_over(member: &ClusterNode, keys: usize, seconds: u64) -> NodeReport {
    let (mut survey, mut heat) = (Survey::default(), Heat::default());
    let (mut operations, first) = (vec![0; SLOT_COUNT], member.slots[0].start);
    let hot = [b"{", tag_for(first as Slot), b"}hot"].concat();
    heat.add(&hot, first as Slot, 1000 + first as u64);
    operations[first] += 1000 + first as u64;
    let mut recent = RecentLoad::default();
    recent.heat.add(&hot, first as Slot, seconds);
    recent.by_slot[first] = seconds;
    for number in 0..keys {
        let name = format!("{{{first}:{number}}}");
        let size = Size { bytes: 100, source: SizeSource::Measured };
        survey.add(&Seen {
            name: name.as_bytes(),
            database: 0,
            kind: ValueKind::Hash,
            length: 2,
            size,
        });
        heat.add(name.as_bytes(), first as Slot, 1);
        operations[first] += 1;
    }
    survey.close(Coverage::Server);
    let finding = |pattern: &str| NodeFinding {
        rule: "crossslot".to_owned(),
        command: "mget".to_owned(),
        title: "crossslot: MGET".to_owned(),
        patterns: vec![pattern.into()],
        example: Some(member.address.clone()),
        advice: "Split the batch.".to_owned(),
        count: 1 + u64::from(first == 0),
        node: String::new(),
        nodes: 0,
    };
    let seen = NodeTraffic {
        counts: Counts { operations: heat.total(), violations: 2, ..Counts::default() },
        watch: Watch::Always,
        operations: operations[..].try_into().unwrap(),
        heat: &heat,
        recent,
        recent_reach: Duration::from_secs(seconds),
        key_stats: survey.key_stats.clone(),
        violations: &mut [finding("user:*"), finding(&format!("only:{first}"))].into_iter(),
        warnings: &mut std::iter::empty(),
    };
    NodeReport::new(&survey, Share::of(member.clone()), None, seen)
}

struct Node {
    /// In the newest version that it speaks.
    report: Arc<[u8]>,
    version: u8,
    is_surveying: bool,
}

impl Host for Node {
    fn has_current_survey(&self) -> bool {
        false
    }

    fn survey(&mut self) -> u8 {
        self.is_surveying = true;
        50
    }
}

impl Node {
    fn report(&self, version: u8) -> Result<Arc<[u8]>, Absence> {
        assert_eq!(version, self.version);
        Ok(self.report.clone())
    }
}

/// Messages on their way, with whom they are for.
#[derive(Default)]
struct Wire(VecDeque<(NodeId, Vec<u8>)>);

impl Post for Wire {
    fn send(&mut self, node: &NodeId, message: Message) -> bool {
        self.0.push_back((*node, message.encode()));
        true
    }
}

struct Simulation {
    members: Vec<ClusterNode>,
    nodes: Vec<(Node, Responder)>,
    /// How long each node's walk takes.
    walk: Duration,
    clock: Duration,
}

impl Simulation {
    fn new(nodes: usize, keys_each: usize) -> Self {
        let members: Vec<ClusterNode> = (0..nodes).map(|number| member(number, nodes)).collect();
        let node = |member| {
            let report = report(member, keys_each).encode(VERSION).into();
            (Node { report, version: VERSION, is_surveying: false }, Responder::default())
        };
        Self {
            nodes: members.iter().map(node).collect(),
            members,
            walk: TICK,
            clock: Duration::ZERO,
        }
    }

    /// Runs one round. `link` is given each message from a node, and says what arrives in its place.
    fn run(&mut self, mut link: impl FnMut(usize, Duration, Vec<u8>) -> Vec<Vec<u8>>) -> Survey {
        let mut round = Round::new(7, false, self.members.clone(), &[], None);
        let (mut requests, mut replies) = (Wire::default(), Wire::default());
        while !round.is_complete() {
            self.clock += TICK;
            assert!(self.clock < Duration::from_secs(600), "the round does not end");
            round.tick(TICK, &mut requests);
            while let Some((id, bytes)) = requests.0.pop_front() {
                let number: usize = str::from_utf8(&id).unwrap().parse().unwrap();
                let (node, responder) = &mut self.nodes[number];
                let request = Message::decode(&bytes).unwrap();
                assert!(matches!(request.body, Body::Request(_)));
                match request.version > node.version {
                    true => {
                        _ = replies
                            .send(&ASKER, Message { version: node.version, ..Message::foreign(7) })
                    }
                    false => responder.receive(&ASKER, request, node, &mut replies),
                }
                if self.clock >= self.walk && std::mem::take(&mut node.is_surveying) {
                    responder.survey_ended(true, &mut replies);
                }
                if responder.start_packing() {
                    responder.packed(|version| node.report(version), &mut replies);
                }
                for bytes in
                    replies.0.drain(..).flat_map(|(_, bytes)| link(number, self.clock, bytes))
                {
                    if let Some(reply) = Message::decode(&bytes) {
                        round.receive(&id, reply, &mut requests);
                    }
                }
            }
        }
        round.finish()
    }
}

/// The most bytes that `work` held at once.
fn peak_during(work: impl FnOnce()) -> usize {
    allocation_counter::measure(work).bytes_max as usize
}

fn intact(_: usize, _: Duration, bytes: Vec<u8>) -> Vec<Vec<u8>> {
    vec![bytes]
}

fn reasons(survey: &Survey) -> Vec<(&str, Absence)> {
    let missing = &survey.coverage.cluster().unwrap().missing;
    missing.iter().map(|node| (&*node.address, node.reason)).collect()
}

#[test]
fn a_thousand_nodes_add_up_in_the_memory_that_fifty_take() {
    let peak = |nodes: usize| {
        let (mut simulation, mut survey) = (Simulation::new(nodes, 400), None);
        let peak = peak_during(|| survey = Some(simulation.run(intact)));
        let survey = survey.unwrap();
        let cluster = survey.coverage.cluster().unwrap();
        assert_eq!(
            [survey.totals.keys, survey.totals.memory],
            [400, 40_000].map(|each| each * nodes as u64)
        );
        assert_eq!((cluster.nodes.len(), survey.coverage.gaps()), (nodes, vec![]));
        assert_eq!(
            cluster.traffic.operations.iter().sum::<u64>(),
            cluster.traffic.counts.operations
        );
        let (hottest, last) = (cluster.traffic.heat.keys()[0], &cluster.nodes[nodes - 1]);
        assert_eq!(cluster.node_of(hottest.slot), Some(&*last.address));
        let common = &cluster.traffic.violations[0];
        assert_eq!(
            (common.count, common.nodes, &*common.node),
            (nodes as u64 + 1, nodes as u64, "10.0.0.0:6379")
        );
        assert!(simulation.clock < Duration::from_secs(1));
        peak
    };
    let (few, many) = (peak(50), peak(1000));
    println!("the asker's peak: {few} bytes for 50 nodes, {many} for 1,000");
    // Each node has a row in the results. Its report, of some 50 KB here, must not be kept.
    assert!(many < few + 950 * 1000 && many < 6 << 20, "{few} bytes grew to {many}");
}

#[test]
fn lost_and_repeated_messages_change_nothing() {
    let mut simulation = Simulation::new(5, 3000);
    let mut losses = [0; 5];
    let mut rng = fastrand::Rng::with_seed(31);
    let survey = simulation.run(|node, _, bytes| {
        losses[node] = if losses[node] < 2 && rng.bool() { losses[node] + 1 } else { 0 };
        if losses[node] > 0 { Vec::new() } else { vec![bytes; rng.usize(1..3)] }
    });
    assert!(simulation.nodes[0].0.report.len() > 2 * message::PIECE_BYTES);
    assert_eq!((survey.totals.keys, reasons(&survey)), (15_000, vec![]));
}

#[test]
fn a_long_walk_is_waited_for_and_silent_nodes_are_not() {
    let mut simulation = Simulation::new(3, 10);
    simulation.walk = Duration::from_secs(120);
    assert_eq!(simulation.run(intact).totals.keys, 30);

    // Every second node of a thousand never answers.
    let mut simulation = Simulation::new(1000, 1);
    let survey = simulation.run(|node, _, bytes| vec![bytes; node % 2]);
    assert_eq!((survey.totals.keys, reasons(&survey).len()), (500, 500));
    assert!(simulation.clock < Duration::from_secs(7), "{:?}", simulation.clock);
    let gaps = survey.coverage.gaps();
    assert!(
        matches!(&gaps[..], [only] if only.contains("10.0.0.0:6379, ") && only.contains("492 more nodes"))
    );
}

#[test]
fn a_node_that_fails_half_way_adds_nothing() {
    let mut simulation = Simulation::new(5, 3000);
    let survey = simulation.run(|node, _, mut bytes| {
        let body = Message::decode(&bytes).unwrap().body;
        let is_later_piece = matches!(body, Body::Reply(NodeAnswer::Piece { offset: 1.., .. }));
        match node {
            0 if is_later_piece => return Vec::new(),
            1 if is_later_piece => bytes[40..140].fill(0xff),
            // What a node with another version of the protocol answers.
            2 => bytes = Message { version: VERSION + 1, ..Message::foreign(7) }.encode(),
            _ => {}
        }
        vec![bytes]
    });
    let expected = [
        ("10.0.0.0:6379", Absence::Silent),
        ("10.0.0.1:6379", Absence::Garbled),
        ("10.0.0.2:6379", Absence::OtherVersion),
    ];
    assert_eq!((survey.totals.keys, reasons(&survey)), (6000, expected.into()));
    assert_eq!(survey.coverage.cluster().unwrap().moving_slots, 0);
}

#[test]
fn slots_that_two_nodes_or_none_report_count_as_moving() {
    let mut simulation = Simulation::new(4, 1);
    let mut edit = |node: usize, change: fn(&mut ClusterNode)| {
        let mut member = simulation.members[node].clone();
        change(&mut member);
        simulation.nodes[node].0.report = report(&member, 1).encode(VERSION).into();
    };
    edit(0, |member| member.slots[0].end += 1);
    edit(2, |member| member.slots[0].end -= 2);
    edit(3, |member| (member.moving, member.slots[0].end) = (vec![13_000], 16_380));
    simulation.members[3].slots[0].end = 16_380;
    let survey = simulation.run(intact);
    let cluster = survey.coverage.cluster().unwrap();
    assert_eq!([cluster.moving_slots, cluster.unserved_slots], [4, 4]);
}

#[test]
fn a_primary_that_became_a_replica_is_not_counted_twice() {
    // The asker takes both the old primary and its successor for primaries.
    let mut simulation = Simulation::new(4, 100);
    let (old, new) = (simulation.members[2].clone(), &mut simulation.members[3]);
    new.slots[0].start = old.slots[0].start;
    simulation.nodes[3].0.report = report(new, 100).encode(VERSION).into();
    let mut demoted = report(&old, 100);
    demoted.served.0.clear();
    simulation.nodes[2].0.report = demoted.encode(VERSION).into();
    let survey = simulation.run(intact);
    assert_eq!((survey.totals.keys, survey.coverage.gaps()), (300, vec![]));
    assert_eq!(survey.coverage.cluster().unwrap().nodes.len(), 3);
}

#[test]
fn a_message_of_another_version_is_answered_once() {
    let mut bytes =
        Message { version: VERSION, survey: 7, body: Body::Request(Question::Done) }.encode();
    bytes[4] += 1;
    let foreign = Message::decode(&bytes).unwrap();
    assert_eq!(foreign, Message { version: VERSION + 1, survey: 7, body: Body::Foreign });
    let mut answer = Message::foreign(7).encode();
    answer[4] += 1;
    assert_eq!(
        Message::decode(&answer).unwrap().body,
        Body::Reply(NodeAnswer::Unable(Absence::OtherVersion))
    );
}

#[test]
fn a_node_serves_only_so_many_askers() {
    let (mut node, mut responder) = Simulation::new(1, 1).nodes.remove(0);
    let mut wire = Wire::default();
    for (asker, survey) in (0..16).chain([3, 16]).zip(0..) {
        let body = Body::Request(Question::Survey { may_reuse: false });
        let request = Message { version: VERSION, survey, body };
        responder.receive(&member(asker, 17).id, request, &mut node, &mut wire);
    }
    let is_busy = |(_, bytes): &(_, Vec<u8>)| {
        Message::decode(bytes).unwrap().body == Body::Reply(NodeAnswer::Unable(Absence::Busy))
    };
    assert_eq!(wire.0.iter().position(is_busy), Some(17));

    let now = std::time::Instant::now();
    responder.forget_silent_askers(now);
    assert!(responder.need_survey());
    responder.forget_silent_askers(now + Duration::from_secs(30));
    assert!(responder.is_empty());
}

#[test]
fn the_fullest_report_fits() {
    let (mut survey, mut heat) = (Survey::default(), Heat::default());
    for number in 0..8192_u64 {
        let name = format!("{{{number:0200}}}");
        let size = Size { bytes: (1 << 20) + number, source: SizeSource::Measured };
        let length = if number < 1000 { 1 << 40 } else { 1 };
        survey.add(&Seen {
            name: name.as_bytes(),
            database: 0,
            kind: ValueKind::Set,
            length,
            size,
        });
        if number < 1024 {
            heat.add(name.as_bytes(), 0, 1 << 30);
        }
    }
    survey.close(Coverage::Server);
    let text = "\u{10000}".repeat(1000);
    let finding = NodeFinding {
        rule: text.clone(),
        command: text.clone(),
        title: text.clone(),
        patterns: vec![vec![b'p'; 300]; 20],
        example: Some(text.clone()),
        advice: text,
        count: 1,
        node: String::new(),
        nodes: 0,
    };
    let seen = NodeTraffic {
        recent: RecentLoad { by_slot: Box::new([1 << 30; SLOT_COUNT]), heat: heat.clone() },
        recent_reach: Duration::MAX,
        counts: Counts::default(),
        watch: Watch::Always,
        operations: &[1 << 30; SLOT_COUNT],
        heat: &heat,
        key_stats: survey.key_stats.clone(),
        violations: &mut std::iter::repeat(finding.clone()),
        warnings: &mut std::iter::repeat(finding),
    };
    let bytes = NodeReport::new(&survey, Share::default(), None, seen).encode(VERSION);
    assert!(bytes.len() < node_report::LONGEST_REPORT - (1 << 20), "{}", bytes.len());
    assert!(NodeReport::decode(&bytes, VERSION).is_some());
}

#[test]
fn fuzz_the_reader() {
    let report = report(&member(1, 3), 3).encode(VERSION);
    let piece = NodeAnswer::Piece { offset: 0, total: 3, bytes: b"abc" };
    let messages =
        [Body::Reply(piece), Body::Request(Question::Fetch(9)), Body::Reply(NodeAnswer::Ready)];
    let samples: Vec<Vec<u8>> =
        messages.map(|body| Message { version: VERSION, survey: 1, body }.encode()).into();
    let (mut rng, mut readable) = (fastrand::Rng::with_seed(32), 0);
    for turn in 0..4000 {
        let mut bytes = if turn % 2 == 0 { report.clone() } else { samples[turn % 3].clone() };
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..bytes.len());
            match rng.u8(..5) {
                0 => bytes.truncate(at + 1),
                // The largest number that there is, in place of a small one.
                1 => drop(bytes.splice(at..=at, [0xff; 9].into_iter().chain([1]))),
                2 => bytes.insert(at, rng.u8(..)),
                _ => bytes[at] = rng.u8(..),
            }
        }
        readable += usize::from(NodeReport::decode(&bytes, VERSION).is_some());
        assert!(peak_during(|| read_untrusted(&bytes)) < 6 << 20);
    }
    assert!(readable > 100, "only {readable} damaged reports got as far as the merge");
}

#[test]
fn recent_loads_over_different_spans_are_made_comparable() {
    let mut simulation = Simulation::new(3, 1);
    simulation.nodes[1].0.report =
        report_over(&simulation.members[1], 1, 120).encode(VERSION).into();
    let survey = simulation.run(|_, _, bytes| vec![bytes]);
    let recent = survey.coverage.cluster().unwrap().recent().unwrap();
    let by_slot: Vec<u64> = recent.by_slot.iter().copied().filter(|&count| count > 0).collect();
    assert_eq!(by_slot, [60, 60, 60]);
    assert_eq!(Vec::from_iter(recent.heat.tags().iter().map(|tag| tag.weight)), by_slot);
}

#[test]
fn a_node_of_the_first_version_is_merged_but_for_its_recent_load() {
    let mut simulation = Simulation::new(3, 10);
    let report = report(&simulation.members[1], 10).encode(1);
    simulation.nodes[1].0 = Node { report: report.into(), version: 1, is_surveying: false };
    let survey = simulation.run(|_, _, bytes| vec![bytes.clone(), bytes]);
    assert_eq!((survey.totals.keys, reasons(&survey)), (30, Vec::new()));
    let why = survey.coverage.cluster().unwrap().recent().err().unwrap();
    assert!(why.contains("10.0.0.1:6379 is of an older release"), "{why}");
}

/// The file is `report(&member(1, 3), 3)` in version 1, which released nodes speak. If this fails, a
/// type that travels has changed its encoding.
#[test]
fn the_first_versions_format_has_not_changed() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/src/cluster/version-1-report.bin");
    let bytes = std::fs::read(path).unwrap();
    let report = NodeReport::decode(&bytes, 1).unwrap();
    assert_eq!((report.totals.keys, report.key_stats.keys(), report.violations.0.len()), (3, 3, 2));
    assert_eq!(report.encode(1).len(), bytes.len());
}

#[test]
fn an_asker_that_comes_during_the_packing_gets_the_next_report() {
    let (mut node, mut responder) = Simulation::new(1, 1).nodes.remove(0);
    let mut wire = Wire::default();
    let mut ask = |responder: &mut Responder, asker, question| {
        let request = Message { version: VERSION, survey: 7, body: Body::Request(question) };
        responder.receive(&member(asker, 2).id, request, &mut node, &mut wire);
        responder.survey_ended(true, &mut wire);
        match Message::decode(&wire.0.pop_back().unwrap().1).unwrap().body {
            Body::Reply(NodeAnswer::Working { progress }) => format!("{progress}%"),
            Body::Reply(NodeAnswer::Piece { bytes, .. }) => bytes.escape_ascii().to_string(),
            _ => unreachable!(),
        }
    };
    let survey = Question::Survey { may_reuse: false };
    ask(&mut responder, 0, survey);
    assert!(responder.start_packing());
    ask(&mut responder, 1, survey);
    assert!(!responder.start_packing());
    responder.packed(|_| Ok(b"first"[..].into()), &mut Wire::default());
    assert_eq!(ask(&mut responder, 1, survey), "99%");
    assert!(responder.start_packing());
    responder.packed(|_| Ok(b"second"[..].into()), &mut Wire::default());
    let reports = [0, 1].map(|asker| ask(&mut responder, asker, Question::Fetch(0)));
    assert_eq!(reports, ["first", "second"]);
}
