//! The options of a flow's socket, and what its kernel tells of it.

use std::io;
use std::time::Duration;

use mio::net::TcpStream;
use serde::{Deserialize, Serialize};
use socket2::SockRef;

pub(super) const HOW_TO_ALLOW: &str = "load it (`modprobe tcp_NAME`), and run as root or add it to the sysctl net.ipv4.tcp_allowed_congestion_control; or change tcp.algorithm";

/// What both ends of a connection ask of their kernel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Tuning {
    pub algorithm: String,
    /// If it is paced: the most payload in a second.
    pub max_rate: Option<u64>,
    pub mss: u16,
}

impl Tuning {
    pub fn apply(&self, socket: SockRef<'_>) -> io::Result<()> {
        socket.set_tcp_nodelay(true)?;
        // A connection that is dropped goes at once, so that none outlives the run.
        socket.set_linger(Some(Duration::ZERO))?;
        system::tune(&socket, self)
    }
}

/// Does not wait for the handshake.
pub(super) fn connect(
    socket: socket2::Socket,
    peer: std::net::SocketAddr,
) -> io::Result<TcpStream> {
    match socket.connect(&peer.into()) {
        #[cfg(unix)]
        Err(cause) if cause.raw_os_error() == Some(nix::libc::EINPROGRESS) => {}
        started => drop(super::reactor::ready(started)?),
    }
    Ok(TcpStream::from_std(socket.into()))
}

/// The first that a socket here cannot have.
pub(super) fn lacking<'a>(algorithms: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    algorithms.into_iter().find(|name| !system::allows(name))
}

/// The bytes that have been written and are not yet acknowledged, where the system tells that.
pub(super) fn unacknowledged(socket: &TcpStream) -> io::Result<Option<u64>> {
    system::queued(socket, false)
}

pub(super) fn has_unsent(socket: &TcpStream) -> io::Result<bool> {
    Ok(system::queued(socket, true)? > Some(0))
}

#[cfg(target_os = "linux")]
mod system {
    use std::io;
    use std::os::fd::AsRawFd;

    use mio::net::TcpStream;
    use nix::sys::socket::{MsgFlags, TimestampingFlag, recv, setsockopt, sockopt};
    use nix::{libc, setsockopt_impl, sockopt_impl};
    use socket2::{Domain, Socket, Type};

    use super::Tuning;
    use crate::testbed::kernel;

    /// Enough to keep a fast flow busy between two turns.
    const MAX_UNSENT: u32 = 128 << 10;

    sockopt_impl!(MaxPacingRate, SetOnly, libc::SOL_SOCKET, libc::SO_MAX_PACING_RATE, u64);
    nix::ioctl_read_bad!(read_unacknowledged, libc::TIOCOUTQ, libc::c_int);
    nix::ioctl_read_bad!(read_unsent, libc::SIOCOUTQNSD, libc::c_int);

    pub fn tune(socket: &Socket, tuning: &Tuning) -> io::Result<()> {
        socket.set_tcp_congestion(tuning.algorithm.as_bytes())?;
        socket.set_tcp_notsent_lowat(MAX_UNSENT)?;
        tuning.max_rate.iter().try_for_each(|rate| setsockopt(socket, MaxPacingRate, rate))?;
        // The ACK of each write then wakes us, by a note in the socket's queue of errors.
        let flags = libc::SOF_TIMESTAMPING_TX_ACK | libc::SOF_TIMESTAMPING_OPT_TSONLY;
        Ok(setsockopt(socket, sockopt::Timestamping, &TimestampingFlag::from_bits_retain(flags))?)
    }

    /// Asking for one that is not loaded would load it into the host's kernel.
    pub fn allows(name: &str) -> bool {
        let probe =
            || Socket::new(Domain::IPV4, Type::STREAM, None)?.set_tcp_congestion(name.as_bytes());
        kernel::loaded().iter().any(|loaded| loaded == name) && probe().is_ok()
    }

    pub fn queued(socket: &TcpStream, is_of_unsent: bool) -> io::Result<Option<u64>> {
        let (descriptor, mut bytes) = (socket.as_raw_fd(), 0);
        while !is_of_unsent && recv(descriptor, &mut [], MsgFlags::MSG_ERRQUEUE).is_ok() {}
        let read = if is_of_unsent { read_unsent } else { read_unacknowledged };
        // SAFETY: the socket is open, and both requests write one `int`.
        unsafe { read(descriptor, &mut bytes) }?;
        Ok(Some(bytes as u64))
    }
}

/// Other systems run their own congestion control.
#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;

    pub fn tune(_: &socket2::Socket, _: &super::Tuning) -> io::Result<()> {
        Ok(())
    }

    pub fn allows(_: &str) -> bool {
        true
    }

    pub fn queued(_: &mio::net::TcpStream, _: bool) -> io::Result<Option<u64>> {
        Ok(None)
    }
}
