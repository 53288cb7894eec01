//! The messages: `COMMAND[,PARAMETERS]` in, `{"COMMAND":VALUE}` out.

use super::{builtin, commands};

/// DPDK's own limit.
pub(super) const LONGEST_REQUEST: usize = 1024;
/// Clients learn it from the greeting. It is well inside a socket's default buffer.
const LONGEST_REPLY: usize = 64 * 1024;

/// The commands of the protocol itself, with their help.
pub(super) const BASIC: [(&str, &str); 3] = [
    ("/", "Lists the commands. No parameters"),
    ("/help", "Describes a command. Parameter: its name"),
    ("/info", "Describes this process. No parameters"),
];

pub(super) fn greeting() -> String {
    let version = quoted(&format!("DPDK {}", crate::version()));
    let pid = std::process::id();
    format!(r#"{{"version":{version},"pid":{pid},"max_output_len":{LONGEST_REPLY}}}"#)
}

pub(super) fn reply(request: &str) -> String {
    let (command, parameters) = request.split_once(',').unwrap_or((request, ""));
    let parameters = Some(parameters).filter(|text| !text.is_empty());
    let reply = match (command, commands::find(command)) {
        ("/", _) => Some(object(command, &list())),
        ("/info", _) => Some(object(command, &greeting())),
        ("/help", _) => help(parameters.unwrap_or(command)),
        (_, Some(own)) => (own.answer)(parameters).map(|value| object(command, &value)),
        (_, None) => builtin::run(command, parameters),
    };
    match reply {
        Some(reply) if reply.len() <= LONGEST_REPLY => return reply,
        Some(reply) => log::warn!(
            target: "dpdk",
            "telemetry's {command} gave {} bytes, and the limit is {LONGEST_REPLY}",
            reply.len()
        ),
        None => {}
    }
    object(command, "null")
}

fn list() -> String {
    let mut names = commands::names();
    let basic = BASIC.into_iter().map(|(name, _)| name);
    names.extend(basic.chain(builtin::names()).map(str::to_owned));
    names.sort();
    let names = Vec::from_iter(names.iter().map(|name| quoted(name)));
    format!("[{}]", names.join(","))
}

fn help(command: &str) -> Option<String> {
    let basic = BASIC.into_iter().find(|&(name, _)| name == command);
    let text = basic.map(|(_, help)| help.to_owned());
    match text.or_else(|| commands::find(command).map(|own| own.help)) {
        Some(text) => Some(object("/help", &object(command, &quoted(&text)))),
        None => builtin::help(command),
    }
}

fn object(key: &str, value: &str) -> String {
    format!("{{{}:{value}}}", quoted(key))
}

fn quoted(text: &str) -> String {
    let mut json = String::from('"');
    for letter in text.chars() {
        match letter {
            '"' | '\\' | ..' ' => json += &format!("\\u{:04x}", u32::from(letter)),
            _ => json.push(letter),
        }
    }
    json + "\""
}
