//! One query, and what its response means.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hickory_resolver::config::{ConnectionConfig, NameServerConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::xfer::{DnsHandle, FirstAnswer};
use hickory_resolver::net::{DnsError, NetError};
use hickory_resolver::proto::op::{DnsRequestOptions, Query, ResponseCode};
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use hickory_resolver::{NameServerPool, PoolContext, TlsConfig};
use tokio::sync::Semaphore;

use crate::{Failure, Reply};

pub struct Client {
    pool: NameServerPool<TokioRuntimeProvider>,
    turns: Semaphore,
    pub timeout: Duration,
}

impl Client {
    /// It asks over UDP, and over TCP after a truncated response.
    pub fn new(server: SocketAddr, timeout: Duration, most_at_once: usize) -> io::Result<Self> {
        let connections =
            [ConnectionConfig::udp(), ConnectionConfig::tcp()].map(|mut connection| {
                connection.port = server.port();
                connection
            });
        let mut options = ResolverOpts::default();
        options.timeout = timeout;
        let context = PoolContext::new(options, TlsConfig::new().map_err(io::Error::other)?);
        let server = NameServerConfig::new(server.ip(), true, connections.into());
        Ok(Self {
            pool: NameServerPool::from_config(
                [server],
                Arc::new(context),
                TokioRuntimeProvider::default(),
            ),
            turns: Semaphore::new(most_at_once),
            timeout,
        })
    }

    /// The records of the answer, which may include aliases.
    pub async fn query(&self, name: Name, kind: RecordType) -> Reply<Vec<RData>> {
        let responder = async {
            let _turn = self.turns.acquire().await;
            self.pool
                .lookup(Query::query(name, kind), DnsRequestOptions::default())
                .first_answer()
                .await
        };
        let seconds = |ttl: u32| Duration::from_secs(ttl.into());
        match tokio::time::timeout(self.timeout, responder).await {
            Ok(Ok(response))
                if matches!(
                    response.response_code,
                    ResponseCode::NoError | ResponseCode::NXDomain
                ) =>
            {
                let ttls = response.answers.iter().map(|record| record.ttl);
                let records: Vec<_> = response
                    .answers
                    .iter()
                    .map(|record| record.data.clone())
                    .collect();
                Reply {
                    found: Ok(Some(records)),
                    ttl: ttls.chain(response.negative_ttl()).min().map(seconds),
                }
            }
            // A server that does not recurse sends name servers and no SOA, and has said nothing.
            Ok(Err(NetError::Dns(DnsError::NoRecordsFound(none))))
                if none.response_code == ResponseCode::NXDomain
                    || none.soa.is_some()
                    || none.ns.is_none() =>
            {
                Reply {
                    found: Ok(None),
                    ttl: none.negative_ttl.map(seconds),
                }
            }
            Ok(Err(NetError::Timeout)) | Err(_) => Failure::Timeout.into(),
            Ok(_) => Failure::Server.into(),
        }
    }
}
