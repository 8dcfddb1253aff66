//! TLS to Postgres, which by `sslmode` may check less than a browser would.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::http::tls::{certificates_in, client_builder, system_roots};

pub enum Trust {
    Anyone,
    /// By an authority in the file `roots`, or with none, by one of the system's.
    Signed {
        roots: Option<PathBuf>,
        for_host: bool,
    },
}

/// `own` names the files of a client certificate and its key.
pub fn connector(trust: Trust, own: Option<(String, String)>) -> Result<MakeRustlsConnect> {
    let (roots, for_host) = match trust {
        Trust::Anyone => (None, false),
        Trust::Signed { roots: None, for_host } => (Some(system_roots()), for_host),
        Trust::Signed { roots: Some(file), for_host } => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates_in(&file)?);
            (Some(roots), for_host)
        }
    };
    let builder = client_builder()?;
    let algorithms = builder.crypto_provider().signature_verification_algorithms;
    let builder =
        builder.dangerous().with_custom_certificate_verifier(Arc::new(Verifier { roots, for_host, algorithms }));
    Ok(MakeRustlsConnect::new(match own {
        Some((certificate, key)) => builder.with_client_auth_cert(
            certificates_in(certificate.as_ref())?,
            PrivateKeyDer::from_pem_file(&key).ok().with_context(|| format!("cannot read a PEM key from {key}"))?,
        )?,
        None => builder.with_no_client_auth(),
    }))
}

#[derive(Debug)]
struct Verifier {
    roots: Option<RootCertStore>,
    for_host: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            let certificate = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(&certificate, roots, chain, now, self.algorithms.all)?;
            if self.for_host {
                verify_server_name(&certificate, host)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
