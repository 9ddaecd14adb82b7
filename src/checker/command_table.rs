//! The server's commands, read from COMMAND all at once, so that judging traffic asks nothing more.

use std::rc::Rc;

use foldhash::HashMap;

use crate::server::call::{AnswerPart, call};
use crate::server::lookup::AliasProbe;
use engine::rules::{Begin, Dialect, Extent, Finder, Flags, KeySpec, Role, Spec};

/// Far more than a server has; a bound all the same, since clients choose the spellings.
const MOST_NAMES: usize = 4096;

/// Commands by name, in lower case.
pub struct CommandTable {
    by_name: HashMap<Vec<u8>, Option<Rc<Spec>>>,
    /// Those that `rename-command` gave another name, which COMMAND does not show.
    renamed: Vec<(Rc<Spec>, Option<AliasProbe>)>,
    /// False if COMMAND itself was renamed or removed.
    pub is_listed: bool,
    /// Whether only another module's code can find the keys of some command.
    pub has_foreign_finders: bool,
    dialect: Dialect,
}

impl CommandTable {
    /// Asks the server.
    pub fn read(dialect: Dialect) -> Self {
        let listing = call(c"COMMAND", &[]);
        let entries = listing.iter().flat_map(|listing| listing.root().elements());
        let specs: Vec<Rc<Spec>> = entries.filter_map(|entry| parse(entry, &dialect)).collect();
        let names = specs.iter().map(|spec| spec.name.as_bytes());
        let found = call(c"COMMAND", &[&b"INFO"[..]].into_iter().chain(names).collect::<Vec<_>>());
        let mut table = Self {
            by_name: HashMap::default(),
            renamed: Vec::new(),
            is_listed: !specs.is_empty(),
            has_foreign_finders: specs.is_empty()
                || specs.iter().any(|spec| has_foreign_finder(spec)),
            dialect,
        };
        for (index, spec) in specs.into_iter().enumerate() {
            let answers_to =
                found.as_ref().and_then(|found| found.root().at(index)?.at(0)?.bytes());
            if answers_to.is_some_and(|name| name.eq_ignore_ascii_case(spec.name.as_bytes())) {
                table.by_name.insert(spec.name.as_bytes().to_vec(), Some(spec));
            } else {
                let probe = probe_for(&spec);
                table.renamed.push((spec, probe));
            }
        }
        // A probe also matches the commands that need no permission, so those are tried first.
        table.renamed.sort_by_key(|(spec, _)| !matches!(spec.role, Role::Auth | Role::Reset));
        table
    }

    /// The command that goes by `name`, which is in lower case.
    pub fn get(&mut self, name: &[u8]) -> Option<Rc<Spec>> {
        if let Some(known) = self.by_name.get(name) {
            return known.clone();
        }
        let probed = self
            .renamed
            .iter()
            .find(|(_, probe)| probe.as_ref().is_some_and(|probe| probe.matches(name)));
        let must_ask = |(spec, probe): &(Rc<Spec>, Option<_>)| probe.is_none() && !spec.flags.admin;
        let has_room = self.by_name.len() < MOST_NAMES;
        let spec = match probed {
            Some((spec, _)) => Some(spec.clone()),
            None if !self.is_listed => Some(Rc::new(guess(name))),
            None if has_room && self.renamed.iter().any(must_ask) => {
                let answer = call(c"COMMAND", &[b"INFO", name]);
                answer.and_then(|answer| parse(answer.root().at(0)?, &self.dialect))
            }
            None => return None,
        };
        if has_room {
            self.by_name.insert(name.to_vec(), spec.clone());
        }
        spec
    }
}

/// Newer servers check a call's arity and subcommand before its permissions.
fn probe_for(spec: &Spec) -> Option<AliasProbe> {
    let (word, arity) = match spec.subcommands.first() {
        Some((word, subcommand)) => (word.as_str(), subcommand.arity),
        None => ("0", spec.arity),
    };
    AliasProbe::new(&spec.name, word, arity.unsigned_abs() as usize)
}

fn has_foreign_finder(spec: &Spec) -> bool {
    spec.flags.foreign || spec.subcommands.iter().any(|(_, spec)| spec.flags.foreign)
}

