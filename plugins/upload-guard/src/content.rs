//! What the first bytes of a file show it to be.

const ARCHIVES: [&str; 9] = [
    "application/gzip",
    "application/vnd.ms-cab-compressed",
    "application/vnd.rar",
    "application/x-7z-compressed",
    "application/x-bzip2",
    "application/x-tar",
    "application/x-xz",
    "application/zip",
    "application/zstd",
];

const WINDOWS: &str = "application/vnd.microsoft.portable-executable";

/// ELF, Mach-O of each width and byte order, universal Mach-O or Java, Android's DEX, and scripts.
const EXECUTABLES: [&[u8]; 10] = [
    b"\x7fELF",
    b"\xfe\xed\xfa\xce",
    b"\xfe\xed\xfa\xcf",
    b"\xce\xfa\xed\xfe",
    b"\xcf\xfa\xed\xfe",
    b"\xca\xfe\xba\xbe",
    b"\xca\xfe\xba\xbf",
    b"dex\n0",
    b"#!/",
    b"#! /",
];

/// `kind` is a choice of the setting `refuse`.
pub fn is_of_kind(head: &[u8], kind: &str) -> bool {
    match kind {
        "executables" => is_executable(head),
        "archives" => media_type(head).is_some_and(|shown| ARCHIVES.contains(&shown)),
        family => media_type(head).is_some_and(|shown| shown.starts_with(family.trim_end_matches('s'))),
    }
}

pub fn media_type(head: &[u8]) -> Option<&'static str> {
    let shown = infer::get(head)?.mime_type();
    let is_mistaken = (shown == WINDOWS && !is_for_windows(head)) || rules_out(head, shown);
    (!is_mistaken).then_some(shown)
}

/// Plain text is no picture, sound or film, even if it starts with `BM` or `ID3`.
pub fn rules_out(head: &[u8], media_type: &str) -> bool {
    let is_binary = ["image/", "audio/", "video/"].iter().any(|family| media_type.starts_with(family))
        && !["+xml", "mpegurl"].iter().any(|textual| media_type.ends_with(textual));
    is_binary && head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

/// Whether content of this type is always recognised. Text need not start in any particular way.
pub fn would_show(media_type: &str) -> bool {
    !media_type.starts_with("text/") && infer::is_mime_supported(media_type)
}

/// Short signatures need more, or one encrypted file in some thousands would be refused.
fn is_executable(head: &[u8]) -> bool {
    let has_signature = EXECUTABLES.iter().any(|signature| head.starts_with(signature));
    let is_text = || head.iter().take_while(|byte| **byte != b'\n').take(8).all(u8::is_ascii);
    (has_signature && (head[0] != b'#' || is_text())) || is_for_windows(head)
}

/// After `MZ`: a header that DOS would load, or the offset of one that Windows would.
fn is_for_windows(head: &[u8]) -> bool {
    let is_dos = matches!(head, [_, _, 0x90 | 0x50, 0, ..] | [_, _, _, 0 | 1, _, 0..=8, ..]);
    let offset =
        head.get(0x3c..).and_then(<[u8]>::first_chunk).map(|bytes| u32::from_le_bytes(*bytes) as usize);
    let is_pe = |offset: usize| match head.get(offset..).and_then(<[u8]>::first_chunk::<4>) {
        Some(signature) => signature == b"PE\0\0",
        // It may lie beyond what a guard sees. Encrypted data has fewer zeros than this.
        None => {
            head.len() >= 64 << 10
                && offset < 1 << 28
                && head.iter().filter(|byte| **byte == 0).count() > 1024
        }
    };
    head.starts_with(b"MZ") && (is_dos || offset.is_some_and(is_pe))
}
