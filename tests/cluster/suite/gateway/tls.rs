//! TLS from a Secret.

#![expect(deprecated, reason = "rustls deprecates the provider that the router uses")]

use std::sync::Arc;

use rcgen::{CertifiedKey, KeyPair, generate_simple_self_signed};
use ringward_test_support::Client;
use rustls::pki_types::PrivateKeyDer;
use rustls::{ClientConfig, RootCertStore};
use serde_json::json;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::{get, keys};
use crate::harness::{Namespace, eventually};
use crate::scene::{Gateway, Members, install, owner};

const HOST: &str = "cache.example.com";

type Identity = CertifiedKey<KeyPair>;

fn identity(name: &str) -> Identity {
    generate_simple_self_signed([name.to_owned()]).unwrap()
}

async fn store_secret(namespace: &Namespace, server: &Identity, caller: &Identity) {
    let files = json!({
        "tls.crt": server.cert.pem(),
        "tls.key": server.signing_key.serialize_pem(),
        "ca.crt": caller.cert.pem(),
    });
    let secret = json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": "gateway-tls"},
        "type": "kubernetes.io/tls",
        "stringData": files,
    });
    namespace.apply(&secret.to_string()).await;
}

/// The owner of each of the keys; `None` unless the gateway shows `server` and accepts `caller`.
async fn ask(
    gateway: &Gateway<'_>,
    server: &Identity,
    caller: Option<&Identity>,
    http2: bool,
) -> Option<Vec<String>> {
    let mut roots = RootCertStore::empty();
    roots.add(server.cert.der().clone()).unwrap();
    let config = ClientConfig::builder().with_root_certificates(roots);
    let mut config = match caller {
        Some(CertifiedKey { cert, signing_key }) => {
            let key = PrivateKeyDer::try_from(signing_key.serialize_der()).unwrap();
            config.with_client_auth_cert(vec![cert.der().clone()], key).unwrap()
        }
        None => config.with_no_client_auth(),
    };
    config.alpn_protocols = vec![if http2 { "h2" } else { "http/1.1" }.into()];

    // One for each connection, since kubectl ends when a connection is reset.
    let port = gateway.forward(443).await;
    let socket = TcpStream::connect(port.address).await.unwrap();
    let stream = TlsConnector::from(Arc::new(config)).connect(HOST.try_into().unwrap(), socket).await.ok()?;
    let mut client = Client::over(stream, http2).await;
    let mut owners = Vec::new();
    for key in keys() {
        owners.push(client.try_send(get(&[("x-ring-key", &key)])).await.ok()?.owner().to_owned());
    }
    Some(owners)
}

#[tokio::test]
async fn it_serves_the_secrets_certificate_and_takes_a_new_one_without_a_restart() {
    let namespace = Namespace::new("gateway-tls").await;
    let release = install(&namespace).await;
    let ring = Members::stateful_set(&namespace).start().await.ring().await;
    let owners = Some(Vec::from_iter(keys().map(|key| owner(&ring, &key).to_owned())));
    let (first, second, caller) = (identity(HOST), identity(HOST), identity("caller"));
    store_secret(&namespace, &first, &caller).await;
    let values = [
        "gateway.rings={cache}",
        "gateway.replicas=1",
        "gateway.tlsSecret=gateway-tls",
        "gateway.extraArgs={--tls-client-ca=/etc/ringward/tls/ca.crt}",
    ];
    let gateway = Gateway::add(&release, &namespace, &values).await;

    for http2 in [false, true] {
        assert_eq!(ask(&gateway, &first, Some(&caller), http2).await, owners);
    }
    assert_eq!(ask(&gateway, &first, None, false).await, None, "the caller needs a certificate");
    assert_eq!(ask(&gateway, &second, Some(&caller), false).await, None);

    store_secret(&namespace, &second, &caller).await;
    eventually("the new certificate", async || {
        // A change to the pod makes the kubelet refresh its volumes now, and not within the next minute or two.
        let nudge = format!("nudge={}", fastrand::u32(..));
        namespace
            .kubectl([
                "annotate",
                "pods",
                "--selector=app.kubernetes.io/component=gateway",
                "--overwrite",
                &nudge,
            ])
            .await;
        (ask(&gateway, &second, Some(&caller), false).await == owners).then_some(())
    })
    .await;
    let status = gateway.pods().await.remove(0).status.unwrap();
    assert_eq!(status.container_statuses.unwrap()[0].restart_count, 0);
}
