//! The `ssl` commands.

pub(super) mod files;
pub(super) mod keys;
pub(super) mod lists;
pub(super) mod ocsp;
pub(super) mod show;

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringway_proxy::Generation;
use ringway_tls::{Amendment, Store};

use super::commands::Call;
use crate::edits::Editor;

fn generation(call: &Call) -> Arc<Generation> {
    call.session.running.engine.generation()
}

fn store(call: &Call) -> Arc<Store> {
    generation(call).program.tls.store().clone()
}

async fn amend(call: &Call<'_>, amendment: Amendment) -> Result<(), String> {
    Editor::new(&call.session.running).await.amend(amendment, None).await
}

fn decode(text: &str) -> Result<Vec<u8>, String> {
    let digits: String = text.split_whitespace().collect();
    BASE64_STANDARD.decode(digits).map_err(|_| "This is not valid Base64.".into())
}

fn no_certificate(name: &str) -> String {
    format!("Certificate '{name}' doesn't exist!")
}
