-- The digest of every token that was ever imported from kagent, so that importing again does not
-- bring back a link that was revoked here.
CREATE TABLE share_proxy.imported_link (digest BYTEA PRIMARY KEY);
