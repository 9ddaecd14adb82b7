//! The command lines of `move` and `verify`.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use engine::scheme::Scheme;
use engine::text::saved::read_scheme;

use crate::connection::{Endpoint, TlsOptions};
use crate::data::{DatabaseRule, Names};
use crate::{Error, Result};

/// Compare every key of two servers or clusters, under the new names
#[derive(clap::Args)]
pub struct VerifyArgs {
    #[command(flatten)]
    pub(crate) sides: Sides,
}

/// Copy live data to another server or cluster under its new names, and cut over
#[derive(clap::Args)]
#[command(next_display_order = 1)]
pub struct MoveArgs {
    /// Run only the checks that come before any copy
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Copy, and stop. For a source that nobody writes to
    #[arg(long, conflicts_with = "cutover")]
    pub(crate) once: bool,
    /// When to cut over after the copy [default on a terminal: ask]
    #[arg(long, value_name = "WHEN")]
    pub(crate) cutover: Option<Cutover>,
    /// The longest that the source's writes may be held
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3_600_000))]
    pub(crate) max_pause: u64,
    /// Overwrite or delete the keys that the target has of its own
    #[arg(long)]
    pub(crate) replace: bool,
    /// Undo a cutover: return the target's present data to the source, under the old names
    #[arg(long)]
    pub(crate) back: bool,
    /// Go on despite cautions. It never lifts a conflict or --replace
    #[arg(long)]
    pub(crate) force: bool,
    /// Copy at most this many keys a second, but for those that change
    #[arg(long, value_name = "KEYS", value_parser = clap::value_parser!(u64).range(1..))]
    pub(crate) rate: Option<u64>,
    /// Where writes cannot be held, how long the source must go without one to count as stopped
    #[arg(long, value_name = "MS", default_value_t = 5000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3_600_000))]
    pub(crate) quiet_time: u64,
    #[command(flatten)]
    pub(crate) sides: Sides,
}

/// When to cut over.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Cutover {
    /// When Enter is pressed
    Ask,
    /// As soon as the copy has caught up
    Auto,
    /// Follow the source's writes until interrupted
    Never,
}

// What `move` and `verify` share. A doc comment here would replace theirs in the help.
#[derive(clap::Args)]
pub(crate) struct Sides {
    /// The source: redis://user:password@host:port, rediss://..., unix://PATH or host:port.
    /// Its password may be in REDIS_SLOT_FROM_AUTH or REDISCLI_AUTH
    #[arg(long, value_name = "URL", display_order = 0)]
    from: String,
    /// The target. One node stands for its cluster. Its password may be in REDIS_SLOT_TO_AUTH or
    /// REDISCLI_AUTH
    #[arg(long, value_name = "URL", display_order = 0)]
    to: String,
    /// The rules that give keys their new names, as --save-scheme writes them
    #[arg(long, value_name = "FILE")]
    scheme: Option<PathBuf>,
    /// Bring database N into database 0 under a prefix, or leave it behind with N=skip
    #[arg(long = "db", value_name = "N=PREFIX")]
    databases: Vec<DatabaseRule>,
    /// How long to wait for a server that does not answer
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    timeout: u64,
    /// Print one JSON object on standard output
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    tls: TlsOptions,
}

impl Sides {
    /// `--from` and `--to`, with connections that CLIENT LIST shows as `client_name`.
    pub fn endpoints(&self, client_name: &str) -> Result<[Endpoint; 2]> {
        let endpoint = |option: &str, url: &str, variable| {
            let mut endpoint = Endpoint::parse(url, Some(variable), &self.tls)
                .map_err(|error| Error::fatal(format!("{option}: {error}")))?;
            endpoint.timeout = Duration::from_secs(self.timeout);
            endpoint.client_name = Some(client_name.to_owned());
            Ok::<_, Error>(endpoint)
        };
        Ok([
            endpoint("--from", &self.from, "REDIS_SLOT_FROM_AUTH")?,
            endpoint("--to", &self.to, "REDIS_SLOT_TO_AUTH")?,
        ])
    }

    /// What `--scheme` and `--db` say.
    pub fn names(&self) -> Result<Names> {
        let read = |path: &PathBuf| {
            let words = fs::read(path)
                .map_err(|error| error.to_string())
                .and_then(|file| read_scheme(&file));
            words
                .and_then(|words| {
                    Scheme::parse(&words.iter().map(Vec::as_slice).collect::<Vec<_>>())
                })
                .map_err(|problem| {
                    Error::fatal(format!("cannot read {}: {problem}", path.display()))
                })
        };
        Names::new(self.scheme.as_ref().map(read).transpose()?.unwrap_or_default(), &self.databases)
    }
}
