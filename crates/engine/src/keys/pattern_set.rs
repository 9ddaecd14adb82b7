//! Finds the patterns that a key matches, among any number of them, in one walk over the key.
//!
//! The patterns form a trie in which a wildcard is one more letter, so what they have in common is
//! matched once. The walk carries, for each node, every position in the key at which the text on
//! the way to that node can end.
//!
//! Take `**:likes:**` and `**:posts:**`, and the key `u:7:posts:9`. The shared `**` can end
//! anywhere, and the shared `:` then ends at 2, 4 or 10. The bytes there are `7`, `p` and `9`, so
//! only the child `posts:**` is entered. The walk would be the same with 4,000 other words.
//!
//! No node is visited twice. Yet thousands of patterns with many `**` can all match a long key at
//! many places, so the walk is given an [`Effort`].

use std::ops::Range;

use memchr::memchr;

use super::effort::{Effort, TooComplex};
use super::pattern::{ANY, FIELD, Pattern, Token};
use crate::paged::Paged;

/// Numbers a pattern within its set. The first is 0, and they follow without gaps.
pub type PatternId = u32;

const NO_PATTERN: PatternId = PatternId::MAX;

/// Distinct patterns.
#[derive(Clone)]
pub struct PatternSet {
    /// Every pattern, end to end.
    tokens: Paged<Token>,
    /// Where each pattern ends in `tokens`.
    ends: Paged<u32>,
    /// The root is first.
    nodes: Paged<Node>,
}

#[derive(Clone)]
struct Node {
    /// The part of `tokens` that leads here from the parent.
    start: u32,
    end: u32,
    /// The pattern that ends here.
    pattern: PatternId,
    /// Sorted by their first token, so wildcards are last.
    children: Box<[(Token, u32)]>,
}

/// Positions in the key, from `first` to `last`, at which the walk is ready to enter `node`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Reach {
    node: u32,
    first: usize,
    last: usize,
}

impl Node {
    #[inline]
    fn find(&self, token: Token) -> Result<usize, usize> {
        self.children.binary_search_by_key(&token, |&(first, _)| first)
    }

    #[inline]
    fn child(&self, token: Token) -> Option<u32> {
        self.find(token).ok().map(|at| self.children[at].1)
    }
}

impl Default for PatternSet {
    fn default() -> Self {
        let mut nodes = Paged::default();
        nodes.push(Node { start: 0, end: 0, pattern: NO_PATTERN, children: Box::default() });
        Self { tokens: Paged::default(), ends: Paged::default(), nodes }
    }
}

impl PatternSet {
    /// Adds `pattern`, unless it is there already, and gives its number.
    pub fn insert(&mut self, pattern: &Pattern) -> PatternId {
        let Range { start, end } = self.tokens.push_run(&pattern.tokens());
        let (mut node, mut at) = (0, start);
        while at < end {
            node = match self.nodes[node].find(self.tokens[at]) {
                Ok(place) => self.nodes[node].children[place].1 as usize,
                Err(place) => self.add_leaf(node, place, at),
            };
            let pairs = self.label(&self.nodes[node]).iter().zip(self.tokens.run(at..end));
            let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
            self.split(node, shared);
            at += shared;
        }
        if self.nodes[node].pattern == NO_PATTERN {
            self.nodes[node].pattern = self.ends.push(end as u32) as PatternId;
        } else {
            self.tokens.pop_run(end - start);
        }
        self.nodes[node].pattern
    }

    /// The pattern with the number `id`.
    pub fn pattern(&self, id: PatternId) -> Pattern {
        let start = id.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        Pattern::from_tokens(self.tokens.run(start as usize..self.ends[id as usize] as usize))
    }

