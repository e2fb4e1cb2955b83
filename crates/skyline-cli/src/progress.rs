//! A progress bar on standard error, for a statement that takes more than a second.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext};
use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};

const DELAY: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_millis(100);

/// A progress bar. It draws from a separate thread, since a query can keep every worker busy.
/// Dropping it clears the line.
#[derive(Default)]
pub(crate) struct Progress(Option<(Sender<Plan>, JoinHandle<()>)>);

/// A physical plan.
type Plan = Arc<dyn ExecutionPlan>;

impl Progress {
    pub(crate) fn start(is_wanted: bool) -> Self {
        if !is_wanted || !io::stderr().is_terminal() {
            return Self(None);
        }
        let (sender, plans) = mpsc::channel::<Plan>();
        let drawing = thread::Builder::new().spawn(move || {
            let bar = ProgressBar::hidden();
            let mut leaves = Vec::new();
            loop {
                match plans.recv_timeout(REFRESH) {
                    Ok(plan) => leaves = leaves_of(plan),
                    Err(RecvTimeoutError::Timeout) if bar.elapsed() >= DELAY => draw(&bar, &leaves),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
                }
            }
        });
        Self(drawing.ok().map(|drawing| (sender, drawing)))
    }

    /// From now on the bar shows how much of its input `plan` has read.
    pub(crate) fn follow(&self, plan: &Plan) {
        if let Some((sender, _)) = &self.0 {
            let _ = sender.send(Arc::clone(plan));
        }
    }

    /// Makes way for other output.
    pub(crate) fn clear(&mut self) {
        if let Some((sender, drawing)) = self.0.take() {
            drop(sender);
            let _ = drawing.join();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}

fn leaves_of(plan: Plan) -> Vec<Plan> {
    let mut open = vec![plan];
    let mut leaves = Vec::new();
    while let Some(node) = open.pop() {
        match node.children() {
            children if children.is_empty() => leaves.push(Arc::clone(&node)),
            children => open.extend(children.into_iter().cloned()),
        }
    }
    leaves
}

fn draw(bar: &ProgressBar, leaves: &[Plan]) {
    let size = |leaf: &Plan| {
        let statistics = StatisticsContext::new().compute(&**leaf, &StatisticsArgs::new());
        statistics.ok()?.num_rows.get_value().copied()
    };
    let read = leaves
        .iter()
        .filter_map(|leaf| leaf.metrics()?.output_rows())
        .sum::<usize>() as u64;
    let total = leaves
        .iter()
        .map(size)
        .try_fold(0_u64, |total, size| total.checked_add(size? as u64));
    // Once the input is in, nothing tells how much work is left.
    let template = match total.filter(|&total| 0 < read && read < total) {
        Some(total) => {
            bar.set_length(total);
            "{percent:>3}% {bar:30} {elapsed} {wide_msg}"
        }
        None => "{spinner} working {elapsed} {wide_msg}",
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    if bar.is_hidden() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.set_message(if read > 0 {
        format!("{} rows read", HumanCount(read))
    } else {
        String::new()
    });
    bar.set_position(read);
    bar.tick();
}
