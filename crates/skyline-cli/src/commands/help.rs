//! `\?` and `\h`.

use datafusion::execution::SessionState;
use skyline_session::vocabulary;
use skyline_session::vocabulary::closest;

use super::COMMANDS;
use crate::failure::Failure;

/// A topic starts with `## `, then its name, then other words that lead to it, all between commas.
const TOPICS: &str = include_str!("help.txt");

pub(super) fn commands() -> String {
    let line = |(name, arguments, effect): (&str, &str, &str)| {
        format!("{:<22}{effect}\n", format!("\\{name} {arguments}"))
    };
    COMMANDS.map(line).concat()
}

/// Each topic's line of names, and its text.
fn topics() -> impl Iterator<Item = (&'static str, &'static str)> {
    TOPICS
        .split("## ")
        .filter_map(|topic| topic.split_once('\n'))
}

/// The help on a topic or a function, or the list of topics if `wanted` is empty.
pub(super) fn on(wanted: &str, state: &SessionState) -> Result<String, Failure> {
    let wanted = wanted.to_lowercase();
    if wanted.is_empty() {
        let names: Vec<_> = topics()
            .filter_map(|(names, _)| names.split(", ").next())
            .collect();
        return Ok(format!(
            "\\h explains any function, and these: {}.\n\\? lists the commands.\n",
            names.join(", ")
        ));
    }
    if let Some((_, text)) =
        topics().find(|(names, _)| names.split(", ").any(|name| name == wanted))
    {
        return Ok(format!("{}\n", text.trim_end()));
    }
    let scalar = state
        .scalar_functions()
        .get(&wanted)
        .and_then(|function| function.documentation());
    let aggregate = || state.aggregate_functions().get(&wanted)?.documentation();
    let window = || state.window_functions().get(&wanted)?.documentation();
    if let Some(manual) = scalar.or_else(aggregate).or_else(window) {
        let mut text = format!("{}\n\n{}\n", manual.syntax_example, manual.description);
        let example = manual.sql_example.as_deref().unwrap_or_default().lines();
        for line in example.filter(|line| !line.starts_with("```")) {
            text.extend(["\n", line]);
        }
        return Ok(text + "\n");
    }
    let mut known = Vec::from_iter(topics().flat_map(|(names, _)| names.split(", ")));
    let functions = vocabulary::functions(state);
    known.extend(functions.iter().map(String::as_str));
    let help = match closest(&wanted, known) {
        Some(near) => format!("did you mean {near}?"),
        None => "\\h lists the topics".to_owned(),
    };
    Err(Failure::Error(format!("no help on {wanted}\nhelp: {help}")))
}
