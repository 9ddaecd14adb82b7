//! A request that stands for others of its kind, so that any scheme can be tried on them later.
//!
//! Whether a tag fixes a request depends on which ids all its keys share. `RENAME a:7 b:7` and
//! `RENAME a:7 b:8` are one kind, but two cases. Each case keeps the names of its first request,
//! and roughly which values each id has taken since.

use super::reading::{Grain, Reading};
use crate::keys::{Id, Shape, Templates};
use crate::rules::is_no_key;
use crate::traffic::{Form, KeyOrigin, KeyUse, Request};
use hashing::Slot;

/// How many bytes of names a case keeps, beyond one key of each shape and the two that clash.
const SPARE_BYTES: usize = 1024;

/// One key of a case.
#[derive(Clone)]
pub struct KeptKey {
    /// Its name, or the start of it.
    pub name: Box<[u8]>,
    /// Whether the name was longer.
    pub is_cut: bool,
    /// The slot of the whole name.
    pub slot: Slot,
    /// How the request came to have it.
    pub source: KeyOrigin,
    /// The first command that used it, in lower case.
    pub command: Box<str>,
    /// Its ids.
    pub ids: Box<[Id]>,
    /// The fingerprint of its shape.
    pub(super) shape: u64,
}

impl KeptKey {
    /// Whether it is an empty string or a number among a script's KEYS, and so hardly a key.
    pub fn is_argument(&self) -> bool {
        self.source == KeyOrigin::Declared && is_no_key(&self.name)
    }
}

/// How well the keys that a case has kept show its requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fidelity {
    /// They have every pattern of those, and share the same ids.
    Exact,
    /// They have every pattern, but the requests share different ids: the entry had no more room.
    Mixed,
    /// The requests had keys that were not read, or not kept.
    Partial,
}

/// What a request does, as far as advice depends on it.
#[derive(Clone, Copy)]
pub struct Manner {
    /// Whether it is a command, a transaction or a script.
    pub form: Form,
    /// Whether a script of it called KEYS or SCAN.
    pub scans: bool,
    /// Whether it watched a key.
    pub watches: bool,
    /// Whether it ran a script.
    pub has_script: bool,
    /// Whether it is one command, over and over.
    pub repeats_command: bool,
}

/// Requests of one kind that share the same ids.
#[derive(Clone)]
pub struct Case {
    /// Enough keys of the first of them to show all its shapes, and what they share.
    pub keys: Vec<KeptKey>,
    /// What that request does.
    pub manner: Manner,
    /// How many there were, or an estimate if they were very many.
    pub weight: u64,
    /// How well `keys` show them.
    pub fidelity: Fidelity,
    /// The fingerprint of the ids that all keys share. It is 0 unless the case is exact.
    pub(super) sharing: u64,
}

impl Case {
    /// The case of `request`, which `reading` holds, with no weight yet.
    pub(super) fn of(
        request: &Request,
        reading: &Reading,
        templates: &Templates,
        grain: Grain,
    ) -> Self {
        let uses: Vec<KeyUse> = request.keys().collect();
        let (kept, _) = Self::keys_to_keep(request, reading, grain);
        let mut shape = Shape::default();
        let mut keep = |key: &KeyUse| {
            grain.read(templates, key.name, key.cut, &mut shape);
            KeptKey {
                name: key.name.into(),
                is_cut: key.cut,
                slot: key.slot,
                source: key.source,
                command: key.command.into(),
                ids: Id::all(key.name, &shape, &[]).into(),
                shape: shape.fingerprint(),
            }
        };
        let keys = kept.into_iter().map(|index| keep(&uses[index])).collect();
        let has = |source| uses.iter().any(|key| key.source == source);
        let manner = Manner {
            form: request.form,
            scans: request.scans,
            watches: has(KeyOrigin::Watched),
            has_script: has(KeyOrigin::Declared) || has(KeyOrigin::Touched),
            repeats_command: uses.iter().all(|key| key.command == uses[0].command),
        };
        let (fidelity, sharing) = Self::class_of(request, reading, grain);
        Self { keys, manner, weight: 0, fidelity, sharing }
    }

    /// What tells the case of `request` from the other cases of its entry.
    pub(super) fn class_of(request: &Request, reading: &Reading, grain: Grain) -> (Fidelity, u64) {
        let is_plain = grain == Grain::Shape && reading.telling().len() == reading.firsts().len();
        let is_shown = || is_plain || Self::keys_to_keep(request, reading, grain).1;
        match request.completeness().is_whole() && is_shown() {
            true => (Fidelity::Exact, reading.sharing()),
            false => (Fidelity::Partial, 0),
        }
    }

    /// The places of the keys to keep, and whether there was room for all that matter.
    fn keys_to_keep(request: &Request, reading: &Reading, grain: Grain) -> (Vec<usize>, bool) {
        let stray = request.keys().position(|key| Some(key.slot) != request.slot());
        let (mut kept, mut spare, mut has_room) = (Vec::new(), SPARE_BYTES, true);
        for (index, key) in request.keys().enumerate() {
            if Some(index) == stray || reading.firsts().any(|first| first == index) {
                kept.push(index);
            // Where shapes are not told apart, any key may be the one that a scheme misses.
            } else if grain != Grain::Shape || reading.telling().contains(&index) {
                let left = spare.checked_sub(key.name.len() + size_of::<KeptKey>());
                kept.extend(left.map(|_| index));
                (spare, has_room) = (left.unwrap_or(spare), has_room && left.is_some());
            }
        }
        (kept, has_room)
    }

    /// Counts the request in `reading`, which stands for `weight` like it.
    pub(super) fn add(&mut self, reading: &Reading, weight: u64) {
        self.weight += weight;
        for (shape, values) in reading.keys() {
            self.ids_of(shape).zip(values).for_each(|(id, &value)| id.cardinality.add(value));
        }
    }

    /// Counts all the requests of `other`.
    pub(super) fn merge(&mut self, other: &Self) {
        self.weight += other.weight;
        for key in &other.keys {
            self.ids_of(key.shape)
                .zip(&key.ids)
                .for_each(|(id, more)| id.cardinality.merge(more.cardinality));
        }
    }

    fn ids_of(&mut self, shape: u64) -> impl Iterator<Item = &mut Id> {
        let first = self.keys.iter_mut().find(|key| key.shape == shape);
        first.into_iter().flat_map(|key| &mut key.ids)
    }

    /// Finds the ids anew, now that more has been learned. `reading` is left holding the keys.
    pub(super) fn reread(&mut self, reading: &mut Reading, templates: &Templates) {
        let mut shape = Shape::default();
        for key in &mut self.keys {
            templates.read(&key.name, key.is_cut, &mut shape);
            key.ids = Id::all(&key.name, &shape, &key.ids).into();
            key.shape = shape.fingerprint();
        }
        reading.fill(self.keys.iter().map(|key| (&*key.name, key.is_cut)), templates, Grain::Shape);
        self.sharing = if self.fidelity == Fidelity::Exact { reading.sharing() } else { 0 };
    }

    /// About how much memory it takes.
    pub(super) fn bytes(&self) -> usize {
        let bytes = |key: &KeptKey| size_of_val(key) + key.name.len() + size_of_val(&*key.ids);
        self.keys.iter().map(bytes).sum()
    }

    /// Whether it is a script that touches keys and declares none, which no renaming fixes.
    pub fn declares_nothing(&self) -> bool {
        self.keys.first().is_some_and(|key| key.source == KeyOrigin::Touched)
    }
}
