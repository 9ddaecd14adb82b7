//! A blocking RESP2 client, for one server or a whole cluster.
//!
//! The `redis` crate's blocking cluster pipeline sends and receives in one call, so it cannot keep
//! two servers busy from one thread, and it silently reconnects and repeats commands. A move must
//! know of every broken connection, since a repeated RPUSH or a missed change corrupts the copy.
//! Here nothing is sent twice unless a redirect says that it did not run.

mod deployment;
mod endpoint;
mod info;
mod pipeline;
mod reply;
mod socket;
mod tls;
mod topology;

pub use deployment::Deployment;
pub use endpoint::{Address, Endpoint};
pub use info::Info;
pub use pipeline::Pipeline;
pub use reply::Reply;
pub use socket::Connection;
pub use tls::TlsOptions;
pub use topology::{Node, Topology};
