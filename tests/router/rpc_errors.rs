//! The router's own errors, as gRPC-Web and Connect clients read them.

use http::Request;
use ringward_test_support::{Client, body};
use serde_json::Value;

use crate::{assert_has, router_and_port};

#[tokio::test]
async fn each_protocol_gets_the_error_in_its_own_form() {
    let (router, _port) = router_and_port(&[]).await;
    for mut client in [Client::http1(router.address).await, Client::http2(router.address).await] {
        let call = |content_type: &str| Request::post("/a.B/C").header("content-type", content_type);

        for kind in ["application/grpc-web+json", "application/grpc-web-text"] {
            let answer = client
                .send(call(&format!("{}; charset=utf-8", kind.to_uppercase())).body(body("")).unwrap())
                .await;
            assert_eq!((answer.error(), answer.header("content-type")), ((200, "missing-key"), kind));
            assert_eq!((answer.header("grpc-status"), answer.text.as_str()), ("3", ""));
            assert_has(answer.header("grpc-message"), &["missing-key: "]);
        }

        let response = client.begin(call("application/connect+proto").body(body("")).unwrap()).await.unwrap();
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "application/connect+proto");
        let end = http_body_util::BodyExt::collect(response.into_body()).await.unwrap().to_bytes();
        assert_eq!(end, crate::scene::envelope(0x02, str::from_utf8(&end[5..]).unwrap()));
        assert_eq!(serde_json::from_slice::<Value>(&end[5..]).unwrap()["error"]["code"], "invalid_argument");

        let unary = call("application/proto").header("connect-protocol-version", "1");
        for request in [unary, Request::get("/a.B/C?encoding=json&connect=v1&message=%7B%7D")] {
            let answer = client.send(request.body(body("")).unwrap()).await;
            assert_eq!(
                (answer.error(), answer.header("content-type")),
                ((400, "missing-key"), "application/json")
            );
            let error: Value = serde_json::from_str(&answer.text).unwrap();
            assert_eq!(error["code"], "invalid_argument");
            assert_has(error["message"].as_str().unwrap(), &["missing-key: "]);
        }

        let answer = client.send(call("application/json").body(body("")).unwrap()).await;
        assert_eq!(answer.header("content-type"), "text/plain; charset=utf-8");
    }
}
