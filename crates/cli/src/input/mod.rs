//! The files that users give: captures, data, baselines and schemes. None is ever changed.

mod aof;
pub mod captures;
pub mod data;
mod file;
mod saved;

use std::path::{Path, PathBuf};

use crate::outcome::{Outcome, STDIN, about};
use crate::status_line::StatusLine;
use aof::Aof;
use captures::Capture;
pub use data::Data;
use file::files_in;
pub use saved::Saved;

/// The inputs, by what they hold.
#[derive(Default)]
pub struct Inputs {
    captures: Vec<PathBuf>,
    /// The AOFs among the captures that hold data too.
    aofs: Vec<Aof>,
    rdb: Option<PathBuf>,
}

/// Finds out what `captures` name. A folder stands for its files, in the order of their names.
pub fn sort(captures: &[PathBuf], rdb: Option<&Path>) -> Outcome<Inputs> {
    let mut inputs = Inputs { rdb: rdb.map(Into::into), ..Inputs::default() };
    captures.iter().try_for_each(|path| inputs.add(path))?;
    // `appendonlydir/*` names a manifest, and also the files that it lists.
    let manifests = inputs.aofs.iter().filter(|aof| aof.has_manifest());
    let listed: Vec<PathBuf> = manifests.flat_map(|aof| aof.parts.clone()).collect();
    inputs.captures.retain(|path| !listed.contains(path));
    inputs.aofs.retain(|aof| !listed.contains(&aof.name));
    match (&inputs.rdb, &inputs.aofs[..]) {
        (None, [_, second, ..]) => Err(about(&second.name)(
            "only one AOF's data can be loaded: check each alone, or name the data with --rdb",
        )),
        _ => Ok(inputs),
    }
}

impl Inputs {
    /// Every file that will be read, except the one of `--rdb`.
    pub fn files(&self) -> Vec<PathBuf> {
        let data = self.rdb.as_deref().and_then(|path| Aof::listed_at(path).ok().flatten());
        let parts = self.aofs.iter().chain(&data).flat_map(|aof| &aof.parts);
        self.captures.iter().chain(parts).cloned().collect()
    }

    /// Puts the data in `folder`, for a server to load. Gives it, and all the traffic.
    pub fn stage(
        self,
        folder: &Path,
        progress: &mut StatusLine,
    ) -> Outcome<(Option<Data>, Vec<Capture>)> {
        let mut captures = Vec::new();
        let stage = |path| data::stage(path, folder, &mut captures, progress);
        let mut data = self.rdb.as_deref().map(stage).transpose()?;
        for aof in &self.aofs {
            let staged = data::stage_aof(aof, data.is_none(), folder, &mut captures, progress)?;
            data.get_or_insert(staged);
        }
        captures.extend(self.captures.into_iter().map(|path| Capture { path, aof: None }));
        Ok((data, captures))
    }

    fn add(&mut self, path: &Path) -> Outcome<()> {
        if path == Path::new(STDIN) {
            self.captures.push(path.into());
        } else if let Some(aof) = Aof::listed_at(path)?.or_else(|| Aof::with_preamble(path)) {
            self.aofs.push(aof);
        } else if path.metadata().map_err(about(path))?.is_dir() {
            let inside = files_in(path)?;
            if inside.is_empty() {
                return Err(about(path)("the folder is empty"));
            }
            inside.iter().try_for_each(|path| self.add(path))?;
        } else {
            self.captures.push(path.into());
        }
        Ok(())
    }
}
