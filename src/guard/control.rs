//! Starts and stops the guard, and keeps it up with the settings and the server's events.

use super::attribution;
use super::fast_path::FastPath;
use super::held_back::HeldBack;
use super::state::{Clients, Guard, try_with};
use super::windows::Windows;
use crate::checker::{CHECKER, Checker};
use crate::server::ClientId;
use crate::server::client_list::ClientList;
use crate::server::config::Store;
use crate::server::events::Event;
use crate::server::filter::{Filter, Intercepted};
use crate::server::status;
use crate::server::timer::Task;
use engine::settings::{Mode, Settings};

/// Listing this many clients holds the server up for about 8 ms, once, as the guard is switched on.
const MOST_CLIENTS_READ: usize = 4096;

/// Starts or stops watching, and all else that the settings now call for.
pub fn apply_settings() {
    let apply = |guard: &mut Guard, checker: &mut Checker| {
        guard.apply_settings(checker);
        guard.choose_path(checker);
    };
    try_with(apply).expect("the module is not at work");
}

/// Acts on something that happened in the server.
pub fn hear(event: Event) {
    try_with(|guard, checker| {
        guard.hear(event, checker);
        guard.choose_path(checker);
    });
}

impl Guard {
    fn apply_settings(&mut self, checker: &mut Checker) {
        checker.apply_settings();
        self.clients.pipelines.forget_policy();
        let (was_on, samples) = (self.is_on(), checker.settings.samples());
        checker.counters.sampled |= samples;
        self.windows = samples.then(|| Windows::start::<Self>(checker.settings.sample));
        if checker.settings.mode == Mode::Off {
            self.close_window(checker);
            // Switching the guard off and on does not renew the allowance for pipelines.
            let pipelines = std::mem::take(&mut self.clients.pipelines);
            self.clients = Clients { pipelines, ..Clients::default() };
            return checker.functions.forget();
        }
        if !was_on {
            // Everything is asked now, so that nothing of the guard's shows among the traffic.
            checker.catalog.load();
            checker.functions.read();
            self.live.notices.read_setting();
            self.live.has_missed_greetings = !self.read_libraries();
        }
        self.live.has_missed_greetings |= samples;
        self.open_window();
    }

    /// Learns the libraries of the clients that are connected already, unless they are too many.
    fn read_libraries(&mut self) -> bool {
        let count = status::connected_clients();
        // The servers that name senders are also those that keep each one's library.
        if count == 0 || !Intercepted::names_senders() {
            return true;
        }
        let Some(list) = (count <= MOST_CLIENTS_READ).then(ClientList::all).flatten() else {
            return false;
        };
        let connections = self.clients.tracker.connections_mut();
        list.rows().for_each(|row| connections.learn(row.id, row.library, row.library_version));
        true
    }

    fn is_on(&self) -> bool {
        self.filter.is_some() || self.windows.is_some()
    }

    fn open_window(&mut self) {
        if self.filter.is_none() {
            self.clients.attribution = attribution::starting_now();
            self.clients.held_back = HeldBack::starting_now();
            self.filter = Filter::register::<FastPath>();
        }
    }

    fn close_window(&mut self, checker: &mut Checker) {
        self.filter = None;
        self.clients.logins.forget_attempt();
        self.clients.pipelines.rest();
        self.clients.tracker.finish(&mut self.live.recorder(checker, None));
    }

    fn hear(&mut self, event: Event, checker: &mut Checker) {
        match event {
            Event::Tick => self.tick(checker),
            Event::Disconnected(client) => self.forget(client, checker),
            Event::CommandsChanged => {
                checker.catalog.forget();
                if self.is_on() {
                    checker.catalog.load();
                }
            }
            Event::Loaded if self.is_on() => checker.functions.read(),
            Event::LogPrivacyChanged if self.is_on() => self.live.notices.read_setting(),
            Event::ImportStarted => self.imports.start(),
            Event::ImportEnded => self.imports.end(),
            _ => {}
        }
    }

    fn tick(&mut self, checker: &mut Checker) {
        checker.advance_recent_load();
        checker.analysis.free_some();
        self.live.search.refill();
        self.clients.pipelines.refill();
        // The connections were there before the guard, or before the counters were reset.
        if checker.counters.clients_seen.is_empty() {
            let clients = self.clients.tracker.connections().clients();
            clients.for_each(|client| checker.counters.see_client(client));
        }
    }

    fn forget(&mut self, client: ClientId, checker: &mut Checker) {
        let (clients, sink) = (&mut self.clients, &mut self.live.recorder(checker, None));
        if clients.tracker.script().is_some_and(|(_, caller)| caller == Some(client)) {
            clients.tracker.end_script(sink);
        }
        clients.tracker.disconnect(client, sink);
        clients.logins.forget(client);
        clients.misplaced.forget(client);
        clients.function_changes.forget(client);
        self.imports.forget(client);
    }
}

/// Opens or closes a window of `guard-sample`.
impl Task for Guard {
    fn run() {
        try_with(|guard, checker| {
            match guard.windows.as_mut().map(Windows::turn::<Self>) {
                Some(true) => guard.open_window(),
                Some(false) => guard.close_window(checker),
                None => {}
            }
            guard.choose_path(checker);
        });
    }
}

impl Store for Guard {
    const NAMES: &[&str] = Settings::NAMES;

    fn get(name: &str) -> String {
        CHECKER.with(|checker| checker.settings.get(name))
    }

    fn set(name: &str, value: &[u8]) -> Result<(), String> {
        CHECKER.with(|checker| checker.set(name, value))
    }

    fn apply() {
        apply_settings();
    }
}
