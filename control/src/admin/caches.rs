//! Commands about caches.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::AccessLevel::Admin;
use ringway_config::Cache;
use ringway_content::cache::{Object, Store};
use ringway_runtime::Instant;

use super::commands::{Answer, Call, Command, Run};
use crate::executor::{offload, offload_as_is};

/// The unit of HAProxy's listing.
const BLOCK_BYTES: usize = 1024;
const OBJECTS_PER_WRITE: usize = 256;

pub const COMMANDS: &[Command] = &[
    Command {
        name: "show cache",
        arguments: "[<cache>]",
        level: Admin,
        help: "list the caches and their objects",
        run: Run::Later(|call| Box::pin(show(call))),
    },
    Command {
        name: "purge cache",
        arguments: "<cache> {url <url>|prefix <url>|all}",
        level: Admin,
        help: "remove objects from a cache",
        run: Run::Later(|call| Box::pin(purge(call))),
    },
];

async fn show(call: Call<'_>) -> Answer {
    let generation = call.session.running.engine.generation();
    let indices = match call.words[..] {
        [] => 0..generation.caches.len(),
        [name] => generation
            .config
            .find_cache(name)
            .map(|index| index..index + 1)
            .or(Err("No such cache."))?,
        _ => return Err(call.usage()),
    };
    for index in indices {
        let (store, settings) =
            (generation.caches[index].clone(), &generation.config.caches[index]);
        let free = store.limit().saturating_sub(store.used_bytes()) / BLOCK_BYTES;
        call.session
            .send(&format!(
                "{store:p}: {} (shctx:{store:p}, available blocks:{free})\n",
                settings.name
            ))
            .await?;
        // A listing that is read slowly must not keep objects in memory.
        let list =
            move || store.objects().map(|object| Arc::downgrade(&object)).collect::<Vec<_>>();
        for objects in
            offload(list).await.map_err(|error| error.to_string())?.chunks(OBJECTS_PER_WRITE)
        {
            let mut text = String::new();
            objects
                .iter()
                .filter_map(|object| object.upgrade())
                .for_each(|object| describe(&object, settings, &mut text));
            call.session.send(&text).await?;
        }
    }
    Ok(String::new())
}

fn describe(object: &Arc<Object>, settings: &Cache, text: &mut String) {
    let now = Duration::from_nanos(Instant::read().as_nanos());
    let left = object.description.expiry(settings).as_secs() as i64 - now.as_secs() as i64;
    let (hash, vary) = object.hashes();
    // Writing to a string cannot fail.
    let _ = writeln!(
        text,
        "{object:p} hash:{hash} vary:{vary:#018x} size:{} ({} blocks), refcount:{}, expire:{left} url:{}",
        object.description.head_bytes() + object.body.len(),
        object.bytes().div_ceil(BLOCK_BYTES),
        Arc::strong_count(&object.body) - 1,
        object.url.escape_ascii(),
    );
}

async fn purge(call: Call<'_>) -> Answer {
    type Removal = fn(&Store, &[u8]) -> usize;
    let (name, url, remove): (_, _, Removal) = match call.words[..] {
        [name, "all"] => (name, "", Store::purge),
        [_, "url" | "prefix", url] if !url.contains("://") => {
            return Err("A URL starts with its scheme, as in 'https://example.com/'.".into());
        }
        [name, "prefix", url] => (name, url, Store::purge),
        [name, "url", url] => (name, url, |store, url| store.invalidate(store.key(url))),
        _ => return Err(call.usage()),
    };
    let generation = call.session.running.engine.generation();
    let index = generation.config.find_cache(name).or(Err("No such cache."))?;
    let (store, url) = (generation.caches[index].clone(), url.to_owned());
    // It takes locks that data cores wait for, so it must not run at a low priority.
    let count = offload_as_is(move || remove(&store, url.as_bytes())).await;
    Ok(format!("Purged {}.\n", count.map_err(|error| error.to_string())?))
}
