//! The codec of physical plans.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, config_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr_common::physical_expr::proto_decode::PhysicalExprDecodeCtx;
use datafusion::physical_expr_common::physical_expr::proto_encode::PhysicalExprEncodeCtx;
use datafusion::prelude::SessionConfig;
use datafusion_proto::physical_plan::{
    DefaultPhysicalExtensionCodec, PhysicalExtensionCodec, PhysicalPlanDecodeContext,
    PhysicalProtoConverterExtension,
};

use super::expr_table::ExprTable;
use super::functions::SerializedFunction;
use super::operators::SerializedOperator;
use super::{Envelope, VERSION};
use crate::exec::Plan;
use crate::spec::{OnCluster, SkylineOptions};
use crate::workarounds::scans::guard_all_scans;

/// Encodes the extension's parts of a physical plan, and hands all others to another codec.
///
/// The plan must come from a session whose configuration has passed [`Self::configure`]. Both ends
/// need the same version of this crate.
#[derive(Debug)]
pub struct SkylinePhysicalCodec {
    inner: Arc<dyn PhysicalExtensionCodec>,
    /// Whether decoding repairs the scans, as `for_executor` describes.
    guards_scans: bool,
}

impl SkylinePhysicalCodec {
    /// `inner` is the embedding program's own codec. [`Self::default`] has DataFusion's.
    pub fn new(inner: Arc<dyn PhysicalExtensionCodec>) -> Self {
        Self {
            inner,
            guards_scans: false,
        }
    }

    /// For a process that runs what it decodes, and encodes none of it again.
    ///
    /// It repairs the scans below each node that `inner` decodes, as a query on one machine has them:
    /// they skip no NaN, and a damaged or replaced file is an error that names it.
    pub fn for_executor(mut self) -> Self {
        self.guards_scans = true;
        self
    }

    /// Has a session with `config` plan only operators that can be encoded.
    ///
    /// It fails if `config` holds the settings of a client with another version of this crate.
    pub fn configure(config: &mut SessionConfig) -> Result<()> {
        let client = SkylineOptions::from_config(config.options()).version;
        if client != VERSION {
            return config_err!(
                "the client has version {client} of datafusion-skyline and the scheduler has {VERSION}; they must have the same"
            );
        }
        config.set_extension(Arc::new(OnCluster));
        Ok(())
    }
}

impl Default for SkylinePhysicalCodec {
    fn default() -> Self {
        Self::new(Arc::new(DefaultPhysicalExtensionCodec {}))
    }
}

impl PhysicalExtensionCodec for SkylinePhysicalCodec {
    fn try_encode(
        &self,
        plan: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let mut exprs = ExprTable(Vec::new());
        let Some(operator) = SerializedOperator::try_from_plan(&plan, &mut exprs)? else {
            return self.inner.try_encode(plan, bytes, converter);
        };
        let mut envelope = Envelope::try_new(&operator)?;
        let exprs = (exprs.0.iter()).map(|expr| converter.physical_expr_to_proto(expr, self));
        envelope.physical_exprs = exprs.collect::<Result<_>>()?;
        envelope.schema = Some(plan.schema().try_into()?);
        envelope.write(bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Some(mut envelope) = Envelope::read(bytes)? else {
            // Each stage has a node of Ballista's at the top, so all scans pass through here.
            let guard = |input: &Plan| match self.guards_scans {
                true => guard_all_scans(Arc::clone(input), &context.runtime_env()),
                false => Ok(Arc::clone(input)),
            };
            let inputs = inputs.iter().map(guard).collect::<Result<Vec<_>>>()?;
            return self.inner.try_decode(bytes, &inputs, context, converter);
        };
        let schema = Arc::new(Schema::try_from(
            &envelope.schema.take().unwrap_or_default(),
        )?);
        // An operator's expressions read its first input.
        let read = (inputs.first()).map_or(Arc::clone(&schema), |input| input.schema());
        let decoding = PhysicalPlanDecodeContext::new(context, self);
        let exprs = (envelope.physical_exprs.iter())
            .map(|expr| converter.proto_to_physical_expr(expr, &read, &decoding));
        let exprs = ExprTable(exprs.collect::<Result<_>>()?);
        let options = SkylineOptions::from_config(context.session_config().options());
        let operator: SerializedOperator = envelope.item()?;
        operator.into_plan(&exprs, inputs, schema, &options)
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

    fn try_encode_expr(
        &self,
        expr: &PhysicalExprRef,
        bytes: &mut Vec<u8>,
        context: &PhysicalExprEncodeCtx<'_>,
    ) -> Result<()> {
        self.inner.try_encode_expr(expr, bytes, context)
    }

    fn try_decode_expr(
        &self,
        bytes: &[u8],
        inputs: &[PhysicalExprRef],
        context: &PhysicalExprDecodeCtx<'_>,
    ) -> Result<PhysicalExprRef> {
        self.inner.try_decode_expr(bytes, inputs, context)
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
