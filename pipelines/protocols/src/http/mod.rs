//! What HTTP/1 and HTTP/2 have in common: headers, URIs and bodies.

mod body;
mod decoding;
mod headers;
mod inflate;
mod multipart;
pub(crate) mod uri;

pub(crate) use body::{add_to_body, prepare_body};
pub(crate) use headers::{Headers, Joint, Name};
