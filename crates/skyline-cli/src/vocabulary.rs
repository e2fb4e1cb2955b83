//! The words that the shell highlights, completes and suggests.

use std::collections::BTreeSet;

use datafusion::execution::SessionState;

/// sqlparser's own list has over a thousand words, many of them common names of columns.
const KEYWORDS: &str = "AFTER AGAINST ALL ANALYZE AND ANY AS ASC BETWEEN BY CASE CAST CHANGES COMPLETE COPY \
    CREATE CROSS DESC DESCRIBE DIFF DISTINCT DIVERSE DROP EACH ELSE EMIT END EXCEPT EXCLUDE EXECUTE \
    EXISTS EXPLAIN EXTERNAL FALSE FETCH FILTER FIRST FROM FULL GROUP HAVING ILIKE IN INDEX INDEXES INNER INSERT \
    INTERSECT INTERVAL INTO IS JOIN LAST LATERAL LATEST LEFT LEVELS LIKE LIMIT LOCATION MAX MIN NEAR NEXT \
    NOT NULL NULLS OF OFFSET ON ONLY OPTIONS OR ORDER OUTER OVER PARTITION PARTITIONED PER PERCENT \
    PREPARE PRIOR QUALIFY RECURSIVE REFRESH RELAX REPLACE REVERSE RIGHT ROWS SELECT SET SHOW SKYBAND \
    SKYLINE STOP STORED TABLE TABLES THEN TIES TO TRUE TRY_CAST UNION UNTIL USING VALUES VIEW WHEN WHERE \
    WINDOW WITH WITHIN";

pub(crate) fn keywords() -> impl Iterator<Item = &'static str> {
    KEYWORDS.split(' ')
}

pub(crate) fn is_keyword(word: &str) -> bool {
    keywords().any(|keyword| keyword.eq_ignore_ascii_case(word))
}

/// The candidate that `word` is most likely a slip for: one edit away for each three letters.
pub(crate) fn closest<T: AsRef<str>>(
    word: &str,
    candidates: impl IntoIterator<Item = T>,
) -> Option<T> {
    const MAX_BYTES: usize = 256;
    let word = Some(word.to_lowercase()).filter(|word| word.len() <= MAX_BYTES)?;
    let scored = candidates.into_iter().map(|candidate| {
        (
            strsim::osa_distance(&word, &candidate.as_ref().to_lowercase()),
            candidate,
        )
    });
    let near = scored.filter(|(edits, _)| 3 * edits <= word.chars().count());
    near.min_by_key(|(edits, _)| *edits)
        .map(|(_, candidate)| candidate)
}

/// `name` as a query must spell it, given that letter case is free for a column.
pub(crate) fn as_identifier(name: &str, is_case_free: bool) -> String {
    let is_plain = |letter: char| {
        letter == '_'
            || letter.is_ascii_digit()
            || letter.is_ascii_lowercase()
            || (is_case_free && letter.is_ascii_uppercase())
    };
    match name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(is_plain)
        && !is_keyword(name)
    {
        true => name.to_owned(),
        false => datafusion_skyline::internal::spelling::quoted(name),
    }
}

pub(crate) fn functions(state: &SessionState) -> BTreeSet<String> {
    let (scalar, aggregate) = (
        state.scalar_functions().keys(),
        state.aggregate_functions().keys(),
    );
    scalar
        .chain(aggregate)
        .chain(state.window_functions().keys())
        .cloned()
        .collect()
}
