//! The least proxy that pingora can be, as a peer to measure against: `bare_pingora LISTEN UPSTREAM`.

use async_trait::async_trait;
use pingora_core::server::Server;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_proxy::{ProxyHttp, Session, http_proxy_service};

struct Pass(HttpPeer);

#[async_trait]
impl ProxyHttp for Pass {
    type CTX = ();

    fn new_ctx(&self) {}

    async fn upstream_peer(&self, _: &mut Session, (): &mut ()) -> pingora_core::Result<Box<HttpPeer>> {
        Ok(Box::new(self.0.clone()))
    }
}

fn main() -> anyhow::Result<()> {
    let [_, listen, upstream] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("scripts/bench runs this");
    };
    let mut server = Server::new(None)?;
    server.bootstrap();
    let mut service = http_proxy_service(&server.configuration, Pass(HttpPeer::new(upstream, false, String::new())));
    service.add_tcp(listen);
    server.add_service(service);
    server.run_forever()
}
