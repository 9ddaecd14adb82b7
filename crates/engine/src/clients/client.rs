//! One client in one version, and what its claims come to.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::profile::PROFILES;
use super::{Behaviour, Claim, Profile};
use crate::version::Version;
use hashing::hash_tag;

/// A client library, as it behaves on a cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ClusterClient {
    profile: ProfileIndex,
    /// `None` is the newest.
    version: Option<Version>,
}

/// A place in [`PROFILES`]. One that comes from another node is checked as it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
struct ProfileIndex(u8);

impl TryFrom<u8> for ProfileIndex {
    type Error = &'static str;

    fn try_from(index: u8) -> Result<Self, Self::Error> {
        PROFILES.get(usize::from(index)).map(|_| Self(index)).ok_or("an unknown client")
    }
}

/// What makes a client refuse a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum PipelineFeature {
    /// Nothing more: it has no pipelines.
    Any,
    /// Keys in several slots, which may be on several nodes.
    AcrossSlots,
    /// A command that it does not pipeline.
    Command,
    /// A command that it pipelines only with one key.
    ManyKeys,
}

impl PipelineFeature {
    fn behaviour(self) -> Behaviour {
        match self {
            Self::Any => Behaviour::LacksPipelines,
            Self::AcrossSlots => Behaviour::PipelinesOneNode,
            Self::Command => Behaviour::CannotPipeline,
            Self::ManyKeys => Behaviour::CannotPipelineManyKeys,
        }
    }
}

impl ClusterClient {
    /// The newest version of every client.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..PROFILES.len() as u8).map(|index| Self { profile: ProfileIndex(index), version: None })
    }

    /// The client that a setting names: `jedis`, or `jedis@5.1` for an older one.
    pub fn parse(text: &str) -> Option<Self> {
        let (name, version) = match text.split_once('@') {
            Some((name, version)) => (name, Some(Version::parse(version)?)),
            None => (text, None),
        };
        let client = Self::all().find(|client| client.name().eq_ignore_ascii_case(name))?;
        Some(Self { version, ..client })
    }

    /// The client that gives this `name` and `version` in CLIENT SETINFO. A wrapper adds its own
    /// name in brackets, as in `redis-py(django-redis_v5.4.0)`.
    pub fn announced(name: &[u8], version: &[u8]) -> Option<Self> {
        let name = name.split(|&byte| byte == b'(').next()?;
        let is_it = |known: &&str| match known.strip_suffix('*') {
            Some(start) => {
                name.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start.as_bytes()))
            }
            None => name.eq_ignore_ascii_case(known.as_bytes()),
        };
        let client = Self::all().find(|client| client.profile().announces.iter().any(is_it))?;
        Some(Self { version: Version::announced(version), ..client })
    }

    /// All that is known of it, in any version.
    pub fn profile(self) -> &'static Profile {
        &PROFILES[usize::from(self.profile.0)]
    }

    /// Its name in the setting `client`.
    pub fn name(self) -> &'static str {
        self.profile().name
    }

    /// Its name as its makers write it.
    pub fn title(self) -> &'static str {
        self.profile().title
    }

    /// Its version, unless it is taken to be the newest.
    pub fn version(self) -> Option<Version> {
        self.version
    }

    /// The claims that hold for its version.
    pub fn claims(self) -> impl Iterator<Item = &'static Claim> {
        self.profile().claims.iter().filter(move |claim| claim.holds_for(self.version))
    }

    /// The claim that it does `behaviour` with the command called `name`, whose first argument is
    /// `word`.
    pub fn claim(self, behaviour: Behaviour, name: &str, word: &[u8]) -> Option<&'static Claim> {
        self.claims().find(|claim| claim.it == behaviour && claim.covers(name, word))
    }

    /// Whether it does `behaviour` at all.
    pub fn ever(self, behaviour: Behaviour) -> bool {
        self.claims().any(|claim| claim.it == behaviour)
    }

    /// Whether it splits the batch called `name` by slot, outside transactions and scripts.
    pub fn splits(self, name: &str, first_key: &[u8]) -> bool {
        self.claim(Behaviour::Splits, name, b"").is_some()
            || (self.claim(Behaviour::SplitsUntagged, name, b"").is_some()
                && hash_tag(first_key).is_none())
    }

    /// Whether it sends the command called `name`, whose first argument is `word`, to every primary.
    pub fn broadcasts(self, name: &str, word: &[u8]) -> bool {
        self.claim(Behaviour::Broadcasts, name, word).is_some()
    }

    /// Whether its cluster client does not have the command called `name`.
    pub fn lacks(self, name: &str) -> bool {
        self.lacks_form(name, b"")
    }

    /// The same for a command whose first argument is `word`, which may name a subcommand.
    pub fn lacks_form(self, name: &str, word: &[u8]) -> bool {
        self.claim(Behaviour::Lacks, name, word).is_some()
    }

    /// Whether it refuses some pipelines that a standalone server's client takes.
    pub fn limits_pipelines(self) -> bool {
        use PipelineFeature::*;
        [Any, AcrossSlots, Command, ManyKeys].into_iter().any(|it| self.refuses_pipeline(it))
    }

    /// Whether it refuses some pipelines for `feature`.
    pub fn refuses_pipeline(self, feature: PipelineFeature) -> bool {
        self.ever(feature.behaviour())
    }

    /// What to do about a pipeline that it refuses for `feature`.
    pub fn pipeline_advice(self, feature: PipelineFeature) -> Option<&'static str> {
        self.claims().find(|claim| claim.it == feature.behaviour())?.advice
    }

    /// Why it would refuse the command called `name` in a pipeline, if it would.
    pub fn refuses_in_pipeline(self, name: &str, has_many_keys: bool) -> Option<PipelineFeature> {
        let refuses = |it: &PipelineFeature| self.claim(it.behaviour(), name, b"").is_some();
        (Some(PipelineFeature::Command).filter(refuses))
            .or_else(|| has_many_keys.then_some(PipelineFeature::ManyKeys).filter(refuses))
    }
}

/// The form that [`parse`](ClusterClient::parse) reads.
impl fmt::Display for ClusterClient {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())?;
        self.version.map_or(Ok(()), |version| write!(out, "@{version}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_is_read_and_its_name_comes_back() {
        let names: Vec<_> = ClusterClient::all().map(ClusterClient::name).collect();
        assert_eq!(
            names.join(" "),
            "redis-py ioredis node-redis go-redis jedis lettuce redisson stackexchange phpredis predis redis-rb glide"
        );
        for text in names.into_iter().chain(["jedis@5.1", "redis-py@4.3.4"]) {
            assert_eq!(ClusterClient::parse(text).unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_wrapper_does_not_hide_the_library() {
        let client = ClusterClient::announced(b"redis-py(django-redis_v5.4.0)", b"5.2.1");
        assert_eq!(client, ClusterClient::parse("redis-py@5.2.1"));
        assert_eq!(ClusterClient::announced(b"Lettuce", b""), ClusterClient::parse("lettuce"));
        assert_eq!(ClusterClient::announced(b"redis-python", b"1.0"), None);
    }

    #[test]
    fn another_node_cannot_name_a_client_that_does_not_exist() {
        assert!(postcard::from_bytes::<ClusterClient>(&[11, 0]).is_ok());
        assert!(postcard::from_bytes::<ClusterClient>(&[200, 0]).is_err());
    }
}
