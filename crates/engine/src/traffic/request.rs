//! A whole request: its keys and what it broke, and none of its values.

use std::rc::Rc;
use std::sync::Arc;

use super::identity::Identity;
use super::key_list::{KeyList, KeyOrigin, KeyUse};
use crate::keys::Excerpt;
use crate::rules::{Command, Judgement, Nesting, Role, Rule, Warning};
use hashing::{Slot, slot_of};

/// What a request is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Form {
    /// One command.
    #[default]
    Command,
    /// A WATCH ... MULTI ... EXEC, with any scripts in it.
    Transaction,
    /// A script or function, with its calls.
    Script,
}

/// How much of a request was read. New names can be said to fix it, or to leave it working, only if
/// that was all of it: any key that is missing may be the one that ends up in another slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Completeness {
    /// Every key is there, with its whole name.
    #[default]
    Whole,
    /// The name of a key was too long to keep.
    LongName,
    /// There were too many keys to keep.
    TooManyKeys,
    /// Some of its commands were missed, or it was still open when it was given out.
    Interrupted,
}

impl Completeness {
    /// Whether all of the request was read.
    pub fn is_whole(self) -> bool {
        self == Self::Whole
    }
}

/// The first rule that a request broke, or the warning that a command raised.
#[derive(Clone)]
pub struct Breach {
    /// The rule.
    pub rule: Rule,
    /// The built-in name of the command that broke it.
    pub command: Rc<str>,
    /// What that command ran inside of.
    pub nesting: Nesting,
    /// The SORT pattern at fault.
    pub sort_pattern: Option<Box<Excerpt>>,
}

/// What a cluster must serve from one slot.
#[derive(Clone, Default)]
pub struct Request {
    /// What it is.
    pub form: Form,
    /// What it broke.
    pub breach: Option<Breach>,
    /// Whether it broke a rule that the policy lets it.
    pub allowed: bool,
    /// Whether a script of it called KEYS or SCAN.
    pub scans: bool,
    /// Whether it is a script that was sent with EVAL_RO or the like.
    pub is_read_only: bool,
    /// Whether it may have had commands that are not here.
    pub(super) is_interrupted: bool,
    keys: KeyList,
    /// The start of the script's text, its digest or its name.
    script: Vec<u8>,
    /// It outlasts a restart, since the next finding is mostly the same sender's.
    sender: Option<Arc<Identity>>,
}

/// One more than an excerpt keeps, so that it can tell that there was more.
const SCRIPT_BYTES: usize = 129;

impl Request {
    /// Makes this a new and empty request, without allocating.
    #[inline]
    pub(super) fn restart(&mut self, form: Form) {
        (self.form, self.breach, self.allowed, self.scans) = (form, None, false, false);
        (self.is_read_only, self.is_interrupted) = (false, false);
        self.keys.clear();
        self.script.clear();
    }

    /// Adds a command, with the rules' judgement of it.
    #[inline]
    pub(super) fn add<A: AsRef<[u8]>>(
        &mut self,
        command: &Command<A>,
        nesting: Nesting,
        judgement: &Judgement,
    ) {
        let source = match command.role {
            _ if nesting == Nesting::Script => KeyOrigin::Touched,
            Role::Watch => KeyOrigin::Watched,
            role if role.runs_script() => KeyOrigin::Declared,
            _ => KeyOrigin::Named,
        };
        if let Some(span) = command.span {
            for at in command.positions() {
                let key = command.arg(at);
                let slot =
                    if span.stray.is_none() || at == span.first { span.slot } else { slot_of(key) };
                self.keys.add(key, slot, source, &command.spec.name);
                if self.keys.is_partial() && (span.stray.is_none() || self.keys.spans_slots()) {
                    break;
                }
            }
        }
        self.allowed |= judgement.allowed;
        self.scans |= source == KeyOrigin::Touched && command.role == Role::Scan;
        if source == KeyOrigin::Declared && self.form == Form::Script {
            self.is_read_only = command.name().ends_with("_ro");
            self.name_script(command.arg(1));
        }
        if let (None, Some(violation)) = (&self.breach, &judgement.violation) {
            let pattern = violation.culprit.filter(|_| violation.rule == Rule::SortPattern);
            self.breach = Some(Breach {
                rule: violation.rule,
                command: command.spec.name.clone(),
                nesting,
                sort_pattern: pattern.map(|at| Box::new(Excerpt::of(command.arg(at)))),
            });
        }
    }

    /// Adds the only `key` of the plain `command` and gives its slot, unless that is another than
    /// the first key's.
    #[inline(always)]
    pub(super) fn add_in_slot(
        &mut self,
        key: &[u8],
        source: KeyOrigin,
        command: &Rc<str>,
    ) -> Option<Slot> {
        if self.keys.starts_with(key) {
            return self.slot();
        }
        let slot = slot_of(key);
        if self.slot().is_some_and(|first| first != slot) {
            return None;
        }
        self.keys.add(key, slot, source, command);
        Some(slot)
    }

