//! Short cuts past `judge` and `follow`, for the commonest commands.
//!
//! Each has the effect that those two would have, or gives `None` and changes nothing. Replay takes
//! none of them, so the tests that compare it with live traffic hold them to that.

use std::rc::Rc;

use super::{Run, Tracker};
use crate::rules::{Bound, Spec};
use crate::traffic::delivery::give;
use crate::traffic::{KeyOrigin, Sender, Sink};
use hashing::Slot;

impl Tracker {
    /// Follows a script's call of a plain command with one `key`, if that is in the script's slot.
    /// It gives the slot, for the caller to count.
    #[inline(always)]
    pub fn join_script(&mut self, spec: &Spec, key: &[u8]) -> Option<Slot> {
        if spec.flags.no_script || !matches!(self.run, Run::Known { bound: Bound::To(_), .. }) {
            return None;
        }
        let slot = self.running.add_in_slot(key, KeyOrigin::Touched, &spec.name)?;
        self.scripts.script_ran();
        Some(slot)
    }

    /// The same for a command that `sender` queues in MULTI.
    #[inline]
    pub fn join_transaction(&mut self, sender: Sender, spec: &Spec, key: &[u8]) -> Option<Slot> {
        let open = self.transactions.get_mut(sender).filter(|open| !open.torn)?;
        let queued = open.queued.as_mut()?;
        open.request.add_in_slot(key, KeyOrigin::Named, &spec.name).inspect(|_| *queued += 1)
    }

    /// Follows the EXEC of a transaction that is whole, and has no script and no refused WATCH.
    #[inline]
    pub fn end_plain_transaction(&mut self, sender: Sender, sink: &mut impl Sink) -> Option<()> {
        let open = self.transactions.get(sender)?;
        (open.queued.is_some() && !(open.has_script || open.torn || open.incomplete))
            .then(|| self.execute(sender, sink))
    }

    /// Follows the plain command called `name`, by itself, whose `keys` span slots and may not.
    #[inline]
    pub fn cross_slots<'a>(
        &mut self,
        sender: Sender,
        name: Rc<str>,
        keys: impl Iterator<Item = (&'a [u8], Slot)>,
        sink: &mut impl Sink,
    ) {
        self.lone.cross_slots(name, keys);
        give(&mut self.lone, Some(sender), &mut self.connections, sink);
    }
}
