//! One connection to one server.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustls::{ClientConnection, StreamOwned};

use super::endpoint::{Address, Endpoint};
use super::info::Info;
use super::pipeline::{Pipeline, encode};
use super::reply::Reply;
use crate::{Error, ErrorKind, Result};

const LONGEST_CONNECT: Duration = Duration::from_secs(10);

enum Stream {
    Tcp(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
    Unix(UnixStream),
}

impl Stream {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Tcp(stream) => stream,
            Self::Tls(stream) => stream,
            Self::Unix(stream) => stream,
        }
    }

    fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        let tcp = match self {
            Self::Tcp(stream) => stream,
            Self::Tls(stream) => &stream.sock,
            Self::Unix(stream) => {
                return stream.set_read_timeout(timeout).and(stream.set_write_timeout(timeout));
            }
        };
        tcp.set_read_timeout(timeout).and(tcp.set_write_timeout(timeout))
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = match self {
                Self::Tcp(stream) => stream.read(buffer),
                Self::Tls(stream) => stream.read(buffer),
                Self::Unix(stream) => stream.read(buffer),
            };
            // A socket with a timeout is not restarted after a signal.
            if !read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {
                return read;
            }
        }
    }
}

/// A connection that has logged in. Once a read or write has failed, every later one fails too, so
/// a late reply is never taken for the answer to another command.
pub struct Connection {
    stream: BufReader<Stream>,
    address: Address,
    line: Vec<u8>,
    timeout: Option<Duration>,
    broken: Option<Error>,
}

impl Connection {
    /// Connects, logs in, and selects the endpoint's database.
    pub fn open(endpoint: &Endpoint) -> Result<Self> {
        let mut connection = Self::over(connect(endpoint)?, endpoint.address.clone());
        connection.set_timeout(Some(endpoint.timeout))?;
        connection.log_in(endpoint)?;
        if let Some(name) = &endpoint.client_name {
            // Only a label, so a server that denies it can still be used.
            connection.ask(&["CLIENT", "SETNAME", name])?;
        }
        if endpoint.database != 0 {
            connection.call(&["SELECT", &endpoint.database.to_string()])?;
        }
        Ok(connection)
    }

    /// Talks over a Unix socket that is connected already, with no timeout.
    pub fn over_unix(stream: UnixStream, name: &str) -> Self {
        Self::over(Stream::Unix(stream), Address::Unix(name.into()))
    }

    fn over(stream: Stream, address: Address) -> Self {
        let stream = BufReader::with_capacity(64 << 10, stream);
        Self { stream, address, line: Vec::new(), timeout: None, broken: None }
    }

    fn log_in(&mut self, endpoint: &Endpoint) -> Result<()> {
        let words: Vec<&[u8]> = match endpoint.credentials() {
            (Some(user), password) => vec![b"AUTH", user, password.unwrap_or_default()],
            (None, Some(password)) => vec![b"AUTH", password],
            (None, None) => vec![b"PING"],
        };
        let reply = self.ask_bytes(&words).map_err(|error| match (error.kind, &endpoint.tls) {
            (ErrorKind::Transient, None) => error.advise("If it expects TLS, use rediss://"),
            (ErrorKind::Transient, Some(_)) => {
                error.advise("Check that it speaks TLS, and whether it needs --cert and --key")
            }
            _ => error,
        })?;
        let problem = match reply.error() {
            None => return Ok(()),
            // REDISCLI_AUTH serves both sides of a move, and one of them may have no password.
            Some(text) if text.contains("without any password configured") => return Ok(()),
            Some(text) if text.starts_with("NOAUTH") => "needs a password",
            Some(text) if text.starts_with("NOPERM") => return Ok(()),
            Some(text) if words.len() == 1 => return Err(Error::refused(endpoint, "PING", text)),
            // The server's own words are left out: those for an unknown command repeat its arguments.
            Some(_) => "did not accept the user name and password",
        };
        Err(Error::fatal(format!("{endpoint} {problem}"))
            .advise("Give it in the URL, as redis://user:password@host:port, or in REDISCLI_AUTH"))
    }

