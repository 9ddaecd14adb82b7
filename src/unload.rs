//! When unloading is safe.
//!
//! The server frees a module's commands on unload, but keeps its clients' pointers to them: to the
//! last one that each called, which CLIENT LIST reads, and to those queued in MULTI, which EXEC
//! runs. Either is a use after free, so the module stays while such a pointer may exist.

use crate::guard::GUARD;
use crate::server::client_list::ClientList;

/// Fails with the reason if some client may still point at one of the module's commands.
pub fn check() -> Result<(), String> {
    let clients = ClientList::all()
        .ok_or("without CLIENT LIST it cannot be shown to be safe; restart the server instead")?;
    for client in clients.rows() {
        let id = client.id;
        if client.command.starts_with(b"slot.") {
            return Err(format!(
                "the last command of client {id} is one of this module's; \
                 let it send another, or close it with CLIENT KILL ID {id}"
            ));
        }
        let unseen = |queued| queued > 0 && !GUARD.with(|guard| guard.vouches_for(id, queued));
        if client.queued.is_some_and(unseen) {
            return Err(format!(
                "the open transaction of client {id} may hold one of this module's commands; \
                 try again when it ends"
            ));
        }
    }
    Ok(())
}
