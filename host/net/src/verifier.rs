//! Judging a server's certificate as OpenSSL's clients do, where the web's rules are stricter.
//!
//! PostgreSQL's manual makes certificates that are their own authority, that have version 1, and that name
//! their host in the common name only. Whatever the web's rules can judge is left to them.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
    verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{Certificate, Version};

/// Between a certificate of version 1 and its authority.
const INTERMEDIATES: usize = 4;

#[derive(Debug)]
pub struct Verifier {
    pub algorithms: WebPkiSupportedAlgorithms,
    /// Without them, any certificate will do.
    pub authorities: Option<Authorities>,
}

#[derive(Debug)]
pub struct Authorities {
    pub certificates: Vec<CertificateDer<'static>>,
    pub roots: RootCertStore,
    pub checks_name: bool,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(authorities) = &self.authorities else { return Ok(ServerCertVerified::assertion()) };
        let certificate = Certificate::from_der(presented).map_err(|_| CertificateError::BadEncoding)?;
        check_dates(&certificate, now)?;
        if !authorities.certificates.contains(presented) {
            match certificate.tbs_certificate.version {
                Version::V1 => self.check_chain(&certificate, intermediates, authorities, now)?,
                _ => verify_server_cert_signed_by_trust_anchor(
                    &ParsedCertificate::try_from(presented)?,
                    &authorities.roots,
                    intermediates,
                    now,
                    self.algorithms.all,
                )?,
            }
        }
        if authorities.checks_name {
            check_name(presented, &certificate, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = of_version_1(presented) else {
            return verify_tls12_signature(message, presented, signed, &self.algorithms);
        };
        let of_scheme = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut candidates = of_scheme.flat_map(|(_, algorithms)| *algorithms);
        if candidates.any(|algorithm| has_signed(&certificate, *algorithm, message, signed.signature())) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = of_version_1(presented) else {
            return verify_tls13_signature(message, presented, signed, &self.algorithms);
        };
        let key = certificate.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    fn check_chain(
        &self,
        certificate: &Certificate,
        intermediates: &[CertificateDer<'_>],
        authorities: &Authorities,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        let parse = |all: &[CertificateDer<'_>]| {
            Vec::from_iter(all.iter().flat_map(|der| Certificate::from_der(der)))
        };
        let roots = parse(&authorities.certificates);
        let intermediates = parse(intermediates);
        let mut subject = certificate;
        for below in 0..=INTERMEDIATES {
            let issued =
                |issuer: &Certificate| check_dates(issuer, now).is_ok() && self.has_issued(issuer, subject);
            // An authority of version 1 cannot say that it is one, but the operator has.
            let is_authority =
                |root: &Certificate| root.tbs_certificate.version == Version::V1 || may_issue(root, below);
            if roots.iter().any(|root| is_authority(root) && issued(root)) {
                return Ok(());
            }
            let next = intermediates.iter().find(|issuer| may_issue(issuer, below) && issued(issuer));
            subject = next.ok_or(CertificateError::UnknownIssuer)?;
        }
        Err(CertificateError::UnknownIssuer)
    }

    fn has_issued(&self, issuer: &Certificate, subject: &Certificate) -> bool {
        let (Ok(message), Some(signature)) = (subject.tbs_certificate.to_der(), subject.signature.as_bytes())
        else {
            return false;
        };
        subject.tbs_certificate.issuer == issuer.tbs_certificate.subject
            && self.algorithms.all.iter().any(|algorithm| {
                is_named(&subject.signature_algorithm, &algorithm.signature_alg_id())
                    && has_signed(issuer, *algorithm, &message, signature)
            })
    }
}

fn of_version_1(presented: &CertificateDer<'_>) -> Option<Certificate> {
    Certificate::from_der(presented).ok().filter(|parsed| parsed.tbs_certificate.version == Version::V1)
}

fn check_dates(certificate: &Certificate, now: UnixTime) -> Result<(), CertificateError> {
    let validity = &certificate.tbs_certificate.validity;
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        Err(CertificateError::NotValidYet)
    } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        Err(CertificateError::Expired)
    } else {
        Ok(())
    }
}

/// With `below` intermediates under it. An issuer with a restriction that is not checked here is refused.
fn may_issue(issuer: &Certificate, below: usize) -> bool {
    let fields = &issuer.tbs_certificate;
    let is_understood = fields.extensions.iter().flatten().all(|extension| {
        [BasicConstraints::OID, KeyUsage::OID].contains(&extension.extn_id)
            || !(extension.critical
                || [NameConstraints::OID, ExtendedKeyUsage::OID].contains(&extension.extn_id))
    });
    let Ok(Some((_, basic))) = fields.get::<BasicConstraints>() else { return false };
    is_understood
        && basic.ca
        && basic.path_len_constraint.is_none_or(|most| below <= most.into())
        && fields.get::<KeyUsage>().is_ok_and(|usage| usage.is_none_or(|(_, usage)| usage.key_cert_sign()))
}

fn has_signed(
    signer: &Certificate,
    algorithm: &dyn SignatureVerificationAlgorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    is_named(&key.algorithm, &algorithm.public_key_alg_id())
        && key
            .subject_public_key
            .as_bytes()
            .is_some_and(|key| algorithm.verify_signature(key, message, signature).is_ok())
}

/// rustls names an algorithm by the contents of its identifier.
fn is_named(identifier: &AlgorithmIdentifierOwned, name: &[u8]) -> bool {
    let mut contents = Vec::new();
    identifier.encode_value(&mut contents).is_ok() && contents == name
}

/// The common name counts only if there is no alternative name of the host's kind.
fn check_name(
    presented: &CertificateDer<'_>,
    certificate: &Certificate,
    host: &ServerName<'_>,
) -> Result<(), Error> {
    let fields = &certificate.tbs_certificate;
    let alternatives = fields.get::<SubjectAltName>().map_err(|_| CertificateError::BadEncoding)?;
    let is_dns = matches!(host, ServerName::DnsName(_));
    let is_of_kind = |name: &GeneralName| match name {
        GeneralName::DnsName(_) => is_dns,
        GeneralName::IpAddress(_) => !is_dns,
        _ => false,
    };
    if alternatives.is_some_and(|(_, names)| names.0.iter().any(is_of_kind)) {
        return verify_server_name(&ParsedCertificate::try_from(presented)?, host);
    }
    let mut attributes = fields.subject.0.iter().flat_map(|part| part.0.iter());
    let name =
        attributes.find(|attribute| attribute.oid == COMMON_NAME).map(|attribute| attribute.value.value());
    let host = host.to_str();
    let wildcard = host.split_once('.').filter(|_| is_dns).map(|(_, domain)| format!("*.{domain}"));
    let mut accepted = [Some(&*host), wildcard.as_deref()].into_iter().flatten();
    if name.is_some_and(|name| accepted.any(|accepted| name.eq_ignore_ascii_case(accepted.as_bytes()))) {
        Ok(())
    } else {
        Err(CertificateError::NotValidForName.into())
    }
}
