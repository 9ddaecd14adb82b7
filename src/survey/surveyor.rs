//! Runs surveys for this server's clients and for other nodes, and keeps the last complete one.
//!
//! A node may have two parts in a survey of the cluster. It may be the [`Asker`]. As a primary it
//! is the [`Responder`] to each asker, itself included, which its own walk serves. That walk may
//! serve a client's plain SLOT.SURVEY as well, and stops early only when nobody needs it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::asker::{Asker, Bus, Sequel};
use super::local::Local;
use super::node_report;
use super::status::Status;
use crate::server::background::{self, Caller};
use crate::server::blocked::Blocked;
use crate::server::command::Outcome;
use crate::server::pace::State;
use crate::server::timer::{Task, Timer};
use crate::server::{Context, Error, ServerCell, cluster};
use engine::cluster::{Body, Host, Message, NodeReport, Post, Responder};
use engine::survey::{Absence, NodeId, Survey};

/// The one surveyor.
pub static SURVEYOR: ServerCell<Surveyor> = ServerCell::empty();

/// How often an asker looks at its clock.
const TICK: Duration = Duration::from_millis(20);

/// How many slices of a survey a caller gets at once on a cluster that is down.
const SLICES_AT_ONCE: usize = 12;

/// How often a node that is being asked looks for askers that have gone.
const SWEEP: Duration = Duration::from_secs(5);

/// Answers a waiting client, once the survey is over. Dropping it releases the client.
pub type Waiter = Box<dyn FnOnce(&Surveyor)>;

type Waiters = Vec<Waiter>;

/// The surveys of this server and of its cluster.
#[derive(Default)]
pub struct Surveyor {
    local: Local<Slice>,
    /// Set while a client of this server wants the walk that is running, with those that wait.
    wanted: Option<Waiters>,
    responder: Responder,
    /// Set while some node is asking.
    sweep: Option<Timer>,
    asker: Option<(Asker, Waiters)>,
    /// Set while this node is asking.
    tick: Option<Timer>,
    /// How the last survey of the cluster ended, and what the last complete one found. A plain survey takes the
    /// place of the first when it starts, and of the second when it is complete.
    asker_ended: Option<Status>,
    cluster: Option<Arc<Survey>>,
    bus: Bus,
}

impl Surveyor {
    /// Starts a survey of this server, unless one is running. A `waiter` is answered when it is over.
    pub fn start(&mut self, waiter: Option<Waiter>) {
        self.local.start();
        self.wanted.get_or_insert_default().extend(waiter);
        self.asker_ended = None;
    }

    /// Starts a survey of the cluster, unless one is running. A node `may_reuse` a survey that still
    /// describes its data.
    pub fn start_cluster(&mut self, may_reuse: bool) -> Outcome {
        if self.asker.is_none() {
            self.asker = Some((Asker::start(may_reuse, &mut self.bus)?, Vec::new()));
            self.tick = Some(Timer::after::<Tick>(Duration::ZERO));
        }
        Ok(())
    }

    /// Has `waiter` answered when the survey of the cluster that is running is over.
    pub fn await_cluster(&mut self, waiter: Waiter) {
        if let Some((_, waiters)) = &mut self.asker {
            waiters.push(waiter);
        }
    }

    /// Abandons every survey that is running here.
    pub fn stop(&mut self) {
        self.local.stop();
        self.responder.survey_ended(false, &mut self.bus);
        let mut waiters = self.wanted.take().unwrap_or_default();
        if let Some((asker, more)) = self.asker.take() {
            self.asker_ended = Some(asker.stop(&mut self.bus));
            self.tick = None;
            waiters.extend(more);
        }
        self.answer(waiters);
    }

    /// The state of the latest survey. One that only serves another node does not hide the cluster's.
    pub fn status(&self) -> Status {
        match (&self.asker, &self.asker_ended) {
            (Some((asker, _)), _) => asker.status(),
            (None, Some(ended)) => ended.clone(),
            (None, None) => self.local.status(),
        }
    }

    /// The state of the latest survey of this server alone.
    pub fn local_status(&self) -> Status {
        self.local.status()
    }

    /// What the last complete survey found.
    pub fn survey(&self) -> Option<&Survey> {
        self.latest().map(Arc::as_ref)
    }

    /// The last complete survey, which a background job may share.
    pub fn latest(&self) -> Option<&Arc<Survey>> {
        self.cluster.as_ref().or(self.local.latest())
    }

    /// Surveys this server for a few milliseconds now, and leaves any rest to go on in slices.
    pub fn start_at_once(&mut self) {
        self.start(None);
        for _ in 0..SLICES_AT_ONCE {
            self.advance();
        }
    }

    fn is_of_cluster(&self) -> bool {
        self.cluster.is_some() || self.asker.is_some()
    }

    /// The survey for a caller that cannot wait.
    pub(super) fn without_waiting(&mut self, context: &Context) -> Result<Arc<Survey>, Error> {
        if context.blockable_client().is_none() {
            return self.latest().cloned().ok_or_else(cannot_wait);
        }
        // The cluster is down, which only blocked clients suffer from. The next call is to be current.
        if self.is_of_cluster() {
            self.start_cluster(true)?;
        } else if !self.local.has_current_survey() {
            self.start_at_once();
        }
        self.latest().cloned().ok_or_else(|| {
            Error::new(format_args!(
                "{} No client can wait here meanwhile, so the survey goes on by itself: ask again when SLOT.SURVEY STATUS says done",
                cluster::outage().unwrap_or_default()
            ))
        })
    }

