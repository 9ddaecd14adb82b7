//! One run of `move`, from the checks to its end, through any faults on the way.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::checks::{self, Abilities};
use super::consent::Consent;
use super::feed::Feed;
use super::fence::Fence;
use super::follower::Follower;
use super::halt::{Halt, Step};
use super::link::Link;
use super::marker::{Marker, Phase};
use super::report::{Report, State};
use super::standing::{Identity, Standing};
use super::{clients, cutover, timing};
use crate::data::{Names, Side};
use crate::interrupt::Interrupt;
use crate::options::{Cutover, MoveArgs};
use crate::output::Output;
use crate::progress::say;
use crate::{Error, ErrorKind, Result};
use signal_hook::consts::{SIGINT, SIGTERM};

/// How many times in a row the copy may start over without once reaching its end.
const MOST_RESTARTS: u32 = 10;

/// Runs `redis-slot move`. Gives 0 if all is well, and 1 for conflicts or cautions.
pub fn run_move(arguments: MoveArgs) -> Result<u8> {
    let output = Output { json: arguments.sides.json };
    output.finish(Run::open(&arguments, output).and_then(Run::finish))
}

struct Run<'a> {
    arguments: &'a MoveArgs,
    output: Output,
    /// None to copy once.
    cutover: Option<Cutover>,
    consent: Option<Consent>,
    names: Names,
    identity: Identity,
    interrupt: Interrupt,
    source: Side,
    target: Side,
    /// How the names of this run's connections start.
    client_name: String,
    start: Instant,
    report: Report,
    stage: Stage,
    restarts: u32,
}

/// What this run knows that the servers may not show.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// Nothing has been written.
    Checking,
    Copying,
    /// The target may have newer data from now on.
    CutOver,
    /// The marker may be gone.
    Ending,
}

impl<'a> Run<'a> {
    fn open(arguments: &'a MoveArgs, output: Output) -> Result<Self> {
        let cutover = match arguments.cutover {
            Some(when) => Some(when),
            None if arguments.once && !arguments.back => None,
            None if io::stdin().is_terminal() && !arguments.once => Some(Cutover::Ask),
            None if arguments.back || arguments.dry_run => Some(Cutover::Auto),
            None => {
                return Err(Error::fatal("there is no terminal to ask when to cut over")
                    .advise("Give --cutover ask, auto or never, or --once"));
            }
        };
        let names = arguments.sides.names()?;
        let names = if arguments.back { names.reversed() } else { names };
        let client_name = format!("{}-{:016x}", clients::NAME, RandomState::new().hash_one(()));
        let [from, to] = arguments.sides.endpoints(&client_name)?;
        let identity = Identity::of(&from, &to, &names);
        let open = |option, endpoint| {
            Side::open(endpoint).map_err(|error| Error::fatal(format!("{option}: {error}")))
        };
        let (from, to) = (open("--from", &from)?, open("--to", &to)?);
        let (source, target) = if arguments.back { (to, from) } else { (from, to) };
        Ok(Self {
            arguments,
            output,
            cutover,
            consent: (cutover == Some(Cutover::Ask) && !arguments.dry_run).then(Consent::listen),
            names,
            identity,
            interrupt: Interrupt::on(&[SIGINT, SIGTERM])?,
            source,
            target,
            client_name,
            start: Instant::now(),
            report: Report::new(),
            stage: Stage::Checking,
            restarts: 0,
        })
    }

    fn finish(mut self) -> Result<(u8, Value)> {
        let status = match self.check_and_move() {
            Ok(status) => status,
            Err(Halt::Conflicts(conflicts)) => {
                self.report.conflicts = conflicts;
                self.report.print_conflicts(self.output);
                1
            }
            Err(Halt::Interrupted)
                if self.cutover == Some(Cutover::Never) && self.report.state == State::Copied =>
            {
                self.report.print_copied(self.output);
                self.output
                    .line("Stopped following, without a cutover. The same command starts again.");
                0
            }
            Err(Halt::Interrupted) => return Err(self.give_up(Error::fatal("interrupted"))),
            Err(Halt::Postponed(reason)) => return Err(self.give_up(Error::fatal(reason))),
            Err(Halt::Failed(error)) => return Err(self.give_up(error)),
        };
        Ok((status, self.report.json(self.start.elapsed())))
    }

