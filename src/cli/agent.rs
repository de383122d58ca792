//! `shrink agent`.

use std::io::Read;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::{SetupArgs, count};
use super::{Console, replay};
use crate::base::error::{Error, Result};
use crate::base::units::{Delay, Size};
use crate::study::Replay;
use crate::testbed::{Remote, Server, ServerLimits, Token};

const USUAL_ADDRESS: &str = "127.0.0.1:7411";
const MAX_TOKEN_LENGTH: u64 = 4096;

/// Replay flows between two real hosts, through whatever lies between them
#[derive(clap::Args)]
#[command(
    after_help = "Example, on two hosts:\n  shrink agent serve --listen 192.0.2.2:7411 --token-file token\n  shrink agent play small.toml --server 192.0.2.2:7411 --token-file token -o run/"
)]
pub(super) struct Args {
    #[command(subcommand)]
    role: Role,
    /// A file with the secret that both agents share [default: $SHRINK_TOKEN]
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Role {
    Serve(Serve),
    Play(Box<Play>),
}

/// Answer the flows of a player that holds the token
#[derive(clap::Args)]
#[command(after_help = "Example:\n  shrink agent serve --listen 192.0.2.2:7411 --token-file token")]
struct Serve {
    /// The one address to listen on, for TCP and UDP; port 0 takes any that is free
    #[arg(long, value_name = "ADDRESS:PORT", default_value = USUAL_ADDRESS)]
    listen: SocketAddr,
    /// The most flows at once
    #[arg(long, value_name = "N", default_value = "10000", value_parser = count)]
    max_connections: u64,
    /// The most that one flow may carry each way
    #[arg(long, value_name = "SIZE", default_value = "100GB")]
    max_bytes: Size,
    /// Exit after one player
    #[arg(long)]
    once: bool,
}

/// Measure the path to a server, and replay a scenario over it as it stands
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shrink agent play small.toml --server 192.0.2.2:7411 --token-file token -o run/"
)]
struct Play {
    /// Where `shrink agent serve` listens
    #[arg(long, value_name = "HOST:PORT", default_value = USUAL_ADDRESS)]
    server: String,
    /// The result folder to write
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
    /// Give up on a server that is silent for so long, from 1s to 1h
    #[arg(long, value_name = "TIME", default_value = "10s")]
    timeout: Delay,
    #[command(flatten)]
    setup: SetupArgs,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let token = match (&self.token_file, std::env::var("SHRINK_TOKEN")) {
            (Some(path), _) => read_token(path)?,
            (None, Ok(text)) => Token::new(&text).map_err(|error| error.at("SHRINK_TOKEN"))?,
            (None, Err(_)) => {
                return Err(Error::usage("agents need a token").remedy(Token::HOW_TO_MAKE));
            }
        };
        match self.role {
            Role::Serve(Serve { listen, max_connections, max_bytes, once }) => {
                let connections = max_connections.min(1 << 32);
                let limits = ServerLimits { connections, bytes: max_bytes.0 as u64 };
                let server = Server::bind(listen, token, limits)?;
                let address = server.address()?;
                let text = format!("Listening on {address}.\n");
                console.report(Path::new(""), &text, json!({"address": address}), &[]);
                server.run(once, &|text| console.say(text))
            }
            Role::Play(play) => {
                let Play { server, output, timeout, setup } = *play;
                if !(1.0..=3600.0).contains(&timeout.0) {
                    return Err(Error::usage("--timeout is out of range").remedy("give 1s to 1h"));
                }
                let remote = Some(Remote { address: server, token, timeout: timeout.0 });
                let setup = setup.into_setup(console)?.set("engine.name", "testbed");
                replay::carry_out(
                    &Replay { remote, ..Replay::new(setup, &output) },
                    Some(&output),
                    console,
                )
            }
        }
    }
}

fn read_token(path: &Path) -> Result<Token> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_TOKEN_LENGTH).read_to_end(&mut bytes))
        .map_err(|cause| Error::reading(path, &cause))?;
    Token::new(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}'))
        .map_err(|error| error.in_file(path))
}
