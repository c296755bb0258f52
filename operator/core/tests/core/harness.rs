use cloister_api::resources::{Agent, from_yaml};
use cloister_core::{
    harness::{HarnessExt, MAX_PROMPT_BYTES, check_prompt},
    spec::AgentExt,
};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

const NAMES: [&str; 5] = ["claude", "mclaude", "zai", "codex", "gemini"];

fn agent(mut spec: Value) -> Agent {
    spec["image"] = "image".into();
    Agent::new("coder", serde_json::from_value(spec).unwrap())
}

fn skill(markdown: &str) -> Result<String, String> {
    let harness = json!({"name": "claude", "skills": [{"name": "review", "markdown": markdown}]});
    Ok(agent(json!({"harness": harness})).home_files()?.remove(".claude/skills/review/SKILL.md").unwrap())
}

#[test]
fn a_harness_needs_one_key_and_names_no_other() {
    let cases = [
        ("claude", None, "ANTHROPIC_API_KEY", "ANTHROPIC_API_KEY"),
        ("mclaude", Some("CLAUDE_CODE_OAUTH_TOKEN"), "CLAUDE_CODE_OAUTH_TOKEN", "CLAUDE_CODE_OAUTH_TOKEN"),
        ("zai", None, "Z_AI_API_KEY", "ANTHROPIC_AUTH_TOKEN"),
        ("codex", None, "OPENAI_API_KEY", "OPENAI_API_KEY"),
        ("gemini", Some("GOOGLE_API_KEY"), "GOOGLE_API_KEY", "GEMINI_API_KEY"),
    ];
    for (name, listed, key, variable) in cases {
        let agent = agent(json!({"harness": {"name": name}, "secrets": Vec::from_iter(listed)}));
        assert_eq!(agent.required_keys(), [key]);
        let variables = agent.variables();
        let keys =
            variables.iter().flat_map(|set| set.pieces().filter_map(|(_, key)| Some((&*set.name, key?))));
        assert_eq!(Vec::from_iter(keys), [(variable, key)]);
    }
}

#[test]
fn the_agents_own_variable_wins() {
    let own = json!([{"name": "ANTHROPIC_BASE_URL", "value": "own"}]);
    let mut variables = agent(json!({"harness": {"name": "claude"}, "env": own})).variables();
    variables.retain(|variable| &*variable.name == "ANTHROPIC_BASE_URL");
    assert_eq!(json!(variables), own);
}

#[test]
fn the_longest_prompt_fits_in_an_argument() {
    let longest = "é".repeat(MAX_PROMPT_BYTES / 2);
    for name in NAMES {
        let command = agent(json!({"harness": {"name": name}})).turn(&longest, true).unwrap();
        assert!(std::process::Command::new("true").args(command).status().unwrap().success());
    }
    assert!(check_prompt(&format!("{longest}.")).unwrap_err().contains("100 KiB"));
    assert!(check_prompt("a\0b").unwrap_err().contains("NUL"));
    assert!(agent(json!({})).turn("Hello", false).unwrap_err().contains("has no harness"));
}

#[test]
fn instructions_follow_the_policy_without_their_front_matter() {
    let harness =
        json!({"name": "codex", "instructions": "\u{feff}---\r\nowner: me\r\n---\r\nBe brief.\r\n"});
    let text = &agent(json!({"harness": harness})).home_files().unwrap()[".codex/AGENTS.md"];
    assert!(text.starts_with("# Security policy\n") && text.ends_with(".\n\nBe brief.\n"), "{text}");
    assert!(!text.contains("owner"));
}

#[test]
fn front_matter_that_is_not_plain_data_is_refused() {
    let sound = skill("---yaml\ndescription: R&D, *not* sales\n---\nSteps").unwrap();
    assert_eq!(sound, "---\ndescription: \"R&D, *not* sales\"\nname: \"review\"\n---\nSteps");
    let long = format!("---\ndescription: {}\n---\n", "a".repeat(9000));
    for (markdown, cause) in [
        ("---js\n{description: 'd'}\n---\n", "never JavaScript"),
        ("\u{feff}--- JavaScript\r\n{description: 'd'}\r\n---\r\n", "never JavaScript"),
        ("---toml\ndescription = 'd'\n---\n", "only YAML"),
        ("---\ndescription: !!js/function 'd'\nrun: !exec id\n---\n", "line 3"),
        ("---\ndescription: d\ndescription: e\n---\n", "line 3 repeats a key"),
        ("---\ndescription: &a d\nagain: *a\n---\n", "alias"),
        ("---\n- description\n---\n", "not a mapping"),
        ("---\ndescription: d\n", "no end"),
        ("---\ndescription: d\nname: other\n---\n", "another `name`"),
        ("---\ndescription: d\n\"a\\n---\": b\n---\n", "keys in letters"),
        ("-\0-\0-\0", "UTF-16"),
        ("Steps", "`description`"),
        (&long, "8 KiB"),
    ] {
        let error = skill(markdown).unwrap_err();
        assert!(
            error.starts_with("Agent/coder harness.skills[review]: ") && error.contains(cause),
            "{error}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_prompt_changes_only_the_end_of_the_last_argument(
        name in prop::sample::select(&NAMES[..]), prompt in "(--?|/|@)?\\PC{0,30}", is_follow_up: bool,
    ) {
        let agent = agent(json!({"harness": {"name": name, "model": "m", "args": ["--own"]}}));
        let mut expected = agent.harness_command("", is_follow_up).unwrap();
        let last = expected.last_mut().unwrap();
        prop_assert!(last.trim_start_matches("--prompt=").starts_with("<security-policy>"));
        last.push_str(&prompt);
        prop_assert_eq!(agent.harness_command(&prompt, is_follow_up).unwrap(), expected);
    }

    #[test]
    fn a_description_survives_being_written_anew(description in "[a-z][ -)+-~\n]{0,30}") {
        let written = skill(&format!("---\ndescription: {}\n---\nSteps", json!(description))).unwrap();
        let (front_matter, body) = written.split_once("\n---\n").unwrap();
        prop_assert_eq!(from_yaml::<Value>(front_matter).unwrap(), json!({"description": description, "name": "review"}));
        prop_assert_eq!(body, "Steps");
    }

    #[test]
    fn whatever_is_accepted_opens_with_a_bare_fence(text in "(---|js|description: d|\n|\r| |&|\\*|\u{feff}|é){0,12}") {
        prop_assert!(skill(&text).ok().is_none_or(|written| written.starts_with("---\n")));
    }
}
