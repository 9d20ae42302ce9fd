//! Routers behind a Service, for callers that have no sidecar.

mod rendering;
mod routing;
mod serving;
mod tls;

use http::Request;
use ringward_test_support::{TestBody, body};

fn get(headers: &[(&str, &str)]) -> Request<TestBody> {
    let request =
        headers.iter().fold(Request::get("/"), |request, (name, value)| request.header(*name, *value));
    request.body(body("")).unwrap()
}

fn keys() -> impl Iterator<Item = String> {
    (0..30).map(|index| format!("user-{index}"))
}
