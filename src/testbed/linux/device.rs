//! A network namespace whose only way out is a TUN device of ours.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;

use mio::Interest;
use mio::unix::SourceFd;
use netlink_packet_route::link::LinkAttribute;
use nix::libc;

use super::namespace::Namespace;
use super::netlink::{LOOPBACK, Netlink};
use crate::base::error::{Error, Result};
use crate::model::scenario::Scenario;
use crate::testbed::kernel;
use crate::testbed::reactor::{Reactor, WAKE, ready};

/// The device's index.
pub(super) const TUN: u32 = 100;
const RIGHTS: &str = "run it as root, or allow user namespaces (the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns); a container needs CAP_SYS_ADMIN and CAP_NET_ADMIN";

nix::ioctl_write_ptr_bad!(set_index, libc::TUNSETIFINDEX, u32);
nix::ioctl_write_ptr_bad!(attach, libc::TUNSETIFF, [u8; size_of::<libc::ifreq>()]);

pub(super) struct Device {
    tun: File,
    pub netlink: Netlink,
    pub namespace: Namespace,
}

fn needs(what: &'static str, remedy: &'static str) -> impl Fn(io::Error) -> Error {
    move |cause| Error::new(format!("cannot {what}: {cause}")).remedy(remedy)
}

pub(super) fn not_set_up(cause: io::Error) -> Error {
    needs("set up a network namespace", RIGHTS)(cause)
}

impl Device {
    /// It has no address and no route yet.
    pub fn new(scenario: &Scenario, mtu: u32, reactor: &Reactor) -> Result<Self> {
        let loaded = kernel::loaded();
        let is_missing = |name: &&str| loaded.iter().all(|known| known != name);
        if let Some(name) = kernel::names_in(scenario).into_iter().find(is_missing) {
            let (fault, known) =
                (format!("this kernel has no congestion control `{name}`"), loaded.join(", "));
            let remedy = format!(
                "have root run `modprobe tcp_{name}`, or set tcp.algorithm to one of: {known}"
            );
            return Err(Error::new(fault).remedy(remedy));
        }
        let mut namespace = Namespace::new().map_err(needs("make a network namespace", RIGHTS))?;
        let tun = namespace.open("/dev/net/tun").map_err(needs(
            "open /dev/net/tun",
            "it must be there (`modprobe tun`), and all must be allowed to read and write it",
        ))?;
        let netlink =
            Netlink(namespace.netlink().map_err(needs("reach a network namespace", RIGHTS))?);
        let mut device = Self { tun, netlink, namespace };
        device.plug_in(mtu, reactor).map_err(not_set_up)?;
        Ok(device)
    }

    fn plug_in(&mut self, mtu: u32, reactor: &Reactor) -> io::Result<()> {
        // An `ifreq` with a name, and then flags.
        let mut request = [0; _];
        request[..3].copy_from_slice(b"tun");
        request[libc::IFNAMSIZ..][..2]
            .copy_from_slice(&((libc::IFF_TUN | libc::IFF_NO_PI) as i16).to_ne_bytes());
        // SAFETY: the file is open, and each request has the size that the kernel copies. The second is written back.
        unsafe {
            set_index(self.tun.as_raw_fd(), &TUN)
                .and_then(|_| attach(self.tun.as_raw_fd(), &raw mut request))
        }?;
        self.netlink.bring_up(LOOPBACK, Vec::new())?;
        // The longest queue that is allowed holds a burst until our next turn.
        self.netlink.bring_up(
            TUN,
            vec![LinkAttribute::Mtu(mtu), LinkAttribute::TxQueueLen(i16::MAX as u32)],
        )?;
        reactor.watch(&mut SourceFd(&self.tun.as_raw_fd()), WAKE, Interest::READABLE)
    }

    /// Names are under `net/`.
    pub fn set_sysctls(&mut self, settings: Vec<(&str, String)>) -> io::Result<()> {
        for (name, value) in settings {
            match self.namespace.open(&format!("/proc/sys/net/{name}")) {
                // Older kernels lack a few, and then keep their fixed values.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                file => file
                    .and_then(|mut file| file.write_all(value.as_bytes()))
                    .map_err(|cause| io::Error::other(format!("{name}: {cause}")))?,
            }
        }
        Ok(())
    }

    /// The next packet that its kernel has sent.
    pub fn receive<'a>(&mut self, room: &'a mut [u8]) -> io::Result<Option<&'a mut [u8]>> {
        Ok(ready(self.tun.read(room))?.map(|length| &mut room[..length]))
    }

    pub fn deliver(&mut self, packet: &[u8]) -> io::Result<()> {
        self.tun.write(packet).map(drop)
    }
}
