ALTER TABLE share_proxy.session_share
    ADD expires_at     TIMESTAMPTZ,
    ADD audience       TEXT NOT NULL DEFAULT 'authenticated'
        CHECK (audience IN ('authenticated', 'org', 'listed', 'public')),
    ADD allowed_users  TEXT[] NOT NULL DEFAULT '{}',
    ADD allowed_groups TEXT[] NOT NULL DEFAULT '{}',
    -- The owner's organisation when the audience was set.
    ADD org            TEXT,
    ADD passcode_hash  TEXT,
    ADD approvals      TEXT NOT NULL DEFAULT 'visitor' CHECK (approvals IN ('visitor', 'owner')),
    ADD allow_fork     BOOLEAN NOT NULL DEFAULT TRUE,
    ADD redact         BOOLEAN NOT NULL DEFAULT FALSE,
    ADD snapshot       BOOLEAN NOT NULL DEFAULT FALSE,
    ADD paused         BOOLEAN NOT NULL DEFAULT FALSE,
    ADD label          TEXT,
    -- Counts changes, so that two at once cannot undo each other.
    ADD revision       BIGINT NOT NULL DEFAULT 0;
CREATE INDEX ON share_proxy.session_share (user_id, id);
CREATE INDEX ON share_proxy.session_share (expires_at) WHERE expires_at IS NOT NULL;

-- Who has given a link's passcode. The hash is salted, so a new passcode matches no row.
CREATE TABLE share_proxy.link_unlock (
    share_id      BIGINT NOT NULL REFERENCES share_proxy.session_share ON DELETE CASCADE,
    user_id       TEXT NOT NULL,
    passcode_hash TEXT NOT NULL,
    PRIMARY KEY (share_id, user_id)
);

-- What remains of a link, by its token's digest, to tell a late visitor why and to audit the attempt.
CREATE TABLE share_proxy.ended_link (
    digest     BYTEA PRIMARY KEY,
    id         BIGINT NOT NULL,
    session_id TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    agent      TEXT,
    expired    BOOLEAN NOT NULL,
    ended_at   TIMESTAMPTZ NOT NULL DEFAULT now()
);
CREATE INDEX ON share_proxy.ended_link (ended_at);

CREATE TABLE share_proxy.rate_window (
    key     TEXT PRIMARY KEY,
    hits    BIGINT NOT NULL,
    ends_at TIMESTAMPTZ NOT NULL
);
CREATE INDEX ON share_proxy.rate_window (ends_at);

-- No foreign key: rows outlive their link.
CREATE TABLE share_proxy.audit (
    id         BIGSERIAL PRIMARY KEY,
    at         TIMESTAMPTZ NOT NULL DEFAULT clock_timestamp(),
    last_at    TIMESTAMPTZ NOT NULL DEFAULT clock_timestamp(),
    count      BIGINT NOT NULL DEFAULT 1,
    action     TEXT NOT NULL,
    actor      TEXT,
    address    TEXT,
    owner      TEXT,
    link_id    BIGINT,
    session_id TEXT,
    agent      TEXT,
    detail     JSONB NOT NULL DEFAULT '{}',
    -- Set on a row that stands for many requests: what they have in common.
    summary    TEXT UNIQUE,
    -- Set on a change: who besides the owner is told of it.
    concerns   TEXT[]
);
CREATE INDEX ON share_proxy.audit (owner, id);
CREATE INDEX ON share_proxy.audit (last_at);
CREATE INDEX ON share_proxy.audit (at) WHERE concerns IS NOT NULL;

-- Forks that are being written to kagent, so that one that was cut off can be removed later.
CREATE TABLE share_proxy.unfinished_fork (
    session_id TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL,
    task_ids   TEXT[] NOT NULL,
    remove_at  TIMESTAMPTZ NOT NULL
);
