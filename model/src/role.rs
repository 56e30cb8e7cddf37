//! Which of the two servers a share, a key or a message belongs to.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One of the two servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    /// Server 1, which leads, and which adds the public constants to its shares.
    First,
    /// Server 2.
    Second,
}

impl Role {
    /// Both roles, in the order of [`Role::index`].
    pub const BOTH: [Role; 2] = [Role::First, Role::Second];

    /// The role of server `number`, if that is 1 or 2.
    pub fn from_number(number: u8) -> Option<Role> {
        Role::BOTH.into_iter().find(|role| role.number() == number)
    }

    /// The other server.
    pub fn peer(self) -> Role {
        Role::BOTH[1 - self.index()]
    }

    /// 1 or 2, as people count the servers.
    pub fn number(self) -> u8 {
        match self {
            Role::First => 1,
            Role::Second => 2,
        }
    }

    /// 0 or 1: this server's place in a pair of things.
    pub fn index(self) -> usize {
        usize::from(self.number() - 1)
    }

    /// The name of this server's share in a model's folder.
    pub fn share_file(self) -> &'static str {
        ["server1.share", "server2.share"][self.index()]
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "server {}", self.number())
    }
}
