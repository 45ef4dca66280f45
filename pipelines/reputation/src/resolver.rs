//! The thread that talks to the DNS server, through hickory.
//!
//! It uses hickory's transport and none of its cache, hosts file or search list. So the only names
//! that are ever asked for are those of the questions that come along the channels.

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
use crate::{Channel, HostName, Listing, Reply, Responder, Zone};

/// The thread looks for questions this often. Waking it would cost a worker a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// The most queries under way. Each has a socket for every time that it is sent, which is at most
/// three, and together they must leave the process some of its usual 1,024 files.
const LIST_QUERIES: usize = 192;
const NAME_QUERIES: usize = 48;

/// Opens channels to the thread, which ends when its channels and every clone of this are gone.
#[derive(Clone)]
pub struct Resolver(Sender<Served>);

enum Served {
    Lists(Responder<Listing>),
    Names(Responder<HostName>),
}

impl Resolver {
    /// Starts a thread that asks `server`, about the lists `zones` and about PTR records.
    pub fn start(server: SocketAddr, timeout: Duration, zones: Vec<Zone>) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let for_lists = Client::new(server, timeout, LIST_QUERIES)?;
        let for_names = Client::new(server, timeout, NAME_QUERIES)?;
        let (sender, new_channels) = channel::unbounded();
        let work = move || {
            let for_lists = Rc::new(for_lists);
            let lists = zones
                .into_iter()
                .map(|zone| List::new(zone, for_lists.clone()));
            let names = Service::new(
                Rc::new(for_names),
                "alerts are going without host names".into(),
            );
            LocalSet::new().block_on(&runtime, serve(new_channels, lists.collect(), names));
        };
        thread::Builder::new()
            .name("weir-resolver".into())
            .spawn(work)?;
        Ok(Self(sender))
    }

    /// A channel on which addresses are sought in the lists.
    pub fn blocklist_channel(&self) -> Channel<Listing> {
        self.open(Served::Lists)
    }

    /// A channel on which addresses get their names.
    pub fn reverse_channel(&self) -> Channel<HostName> {
        self.open(Served::Names)
    }

    /// If the thread is gone, the channel's lookups time out.
    fn open<T>(&self, kind: fn(Responder<T>) -> Served) -> Channel<T> {
        let (channel, responder) = Channel::open();
        self.0.send(kind(responder)).ok();
        channel
    }
}

async fn serve(new_channels: Receiver<Served>, lists: Rc<[List]>, names: Rc<Service>) {
    let mut channels = Vec::new();
    loop {
        match new_channels.try_recv() {
            Ok(channel) => channels.push(channel),

            Err(TryRecvError::Disconnected) if channels.is_empty() => return,
            Err(_) => tokio::time::sleep(POLL_INTERVAL).await,
        }
        channels.retain(|channel| match channel {
            Served::Lists(responder) => {
                answer(responder, |address| listing(lists.clone(), address))
            }
            Served::Names(responder) => {
                answer(responder, |address| host_name(names.clone(), address))
            }
        });
    }
}

/// Starts a task for each new question, and tells whether the channel is still in use. Each task
/// ends within the time-out, which bounds their number.
fn answer<T: 'static, F>(responder: &Responder<T>, look_up: impl Fn(IpAddr) -> F) -> bool
where
    F: Future<Output = Reply<T>> + 'static,
{
    while let Some(address) = responder.next_question() {
        let (responder, reply) = (responder.clone(), look_up(address));
        task::spawn_local(async move { responder.reply(address, reply.await) });
    }
    !responder.is_abandoned()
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
