//! Finds out who sent a command and where it stands, and has it judged.
//!
//! The filter sees each command before the server has checked anything, so any of them may yet
//! fail. Taking that on trust is cheap and nearly always right. The server is asked to confirm
//! only before something is recorded or refused.

use super::attribution::{Speaker, Whose, sole};
use super::enforcement::Enforcement;
use super::live::LiveSink;
use super::state::{Clients, Guard};
use crate::checker::{Checker, FoundKeys};
use crate::server::Arg;
use crate::server::acl;
use crate::server::filter::{Intercepted, Rewrite};
use crate::server::lookup::Malformed;
use crate::server::status::Activity;
use engine::rules::{Command, Judgement, Role, Rule, Span, Spec};
use engine::settings::Mode;
use engine::traffic::{Gap, Position, Sink};

/// The inspection of one command.
pub struct Inspection<'a> {
    clients: &'a mut Clients,
    sink: LiveSink<'a>,
    sent: &'a Intercepted,
    args: &'a [Arg],
}

impl Inspection<'_> {
    /// Looks at `sent`, and gives the rewrite if it is to be refused. `span` is that of its keys,
    /// if the fast path has found it.
    #[inline(never)]
    pub fn run(
        guard: &mut Guard,
        checker: &mut Checker,
        sent: &Intercepted,
        span: Option<Span>,
    ) -> Option<Rewrite> {
        let Guard { clients, live, arg_buffer, imports, .. } = guard;
        if imports.are_running() && sent.client_id().is_some_and(|id| imports.come_through(id)) {
            return None;
        }
        let rewrite = sent.with_args(arg_buffer, |args| {
            Inspection { clients, sink: live.recorder(checker, Some(sent)), sent, args }
                .inspect(span)
        });
        guard.choose_path(checker);
        rewrite
    }

    #[inline]
    fn inspect(&mut self, span: Option<Span>) -> Option<Rewrite> {
        let neighbours = self.sink.checker.catalog.neighbours();
        self.clients.logins.settle();
        self.clients.held_back.look(self.sent, neighbours);
        let spec = match self.sink.checker.catalog.spec(self.args) {
            Ok(spec) => spec,
            Err(reason) => return self.malformed(reason),
        };
        let speaker = self.clients.attribution.speaker(self.sent, spec.role, neighbours);
        let found = self.find_keys(&spec, speaker)?;
        let mut command = Command::spanning(span, &spec, self.args, &found.keys);
        command.no_cluster =
            spec.role == Role::Fcall && self.sink.checker.functions.is_flagged(command.arg(1));
        match speaker {
            Speaker::Client => self.client_command(&command, &found),
            Speaker::Script => self.script_call(&command, &found),
            Speaker::Module => self.module_call(&command),
        }
    }

    /// The server will refuse the command. If it is an EXEC, that still ends the transaction.
    #[cold]
    fn malformed(&mut self, reason: Malformed) -> Option<Rewrite> {
        let spec = self.sink.checker.catalog.named(self.args.first()?.bytes())?;
        if reason == Malformed::UnknownSubcommand {
            // Libraries send CLIENT SETINFO even to servers that lack it.
            self.clients.tracker.greet(
                self.sent.client_id(),
                &spec.name,
                self.args,
                &mut self.sink,
            );
        }
        if reason == Malformed::Arity && spec.role == Role::Exec {
            let Clients { attribution, tracker, .. } = self.clients;
            let sender =
                attribution.place(self.sent, Role::Discard, tracker, &mut self.sink).sender()?;
            match tracker.queued(sender) {
                Some(_) => tracker.close(sender, &mut self.sink),
                None => tracker.doubt(sender, &mut self.sink),
            }
        }
        None
    }

    #[inline]
    fn find_keys(&mut self, spec: &Spec, speaker: Speaker) -> Option<FoundKeys> {
        let (clients, sent, args) = (&mut *self.clients, self.sent, self.args);
        // A cluster gets as far as the keys only after AUTH and ACL.
        let passes_checks = || {
            let whose = match speaker {
                Speaker::Client => Whose::Command(sent),
                Speaker::Script => {
                    Whose::Script(clients.tracker.script().and_then(|(_, caller)| caller))
                }
                Speaker::Module => return false,
            };
            sole(&clients.attribution.certain(whose)).is_some_and(|sender| {
                (speaker == Speaker::Script || clients.logins.is_authenticated(sender))
                    && acl::may_run(&sender.user, args, sender.database) == Some(true)
            })
        };
        let found = self.sink.checker.catalog.keys_of_sent(spec, args, passes_checks).ok()?;
        if found.unchecked {
            self.sink.unchecked(Gap::Command);
        }
        Some(found)
    }

    /// A module does not expect its own call to fail, so what a cluster would refuse is only
    /// recorded.
    fn module_call(&mut self, command: &Command<Arg>) -> Option<Rewrite> {
        self.clients.tracker.feed_at(Position::Module, command, &mut self.sink);
        if command.role.runs_script() && !Activity::now().in_script() {
            self.clients.tracker.end_script(&mut self.sink);
        }
        None
    }

    #[inline]
    fn script_call(&mut self, command: &Command<Arg>, found: &FoundKeys) -> Option<Rewrite> {
        let Clients { attribution, tracker, .. } = self.clients;
        if !tracker.has_script() && Activity::now().is_loading() {
            return None;
        }
        let judgement = tracker.judge(Position::Script, command, self.sink.policy());
        if judgement.violation.is_some() && !attribution.confirm_call() {
            tracker.lose_script(&mut self.sink);
            return None;
        }
        self.conclude(Position::Script, command, found, &judgement, false)
    }

    #[inline]
    fn client_command(&mut self, command: &Command<Arg>, found: &FoundKeys) -> Option<Rewrite> {
        // While a script is overdue, the server takes commands from clients, and refuses most.
        let busy =
            self.clients.tracker.has_script() && self.nested_in().is_some_and(Activity::in_script);
        if !busy {
            self.clients.tracker.end_script(&mut self.sink);
            self.clients.misplaced.script_ended();
        }
        let mut place = self.place(command);
        let mut judgement = self.clients.tracker.judge(place, command, self.sink.policy());
        if let Position::Queued(sender) = place
            && self.needs_confirming(sender, command, &judgement)
        {
            let Clients { attribution, tracker, .. } = self.clients;
            place = attribution.confirm_queued(
                self.sent,
                sender,
                command.role,
                tracker,
                &mut self.sink,
            );
            judgement = tracker.judge(place, command, self.sink.policy());
        }
        if self.clients.pipelines.is_active() {
            self.watch_pipelines(place, command);
        }
        if judgement.violation.is_some_and(|found| found.rule == Rule::Client)
            && may_be_replicated(command)
        {
            judgement.violation = None;
        }
        if command.role == Role::Plain {
            return self.conclude(place, command, found, &judgement, false);
        }
        if let (true, Role::Exec, Position::Queued(sender)) = (busy, command.role, place) {
            self.clients.tracker.close(sender, &mut self.sink);
            return None;
        }
        let rewrite =
            self.conclude(place, command, found, &judgement, busy && command.role.runs_script());
        self.note_effects(place, command, busy);
        rewrite
    }

    /// What the server is doing, if a client's command has come in the middle of a script or a load.
    /// It is then far down the stack, so the server need not be asked at a depth where it has said no.
    #[inline]
    fn nested_in(&mut self) -> Option<Activity> {
        let depth = self.sent.stack_depth();
        if depth != self.clients.unnested_depth {
            let activity = Activity::now();
            if activity.in_script() || activity.is_loading() {
                return Some(activity);
            }
            self.clients.unnested_depth = depth;
        }
        None
    }

    #[inline(never)]
    fn watch_pipelines(&mut self, place: Position, command: &Command<Arg>) {
        let Some(arrival) = self.clients.pipelines.arrival() else { return };
        // While a script is overdue or data loads, replies leave without a turn of the event loop.
        let is_nested = self.nested_in().is_some();
        let Clients { tracker, pipelines, .. } = self.clients;
        if !is_nested && !may_be_replicated(command) {
            tracker.watch_pipelines(place, command, arrival, &mut self.sink);
        }
        let checker = &mut *self.sink.checker;
        checker.counters.pipelines.is_sampled |=
            pipelines.is_spent(&checker.policy, &self.sink.source.live.search);
    }

    #[inline]
    fn place(&mut self, command: &Command<Arg>) -> Position {
        let Clients { attribution, tracker, .. } = self.clients;
        if command.role == Role::Watch {
            return self.place_watch();
        }
        match attribution.place(self.sent, command.role, tracker, &mut self.sink) {
            Position::Alone(None) if tracker.needs_sender(command, self.sink.policy()) => {
                Position::Alone(
                    sole(&attribution.probable(Whose::Command(self.sent))).map(|sender| sender.id),
                )
            }
            place => place,
        }
    }

    /// Nothing that follows a WATCH shows whether it worked. So its keys count only if the server
    /// has no reason to refuse it, and where that cannot be told the transaction goes unchecked.
    fn place_watch(&mut self) -> Position {
        let Clients { attribution, tracker, .. } = self.clients;
        let candidates = attribution.certain(Whose::Command(self.sent));
        for sender in candidates.iter().filter(|sender| !sender.in_multi) {
            tracker.correct(sender.id, None, false, &mut self.sink);
            let is_sure = candidates.len() == 1 && !sender.may_only_subscribe();
            match acl::may_run(&sender.user, self.args, sender.database).filter(|_| is_sure) {
                Some(true) => return Position::Watching(sender.id),
                Some(false) => {}
                None => tracker.doubt_watch(sender.id),
            }
        }
        Position::Alone(sole(&candidates).map(|sender| sender.id))
    }

    /// Whether anything hangs on `sender` really being in MULTI.
    #[inline]
    fn needs_confirming(&self, sender: u64, command: &Command<Arg>, judgement: &Judgement) -> bool {
        let Some(open) = self.clients.tracker.transaction(sender) else { return false };
        let may_be_refused = || self.sink.checker.settings.mode == Mode::Enforce;
        (judgement.violation.is_some() && (open.request.breach.is_none() || may_be_refused()))
            || (open.torn && !open.aborted)
            || (open.has_script && command.role == Role::Exec)
            || (command.role.runs_script() && !open.confirmed)
    }

    /// Refuses the command if that is called for, and hands it to the tracker.
    #[inline]
    fn conclude(
        &mut self,
        place: Position,
        command: &Command<Arg>,
        found: &FoundKeys,
        judgement: &Judgement,
        will_fail: bool,
    ) -> Option<Rewrite> {
        let rewrite = match self.sink.checker.settings.mode {
            Mode::Enforce => Enforcement {
                clients: self.clients,
                checker: self.sink.checker,
                sent: self.sent,
                place,
                command,
            }
            .decide(found, judgement),
            _ => None,
        };
        let Clients { attribution, tracker, .. } = self.clients;
        let place = match place {
            // The log names a script's caller, who cannot be looked for once the script has ended.
            Position::Alone(None)
                if judgement.violation.is_some() && command.role.runs_script() =>
            {
                Position::Alone(
                    sole(&attribution.probable(Whose::Command(self.sent))).map(|caller| caller.id),
                )
            }
            Position::Script
                if judgement.violation.is_some()
                    && tracker.script().is_some_and(|(script, caller)| {
                        script.breach.is_none() && caller.is_none()
                    }) =>
            {
                sole(&attribution.probable(Whose::Script(None)))
                    .into_iter()
                    .for_each(|caller| tracker.attribute_script(caller.id));
                place
            }
            _ => place,
        };
        tracker.follow(place, command, judgement, will_fail || rewrite.is_some(), &mut self.sink);
        rewrite
    }

    /// Keeps up with what a client's command does to the server.
    #[inline]
    fn note_effects(&mut self, place: Position, command: &Command<Arg>, busy: bool) {
        let Clients {
            tracker, attribution, held_back, logins, misplaced, function_changes, ..
        } = self.clients;
        let checker = &mut *self.sink.checker;
        if function_changes.held_back
            || (command.role == Role::Exec && function_changes.take_at_exec(place))
        {
            checker.functions.forget();
            function_changes.held_back &= held_back.is_in_doubt();
        }
        match command.role {
            Role::Eval | Role::EvalSha | Role::Fcall | Role::Exec
                if !busy
                    && tracker.script().is_some()
                    && held_back.may_run_late(self.sent, checker.catalog.neighbours()) =>
            {
                tracker.lose_script(&mut self.sink);
            }
            Role::Function if checker.functions.may_change_with(command) => {
                checker.functions.forget();
                let neighbours = checker.catalog.neighbours();
                function_changes.add(place, held_back.may_run_late(self.sent, neighbours));
            }
            Role::Auth => {
                if checker.catalog.has_foreign_finders() && !acl::admits_anyone() {
                    logins.attempt(sole(&attribution.certain(Whose::Command(self.sent))));
                }
                // A WATCH before it may have failed with NOAUTH.
                if let Position::Alone(Some(sender)) = place {
                    tracker.doubt(sender, &mut self.sink);
                }
            }
            Role::Reset if !logins.is_empty() || !misplaced.is_empty() => {
                let candidates = attribution.certain(Whose::Command(self.sent));
                logins.reset(&candidates);
                misplaced.reselected(&candidates);
            }
            Role::Own | Role::Info => tracker.settle(&mut self.sink),
            _ => {}
        }
    }
}

/// Whether `command` may have come from a primary, which is no client library. It sends its stream
/// without waiting, and wraps a script's writes in MULTI.
fn may_be_replicated(command: &Command<Arg>) -> bool {
    (command.spec.flags.write || matches!(command.role, Role::Publish | Role::Select))
        && Activity::now().is_replica()
}