    /// Shows `found` each pattern that `key` matches, once, in an order that depends only on the
    /// set.
    pub fn matching(
        &self,
        key: &[u8],
        effort: &mut Effort,
        mut found: impl FnMut(PatternId),
    ) -> Result<(), TooComplex> {
        let Some((node, at)) = self.skip_literals(key) else { return Ok(()) };
        // The reaches of one node lie together, in order, and never overlap.
        let mut stack = Vec::with_capacity(8);
        stack.push(Reach { node, first: at, last: at });
        while let Some(&Reach { node: number, .. }) = stack.last() {
            let node = &self.nodes[number as usize];
            let base = stack.iter().rposition(|reach| reach.node != number).map_or(0, |at| at + 1);
            let mut label = self.label(node);
            while let (Some(&token), true) = (label.first(), stack.len() > base) {
                let (top, run) = (stack.len(), label.iter().take_while(|&&token| token < FIELD));
                let (step, rest) = label.split_at(run.count().max(1));
                effort.spend(4 + step.len() / 8)?;
                match token {
                    ANY => stack.push(Reach { last: key.len(), ..stack[base] }),
                    FIELD => pass_field(key, &mut stack, base, effort)?,
                    _ => pass_literal(step, key, &mut stack, base, effort)?,
                }
                remove(&mut stack, base..top);
                label = rest;
            }
            let top = stack.len();
            if top > base {
                if node.pattern != NO_PATTERN && stack[top - 1].last == key.len() {
                    found(node.pattern);
                }
                enter_children(node, key, &mut stack, base, effort)?;
                remove(&mut stack, base..top);
            }
        }
        Ok(())
    }

    /// Follows `key` for as long as there is only one way, which is all the way for most keys that
    /// match nothing. Gives the node to enter, and where in the key.
    #[inline]
    fn skip_literals(&self, key: &[u8]) -> Option<(u32, usize)> {
        let (mut number, mut at) = (0, 0);
        loop {
            let (node, mut end) = (&self.nodes[number as usize], at);
            for &token in self.label(node) {
                if token >= FIELD {
                    return Some((number, at));
                }
                key.get(end).filter(|&&byte| Token::from(byte) == token)?;
                end += 1;
            }
            if end == key.len() || node.children.last().is_some_and(|&(token, _)| token >= FIELD) {
                return Some((number, at));
            }
            (number, at) = (node.child(key[end].into())?, end);
        }
    }

    #[inline]
    fn label(&self, node: &Node) -> &[Token] {
        self.tokens.run(node.start as usize..node.end as usize)
    }

    /// Gives `parent` a child, at `place` among the others, for the tokens from `start` on.
    fn add_leaf(&mut self, parent: usize, place: usize, start: usize) -> usize {
        let (leaf, end) = (self.nodes.end(), self.tokens.end() as u32);
        let (before, after) = self.nodes[parent].children.split_at(place);
        let children = [before, &[(self.tokens[start], leaf as u32)], after].concat();
        self.nodes[parent].children = children.into();
        let children = Box::default();
        self.nodes.push(Node { start: start as u32, end, pattern: NO_PATTERN, children });
        leaf
    }

    /// Makes `node` end after `length` tokens. A new child takes over the rest.
    fn split(&mut self, node: usize, length: usize) {
        let Node { start, end, .. } = self.nodes[node];
        let middle = start + length as u32;
        if middle < end {
            let children = [(self.tokens[middle as usize], self.nodes.end() as u32)].into();
            let upper = Node { start, end: middle, pattern: NO_PATTERN, children };
            let lower = std::mem::replace(&mut self.nodes[node], upper);
            self.nodes.push(Node { start: middle, ..lower });
        }
    }
}

/// As `drain`, at a fraction of its cost for the one or two reaches that are usual.
#[inline]
fn remove(stack: &mut Vec<Reach>, range: Range<usize>) {
    let length = stack.len() - range.len();
    (range.start..length).for_each(|at| stack[at] = stack[at + range.len()]);
    stack.truncate(length);
}

/// Pushes where a `*` can end, if it starts in any of the reaches from `base` on.
fn pass_field(
    key: &[u8],
    stack: &mut Vec<Reach>,
    base: usize,
    effort: &mut Effort,
) -> Result<(), TooComplex> {
    let mut at = 0;
    for index in base..stack.len() {
        let Reach { node, first, last } = stack[index];
        at = at.max(first);
        effort.spend(1)?;
        while at <= last && at < key.len() {
            let length = memchr(b':', &key[at..]).unwrap_or(key.len() - at);
            effort.spend(2 + length / 32)?;
            if length > 0 {
                stack.push(Reach { node, first: at + 1, last: at + length });
            }
            at += length + 1;
        }
    }
    Ok(())
}

