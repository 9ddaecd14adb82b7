//! Pure work that would hold the server for too long, done on the module's one thread.
//!
//! A job has three steps. On the server's thread, `prepare` copies what the work needs. The work
//! then runs on the background thread, where it cannot reach the server or the module's state.
//! Back on the server's thread, `finish` takes the result. A long reply then goes back to the
//! background thread to be written out. Jobs run one at a time, and each is prepared only when its
//! turn comes, so there is one copy however many clients ask.

use std::any::Any;
use std::collections::VecDeque;
use std::time::Duration;

use super::blocked::Blocked;
use super::thread::{Output, Work, Worker};
use super::timer::{Task, Timer};
use super::{Context, Error, ServerCell, Value, barrier, cluster};

/// How often the server looks for a result, while there are jobs.
const POLL: Duration = Duration::from_millis(1);

/// A client that leaves does not take its job along, so the queue needs a limit of its own.
const MOST_JOBS: usize = 1024;

static JOBS: ServerCell<Jobs> = ServerCell::empty();

/// Where some work will run, and so how long it may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Thread {
    /// Clients are served meanwhile.
    Background,
    /// Every client waits, because the caller is in MULTI or a script, or the cluster is down.
    /// The work must be bounded.
    Server,
}

/// The client that a command is to answer.
pub enum Caller<'a> {
    /// It is blocked until it is answered.
    Waiting(Blocked),
    /// It must be answered before the command returns.
    Present(&'a Context),
}

impl Context {
    /// The caller, which is blocked from here on if it can be. Answer it, and do not reply or fail.
    pub fn caller(&self) -> Caller<'_> {
        let client = (!cluster::releases_blocked_clients()).then(|| self.block()).flatten();
        client.map_or(Caller::Present(self), Caller::Waiting)
    }

    /// Replies OK once what `remove` gives has been freed: on the other thread, if that `is_long`.
    pub fn discard<T: Send + 'static>(&self, is_long: bool, remove: impl FnOnce() -> T + 'static) {
        let caller = if is_long { self.caller() } else { Caller::Present(self) };
        let prepare = |_| {
            let removed = remove();
            Ok(move || drop(removed))
        };
        caller.work_out(prepare, |()| Ok(Value::ok()));
    }
}

impl Caller<'_> {
    /// Replies.
    pub fn answer(self, answer: Result<Value, Error>) {
        match (self, answer) {
            (Self::Waiting(client), answer) => client.answer(answer),
            (Self::Present(context), Ok(value)) => context.reply(&value),
            (Self::Present(context), Err(error)) => context.reply_error(&error),
        }
    }

    /// Replies with what `finish` makes of the result of the work that `prepare` returns.
    pub fn work_out<T, W>(
        self,
        prepare: impl FnOnce(Thread) -> Result<W, Error> + 'static,
        finish: impl FnOnce(T) -> Result<Value, Error> + 'static,
    ) where
        T: Send + 'static,
        W: FnOnce() -> T + Send + 'static,
    {
        let Self::Waiting(client) = self else {
            return self.answer(prepare(Thread::Server).and_then(|work| finish(work())));
        };
        let finish = move |output| finish(result_of(output).ok_or_else(barrier::internal_error)?);
        let job = Job {
            prepare: Box::new(move || prepare(Thread::Background).map(boxed)),
            ending: Ending::Answer(client, Box::new(finish)),
        };
        match make_room() {
            Ok(()) => enqueue(job),
            Err(error) => job.ending.fail(error),
        }
    }
}

/// Runs a job that no client waits for. Unless this fails, `finish` follows later, with `None`
/// after a panic.
pub fn work_out<T, W>(
    prepare: impl FnOnce() -> W + 'static,
    finish: impl FnOnce(Option<T>) + 'static,
) -> Result<(), Error>
where
    T: Send + 'static,
    W: FnOnce() -> T + Send + 'static,
{
    make_room()?;
    enqueue(Job {
        prepare: Box::new(move || Ok(boxed(prepare()))),
        ending: Ending::Call(Box::new(move |output| finish(result_of(output)))),
    });
    Ok(())
}

