SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA share_proxy;
CREATE FUNCTION share_proxy.raise_epoch() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    -- Once a transaction is enough, however many rows it touches.
    IF current_setting('share_proxy.epoch_raised', TRUE) IS DISTINCT FROM 'yes' THEN
        UPDATE share_proxy.access_epoch SET value = value + 1;
        PERFORM set_config('share_proxy.epoch_raised', 'yes', TRUE);
    END IF;
    RETURN NULL;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE share_proxy.a2a_session (
    agent text NOT NULL,
    id text NOT NULL,
    user_id text NOT NULL,
    name text,
    endpoint jsonb,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    updated_at timestamp with time zone DEFAULT now() NOT NULL,
    deleted_at timestamp with time zone
);
CREATE TABLE share_proxy.a2a_task (
    agent text NOT NULL,
    id text NOT NULL,
    session_id text NOT NULL,
    created_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL
);
CREATE TABLE share_proxy.access_epoch (
    only_row boolean DEFAULT true NOT NULL,
    value bigint NOT NULL,
    CONSTRAINT access_epoch_only_row_check CHECK (only_row)
);
CREATE TABLE share_proxy.agent_grant (
    agent text NOT NULL,
    grantee text NOT NULL,
    role text NOT NULL,
    granted_by text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT agent_grant_role_check CHECK ((role = ANY (ARRAY['user'::text, 'viewer'::text, 'operator'::text, 'admin'::text])))
);
CREATE TABLE share_proxy.agent_owner (
    agent text NOT NULL,
    owner text NOT NULL
);
CREATE TABLE share_proxy.audit (
    id bigint NOT NULL,
    at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    last_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    count bigint DEFAULT 1 NOT NULL,
    action text NOT NULL,
    actor text,
    address text,
    owner text,
    link_id bigint,
    session_id text,
    agent text,
    detail jsonb DEFAULT '{}'::jsonb NOT NULL,
    summary text,
    concerns text[]
);
CREATE SEQUENCE share_proxy.audit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE share_proxy.audit_id_seq OWNED BY share_proxy.audit.id;
CREATE TABLE share_proxy.ended_link (
    digest bytea NOT NULL,
    id bigint NOT NULL,
    session_id text NOT NULL,
    user_id text NOT NULL,
    agent text,
    expired boolean NOT NULL,
    ended_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE share_proxy.guarded_session (
    session_id text NOT NULL,
    user_id text NOT NULL,
    agent text,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE share_proxy.guarded_task (
    task_id text NOT NULL,
    session_id text NOT NULL
);
CREATE TABLE share_proxy.imported_link (
    digest bytea NOT NULL
);
CREATE TABLE share_proxy.last_login (
    user_id text NOT NULL,
    email text,
    groups text[] NOT NULL
);
CREATE TABLE share_proxy.link_snapshot (
    share_id bigint NOT NULL,
    transcript text NOT NULL
);
CREATE TABLE share_proxy.link_unlock (
    share_id bigint NOT NULL,
    user_id text NOT NULL,
    passcode_hash text NOT NULL
);
CREATE TABLE share_proxy.migration (
    version bigint NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE share_proxy.rate_window (
    key text NOT NULL,
    hits bigint NOT NULL,
    ends_at timestamp with time zone NOT NULL
);
CREATE TABLE share_proxy.session_share (
    id bigint NOT NULL,
    token text NOT NULL,
    session_id text NOT NULL,
    user_id text NOT NULL,
    agent text,
    session_created_at timestamp with time zone NOT NULL,
    read_only boolean DEFAULT true NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    access_count bigint DEFAULT 0 NOT NULL,
    last_accessed_at timestamp with time zone,
    expires_at timestamp with time zone,
    audience text DEFAULT 'authenticated'::text NOT NULL,
    allowed_users text[] DEFAULT '{}'::text[] NOT NULL,
    allowed_groups text[] DEFAULT '{}'::text[] NOT NULL,
    org text,
    passcode_hash text,
    approvals text DEFAULT 'visitor'::text NOT NULL,
    allow_fork boolean DEFAULT true NOT NULL,
    redact boolean DEFAULT false NOT NULL,
    snapshot boolean DEFAULT false NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    label text,
    revision bigint DEFAULT 0 NOT NULL,
    CONSTRAINT session_share_approvals_check CHECK ((approvals = ANY (ARRAY['visitor'::text, 'owner'::text]))),
    CONSTRAINT session_share_audience_check CHECK ((audience = ANY (ARRAY['authenticated'::text, 'org'::text, 'listed'::text, 'public'::text])))
);
CREATE TABLE share_proxy.session_share_access (
    user_id text NOT NULL,
    share_id bigint NOT NULL,
    accessed_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE SEQUENCE share_proxy.session_share_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE share_proxy.session_share_id_seq OWNED BY share_proxy.session_share.id;
CREATE TABLE share_proxy.unfinished_fork (
    session_id text NOT NULL,
    user_id text NOT NULL,
    task_ids text[] NOT NULL,
    remove_at timestamp with time zone NOT NULL
);
CREATE TABLE share_proxy.visitor_turn (
    id bigint NOT NULL,
    user_id text NOT NULL,
    session_id text NOT NULL,
    task_id text,
    sure_until timestamp with time zone NOT NULL
);
CREATE SEQUENCE share_proxy.visitor_turn_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE share_proxy.visitor_turn_id_seq OWNED BY share_proxy.visitor_turn.id;
ALTER TABLE ONLY share_proxy.audit ALTER COLUMN id SET DEFAULT nextval('share_proxy.audit_id_seq'::regclass);
ALTER TABLE ONLY share_proxy.session_share ALTER COLUMN id SET DEFAULT nextval('share_proxy.session_share_id_seq'::regclass);
ALTER TABLE ONLY share_proxy.visitor_turn ALTER COLUMN id SET DEFAULT nextval('share_proxy.visitor_turn_id_seq'::regclass);
COPY share_proxy.a2a_session (agent, id, user_id, name, endpoint, created_at, updated_at, deleted_at) FROM stdin;
kagent/my-agent	0e15af4f-e618-4b7c-b6b3-6d983e75137e	bob-a2a	Copy	{"path": "/api/a2a/kagent/my-agent/", "tenant": "", "binding": "json_rpc", "version": "0.3"}	2026-12-20 06:59:51.885154+00	2026-12-20 06:59:51.887559+00	\N
kagent/my-agent	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	\N	{"path": "/api/a2a/kagent/my-agent/", "tenant": "", "binding": "json_rpc", "version": "0.3"}	2026-12-20 06:59:51.658815+00	2026-12-20 06:59:51.911277+00	\N
kagent/my-agent	0c978b90-dc91-4862-8d35-26fb95697e70	sam-a2a	Nothing said yet	\N	2026-12-20 06:59:54.498516+00	2026-12-20 06:59:54.500346+00	\N
kagent/my-agent	not-a-uuid	sam-a2a	\N	{"path": "/api/a2a/kagent/my-agent/", "tenant": "", "binding": "json_rpc", "version": "1.0"}	2026-12-20 06:59:54.503954+00	2026-12-20 06:59:54.507595+00	\N
kagent/my-agent	90dd4ab3-95d1-4703-bf3e-e24fc4a1d985	sam-a2a	\N	{"path": "/api/a2a/kagent/my-agent/", "tenant": "", "binding": "json_rpc", "version": "0.3"}	2026-12-20 06:59:54.513812+00	2026-12-20 06:59:54.515024+00	2026-12-20 06:59:54.523552+00
kagent/my-agent	6f17f148-5883-44b3-ab45-a6560b347478	sam-a2a	\N	{"path": "/rest", "tenant": "", "binding": "rest", "version": "1.0"}	2026-12-20 06:59:54.568484+00	2026-12-20 06:59:54.571769+00	\N
\.
COPY share_proxy.a2a_task (agent, id, session_id, created_at) FROM stdin;
kagent/my-agent	ff4c71ce-2dcb-47c6-86a0-4ed2c71d8455	fb81491a-2cfc-4251-9c05-b939d548ad95	2026-12-20 06:59:51.661586+00
kagent/my-agent	b1959447-423d-4f94-af14-ccd3e735dfc6	0e15af4f-e618-4b7c-b6b3-6d983e75137e	2026-12-20 06:59:51.88704+00
kagent/my-agent	70ca4131-9be1-43f0-969a-253afb3e9311	fb81491a-2cfc-4251-9c05-b939d548ad95	2026-12-20 06:59:51.897605+00
kagent/my-agent	412cbad4-dc1f-4ce7-8c3a-77790e96183a	not-a-uuid	2026-12-20 06:59:54.507826+00
kagent/my-agent	23f975b3-7dcd-4e58-8dd2-1a28919537e9	90dd4ab3-95d1-4703-bf3e-e24fc4a1d985	2026-12-20 06:59:54.515259+00
kagent/my-agent	608fdca5-324e-41af-b0df-1ee5a21321f0	6f17f148-5883-44b3-ab45-a6560b347478	2026-12-20 06:59:54.572142+00
\.
COPY share_proxy.access_epoch (only_row, value) FROM stdin;
t	26
\.
COPY share_proxy.agent_grant (agent, grantee, role, granted_by, created_at) FROM stdin;
kagent/my-agent	group:team	user	admin-kagent	2026-12-20 06:59:45.811849+00
kagent/private	user-kagent	user	olga-kagent	2026-12-20 06:59:46.625421+00
kagent/private	viewer@example.com	viewer	olga-kagent	2026-12-20 06:59:46.898293+00
kagent/private	group:sre	operator	olga-kagent	2026-12-20 06:59:47.178411+00
kagent/private	manager-kagent	admin	olga-kagent	2026-12-20 06:59:47.44987+00
\.
COPY share_proxy.agent_owner (agent, owner) FROM stdin;
kagent/private	olga-kagent
\.
COPY share_proxy.audit (id, at, last_at, count, action, actor, address, owner, link_id, session_id, agent, detail, summary, concerns) FROM stdin;
1	2026-12-20 06:59:45.812807+00	2026-12-20 06:59:45.812807+00	1	agent_shared	admin-kagent	127.0.0.1	\N	\N	\N	kagent/my-agent	{"role": "user", "user_id": "group:team"}	\N	{grant:group:team,user:admin-kagent}
2	2026-12-20 06:59:46.091391+00	2026-12-20 06:59:46.091391+00	1	agent_owner_set	admin-kagent	127.0.0.1	admin-kagent	\N	\N	kagent/private	{"role": "owner", "user_id": "admin-kagent"}	\N	{grant:admin-kagent,user:admin-kagent,grant:admin-kagent}
3	2026-12-20 06:59:46.356134+00	2026-12-20 06:59:46.356134+00	1	agent_owner_set	admin-kagent	127.0.0.1	admin-kagent	\N	\N	kagent/private	{"role": "owner", "user_id": "olga-kagent"}	\N	{grant:olga-kagent,user:admin-kagent,grant:admin-kagent}
4	2026-12-20 06:59:46.625747+00	2026-12-20 06:59:46.625747+00	1	agent_shared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "user", "user_id": "user-kagent"}	\N	{grant:user-kagent,user:olga-kagent,grant:olga-kagent}
5	2026-12-20 06:59:46.898955+00	2026-12-20 06:59:46.898955+00	1	agent_shared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "viewer", "user_id": "viewer@example.com"}	\N	{grant:viewer@example.com,user:olga-kagent,grant:olga-kagent}
6	2026-12-20 06:59:47.178986+00	2026-12-20 06:59:47.178986+00	1	agent_shared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "operator", "user_id": "group:sre"}	\N	{grant:group:sre,user:olga-kagent,grant:olga-kagent}
7	2026-12-20 06:59:47.450234+00	2026-12-20 06:59:47.450234+00	1	agent_shared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "admin", "user_id": "manager-kagent"}	\N	{grant:manager-kagent,user:olga-kagent,grant:olga-kagent}
8	2026-12-20 06:59:47.716825+00	2026-12-20 06:59:47.716825+00	1	agent_shared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "user", "user_id": "former-kagent"}	\N	{grant:former-kagent,user:olga-kagent,grant:olga-kagent}
9	2026-12-20 06:59:47.977533+00	2026-12-20 06:59:47.977533+00	1	agent_unshared	olga-kagent	127.0.0.1	olga-kagent	\N	\N	kagent/private	{"role": "user", "user_id": "former-kagent"}	\N	{grant:former-kagent,user:olga-kagent,grant:olga-kagent}
10	2026-12-20 06:59:48.519186+00	2026-12-20 06:59:48.519186+00	1	created	stayer-kagent	127.0.0.1	stayer-kagent	1	b5ece487-208b-43b3-93cf-806a2a7878b4	kagent/my-agent	{}	\N	{}
11	2026-12-20 06:59:48.811884+00	2026-12-20 06:59:48.811884+00	1	created	leaver-kagent	127.0.0.1	leaver-kagent	2	1ed0c171-8421-40dc-a202-e7d078050cc4	kagent/my-agent	{}	\N	{}
12	2026-12-20 06:59:49.102841+00	2026-12-20 06:59:49.102841+00	1	created	alice-kagent	127.0.0.1	alice-kagent	3	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"label": "set", "allow_fork": false, "expires_at": "2120-01-02T03:04:05Z"}	\N	{}
13	2026-12-20 06:59:49.121775+00	2026-12-20 06:59:49.121775+00	1	opened	bob-kagent	127.0.0.1	alice-kagent	3	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	[3,"opened",{},"bob-kagent","127.0.0.1",499374]	\N
14	2026-12-20 06:59:49.128165+00	2026-12-20 06:59:49.128165+00	1	refused	bob-kagent	127.0.0.1	alice-kagent	3	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"code": "read_only"}	[3,"refused",{"code":"read_only"},"bob-kagent","127.0.0.1",499374]	\N
15	2026-12-20 06:59:49.398129+00	2026-12-20 06:59:49.398129+00	1	created	alice-kagent	127.0.0.1	alice-kagent	4	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"org": "acme", "audience": "org"}	\N	{}
16	2026-12-20 06:59:49.664887+00	2026-12-20 06:59:49.664887+00	1	created	alice-kagent	127.0.0.1	alice-kagent	5	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"audience": "listed", "allowed_users": ["bob-kagent", "Erin@Example.com"], "allowed_groups": ["dev"]}	\N	{}
17	2026-12-20 06:59:49.94631+00	2026-12-20 06:59:49.94631+00	1	created	alice-kagent	127.0.0.1	alice-kagent	6	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"audience": "public"}	\N	{}
18	2026-12-20 06:59:49.955133+00	2026-12-20 06:59:49.955133+00	1	opened	Guest	192.0.2.1	alice-kagent	6	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	[6,"opened",{},null,"192.0.2.1",499374]	\N
19	2026-12-20 06:59:49.99452+00	2026-12-20 06:59:49.99452+00	1	created	alice-kagent	127.0.0.1	alice-kagent	7	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"has_passcode": true}	\N	{}
20	2026-12-20 06:59:50.043811+00	2026-12-20 06:59:50.043811+00	1	opened	bob-kagent	127.0.0.1	alice-kagent	7	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	[7,"opened",{},"bob-kagent","127.0.0.1",499374]	\N
22	2026-12-20 06:59:50.170369+00	2026-12-20 06:59:50.170369+00	1	created	alice-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"read_only": false}	\N	{}
23	2026-12-20 06:59:50.18954+00	2026-12-20 06:59:50.18954+00	1	forked	bob-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	\N
24	2026-12-20 06:59:50.193494+00	2026-12-20 06:59:50.193494+00	1	sent	bob-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	\N
25	2026-12-20 06:59:50.208957+00	2026-12-20 06:59:50.208957+00	1	approved	bob-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	\N
26	2026-12-20 06:59:50.224121+00	2026-12-20 06:59:50.224121+00	1	canceled	bob-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	\N
27	2026-12-20 06:59:50.236081+00	2026-12-20 06:59:50.236081+00	1	changed	alice-kagent	127.0.0.1	alice-kagent	8	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"approvals": "owner"}	\N	{user:bob-kagent}
21	2026-12-20 06:59:50.106477+00	2026-12-20 06:59:50.162311+00	2	refused	guesser-kagent	127.0.0.1	alice-kagent	7	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"code": "wrong_passcode"}	[7,"refused",{"code":"wrong_passcode"},"guesser-kagent","127.0.0.1",499374]	\N
29	2026-12-20 06:59:50.505092+00	2026-12-20 06:59:50.505092+00	1	created	alice-kagent	127.0.0.1	alice-kagent	9	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	{}
30	2026-12-20 06:59:50.521257+00	2026-12-20 06:59:50.521257+00	1	created	alice-kagent	127.0.0.1	alice-kagent	10	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	{}
31	2026-12-20 06:59:50.529946+00	2026-12-20 06:59:50.529947+00	1	created	alice-kagent	127.0.0.1	alice-kagent	11	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"expires_at": "2026-12-20T06:59:51.526807Z"}	\N	{}
32	2026-12-20 06:59:50.535623+00	2026-12-20 06:59:50.535623+00	1	changed	alice-kagent	127.0.0.1	alice-kagent	9	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{"paused": true}	\N	{}
33	2026-12-20 06:59:50.796112+00	2026-12-20 06:59:50.796112+00	1	revoked	alice-kagent	127.0.0.1	alice-kagent	10	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	{}
34	2026-12-20 06:59:51.613289+00	2026-12-20 06:59:51.613289+00	1	expired	\N	\N	alice-kagent	11	b48c41c0-3b9c-4c3c-b51e-e26635100421	kagent/my-agent	{}	\N	{}
35	2026-12-20 06:59:51.66907+00	2026-12-20 06:59:51.66907+00	1	created	alice-a2a	127.0.0.1	alice-a2a	12	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"label": "set", "allow_fork": false, "expires_at": "2120-01-02T03:04:05Z"}	\N	{}
36	2026-12-20 06:59:51.679556+00	2026-12-20 06:59:51.679556+00	1	opened	bob-a2a	127.0.0.1	alice-a2a	12	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	[12,"opened",{},"bob-a2a","127.0.0.1",499374]	\N
37	2026-12-20 06:59:51.687127+00	2026-12-20 06:59:51.687127+00	1	refused	bob-a2a	127.0.0.1	alice-a2a	12	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"code": "read_only"}	[12,"refused",{"code":"read_only"},"bob-a2a","127.0.0.1",499374]	\N
38	2026-12-20 06:59:51.693839+00	2026-12-20 06:59:51.693839+00	1	created	alice-a2a	127.0.0.1	alice-a2a	13	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"org": "acme", "audience": "org"}	\N	{}
39	2026-12-20 06:59:51.700281+00	2026-12-20 06:59:51.700281+00	1	created	alice-a2a	127.0.0.1	alice-a2a	14	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"audience": "listed", "allowed_users": ["bob-a2a", "Erin@Example.com"], "allowed_groups": ["dev"]}	\N	{}
40	2026-12-20 06:59:51.706151+00	2026-12-20 06:59:51.706151+00	1	created	alice-a2a	127.0.0.1	alice-a2a	15	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"audience": "public"}	\N	{}
41	2026-12-20 06:59:51.712642+00	2026-12-20 06:59:51.712642+00	1	opened	Guest	192.0.2.1	alice-a2a	15	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	[15,"opened",{},null,"192.0.2.1",499374]	\N
42	2026-12-20 06:59:51.749991+00	2026-12-20 06:59:51.749991+00	1	created	alice-a2a	127.0.0.1	alice-a2a	16	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"has_passcode": true}	\N	{}
43	2026-12-20 06:59:51.787708+00	2026-12-20 06:59:51.787708+00	1	opened	bob-a2a	127.0.0.1	alice-a2a	16	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	[16,"opened",{},"bob-a2a","127.0.0.1",499374]	\N
45	2026-12-20 06:59:51.866042+00	2026-12-20 06:59:51.866042+00	1	created	alice-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"read_only": false}	\N	{}
46	2026-12-20 06:59:51.888796+00	2026-12-20 06:59:51.888796+00	1	forked	bob-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	\N
47	2026-12-20 06:59:51.891753+00	2026-12-20 06:59:51.891753+00	1	sent	bob-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	\N
48	2026-12-20 06:59:51.901841+00	2026-12-20 06:59:51.901841+00	1	approved	bob-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	\N
49	2026-12-20 06:59:51.917174+00	2026-12-20 06:59:51.917174+00	1	canceled	bob-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	\N
50	2026-12-20 06:59:51.926796+00	2026-12-20 06:59:51.926796+00	1	changed	alice-a2a	127.0.0.1	alice-a2a	17	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"approvals": "owner"}	\N	{user:bob-a2a}
51	2026-12-20 06:59:52.195513+00	2026-12-20 06:59:52.195513+00	1	created	alice-a2a	127.0.0.1	alice-a2a	18	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	{}
52	2026-12-20 06:59:52.207347+00	2026-12-20 06:59:52.207347+00	1	created	alice-a2a	127.0.0.1	alice-a2a	19	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	{}
53	2026-12-20 06:59:52.216314+00	2026-12-20 06:59:52.216314+00	1	created	alice-a2a	127.0.0.1	alice-a2a	20	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"expires_at": "2026-12-20T06:59:53.214167Z"}	\N	{}
54	2026-12-20 06:59:52.223923+00	2026-12-20 06:59:52.223923+00	1	changed	alice-a2a	127.0.0.1	alice-a2a	18	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"paused": true}	\N	{}
55	2026-12-20 06:59:52.487631+00	2026-12-20 06:59:52.487632+00	1	revoked	alice-a2a	127.0.0.1	alice-a2a	19	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	{}
44	2026-12-20 06:59:51.818202+00	2026-12-20 06:59:51.852554+00	2	refused	guesser-a2a	127.0.0.1	alice-a2a	16	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{"code": "wrong_passcode"}	[16,"refused",{"code":"wrong_passcode"},"guesser-a2a","127.0.0.1",499374]	\N
66	2026-12-20 06:59:54.519924+00	2026-12-20 06:59:54.519924+00	1	created	sam-a2a	127.0.0.1	sam-a2a	25	90dd4ab3-95d1-4703-bf3e-e24fc4a1d985	kagent/my-agent	{}	\N	{}
57	2026-12-20 06:59:53.240035+00	2026-12-20 06:59:53.240035+00	1	expired	\N	\N	alice-a2a	20	fb81491a-2cfc-4251-9c05-b939d548ad95	kagent/my-agent	{}	\N	{}
58	2026-12-20 06:59:53.549993+00	2026-12-20 06:59:53.549993+00	1	created	paula-kagent	127.0.0.1	paula-kagent	21	9ce3ce45-2d15-494d-bd55-fb6e29725350	kagent/my-agent	{"snapshot": true, "allow_fork": false}	\N	{}
59	2026-12-20 06:59:53.826852+00	2026-12-20 06:59:53.826852+00	1	created	paula-kagent	127.0.0.1	paula-kagent	22	9ce3ce45-2d15-494d-bd55-fb6e29725350	kagent/my-agent	{"redact": true, "allow_fork": false}	\N	{}
63	2026-12-20 06:59:54.202568+00	2026-12-20 06:59:54.202568+00	1	sent	dave-kagent	127.0.0.1	running-kagent	23	e3b81738-4227-4685-9d55-4b0786ceab9a	kagent/my-agent	{}	\N	\N
65	2026-12-20 06:59:54.492643+00	2026-12-20 06:59:54.492643+00	1	sent	dave-kagent	127.0.0.1	unanswered-kagent	24	8e4f20b0-a338-4299-87e3-a545b26c144e	kagent/my-agent	{}	\N	\N
60	2026-12-20 06:59:53.845282+00	2026-12-20 06:59:53.845282+00	1	opened	victor-kagent	127.0.0.1	paula-kagent	21	9ce3ce45-2d15-494d-bd55-fb6e29725350	kagent/my-agent	{}	[21,"opened",{},"victor-kagent","127.0.0.1",499374]	\N
61	2026-12-20 06:59:53.852757+00	2026-12-20 06:59:53.852757+00	1	opened	victor-kagent	127.0.0.1	paula-kagent	22	9ce3ce45-2d15-494d-bd55-fb6e29725350	kagent/my-agent	{}	[22,"opened",{},"victor-kagent","127.0.0.1",499374]	\N
62	2026-12-20 06:59:54.191574+00	2026-12-20 06:59:54.191575+00	1	created	running-kagent	127.0.0.1	running-kagent	23	e3b81738-4227-4685-9d55-4b0786ceab9a	kagent/my-agent	{"read_only": false}	\N	{}
64	2026-12-20 06:59:54.481259+00	2026-12-20 06:59:54.481259+00	1	created	unanswered-kagent	127.0.0.1	unanswered-kagent	24	8e4f20b0-a338-4299-87e3-a545b26c144e	kagent/my-agent	{"read_only": false}	\N	{}
67	2026-12-20 06:59:54.997877+00	2026-12-20 06:59:54.997877+00	1	revoked	ivy-kagent	127.0.0.1	ivy-kagent	27	714383d9-1044-4c5b-90fb-0592c152f478	kagent/my-agent	{}	\N	{}
\.
COPY share_proxy.ended_link (digest, id, session_id, user_id, agent, expired, ended_at) FROM stdin;
\\x0ed5bbde6540627a7856ed36512a9b40557a0887c9d0e14d67f34235ac535933	10	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	f	2026-12-20 06:59:50.795374+00
\\xce2446af958b3b4eb647b79318aee6b3bb5146cb0f7c3570f35fcf80508fc0b8	11	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	t	2026-12-20 06:59:51.612275+00
\\x446ef3ee2f989fcf19a26f362385caffd18a7db5605087e312c0c9f6b6e92c54	19	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	f	2026-12-20 06:59:52.486999+00
\\xbfd73da7742d47460317a3af40ab4d89aeb3327a15a99ebb0765ff7e4fa209c7	20	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	t	2026-12-20 06:59:53.239284+00
\\x0f80ba54c66bf611f5330d31021e4d16ad08f75b6148504a8a77744b347951b7	27	714383d9-1044-4c5b-90fb-0592c152f478	ivy-kagent	kagent/my-agent	f	2026-12-20 06:59:54.997249+00
\.
COPY share_proxy.guarded_session (session_id, user_id, agent, created_at) FROM stdin;
b5ece487-208b-43b3-93cf-806a2a7878b4	stayer-kagent	kagent/my-agent	2026-12-20 06:59:48.255457+00
1ed0c171-8421-40dc-a202-e7d078050cc4	leaver-kagent	kagent/my-agent	2026-12-20 06:59:48.549639+00
b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.83545+00
9ce3ce45-2d15-494d-bd55-fb6e29725350	paula-kagent	kagent/my-agent	2026-12-20 06:59:53.284438+00
e3b81738-4227-4685-9d55-4b0786ceab9a	running-kagent	kagent/my-agent	2026-12-20 06:59:53.920915+00
8e4f20b0-a338-4299-87e3-a545b26c144e	unanswered-kagent	kagent/my-agent	2026-12-20 06:59:54.221056+00
714383d9-1044-4c5b-90fb-0592c152f478	ivy-kagent	kagent/my-agent	2026-12-20 06:59:54.717037+00
\.
COPY share_proxy.guarded_task (task_id, session_id) FROM stdin;
d0049a06-4f65-45eb-a547-5178c2a26a0c	b48c41c0-3b9c-4c3c-b51e-e26635100421
76f2d942-ecaf-4ebc-90be-ca3fd2c08be9	9ce3ce45-2d15-494d-bd55-fb6e29725350
95d75d43-4bce-4265-8a1a-95ddc0afa9c0	9ce3ce45-2d15-494d-bd55-fb6e29725350
c0b98fd8-f933-4f26-80fc-e3fb9fe85966	714383d9-1044-4c5b-90fb-0592c152f478
\.
COPY share_proxy.imported_link (digest) FROM stdin;
\\x078f1275c1b43f43d58dd97774a1affb3291c08e23612e71ed9ca518fef117c1
\\x0f80ba54c66bf611f5330d31021e4d16ad08f75b6148504a8a77744b347951b7
\.
COPY share_proxy.last_login (user_id, email, groups) FROM stdin;
admin-kagent	\N	{auditors}
stayer-kagent	stayer@example.com	{team}
leaver-kagent	leaver@example.com	{}
alice-kagent	\N	{team}
paula-kagent	\N	{team}
running-kagent	\N	{team}
unanswered-kagent	\N	{team}
ivy-kagent	\N	{team}
fred-kagent	\N	{team}
\.
COPY share_proxy.link_snapshot (share_id, transcript) FROM stdin;
21	{"name":"Why is checkout slow?","turns":[{"id":"76f2d942-ecaf-4ebc-90be-ca3fd2c08be9","state":"completed","entries":[{"role":"user","initiated_by":null,"parts":[{"kind":"text","text":"Why is it slow?"},{"kind":"file","name":"dot.png","media_type":"image/png","base64":"iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==","url":null},{"kind":"file","name":null,"media_type":null,"base64":null,"url":"https://files.example/report.pdf"}]},{"role":"agent","initiated_by":null,"parts":[{"kind":"tool_call","name":"query_metrics","arguments":{"service":"checkout"}}]},{"role":"agent","initiated_by":null,"parts":[{"kind":"tool_result","name":"query_metrics","result":{"dsn":"only-in-the-result"}}]},{"role":"agent","initiated_by":null,"parts":[{"kind":"confirmation","name":"restart_pod","arguments":{"name":"checkout-7d9f"}}]},{"role":"user","initiated_by":"bob","parts":[{"kind":"decision","decision":"approve"}]},{"role":"agent","initiated_by":null,"parts":[{"kind":"text","text":"The pool is **exhausted**."},{"kind":"data","data":{"in_use":20}}]}]}]}
\.
COPY share_proxy.link_unlock (share_id, user_id, passcode_hash) FROM stdin;
7	bob-kagent	$argon2id$v=19$m=7168,t=5,p=1$IeegKGYo9u8wY6mOMRLFwQ$il7X6gnPf/H5JmrzWvKFlMw2Br/Qev3+OvxMkeuGhvY
16	bob-a2a	$argon2id$v=19$m=7168,t=5,p=1$zxQ76+i2Etel2KPDHs8COQ$+vp5PpgkRRHQDdIAHerXyLE1x8pm6OB2pdhGQAKf7YI
\.
COPY share_proxy.migration (version, applied_at) FROM stdin;
1	2026-12-20 06:59:45.285943+00
2	2026-12-20 06:59:45.285943+00
3	2026-12-20 06:59:45.285943+00
4	2026-12-20 06:59:45.285943+00
5	2026-12-20 06:59:45.285943+00
\.
COPY share_proxy.rate_window (key, hits, ends_at) FROM stdin;
changes admin-kagent	1	2125-12-21 00:59:45.8073+00
changes olga-kagent	5	2125-12-21 00:59:46.623109+00
links stayer-kagent	1	2125-12-21 00:59:48.254736+00
links leaver-kagent	1	2125-12-21 00:59:48.548479+00
passcode 7.0 users as bob-kagent	0	2125-12-21 00:59:50.000561+00
passcode 7.0 users as guesser-kagent	2	2125-12-21 00:59:50.049248+00
passcode 7.0 users	2	2125-12-21 00:59:50.001119+00
forks bob-kagent	1	2125-12-21 00:59:50.175348+00
turn 1 84894af7-76dc-475a-ad82-db77bd3f357b	1	2026-12-20 07:00:50.214809+00
changes alice-kagent	1	2125-12-21 00:59:50.232173+00
links alice-kagent	9	2125-12-21 00:59:48.834756+00
guest 192.0.2.1/32	2	2125-12-21 00:59:49.950919+00
passcode 16.0 users as bob-a2a	0	2125-12-21 00:59:51.755595+00
passcode 16.0 users as guesser-a2a	2	2125-12-21 00:59:51.791933+00
passcode 16.0 users	2	2125-12-21 00:59:51.756103+00
forks bob-a2a	1	2125-12-21 00:59:51.871119+00
turn 1 70ca4131-9be1-43f0-969a-253afb3e9311	1	2026-12-20 07:00:51.904981+00
changes alice-a2a	1	2125-12-21 00:59:51.925038+00
links alice-a2a	9	2125-12-21 00:59:51.666614+00
links paula-kagent	2	2125-12-21 00:59:53.283882+00
links running-kagent	1	2125-12-21 00:59:53.915022+00
links unanswered-kagent	1	2125-12-21 00:59:54.220456+00
links sam-a2a	1	2125-12-21 00:59:54.51849+00
forks fred-kagent	1	2125-12-21 00:59:55.366001+00
\.
COPY share_proxy.session_share (id, token, session_id, user_id, agent, session_created_at, read_only, created_at, access_count, last_accessed_at, expires_at, audience, allowed_users, allowed_groups, org, passcode_hash, approvals, allow_fork, redact, snapshot, paused, label, revision) FROM stdin;
1	7eb711b0c4871dfe69e83134b8ff2b698fcf67ee85f8f823	b5ece487-208b-43b3-93cf-806a2a7878b4	stayer-kagent	kagent/my-agent	2026-12-20 06:59:48.246092+00	t	2026-12-20 06:59:48.517418+00	0	\N	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
2	57f7ac5338b865f59969f0bb57e9053d1c573c4cfd80c20c	1ed0c171-8421-40dc-a202-e7d078050cc4	leaver-kagent	kagent/my-agent	2026-12-20 06:59:48.539279+00	t	2026-12-20 06:59:48.81076+00	0	\N	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
3	ce143df273c7894d90986c1a1165def7a8fbe3f8537f2c3b	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:49.101231+00	1	2026-12-20 06:59:49.117188+00	2120-01-02 03:04:05+00	authenticated	{}	{}	\N	\N	visitor	f	f	f	f	For Zoë's review	0
4	ac093ce7d91e1fed0ead4e8c55603ceb7c913dd26a711cbe	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:49.397166+00	0	\N	\N	org	{}	{}	acme	\N	visitor	t	f	f	f	\N	0
5	53ec5c1d442ab1410527fe39b72429110d7269348b40da13	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:49.663841+00	0	\N	\N	listed	{bob-kagent,Erin@Example.com}	{dev}	\N	\N	visitor	t	f	f	f	\N	0
6	a89694b62916dc02dc492458e7086c064ff53e84e40a4b31	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:49.945391+00	1	2026-12-20 06:59:49.953641+00	\N	public	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
7	2028460e58048ebf22ac2f177d29216a3398af0fdd8f8c30	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:49.993824+00	1	2026-12-20 06:59:50.042557+00	\N	authenticated	{}	{}	\N	$argon2id$v=19$m=7168,t=5,p=1$IeegKGYo9u8wY6mOMRLFwQ$il7X6gnPf/H5JmrzWvKFlMw2Br/Qev3+OvxMkeuGhvY	visitor	t	f	f	f	\N	0
23	c580718dfba0968165c681123a5f4fb4799081e6c81ea23d	e3b81738-4227-4685-9d55-4b0786ceab9a	running-kagent	kagent/my-agent	2026-12-20 06:59:53.881091+00	f	2026-12-20 06:59:54.190674+00	1	2026-12-20 06:59:54.201044+00	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
8	d34345586864079e40f73348d4f3e81301105b762f288d63	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	f	2026-12-20 06:59:50.169672+00	4	2026-12-20 06:59:50.223747+00	\N	authenticated	{}	{}	\N	\N	owner	t	f	f	f	\N	1
9	202b4b476976e45e0b81e6fb00bd11fa4fc3f7628764a57d	b48c41c0-3b9c-4c3c-b51e-e26635100421	alice-kagent	kagent/my-agent	2026-12-20 06:59:48.828604+00	t	2026-12-20 06:59:50.504346+00	0	\N	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	t	\N	1
12	6daaf248b8d5d1dbfdb327a00f9f51abbe582e1ce09cb60c	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:51.667762+00	1	2026-12-20 06:59:51.675128+00	2120-01-02 03:04:05+00	authenticated	{}	{}	\N	\N	visitor	f	f	f	f	For Zoë's review	0
13	be3615b7f2aa0ff74c6129f2406cab58270afe682d1043b8	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:51.692883+00	0	\N	\N	org	{}	{}	acme	\N	visitor	t	f	f	f	\N	0
14	845c724429fd51200e511b5e84e7e17da529dd863ebc7981	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:51.699475+00	0	\N	\N	listed	{bob-a2a,Erin@Example.com}	{dev}	\N	\N	visitor	t	f	f	f	\N	0
15	10f264bf7df51803431dba20f2736899458e55820d00606f	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:51.7054+00	1	2026-12-20 06:59:51.711165+00	\N	public	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
16	dc76132373e37a4356defce41a9930413d8eca02bb728ac0	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:51.749061+00	1	2026-12-20 06:59:51.786504+00	\N	authenticated	{}	{}	\N	$argon2id$v=19$m=7168,t=5,p=1$zxQ76+i2Etel2KPDHs8COQ$+vp5PpgkRRHQDdIAHerXyLE1x8pm6OB2pdhGQAKf7YI	visitor	t	f	f	f	\N	0
18	a2e492887f09f32246025d85a21368890a53c8975d6b3d52	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	t	2026-12-20 06:59:52.194517+00	0	\N	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	t	\N	1
17	225c48b18356ab923a5bb3c1af22027351f17178eb08c888	fb81491a-2cfc-4251-9c05-b939d548ad95	alice-a2a	kagent/my-agent	2026-12-20 06:59:51.658815+00	f	2026-12-20 06:59:51.863589+00	4	2026-12-20 06:59:51.917158+00	\N	authenticated	{}	{}	\N	\N	owner	t	f	f	f	\N	1
21	a8be04e5e070d56567dff574485a64e08a06047800b4650c	9ce3ce45-2d15-494d-bd55-fb6e29725350	paula-kagent	kagent/my-agent	2026-12-20 06:59:53.271754+00	t	2026-12-20 06:59:53.549061+00	1	2026-12-20 06:59:53.843561+00	\N	authenticated	{}	{}	\N	\N	visitor	f	f	t	f	\N	0
22	a98c7ab7202d7901756efc8aca6b24f7f137aeb8d615f5d2	9ce3ce45-2d15-494d-bd55-fb6e29725350	paula-kagent	kagent/my-agent	2026-12-20 06:59:53.271754+00	t	2026-12-20 06:59:53.826028+00	1	2026-12-20 06:59:53.851467+00	\N	authenticated	{}	{}	\N	\N	visitor	f	t	f	f	\N	0
24	88441d1a16cffc5a94f034030e5a722aa19f156f5ae3eaa6	8e4f20b0-a338-4299-87e3-a545b26c144e	unanswered-kagent	kagent/my-agent	2026-12-20 06:59:54.211452+00	f	2026-12-20 06:59:54.480348+00	1	2026-12-20 06:59:54.489036+00	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
25	0e77f40efe27648d5d37af2fa64d3712f84de63945b8e00b	90dd4ab3-95d1-4703-bf3e-e24fc4a1d985	sam-a2a	kagent/my-agent	2026-12-20 06:59:54.513812+00	t	2026-12-20 06:59:54.519174+00	0	\N	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
26	ccf39082facc19fe48edc54a4c4853992985a27ff4ce913d	714383d9-1044-4c5b-90fb-0592c152f478	ivy-kagent	kagent/my-agent	2026-12-20 06:59:54.577974+00	t	2026-12-20 06:59:54.577974+00	1	2026-12-20 06:59:54.577974+00	\N	authenticated	{}	{}	\N	\N	visitor	t	f	f	f	\N	0
\.
COPY share_proxy.session_share_access (user_id, share_id, accessed_at) FROM stdin;
bob-kagent	3	2026-12-20 06:59:49.117188+00
bob-kagent	7	2026-12-20 06:59:50.042557+00
bob-kagent	8	2026-12-20 06:59:50.223747+00
bob-a2a	12	2026-12-20 06:59:51.675128+00
bob-a2a	16	2026-12-20 06:59:51.786504+00
bob-a2a	17	2026-12-20 06:59:51.917158+00
victor-kagent	21	2026-12-20 06:59:53.843561+00
victor-kagent	22	2026-12-20 06:59:53.851467+00
dave-kagent	23	2026-12-20 06:59:54.201044+00
dave-kagent	24	2026-12-20 06:59:54.489036+00
dave-kagent	26	2026-12-20 06:59:54.577974+00
\.
COPY share_proxy.unfinished_fork (session_id, user_id, task_ids, remove_at) FROM stdin;
67e94e6f-9b8c-41d1-8779-c8e9dc5f5da7	fred-kagent	{48303d38-1a23-4180-89ee-db0bcf4de72c}	2026-12-20 07:09:55.370442+00
\.
COPY share_proxy.visitor_turn (id, user_id, session_id, task_id, sure_until) FROM stdin;
1	alice-kagent	b48c41c0-3b9c-4c3c-b51e-e26635100421	84894af7-76dc-475a-ad82-db77bd3f357b	2026-12-20 06:59:55.205579+00
2	alice-kagent	b48c41c0-3b9c-4c3c-b51e-e26635100421	84894af7-76dc-475a-ad82-db77bd3f357b	2026-12-20 06:59:55.220494+00
3	alice-a2a	fb81491a-2cfc-4251-9c05-b939d548ad95	70ca4131-9be1-43f0-969a-253afb3e9311	2026-12-20 06:59:56.899839+00
4	alice-a2a	fb81491a-2cfc-4251-9c05-b939d548ad95	70ca4131-9be1-43f0-969a-253afb3e9311	2026-12-20 06:59:56.915255+00
5	running-kagent	e3b81738-4227-4685-9d55-4b0786ceab9a	e98ba92f-3e17-49d9-9f63-2af10399b05c	2026-12-20 06:59:59.209557+00
6	unanswered-kagent	8e4f20b0-a338-4299-87e3-a545b26c144e	\N	2026-12-20 07:59:54.494235+00
\.
SELECT pg_catalog.setval('share_proxy.audit_id_seq', 67, true);
SELECT pg_catalog.setval('share_proxy.session_share_id_seq', 27, true);
SELECT pg_catalog.setval('share_proxy.visitor_turn_id_seq', 6, true);
ALTER TABLE ONLY share_proxy.a2a_session
    ADD CONSTRAINT a2a_session_pkey PRIMARY KEY (agent, id);
