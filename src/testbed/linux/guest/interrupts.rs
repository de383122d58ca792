//! Ctrl-C while a user's program runs. The terminal sends it to the program too, and then it is the program's
//! to heed, as in any shell. One that another process sends may have reached only us.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering};

use nix::libc::{SI_KERNEL, siginfo_t};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

static HAS_COME: AtomicBool = AtomicBool::new(false);

/// The earlier handler is back once this is dropped.
pub(super) struct Interrupts(Option<SigAction>);

extern "C" fn note(_: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid pointer to a handler that was set with SA_SIGINFO.
    HAS_COME.fetch_or(unsafe { (*info).si_code } != SI_KERNEL, Ordering::Relaxed);
}

impl Interrupts {
    pub fn catch() -> Self {
        let action =
            SigAction::new(SigHandler::SigAction(note), SaFlags::SA_RESTART, SigSet::empty());
        // SAFETY: the handler only sets an atomic.
        Self(unsafe { sigaction(Signal::SIGINT, &action) }.ok())
    }

    pub fn has_come(&self) -> bool {
        HAS_COME.load(Ordering::Relaxed)
    }
}

impl Drop for Interrupts {
    fn drop(&mut self) {
        // SAFETY: this is the handler that was in place before.
        let _ = self.0.map(|earlier| unsafe { sigaction(Signal::SIGINT, &earlier) });
    }
}
