//! Which settings need or exclude each other. clap's own `requires` would not see those from the file.

use clap::error::ErrorKind;

/// A flag, and those that it needs. Alternatives are joined by `|`.
const NEEDS: &[(&str, &[&str])] = &[
    ("barbican-url", &["keystone-url", "barbican-user"]),
    ("barbican-user", &["barbican-url"]),
    ("blobs", &["blobs-endpoint", "blobs-access-key", "blobs-secret-key"]),
    ("blobs-access-key", &["blobs"]),
    ("blobs-endpoint", &["blobs"]),
    ("blobs-secret-key", &["blobs"]),
    ("keystone-url", &["barbican-user|keystone-user"]),
    ("keystone-user", &["keystone-url"]),
    ("tls-cert", &["tls-listen"]),
    ("tls-key", &["tls-listen"]),
    ("tls-listen", &["tls-cert", "tls-key"]),
    ("vault-namespace", &["vault-url"]),
    ("vault-prefix", &["vault-url"]),
    ("vault-token-file", &["vault-url"]),
];

const CONFLICTS: &[(&str, &str)] = &[("vault-url", "barbican-url")];

/// The first rule that is broken. `is_set` takes a flag's long name.
pub fn broken(is_set: impl Fn(&str) -> bool) -> Option<(ErrorKind, String)> {
    if let Some((one, other)) = CONFLICTS.iter().find(|(one, other)| is_set(one) && is_set(other)) {
        return Some((ErrorKind::ArgumentConflict, format!("--{one} cannot be used with --{other}")));
    }
    NEEDS.iter().filter(|(flag, _)| is_set(flag)).find_map(|(flag, needs)| {
        let missing = needs.iter().filter(|need| !need.split('|').any(&is_set));
        let missing = Vec::from_iter(missing.map(|need| format!("--{}", need.replace('|', " or --"))));
        let message = format!("--{flag} also needs {}", missing.join(", "));
        (!missing.is_empty()).then_some((ErrorKind::MissingRequiredArgument, message))
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_rules_name_flags_that_exist_and_have_no_default() {
        let program = crate::Arguments::command();
        let serve = program.find_subcommand("serve").unwrap();
        let needs = NEEDS
            .iter()
            .flat_map(|(flag, needs)| needs.iter().flat_map(|need| need.split('|')).chain([*flag]));
        for name in needs.chain(CONFLICTS.iter().flat_map(|(one, other)| [*one, *other])) {
            let flag = serve.get_arguments().find(|flag| flag.get_long() == Some(name)).expect(name);
            assert!(flag.get_default_values().is_empty(), "{name}");
        }
    }

    #[test]
    fn a_message_names_all_that_is_missing() {
        let message = |set: &[&str]| broken(|flag| set.contains(&flag)).map(|(_, message)| message);
        assert_eq!(message(&["tls-listen"]).unwrap(), "--tls-listen also needs --tls-cert, --tls-key");
        assert_eq!(
            message(&["keystone-url"]).unwrap(),
            "--keystone-url also needs --barbican-user or --keystone-user"
        );
        assert_eq!(
            message(&["vault-url", "barbican-url"]).unwrap(),
            "--vault-url cannot be used with --barbican-url"
        );
        assert_eq!(message(&["keystone-url", "keystone-user"]), None);
    }
}
