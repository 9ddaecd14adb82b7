//! A list that grows without moving what it holds.
//!
//! A `Vec` of many megabytes is copied when it grows, which would hold the server for as many
//! milliseconds. This list grows by a page at a time.

use std::ops::{Index, IndexMut, Range};

/// The items in a page, and so in the longest run.
pub const PAGE_LEN: usize = 1 << 13;

/// Items by position. A *run* of them that was added at once can be read as a slice.
#[derive(Clone)]
pub struct Paged<T>(Vec<Vec<T>>);

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Paged<T> {
    /// The position after the last item. It is their number, unless a run has left a gap.
    pub fn end(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * PAGE_LEN + last.len())
    }

    /// Adds `item`, and gives its position.
    pub fn push(&mut self, item: T) -> usize {
        self.page_for(1).push(item);
        self.end() - 1
    }

    /// Adds `items` side by side, after a gap if the last page lacks room, and gives their positions.
    pub fn push_run(&mut self, items: &[T]) -> Range<usize>
    where
        T: Copy,
    {
        assert!(items.len() <= PAGE_LEN, "a run must fit in a page");
        self.page_for(items.len()).extend_from_slice(items);
        self.end() - items.len()..self.end()
    }

    /// Removes the last `count` items, which must be of one run.
    pub fn pop_run(&mut self, count: usize) {
        if let Some(last) = self.0.last_mut() {
            last.truncate(last.len() - count);
        }
        self.0.pop_if(|last| last.is_empty());
    }

    /// The items at `range`, which is part of one run, and may start in the gap before it.
    #[inline]
    pub fn run(&self, range: Range<usize>) -> &[T] {
        if range.is_empty() {
            return &[];
        }
        let page = (range.end - 1) / PAGE_LEN;
        let first = page * PAGE_LEN;
        &self.0[page][range.start.saturating_sub(first)..range.end - first]
    }

    /// The item at `position`, if there is one.
    pub fn get(&self, position: usize) -> Option<&T> {
        self.0.get(position / PAGE_LEN)?.get(position % PAGE_LEN)
    }

    /// The last page, with room for `count` more. The first grows as a `Vec` does, since most lists
    /// are short.
    fn page_for(&mut self, count: usize) -> &mut Vec<T> {
        match self.0.last() {
            None => self.0.push(Vec::new()),
            Some(last) if last.len() + count > PAGE_LEN => {
                self.0.push(Vec::with_capacity(PAGE_LEN))
            }
            Some(_) => {}
        }
        let last = self.0.len() - 1;
        &mut self.0[last]
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    #[inline]
    fn index(&self, position: usize) -> &T {
        &self.0[position / PAGE_LEN][position % PAGE_LEN]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    fn index_mut(&mut self, position: usize) -> &mut T {
        &mut self.0[position / PAGE_LEN][position % PAGE_LEN]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_run_is_read_back_from_the_end_of_the_one_before() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut list, mut runs) = (Paged::default(), Vec::new());
        for _ in 0..500 {
            let length = rng.choice([0, 1, 300, PAGE_LEN / 2, PAGE_LEN - 1, PAGE_LEN]).unwrap();
            let items: Vec<u32> = (0..length).map(|_| rng.u32(..)).collect();
            let range = list.push_run(&items);
            assert!(range.clone().map(|at| list[at]).eq(items.iter().copied()));
            if rng.usize(..4) == 0 {
                list.pop_run(length);
            } else {
                runs.push((range.end, items));
            }
        }
        let mut start = 0;
        for (end, items) in runs {
            assert_eq!(list.run(start..end), items);
            start = end;
        }
    }

    #[test]
    fn single_items_have_no_gaps_and_never_move_after_the_first_page() {
        let mut list = Paged::default();
        (0..=PAGE_LEN).for_each(|number| assert_eq!(list.push(number), number));
        let address = &raw const list[PAGE_LEN];
        (PAGE_LEN + 1..5 * PAGE_LEN).for_each(|number| assert_eq!(list.push(number), number));
        assert_eq!(address, &raw const list[PAGE_LEN]);
        assert_eq!([list.get(77), list.get(list.end())], [Some(&77), None]);
    }
}
