//! A cluster client that keeps writing, and knows which of its writes were acknowledged.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use support::*;

use super::fixture::Nodes;

/// How many sets it adds to. Adding twice does no harm, so a write can be repeated.
const SETS: usize = 500;

pub struct Writer {
    name: &'static str,
    stop: Arc<AtomicBool>,
    written: Arc<AtomicUsize>,
    thread: JoinHandle<()>,
}

fn set_of(name: &str, number: usize) -> String {
    format!("{name}:{}", number % SETS)
}

impl Writer {
    /// Adds 0, 1, 2 and so on to the sets in turn. All the sets exist when this returns.
    pub fn start(nodes: &Nodes) -> Self {
        Self::start_named(nodes, "set")
    }

    /// The same, for sets whose names start with `name`.
    pub fn start_named(nodes: &Nodes, name: &'static str) -> Self {
        let add = move |number| format!("SADD {} {number}", set_of(name, number));
        nodes.send((0..SETS).map(|number| request(&add(number))));
        let (stop, written) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(SETS)));
        let (stopped, count, mut port) = (stop.clone(), written.clone(), nodes.all[0].port);
        let ports: Vec<u16> = nodes.all.iter().map(|node| node.port).collect();
        let thread = thread::spawn(move || {
            let (mut clients, mut is_asking) = (HashMap::new(), false);
            while !stopped.load(SeqCst) {
                thread::sleep(Duration::from_micros(500));
                let Some(mut client) =
                    clients.remove(&port).or_else(|| Client::try_connect(port).ok())
                else {
                    (port, is_asking) = (*fastrand::choice(&ports).unwrap(), false);
                    continue;
                };
                if std::mem::take(&mut is_asking) {
                    client.run("ASKING");
                }
                let number = count.load(SeqCst);
                client.send(&add(number));
                let Ok(reply) = client.try_read() else { continue };
                clients.insert(port, client);
                if !reply.is_error() {
                    count.store(number + 1, SeqCst);
                    continue;
                }
                let error = reply.error();
                is_asking = error.starts_with("ASK ");
                if is_asking || error.starts_with("MOVED ") {
                    port = error.rsplit(':').next().unwrap().parse().unwrap();
                }
            }
        });
        Self { name, stop, written, thread }
    }

    /// The sets of the writer called `name`.
    pub fn sets(name: &str) -> impl Iterator<Item = String> {
        (0..SETS).map(move |number| set_of(name, number))
    }

    /// Stops, and checks that every acknowledged write is there.
    pub fn finish(self, nodes: &Nodes) {
        let before = self.written.load(SeqCst);
        wait_until("writes still succeed", || self.written.load(SeqCst) > before + 20);
        self.stop.store(true, SeqCst);
        self.thread.join().unwrap();
        let asks = (0..self.written.load(SeqCst))
            .map(|at| request(&format!("SISMEMBER {} {at}", set_of(self.name, at))));
        let lost = nodes.send(asks).iter().position(|reply| reply.int() != 1);
        assert_eq!(lost, None);
    }
}
