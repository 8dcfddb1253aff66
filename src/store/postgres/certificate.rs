//! Checks a Postgres server's certificate. The recipes in the Postgres manual make three kinds that libpq takes and
//! rustls does not: X.509 v1, a CA's own certificate, and one whose only name is its common name.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{
    CertificateDer, ServerName, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use webpki::{
    CertRevocationList, EndEntityCert, ExpirationPolicy, KeyUsage, RawPublicKeyEntity, RevocationOptionsBuilder,
};
use x509_cert::Certificate;
use x509_cert::certificate::Version;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::oid::db::rfc5280::ID_CE_NAME_CONSTRAINTS;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{self, BasicConstraints, SubjectAltName};

#[derive(Debug)]
pub(super) struct Trust {
    pub roots: RootCertStore,
    /// The same as certificates, if they are the operator's own and not the system's.
    pub own: Vec<CertificateDer<'static>>,
    pub revoked: Vec<CertRevocationList<'static>>,
    pub for_host: bool,
}

#[derive(Debug)]
pub(super) struct Verifier {
    /// With none, any certificate is taken.
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

/// What a server has presented, and what it is checked with.
#[derive(Clone, Copy)]
struct Presented<'a> {
    der: &'a CertificateDer<'a>,
    chain: &'a [CertificateDer<'a>],
    now: UnixTime,
    algorithms: &'a [&'a dyn SignatureVerificationAlgorithm],
}

fn refuse(why: impl std::fmt::Display) -> Error {
    Error::General(format!("the server's certificate {why}"))
}

/// Stands for a host whose name rustls cannot take. No certificate counts for it.
pub(super) const MALFORMED_NAME: &str = "malformed.invalid";
const UNKNOWN_ISSUER: &str =
    "is not signed by a CA in sslrootcert that is in date; name the file of the CA that signed it";
const OUT_OF_DATE: &str = "has expired or is not valid yet; renew it, or check the clock";

fn public_key(certificate: &Certificate) -> SubjectPublicKeyInfoDer<'static> {
    certificate.tbs_certificate.subject_public_key_info.to_der().unwrap_or_default().into()
}

fn is_in_date(certificate: &Certificate, now: UnixTime) -> bool {
    let validity = certificate.tbs_certificate.validity;
    let [from, until] = [validity.not_before, validity.not_after].map(|it| it.to_unix_duration().as_secs());
    (from..=until).contains(&now.as_secs())
}

/// rustls takes any root at its word, and libpq only one that is in date and may sign certificates.
pub(super) fn may_sign(root: &CertificateDer<'_>) -> bool {
    let Ok(root) = Certificate::from_der(root) else { return true };
    let signed = &root.tbs_certificate;
    let is_ca = signed.get::<BasicConstraints>().ok().flatten().map(|(_, limits)| limits.ca);
    let signs = signed.get::<pkix::KeyUsage>().ok().flatten().map(|(_, usage)| usage.key_cert_sign());
    is_in_date(&root, UnixTime::now())
        && signs != Some(false)
        && is_ca.or(signs).unwrap_or(signed.version == Version::V1)
}

fn has_signed(
    signer: &Certificate,
    with: &[&dyn SignatureVerificationAlgorithm],
    text: &[u8],
    signature: &[u8],
) -> bool {
    RawPublicKeyEntity::try_from(&public_key(signer))
        .is_ok_and(|key| with.iter().any(|algorithm| key.verify_signature(*algorithm, text, signature).is_ok()))
}

impl Trust {
    /// The rules that are looser than rustls's apply only under the operator's own CAs, none of which limits names.
    fn is_plain(&self, chain: &[CertificateDer<'_>]) -> bool {
        let has_no_limits = |der: &CertificateDer<'_>| {
            let extensions = Certificate::from_der(der).map(|it| it.tbs_certificate.extensions.unwrap_or_default());
            extensions.is_ok_and(|all| all.iter().all(|it| it.extn_id != ID_CE_NAME_CONSTRAINTS))
        };
        !self.own.is_empty() && self.own.iter().all(has_no_limits) && chain.iter().all(has_no_limits)
    }

    fn check_issuer(&self, presented: Presented<'_>) -> Result<(), Error> {
        let Presented { der, now, algorithms, .. } = presented;
        let is_listed = self.own.iter().any(|own| own == der);
        let parsed = Certificate::from_der(der).ok();
        let Some(certificate) = parsed.filter(|it| is_listed || it.tbs_certificate.version == Version::V1) else {
            return self.check_chain(presented);
        };
        let signed = &certificate.tbs_certificate;
        if !is_in_date(&certificate, now) {
            return Err(refuse(OUT_OF_DATE));
        }
        if is_listed && signed.issuer == signed.subject {
            return Ok(());
        }
        if signed.version != Version::V1 {
            return self.check_chain(presented);
        }
        let text = signed.to_der().unwrap_or_default();
        let mut issuers = self.own.iter().filter(|own| may_sign(own)).filter_map(|own| Certificate::from_der(own).ok());
        let is_issuer = |issuer: Certificate| {
            issuer.tbs_certificate.subject == signed.issuer
                && has_signed(&issuer, algorithms, &text, certificate.signature.raw_bytes())
        };
        if self.revoked.is_empty() && self.is_plain(&[]) && issuers.any(is_issuer) {
            return Ok(());
        }
        Err(refuse(
            "is X.509 v1, so the very CA that signed it must be in sslrootcert and in date, with no revocation list \
             (sslcrl or ~/.postgresql/root.crl) and no name constraints; add that CA, or issue the certificate again with \
             a subjectAltName",
        ))
    }

