//! The real clock, and waiting on it or on sockets.

use std::io;
use std::time::Duration;

use mio::event::Source;
use mio::{Events, Interest, Poll, Token};

use crate::base::error::Error;
use crate::base::units::{Clock, Instant};

/// For sources that are read on every turn, and need only end a wait.
pub(super) const WAKE: usize = usize::MAX - 1;
pub(super) const LISTENER: usize = usize::MAX - 2;

/// Real time, in the ticks of a run.
#[derive(Clone, Copy)]
pub(super) struct Stopwatch {
    origin: std::time::Instant,
    pub clock: Clock,
}

impl Stopwatch {
    pub fn start(clock: Clock) -> Self {
        Self { origin: std::time::Instant::now(), clock }
    }

    pub fn now(&self) -> Instant {
        self.clock.instant(self.origin.elapsed().as_secs_f64())
    }

    /// In seconds: how far `time` is behind the real time.
    pub fn since(&self, time: Instant) -> f64 {
        self.clock.seconds(self.now().max(time) - time)
    }

    pub fn until(&self, time: Instant) -> Duration {
        Duration::from_secs_f64(self.clock.seconds(time - self.now().min(time)))
    }
}

/// It tells of each change only once, so a source must be drained.
pub(super) struct Reactor {
    poll: Poll,
    events: Events,
}

impl Reactor {
    pub fn new() -> io::Result<Self> {
        prepare_thread();
        Ok(Self { poll: Poll::new()?, events: Events::with_capacity(64) })
    }

    pub fn watch(
        &self,
        source: &mut impl Source,
        token: usize,
        interest: Interest,
    ) -> io::Result<()> {
        self.poll.registry().register(source, Token(token), interest)
    }

    /// Returns the tokens of the sources that are ready.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<Vec<usize>> {
        let rest = self.wait_finely(timeout);
        match self.poll.poll(&mut self.events, Some(rest)) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(Vec::new()),
            polled => polled.map(|()| self.events.iter().map(|event| event.token().0).collect()),
        }
    }

    /// Epoll counts whole milliseconds. Returns what is left to wait.
    #[cfg(target_os = "linux")]
    fn wait_finely(&self, timeout: Duration) -> Duration {
        use std::os::fd::AsFd;

        use nix::poll::{PollFd, PollFlags, ppoll};

        if !timeout.is_zero() {
            let mut sources = [PollFd::new(self.poll.registry().as_fd(), PollFlags::POLLIN)];
            // A signal only ends the wait early.
            let _ = ppoll(&mut sources, Some(timeout.into()), None);
        }
        Duration::ZERO
    }

    #[cfg(not(target_os = "linux"))]
    fn wait_finely(&self, timeout: Duration) -> Duration {
        timeout
    }
}

/// Asks for sharp timers, and as many sockets as are allowed. Without either, the run says what went wrong.
fn prepare_thread() {
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_timerslack(1);
    #[cfg(unix)]
    {
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        let _ = getrlimit(RLIMIT_NOFILE).and_then(|(_, hard)| setrlimit(RLIMIT_NOFILE, hard, hard));
    }
}

/// `None` where it would have to wait.
pub(super) fn ready<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

/// For a system call that fails in mid-run.
pub(super) fn failed(cause: io::Error) -> Error {
    Error::new(format!("cannot run the flows: {cause}"))
        .remedy("if too many are open at once, raise `ulimit -Hn` or lower --alpha")
}
