//! Reading a server that no file declares.

use crate::loader::Loader;
use crate::syntax::words::quote;
use crate::{Backend, Config, Environment, Invalid, Report, Server, Severity, keyword};

impl Config {
    /// The server that `server NAME WORDS...` would be in this configuration, with no `default-server`.
    /// Its `id` is 0 unless the words give one.
    pub fn parse_server(
        &self,
        backend: &Backend,
        name: &str,
        words: &[String],
        host: &dyn Environment,
    ) -> Result<Server, String> {
        if words.is_empty() {
            return Err("'server' expects <name> and <addr>[:<port>] as arguments.".into());
        }
        let all = [name].into_iter().chain(words.iter().map(String::as_str));
        let mut line: Vec<_> = all.map(|word| quote(word.as_bytes())).collect();
        // As in a file, the address takes variables.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"${}_-+.:/@[]".contains(&byte);
        if let Some(address) =
            words.first().filter(|own| own.contains('$') && own.bytes().all(is_plain))
        {
            line[1].clone_from(address);
        }
        let mut loader = Loader::new(host);
        loader.tls_defaults.clone_from(&self.tls_defaults);
        loader.variables.adopt(&self.variables);
        loader.is_fragment = true;
        let mode = if backend.mode == crate::Mode::Log { "log" } else { "http" };
        let mut text = format!("backend added\n mode {mode}\n server {}\n", line.join(" "));
        text.extend(self.resolvers.iter().map(|section| format!("resolvers {}\n", section.name)));
        let loaded = loader.add_bytes("add server", text.as_bytes()).and_then(|()| loader.finish());
        let (loaded, document) = loaded.map_err(first_error)?;
        let directives = document.sections.iter().flat_map(|section| &section.directives);
        let has_id =
            directives.flat_map(|each| &each.options).any(|option| option.keyword.name == "id");
        let server =
            loaded.config.backends[0].servers.first().ok_or("a server needs an address")?;
        if server.resolvers().is_some_and(|name| self.find_resolvers(name).is_none()) {
            return Err("its `resolvers` section must be one that the files have or name".into());
        }
        let mut server = Server { id: if has_id { server.id } else { 0 }, ..server.clone() };
        server.check.is_detached = true;
        backend.admit_log_server(&server).map_err(|it| explain(it.message, it.help))?;
        keyword::admit(self, backend, &mut server)
            .map_err(|problem| explain(problem.invalid.message, problem.invalid.help))?;
        Ok(server)
    }
}

impl Server {
    /// What a load checks of a server's addresses, for one whose addresses have been changed.
    pub fn validate(&self) -> Result<(), Invalid> {
        keyword::validate_server(self)
    }
}

fn first_error(report: Report) -> String {
    let error = report.diagnostics.into_iter().find(|each| each.severity == Severity::Error);
    error.map_or(String::new(), |error| explain(error.message, error.help))
}

fn explain(message: String, help: Option<String>) -> String {
    match help {
        Some(help) => format!("{message}; {help}"),
        None => message,
    }
}
