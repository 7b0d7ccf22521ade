//! `console.log`. jco gives a JavaScript component this import in place of standard output.

use wasmtime::StoreContextMut;
use wasmtime::component::{ComponentType, Lift, Linker};

use super::Host;
use crate::plugin_log::Level;

#[derive(Clone, Copy, ComponentType, Lift)]
#[component(enum)]
#[repr(u8)]
#[allow(dead_code, reason = "only wasmtime makes these")]
enum Destination {
    #[component(name = "stdout")]
    Output,
    #[component(name = "stderr")]
    Error,
}

pub(crate) fn add_to_linker(linker: &mut Linker<Host>) -> wasmtime::Result<()> {
    let mut console = linker.instance("jco:node/console@0.1.0")?;
    console.func_wrap("write", |store: StoreContextMut<'_, Host>, (to, text): (Destination, String)| {
        let level = if matches!(to, Destination::Output) { Level::Info } else { Level::Warn };
        store.data().transcript.write(level, text.trim_end());
        Ok(())
    })?;
    console.func_wrap("is-terminal", |_, (_,): (Destination,)| Ok((false,)))?;
    // One bit: no colours.
    console.func_wrap("color-depth", |_, (_,): (Destination,)| Ok((1_u8,)))
}