    /// Has `then` answer `client`, after a survey if the last one is missing or old.
    pub(super) fn when_current(
        &mut self,
        client: Blocked,
        then: impl FnOnce(Caller, Arc<Survey>) + 'static,
    ) {
        // The other nodes may have had new violations, so they are always asked.
        let of_cluster = self.is_of_cluster();
        if let Some(survey) =
            self.latest().filter(|_| !of_cluster && self.local.has_current_survey())
        {
            return then(Caller::Waiting(client), survey.clone());
        }
        if of_cluster && let Err(error) = self.start_cluster(true) {
            return client.answer(Err(error));
        }
        let unless_stopped: Waiter = Box::new(move |surveyor| {
            let status = if of_cluster { surveyor.status() } else { surveyor.local_status() };
            match surveyor.latest().filter(|_| status.state != State::Stopped) {
                Some(survey) => then(Caller::Waiting(client), survey.clone()),
                None => client.answer(Err(Error::new(
                    "SLOT.SURVEY STOP ended the survey that the report needs",
                ))),
            }
        });
        match of_cluster {
            true => self.await_cluster(unless_stopped),
            false => self.start(Some(unless_stopped)),
        }
    }

    /// Acts on a message from `node`.
    pub(super) fn receive(&mut self, node: &NodeId, bytes: &[u8]) {
        let Some(message) = Message::decode(bytes) else { return };
        match message.body {
            Body::Foreign => _ = self.bus.send(node, Message::foreign(message.survey)),
            Body::Request(_) => {
                self.responder.receive(node, message, &mut self.local, &mut self.bus);
                self.review_responder();
                self.pack_report();
            }
            Body::Reply(_) => self.ask(|asker, bus| asker.receive(node, message, bus)),
        }
    }

    /// Stops a walk that nobody needs, and keeps the timer only while some node is asking.
    fn review_responder(&mut self) {
        if self.wanted.is_none() && !self.responder.need_survey() {
            self.local.stop();
        }
        let timer = || self.sweep.take().unwrap_or_else(|| Timer::after::<Sweep>(SWEEP));
        self.sweep = (!self.responder.is_empty()).then(timer);
    }

    /// Has this node's report packed on the background thread, if an asker is waiting for that.
    fn pack_report(&mut self) {
        let Some(survey) = self.local.latest().cloned() else { return };
        let finish = |report: Option<Result<NodeReport, Absence>>| {
            let report = report.unwrap_or(Err(Absence::Garbled)).map(node_report::complete);
            SURVEYOR.with(|surveyor| surveyor.offer_report(report));
        };
        if self.responder.start_packing()
            && background::work_out(|| node_report::prepare(survey), finish).is_err()
        {
            self.offer_report(Err(Absence::Busy));
        }
    }

    fn offer_report(&mut self, report: Result<NodeReport, Absence>) {
        let encode =
            |version| report.as_ref().map(|it| it.encode(version).into()).map_err(|&why| why);
        self.responder.packed(encode, &mut self.bus);
        self.pack_report();
    }

    fn advance(&mut self) {
        // Taken out, so that a panic releases the clients rather than leave them waiting.
        let wanted = self.wanted.take();
        if !self.local.advance() {
            self.wanted = wanted;
            return;
        }
        self.responder.survey_ended(true, &mut self.bus);
        self.pack_report();
        if let Some(waiters) = wanted {
            (self.cluster, self.asker_ended) = (None, None);
            self.answer(waiters);
        }
    }

    /// Lets the asker take a `step`, and ends its round if that is then over.
    fn ask(&mut self, step: impl FnOnce(&mut Asker, &mut Bus)) {
        let Some((mut asker, waiters)) = self.asker.take() else { return };
        step(&mut asker, &mut self.bus);
        if !asker.round_is_over() {
            self.asker = Some((asker, waiters));
            return;
        }
        match asker.end_round(&mut self.bus) {
            Sequel::Again(asker) => self.asker = Some((*asker, waiters)),
            Sequel::Done(survey, status) => {
                (self.cluster, self.asker_ended) = (Some(survey.into()), Some(status));
                self.tick = None;
                self.answer(waiters);
            }
        }
    }

    fn answer(&self, waiters: Waiters) {
        waiters.into_iter().for_each(|then| then(self));
    }
}

/// The error for a caller that cannot be blocked.
pub fn cannot_wait() -> Error {
    Error::new(
        "cannot wait for a survey in MULTI or a script: run SLOT.SURVEY ASYNC, and follow it with SLOT.SURVEY STATUS",
    )
}

/// One slice of this server's walk.
#[derive(Default)]
struct Slice;

impl Task for Slice {
    fn run() {
        SURVEYOR.with(Surveyor::advance);
    }
}

/// Frees what was kept for askers that died before they said `Done`.
struct Sweep;

impl Task for Sweep {
    fn run() {
        SURVEYOR.with(|surveyor| {
            surveyor.sweep = None;
            surveyor.responder.forget_silent_askers(Instant::now());
            surveyor.review_responder();
        });
    }
}

/// One tick of the asker's clock.
struct Tick;

impl Task for Tick {
    fn run() {
        SURVEYOR.with(|surveyor| {
            surveyor.tick = surveyor.asker.is_some().then(|| Timer::after::<Self>(TICK));
            surveyor.ask(Asker::tick);
        });
    }
}
