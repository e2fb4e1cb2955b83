//! The codec of logical plans.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference, internal_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{
    AggregateUDF, Extension, HigherOrderUDF, LogicalPlan, ScalarUDF, WindowUDF,
};
use datafusion_proto::logical_plan::from_proto::parse_exprs;
use datafusion_proto::logical_plan::to_proto::serialize_exprs;
use datafusion_proto::logical_plan::{DefaultLogicalExtensionCodec, LogicalExtensionCodec};

use super::Envelope;
use super::expr_table::ExprTable;
use super::functions::SerializedFunction;
use super::nodes::SerializedNode;
use crate::datasource::TableLocation;
use crate::logical::unwrapped;

/// Encodes the extension's parts of a logical plan, and hands all others to another codec.
///
/// Both ends need the same version of this crate. `EMIT CHANGES`, the statements about indexes, and
/// subqueries that run for each outer row cannot be encoded.
#[derive(Debug)]
pub struct SkylineLogicalCodec {
    inner: Arc<dyn LogicalExtensionCodec>,
}

impl SkylineLogicalCodec {
    /// `inner` is the embedding program's own codec. [`Self::default`] has DataFusion's.
    pub fn new(inner: Arc<dyn LogicalExtensionCodec>) -> Self {
        Self { inner }
    }
}

impl Default for SkylineLogicalCodec {
    fn default() -> Self {
        Self::new(Arc::new(DefaultLogicalExtensionCodec {}))
    }
}

impl LogicalExtensionCodec for SkylineLogicalCodec {
    fn try_encode(&self, node: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        let mut exprs = ExprTable(Vec::new());
        // `unwrapped` looks through the wrapper that keeps filters from moving below our nodes.
        let Some(node) = SerializedNode::try_from_node(unwrapped(&*node.node), &mut exprs)? else {
            return self.inner.try_encode(node, bytes);
        };
        let mut envelope = Envelope::try_new(&node)?;
        envelope.logical_exprs = serialize_exprs(&exprs.0, self)?;
        envelope.write(bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        let Some(envelope) = Envelope::read(bytes)? else {
            return self.inner.try_decode(bytes, inputs, context);
        };
        let exprs = ExprTable(parse_exprs(&envelope.logical_exprs, context, self)?);
        match envelope
            .item::<SerializedNode>()?
            .into_plan(&exprs, inputs)?
        {
            LogicalPlan::Extension(node) => Ok(node),
            other => internal_err!("a node has come back as {}", other.display()),
        }
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        match TableLocation::from_table(&*table) {
            Some(location) => Envelope::try_new(&location)?.write(bytes),
            None => self.inner.try_encode_table_provider(name, table, bytes),
        }
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        match Envelope::read(bytes)? {
            Some(envelope) => Ok(envelope.item::<TableLocation>()?.table(schema)),
            None => self
                .inner
                .try_decode_table_provider(bytes, name, schema, context),
        }
    }

    fn try_encode_file_format(
        &self,
        bytes: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.inner.try_encode_file_format(bytes, format)
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        context: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.inner.try_decode_file_format(bytes, context)
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        match SerializedFunction::try_from_udf(function) {
            Some(function) => Envelope::try_new(&function)?.write(bytes),
            None => self.inner.try_encode_udf(function, bytes),
        }
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        match Envelope::read(bytes)? {
            Some(envelope) => envelope.item().map(SerializedFunction::into_udf),
            None => self.inner.try_decode_udf(name, bytes),
        }
    }

    fn try_encode_higher_order_function(
        &self,
        function: &HigherOrderUDF,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        self.inner.try_encode_higher_order_function(function, bytes)
    }

    fn try_decode_higher_order_function(
        &self,
        name: &str,
        bytes: &[u8],
    ) -> Result<Arc<HigherOrderUDF>> {
        self.inner.try_decode_higher_order_function(name, bytes)
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
        self.inner.try_encode_udaf(function, bytes)
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        self.inner.try_decode_udaf(name, bytes)
    }

    fn try_encode_udwf(&self, function: &WindowUDF, bytes: &mut Vec<u8>) -> Result<()> {
        self.inner.try_encode_udwf(function, bytes)
    }

    fn try_decode_udwf(&self, name: &str, bytes: &[u8]) -> Result<Arc<WindowUDF>> {
        self.inner.try_decode_udwf(name, bytes)
    }
}
