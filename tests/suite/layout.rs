//! Imports run one way.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Each may use only those before it.
const FLOORS: [&str; 19] = [
    "base",
    "expr",
    "geometry",
    "import",
    "network",
    "language",
    "model",
    "input",
    "linalg",
    "loss",
    "field",
    "adapt",
    "solve",
    "output",
    "api",
    "sweep",
    "reproduce",
    "cli",
    "python",
];

/// Each file under a folder: the path of its module, and its code without comments and tests.
fn modules(folder: &Path, path: &[String]) -> Vec<(Vec<String>, String)> {
    let of_entry = |entry: PathBuf| {
        let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        let own: Vec<String> = path.iter().cloned().chain((name != "mod").then_some(name)).collect();
        if entry.is_dir() {
            return modules(&entry, &own);
        }
        let text = std::fs::read_to_string(entry).unwrap();
        let code = text.lines().take_while(|line| *line != "mod tests {").filter(|line| !line.trim().starts_with("//"));
        vec![(own, code.collect::<Vec<_>>().join("\n"))]
    };
    folder.read_dir().unwrap().flat_map(|entry| of_entry(entry.unwrap().path())).collect()
}

/// Each module with each path that it names, from the root of the crate.
fn imports() -> Vec<(Vec<String>, Vec<String>)> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for (module, code) in FLOORS.iter().flat_map(|&floor| modules(&source.join(floor), &[floor.to_owned()])) {
        for word in code.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':') {
            let parts: Vec<String> = word.split("::").map(str::to_owned).collect();
            let up = parts.iter().take_while(|part| *part == "super").count();
            match parts[0].as_str() {
                "crate" if parts.len() > 1 => found.push((module.clone(), parts[1..].to_vec())),
                "super" if parts.len() > 1 => {
                    found.push((module.clone(), [&module[..module.len() - up], &parts[up..]].concat()))
                }
                _ => {}
            }
        }
    }
    assert!(found.len() > 500, "only {} imports were found", found.len());
    found
}

#[test]
fn no_floor_uses_one_above_it() {
    // The root holds the public API, which is whole where the command line begins.
    let height = |path: &[String]| FLOORS.iter().position(|floor| *floor == path[0]).unwrap_or(FLOORS.len() - 2);
    let wrong: Vec<_> = imports().into_iter().filter(|(from, to)| height(to) > height(from)).collect();
    assert!(wrong.is_empty(), "{wrong:?}");
}

#[test]
fn no_two_siblings_use_each_other() {
    let siblings = |(from, to): (Vec<String>, Vec<String>)| {
        let parting = from.iter().zip(&to).position(|(a, b)| a != b)?;
        Some((from[..=parting].join("::"), to[..=parting].join("::")))
    };
    let uses: BTreeSet<(String, String)> = imports().into_iter().filter_map(siblings).collect();
    let mutual: Vec<_> = uses.iter().filter(|(a, b)| a < b && uses.contains(&(b.clone(), a.clone()))).collect();
    assert!(mutual.is_empty(), "{mutual:?}");
}