ALTER TABLE ONLY share_proxy.a2a_task
    ADD CONSTRAINT a2a_task_pkey PRIMARY KEY (agent, id);
ALTER TABLE ONLY share_proxy.access_epoch
    ADD CONSTRAINT access_epoch_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY share_proxy.agent_grant
    ADD CONSTRAINT agent_grant_pkey PRIMARY KEY (agent, grantee);
ALTER TABLE ONLY share_proxy.agent_owner
    ADD CONSTRAINT agent_owner_pkey PRIMARY KEY (agent);
ALTER TABLE ONLY share_proxy.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY share_proxy.audit
    ADD CONSTRAINT audit_summary_key UNIQUE (summary);
ALTER TABLE ONLY share_proxy.ended_link
    ADD CONSTRAINT ended_link_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY share_proxy.guarded_session
    ADD CONSTRAINT guarded_session_pkey PRIMARY KEY (session_id);
ALTER TABLE ONLY share_proxy.guarded_task
    ADD CONSTRAINT guarded_task_pkey PRIMARY KEY (task_id);
ALTER TABLE ONLY share_proxy.imported_link
    ADD CONSTRAINT imported_link_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY share_proxy.last_login
    ADD CONSTRAINT last_login_pkey PRIMARY KEY (user_id);
