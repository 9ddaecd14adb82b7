//! Finds which of many patterns a key could match, by the bytes that they start with.

/// Numbered prefixes, arranged so that those of a key are found with one binary search.
#[derive(Clone, Default)]
pub struct PrefixIndex {
    /// Sorted by prefix.
    groups: Vec<Group>,
}

#[derive(Clone)]
struct Group {
    prefix: Box<[u8]>,
    numbers: Vec<usize>,
    /// The longest other prefix that this one starts with.
    parent: Option<usize>,
}

impl PrefixIndex {
    /// Numbers the `prefixes` from 0. They may repeat, and may be empty.
    pub fn new<'a>(prefixes: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut numbered: Vec<(&[u8], usize)> = prefixes.into_iter().zip(0..).collect();
        numbered.sort_unstable();
        let mut index = Self::default();
        for same in numbered.chunk_by(|a, b| a.0 == b.0) {
            let parent = index.longest(same[0].0);
            let numbers = same.iter().map(|&(_, number)| number).collect();
            index.groups.push(Group { prefix: same[0].0.into(), numbers, parent });
        }
        index
    }

    /// The numbers of the prefixes that `key` starts with: longest first, then lowest first.
    pub fn of(&self, key: &[u8]) -> impl Iterator<Item = usize> {
        self.lineage(self.longest(key)).flat_map(|at| self.groups[at].numbers.iter().copied())
    }

    /// Whatever sorts between a key and one of its prefixes also starts with that prefix.
    fn longest(&self, key: &[u8]) -> Option<usize> {
        // An empty prefix points nowhere, which makes some processors' memcmp a hundred times slower.
        let is_before = |group: &Group| group.prefix.is_empty() || *group.prefix <= *key;
        let before = self.groups.partition_point(is_before).checked_sub(1);
        self.lineage(before).find(|&at| {
            let prefix = &self.groups[at].prefix;
            prefix.is_empty() || key.starts_with(prefix)
        })
    }

    fn lineage(&self, first: Option<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(first, |&at| self.groups[at].parent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Fuzzer;

    #[test]
    fn fuzz_finds_what_trying_each_finds() {
        let mut fuzzer = Fuzzer::new("a b ab :");
        for _ in 0..Fuzzer::rounds(5_000) {
            let prefixes: Vec<Vec<u8>> = (0..12).map(|_| fuzzer.words(0..4).concat()).collect();
            let key = fuzzer.words(0..6).concat();
            let index = PrefixIndex::new(prefixes.iter().map(Vec::as_slice));
            let mut expected: Vec<usize> =
                (0..12).filter(|&number| key.starts_with(&prefixes[number])).collect();
            expected.sort_by_key(|&number| std::cmp::Reverse(prefixes[number].len()));
            assert_eq!(index.of(&key).collect::<Vec<_>>(), expected);
        }
    }
}
