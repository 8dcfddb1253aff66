-- Tokens that are said in a conversation are masked. A streamed answer may show only one end of one.
CREATE INDEX ON share_proxy.session_share (left(token, 16));
CREATE INDEX ON share_proxy.session_share (right(token, 16));
