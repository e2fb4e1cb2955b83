//! From the scheduler to the executors.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF, WindowUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_skyline::internal::{Portable, guard_all_scans};

use super::{Envelope, read_function, write_function};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug, Default)]
pub(crate) struct PhysicalCodec {
    stock: BallistaPhysicalExtensionCodec,
    guards_scans: bool,
}

impl PhysicalCodec {
    /// It guards scans as they are on one machine. Each stage has one of Ballista's nodes at its
    /// top, so all of the stage passes through here.
    pub(crate) fn for_an_executor() -> Self {
        Self {
            guards_scans: true,
            ..Self::default()
        }
    }
}

impl PhysicalExtensionCodec for PhysicalCodec {
    fn try_encode(
        &self,
        plan: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(Portable { shape, exprs }) = Portable::of_operator(&plan) else {
            return self.stock.try_encode(plan, bytes, converter);
        };
        let physical = exprs
            .iter()
            .map(|expr| converter.physical_expr_to_proto(expr, self))
            .collect::<Result<_>>()?;
        Envelope {
            physical,
            schema: Some(plan.schema().try_into()?),
            ..Envelope::of(shape)
        }
        .write(bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Some(Envelope {
            shape,
            physical,
            schema,
            ..
        }) = Envelope::read(bytes)?
        else {
            let guard = |input: &Plan| match self.guards_scans {
                true => guard_all_scans(Arc::clone(input), &context.runtime_env()),
                false => Ok(Arc::clone(input)),
            };
            let inputs = inputs.iter().map(guard).collect::<Result<Vec<_>>>()?;
            return self.stock.try_decode(bytes, &inputs, context, converter);
        };
        let (schema, decoding) = (
            Arc::new(Schema::try_from(&schema.unwrap_or_default())?),
            PhysicalPlanDecodeContext::new(context, self),
        );
        let read = inputs
            .first()
            .map_or(Arc::clone(&schema), |input| input.schema());
        let exprs = physical
            .iter()
            .map(|expr| converter.proto_to_physical_expr(expr, &read, &decoding))
            .collect::<Result<_>>()?;
        Portable { shape, exprs }.into_operator(inputs, schema, context)
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        write_function(function, bytes)
            .unwrap_or_else(|| self.stock.try_encode_udf(function, bytes))
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        read_function(bytes).unwrap_or_else(|| self.stock.try_decode_udf(name, bytes))
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        self.stock.try_decode_udaf(name, bytes)
    }

    fn try_decode_udwf(&self, name: &str, bytes: &[u8]) -> Result<Arc<WindowUDF>> {
        self.stock.try_decode_udwf(name, bytes)
    }
}
