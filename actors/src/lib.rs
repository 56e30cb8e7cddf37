//! Internal to twinfer, with no stable interface: mailboxes, stage actors, factories, batcher and link.
