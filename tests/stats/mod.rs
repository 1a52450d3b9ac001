//! Statistics: on the command socket, on the page, for Prometheus, and in stored files.

mod commands;
mod exporter;
mod page;
mod stored;

use crate::support::{Ringway, eventually};

/// One cell of `show stat`, in the line that starts with `subject`, such as `web,a`.
#[track_caller]
pub fn cell(ringway: &Ringway, subject: &str, column: &str) -> String {
    let table = ringway.ask("show stat");
    let position = table[2..].split(',').position(|name| name == column).unwrap();
    let line = table.lines().find(|line| line.starts_with(&format!("{subject},")));
    line.unwrap_or_else(|| panic!("{table}")).split(',').nth(position).unwrap().into()
}

#[track_caller]
pub fn await_cell(ringway: &Ringway, subject: &str, column: &str, value: &str) {
    eventually(&format!("{subject} has {column}={value}"), || {
        cell(ringway, subject, column) == value
    });
}

/// The head and the body of the answer to `start`, such as `GET /`, with more `fields` and a `form`.
#[track_caller]
fn exchange(ringway: &Ringway, start: &str, fields: &str, form: &str) -> (String, String) {
    let mut client = ringway.connect();
    let length = form.len();
    client.send(format!("{start} HTTP/1.1\r\nhost: lb\r\nconnection: close\r\ncontent-length: {length}\r\n{fields}\r\n{form}"));
    let head = client.head();
    let body = if head.contains("chunked") { client.chunked_body().0 } else { client.rest().0 };
    (head, String::from_utf8(body).unwrap())
}

#[track_caller]
fn get(ringway: &Ringway, target: &str) -> String {
    let (head, body) = exchange(ringway, &format!("GET {target}"), "", "");
    assert!(head.starts_with("HTTP/1.1 200"), "{head}");
    body
}

/// So many backends of ten servers that a dump of them fills every buffer on its way.
fn many_backends() -> String {
    let servers: String =
        (0..10).map(|index| format!(" server s{index} 127.0.0.1:1 disabled\n")).collect();
    (0..400).map(|index| format!("backend b{index}\n{servers}")).collect()
}
