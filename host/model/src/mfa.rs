//! Time-based one-time passwords (RFC 6238): six digits, from HMAC-SHA1.

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};

use crate::{Invalid, Record, Sealed, Timestamp, bounds};

const FIRST_WAIT_SECONDS: u64 = 30;
const LONGEST_WAIT_SECONDS: u64 = 3600;

/// One user's tokens, oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tokens(pub Vec<Token>);

impl Record for Tokens {}

/// What the gateway knows of a device that shows a new code at every step of its clock.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Token {
    pub serial: String,
    pub seed: Sealed,
    pub created: Timestamp,
    pub step_seconds: u32,
    /// How many steps before and after the present one are accepted too.
    pub window: u32,
    /// How many steps the device's clock is ahead.
    pub drift: i64,
    /// The codes of earlier steps are spent.
    first_unspent: u64,
    wrong_in_a_row: u32,
    waits_until: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the MFA code is wrong")]
    Wrong,
    #[error("the MFA code, or a later one, has been used; wait for the next")]
    Spent,
    #[error("too many wrong MFA codes were given; the token takes none for {0} seconds")]
    Waiting(u64),
    #[error("the two MFA codes are not consecutive codes of this token")]
    NotConsecutive,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Code(u32);

impl Code {
    pub fn new(digits: &str) -> Result<Self, Invalid> {
        let is_code = digits.len() == 6 && digits.bytes().all(|byte| byte.is_ascii_digit());
        let number = digits.parse().ok().filter(|_| is_code);
        number.map(Self).ok_or_else(|| Invalid("an MFA code must be six digits".into()))
    }
}

/// The secret that a token shares with its device.
pub struct Seed(Hmac<sha1::Sha1>);

impl Seed {
    pub fn new(bytes: &[u8]) -> Result<Self, Invalid> {
        let (least, most) = bounds::MFA_SEED_BYTES.into_inner();
        let keyed = Hmac::new_from_slice(bytes).ok().filter(|_| (least..=most).contains(&bytes.len()));
        keyed.map(Self).ok_or_else(|| Invalid(format!("a seed must have {least} to {most} bytes")))
    }

    fn code(&self, step: u64) -> Code {
        let hash = self.0.clone().chain_update(step.to_be_bytes()).finalize().into_bytes();
        let at = usize::from(hash[19] & 0xf);
        Code(u32::from_be_bytes([hash[at] & 0x7f, hash[at + 1], hash[at + 2], hash[at + 3]]) % 1_000_000)
    }
}

impl Token {
    pub fn new(
        serial: &str,
        seed: Sealed,
        step_seconds: u32,
        window: u32,
        created: Timestamp,
    ) -> Result<Self, Invalid> {
        Invalid::unless_name("a token's serial", serial, bounds::MFA_SERIAL_BYTES)?;
        // A space is what parts it from the code in `x-amz-mfa`.
        Invalid::unless(serial.bytes().all(|byte| byte.is_ascii_graphic()), || {
            "a token's serial must be ASCII, without spaces".into()
        })?;
        Invalid::unless((1..=bounds::MFA_STEP_SECONDS).contains(&step_seconds), || {
            format!("a token's step must be 1 to {} seconds", bounds::MFA_STEP_SECONDS)
        })?;
        Invalid::unless(window <= bounds::MFA_WINDOW_STEPS, || {
            format!("a token's window must be at most {} steps", bounds::MFA_WINDOW_STEPS)
        })?;
        Ok(Self {
            serial: serial.into(),
            seed,
            created,
            step_seconds,
            window,
            drift: 0,
            first_unspent: 0,
            wrong_in_a_row: 0,
            waits_until: Timestamp::default(),
        })
    }

    /// Spends a code. The token has changed if it was right or [`Refusal::Wrong`].
    pub fn spend(&mut self, seed: &Seed, code: Code, now: Timestamp) -> Result<(), Refusal> {
        if now < self.waits_until {
            return Err(Refusal::Waiting((self.waits_until.micros() - now.micros()).div_ceil(1_000_000)));
        }
        let present = self.step_at(now).saturating_add_signed(self.drift);
        match around(present, self.window).rfind(|step| seed.code(*step) == code) {
            Some(step) if step < self.first_unspent => Err(Refusal::Spent),
            Some(step) => {
                self.accept(step);
                Ok(())
            }
            None => {
                self.wrong_in_a_row = self.wrong_in_a_row.saturating_add(1);
                if let Some(doublings) = self.wrong_in_a_row.checked_sub(bounds::MFA_GUESSES) {
                    let wait = FIRST_WAIT_SECONDS << doublings.min(16);
                    self.waits_until = now.plus_seconds(wait.min(LONGEST_WAIT_SECONDS));
                }
                Err(Refusal::Wrong)
            }
        }
    }

    /// Learns the device's clock from its previous code and its present one, and spends both.
    pub fn resync(&mut self, seed: &Seed, codes: [Code; 2], now: Timestamp) -> Result<(), Refusal> {
        let ours = self.step_at(now);
        let shows = |step: &u64| seed.code(*step) == codes[1] && seed.code(step.wrapping_sub(1)) == codes[0];
        let theirs = around(ours, bounds::MFA_DRIFT_STEPS).find(shows).ok_or(Refusal::NotConsecutive)?;
        if theirs < self.first_unspent {
            return Err(Refusal::Spent);
        }
        self.drift = theirs as i64 - ours as i64;
        self.accept(theirs);
        Ok(())
    }

    fn step_at(&self, time: Timestamp) -> u64 {
        time.seconds() / u64::from(self.step_seconds)
    }

    fn accept(&mut self, step: u64) {
        self.first_unspent = step + 1;
        self.wrong_in_a_row = 0;
        self.waits_until = Timestamp::default();
    }
}

fn around(step: u64, reach: u32) -> std::ops::RangeInclusive<u64> {
    step.saturating_sub(reach.into())..=step + u64::from(reach)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token() -> (Token, Seed) {
        let token = Token::new("phone", Sealed(Vec::new()), 30, 0, Timestamp::default()).unwrap();
        (token, Seed::new(b"12345678901234567890").unwrap())
    }

    #[test]
    fn the_test_vectors_of_the_rfc_are_accepted() {
        let (mut token, seed) = token();
        for (time, code) in [(59, "287082"), (1_111_111_109, "081804"), (20_000_000_000, "353130")] {
            assert_eq!(token.spend(&seed, Code::new(code).unwrap(), Timestamp::from_seconds(time)), Ok(()));
        }
    }

    #[test]
    fn the_wait_after_wrong_codes_doubles_up_to_an_hour_and_ends_with_a_right_one() {
        let (mut token, seed) = token();
        let mut now = Timestamp::from_seconds(1_000_000);
        let wrong = Code(1);
        let mut waits = Vec::new();
        while waits.len() < 9 {
            if let Err(Refusal::Waiting(seconds)) = token.spend(&seed, wrong, now) {
                waits.push(seconds);
                now = now.plus_seconds(seconds);
            }
        }
        assert_eq!(waits, [30, 60, 120, 240, 480, 960, 1920, 3600, 3600]);
        assert_eq!(token.spend(&seed, seed.code(token.step_at(now)), now), Ok(()));
        for _ in 0..bounds::MFA_GUESSES {
            assert_eq!(token.spend(&seed, wrong, now), Err(Refusal::Wrong));
        }
    }
}
