-- One counter, raised by every transaction that takes access away. A replica trusts its cache
-- only while it has recently seen the counter unchanged.
CREATE TABLE share_proxy.access_epoch (
    only_row BOOLEAN PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    value    BIGINT NOT NULL
);
INSERT INTO share_proxy.access_epoch (value) VALUES (0);

CREATE FUNCTION share_proxy.raise_epoch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- Once a transaction is enough, however many rows it touches.
    IF current_setting('share_proxy.epoch_raised', TRUE) IS DISTINCT FROM 'yes' THEN
        UPDATE share_proxy.access_epoch SET value = value + 1;
        PERFORM set_config('share_proxy.epoch_raised', 'yes', TRUE);
    END IF;
    RETURN NULL;
END $$;

CREATE TABLE share_proxy.session_share (
    id                 BIGSERIAL PRIMARY KEY,
    token              TEXT NOT NULL UNIQUE,
    session_id         TEXT NOT NULL,
    user_id            TEXT NOT NULL,
    agent              TEXT,
    -- Tells the shared session from a later one that reuses its id.
    session_created_at TIMESTAMPTZ NOT NULL,
    read_only          BOOLEAN NOT NULL DEFAULT TRUE,
    created_at         TIMESTAMPTZ NOT NULL DEFAULT now(),
    access_count       BIGINT NOT NULL DEFAULT 0,
    last_accessed_at   TIMESTAMPTZ
);
CREATE INDEX ON share_proxy.session_share (session_id);

CREATE TRIGGER revoked AFTER DELETE ON share_proxy.session_share
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER truncated AFTER TRUNCATE ON share_proxy.session_share
    FOR EACH STATEMENT EXECUTE FUNCTION share_proxy.raise_epoch();
-- Names what does not count, so that a column added later counts.
CREATE TRIGGER changed AFTER UPDATE ON share_proxy.session_share
    FOR EACH ROW
    WHEN (to_jsonb(OLD) - 'access_count' - 'last_accessed_at' <> to_jsonb(NEW) - 'access_count' - 'last_accessed_at')
    EXECUTE FUNCTION share_proxy.raise_epoch();

CREATE TABLE share_proxy.session_share_access (
    user_id     TEXT NOT NULL,
    share_id    BIGINT NOT NULL REFERENCES share_proxy.session_share ON DELETE CASCADE,
    accessed_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    PRIMARY KEY (user_id, share_id)
);
CREATE INDEX ON share_proxy.session_share_access (share_id);

-- kagent: every session that was ever shared. Rows outlive links, as visitors remember ids.
CREATE TABLE share_proxy.guarded_session (
    session_id TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL,
    agent      TEXT,
    created_at TIMESTAMPTZ NOT NULL DEFAULT now()
);
CREATE TRIGGER guarded AFTER INSERT OR UPDATE OR DELETE ON share_proxy.guarded_session
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();

-- The tasks of those sessions. kagent 0.10 tells only a task's owner which session it is in.
CREATE TABLE share_proxy.guarded_task (
    task_id    TEXT PRIMARY KEY,
    session_id TEXT NOT NULL
);

-- Plain A2A has no owners and no session list, so they are kept here. A deleted session keeps
-- its row, as the agent still has its tasks.
CREATE TABLE share_proxy.a2a_session (
    agent      TEXT NOT NULL,
    id         TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    name       TEXT,
    endpoint   JSONB,
    created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    updated_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    deleted_at TIMESTAMPTZ,
    PRIMARY KEY (agent, id)
);
-- An agent that parses ids as UUIDs takes every letter case for the same session.
CREATE UNIQUE INDEX ON share_proxy.a2a_session (agent, lower(id));
CREATE INDEX ON share_proxy.a2a_session (agent, user_id, updated_at DESC);

CREATE TABLE share_proxy.a2a_task (
    agent      TEXT NOT NULL,
    id         TEXT NOT NULL,
    session_id TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (agent, id)
);
CREATE INDEX ON share_proxy.a2a_task (agent, session_id, created_at);
