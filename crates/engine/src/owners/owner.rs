//! Who makes some keys, and what can be done about their names.

use serde::Deserialize;

use crate::keys::Pattern;

/// Who makes some keys, which decides how their names can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnerKind {
    /// The user's own code, so any rule will do.
    App,
    /// One library. Its keys change only all together, through its options.
    Library,
    /// No rule may touch them.
    Fixed,
}

impl OwnerKind {
    /// The word for it in replies.
    pub fn name(self) -> &'static str {
        match self {
            Self::App => "app",
            Self::Library => "library",
            Self::Fixed => "fixed",
        }
    }
}

/// How an owner is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnerSource {
    /// The user said so.
    Told,
    /// The keys bear the signs of a library in the catalogue.
    Recognised,
    /// It is not known.
    Assumed,
}

impl OwnerSource {
    /// The word for it in replies.
    pub fn name(self) -> &'static str {
        match self {
            Self::Told => "told",
            Self::Recognised => "recognised",
            Self::Assumed => "assumed",
        }
    }
}

/// What to do with the keys that exist when their names change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stored {
    /// Rename them, since no value holds a name.
    #[default]
    Rename,
    /// Let the old code finish the work that they hold.
    Drain,
    /// Delete them; they are made again.
    Drop,
}

impl Stored {
    /// The word for it in replies.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rename => "rename",
            Self::Drain => "drain",
            Self::Drop => "drop",
        }
    }
}

/// What new names can do for a library.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Remedy {
    /// One of its options gives its keys the tags that they need.
    Rename,
    /// That option is set already.
    #[serde(skip)]
    Tagged,
    /// With its cluster client, it works under the names that it has.
    NothingToRename,
    /// It fails on a cluster under any names.
    NoRenamingHelps,
}

/// What the catalogue says about a library, filled in with the names that it has here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Library {
    /// What it is called.
    pub name: String,
    /// What new names can do for it.
    pub remedy: Remedy,
    /// What its user is to do, in full sentences. Bytes from key names are escaped.
    pub how: String,
    /// What to do with its stored keys, if there are rules.
    pub stored: Stored,
    /// Its old and new names, which go together. Only [`Remedy::Rename`] has any.
    pub rules: Vec<(Pattern, Pattern)>,
}

/// The maker of some keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner {
    /// How the keys start. A recognised library need not own every key that starts so.
    pub prefixes: Vec<Vec<u8>>,
    /// How their names can change.
    pub kind: OwnerKind,
    /// How that is known.
    pub source: OwnerSource,
    /// The library, if it is in the catalogue.
    pub library: Option<Library>,
}
