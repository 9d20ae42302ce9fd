//! TLS on both sides, always verified, from files that rotate.

#![expect(deprecated, reason = "rustls deprecates the provider that the router uses")]

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use ringward_test_support::{Answer, Client, Member, Port, Process, Router, TestRing, eventually, whoami};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::{assert_has, get, post, ringward, router};

struct Authority(CertifiedIssuer<'static, KeyPair>);

struct Identity {
    cert: String,
    key: String,
}

impl Authority {
    fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self, name: &str) -> Identity {
        let key = KeyPair::generate().unwrap();
        let cert = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        Identity { cert: cert.pem(), key: key.serialize_pem() }
    }

    fn roots(&self) -> Arc<RootCertStore> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots.into()
    }
}

impl Identity {
    fn parts(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let cert = CertificateDer::from_pem_slice(self.cert.as_bytes()).unwrap();
        (vec![cert], PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap())
    }
}

struct Files(TempDir);

impl Files {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Writes the file of `flag`, and gives the flag that names it.
    fn put(&self, flag: &str, content: &str) -> String {
        let path = self.0.path().join(flag);
        std::fs::write(&path, content).unwrap();
        format!("--{flag}={}", path.display())
    }
}

async fn call(
    router: &Router,
    trusted: &Authority,
    identity: Option<&Identity>,
    http2: bool,
) -> Option<Answer> {
    let builder = ClientConfig::builder().with_root_certificates(trusted.roots());
    let mut config = match identity.map(Identity::parts) {
        Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![if http2 { "h2" } else { "http/1.1" }.into()];
    let socket = TcpStream::connect(router.address).await.unwrap();
    let stream =
        TlsConnector::from(Arc::new(config)).connect("router.test".try_into().unwrap(), socket).await.ok()?;
    Client::over(stream, http2).await.try_send(post("k", "secret")).await.ok()
}

fn member(identity: &Identity, callers: &Authority) -> Member {
    let verifier = WebPkiClientVerifier::builder(callers.roots()).build().unwrap();
    let (chain, key) = identity.parts();
    let mut config =
        ServerConfig::builder().with_client_cert_verifier(verifier).with_single_cert(chain, key).unwrap();
    config.alpn_protocols = vec!["h2".into(), "http/1.1".into()];
    let acceptor = TlsAcceptor::from(Arc::new(config));
    Port::closed().serve_connections(move |socket| {
        let accepting = acceptor.accept(socket);
        async {
            if let Ok(stream) = accepting.await {
                let http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                Member::speak(stream, http2, whoami).await;
            }
        }
    })
}

#[tokio::test]
async fn the_listener_checks_callers_and_follows_rotation() {
    let (old, new, member, files) = (Authority::new(), Authority::new(), Member::plain(), Files::new());
    let (first, second, caller) = (old.issue("router.test"), new.issue("router.test"), old.issue("caller"));
    let saved_on_windows = format!("\u{feff}{}", first.cert.replace('\n', "\r\n"));
    let flags = [
        files.put("tls-cert", &saved_on_windows),
        files.put("tls-key", &first.key),
        files.put("tls-client-ca", &old.0.pem()),
    ];
    let router = router(&TestRing::of(&[member.address]), &flags.each_ref().map(String::as_str)).await;
    for http2 in [false, true] {
        assert_eq!(call(&router, &old, Some(&caller), http2).await.unwrap().text, "secret");
    }
    assert!(call(&router, &old, None, false).await.is_none());
    assert!(call(&router, &old, Some(&new.issue("stranger")), false).await.is_none());

    files.put("tls-cert", &second.cert);
    router.process.logs("keeping the last good TLS files").await;
    assert!(call(&router, &old, Some(&caller), false).await.is_some(), "half a rotation changes nothing");
    files.put("tls-key", &second.key);
    eventually("the new certificate", async || call(&router, &new, Some(&caller), false).await.is_some())
        .await;
}

#[tokio::test]
async fn members_are_verified_and_shown_a_certificate() {
    let (authority, stranger, files) = (Authority::new(), Authority::new(), Files::new());
    let (own, member) = (authority.issue("router"), member(&authority.issue("127.0.0.1"), &authority));
    let flags = [
        files.put("member-ca", &stranger.0.pem()),
        files.put("member-cert", &own.cert),
        files.put("member-key", &own.key),
    ];
    let ring = TestRing::of(&[member.address]);
    let router = router(&ring, &flags.each_ref().map(String::as_str)).await;
    let refused = router.send(get("k")).await;
    assert_eq!(refused.error(), (502, "upstream-failed"));
    assert_has(&refused.text, &["TLS handshake", "certificate"]);

    files.put("member-ca", &authority.0.pem());
    eventually("the new authority", async || router.send(get("k")).await.status == 200).await;
    router.publish(&ring.with_member("a", "protocol", "http2")).await;
    assert_eq!(router.send(get("k")).await.header("seen-target"), "https://app.test/");
}

#[tokio::test]
async fn a_members_certificate_must_hold_the_expected_name() {
    let (authority, files) = (Authority::new(), Files::new());
    let (own, member) = (authority.issue("router"), member(&authority.issue("cache.test"), &authority));
    let flags = [
        files.put("member-ca", &authority.0.pem()),
        files.put("member-cert", &own.cert),
        files.put("member-key", &own.key),
    ];
    for (name, status) in [
        (None, 502),
        (Some("--member-server-name=other.test"), 502),
        (Some("--member-server-name=cache.test"), 200),
    ] {
        let flags: Vec<_> = flags.iter().map(String::as_str).chain(name).collect();
        assert_eq!(
            router(&TestRing::of(&[member.address]), &flags).await.send(get("k")).await.status,
            status
        );
    }
}

#[tokio::test]
async fn a_wrong_file_stops_the_start_and_is_named() {
    let (identity, files) = (Authority::new().issue("router.test"), Files::new());
    let swapped = [files.put("tls-cert", &identity.key), files.put("tls-key", &identity.cert)];
    let mut process =
        Process::start(ringward().args(["router", "--ring-file=none", "--listen=127.0.0.1:0"]).args(swapped));
    assert_eq!(process.exit().await.code(), Some(1));
    process.logs("tls-cert: no certificate in it").await;
}
