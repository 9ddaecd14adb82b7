//! When the next slice runs: at once on an idle server, and after a pause as long as a slice while
//! clients are sending commands.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::server::filter::{Filter, Inspector, Intercepted};
use crate::server::timer::{Task, Timer};

static COMMAND_SEEN: AtomicBool = AtomicBool::new(false);

/// Calls a task for as long as it exists.
pub struct Pace {
    timer: Timer,
    hurried: bool,
    _filter: Option<Filter>,
}

impl Pace {
    /// Starts calling `T`, which must call [`turn`](Self::turn).
    pub fn start<T: Task>() -> Self {
        Self { timer: Timer::start::<T>(), hurried: false, _filter: Filter::register::<Self>() }
    }

    /// Runs `slice`, unless clients are owed a pause first, and arranges the next call of `T`.
    pub fn turn<T: Task>(&mut self, slice: impl FnOnce()) {
        let busy = COMMAND_SEEN.swap(false, Relaxed);
        if !(busy && self.hurried) {
            slice();
        }
        self.hurried = !busy;
        if busy { self.timer.repeat::<T>() } else { self.timer.hurry::<T>() }
    }
}

impl Inspector for Pace {
    fn inspect(_: &Intercepted) -> Option<Vec<String>> {
        COMMAND_SEEN.store(true, Relaxed);
        None
    }
}
