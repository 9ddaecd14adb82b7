//! What every kind of copying works with.

use std::time::Instant;

use foldhash::HashSet;

use super::feed::Feed;
use super::halt::{Halt, Step};
use crate::data::{BackOff, Key, Names, Side};
use crate::interrupt::Interrupt;
use crate::{Error, Result};

/// With more changed keys waiting than this, copying everything again takes less memory.
const MOST_CHANGED: usize = 900_000;

/// The two sides, and the changes that have yet to cross.
pub struct Link<'a> {
    pub source: &'a mut Side,
    pub target: &'a mut Side,
    pub names: &'a Names,
    pub interrupt: &'a Interrupt,
    /// The keys of the target that may be out of date.
    pub changed: HashSet<Key>,
    /// The end of the pause, while writes are held.
    pub deadline: Option<Instant>,
    /// How many bytes of values have been sent.
    pub bytes: u64,
    feed: Feed,
    back_off: BackOff,
}

impl<'a> Link<'a> {
    pub fn new(
        sides: [&'a mut Side; 2],
        names: &'a Names,
        interrupt: &'a Interrupt,
        feed: Feed,
    ) -> Self {
        let ([source, target], changed, back_off) = (sides, HashSet::default(), BackOff::default());
        Self { source, target, names, interrupt, changed, deadline: None, bytes: 0, feed, back_off }
    }

    /// Adds all that the feed has to `changed`. It names no database, so each is assumed.
    pub fn read_feed(&mut self) -> Result<()> {
        let databases = self.names.source_databases();
        self.feed.read(|name| {
            let mut key = Key::new(name);
            for &db in &databases {
                key.db = db;
                self.changed.extend(self.names.target(&key));
            }
            if self.changed.len() > MOST_CHANGED {
                return Err(Error::transient("the source changes faster than it can be copied"));
            }
            Ok(())
        })
    }

    pub fn is_tick_due(&self) -> bool {
        self.back_off.is_due()
    }

    /// Called between round trips, with nothing in flight. It stops the work if it must, and from
    /// time to time reads the feed and rests.
    pub fn tick(&mut self) -> Step {
        self.interrupt.check()?;
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => {
                return Err(Halt::Postponed(
                    "the last changes took longer than --max-pause".into(),
                ));
            }
            None if self.is_tick_due() => {
                self.read_feed()?;
                self.interrupt.sleep(self.back_off.measure([self.source, self.target])?)?;
            }
            _ => {}
        }
        Ok(())
    }
}
