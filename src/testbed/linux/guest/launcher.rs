//! Runs a program in a network namespace so that nothing of it can outlive us.
//!
//! We start ourselves again as a *launcher*, which has one thread and so may enter namespaces. Its child is the
//! first process of a new PID namespace, and starts the program. The kernel ends each of the two with its parent,
//! and all processes of the namespace with its first.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, PipeReader};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, Stdio};

use nix::mount::{MsFlags, mount};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, wait, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getppid};

use crate::base::error::{Error, Result};
use crate::testbed::guest::GUEST_ADDRESSES;
use crate::testbed::linux::namespace::Namespace;

/// The name by which a launcher knows that it is one.
const NAME: &str = "shrink-launcher";
/// No proxy can be reached, and programs would send their requests to it.
const PROXIES: [&str; 4] = ["http_proxy", "https_proxy", "ftp_proxy", "all_proxy"];
/// Exit statuses, as `env` and shells give them.
const FAILED: u8 = 125;
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;
const BY_SIGNAL: u8 = 128;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// It has our terminal. What it leaves running ends with it.
    Client,
    /// It writes to standard error, and may put itself in the background.
    Server,
}

/// It must be dropped by the thread that started it, and all its processes have gone by then.
pub(super) struct Launched(Child);

impl Launched {
    pub fn start(command: &[OsString], namespace: &Namespace, role: Role) -> Result<Self> {
        let mut launcher = Command::new("/proc/self/exe");
        let own = [
            namespace.holder().to_string(),
            process::id().to_string(),
            (role == Role::Server).to_string(),
        ];
        launcher
            .arg0(NAME)
            .args(own)
            .args(command)
            .env("SHRINK_SERVER", GUEST_ADDRESSES[1].to_string());
        for name in PROXIES {
            launcher.env_remove(name).env_remove(name.to_uppercase());
        }
        if role == Role::Server {
            launcher.process_group(0).stdin(Stdio::null()).stdout(io::stderr());
        }
        launcher.spawn().map(Self).map_err(|cause| {
            Error::new(format!("cannot start the command: {cause}"))
                .remedy("check that /proc is mounted")
        })
    }

    /// `None` while it runs.
    pub fn status(&mut self) -> Option<u8> {
        self.0.try_wait().ok()?.map(|status| status.code().map_or(FAILED, |code| code as u8))
    }
}

impl Drop for Launched {
    fn drop(&mut self) {
        if self.status().is_none() {
            let launcher = Pid::from_raw(self.0.id() as i32);
            // It may have been stopped.
            let _ = [Signal::SIGTERM, Signal::SIGCONT].map(|signal| kill(launcher, signal));
            let _ = self.0.wait();
        }
    }
}

/// If this process is a launcher: does its work, and returns the exit status. No thread may have been started.
pub(crate) fn launch_if_asked() -> Option<u8> {
    let words = Vec::from_iter(std::env::args_os());
    let [name, holder, parent, is_server, command @ ..] = words.as_slice() else { return None };
    let process = |word: &OsString| word.to_str()?.parse().ok().map(Pid::from_raw);
    let (holder, parent) =
        process(holder).zip(process(parent)).filter(|_| name == NAME && !command.is_empty())?;
    Some(launch(holder, parent, is_server == "true", command).unwrap_or_else(|cause| {
        eprintln!("error: cannot enter the namespaces of the command: {cause}\n  help: run it as root, or allow user, PID and mount namespaces");
        FAILED
    }))
}

fn launch(holder: Pid, parent: Pid, is_server: bool, command: &[OsString]) -> io::Result<u8> {
    let path = |kind: &str| format!("/proc/{holder}/ns/{kind}");
    let network = File::open(path("net"))?;
    if fs::read_link(path("user"))? != fs::read_link("/proc/self/ns/user")? {
        setns(File::open(path("user"))?, CloneFlags::CLONE_NEWUSER)?;
    }
    setns(network, CloneFlags::CLONE_NEWNET)?;
    unshare(CloneFlags::CLONE_NEWPID | CloneFlags::CLONE_NEWNS)?;
    set_pdeathsig(Signal::SIGKILL)?;
    if getppid() != parent {
        return Ok(FAILED);
    }
    // The terminal's two are for the program alone.
    let awaited =
        SigSet::from_iter([Signal::SIGCHLD, Signal::SIGTERM, Signal::SIGINT, Signal::SIGQUIT]);
    awaited.thread_block()?;
    let (lifeline, held) = io::pipe()?;
    // SAFETY: this process has only one thread.
    let ForkResult::Parent { child } = (unsafe { fork() })? else {
        drop(held);
        awaited.thread_unblock()?;
        return be_first(&lifeline, is_server, command);
    };
    loop {
        if awaited.wait()? == Signal::SIGTERM {
            kill(child, Signal::SIGKILL)?;
        }
        if let Some(status) = exit_status(waitpid(child, Some(WaitPidFlag::WNOHANG))?) {
            return Ok(status);
        }
    }
}

/// As the first process of its namespace, it cannot see its parent. `lifeline` closes if that has died already.
fn be_first(lifeline: &PipeReader, is_server: bool, command: &[OsString]) -> io::Result<u8> {
    set_pdeathsig(Signal::SIGKILL)?;
    if poll(&mut [PollFd::new(lifeline.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)? > 0 {
        return Ok(FAILED);
    }
    // So that `ps` shows the numbers that the program knows. A container may forbid it, and little else depends on it.
    let none = None::<&str>;
    let _ = mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none).and_then(|()| {
        mount(
            Some("proc"),
            "/proc",
            Some("proc"),
            MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC,
            none,
        )
    });
    let program = match Command::new(&command[0]).args(&command[1..]).spawn() {
        Ok(program) => Pid::from_raw(program.id() as i32),
        Err(cause) => {
            eprintln!(
                "error: cannot run `{}`: {cause}\n  help: check its name, and PATH",
                command[0].display()
            );
            return Ok(if cause.kind() == io::ErrorKind::NotFound {
                NOT_FOUND
            } else {
                CANNOT_RUN
            });
        }
    };
    while let Ok(ended) = wait() {
        match exit_status(ended).filter(|_| ended.pid() == Some(program)) {
            Some(0) if is_server => {}
            Some(status) => return Ok(status),
            None => {}
        }
    }
    Ok(0)
}

fn exit_status(status: WaitStatus) -> Option<u8> {
    match status {
        WaitStatus::Exited(_, code) => Some(code as u8),
        WaitStatus::Signaled(_, signal, _) => Some(BY_SIGNAL + signal as u8),
        _ => None,
    }
}
