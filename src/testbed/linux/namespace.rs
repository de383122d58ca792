//! A network namespace without a name, which lasts only as long as this process holds it.
//!
//! A process with threads cannot enter a user namespace. So a child does, and opens there what we ask
//! for. It shares our table of descriptors, and needs to pass back only their numbers.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{FromRawFd, IntoRawFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sched::{CloneFlags, clone};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};
use nix::sys::stat::Mode;
use nix::sys::{prctl, wait};
use nix::unistd::{Pid, getegid, geteuid, getpid, getppid};

/// A kind, and a path if that is [`FILE`].
type Request = [u8; 128];
const FILE: u8 = 0;
const NETLINK: u8 = 1;
const TCP: u8 = 2;
/// Sockets are asked for ahead of need, so many at a time.
const BATCH: usize = 32;

pub(super) struct Namespace {
    child: Pid,
    requests: PipeWriter,
    replies: PipeReader,
    /// Closing these would close them for the child too.
    _child_ends: (PipeReader, PipeWriter),
    /// The sockets that have been asked for, and not yet taken.
    ordered: usize,
    has_own_users: bool,
}

impl Namespace {
    /// It must be dropped by the thread that made it.
    pub fn new() -> io::Result<Self> {
        let ((inbox, requests), (replies, outbox), parent) = (io::pipe()?, io::pipe()?, getpid());
        let mut stack = vec![0; 256 << 10];
        let mut start = |flags: CloneFlags| {
            let body = Box::new(|| serve(parent, &inbox, &outbox));
            let flags = flags | CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_FILES;
            // SAFETY: the child has its own copy of the memory and a stack to spare. It only makes system
            // calls, and neither allocates nor locks, so the threads that it lacks do not matter.
            unsafe { clone(body, &mut stack, flags, Some(Signal::SIGCHLD as i32)) }
        };
        let plain = start(CloneFlags::empty());
        let (has_own_users, child) =
            (plain.is_err(), plain.or_else(|_| start(CloneFlags::CLONE_NEWUSER))?);
        Ok(Self {
            child,
            requests,
            replies,
            _child_ends: (inbox, outbox),
            ordered: 0,
            has_own_users,
        })
    }

    /// The process by whose files under `/proc` it can be entered.
    pub fn holder(&self) -> Pid {
        self.child
    }

    /// Makes a program that enters it the same user as outside, and not nobody.
    pub fn keep_identity(&self) -> io::Result<()> {
        let same = |id: u32| format!("{id} {id} 1");
        let files = [
            ("uid_map", same(geteuid().as_raw())),
            ("setgroups", "deny".into()),
            ("gid_map", same(getegid().as_raw())),
        ];
        let mut files = files.into_iter().filter(|_| self.has_own_users);
        files.try_for_each(|(name, text)| {
            std::fs::write(format!("/proc/{}/{name}", self.child), text)
        })
    }

    /// For reading and writing, without waiting. All files come before the first socket.
    pub fn open(&mut self, path: &str) -> io::Result<File> {
        self.ask(FILE, path).and_then(|()| self.take()).map(File::from)
    }

    pub fn netlink(&mut self) -> io::Result<File> {
        self.ask(NETLINK, "").and_then(|()| self.take()).map(File::from)
    }

    pub fn tcp_socket(&mut self) -> io::Result<socket2::Socket> {
        if self.ordered <= BATCH {
            self.ask(TCP, "")?;
            self.ordered += BATCH;
        }
        self.ordered -= 1;
        self.take().map(Into::into)
    }

    fn ask(&mut self, kind: u8, path: &str) -> io::Result<()> {
        let mut request: Request = [0; _];
        request[0] = kind;
        request[1..=path.len()].copy_from_slice(path.as_bytes());
        self.requests.write_all(&request)
    }

    fn take(&mut self) -> io::Result<OwnedFd> {
        use nix::poll::{PollFd, PollFlags, poll};
        use std::os::fd::AsFd;

        // The pipe would not close if the child were killed.
        while poll(&mut [PollFd::new(self.replies.as_fd(), PollFlags::POLLIN)], 100u8) != Ok(1) {
            let flags = wait::WaitPidFlag::WEXITED
                | wait::WaitPidFlag::WNOHANG
                | wait::WaitPidFlag::WNOWAIT;
            if wait::waitid(wait::Id::Pid(self.child), flags) != Ok(wait::WaitStatus::StillAlive) {
                return Err(io::Error::other("the process that holds a namespace was killed"));
            }
        }
        let mut reply = [0; 4];
        self.replies.read_exact(&mut reply)?;
        match i32::from_ne_bytes(reply) {
            code @ ..0 => Err(io::Error::from_raw_os_error(-code)),
            // SAFETY: the child has just opened it in our own table, and told nobody else.
            descriptor => Ok(unsafe { OwnedFd::from_raw_fd(descriptor) }),
        }
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        (0..self.ordered).for_each(|_| drop(self.take()));
        let _ = kill(self.child, Signal::SIGKILL).and_then(|()| wait::waitpid(self.child, None));
    }
}

/// The child's whole life. The kernel ends it with its parent, however that dies.
fn serve(parent: Pid, mut inbox: &PipeReader, mut outbox: &PipeWriter) -> isize {
    let (mut request, flags): (Request, _) = ([0; _], SockFlag::SOCK_CLOEXEC);
    if prctl::set_pdeathsig(Signal::SIGKILL).is_err() || getppid() != parent {
        return 1;
    }
    while inbox.read_exact(&mut request).is_ok() {
        for _ in 0..if request[0] == TCP { BATCH } else { 1 } {
            let opened = match (request[0], CStr::from_bytes_until_nul(&request[1..])) {
                (TCP, _) => socket(
                    AddressFamily::Inet,
                    SockType::Stream,
                    flags | SockFlag::SOCK_NONBLOCK,
                    None,
                ),
                (NETLINK, _) => {
                    socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)
                }
                (_, Ok(path)) => {
                    open(path, OFlag::O_RDWR | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC, Mode::empty())
                }
                (_, Err(_)) => Err(Errno::EINVAL),
            };
            let reply = opened.map_or_else(|code| -(code as i32), IntoRawFd::into_raw_fd);
            if outbox.write_all(&reply.to_ne_bytes()).is_err() {
                return 1;
            }
        }
    }
    0
}
