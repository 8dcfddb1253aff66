//! `share-proxy reference`: writes docs/configuration.md from the flags' own descriptions.

use clap::{Arg, CommandFactory};

use super::commands::Cli;

pub fn markdown() -> String {
    let mut page = String::from(
        "# Configuration\n\nWritten by `share-proxy reference`. A flag wins over its variable. \
         A repeatable flag and its variable also take a list with commas. \
         Names such as `group:Sales, EMEA` and `group:CN=Ops,OU=Groups` stay whole.\n",
    );
    let cli = Cli::command();
    let serve = cli.find_subcommand("serve").into_iter().flat_map(clap::Command::get_arguments);
    let mut section = None;
    for flag in serve {
        let heading = flag.get_help_heading().unwrap_or("General");
        if section.replace(heading) != Some(heading) {
            page += &format!("\n## {heading}\n\n| flag and variable | default | meaning |\n|---|---|---|\n");
        }
        page += &row(flag);
    }
    page
}

fn row(flag: &Arg) -> String {
    let code = |text: &std::ffi::OsStr| format!("`{}`", text.to_string_lossy());
    let takes_value = flag.get_action().takes_values();
    let choices: Vec<String> = flag.get_possible_values().iter().map(|choice| choice.get_name().to_owned()).collect();
    let value = match flag.get_value_names().and_then(<[_]>::first) {
        _ if !takes_value => String::new(),
        Some(name) if choices.is_empty() => format!(" {name}"),
        _ => format!(" {}", choices.join("\\|")),
    };
    let defaults: Vec<String> = flag.get_default_values().iter().map(|value| code(value)).collect();
    format!(
        "| `--{}{value}`<br>{} | {} | {} |\n",
        flag.get_long().unwrap_or_default(),
        flag.get_env().map(code).unwrap_or_default(),
        if flag.is_required_set() { "required".into() } else { defaults.join(", ") },
        flag.get_help().map(ToString::to_string).unwrap_or_default().replace('|', "\\|").replace('*', "\\*"),
    )
}
