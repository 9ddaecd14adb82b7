//! Who sent the command that the filter is looking at.
//!
//! From 7.2 the server says. Before that, the sender is the client whose `argv-mem` in CLIENT LIST
//! is the size of the command. The sender always matches, but so can a client with half a command
//! read, or with one that an I/O thread has parsed. So a match among some clients is only
//! probable, and a sole match among all of them is certain.

use crate::server::client_list::ClientList;
use crate::server::clients::Client;
use crate::server::filter::Intercepted;
use crate::server::{ClientId, lookup, status};

/// Beyond this, listing every client would hold the server up for about a millisecond.
const MOST_CLIENTS_LISTED: usize = 256;

/// What a command shows of its sender.
#[derive(Clone, Copy)]
pub enum Origin {
    /// The id, which may be that of a script's or a module's fake client.
    Client(ClientId),
    /// The total length of the arguments.
    Size(usize),
}

impl Origin {
    /// The origin of `command`.
    pub fn of(command: &Intercepted) -> Self {
        let size =
            || Self::Size((0..command.count()).map(|position| command.arg(position).len()).sum());
        command.client_id().map_or_else(size, Self::Client)
    }
}

/// Finds senders.
#[derive(Default)]
pub struct Senders {
    /// Tried first, so that a pipeline costs one full listing rather than one per command.
    recent: Option<ClientId>,
    /// False only while no client at all is in MULTI.
    multi_possible: bool,
    /// Without COMMAND, a renamed MULTI would go unnoticed.
    may_miss_multi: bool,
}

impl Senders {
    /// For a guard that has just been turned on, and has seen nothing of the connected clients.
    pub fn starting_now() -> Self {
        Self {
            recent: None,
            multi_possible: status::connected_clients() > 0,
            may_miss_multi: !lookup::command_exists("command"),
        }
    }

    /// Notes that the command in the filter is MULTI.
    pub fn note_multi(&mut self) {
        self.multi_possible = true;
    }

    /// Whether any client could be in MULTI, on a server that does not name senders.
    pub fn multi_possible(&self) -> bool {
        self.multi_possible || self.may_miss_multi
    }

    /// The clients of which one probably sent the command. Empty if unknown, or if a module did.
    pub fn probable(&mut self, origin: Origin) -> Vec<Client> {
        if let (Origin::Size(size), Some(recent)) = (origin, self.recent)
            && let Some(list) = ClientList::of([recent])
            && let Some(row) = list.rows().find(|row| row.may_be_running(size))
        {
            return vec![row.into()];
        }
        self.certain(origin)
    }

    /// The clients of which one certainly sent the command. Empty if unknown, or if a module did.
    pub fn certain(&mut self, origin: Origin) -> Vec<Client> {
        let size = match origin {
            Origin::Client(id) => return Client::with_id(id).into_iter().collect(),
            Origin::Size(size) => size,
        };
        let Some(list) =
            (status::connected_clients() <= MOST_CLIENTS_LISTED).then(ClientList::all).flatten()
        else {
            return Vec::new();
        };
        self.multi_possible = false;
        let rows = list.rows().inspect(|row| self.multi_possible |= row.queued.is_some());
        let senders: Vec<Client> =
            rows.filter(|row| row.may_be_running(size)).map(Client::from).collect();
        self.recent = senders.last().map(|sender| sender.id);
        senders
    }
}

/// The sender, if there is just one candidate.
pub fn sole(candidates: &[Client]) -> Option<&Client> {
    candidates.first().filter(|_| candidates.len() == 1)
}
