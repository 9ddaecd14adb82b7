//! The module's one thread.
//!
//! It is a plain POSIX thread. `std::thread` leaves a thread-local destructor on the thread that
//! spawns, which keeps the library mapped after MODULE UNLOAD, so that the next MODULE LOAD would
//! run the old code.

use std::any::Any;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::{io, mem, ptr};

use super::barrier;

/// What the server's main thread has on most systems.
const STACK_BYTES: usize = 8 << 20;

/// How much less of a contended core the thread gets than the server, as in `nice`.
#[cfg(target_os = "linux")]
const NICENESS: libc::c_int = 5;

/// From Linux 6.12, a thread with a shorter slice, such as the server's, may interrupt this one.
#[cfg(target_os = "linux")]
const SLICE_NANOSECONDS: u64 = 10_000_000;

/// Something to do. It must not touch a `ServerCell`, or call the server but to allocate, to log and
/// to fill a reply buffer.
pub type Work = Box<dyn FnOnce() -> Box<dyn Any + Send> + Send>;

/// What the work returned, unless it panicked.
pub type Output = Option<Box<dyn Any + Send>>;

#[derive(Default)]
enum Stage {
    #[default]
    Empty,
    Given(Work),
    Done(Output),
    Ending,
}

#[derive(Default)]
struct Shared {
    stage: Mutex<Stage>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, stage: Stage) {
        *self.lock() = stage;
        self.changed.notify_one();
    }

    fn next_work(&self) -> Option<Work> {
        let is_idle = |stage: &mut Stage| matches!(stage, Stage::Empty | Stage::Done(_));
        let waited = self.changed.wait_while(self.lock(), is_idle);
        match mem::take(&mut *waited.unwrap_or_else(PoisonError::into_inner)) {
            Stage::Given(work) => Some(work),
            _ => None,
        }
    }
}

/// A thread that does one piece of work at a time. Dropping it waits for the thread to end.
pub struct Worker {
    shared: Arc<Shared>,
    thread: libc::pthread_t,
}

impl Worker {
    /// Starts the thread.
    pub fn start() -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let (mut attributes, mut thread) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let (mut all_signals, mut old_mask) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: each value is initialised by the first call that is given it, and `thread` is
        // read only after success. `shared` outlives the thread, which `drop` joins.
        unsafe {
            libc::pthread_attr_init(attributes.as_mut_ptr());
            libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), STACK_BYTES);
            // The thread inherits the mask. The server's handlers expect its own threads, but
            // faults must still reach its crash report.
            libc::sigfillset(all_signals.as_mut_ptr());
            for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGUSR2] {
                libc::sigdelset(all_signals.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, all_signals.as_ptr(), old_mask.as_mut_ptr());
            let data = Arc::as_ptr(&shared).cast_mut().cast();
            let status = libc::pthread_create(thread.as_mut_ptr(), attributes.as_ptr(), run, data);
            libc::pthread_sigmask(libc::SIG_SETMASK, old_mask.as_ptr(), ptr::null_mut());
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            match status {
                0 => Ok(Self { shared, thread: thread.assume_init() }),
                error => Err(io::Error::from_raw_os_error(error)),
            }
        }
    }

    /// Hands over `work`. The output of any earlier work must have been taken.
    pub fn give(&self, work: Work) {
        self.shared.set(Stage::Given(work));
    }

    /// The output of the work, once it is done.
    pub fn take_output(&self) -> Option<Output> {
        let mut stage = self.shared.lock();
        let Stage::Done(output) = &mut *stage else { return None };
        let output = output.take();
        *stage = Stage::Empty;
        Some(output)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shared.set(Stage::Ending);
        // SAFETY: the thread was created joinable, and is joined only here.
        unsafe { libc::pthread_join(self.thread, ptr::null_mut()) };
    }
}

/// Has this thread take less of a contended core, and leave it when the server has work.
///
/// Debian's service kills a server that changes its scheduling, and a filter on system calls cannot
/// be asked what it allows. So under any such filter, the thread stays as it is.
#[cfg(target_os = "linux")]
fn give_way_to_the_server() {
    // SAFETY: the calls concern this thread alone, and the attributes are live for the last.
    unsafe {
        if libc::prctl(libc::PR_GET_SECCOMP) != 0 {
            return;
        }
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: libc::SCHED_BATCH as u32,
            sched_nice: libc::nice(NICENESS),
            sched_runtime: SLICE_NANOSECONDS,
            ..mem::zeroed()
        };
        libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
    }
}

extern "C" fn run(shared: *mut c_void) -> *mut c_void {
    // SAFETY: `start` passed a `Shared`, which its `Worker` keeps until this thread has ended.
    let shared = unsafe { &*shared.cast::<Shared>() };
    #[cfg(target_os = "linux")]
    {
        // SAFETY: the name is a short C string.
        unsafe { libc::pthread_setname_np(libc::pthread_self(), c"slot_reports".as_ptr()) };
        give_way_to_the_server();
    }
    while let Some(work) = shared.next_work() {
        let output = barrier::contain(work);
        let mut stage = shared.lock();
        if matches!(*stage, Stage::Empty) {
            *stage = Stage::Done(output);
        }
    }
    ptr::null_mut()
}