/// Without COMMAND, the server can still find keys, but not shard channels, and it checks the
/// arity only of commands with keys.
fn guess(name: &[u8]) -> Spec {
    let (arity, finder) = match name {
        b"spublish" => (3, Finder::Fixed([1, 1, 1])),
        b"ssubscribe" | b"sunsubscribe" => (-1, Finder::Fixed([1, -1, 1])),
        b"multi" | b"exec" | b"discard" | b"unwatch" | b"reset" => (1, Finder::Server),
        b"select" => (2, Finder::Server),
        b"swapdb" => (3, Finder::Server),
        _ => (-1, Finder::Server),
    };
    let spec = Spec::new(&String::from_utf8_lossy(name), arity, finder);
    let foreign = name.contains(&b'.') && spec.role != Role::Own;
    Spec { flags: Flags { foreign, ..Flags::default() }, ..spec }
}

fn parse(entry: AnswerPart, dialect: &Dialect) -> Option<Rc<Spec>> {
    let full_name = String::from_utf8_lossy(entry.at(0)?.bytes()?).to_lowercase();
    let number = |index| i32::try_from(entry.at(index)?.integer()?).ok();
    let has = |flag| entry.at(2).is_some_and(|flags| flags.lists(flag));
    let key_specs = entry.at(8).and_then(parse_key_specs).filter(|_| has("movablekeys"));
    let finder = match has("movablekeys") {
        true => Finder::of_built_in(&full_name).unwrap_or(Finder::Server),
        false => Finder::Fixed([number(3)?, number(4)?, number(5)?]),
    };
    let foreign = matches!(finder, Finder::Server);
    let name = full_name.split('|').next()?;
    let mut spec = Spec::new(name, number(1)?, finder);
    match key_specs {
        // Where the spec of a count fits, it finds the same keys.
        _ if matches!(spec.finder, Finder::Counted { step: 1, .. }) => {}
        // MSETEX has no function to fall back on.
        Some(specs) if dialect.keys_by_specs && name == "msetex" => {
            spec.finder = Finder::Specs(specs, Box::new(Finder::NONE))
        }
        Some(specs) if dialect.keys_by_specs => {
            spec.finder = Finder::Specs(specs, Box::new(spec.finder))
        }
        // An older cluster ignores these specs, and runs the command where the keys may not be.
        Some(specs) if foreign => {
            _ = spec.undeclared.get_or_insert(Finder::Specs(specs, Box::new(Finder::NONE)))
        }
        _ => {}
    }
    if dialect.unrouted.contains(&name) {
        // Such a write lands on whichever node gets it, where no client will look for the keys.
        spec.undeclared =
            Some(std::mem::replace(&mut spec.finder, Finder::NONE)).filter(|_| has("write"));
    }
    spec.flags = Flags {
        admin: has("admin"),
        write: has("write"),
        deny_oom: has("denyoom"),
        no_script: has("noscript"),
        foreign,
    };
    let subcommand = |entry: AnswerPart| {
        let word =
            String::from_utf8_lossy(entry.at(0)?.bytes()?).rsplit('|').next()?.to_lowercase();
        Some((word, parse(entry, dialect)?))
    };
    spec.subcommands =
        entry.at(9).into_iter().flat_map(AnswerPart::elements).filter_map(subcommand).collect();
    Some(Rc::new(spec))
}

/// `None` if the server would not go by them.
fn parse_key_specs(list: AnswerPart) -> Option<Vec<KeySpec>> {
    let parse = |spec: AnswerPart| {
        let flags = spec
            .field("flags")
            .filter(|flags| !flags.lists("variable_flags") && !flags.lists("not_key"))?;
        let [search, find] =
            ["begin_search", "find_keys"].map(|part| spec.field(part)?.field("spec"));
        let number = |part: Option<AnswerPart>, name| part?.field(name)?.integer();
        let begin = match search?.field("keyword").and_then(AnswerPart::bytes) {
            Some(word) => {
                Begin::Keyword(String::from_utf8_lossy(word).into(), number(search, "startfrom")?)
            }
            None => Begin::Index(number(search, "index")?),
        };
        let step = number(find, "keystep")?;
        let extent = match number(find, "lastkey") {
            Some(last) => Extent::Range { last, step, limit: number(find, "limit")? },
            None => Extent::Counted {
                count: number(find, "keynumidx")?,
                first: number(find, "firstkey")?,
                step,
            },
        };
        Some(KeySpec { begin, extent, incomplete: flags.lists("incomplete") })
    };
    list.elements().map(parse).collect::<Option<Vec<_>>>().filter(|specs| !specs.is_empty())
}
