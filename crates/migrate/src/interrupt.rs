//! Lets a job reach a safe point before Ctrl-C takes effect.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::flag;

use crate::{Error, Result};

/// Whether the user has asked the program to stop. Once that is so, a signal ends it at once.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

/// The user has asked the program to stop.
pub struct Interrupted;

impl From<Interrupted> for Error {
    fn from(_: Interrupted) -> Self {
        Self::fatal("interrupted")
    }
}

impl Interrupt {
    /// The first of `signals` asks for a clean stop. A second ends the program at once.
    pub fn on(signals: &[c_int]) -> Result<Self> {
        let interrupt = Self::default();
        for &signal in signals {
            flag::register_conditional_shutdown(signal, 2, interrupt.0.clone())
                .and_then(|_| flag::register(signal, interrupt.0.clone()))
                .map_err(|error| Error::fatal(format!("cannot handle signals: {error}")))?;
        }
        Ok(interrupt)
    }

    /// The same, but even the first ends the program at once, except during [`defer`](Self::defer).
    pub fn only_when_deferred(signals: &[c_int]) -> Result<Self> {
        Self::on(signals).inspect(|interrupt| interrupt.0.store(true, SeqCst))
    }

    /// Runs `work`, during which the first signal only fails [`check`](Self::check).
    pub fn defer<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.0.store(false, SeqCst);
        let outcome = work().and_then(|value| Ok(self.check().map(|()| value)?));
        self.0.store(true, SeqCst);
        outcome
    }

    /// Whether a signal has come.
    pub fn has_come(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// Fails if a signal has come.
    pub fn check(&self) -> Result<(), Interrupted> {
        if self.has_come() { Err(Interrupted) } else { Ok(()) }
    }

    /// Sleeps for `time`, unless a signal comes.
    pub fn sleep(&self, time: Duration) -> Result<(), Interrupted> {
        let end = Instant::now() + time;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.check()?;
            thread::sleep(left.min(Duration::from_millis(20)));
        }
        self.check()
    }
}
