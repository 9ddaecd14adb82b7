//! Things that happen in the server.

use std::ffi::c_void;

use redis_module::raw::{self, RedisModuleClientInfo, RedisModuleCtx, RedisModuleEvent};

use super::{ClientId, Context, barrier};

/// Something that happened.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A client is being disconnected.
    Disconnected(ClientId),
    /// A module was loaded or unloaded, so the set of commands has changed.
    CommandsChanged,
    /// Databases are being flushed, swapped or loaded.
    DataReplaced,
}

/// The code that hears of events.
pub trait Listener {
    /// Called for each.
    fn hear(event: Event);
}

const SUBSCRIPTIONS: [u64; 5] = [
    raw::REDISMODULE_EVENT_CLIENT_CHANGE,
    raw::REDISMODULE_EVENT_MODULE_CHANGE,
    raw::REDISMODULE_EVENT_FLUSHDB,
    raw::REDISMODULE_EVENT_SWAPDB,
    raw::REDISMODULE_EVENT_LOADING,
];

unsafe extern "C" fn entry<L: Listener>(
    _: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    stage: u64,
    data: *mut c_void,
) {
    let event = match (event.id, stage) {
        (
            raw::REDISMODULE_EVENT_CLIENT_CHANGE,
            raw::REDISMODULE_SUBEVENT_CLIENT_CHANGE_DISCONNECTED,
        ) => {
            // SAFETY: this event's data is a client info of the version that was subscribed to.
            Event::Disconnected(unsafe { (*data.cast::<RedisModuleClientInfo>()).id })
        }
        (raw::REDISMODULE_EVENT_MODULE_CHANGE, _) => Event::CommandsChanged,
        (raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_SUBEVENT_FLUSHDB_END)
        | (raw::REDISMODULE_EVENT_SWAPDB | raw::REDISMODULE_EVENT_LOADING, _) => {
            Event::DataReplaced
        }
        _ => return,
    };
    barrier::contain(|| L::hear(event));
}

/// Sends events to `L` until unload. Nothing that can fail the load may follow, since older
/// servers keep the subscriptions of a module that failed.
pub fn subscribe<L: Listener>(context: &Context) {
    for id in SUBSCRIPTIONS {
        let event = RedisModuleEvent { id, dataver: 1 };
        // SAFETY: the context is that of the load. The call fails only for an unknown event.
        unsafe { api!(RedisModule_SubscribeToServerEvent)(context.0, event, Some(entry::<L>)) };
    }
}
