-- The UUID that an id spells, if any. Many agents parse ids, so all spellings are one conversation.
-- The proxy knows rarer spellings too, and looks them up by this value.
CREATE FUNCTION share_proxy.uuid_of(id TEXT) RETURNS UUID LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    digits TEXT := translate(btrim(replace(replace(lower(id COLLATE "C"), 'urn:', ''), 'uuid:', ''), '{}()'), '-', '');
BEGIN
    RETURN CASE WHEN length(digits) = 32 AND btrim(digits, '0123456789abcdef') = '' THEN digits::uuid END;
END $$;

-- Not unique: rows that are here already may spell one UUID, and then the oldest owns it.
CREATE INDEX ON share_proxy.a2a_session (share_proxy.uuid_of(id));
CREATE INDEX ON share_proxy.a2a_task (share_proxy.uuid_of(id));

-- Where an agent speaks A2A: its cards say so, or a message was answered there.
CREATE TABLE share_proxy.a2a_endpoint (
    agent   TEXT NOT NULL,
    binding TEXT NOT NULL,
    path    TEXT NOT NULL,
    PRIMARY KEY (agent, binding, path)
);
INSERT INTO share_proxy.a2a_endpoint
SELECT DISTINCT agent, endpoint ->> 'binding', endpoint ->> 'path' FROM share_proxy.a2a_session
WHERE octet_length(endpoint ->> 'path') <= 1024 AND endpoint ->> 'binding' IS NOT NULL;

-- The UUIDs that everybody needs, such as an assistant's, and that so nobody can claim.
CREATE TABLE share_proxy.a2a_reserved_id (
    agent TEXT NOT NULL,
    id    UUID NOT NULL,
    PRIMARY KEY (agent, id)
);

-- Skips a session or task whose UUID is reserved, and a session whose UUID is someone else's.
CREATE FUNCTION share_proxy.check_claim() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    claimed UUID := share_proxy.uuid_of(NEW.id);
BEGIN
    IF claimed IS NULL THEN
        RETURN NEW;
    ELSIF EXISTS (SELECT FROM share_proxy.a2a_reserved_id WHERE agent = NEW.agent AND id = claimed) THEN
        RETURN NULL;
    ELSIF TG_TABLE_NAME = 'a2a_session' THEN
        -- Claims of one UUID take turns.
        PERFORM pg_advisory_xact_lock(hashtextextended(claimed::text, 0));
        IF NEW.user_id <> (SELECT user_id FROM share_proxy.a2a_session
                           WHERE agent = NEW.agent AND share_proxy.uuid_of(id) = claimed ORDER BY created_at, id LIMIT 1) THEN
            RETURN NULL;
        END IF;
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER claimed BEFORE INSERT ON share_proxy.a2a_session
    FOR EACH ROW EXECUTE FUNCTION share_proxy.check_claim();
CREATE TRIGGER claimed BEFORE INSERT ON share_proxy.a2a_task
    FOR EACH ROW EXECUTE FUNCTION share_proxy.check_claim();

CREATE TRIGGER released AFTER DELETE ON share_proxy.a2a_session
    FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
