//! The highest score of a row that no ranked view has shown yet.
//!
//! Such a row lies in the domain, and scores no more in each view than that view's cursor. For one
//! view this is the watermark of Hristidis and Papakonstantinou, "Algorithms and applications for
//! answering ranked queries using ranked views". For several it is the linear program of Das,
//! Gunopulos, Koudas and Tsirogiannis, "Answering Top-k Queries Using Views".
//!
//! We solve the dual, because *any* multipliers that are not negative give a true bound. So a
//! solver's rounding can make the bound loose, but never wrong.
//!
//! A *ranked view* is the rows sorted by a weighted sum of their columns, highest first, and its
//! *cursor* is how far it has been read. The *domain* is each column's range, and the *goal* is the
//! weights of the score to bound. The dual has one *multiplier* for each view.

use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// Well above what the few sums and products here, and those of a view's score, can round away.
const SLACK: f64 = 1e-12;

/// How far one ranked view has been read.
#[derive(Debug)]
pub struct ViewCursor<'a> {
    /// The view's score is the sum of the columns under these weights.
    pub weights: &'a [f64],
    /// No unseen row has a higher score in the view.
    pub max_score: f64,
}

/// An upper bound on an unseen row's sum under the weights `goal`. `domain` has the least and the
/// greatest value of each column.
pub fn watermark(goal: &[f64], domain: &[(f64, f64)], cursors: &[ViewCursor]) -> f64 {
    // With one view, the best multiplier is one that cancels a column.
    let alone = |view: usize| {
        let pairs = goal.iter().zip(cursors[view].weights);
        pairs.map(move |(goal, weight)| {
            let mut multipliers = vec![0.0; cursors.len()];
            multipliers[view] = goal / weight;
            multipliers
        })
    };
    let together = (cursors.len() > 1)
        .then(|| solve(goal, domain, cursors))
        .flatten();
    let candidates = (0..cursors.len())
        .flat_map(alone)
        .chain(together)
        .chain([vec![0.0; cursors.len()]]);
    let valid = candidates.filter(|multipliers: &Vec<f64>| {
        multipliers
            .iter()
            .all(|multiplier| (0.0..f64::INFINITY).contains(multiplier))
    });
    valid
        .map(|multipliers| bound(goal, domain, cursors, &multipliers))
        .fold(f64::INFINITY, f64::min)
}

/// The bound that `multipliers` give: the views' shares of the goal at their cursors, and the rest
/// of the goal at the domain's best corner.
fn bound(goal: &[f64], domain: &[(f64, f64)], cursors: &[ViewCursor], multipliers: &[f64]) -> f64 {
    let shares = || cursors.iter().zip(multipliers);
    let mut sum: f64 = shares()
        .map(|(cursor, multiplier)| {
            multiplier * (cursor.max_score + SLACK * cursor.max_score.abs() + f64::MIN_POSITIVE)
        })
        .sum();
    for (column, &(low, high)) in domain.iter().enumerate() {
        let parts = || {
            shares()
                .map(|(cursor, multiplier)| -multiplier * cursor.weights[column])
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

/// The multipliers that the dual linear program finds, or `None` if the solver fails.
fn solve(goal: &[f64], domain: &[(f64, f64)], cursors: &[ViewCursor]) -> Option<Vec<f64>> {
    // Each column runs from 0 to 1, and so does each sum, which keeps the solver accurate.
    let scaled = |weights: &[f64]| {
        let pairs = weights.iter().zip(domain);
        let spans = Vec::from_iter(pairs.map(|(weight, (low, high))| weight * (high - low)));
        let total: f64 = spans.iter().map(|span| span.abs()).sum();
        let shares: Vec<_> = spans.iter().map(|span| span / total).collect();
        total.is_normal().then_some((shares, total))
    };
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let (goal, goal_total) = scaled(goal)?;
    let mut views = Vec::new();
    for cursor in cursors {
        let (weights, total) = scaled(cursor.weights)?;
        let pairs = cursor.weights.iter().zip(domain);
        let at_origin: f64 = pairs.map(|(weight, (low, _))| weight * low).sum();
        let budget =
            Some((cursor.max_score - at_origin) / total).filter(|budget| budget.is_finite())?;
        views.push((problem.add_var(budget, (0.0, 1e6)), weights, total));
    }
    for (column, &wanted) in goal.iter().enumerate() {
        let rest = (problem.add_var(1.0, (0.0, f64::INFINITY)), 1.0);
        let shares = views
            .iter()
            .map(|(view, weights, _)| (*view, weights[column]))
            .filter(|&(_, weight)| weight != 0.0);
        let terms: Vec<_> = shares.chain([rest]).collect();
        problem.add_constraint(terms, ComparisonOp::Ge, wanted);
    }
    let solution = problem.solve().ok()?.into_solution().ok()?;
    let multipliers = views
        .iter()
        .map(|(view, _, total)| solution.var_value(*view).max(0.0) * goal_total / total);
    Some(multipliers.collect())
}

#[cfg(test)]
mod tests {
    use super::{ViewCursor, watermark};

    /// The example of Das and others, after one row of each view and after two.
    #[test]
    fn two_views_bound_a_third_score() {
        for (scores, expected) in [([527.0, 219.0], 1338.0), ([299.0, 202.0], 953.5)] {
            let cursors = [
                ViewCursor {
                    weights: &[2.0, 5.0, 0.0],
                    max_score: scores[0],
                },
                ViewCursor {
                    weights: &[0.0, 1.0, 2.0],
                    max_score: scores[1],
                },
            ];
            let found = watermark(&[3.0, 10.0, 5.0], &[(0.0, 100.0); 3], &cursors);
            assert!((expected..expected + 1e-6).contains(&found), "{found}");
        }
    }

    /// The best row fills the second column, and spends the rest of the limit on the third.
    #[test]
    fn one_view_gives_its_watermark() {
        let cursors = [ViewCursor {
            weights: &[0.2, 0.4, 0.4],
            max_score: 15.0,
        }];
        let found = watermark(&[0.1, 0.6, 0.3], &[(5.0, 20.0); 3], &cursors);
        assert!((17.0..17.0 + 1e-6).contains(&found), "{found}");
    }
}
