//! TLS for OpenFlow, with Open vSwitch's model of trust.
//!
//! Both ends show a certificate, and a peer is trusted if one of the given authorities has signed its
//! own. The names in it are not checked, since those that `ovs-pki` makes name no host.
//!
//! The files are read again for each connection, so a renewal needs no restart.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    ClientConfig, ClientConnection, Connection, DigitallySignedStruct, RootCertStore, ServerConfig,
    ServerConnection, SignatureScheme,
};
use tracing::warn;

/// The files of the switch's identity and of those whom it trusts, in PEM.
#[derive(Clone, PartialEq)]
pub struct TlsFiles {
    /// The switch's key.
    pub private_key: PathBuf,
    /// Its certificate, and any that lead from there to an authority.
    pub certificate: PathBuf,
    /// The authorities that sign the peers' certificates.
    pub ca_cert: PathBuf,
}

pub(crate) struct Tls {
    files: TlsFiles,
    /// From the files as they last made sense.
    configs: Configs,
    is_failing: bool,
}

struct Configs {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
}

impl Tls {
    pub fn load(files: &TlsFiles) -> Result<Self> {
        Ok(Self {
            files: files.clone(),
            configs: Configs::read(files)?,
            is_failing: false,
        })
    }

    pub(super) fn connect(&mut self, to: SocketAddr) -> io::Result<Connection> {
        let connection = ClientConnection::new(self.renewed().client.clone(), to.ip().into());
        connection.map(Into::into).map_err(io::Error::other)
    }

    pub(super) fn accept(&mut self) -> io::Result<Connection> {
        let connection = ServerConnection::new(self.renewed().server.clone());
        connection.map(Into::into).map_err(io::Error::other)
    }

    fn renewed(&mut self) -> &Configs {
        match Configs::read(&self.files) {
            Ok(configs) => (self.configs, self.is_failing) = (configs, false),
            Err(_) if self.is_failing => {}
            Err(cause) => {
                warn!("{cause:#}; the key and the certificates from before stay in use");
                self.is_failing = true;
            }
        }
        &self.configs
    }
}

fn about(flag: &str, path: &Path) -> String {
    format!("{flag} {}", path.display())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path)?.collect::<Result<_, _>>()?;
    ensure!(!all.is_empty(), "it holds no certificate in PEM");
    Ok(all)
}

fn authorities(path: &Path) -> Result<RootCertStore> {
    let mut store = RootCertStore::empty();
    (certificates(path)?.into_iter()).try_for_each(|authority| store.add(authority))?;
    Ok(store)
}

impl Configs {
    fn read(files: &TlsFiles) -> Result<Self> {
        let key_file = about("--private-key", &files.private_key);
        let chain_file = about("--certificate", &files.certificate);
        let key = PrivateKeyDer::from_pem_file(&files.private_key)
            .with_context(|| format!("{key_file}: cannot read an unencrypted key in PEM"))?;
        let chain = certificates(&files.certificate).with_context(|| chain_file.clone())?;
        let roots = authorities(&files.ca_cert);
        let roots = Arc::new(roots.with_context(|| about("--ca-cert", &files.ca_cert))?);
        let unusable = || format!("{key_file} cannot be used with {chain_file}");

        #[expect(
            deprecated,
            reason = "it lacks post-quantum key exchange, but builds without AWS-LC"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let of_clients =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let of_servers = SignedByAuthority {
            roots,
            algorithms: provider.signature_verification_algorithms,
        };
        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(of_servers))
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .with_context(unusable)?;
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(of_clients.build()?)
            .with_single_cert(chain, key)
            .with_context(unusable)?;
        // A configuration serves one connection, so there is no session to resume.
        (client.resumption, server.send_tls13_tickets) = (Resumption::disabled(), 0);
        Ok(Self {
            client: client.into(),
            server: server.into(),
        })
    }
}

/// Checks all that rustls does of a server's certificate, but for its name.
#[derive(Debug)]
struct SignedByAuthority {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for SignedByAuthority {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (own, algorithms) = (ParsedCertificate::try_from(own)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&own, &self.roots, chain, now, algorithms)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
