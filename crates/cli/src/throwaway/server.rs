//! Starts a throwaway server with the module. It saves nothing, and this program talks to it over
//! a Unix socket in its own folder, so that no other server can answer for it.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use migrate::connection::Connection;

use super::last_words::last_words;
use super::programs;
use super::scratch::Scratch;
use crate::input::data::{Data, RDB_NAME};
use crate::options::Options;
use crate::outcome::{Outcome, about};
use crate::status_line::StatusLine;

const SOCKET: &str = "socket";
const LOG: &str = "server.log";

/// How long a server may take to listen.
const LONGEST_START: Duration = Duration::from_secs(60);

/// How long it may be silent. Loading one very large key can take minutes.
const LONGEST_SILENCE: Duration = Duration::from_secs(300);

/// The numbers of databases to try, since an RDB file does not start with how many it needs.
const DATABASES: [u32; 3] = [16, 1024, 65536];

/// A cluster node's bus is this far above its port.
pub const BUS_OFFSET: u16 = 10_000;

/// Who else can reach a server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Listen {
    /// Nobody.
    Privately,
    /// Clients on loopback, at this port or else at a free one.
    Standalone(Option<u16>),
    /// Clients and other nodes, likewise.
    Cluster(Option<u16>),
}

/// A server that has loaded its data.
pub struct Server {
    /// This program's connection.
    pub connection: Connection,
    /// Its port, or 0.
    pub port: u16,
    /// Whether it is a cluster's node.
    pub is_node: bool,
    folder: PathBuf,
    process: usize,
}

/// What to start servers with.
pub struct Launcher<'a> {
    program: PathBuf,
    modules: Vec<PathBuf>,
    settings: Vec<String>,
    data: Option<&'a Data>,
    scratch: &'a Scratch,
}

impl<'a> Launcher<'a> {
    /// Finds the programs.
    pub fn new(options: &Options, data: Option<&'a Data>, scratch: &'a Scratch) -> Outcome<Self> {
        let prefers_valkey = data.is_some_and(|data| data.header.needs_valkey);
        let others = options.load_module.iter().map(|path| programs::library(path));
        Ok(Self {
            program: programs::server(options.server.as_deref(), prefers_valkey)?,
            modules: others
                .chain([programs::module(options.module.as_deref())])
                .collect::<Outcome<_>>()?,
            settings: options.settings(),
            data,
            scratch,
        })
    }

    /// Starts a server in `folder`, and waits until it has loaded the data that is there.
    pub fn start(
        &self,
        folder: &Path,
        listen: Listen,
        progress: &mut StatusLine,
    ) -> Outcome<Server> {
        // Loading an AOF goes on past a SELECT that fails, so there is no second try for it.
        let mut databases = &DATABASES[usize::from(self.has_aof())..];
        let mut tries_for_a_port = 20;
        loop {
            let port = listen.port()?;
            let process = self.spawn(folder, listen, port, databases[0])?;
            if let Some(connection) = self.wait_for_data(folder, process, progress)? {
                let is_node = matches!(listen, Listen::Cluster(_));
                return Ok(Server { connection, port, is_node, folder: folder.into(), process });
            }
            let log = log(folder);
            if log.contains("configured to handle more than") && databases.len() > 1 {
                databases = &databases[1..];
            } else if log.contains("Address already in use") && tries_for_a_port > 0 {
                // Another process took the port between the check and the start.
                tries_for_a_port -= 1;
            } else {
                let why = self.why_it_ended(folder, process).unwrap_or_default();
                return Err(format!("{} did not start.{why}", self.program.display()));
            }
        }
    }

    /// `error`, and why one of `servers` has ended, if one has.
    pub fn explain(&self, error: String, servers: &[Server]) -> String {
        // A server that has crashed takes a moment more to end.
        thread::sleep(Duration::from_millis(50));
        let why = |server: &Server| self.why_it_ended(&server.folder, server.process);
        error + &servers.iter().find_map(why).unwrap_or_default()
    }

    fn has_aof(&self) -> bool {
        self.data.is_some_and(|data| data.is_aof)
    }

    fn why_it_ended(&self, folder: &Path, process: usize) -> Option<String> {
        Some(last_words(self.scratch.exit_status(process)?, &log(folder), self.data))
    }

