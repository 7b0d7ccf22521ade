//! Who is calling Weirgate, and may they.
