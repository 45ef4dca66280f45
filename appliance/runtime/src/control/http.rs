//! Serves `/metrics`, `/healthz` and `/readyz`. It can change nothing.
//!
//! It starts before the rules are compiled, so that a probe can tell "starting" from "dead".

use std::convert::Infallible;
use std::net::TcpListener;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::task::JoinHandle;

use super::Control;

/// Beyond this, a new connection displaces the oldest, so stuck clients cannot lock a scraper out.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
/// The time that a client has to ask and to read the answer.
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The appliance, once it runs and for as long as it does.
pub type Subject = Arc<OnceLock<Weak<Control>>>;

pub fn serve(listener: TcpListener, subject: Subject) -> Result<()> {
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(1)
        .build()?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let thread = std::thread::Builder::new().name("weir-http".to_owned());
    thread
        .spawn(move || runtime.block_on(accept(listener, subject)))
        .context("cannot start a thread")?;
    Ok(())
}

async fn accept(listener: tokio::net::TcpListener, subject: Subject) {
    let mut connections: Vec<JoinHandle<_>> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely, which trying again at once would not fix.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS {
            connections.remove(0).abort();
        }
        let subject = subject.clone();
        let service =
            service_fn(move |request| respond(request, subject.get().and_then(Weak::upgrade)));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), service);
        connections.push(tokio::spawn(tokio::time::timeout(TIME_LIMIT, connection)));
    }
}

async fn respond(
    request: Request<Incoming>,
    control: Option<Arc<Control>>,
) -> Result<Response<String>, Infallible> {
    let (status, body) = match (request.uri().path(), control) {
        _ if !matches!(*request.method(), Method::GET | Method::HEAD) => (
            StatusCode::METHOD_NOT_ALLOWED,
            "only GET is served\n".into(),
        ),
        ("/healthz", control) => match control.map(|control| control.port_failures()) {
            Some(failures) if !failures.is_empty() => (StatusCode::SERVICE_UNAVAILABLE, failures),
            _ => (StatusCode::OK, "ok\n".into()),
        },
        ("/readyz", Some(control)) if control.is_configured() && !control.workers.is_stopping() => {
            (StatusCode::OK, "ready\n".into())
        }
        ("/metrics", Some(control)) => {
            match tokio::task::spawn_blocking(move || control.metrics_text()).await {
                Ok(Ok(text)) => (StatusCode::OK, text),
                Ok(Err(error)) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
                Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
            }
        }
        ("/readyz" | "/metrics", _) => (
            StatusCode::SERVICE_UNAVAILABLE,
            "weir is starting or stopping\n".into(),
        ),
        _ => (
            StatusCode::NOT_FOUND,
            "weir serves /metrics, /healthz and /readyz\n".into(),
        ),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(
        CONTENT_TYPE,
        HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
    );
    Ok(response)
}
