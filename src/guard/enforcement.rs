//! Whether `enforce` refuses a command, and in which form.

use super::attribution::{Whose, sole};
use super::refusal;
use super::state::Clients;
use crate::checker::{Checker, FoundKeys};
use crate::server::clients::Client;
use crate::server::filter::Intercepted;
use crate::server::status::{self, Activity};
use crate::server::{Arg, acl};
use engine::rules::{Command, Judgement, Role, WRONG_DATABASE};
use engine::text::quote;
use engine::traffic::{Position, Request};
use hashing::CROSSSLOT;

/// The decision on one command from a client or a script.
pub struct Enforcement<'a> {
    /// What is known of the connections.
    pub(super) clients: &'a mut Clients,
    /// The settings and the baseline.
    pub checker: &'a mut Checker,
    /// The command as the filter has it.
    pub sent: &'a Intercepted,
    /// Where it stands.
    pub place: Position,
    /// The command as the rules have it.
    pub command: &'a Command<'a, Arg>,
}

impl Enforcement<'_> {
    /// The words to run instead of the command, if it is refused.
    #[inline]
    pub fn decide(mut self, found: &FoundKeys, judgement: &Judgement) -> Option<Vec<String>> {
        let concerns_database = matches!(self.command.role, Role::Select | Role::FlushDb);
        if judgement.violation.is_none() && !self.is_torn() && !concerns_database {
            return None;
        }
        let rewrite = self.refuse(found, judgement);
        self.checker.counters.refused += u64::from(rewrite.is_some());
        if self.command.role == Role::Select {
            self.note_select(rewrite.is_some());
        }
        rewrite
    }

    /// Whether a WATCH of the command's transaction was refused, so that its EXEC must fail.
    #[inline]
    fn is_torn(&self) -> bool {
        let Position::Queued(sender) = self.place else { return false };
        self.clients.tracker.transaction(sender).is_some_and(|open| open.torn && !open.aborted)
            && !matches!(self.command.role, Role::Multi | Role::Exec | Role::Discard | Role::Reset)
    }

    #[inline(never)]
    fn refuse(&mut self, found: &FoundKeys, judgement: &Judgement) -> Option<Vec<String>> {
        // Replicated and loaded data must all be applied, and a cluster node refuses for itself.
        let activity = Activity::now();
        if activity.is_replica() || activity.is_loading() || activity.is_cluster_node() {
            return None;
        }
        let violation =
            judgement.violation.filter(|violation| found.is_declared(violation.culprit));
        let error =
            violation.filter(|_| !self.is_known(judgement)).map(|violation| violation.error);
        let may_misfire = self.command.role == Role::FlushDb && !self.clients.misplaced.is_empty();
        if error.is_none() && !may_misfire {
            return self.is_torn().then(|| refusal::aborting(CROSSSLOT, None));
        }
        let candidates = self.candidates();
        let in_script = self.place == Position::Script;
        let error = error.or_else(|| {
            self.clients.misplaced.includes(&candidates, in_script).then_some(WRONG_DATABASE)
        });
        let error = error.or(self.is_torn().then_some(CROSSSLOT))?;

        // A cluster gives the server's own errors first, and so will this server.
        let denies = |sender: &Client| {
            acl::server_permits_in(&sender.user, self.command.args, sender.database) == Some(false)
        };
        if sole(&candidates).is_some_and(denies) || (in_script && self.must_reach_server(activity))
        {
            return None;
        }
        let detail =
            (self.checker.settings.detail && violation.is_some()).then(|| self.detail(judgement));
        // A rewrite cannot add an argument, so there is none to carry the error.
        if self.command.args.len() == 1 && error != WRONG_DATABASE {
            return Some(refusal::aborting(error, None));
        }
        if in_script {
            return Some(refusal::exact(error, detail, None));
        }
        // A subscriber may not run the internal command, and would get an error about that instead.
        let is_limited = |sender: &Client| {
            sender.may_only_subscribe()
                && Client::listed(sender.id).is_none_or(|sender| !sender.resp3)
        };
        let may_be_queued = match &candidates[..] {
            [] => self.clients.attribution.multi_is_possible(),
            _ => candidates.iter().any(|sender| sender.in_multi || is_limited(sender)),
        };
        Some(match may_be_queued {
            true => refusal::aborting(error, detail),
            false => refusal::exact(error, detail, sole(&candidates)),
        })
    }

    fn request(&self, judgement: &Judgement) -> Request {
        self.clients.tracker.preview(self.place, self.command, judgement)
    }

    fn is_known(&mut self, judgement: &Judgement) -> bool {
        !self.checker.baseline.is_empty() && {
            let request = self.request(judgement);
            self.checker.baseline.covers(&request)
        }
    }

    fn candidates(&mut self) -> Vec<Client> {
        let Clients { attribution, tracker, .. } = self.clients;
        let must_be_sure = matches!(self.command.role, Role::Select | Role::FlushDb);
        match self.place {
            Position::Script => {
                attribution.probable(Whose::Script(tracker.script().and_then(|(_, caller)| caller)))
            }
            // A wrong guess about who is in MULTI would let EXEC apply half a transaction.
            _ if must_be_sure || attribution.multi_is_possible() => {
                attribution.certain(Whose::Command(self.sent))
            }
            _ => attribution.probable(Whose::Command(self.sent)),
        }
    }

    /// Whether a script's call must be left alone: because the server may have an error of its own
    /// for it, or because replicas will run the whole script and refuse nothing.
    fn must_reach_server(&self, activity: Activity) -> bool {
        let flags = self.command.spec.flags;
        (flags.deny_oom && activity.is_out_of_memory())
            || (flags.write
                && self.clients.tracker.script().is_some_and(|(script, _)| script.is_read_only))
            || (self.checker.policy.dialect.may_replicate_scripts
                && status::setting("lua-replicate-commands")
                    .flatten()
                    .is_none_or(|value| value != b"yes"))
    }

    fn note_select(&mut self, refused: bool) {
        match (self.place, refused) {
            (Position::Script, _) => self.clients.misplaced.script_selected(refused),
            (_, false) if self.clients.misplaced.is_empty() || self.command.arg(1) != b"0" => {}
            _ => {
                let candidates = self.candidates();
                match refused {
                    true => self.clients.misplaced.add(&candidates),
                    false => self.clients.misplaced.reselected(&candidates),
                }
            }
        }
    }

    /// The command, the request's first key, and the command's key that clashes with it.
    fn detail(&self, judgement: &Judgement) -> String {
        let (request, mut detail) = (self.request(judgement), self.command.name().to_uppercase());
        let Some(first) = request.keys().next() else { return detail };
        detail += &format!(": {} is in slot {}", quote(first.name), first.slot);
        let with_slot = |key| (key, hashing::slot_of(key));
        if let Some((key, slot)) =
            self.command.keys().map(with_slot).find(|&(_, slot)| slot != first.slot)
        {
            detail += &format!(", {} in slot {slot}", quote(key));
        }
        detail
    }
}