ALTER TABLE ONLY share_proxy.link_snapshot
    ADD CONSTRAINT link_snapshot_pkey PRIMARY KEY (share_id);
ALTER TABLE ONLY share_proxy.link_unlock
    ADD CONSTRAINT link_unlock_pkey PRIMARY KEY (share_id, user_id);
ALTER TABLE ONLY share_proxy.migration
    ADD CONSTRAINT migration_pkey PRIMARY KEY (version);
ALTER TABLE ONLY share_proxy.rate_window
    ADD CONSTRAINT rate_window_pkey PRIMARY KEY (key);
ALTER TABLE ONLY share_proxy.session_share_access
    ADD CONSTRAINT session_share_access_pkey PRIMARY KEY (user_id, share_id);
ALTER TABLE ONLY share_proxy.session_share
    ADD CONSTRAINT session_share_pkey PRIMARY KEY (id);
ALTER TABLE ONLY share_proxy.session_share
    ADD CONSTRAINT session_share_token_key UNIQUE (token);
ALTER TABLE ONLY share_proxy.unfinished_fork
    ADD CONSTRAINT unfinished_fork_pkey PRIMARY KEY (session_id);
ALTER TABLE ONLY share_proxy.visitor_turn
    ADD CONSTRAINT visitor_turn_pkey PRIMARY KEY (id);
