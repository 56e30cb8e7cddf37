// Included by the library's documentation examples, so that they run against real servers.
// Such an example cannot find the `twinfer` binary, so it starts copies of itself instead.

use std::process::{Child, Command, Stdio};
use std::{env, fs};

use twinfer_model::{Builder, Conv, Reveal};

/// Serves a model whose two scores are its two inputs, and enters the folder with `client.toml`.
/// The servers exit when the result is dropped.
fn serve_example() -> (Vec<Child>, tempfile::TempDir) {
    if env::args().len() > 1 {
        let succeeded = twinfer::run_command_line() == std::process::ExitCode::SUCCESS;
        std::process::exit(i32::from(!succeeded));
    }
    let itself = env::current_exe().unwrap();
    let twinfer = |args: &str| {
        let mut command = Command::new(&itself);
        command.args(args.split(' ')).stdin(Stdio::piped());
        command.stdout(Stdio::null()).spawn().unwrap()
    };
    let dir = tempfile::tempdir().unwrap();
    env::set_current_dir(&dir).unwrap();

    let mut builder = Builder::new(&[2], 0..=9);
    let scores = builder.linear(builder.input(), Conv::dense(2, 2), &[1, 0, 0, 1], &[0, 0]);
    let model = builder.finish(scores, Reveal::Scores).unwrap();
    for (name, bytes) in model.files().unwrap() {
        fs::write(name, &*bytes).unwrap();
    }
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok();
    let mut ports = (fastrand::u16(10_000..30_000)..).filter(is_free);
    let flags = ["server1", "server2", "link"]
        .map(|flag| format!("--{flag} 127.0.0.1:{}", ports.next().unwrap()));
    let init = twinfer(&format!("init . {}", flags.join(" "))).wait();
    assert!(init.unwrap().success());

    let servers = [1, 2].map(|n| twinfer(&format!("serve --supervised --config server{n}.toml")));
    // On a loaded machine the servers may take longer than `connect` waits.
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let connect = || runtime.block_on(twinfer::Client::connect("client.toml"));
    assert!((0..24).any(|_| connect().is_ok()));
    (servers.into(), dir)
}
