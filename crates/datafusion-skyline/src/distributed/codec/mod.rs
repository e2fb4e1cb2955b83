//! Codecs for `datafusion-proto`: our nodes, operators, tables and functions as bytes.
//!
//! DataFusion encodes their expressions, and serde all else, as JSON. Both ends must have the same
//! version, so this is no stored format.
//!
//! `logical` and `physical` are the two codecs. `nodes`, `operators` and `functions` hold what
//! serde writes for each of these, and `expr_table` sets their expressions aside.

mod expr_table;
mod functions;
mod logical;
mod nodes;
mod operators;
mod physical;

use datafusion::common::{Result, exec_err, internal_datafusion_err};
use datafusion_proto::protobuf::{LogicalExprNode, PhysicalExprNode, Schema};
use prost::Message;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::logical::SkylineLogicalCodec;
pub use self::physical::SkylinePhysicalCodec;

/// Tells our bytes from another codec's: no message of Protocol Buffers starts with a zero.
const MARK: &[u8] = b"\0skyline";
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// One encoded item. Every release keeps `version` as it is, so that any two can tell each other apart.
#[derive(Clone, Message)]
struct Envelope {
    #[prost(string, tag = "1")]
    version: String,
    /// The item without its expressions.
    #[prost(string, tag = "2")]
    json: String,
    #[prost(message, repeated, tag = "3")]
    logical_exprs: Vec<LogicalExprNode>,
    #[prost(message, repeated, tag = "4")]
    physical_exprs: Vec<PhysicalExprNode>,
    /// The schema of an operator's output.
    #[prost(message, optional, tag = "5")]
    schema: Option<Schema>,
}

impl Envelope {
    fn try_new(item: &impl Serialize) -> Result<Self> {
        let json = serde_json::to_string(item).map_err(garbled)?;
        Ok(Self {
            version: VERSION.to_owned(),
            json,
            ..Self::default()
        })
    }

    fn item<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.json).map_err(garbled)
    }

    fn write(&self, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.extend(MARK.iter().copied().chain(self.encode_to_vec()));
        Ok(())
    }

    /// `None` for another codec's bytes.
    fn read(bytes: &[u8]) -> Result<Option<Self>> {
        let envelope = bytes.strip_prefix(MARK).map(Self::decode).transpose();
        match envelope.map_err(garbled)? {
            Some(Self { version, .. }) if version != VERSION => exec_err!(
                "a plan from version {version} of datafusion-skyline has reached a server of version {VERSION}; all must have the same"
            ),
            envelope => Ok(envelope),
        }
    }
}

fn garbled(error: impl std::fmt::Display) -> datafusion::common::DataFusionError {
    internal_datafusion_err!("a plan was garbled on its way: {error}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_version_is_refused_by_name() {
        let mut envelope = Envelope::try_new(&()).unwrap();
        envelope.version = "0.0.1".to_owned();
        let mut bytes = Vec::new();
        envelope.write(&mut bytes).unwrap();
        let error = Envelope::read(&bytes).unwrap_err().to_string();
        assert!(error.contains("from version 0.0.1"));
    }
}