    /// Where the server is.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Sets the longest wait for any one read or write.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<()> {
        self.timeout = timeout;
        self.stream.get_ref().set_timeout(timeout).map_err(|error| self.fail(&error))
    }

    /// Runs a command that must not fail.
    pub fn call(&mut self, words: &[&str]) -> Result<Reply> {
        self.call_bytes(&words.iter().map(|word| word.as_bytes()).collect::<Vec<_>>())
    }

    /// Runs a command whose error is an answer too.
    pub fn ask(&mut self, words: &[&str]) -> Result<Reply> {
        self.ask_bytes(&words.iter().map(|word| word.as_bytes()).collect::<Vec<_>>())
    }

    /// [`call`](Self::call), for words that need not be text.
    pub fn call_bytes(&mut self, words: &[&[u8]]) -> Result<Reply> {
        match self.ask_bytes(words)? {
            Reply::Error(text) => Err(Error::refused(&self.address, command_name(words), &text)),
            reply => Ok(reply),
        }
    }

    /// [`ask`](Self::ask), for words that need not be text.
    pub fn ask_bytes(&mut self, words: &[&[u8]]) -> Result<Reply> {
        self.send(words)?;
        self.receive()
    }

    /// One section of INFO.
    pub fn info(&mut self, section: &str) -> Result<Info> {
        Ok(Info(self.call(&["INFO", section])?.text().into_owned()))
    }

    /// Sends all of `pipeline`, and gives its replies, errors among them.
    pub fn run(&mut self, pipeline: &Pipeline) -> Result<Vec<Reply>> {
        self.send_all(pipeline)?;
        self.receive_all(pipeline)
    }

    /// Waits for the replies to a `pipeline` that has been sent.
    pub fn receive_all(&mut self, pipeline: &Pipeline) -> Result<Vec<Reply>> {
        pipeline.requests.iter().map(|request| self.receive_for(request.commands)).collect()
    }

    /// Sends all of `pipeline` without waiting for its replies.
    pub fn send_all(&mut self, pipeline: &Pipeline) -> Result<()> {
        self.send_raw(&pipeline.wire)
    }

    /// Sends a command without waiting for its reply.
    pub fn send(&mut self, words: &[&[u8]]) -> Result<()> {
        let mut wire = Vec::new();
        encode(&mut wire, words);
        self.send_raw(&wire)
    }

    /// Sends bytes that are in the protocol already, such as an inline command.
    pub fn send_raw(&mut self, wire: &[u8]) -> Result<()> {
        self.broken.clone().map_or(Ok(()), Err)?;
        let out = self.stream.get_mut().writer();
        out.write_all(wire).and_then(|()| out.flush()).map_err(|error| self.fail(&error))
    }

    /// Waits for a reply.
    pub fn receive(&mut self) -> Result<Reply> {
        if let Some(error) = &self.broken {
            return Err(error.clone());
        }
        Reply::read(&mut self.stream, &mut self.line).map_err(|error| self.fail(&error))
    }

    /// Waits for about `patience` at most, and tells whether a reply has begun to come.
    pub fn await_reply(&mut self, patience: Duration) -> Result<bool> {
        use io::ErrorKind::{TimedOut, WouldBlock};
        let usual = self.timeout;
        self.set_timeout(Some(patience))?;
        let filled = self.stream.fill_buf().map(drop);
        self.set_timeout(usual)?;
        match filled {
            Ok(()) => Ok(true),
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut) => Ok(false),
            Err(error) => Err(self.fail(&error)),
        }
    }

    /// The first error among the next replies, or else the last of them.
    pub(super) fn receive_for(&mut self, commands: usize) -> Result<Reply> {
        let mut kept = self.receive()?;
        for _ in 1..commands {
            let next = self.receive()?;
            if kept.error().is_none() {
                kept = next;
            }
        }
        Ok(kept)
    }

    fn fail(&mut self, cause: &io::Error) -> Error {
        use io::ErrorKind::{InvalidData, TimedOut, UnexpectedEof, WouldBlock};
        let address = &self.address;
        let error = match (cause.get_ref().and_then(|inner| inner.downcast_ref()), cause.kind()) {
            (Some(rustls::Error::InvalidCertificate(problem)), _) => {
                Error::fatal(format!("cannot trust the certificate of {address}: {problem}")).advise(
                    "Name its authority with --cacert or its host with --sni, or skip the check with --insecure",
                )
            }
            (Some(problem), _) => Error::fatal(format!("TLS with {address} failed: {problem}"))
                .advise("Check that it speaks TLS, and whether it needs --cert and --key"),
            (_, InvalidData) => Error::fatal(format!("{address} is not a Redis server: {cause}")),
            (_, WouldBlock | TimedOut) => Error::transient(format!("{address} did not answer in time")),
            (_, UnexpectedEof) => Error::transient(format!("{address} closed the connection")),
            _ => Error::transient(format!("lost the connection to {address}: {cause}")),
        };
        self.broken.insert(error).clone()
    }
}

/// The command and its subcommand, but no argument: that may be a password, or a user's data.
fn command_name(words: &[&[u8]]) -> String {
    let containers =
        ["ACL", "CLIENT", "CLUSTER", "CONFIG", "FUNCTION", "MEMORY", "MODULE", "XINFO"];
    let is_container = |name: &&[u8]| containers.iter().any(|known| known.as_bytes() == *name);
    let shown = words.iter().take(1 + usize::from(words.first().is_some_and(is_container)));
    shown.map(|word| String::from_utf8_lossy(word)).collect::<Vec<_>>().join(" ")
}

fn connect(endpoint: &Endpoint) -> Result<Stream> {
    let unreachable = |cause| Error::transient(format!("cannot connect to {endpoint}: {cause}"));
    match &endpoint.address {
        Address::Unix(path) => UnixStream::connect(path).map(Stream::Unix).map_err(unreachable),
        Address::Tcp(host, port) => {
            let timeout = endpoint.timeout.min(LONGEST_CONNECT);
            let tcp = connect_tcp(host, *port, timeout).map_err(unreachable)?;
            Ok(match &endpoint.tls {
                Some(tls) => Stream::Tls(Box::new(StreamOwned::new(tls.session(host)?, tcp))),
                None => Stream::Tcp(tcp),
            })
        }
    }
}

fn connect_tcp(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the host has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
