//! One macro for each trigger. A plugin calls those that its manifest names.

use crate::Field;

#[doc(hidden)]
#[allow(missing_docs)]
pub mod exports {
    pub mod policy {
        wit_bindgen::generate!({
            path: "../wit/1.1.0",
            world: "on-policy",
            default_bindings_module: "weirgate_sdk::exports::policy",
            export_macro_name: "export_policy",
            pub_export_macro: true,
            runtime_path: "wit_bindgen::rt",
            with: { "weirgate:plugin/types@1.1.0": crate::bindings::weirgate::plugin::types },
        });
    }

    pub mod schedule {
        wit_bindgen::generate!({
            path: "../wit/1.1.0",
            world: "on-schedule",
            default_bindings_module: "weirgate_sdk::exports::schedule",
            export_macro_name: "export_schedule",
            pub_export_macro: true,
            runtime_path: "wit_bindgen::rt",
            with: { "weirgate:plugin/types@1.1.0": crate::bindings::weirgate::plugin::types },
        });
    }

    pub mod event {
        wit_bindgen::generate!({
            path: "../wit/1.1.0",
            world: "on-event",
            default_bindings_module: "weirgate_sdk::exports::event",
            export_macro_name: "export_event",
            pub_export_macro: true,
            runtime_path: "wit_bindgen::rt",
            with: { "weirgate:plugin/types@1.1.0": crate::bindings::weirgate::plugin::types },
        });
    }

    pub mod guard {
        wit_bindgen::generate!({
            path: "../wit/1.1.0",
            world: "on-guard",
            default_bindings_module: "weirgate_sdk::exports::guard",
            export_macro_name: "export_guard",
            pub_export_macro: true,
            runtime_path: "wit_bindgen::rt",
            with: { "weirgate:plugin/types@1.1.0": crate::bindings::weirgate::plugin::types },
        });
    }

    pub mod migrate {
        wit_bindgen::generate!({
            path: "../wit/1.1.0",
            world: "on-migrate",
            default_bindings_module: "weirgate_sdk::exports::migrate",
            export_macro_name: "export_migrate",
            pub_export_macro: true,
            runtime_path: "wit_bindgen::rt",
            with: { "weirgate:plugin/types@1.1.0": crate::bindings::weirgate::plugin::types },
        });
    }
}

pub use exports::event::exports::weirgate::plugin::event::Notice as Event;
pub use exports::guard::exports::weirgate::plugin::guard::Upload;
pub use exports::policy::exports::weirgate::plugin::policy::{Change, Proposal};

impl Field {
    /// A header, a tag, or any other named value.
    pub fn new(name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { name: name.into(), value: value.into() }
    }

    /// The first value of this name among `fields`.
    pub fn find<'a>(fields: &'a [Self], name: &str) -> Option<&'a str> {
        fields.iter().find(|field| field.name == name).map(|field| field.value.as_str())
    }
}

impl Event {
    /// One of its details, such as `size` or `version`.
    pub fn detail(&self, name: &str) -> Option<&str> {
        Field::find(&self.details, name)
    }
}

impl Upload {
    /// The header of this name, in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        Field::find(&self.headers, name)
    }
}

impl Change {
    /// The new value of this field, if the change gives it one that it did not have.
    pub fn sets(&self, name: &str) -> Option<&str> {
        let before = self.before.as_deref().and_then(|fields| Field::find(fields, name));
        Field::find(self.after.as_deref()?, name).filter(|after| Some(*after) != before)
    }
}

/// Has `$function` judge every admin change. It refuses one with [`Error::denied`](crate::Error::denied).
///
/// ```
/// use weirgate_sdk::{Error, Proposal, Result};
///
/// fn check(proposal: &Proposal) -> Result<()> {
///     if proposal.changes.iter().any(|change| change.sets("system") == Some("true")) {
///         return Err(Error::denied("There are enough system users."));
///     }
///     Ok(())
/// }
///
/// weirgate_sdk::policy!(check);
/// ```
#[macro_export]
macro_rules! policy {
    ($function:path) => {
        const _: fn(&$crate::Proposal) -> $crate::Result<()> = $function;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            struct Trigger;

            impl $crate::exports::policy::exports::weirgate::plugin::policy::Guest for Trigger {
                fn check(proposal: $crate::Proposal) -> $crate::Result<()> {
                    $crate::guest::run(|| $function(&proposal))
                }
            }

            $crate::exports::policy::export_policy!(Trigger);
        };
    };
}

