//! Reading the files that `filter spoe` lines name. They have haproxy.cfg's words and conditions, and
//! sections of their own.

mod scope;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::keyword::Context;
use crate::loader::Loader;
use crate::syntax::cfg;
use crate::{Config, Invalid, Line, Problem, SpoeEngine, Word, value};

const MAX_FILE_BYTES: usize = 1 << 20;
const MAX_ENGINES: usize = 10_000;

/// The statements of a file, by the name of their scope.
type Scopes = Vec<(Option<Word>, Vec<Vec<Word>>)>;

impl Loader<'_> {
    /// Gives `config` an engine for each such line.
    pub fn read_spoe(&mut self, config: &mut Config) {
        let frontends = config.frontends.iter().map(|own| &own.rules);
        let all = frontends.chain(config.backends.iter().map(|own| &own.rules));
        let mut lines: Vec<_> = all
            .flat_map(|rules| &rules.filters)
            .filter(|line| line.words[0].text == "spoe")
            .collect();
        // A `listen` section is both a frontend and a backend.
        lines.sort_by_key(|line| line.span());
        lines.dedup_by_key(|line| line.span());
        if let Some(line) = lines.get(MAX_ENGINES) {
            return self.problems.error(
                Invalid::new(format!("there may be at most {MAX_ENGINES} such filters"))
                    .at(line.span()),
            );
        }
        let mut files = HashMap::new();
        let engines = lines.into_iter().filter_map(|line| {
            let engine = self.engine(config, line, &mut files);
            self.problems.check(engine).map(Arc::new)
        });
        config.spoe = Arc::new(engines.collect());
    }

    fn engine(
        &mut self,
        config: &Config,
        line: &Line,
        files: &mut HashMap<PathBuf, Scopes>,
    ) -> Result<SpoeEngine, Problem> {
        let form = |text: &str| {
            Invalid::new(text).help("the form is `filter spoe [engine NAME] config FILE`")
        };
        let (mut name, mut file) = (None, None);
        for pair in line.words[1..].chunks(2) {
            match pair {
                [key, word] if key.text == "engine" && name.is_none() => name = Some(word),
                [key, word] if key.text == "config" && file.is_none() => file = Some(word),
                _ => {
                    return Err(
                        form("this is not expected here, or lacks its value").at(pair[0].span)
                    );
                }
            }
        }
        let file = file.ok_or_else(|| form("this filter needs its file").at(line.span()))?;
        let path = line.resolve(&file.text);
        if !files.contains_key(&path) {
            let scopes = self.scopes(&path).map_err(|invalid| invalid.at(file.span))?;
            files.insert(path.clone(), scopes);
        }
        let scopes = &files[&path];
        let names = || scopes.iter().filter_map(|(name, _)| Some(name.as_ref()?.text.as_str()));
        match name {
            Some(name) if !names().any(|own| own == name.text) => {
                let invalid =
                    Invalid::new(format!("{} has no scope `[{}]`", path.display(), name.text));
                return Err(invalid.suggest(&name.text, names()).at(name.span));
            }
            None if names().next().is_some() => {
                return Err(
                    form("this file has scopes, so the filter must name one").at(line.span())
                );
            }
            _ => {}
        }
        let own = scopes
            .iter()
            .filter(|(own, _)| own.as_ref() == name)
            .flat_map(|(_, statements)| statements);
        let mut context = Context::new(&self.sources, self.environment, &mut self.problems);
        let mut engine = scope::read(own, (line, config), &mut context, &mut self.document)?;
        engine.name = name.map_or_else(|| engine.agent.clone(), |name| name.text.clone());
        Ok(engine)
    }

    fn scopes(&mut self, path: &std::path::Path) -> Result<Scopes, Invalid> {
        let name = path.display().to_string();
        let bytes = self.environment.read(path, MAX_FILE_BYTES);
        let bytes = bytes.map_err(|error| Invalid::new(format!("cannot read {name}: {error}")))?;
        if bytes.len() > MAX_FILE_BYTES {
            return Err(Invalid::new(format!("{name} is larger than the limit of 1 MiB")));
        }
        let file = self.sources.add_bytes(&name, &bytes);
        let mut scopes: Scopes = vec![(None, Vec::new())];
        for words in cfg::statements(
            &self.sources,
            file,
            &mut self.variables,
            &mut self.document,
            &mut self.problems,
        ) {
            let Some(rest) = words[0].text.strip_prefix('[') else {
                scopes
                    .last_mut()
                    .into_iter()
                    .for_each(|(_, statements)| statements.push(words.clone()));
                continue;
            };
            let name = rest.strip_suffix(']').filter(|_| words.len() == 1);
            let checked = name
                .ok_or_else(|| Invalid::new("a scope starts with `[NAME]`, alone on its line"))
                .and_then(value::name);
            self.problems.check(checked.map_err(|invalid| invalid.at(words[0].span)));
            scopes.push((Some(Word::new(name.unwrap_or(rest), words[0].span)), Vec::new()));
        }
        Ok(scopes)
    }
}