    fn check_and_move(&mut self) -> Step<u8> {
        if !self.arguments.dry_run {
            clients::exclude_other_moves(&mut self.target, &self.client_name, &self.interrupt)?;
        }
        let mut standing = Standing::read(&mut self.source, &mut self.target, self.identity)?;
        let mut abilities = Abilities::default();
        if standing.cut_over().is_none() {
            standing.check_start(
                [&self.source, &self.target],
                &self.names,
                self.arguments.replace,
            )?;
            let (names, interrupt, identity) = (&self.names, &self.interrupt, self.identity);
            let plan = checks::Plan {
                names,
                interrupt,
                identity,
                cutover: self.cutover,
                replace: self.arguments.replace,
            };
            abilities = checks::run(
                [&mut self.source, &mut self.target],
                &mut standing,
                &plan,
                &mut self.report,
            )?;
            if let Some(status) = self.conclude_checks()? {
                return Ok(status);
            }
        } else if self.arguments.dry_run {
            self.output.line("This move has cut over. Run it without --dry-run to tidy up.");
            return Ok(0);
        }
        let source_ids = standing.source.run_ids().join(" ");
        let was_fenced = standing.target_fence.is_up();
        loop {
            match self.attempt(&standing, &abilities) {
                Err(Halt::Failed(error))
                    if error.kind == ErrorKind::Transient && self.restarts < MOST_RESTARTS =>
                {
                    self.restarts += 1;
                    say(&format!("Starting over, because {error}."));
                    standing = self.reconnect()?;
                }
                ending => return ending,
            }
            if self.stage < Stage::CutOver && was_fenced && !standing.target_fence.is_up() {
                let error = Error::fatal(format!(
                    "{} has lost its fence, and may have taken writes",
                    self.target
                ));
                return Err(error.advise("Going on would overwrite them").into());
            }
            // It may have come back empty or stale, and the target has the only good copy.
            let now = standing.source.run_ids();
            if self.stage < Stage::CutOver && source_ids.split(' ').any(|id| !now.contains(&id)) {
                let error =
                    Error::fatal(format!("{} has restarted or lost a primary", self.source));
                return Err(error
                    .advise(
                        "Check that its data is whole, since going on makes the target equal to it",
                    )
                    .into());
            }
        }
    }

    /// The exit status, if the run ends with the checks.
    fn conclude_checks(&mut self) -> Step<Option<u8>> {
        self.report.print_checks(self.output, [&self.source, &self.target]);
        if !self.report.conflicts.is_empty() {
            return Err(Halt::Conflicts(std::mem::take(&mut self.report.conflicts)));
        }
        if !self.report.cautions.is_empty() && !self.arguments.force {
            self.output.line(
                "Nothing was copied. Deal with the cautions, or go on despite them with --force.",
            );
            return Ok(Some(1));
        }
        if self.arguments.dry_run {
            self.output.line("The move can start. Nothing was copied.");
        }
        Ok(self.arguments.dry_run.then_some(0))
    }

    /// Takes the move from where it stands to its end, on the present connections.
    fn attempt(&mut self, standing: &Standing, abilities: &Abilities) -> Step<u8> {
        if let Some(marker) = standing.cut_over() {
            if self.cutover.is_none() && !standing.source_fence.is_up() {
                self.report.totals = marker.totals;
                return self.end_once(standing, "");
            }
            return self.end(standing, marker);
        }
        if self.stage >= Stage::CutOver {
            let has_marker = standing.marker.is_some_and(|marker| marker.phase != Phase::Copying);
            if self.stage == Stage::Ending || has_marker {
                return self.end(standing, self.marker(Phase::Copying));
            }
            say("The target lost its last writes before the cutover had ended.");
        }
        self.stage = Stage::Copying;
        // First the marker: with it, the next run lifts a fence that this one leaves.
        self.marker(Phase::Copying).write(&mut self.target)?;
        if standing.source_fence.value().is_some() {
            say("Lifting the fence of a cutover that was not completed.");
            standing.source_fence.lift(&mut self.source)?;
        }
        let is_reused = self.names.is_back() || self.target.fence.is_some();
        if is_reused && !clients::disconnect_blocked(&mut self.target)? {
            let problem = format!(
                "clients are blocked on {}, and would take what is written there",
                self.target
            );
            return Err(Error::fatal(problem)
                .advise("Stop them, or allow CLIENT LIST and CLIENT KILL")
                .into());
        }

        let feed =
            self.cutover.map(|_| Feed::subscribe(&self.source)).transpose()?.unwrap_or_default();
        let is_exclusive =
            self.names.is_back() && (self.target.fence.is_none() || !self.target.fences_scripts);
        let link =
            Link::new([&mut self.source, &mut self.target], &self.names, &self.interrupt, feed);
        let mut follower = Follower::new(link, is_exclusive)?;
        follower.copy_everything(self.arguments.rate)?;
        self.restarts = 0;
        let Some(when) = self.cutover else {
            follower.copy_all_changes()?;
            follower.check()?;
            self.report.totals = cutover::totals(&follower);
            let written =
                follower.status.writes.listed_since(&follower.watch.source_at_start().writes);
            return self.end_once(standing, &written);
        };
        let mut timing = timing::Timing {
            when,
            consent: self.consent.as_mut(),
            abilities,
            identity: self.identity,
            max_pause: Duration::from_millis(self.arguments.max_pause),
            quiet_time: Duration::from_millis(self.arguments.quiet_time),
        };
        timing.follow_until_cutover(&mut follower, &mut self.report)?;
        self.end(standing, self.marker(Phase::Copying))
    }

