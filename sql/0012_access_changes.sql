-- What each of the last 1,000 values of the counter changed. A key is logged as its slot, which is the first 14 bits
-- of its SHA-256, so no token stands here. -1 is everything, and so is a value that has no row.
CREATE TABLE share_proxy.access_change (
    epoch BIGINT NOT NULL,
    slot  INTEGER NOT NULL,
    PRIMARY KEY (epoch, slot)
);

CREATE FUNCTION share_proxy.slot_of(changed_table NAME, changed JSONB) RETURNS INTEGER LANGUAGE sql STABLE AS $$
    SELECT coalesce(get_byte(digest, 0) << 6 | (get_byte(digest, 1) >> 2), -1)
    FROM sha256(convert_to(CASE changed_table
        WHEN 'session_share' THEN 'link ' || (changed ->> 'token')
        WHEN 'guarded_session' THEN 'guard ' || (changed ->> 'session_id')
        WHEN 'agent_owner' THEN 'agent ' || (changed ->> 'agent')
        WHEN 'agent_grant' THEN 'agent ' || (changed ->> 'agent')
        WHEN 'last_login' THEN 'login ' || (changed ->> 'user_id')
        -- An id has many spellings, so all of a plain agent's sessions and tasks share one key.
        WHEN 'a2a_session' THEN 'sessions ' || (changed ->> 'agent')
        WHEN 'a2a_task' THEN 'sessions ' || (changed ->> 'agent')
    END, 'UTF8')) AS digest
$$;

-- The triggers keep their function, so earlier releases log their changes too.
CREATE OR REPLACE FUNCTION share_proxy.raise_epoch() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    raised_to BIGINT := nullif(current_setting('share_proxy.raised_to', TRUE), '');
BEGIN
    -- Once a transaction is enough, however many rows it touches.
    IF raised_to IS NULL THEN
        UPDATE share_proxy.access_epoch SET value = value + 1 RETURNING value INTO raised_to;
        IF raised_to IS NULL THEN
            RETURN NULL;
        END IF;
        PERFORM set_config('share_proxy.raised_to', raised_to::text, TRUE);
        DELETE FROM share_proxy.access_change WHERE epoch <= raised_to - 1000;
    END IF;
    IF TG_OP <> 'INSERT' THEN
        INSERT INTO share_proxy.access_change
        VALUES (raised_to, share_proxy.slot_of(TG_TABLE_NAME, to_jsonb(OLD))) ON CONFLICT DO NOTHING;
    END IF;
    IF TG_OP IN ('INSERT', 'UPDATE') THEN
        INSERT INTO share_proxy.access_change
        VALUES (raised_to, share_proxy.slot_of(TG_TABLE_NAME, to_jsonb(NEW))) ON CONFLICT DO NOTHING;
    END IF;
    RETURN NULL;
END
$$;

-- A task's claim can be released without its session's.
CREATE TRIGGER released AFTER DELETE ON share_proxy.a2a_task
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
