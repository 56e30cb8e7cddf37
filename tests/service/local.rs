//! `--local` leaves no process and no key behind, however it ends.
#![cfg(target_os = "linux")]

use std::fs;

use rustix::process::Signal;

use crate::deployment::Deployment;
use crate::model;
use crate::process::{Process, assert_says, eventually, refusal};

/// The state of process `pid`, such as `Z` if it has ended and is not reaped, and its parent.
fn status(pid: &str) -> Option<(char, i32)> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some((fields.next()?.chars().next()?, fields.next()?.parse().ok()?))
}

fn children(parent: &Process) -> Vec<String> {
    let pids = fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok());
    pids.filter(|pid| status(pid).is_some_and(|(_, ppid)| ppid == parent.pid().as_raw_pid()))
        .collect()
}

#[tokio::test]
async fn servers_and_keys_go_with_their_parent() {
    let pair = Deployment::new();
    model::write_inputs(&pair.path("inputs.npy"), &[model::input(0)]);
    for (signal, code) in [
        (Signal::INT, Some(130)),
        (Signal::TERM, Some(143)),
        (Signal::KILL, None),
    ] {
        let temporary = tempfile::tempdir().unwrap();
        let mut command = pair.twinfer("replay --local . inputs.npy --queries 200 --rate 1");
        let mut parent = Process::spawn(command.env("TMPDIR", temporary.path()));
        let is_empty = || fs::read_dir(temporary.path()).unwrap().next().is_none();
        // A parent that is killed cannot tidy up, so the keys must be gone once both have started.
        let servers = eventually(async || match children(&parent) {
            servers if servers.len() == 2 && (code.is_some() || is_empty()) => Ok(servers),
            servers => Err(format!("the children are {servers:?}")),
        })
        .await;

        parent.signal(signal);
        assert_eq!(parent.exit().await.code(), code);
        assert!(is_empty());
        for pid in servers {
            assert!(
                code.is_none() || status(&pid).is_none(),
                "{pid} was not reaped"
            );
            eventually(async || match status(&pid) {
                None | Some(('Z', _)) => Ok(()),
                Some(_) => Err(format!("{pid} is still running")),
            })
            .await;
        }
    }
}

#[test]
fn a_server_that_cannot_start_says_why() {
    let pair = Deployment::new();
    model::write_inputs(&pair.path("inputs.npy"), &[model::input(0)]);
    pair.write("server2.share", "not a share");
    assert_says(
        &refusal(&mut pair.twinfer("predict --local . inputs.npy")),
        "server2.share",
    );
}
