//! What the Weirgate gateway does, whatever the protocol.
