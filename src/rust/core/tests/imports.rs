//! The source's imports form no circle, and no topic imports another.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const TOPICS: [&str; 10] = [
    "dependence",
    "equations",
    "errors",
    "form",
    "influence",
    "instruments",
    "partitions",
    "plot",
    "remedies",
    "screen",
];

/// A module's path from the crate's root.
type Module = Vec<String>;
type Sources = BTreeMap<Module, String>;

fn read(folder: &Path, parent: &[String], sources: &mut Sources) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let (name, mut module) = (path.file_stem().unwrap().to_str().unwrap(), parent.to_vec());
        module.extend((name != "mod" && name != "lib").then(|| name.to_string()));
        if path.is_dir() {
            read(&path, &module, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            sources.insert(module, fs::read_to_string(path).unwrap());
        }
    }
}

fn sources_in(folder: &str) -> Sources {
    let mut sources = Sources::new();
    read(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join(folder),
        &[],
        &mut sources,
    );
    sources
}

/// Every path in the code outside its unit tests, with `a::{b, c}` as `a::b` and `a::c`.
fn paths(source: &str) -> Vec<String> {
    let lines = source.lines().take_while(|&line| line != "#[cfg(test)]");
    let code: Vec<&str> = lines.filter_map(|line| line.split("//").next()).collect();
    let code = code.join(" ");
    let (mut found, mut prefixes) = (Vec::new(), Vec::<String>::new());
    for piece in code.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_' && c != ':') {
        let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
        let path = format!("{}{word}", prefixes.last().map_or("", String::as_str));
        if piece.ends_with("::{") {
            prefixes.push(path);
        } else if !word.is_empty() && path.contains("::") {
            found.push(path);
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    found
}

/// The module that `path` leads to from `module`; `module` itself if it leaves the crate.
fn target(sources: &Sources, module: &Module, path: &str) -> Module {
    let mut target = module.clone();
    for name in path.split("::") {
        match name {
            "crate" => target.clear(),
            "super" => drop(target.pop()),
            "self" => {}
            _ => target.push(name.to_string()),
        }
        if !sources.contains_key(&target) {
            target.pop();
            break;
        }
    }
    target
}

/// An import counts between the two branches of the module tree at the place where they part.
/// So a circle of folders is found as well as one of files.
fn faults(sources: &Sources) -> Vec<String> {
    let mut imports = BTreeSet::new();
    for (from, source) in sources {
        for to in paths(source).iter().map(|path| target(sources, from, path)) {
            let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
            let branch = |module: &Module| module[..module.len().min(shared + 1)].join("::");
            imports.extend((*from != to).then(|| (branch(from), branch(&to))));
        }
    }
    let leads_to = |start: &String, end: &String| {
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
        while let Some(module) = waiting.pop() {
            let next = imports
                .iter()
                .filter(|(from, to)| from == module && seen.insert(to));
            waiting.extend(next.map(|(_, to)| to));
        }
        seen.contains(end)
    };
    let is_topic = |module: &String| TOPICS.contains(&module.as_str());
    let fault = |(from, to): &(String, String)| match leads_to(to, from) {
        true => Some(format!("circle: {from} -> {to}")),
        false => (is_topic(to) && !from.is_empty()).then(|| format!("topic: {from} -> {to}")),
    };
    imports.iter().filter_map(fault).collect()
}

#[test]
fn the_core_and_the_bridge_have_no_circle_and_no_import_of_a_topic() {
    for folder in ["src", "../src"] {
        assert_eq!(faults(&sources_in(folder)), [""; 0]);
    }
}

#[test]
fn a_planted_import_is_found() {
    for (module, import, fault) in [
        (
            "errors::serial",
            "use crate::{\n plot::Grid };",
            "topic: errors -> plot",
        ),
        (
            "failure",
            "crate::runtime::block_rows(1)",
            "circle: failure -> runtime",
        ),
        (
            "deletion::weak",
            "use super::subset::SubsetFit;",
            "circle: deletion::weak -> deletion::subset",
        ),
        (
            "linalg::tall",
            "use super::column;",
            "circle: linalg::tall -> linalg",
        ),
    ] {
        let (mut sources, module) = (sources_in("src"), module.split("::").map(String::from));
        sources.insert(module.collect(), import.to_string());
        assert!(
            faults(&sources).iter().any(|found| found == fault),
            "{fault}"
        );
    }
}
