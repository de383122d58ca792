//! Accepts connections, and lets in only those that prove the token. It serves one player at a time, as two would share the path.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::Interest;
use mio::net::{TcpListener, TcpStream, UdpSocket};
use socket2::{Domain, SockRef, Socket, Type};

use super::limits::ServerLimits;
use super::session::Session;
use super::token::{Token, nonce};
use super::wire::{Channel, Reply, Request, VERSION, garbled};
use crate::base::error::{Error, Result};
use crate::testbed::event_loop::connections::BOTH_WAYS;
use crate::testbed::reactor::{LISTENER, Reactor, WAKE, failed};
use crate::testbed::sockets;

/// How long a connection may take to say what it is. The player's own may be held up by the load that it makes.
const PATIENCE: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(120)];
/// Of those from any other address. The oldest gives way.
const MAX_STRANGERS: usize = 64;
const MAX_WAIT: Duration = Duration::from_millis(100);

pub(crate) struct Server {
    listener: TcpListener,
    datagrams: UdpSocket,
    reactor: Reactor,
    token: Token,
    limits: ServerLimits,
    /// By token, as the session's connections are.
    callers: HashMap<usize, Caller>,
    last_token: usize,
    session: Option<Session>,
}

/// A connection that has yet to say what it is.
struct Caller {
    channel: Channel<TcpStream>,
    address: SocketAddr,
    deadline: Instant,
    is_stranger: bool,
    /// Once it has been challenged.
    key: Option<Token>,
}

