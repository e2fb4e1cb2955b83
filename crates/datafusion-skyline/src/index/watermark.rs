//! The highest score of a row that no ranked view has shown yet.
//!
//! Such a row lies in the domain, and scores no more in each view than that view's cursor. For one
//! view this is the watermark of Hristidis and Papakonstantinou, "Algorithms and applications for
//! answering ranked queries using ranked views". For several it is the linear program of Das,
//! Gunopulos, Koudas and Tsirogiannis, "Answering Top-k Queries Using Views".
//!
//! We solve the dual, because *any* multipliers that are not negative give a true bound. So a
//! solver's rounding can make the bound loose, but never wrong.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Well above what the few sums and products here, and those of a view's score, can round away.
const SLACK: f64 = 1e-12;

/// No unseen row has a higher sum under these weights.
pub(crate) struct Limit<'a> {
    pub(crate) weights: &'a [f64],
    pub(crate) most: f64,
}

/// A bound on the sum under the weights `goal`. `domain` has the ends of each column.
pub(crate) fn highest(goal: &[f64], domain: &[(f64, f64)], limits: &[Limit]) -> f64 {
    // With one view, the best multiplier is one that cancels a column.
    let alone = |view: usize| {
        let ratios = goal
            .iter()
            .zip(limits[view].weights)
            .map(|(goal, own)| goal / own);
        ratios.map(move |ratio| {
            (0..limits.len())
                .map(|other| if other == view { ratio } else { 0.0 })
                .collect()
        })
    };
    let together = (limits.len() > 1)
        .then(|| solve(goal, domain, limits))
        .flatten();
    let candidates = (0..limits.len())
        .flat_map(alone)
        .chain(together)
        .chain([vec![0.0; limits.len()]]);
    let valid = candidates.filter(|multipliers: &Vec<f64>| {
        multipliers
            .iter()
            .all(|own| (0.0..f64::INFINITY).contains(own))
    });
    valid
        .map(|multipliers| bound(goal, domain, limits, &multipliers))
        .fold(f64::INFINITY, f64::min)
}

/// The views' shares of the goal at their limits, and the rest of it at the best corner.
fn bound(goal: &[f64], domain: &[(f64, f64)], limits: &[Limit], multipliers: &[f64]) -> f64 {
    let shares = || limits.iter().zip(multipliers);
    let mut sum: f64 = shares()
        .map(|(limit, times)| times * (limit.most + SLACK * limit.most.abs() + f64::MIN_POSITIVE))
        .sum();
    for (column, &(low, high)) in domain.iter().enumerate() {
        let parts = || {
            shares()
                .map(|(limit, times)| -times * limit.weights[column])
                .chain([goal[column]])
        };
        let rest: f64 = parts().sum();
        sum += (rest * low).max(rest * high)
            + SLACK * parts().map(f64::abs).sum::<f64>() * low.abs().max(high.abs());
    }
    if sum.is_finite() {
        sum + f64::MIN_POSITIVE
    } else {
        f64::INFINITY
    }
}

fn solve(goal: &[f64], domain: &[(f64, f64)], limits: &[Limit]) -> Option<Vec<f64>> {
    // Each column runs from 0 to 1, and so does each sum, which keeps the solver accurate.
    let scaled = |weights: &[f64]| {
        let spans: Vec<_> = weights
            .iter()
            .zip(domain)
            .map(|(weight, (low, high))| weight * (high - low))
            .collect();
        let total: f64 = spans.iter().map(|span| span.abs()).sum();
        total.is_normal().then(|| {
            (
                spans.iter().map(|span| span / total).collect::<Vec<_>>(),
                total,
            )
        })
    };
    let (mut problem, (goal, goal_total)) =
        (Problem::new(OptimizationDirection::Minimize), scaled(goal)?);
    let mut views = Vec::new();
    for limit in limits {
        let (weights, total) = scaled(limit.weights)?;
        let at_origin: f64 = limit
            .weights
            .iter()
            .zip(domain)
            .map(|(weight, (low, _))| weight * low)
            .sum();
        let budget = Some((limit.most - at_origin) / total).filter(|budget| budget.is_finite())?;
        views.push((problem.add_var(budget, (0.0, 1e6)), weights, total));
    }
    for (column, &wanted) in goal.iter().enumerate() {
        let rest = (problem.add_var(1.0, (0.0, f64::INFINITY)), 1.0);
        let shares = views
            .iter()
            .map(|(view, weights, _)| (*view, weights[column]))
            .filter(|&(_, weight)| weight != 0.0);
        problem.add_constraint(
            shares.chain([rest]).collect::<Vec<_>>(),
            ComparisonOp::Ge,
            wanted,
        );
    }
    let solution = problem.solve().ok()?.into_solution().ok()?;
    Some(
        views
            .iter()
            .map(|(view, _, total)| solution.var_value(*view).max(0.0) * goal_total / total)
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::{Limit, highest};

    /// The example of Das and others, after one row of each view and after two.
    #[test]
    fn two_views_bound_a_third_score() {
        for (cursors, expected) in [([527.0, 219.0], 1338.0), ([299.0, 202.0], 953.5)] {
            let limits = [
                Limit {
                    weights: &[2.0, 5.0, 0.0],
                    most: cursors[0],
                },
                Limit {
                    weights: &[0.0, 1.0, 2.0],
                    most: cursors[1],
                },
            ];
            let found = highest(&[3.0, 10.0, 5.0], &[(0.0, 100.0); 3], &limits);
            assert!((expected..expected + 1e-6).contains(&found), "{found}");
        }
    }

    /// The best row fills the second column, and spends the rest of the limit on the third.
    #[test]
    fn one_view_gives_its_watermark() {
        let limits = [Limit {
            weights: &[0.2, 0.4, 0.4],
            most: 15.0,
        }];
        let found = highest(&[0.1, 0.6, 0.3], &[(5.0, 20.0); 3], &limits);
        assert!((17.0..17.0 + 1e-6).contains(&found), "{found}");
    }
}
