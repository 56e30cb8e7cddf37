//! The `twinfer` command.

// Garbled tables pass through the heap at hundreds of megabytes a second.
// mimalloc reuses their pages where the system allocator would map new ones.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    twinfer::run_command_line()
}
