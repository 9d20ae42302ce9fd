use std::net::SocketAddr;

use http::Request;
use ringward_test_support::{Client, Port, Process, body};

use crate::shell::Shell;

#[test]
fn it_shows_the_least_moves_a_handover_and_a_member_that_cools_down() {
    let report = Shell::new().text("ringward demo --once --algorithm slots");
    let row = |title: &str| -> Vec<f64> {
        let cells = report.lines().find_map(|line| line.strip_prefix(title)).unwrap().split_whitespace();
        cells
            .map(|cell| if cell == "-" { 0.0 } else { cell.trim_end_matches('%').parse().unwrap() })
            .collect()
    };
    let (join, leave) = (row("cache-3 joins"), row("cache-1 leaves"));
    assert!(join[..4].iter().all(|share| (22.0..28.0).contains(share)), "{report}");
    assert_eq!(join[4..], [join[3], join[3]], "{report}");
    assert_eq!([leave[1], leave[4], leave[5]], [0.0, join[1], join[1]], "{report}");

    let numbers_after = |text: &str| -> Vec<u32> {
        report.split(text).skip(1).map(|rest| rest.split(' ').next().unwrap().parse().unwrap()).collect()
    };
    let (saved, loaded) = (numbers_after("and saves "), numbers_after("counter-2 loads "));
    assert!(saved.len() == 2 && loaded[0] > 0 && loaded == [saved[0] + saved[1]], "{report}");
    assert!(report.contains("the counters add up to exactly that"), "{report}");

    let rounds = report.split_once("BUSIEST TO MEAN\n").unwrap().1.lines();
    let busiest: Vec<f64> = rounds.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect();
    assert!(busiest[0] > 1.5 && busiest[busiest.len() - 1] <= 1.1, "{report}");
}

#[tokio::test]
async fn with_its_ports_taken_it_stays_up_on_others_and_what_it_suggests_works() {
    let shell = Shell::new();
    let (listen, admin) = (Port::open(), Port::open());
    let line = format!("exec ringward demo --listen {} --admin {} >&2", listen.address, admin.address);
    let mut demo = Process::start(&mut shell.command(&line));
    demo.logs("Status page: ").await;
    let printed = demo.log();
    let address_after = |text: &str| -> SocketAddr {
        printed.split_once(text).unwrap().1.split_once('/').unwrap().0.parse().unwrap()
    };
    assert!([listen, admin].iter().all(|port| printed.contains(&format!("{} is taken", port.address))));

    let mut router = Client::http1(address_after("curl -H 'X-Ring-Key: user-42' http://")).await;
    let answer = router.send(Request::get("/").header("x-ring-key", "user-42").body(body("")).unwrap()).await;
    assert_eq!(answer.text.trim_end(), answer.owner());

    let mut admin = Client::http1(address_after("Status page: http://")).await;
    let page = admin.send(Request::new(body(""))).await;
    assert!(page.status == 200 && page.header("content-type").starts_with("text/html"), "{page:?}");

    demo.terminate();
    assert!(demo.exit().await.success());
}
