//! The thread that talks to the DNS server, through hickory.
//!
//! It uses hickory's transport and none of its cache, hosts file or search list. So the only names
//! that are ever asked for are those of the questions that come along the lines.

mod client;
mod list;
mod service;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender, TryRecvError};

use hickory_resolver::proto::rr::{RData, RecordType};
use tokio::task::{self, LocalSet};

use self::client::Client;
use self::list::{List, listing};
use self::service::Service;
use crate::{Exchange, HostName, Line, Listing, Reply, Zone};

/// The thread looks for questions this often. Waking it would cost a worker a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// The most queries under way. Each has a socket for every time that it is sent, which is at most
/// three, and together they must leave the process some of its usual 1,024 files.
const LIST_QUERIES: usize = 192;
const NAME_QUERIES: usize = 48;

/// Opens lines to the thread, which ends when its lines and every clone of this are gone.
#[derive(Clone)]
pub struct Resolver(Sender<Served>);

enum Served {
    Lists(Exchange<Listing>),
    Names(Exchange<HostName>),
}

impl Resolver {
    /// Starts a thread that asks `server`, about the lists `zones` and about PTR records.
    pub fn start(server: SocketAddr, timeout: Duration, zones: Vec<Zone>) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let for_lists = Client::new(server, timeout, LIST_QUERIES)?;
        let for_names = Client::new(server, timeout, NAME_QUERIES)?;
        let (sender, new_lines) = channel::unbounded();
        let work = move || {
            let for_lists = Rc::new(for_lists);
            let lists = zones
                .into_iter()
                .map(|zone| List::new(zone, for_lists.clone()));
            let names = Service::new(
                Rc::new(for_names),
                "alerts are going without host names".into(),
            );
            LocalSet::new().block_on(&runtime, serve(new_lines, lists.collect(), names));
        };
        thread::Builder::new()
            .name("weir-resolver".into())
            .spawn(work)?;
        Ok(Self(sender))
    }

    /// A line on which addresses are sought in the lists.
    pub fn line_to_lists(&self) -> Line<Listing> {
        self.open(Served::Lists)
    }

    /// A line on which addresses get their names.
    pub fn line_to_names(&self) -> Line<HostName> {
        self.open(Served::Names)
    }

    /// If the thread is gone, the line's lookups time out.
    fn open<T>(&self, kind: fn(Exchange<T>) -> Served) -> Line<T> {
        let (line, exchange) = Line::open();
        self.0.send(kind(exchange)).ok();
        line
    }
}

async fn serve(new_lines: Receiver<Served>, lists: Rc<[List]>, names: Rc<Service>) {
    let mut lines = Vec::new();
    loop {
        match new_lines.try_recv() {
            Ok(line) => lines.push(line),

            Err(TryRecvError::Disconnected) if lines.is_empty() => return,
            Err(_) => tokio::time::sleep(POLL_INTERVAL).await,
        }
        lines.retain(|line| match line {
            Served::Lists(exchange) => answer(exchange, |address| listing(lists.clone(), address)),
            Served::Names(exchange) => {
                answer(exchange, |address| host_name(names.clone(), address))
            }
        });
    }
}

/// Starts a task for each new question, and tells whether the line is still in use. Each task ends
/// within the time-out, which bounds their number.
fn answer<T: 'static, F>(exchange: &Exchange<T>, look_up: impl Fn(IpAddr) -> F) -> bool
where
    F: Future<Output = Reply<T>> + 'static,
{
    while let Some(address) = exchange.next_question() {
        let (exchange, reply) = (exchange.clone(), look_up(address));
        task::spawn_local(async move { exchange.reply(address, reply.await) });
    }
    !exchange.is_abandoned()
}

/// Many addresses have broken reverse zones, so a single failure is not worth a warning.
async fn host_name(service: Rc<Service>, address: IpAddr) -> Reply<HostName> {
    let first_name = |records: Vec<RData>| {
        let names = records.iter().filter_map(|record| match record {
            // This form escapes every byte that does not belong in a host name.
            RData::PTR(name) => Some(name.0.to_ascii()),
            _ => None,
        });
        names
            .min()
            .map(|name| name.strip_suffix('.').unwrap_or(&name).into())
    };
    let Reply { found, ttl } = service.ask(address.into(), RecordType::PTR).await;
    Reply {
        found: found.map(|records| records.and_then(first_name)),
        ttl,
    }
}
