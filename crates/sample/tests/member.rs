//! The sample member on a real socket.

use std::io::{Read, Write};

use http::{HeaderValue, StatusCode};
use ringward_sample::{Connection, SampleMember};
use tokio::net::TcpListener;

#[tokio::test]
async fn it_answers_on_one_connection_until_it_is_shut_down() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = SampleMember::start("cache-0".into(), listener).unwrap();
    let mut connection = Connection::open(&member.address().to_string()).await.unwrap();

    assert_eq!(connection.get("/any", None).await.unwrap().body(), "cache-0\n");
    assert_eq!(connection.get("/kv", None).await.unwrap().status(), StatusCode::BAD_REQUEST);
    let key = Some(HeaderValue::from_static("user-1"));
    assert_eq!(connection.get("/kv", key).await.unwrap().status(), StatusCode::NOT_FOUND);

    member.shutdown().await;
    assert!(connection.get("/any", None).await.is_err());
}

/// The runtime has one thread, so the member has accepted nothing before the shutdown.
#[tokio::test]
async fn a_request_that_has_reached_the_port_is_answered_in_a_shutdown() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = SampleMember::start("cache-0".into(), listener).unwrap();
    let mut caller = std::net::TcpStream::connect(member.address()).unwrap();
    caller.write_all(b"POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 0\r\n\r\n").unwrap();

    member.shutdown().await;

    let mut answer = String::new();
    caller.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200") && answer.ends_with("cache-0\n"), "{answer}");
}
