-- What a snapshot link shows: the conversation as it was when the link was made, as JSON.
-- Messages carry no time, so it could not be cut there later.
CREATE TABLE share_proxy.link_snapshot (
    share_id   BIGINT PRIMARY KEY REFERENCES share_proxy.session_share ON DELETE CASCADE,
    transcript TEXT NOT NULL
);
