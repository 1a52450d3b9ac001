//! A connection to Redis or Valkey, alone or as a cluster. Every call blocks.

use std::time::Duration;

use redis::cluster::{ClusterClient, ClusterConnection, cluster_pipe};
use redis::{Client, Cmd, Connection, RedisResult, TlsCertificates, Value};

/// For connecting, and for each read and write.
const TIMEOUT: Duration = Duration::from_secs(1);

pub enum Store {
    Single(Box<Connection>),
    Cluster(Box<ClusterConnection>),
}

/// Where a store is. It holds a password, so it cannot be printed.
pub enum Location {
    Single(Box<Client>),
    Cluster(Box<ClusterClient>),
}

impl Location {
    /// A cluster's URL may have several hosts, with commas between them. `authorities` is PEM.
    pub fn parse(url: &str, authorities: Option<Vec<u8>>) -> RedisResult<Self> {
        let certificates =
            authorities.map(|pem| TlsCertificates { client_tls: None, root_cert: Some(pem) });
        let Some((scheme, rest)) = url.split_once("+cluster://") else {
            let client = certificates
                .map_or_else(|| Client::open(url), |it| Client::build_with_tls(url, it));
            return client.map(|client| Self::Single(client.into()));
        };
        let (account, hosts) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        let nodes = hosts.split(',').map(|host| format!("{scheme}://{account}{host}"));
        let builder = ClusterClient::builder(nodes)
            .connection_timeout(TIMEOUT)
            .response_timeout(TIMEOUT)
            .retries(2);
        let builder = certificates.into_iter().fold(builder, |builder, it| builder.certs(it));
        builder.build().map(|client| Self::Cluster(client.into()))
    }

    pub fn connect(&self) -> RedisResult<Store> {
        match self {
            Self::Single(client) => {
                let connection = client.get_connection_with_timeout(TIMEOUT)?;
                connection.set_read_timeout(Some(TIMEOUT))?;
                connection.set_write_timeout(Some(TIMEOUT))?;
                Ok(Store::Single(connection.into()))
            }
            Self::Cluster(client) => {
                let connection = client.get_connection()?;
                connection.set_read_timeout(Some(TIMEOUT))?;
                connection.set_write_timeout(Some(TIMEOUT))?;
                Ok(Store::Cluster(connection.into()))
            }
        }
    }
}

impl Store {
    /// Sends the commands together, and gives an answer for each.
    pub fn run(&mut self, commands: Vec<Cmd>) -> RedisResult<Vec<Value>> {
        match self {
            _ if commands.is_empty() => Ok(Vec::new()),
            Self::Single(connection) => commands
                .into_iter()
                .fold(&mut redis::pipe(), |all, it| all.add_command(it))
                .query(connection),
            Self::Cluster(connection) => commands
                .into_iter()
                .fold(&mut cluster_pipe(), |all, it| all.add_command(it))
                .query(connection),
        }
    }
}
