//! Real TCP and UDP between guests, whose both ends the test holds.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::guest::Guest;
use crate::harness::eventually;
use crate::inline::noise;

/// After an outage, TCP waits about as long again before it repeats itself.
const PATIENCE: Duration = Duration::from_secs(60);

/// A TCP port of a guest, for IPv4 and IPv6.
pub struct Server(TcpListener);

/// Both ends of a TCP connection.
pub struct Connection {
    client: TcpStream,
    server: TcpStream,
}

impl Guest {
    pub fn listen(&self, port: u16) -> Server {
        let listener = self.within(|| TcpListener::bind(("::", port))).unwrap();
        listener.set_nonblocking(true).unwrap();
        Server(listener)
    }

    fn dial(&self, address: &str, port: u16, patience: Duration) -> io::Result<TcpStream> {
        let address = SocketAddr::new(address.parse().unwrap(), port);
        self.within(|| TcpStream::connect_timeout(&address, patience))
    }

    /// Calls the port of `server` at `address`, which may be one that is translated on the way.
    #[track_caller]
    pub fn call(&self, address: &str, server: &Server) -> Connection {
        self.call_any(address, &[server]).1
    }

    /// The same where a load balancer chooses. Also gives the place of the server that was called.
    #[track_caller]
    pub fn call_any(&self, address: &str, servers: &[&Server]) -> (usize, Connection) {
        let port = servers[0].0.local_addr().unwrap().port();
        let client = self.dial(address, port, PATIENCE).unwrap();
        let (place, server) = eventually("a server has the call", || {
            let mut servers = servers.iter().enumerate();
            servers.find_map(|(place, server)| Some((place, server.0.accept().ok()?.0)))
        });
        for end in [&client, &server] {
            end.set_read_timeout(Some(PATIENCE)).unwrap();
            end.set_write_timeout(Some(PATIENCE)).unwrap();
        }
        (place, Connection { client, server })
    }

    /// Whether a call goes unanswered. Make one that works first, so that the way is known to be open.
    pub fn is_ignored(&self, address: &str, port: u16) -> bool {
        let outcome = self.dial(address, port, Duration::from_millis(500));
        outcome.is_err_and(|error| error.kind() == io::ErrorKind::TimedOut)
    }

    pub fn is_refused(&self, address: &str, port: u16) -> bool {
        let outcome = self.dial(address, port, PATIENCE);
        outcome.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    }
}

impl Connection {
    /// The client's address, as the server sees it.
    pub fn caller(&self) -> String {
        let address: IpAddr = self.server.peer_addr().unwrap().ip();
        address.to_canonical().to_string()
    }

    /// Sends so many bytes to the client, and then to the server.
    ///
    /// The server is first, since a stateful ACL or a NAT passes that only while it knows the connection.
    #[track_caller]
    pub fn exchange(&self, bytes: usize) {
        self.download(bytes);
        self.upload(bytes);
    }

    #[track_caller]
    pub fn download(&self, bytes: usize) {
        transfer(&self.server, &self.client, bytes);
    }

    #[track_caller]
    pub fn upload(&self, bytes: usize) {
        transfer(&self.client, &self.server, bytes);
    }
}

#[track_caller]
fn transfer(mut sender: &TcpStream, mut receiver: &TcpStream, bytes: usize) {
    let sent = noise(bytes);
    let mut received = vec![0; sent.len()];
    let outcome = thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&sent));
        receiver.read_exact(&mut received)
    });
    assert!(outcome.is_ok(), "{sender:?}: {outcome:?}");
    assert!(received == sent, "{sender:?}: other bytes arrive");
}

/// Does `work` while two guests keep exchanging TCP data and datagrams on `port`. No datagram may be
/// lost. Only one is under way at a time, so a slow machine loses none.
#[track_caller]
pub fn undisturbed(client: &Guest, server: &Guest, port: u16, work: impl FnOnce()) {
    let connection = client.call(&server.address, &server.listen(port));
    let [near, far] = [(client, server), (server, client)].map(|(guest, peer)| {
        let socket = guest.within(|| UdpSocket::bind(("0.0.0.0", port))).unwrap();
        socket.connect((peer.address.as_str(), port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE / 2)).unwrap();
        socket
    });
    let round = |number: u64| {
        for (sender, receiver) in [(&near, &far), (&far, &near)] {
            let mut received = [0; 8];
            sender.send(&number.to_be_bytes()).unwrap();
            receiver.recv(&mut received).expect("a datagram is lost");
            assert_eq!(u64::from_be_bytes(received), number);
        }
        connection.exchange(2000);
    };
    round(0);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for number in (1..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                round(number);
                thread::sleep(Duration::from_millis(1));
            }
        });
        let _ends_the_rounds = SetOnDrop(&is_done);
        work();
    });
    round(u64::MAX);
}

/// So that a failed assertion ends the traffic too.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
