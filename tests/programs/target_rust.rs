// Methods, generics, and a panic that unwinds through a probed function.
use std::sync::atomic::{AtomicI32, Ordering};

pub static EPOCH: AtomicI32 = AtomicI32::new(-6);

pub struct Node {
    leader: bool,
    term: i64,
}

impl Node {
    #[inline(never)]
    pub fn set_term(&mut self, term: i64, leader: bool) {
        self.term = term;
        self.leader = leader;
    }
}

#[inline(never)]
pub fn hold<T: Into<i32>>(value: T) {
    EPOCH.store(value.into(), Ordering::SeqCst);
}

#[inline(never)]
pub fn doubled(value: i32) -> i32 {
    assert!(value >= 0);
    2 * value
}

fn main() {
    let one = std::env::args().count() as i32;
    let mut node = Node { leader: false, term: one.into() };

    println!("ready");
    std::io::stdin().read_line(&mut String::new()).unwrap();
    node.set_term(-5_000_000_000 * i64::from(one), one == 1);
    hold(-2 * one as i8);
    hold(60_000 * one as u16);
    for value in [5, -5, 6] {
        println!("{:?}", std::panic::catch_unwind(|| doubled(value * one)).ok());
    }
    println!("{} {} {:?}", node.term, node.leader, EPOCH);
}
