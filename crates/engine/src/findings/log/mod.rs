//! A log: one entry for each kind of request, in bounded memory.
//!
//! Two requests are one kind if they break the same rule with the same command, and their keys have
//! the same set of shapes. The shapes come from a learner, which only gradually finds out that
//! `alice` is an id. So the first requests on `profile:alice` and `profile:bob` get an entry each.
//! When the learner has seen enough, the log reads the keys that it kept for those entries again,
//! and merges the entries that have become one.
//!
//! A repeated violation costs one pass over its keys and one lookup. Sorting it into a [`Case`]
//! costs more, and is done for the first few thousand of a kind and then for a sample.

mod case;
mod entry;
mod reading;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;

use crate::keys::{Learner, Shape, Templates, combine};
use crate::traffic::{Identity, Request, Senders};
pub use case::{Case, Fidelity, KeptKey, Manner};
pub use entry::{Entry, EntryKind, Example};
use reading::{Grain, Reading};

/// A request whose shapes are more or longer than this, or have more ids, is told apart by its
/// keys' first words. That bounds the size of a case.
const MOST_SHAPES: usize = 48;
const MOST_SHAPE_BYTES: usize = 2560;
const MOST_SHAPE_IDS: usize = 96;

/// How many violations of a kind are all sorted into cases.
const ALL_SORTED: u64 = 4096;

/// A prime, so that traffic which repeats in a cycle shows all of it.
const SORTED_ONE_IN: u64 = 127;

/// How many of the newest entries are filed anew after a lesson. Merging only makes room, since a
/// snapshot is read with all lessons anyway, so a long log need not hold the server for it.
const MOST_REFILED: usize = 1024;

/// How many entries are freed at a time, which takes under a millisecond.
const MOST_FREED: usize = 512;

/// Why a request with several keys works on a cluster today.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Passes {
    /// Its keys are in one slot.
    InOneSlot,
    /// The client splits it by slot, as long as its first key has no tag.
    SplitWhileUntagged,
}

/// The requests that work today, by the shapes of their keys.
pub type PassingLog = Log<Passes, ()>;

/// A bounded set of entries that drops the rarest, and of those the one not seen for longest.
///
/// Unlike the tables of the busiest keys, it never lets a newcomer inherit a count: each figure here
/// is shown as a number of real requests.
pub struct Log<K = EntryKind, E = Example> {
    /// By the fingerprint of their kind and shapes.
    entries: HashMap<u64, Arc<Entry<K, E>>>,
    /// Each entry's rank and fingerprint, as they were when it was last looked at here. A rank only
    /// grows, so an entry whose rank is still true when it comes first is the rarest.
    rarest: BinaryHeap<Reverse<((u64, u64), u64)>>,
    /// The fingerprints of the newest entries, oldest first.
    newest: VecDeque<u64>,
    /// What a resize has dropped, and is still to be freed.
    unfreed: Vec<Arc<Entry<K, E>>>,
    capacity: usize,
    ticks: u64,
    /// How many entries were dropped for lack of room.
    pub dropped: u64,
    shape: Shape,
    shapes: Vec<u64>,
    reading: Reading,
}

impl Log {
    /// Counts `request` and says so, if it only repeats an entry. Otherwise it is for the learner,
    /// and then for [`record`](Self::record).
    #[inline]
    pub fn count_repeat(
        &mut self,
        request: &Request,
        now: u64,
        sender: Option<&Arc<Identity>>,
        learner: &mut Learner,
    ) -> bool {
        if let Some(breach) = &request.breach
            && let Some(shapes) = self.known_shapes(request, learner)
            && let Some(entry) =
                self.entries.get_mut(&combine(EntryKind::fingerprint(breach), shapes))
            && sorted_weight(entry.count) == 0
        {
            self.ticks += 1;
            Arc::make_mut(entry).count(1, self.ticks, now, sender);
            return true;
        }
        false
    }

