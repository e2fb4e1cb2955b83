//! What Tab offers.

use std::collections::BTreeSet;

use skyline_session::vocabulary::{as_identifier, keywords};
use skyline_session::{printable, vocabulary};

use crate::commands::COMMANDS;
use crate::shell::Shell;

/// The names in a session that Tab can offer, as a query spells them.
pub(super) struct Completions {
    tables: BTreeSet<String>,
    columns: BTreeSet<String>,
    functions: BTreeSet<String>,
}

impl Completions {
    pub(super) async fn from_shell(shell: &Shell) -> Self {
        let context = shell.session.context();
        let mut tables = BTreeSet::new();
        let mut columns = shell.last_columns.clone();
        for table in shell.session.table_names() {
            // `false`: capitals in a table's name need quotes.
            let name = as_identifier(&table, false);
            if let Ok(table) = context.table_provider(&*name).await {
                let schema = table.schema();
                columns.extend(schema.fields().iter().map(|field| field.name().clone()));
            }
            tables.insert(name);
        }
        Self {
            tables,
            // `true`: a column is found in any letter case, so capitals need no quotes.
            columns: columns.iter().map(|it| as_identifier(it, true)).collect(),
            functions: vocabulary::functions(&context.state()),
        }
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
        // The names that start with what was typed, and have no control character.
        let fitting = |names: &mut dyn Iterator<Item = String>| -> Vec<String> {
            let fits = |name: &String| {
                name.trim_start_matches('"')
                    .to_lowercase()
                    .starts_with(&begun)
                    && printable(name, &[]) == *name
            };
            names.filter(fits).collect()
        };
        let previous = before.split_whitespace().next_back().unwrap_or_default();
        if before.trim_start() == "\\" {
            let mut commands = COMMANDS.iter().map(|(name, ..)| (*name).to_owned());
            return (start, fitting(&mut commands));
        }
        if ["from", "join", "into", "describe", "\\d"].contains(&&*previous.to_lowercase()) {
            let readers = ["read_csv", "sniff_csv"].map(String::from);
            let mut tables = self.tables.iter().cloned().chain(readers);
            return (start, fitting(&mut tables));
        }
        // A keyword is offered in lower case unless a capital was typed.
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