/// Runs `$function` at each time of each schedule, with the schedule's name and that time.
///
/// ```
/// fn run(name: &str, time: u64) -> weirgate_sdk::Result<()> {
///     weirgate_sdk::kv::set_json(name, &time)
/// }
///
/// weirgate_sdk::schedule!(run);
/// ```
#[macro_export]
macro_rules! schedule {
    ($function:path) => {
        const _: fn(&str, u64) -> $crate::Result<()> = $function;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            struct Trigger;

            impl $crate::exports::schedule::exports::weirgate::plugin::schedule::Guest for Trigger {
                fn run(name: String, time: u64) -> $crate::Result<()> {
                    $crate::guest::run(|| $function(&name, time))
                }
            }

            $crate::exports::schedule::export_schedule!(Trigger);
        };
    };
}

/// Runs `$function` for each event that the manifest names.
///
/// ```
/// use weirgate_sdk::{Event, Result, json, outbound};
///
/// fn handle(event: &Event) -> Result<()> {
///     outbound::enqueue_json("$url", &json!({ "kind": event.kind, "customer": event.customer }))
/// }
///
/// weirgate_sdk::event!(handle);
/// ```
#[macro_export]
macro_rules! event {
    ($function:path) => {
        const _: fn(&$crate::Event) -> $crate::Result<()> = $function;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            struct Trigger;

            impl $crate::exports::event::exports::weirgate::plugin::event::Guest for Trigger {
                fn handle(event: $crate::Event) -> $crate::Result<()> {
                    $crate::guest::run(|| $function(&event))
                }
            }

            $crate::exports::event::export_event!(Trigger);
        };
    };
}

/// Has `$function` check uploads. It answers with the tags to add, or with [`Error::denied`](crate::Error::denied).
///
/// ```
/// use weirgate_sdk::{Error, Field, Result, Upload};
///
/// fn check(upload: &Upload) -> Result<Vec<Field>> {
///     if !upload.head.starts_with(b"%PDF") {
///         return Err(Error::denied("Only PDF files belong here."));
///     }
///     Ok(vec![Field::new("format", "pdf")])
/// }
///
/// weirgate_sdk::guard!(check);
/// ```
#[macro_export]
macro_rules! guard {
    ($function:path) => {
        const _: fn(&$crate::Upload) -> $crate::Result<Vec<$crate::Field>> = $function;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            struct Trigger;

            impl $crate::exports::guard::exports::weirgate::plugin::guard::Guest for Trigger {
                fn check(upload: $crate::Upload) -> $crate::Result<Vec<$crate::Field>> {
                    $crate::guest::run(|| $function(&upload))
                }
            }

            $crate::exports::guard::export_guard!(Trigger);
        };
    };
}

/// Has `$function` rewrite the plugin's data, from the state that it is in to the one that is wanted.
///
/// ```
/// use weirgate_sdk::{Result, kv};
///
/// fn migrate(stored: u64, wanted: u64) -> Result<()> {
///     let [old, new] = if stored < wanted { ["count", "visits"] } else { ["visits", "count"] };
///     kv::set(new, &kv::get(old)?.unwrap_or_default())?;
///     kv::remove(old)
/// }
///
/// weirgate_sdk::migrate!(migrate);
/// ```
#[macro_export]
macro_rules! migrate {
    ($function:path) => {
        const _: fn(u64, u64) -> $crate::Result<()> = $function;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            struct Trigger;

            impl $crate::exports::migrate::exports::weirgate::plugin::migrate::Guest for Trigger {
                fn run(stored: u64, wanted: u64) -> $crate::Result<()> {
                    $crate::guest::run(|| $function(stored, wanted))
                }
            }

            $crate::exports::migrate::export_migrate!(Trigger);
        };
    };
}
