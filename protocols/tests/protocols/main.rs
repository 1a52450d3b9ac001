//! The crate's tests, as one executable.

mod h1_body;
mod h1_encode;
mod h1_properties;
mod h1_request;
mod h1_response;
mod head;
mod proxy;
mod support;
