//! Lua scripts.

mod actions;
mod filters;
mod limits;
mod loading;
mod services;
mod sockets;
mod world;

use std::process::Command;

use tempfile::TempDir;

use crate::support::{ADMIN, Origin, Ringway};

/// Both kinds of state. Tests run on two cores, so the shared one has a thread of its own.
const LOADS: [&str; 2] = ["lua-load", "lua-load-per-thread"];

struct Scripted {
    ringway: Ringway,
    origin: Origin,
    folder: TempDir,
    /// The whole configuration.
    config: String,
}

/// Runs `script`, with `rules` in a `listen` section whose server is the origin. `rules` may go on with
/// other sections. In both, `HERE` stands for the script's folder and `ORIGIN` for the origin's address.
fn start(load: &str, script: &str, rules: &str) -> Scripted {
    start_with(load, &[("a.lua", script)], rules)
}

/// The first file is the script.
fn start_with(load: &str, files: &[(&str, &str)], rules: &str) -> Scripted {
    let origin = Origin::new();
    let (folder, config) = prepare(load, files, rules, &origin);
    Scripted { ringway: Ringway::start(&config), origin, folder, config }
}

/// What a start that fails says.
fn refusal(script: &str, rules: &str) -> String {
    let (_folder, config) = prepare(LOADS[1], &[("a.lua", script)], rules, &Origin::new());
    Ringway::failure(Command::new(Ringway::BINARY), &config)
}

fn prepare(load: &str, files: &[(&str, &str)], rules: &str, origin: &Origin) -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let fill = |text: &str| {
        text.replace("HERE", folder.path().to_str().unwrap())
            .replace("ORIGIN", &origin.address().to_string())
    };
    files
        .iter()
        .for_each(|(name, text)| std::fs::write(folder.path().join(name), fill(text)).unwrap());
    let config = fill(&format!(
        "{ADMIN}global\n tune.lua.bool-sample-conversion normal\n {load} HERE/a.lua first\n\
         listen web\n bind 127.0.0.1:0\n server a ORIGIN\n{rules}\n"
    ));
    (folder, config)
}

/// A script with the command `eval`, which shows the results of these statements, each on its line.
fn evaluating(statements: &[&str]) -> String {
    let functions: Vec<_> =
        statements.iter().map(|each| format!("function() {each} end")).collect();
    format!(
        r#"local all = {{ {} }}
        core.register_cli({{ "eval" }}, "shows results", function(applet)
          for _, each in ipairs(all) do
            local results = table.pack(each())
            for index = 1, results.n do results[index] = tostring(results[index]) end
            applet:send(table.concat(results, " ") .. "\n")
          end
        end)"#,
        functions.join(",\n")
    )
}

impl Scripted {
    /// The status and the body of the answer to a GET.
    fn get(&self, path: &str) -> (u16, String) {
        self.ringway.connect().send(format!("GET {path} HTTP/1.1\r\nhost: a\r\n\r\n")).response()
    }

    /// Runs [`evaluating`]'s command, and compares each line.
    #[track_caller]
    fn expect(&self, cases: &[(&str, &str)]) {
        let answer = self.ringway.ask("eval");
        let mut lines = answer.lines();
        for (statement, wanted) in cases {
            let found = lines.next().unwrap_or_default();
            if found.starts_with("The script has failed") {
                panic!("{statement}: {}", self.ringway.await_line(|line| line.contains("failed")));
            }
            assert_eq!(found, *wanted, "{statement}");
        }
    }
}

/// Checks what each statement gives, in both kinds of state.
#[track_caller]
fn check(rules: &str, cases: &[(&str, &str)]) {
    let script = evaluating(&cases.iter().map(|case| case.0).collect::<Vec<_>>());
    LOADS.into_iter().for_each(|load| start(load, &script, rules).expect(cases));
}
