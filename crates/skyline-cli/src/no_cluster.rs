//! What stands in for `cluster` in a build without it.

use skyline_session::{Session, SessionOptions};

use crate::arguments::Server;
use crate::failure::Failure;

fn refuse<T>() -> Result<T, Failure> {
    Err(Failure::Error(
        "this build has no cluster support; install it with `--features cluster`".to_owned(),
    ))
}

pub(crate) async fn attach(_: &SessionOptions, _: &str) -> Result<Session, Failure> {
    refuse()
}

pub(crate) async fn serve(_: &Server) -> Result<(), Failure> {
    refuse()
}