impl Server {
    /// For TCP and UDP, on that address alone.
    pub fn bind(address: SocketAddr, token: Token, limits: ServerLimits) -> Result<Self> {
        let bind = |kind: Type, address: SocketAddr| {
            let socket = Socket::new(Domain::for_address(address), kind, None)?;
            if address.is_ipv6() {
                socket.set_only_v6(true)?;
            }
            socket.set_reuse_address(cfg!(unix) && kind == Type::STREAM)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into()).map(|()| socket)
        };
        let open = || {
            let (stream, reactor) = (bind(Type::STREAM, address)?, Reactor::new()?);
            stream.listen(limits.connections.min(65_535) as i32)?;
            let mut listener = TcpListener::from_std(stream.into());
            let mut datagrams =
                UdpSocket::from_std(bind(Type::DGRAM, listener.local_addr()?)?.into());
            // A system that allows less keeps its own.
            let _ = SockRef::from(&datagrams).set_recv_buffer_size(4 << 20);
            reactor.watch(&mut listener, LISTENER, Interest::READABLE)?;
            reactor.watch(&mut datagrams, WAKE, Interest::READABLE)?;
            Ok(Self {
                listener,
                datagrams,
                reactor,
                token,
                limits,
                callers: HashMap::default(),
                last_token: 0,
                session: None,
            })
        };
        open().map_err(|cause: io::Error| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .remedy("give --listen an address of this host, with a port that is free")
        })
    }

    pub fn address(&self) -> Result<SocketAddr> {
        self.listener.local_addr().map_err(failed)
    }

    /// Until it is killed or, if `is_once`, until a session has ended. `say` hears of sessions and refusals.
    pub fn run(mut self, is_once: bool, say: &dyn Fn(&str)) -> Result<()> {
        loop {
            let wait = self.session.as_ref().map_or(MAX_WAIT, Session::idle_time).min(MAX_WAIT);
            let (began, ready) = (Instant::now(), self.reactor.wait(wait).map_err(failed)?);
            for token in ready {
                match (token, &mut self.session) {
                    (WAKE, _) => {}
                    (LISTENER, _) => self.accept(),
                    (_, Some(session)) if !self.callers.contains_key(&token) => {
                        session.serve(token)
                    }
                    _ => self.interview(token, say),
                }
            }
            self.callers.retain(|_, caller| caller.deadline > began);
            let Some(session) = &mut self.session else {
                while self.datagrams.recv_from(&mut [0]).is_ok() {}
                continue;
            };
            if let Err(cause) = session.turn(&self.datagrams, began.elapsed().saturating_sub(wait))
            {
                say(&session.farewell(&cause));
                self.session = None;
                if is_once {
                    return Ok(());
                }
            }
        }
    }

    /// A connection that cannot be taken is the caller's loss, and no reason to stop serving.
    fn accept(&mut self) {
        while let Ok((mut socket, address)) = self.listener.accept() {
            let session =
                self.session.as_ref().filter(|session| session.player.ip() == address.ip());
            let strangers = || self.callers.iter().filter(|(_, caller)| caller.is_stranger);
            let is_full = session.is_some_and(|session| {
                (session.flows() + self.callers.len()) as u64
                    >= self.limits.connections + MAX_STRANGERS as u64
            });
            let is_stranger = session.is_none();
            if is_stranger
                && strangers().count() >= MAX_STRANGERS
                && let Some(oldest) = strangers().map(|(&token, _)| token).min()
            {
                self.callers.remove(&oldest);
            }
            self.last_token = (self.last_token + 1) % LISTENER;
            // Whatever is not served is reset, so that its player cannot take it for finished.
            let is_set = SockRef::from(&socket)
                .set_linger(Some(Duration::ZERO))
                .and(socket.set_nodelay(true))
                .is_ok();
            if is_set
                && !is_full
                && self.reactor.watch(&mut socket, self.last_token, BOTH_WAYS).is_ok()
            {
                let deadline = Instant::now() + PATIENCE[usize::from(!is_stranger)];
                let channel = Channel::new(socket);
                let caller = Caller { channel, address, deadline, is_stranger, key: None };
                self.callers.insert(self.last_token, caller);
            }
        }
    }

    fn interview(&mut self, token: usize, say: &dyn Fn(&str)) {
        let Some(mut caller) = self.callers.remove(&token) else { return };
        let (fault, remedy) = loop {
            let request = caller.channel.flush().and_then(|()| caller.channel.receive());
            match (request, caller.key.take()) {
                (Ok(None), key) => {
                    return drop(self.callers.insert(token, Caller { key, ..caller }));
                }
                (Ok(Some(Request::Flow { tag, order })), None) => {
                    if let Some(session) = &mut self.session
                        && session.player.ip() == caller.address.ip()
                    {
                        session.admit(token, caller.channel, tag, &order);
                    }
                    return;
                }
                (Ok(Some(Request::Hello { version: VERSION, nonce: other })), None) => {
                    let Ok(own) = nonce() else { return };
                    caller.key = Some(self.token.for_session([other, own]));
                    caller.channel.post(&Reply::Challenge(own));
                }
                (Ok(Some(Request::Hello { .. })), None) => {
                    let fault = "the two speak different versions";
                    break (fault.into(), "run one release of shrink at both ends");
                }
                (Ok(Some(Request::Proof { tag, algorithms, timeout })), Some(key)) => {
                    if !key.has_signed("player", &[], tag) {
                        break ("the token is wrong".into(), "give both agents the same token");
                    } else if self.session.is_some() {
                        let fault = "it is serving another player";
                        break (fault.into(), "wait until that one is done");
                    } else if let Some(name) =
                        sockets::lacking(algorithms.iter().map(String::as_str))
                    {
                        let fault =
                            format!("its host does not allow the congestion control `{name}`");
                        break (fault, sockets::HOW_TO_ALLOW);
                    }
                    let (Caller { mut channel, address, .. }, limits) = (caller, self.limits);
                    channel.post(&Reply::Welcome { tag: key.sign("server", &[]), limits });
                    say(&format!("Serving {address}."));
                    self.session = Some(Session::new(channel, address, key, limits, timeout));
                    return;
                }
                (Ok(Some(_)), _) => break (garbled().to_string(), "play with `shrink agent play`"),
                (Err(_), _) => return,
            }
        };
        say(&format!("Refused {}: {fault}.", caller.address));
        caller.channel.post(&Reply::Refusal(fault, remedy.into()));
        let _ = SockRef::from(&caller.channel.socket).set_linger(None).and(caller.channel.flush());
    }
}
