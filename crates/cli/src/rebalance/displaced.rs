//! Keeps the values that a move has to overwrite.
//!
//! After a failover in mid-slot, a client may write a key again that had moved already. Only its
//! application can join the two values, so the earlier one goes to a file.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use engine::text::{counted, quote, quote_whole};
use migrate::{Error, Result};

/// The values that have been saved.
#[derive(Default)]
pub struct Displaced {
    /// The file, and the first key in it.
    file: Option<(File, PathBuf, String)>,
    count: u64,
}

impl Displaced {
    /// Saves the DUMP `payload` of `key`, as a line for redis-cli that restores it under another name.
    pub fn save(&mut self, key: &[u8], payload: &[u8]) -> Result<()> {
        self.write(key, payload).map_err(|error| {
            Error::fatal(format!(
                "{} is on two nodes, and one value cannot be saved: {error}",
                quote(key)
            ))
            .advise("Use a folder that can be written to")
        })
    }

    fn write(&mut self, key: &[u8], payload: &[u8]) -> io::Result<()> {
        let (file, ..) = match &mut self.file {
            Some(file) => file,
            none => {
                let mut builder = tempfile::Builder::new();
                let file =
                    builder.prefix("redis-slot-displaced-").suffix(".txt").tempfile_in(".")?;
                let (file, path) = file.keep()?;
                none.insert((file, path, quote(key)))
            }
        };
        let name = quote_whole(&[b"displaced:", key].concat());
        file.write_all(format!("RESTORE {name} 0 {}\n", quote_whole(payload)).as_bytes())?;
        self.count += 1;
        file.sync_data()
    }

    /// What to tell the user, if anything was saved.
    pub fn warning(&self) -> Option<String> {
        let (_, path, first) = self.file.as_ref()?;
        Some(format!(
            "{}, such as {first}, had a different value on each of two nodes, as after a failover or a timeout in mid-slot. The value that clients were being served was kept. To get the others back as displaced:NAME, feed {} to redis-cli -c.",
            counted(self.count, "key"),
            path.display()
        ))
    }
}