fn boxed<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Work {
    Box::new(move || Box::new(work()) as Box<dyn Any + Send>)
}

fn result_of<T: 'static>(output: Output) -> Option<T> {
    output?.downcast().ok().map(|result| *result)
}

struct Job {
    prepare: Box<dyn FnOnce() -> Result<Work, Error>>,
    ending: Ending,
}

/// What is done with the output of some work.
enum Ending {
    Answer(Blocked, Box<dyn FnOnce(Output) -> Result<Value, Error>>),
    /// The work was to write this client's reply.
    Release(Blocked),
    Call(Box<dyn FnOnce(Output)>),
}

impl Ending {
    fn run(self, output: Output) {
        match self {
            Self::Answer(client, finish) => reply(client, finish(output)),
            Self::Release(client) => client.answer_from_buffer(),
            Self::Call(finish) => finish(output),
        }
    }

    fn fail(self, error: Error) {
        match self {
            Self::Answer(client, _) | Self::Release(client) => client.answer(Err(error)),
            Self::Call(finish) => finish(None),
        }
    }
}

struct Jobs {
    /// It comes first, so that it has ended when the clients are dropped.
    worker: Worker,
    running: Option<Ending>,
    waiting: VecDeque<Job>,
    /// Set while there are jobs.
    timer: Option<Timer>,
}

/// Fails unless another job can be taken.
fn make_room() -> Result<(), Error> {
    // The thread starts with the first job, so a server that never asks has none.
    if JOBS.try_with(|_| ()).is_none() {
        let worker = Worker::start()
            .map_err(|cause| Error::new(format!("cannot start the module's thread: {cause}")))?;
        JOBS.set(Jobs { worker, running: None, waiting: VecDeque::new(), timer: None });
    }
    match JOBS.with(|jobs| jobs.waiting.len()) {
        MOST_JOBS.. => {
            Err(Error::new(format!("{MOST_JOBS} reports are waiting already: try again later")))
        }
        _ => Ok(()),
    }
}

fn enqueue(job: Job) {
    JOBS.with(|jobs| {
        jobs.waiting.push_back(job);
        jobs.timer.get_or_insert_with(|| Timer::after::<Jobs>(Duration::ZERO));
    });
}

fn start(work: Work, ending: Ending) {
    JOBS.with(|jobs| {
        jobs.worker.give(work);
        jobs.running = Some(ending);
    });
}

impl Task for Jobs {
    /// The queue is not lent while a job's steps run, and one job's panic does not stop the others.
    fn run() {
        let done = JOBS.with(|jobs| {
            let output = jobs.worker.take_output()?;
            Some((jobs.running.take()?, output))
        });
        if let Some((ending, output)) = done {
            barrier::contain(|| ending.run(output));
        }
        let next = JOBS.with(|jobs| jobs.running.is_none().then(|| jobs.waiting.pop_front())?);
        if let Some(Job { prepare, ending }) = next {
            let work = barrier::contain(prepare).unwrap_or_else(|| Err(barrier::internal_error()));
            barrier::contain(|| match work {
                Ok(work) => start(work, ending),
                Err(error) => ending.fail(error),
            });
        }
        JOBS.with(|jobs| {
            let has_jobs = jobs.running.is_some() || !jobs.waiting.is_empty();
            jobs.timer = has_jobs.then(|| Timer::after::<Self>(POLL));
        });
    }
}

fn reply(client: Blocked, answer: Result<Value, Error>) {
    let is_long = answer.as_ref().is_ok_and(Value::is_long);
    // SAFETY: the work drops the buffer, and the client stays in `running` until the work is done.
    let buffer = is_long.then(|| unsafe { client.reply_buffer() }).flatten();
    match (buffer, answer) {
        (Some(buffer), Ok(value)) => {
            start(boxed(move || buffer.write(&value)), Ending::Release(client));
        }
        (_, answer) => client.answer(answer),
    }
}

/// Whether a job is under way. An unload would have to wait for it.
pub fn is_busy() -> bool {
    JOBS.try_with(|jobs| jobs.timer.is_some()) == Some(true)
}

/// Ends the thread, on unload.
pub fn release() {
    JOBS.take();
}
