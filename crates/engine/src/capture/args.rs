//! The arguments of the command that is being read, in bounded memory.

/// The most arguments that a command may have.
pub const MOST_ARGS: usize = 100_000;

/// The most bytes that are held for one command.
pub const MOST_BYTES: usize = 4 << 20;

/// How much of one argument is held. The rest of a value does not matter.
pub const LONGEST_ARG: usize = 256 << 10;

/// Once a command holds this much, only [`SHORT_ARG`] bytes of each further argument are held, so
/// that a batch of large values leaves room for its keys.
const ROOMY_BYTES: usize = 1 << 20;
const SHORT_ARG: usize = 1 << 10;

/// One command's arguments, from its name on. Long ones are held in part.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CapturedArgs {
    bytes: Vec<u8>,
    /// Where each argument ends in `bytes`.
    ends: Vec<u32>,
    /// The positions of the arguments that are held in part, ascending.
    cut: Vec<u32>,
    overflowed: bool,
}

impl CapturedArgs {
    /// A command of these `words`.
    pub fn of(words: &[&str]) -> Self {
        let mut args = Self::default();
        for word in words {
            args.extend(word.as_bytes());
            args.end_arg();
        }
        args
    }

    /// About how many bytes a copy takes.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of::<u32>() * self.count()
    }

    /// How many arguments there are.
    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// The argument at `position`, or nothing if there are too few.
    #[inline]
    pub fn get(&self, position: usize) -> &[u8] {
        let Some(&end) = self.ends.get(position) else { return &[] };
        let start = position.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start as usize..end as usize]
    }

    /// The arguments, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        (0..self.count()).map(|position| self.get(position))
    }

    /// Lends the arguments to `work` as a list, which for most commands needs no allocation.
    #[inline]
    pub fn with_list<R>(&self, work: impl FnOnce(&[&[u8]]) -> R) -> R {
        let (mut short, long): ([&[u8]; 12], Vec<&[u8]>);
        work(if self.count() <= 12 {
            short = Default::default();
            short.iter_mut().zip(self.iter()).for_each(|(place, arg)| *place = arg);
            &short[..self.count()]
        } else {
            long = self.iter().collect();
            &long
        })
    }

    /// Whether any argument is held in part.
    pub fn has_cut(&self) -> bool {
        !self.cut.is_empty()
    }

    /// Whether the argument at `position` is held in part.
    pub fn is_cut(&self, position: usize) -> bool {
        self.cut.binary_search(&(position as u32)).is_ok()
    }

    /// Whether the command went past [`MOST_ARGS`] or [`MOST_BYTES`], and so lacks arguments.
    pub(super) fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
        self.cut.clear();
        self.overflowed = false;
    }

    /// Adds to the argument that is being read.
    #[inline]
    pub(super) fn extend(&mut self, piece: &[u8]) {
        let start = self.start();
        let limit = start + if start < ROOMY_BYTES { LONGEST_ARG } else { SHORT_ARG };
        let room = limit.min(MOST_BYTES) - self.bytes.len();
        if piece.len() <= room {
            return self.bytes.extend_from_slice(piece);
        }
        self.bytes.extend_from_slice(&piece[..room]);
        self.overflowed |= limit > MOST_BYTES;
        let position = self.ends.len() as u32;
        if self.cut.last() != Some(&position) {
            self.cut.push(position);
        }
    }

    /// Ends the argument that is being read.
    #[inline]
    pub(super) fn end_arg(&mut self) {
        if self.ends.len() < MOST_ARGS {
            self.ends.push(self.bytes.len() as u32);
        } else {
            self.overflowed = true;
        }
    }

    /// What is held of the argument that is being read.
    pub(super) fn current(&self) -> &[u8] {
        &self.bytes[self.start()..]
    }

    /// Puts `shorter` in place of the argument that is being read.
    pub(super) fn replace_current(&mut self, shorter: &[u8]) {
        self.bytes.truncate(self.start());
        self.bytes.extend_from_slice(shorter);
    }

    fn start(&self) -> usize {
        self.ends.last().map_or(0, |&end| end as usize)
    }
}
