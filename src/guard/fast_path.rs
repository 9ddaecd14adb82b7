//! The filter's entry, and all that most commands go through.
//!
//! It takes only the common commands that plainly pass or plainly span slots, and leaves any doubt,
//! and every refusal, to an inspection. Each function that gives `None` here has changed nothing.
//!
//! Only the path of a command with one key is inlined in the entry, which keeps that one short.

use super::inspection::Inspection;
use super::state::{self, Clients, Guard};
use crate::checker::{Checker, Shortcut};
use crate::server::ClientId;
use crate::server::filter::{Inspector, Intercepted, Rewrite};
use engine::rules::{Keys, Span};
use engine::settings::Mode;
use hashing::{Slot, TagPrefix, slot_of};

/// The guard's filter.
pub struct FastPath;

impl Inspector for FastPath {
    #[inline]
    fn inspect(command: &Intercepted) -> Option<Rewrite> {
        state::try_with(|guard, checker| {
            let tracker = &guard.clients.tracker;
            if guard.inspects_all | tracker.has_script() | (tracker.queueing_transactions() > 0) {
                return among_requests(guard, checker, command);
            }
            by_itself(guard, checker, command)
        })?
    }
}

/// Takes a command that may belong to a script or a transaction.
#[inline(never)]
fn among_requests(
    guard: &mut Guard,
    checker: &mut Checker,
    command: &Intercepted,
) -> Option<Rewrite> {
    let (tracker, sender) = (&guard.clients.tracker, command.client_id());
    let followed = match sender.filter(|_| !guard.inspects_all) {
        Some(sender) if tracker.has_script() => continue_script(guard, checker, command, sender),
        Some(sender) if tracker.queued(sender).is_some() => {
            continue_transaction(guard, checker, command, sender)
        }
        Some(_) => return by_itself(guard, checker, command),
        None => None,
    };
    followed.map_or_else(|| Inspection::run(guard, checker, command, None), |()| None)
}

#[inline(always)]
fn by_itself(guard: &mut Guard, checker: &mut Checker, command: &Intercepted) -> Option<Rewrite> {
    // More arms would make this a jump through a table, and handing the shortcut on would copy it.
    match checker.catalog.shortcut(command.arg(0)) {
        Shortcut::OneKey(at) => {
            checker.analysis.passed_one_key();
            checker.count_operation(|| command.arg(at as usize), None);
            None
        }
        Shortcut::Batch(range) => batch(guard, checker, command, range),
        _ => keyless(guard, checker, command),
    }
}

#[inline(never)]
fn keyless(guard: &mut Guard, checker: &mut Checker, command: &Intercepted) -> Option<Rewrite> {
    let clients = &mut guard.clients;
    match checker.catalog.shortcut(command.arg(0)) {
        Shortcut::NoKey => return None,
        Shortcut::Publish => {
            checker.counters.published += u64::from(command.count() == 3);
            return None;
        }
        Shortcut::Multi if command.count() == 1 => {
            let has_multi = |&sender: &_| !clients.tracker.connections().lacks_commands(sender);
            if let Some(sender) = plain_sender(clients, command).filter(has_multi) {
                clients.tracker.open(sender);
                return None;
            }
        }
        _ => {}
    }
    Inspection::run(guard, checker, command, None)
}

/// The connection that sent `command`, if an inspection would have nothing else to keep up with.
#[inline]
fn plain_sender(clients: &Clients, command: &Intercepted) -> Option<ClientId> {
    let is_quiet = clients.function_changes.is_quiet() && clients.misplaced.is_empty();
    command.client_id().filter(|&id| is_quiet && clients.attribution.is_connection(id))
}

/// Adds a call with one key to the running script, if it is in that one's slot.
#[inline]
fn continue_script(
    guard: &mut Guard,
    checker: &mut Checker,
    command: &Intercepted,
    sender: ClientId,
) -> Option<()> {
    guard.clients.attribution.is_script(sender).then_some(())?;
    let (Shortcut::OneKey(at), spec) = checker.catalog.shortcut_with_spec(command.arg(0))? else {
        return None;
    };
    let count = command.count();
    let key = (spec.takes(count) && (at as usize) < count).then(|| command.arg(at as usize))?;
    let slot = guard.clients.tracker.join_script(spec, key)?;
    checker.count_operation(|| key, Some(slot));
    Some(())
}

