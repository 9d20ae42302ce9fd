//! A connection after a protocol upgrade, such as a WebSocket.

use std::rc::Rc;

use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::time::sleep;

use crate::config::Timeouts;
use crate::net::Wire;
use crate::proxy::{InFlight, KeyMoved};

pub struct Tunnel {
    pub member: Rc<Wire>,
    pub key_moved: KeyMoved,
    pub _in_flight: InFlight,
}

impl Tunnel {
    pub async fn run(mut self: Box<Self>, caller: &Rc<Wire>, timeouts: &Timeouts) {
        caller.bypass_outbox();
        self.member.bypass_outbox();
        let (mut caller_io, mut member_io) = (caller.io(), self.member.io());
        if caller_io.flush().await.and(member_io.flush().await).is_err() {
            return;
        }
        let silence = async {
            while caller.take_wrote() | self.member.take_wrote() {
                sleep(timeouts.stream_idle).await;
            }
        };
        tokio::select! {
            _ = copy_bidirectional(&mut caller_io, &mut member_io) => {}
            () = &mut self.key_moved => {}
            () = silence => {}
        }
    }
}
