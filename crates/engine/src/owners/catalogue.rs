//! The libraries that are known. `catalogue.toml` has them, and explains its fields.

use serde::Deserialize;

use super::owner::{Remedy, Stored};
use super::shape::NameForm;

/// One library of the catalogue.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct CatalogueEntry {
    /// What it is called.
    pub name: String,
    /// The language that it is for.
    pub language: String,
    /// The version that was run on a cluster, or none if its source was only read.
    pub tried: Option<String>,
    /// What new names can do for it.
    pub remedy: Remedy,
    /// What to do with its stored keys, if their names change.
    pub stored: Option<Stored>,
    /// Whether it can talk to one server only.
    #[serde(default)]
    pub no_cluster_client: bool,
    pub(super) signs: Vec<Sign>,
    #[serde(default)]
    pub(super) hints: Vec<Sign>,
    #[serde(default)]
    scripts: Vec<String>,
    pub(super) needs: usize,
    #[serde(default)]
    pub(super) owns: Vec<NameForm>,
    pub(super) default: Option<DefaultPrefix>,
    pub(super) new_prefix: Option<String>,
    #[serde(default)]
    pub(super) rules: Vec<(NameForm, NameForm)>,
    pub(super) how: String,
    pub(super) note: Option<String>,
}

impl CatalogueEntry {
    /// Whether `script`, a digest or the start of a text, is one of the library's.
    pub(super) fn has_script(&self, script: &[u8]) -> bool {
        self.scripts.iter().any(|part| memchr::memmem::find(script, part.as_bytes()).is_some())
    }

    /// What holds under `prefix`, if that is the library's own, with or without braces.
    pub(super) fn as_default(&self, prefix: &[u8]) -> Option<&DefaultPrefix> {
        let bare = || prefix.iter().copied().filter(|byte| !b"{}".contains(byte));
        self.default.as_ref().filter(|default| bare().eq(default.prefix.bytes()))
    }
}

/// A library's own prefix, which nothing else is likely to use.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DefaultPrefix {
    pub prefix: String,
    pub needs: usize,
    pub owns: Vec<NameForm>,
}

/// A shape, and perhaps the command that must have used the key.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Sign {
    command: Option<String>,
    pub shape: NameForm,
}

impl TryFrom<String> for Sign {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Ok(match text.split_once(' ') {
            Some((command, shape)) => {
                Self { command: Some(command.to_lowercase()), shape: shape.to_owned().try_into()? }
            }
            None => Self { command: None, shape: text.try_into()? },
        })
    }
}

impl Sign {
    /// Whether a key that `command` used can bear this sign. EVAL stands for EVALSHA too.
    pub fn allows(&self, command: Option<&str>) -> bool {
        let command = command.map(|name| if name.starts_with("eval") { "eval" } else { name });
        self.command.is_none() || self.command.as_deref() == command
    }
}

/// Every library that is known.
///
/// It is read anew each time, since a static would outlive MODULE UNLOAD as a leak.
pub fn catalogue() -> Vec<CatalogueEntry> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct File {
        library: Vec<CatalogueEntry>,
    }
    let file = toml::from_str::<File>(include_str!("catalogue.toml"));
    file.unwrap_or_else(|error| panic!("catalogue.toml: {error}")).library
}
