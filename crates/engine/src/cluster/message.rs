//! The messages between nodes.
//!
//! Every version of the protocol starts a message with the same 13 bytes: `SLOT`, the version, and
//! the survey's number. The body follows in postcard's encoding. A node that gets a body in another
//! version answers with those 13 bytes alone, in its own newest version. The asker then asks again in
//! that one if it can, and otherwise says why the node is missing. A node answers each request in
//! the version that it came in.
//!
//! Version 2 adds the recent load to the end of a report.

use serde::{Deserialize, Serialize};

use crate::survey::{Absence, NodeId};

const MARK: &[u8; 4] = b"SLOT";

/// Raise it with any change to a [`Body`] or to what a report holds.
pub const VERSION: u8 = 2;

/// The oldest version that is still spoken.
pub const OLDEST_VERSION: u8 = 1;

/// The most of a report that one message carries.
pub const PIECE_BYTES: usize = 64 << 10;

/// What the asker sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Question {
    /// Survey yourself, or say how far you are.
    Survey {
        /// Whether an earlier survey will do, if it still describes the data.
        may_reuse: bool,
    },
    /// Send your report from this byte on.
    Fetch(usize),
    /// Forget this survey.
    Done,
}

/// What a primary answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NodeAnswer<'a> {
    /// The walk is under way.
    Working {
        /// From 0 to 100.
        progress: u8,
    },
    /// The report can be fetched.
    Ready,
    /// Part of the report.
    Piece {
        /// Where it starts.
        offset: usize,
        /// The length of the whole report.
        total: usize,
        /// At most [`PIECE_BYTES`].
        bytes: &'a [u8],
    },
    /// There will be no report.
    Unable(Absence),
}

/// What follows the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Body<'a> {
    /// From the asker.
    Request(Question),
    /// From a primary.
    Reply(#[serde(borrow)] NodeAnswer<'a>),
    /// Something in another version of the protocol. To send it is to send the header alone.
    #[serde(skip)]
    Foreign,
}

/// A message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// The version of the protocol.
    pub version: u8,
    /// The asker's number for the survey.
    pub survey: u64,
    /// What it says.
    pub body: Body<'a>,
}

impl<'a> Message<'a> {
    /// The answer to a message about `survey` in a version that this node does not speak.
    pub fn foreign(survey: u64) -> Self {
        Self { version: VERSION, survey, body: Body::Foreign }
    }

    /// The bytes to send.
    pub fn encode(&self) -> Vec<u8> {
        let header = [&MARK[..], &[self.version], &self.survey.to_le_bytes()].concat();
        match self.body {
            Body::Foreign => header,
            body => postcard::to_extend(&body, header).expect("a body can be encoded"),
        }
    }

    /// Reads a message. `None` if it is damaged, too long, or another module's.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (&version, rest) = bytes.strip_prefix(MARK)?.split_first()?;
        let (survey, rest) = rest.split_first_chunk()?;
        let body = match rest {
            [] => Body::Reply(NodeAnswer::Unable(Absence::OtherVersion)),
            _ if !(OLDEST_VERSION..=VERSION).contains(&version) => Body::Foreign,
            _ => match postcard::take_from_bytes(rest).ok()? {
                (Body::Reply(NodeAnswer::Piece { bytes, .. }), _) if bytes.len() > PIECE_BYTES => {
                    None
                }
                (body, rest) => rest.is_empty().then_some(body),
            }?,
        };
        Some(Self { version, survey: u64::from_le_bytes(*survey), body })
    }
}

/// Sends messages.
pub trait Post {
    /// `false` if there is no link to `node`.
    fn send(&mut self, node: &NodeId, message: Message) -> bool;
}
