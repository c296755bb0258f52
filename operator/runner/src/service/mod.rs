//! The operator's calls: commands, tools and files. Each has a connection and a thread of its own.

mod copy;
pub mod process;
pub mod terminal;

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{Ipv4Addr, Ipv6Addr, Shutdown, TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::Context;
use cloister_wire::{
    Bootstrap, Secret,
    exec::{Fault, FaultCode, Frame, Handshake, Kind, Request, Side},
    layout,
};
use rustix::rand::{GetRandomFlags, getrandom};

use crate::{confine::Workspace, tools::Tools};

const MAX_CALLS: usize = 128;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// An error such as too many open files would repeat at once without this pause.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

struct Service {
    key: Secret,
    environment: process::Environment,
    tools: Tools,
}

/// This is called before anything else runs, so that nothing can take the port, and an early call waits its
/// turn.
pub fn listen() -> anyhow::Result<TcpListener> {
    TcpListener::bind((Ipv6Addr::UNSPECIFIED, layout::RUNNER_PORT))
        .or_else(|_| TcpListener::bind((Ipv4Addr::UNSPECIFIED, layout::RUNNER_PORT)))
        .with_context(|| format!("cannot listen on port {}", layout::RUNNER_PORT))
}

pub fn start(listener: TcpListener, bootstrap: &Bootstrap) -> anyhow::Result<()> {
    let service = Arc::new(Service {
        key: bootstrap.launch.access_key.clone(),
        environment: process::Environment::of(bootstrap),
        tools: Tools::new(Workspace::at(layout::WORKSPACE).context("cannot find the workspace")?),
    });
    let accept = move || {
        for stream in listener.incoming() {
            let calls = Arc::strong_count(&service);
            let service = Arc::clone(&service);
            // Beyond the limit there is some room for the calls that are being refused.
            let started = stream.and_then(|stream| match calls <= 2 * MAX_CALLS {
                true => thread::Builder::new().spawn(move || service.serve(&stream, calls)).map(drop),
                false => Ok(()),
            });
            if started.is_err() {
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    };
    thread::Builder::new().spawn(accept).map(drop).context("cannot serve the operator's calls")
}

impl Service {
    fn serve(&self, mut stream: &TcpStream, calls: usize) -> io::Result<()> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(HANDSHAKE_TIMEOUT))?;
        authenticate(stream, &self.key)?;
        let request = receive(stream)?.parse();
        stream.set_read_timeout(None)?;
        let last = match request {
            _ if calls > MAX_CALLS => Err(Fault::new(
                FaultCode::RateLimited,
                format!("the sandbox serves {MAX_CALLS} calls at a time; wait for one to end"),
            )),
            Some(request) => self.answer(request, stream),
            None => Err(Fault::new(
                FaultCode::Conflict,
                "the sandbox's runner is older than this call; suspend and resume the sandbox",
            )),
        };
        send(stream, &last.unwrap_or_else(|fault| Frame::json(Kind::Failure, &fault)))?;
        // Closing with input unread would reset the connection, and could take the last frame with it.
        stream.shutdown(Shutdown::Write)?;
        stream.set_read_timeout(Some(HANDSHAKE_TIMEOUT))?;
        let _ = io::copy(&mut stream, &mut io::sink());
        stream.shutdown(Shutdown::Both)
    }

    fn answer(&self, request: Request, stream: &TcpStream) -> Result<Frame, Fault> {
        let workspace = &self.tools.workspace;
        match request {
            Request::Exec(command) => {
                let exit = self.environment.run(&command, stream, |frame| send(stream, &frame))?;
                Ok(Frame::json(Kind::Exit, &exit))
            }
            Request::Tool(tool) => self.tools.call(tool, &self.environment, stream),
            Request::List { path } => copy::list(workspace, &path),
            Request::Download { path } => copy::download(workspace, &path, stream),
            Request::Upload { path, executable } => copy::upload(workspace, &path, executable, stream),
            Request::MakeFolder { path } => copy::make_folder(workspace, &path),
        }
    }
}

fn authenticate(mut stream: &TcpStream, key: &Secret) -> io::Result<()> {
    let mut handshake = Handshake { key, operator: [0; 32], runner: [0; 32] };
    stream.read_exact(&mut handshake.operator)?;
    // Linux fills a request of up to 256 bytes whole.
    getrandom(&mut handshake.runner, GetRandomFlags::empty())?;
    let own = handshake.proof(Side::Runner).ok_or(ErrorKind::PermissionDenied)?;
    stream.write_all(&[handshake.runner, own].concat())?;
    let mut proof = [0; 32];
    stream.read_exact(&mut proof)?;
    handshake.accepts(Side::Operator, &proof).then_some(()).ok_or(ErrorKind::PermissionDenied.into())
}

pub fn send(mut stream: &TcpStream, frame: &Frame) -> io::Result<()> {
    stream.write_all(&frame.encode())
}

fn receive(mut stream: &TcpStream) -> io::Result<Frame> {
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    let mut frame = Frame::from_head(head).ok_or(ErrorKind::InvalidData)?;
    stream.read_exact(&mut frame.payload)?;
    Ok(frame)
}
