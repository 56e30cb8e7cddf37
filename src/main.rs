//! The `twinfer` command.

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

// Garbled tables pass through the heap at hundreds of megabytes a second.
// mimalloc reuses their pages where the system allocator would map new ones.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The milliseconds for which mimalloc keeps free pages. Its bindings have no name for this option.
const PURGE_DELAY: mi_option_t = 15;

fn main() -> std::process::ExitCode {
    // The stock rises and falls by hundreds of megabytes. If its pages went back to the system
    // every second, clearing them again would take a tenth of a server's time.
    #[allow(unsafe_code)]
    // SAFETY: setting an option needs only that no other thread runs, and none has started.
    unsafe {
        mi_option_set_default(PURGE_DELAY, 60_000);
    }
    twinfer::run_command_line()
}

#[cfg(test)]
mod tests {
    #[test]
    #[allow(unsafe_code)]
    fn the_option_is_the_one_whose_default_is_a_second() {
        // SAFETY: nothing sets an option during the tests.
        let default = unsafe { libmimalloc_sys::mi_option_get(super::PURGE_DELAY) };
        assert_eq!(default, 1000);
    }
}