    /// Makes this a plain `command` by itself, whose keys, each with its slot, span slots.
    #[inline]
    pub(super) fn cross_slots<'a>(
        &mut self,
        command: Rc<str>,
        keys: impl Iterator<Item = (&'a [u8], Slot)>,
    ) {
        self.restart(Form::Command);
        for (key, slot) in keys {
            self.keys.add(key, slot, KeyOrigin::Named, &command);
            if self.keys.is_partial() && self.keys.spans_slots() {
                break;
            }
        }
        let (rule, nesting) = (Rule::CrossSlot, Nesting::TopLevel);
        self.breach = Some(Breach { rule, command, nesting, sort_pattern: None });
    }

    /// Makes this the record of a warning, whose only key is what the warning is about.
    pub(super) fn warn<A: AsRef<[u8]>>(
        &mut self,
        command: &Command<A>,
        nesting: Nesting,
        warning: Warning,
    ) {
        self.restart(Form::Command);
        let name = &command.spec.name;
        if let Some(subject) = warning.subject.map(|at| command.arg(at)) {
            self.keys.add(subject, slot_of(subject), KeyOrigin::Named, name);
        }
        if warning.rule == Rule::ScriptCache {
            self.name_script(command.arg(1));
        }
        self.breach =
            Some(Breach { rule: warning.rule, command: name.clone(), nesting, sort_pattern: None });
    }

    #[inline]
    fn name_script(&mut self, script: &[u8]) {
        self.script.extend_from_slice(&script[..script.len().min(SCRIPT_BYTES)]);
    }

    /// Says who sent it.
    #[inline]
    pub(super) fn attribute(&mut self, sender: Option<&Arc<Identity>>) {
        if self.sender.as_ref().map(Arc::as_ptr) != sender.map(Arc::as_ptr) {
            self.sender = sender.cloned();
        }
    }

    /// Who sent it, if it has a breach and that could be told.
    #[inline]
    pub fn sender(&self) -> Option<&Arc<Identity>> {
        self.breach.as_ref().and(self.sender.as_ref())
    }

    /// The script's text, digest or name, if the request is one script.
    pub fn script(&self) -> Option<Excerpt> {
        (!self.script.is_empty()).then(|| Excerpt::of(&self.script))
    }

    /// The distinct keys in order of first use: at most 256 and 32 KB, always with the first key
    /// and, if there is one, a key in another slot.
    #[inline]
    pub fn keys(&self) -> impl ExactSizeIterator<Item = KeyUse<'_>> + Clone {
        self.keys.iter()
    }

    /// How many keys were kept.
    #[inline]
    pub fn key_count(&self) -> usize {
        self.keys().len()
    }

    /// How much of it was read.
    #[inline]
    pub fn completeness(&self) -> Completeness {
        match () {
            () if self.is_interrupted => Completeness::Interrupted,
            () if self.keys.is_partial() => Completeness::TooManyKeys,
            () if self.keys.has_cut_name() => Completeness::LongName,
            () => Completeness::Whole,
        }
    }

    /// Whether it has more keys than were kept.
    pub fn is_partial(&self) -> bool {
        self.keys.is_partial()
    }

    /// The slot of the first key.
    #[inline]
    pub fn slot(&self) -> Option<Slot> {
        self.keys.slot()
    }

    /// Whether the keys are in more than one slot.
    pub fn spans_slots(&self) -> bool {
        self.keys.spans_slots()
    }

    /// A request made of `commands`, each a name with its keys, and the breach that it would have.
    #[cfg(test)]
    pub fn example(form: Form, commands: &[(&str, KeyOrigin, &[&[u8]])]) -> Self {
        let mut request = Self { form, ..Self::default() };
        for &(name, source, keys) in commands {
            let command: Rc<str> = name.into();
            let keyless_script = source == KeyOrigin::Touched && request.slot().is_none();
            keys.iter().for_each(|key| request.keys.add(key, slot_of(key), source, &command));
            request.scans |= source == KeyOrigin::Touched && Role::of(name) == Role::Scan;
            let (rule, nesting) = match (source, form) {
                (KeyOrigin::Touched, _) => (Rule::ScriptKeys, Nesting::Script),
                (KeyOrigin::Named | KeyOrigin::Declared, Form::Transaction) => {
                    (Rule::Transaction, Nesting::Multi)
                }
                _ => (Rule::Transaction, Nesting::TopLevel),
            };
            let by_itself = keys.iter().any(|key| slot_of(key) != slot_of(keys[0]));
            if request.spans_slots() || (keyless_script && !keys.is_empty()) {
                let rule = if by_itself { Rule::CrossSlot } else { rule };
                request.breach.get_or_insert(Breach { rule, command, nesting, sort_pattern: None });
            }
        }
        request
    }
}
