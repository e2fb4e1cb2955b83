//! `--cluster`, `skyline scheduler` and `skyline executor`.

use std::net::SocketAddr;

use datafusion::prelude::SessionContext;
use skyline_ballista::internal::{self as servers, Executor};

use crate::arguments::{Network, Server};
use crate::failure::Failure;
use crate::{tables, terminal};

pub(crate) async fn attach(context: &SessionContext, scheduler: &str) -> Result<(), Failure> {
    Ok(skyline_ballista::internal::attach(context, scheduler).await?)
}

pub(crate) async fn serve(server: &Server) -> Result<(), Failure> {
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("warn"));
    let (Server::Scheduler {
        port,
        network: Network { bind, host },
    }
    | Server::Executor {
        port,
        network: Network { bind, host },
        ..
    }) = server;
    if bind.is_unspecified() && host.is_none() {
        return Err(Failure::Error(format!(
            "with --bind {bind}, give --host the name by which other machines reach this one"
        )));
    }
    if !bind.is_loopback() {
        terminal::say(
            "warning: nothing is authenticated or encrypted; whoever can reach this port can read and write this user's files",
        );
    }
    let address = SocketAddr::new(*bind, *port);
    let own = servers::Server {
        address,
        host: host.clone().unwrap_or_else(|| bind.to_string()),
        resources: tables::resources,
    };
    terminal::say(&format!("Starting on {address}."));
    let outcome = match *server {
        Server::Scheduler { .. } => servers::scheduler(own).await,
        Server::Executor {
            ref scheduler,
            cores,
            memory_limit,
            ..
        } => {
            servers::executor(
                own,
                Executor {
                    scheduler: scheduler.clone(),
                    cores,
                    memory_limit,
                },
            )
            .await
        }
    };
    Ok(outcome?)
}
