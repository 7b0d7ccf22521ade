//! Rates that a user or a bucket may not exceed.

use serde::{Deserialize, Serialize};

/// Operations or bytes a minute; a minute, so that every dialect's unit is a whole number of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PerMinute(pub u64);

impl PerMinute {
    pub const UNLIMITED: Self = Self(0);

    pub fn is_limited(self) -> bool {
        self != Self::UNLIMITED
    }

    /// `None` is unlimited.
    pub fn most(self) -> Option<u64> {
        self.is_limited().then_some(self.0)
    }
}

/// Each class has an allowance of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum LimitClass {
    /// Operations that belong to none of the other classes.
    Default,
    Get,
    Put,
    List,
    Delete,
}

impl LimitClass {
    pub const ALL: [Self; 5] = [Self::Default, Self::Get, Self::Put, Self::List, Self::Delete];

    pub fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::Get => "get",
            Self::Put => "put",
            Self::List => "list",
            Self::Delete => "delete",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|class| class.name() == name)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// Limits that are not enabled keep their values, and the defaults apply in their place.
    pub enabled: bool,
    ops: [PerMinute; 5],
    pub bytes_out: PerMinute,
    pub bytes_in: PerMinute,
}

impl Limits {
    pub fn ops(&self, class: LimitClass) -> PerMinute {
        self.ops[class as usize]
    }

    pub fn set_ops(&mut self, class: LimitClass, rate: PerMinute) {
        self.ops[class as usize] = rate;
    }

    /// `own` if it is enabled, else `default` if that is; `None` when nothing is limited.
    pub fn in_force(own: Option<Self>, default: Option<Self>) -> Option<Self> {
        let limits = [own, default].into_iter().flatten().find(|limits| limits.enabled)?;
        (limits != Self { enabled: true, ..Self::default() }).then_some(limits)
    }
}