    /// Counts a request that has a breach, and gives its entry if that is new.
    #[inline(never)]
    pub fn record(
        &mut self,
        request: &Request,
        now: u64,
        sender: Option<&Arc<Identity>>,
        client: impl FnOnce() -> Option<String>,
        templates: &Templates,
    ) -> Option<&Entry> {
        let breach = request.breach.as_ref()?;
        let describe = || (EntryKind::of(breach), Example::of(request, breach, client()));
        let grain = self.read(request, templates);
        let id = self.entry_for(EntryKind::fingerprint(breach), grain, now, describe)?;
        let entry = Arc::make_mut(self.entries.get_mut(&id)?);
        if let sorted @ 1.. = sorted_weight(entry.count) {
            entry.add_to_case(request, &self.reading, templates, sorted);
        }
        entry.count(1, self.ticks, now, sender);
        (entry.count == 1).then_some(entry)
    }
}

impl PassingLog {
    /// Counts a request that stands for `weight` like it. Each is sorted into a case.
    pub fn add(&mut self, request: &Request, passes: Passes, weight: u64, templates: &Templates) {
        let grain = self.read(request, templates);
        self.add_as_read(request, passes, weight, grain, templates);
    }

    /// Does the same and says so, if the `learner` has nothing to study in `request`.
    pub fn add_if_familiar(
        &mut self,
        request: &Request,
        passes: Passes,
        weight: u64,
        learner: &mut Learner,
    ) -> bool {
        let keys = request.keys().map(|key| (key.name, key.cut));
        let is_familiar = !request.scans
            && self
                .reading
                .fill_by(keys, |key, is_cut, shape| learner.read(key, is_cut, shape))
                .is_some()
            && self.reading_fits(request);
        if is_familiar {
            self.add_as_read(request, passes, weight, Grain::Shape, learner.templates());
        }
        is_familiar
    }

    fn add_as_read(
        &mut self,
        request: &Request,
        passes: Passes,
        weight: u64,
        grain: Grain,
        templates: &Templates,
    ) {
        let id = self.entry_for(passes as u64, grain, 0, || (passes, ()));
        if let Some(entry) = id.and_then(|id| self.entries.get_mut(&id)).map(Arc::make_mut) {
            entry.add_to_case(request, &self.reading, templates, weight);
            entry.count(weight, self.ticks, 0, None);
        }
    }
}

impl<K: Clone, E: Clone> Log<K, E> {
    /// An empty log with room for `capacity` entries.
    pub fn new(capacity: usize) -> Self {
        Self {
            entries: HashMap::default(),
            rarest: BinaryHeap::new(),
            newest: VecDeque::new(),
            unfreed: Vec::new(),
            capacity,
            ticks: 0,
            dropped: 0,
            shape: Shape::default(),
            shapes: Vec::new(),
            reading: Reading::default(),
        }
    }

    /// How many entries there are.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// How many it has room for.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The entries as they are now, in any order. Later requests do not change them.
    pub fn share(&self) -> Vec<Arc<Entry<K, E>>> {
        self.entries.values().cloned().collect()
    }

