//! The format of the files in `data/`.

use std::ops::Deref;
use std::sync::LazyLock;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::version::Version;

/// The files. A client's place here identifies it between nodes, so new ones go at the end.
const FILES: [&str; 12] = [
    include_str!("data/redis-py.toml"),
    include_str!("data/ioredis.toml"),
    include_str!("data/node-redis.toml"),
    include_str!("data/go-redis.toml"),
    include_str!("data/jedis.toml"),
    include_str!("data/lettuce.toml"),
    include_str!("data/redisson.toml"),
    include_str!("data/stackexchange.toml"),
    include_str!("data/phpredis.toml"),
    include_str!("data/predis.toml"),
    include_str!("data/redis-rb.toml"),
    include_str!("data/glide.toml"),
];

/// Every client. A static is never dropped, so a profile owns nothing on the heap, which would
/// leak when the module is unloaded. Its texts point into the files, and so have no escapes.
pub(super) static PROFILES: LazyLock<[Profile; FILES.len()]> =
    LazyLock::new(|| FILES.map(|file| toml::from_str(file).expect("a test reads every file")));

/// A text that stands in one of the files, letter for letter.
type Text = &'static str;

/// All that is known of one client.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Profile {
    /// Its name in the setting `client`.
    #[serde(deserialize_with = "text")]
    pub name: Text,
    /// Its name as its makers write it.
    #[serde(deserialize_with = "text")]
    pub title: Text,
    /// Its names in CLIENT SETINFO. One that ends in `*` stands for all that start so.
    #[serde(deserialize_with = "texts")]
    pub announces: List<Text, 6>,
    /// What it does.
    #[serde(default, rename = "claim")]
    pub claims: List<Claim, 16>,
}

/// One thing that a client does with some commands.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim {
    /// What it does.
    pub it: Behaviour,
    /// The commands, in lower case. A subcommand is written `script|load`.
    #[serde(default, deserialize_with = "texts")]
    pub commands: List<Text, 48>,
    /// The first version that does so.
    #[serde(default, deserialize_with = "version")]
    pub from: Option<Version>,
    /// The first version that no longer does.
    #[serde(default, deserialize_with = "version")]
    pub until: Option<Version>,
    /// What to tell its user, in full sentences.
    #[serde(default, deserialize_with = "some_text")]
    pub advice: Option<Text>,
}

/// What a claim says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Behaviour {
    /// It sends one command for each slot, and joins the replies.
    Splits,
    /// The same, but only if the first key has no tag.
    SplitsUntagged,
    /// It sends the command to every primary, and joins the replies.
    Broadcasts,
    /// It leaves the work to its caller, but has a method that helps, which the advice names.
    #[default]
    Offers,
    /// Its cluster client does not have the command.
    Lacks,
    /// Its cluster client has no pipelines.
    LacksPipelines,
    /// It refuses a pipeline whose keys are on several nodes.
    PipelinesOneNode,
    /// It refuses the command in a pipeline.
    CannotPipeline,
    /// It refuses the command in a pipeline if it has several keys.
    CannotPipelineManyKeys,
}

impl Claim {
    /// Whether it holds for `version`, where `None` is the newest.
    pub fn holds_for(&self, version: Option<Version>) -> bool {
        match version {
            None => self.until.is_none(),
            Some(version) => {
                self.from.is_none_or(|from| from <= version)
                    && self.until.is_none_or(|until| version < until)
            }
        }
    }

    /// Whether it is about the command called `name`, whose first argument is `word`.
    pub fn covers(&self, name: &str, word: &[u8]) -> bool {
        is_listed(&self.commands, name, word)
    }
}

/// Whether the command called `name`, whose first argument is `word`, is among `commands`. These
/// are in lower case, and a subcommand is written `script|load`.
pub fn is_listed(commands: &[&str], name: &str, word: &[u8]) -> bool {
    commands.iter().filter_map(|listed| listed.strip_prefix(name)).any(|rest| {
        rest.is_empty()
            || rest.strip_prefix('|').is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(word))
    })
}

fn in_files<E: Error>(text: &str) -> Result<Text, E> {
    let found = FILES.iter().find_map(|file| Some(&file[file.find(text)?..][..text.len()]));
    found.ok_or_else(|| E::custom("expected a text without escapes"))
}

fn text<'de, D: Deserializer<'de>>(input: D) -> Result<Text, D::Error> {
    in_files(&String::deserialize(input)?)
}

fn some_text<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Text>, D::Error> {
    text(input).map(Some)
}

fn texts<'de, D: Deserializer<'de>, const N: usize>(input: D) -> Result<List<Text, N>, D::Error> {
    let read = Vec::<String>::deserialize(input)?;
    List::of(&read.iter().map(|text| in_files(text)).collect::<Result<Vec<_>, _>>()?)
}

fn version<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Version>, D::Error> {
    let version = Version::parse(&String::deserialize(input)?);
    version.map(Some).ok_or_else(|| D::Error::custom("expected a version such as 5.1"))
}

/// Up to `N` items, kept in place.
#[derive(Clone, Copy, Debug)]
pub struct List<T, const N: usize> {
    items: [T; N],
    length: usize,
}

impl<T: Copy + Default, const N: usize> Default for List<T, N> {
    fn default() -> Self {
        Self { items: [T::default(); N], length: 0 }
    }
}

impl<T, const N: usize> Deref for List<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items[..self.length]
    }
}

impl<T: Copy + Default, const N: usize> List<T, N> {
    fn of<E: Error>(items: &[T]) -> Result<Self, E> {
        let mut list = Self { length: items.len(), ..Self::default() };
        let too_many = || E::custom(format_args!("expected at most {N} items"));
        list.items.get_mut(..items.len()).ok_or_else(too_many)?.copy_from_slice(items);
        Ok(list)
    }
}

impl<'de, T: Copy + Default + Deserialize<'de>, const N: usize> Deserialize<'de> for List<T, N> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::of(&Vec::deserialize(input)?)
    }
}