    fn spawn(&self, folder: &Path, listen: Listen, port: u16, databases: u32) -> Outcome<usize> {
        let mut command = Command::new(&self.program);
        command.args(["--port", &port.to_string(), "--unixsocket", SOCKET, "--save", ""]);
        command.args(["--dbfilename", RDB_NAME, "--databases", &databases.to_string()]);
        command.args(["--appendonly", if self.has_aof() { "yes" } else { "no" }]);
        command.args(["--appendfsync", "no", "--auto-aof-rewrite-percentage", "0"]);
        command.args(["--loglevel", "warning"]);
        if listen != Listen::Privately {
            // Some clients resolve `localhost` to ::1 alone. The dash makes that address optional.
            command.args(["--bind", "127.0.0.1", "-::1"]);
        }
        if let Listen::Cluster(_) = listen {
            command.args(["--cluster-enabled", "yes", "--cluster-announce-ip", "127.0.0.1"]);
        }
        for module in &self.modules {
            command.arg("--loadmodule").arg(module);
        }
        command.args(&self.settings).current_dir(folder).stdin(Stdio::null());
        let started = File::create(folder.join(LOG))
            .and_then(|log| self.scratch.start(command.stderr(log.try_clone()?).stdout(log)));
        started.map_err(about(&self.program))
    }

    /// A connection, once the server has loaded its data. `None` if it ends instead.
    fn wait_for_data(
        &self,
        folder: &Path,
        process: usize,
        progress: &mut StatusLine,
    ) -> Outcome<Option<Connection>> {
        let (mut connection, mut last_heard) = (None, Instant::now());
        while self.scratch.exit_status(process).is_none() {
            connection = connection.or_else(|| connect(folder).ok());
            match connection.as_mut().map(|server| server.info("persistence")) {
                Some(Ok(info)) => {
                    let Some(percent) = info.get("loading_loaded_perc") else {
                        return Ok(connection);
                    };
                    progress.show(|| format!("Loading the data: {percent}%"));
                    last_heard = Instant::now();
                }
                _ if last_heard.elapsed() > LONGEST_START => {
                    return Err(about(&self.program)(format!(
                        "no answer for {} s. Is it a Redis or Valkey server that takes options?",
                        last_heard.elapsed().as_secs()
                    )));
                }
                _ => connection = None,
            }
            thread::sleep(Duration::from_millis(if connection.is_some() { 50 } else { 5 }));
        }
        Ok(None)
    }
}

impl Server {
    /// Connects again if a client has closed this program's connection, as CLIENT KILL does.
    pub fn reconnect(&mut self) -> Outcome<()> {
        if self.connection.ask(&["PING"]).is_err() {
            self.connection = connect(&self.folder)?;
        }
        Ok(())
    }
}

impl Listen {
    /// The port to try, which was free a moment ago.
    fn port(self) -> Outcome<u16> {
        let try_port = |port: u16| {
            let bus = matches!(self, Self::Cluster(_)).then(|| port + BUS_OFFSET);
            [port].into_iter().chain(bus).try_for_each(|port| {
                let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
                listener.map(drop).map_err(|error| format!("cannot use port {port}: {error}"))
            })
        };
        match self {
            Self::Privately => Ok(0),
            Self::Standalone(Some(port)) | Self::Cluster(Some(port)) => try_port(port)
                .map(|()| port)
                .map_err(|error| format!("{error}. Without --port, a free one is chosen.")),
            // With its bus, such a port is below those that systems give to outgoing connections.
            _ => (0..1000)
                .map(|_| fastrand::u16(10_000..20_000))
                .find(|&port| try_port(port).is_ok())
                .ok_or_else(|| "found no free port on 127.0.0.1: name one with --port".to_owned()),
        }
    }
}

fn connect(folder: &Path) -> Outcome<Connection> {
    let stream = UnixStream::connect(folder.join(SOCKET))
        .map_err(|error| format!("cannot connect to the throwaway server: {error}"))?;
    let mut connection = Connection::over_unix(stream, "the throwaway server");
    connection.set_timeout(Some(LONGEST_SILENCE))?;
    Ok(connection)
}

fn log(folder: &Path) -> String {
    String::from_utf8_lossy(&fs::read(folder.join(LOG)).unwrap_or_default()).into_owned()
}