    /// Keeps at most `capacity` entries from now on. If that drops many, they are left for
    /// [`free_some`](Self::free_some).
    pub fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
        let Some(excess @ 1..) = self.entries.len().checked_sub(capacity) else { return };
        let mut ranked: Vec<_> = self.entries.iter().map(|(&id, it)| (it.rank(), id)).collect();
        ranked.select_nth_unstable(excess - 1);
        self.rarest = ranked.drain(excess..).map(Reverse).collect();
        self.unfreed.extend(ranked.iter().filter_map(|(_, id)| self.entries.remove(id)));
        self.dropped += excess as u64;
        self.free_some();
    }

    /// Frees a few of the entries that a resize has dropped.
    pub fn free_some(&mut self) {
        match self.unfreed.len().checked_sub(MOST_FREED) {
            Some(left @ 1..) => self.unfreed.truncate(left),
            _ => self.unfreed = Vec::new(),
        }
    }

    /// How many entries take memory.
    pub fn allocated(&self) -> usize {
        self.entries.len() + self.unfreed.len()
    }

    /// Files anew the entries that have a key with one of these `starts`, under new `templates`.
    pub fn refile(&mut self, starts: &[Box<[u8]>], templates: &Templates) {
        let is_affected = |entry: &Arc<Entry<K, E>>| {
            let mut names = entry.cases[0].keys.iter().map(|key| &key.name);
            entry.is_filed_by_shape()
                && names.any(|name| starts.iter().any(|start| name.starts_with(start)))
        };
        let mut affected = Vec::new();
        self.newest.retain(|id| {
            if self.entries.get(id).is_some_and(is_affected) {
                affected.extend(self.entries.remove(id).map(|entry| (*id, entry)));
            }
            self.entries.contains_key(id)
        });
        for (old_id, entry) in affected {
            let mut entry = Arc::unwrap_or_clone(entry);
            let mut cases = std::mem::take(&mut entry.cases);
            cases.iter_mut().for_each(|case| case.reread(&mut self.reading, templates));
            entry.add_cases(cases);
            let id = combine(entry.heading, self.reading.shapes());
            if let Some(same) = self.entries.get_mut(&id) {
                Arc::make_mut(same).merge(entry);
                continue;
            }
            self.rarest.extend((id != old_id).then_some(Reverse((entry.rank(), id))));
            self.newest.push_back(id);
            self.entries.insert(id, Arc::new(entry));
        }
        // The heap still has the fingerprints that these entries had.
        if self.rarest.len() > 2 * self.entries.len() + MOST_REFILED {
            self.rarest.retain(|Reverse((_, id))| self.entries.contains_key(id));
        }
    }

    /// The fingerprint of the set of shapes in `request`, unless its keys must be studied first.
    #[inline]
    fn known_shapes(&mut self, request: &Request, learner: &mut Learner) -> Option<u64> {
        self.shapes.clear();
        let mut sum = 0_u64;
        for key in request.keys() {
            let shape = learner.read(key.name, key.cut, &mut self.shape)?;
            if !self.shapes.contains(&shape) {
                self.shapes.push(shape);
                sum = sum.wrapping_add(shape);
            }
        }
        (!request.scans).then_some(sum)
    }

    /// The fingerprint of the entry for the request that was just read, which it makes if need be.
    fn entry_for(
        &mut self,
        heading: u64,
        grain: Grain,
        now: u64,
        describe: impl FnOnce() -> (K, E),
    ) -> Option<u64> {
        self.ticks += 1;
        let id = combine(heading, self.reading.shapes().wrapping_add(grain as u64));
        if self.entries.contains_key(&id) {
            return Some(id);
        }
        let Some(room) = self.capacity.checked_sub(1) else {
            self.dropped += 1;
            return None;
        };
        self.trim(room);
        let ((kind, example), tick) = (describe(), self.ticks);
        let entry = Entry {
            kind,
            example,
            count: 0,
            first_seen: now,
            last_seen: now,
            senders: Senders::default(),
            serial: tick,
            tick,
            heading,
            grain,
            cases: Vec::new(),
        };
        self.rarest.push(Reverse(((1, tick), id)));
        self.entries.insert(id, Arc::new(entry));
        if self.newest.len() >= MOST_REFILED {
            self.newest.pop_front();
        }
        self.newest.push_back(id);
        Some(id)
    }

    /// Reads `request` as closely as an entry has room for. The keys that a scan found say nothing
    /// about its kind, but for how they start.
    fn read(&mut self, request: &Request, templates: &Templates) -> Grain {
        let grains = [Grain::Shape, Grain::FirstWord, Grain::Nothing];
        let fits = |grain: &Grain| {
            self.reading.fill(request.keys().map(|key| (key.name, key.cut)), templates, *grain);
            self.reading_fits(request)
        };
        grains.into_iter().skip(request.scans.into()).find(fits).unwrap_or(Grain::Nothing)
    }

    fn reading_fits(&self, request: &Request) -> bool {
        let length = |first| request.keys().nth(first).map_or(0, |key| key.name.len());
        self.reading.firsts().len() <= MOST_SHAPES
            && self.reading.ids_of_firsts() <= MOST_SHAPE_IDS
            && self.reading.firsts().map(length).sum::<usize>() <= MOST_SHAPE_BYTES
    }

    fn trim(&mut self, capacity: usize) {
        while self.entries.len() > capacity
            && let Some(Reverse((then, id))) = self.rarest.pop()
        {
            match self.entries.get(&id).map(|entry| entry.rank()) {
                Some(now) if now != then => self.rarest.push(Reverse((now, id))),
                _ => self.dropped += u64::from(self.entries.remove(&id).is_some()),
            }
        }
    }
}

/// What a violation counts for among the cases of an entry that has had `count`.
#[inline]
fn sorted_weight(count: u64) -> u64 {
    match () {
        () if count < ALL_SORTED => 1,
        () if count.is_multiple_of(SORTED_ONE_IN) => SORTED_ONE_IN,
        () => 0,
    }
}
