//! Telling systemd how the service is doing, for `Type=notify` and `Type=notify-reload`.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use ringway_runtime::Instant;

pub struct Systemd(Option<SocketAddr>);

impl Systemd {
    /// It is silent unless `is_wanted` and `NOTIFY_SOCKET` is set.
    pub fn new(is_wanted: bool) -> Self {
        let name = std::env::var_os("NOTIFY_SOCKET").filter(|_| is_wanted);
        Self(name.and_then(|name| match name.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name).ok(),
            None => SocketAddr::from_pathname(name).ok(),
        }))
    }

    pub fn ready(&self) {
        self.send(&format!("READY=1\nMAINPID={}\nSTATUS=Ready.\n", std::process::id()));
    }

    pub fn reloading(&self) {
        let micros = Instant::read().as_nanos() / 1000;
        self.send(&format!("RELOADING=1\nMONOTONIC_USEC={micros}\nSTATUS=Reloading.\n"));
    }

    pub fn reloaded(&self, success: bool) {
        if success { self.ready() } else { self.send("READY=1\nSTATUS=Reload failed!\n") }
    }

    pub fn stopping(&self) {
        self.send("STOPPING=1\n");
    }

    fn send(&self, text: &str) {
        if let (Some(address), Ok(socket)) = (&self.0, UnixDatagram::unbound()) {
            // A manager that does not listen is no reason to stop serving.
            let _ = socket.set_nonblocking(true);
            let _ = socket.send_to_addr(text.as_bytes(), address);
        }
    }
}
