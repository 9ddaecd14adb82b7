//! Puts the data where a server will load it, and takes the commands out of an AOF.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, symlink};
use std::path::{Path, PathBuf};

use engine::capture::Refusal;
use engine::capture::rdb::{EndFinder, Header};
use engine::text::bytes;

use super::aof::Aof;
use super::captures::Capture;
use super::file::{CHUNK, Input};
use crate::outcome::{Outcome, about};
use crate::status_line::StatusLine;

/// The name of an RDB file in the server's folder.
pub const RDB_NAME: &str = "dump.rdb";

const AOF_NAME: &str = "appendonly.aof";

/// The data in the server's folder.
pub struct Data {
    /// The header of the RDB file, or of the AOF's preamble.
    pub header: Header,
    /// Whether it is an AOF.
    pub is_aof: bool,
    staged: PathBuf,
}

impl Data {
    /// Whether it is an RDB file whose checksum is right. This reads all of it.
    pub fn has_good_checksum(&self) -> bool {
        let Ok(mut input) = Input::open(&self.staged) else { return false };
        let (mut finder, mut chunk) = (EndFinder::default(), Vec::new());
        while !self.is_aof && input.read_chunk(CHUNK, &mut chunk).is_ok() && !chunk.is_empty() {
            if finder.read(&chunk).is_some() {
                return true;
            }
        }
        false
    }
}

/// Stages the RDB file or AOF at `path` in `folder`. An AOF's commands join `captures`.
pub fn stage(
    path: &Path,
    folder: &Path,
    captures: &mut Vec<Capture>,
    progress: &mut StatusLine,
) -> Outcome<Data> {
    if let Some(aof) = Aof::listed_at(path)? {
        return stage_aof(&aof, true, folder, captures, progress);
    } else if path.is_dir() {
        return Err(about(path)("the folder has no AOF manifest: name the RDB file or the AOF"));
    }
    let (mut input, mut chunk) = (Input::open(path).map_err(about(path))?, Vec::new());
    input.read_chunk(CHUNK, &mut chunk).map_err(about(path))?;
    let header = Header::read(&chunk);
    // A server runs the commands of an AOF. Only the name tells one from a capture of any client.
    let is_named_aof = path.file_name().is_some_and(|name| name.to_string_lossy().contains(".aof"));
    let is_aof = match &header {
        Some(header) => header.is_preamble || (input.is_plain_file && ends_in_newline(path)),
        None if is_named_aof && matches!(chunk[..], [b'*' | b'#', ..]) => true,
        None => return Err(about(path)(not_data(&chunk))),
    };
    if is_aof {
        let mut splitter = Splitter::new(folder, true, captures)?;
        splitter.split(path, input, chunk, progress)?;
        return Ok(splitter.finish(path, captures));
    }
    let staged = folder.join(RDB_NAME);
    if input.is_plain_file {
        // A link is safe: a server saves to a new file, which would replace the link.
        symlink(path.canonicalize().map_err(about(path))?, &staged).map_err(about(&staged))?;
    } else {
        let mut copy = File::create(&staged).map_err(about(&staged))?;
        while !chunk.is_empty() {
            copy.write_all(&chunk).map_err(about(&staged))?;
            progress.show(|| format!("Unpacking the data: {}", bytes(input.position())));
            input.read_chunk(CHUNK, &mut chunk).map_err(about(path))?;
        }
    }
    Ok(Data { header: header.unwrap_or_default(), is_aof, staged })
}

/// Adds the commands of `aof` to `captures`, and stages its data in `folder` if it `is_loaded`.
pub fn stage_aof(
    aof: &Aof,
    is_loaded: bool,
    folder: &Path,
    captures: &mut Vec<Capture>,
    progress: &mut StatusLine,
) -> Outcome<Data> {
    let mut splitter = Splitter::new(folder, is_loaded, captures)?;
    for part in &aof.parts {
        let (mut input, mut chunk) = (Input::open(part).map_err(about(part))?, Vec::new());
        input.read_chunk(CHUNK, &mut chunk).map_err(about(part))?;
        splitter.split(part, input, chunk, progress)?;
    }
    Ok(splitter.finish(&aof.name, captures))
}

/// Joins an AOF's parts in one file, which every version loads, and writes its commands to another.
/// Links would not do: a server appends to its AOF, and shortens one that is cut off.
struct Splitter {
    data: Data,
    whole: Box<dyn Write>,
    commands: File,
    commands_path: PathBuf,
}

impl Splitter {
    fn new(folder: &Path, is_loaded: bool, captures: &[Capture]) -> Outcome<Self> {
        let create = |path: &Path| File::create(path).map_err(about(path));
        let staged = folder.join(AOF_NAME);
        let commands_path = folder.join(format!("commands-{}", captures.len()));
        Ok(Self {
            whole: if is_loaded { Box::new(create(&staged)?) } else { Box::new(io::sink()) },
            commands: create(&commands_path)?,
            commands_path,
            data: Data { header: Header::default(), is_aof: true, staged },
        })
    }

    /// Reads the part at `path`, whose first `chunk` has been read from `input`.
    fn split(
        &mut self,
        path: &Path,
        mut input: Input,
        mut chunk: Vec<u8>,
        progress: &mut StatusLine,
    ) -> Outcome<()> {
        let mut preamble = Header::read(&chunk).map(|header| {
            self.data.header = header;
            EndFinder::default()
        });
        while !chunk.is_empty() {
            self.whole.write_all(&chunk).map_err(about(&self.data.staged))?;
            let after_preamble = preamble.as_mut().and_then(|finder| finder.read(&chunk));
            if after_preamble.is_some() || preamble.is_none() {
                let commands = after_preamble.as_ref().unwrap_or(&chunk);
                self.commands.write_all(commands).map_err(about(&self.commands_path))?;
                preamble = None;
            }
            progress.show(|| format!("Reading the AOF: {}", bytes(input.position())));
            input.read_chunk(CHUNK, &mut chunk).map_err(about(path))?;
        }
        if preamble.is_some_and(|finder| !finder.ends_without_checksum()) {
            return Err(about(path)("its RDB part is cut off or damaged: copy the file again"));
        }
        Ok(())
    }

    fn finish(self, name: &Path, captures: &mut Vec<Capture>) -> Data {
        if !self.commands.metadata().is_ok_and(|file| file.len() == 0) {
            captures.push(Capture { path: self.commands_path, aof: Some(name.to_owned()) });
        }
        self.data
    }
}

/// Whether commands may follow an RDB file, which itself ends with a checksum.
fn ends_in_newline(path: &Path) -> bool {
    let mut end = [0; 2];
    let read = |file: File| file.read_exact_at(&mut end, file.metadata()?.len().saturating_sub(2));
    File::open(path).and_then(read).is_ok() && end == *b"\r\n"
}

/// What a file that starts with `start` is, since it is not data.
fn not_data(start: &[u8]) -> String {
    let text = engine::text::decode(&start[..start.len().min(64)]);
    match Refusal::of_file(start) {
        Some(refusal @ Refusal::Compressed(..)) => refusal.to_string(),
        _ if Header::read(&text).is_some() => {
            "this RDB file was saved as text, as PowerShell's > does, which destroys it: \
             save it again with redis-cli --rdb FILE"
                .to_owned()
        }
        _ => "this is not an RDB file, which starts with REDIS or VALKEY, nor an AOF with .aof in \
              its name. A capture is named without --rdb"
            .to_owned(),
    }
}
