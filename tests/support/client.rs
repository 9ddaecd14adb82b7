//! A connection that sends exactly what it is told and hides nothing of the reply.

use std::io::{self, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::Reply;

pub type Request = Vec<Vec<u8>>;

/// Splits a line as redis-cli does: at spaces, with quotes, and escapes inside double quotes.
pub fn request(line: &str) -> Request {
    let mut words = Vec::new();
    let mut bytes = line.bytes();
    while let Some(first) = bytes.by_ref().find(|&byte| byte != b' ') {
        let quoted = matches!(first, b'"' | b'\'');
        let (end, mut word) = if quoted { (first, vec![]) } else { (b' ', vec![first]) };
        while let Some(byte) = bytes.next().filter(|&byte| byte != end) {
            word.push(if byte == b'\\' && end == b'"' { unescape(&mut bytes) } else { byte });
        }
        words.push(word);
    }
    words
}

fn unescape(bytes: &mut impl Iterator<Item = u8>) -> u8 {
    match bytes.next().unwrap() {
        b'x' => {
            let digits: String = bytes.take(2).map(char::from).collect();
            u8::from_str_radix(&digits, 16).unwrap()
        }
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'a' => 7,
        b'b' => 8,
        other => other,
    }
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn connect(port: u16) -> Self {
        Self::try_connect(port).unwrap()
    }

    pub fn try_connect(port: u16) -> std::io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(300)))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Resets the connection, as a crashed client's host would. That leaves no port in TIME_WAIT.
    pub fn abort(self) {
        socket2::SockRef::from(self.0.get_ref()).set_linger(Some(Duration::ZERO)).unwrap();
    }

    pub fn encode<A: AsRef<[u8]>>(args: &[A]) -> Vec<u8> {
        let mut wire = format!("*{}\r\n", args.len()).into_bytes();
        for arg in args.iter().map(AsRef::as_ref) {
            write!(wire, "${}\r\n", arg.len()).unwrap();
            wire.extend_from_slice(arg);
            wire.extend_from_slice(b"\r\n");
        }
        wire
    }

    pub fn write(&mut self, wire: &[u8]) {
        self.0.get_mut().write_all(wire).unwrap();
    }

    pub fn try_read(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.0)
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("the server closed the connection")
    }

    /// Sends a line without waiting for the reply.
    pub fn send(&mut self, line: &str) {
        self.write(&Self::encode(&request(line)));
    }

    #[track_caller]
    pub fn call<A: AsRef<[u8]>>(&mut self, args: &[A]) -> Reply {
        self.write(&Self::encode(args));
        self.read()
    }

    /// Calls `line` followed by `args`.
    #[track_caller]
    pub fn call_with<A: AsRef<[u8]>>(&mut self, line: &str, args: &[A]) -> Reply {
        let words = request(line);
        let words = words.iter().map(Vec::as_slice);
        self.call(&words.chain(args.iter().map(AsRef::as_ref)).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn run(&mut self, line: &str) -> Reply {
        self.call(&request(line))
    }

    /// Runs a line that must not fail.
    #[track_caller]
    pub fn ok(&mut self, line: &str) -> Reply {
        let reply = self.run(line);
        assert!(!reply.has_error(), "{line} gave {reply:?}");
        reply
    }

    /// Sends all requests in one write, then reads their replies.
    #[track_caller]
    pub fn pipeline(&mut self, requests: impl IntoIterator<Item = Request>) -> Vec<Reply> {
        let wires: Vec<_> = requests.into_iter().map(|request| Self::encode(&request)).collect();
        self.write(&wires.concat());
        wires.iter().map(|_| self.read()).collect()
    }

    /// Pipelines lines that are separated by `;`.
    #[track_caller]
    pub fn run_all(&mut self, lines: &str) -> Vec<Reply> {
        self.pipeline(lines.split(';').map(request))
    }

    #[track_caller]
    pub fn info(&mut self, section: &str, field: &str) -> String {
        let info = self.call(&["INFO", section]);
        let value =
            info.text().lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {field} in {}", info.text())).to_owned()
    }

    #[track_caller]
    pub fn info_number(&mut self, section: &str, field: &str) -> i64 {
        self.info(section, field).parse().unwrap()
    }

    /// One of the module's counters in INFO, without its `slot_` prefix.
    #[track_caller]
    pub fn counter(&mut self, name: &str) -> i64 {
        self.info_number("slot", &format!("slot_{name}"))
    }

    /// How many blocks the module allocates during `work`. Needs the debug build.
    pub fn allocations_during(&mut self, work: impl FnOnce(&mut Self)) -> i64 {
        let [_, first, second] = [(); 3].map(|()| self.ok("SLOT.DEBUG ALLOCATIONS").int());
        work(self);
        self.ok("SLOT.DEBUG ALLOCATIONS").int() - second - (second - first)
    }
}
