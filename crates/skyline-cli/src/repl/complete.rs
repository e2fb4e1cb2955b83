//! What Tab offers.

use std::collections::BTreeSet;

use crate::commands::COMMANDS;
use crate::session::Session;
use crate::tables;
use crate::terminal::printable;
use crate::vocabulary::{self, as_identifier, keywords};

/// A session's names, as a query spells them.
#[derive(Default)]
pub(super) struct Names {
    tables: BTreeSet<String>,
    columns: BTreeSet<String>,
    functions: BTreeSet<String>,
}

impl Names {
    pub(super) async fn of(session: &Session) -> Self {
        let (context, mut names) = (
            &session.context,
            Self {
                functions: vocabulary::functions(&session.context.state()),
                ..Self::default()
            },
        );
        let mut columns = session.last_columns.clone();
        for table in tables::names(context) {
            let name = as_identifier(&table, false);
            if let Ok(table) = context.table_provider(&*name).await {
                columns.extend(
                    table
                        .schema()
                        .fields()
                        .iter()
                        .map(|field| field.name().clone()),
                );
            }
            names.tables.insert(name);
        }
        names
            .columns
            .extend(columns.iter().map(|column| as_identifier(column, true)));
        names
    }

    /// Where the last word of `typed` starts, and what it may become.
    pub(super) fn completions(&self, typed: &str) -> (usize, Vec<String>) {
        let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let start = match typed
            .rfind('"')
            .filter(|_| typed.matches('"').count() % 2 == 1)
        {
            Some(quote) => quote,
            None => typed.trim_end_matches(is_in_word).len(),
        };
        let (before, word) = typed.split_at(start);
        let begun = word.trim_start_matches('"').to_lowercase();
        let fitting = |names: &mut dyn Iterator<Item = String>| -> Vec<String> {
            let fits = |name: &String| {
                name.trim_start_matches('"')
                    .to_lowercase()
                    .starts_with(&begun)
                    && printable(name, &[]) == *name
            };
            names.filter(fits).collect()
        };
        let previous = before
            .split_whitespace()
            .next_back()
            .unwrap_or_default()
            .to_lowercase();
        if before.trim_start() == "\\" {
            return (
                start,
                fitting(&mut COMMANDS.iter().map(|(name, ..)| (*name).to_owned())),
            );
        } else if ["from", "join", "into", "describe", "\\d"].contains(&&*previous) {
            return (
                start,
                fitting(
                    &mut self
                        .tables
                        .iter()
                        .cloned()
                        .chain(["read_csv", "sniff_csv"].map(String::from)),
                ),
            );
        }
        let in_case = |keyword: &str| {
            if word == begun {
                keyword.to_lowercase()
            } else {
                keyword.to_owned()
            }
        };
        let mut found = fitting(&mut self.columns.union(&self.tables).cloned());
        if !word.is_empty() && !word.starts_with('"') && !before.ends_with('.') {
            found.extend(fitting(&mut keywords().map(in_case)));
            // Hundreds of functions would bury the rest.
            if found.is_empty() {
                found = fitting(&mut self.functions.iter().cloned());
            }
        }
        (start, found)
    }
}
