use std::path::PathBuf;

use tempfile::TempDir;

use super::*;

/// A repository in which `main` has two commits, and `topic` and the tag `v1` stop at the first.
struct Origin(TempDir);

fn sh(folder: &Path, script: &str) -> String {
    let identity = ["AUTHOR_NAME", "AUTHOR_EMAIL", "COMMITTER_NAME", "COMMITTER_EMAIL"];
    let mut command = Command::new("sh");
    command
        .args(["-ec", script])
        .current_dir(folder)
        .envs(identity.map(|name| (format!("GIT_{name}"), "test")));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

impl Origin {
    fn new() -> Self {
        let origin = Self(tempfile::tempdir().unwrap());
        let script = "mkdir origin workspace; cd origin; git init -qb main
            echo first >file; git add file; git commit -qm first
            git branch topic; git tag -am v1 v1; git update-ref refs/pull/1/head HEAD
            echo second >file; git commit -qam second";
        sh(origin.0.path(), script);
        origin
    }

    fn workspace(&self) -> PathBuf {
        self.0.path().join("workspace")
    }

    fn wanted(&self) -> Checkout {
        let url = format!("file://{}/origin", self.0.path().display());
        Checkout { url, reference: None, depth: None, folder: String::new() }
    }

    fn check_out(&self, checkout: &Checkout) -> Result<()> {
        let bootstrap = r#"{"roots": "", "cleared": true, "withheldVariables": []}"#;
        run(&self.workspace(), checkout, &serde_json::from_str(bootstrap).unwrap(), || None)
    }
}

#[test]
fn every_kind_of_ref_gives_a_clean_tree() {
    let origin = Origin::new();
    let commit = sh(origin.0.path(), "git -C origin rev-parse topic");
    let cases = [
        ("main", "second\nmain"),
        ("topic", "first\ntopic"),
        ("v1", "first"),
        ("refs/pull/1/head", "first"),
        (&commit, "first"),
    ];
    for (position, (reference, expected)) in cases.into_iter().enumerate() {
        let folder = format!("nested/{position}");
        let wanted =
            Checkout { reference: Some(reference.into()), depth: Some(1), folder, ..origin.wanted() };
        origin.check_out(&wanted).unwrap();
        let folder = origin.workspace().join(wanted.folder);
        assert_eq!(sh(&folder, "cat file; git branch --show-current; git status --short"), expected);
        assert_eq!(sh(&folder, "git rev-list --count HEAD; ls -A"), "1\n.git\nfile");
    }
}

#[test]
fn a_second_start_keeps_the_work() {
    let origin = Origin::new();
    origin.check_out(&origin.wanted()).unwrap();
    sh(&origin.workspace(), "echo work >file");
    origin.check_out(&origin.wanted()).unwrap();
    assert_eq!(sh(&origin.workspace(), "cat file; git rev-list --count HEAD"), "work\n2");
}

#[test]
fn only_an_interrupted_checkout_is_overwritten() {
    let origin = Origin::new();
    sh(&origin.workspace(), "echo sec >file");
    for _ in 0..2 {
        assert!(origin.check_out(&origin.wanted()).unwrap_err().to_string().contains("in its way"));
    }
    assert_eq!(sh(&origin.workspace(), "cat file"), "sec");

    sh(&origin.workspace(), &format!("mkdir -p {STAGING}/.git; touch {WRITING}"));
    origin.check_out(&Checkout { reference: Some("gone".into()), ..origin.wanted() }).unwrap_err();
    origin.check_out(&origin.wanted()).unwrap();
    assert_eq!(sh(&origin.workspace(), "cat file; git status --short"), "second");
}

#[test]
fn an_empty_repository_is_ready_for_its_first_commit() {
    let origin = Origin::new();
    sh(origin.0.path(), "rm -rf origin; git init -q origin");
    origin.check_out(&origin.wanted()).unwrap();
    assert_eq!(sh(&origin.workspace(), "git remote; ls -A"), "origin\n.git");
}

#[test]
fn a_missing_ref_leaves_no_repository() {
    let origin = Origin::new();
    let error =
        origin.check_out(&Checkout { reference: Some("gone".into()), ..origin.wanted() }).unwrap_err();
    assert!(error.to_string().contains("Check the url and ref"));
    assert_eq!(sh(&origin.workspace(), "ls -A"), "");
}
