//! The assessment as JUnit XML, valid by both the Ant schema and that of Jenkins.
//!
//! A case fails if it should fail a build. What is worth seeing but should not, such as a known
//! finding or the skew of test data, is a skipped case. A suite with nothing to report has one case
//! that passes, since some services take an empty file for an error.

use std::collections::HashMap;
use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::{doctor, time};
use crate::report::model::{Assessment, Note, ReportedFinding};
use crate::text::counted;
use crate::verdict::Gate;

type Xml = Writer<Vec<u8>>;

struct Case {
    class: String,
    /// The same from run to run, so that a service can follow its history.
    name: String,
    fails: bool,
    message: String,
    body: String,
}

impl Case {
    fn of_finding(finding: &ReportedFinding, fails: bool) -> Self {
        let seen = format!("Seen {}.", counted(finding.count, "time"));
        let message = match fails {
            true => format!("{seen} {}", finding.advice),
            false => format!("{seen} The baseline covers it."),
        };
        let body = finding
            .particulars(&finding.advice)
            .map(|(label, value)| format!("\n{label}: {value}"));
        let body = format!("{}\n{seen}{}", finding.name(), body.collect::<String>());
        Self { class: finding.rule.clone(), name: finding.name(), fails, message, body }
    }

    fn of_note(note: &Note) -> Self {
        let (class, name) = (note.class.replace(' ', "-"), note.class.to_owned());
        let fails = note.cause.is_some_and(|cause| Gate::Tests.fails_on(cause));
        Self { class, name, fails, message: note.whole(), body: note.whole() }
    }
}

struct Suite {
    name: &'static str,
    /// The name of the case that passes if there is no other.
    if_empty: &'static str,
    cases: Vec<Case>,
}

/// The report.
pub fn junit(assessment: &Assessment) -> String {
    let Assessment { traffic, load, .. } = assessment;
    let findings = |findings: &[ReportedFinding], fails| -> Vec<Case> {
        findings.iter().map(|finding| Case::of_finding(finding, fails)).collect()
    };
    let notes = |notes: &[Note]| -> Vec<Case> { notes.iter().map(Case::of_note).collect() };
    let skews = load.skews.iter().map(|skew| Note::new("skew", format!("SKEWED: {skew}.")));
    let mut heavy = notes(&skews.collect::<Vec<_>>());
    heavy.extend(notes(&assessment.spots));
    let mut data = notes(&assessment.misplaced);
    data.extend(notes(&assessment.stranded));
    let suites = [
        ("violations", "no new violation", findings(&traffic.violations, true)),
        ("warnings", "no new warning", findings(&traffic.warnings, true)),
        ("known", "no known finding", findings(&traffic.known, false)),
        ("data", "no key outside database 0", data),
        ("load", "no skew and no hot spot", heavy),
        ("coverage", "everything was checked", notes(&assessment.doubts)),
    ];

    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    let write = || {
        xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
        xml.create_element("testsuites").write_inner_content(|xml| {
            suites.into_iter().enumerate().try_for_each(|(id, (name, if_empty, cases))| {
                Suite { name, if_empty, cases }.write(xml, id, assessment)
            })
        })?;
        io::Result::Ok(())
    };
    write().expect("writing to memory succeeds");
    String::from_utf8_lossy(&xml.into_inner()).into_owned() + "\n"
}

impl Suite {
    fn write(&self, xml: &mut Xml, id: usize, assessment: &Assessment) -> io::Result<()> {
        let failures = self.cases.iter().filter(|case| case.fails).count();
        let (date, clock) = time::utc(assessment.time);
        let attributes = [
            ("name", &*format!("redis-slot.{}", self.name)),
            ("package", "redis-slot"),
            ("id", &id.to_string()),
            ("tests", &self.cases.len().max(1).to_string()),
            ("failures", &failures.to_string()),
            ("errors", "0"),
            ("skipped", &(self.cases.len() - failures).to_string()),
            ("time", "0"),
            ("timestamp", &format!("{date}T{clock}")),
            ("hostname", "localhost"),
        ];
        let suite = xml.create_element("testsuite").with_attributes(attributes);
        suite.write_inner_content(|xml| {
            xml.create_element("properties").write_inner_content(|xml| {
                let verdict = [("name", "verdict"), ("value", assessment.verdict.name())];
                xml.create_element("property").with_attributes(verdict).write_empty().map(drop)
            })?;
            self.write_cases(xml)?;
            let screen = if id == 0 { doctor(assessment).join("\n") } else { String::new() };
            xml.create_element("system-out").write_text_content(BytesText::new(&screen))?;
            xml.create_element("system-err").write_empty().map(drop)
        })?;
        Ok(())
    }

    fn write_cases(&self, xml: &mut Xml) -> io::Result<()> {
        if self.cases.is_empty() {
            let class = format!("redis-slot.{}", self.name);
            let attributes = [("classname", &*class), ("name", self.if_empty), ("time", "0")];
            xml.create_element("testcase").with_attributes(attributes).write_empty()?;
        }
        let mut uses = HashMap::new();
        for case in &self.cases {
            // Services show only one of several cases that have the same name.
            let name = match *uses.entry(&case.name).and_modify(|uses| *uses += 1).or_insert(1) {
                1 => case.name.clone(),
                number => format!("{} ({number})", case.name),
            };
            let class = format!("redis-slot.{}.{}", self.name, case.class);
            let attributes = [("classname", &*class), ("name", &name), ("time", "0")];
            xml.create_element("testcase").with_attributes(attributes).write_inner_content(
                |xml| {
                    match case.fails {
                        true => xml
                            .create_element("failure")
                            .with_attributes([("type", &*case.class), ("message", &case.message)])
                            .write_text_content(BytesText::new(&case.body)),
                        false => xml
                            .create_element("skipped")
                            .with_attribute(("message", &*case.message))
                            .write_empty(),
                    }
                    .map(drop)
                },
            )?;
        }
        Ok(())
    }
}