CREATE UNIQUE INDEX a2a_session_agent_lower_idx ON share_proxy.a2a_session USING btree (agent, lower(id));
CREATE INDEX a2a_session_agent_user_id_updated_at_idx ON share_proxy.a2a_session USING btree (agent, user_id, updated_at DESC);
CREATE INDEX a2a_task_agent_session_id_created_at_idx ON share_proxy.a2a_task USING btree (agent, session_id, created_at);
CREATE INDEX audit_at_idx ON share_proxy.audit USING btree (at) WHERE (concerns IS NOT NULL);
CREATE INDEX audit_last_at_idx ON share_proxy.audit USING btree (last_at);
CREATE INDEX audit_owner_id_idx ON share_proxy.audit USING btree (owner, id);
CREATE INDEX ended_link_ended_at_idx ON share_proxy.ended_link USING btree (ended_at);
CREATE INDEX rate_window_ends_at_idx ON share_proxy.rate_window USING btree (ends_at);
CREATE INDEX session_share_access_share_id_idx ON share_proxy.session_share_access USING btree (share_id);
CREATE INDEX session_share_expires_at_idx ON share_proxy.session_share USING btree (expires_at) WHERE (expires_at IS NOT NULL);
CREATE INDEX session_share_session_id_idx ON share_proxy.session_share USING btree (session_id);
CREATE INDEX session_share_user_id_id_idx ON share_proxy.session_share USING btree (user_id, id);
CREATE INDEX visitor_turn_sure_until_idx ON share_proxy.visitor_turn USING btree (sure_until);
CREATE INDEX visitor_turn_user_id_idx ON share_proxy.visitor_turn USING btree (user_id);
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE ON share_proxy.agent_grant FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER changed AFTER INSERT OR DELETE OR UPDATE ON share_proxy.agent_owner FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER changed AFTER DELETE OR UPDATE ON share_proxy.last_login FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER changed AFTER UPDATE ON share_proxy.session_share FOR EACH ROW WHEN ((((to_jsonb(old.*) - 'access_count'::text) - 'last_accessed_at'::text) <> ((to_jsonb(new.*) - 'access_count'::text) - 'last_accessed_at'::text))) EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER guarded AFTER INSERT OR DELETE OR UPDATE ON share_proxy.guarded_session FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER revoked AFTER DELETE ON share_proxy.session_share FOR EACH ROW EXECUTE FUNCTION share_proxy.raise_epoch();
CREATE TRIGGER truncated AFTER TRUNCATE ON share_proxy.session_share FOR EACH STATEMENT EXECUTE FUNCTION share_proxy.raise_epoch();
ALTER TABLE ONLY share_proxy.link_snapshot
    ADD CONSTRAINT link_snapshot_share_id_fkey FOREIGN KEY (share_id) REFERENCES share_proxy.session_share(id) ON DELETE CASCADE;
ALTER TABLE ONLY share_proxy.link_unlock
    ADD CONSTRAINT link_unlock_share_id_fkey FOREIGN KEY (share_id) REFERENCES share_proxy.session_share(id) ON DELETE CASCADE;
ALTER TABLE ONLY share_proxy.session_share_access
    ADD CONSTRAINT session_share_access_share_id_fkey FOREIGN KEY (share_id) REFERENCES share_proxy.session_share(id) ON DELETE CASCADE;
