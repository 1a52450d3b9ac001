//! The commands that Lua scripts add.

use std::os::fd::OwnedFd;

use ringway_proxy::WANTS_INPUT;

use super::Session;
use super::commands::Answer;
use crate::executor::Stream;

/// The name of the longest one that `words` begin with.
pub fn find(session: &Session, words: &[String]) -> Option<String> {
    let generation = session.running.engine.generation();
    let names = generation.program.scripts.as_ref()?.commands().map(|(name, _)| name);
    let is_spelled = |name: &&str| name.split(' ').eq(words.iter().take(name.split(' ').count()));
    names.filter(is_spelled).max_by_key(|name| name.len()).map(str::to_owned)
}

/// A line for each whose name starts like this.
pub fn list(session: &Session, start: &str) -> String {
    let generation = session.running.engine.generation();
    let all = generation.program.scripts.iter().flat_map(|scripts| scripts.commands());
    let wanted = all.filter(|(name, _)| name.starts_with(start));
    wanted.map(|(name, help)| format!("  {name:39} : {help}\n")).collect()
}

pub async fn run(session: &mut Session, name: String, words: &[String]) -> Answer {
    let end = session.running.engine.run_script_command(name, words.into())?;
    let mut script =
        Stream::accepted(OwnedFd::from(end).into()).map_err(|error| error.to_string())?;
    let failed = |_| "The script has failed; the log says why.".to_owned();
    // The end of a piece may lie within a character.
    let mut output = Vec::new();
    loop {
        let mut length = [0; 4];
        script.read_exact(&mut length).await.map_err(failed)?;
        match u32::from_be_bytes(length) {
            0 => return Ok(String::from_utf8_lossy(&output).into()),
            WANTS_INPUT => match session.read_line().await {
                Some(line) => script.write_all(line.as_bytes()).await.map_err(failed)?,
                None => script.finish().await.map_err(failed)?,
            },
            length => {
                let start = output.len();
                output.resize(start + length as usize, 0);
                script.read_exact(&mut output[start..]).await.map_err(failed)?;
                let cut = str::from_utf8(&output).err().filter(|error| error.error_len().is_none());
                let rest = output.split_off(cut.map_or(output.len(), |error| error.valid_up_to()));
                session
                    .send(&String::from_utf8_lossy(&std::mem::replace(&mut output, rest)))
                    .await?;
            }
        }
    }
}
