//! The owners, the baseline and the scheme that a run starts with.

use std::path::{Path, PathBuf};

use engine::text::saved::{self, Line};
use migrate::connection::{Connection, Pipeline};

use super::file::Input;
use crate::options::{Options, Owner};
use crate::outcome::{Outcome, about, unless_error};

/// Several times what the module takes, so that only a wrong file is refused for its size.
const LARGEST_FILE: usize = 128 << 20;

/// Few enough that the server never waits for its replies to be read.
const LINES_AT_ONCE: usize = 500;

/// Well below the size from which the module parses a line on its own thread.
const LONG_LINE_BYTES: usize = 16 << 10;

/// What `--owner`, `--baseline` and `--scheme` give, read and not yet sent.
pub struct Saved {
    owners: Vec<Owner>,
    baseline: Option<(PathBuf, Vec<Line>)>,
    scheme: Option<(PathBuf, Vec<Vec<u8>>)>,
}

impl Saved {
    /// Reads the files that `options` name.
    pub fn read(options: &Options) -> Outcome<Self> {
        let (baseline, scheme) = (options.baseline.as_deref(), options.scheme.as_deref());
        Ok(Self {
            owners: options.owner.clone(),
            baseline: baseline.map(|file| read(file, saved::read_baseline)).transpose()?,
            scheme: scheme.map(|file| read(file, saved::read_scheme)).transpose()?,
        })
    }

    /// Gives them to the module.
    pub fn load(&self, server: &mut Connection) -> Outcome<()> {
        for Owner(words) in &self.owners {
            let mut command = vec!["SLOT.SCHEME", "OWNER"];
            command.extend(words.iter().map(String::as_str));
            unless_error(server.ask(&command)?).map_err(|error| format!("--owner: {error}"))?;
        }
        if let Some((file, lines)) = &self.baseline {
            // A long line blocks, and Valkey 9.1.0 can fail to read on behind a blocked command.
            let is_long =
                |line: &Line| line.words.iter().map(Vec::len).sum::<usize>() > LONG_LINE_BYTES;
            for lines in lines.split_inclusive(is_long).flat_map(|run| run.chunks(LINES_AT_ONCE)) {
                let mut pipeline = Pipeline::default();
                for line in lines {
                    pipeline.add(&line.words.iter().map(Vec::as_slice).collect::<Vec<_>>());
                }
                for (reply, Line { number, .. }) in server.run(&pipeline)?.into_iter().zip(lines) {
                    unless_error(reply)
                        .map_err(|error| about(file)(format!("line {number}: {error}")))?;
                }
            }
        }
        if let Some((file, patterns)) = &self.scheme {
            let mut command: Vec<&[u8]> = vec![b"SLOT.SCHEME", b"SET"];
            command.extend(patterns.iter().map(Vec::as_slice));
            unless_error(server.ask_bytes(&command)?).map_err(about(file))?;
        }
        Ok(())
    }
}

fn read<T>(file: &Path, parse: fn(&[u8]) -> Outcome<T>) -> Outcome<(PathBuf, T)> {
    let mut text = Vec::new();
    let read = Input::open(file).and_then(|mut input| input.read_chunk(LARGEST_FILE, &mut text));
    read.map_err(about(file))?;
    if text.len() == LARGEST_FILE {
        return Err(about(file)("this is too large to be a baseline or a scheme"));
    }
    Ok((file.to_owned(), parse(&text).map_err(about(file))?))
}
