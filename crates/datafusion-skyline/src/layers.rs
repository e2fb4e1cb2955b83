//! Tests that the modules import each other in one direction only.

use std::fs;
use std::path::{Path, PathBuf};

/// The folders of `operators`. Each may import those before it.
const OPERATORS: [&str; 6] = ["skyline", "stop", "join", "preference", "changes", "index"];

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The lines of a module's files that are no comments, each after the path of its file.
fn code_of(module: &Path) -> Vec<(PathBuf, String)> {
    if module.is_dir() {
        let entries = fs::read_dir(module).unwrap();
        return entries
            .flat_map(|entry| code_of(&entry.unwrap().path()))
            .collect();
    }
    let file = module.with_extension("rs");
    let text = fs::read_to_string(&file).unwrap();
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    vec![(file, String::from_iter(lines))]
}

/// The first word of each path that follows `prefix` in `code`, also within braces.
fn named_after<'a>(prefix: &str, code: &'a str) -> Vec<&'a str> {
    let word = |text: &'a str| {
        text.trim_start()
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .next()
    };
    let mut names = Vec::new();
    for rest in code.split(prefix).skip(1) {
        match rest.strip_prefix('{') {
            Some(list) => names.extend(list.split(';').next().unwrap().split(',').filter_map(word)),
            None => names.extend(word(rest)),
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

#[test]
fn a_module_imports_only_those_declared_before_it() {
    let root = fs::read_to_string(source().join("lib.rs")).unwrap();
    let layers = root
        .lines()
        .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    let layers = Vec::from_iter(layers.filter(|&layer| layer != "layers"));
    assert!(layers.len() > 10);
    for (position, layer) in layers.iter().enumerate() {
        for (file, code) in code_of(&source().join(layer)) {
            // A name that the root exports again would hide its layer, so it is refused too.
            for name in named_after("crate::", &code) {
                let is_below = name == "sealed" || layers[..=position].contains(&name);
                assert!(is_below, "{} imports crate::{name}", file.display());
            }
            let is_top =
                file.parent() == Some(&source()) || file.ends_with(format!("src/{layer}/mod.rs"));
            let outside_tests = code.split("#[cfg(test)]mod tests {").next().unwrap();
            assert!(
                !(is_top && outside_tests.contains("super::")),
                "{} reaches the root",
                file.display()
            );
        }
    }
}

#[test]
fn the_operators_form_no_cycle_and_plan_no_logical_node() {
    for (position, folder) in OPERATORS.iter().enumerate() {
        for (file, code) in code_of(&source().join("operators").join(folder)) {
            for name in named_after("crate::operators::", &code) {
                let is_later = OPERATORS[position + 1..].contains(&name);
                assert!(!is_later, "{} imports operators::{name}", file.display());
            }
            let plans = code.contains("create_physical_expr");
            assert!(!plans, "{} plans an expression", file.display());
        }
    }
}
