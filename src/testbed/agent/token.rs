//! The secret that two agents share. It never crosses the network: each proves that it holds it.

use std::{fmt, io};

use crate::base::error::{Error, Result};

const SHORTEST: usize = 16;

pub(super) type Nonce = [u8; 16];

/// Also a key that is derived from one.
#[derive(Clone)]
pub(crate) struct Token([u8; 32]);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

pub(super) fn nonce() -> io::Result<Nonce> {
    let mut nonce = Nonce::default();
    getrandom::fill(&mut nonce).map(|()| nonce).map_err(|cause| io::Error::other(cause.to_string()))
}

impl Token {
    pub const HOW_TO_MAKE: &str = "make one with `head -c 24 /dev/urandom | base64 > token`, and give both agents --token-file token";

    /// Space around it does not count.
    pub fn new(text: &str) -> Result<Self> {
        match text.trim() {
            secret if secret.len() >= SHORTEST => {
                Ok(Self(blake3::derive_key("shrink agent token, version 1", secret.as_bytes())))
            }
            _ => Err(Error::usage(format!("the token has under {SHORTEST} characters"))
                .remedy(Self::HOW_TO_MAKE)),
        }
    }

    /// The key of a session, from the nonces of its player and its server.
    pub(super) fn for_session(&self, nonces: [Nonce; 2]) -> Self {
        Self(blake3::keyed_hash(&self.0, nonces.as_flattened()).into())
    }

    pub(super) fn sign<const LENGTH: usize>(&self, purpose: &str, message: &[u8]) -> [u8; LENGTH] {
        let mut tag = [0; LENGTH];
        blake3::Hasher::new_keyed(&self.0)
            .update(purpose.as_bytes())
            .update(&[0])
            .update(message)
            .finalize_xof()
            .fill(&mut tag);
        tag
    }

    pub(super) fn has_signed<const LENGTH: usize>(
        &self,
        purpose: &str,
        message: &[u8],
        tag: [u8; LENGTH],
    ) -> bool {
        constant_time_eq::constant_time_eq_n(&self.sign(purpose, message), &tag)
    }
}