    fn check_chain(&self, Presented { der, chain, now, algorithms }: Presented<'_>) -> Result<(), Error> {
        let lists = Vec::from_iter(&self.revoked);
        let revocation = RevocationOptionsBuilder::new(&lists).ok();
        let revocation = revocation.map(|it| it.with_expiration_policy(ExpirationPolicy::Enforce).build());
        let (roots, usage) = (&self.roots.roots, KeyUsage::server_auth());
        let checked = EndEntityCert::try_from(der)
            .and_then(|it| it.verify_for_usage(algorithms, roots, chain, now, usage, revocation, None).map(drop));
        checked.map_err(|error| match error {
            webpki::Error::UnknownIssuer | webpki::Error::InvalidSignatureForPublicKey => refuse(UNKNOWN_ISSUER),
            webpki::Error::CertExpired { .. } | webpki::Error::CertNotValidYet { .. } => refuse(OUT_OF_DATE),
            webpki::Error::CaUsedAsEndEntity => refuse("is a CA's, and is not itself in sslrootcert; put it there"),
            webpki::Error::CertRevoked => refuse("is revoked in sslcrl; give the server a new one"),
            webpki::Error::CrlExpired { .. } => refuse("has a list in sslcrl that has expired; renew that list"),
            webpki::Error::UnknownRevocationStatus => refuse("has a CA with no list in sslcrl; add that list"),
            other => refuse(format!("cannot be checked ({other}); issue it again with SHA-256 and RSA 2048 or P-256")),
        })
    }

    fn check_name(&self, Presented { der, chain, .. }: Presented<'_>, host: &ServerName<'_>) -> Result<(), Error> {
        let is_named = ParsedCertificate::try_from(der).is_ok_and(|parsed| verify_server_name(&parsed, host).is_ok())
            || self.is_plain(chain) && other_names(der, host).iter().any(|name| covers(name, &host.to_str()));
        let advice = "connect by a name that is on it, or use sslmode=verify-ca";
        (is_named && host.to_str() != MALFORMED_NAME)
            .then_some(())
            .ok_or_else(|| refuse(format!("is not valid for name {}; {advice}", host.to_str())))
    }
}

/// What libpq also compares a host with, if no alternative name is of the host's kind: the common name, and an
/// address that is written as a DNS name.
fn other_names(der: &CertificateDer<'_>, host: &ServerName<'_>) -> Vec<String> {
    let Ok(certificate) = Certificate::from_der(der).map(|it| it.tbs_certificate) else { return Vec::new() };
    let Ok(others) = certificate.get::<SubjectAltName>() else { return Vec::new() };
    let mut names = Vec::new();
    for other in others.into_iter().flat_map(|(_, others)| others.0) {
        match (host, other) {
            (ServerName::IpAddress(_), GeneralName::DnsName(name)) => names.push(name.to_string()),
            (ServerName::IpAddress(_), GeneralName::IpAddress(_)) | (_, GeneralName::DnsName(_)) => return Vec::new(),
            _ => {}
        }
    }
    let common = certificate.subject.0.iter().flat_map(|part| part.0.iter()).find(|it| it.oid == COMMON_NAME);
    names.extend(common.and_then(|name| String::from_utf8(name.value.value().into()).ok()));
    names
}

fn covers(name: &str, host: &str) -> bool {
    let under_wildcard = name.strip_prefix("*.").zip(host.split_once('.'));
    name.eq_ignore_ascii_case(host)
        || under_wildcard.is_some_and(|(domain, (_, rest))| domain.eq_ignore_ascii_case(rest))
}

/// A certificate from which rustls cannot take the key itself.
fn unusual(der: &CertificateDer<'_>) -> Option<Certificate> {
    ParsedCertificate::try_from(der).err().and_then(|_| Certificate::from_der(der).ok())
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
        if let Some(trust) = &self.trust {
            let presented = Presented { der: certificate, chain, now, algorithms: self.algorithms.all };
            trust.check_issuer(presented)?;
            if trust.for_host {
                trust.check_name(presented, host)?;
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
        let Some(unusual) = unusual(certificate) else {
            return crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms);
        };
        let mut schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signature.scheme);
        let is_valid = schemes.any(|(_, algorithms)| has_signed(&unusual, algorithms, message, signature.signature()));
        is_valid.then(HandshakeSignatureValid::assertion).ok_or(rustls::CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match unusual(certificate) {
            Some(it) => {
                crypto::verify_tls13_signature_with_raw_key(message, &public_key(&it), signature, &self.algorithms)
            }
            None => crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
