//! `--cluster`, `skyline scheduler` and `skyline executor`.

use std::net::SocketAddr;

use skyline_ballista::internal::{self as servers, Executor};
use skyline_session::{Session, SessionOptions, install_panic_hook, runtime_builder};

use crate::arguments::{Network, Server};
use crate::failure::Failure;
use crate::terminal;

/// A session whose queries run on the cluster of `scheduler`.
pub(crate) async fn attach(options: &SessionOptions, scheduler: &str) -> Result<Session, Failure> {
    let context = options.new_context()?;
    skyline_ballista::internal::attach(&context, scheduler).await?;
    Ok(Session::from_context(context, options)?)
}

pub(crate) async fn serve(server: &Server) -> Result<(), Failure> {
    // Keeps quiet about the panics that become errors about a damaged file.
    install_panic_hook();
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("warn"));
    let (Server::Scheduler { port, network } | Server::Executor { port, network, .. }) = server;
    let Network { bind, host } = network;
    if bind.is_unspecified() && host.is_none() {
        return Err(Failure::Error(format!(
            "with --bind {bind}, give --host the name by which other machines reach this one"
        )));
    }
    if !bind.is_loopback() {
        terminal::eprint_line(
            "warning: nothing is authenticated or encrypted; whoever can reach this port can read and write this user's files",
        );
    }
    let address = SocketAddr::new(*bind, *port);
    let listener = servers::Server {
        address,
        host: host.clone().unwrap_or_else(|| bind.to_string()),
        resources: runtime_builder,
    };
    terminal::eprint_line(&format!("Starting on {address}."));
    let outcome = match *server {
        Server::Scheduler { .. } => servers::scheduler(listener).await,
        Server::Executor {
            ref scheduler,
            cores,
            memory_limit,
            ..
        } => {
            servers::executor(
                listener,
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
