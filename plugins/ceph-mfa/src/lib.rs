//! `/admin/user?mfa`: create, list, check, resync and remove MFA tokens. Ceph has only a command for
//! these, whose options are the parameters here.

use ceph_dialect::{Call, Doc, doc, time};
use data_encoding::{BASE32_NOPAD, HEXUPPER};
use weirgate_sdk::mfa::{self, Token};
use weirgate_sdk::{Error, Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

const SERIAL: &str = "totp-serial";
const PIN: &str = "totp-pin";

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get(), |call: Call| if call.text(SERIAL).is_some() { show(call) } else { list(call) })
        .on(Route::put(), create)
        .on(Route::post().with("check"), check)
        .on(Route::post().with("resync"), resync)
        .on(Route::post(), || Err(Error::invalid("A POST needs the parameter check or resync.")))
        .on(Route::delete(), remove)
}

fn list(call: Call) -> Result<Reply> {
    let tokens = mfa::list_tokens(call.required("uid")?)?;
    call.reply("result", doc! { "entries": Doc::list("entry", tokens.into_iter().map(document)) })
}

fn show(call: Call) -> Result<Reply> {
    let serial = call.required(SERIAL)?;
    let token = mfa::list_tokens(call.required("uid")?)?.into_iter().find(|token| token.serial == serial);
    let missing = || Error::new("no-such-mfa-token", "The user has no MFA token with this serial.");
    call.reply("entry", document(token.ok_or_else(missing)?))
}

fn create(call: Call) -> Result<Reply> {
    let seconds = call.query.get("totp-seconds")?.unwrap_or(30);
    let window = call.query.get("totp-window")?.unwrap_or(2);
    mfa::create_token(call.required("uid")?, call.required(SERIAL)?, &seed(&call)?, seconds, window)?;
    show(call)
}

fn check(call: Call) -> Result<Reply> {
    mfa::check_code(call.required("uid")?, call.required(SERIAL)?, call.required(PIN)?)?;
    show(call)
}

fn resync(call: Call) -> Result<Reply> {
    let pins: Vec<_> = call.query.iter().filter(|(name, _)| *name == PIN).map(|(_, pin)| pin).collect();
    let [previous, present] = pins[..] else {
        return Err(Error::invalid("Give totp-pin twice: the previous code, and then the present one."));
    };
    mfa::resync_token(call.required("uid")?, call.required(SERIAL)?, previous, present)?;
    show(call)
}

fn remove(call: Call) -> Result<Reply> {
    mfa::remove_token(call.required("uid")?, call.required(SERIAL)?).map(|()| Reply::ok())
}

/// Authenticator apps show a seed in either case, in groups, and padded or not.
fn seed(call: &Call) -> Result<Vec<u8>> {
    let kind = call.text("totp-seed-type").unwrap_or("hex");
    let encoding = match kind {
        "hex" => HEXUPPER,
        "base32" => BASE32_NOPAD,
        _ => return Err(Error::invalid("The parameter totp-seed-type is hex or base32.")),
    };
    let text = call.required("totp-seed")?.replace(' ', "").to_ascii_uppercase();
    let malformed = |_| Error::invalid(format!("The parameter totp-seed is not {kind}; see totp-seed-type."));
    encoding.decode(text.trim_end_matches('=').as_bytes()).map_err(malformed)
}

fn document(token: Token) -> Doc {
    doc! {
        "id": token.serial,
        "created": time::show(token.created),
        "time_ofs": token.drift_seconds,
        "step_size": u64::from(token.step_seconds),
        "window": u64::from(token.window),
    }
}