/// Pushes where `literal` ends, if it starts in any of the reaches from `base` on.
fn pass_literal(
    literal: &[Token],
    key: &[u8],
    stack: &mut Vec<Reach>,
    base: usize,
    effort: &mut Effort,
) -> Result<(), TooComplex> {
    for index in base..stack.len() {
        let Reach { node, mut first, last } = stack[index];
        let end = key.len().min(last + 1);
        effort.spend(1 + (end - first) / 32)?;
        let find = |bytes: &[u8]| match bytes {
            [] => None,
            [only] => (Token::from(*only) == literal[0]).then_some(0),
            _ => memchr(literal[0] as u8, bytes),
        };
        while let Some(skipped) = find(&key[first..end]) {
            first += skipped;
            let pairs = literal.iter().zip(&key[first..]);
            let same = pairs.take_while(|&(&token, &byte)| token == Token::from(byte)).count();
            effort.spend(2 + same / 4)?;
            if same == literal.len() {
                stack.push(Reach { node, first: first + same, last: first + same });
            }
            first += 1;
        }
    }
    Ok(())
}

/// Pushes the children of `node` that can start in any of the reaches from `base` on.
fn enter_children(
    node: &Node,
    key: &[u8],
    stack: &mut Vec<Reach>,
    base: usize,
    effort: &mut Effort,
) -> Result<(), TooComplex> {
    let top = stack.len();
    if node.children.first().is_some_and(|&(token, _)| token < FIELD) {
        for index in base..top {
            let Reach { first, last, .. } = stack[index];
            effort.spend(1 + last - first)?;
            for (at, &byte) in (first..=last).zip(&key[first..]) {
                if let Some(node) = node.child(byte.into()) {
                    effort.spend(4)?;
                    stack.push(Reach { node, first: at, last: at });
                }
            }
        }
        stack[top..].sort_unstable();
    }
    for &(_, node) in node.children.iter().rev().take_while(|&&(token, _)| token >= FIELD) {
        effort.spend(top - base)?;
        (base..top).for_each(|index| stack.push(Reach { node, ..stack[index] }));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use support::Fuzzer;

    fn set_of(texts: impl Iterator<Item = String>) -> PatternSet {
        let mut set = PatternSet::default();
        texts.for_each(|text| _ = set.insert(&Pattern::parse(text.as_bytes()).unwrap()));
        set
    }

    fn matching(set: &PatternSet, key: &[u8], effort: &mut Effort) -> Option<Vec<PatternId>> {
        let mut found = Vec::new();
        set.matching(key, effort, |id| found.push(id)).ok()?;
        found.sort_unstable();
        Some(found)
    }

    #[test]
    fn fuzz_finds_what_trying_each_pattern_finds() {
        let (mut texts, mut keys) =
            (Fuzzer::new(r"* * ** : : a b ab \*"), Fuzzer::new("a b ab : *"));
        let mut matches = 0;
        for _ in 0..Fuzzer::rounds(1_500) {
            let (mut set, mut patterns) = (PatternSet::default(), Vec::new());
            for pattern in (0..16).filter_map(|_| Pattern::parse(&texts.words(0..6).concat()).ok())
            {
                let id = set.insert(&pattern);
                assert_eq!(set.pattern(id), pattern);
                if !patterns.contains(&pattern) {
                    assert_eq!(id as usize, patterns.len());
                    patterns.push(pattern);
                }
            }
            for key in (0..12).map(|_| keys.words(0..8).concat()) {
                let numbered = (0..).zip(&patterns).filter(|(_, pattern)| pattern.matches(&key));
                let expected: Vec<PatternId> = numbered.map(|(id, _)| id).collect();
                matches += expected.len();
                let found = matching(&set, &key, &mut Effort::unlimited());
                assert_eq!(found, Some(expected), "{patterns:?} on {}", key.escape_ascii());
            }
        }
        assert!(matches > 10_000, "{matches}");
    }

    #[test]
    fn thousands_of_patterns_that_start_alike_take_few_steps() {
        for (form, key) in [("**:w#:**", "u:7:w4000:9"), ("user:*:w#", "user:7:w4000")] {
            let set = set_of((0..4096).map(|number| form.replace('#', &number.to_string())));
            assert_eq!(matching(&set, key.as_bytes(), &mut Effort::of(150)), Some(vec![4000]));
        }
    }

    #[test]
    fn gives_up_when_thousands_of_patterns_match_everywhere() {
        let letters = |number: usize| (0..12).map(move |bit| ["**a", "**b"][number >> bit & 1]);
        let set = set_of((0..4096).map(|number| letters(number).collect()));
        let key = b"ab".repeat(50_000);
        assert_eq!(matching(&set, &key, &mut Effort::for_key(&key)), None);
    }
}