/// The same for a command that `sender` queues in MULTI. This also takes its EXEC.
#[inline]
fn continue_transaction(
    guard: &mut Guard,
    checker: &mut Checker,
    command: &Intercepted,
    sender: ClientId,
) -> Option<()> {
    let Guard { clients, live, .. } = guard;
    let (shortcut, spec) = checker.catalog.shortcut_with_spec(command.arg(0))?;
    let count = Some(command.count()).filter(|&count| spec.takes(count))?;
    match shortcut {
        Shortcut::OneKey(at) if (at as usize) < count && !checker.policy.refuses_transactions() => {
            let key = command.arg(at as usize);
            let slot = clients.tracker.join_transaction(sender, spec, key)?;
            checker.count_operation(|| key, Some(slot));
            Some(())
        }
        Shortcut::Exec => {
            let sender = plain_sender(clients, command)?;
            let sink = &mut live.recorder(checker, Some(command));
            clients.tracker.end_plain_transaction(sender, sink)
        }
        _ => None,
    }
}

#[inline(never)]
fn batch(
    guard: &mut Guard,
    checker: &mut Checker,
    command: &Intercepted,
    range: [i32; 3],
) -> Option<Rewrite> {
    let Keys::Range { first: start, end, step } = Keys::from_range(range, command.count()) else {
        return Inspection::run(guard, checker, command, None);
    };
    if start >= end {
        return Inspection::run(guard, checker, command, None);
    }
    let first = command.arg(start);
    if start + step >= end {
        checker.analysis.passed_one_key();
        checker.count_operation(|| first, None);
        return None;
    }

    // The keys of a batch mostly start alike up to the end of their tag, and then none is hashed.
    let mut next = start + step;
    if let Some(prefix) = TagPrefix::of(first) {
        while next < end && prefix.starts(command.arg(next)) {
            next += step;
        }
    }
    let slot = (next < end).then(|| slot_of(first));
    let mut stray = None;
    while next < end && stray.is_none() {
        let other = slot_of(command.arg(next));
        stray = (Some(other) != slot).then_some((next, other));
        next += step;
    }

    let is_done = match slot.zip(stray) {
        None => !checker.analysis.rehearses() && checker.analysis.sampler.skips(first),
        Some((slot, (stray, stray_slot))) => {
            let with_slot = |at| match if at == start { first } else { command.arg(at) } {
                key if at < stray => (key, slot),
                key if at == stray => (key, stray_slot),
                key => (key, slot_of(key)),
            };
            let keys = Keys::Range { first: start, end, step };
            record_batch(guard, checker, command, keys.positions().map(with_slot)).is_some()
        }
    };
    if !is_done {
        let span = slot.map(|slot| Span { first: start, slot, stray: stray.map(|(at, _)| at) });
        return Inspection::run(guard, checker, command, span);
    }
    checker.count_operation(|| first, slot);
    None
}

/// Records a batch across slots, if nothing could allow or refuse it.
#[inline]
fn record_batch<'a>(
    guard: &mut Guard,
    checker: &mut Checker,
    command: &Intercepted,
    keys: impl Iterator<Item = (&'a [u8], Slot)>,
) -> Option<()> {
    let Guard { clients, live, .. } = guard;
    let only_records = checker.settings.mode == Mode::Audit && checker.policy.is_strict();
    let sender = plain_sender(clients, command).filter(|_| only_records)?;
    let (_, spec) = checker.catalog.shortcut_with_spec(command.arg(0))?;
    let name = spec.takes(command.count()).then(|| spec.name.clone())?;
    clients.tracker.cross_slots(sender, name, keys, &mut live.recorder(checker, Some(command)));
    Some(())
}
