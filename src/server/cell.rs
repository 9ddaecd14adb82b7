//! Module-wide state.

use std::cell::RefCell;

/// A static that exists between load and unload, guarded by the server's global lock.
///
/// It cannot be thread-local: other modules' threads take that lock and run commands, and so run
/// the filter. It is no mutex, since the filter would pay for one on every command.
pub struct ServerCell<T>(RefCell<Option<T>>);

// SAFETY: module code runs only under the server's lock, so never on two threads at once.
unsafe impl<T> Sync for ServerCell<T> {}

impl<T> ServerCell<T> {
    /// A cell that holds nothing yet.
    pub const fn empty() -> Self {
        Self(RefCell::new(None))
    }

    /// Fills the cell.
    pub fn set(&self, value: T) {
        self.0.replace(Some(value));
    }

    /// Empties the cell.
    pub fn take(&self) -> Option<T> {
        self.0.take()
    }

    /// Lends the value to `work`. Gives `None` if the cell is empty or already lent, as it is when
    /// the server calls back into the module from within one of the module's own calls.
    #[inline]
    pub fn try_with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.0.try_borrow_mut().ok()?.as_mut().map(work)
    }

    /// Like [`try_with`](Self::try_with), where an empty or lent cell is a bug.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        self.try_with(work).expect("module state is missing or in use")
    }
}
