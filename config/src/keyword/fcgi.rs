//! The lines of an `fcgi-app` section, and the backends that use one.

use super::args::set;
use super::{Args, Keyword, Place, Value, logging};
use crate::problem::{Invalid, Problem};
use crate::value;

const MAX_PATH_BYTES: usize = 4096;

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "use-fcgi-app",
        &[Place::Backend, Place::Listen],
        Value::Text("NAME"),
        "The application behind the servers that have `proto fcgi`.",
        |proxy, args| set(&mut proxy.backend.fcgi_app_name, args.word().cloned()),
    ),
    Keyword::fcgi(
        "docroot",
        Value::Text("PATH"),
        "Where the scripts lie on the application's host. It is required.",
        |app, args| set(&mut app.docroot, args.text("a path", MAX_PATH_BYTES)),
    ),
    Keyword::fcgi(
        "index",
        Value::Text("SCRIPT"),
        "The script for a path that ends in `/`.",
        |app, args| set(&mut app.index, args.text("a script's name", MAX_PATH_BYTES)),
    ),
    Keyword::fcgi(
        "path-info",
        Value::Text("REGEX"),
        "Splits the decoded path: its first group is the script, and its second is `PATH_INFO`.",
        |app, args| set(&mut app.path_info, args.word().cloned()),
    ),
    Keyword::fcgi(
        "option keep-conn",
        Value::Flag,
        "Use a connection again. It is on unless switched off.",
        |app, args| set(&mut app.keeps_connections, Ok(args.explicit_flag().unwrap_or(true))),
    ),
    Keyword::fcgi("option mpxs-conns", Value::Flag, "It can only be off.", |_, args| {
        one_at_a_time(!args.is_on(), args)
    }),
    Keyword::fcgi("option get-values", Value::Flag, "It can only be off.", |_, args| {
        one_at_a_time(!args.is_on(), args)
    }),
    Keyword::fcgi("option max-reqs", Value::Text("1"), "It can only be 1.", |_, args| {
        one_at_a_time(args.word()?.text == "1", args)
    }),
    Keyword::fcgi(
        "acl",
        Value::NamedWords("NAME", "CRITERION [FLAGS] [PATTERN...]"),
        "A test for this section's conditions.",
        |app, args| {
            let line = args.line()?;
            line.words[0].parse(value::name)?;
            app.acl.push(line);
            Ok(())
        },
    )
    .repeating(),
    Keyword::fcgi(
        "pass-header",
        Value::Words("NAME [if|unless CONDITION]"),
        "Pass a field that is otherwise withheld, such as `authorization`.",
        |app, args| args.line().map(|line| app.pass_header.push(line)),
    )
    .repeating(),
    Keyword::fcgi(
        "set-param",
        Value::Words("NAME FORMAT [if|unless CONDITION]"),
        "Add or replace a parameter, unless the value is empty.",
        |app, args| args.line().map(|line| app.set_param.push(line)),
    )
    .repeating(),
    Keyword::fcgi(
        "log-stderr",
        Value::Words("global|TARGET ... FACILITY [LEVEL [CAP]]"),
        "A target for what the application writes to stderr, as for `log`.",
        |app, args| match args.take("global") {
            true => set(&mut app.logs_globally, Ok(true)),
            false => logging::add_logger(&mut app.log, args),
        },
    )
    .repeating(),
];

fn one_at_a_time(agrees: bool, args: &Args) -> Result<(), Problem> {
    let invalid = Invalid::new(format!("`{}` is not supported like this", args.keyword()));
    let help =
        "a connection to an application carries one request at a time; bound them with `maxconn`";
    agrees.then_some(()).ok_or_else(|| invalid.help(help).at(args.span()))
}