    fn marker(&self, phase: Phase) -> Marker {
        Marker { id: self.identity.marker, phase, totals: self.report.totals }
    }

    fn end_once(&mut self, standing: &Standing, written: &str) -> Step<u8> {
        self.report.state = State::Copied;
        self.report.print_copied(self.output);
        if !written.is_empty() {
            self.output.line(&format!(
                "{} took writes during the copy ({written}), so the copy may lack them. Stop the writers and run this again, or use --cutover in place of --once.",
                self.source
            ));
            return Ok(1);
        }
        let marker = self.marker(Phase::Fenced);
        cutover::open_target(
            [&mut self.source, &mut self.target],
            &self.names,
            &standing.target_fence,
            marker,
        )?;
        Marker::remove(&mut self.target)?;
        Ok(0)
    }

    fn end(&mut self, standing: &Standing, marker: Marker) -> Step<u8> {
        (self.report.state, self.report.totals) = (State::CutOver, marker.totals);
        if self.stage < Stage::Ending {
            self.stage = Stage::CutOver;
            cutover::open_target(
                [&mut self.source, &mut self.target],
                &self.names,
                &standing.target_fence,
                marker,
            )?;
        }
        let fence = Fence::read(&mut self.source)?;
        self.stage = Stage::Ending;
        Marker::remove(&mut self.target)?;
        self.report.print_cutover(
            self.output,
            [&self.source, &self.target],
            &fence,
            self.names.is_back(),
        );
        Ok(0)
    }

    /// Tries until `--timeout` has passed.
    fn reconnect(&mut self) -> Step<Standing> {
        let start = Instant::now();
        loop {
            self.interrupt.sleep(Duration::from_millis(100) * self.restarts)?;
            match self.reopen() {
                Err(Halt::Failed(error))
                    if error.kind == ErrorKind::Transient
                        && start.elapsed() < self.source.servers.endpoint().timeout => {}
                standing => return standing,
            }
        }
    }

    fn reopen(&mut self) -> Step<Standing> {
        let name = format!("{}-{}", self.client_name, self.start.elapsed().as_millis());
        self.source = self.source.reopen(&name)?;
        self.target = self.target.reopen(&name)?;
        clients::exclude_other_moves(&mut self.target, &self.client_name, &self.interrupt)?;
        let standing = Standing::read(&mut self.source, &mut self.target, self.identity)?;
        for (node, info) in self.target.call_primaries(&["INFO", "replication"])? {
            if info.text().contains("role:slave") {
                return Err(Error::transient(format!("{node} is a replica now")).into());
            }
        }
        Ok(standing)
    }

    /// Leaves the source taking writes unless the cutover stands, and says which it is.
    fn give_up(&mut self, error: Error) -> Error {
        let source = self.source.to_string();
        match self.stage {
            Stage::Checking => error,
            Stage::CutOver | Stage::Ending => error.advise(format!(
                "The copy is whole and the cutover stands, so do not write to {source}. Run the same command again to tidy up"
            )),
            Stage::Copying => match self.lift_own_fence() {
                Ok(()) => error.advise(format!(
                    "There was no cutover, and {source} still takes writes. The same command goes on with the move"
                )),
                Err(_) => error.advise(format!(
                    "There was no cutover, but {source} cannot be reached to check that it takes writes. The same command goes on with the move"
                )),
            },
        }
    }

    fn lift_own_fence(&mut self) -> Result<()> {
        let mut source = self.source.reopen(&self.client_name)?;
        let fence = Fence::read(&mut source)?;
        if fence.belongs_to(self.identity.fence) { fence.lift(&mut source) } else { Ok(()) }
    }
}
