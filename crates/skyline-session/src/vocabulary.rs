//! The words that a front end highlights, completes and suggests.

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

/// The keywords that a user is likely to type, in capitals.
pub fn keywords() -> impl Iterator<Item = &'static str> {
    KEYWORDS.split(' ')
}

/// Whether `word` is one of the [`keywords`], in any letter case.
pub fn is_keyword(word: &str) -> bool {
    keywords().any(|keyword| keyword.eq_ignore_ascii_case(word))
}

/// The candidate that `word` is most likely a slip for: one edit away for each three letters.
pub fn closest<T: AsRef<str>>(word: &str, candidates: impl IntoIterator<Item = T>) -> Option<T> {
    // Each comparison takes time in proportion to the length of the word.
    const MAX_BYTES: usize = 256;
    let word = Some(word.to_lowercase()).filter(|word| word.len() <= MAX_BYTES)?;
    let edits = |candidate: &T| strsim::osa_distance(&word, &candidate.as_ref().to_lowercase());
    let scored = candidates.into_iter().map(|it| (edits(&it), it));
    let near = scored.filter(|(edits, _)| 3 * edits <= word.chars().count());
    near.min_by_key(|(edits, _)| *edits)
        .map(|(_, candidate)| candidate)
}

/// `name` as a query must spell it. `is_case_free` holds for a column, which any letter case finds.
pub fn as_identifier(name: &str, is_case_free: bool) -> String {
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
        false => quoted(name),
    }
}

/// `name` as SQL must have it to keep its letter case.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The names of all scalar, aggregate and window functions.
pub fn functions(state: &SessionState) -> BTreeSet<String> {
    let names = state.scalar_functions().keys();
    let names = names.chain(state.aggregate_functions().keys());
    names
        .chain(state.window_functions().keys())
        .cloned()
        .collect()
}
