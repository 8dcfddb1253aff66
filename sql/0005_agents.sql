CREATE TABLE share_proxy.agent_owner (
    agent TEXT PRIMARY KEY,
    -- A user id or an email.
    owner TEXT NOT NULL
);
CREATE TRIGGER changed AFTER INSERT OR UPDATE OR DELETE ON share_proxy.agent_owner
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();

CREATE TABLE share_proxy.agent_grant (
    agent      TEXT NOT NULL,
    -- A user id, an email in lower case, or group:NAME.
    grantee    TEXT NOT NULL,
    role       TEXT NOT NULL CHECK (role IN ('user', 'viewer', 'operator', 'admin')),
    granted_by TEXT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
    PRIMARY KEY (agent, grantee)
);
CREATE TRIGGER changed AFTER INSERT OR UPDATE OR DELETE ON share_proxy.agent_grant
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();

-- A user's email and groups at their last request, to tell whether an absent owner still has an agent.
CREATE TABLE share_proxy.last_login (
    user_id TEXT PRIMARY KEY,
    email   TEXT,
    groups  TEXT[] NOT NULL
);
CREATE TRIGGER changed AFTER UPDATE OR DELETE ON share_proxy.last_login
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();

-- The visitors' messages that an agent may still be working on, in their sessions' owner's name.
CREATE TABLE share_proxy.visitor_turn (
    id         BIGSERIAL PRIMARY KEY,
    user_id    TEXT NOT NULL,
    session_id TEXT NOT NULL,
    -- Known once the agent has answered.
    task_id    TEXT,
    -- Until then the turn counts as running, whatever its task says.
    sure_until TIMESTAMPTZ NOT NULL
);
CREATE INDEX ON share_proxy.visitor_turn (user_id);
CREATE INDEX ON share_proxy.visitor_turn (sure_until);
