//! The reader of messages and reports, as the fuzzers call it.

use super::merger::Merger;
use super::message::{Message, OLDEST_VERSION, VERSION};
use super::node_report::NodeReport;
use crate::survey::{Loads, Measure, warnings};

/// Reads `bytes` as a message and as a report, and uses all that they hold. For fuzzing.
pub fn read_untrusted(bytes: &[u8]) {
    let is_spoken = |message: &Message| (OLDEST_VERSION..=VERSION).contains(&message.version);
    if let Some(message) = Message::decode(bytes).filter(is_spoken) {
        assert_eq!(Message::decode(&message.encode()), Some(message));
    }
    let mut merger = Merger::new(None);
    for _ in 0..2 {
        let read = |version| NodeReport::decode(bytes, version);
        let Some(report) = (OLDEST_VERSION..=VERSION).find_map(read) else { return };
        merger.add("127.0.0.1:7000".to_owned(), report);
    }
    let survey = merger.finish(&[]);
    let cluster = survey.coverage.cluster().expect("a merged survey covers a cluster");
    let loads = Loads::new(Some(&survey), &cluster.traffic.operations);
    let mut sentences = survey.coverage.gaps();
    for measure in Measure::LOADS {
        let plan = loads.plan(3, measure);
        sentences.extend(warnings(&loads, &cluster.traffic.heat, &plan, measure));
    }
    if let Ok(recent) = cluster.recent() {
        let loads = Loads { operations: &recent.by_slot, ..loads };
        sentences.extend(warnings(
            &loads,
            &recent.heat,
            &loads.plan(3, Measure::Ops),
            Measure::Ops,
        ));
    }
    sentences.extend(cluster.traffic.violations.iter().map(|finding| finding.advice.clone()));
    crate::findings::heavy_patterns(Some(&survey.key_stats), &cluster.traffic.key_stats);
    assert!(!sentences.concat().contains(char::is_control));
}
