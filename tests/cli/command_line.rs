//! The command line as a whole, and the demo.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::process::Stdio;

use crate::workbench::{Workbench, repository};

#[test]
fn version_and_completions() {
    let bench = Workbench::new();
    let version = bench.succeed("--version").stdout;
    assert_eq!(
        version.trim(),
        concat!("twinfer ", env!("CARGO_PKG_VERSION"))
    );
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            bench
                .succeed(&format!("completions {shell}"))
                .stdout
                .contains("calibrate")
        );
    }
}

#[test]
fn the_reference_has_every_command_and_flag() {
    let bench = Workbench::new();
    let reference = fs::read_to_string(repository("docs/reference/commands.md")).unwrap();
    let overview = bench.succeed("--help").stdout;
    let listed = overview
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1);
    let commands: Vec<_> = (listed.take_while(|line| !line.is_empty()))
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|command| !matches!(*command, "" | "help"))
        .collect();
    assert!(commands.contains(&"predict"));
    for command in commands {
        let section = reference
            .split("\n## ")
            .find(|section| section.starts_with(command));
        let section = section.unwrap_or_else(|| panic!("`{command}` has no section"));
        let help = bench.succeed(&format!("{command} --help")).stdout;
        let first_words = help
            .lines()
            .filter_map(|line| line.split_whitespace().next());
        for flag in first_words.filter(|word| word.starts_with("--")) {
            assert!(
                section.contains(flag),
                "`{command} {flag}` is not in the reference"
            );
        }
    }
}

#[test]
fn a_bad_argument_or_configuration_is_status_2() {
    let bench = Workbench::new();
    bench.refuse("", &["Usage"]);
    bench.refuse("predict digits.idx", &["--config", "--local", "--clear"]);
    bench.refuse(
        "predict --clear a --local a digits.idx",
        &["cannot be used with"],
    );
    bench.refuse("predict --clear a", &["INPUT"]);
    bench.refuse("predict --clear nowhere digits.idx", &["nowhere"]);
    bench.refuse("predict --local nowhere digits.idx", &["nowhere"]);
    bench.refuse(
        "predict --config nowhere.toml digits.idx",
        &["nowhere.toml"],
    );
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let bench = Workbench::with_model("");
    for line in [
        "--help",
        "completions bash",
        "inspect model",
        "predict --clear model digits.idx",
    ] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = bench.command(line).stdout(writer).output().unwrap();
        assert_eq!(
            (output.status.code(), output.stderr),
            (Some(0), Vec::new()),
            "{line}"
        );
    }
}

#[test]
fn results_appear_before_later_inputs_have_arrived() {
    let bench = Workbench::with_model("");
    for target in ["--clear", "--local"] {
        let inputs = "digits.idx ".repeat(8);
        let mut command = bench.command(&format!("predict {target} model {inputs} /dev/stdin"));
        command.env("RAYON_NUM_THREADS", "2").stderr(Stdio::null());
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.nth(1).unwrap().unwrap().starts_with("digits.idx[0]"));
        drop(child.stdin.take());
        assert!(lines.last().unwrap().unwrap().contains("empty"));
        assert_eq!(child.wait().unwrap().code(), Some(2));
    }
}

#[test]
fn the_demo_runs_from_an_empty_folder_in_80_columns_and_leaves_nothing() {
    let bench = Workbench::new();
    fs::create_dir(bench.path("empty")).unwrap();
    let output = bench
        .command("demo")
        .current_dir(bench.path("empty"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let shown = String::from_utf8(output.stdout).unwrap();
    for part in [
        "server 1 receives",
        "they say 3",
        "30 of 30",
        "queries/s",
        "relu1/compute",
    ] {
        assert!(shown.contains(part), "no `{part}` in:\n{shown}");
    }
    assert!(
        shown.lines().all(|line| line.chars().count() <= 80),
        "{shown}"
    );
    assert!(bench.list("empty").is_empty() && bench.list("tmp").is_empty());
}
