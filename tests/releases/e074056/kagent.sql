CREATE TABLE session (id text, user_id text, agent_id text, created_at timestamptz);
CREATE TABLE session_share (
    id bigserial, token text, session_id text, user_id text, read_only boolean, created_at timestamp);
CREATE TABLE session_share_access (user_id text, share_id bigint, accessed_at timestamp);
CREATE TABLE task (id text, session_id text);
INSERT INTO session VALUES ('714383d9-1044-4c5b-90fb-0592c152f478', 'ivy-kagent', 'kagent__NS__my_agent', '2026-12-20T06:59:54.577974Z');
INSERT INTO session_share VALUES
    (1, 'ccf39082facc19fe48edc54a4c4853992985a27ff4ce913d', '714383d9-1044-4c5b-90fb-0592c152f478', 'ivy-kagent', true, '2026-12-20T06:59:54.577974Z'),
    (2, '047f497976679fcc40ac9df0b8a5d1bf69efb5ad2a409661', '714383d9-1044-4c5b-90fb-0592c152f478', 'ivy-kagent', false, '2026-12-20T06:59:54.577974Z');
INSERT INTO session_share_access VALUES ('dave-kagent', 1, '2026-12-20T06:59:54.577974Z');
INSERT INTO task VALUES ('c0b98fd8-f933-4f26-80fc-e3fb9fe85966', '714383d9-1044-4c5b-90fb-0592c152f478');
