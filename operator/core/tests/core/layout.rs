//! The layers that the compiler does not enforce.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

const CONTROL_PLANE: [&str; 5] = ["core", "cluster", "credentials", "controller", "server"];

type Imports = BTreeMap<String, BTreeSet<String>>;

fn source_folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src")
}

/// Returns the text of a file, or of all that is in a folder, without comments.
fn code_in(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| code_in(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).flat_map(|line| [line, "\n"]).collect()
}

/// Returns the first name of each path that starts with `crate::`, also of those that share it in braces.
fn imported(code: &str) -> BTreeSet<String> {
    let first_name = |text: &str| {
        String::from_iter(text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_'))
    };
    let mut names = BTreeSet::new();
    for path in code.split("crate::").skip(1) {
        names.insert(first_name(path));
        let mut depth = 0;
        for (position, character) in path.char_indices() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match (depth, character) {
                (0, _) => break,
                (1, '{' | ',') => drop(names.insert(first_name(&path[position + 1..]))),
                _ => {}
            }
        }
    }
    names
}

fn imports_of(name: &str) -> Imports {
    let folder = source_folder(name);
    let root = code_in(&folder.join("lib.rs"));
    // A name that the crate's root exports again stands for the module that it comes from.
    let module_of = |name: String| {
        let has_name =
            |names: &str| names.split(|c: char| !c.is_alphanumeric() && c != '_').any(|one| one == name);
        let mut exports = root.split("use ").filter_map(|export| export.split(';').next()?.split_once("::"));
        match folder.join(&name).exists() || folder.join(format!("{name}.rs")).exists() {
            true => name,
            false => {
                exports.find(|(_, names)| has_name(names)).map_or(String::new(), |(module, _)| module.into())
            }
        }
    };
    let modules = fs::read_dir(&folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| !path.ends_with("lib.rs"));
    let entry = |path: PathBuf| {
        (
            path.file_stem().unwrap().to_str().unwrap().into(),
            imported(&code_in(&path)).into_iter().map(module_of).collect(),
        )
    };
    modules.map(entry).collect()
}

/// Returns the modules that are in a circle of imports, or import one.
fn tangled(mut imports: Imports) -> Vec<String> {
    loop {
        let left = BTreeSet::from_iter(imports.keys().cloned());
        imports.retain(|module, used| used.iter().any(|other| other != module && left.contains(other)));
        if imports.len() == left.len() {
            return left.into_iter().collect();
        }
    }
}

#[test]
fn no_modules_of_the_control_plane_import_each_other() {
    for name in CONTROL_PLANE {
        assert_eq!(tangled(imports_of(name)), [""; 0], "{name}");
    }
}

#[test]
fn a_circle_would_be_noticed() {
    let mut imports = imports_of("core");
    assert!(imports["sandbox"].contains("state") && imports_of("cluster")["events"].contains("handle"));
    imports.get_mut("state").unwrap().extend(imported("use crate::{meta::{a, b}, sandbox::plan};"));
    assert!(tangled(imports).contains(&"state".into()));
}

#[test]
fn core_has_no_client_no_runtime_and_no_clock() {
    let impure = |name| {
        let code = code_in(&source_folder(name));
        let marks =
            ["::now()", "tokio", "async ", "kube::Api", "kube::Client", "std::fs", "std::env", "rand::"];
        Vec::from_iter(marks.into_iter().filter(|mark| code.contains(mark)))
    };
    assert_eq!(impure("core"), [""; 0]);
    assert!(impure("cluster").len() >= 4);
}
